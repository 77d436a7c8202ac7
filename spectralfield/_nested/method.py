"""Nested domains as a method. One solution shows its own error, so the first mostly suffices."""

import math
from collections.abc import Sequence

import attrs

from .._core.budget import Cost, TooLargeError
from .._core.discretisation import Discretisation
from .._core.excitation import LEAST_CUTOFF, ORDER_MARGIN, Cutoff, Excitation, Orders
from .._core.measures import Errors, changes
from .._core.method import Level, Method, Probes
from .._core.refinement import GAIN
from .._core.settings import MAX_ANGULAR, Settings
from .._physics.media import Media
from ..operators import Operator
from .accuracy.costs import cost
from .accuracy.estimate import Estimate, NestedEstimator
from .accuracy.planning import FINEST, geometric_degree, looser, needs_of, planned
from .accuracy.reasons import CAUSES, RESOLVED, SLOW_TAIL, reason_for, understatement
from .accuracy.refining import extrapolated_degree, refined
from .accuracy.steps import COSTLY, PILOT, Step, first_step
from .discretisation import NestedDiscretisation
from .geometry.domains import NestedGeometry
from .geometry.plan import Plan
from .media import NestedMedia, nested
from .perturbation import NestedPerturbation
from .probes import harmonic_probes

_QUICK = 0.1  # nominal seconds below which one fine solve is cheaper than two coarse ones
_STEP = 30  # the fields of two resolutions that are compared differ in accuracy by this much
_ROUGHEST = 3e-3  # from here on, the error of an observable falls faster than the field's
_KEPT = 3  # resolutions, so that easy and hard sources can take turns
# Convergence is slow if, from a high degree, a large step gains little. It then gets little time.
_HIGH_DEGREE, _LARGE_STEP, _FAIR_GAIN, _SECONDS_IF_SLOW = 100, 1.3, 8, 2.0
_CONVERGING = 1e-2  # below this error, only rounding makes a finer resolution much worse
_RETREAT, _LEAST_GROWTH = 0.96, 1.08  # of a degree that is lowered to what can be afforded
_TWO_STEPS, _LAST_GROWTH = 3.0, 1.2  # a step with its successor, in its own cost; a last one's gain
_OVERSIZE = 2.0  # factors are reused up to this multiple of the size that a source needs


