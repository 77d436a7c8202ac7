"""The points of a sweep as they come in: which to solve next, their values and their warnings."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..materials._base import Material, is_homogeneous
from . import observing
from .points import Job, Report
from .projecting import SOLVED, can_project, projected
from .rational import Fitter, fitters_of
from .runners import Runner

_MISSING = complex(np.nan, np.nan)
_LEAST_TO_FIT = 60  # points; a fit solves about half as many


def _permittivities(job: Job, omegas: Array) -> Array | None:
    """[frequency, material], if a fit may stand for solves.

    A material that fails or warns at some frequency is reported point by point instead.
    """
    geometry = job.problem._geometry
    is_plain = not (job.observe or job.problem.operator or geometry.has_conditions)
    if is_plain and len(omegas) >= _LEAST_TO_FIT and all(map(is_homogeneous, geometry.materials)):
        with contextlib.suppress(Exception), _checks.diverted() as caught:
            distinct = {id(material): material for material in geometry.materials}
            found = {key: Material.epsilon_at(m, omega=omegas) for key, m in distinct.items()}
            return None if caught else np.array([found[id(m)] for m in geometry.materials]).T
    return None


class Table:
    """The results so far, as [job, frequency]."""

    def __init__(self, jobs: Sequence[Job], omegas: Array) -> None:
        self._jobs, self._omegas = jobs, omegas
        self._shape = len(jobs), len(omegas)
        self._values: dict[str, Array] = {}
        self._arrays: dict[str, dict[tuple[int, int], Array]] = {}
        self._ranks: dict[str, int] = {}
        self._warnings: dict[tuple[type[Warning], str], list[float]] = {}
        self.reasons = np.full(self._shape, "Interrupted before it was solved.", object)
        self.fitted = np.zeros(self._shape, bool)
        self._solved = np.zeros(self._shape, bool)

    def _column(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = np.full(self._shape, _MISSING)
        return self._values[name]

    def columns(self, names: Sequence[str] | None) -> dict[str, Array]:
        """By default, all that were observed."""
        named = [request for request in self._jobs[0].observe if isinstance(request, str)]
        if names is None:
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
        known = {j: _permittivities(job, self._omegas) for j, job in enumerate(self._jobs) if fit}
        fits = {j: fitters for j, fitters in known.items() if fitters is not None}
        batch = width // len(self._jobs)
        self._project(runner, fits, batch, advance)
        fitters = [
            (j, fitter)
            for j, fitters in fits.items()
            if not self.fitted[j].any()
            for fitter in fitters_of(self._jobs[j], self._omegas, fitters, batch)
        ]
        is_wanted = ~(self._solved | self.fitted)
        for j, fitter in fitters:
            is_wanted[j, fitter.points] = False
            is_wanted[j, fitter.points[fitter.first()]] = True
        while points := [(j, i) for j, i in np.argwhere(is_wanted).tolist()]:
            tasks = [(j, float(self._omegas[i])) for j, i in points]
            with contextlib.closing(runner(tasks)) as reports:
                for position, report in reports:
                    self._record(points[position], report)
                    advance(1)
            fitters = [(j, s) for j, s in fitters if is_wanted[j, s.points].any() and not s.result]
            is_wanted[:] = False
            for j, fitter in fitters:
                is_wanted[j, fitter.points[self._continue(j, fitter, advance)]] = True

    def _project(
        self, runner: Runner, fits: dict[int, Array], batch: int, advance: Callable[[int], Any]
    ) -> None:
        """Each whole spectrum is one task. If that fails, nothing is kept of it."""
        tasks = [
            (j, functools.partial(projected, self._omegas, fitters))
            for j, fitters in fits.items()
            if can_project(self._jobs[j], len(self._omegas) // max(batch, 1))
        ]
        with contextlib.closing(runner(tasks)) as reports:
            for position, report in reports if tasks else ():
                if report.values and not report.warnings:
                    j, values = tasks[position][0], dict(report.values)
                    is_solved = values.pop(SOLVED)
                    self._enter(j, np.arange(len(is_solved)), values, advance)
                    self.fitted[j], self._solved[j] = ~is_solved, is_solved

    def _enter(
        self, j: int, points: Array, values: dict[str, Array], advance: Callable[[int], Any]
    ) -> None:
        """The independent observables and the error, from a fit."""
        for name, column in observing.completed(values).items():
            self._column(name)[j, points] = column
        self.fitted[j, points], self.reasons[j, points] = True, ""
        advance(len(points))

    def _record(self, point: tuple[int, int], report: Report) -> None:
        if report.misuse and not self._solved.any():
            raise report.misuse
        for name, value in report.values.items():
            if self._ranks.setdefault(name, value.ndim) != value.ndim:
                failure = f"{name!r} has {value.ndim} axes here, and {self._ranks[name]} elsewhere."
                report = report._replace(values={}, failure=f"TypeError: {failure}")
        for name, value in report.values.items():
            if value.ndim:
                self._arrays.setdefault(name, {})[point] = value
            else:
                self._column(name)[point] = value
        for warning in report.warnings:
            self._warnings.setdefault(warning, []).append(self._omegas[point[1]])
        self.reasons[point], self._solved[point] = report.failure or "", True

    def _continue(self, j: int, fitter: Fitter, advance: Callable[[int], Any]) -> Array:
        """The next of its own points to solve."""
        cells = j, fitter.points
        solved, errors = self._solved[cells], self._column("error")[cells].real
        if solved.all() or not errors[solved].max() <= self._jobs[j].tol:
            return np.flatnonzero(~solved)
        values = np.array([self._column(name)[cells].real for name in fitter.names]).T
        wanted = fitter.next(np.flatnonzero(solved), values)
        if fitter.result:
            left = np.setdiff1d(np.flatnonzero(~solved), wanted)
            fitted = dict(zip(fitter.names, fitter.result[0][left].T, strict=True))
            fitted["error"] = np.full(len(left), max(fitter.result[1], errors[solved].max()))
            self._enter(j, fitter.points[left], fitted, advance)
        return wanted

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
