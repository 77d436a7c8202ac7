"""Nested domains: the loop that brings the fields to `tol`, or says why it cannot."""

import math
from collections.abc import Sequence
from typing import Generic

import attrs

from .. import _progress
from .._core.budget import Cost, Spending
from .._core.excitation import LEAST_CUTOFF, ORDER_MARGIN, Excitation
from .._core.refinement import C, Collect, Converged, Outcome, attempt
from .._core.settings import Settings
from .accuracy.costs import cost
from .accuracy.planning import FINEST, MAX_ANGULAR, geometric_degree, looser, needs_of, planned
from .accuracy.reasons import CAUSES, RESOLVED, flaw_of, judged
from .accuracy.refining import GAIN, extrapolated_degree, refined
from .accuracy.steps import COSTLY, PILOT, Step, first_step
from .discretisation import Discretisation
from .geometry.plan import Plan

_ROUNDS = 14  # enough to double any degree up to its limit
_STALLS = 2  # refinements in a row that may gain nothing, since convergence need not be monotonic
# Convergence is slow if, from a high degree, a large step gains little. It then gets little time.
_HIGH_DEGREE, _LARGE_STEP, _FAIR_GAIN, _SECONDS_IF_SLOW = 100, 1.3, 8, 2.0
_CONVERGING = 1e-2  # below this error, only rounding makes a finer resolution much worse
_RETREAT, _LEAST_GROWTH = 0.96, 1.08  # of a degree that is lowered to what can be afforded
_TWO_STEPS, _LAST_GROWTH = 3.0, 1.2  # a step with its successor, in its own cost; a last one's gain
_OVERSIZE = 2.0  # factors are reused up to this multiple of the size that a source needs


