"""From a user's request to `Derivatives`, by way of a sweep."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .. import _checks, _progress
from .._core.budget import Budget
from .._core.settings import COARSEST
from .._parameters.convergence import Convergence
from .._parameters.differences import RESOLVED, Gradient
from .._parameters.family import FEW_PARAMETERS, Family
from .._solver.choice import settings_for
from .._surroundings.choice import surroundings_of
from .._sweeps import observing
from .._sweeps.points import Job, Report
from .._sweeps.runners import Task
from .._sweeps.sweep import omegas_of, validate
from .._sweeps.table import Table
from .._types import Array, ArrayLike, Reals, Values
from .bands import BandWorker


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
    parameter, relative to the largest such product, which may be that at another frequency. If
    all products are zero within their error, it is relative to `value`."""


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

    def attempt() -> tuple[Array, Array, Array]:
        problem = family.problem
        settings_for(problem._geometry, tol, None, budget)
        job = Job(problem, COARSEST, 1.0, budget, requests)
        if isinstance(observe, str):
            observing.require(observe, problem.source, surroundings_of(problem._geometry))
        validate(job, distinct, job)
        worker = BandWorker(family, tol, job, float(distinct[len(distinct) // 2]))
        aim, task.done = RESOLVED * worker.convergence.tol, 0
        job = job._replace(tol=aim, field_tol=aim if worker.convergence.reads_fields else 1.0)
        is_fitted = fit and family.parameters.size <= FEW_PARAMETERS
        return _swept(worker, job, distinct, is_fitted, task.advance)

    with _progress.call("Differentiating", len(distinct), progress) as task:
        family = Family(build, parameters)
        value, gradient, errors = family.settled(attempt, tol)
    if not (value.imag.any() or gradient.imag.any()):
        value, gradient = value.real, gradient.real
    parts = (np.asarray(part[where.reshape(omegas.shape)]) for part in (value, gradient, errors))
    return Derivatives(*(part if part.ndim else part.item() for part in parts))


def _swept(
    worker: BandWorker, job: Job, omegas: Array, fit: bool, advance: Callable[[int], None]
) -> tuple[Array, Array, Array]:
    """The value, the gradient and the error, by frequency."""

    def runner(tasks: Sequence[Task]) -> Generator[tuple[int, Report], None, None]:
        """Unlike a sweep, it raises a point's error, since a fit or a design needs them all."""
        for position, (_, work) in enumerate(tasks):
            with _checks.diverted() as caught:
                report = work(job)
            yield position, report._replace(warnings=tuple(caught))

    table, convergence = Table([job], omegas, worker), worker.convergence
    table.fill(runner, 1, fit, advance)
    if (is_poor := table.fitted & (_columns(table, convergence)[2] > convergence.tol)).any():
        table.reopen(is_poor)
        table.fill(runner, 1, False, advance)
    if failure := next(filter(None, table.reasons[0]), None):
        raise ValueError(failure)
    table.report(0, len(omegas))
    found = _columns(table, convergence)
    if not table.has_warned:
        convergence.warn(found[2].max())
    return found


def _columns(table: Table, convergence: Convergence) -> tuple[Array, Array, Array]:
    columns = {name: np.nan_to_num(values[0]) for name, values in table.columns().items()}
    value, gradient = next(iter(columns.values())), np.moveaxis(columns["gradient"], 1, -1)
    flat = value.reshape(len(value), -1)
    found = Gradient(flat, gradient.reshape(*flat.shape, -1), columns["doubt"].real)
    return value, gradient, np.maximum(convergence.errors(found), columns["error"].real)
