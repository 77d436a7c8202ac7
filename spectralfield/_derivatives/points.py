"""The derivatives at one frequency. The solve is refined until they have converged too."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from .. import _checks
from .._core.excitation import Cutoff, Excitation, SourceExcitation
from .._core.method import Level
from .._core.refinement import Watch, solve_level
from .._core.settings import COARSEST, Settings
from .._numerics.threads import one_thread
from .._parameters.convergence import Convergence
from .._parameters.differences import Evaluate
from .._parameters.family import Family, Offset
from .._results.solution import Solution
from .._solver.choice import method_of
from .._sweeps import observing
from .._sweeps.points import Job, Report
from .._sweeps.snapshots import collector_of
from .._sweeps.work import Outcome, ResumingSolver, Starts, Worker
from .._types import Array
from .neighbours import Levels, Neighbours, excitation_near, result_of, results_near

_PER_DEGREE = 100  # a T-matrix's derivatives need its multipoles down to this far below tol
_FACTORS = 1 / 3  # the share of the budget's memory for the factors of one resolution
_FIRST_ORDERS = 8  # a source with more azimuthal orders than this has several among them
_FAINT = 1e-12  # an order's share that is above rounding error, and far below what a step adds


class _NearField(BaseException):
    """A function has asked for E or H. It is no `Exception`, which that function might catch."""


class _FarSolution(Solution):
    def _summed(self, *arguments: object) -> NoReturn:
        raise _NearField

    coefficients = property(_summed)


_FarSolution.__name__ = Solution.__name__  # for the message about an attribute that it lacks


class PointWorker(Worker):
    """Beside the value, a point has its "gradient" [parameter, ...] and its `Gradient.doubt`."""

    def __init__(self, family: Family, tol: float | None, job: Job, omega: float) -> None:
        """It builds a few neighbours, to find the bounds and refuse what has no derivative."""
        self._family, self._spare_orders = family, dict[int, int]()
        with _checks.diverted():  # the points give those warnings
            excitations = self._excitations(omega, COARSEST, (), job)
            reads_fields = callable(job.observe[0]) and _reads_fields(job, excitations)
            self.convergence = Convergence(family, tol, reads_fields)
            self.differences, count = self.convergence.differences, len(excitations)

            def near(offset: Offset) -> list[Excitation]:
                pairs = enumerate(excitations)
                return [excitation_near(family, given, (i, count), offset) for i, given in pairs]

            others = near(offset := self.differences.screen(near))
        family.warn_of(excitations[0].media, offset)
        self._spare_orders = dict(enumerate(map(_gains_orders, excitations, others)))

    def _excitations(
        self, omega: float, tol: float, band: Sequence[float], job: Job
    ) -> Sequence[Excitation]:
        found = super()._excitations(omega, tol / _PER_DEGREE, band, job)
        for part, excitation in enumerate(found):
            excitation.spare_orders = self._spare_orders.get(part, 0)
        return found

    def _evaluator(self, job: Job, levels: Levels) -> Evaluate:
        settings, source = settings_of(job), job.problem.source
        if source and source.position and source._point_moments() is None:
            settings = settings.for_both(job.tol)  # such rates come from the fields at the emitters
        parts = [
            Neighbours(self._family, excitation, (i, len(levels)), level, settings)
            for i, (excitation, level) in enumerate(levels.items())
        ]
        given = value_of(job, result_of(job.problem, levels, job.tol))

        @one_thread
        def values(offsets: Sequence[Offset]) -> Array:
            results = results_near(self._family, parts, offsets, settings)
            return flattened(given, [value_of(job, result) for result in results])

        return values

    def solved(self, omega: float, job: Job) -> Report:
        starts: Starts = dict.fromkeys(self._excitations(omega, job.tol, (), job), ())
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
            return self._evaluator(job, levels | {excitation: level})

        settings = settings._replace(kept_bytes=settings_of(job).kept_bytes / len(solver.starts))
        if len(solver.starts) > 1:  # each part of a sum is watched beside the others
            with _checks.diverted():
                solve(settings, None)
        found, doubt = self.convergence.gradient(solve, evaluator, settings)
        shape = value_of(job, result_of(job.problem, levels, job.tol)).shape
        values = {"gradient": unflattened(found.slopes[0], shape), "doubt": found.doubt[0]}
        error = doubt / self.convergence.largest
        errors = [e._replace(observables=max(e.observables, error)) for e in outcomes[0].errors]
        return outcomes[0]._replace(errors=errors, values=values)


def settings_of(job: Job) -> Settings:
    """The settings of a solve that keeps the factors of its mesh for the neighbours."""
    settings = job.problem._settings(job.tol, job.field_tol, job.budget)
    return settings._replace(kept_bytes=_FACTORS * 1e9 * settings.budget.gigabytes)


@one_thread
def _reads_fields(job: Job, excitations: Sequence[Excitation]) -> bool:
    """Whether a function asks for E or H, when it is tried at the coarsest resolution."""
    if job.problem.source is None:
        return False
    settings, levels = settings_of(job)._replace(tol=COARSEST, field_tol=1.0), {}
    for excitation in excitations:
        method = method_of(excitation, settings)
        levels[excitation] = solve_level(method, collector_of(excitation, COARSEST), method.plan())
    solution = result_of(job.problem, levels, COARSEST)
    try:
        value_of(job, _FarSolution(*attrs.astuple(solution, recurse=False)))
    except _NearField:
        return True
    return False


def _gains_orders(excitation: Excitation, neighbour: Excitation) -> bool:
    """Whether its derivative may have azimuthal orders that it has not, or only faintly."""
    if not (isinstance(excitation, SourceExcitation) and isinstance(neighbour, SourceExcitation)):
        return False
    if excitation.frame.rotation is not None:  # the centre may move off the source's axis
        return True
    if neighbour.source == excitation.source:
        return False
    walls = functools.partial(neighbour.media.surface_points, neighbour.source_regions, 33)
    return len(neighbour.orders(walls, _FIRST_ORDERS, Cutoff(_FAINT, _FAINT)).solved) != 1


@_checks.diverted()  # the result that is reported warns of the same
def value_of(job: Job, result: Any) -> Array:
    """The value of a job's one observable."""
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
    """Some values as `Evaluate` gives them, in the shape of the given problem's.

    A neighbour's series, such as its multipoles, may end a term sooner or later.
    """
    found = np.zeros((1 + len(others), *given.shape), complex)
    for i, value in enumerate([given, *others]):
        common = tuple(map(slice, np.minimum(given.shape, value.shape)))
        found[i, ...][common] = value[common]
    return found.T.reshape(-1, len(found)).T[:, None]


def unflattened(slopes: Array, shape: tuple[int, ...]) -> Array:
    """[parameter, *shape], from [entry, parameter]."""
    return slopes.reshape(*shape[::-1], -1).T
