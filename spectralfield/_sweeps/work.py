"""What a worker does for a sweep: a solve, a check, a snapshot, or the values at one point."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from .. import _checks
from .._core.excitation import Excitation, Orders, SourceExcitation
from .._core.measures import Errors, changes
from .._core.method import Level, Resolution
from .._core.refinement import Converged, converge, solve_level
from .._core.settings import Settings
from .._excitations.multipoles import MultipoleExcitation
from .._numerics.threads import one_thread
from .._results.blocks import Blocks, blocks_of
from .._results.collecting import PartialCollector, measures_of
from .._results.solution import Solution
from .._results.solving import Solver, joint_balance
from .._results.tmatrix import TMatrix
from .._solver.choice import media_at, media_of, method_of
from .._types import Array
from .model import Model, Survey
from .observing import UnusableError
from .points import Job, Parcel, Report, describe
from .snapshots import (
    Interpolated,
    Setup,
    Snapshot,
    collector_of,
    first_setup,
    partial_of,
    snapshot_of,
    t_matrix_blocks,
)

Setups: TypeAlias = Parcel[list[Setup]]
"""One for each excitation of a source."""
Starts: TypeAlias = dict[Any, Sequence[Resolution]]
Outcomes: TypeAlias = dict[Any, Converged[Any]]
"""Both go by excitation."""


class Check(NamedTuple):
    """What a solve with an error estimate has found. The lists go by excitation."""

    setups: Setups | None
    """New ones, unless those that it began with have sufficed."""
    snapshots: list[Snapshot]
    errors: list[Errors]
    cancellation: float
    """How many times the error of a sum is that of its parts."""
    from_field: float
    """The error of the joint rates of emitters that are solved apart, over that of their fields."""
    miss: float
    """By how much the observables of a prediction differ, beyond the error of the solve."""


class Outcome(NamedTuple):
    """Of a solve with an error estimate."""

    result: Solution | TMatrix
    parts: Outcomes
    errors: list[Errors]
    values: dict[str, Array]
    """What is known beside the result's observables."""


class ResumingSolver(Solver):
    """It refines from given resolutions, and keeps each outcome."""

    def __init__(self, starts: Starts) -> None:
        super().__init__()
        self.starts = starts
        self._outcomes: Outcomes = {}

    def converged(
        self, excitation: SourceExcitation, settings: Settings
    ) -> Converged[PartialCollector]:
        self._outcomes[excitation] = outcome = super().converged(excitation, settings)
        if self.starts.get(excitation):
            self.starts[excitation] = outcome.resolutions
        return outcome

    def outcome(self, settings: Settings, job: Job) -> Outcome:
        if source := job.problem.source:
            found = attrs.evolve(self.solve(source, list(self.starts), settings), tol=job.tol)
            return Outcome(found, self._outcomes, [part.errors for part in found._partials], {})
        excitation: Any
        ((excitation, start),) = self.starts.items()
        method, collect = method_of(excitation, settings), collector_of(excitation, job.tol)
        outcome = converge(method, collect, start, self.watch)
        blocks = blocks_of(excitation, outcome, settings)
        errors = Errors(blocks.error, blocks.error, outcome.errors.is_compared)
        return Outcome(_single(blocks, job), {excitation: outcome}, [errors], {})


