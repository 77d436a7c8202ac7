"""The points of a sweep as they come in: which to solve next, their values and their warnings."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._core.settings import DEFAULT_BUDGET
from .._types import Array
from . import observing
from .bands import fitted
from .fitting import LEAST, Errand, Row, Steps
from .points import Job, Report, describe
from .runners import Runner
from .work import Worker

_MISSING = complex(np.nan, np.nan)
_ARRAYS = 0.25  # of the budget's memory is for results, which are copied as they are arranged
# A snapshot finishes no point. So each moves the bar by a share of its way to the half.
_PER_SNAPSHOT = 0.06


class Table:
    """The results so far, as [job, frequency]."""

    def __init__(self, jobs: Sequence[Job], omegas: Array, worker: Worker) -> None:
        self._jobs, self._omegas, self._worker = jobs, omegas, worker
        self._shape = len(jobs), len(omegas)
        self._values: dict[str, Array] = {}
        self._arrays: dict[str, dict[tuple[int, int], Array]] = {}
        self._ranks: dict[str, int] = {}
        self._warnings: dict[tuple[type[Warning], str], list[float]] = {}
        self.reasons = np.full(self._shape, "Interrupted before it was solved.", object)
        self.fitted = np.zeros(self._shape, bool)
        self._is_open = np.ones(self._shape, bool)
        self._largest: dict[str, Array] = {}  # the shape of each array
        self._left, self._shown = [len(omegas)] * len(jobs), [0] * len(jobs)
        self._ahead = [0.0] * len(jobs)  # the share of the open points that the bar counts as done

    def _column(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = np.full(self._shape, _MISSING)
        return self._values[name]

    def columns(self) -> dict[str, Array]:
        """All that were observed."""
        requests = self._jobs[0].observe or self._jobs[0].names
        named = [request for request in requests if isinstance(request, str)]
        names = [name for name in self._ranks if name != "error"] or named
        return {name: self._whole(name, name in named) for name in (*names, "error")}

    def _whole(self, name: str, is_named: bool) -> Array:
        """What is missing is NaN. But a series that has ended in zero goes on with zeros."""
        arrays = self._arrays.get(name, {})
        shapes = [a.shape for a in arrays.values()] or [
            observing.least_shape(name) if is_named else ()
        ]
        if not shapes[0]:
            return self._column(name)
        whole = np.full((*self._shape, *np.max(shapes, axis=0)), _MISSING)
        for point, array in arrays.items():
            rows = whole[point][tuple(map(slice, array.shape[:-1]))]
            rows[(array[..., -1] == 0) & (name == "multipoles" or not is_named)] = 0
            rows[..., : array.shape[-1]] = array
        return whole

    def fill(self, runner: Runner, width: int, fit: bool, advance: Callable[[int], Any]) -> None:
        """`width` points keep the runner busy."""
        self._advance, (jobs, count) = advance, self._shape
        each = max(width // jobs, 1)
        if fit and count >= LEAST * max(each / 2, 1):
            self._drive(runner, width, (self._fit(j, each) for j in range(jobs)))
        errands = [
            (
                j,
                Errand(
                    i, functools.partial(self._worker.solved, float(self._omegas[i])), is_final=True
                ),
            )
            for j, i in np.argwhere(self._is_open).tolist()
        ]
        self._run(runner, errands)

    def reopen(self, chosen: Array) -> None:
        """Have some points [job, frequency] solved by the next `fill`."""
        self._is_open |= chosen
        self._left = self._is_open.sum(axis=1).tolist()

    def _fit(self, j: int, width: int) -> tuple[int, Steps[None]]:
        enter = functools.partial(self._enter, j)
        return j, fitted(
            Row(self._jobs[j], self._worker, self._omegas, self._is_open[j], enter, width)
        )

    def _drive(self, runner: Runner, width: int, fits: Iterator[tuple[int, Steps[None]]]) -> None:
        """Some fits at a time take their steps together. Each holds its snapshots until it ends."""
        active: dict[int, tuple[Steps[None], Any]] = {}
        while active := active | {
            j: (steps, None) for j, steps in itertools.islice(fits, width - len(active))
        }:
            wanted = {}
            for j, (steps, reports) in active.items():
                with contextlib.suppress(StopIteration):
                    wanted[j] = steps.send(reports)
            found = self._run(runner, [(j, e) for j, errands in wanted.items() for e in errands])
            active = {j: (active[j][0], [found.pop(0) for _ in wanted[j]]) for j in wanted}

    def _run(self, runner: Runner, errands: Sequence[tuple[int, Errand]]) -> list[Report]:
        """The reports in order, without their values, which have been recorded."""
        found = [Report({})] * len(errands)
        with contextlib.closing(runner([(j, errand.work) for j, errand in errands])) as reports:
            for position, report in reports if errands else ():
                j, (i, _, is_final) = errands[position]
                if report.misuse and not self._ranks:
                    raise report.misuse
                if self._is_open[j, i] and (is_final or report.values):
                    self._record((j, i), report)
                if not is_final:
                    found[position] = report._replace(values={})
                    self._ahead[j] += _PER_SNAPSHOT * (1 / 2 - self._ahead[j])
                self._show(j)
        return found

    def _show(self, j: int) -> None:
        shown = self._shape[1] - math.ceil((1 - self._ahead[j]) * self._left[j])
        self._advance(int(shown - self._shown[j]))
        self._shown[j] = shown

    def _enter(self, j: int, points: Array, values: dict[str, Array]) -> None:
        for name, column in values.items():
            self._ranks.setdefault(name, column.ndim - 1)
            if column.ndim > 1:
                cells = zip(itertools.repeat(j), points.tolist())
                self._arrays.setdefault(name, {}).update(zip(cells, column, strict=True))
            else:
                self._column(name)[j, points] = column
        self.fitted[j, points], self.reasons[j, points], self._is_open[j, points] = True, "", False
        self._left[j] -= len(points)
        self._show(j)

    def _record(self, point: tuple[int, int], report: Report) -> None:
        if failure := self._refusal(report.values):
            if not self._ranks:
                raise failure
            report = report._replace(values={}, failure=describe(failure))
        for name, value in report.values.items():
            self._ranks[name] = value.ndim
            if value.ndim:
                self._arrays.setdefault(name, {})[point] = value
                self._largest[name] = np.maximum(self._largest.get(name, 0), value.shape)
            else:
                self._column(name)[point] = value
        for warning in report.warnings:
            self._warnings.setdefault(warning, []).append(self._omegas[point[1]])
        self.reasons[point], self.fitted[point] = report.failure or "", report.is_fitted
        self._is_open[point] = False
        self._left[point[0]] -= 1

    def _refusal(self, values: dict[str, Array]) -> Exception | None:
        """Why the values of a point cannot be kept, if they cannot."""
        shapes = dict(self._largest)
        for name, value in values.items():
            if self._ranks.get(name, value.ndim) != value.ndim:
                return TypeError(
                    f"{name!r} has {value.ndim} axes here, and {self._ranks[name]} elsewhere."
                )
            if value.ndim:
                shapes[name] = np.maximum(shapes.get(name, 0), value.shape)
        entries = sum(map(math.prod, shapes.values()))
        budget = self._jobs[0].budget or DEFAULT_BUDGET
        if (needed := 16e-9 * entries * self.fitted.size) <= _ARRAYS * budget.gigabytes:
            return None
        return ValueError(
            f"observe gives {entries} numbers at each of {self.fitted.size} points, which take "
            f"{needed:.3g} GB. The limit is a quarter of the budget's {budget.gigabytes:g} GB. "
            "Keep fewer numbers or points, let the function write them to a file, or give "
            f"budget=Budget(gigabytes={math.ceil(needed / _ARRAYS)})."
        )

    @property
    def has_warned(self) -> bool:
        """Whether some point has missed its tolerance."""
        return any(kind is _checks.AccuracyWarning for kind, _ in self._warnings)

    def report(self, failed: int, total: int) -> None:
        """Pass on the workers' warnings, and say what has no result."""
        inaccurate = [key for key in self._warnings if key[0] is _checks.AccuracyWarning]
        for key, omegas in self._warnings.items():
            if key not in inaccurate[3:]:
                others = f" and {len(omegas) - 1} more" if len(omegas) > 1 else ""
                _checks.warn(
                    f"{key[1]} (At wavelength {2 * np.pi / omegas[0]:.6g}{others}.)", key[0]
                )
        if more := sum(len(self._warnings[key]) for key in inaccurate[3:]):
            _checks.warn(f'{more} more points missed their tolerance. See spectrum["error"].')
        if failed:
            first = next(reason for reason in self.reasons.flat if reason)
            _checks.warn(
                f"{failed} of {total} points have no result and are NaN; see spectrum.failures. "
                f"The first: {first}",
                RuntimeWarning,
            )
