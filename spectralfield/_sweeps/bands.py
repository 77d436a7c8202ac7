"""A spectrum from few solves: where to take snapshots, where to check them, and what to trust.

The functions here are generators. Each yields the work that it needs next and is sent the reports,
so that any runner can do that work, and the sweep can show its progress and be interrupted.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _checks
from .._core.measures import Errors
from .._numerics.batches import slices
from .._types import Array
from ..materials._base import Material, is_homogeneous
from . import observing, work
from .model import Model, Points, Survey
from .points import Job, Report, Work
from .snapshots import FAR, by_layer

LEAST = 40
"""The fewest points that are worth a fit, which costs as much as 10 to 25 solves."""

_WIDEST = 3.0  # the ratio of a band's frequencies, beyond which one resolution is wasteful
_MOST = 64  # snapshots in a band. Its weights cost the cube of that, so a longer one is halved.
_ALLOWANCE = 0.75  # snapshots and checks for each point of a spectrum, after which all are solved
_MEMORY = 0.5  # the share of the budget that the snapshots of a band may take
# Half of a tolerance goes to the resolution, and half to the interpolation. The ends of a band are
# solved to less, so that their resolution is likely to do between them.
_SHARE, _AT_ENDS = 1 / 2, 1 / 6
_HARDER = 2  # a point this much harder than all that have been checked is checked too
_WATCHED = 96  # points that guide the snapshots, until the model is good at these
_STRAYS = 2  # this many points are solved for less than the snapshots that would settle them
# So is up to this share of them, if this many rounds have settled none but their own points.
# Rounding error is then the cause, as in a deep trough.
_NOISY, _PATIENCE = 0.3, 4
_SHARPEST = 1e5  # the quality factor up to which even a faintly excited line is found
_PER_LOSS = 100  # times |ε| / Im ε: the most Q of a lossy body, as of a cavity between its walls
_GAPS = 4  # a line lies within this share of the band from a snapshot that must be predicted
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


def fitted(row: Row) -> Steps[None]:
    """It leaves open what it cannot vouch for."""
    if (every := _points_of(row)) is None:
        return
    pending, allowance = _bands_of(every), _ALLOWANCE * len(row.omegas)
    while pending and allowance > 0:
        indices = pending.pop()
        if len(indices := indices[row.is_open[indices]]) < LEAST:
            continue
        if row.omegas[indices[-1]] > _WIDEST * row.omegas[indices[0]]:
            is_low = row.omegas[indices] ** 2 < row.omegas[indices[[0, -1]]].prod()
            pending += [indices[is_low], indices[~is_low]]
            continue
        band = _Band(row, indices, every.take(indices), min(allowance, _ALLOWANCE * len(indices)))
        with contextlib.suppress(_Failed):
            yield from band.fit()
        allowance -= band.spent
        left = indices[row.is_open[indices]]
        pending += np.array_split(left, 2) if len(left) > len(indices) / 2 else [left]


def _points_of(row: Row) -> Points | None:
    """None if a material fails or warns somewhere, which is then reported point by point."""
    materials = {id(m): m for m in row.job.problem._geometry.materials if is_homogeneous(m)}
    with contextlib.suppress(Exception), _checks.diverted() as caught:
        found = [Material.epsilon_at(material, omega=row.omegas) for material in materials.values()]
        return None if caught else Points(row.omegas, np.transpose(found))
    return None


def _bands_of(points: Points) -> list[Array]:
    """A solve has another form where a material becomes lossless, or equal to another one."""
    epsilons = points.permittivities
    earliest = (epsilons[:, :, None] == epsilons[:, None]).argmax(axis=2)
    kinds = np.unique(np.c_[earliest, np.sign(epsilons.imag)], axis=0, return_inverse=True)[
        1
    ].ravel()
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]


def _spread(points: Array, most: int) -> Array:
    """Up to so many of them, evenly."""
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


class _Failed(Exception):
    """A solve has warned or failed, or the snapshots are too large. Shorter bands may still do."""


class _Band:
    """Frequencies that share one resolution, and a `Model` for each excitation."""

    def __init__(self, row: Row, indices: Array, points: Points, allowance: float) -> None:
        self._row, self._job, self._indices, self._points = row, row.job, indices, points
        self._all, self._allowance, self._settings = (
            np.arange(len(indices)),
            allowance,
            row.job.settings,
        )
        self.spent = 0
        """Checks and snapshots."""
        self._setups: work.Setups | None = None
        self._models: list[Model] = []
        self._checks: dict[int, work.Check] = {}
        self._magnification = 1.0  # of the interpolation's error, on its way to the observables

    def fit(self) -> Steps[None]:
        for end in self._all[-1], 0:
            yield from self._check(end, _AT_ENDS, is_predicted=False)
        is_confirmed = self._has_all_values or self._job.problem.source is None
        while True:
            surveys = yield from self._refined()
            is_good = np.max([self._excess(*pair) for pair in self._paired(surveys)], axis=0) <= 1
            if is_good.sum() < LEAST / 2:
                return
            point = self._unchecked(np.flatnonzero(is_good), surveys, is_confirmed)
            if point is None:
                yield from self._evaluate(np.flatnonzero(is_good), surveys)
                return
            if self.spent >= self._allowance:
                return
            is_confirmed |= yield from self._check(point, _SHARE, is_predicted=not is_confirmed)

    def _paired(self, surveys: Sequence[Survey]) -> list[tuple[Model, Survey]]:
        return list(zip(self._models, surveys, strict=True))

    def _errand(self, point: int, function: Callable[..., Report], *arguments: object) -> Errand:
        task = functools.partial(function, float(self._points.omegas[point]), *arguments)
        return Errand(int(self._indices[point]), task, function is work.interpolated)

    def _check(self, point: int, share: float, is_predicted: bool) -> Steps[bool]:
        """Solve a point with an error estimate. Returns whether it has confirmed a prediction."""
        at, errors = np.array([point]), [Errors(self._job.tol, self._job.tol)]
        is_predicted = is_predicted and any(point not in model.tails for model in self._models)
        predicted = [next(m.interpolated(at, errors)) for m in self._models if is_predicted]
        self.spent += 1
        (report,) = yield [self._errand(point, work.checked, share, self._setups, predicted)]
        if not (check := report.found):
            raise _Failed
        self._checks[point] = check._replace(snapshots=[])
        self._magnification = max(self._magnification, check.cancellation)
        if check.setups:  # the resolution is new, so all snapshots are taken anew
            self._setups, lag = check.setups, self._row.width + 1
            self._models = [Model(setup, self._points, lag) for setup in check.setups.content]
        elif check.miss > _SHARE * self._job.tol:
            self._magnification *= check.miss / (_SHARE * self._job.tol) * _HARDER
        if self._job.problem.source is None and not self._models[0].setup.has_powers:
            raise _Failed
        for model, snapshot in zip(self._models, check.snapshots, strict=True):
            model.add(point, snapshot)
        return is_predicted and not check.setups and check.miss <= _SHARE * self._job.tol

    def _sample(self, wanted: Sequence[tuple[int, int, range]]) -> Steps[None]:
        """Each is a point, the index of a model, and the orders."""
        self.spent += len({point for point, *_ in wanted})
        reports = yield [
            self._errand(point, work.sampled, self._setups, *rest) for point, *rest in wanted
        ]
        for (point, part, _), report in zip(wanted, reports, strict=True):
            if not report.found:
                raise _Failed
            self._models[part].add(point, report.found)

    def _refined(self) -> Steps[list[Survey]]:
        """Add snapshots until the models are good at all points, or more are not worth it."""
        first = self._all[-1], 0, len(self._all) // 2
        yield from self._sample(
            [
                (point, part, model.setup.orders)
                for part, model in enumerate(self._models)
                for point in first
                if point not in model.tails or (point == first[0] and model.lacks(point))
            ]
        )
        room = _MEMORY * 1e9 * self._settings.budget.gigabytes
        for part, model in enumerate(self._models):
            watched, counts = _spread(self._all, _WATCHED), list[int]()
            while len(model.tails) < _MOST and self.spent < self._allowance:
                if sum(each.nbytes for each in self._models) > room:
                    break
                survey = model.survey(watched)
                counts.append(int((is_bad := self._excess(model, survey) > 1).sum()))
                if counts[-1] > _STRAYS * len(watched) / len(self._all) and not self._has_stalled(
                    counts, len(watched)
                ):
                    yield from self._sample(self._next(part, watched, survey, is_bad))
                    continue
                bad = np.flatnonzero(self._excess(model, model.survey(self._all)) > 1)
                if len(bad) <= _STRAYS or counts[-1] > _STRAYS or np.isin(bad, watched).all():
                    break
                watched, counts = (
                    np.union1d(watched, _spread(np.setdiff1d(bad, watched), _WATCHED // 3)),
                    [],
                )
        return [model.survey(self._all) for model in self._models]

    def _has_stalled(self, counts: Sequence[int], total: int) -> bool:
        """From the number of bad points in each round."""
        if len(counts) <= _PATIENCE or counts[-1 - _PATIENCE] > _NOISY * total:
            return False
        return counts[-1] >= counts[-1 - _PATIENCE] - _PATIENCE * self._row.width

    def _next(
        self, part: int, at: Array, survey: Survey, is_bad: Array
    ) -> list[tuple[int, int, range]]:
        """Where the residual of the worst order is greatest, up to the last order that is bad."""
        model, omegas = self._models[part], self._points.omegas[at]
        by_order = self._by_order(model, survey)[:, is_bad].max(axis=1)
        orders = model.setup.orders[: np.flatnonzero(by_order**2 * len(by_order) > 1)[-1] + 1]
        scores, wanted = survey.residuals[by_order.argmax()] * is_bad, []
        for _ in range(min(self._row.width, np.count_nonzero(scores))):
            wanted.append((int(at[best := scores.argmax()]), part, orders))
            scores = scores * np.abs(omegas - omegas[best]) / np.ptp(omegas)
        return wanted

    @functools.cached_property
    def _has_all_values(self) -> bool:
        """Whether the one model gives all that is observed, without a result for each point."""
        known = (*self._job.names, "absorption_by_layer")
        is_named = all(request in known for request in self._job.observe)
        return is_named and len(self._models) == 1 and self._models[0].setup.has_powers

    def _errors(self, survey: Survey) -> Array:
        """[order, point]: that of the observables. A power has twice that of its amplitude."""
        is_direct = self._has_all_values or self._job.problem.source is None
        amplitudes = np.maximum(survey.in_outputs, 0 if is_direct else survey.in_series)
        return 2 * self._magnification * amplitudes

    def _field_errors(self, survey: Survey) -> Array:
        return 2 * self._magnification * survey.in_series

    def _by_order(self, model: Model, survey: Survey) -> Array:
        """[order, point]: its errors over those that are allowed."""
        tol, field_tol = self._settings.tol, self._settings.field_tol
        excess = (
            np.maximum(self._errors(survey) / tol, self._field_errors(survey) / field_tol) / _SHARE
        )
        return np.maximum(excess, survey.in_series / self._faintest(model))

    def _excess(self, model: Model, survey: Survey) -> Array:
        return np.linalg.norm(self._by_order(model, survey), axis=0)

    def _faintest(self, model: Model) -> float:
        """The share of the field that a line must have at the snapshots to matter at its peak.

        At its peak it is Q times its relative distance stronger, and adds its square to a power.
        """
        media, omegas = model.setup.excitation.media, self._points.omegas
        layers, quality = media.geometry.layers, 1.0
        for region in media.regions:
            if layers[region.index] < layers[-1]:
                loss = np.abs(model.losses.get(region.index, 0.0)).min()
                quality = max(quality, _PER_LOSS * abs(region.uniform or 1) / (loss + 1e-100))
        distance = np.ptp(omegas) / omegas.mean() / _GAPS
        return float(self._settings.amplitude / min(quality, _SHARPEST) / distance)

    def _unchecked(self, good: Array, surveys: Sequence[Survey], is_confirmed: bool) -> int | None:
        """A point at which the resolution may do worse than at all that have been checked."""
        for model, survey in self._paired(surveys):
            tails = np.zeros(len(self._all))
            tails[list(model.tails)] = list(model.tails.values())
            for hardness in model.sensitivity(self._all, survey), tails:
                if hardness[good].max() > _HARDER * hardness[list(self._checks)].max():
                    hardest = good[hardness[good] > 0.8 * hardness[good].max()]
                    return int(hardest[self._excess(model, survey)[hardest].argmax()])
        if is_confirmed:
            return None
        doubts = np.max([self._excess(*pair) for pair in self._paired(surveys)], axis=0)
        return int(good[doubts[good].argmax()])

    def _evaluate(self, good: Array, surveys: Sequence[Survey]) -> Steps[None]:
        errors = []
        for part, survey in enumerate(surveys):
            checked = [check.errors[part] for check in self._checks.values()]
            miss = max(
                check.miss
                for check in self._checks.values()
                if check.miss <= _SHARE * self._job.tol
            )
            own = [np.linalg.norm(of(survey), axis=0) for of in (self._errors, self._field_errors)]
            errors.append(np.maximum(own, miss) + np.max(checked, axis=0)[:2, None])
        good = good[self._row.is_open[self._indices[good]]]
        if self._has_all_values:
            values = {**self._defaults(surveys[0]), "error": errors[0][0]}
            names = *(self._job.observe or self._job.names), "error"
            self._row.enter(self._indices[good], {str(n): values[str(n)][good] for n in names})
            return
        is_compared = all(e.is_compared for check in self._checks.values() for e in check.errors)
        for batch in slices(len(good), max(_AT_ONCE, 8 * self._row.width)):
            at = good[batch]
            each = [
                model.interpolated(
                    at, [Errors(*pair, is_compared) for pair in of[:, at].T.tolist()]
                )
                for model, of in zip(self._models, errors, strict=True)
            ]
            yield [
                self._errand(point, work.interpolated, self._setups, found)
                for point, *found in zip(at, *each, strict=True)
            ]

    def _defaults(self, survey: Survey) -> dict[str, Array]:
        (model,), radiated = self._models, survey.sizes[FAR] ** 2
        layers = by_layer(model.setup, model.absorbed(self._all, survey.sizes), radiated.shape)
        values = radiated, layers.sum(axis=1), -survey.reaction.real / 2
        return {**observing.from_powers(*values), "absorption_by_layer": layers}