class NestedMethod(Method):
    """Its resolutions are `Step`s.

    If less is asked of the fields than of the observables, either theory says how much error the
    fields may have, or they are tightened only until the observables have settled.
    """

    default_tol, floor, allows_jumps = 1e-10, FINEST, True
    compares_levels, perturbation = False, NestedPerturbation
    _step: Step
    _latest: Estimate
    _orders: Orders

    def __init__(
        self, excitation: Excitation, asked: Settings, kept: Sequence[Discretisation] = ()
    ) -> None:
        super().__init__(excitation, asked)
        self._media = nested(excitation.media)
        self._kept = [earlier for earlier in kept if isinstance(earlier, NestedDiscretisation)]
        self._defect, self._strictest = self._media.defect, min(asked.tol, asked.field_tol)
        self.settings = asked.no_finer_than(self._defect.error)
        self._by_observables = False
        self._target = asked.for_both(self._strictest)
        """What the series are planned for."""
        if self._strictest < asked.field_tol and _is_quadratic(excitation):
            slack = asked.field_tol / asked.tol if asked.field_tol < 1 else math.inf
            self._target = self._target._replace(slack=slack)
        elif _STEP * self._strictest < asked.amplitude and not _is_quick(excitation, self._target):
            self._target = asked.for_both(min(_STEP * asked.amplitude, _ROUGHEST))
            self._by_observables = True
        self._current: NestedDiscretisation | None = None
        self._refusal: TooLargeError | None = None
        self._resumed: list[Step] = []
        self._least_error = math.inf
        self._is_slow = self._is_limited = self._is_resolved = False

    @staticmethod
    def default_field_tol(tol: float) -> float:
        return tol

    @staticmethod
    def media(geometry: NestedGeometry, omega: complex, operator: Operator) -> NestedMedia:
        return NestedMedia(geometry, omega, operator)

    @staticmethod
    def discretisation(media: Media, resolution: Step) -> NestedDiscretisation:
        return NestedDiscretisation(nested(media), resolution.plan)

    @staticmethod
    def probes(
        samples: Sequence[Media], settings: Settings, m: int, where: str
    ) -> tuple[Probes, Step, Cost]:
        probes, plan, price = harmonic_probes(list(map(nested, samples)), settings, m, where)
        return probes, Step(plan, 0.0), price

    def plan(self) -> Step:
        step, self._refusal = first_step(self.excitation, self._target)
        tol = step.cut * ORDER_MARGIN
        suited = (kept for kept in self._kept if _suits(kept, step.plan, self.excitation, tol))
        self._current = min(suited, key=lambda kept: kept.plan.size, default=None)
        for kept in self._kept:
            if kept is not self._current:
                kept.release()
        return Step(self._current.plan, step.cut) if self._current else step

    def resume(self, resolutions: Sequence[Step]) -> Step:
        # Without the planner's level, a step is refined, and never replaced by a fresh plan.
        first, *self._resumed = (Step(step.plan, step.cut) for step in resolutions)
        return first

    def cost(self, resolution: Step) -> Cost:
        if resolution.price:
            return resolution.price
        excitation, plan = self.excitation, resolution.plan
        needs = needs_of(excitation, self._target, max(resolution.cut * ORDER_MARGIN, FINEST))
        if self._least_error < math.inf:
            solved = self._orders.solved
            needs = needs._replace(lowest=solved[0])
            if excitation.is_sampled:  # whose orders are only guessed
                is_cut_short = solved[-1] >= self._step.plan.degree
                highest = plan.degree if is_cut_short else max(needs.highest, solved[-1])
                needs = needs._replace(highest=highest)
        return cost(plan, excitation, needs)

    def title(self, resolution: Step) -> str:
        return f"degree {resolution.plan.degree}"

    def discretise(self, resolution: Step) -> NestedDiscretisation:
        self.cutoff = Cutoff(self._target.near(resolution.cut), resolution.cut)
        if self._current is None or self._current.plan is not resolution.plan:
            if self._current:
                self._current.release()
            self._current = self.discretisation(self._media, resolution)
        return self._current

    def estimator(self, discretisation: NestedDiscretisation, orders: Orders) -> NestedEstimator:
        return NestedEstimator(discretisation, self.excitation, orders, self._target)

    def estimate(self, level: Level[object], previous: Level[object] | None) -> Errors | None:
        self._record(level)
        error = self._latest.total
        if self._resumed:
            return None
        if self.excitation.is_mode:
            # A true mode keeps its frequency when the resolution changes.
            if previous is None:
                return None
            error = max(error, *changes(previous.measures(), level.measures()))
            return Errors(error, error)
        if (
            self._by_observables
            and previous
            and GAIN * error < previous.estimate.total <= _ROUGHEST
        ):
            change = max(changes(previous.measures(), level.measures()))
            settled = max(change * error / previous.estimate.total, error**2, FINEST)
            return Errors(min(settled, error), error, settled < error)
        return Errors(error, error + self._latest.uncounted)

    @staticmethod
    def tail(level: Level[object]) -> float:
        return level.estimate.total

    def _record(self, level: Level[object]) -> None:
        estimate, degree = level.estimate, level.resolution.plan.degree
        if self._least_error < math.inf:
            before = self._step.plan.degree
            is_large_step = before > _HIGH_DEGREE and degree > _LARGE_STEP * before
            self._is_slow = is_large_step and estimate.total > self._least_error / _FAIR_GAIN
        elif self._refusal and estimate.total > PILOT:
            raise self._refusal
        self.is_asymptotic = self._is_resolved or self.excitation.is_mode
        self._is_resolved |= estimate.radial.max() + estimate.angular < RESOLVED
        self._least_error = min(self._least_error, estimate.total)
        self._step, self._latest, self._orders = level.resolution, estimate, level.orders

    def refine(self, level: Level[object], errors: Errors | None) -> Step | None:
        if self._resumed:
            return self._resumed.pop(0)
        if self.excitation.is_mode:
            return self._for_mode()
        if self._defect.is_rough:
            return None
        if self._by_observables and self._latest.total <= self._target.tol:
            self._target = self.asked.for_both(max(self._latest.total / _STEP, self._strictest))
        return self._next(self._target)

    def _for_mode(self) -> Step | None:
        plan = self._step.plan
        finer = refined(plan, self._latest, self._media, self._target)
        if finer is plan:  # slightly finer, so that its errors are independent of this one's
            elements = tuple(e.piece(e.lower, e.upper, e.n + 1) for e in plan.elements)
            finer = attrs.evolve(plan, elements=elements, degree=plan.degree + 2)
        step = Step(finer, 0.0)
        return step if self.spending.affords(self.cost(step)) else None

    def _affords(self, step: Step) -> bool:
        price = self.cost(step)
        is_futile = self._is_slow and self.spending.spent + price.seconds > _SECONDS_IF_SLOW
        return self.spending.affords(price) and not is_futile

    def _next(self, settings: Settings) -> Step | None:
        """The step to the tightest tolerance that is affordable; None if there is none to take."""
        self._is_limited, loosest = False, None
        least_gain = max(self._latest.total / GAIN, settings.tol)
        for tol in looser(settings.tol, least_gain):
            step = self._towards(settings.for_both(tol))
            if step[:2] == self._step[:2]:
                break
            loosest = step
            if not self._affords(step):
                self._is_limited = True
            elif self._delivers(step, tol) or self.cost(step).seconds < COSTLY:
                return step if tol == settings.tol else self._as_the_last(step)
        return loosest and self._within_means(loosest, _LEAST_GROWTH * self._step.plan.degree)

    def _delivers(self, step: Step, tol: float) -> bool:
        """Whether its angular series can reach the accuracy that its radial ones are made for."""
        growth = step.plan.degree / self._step.plan.degree
        return bool(step.level or growth <= 2 or self._latest.angular**growth <= tol)

    def _towards(self, settings: Settings) -> Step:
        """A finer plan, and a lower cut of the azimuthal orders, each if it would help."""
        (plan, cut, level, _), tol = self._step, settings.tol
        estimate, excitation = self._latest, self.excitation
        if self._latest.total <= tol:
            return self._step
        if self._latest.total <= level and tol < level / 2:  # the planner has been right so far
            most = extrapolated_degree(plan.degree, estimate.angular, tol)
            degrees = plan.degree, most if level == PILOT else MAX_ANGULAR
            finer = planned(excitation, settings, max(tol, FINEST), degrees)
            if finer.size > plan.size:
                return Step(finer, min(cut, tol / ORDER_MARGIN), tol)
        if estimate.azimuthal > tol / CAUSES and cut > LEAST_CUTOFF:
            cut *= tol / ORDER_MARGIN / estimate.azimuthal
        if self._orders.solved[-1] >= plan.degree:  # more orders need a higher degree too
            estimate = estimate._replace(angular=max(estimate.angular, estimate.azimuthal))
        finer = refined(plan, estimate, self._media, settings)
        if finer is not plan and (least := geometric_degree(excitation, settings)) > finer.degree:
            finer = attrs.evolve(finer, degree=least)
        return Step(finer, cut)

    def _as_the_last(self, step: Step) -> Step:
        """With a higher degree, if that is short of its need and no step could follow."""
        degree = step.plan.degree
        is_capped = degree > 2 * self._step.plan.degree
        if not is_capped or self.spending.affords(self.cost(step).scaled(_TWO_STEPS)):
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

    def conclude(
        self, best: Level[object], errors: Errors
    ) -> tuple[Errors, str | None, tuple[Discretisation, ...]]:
        estimate, plan, defect = best.estimate, best.resolution.plan, self._defect
        is_short = self._is_limited or plan.degree >= MAX_ANGULAR or estimate.truncation > RESOLVED
        is_rising = _FAIR_GAIN * estimate.total < self._latest.total
        is_limited = is_short and not (is_rising and estimate.total < _CONVERGING)
        goal = self.asked if self._by_observables else self._target
        factor, reason = SLOW_TAIL if defect.is_rough else 1.0, None
        if not defect.is_rough and goal.excess(errors.observables, estimate.total) > 1:
            factor = understatement(estimate, goal, self._is_slow, is_limited)
        error, field_error = (
            max(factor * value, defect.error) for value in (errors.observables, estimate.total)
        )
        if defect.is_rough or goal.excess(error, field_error) > 1:
            reason = defect.description or reason_for(
                estimate, plan, self.excitation, self._target, is_limited
            )
        others = [kept for kept in self._kept if kept is not best.discretisation]
        errors = Errors(error, field_error + estimate.uncounted, errors.is_compared)
        return errors, reason, (*others, best.discretisation)[-_KEPT:]


