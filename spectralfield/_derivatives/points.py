"""The derivatives at one frequency. The solve is refined until they have converged too."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from .. import _checks
from .._core.excitation import Excitation, SourceExcitation
from .._core.method import Level
from .._core.refinement import Watch, solve_level
from .._core.settings import COARSEST, DEFAULT_BUDGET, Settings
from .._model.waves import are_parallel
from .._numerics.threads import one_thread
from .._parameters.convergence import Convergence
from .._parameters.differences import Evaluate
from .._parameters.family import Family, Offset
from .._results.solution import Solution
from .._solver.choice import method_of
from .._sweeps import observing
from .._sweeps.points import Job, Report
from .._sweeps.snapshots import collector_of
from .._sweeps.work import Outcome, ResumingSolver, Worker
from .._types import Array
from .neighbours import Levels, excitation_near, levels_near, result_of

FACTORS, _SERIES = 1 / 3, 1 / 4  # the shares of the budget's memory that these may take


class _NearField(BaseException):
    """A function has asked for E or H. It is no `Exception`, which that function might catch."""


class _FarSolution(Solution):
    def _summed(self, *arguments: object) -> NoReturn:  # type: ignore[override]
        raise _NearField


class PointWorker(Worker):
    """Beside the value, a point has its "gradient" [parameter, ...] and its `Gradient.doubt`."""

    def __init__(self, family: Family, tol: float | None, job: Job, omega: float) -> None:
        """It tries the neighbours at the coarsest resolution, and refuses what has no derivative."""
        self._family, self._spare_orders, levels = family, dict[int, int](), {}
        settings = job.settings_at(omega).for_both(COARSEST)
        settings = settings._replace(field_tol=1.0, kept_bytes=room(job, FACTORS))
        with _checks.diverted():  # the points give those warnings
            for excitation in self._excitations(omega, settings.tol, (), job):
                method, collect = method_of(excitation, settings), collector_of(excitation, job.tol)
                levels[excitation] = one_thread(solve_level)(method, collect, method.plan())
            reads_fields = _reads_fields(job, result_of(job.problem, levels, job.tol))
        self.convergence = Convergence(family, tol, reads_fields)
        self.differences = differences = self.convergence.differences
        differences.prepare(functools.partial(self._values, job, levels))
        for part, excitation in enumerate(levels):
            other = excitation_near(family, excitation, part, len(levels), differences.nearby)
            self._spare_orders[part] = int(_gains_orders(excitation, other))

    def _excitations(
        self, omega: float, tol: float, band: Sequence[float], job: Job
    ) -> Sequence[Excitation]:
        found = super()._excitations(omega, tol, band, job)
        for part, excitation in enumerate(found):
            excitation.spare_orders = self._spare_orders.get(part, 0)
        return found

    @one_thread
    @_checks.diverted()  # the given problem warns of the same
    def _values(self, job: Job, levels: Levels, offsets: Sequence[Offset]) -> Array:
        """As `Evaluate`."""
        given = value_of(job, result_of(job.problem, levels, job.tol))
        nearby = levels_near(self._family, levels, offsets, job.tol, room(job, _SERIES))
        found = [value_of(job, result_of(problem, each, job.tol)) for problem, each in nearby]
        return flattened(given, found)

    def solved(self, omega: float, job: Job) -> Report:
        starts = dict.fromkeys(self._excitations(omega, job.tol, (), job), ())
        outcome = self._outcome(ResumingSolver(starts), job.settings_at(omega), job)
        return Report(job.observed(outcome.result) | outcome.values)

    def _outcome(self, solver: ResumingSolver, settings: Settings, job: Job) -> Outcome:
        levels, outcomes = dict[Any, Level[Any]](), list[Outcome]()

        def solve(settings: Settings, watch: Watch | None) -> tuple[Excitation, Level[Any], float]:
            solver.watch = watch
            outcomes[:] = [outcome := solver.outcome(settings, job)]
            for excitation, part in outcome.parts.items():
                levels[excitation], solver.starts[excitation] = part.level, part.resolutions
            fields = max(errors.field for errors in outcome.errors) * self.convergence.reads_fields
            return excitation, part.level, max(outcome.result.error, fields)

        def evaluator(excitation: Excitation, level: Level[Any]) -> Evaluate:
            return functools.partial(self._values, job, levels | {excitation: level})

        settings = settings._replace(kept_bytes=room(job, FACTORS) / len(solver.starts))
        if len(solver.starts) > 1:  # each part of a sum is watched beside the others
            with _checks.diverted():
                solve(settings, None)
        found, doubt = self.convergence.gradient(solve, evaluator, settings)
        with _checks.diverted():
            shape = value_of(job, result_of(job.problem, levels, job.tol)).shape
        values = {"gradient": unflattened(found.slopes[0], shape), "doubt": found.doubt[0]}
        error = doubt / self.convergence.largest
        errors = [e._replace(observables=max(e.observables, error)) for e in outcomes[0].errors]
        return outcomes[0]._replace(errors=errors, values=values)


def room(job: Job, share: float) -> float:
    """In bytes."""
    return share * 1e9 * (job.budget or DEFAULT_BUDGET).gigabytes


def _reads_fields(job: Job, result: Any) -> bool:
    if isinstance(result, Solution):
        result = _FarSolution(*attrs.astuple(result, recurse=False))
    try:
        value_of(job, result)
    except _NearField:
        return True
    return False


def _gains_orders(excitation: Excitation, neighbour: Excitation) -> bool:
    """Whether its derivative may have azimuthal orders that it has not, or only faintly."""
    if not (isinstance(excitation, SourceExcitation) and isinstance(neighbour, SourceExcitation)):
        return False
    if excitation.frame.rotation is not None:  # the centre may move off the source's axis
        return True
    axis, needs = neighbour.source._preferred_axis(np.zeros(3)), neighbour.needs(COARSEST)
    is_axial = axis is not None and are_parallel(axis, np.eye(3)[2])
    has_one_order = neighbour.source._is_twist() or (is_axial and needs.lowest == needs.highest)
    return neighbour.source != excitation.source and not has_one_order


def value_of(job: Job, result: Any) -> Array:
    """The one observable."""
    (name, value), *others = observing.observed(result, job.observe).items()
    if others or name not in (*job.observe, "value"):
        raise TypeError(
            f"observe gave a dict, with the name {name!r}. For derivatives it must give a number "
            "or one array, such as np.array([first, second])."
        )
    if not np.isfinite(value).all():
        raise ValueError(f"observe gave {value}, which has no derivative. It must be finite.")
    return value


def flattened(given: Array, others: Sequence[Array]) -> Array:
    """As `Evaluate` gives them. A series such as the multipoles may end a term sooner or later."""
    found = np.zeros((1 + len(others), *given.shape), complex)
    for i, value in enumerate([given, *others]):
        common = tuple(map(slice, np.minimum(given.shape, value.shape)))
        found[(i, *common)] = value[common]
    return found.T.reshape(-1, len(found)).T[:, None]


def unflattened(slopes: Array, shape: tuple[int, ...]) -> Array:
    """[parameter, *shape], from [entry, parameter]."""
    return slopes.reshape(*shape[::-1], -1).T
