"""The error that is reported when refinement has ended, and the words for a missed tolerance."""

from typing import NamedTuple

from ..._core.budget import RAISE_IT
from ..._core.excitation import Excitation
from ..._core.refinement import C, Converged, Outcome
from ..._core.settings import Settings
from ..._model.patch import Patch
from ..._numerics import chebyshev
from ..._physics.media import Media

FLAW_MARGIN = 10  # a defect of the input moves the field by up to this many times its own size
RESOLVED = 1e-6  # a series whose tail is above this may not yet converge at its final rate
CAUSES = 4  # radial, angular, azimuthal and amplified errors share the tolerance
_ABOVE_ROUNDING = 3  # a tail within this factor of rounding error may be nothing else
# The most that rounding leaves in a source's tail, or in any.
_SOURCE_NOISE, _ANY_NOISE = 1e-11, 1e-8
_UNRESOLVED = 1e-2  # a tail above this has not begun to fall
_SLOW_TAIL = 10  # the last terms understate a series that does not converge geometrically
_ONE_SAMPLE = 5  # one disturbance can all but miss the single sharp resonance that sets the limit


class Defect(NamedTuple):
    """A defect of the input, which no resolution can cure."""

    size: float = 0.0
    description: str | None = None

    @property
    def error(self) -> float:
        return FLAW_MARGIN * self.size

    @property
    def is_rough(self) -> bool:
        return self.size > chebyshev.ROUGH


def judged(
    best: Outcome[C],
    excitation: Excitation,
    settings: Settings,
    defect: Defect,
    is_slow: bool,
    is_limited: bool,
) -> Converged[C]:
    """The best outcome with an honest error and, if that misses the tolerance, the reason."""
    error, is_missed = best.error, best.error > settings.tol
    # What the budget alone has cut short is no worse than if it had been asked for.
    is_unsettled = is_slow or best.estimate.angular > (
        RESOLVED if settings.angular else _UNRESOLVED
    )
    if defect.is_rough or (is_missed and is_unsettled):
        error *= _SLOW_TAIL
    elif is_missed and best.estimate.amplified > error / 2 and not is_limited:
        error *= _ONE_SAMPLE
    error = max(error, defect.error)
    is_met = error <= settings.tol and not defect.is_rough
    reason = (
        None if is_met else defect.description or _reason(best, excitation, settings, is_limited)
    )
    errors = error, error + best.estimate.uncounted
    return Converged(best.collector, best.orders, (best.discretisation,), *errors, reason)


def flaw_of(media: Media) -> Defect:
    """The largest one."""
    defects = [Defect()]
    for region in media.regions:
        element = region.element
        if isinstance(chart := element.chart, Patch) and chart.defect:
            message = (
                f"A surface of domain {element.index} has a corner, a jump in curvature, or detail "
                f"too fine to resolve, near ρ = {chart.roughest.imag:.3g}, "
                f"z = {chart.roughest.real:.3g}. Describe it by one smooth formula."
            )
            defects.append(Defect(chart.defect, message))
        if region.defect:
            message = (
                f"{region.roughest} has a jump or a kink inside {region.place}, or detail "
                "too fine to resolve. Put surfaces there, so that it is smooth in each layer."
            )
            defects.append(Defect(region.defect, message))
    for interface in () if media.geometry.scene else media.special:
        index, condition = interface.elements[0].index, interface.condition
        if interface.defect > chebyshev.ROUGH and not any(defect.is_rough for defect in defects):
            message = (
                f"{type(condition).__name__}, on the surface of domain {index}, has a factor that "
                "is not smooth, or an equation that is not regular on the axis like its unknown. "
                "Each equation must vanish there as that unknown does."
            )
            defects.append(Defect(min(interface.defect, 1 / FLAW_MARGIN), message))
    return max(defects, key=lambda defect: defect.size)


def _reason(outcome: Outcome[C], excitation: Excitation, settings: Settings, limited: bool) -> str:
    estimate, plan = outcome.estimate, outcome.discretisation.plan
    worst = plan.elements[int(estimate.radial.argmax())]
    is_radial = estimate.radial.max() >= estimate.truncation
    truncated = estimate.truncation > max(
        settings.tol / CAUSES, _ABOVE_ROUNDING * estimate.rounding
    )
    if truncated and is_radial and worst.domain.n:
        return f"Raise n={worst.n} in domain {worst.index}, or leave n out to have it chosen."
    if truncated and not is_radial and settings.angular:
        return f"Raise n_angular={settings.angular}, or leave it out to have it chosen."
    if truncated and excitation.is_distributed and estimate.truncation > _SOURCE_NOISE:
        where = f"in domain {worst.index}" if is_radial else "in x"
        return (
            f"The source is not resolved {where}. It must be smooth in each domain, and at "
            "infinity decay or be an outgoing wave. Put a domain boundary at any jump, "
            "or raise tol."
        )
    if excitation.is_sampled and estimate.truncation > _UNRESOLVED:
        return (
            "The source's free field is not resolved on the surfaces. It must be smooth there, and "
            f"singular only within the layer of its position. If it is, {RAISE_IT}."
        )
    is_faint = excitation.subtracted and not excitation.operator._is_built_in
    if not limited and is_faint and estimate.truncation > _ANY_NOISE:
        return (
            "The scattered field is too faint beside the source's own, or too intricate, to be "
            "resolved further. Raise tol."
        )
    if limited:
        move = "" if excitation.point is None else "move the source further from the surface, "
        return (
            f"The size limit allows no finer resolution (the angular degree is {plan.degree}). "
            f"Use a smoother or smaller particle, {move}raise tol, or {RAISE_IT}."
        )
    return (
        "Rounding error sets this limit; a sharp resonance or a large contrast amplifies it. "
        "Raise tol."
    )
