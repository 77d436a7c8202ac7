"""The far field in a uniform host on a grid of directions, and the multipoles that it holds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._core.frames import Frame, center_of
from .._numerics import harmonics
from .._physics.waves import wave_in
from .._types import Array
from .directions import EXTRA_DEGREES, DirectionRule, degree_about, emitters_in_host, highest_order
from .partials import PartialSolution

MAX_HARMONICS = 10**6
"""Degrees times azimuthal orders. They take about half a minute."""

_ROUNDING = 1e-20  # the share of the power that an extrapolated far field leaves in any degree


class Pattern(NamedTuple):
    """The whole far field of a scattered wave or an emitter, about a point."""

    rule: DirectionRule
    """It also resolves the field's product with a direction."""
    values: Array
    """[φ, θ, along θ̂ or φ̂, 1]"""

    @classmethod
    def of(cls, partials: Sequence[PartialSolution], about: Array, extra: int = 0) -> "Pattern":
        offset, frame = (
            about - center_of(partials[0].excitation.media),
            partials[0].excitation.frame,
        )
        degree = highest = degree_about([partial.known for partial in partials], about) + extra + 1
        if len(partials) > 1 or offset[: 2 if frame.rotation is None else 3].any():
            frame = Frame()
        else:
            highest = min(highest_order(partials[0], extra) + 1, degree)
        if degree * highest > MAX_HARMONICS:
            raise ValueError(
                f"The far field has {degree} degrees of {highest} orders, past "
                f"the limit of {MAX_HARMONICS:.0e} multipoles. Bring the particle and the source "
                "closer to the origin."
            )
        rule = DirectionRule(frame, degree, highest)
        parts = [part for _, part in rule.far_field(partials, emitters_in_host(partials), about)]
        radial, azimuthal, axial = np.moveaxis(np.concatenate(parts, axis=1), 2, 0)
        polar = np.cos(rule.polar[0]) * radial - np.sin(rule.polar[0]) * axial
        return cls(rule, np.stack([polar, azimuthal], axis=2)[..., None])

    def moments(self) -> Array:
        """∫ |F|² dΩ, alone and times each component of the direction."""
        powers = (np.abs(self.values) ** 2).sum(axis=(2, 3)) * self.rule.polar[1]
        return np.append(powers.sum(), np.tensordot(powers, self.rule.vectors()[0], 2))

    def amplitudes(self, factors: Array | float = 1.0) -> Array:
        """Those of F times each of some factors [φ, θ, 1, factor]."""
        return harmonics.project(self.values * factors, self.rule.degree, self.rule.highest)


def require_light(partial: PartialSolution, quantity: str) -> None:
    if not wave_in(partial.excitation.media.host).is_electromagnetic:
        raise ValueError(
            f"The waves of {type(partial.excitation.operator).__name__} are not electromagnetic, "
            f"and {quantity} is known for those alone. Work with far_field."
        )


def powers_by_degree(partials: Sequence[PartialSolution]) -> Array:
    """∫ |F|² dΩ as [kind, l − 1] about the origin. The last are zero, as all further ones are."""
    least = max(_ROUNDING, *(partial.errors.observables**2 for partial in partials))
    is_open = any(partial.known.has_unknown_extent for partial in partials)
    origin = partials[0].excitation.media.geometry.pose.own_points(np.zeros(3))
    for extra in (0, *EXTRA_DEGREES):
        powers = (np.abs(Pattern.of(partials, origin, extra).amplitudes()) ** 2).sum(axis=(0, 3)).T
        if not is_open or powers[:, -2:].sum() <= least * powers.sum():
            break
    else:
        _checks.warn(
            f"The multipoles fall only to {powers[:, -2:].sum() / powers.sum():.0e} of their sum. "
            "Keep a source within some wavelengths of its position."
        )
    powers[:, -1] = 0
    return powers
