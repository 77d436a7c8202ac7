"""The fit of one band: where to take snapshots, where to check them, and what to trust.

Its steps are generators. Each yields the work that it needs next and is sent the reports, so that
any runner can do that work, and the sweep can show its progress and be interrupted.
"""

import functools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.ndimage

from .. import _checks
from .._core.measures import Errors
from .._numerics.batches import slices
from .._solver.choice import media_of, method_for
from .._types import Array
from . import observing, work
from .model import Model, Points, Survey
from .points import Job, Report, Work
from .snapshots import FAR, by_layer

LEAST = 40
"""The fewest points that are worth a fit, which costs as much as 10 to 25 solves."""

_MOST = 64  # snapshots in a band. Its weights cost the cube of that, so a longer one is halved.
_MEMORY = 0.5  # the share of the budget that the snapshots of a band may take
# The resolution may have these shares of tol and field_tol, and the interpolation has the rest.
_RESOLVED = np.array([0.5, 0.7])
_AT_FIRST = 0.7  # the first solve aims this much lower, so that its resolution may do for the band
_PLANNED = 3  # frequencies that the first resolution is made for
# With this error, a model shows which point is hardest. That is checked at once, since a finer
# resolution makes all snapshots so far useless.
_ROUGH = 0.03
# The error of a check stands for points up to the first of these times as hard. It is extrapolated
# in proportion up to the second.
_COVERED, _FORESEEN = 1.5, 30
_WATCHED = 64  # points that guide the snapshots, until the model is good at these
_SETTLED = 0.6  # the share of the allowed error that the high orders may keep between them
_STRAYS = 2  # this many points are solved for less than the snapshots that would settle them
# So is up to this share of them, if this many rounds have settled none but their own points.
# Rounding error is then the cause, as in a deep trough.
_NOISY, _PATIENCE = 0.3, 4
_SHARPEST = 1e5  # the quality factor up to which even a faintly excited line is found
_NOISE = 1e-11  # but not below this share of the field, which rounding error may reach
_GAPS = 4  # a line lies within this part of the band from a snapshot that the model must predict
_PLASMONIC = (
    2  # backward waves and critical corners begin where −ε is within this factor of another
)
_NEARBY = 4  # the mean gaps between snapshots over which the error of a point is gathered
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
        self._job, self._all = row.job, np.arange(len(indices))
        self._settings = row.job.settings_at(float(points.omegas[-1]))
        self._tolerances = np.array([self._settings.tol, self._settings.field_tol])
        self._reserved = _RESOLVED * self._tolerances  # for the error of the resolution
        self.spent = 0
        """Checks and snapshots."""
        self._setups: work.Setups | None = None
        self._models: list[Model] = []
        self._checks: dict[int, list[Errors]] = {}  # at the present resolution
        self._watched = _spread(self._all, _WATCHED)
        self._magnification = 1.0  # of the interpolation's error, on its way to the observables
        self._is_quiet = True  # whether the observables of all checks have met the tolerance
        self._is_confirmed = False  # whether that has been measured

    def steps(self) -> Steps[Array | None]:
        """It returns which points need a band of their own, if that is why it has stopped."""
        try:
            yield from self._check(self._all[-1])
            if (is_unsuited := self._unsuited()).any():
                return is_unsuited
            yield from self._check(0)
            yield from self._evaluate(*(yield from self._checked()))
        except _Abandoned:
            pass
        return None

    @_checks.diverted()
    def _unsuited(self) -> Array:
        """The points at which the resolution has a fault that no estimate would show."""

        def suits(point: int, model: Model) -> bool:
            media, resolution = model.setup.excitation.media, model.setup.resolutions[-1]
            try:
                moved = media_of(media.geometry, float(self._points.omegas[point]), media.operator)
            except ValueError:
                return False
            return method_for(media.geometry).suits(moved, resolution, self._settings)

        real = self._points.permittivities.real
        is_plasmonic = ((real < 0) & (-real < _PLASMONIC * real.max(axis=1)[:, None])).any(axis=1)
        models = [model for model in self._models if model.setup.is_meshed]
        if all(suits(point, model) for point in self._all[is_plasmonic] for model in models):
            return np.zeros(len(self._all), bool)
        return np.array([not all(suits(point, model) for model in models) for point in self._all])

    def _errand(self, point: int, function: Callable[..., Report], *arguments: object) -> Errand:
        task = functools.partial(function, float(self._points.omegas[point]), *arguments)
        return Errand(int(self._indices[point]), task, function is work.interpolated)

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
        shares = np.where(self._tolerances < 1, _RESOLVED * (1 if self._setups else _AT_FIRST), 1)
        tol, field_tol = (shares * self._tolerances).tolist()
        settings = self._settings._replace(tol=tol, field_tol=field_tol)
        start = self._setups or _spread(self._points.omegas, _PLANNED)[:-1]
        (report,) = yield [self._errand(point, work.checked, settings, start, predicted)]
        if not (check := report.found):
            raise _Abandoned
        if check.setups:  # the resolution is new, so all snapshots are taken anew
            self._setups, self._checks, lag = check.setups, {}, self._row.width + 1
            self._models = [Model(setup, self._points, lag) for setup in check.setups.content]
        elif foreseen:
            self._magnification *= max(check.miss / foreseen, 1)
            self._is_confirmed = True
        if self._job.problem.source is None and not self._models[0].setup.has_powers:
            self.spent = len(self._row.omegas)  # no band of this problem can be fitted
            raise _Abandoned
        self._magnification = max(self._magnification, check.cancellation)
        self._is_quiet &= all(kind is not _checks.AccuracyWarning for kind, _ in report.warnings)
        self._checks[point] = check.errors
        self._watched = np.union1d(self._watched, at)
        for model, snapshot in zip(self._models, check.snapshots, strict=True):
            model.add(point, snapshot)

    def _sample(self, part: int, points: Sequence[int], orders: range) -> Steps[None]:
        """Add snapshots to one of the models."""
        self.spent += len(points)
        reports = yield [
            self._errand(p, work.sampled, self._settings, self._setups, part, orders)
            for p in points
        ]
        for point, report in zip(points, reports, strict=True):
            if not report.found:
                raise _Abandoned
            self._models[part].add(point, report.found)
        self._watched = np.union1d(self._watched, points).astype(int)

    def _checked(self) -> Steps[tuple[list[Survey], list[Array]]]:
        """Bring the models within the tolerances, and check where they are hardest.

        It returns their surveys, and the errors of their resolutions.
        """
        slack = max(_ROUGH / self._settings.tol, 1)
        while True:
            for part in range(len(self._models)):
                yield from self._refine(part, slack)
            at = self._all if slack == 1 else self._watched
            surveys = [model.survey(at) for model in self._models]
            if (is_good := self._worst(surveys) <= slack).mean() * len(self._all) < LEAST / 2:
                raise _Abandoned
            found = [self._bound(part, s, is_good) for part, s in enumerate(surveys)]
            bounds, hardest = max(found, key=lambda pair: (pair[0] / self._tolerances).max())
            is_resolved = (bounds <= _RESOLVED * self._tolerances).all()
            if is_resolved and (self._is_confirmed or self._is_direct):
                needed = np.max([bounds for bounds, _ in found], axis=0)
                if slack == 1 and (needed <= self._reserved).all():
                    return surveys, [bounds for bounds, _ in found]
                self._reserved = np.minimum(_COVERED * needed, _RESOLVED * self._tolerances)
                slack = 1
                continue
            foreseen = np.max([np.linalg.norm(self._errors(s), axis=0) for s in surveys], axis=0)
            if is_resolved and not foreseen[hardest].any():  # a snapshot confirms nothing
                hardest = np.flatnonzero(is_good)
            best = hardest[foreseen[hardest].argmax()]
            yield from self._check(int(at[best]), foreseen[best] * (not self._is_direct))

    def _bound(self, part: int, survey: Survey, is_good: Array) -> tuple[Array, Array]:
        """The resolution's errors at the good points of a survey, and the hardest of those.

        They are the checks' errors, in proportion to how much harder those points are.
        """
        model, at = self._models[part], survey.at
        is_chosen = np.isin(at, [*self._watched[::2], *model.tails])
        for sizes in survey.sizes.values():
            is_chosen[np.flatnonzero(is_good)[sizes[is_good].argsort()[[0, -1]]]] = True
        chosen = np.flatnonzero(is_chosen)
        tails = np.array([model.tails.get(point, 0.0) for point in at[chosen].tolist()])
        is_checked, is_good = np.isin(at[chosen], list(self._checks)), is_good[chosen]
        errors = np.array([self._checks[p][part][:2] for p in at[chosen[is_checked]].tolist()])
        found = []
        for hardness in model.sensitivity(survey, chosen) + 1, tails + 1e-300:
            highest, known = hardness[is_good].max(), hardness[is_checked]
            ratio = highest / known.max()
            factor = 1 if ratio <= _COVERED else ratio if ratio <= _FORESEEN else np.inf
            bounds = np.maximum(errors.max(axis=0), factor * (errors[known.argmax()] + 1e-300))
            bounds[1] = min(bounds[1], _RESOLVED[1]) if self._settings.field_tol == 1 else bounds[1]
            found.append((bounds, chosen[is_good & (hardness > highest / _COVERED)]))
        worst = max(found, key=lambda pair: (pair[0] / self._tolerances).max())
        return np.maximum(found[0][0], found[1][0]), worst[1]

    def _refine(self, part: int, slack: float) -> Steps[None]:
        """Add snapshots until a model is good enough, or more are not worth their cost."""
        model, top = self._models[part], len(self._all) - 1
        first = [p for p in (top, 0, top // 2) if p not in model.tails or (p and model.lacks(p))]
        yield from self._sample(part, first, model.setup.orders)
        room, counts = _MEMORY * 1e9 * self._settings.budget.gigabytes, list[int]()
        while len(model.tails) < _MOST and self.spent < self._allowance:
            if sum(each.nbytes for each in self._models) > room:
                return
            survey = model.survey(self._watched)
            counts.append(int((is_bad := self._excess(model, survey) > slack).sum()))
            is_few = counts[-1] * len(self._all) <= _STRAYS * len(is_bad)
            if not (is_few or self._has_stalled(counts)):
                yield from self._sample(part, *self._next(model, survey, is_bad, slack))
                continue
            if slack > 1:
                return
            bad = np.flatnonzero(self._excess(model, model.survey(self._all)) > 1)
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
        by_order = self._by_order(model, survey)[:, is_bad]
        # Orders that are left as they are must leave most of the tolerance to the others.
        from_here_on = np.sqrt(np.cumsum(by_order[::-1] ** 2, axis=0)[::-1]).max(axis=1)
        orders = model.setup.orders[: np.count_nonzero(from_here_on > _SETTLED * slack)]
        scores = survey.residuals[by_order[: len(orders)].max(axis=1).argmax()] * is_bad
        for _ in range(min(self._row.width, max(np.count_nonzero(scores), 1))):
            points.append(int(survey.at[best := scores.argmax()]))
            scores = scores * np.abs(omegas - omegas[best]) / np.ptp(omegas)
        return points, orders

    @property
    def _has_all_values(self) -> bool:
        """Whether the one model gives all that is observed, without a result for each point."""
        known = (*self._job.names, "absorption_by_layer")
        is_named = all(request in known for request in self._job.observe)
        return is_named and len(self._models) == 1 and self._models[0].setup.has_powers

    @property
    def _is_direct(self) -> bool:
        """Whether the observables are taken from other blocks than the series."""
        return self._has_all_values or self._job.problem.source is None

    def _errors(self, survey: Survey) -> Array:
        """[order, point]: that of the observables."""
        errors = np.maximum(survey.in_outputs, 0 if self._is_direct else survey.in_series)
        return self._magnification * errors

    def _field_errors(self, survey: Survey) -> Array:
        return 2 * self._magnification * survey.in_field

    def _by_order(self, model: Model, survey: Survey) -> Array:
        """[order, point]: its errors over those that are allowed."""
        tol, field_tol = self._tolerances - self._reserved
        excess = np.maximum(self._errors(survey) / tol, self._field_errors(survey) / field_tol)
        # At its peak, a line is Q times its relative distance stronger than at a snapshot, and it
        # adds its square to a power. So it cannot matter if it has less than this share there.
        distance = np.ptp(self._points.omegas) / self._points.omegas.mean() / _GAPS
        faintest = self._settings.amplitude / min(model.quality, _SHARPEST) / distance
        return np.maximum(excess, survey.in_field / max(faintest, _NOISE))

    def _excess(self, model: Model, survey: Survey) -> Array:
        return np.linalg.norm(self._by_order(model, survey), axis=0)

    def _worst(self, surveys: Sequence[Survey]) -> Array:
        return np.max(list(map(self._excess, self._models, surveys)), axis=0)

    def _evaluate(self, surveys: Sequence[Survey], bounds: Sequence[Array]) -> Steps[None]:
        """Give the good points their values."""
        is_good, errors = self._worst(surveys) <= 1, []
        good = np.flatnonzero(is_good & self._row.is_open[self._indices])
        for model, survey, bound in zip(self._models, surveys, bounds, strict=True):
            own = np.linalg.norm([self._errors(survey), self._field_errors(survey)], axis=1)
            # Two models agree by chance at some points, so each takes the worst error near it.
            width = 1 + _NEARBY * len(self._all) // len(model.tails)
            errors.append(scipy.ndimage.maximum_filter1d(own * is_good, width) + bound[:, None])
        if self._has_all_values:
            values = {**self._defaults(surveys[0]), "error": errors[0][0]}
            names = map(str, (*(self._job.observe or self._job.names), "error"))
            self._row.enter(self._indices[good], {name: values[name][good] for name in names})
            return
        is_compared = all(part.is_compared for check in self._checks.values() for part in check)
        for batch in slices(len(good), max(_AT_ONCE, 8 * self._row.width)):
            at = good[batch]
            each = [
                model.interpolated(
                    survey, at, [Errors(*e, is_compared) for e in own[:, at].T.tolist()]
                )
                for model, survey, own in zip(self._models, surveys, errors, strict=True)
            ]
            yield [
                self._errand(point, work.interpolated, self._setups, found, self._is_quiet)
                for point, *found in zip(at, *each, strict=True)
            ]

    def _defaults(self, survey: Survey) -> dict[str, Array]:
        (model,), radiated = self._models, survey.sizes[FAR] ** 2
        layers = by_layer(model.setup, model.absorbed(survey, self._all), radiated.shape)
        values = radiated, layers.sum(axis=1), -survey.reaction.real / 2
        return {**observing.from_powers(*values), "absorption_by_layer": layers}
