"""The arcs of an outline that is given as a function, with its corners located."""

import contextlib
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import elementwise

from .._numerics.curves import Arc, Curves
from .._types import Array
from .outlines import MAX_ARCS, TOUCH, checked

_FIT = 1e-12  # the error of a traced outline, as a share of its size
_SINGULAR = 3e-3  # a panel that is narrower than this, in t, lies at a point that is not smooth
_CLUSTER = 8  # so does every panel that is within this many of its own widths of that one
_NOISE = 3e-14  # of fourth differences, as a share of the largest coordinate
_UNEVEN = 1e3  # a parameter whose speed varies more along an arc is taken to halt or to leap
_NEAR_AXIS = 1e-6  # a square root makes this of the rounding error at an end


def arcs_of(function: Callable[[Array], Array], name: str) -> tuple[Arc, ...]:
    """Of a curve w(t), 0 ≤ t ≤ 1. Where only t is not smooth, an angle takes its place."""
    polar = _by_angle(function)
    try:
        traced = _traced(function, name)
    except ValueError:
        if polar is None:
            raise
        return _traced(polar, name)
    if polar and (len(traced) > 1 or _is_uneven(traced)):
        with contextlib.suppress(ValueError):
            other = _traced(polar, name)
            if (_is_uneven(other), len(other)) < (_is_uneven(traced), len(traced)):
                return other
    return traced


def _is_uneven(arcs: Sequence[Arc]) -> bool:
    t = np.linspace(0, 1, 33)
    speeds = np.abs(Curves(arcs).jet(np.arange(len(arcs))[:, None], t[None])[1])
    return bool((speeds.max(axis=1) > _UNEVEN * speeds.min(axis=1)).any())


def _by_angle(function: Callable[[Array], Array]) -> Callable[[Array], Array] | None:
    """The same curve by the angle about its middle, once squeezed to be round; if it has one."""
    w = function(np.linspace(0, 1, 1025))
    center, height, width = (w[0] + w[-1]).real / 2, (w[0] - w[-1]).real / 2, w.imag.max()
    if not height or np.abs(w[[0, -1]].imag).max() >= _NEAR_AXIS * width or w[1:-1].imag.min() < 0:
        return None

    def squeezed(w: Array) -> Array:
        return (w.real - center) / height + 1j * np.abs(w.imag) / width

    angles = np.angle(squeezed(w))
    if np.diff(angles).min() < 0:
        return None

    def curve(t: Array) -> Array:
        found = elementwise.find_root(
            lambda guess, target: np.angle(squeezed(function(guess))) - target,
            (0.0, 1.0),
            args=((np.pi * t).clip(angles[0], angles[-1]),),
        )
        radius = np.abs(squeezed(function(found.x)))
        return center + radius * (height * np.cos(np.pi * t) + 1j * width * np.sin(np.pi * t))

    return curve


def _traced(function: Callable[[Array], Array], name: str) -> tuple[Arc, ...]:
    """Cut where it is not smooth. A jump is bridged by a straight line."""
    w = function(np.linspace(0, 1, 129))
    size, scale = np.abs(w - w[0]).max(), np.abs(w).max()
    error = max(_FIT * size, _NOISE * scale)
    rough = ValueError(
        f"The outline of {name} is noisy, or has over {MAX_ARCS} points at which it is not smooth. "
        "Describe it by fewer pieces, each in double precision and with a finite slope in θ."
    )
    if (whole := Arc.fitted(function, error, with_ends=True)) is None:
        raise rough
    if len(brackets := _singular(whole)) >= MAX_ARCS:
        raise rough
    if not brackets:
        return checked([whole], name)
    arcs: list[Arc] = []
    for a, b in pairwise([0.0, *sorted(_located(function, *x, scale) for x in brackets), 1.0]):
        arc = Arc.fitted(lambda t, a=a, b=b: function(a + (b - a) * t), error, with_ends=False)  # type: ignore[misc]
        if arc is None:
            raise rough
        if arcs and abs(arc.ends[0] - arcs[-1].ends[1]) > TOUCH * size:
            arcs.append(Arc.line(arcs[-1].ends[1], arc.ends[0]))
        arcs.append(arc)
    return checked(arcs, name)


def _singular(arc: Arc) -> list[tuple[float, float]]:
    """An interval around each point, other than the ends, towards which the panels shrink."""
    widths, middles = np.diff(arc.breaks), (arc.breaks[1:] + arc.breaks[:-1]) / 2
    found: list[tuple[float, float]] = []
    left = widths < _SINGULAR
    while left.any() and len(found) < MAX_ARCS:
        i = np.flatnonzero(left)[widths[left].argmin()]
        left &= np.abs(middles - middles[i]) > _CLUSTER * widths
        if min(middles[i], 1 - middles[i]) > _CLUSTER * widths[i]:
            found.append((middles[i] - 3 * widths[i], middles[i] + 3 * widths[i]))
    return found


def _located(function: Callable[[Array], Array], lower: float, upper: float, scale: float) -> float:
    """Close in on the largest fourth difference, until it is lost in rounding error."""
    while upper - lower > 1e-15:
        t = np.linspace(lower, upper, 33)
        sizes = np.abs(np.diff(function(t), 4))
        if sizes.max() < _NOISE * scale:
            break
        lower, upper = t[sizes.argmax()], t[sizes.argmax() + 4]
    return (lower + upper) / 2
