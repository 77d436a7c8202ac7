"""The fit of one band: where to take snapshots, where to check them, and what to trust.

Its steps are generators. Each yields the work that it needs next and is sent the reports, so that
any runner can do that work, and the sweep can show its progress and be interrupted.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _checks
from .._core.measures import Errors
from .._numerics.batches import slices
from .._solver.choice import method_for
from .._types import Array
from . import work
from .accounting import Accounts, Bound, uncovered
from .model import Model, Points, Survey
from .points import Job, Report, Work

LEAST = 40
"""The fewest points that are worth a fit, which costs as much as 10 to 25 solves."""

_MOST = 64  # snapshots in a band. Its weights cost the cube of that, so a longer one is halved.
_MEMORY = 0.5  # the share of the budget that the snapshots of a band may take
_PLANNED = 3  # frequencies that the first resolution is made for
# With this error, a model shows which point is hardest. That is checked at once, since a finer
# resolution makes all snapshots so far useless.
_ROUGH = 0.03
_WATCHED = 64  # points that guide the snapshots, until the model is good at these
_SETTLED = 0.6  # the share of the allowed error that the high orders may keep between them
_STRAYS = 2  # this many points are solved for less than the snapshots that would settle them
# So is up to this share of them, if this many rounds have settled none but their own points.
# Rounding error is then the cause, as in a deep trough.
_NOISY, _PATIENCE = 0.3, 4
# A metal can guide backward waves, or make a corner critical, once its −ε is below about this many
# times the ε of a dielectric.
_PLASMONIC = 2
_AT_ONCE = 64  # points whose weights are found together

T = TypeVar("T")


class Errand(NamedTuple):
    point: int
    work: Work
    is_final: bool = False
    """Whether it stands for the point. Otherwise the point is still open if it gives no values."""


Steps: TypeAlias = Generator[list[Errand], list[Report], T]


class Row(NamedTuple):
    """One problem's part of a sweep."""

    job: Job
    worker: work.Worker
    omegas: Array
    is_open: Array
    """Which points have no result so far."""
    enter: Callable[[Array, dict[str, Array]], None]
    """Takes the fitted values of some points."""
    width: int
    """The workers that it has to itself."""


class _Abandoned(Exception):
    """A solve has warned or failed, or the fit has cost too much. Shorter bands may still do."""


def _spread(points: Array, most: int) -> Array:
    """Up to so many of them, evenly."""
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


