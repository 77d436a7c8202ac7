"""The error of a fitted point: that of the resolution, and that of the interpolation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._core.measures import Errors
from .._core.settings import Settings
from .._types import Array
from .model import Model, Survey

# The resolution may have up to these shares of tol and field_tol. The interpolation has the rest.
_RESOLVED = np.array([0.5, 0.7])
_AT_FIRST = 0.7  # the first solve aims this much lower, so that its resolution may do for the band
# The error of a check stands for points up to the first of these times as hard. It is extrapolated
# in proportion up to the second.
_COVERED, _FORESEEN = 1.5, 30
_SHARPEST = 1e5  # the quality factor up to which even a faintly excited line is found
_NOISE = 1e-11  # but not below this share of the field, which rounding error may reach
_GAPS = 4  # a line lies within this part of the band from a snapshot that the model must predict
_NEARBY = 4  # the mean gaps between snapshots over which the error of a point is gathered
# At a check, the fields of emitters that are solved apart may add this share of tol to their joint
# rates. The rest is for their own rates, and for the points where the fields add more.
_JOINT = 1 / 3


class Bound(NamedTuple):
    """For the resolution of one model."""

    errors: Array
    """Of the observables and of the field, at any good point."""
    hardest: Array
    """The places in the survey at which a check could lower those."""


class Accounts:
    """How the tolerances of a band are shared out. Pairs hold that for tol and for field_tol."""

    def __init__(self, settings: Settings, omegas: Array) -> None:
        self._settings, self._width = settings, np.ptp(omegas) / omegas.mean()
        self._aim(settings.field_tol)
        self.reads_series = True
        """Whether the observables are taken from the series, and not from the other blocks."""
        self.magnification = 1.0
        """Of the interpolation's error, on its way to the observables."""

    def _aim(self, field_tol: float) -> None:
        self._tolerances = np.array([self._settings.tol, field_tol])
        self._reserved = _RESOLVED * self._tolerances  # for the resolution

    def allow_for(self, from_field: float) -> bool:
        """Tighten the field's tolerance as `Check.from_field` asks. True if that has changed it."""
        if is_loose := from_field * self._tolerances[1] > _COVERED * _JOINT * self._settings.tol:
            self._aim(_JOINT * self._settings.tol / from_field)
        return bool(is_loose)

    def for_check(self, is_first: bool) -> Settings:
        shares = np.where(self._tolerances < 1, _RESOLVED * (_AT_FIRST if is_first else 1), 1)
        tol, field_tol = (shares * self._tolerances).tolist()
        return self._settings._replace(tol=tol, field_tol=field_tol)

    def overdraft(self, errors: Array) -> float:
        """By what factor the errors of a resolution exceed what they may be."""
        return float((errors / _RESOLVED / self._tolerances).max())

    def reserve(self, errors: Array) -> bool:
        """Leave the interpolation what a resolution does not need. True if that is no less now."""
        was_enough = bool((errors <= self._reserved).all())
        self._reserved = np.minimum(_COVERED * errors, _RESOLVED * self._tolerances)
        return was_enough

    def errors(self, survey: Survey) -> Array:
        """[observables or field, order, point]: those of the interpolation."""
        observables = np.maximum(survey.in_outputs, survey.in_series * self.reads_series)
        return self.magnification * np.array([observables, 2 * survey.in_field])

    def by_order(self, model: Model, survey: Survey) -> Array:
        """[order, point]: those over what is allowed."""
        allowed = self._tolerances - self._reserved
        excess = (self.errors(survey) / allowed[:, None, None]).max(axis=0)
        # At its peak, a line is Q times its relative distance stronger than at a snapshot, and it
        # adds its square to a power. So it cannot matter if it has less than this share there.
        faintest = self._settings.amplitude / min(model.quality, _SHARPEST) / (self._width / _GAPS)
        return np.maximum(excess, survey.in_field / max(faintest, _NOISE))

    def excess(self, model: Model, survey: Survey) -> Array:
        """Likewise for all orders together."""
        return np.linalg.norm(self.by_order(model, survey), axis=0)

    def stated(self, model: Model, survey: Survey, is_good: Array, bound: Bound) -> Array:
        """[observables or field, point]: the whole errors, from a survey of all points."""
        # Two models agree by chance at some points, so each takes the worst error near it.
        own = np.linalg.norm(self.errors(survey), axis=1) * is_good
        width = 1 + _NEARBY * len(is_good) // len(model.tails)
        return scipy.ndimage.maximum_filter1d(own, width) + bound.errors[:, None]

    def bound(
        self, model: Model, survey: Survey, is_good: Array, checks: Mapping[int, Errors]
    ) -> Bound:
        """The errors of the checks, in proportion to how much harder the good points are.

        A point is hard where snapshots have gathered, or where a block is largest or smallest.
        """
        is_chosen, good = np.isin(survey.at, list(model.tails)), np.flatnonzero(is_good)
        is_chosen[good[:: len(good) // len(model.tails) + 1]] = True
        for sizes in survey.sizes.values():
            is_chosen[good[sizes[good].argsort()[[0, -1]]]] = True
        chosen, found = np.flatnonzero(is_chosen), []
        at, is_good = survey.at[chosen], is_good[chosen]
        is_checked = np.isin(at, list(checks))
        errors = np.array([checks[point][:2] for point in at[is_checked].tolist()])
        for hardness in model.hardness(survey, chosen):
            highest, known = hardness[is_good].max(), hardness[is_checked]
            ratio = highest / known.max()
            factor = 1 if ratio <= _COVERED else ratio if ratio <= _FORESEEN else 1e100
            most = np.maximum(errors.max(axis=0), factor * (errors[known.argmax()] + 1e-50))
            most[1] = min(most[1], _RESOLVED[1]) if self._tolerances[1] == 1 else most[1]
            found.append(Bound(most, chosen[is_good & (hardness > highest / _COVERED)]))
        worst = max(found, key=lambda bound: self.overdraft(bound.errors))
        return worst._replace(errors=np.max([bound.errors for bound in found], axis=0))


def uncovered(model: Model, survey: Survey, checked: list[int]) -> Array:
    """Which points of a survey of all are harder than any of these."""
    hardness = model.hardness(survey, survey.at)
    return (hardness > _COVERED * hardness[:, checked].max(axis=1, keepdims=True)).any(axis=0)
