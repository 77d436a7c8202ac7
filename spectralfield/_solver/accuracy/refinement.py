"""Nested domains: the loop that brings the fields to `tol`, or says why it cannot."""

import math
from typing import Generic

import attrs
import numpy as np

from ...domains import MAX_DEGREE
from ..coupling.discretisation import Discretisation
from ..drives.base import LEAST_CUT, ORDER_MARGIN, Drive
from ..geometry.elements import Element
from ..geometry.plan import Plan
from ..media.media import Media
from .attempts import C, Collect, Converged, Outcome, attempt
from .budget import MAX_ANGULAR, MAX_SECONDS, cost
from .estimate import Estimate
from .planning import FINEST, first_plan
from .radial_planning import halves, largest_degree
from .settings import Settings
from .verdict import CAUSES, RESOLVED, flaw_of, judged

_ROUNDS = 14  # enough to double any degree up to its limit
_STALLS = 2  # refinements in a row that may gain nothing, since convergence need not be monotonic
_GAIN = 2  # an error that falls by less than this has stalled
# Convergence is slow if, from a high degree, a large step gains little. It then gets little time.
_HIGH_DEGREE, _LARGE_STEP, _FAIR_GAIN, _SECONDS_IF_SLOW = 100, 1.3, 8, 2.0
_CONVERGING = 1e-2  # below this error, only rounding makes a finer resolution much worse
_SECONDS = 1.5 * MAX_SECONDS  # for all rounds, of which the last costs most
_AIM = 3  # radial, angular and amplified errors each get this share of the tolerance
_OVERSHOOT = 4  # a degree is chosen for this much less error, so that one step is mostly enough
_LONG = 1.5  # an element is split at this multiple of the degree at which the planner would
_PIECE = 0.7  # the share of its degree that each half then needs
_NOISE = 1e-15  # a tail below this says nothing
_RESOLVABLE = 1e-13  # below this error, more elements add as much rounding as they remove


def converge(
    drive: Drive,
    settings: Settings,
    collect: Collect[C],
    reuse: Discretisation | None = None,
) -> Converged[C]:
    """Refine until the estimate meets the tolerance, stops falling, or would cost too much."""
    plan, cut = first_plan(drive, settings), settings.tol / ORDER_MARGIN
    discretisation = (
        reuse if reuse and _covers(reuse.plan, plan) else Discretisation(drive.media, plan)
    )
    progress = _Progress(attempt(discretisation, drive, cut, collect), drive, settings)
    while progress.is_worth_refining:
        plan, finer_cut = _next_step(progress.latest, cut, settings)
        if (plan is discretisation.plan and finer_cut == cut) or not progress.affords(plan):
            break
        if plan is not discretisation.plan:
            discretisation = Discretisation(drive.media, plan)
        cut = finer_cut
        progress.add(attempt(discretisation, drive, cut, collect))
    return progress.verdict()


class _Progress(Generic[C]):
    """The attempts so far: the best, what they cost, and whether they still gain."""

    def __init__(self, first: Outcome[C], drive: Drive, settings: Settings) -> None:
        self.latest = self._best = first
        self._drive, self._settings, self._flaw = drive, settings, flaw_of(drive.media)
        self._rounds, self._stalls, self._seconds = 0, 0, 0.0
        self._is_slow = self._is_limited = False

    @property
    def is_worth_refining(self) -> bool:
        is_met = self.latest.error <= max(self._settings.tol, self._flaw.error)
        return not (
            is_met or self._flaw.is_rough or self._stalls >= _STALLS or self._rounds >= _ROUNDS
        )

    def affords(self, plan: Plan) -> bool:
        """Charge for a plan, and say whether the budget holds."""
        price = cost(plan, self._drive, self._drive.needs(max(self._settings.tol, FINEST)))
        self._seconds += price.seconds
        allowed = _SECONDS_IF_SLOW if self._is_slow else _SECONDS
        self._is_limited = not price.is_affordable or self._seconds > allowed
        return not self._is_limited

    def add(self, outcome: Outcome[C]) -> None:
        best, before, now = (
            self._best,
            *(o.discretisation.plan.degree for o in (self.latest, outcome)),
        )
        is_resolved = best.estimate.radial.max() + best.estimate.angular < RESOLVED
        has_stalled = is_resolved and outcome.error > best.error / _GAIN
        self._stalls = self._stalls + 1 if has_stalled else 0
        is_large_step = before > _HIGH_DEGREE and now > _LARGE_STEP * before
        self._is_slow = is_large_step and outcome.error > best.error / _FAIR_GAIN
        self.latest, self._best = outcome, min(outcome, best, key=lambda found: found.error)
        self._rounds += 1

    def verdict(self) -> Converged[C]:
        best = self._best
        is_short = (
            self._is_limited
            or best.discretisation.plan.degree >= MAX_ANGULAR
            or best.estimate.truncation > RESOLVED
        )
        is_rising = best.error < _CONVERGING and self.latest.error > _FAIR_GAIN * best.error
        is_limited = is_short and not is_rising
        return judged(best, self._drive, self._settings, self._flaw, self._is_slow, is_limited)


