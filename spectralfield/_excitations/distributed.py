"""Sources spread over the domains, as loads of the twist equation."""

from collections.abc import Callable
from typing import Self

import numpy as np

from .._core.excitation import Cutoff, Needs, Orders, SourceExcitation
from .._physics.fields import Quantity
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._types import Array
from ..sources import Source
from ..sources._distributions import Distribution


def twist_scale(geometry: Geometry, q: Array) -> Array | float:
    """The length ℓ in the twist potential G ρ / ℓ: r for spheres, and a for spheroids."""
    return geometry.reference_family.focal or q


class DistributedExcitation(SourceExcitation):
    """A `TwistSource` or a `CurrentSource`."""

    source: Distribution
    is_distributed = is_pooled = True

    def __init__(self, media: Media, source: Distribution) -> None:
        super().__init__(media)
        operator, self.unknown = media.operator, source._unknown

        if dict(operator.orders(0)) != {self.unknown: 1}:
            raise ValueError(
                f"{type(source).__name__} drives the unknown {self.unknown!r}, which "
                f"{type(operator).__name__} does not solve for alone. Leave out operator=."
            )
        for region in filter(lambda region: region.is_uniaxial, media.regions):
            raise ValueError(
                f"{type(source).__name__} fills all space, and so lies in {region.material!r}. A "
                "source needs an isotropic medium: use a wave or an emitter outside the crystal."
            )
        self.source, geometry = source, media.geometry
        w = geometry.rays(np.array([0.0, 0.5, 1.1, 1.6, 2.1, 2.7, np.pi]))
        q, theta = geometry.reference_family.locate(w)
        values = source._scalar(geometry.reference.radial_value(q), np.cos(theta), self.omega)
        self.is_scalar = self.merge = values is not None
        if values is not None:
            self.on_axis = bool(np.abs(values[[0, -1]]).max() > 1e-14 * np.abs(values).max())

    def at(self, media: Media, highest: int, source: Source | None = None) -> Self:
        assert isinstance(source, Distribution | None)
        return type(self)(media, source or self.source)

    def needs(self, tol: float) -> Needs:
        return Needs(0, degree=24)

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        return Orders(range(1))

    def scalar(self, q: Array, theta: Array) -> Array:
        """A `TwistSource`'s right-hand side over the stiffness, in the reference coordinate."""
        geometry = self.media.geometry
        values = self.source._scalar(geometry.reference.radial_value(q), np.cos(theta), self.omega)
        assert values is not None
        family = geometry.reference_family
        scale = np.abs(family.tangents(q, theta)[1]) ** 2 * family.point(q, theta).imag
        return values * twist_scale(geometry, q) / scale

    def current(self, q: Array, theta: Array) -> tuple[Array, Array]:
        """Likewise the ρ and z components of a `CurrentSource`."""
        geometry = self.media.geometry
        components = self.source._current(
            geometry.reference.radial_value(q), np.cos(theta), self.omega
        )
        assert components is not None
        outward = geometry.reference_family.tangents(np.maximum(q, 1e-150), theta)[0]
        (radial, polar), outward = components, outward / np.abs(outward)
        return (
            radial * outward.imag + polar * outward.real,
            radial * outward.real - polar * outward.imag,
        )

    def incident(self, quantity: Quantity, points: Array) -> Array:
        return self.zeros(quantity, len(points))

    def left_out(self, quantity: Quantity, points: Array, regions: Array, is_total: bool) -> Array:
        """E has a part −f / (ω² ε) that the twist potential lacks."""
        if quantity != "electric":
            return self.zeros(quantity, len(points))
        media, (w, phi) = self.media, self.frame.cylindrical(points)
        radial, axial = self.current(*media.geometry.reference_family.locate(w))
        is_filled = np.array([not region.is_void for region in media.regions])[regions]
        scale = -1 / self.omega**2 * is_filled / media.permittivity(w, regions)
        return self.frame.cartesian(scale * np.array([radial, 0 * radial, axial]), phi)
