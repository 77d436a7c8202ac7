"""Solve, estimate, refine: the loop that meets a tolerance or says why it cannot."""

import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import attrs
import numpy as np

from ..._model.patch import Patch
from ..._numerics.linalg import phases
from ...domains import MAX_DEGREE
from ..coupling.discretisation import Discretisation, Solved
from ..drives.base import Drive, Orders
from ..fields.expansion import Expansion, Mode
from ..geometry.elements import Element
from ..geometry.joints import Joint
from ..geometry.media import Media
from ..geometry.plan import Plan
from ..regions.base import Series
from .budget import MAX_ANGULAR, MAX_SECONDS, cost
from .estimate import Estimate, Estimator
from .planning import first_plan
from .radial_planning import Settings, halves

_ROUNDS = 14
_BATCH = 6000  # radial problems that are solved at once


class Collector(Protocol):
    """Takes from each solved order what a result needs."""

    def add(self, solved: Solved, series: list[Series]) -> None: ...


C = TypeVar("C", bound=Collector)


class Outcome(NamedTuple, Generic[C]):
    discretisation: Discretisation
    orders: Orders
    collector: C
    estimate: Estimate
    error: float
    shortfall: str | None = None
    """The text of the warning, if the tolerance was missed."""


class ModeCollector:
    """Keeps the series themselves."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._modes: list[Mode] = []

    def add(self, solved: Solved, series: list[Series]) -> None:
        self._modes.append(Mode(solved.order, series))

    def expansion(self, error: float) -> Expansion:
        own = self._discretisation
        regions = own.regions
        cutoff = min(error, 1e-10) * 1e-5
        return Expansion(own.media, own.operator, regions, self._modes, own.points, cutoff)


def attempt(
    discretisation: Discretisation, drive: Drive, cut: float, collect: Callable[[Discretisation], C]
) -> Outcome[C]:
    """Solve at one resolution."""
    orders, forcing = drive.bind(discretisation, cut)
    estimator, collector = Estimator(discretisation, drive, orders), collect(discretisation)
    step = max(_BATCH // discretisation.plan.degree, 2)
    try:
        for i, m in enumerate(orders.solved):
            if i % step == 0:
                discretisation.prepare(orders.solved[i : i + step])
            solved = discretisation.solve(m, forcing(m))
            columns = solved.amplitudes.shape[2]
            weights = phases(columns)[:, None] if columns > 2 else None
            series = solved.series(weights)
            estimator.add(solved.order, series, estimator.disturbance(solved, series), weights)
            collector.add(solved, series)
        estimate = estimator.result()
        if not math.isfinite(estimate.total):
            raise np.linalg.LinAlgError("The solution is not finite.")
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The problem has no unique solution at omega={drive.media.omega:.9g}. Move off the "
            "resonance or add loss, and check any matching condition of your own."
        ) from error
    return Outcome(discretisation, orders, collector, estimate, estimate.total)


def converge(
    drive: Drive,
    settings: Settings,
    collect: Callable[[Discretisation], C],
    reuse: Discretisation | None = None,
) -> Outcome[C]:
    """Refine until the estimate meets the tolerance, stops falling, or would cost too much."""
    plan = first_plan(drive, settings)
    if reuse and _covers(reuse.plan, plan):
        discretisation = reuse
    else:
        discretisation = Discretisation(drive.media, drive.operator, plan)
    cut, spent, stalls = settings.tol / 30, 0.0, 0
    best = outcome = attempt(discretisation, drive, cut, collect)
    defect, flaw = flaw_of(drive.media, discretisation.joints)
    limited = slow = False
    for _ in range(_ROUNDS):
        if outcome.error <= max(settings.tol, 10 * defect) or stalls >= 2 or defect > 1e-9:
            break
        old = outcome.discretisation.plan
        estimate = outcome.estimate
        if outcome.orders.solved[-1] >= old.degree:  # more orders need a higher degree too
            estimate = estimate._replace(angular=max(estimate.angular, estimate.azimuthal))
        plan = refined(old, estimate, drive.media, settings)
        more_orders = estimate.azimuthal > settings.tol / 4 and cut > 1e-16
        if more_orders:
            cut *= settings.tol / 30 / estimate.azimuthal
        if plan is old and not more_orders:
            break
        price = cost(plan, drive, drive.needs(max(settings.tol, 1e-14)))
        spent += price.seconds
        # An error that falls too slowly to reach the tolerance in time is not worth the wait.
        if limited := not price.is_affordable or spent > (2 if slow else 1.5 * MAX_SECONDS):
            break
        if plan is not old:
            discretisation = Discretisation(drive.media, drive.operator, plan)
        outcome = attempt(discretisation, drive, cut, collect)
        is_resolved = best.estimate.radial.max() + best.estimate.angular < 1e-6
        stalls = stalls + 1 if best.error / 2 < outcome.error and is_resolved else 0
        slow = (
            outcome.error > best.error / 8 and plan.degree > 1.3 * old.degree and old.degree > 100
        )
        best = min(outcome, best, key=lambda found: found.error)
    if defect > 1e-9 or (best.error > settings.tol and (slow or best.estimate.angular > 1e-6)):
        # The tail of a series that does not converge geometrically understates what is missing.
        best = best._replace(error=10 * best.error)
    elif best.error > settings.tol and best.estimate.amplified > best.error / 2:
        # One disturbance can all but miss the single sharp resonance that sets the limit.
        best = best._replace(error=5 * best.error)
    best = best._replace(error=max(best.error, 10 * defect))
    if best.error <= settings.tol and defect <= 1e-9:
        return best
    reason = flaw or _reason(best, drive, settings, limited)
    head = f"The estimated error is {best.error:.1e}"
    return best._replace(shortfall=f"{head}, for tol={settings.tol:.1e}. {reason}")


def _covers(have: Plan, need: Plan) -> bool:
    if (have.on_axis, have.merge) != (need.on_axis, need.merge):
        return False
    orders = range(max(len(have.taper), len(need.taper)) + 2)
    return all(have.basis(order).size >= need.basis(order).size for order in orders)


def refined(plan: Plan, estimate: Estimate, media: Media, settings: Settings) -> Plan:
    """A plan that should meet the tolerance, or the same plan if nothing more can be done."""
    target = max(settings.tol, 2 * estimate.rounding) / 3
    degree = plan.degree
    if estimate.angular > target and settings.angular is None:
        degree = min(_grown(degree, estimate.angular, target) // 2 * 2, MAX_ANGULAR)
    radial = estimate.radial
    if estimate.amplified > target and radial.max() > 1e-15:
        radial = np.where(radial > 1e-15, radial * max(estimate.amplified / radial.max(), 1), 0)
    elements: list[Element] = []
    for element, error in zip(plan.elements, radial, strict=True):
        if error <= target or element.domain.n:
            elements.append(element)
            continue
        pieces, n = [element], _grown(element.n, error, target)
        is_long = n > 1.5 * settings.largest_degree(element, degree)
        if is_long and element.is_divisible and error > 1e-13:
            pieces, n = list(halves(element)), math.ceil(0.7 * n)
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
    """Extrapolate geometric convergence, with a margin."""
    ratio = math.log(target / 4) / math.log(min(error, 0.1))
    return math.ceil(min(max(degree * ratio, 1.1 * degree + 2), 2 * degree + 2))


def flaw_of(media: Media, joints: Sequence[Joint] = ()) -> tuple[float, str | None]:
    """The largest defect of the input that no resolution can cure, and its description."""
    flaws: list[tuple[float, str | None]] = [(0.0, None)]
    for filling in media.fillings:
        element = filling.element
        if isinstance(chart := element.chart, Patch) and chart.defect:
            message = (
                f"A surface of domain {element.index} has a corner, a jump in curvature, or detail "
                f"too fine to resolve, near ρ = {chart.roughest.imag:.3g}, "
                f"z = {chart.roughest.real:.3g}. Describe it by one smooth formula."
            )
            flaws.append((chart.defect, message))
        if filling.defect:
            flaws.append(
                (
                    filling.defect,
                    f"The permittivity of {filling.material!r} has a jump or a kink inside domain "
                    f"{element.index}. Put a surface there, so that ε is smooth in each layer.",
                )
            )
    for joint in joints:
        index = joint.elements[0].index
        if joint.defect > 1e-9 and (condition := media.layout.matching[index]):
            message = (
                f"{type(condition).__name__}, on the surface of domain {index}, has a factor that "
                "is not smooth, or an equation that is not regular on the axis like its unknown. "
                "Each equation must vanish there as that unknown does."
            )
            flaws.append((min(joint.defect, 0.1), message))
    return max(flaws, key=lambda flaw: flaw[0])


def _reason(outcome: Outcome[C], drive: Drive, settings: Settings, limited: bool) -> str:
    estimate, plan = outcome.estimate, outcome.discretisation.plan
    worst = plan.elements[int(estimate.radial.argmax())]
    causes = estimate.radial.max(), max(estimate.angular, estimate.azimuthal)
    truncated = max(causes) > max(settings.tol / 4, 3 * estimate.rounding)
    if truncated and causes[0] >= causes[1] and worst.domain.n:
        return f"Raise n={worst.n} in domain {worst.index}, or leave n out to have it chosen."
    if truncated and causes[1] > causes[0] and settings.angular:
        return f"Raise n_angular={settings.angular}, or leave it out to have it chosen."
    if truncated and drive.is_distributed and max(causes) > 1e-11:
        where = f"in domain {worst.index}" if causes[0] >= causes[1] else "in x"
        return (
            f"The source is not resolved {where}. It must be smooth in each domain, and at "
            "infinity decay or be an outgoing wave. Put a domain boundary at any jump, "
            "or raise tol."
        )
    if limited or plan.degree >= MAX_ANGULAR or max(causes) > 1e-8:
        move = "" if drive.point is None else "move the source further from the surface, "
        return (
            f"The size limit allows no finer resolution (the angular degree is {plan.degree}). "
            f"Use a smoother or smaller particle, {move}or raise tol."
        )
    return (
        "Rounding error sets this limit; a sharp resonance or a large contrast amplifies it. "
        "Raise tol."
    )