class Fit:
    """Frequencies that share one resolution, with a `Model` for each excitation of the source."""

    def __init__(self, row: Row, indices: Array, points: Points, allowance: float) -> None:
        """`indices` are those of the points in the row. `allowance` is the most for `spent`."""
        self._row, self._indices, self._points, self._allowance = row, indices, points, allowance
        self._job, self._worker, self._all = row.job, row.worker, np.arange(len(indices))
        self._settings = row.job.settings_at(float(points.omegas[-1]))
        self._accounts = Accounts(self._settings, points.omegas)
        self.spent = 0
        """Checks and snapshots."""
        self._setups: work.Setups | None = None
        self._models: list[Model] = []
        self._checks: dict[int, list[Errors]] = {}  # at the present resolution
        self._watched = _spread(self._all, _WATCHED)
        self._is_aside = np.zeros(len(indices), bool)  # too hard for the resolution
        self._is_confirmed = False  # whether a check has measured the error of a prediction
        self._is_quiet = True  # whether the observables of all checks have met the tolerance

    def steps(self) -> Steps[Array | None]:
        """It returns which points need a band of their own, if that is why it has stopped."""
        with contextlib.suppress(_Abandoned):
            yield from self._check(self._all[-1])
            if self._job.problem.source is None and not self._models[0].setup.has_powers:
                self.spent = len(self._row.omegas)  # no band of this problem can be fitted
                return None
            if (is_unsuited := self._unsuited()).any():
                return is_unsuited
            has_result = self._job.problem.source is not None and not self._has_all_values
            self._accounts.reads_series = has_result
            yield from self._check(0)
            yield from self._evaluate(*(yield from self._converge()))
        return None

    @property
    def _has_all_values(self) -> bool:
        """Whether the one model gives all that is observed, without a result for each point."""
        model, *others = self._models
        return self._job.has_plain_names and model.setup.has_powers and not others

    @_checks.diverted()
    def _unsuited(self) -> Array:
        """The points at which the resolution has a fault that no estimate would show."""
        is_meshed = method_for(self._job.problem._geometry).compares_levels
        setups = [model.setup for model in self._models if is_meshed]

        def suit(omega: float) -> bool:
            return all(setup.suits(omega, self._settings) for setup in setups)

        omegas, real = self._points.omegas, self._points.permittivities.real
        is_plasmonic = ((real < 0) & (-real < _PLASMONIC * real.max(axis=1)[:, None])).any(axis=1)
        if all(map(suit, omegas[is_plasmonic].tolist())):
            return np.zeros(len(omegas), bool)
        return ~np.array(list(map(suit, omegas.tolist())))

    def _errand(self, point: int, function: Callable[..., Report], *arguments: object) -> Errand:
        task = functools.partial(function, float(self._points.omegas[point]), *arguments)
        return Errand(int(self._indices[point]), task, function == self._worker.interpolated)

    def _check(self, point: int, foreseen: float = 0.0) -> Steps[None]:
        """Solve a point with an error estimate, and refine the resolution if it falls short.

        If the models' error there is `foreseen`, that is compared with their true one.
        """
        if self.spent >= self._allowance:
            raise _Abandoned
        self.spent += 1
        at, errors = np.array([point]), [Errors(self._job.tol, self._job.tol)]
        predicted = [
            next(model.interpolated(model.survey(at), np.zeros(1, int), errors))
            for model in (self._models if foreseen else ())
        ]
        start = self._setups or _spread(self._points.omegas, _PLANNED)[:-1]
        settings = self._accounts.for_check(is_first=not self._setups)
        (report,) = yield [self._errand(point, self._worker.checked, settings, start, predicted)]
        check, accounts = report.found, self._accounts
        if (not check or check.setups) and self._set_aside(point):
            return
        if not check:
            raise _Abandoned
        if check.setups:  # the resolution is new, so all snapshots are taken anew
            self._setups, self._checks, lag = check.setups, {}, self._row.width + 1
            self._models = [Model(setup, self._points, lag) for setup in check.setups.content]
        elif foreseen:
            accounts.magnification *= max(check.miss / foreseen, 1)
            self._is_confirmed = True
        accounts.magnification = max(accounts.magnification, check.cancellation)
        self._is_quiet &= all(kind is not _checks.AccuracyWarning for kind, _ in report.warnings)
        self._checks[point], self._watched = check.errors, np.union1d(self._watched, at)
        for model, snapshot in zip(self._models, check.snapshots, strict=True):
            model.add(point, snapshot)
        if accounts.allow_for(check.from_field):
            yield from self._check_again()

    def _check_again(self) -> Steps[None]:
        """Repeat the checks that miss a tolerance which has just been tightened."""
        for point in list(self._checks):
            errors = self._checks.get(point, ())  # none, if a repeat has changed the resolution
            if any(self._accounts.overdraft(np.array(part[:2])) > 1 for part in errors):
                yield from self._check(point)

    def _set_aside(self, point: int) -> bool:
        """After a check has failed, leave the hard points open, if they are fewer than the
        snapshots that a finer resolution would cost.
        """
        taken = sum(len(model.tails) - len(self._checks) for model in self._models)
        if taken <= 0:
            return False
        is_hard = self._all == point
        for model in self._models:
            is_hard |= uncovered(model, model.survey(self._all), list(self._checks))
        if is_few := (is_hard & ~self._is_aside).sum() <= taken:
            self._is_aside |= is_hard
        return bool(is_few)

    def _sample(self, part: int, points: Sequence[int], orders: range) -> Steps[None]:
        """Add snapshots to one of the models."""
        self.spent += len(points)
        arguments = self._settings, self._setups, part, orders
        reports = yield [self._errand(point, self._worker.sampled, *arguments) for point in points]
        for point, report in zip(points, reports, strict=True):
            if not report.found:
                raise _Abandoned
            self._models[part].add(point, report.found)
        self._watched = np.union1d(self._watched, points).astype(int)

    def _converge(self) -> Steps[tuple[list[Survey], list[Bound], Array]]:
        """Bring the models within the tolerances, and check where they are hardest.

        It returns their surveys, the errors of their resolutions, and the good points.
        """
        accounts, slack = self._accounts, max(_ROUGH / self._settings.tol, 1)
        while True:
            for part in range(len(self._models)):
                yield from self._refine(part, slack)
            at = self._all if slack == 1 else self._watched
            surveys = [model.survey(at) for model in self._models]
            excess = np.max(list(map(accounts.excess, self._models, surveys)), axis=0)
            is_good = (excess <= slack) & ~self._is_aside[at]
            if is_good.mean() * len(self._all) < LEAST / 2:
                raise _Abandoned
            bounds = [
                accounts.bound(model, survey, is_good, {p: e[i] for p, e in self._checks.items()})
                for i, (model, survey) in enumerate(zip(self._models, surveys, strict=True))
            ]
            errors, hardest = max(bounds, key=lambda bound: accounts.overdraft(bound.errors))
            is_resolved = accounts.overdraft(errors) <= 1
            if is_resolved and (self._is_confirmed or not accounts.reads_series):
                if accounts.reserve(np.max([b.errors for b in bounds], axis=0)) and slack == 1:
                    return surveys, bounds, is_good
                slack = 1
                continue
            foreseen = np.max([np.linalg.norm(accounts.errors(s)[0], axis=0) for s in surveys], 0)
            if is_resolved and not foreseen[hardest].any():  # a snapshot confirms no prediction
                hardest = np.flatnonzero(is_good)
            best = hardest[foreseen[hardest].argmax()]
            yield from self._check(int(at[best]), foreseen[best] * accounts.reads_series)

    def _bad(self, model: Model, survey: Survey, slack: float) -> Array:
        return (self._accounts.excess(model, survey) > slack) & ~self._is_aside[survey.at]

    def _refine(self, part: int, slack: float) -> Steps[None]:
        """Add snapshots until a model is within a multiple of the tolerances, or is too costly."""
        model, top = self._models[part], len(self._all) - 1
        first = [p for p in (top, 0, top // 2) if p not in model.tails or (p and model.lacks(p))]
        yield from self._sample(part, first, model.setup.orders)
        room, counts = _MEMORY * 1e9 * self._settings.budget.gigabytes, list[int]()
        while len(model.tails) < _MOST and self.spent < self._allowance:
            if sum(each.nbytes for each in self._models) > room:
                return
            survey = model.survey(self._watched)
            counts.append(int((is_bad := self._bad(model, survey, slack)).sum()))
            is_few = counts[-1] * len(self._all) <= _STRAYS * len(is_bad)
            if not (is_few or self._has_stalled(counts)):
                yield from self._sample(part, *self._next(model, survey, is_bad, slack))
                continue
            if slack > 1:
                return
            bad = np.flatnonzero(self._bad(model, model.survey(self._all), 1))
            if len(bad) <= _STRAYS or not is_few or np.isin(bad, self._watched).all():
                return
            unwatched = _spread(np.setdiff1d(bad, self._watched), _WATCHED // 2)
            self._watched, counts = np.union1d(self._watched, unwatched), []

    def _has_stalled(self, counts: Sequence[int]) -> bool:
        """From the number of bad points in each round."""
        if len(counts) <= _PATIENCE or counts[-1 - _PATIENCE] > _NOISY * len(self._watched):
            return False
        return counts[-1] >= counts[-1 - _PATIENCE] - _PATIENCE * self._row.width

    def _next(
        self, model: Model, survey: Survey, is_bad: Array, slack: float
    ) -> tuple[list[int], range]:
        """Where the residual of the worst order is greatest, up to the last order that is bad."""
        omegas, points = self._points.omegas[survey.at], []
        by_order = self._accounts.by_order(model, survey)[:, is_bad]
        # Orders that are left as they are must leave most of the tolerance to the others.
        from_here_on = np.sqrt(np.cumsum(by_order[::-1] ** 2, axis=0)[::-1]).max(axis=1)
        orders = model.setup.orders[: np.count_nonzero(from_here_on > _SETTLED * slack)]
        scores = survey.residuals[by_order[: len(orders)].max(axis=1).argmax()] * is_bad
        for _ in range(min(self._row.width, max(int(np.count_nonzero(scores)), 1))):
            points.append(int(survey.at[best := scores.argmax()]))
            scores = scores * np.abs(omegas - omegas[best]) / np.ptp(omegas)
        return points, orders

    def _evaluate(self, surveys: list[Survey], bounds: list[Bound], is_good: Array) -> Steps[None]:
        """Give the good points their values."""
        good, parts = np.flatnonzero(is_good & self._row.is_open[self._indices]), []
        for model, survey, bound in zip(self._models, surveys, bounds, strict=True):
            parts.append((model, survey, self._accounts.stated(model, survey, is_good, bound)))
        if self._has_all_values:
            ((model, survey, errors),) = parts
            values = self._worker.tabulated(model, survey, errors[0], self._job)
            self._row.enter(self._indices[good], {name: v[good] for name, v in values.items()})
            return
        is_compared = all(part.is_compared for check in self._checks.values() for part in check)
        for batch in slices(len(good), max(_AT_ONCE, 8 * self._row.width)):
            at, each = good[batch], []
            for model, survey, errors in parts:
                stated = [Errors(a, b, is_compared) for a, b in errors[:, at].T.tolist()]
                each.append(model.interpolated(survey, at, stated))
            yield [
                self._errand(point, self._worker.interpolated, self._setups, found, self._is_quiet)
                for point, *found in zip(at, *each, strict=True)
            ]
