"""Where two arcs cross, touch, or begin and cease to run together."""

import functools
from collections.abc import Callable

import numpy as np

from ..._numerics.curves import Curves, cross, on_segments
from ..._types import Array

_PARALLEL = 1e-11  # an angle below this is rounding error
_DISTINCT = 1e-7  # between samples that are closer, a change of sign may be rounding error too
_STEPS = 60  # a cap on the root finder: bisection would reach rounding error in 53


def contacts(curves: Curves, first: int, second: int, slack: float) -> tuple[Array, Array]:
    """The parameters, on each of two arcs, of the points that lie within `slack` of both."""
    if curves.arcs[first].is_straight and curves.arcs[second].is_straight:
        return _of_lines(*curves.arcs[first].ends, *curves.arcs[second].ends, slack)
    ends, offset = np.array([0.0, 1.0]), functools.partial(_offset, curves, first, second)
    borrowed = curves.nearest(first, curves.samples(second)[1])
    t = np.unique(np.concatenate([curves.samples(first)[0], borrowed]))
    t = t[np.append(True, np.diff(t) > _DISTINCT)]
    height, angle, _ = offset(t)
    # Between two samples the arcs may touch, or cross twice, only where they become parallel.
    reach = np.abs(np.diff(curves.point(first, t))) * (np.abs(angle[1:]) + np.abs(angle[:-1]))
    is_near = np.minimum(np.abs(height[1:]), np.abs(height[:-1])) <= reach + slack
    turns = is_near & (reach > 0) & (angle[1:] * angle[:-1] <= 0)
    turns &= np.abs(np.diff(angle)) > _PARALLEL
    parallel = _roots(lambda t: offset(t)[1], t, angle, turns)
    if parallel.size:
        t = np.unique(np.concatenate([t, parallel]))
        height = offset(t)[0]
    crosses = (height[1:] * height[:-1] <= 0) & (np.abs(np.diff(height)) > slack / 2)
    kinds = [ends, borrowed[[0, -1]], parallel, _roots(lambda t: offset(t)[0], t, height, crosses)]
    found = np.concatenate(kinds)
    is_end = np.arange(len(found)) < 4
    is_close = offset(found)[2] <= slack
    is_close[2:4] = np.abs(curves.point(first, found[2:4]) - curves.point(second, ends)) <= slack
    kept = found[is_close & is_end].tolist()
    # Rounding makes a point of tangency into several. They are one if the arcs stay together.
    for candidate in found[is_close & ~is_end].tolist():
        between = candidate + np.outer(np.array(kept) - candidate, [0.3, 0.5, 0.8])
        if not (offset(between.ravel())[2].reshape(-1, 3) <= slack).all(axis=1).any():
            kept.append(candidate)
    earlier = np.array(kept)
    return earlier, curves.nearest(second, curves.point(first, earlier))


def _of_lines(a: complex, b: complex, c: complex, d: complex, slack: float) -> tuple[Array, Array]:
    """`contacts` of the line from a to b with that from c to d. A grating has hundreds of these."""
    starts, stops = np.array([c, c, a, a]), np.array([d, d, b, b])
    shares, distances = on_segments(np.array([a, b, c, d]), starts, stops)
    if (is_close := distances <= slack).any():
        return np.append([0, 1], shares[2:])[is_close], np.append(shares[:2], [0, 1])[is_close]
    found = np.array([[cross(c - a, d - c)], [cross(c - a, b - a)]]) / (
        cross(b - a, d - c) or np.nan
    )
    is_crossing = ((found > 0) & (found < 1)).all(axis=0)
    return found[0, is_crossing], found[1, is_crossing]


def _offset(curves: Curves, first: int, second: int, t: Array) -> Array:
    """At points of the first arc: the height over the second, the sine of their angle, the gap."""
    w, slope, _ = curves.jet(first, t)
    foot, along, _ = curves.jet(second, curves.nearest(second, w))
    along = along / np.abs(along)
    return np.array([cross(along, w - foot), cross(along, slope / np.abs(slope)), np.abs(w - foot)])


def _roots(function: Callable[[Array], Array], t: Array, values: Array, chosen: Array) -> Array:
    """In the chosen intervals between the t, by the Illinois rule.

    scipy's root finders take a millisecond to start, and a scene has hundreds of pairs of arcs.
    """
    a, b, at_a, at_b = t[:-1][chosen], t[1:][chosen], values[:-1][chosen], values[1:][chosen]
    for _ in range(_STEPS):
        step = at_b * (a - b) / np.where(at_a == at_b, np.inf, at_b - at_a)
        if not (np.abs(step) > 1e-15).any():
            break
        at_new = function(new := (b + step).clip(0, 1))
        is_across = at_new * at_b < 0
        a, at_a = np.where(is_across, b, a), np.where(is_across, at_b, at_a / 2)
        b, at_b = new, at_new
    return b