def _suits(kept: NestedDiscretisation, need: Plan, excitation: Excitation, tol: float) -> bool:
    """Whether it resolves a source, and is not so much finer that starting anew is quicker."""
    have = kept.plan
    if (have.on_axis, have.merge) != (need.on_axis, need.merge):
        return False
    orders = range(max(len(have.taper), len(need.taper)) + 2)
    if any(have.basis(order).size < need.basis(order).size for order in orders):
        return False
    is_factored = nested(excitation.media).is_dense and kept.has_factors(
        excitation.needs(tol).highest
    )
    return is_factored or have.size <= _OVERSIZE * need.size


def _is_quadratic(excitation: Excitation) -> bool:
    """Whether every observable is known to have the square of what the angular series leave out.

    In a dense domain the field at an emitter has not, and neither has a difference of fluxes.
    With loss around it or at infinity, an emitter's rate is taken from that field too.
    """
    regions = excitation.media.host, excitation.media.regions[excitation.source_regions[0]]
    if excitation.nearest is not None and any(region.k.imag for region in regions):
        return False
    is_plain = excitation.operator._is_built_in and not (
        nested(excitation.media).is_dense or excitation.media.special_interfaces
    )
    return is_plain and not (excitation.is_distributed or excitation.is_sampled)


def _is_quick(excitation: Excitation, settings: Settings) -> bool:
    tol = max(settings.tol, FINEST)
    return (
        cost(planned(excitation, settings, tol), excitation, excitation.needs(tol)).seconds < _QUICK
    )
