"""A field as a sum of azimuthal orders, each of which varies as exp(imφ)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._model.jets import Known
from .._numerics.angular import Basis
from .._types import Array, Values
from ..operators import Cylindrical, Medium
from .contract import MIRROR, unknowns_matrix
from .media import Media
from .regions import Region
from .waves import wave_in

Quantity: TypeAlias = Literal["electric", "magnetic", "components"]
"""E, H, or the components of E, H, A and Φ from which the operator would take these unknowns."""


MIRRORED = {"electric": MIRROR[:3], "magnetic": MIRROR[3:6], "components": MIRROR}


Series: TypeAlias = dict[str, Array]
"""For each unknown, the coefficients of one order in one part of a discretisation."""


class Order(NamedTuple):
    """The unknowns of one azimuthal order m."""

    m: int
    bases: dict[str, Basis]
    signed: Mapping[str, int]
    offsets: dict[str, int]
    width: int


class FourierMode(NamedTuple):
    """One order m ≥ 0. Column 0 is the order m; column 1, if any, is the mirror image of −m."""

    order: Order
    series: Sequence[Series]


def add_mode(total: Array, m: int, vector: Any, phi: Array, quantity: Quantity) -> None:
    """Add an order and its mirror image, given as vector[component][column, point], to a field."""
    turn = np.exp(1j * m * phi) if m else 1.0
    for i, (component, sign) in enumerate(zip(vector, MIRRORED[quantity], strict=True)):
        if np.ndim(component):
            total[i] += component[0] * turn
            if len(component) > 1:
                total[i] += component[1] * (sign * np.conj(turn))


def field_of(media: Media, quantity: Quantity) -> Callable[[Mapping[str, Any], Medium, int], Any]:
    if quantity != "components":
        return getattr(media.operator, quantity)
    inverse = np.linalg.pinv(unknowns_matrix(media.operator, media.omega))
    return lambda jets, medium, m: np.tensordot(inverse, [jet.value for jet in jets.values()], 1)


def far_vector(region: Region, values: Mapping[str, Array], theta: Array, m: int) -> Array:
    """F [ρ φ z, ...], from the limits of r exp(−ikr) times the unknowns at these angles."""
    sine, cosine, k = np.sin(theta), np.cos(theta), region.k
    jets = {name: Known(u, 1j * k * sine * u, 1j * k * cosine * u) for name, u in values.items()}
    radial, azimuthal, axial = region.operator.electric(jets, region.at_infinity(), m)
    if wave_in(region).is_electromagnetic:  # the part along r̂ is then only rounding error
        polar = cosine * radial - sine * axial
        radial, axial = cosine * polar, -sine * polar
    return np.array(np.broadcast_arrays(*values.values(), radial, azimuthal, axial)[-3:])


def intensity(vector: Cylindrical | Array) -> Values:
    """The squared length of a complex vector, whose components may be 0."""
    squares: Any = sum(
        np.square(np.ascontiguousarray(part, complex).view(float))
        for part in vector
        if np.ndim(part)
    )
    return squares[..., 0::2] + squares[..., 1::2] if np.ndim(squares) else 0.0
