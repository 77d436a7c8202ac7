"""Solving many problems at many frequencies."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks, _progress
from .._core.budget import Budget
from .._core.excitation import Excitation
from .._core.settings import COARSEST
from .._excitations.multipoles import MultipoleExcitation
from .._excitations.source import FieldExcitation
from .._physics.media import check_size
from .._results.defined import kind_of
from .._solver.choice import method_of, settings_for
from .._surroundings.choice import surroundings_of
from .._types import Array
from .._units import the_one_given, to_omega
from ..materials._base import check_range
from . import observing
from .observing import Observe
from .points import Job, Solvable
from .runners import runner_for
from .spectrum import Spectrum
from .table import Table
from .work import Worker

MAX_POINTS = 10**6


def labels_of(keys: Sequence[Any]) -> Array:
    """Numbers if all keys are, and otherwise text."""
    are_numbers = all(isinstance(key, int | float | np.number) for key in keys)
    return np.array(keys if are_numbers else list(map(_text, keys)))


def _text(key: Any) -> str:
    return f"({', '.join(map(_text, key))})" if isinstance(key, tuple) else str(key)


def omegas_of(frequencies: Mapping[str, Any], rows: int) -> Array:
    """From a user's keywords, for so many problems."""
    axis, given = the_one_given(**frequencies)
    omegas = np.array(to_omega(**{axis: given}))
    if omegas.ndim > 1 or not 1 <= omegas.size * rows <= MAX_POINTS:
        raise ValueError(
            f"{axis} has the shape {omegas.shape}. Give a flat list, "
            f"for 1 to {MAX_POINTS} points in all."
        )
    return omegas


def run(
    problems: Sequence[Solvable],
    labels: Array | None,
    frequencies: Mapping[str, Any],
    asked: tuple[float | None, float | None, Budget | None],
    observe: Observe | None,
    fit: bool,
    workers: int,
    executor: Any,
    progress: bool | None,
) -> Spectrum:
    (axis, given), omegas = the_one_given(**frequencies), omegas_of(frequencies, len(problems))
    requests, (tol, field_tol, budget) = observing.requests_of(observe), asked
    ends = itertools.product(problems, (float(omegas.min()), float(omegas.max())))
    if not requests and all(itertools.starmap(_lacks_far_power, ends)):
        usual = observing.defaults(problems[0].source, surroundings_of(problems[0]._geometry))
        requests = tuple(name for name in usual if name in observing.AT_THE_EMITTER)
    names = [request for request in requests if isinstance(request, str)]
    field_tol = 1.0 if field_tol is None and len(names) == len(requests) else field_tol
    jobs = [
        Job(p, settings_for(p._geometry, tol, field_tol, budget).tol, field_tol, budget, requests)
        for p in problems
    ]
    names = names if requests else list(jobs[0].names)
    for problem, name in itertools.product(problems, names if requests else ()):
        observing.require(name, problem.source, surroundings_of(problem._geometry))
    distinct, where = np.unique(omegas, return_inverse=True)
    for job in jobs:
        validate(job, distinct, jobs[0])
    table = Table(jobs, distinct, Worker())
    runner, width = runner_for(jobs, workers, executor)
    with (
        _progress.call("Sweep", len(jobs) * len(distinct), progress) as task,
        contextlib.suppress(KeyboardInterrupt),
    ):
        table.fill(runner, width, fit, task.advance)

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
        name: np.asarray(arrange(v if np.nan_to_num(v.imag).any() else v.real))
        for name, v in table.columns().items()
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


def _lacks_far_power(problem: Solvable, omega: float) -> bool:
    """Whether what an emitter or an electron sends is absorbed by the host, or is infinite."""
    source, geometry = problem.source, problem._geometry
    if source is None or kind_of(source) not in ("emitter", "electron"):
        return False
    with _checks.diverted():  # the points give those warnings
        if np.imag(geometry.isotropic_parts[-1].epsilon_at(omega=omega)):
            return True
        if not (geometry.planes and source._electron_path()):
            return False
        system = problem.assemble(omega=omega, tol=COARSEST, field_tol=1.0, budget=None)
        (excitation,) = system._excitations(None)
        return bool(excitation.endless_light(-1))


def validate(job: Job, omegas: Array, first: Job) -> None:
    """Refuse what is wrong with the request itself, as opposed to one of its points."""
    problem = job.problem
    for material in problem._geometry.isotropic_parts:
        check_range(material, omegas)
    for omega in omegas[[0, -1]].tolist():
        check_size(problem._geometry, omega)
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


@_checks.diverted()  # the points give those warnings
def _rehearse(job: Job, omega: float) -> None:
    problem = job.problem
    system = job.system(omega)
    if problem.source is None:
        problem._require_t_matrix()
    excitations: Sequence[Excitation] = (
        [MultipoleExcitation(system._media, job.tol, None)]
        if problem.source is None
        else system._excitations(None)
    )
    if not job.observe and problem.source is not None and not kind_of(problem.source):
        raise ValueError(f"{problem.source!r} has no default observables. Give observe=.")
    for excitation in excitations:
        if not job.observe or any(isinstance(request, str) for request in job.observe):
            if isinstance(excitation, FieldExcitation) and excitation.point is not None:
                excitation.media.require_emitting(excitation.region.index, excitation.source)
            if not job.observe or any(
                isinstance(r, str) and r not in observing.AT_THE_EMITTER for r in job.observe
            ):
                excitation.media.require_transparent_host("A cross section or a radiative rate")
        method_of(excitation, system._settings).plan()
