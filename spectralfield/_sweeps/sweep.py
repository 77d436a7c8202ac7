"""Solving many problems at many frequencies."""

import contextlib
import importlib.util
import itertools
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._results.defined import kind_of
from .._solver.accuracy.goals import check_affordable
from .._solver.accuracy.settings import Settings
from .._solver.drives.base import Drive
from .._solver.drives.multipoles import MultipoleDrive
from .._solver.drives.source import SourceDrive
from .._solver.media.media import check_size
from .._types import Array
from .._units import the_one_given, to_omega
from ..materials._base import check_range
from . import observing
from .observing import Observe
from .points import Job, Report, Solvable
from .rational import Sampler, can_fit
from .runners import Runner, runner_for
from .spectrum import Spectrum

MAX_POINTS = 10**6


def labels_of(keys: Sequence[Any]) -> Array:
    """Numbers if all keys are, and otherwise text."""
    are_numbers = all(isinstance(key, int | float | np.number) for key in keys)
    return np.array(keys if are_numbers else list(map(_text, keys)))


def _text(key: Any) -> str:
    return f"({', '.join(map(_text, key))})" if isinstance(key, tuple) else str(key)


def run(
    problems: Sequence[Solvable],
    labels: Array | None,
    frequencies: Mapping[str, Any],
    tolerances: tuple[float | None, float | None],
    observe: Observe | None,
    fit: bool,
    workers: int,
    executor: Any,
    progress: bool | None,
) -> Spectrum:
    axis, given = the_one_given(**frequencies)
    omegas = np.array(to_omega(**{axis: given}))
    if omegas.ndim > 1 or not 1 <= omegas.size * len(problems) <= MAX_POINTS:
        raise ValueError(
            f"{axis} has the shape {omegas.shape}. Give a flat list, "
            f"for 1 to {MAX_POINTS} points in all."
        )
    requests, (tol, field_tol) = observing.requests_of(observe), tolerances
    names = [own for own in requests if isinstance(own, str)]
    field_tol = 1.0 if field_tol is None and len(names) == len(requests) else field_tol
    jobs = [
        Job(p, Settings.of(p._layout, tol, field_tol).tol, field_tol, requests) for p in problems
    ]
    names = names if requests else list(jobs[0].names)
    for problem, name in itertools.product(problems, names if requests else ()):
        observing.require(name, problem.source, bool(problem._layout.box))
    # Any of the default observables can come from a fit to all of them.
    if is_default := all(
        j.names == jobs[0].names and all(r in j.names for r in requests) for j in jobs
    ):
        jobs = [job._replace(observe=()) for job in jobs]
    distinct, where = np.unique(omegas, return_inverse=True)
    for job in jobs:
        _validate(job, distinct, jobs[0])
    table = _Table(jobs, distinct)
    runner, width = runner_for(jobs, workers, executor)
    with (
        _progress_bar(progress, len(jobs) * len(distinct)) as advance,
        contextlib.suppress(KeyboardInterrupt),
    ):
        table.fill(runner, width, fit, advance)

    def arrange(values: Array) -> Array:
        return values[0, where] if labels is None else values[:, where]

    reasons = arrange(table.reasons)
    indices = [tuple(index) for index in np.argwhere(np.asarray(reasons, object) != "").tolist()]
    failures = {i[0] if len(i) == 1 else i: np.asarray(reasons)[i] for i in indices}
    units = {"error": "1"}
    for name in names:
        unit, *others = {observing.unit_of(name, problem.source) for problem in problems}
        units[name] = "" if others else unit
    values = {
        name: np.asarray(arrange(v if v.imag.any() else v.real))
        for name, v in table.columns(names if is_default else None).items()
    }
    table.report(len(failures), np.size(reasons))
    return Spectrum(
        values,
        units,
        axis,
        np.array(given, float),
        omegas,
        labels,
        failures,
        np.asarray(arrange(table.fitted)),
    )


def _validate(job: Job, omegas: Array, first: Job) -> None:
    """Refuse what is wrong with the request itself, as opposed to one of its points."""
    problem = job.problem
    for material in problem._layout.materials:
        check_range(material, omegas)
    for omega in omegas[[0, -1]].tolist():
        check_size(problem._layout, omega)
    if not job.observe and job.names != first.names:
        raise ValueError(
            f"{problem!r} and {first.problem!r} have different observables. Sweep them apart, "
            "or give observe=."
        )
    errors = []
    for omega in omegas[[0, len(omegas) // 2, -1]].tolist():
        try:
            return _rehearse(job, omega)
        except (ValueError, TypeError) as error:
            errors.append(error)
    raise errors[0]


def _rehearse(job: Job, omega: float) -> None:
    problem = job.problem
    system = problem.assemble(omega=omega, tol=job.tol, field_tol=job.field_tol)
    if problem.source is None:
        problem._require_t_matrix()
    drives: Sequence[Drive] = (
        [MultipoleDrive(system._media, job.tol, None)]
        if problem.source is None
        else system._drives(None)
    )
    if not job.observe and problem.source is not None and not kind_of(problem.source):
        raise ValueError(f"{problem.source!r} has no default observables. Give observe=.")
    for drive in drives:
        if not job.observe or any(isinstance(own, str) for own in job.observe):
            if isinstance(drive, SourceDrive) and drive.point is not None:
                drive.media.require_emitting(drive.domain, drive.source)
            drive.media.require_transparent_host("A cross section or a radiative rate")
        check_affordable(drive, system._settings)


class _Table:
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
            self._values[name] = np.full(self._shape, np.nan, complex)
        return self._values[name]

    def columns(self, names: Sequence[str] | None) -> dict[str, Array]:
        """By default, all that were observed."""
        if names is None:
            names = [name for name in self._ranks if name != "error"]
            names = names or [own for own in self._jobs[0].observe if isinstance(own, str)]
        return {
            name: observing.stacked(self._arrays[name], self._shape)
            if name in self._arrays
            else self._column(name)
            for name in (*names, "error")
        }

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


@contextlib.contextmanager
def _progress_bar(progress: bool | None, total: int) -> Any:
    if progress is False or (
        progress is None and not (sys.stderr and importlib.util.find_spec("tqdm"))
    ):
        yield lambda count: None
        return
    module = _checks.require(
        "tqdm.auto" if importlib.util.find_spec("ipywidgets") else "tqdm", "progress"
    )
    pause = 0.1 if sys.stderr.isatty() else 2.0  # a log file keeps every state of the bar
    with module.tqdm(
        total=total, unit="point", delay=0 if progress else 2, mininterval=pause, leave=False
    ) as bar:
        yield bar.update
