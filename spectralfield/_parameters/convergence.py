"""Refining a solve until its derivatives have converged too, and the error that they then have."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._core.budget import RAISE_IT
from .._core.excitation import Excitation
from .._core.measures import Measure
from .._core.method import Level
from .._core.refinement import Watch
from .._core.settings import Settings
from .._solver.choice import method_for
from .._types import Array
from .differences import RESOLVED, Differences, Evaluate, Gradient
from .family import Family

_FINEST_DEFAULT = 1e-8  # differences lose some of the digits that nested domains have by default
# Two probes tell the norm of all products, which is at most √count times the largest. Where more
# than the square of this are alike, the gradient shows it, and the solve is refined again.
_MOST_SPREAD = 4.0
_WEAK = 0.1  # of the value. Only the whole gradient can tell that smaller products are no accident.
# The error of a series that has converged to exp(−n) changes about n times as fast as the solution.
_PER_TAIL = 30
_AIM = 3  # a second solve aims this much lower than would just do

Solve: TypeAlias = Callable[[Settings, Watch | None], tuple[Excitation, Level[Any], float]]
"""It refines, and gives its last excitation with that one's level, and the error of all."""


class _Probed(NamedTuple):
    evaluate: Evaluate
    value: Array
    probes: Array
    scale: float
    """What their change from another resolution counts against."""


class Convergence:
    """It refines each frequency of one call, and keeps the scale that their errors share."""

    def __init__(self, family: Family, tol: float | None, reads_fields: bool = False) -> None:
        self._method = method = method_for(family.problem._geometry)
        self.reads_fields, default = reads_fields, method.default_tol
        default = max(
            method.default_field_tol(default) if reads_fields else default, _FINEST_DEFAULT
        )
        self.tol = default if tol is None else tol
        self.differences = Differences(family, self.tol)
        self.largest = 0.0
        """Of the products of a derivative and its parameter, at all frequencies so far."""
        self.noise = 0.0
        """The largest error of the differences, over that product."""

    def gradient(
        self, solve: Solve, evaluator: Callable[[Excitation, Level[Any]], Evaluate], asked: Settings
    ) -> tuple[Gradient, float]:
        """The gradient at one frequency, and the part of its `doubt` that the resolution causes.

        If its largest product proves smaller than the probes had suggested, it is solved again.
        """
        target, is_compared = 0.0, self._method.compares_levels
        settings = asked if is_compared else asked.for_both(asked.tol / _PER_TAIL / _AIM)
        known: dict[object, _Probed] = {}

        def probed(excitation: Excitation, level: Level[Any]) -> _Probed:
            if level.discretisation not in known:
                value, probes = self.differences.probed(evaluate := evaluator(excitation, level))
                spread = min(math.sqrt(len(self.differences.scales)), _MOST_SPREAD)
                scale = max(np.abs(probes).max() / spread, _WEAK * np.abs(value).max())
                known.clear()
                known[level.discretisation] = _Probed(evaluate, value, probes, scale)
            return known[level.discretisation]

        def watch(excitation: Excitation, level: Level[Any]) -> Sequence[Measure]:
            _, value, probes, scale = probed(excitation, level)
            return [
                Measure(value.ravel(), np.abs(value).max(), not self.reads_fields),
                Measure(probes.T.ravel(), target or scale, not self.reads_fields),
            ]

        while True:
            with _checks.diverted() as caught:
                excitation, level, error = solve(
                    settings.no_finer_than(self._method.floor), watch if is_compared else None
                )
            evaluate, value, probes, scale = probed(excitation, level)
            weight = target or scale
            if not is_compared:
                weight = _PER_TAIL * max(np.abs(probes).max(), np.abs(value).max())
            allowed = asked.tol + (1 - RESOLVED) * self.tol
            found = self.differences.gradient(evaluate, probes, allowed, error * weight)
            whole = found._replace(doubt=found.doubt + error * weight)
            largest = max(self.largest, float(self.differences.scale_of(whole)[0]))
            if target or error > settings.tol or error * weight <= asked.tol * largest:
                break
            target = largest
            if not is_compared:
                settings = asked.for_both(asked.tol * target / weight / _AIM)
        self.largest, self.noise = largest, max(self.noise, float(found.doubt[0]) / largest)
        is_short = is_compared or error * weight > asked.tol * largest
        for kind, message in caught:
            if is_short or kind is not _checks.AccuracyWarning:
                _checks.warn(message, kind)
        return whole, error * weight

    def errors(self, found: Gradient) -> Array:
        """`Derivatives.error`, relative to the largest product at each frequency.

        Where that would miss the tolerance, it is relative to the largest product at any.
        """
        scales = self.differences.scale_of(found)
        return np.maximum(np.minimum(found.doubt / scales, self.tol), found.doubt / scales.max())

    def warn(self, error: float) -> None:
        """Warn if an error misses the tolerance."""
        if error > self.tol:
            _checks.warn(
                f"The estimated error of the derivatives is {error:.1e}, for tol={self.tol:.1e}. "
                "They have fewer digits than the value where they are small beside it, as near an "
                f"optimum, and lose some to rounding. Raise tol, or {RAISE_IT}."
            )