class Refinement(Generic[C]):
    """The attempts at one excitation: the best, what they have cost, and whether they still gain."""

    def __init__(
        self,
        excitation: Excitation,
        spending: Spending,
        collect: Collect[C],
        kept: Sequence[Discretisation] = (),
    ) -> None:
        self._excitation, self._spending, self._collect, self._kept = (
            excitation,
            spending,
            collect,
            kept,
        )
        self._flaw = flaw_of(excitation.media)
        self._latest: Outcome[C]
        self._best: Outcome[C]
        self._step: Step
        self._settings: Settings
        self._rounds = self._stalls = 0
        self._is_slow = self._is_limited = False

    def to(self, settings: Settings) -> Converged[C]:
        """Refine until the estimate meets the tolerance, stops falling, or would cost too much."""
        self._settings = settings
        if not self._rounds:
            self._begin(settings)
        while self._is_worth_refining(settings.tol) and (step := self._next(settings)):
            self._try(step, self._latest.discretisation)
        return self._verdict(settings)

    def _begin(self, settings: Settings) -> None:
        step, refusal = first_step(self._excitation, settings)
        tol = step.cut * ORDER_MARGIN
        suited = (own for own in self._kept if _suits(own, step.plan, self._excitation, tol))
        reuse = min(suited, key=lambda own: own.plan.size, default=None)
        for own in self._kept:
            if own is not reuse:
                own.release()
        self._try(Step(reuse.plan, step.cut) if reuse else step, reuse)
        if refusal and self._latest.error > PILOT:
            raise refusal

    def _is_worth_refining(self, tol: float) -> bool:
        is_met = self._latest.error <= max(tol, self._flaw.error)
        return not (
            is_met or self._flaw.is_rough or self._stalls >= _STALLS or self._rounds > _ROUNDS
        )

    def _price(self, step: Step) -> Cost:
        if step.price and not self._rounds:
            return step.price
        needs = needs_of(self._excitation, self._settings, max(step.cut * ORDER_MARGIN, FINEST))
        if self._rounds:
            solved = self._latest.orders.solved
            needs = needs._replace(lowest=solved[0])
            if self._excitation.is_sampled:  # whose orders are only guessed
                is_cut_short = solved[-1] >= self._step.plan.degree
                highest = step.plan.degree if is_cut_short else max(needs.highest, solved[-1])
                needs = needs._replace(highest=highest)
        return cost(step.plan, self._excitation, needs)

    def _affords(self, step: Step) -> bool:
        price = self._price(step)
        is_futile = self._is_slow and self._spending.spent + price.seconds > _SECONDS_IF_SLOW
        return self._spending.affords(price) and not is_futile

    def _next(self, settings: Settings) -> Step | None:
        """The step to the tightest tolerance that is affordable; None if there is none to take."""
        self._is_limited, loosest = False, None
        least_gain = max(self._latest.error / GAIN, settings.tol)
        for tol in looser(settings.tol, least_gain):
            step = self._towards(settings.for_both(tol))
            if step[:2] == self._step[:2]:
                break
            loosest = step
            if not self._affords(step):
                self._is_limited = True
            elif self._delivers(step, tol) or self._price(step).seconds < COSTLY:
                return step if tol == settings.tol else self._as_the_last(step)
        return loosest and self._within_means(loosest, _LEAST_GROWTH * self._step.plan.degree)

    def _delivers(self, step: Step, tol: float) -> bool:
        """Whether its angular series can reach the accuracy that its radial ones are made for."""
        growth = step.plan.degree / self._step.plan.degree
        return bool(step.level or growth <= 2 or self._latest.estimate.angular**growth <= tol)

    def _towards(self, settings: Settings) -> Step:
        """A finer plan, and a lower cut of the azimuthal orders, each if it would help."""
        (plan, cut, level, _), tol = self._step, settings.tol
        estimate, excitation = self._latest.estimate, self._excitation
        if self._latest.error <= tol:
            return self._step
        if self._latest.error <= level and tol < level / 2:  # the planner has been right so far
            most = extrapolated_degree(plan.degree, estimate.angular, tol)
            degrees = plan.degree, most if level == PILOT else MAX_ANGULAR
            finer = planned(excitation, settings, max(tol, FINEST), degrees)
            if finer.size > plan.size:
                return Step(finer, min(cut, tol / ORDER_MARGIN), tol)
        if estimate.azimuthal > tol / CAUSES and cut > LEAST_CUTOFF:
            cut *= tol / ORDER_MARGIN / estimate.azimuthal
        if self._latest.orders.solved[-1] >= plan.degree:  # more orders need a higher degree too
            estimate = estimate._replace(angular=max(estimate.angular, estimate.azimuthal))
        finer = refined(plan, estimate, excitation.media, settings)
        if finer is not plan and (least := geometric_degree(excitation, settings)) > finer.degree:
            finer = attrs.evolve(finer, degree=least)
        return Step(finer, cut)

    def _as_the_last(self, step: Step) -> Step:
        """With a higher degree, if that is short of its need and no step could follow."""
        degree = step.plan.degree
        is_capped = degree > 2 * self._step.plan.degree
        if not is_capped or self._spending.affords(self._price(step).scaled(_TWO_STEPS)):
            return step
        most = min(math.ceil(_LAST_GROWTH * degree), MAX_ANGULAR)
        wanted = Step(attrs.evolve(step.plan, degree=most), step.cut)
        return self._within_means(wanted, degree) or step

    def _within_means(self, step: Step, least: float) -> Step | None:
        """With the highest angular degree that is affordable, unless that is below `least`."""
        while not self._affords(step):
            degree = math.floor(_RETREAT * step.plan.degree / 2) * 2
            if degree < least:
                return None
            step = Step(attrs.evolve(step.plan, degree=degree), step.cut)
        return step

    def _try(self, step: Step, earlier: Discretisation | None) -> None:
        own = earlier
        if own is None or own.plan is not step.plan:
            own = Discretisation(self._excitation.media, step.plan)
        if earlier and earlier is not own:
            earlier.release()
        with self._spending.paying(self._price(step)), _progress.task(f"degree {step.plan.degree}"):
            outcome = attempt(own, self._excitation, step.cut, self._settings, self._collect)
        if self._rounds:
            self._compare(outcome)
        else:
            self._best = outcome
        self._latest, self._step = outcome, step
        self._rounds += 1

    def _compare(self, outcome: Outcome[C]) -> None:
        best = self._best
        before, now = (own.discretisation.plan.degree for own in (self._latest, outcome))
        is_resolved = best.estimate.radial.max() + best.estimate.angular < RESOLVED
        has_stalled = is_resolved and outcome.error > best.error / GAIN
        self._stalls = self._stalls + 1 if has_stalled else 0
        is_large_step = before > _HIGH_DEGREE and now > _LARGE_STEP * before
        self._is_slow = is_large_step and outcome.error > best.error / _FAIR_GAIN
        self._best = min(outcome, best, key=lambda found: found.error)

    def _verdict(self, settings: Settings) -> Converged[C]:
        best = self._best
        is_short = (
            self._is_limited
            or best.discretisation.plan.degree >= MAX_ANGULAR
            or best.estimate.truncation > RESOLVED
        )
        is_rising = best.error < _CONVERGING and self._latest.error > _FAIR_GAIN * best.error
        is_limited = is_short and not is_rising
        return judged(best, self._excitation, settings, self._flaw, self._is_slow, is_limited)


def _suits(own: Discretisation, need: Plan, excitation: Excitation, tol: float) -> bool:
    """Whether it resolves a source, and is not so much finer that starting anew is quicker."""
    have = own.plan
    if (have.on_axis, have.merge) != (need.on_axis, need.merge):
        return False
    orders = range(max(len(have.taper), len(need.taper)) + 2)
    if any(have.basis(order).size < need.basis(order).size for order in orders):
        return False
    is_factored = excitation.media.is_dense and own.has_factors(excitation.needs(tol).highest)
    return is_factored or have.size <= _OVERSIZE * need.size
