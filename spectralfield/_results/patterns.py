"""The far field in a uniform host on a grid of directions, and the multipoles that it holds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._core.frames import Frame, center_of, in_chunks
from .._core.partials import PartialSolution
from .._model.waves import unit_vectors
from .._numerics import harmonics, legendre
from .._physics.waves import wave_in
from .._surroundings.directions import EXTRA_DEGREES, degree_about, highest_order
from .._types import Array

MAX_HARMONICS = 10**6
"""Degrees times azimuthal orders. They take about half a minute."""

_ROUNDING = 1e-20  # the share of the power that an extrapolated far field leaves in any degree


class Sky(NamedTuple):
    """Directions that resolve the harmonics up to a degree and an order, in a frame's axes."""

    frame: Frame
    degree: int
    highest: int

    @property
    def rule(self) -> legendre.Rule:
        return legendre.gauss(self.degree // 4 * 4 + 4)

    def vectors(self) -> Array:
        """r̂, θ̂ and φ̂ in the laboratory, as [which, φ, θ, component]."""
        count = 2 * self.highest + 1
        phi = 2 * np.pi * np.arange(count)[:, None] / count
        return self.frame.vectors(unit_vectors(self.rule.theta, phi))

    def tangential(self, field: Callable[[Array], Array], count: int = 1) -> Array:
        """[φ, θ, along θ̂ or φ̂, field], of a function of directions that gives `count` fields."""
        directions, *across = self.vectors()
        values = in_chunks(field, directions.swapaxes(0, 1), width=3 * count).swapaxes(0, 1)
        return np.stack(across, axis=2) @ values.reshape(*values.shape[:2], -1, 3).swapaxes(2, 3)


class Pattern(NamedTuple):
    """The whole far field of a scattered wave or an emitter, about a point on the axis."""

    sky: Sky
    values: Array
    """As `Sky.tangential` gives them. The sky also resolves their product with a direction."""

    @classmethod
    def of(cls, partials: Sequence[PartialSolution], z: float, extra: int = 0) -> "Pattern":
        media, frame = partials[0].excitation.media, partials[0].frame
        k, excitations = media.host.k.real, [partial.known for partial in partials]
        degree = highest = degree_about(excitations, z) + extra + 1
        if len(partials) > 1 or (frame.rotation is not None and z != center_of(media)[2]):
            frame = Frame()
        else:
            highest = min(highest_order(partials[0], extra) + 1, degree)
        if degree * highest > MAX_HARMONICS:
            raise ValueError(
                f"The far field about z = {z:.6g} has {degree} degrees of {highest} orders, past "
                f"the limit of {MAX_HARMONICS:.0e} multipoles. Bring the particle and the source "
                "closer to the origin."
            )

        def field(directions: Array) -> Array:
            total = np.sum([partial.far_field(directions, True) for partial in partials], axis=0)
            return total * np.exp(1j * k * z * directions[:, 2:])

        sky = Sky(frame, degree, highest)
        return cls(sky, sky.tangential(field))

    def moments(self) -> Array:
        """∫ |F|² dΩ, alone and times each component of the direction."""
        squares = (np.abs(self.values) ** 2).sum(axis=(2, 3)) * self.sky.rule.weights
        sums = np.append(squares.sum(), np.tensordot(squares, self.sky.vectors()[0], 2))
        return 2 * np.pi / len(squares) * sums

    def amplitudes(self, factors: Array | float = 1.0) -> Array:
        """Those of F times each of some factors [φ, θ, 1, factor]."""
        return harmonics.project(self.values * factors, self.sky.degree, self.sky.highest)


def require_light(partial: PartialSolution, quantity: str) -> None:
    if not wave_in(partial.excitation.media.host).is_electromagnetic:
        raise ValueError(
            f"The waves of {type(partial.excitation.operator).__name__} are not electromagnetic, and "
            f"{quantity} is known for those alone. Work with far_field."
        )


def powers_by_degree(partials: Sequence[PartialSolution]) -> Array:
    """∫ |F|² dΩ as [kind, l − 1] about the origin. The last are zero, as all further ones are."""
    least = max(_ROUNDING, *(partial.error**2 for partial in partials))
    is_open = any(partial.known.has_unknown_extent for partial in partials)
    for extra in (0, *EXTRA_DEGREES):
        powers = (np.abs(Pattern.of(partials, 0.0, extra).amplitudes()) ** 2).sum(axis=(0, 3)).T
        if not is_open or powers[:, -2:].sum() <= least * powers.sum():
            break
    else:
        _checks.warn(
            f"The multipoles fall only to {powers[:, -2:].sum() / powers.sum():.0e} of their sum. "
            "Keep a source within some wavelengths of its position."
        )
    powers[:, -1] = 0
    return powers
