"""Where an electron's path, which is parallel to the axis, meets the surfaces of a drawing."""

from itertools import pairwise

import numpy as np

from ..._numerics.curves import Curves
from ..._types import Array

GRAZING = 1e-3
"""A path grazes a surface or an edge within this share of the bodies' radius."""
# It runs through a vertex or along the axis within this share. That moves a result by its square.
SNAPPED = 1e-5
_SAMPLES = 513  # along a line, which then turns by less than the next constant from one to the next
_UPRIGHT = 0.02  # the sine of an angle to the path, within which a surface runs along it


def _sampled(curves: Curves, arc: int, span: Array) -> tuple[Array, Array]:
    t = curves.samples(arc)[0]
    t = np.union1d(t[(t > span[0]) & (t < span[1])], np.linspace(span[0], span[1], _SAMPLES))
    return t, curves.point(arc, t)


def crossings(curves: Curves, arc: int, span: Array, radius: float) -> list[float]:
    """The parameters t at which a piece of an arc has ρ = radius."""
    from scipy.optimize import brentq

    t, w = _sampled(curves, arc, span)
    is_outside = w.imag > radius

    def offset(t: float) -> float:
        return float(curves.point(arc, np.array([t]))[0].imag - radius)

    brackets = (
        pair
        for pair, sides in zip(pairwise(t), pairwise(is_outside), strict=True)
        if sides[0] != sides[1]
    )
    return [brentq(offset, *pair, xtol=1e-15) for pair in brackets]


def upright_radii(curves: Curves, arc: int, span: Array) -> Array:
    """The ρ at which a piece of an arc is parallel to the axis."""
    w = _sampled(curves, arc, span)[1]
    steps = np.diff(w)
    return w.imag[1:][np.abs(steps.imag) <= _UPRIGHT * np.abs(steps)]
