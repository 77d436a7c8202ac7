"""From a user's request to `Derivatives`, by way of a sweep."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from .. import _checks, _progress
from .._core.budget import Budget
from .._core.settings import COARSEST
from .._parameters.differences import RESOLVED, Gradient
from .._parameters.family import Family
from .._solver.choice import settings_for
from .._surroundings.choice import surroundings_of
from .._sweeps import observing
from .._sweeps.points import Job
from .._sweeps.runners import runner_for
from .._sweeps.sweep import omegas_of, validate
from .._sweeps.table import Table
from .._types import Array, ArrayLike, Reals, Values
from .bands import BandWorker

_MOST_FITTED = 24  # parameters. A snapshot holds a solution for each.


@attrs.frozen(eq=False)
class Derivatives:
    """An observable and its gradient. `differentiate` makes these.

    With a list of frequencies, those are the first axis of all three.
    """

    value: Values
    gradient: Array
    """It has the shape of `value`, and then an axis for the parameters."""
    error: Reals
    """An estimate of the relative error of `value`, and of the error of each derivative times its
    parameter, relative to the largest such product. If all products are zero within their error,
    it is relative to `value`."""


def derivatives_of(
    build: Callable[[Array], Any],
    parameters: ArrayLike,
    observe: observing.Request,
    frequencies: Mapping[str, Any],
    tol: float | None,
    fit: bool,
    budget: Budget | None,
    progress: bool | None,
) -> Derivatives:
    if not (isinstance(observe, str) or callable(observe)):
        raise TypeError(
            f'observe must be one name, such as "extinction", or one function, not {observe!r}. '
            "For several quantities, let a function give an array of them."
        )
    requests, omegas = observing.requests_of(observe), omegas_of(frequencies, 1)
    tol = None if tol is None else _checks.tolerance(tol)
    distinct, where = np.unique(omegas, return_inverse=True)

    def first_attempt() -> tuple[BandWorker, Job]:
        problem = family.problem
        usual = settings_for(problem._geometry, tol, None, budget).tol
        job = Job(problem, usual, 1.0, budget, requests)
        if isinstance(observe, str):
            observing.require(observe, problem.source, surroundings_of(problem._geometry))
        validate(job._replace(tol=max(usual, COARSEST)), distinct, job)
        worker = BandWorker(family, tol, job, float(distinct[len(distinct) // 2]))
        aim = RESOLVED * worker.convergence.tol
        return worker, job._replace(
            tol=aim, field_tol=aim if worker.convergence.reads_fields else 1.0
        )

    with _progress.call("Differentiating", len(distinct), progress) as task:
        family = Family(build, parameters)
        worker, job = family.settled(first_attempt, tol)
        table = Table([job], distinct, worker)
        fit = fit and family.parameters.size <= _MOST_FITTED
        table.fill(*runner_for([job], 1, None), fit, task.advance)
        value, gradient, errors = _columns(table, worker, job, distinct)
        if (is_poor := table.fitted[0] & (errors > worker.convergence.tol)).any():
            table.reopen(is_poor[None])
            table.fill(*runner_for([job], 1, None), False, task.advance)
            value, gradient, errors = _columns(table, worker, job, distinct)

    table.report(0, len(distinct))
    if not table.has_warned:
        worker.convergence.warn(errors.max())
    if not (value.imag.any() or gradient.imag.any()):
        value, gradient = value.real, gradient.real
    parts = (np.asarray(part[where.reshape(omegas.shape)]) for part in (value, gradient, errors))
    return Derivatives(*(part if part.ndim else part.item() for part in parts))


def _columns(
    table: Table, worker: BandWorker, job: Job, omegas: Array
) -> tuple[Array, Array, Array]:
    """The value, the gradient and the error, by frequency."""
    for omega, reason in zip(omegas.tolist(), table.reasons[0], strict=True):
        if reason:  # a fit or a design cannot go on without a point, so its own error is raised
            worker.solved(omega, job)
            raise ValueError(f"The point at wavelength {2 * np.pi / omega:.6g} failed: {reason}")
    columns = {name: np.nan_to_num(values[0]) for name, values in table.columns().items()}
    value, gradient = next(iter(columns.values())), np.moveaxis(columns["gradient"], 1, -1)
    flat = value.reshape(len(value), -1)
    found = Gradient(flat, gradient.reshape(*flat.shape, -1), columns["doubt"].real)
    return value, gradient, np.maximum(worker.convergence.errors(found), columns["error"].real)
