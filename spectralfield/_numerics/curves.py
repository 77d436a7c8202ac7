"""Plane curves w(t), 0 ≤ t ≤ 1, as piecewise Chebyshev series, and the points nearest to them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from . import chebyshev

TERMS = 24  # on a panel. They hold half a circle to rounding error.
MOST_PANELS = 20000
_MULTIPLES = np.arange(float(TERMS))
_AT_START = (-1.0) ** np.arange(TERMS)
_CUT = 0.4713  # where a panel is divided: never at a round parameter, where a kink would hide
_NARROWEST = 1e-13  # a narrower panel has too few distinct parameters for its nodes
_TURN = 0.1  # the most that the tangent turns between the samples of a curve, in radians
_MOST_STEPS = 20  # a cap on Newton's method, which mostly ends within a few
_SETTLED = 1e-9  # after a step of this share of its range, Newton's method has converged


class Arc(NamedTuple):
    """One smooth curve."""

    breaks: Array
    series: Array
    """[panel, term]"""

    @classmethod
    def line(cls, start: complex, stop: complex) -> "Arc":
        series = np.zeros((1, TERMS), complex)
        series[0, :2] = (stop + start) / 2, (stop - start) / 2
        return cls(np.array([0.0, 1.0]), series)

    @classmethod
    def elliptic(
        cls, center: complex, axes: tuple[float, float], start: float, turn: float
    ) -> "Arc":
        """center + a cos θ + ib sin θ, from θ = start."""
        count = int(abs(turn) / 3.2) + 1  # a panel holds half a turn to rounding error
        theta = start + turn / count * (
            np.arange(count)[:, None] + (1 + chebyshev.nodes(TERMS)) / 2
        )
        series = chebyshev.to_coefficients(
            axes[0] * np.cos(theta) + 1j * axes[1] * np.sin(theta), 1
        )
        series[np.abs(series) < chebyshev.NOISE / 8 * np.abs(series).max()] = 0
        series[:, 0] += center
        return cls(np.linspace(0, 1, count + 1), series)

    @classmethod
    def fitted(
        cls, function: Callable[[Array], Array], error: float, with_ends: bool
    ) -> "Arc | None":
        """Panels are divided until each has this error, or None if there would be too many.

        Only `with_ends` is a kink seen that lies very near the end of a panel.
        """
        x = (
            np.concatenate([chebyshev.nodes(TERMS), [-1.0, 1.0]])
            if with_ends
            else chebyshev.nodes(TERMS)
        )
        lower, upper = np.zeros(1), np.ones(1)
        starts: list[Array] = []
        found = []
        while lower.size:
            if lower.size + sum(map(len, starts)) > MOST_PANELS:
                return None
            t = (np.outer(lower, 1 - x) + np.outer(upper, 1 + x)) / 2
            values = function(t.ravel()).reshape(t.shape)
            series = chebyshev.to_coefficients(values[:, :TERMS], 1)
            misses = series[:, -4:]
            if with_ends:
                ends = series @ chebyshev.at_ends(TERMS - 1)[:, 0].T - values[:, TERMS:]
                misses = np.hstack([misses, ends / 4])
            is_done = (np.abs(misses).max(axis=1) <= error) | (upper - lower < _NARROWEST)
            series[np.abs(series) < chebyshev.NOISE / 4 * np.abs(values).max()] = 0
            starts.append(lower[is_done])
            found.append(series[is_done])
            lower, upper = lower[~is_done], upper[~is_done]
            middle = lower + _CUT * (upper - lower)
            lower, upper = np.concatenate([lower, middle]), np.concatenate([middle, upper])
        order = np.argsort(breaks := np.concatenate(starts))
        return cls(np.append(breaks[order], 1.0), np.concatenate(found)[order])

    @property
    def ends(self) -> tuple[complex, complex]:
        return complex(self.series[0] @ _AT_START), complex(self.series[-1].sum())

    @property
    def is_straight(self) -> bool:
        return len(self.series) == 1 and not self.series[0, 2:].any()

    def reversed(self) -> "Arc":
        return Arc(1 - self.breaks[::-1], self.series[::-1] * _AT_START)


class Curves:
    """Many arcs in one table, so that points of any of them are evaluated together."""

    def __init__(self, arcs: Sequence[Arc]) -> None:
        self.arcs = tuple(arcs)
        self._lower = np.concatenate([arc.breaks[:-1] for arc in arcs])
        self._width = np.concatenate([np.diff(arc.breaks) for arc in arcs])
        self._keys = np.concatenate([2 * i + arc.breaks[:-1] for i, arc in enumerate(arcs)])
        jets = [np.concatenate([arc.series for arc in arcs])]
        for _ in range(2):
            jets.append(chebyshev.derivative(jets[-1], 1) * (2 / self._width[:, None]))
        self._jets = np.stack(jets, axis=-1).view(float)
        self._samples: dict[int, tuple[Array, Array]] = {}

    def jet(self, arc: Any, t: Array) -> Array:
        """[w, w′ or w″, ...] at broadcast indices and parameters."""
        panel = self._keys.searchsorted(2 * arc + t, "right") - 1
        x = np.minimum(np.maximum(2 * (t - self._lower[panel]) / self._width[panel] - 1, -1), 1)
        terms = np.cos(np.arccos(x)[..., None, None] * _MULTIPLES)
        jets = (terms @ self._jets[panel]).view(complex)
        return jets.reshape(-1, 3).T.reshape(3, *x.shape)

    def point(self, arc: Any, t: Array) -> Array:
        return self.jet(arc, t)[0]

    def samples(self, arc: int) -> tuple[Array, Array]:
        """The t and w of a polygon that follows an arc closely, both ends included."""
        if arc not in self._samples and self.arcs[arc].is_straight:
            self._samples[arc] = self.arcs[arc].breaks, np.array(self.arcs[arc].ends)
        if arc not in self._samples:
            t = self.arcs[arc].breaks
            t = np.interp(np.arange(8 * len(t) - 7) / 8, np.arange(len(t)), t)
            while True:
                w, slope, _ = self.jet(arc, t)
                chords = np.diff(w).conj()
                turns = np.abs(np.angle(slope[:-1] * chords)) + np.abs(np.angle(slope[1:] * chords))
                coarse = np.flatnonzero((turns > _TURN) & (np.abs(chords) > 1e-9 * np.abs(w).max()))
                if not coarse.size:
                    break
                t = np.insert(t, coarse + 1, (t[coarse] + t[coarse + 1]) / 2)
            self._samples[arc] = t, w
        return self._samples[arc]

    def foot(self, arc: Any, w: Any, t: Array, lower: Any, upper: Any) -> Array:
        """The parameters, between bounds and near the guesses t, of the points nearest to w."""
        for _ in range(_MOST_STEPS):
            here, slope, bend = self.jet(arc, t)
            square, offset = np.abs(slope) ** 2, (here - w).conj()
            rate = np.maximum(square + (offset * bend).real, square / 2) + 1e-300
            before, t = t, np.minimum(np.maximum(t - (offset * slope).real / rate, lower), upper)
            if (np.abs(t - before) <= _SETTLED * (upper - lower)).all():
                break
        return t

    def nearest(self, arc: int, w: Array) -> Array:
        """The parameters of the points of a whole arc that are nearest to the points w."""
        t, corners = self.samples(arc)
        share, distance = on_segments(w[:, None], corners[:-1], corners[1:])
        i = distance.argmin(axis=1)
        guess = t[i] + share[np.arange(len(w)), i] * (t[i + 1] - t[i])
        if self.arcs[arc].is_straight:
            return guess
        return self.foot(arc, w, guess, t[np.maximum(i - 1, 0)], t[np.minimum(i + 2, len(t) - 1)])


def on_segments(w: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """How far along straight segments the points nearest to w lie, and their distances from w."""
    chord = stop - start
    share = (((w - start) * chord.conj()).real / (np.abs(chord) ** 2 + 1e-300)).clip(0, 1)
    return share, np.abs(start + share * chord - w)


def cross(a: Any, b: Any) -> Any:
    """Positive where b points to the left of a."""
    return a.real * b.imag - a.imag * b.real
