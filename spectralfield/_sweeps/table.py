"""The points of a sweep as they come in: which to solve next, their values and their warnings."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from . import observing
from .points import Job, Report
from .rational import Sampler, can_fit
from .runners import Runner

_MISSING = complex(np.nan, np.nan)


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
        named = [own for own in self._jobs[0].observe if isinstance(own, str)]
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
        count, samplers = len(self._omegas), {}
        for j, job in enumerate(self._jobs):
            if fit and can_fit(job, self._omegas):
                # A material that fails at some frequency is reported point by point instead.
                with contextlib.suppress(Exception):
                    samplers[j] = Sampler(job, self._omegas, width // len(self._jobs))
        wanted = {
            j: samplers[j].first() if j in samplers else np.arange(count)
            for j in range(len(self._jobs))
        }
        while points := [(j, i) for j, indices in wanted.items() for i in indices.tolist()]:
            with contextlib.closing(
                runner([(j, float(self._omegas[i])) for j, i in points])
            ) as reports:
                for position, report in reports:
                    self._record(points[position], report)
                    advance(1)
            wanted = {
                j: self._continue(j, samplers[j], advance)
                for j in wanted
                if j in samplers and wanted[j].size
            }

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

    def _continue(self, j: int, sampler: Sampler, advance: Callable[[int], Any]) -> Array:
        solved, errors = self._solved[j], self._column("error")[j].real
        if sampler.result:
            return np.empty(0, int)
        if solved.all() or not errors[solved].max() <= self._jobs[j].tol:
            return np.flatnonzero(~solved)
        values = np.array([self._column(name)[j].real for name in sampler.names]).T
        wanted = sampler.next(np.flatnonzero(solved), values)
        if sampler.result:
            fitted = dict(zip(sampler.names, sampler.result[0].T, strict=True))
            fitted["error"] = np.full(len(solved), max(sampler.result[1], errors[solved].max()))
            if "scattering_up" in fitted:
                fitted["scattering"] = fitted["scattering_up"] + fitted["scattering_down"]
            elif "scattering" in fitted:
                fitted["extinction"] = fitted["scattering"] + fitted["absorption"]
            else:
                fitted["total"] = fitted["radiative"] + fitted["nonradiative"]
                fitted["quantum_yield"] = fitted["radiative"] / fitted["total"]
            self.fitted[j] = ~solved
            self.fitted[j, wanted] = False
            for name, column in fitted.items():
                self._column(name)[j, self.fitted[j]] = column[self.fitted[j]]
            self.reasons[j, self.fitted[j]] = ""
            advance(int(self.fitted[j].sum()))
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