class Worker:
    """Its tasks take a frequency first and a `Job` last. A subclass adds derivatives to them."""

    def solved(self, omega: float, job: Job) -> Report:
        """The task of a point that has a solve of its own."""
        if job.problem.source is None:
            result = job.problem.t_matrix(omega=omega, tol=job.tol, budget=job.budget)
            return Report(job.observed(result))
        return Report(job.observed(job.system(omega)._solve_once()))

    def checked(
        self,
        omega: float,
        settings: Settings,
        start: Setups | Array,
        predicted: Sequence[Interpolated],
        job: Job,
    ) -> Report:
        """Solve with an error estimate. It finds a `Check`, unless that solve warns.

        It starts from the resolutions so far, or else plans one that also suits some frequencies.
        """
        setups, band = (start.content, []) if isinstance(start, Parcel) else ([], start.tolist())
        with _checks.diverted() as caught:
            starts = {setup.excitation_at(omega): setup.resolutions for setup in setups}
            starts = starts or dict.fromkeys(self._excitations(omega, settings.tol, band, job), ())
            result, outcomes, errors, values = self._outcome(ResumingSolver(starts), settings, job)
        if caught:
            return Report({})
        with _checks.diverted():
            renewed = [
                _renewed(setups[i] if setups else None, *pair, job.tol)
                for i, pair in enumerate(outcomes.items())
            ]
            snapshots = [
                self._snapshot(renewed, part, excitation, outcome.level, job)
                for part, (excitation, outcome) in enumerate(outcomes.items())
            ]
            miss = 0.0
            for setup, found, outcome in zip(setups, predicted, outcomes.values(), strict=False):
                measures = measures_of(partial_of(setup, omega, found), job.tol)[0]
                change = max(changes(measures, outcome.level.measures()[: len(measures)]))
                miss = max(miss, change - outcome.errors.observables)
        new = None if renewed == setups else Parcel(renewed)
        check = Check(new, snapshots, errors, *_of_a_sum(result, errors), miss)
        try:
            return Report(job.observed(result) | values, found=check)
        except UnusableError:
            raise
        except Exception as error:  # of a user's function, which says nothing against the solve
            return Report({}, describe(error), found=check)

    @one_thread
    def sampled(
        self, omega: float, settings: Settings, setups: Setups, part: int, orders: range, job: Job
    ) -> Report:
        """It finds the `Snapshot` of some orders of one excitation."""
        setup = setups.content[part]
        excitation = setup.excitation_at(omega)
        method, collect = method_of(excitation, settings), collector_of(excitation, job.tol)
        level = solve_level(method, collect, setup.resolutions[-1], Orders(orders))
        return Report({}, found=self._snapshot(setups.content, part, excitation, level, job))

    def interpolated(
        self, omega: float, setups: Setups, found: Sequence[Interpolated], is_quiet: bool, job: Job
    ) -> Report:
        """The values at a point. It is solved after all if a cancellation leaves too few digits.

        If solves of this band are quiet, a warning about an observable's accuracy shows that too.
        """
        with _checks.diverted() as caught:
            values = self._predicted(omega, setups.content, found, job)
        if not values or (is_quiet and any(kind is _checks.AccuracyWarning for kind, _ in caught)):
            return self.solved(omega, job)
        for kind, message in caught:
            _checks.warn(message, kind)
        return Report(values, is_fitted=True)

    def tabulated(self, model: Model, survey: Survey, errors: Array, job: Job) -> dict[str, Array]:
        """The values at all points of a survey, if the model's powers give them."""
        values = {**model.defaults(survey), "error": errors}
        return {str(name): values[str(name)] for name in (*(job.observe or job.names), "error")}

    def _excitations(
        self, omega: float, tol: float, band: Sequence[float], job: Job
    ) -> Sequence[Excitation]:
        excitations: Sequence[Excitation]
        if job.problem.source is None:
            excitations = [MultipoleExcitation(media_at(job.problem._geometry, omega), tol, None)]
        else:
            excitations = job.system(omega)._excitations(None)
        for excitation in excitations:
            geometry, operator = excitation.media.geometry, excitation.operator
            excitation.band = [media_of(geometry, other, operator) for other in band]
        return excitations

    def _outcome(self, solver: ResumingSolver, settings: Settings, job: Job) -> Outcome:
        return solver.outcome(settings, job)

    def _snapshot(
        self, setups: Sequence[Setup], part: int, excitation: Any, level: Level[Any], job: Job
    ) -> Snapshot:
        return snapshot_of(setups[part], excitation, level, job.tol)

    def _predicted(
        self, omega: float, setups: Sequence[Setup], found: Sequence[Interpolated], job: Job
    ) -> dict[str, Array]:
        """It is empty if they would miss the tolerance."""
        result = interpolated_result(omega, setups, found, job)
        return job.observed(result) if result.error <= job.tol else {}


def _of_a_sum(result: Solution | TMatrix, errors: Sequence[Errors]) -> tuple[float, float]:
    """`Check.cancellation` and `Check.from_field`."""
    if isinstance(result, TMatrix):
        return 1.0, 0.0
    if not (together := joint_balance(result.source, result._partials, result._tol)):
        return 1.0, 0.0
    observables, field = np.max([part[:2] for part in errors], axis=0).tolist()
    return together.error / observables, together.from_fields / field


def _single(blocks: Blocks, job: Job) -> TMatrix:
    return TMatrix((blocks,), True, job.problem._layers)


def _renewed(setup: Setup | None, excitation: Any, outcome: Converged[Any], tol: float) -> Setup:
    """The same one, if the solve has needed no finer resolution and no other orders."""
    if setup is None:
        return first_setup(excitation, outcome.level, outcome.resolutions, tol)
    needed, had = outcome.level.orders.solved, setup.orders
    orders = range(min(needed.start, had.start), max(needed.stop, had.stop))
    if outcome.resolutions is setup.resolutions and orders == had:
        return setup
    mesh = outcome.level.discretisation.mesh()
    rules = [rule._replace(highest=max(rule.highest, orders[-1])) for rule in setup.rules]
    return attrs.evolve(
        setup, resolutions=outcome.resolutions, orders=orders, rules=rules, mesh=mesh
    )


def interpolated_result(
    omega: float, setups: Sequence[Setup], found: Sequence[Interpolated], job: Job
) -> Solution | TMatrix:
    if (source := job.problem.source) is None:
        return _single(t_matrix_blocks(setups[0], omega, found[0]), job)
    partials = tuple(partial_of(s, omega, f) for s, f in zip(setups, found, strict=True))
    error, field_error = map(max, zip(*(part.errors[:2] for part in partials), strict=True))
    if together := joint_balance(source, partials, job.tol):
        error = max(error, together.error) + together.from_fields
    return Solution(partials, source, job.tol, error, field_error)
