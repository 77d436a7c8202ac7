"""The outline of a body as smooth arcs w = z + iρ, with the body on their left.

An outline runs from the upper axis to the lower one, or is a closed loop that keeps off the axis.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from .._numerics.curves import Arc, Curves, cross, on_segments
from .._types import Array

MAX_ARCS = 400
TOUCH = 1e-9
"""Points that are closer than this share of the whole are one."""


def polygon(points: Sequence[complex], radii: Sequence[float], name: str) -> list[Arc]:
    """With each corner rounded by its radius. A corner on the axis is one with its mirror image."""
    count, is_closed = len(points), points[0].imag > 0
    before = [points[-1] if is_closed else points[1].conjugate(), *points[:-1]]
    after = [*points[1:], points[0] if is_closed else points[-2].conjugate()]
    turns = [cmath.phase((c - b) / (b - a)) for a, b, c in zip(before, points, after, strict=True)]
    reaches = [radius * math.tan(abs(turn) / 2) for radius, turn in zip(radii, turns, strict=True)]
    # A rounding that would move the outline by next to nothing is left out.
    least = TOUCH * max(abs(point - points[0]) for point in points)
    reaches = [
        reach * (reach * abs(turn) > least) for reach, turn in zip(reaches, turns, strict=True)
    ]
    arcs = []
    for i, (point, radius, turn, reach) in enumerate(
        zip(points, radii, turns, reaches, strict=True)
    ):
        if reach:
            arriving = (point - before[i]) / abs(point - before[i])
            outward = -1j * arriving * math.copysign(1, turn)
            center, start = point - reach * arriving - radius * outward, cmath.phase(outward)
            if not point.imag:
                center, start, turn = center.real, start + turn / 2 * (i == 0), turn / 2
            arcs.append(Arc.elliptic(center, (radius, radius), start, turn))
        if is_closed or i + 1 < count:
            side, far = after[i] - point, reaches[(i + 1) % count]
            if reach + far > abs(side) * (1 + TOUCH):
                raise ValueError(
                    f"The rounding of {name} does not fit: it takes {reach + far:.6g} of the side "
                    f"from {where(point)} to {where(after[i])}, which is {abs(side):.6g} long. "
                    "Use a smaller rounding."
                )
            if reach + far < abs(side) * (1 - TOUCH):
                along = side / abs(side)
                arcs.append(Arc.line(point + reach * along, after[i] - far * along))
    return arcs


def checked(arcs: Sequence[Arc], name: str) -> tuple[Arc, ...]:
    """Refuse what is no outline, and turn one that runs the wrong way."""
    curves = Curves(arcs)
    w = np.concatenate([curves.samples(i)[1][i > 0 :] for i in range(len(arcs))])
    slack = TOUCH * np.abs(w - w[0]).max()
    is_closed = abs(w[0] - w[-1]) <= slack
    if not is_closed and np.abs(w[[0, -1]].imag).max() > slack:
        raise ValueError(
            f"The outline of {name} ends at ρ = {w[0].imag:.6g} and {w[-1].imag:.6g}. It must "
            "start and end on the axis, or keep off it and be closed."
        )
    w = w[np.append(True, np.abs(np.diff(w)) > 8 * slack)]
    inner = w if is_closed else w[1:-1]
    if not inner.size or inner.imag.min() <= slack:
        place = where(inner[inner.imag.argmin()] if inner.size else w[0])
        raise ValueError(
            f"The outline of {name} touches or crosses the axis near {place}. Only its two ends "
            "may lie on the axis: keep ρ > 0, or make two bodies of it."
        )
    if (point := _crossing(w, is_closed, slack)) is not None:
        raise ValueError(
            f"The outline of {name} crosses or touches itself near {where(point)}. List its points "
            "in their order along it, and keep any rounding clear of other sides."
        )
    is_reversed = cross(w[:-1] - w[0], w[1:] - w[0]).sum() < 0
    return tuple(arc.reversed() for arc in reversed(arcs)) if is_reversed else tuple(arcs)


def _crossing(w: Array, is_closed: bool, slack: float) -> complex | None:
    """A point at which two sides of a polygon meet that are no neighbours."""
    start, stop = w[:-1], w[1:]
    middles, reach = (start + stop) / 2, np.abs(stop - start) / 2 + slack
    for first in range(0, len(start), 256):
        rows = slice(first, first + 256)
        i, j = np.nonzero(np.abs(middles[rows, None] - middles) <= reach[rows, None] + reach)
        i += first
        are_apart = (np.abs(i - j) > 1) & ~(is_closed & (np.abs(i - j) == len(start) - 1))
        a = start[i[are_apart]]
        b = stop[i[are_apart]]
        c = start[j[are_apart]]
        d = stop[j[are_apart]]
        ac = cross(b - a, c - a)
        ad = cross(b - a, d - a)
        ca = cross(d - c, a - c)
        cb = cross(d - c, b - c)
        level = slack * np.abs(b - a)
        meets = (ac * ad < 0) & (ca * cb < 0) & (np.abs(ac - ad) > level)
        if meets.any():
            return complex((c + (d - c) * ac / np.where(meets, ac - ad, 1))[meets][0])
        for point in a, b:
            if (touches := on_segments(point, c, d)[1] <= slack).any():
                return complex(point[touches][0])
    return None


def along(arcs: Sequence[Arc], share: Array) -> Array:
    """The points at these shares of the whole length, if each arc has a constant speed."""
    curves, index = Curves(arcs), np.arange(len(arcs))
    stops = np.cumsum(lengths := np.abs(curves.jet(index, np.full(len(arcs), 0.5))[1]))
    length = np.clip(share, 0, 1) * stops[-1]
    arc = np.searchsorted(stops[:-1], length)
    return curves.point(arc, (1 - (stops[arc] - length) / lengths[arc]).clip(0, 1))


def where(w: complex) -> str:
    return f"ρ = {w.imag + 0:.6g}, z = {w.real + 0:.6g}"