def _next_step(outcome: Outcome[C], cut: float, settings: Settings) -> tuple[Plan, float]:
    """A finer plan, and a lower cut of the azimuthal orders, each if it would help."""
    plan, estimate = outcome.discretisation.plan, outcome.estimate
    if estimate.azimuthal > settings.tol / CAUSES and cut > LEAST_CUT:
        cut *= settings.tol / ORDER_MARGIN / estimate.azimuthal
    if outcome.orders.solved[-1] >= plan.degree:  # more orders need a higher degree too
        estimate = estimate._replace(angular=max(estimate.angular, estimate.azimuthal))
    return refined(plan, estimate, outcome.discretisation.media, settings), cut


def _covers(have: Plan, need: Plan) -> bool:
    if (have.on_axis, have.merge) != (need.on_axis, need.merge):
        return False
    orders = range(max(len(have.taper), len(need.taper)) + 2)
    return all(have.basis(order).size >= need.basis(order).size for order in orders)


def refined(plan: Plan, estimate: Estimate, media: Media, settings: Settings) -> Plan:
    """A plan that should meet the tolerance, or the same plan if nothing more can be done."""
    target = max(settings.tol, _GAIN * estimate.rounding) / _AIM
    degree = plan.degree
    if estimate.angular > target and settings.angular is None:
        degree = min(_grown(degree, estimate.angular, target) // 2 * 2, MAX_ANGULAR)
    radial = estimate.radial
    if estimate.amplified > target and radial.max() > _NOISE:
        radial = np.where(radial > _NOISE, radial * max(estimate.amplified / radial.max(), 1), 0)
    elements: list[Element] = []
    for element, error in zip(plan.elements, radial, strict=True):
        if error <= target or element.domain.n:
            elements.append(element)
            continue
        pieces, n = [element], _grown(element.n, error, target)
        is_long = n > _LONG * largest_degree(element, degree, settings)
        if is_long and element.is_divisible and error > _RESOLVABLE:
            pieces, n = list(halves(element)), math.ceil(_PIECE * n)
        for piece in pieces:
            # A series does not begin to converge before it resolves the waves.
            waves = math.ceil(abs(media.fillings[piece.index].k.real) * piece.thickness() / 2)
            degree_here = min(max(n, waves + 4), MAX_DEGREE // 2)
            elements.append(piece.piece(piece.lower, piece.upper, degree_here))
    if degree == plan.degree and [e.n for e in elements] == [e.n for e in plan.elements]:
        return plan
    # The taper may be what was wrong, so it gives way as the degree grows.
    taper = tuple(share ** (plan.degree / degree) ** 2 for share in plan.taper)
    return attrs.evolve(plan, elements=tuple(elements), degree=degree, taper=taper)


def _grown(degree: int, error: float, target: float) -> int:
    """Extrapolate geometric convergence. A step adds at least a tenth, and at most doubles."""
    ratio = math.log(target / _OVERSHOOT) / math.log(min(error, 0.1))
    return math.ceil(min(max(degree * ratio, 1.1 * degree + 2), 2 * degree + 2))
