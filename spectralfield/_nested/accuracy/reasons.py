"""The error that is reported when refinement has ended, and the words for a missed tolerance."""

from ..._core.budget import RAISE_IT
from ..._core.excitation import Excitation
from ..._core.settings import Settings
from ..geometry.plan import Plan
from .estimate import Estimate

RESOLVED = 1e-6  # a series whose tail is above this may not yet converge at its final rate
CAUSES = 4  # radial, angular, azimuthal and amplified errors share the tolerance
_ABOVE_ROUNDING = 3  # a tail within this factor of rounding error may be nothing else
# The most that rounding leaves in a source's tail, or in any.
_SOURCE_NOISE, _ANY_NOISE = 1e-11, 1e-8
_UNRESOLVED = 1e-2  # a tail above this has not begun to fall
SLOW_TAIL = 10  # the last terms understate a series that does not converge geometrically
_ONE_SAMPLE = 5  # one disturbance can all but miss the single sharp resonance that sets the limit


def understatement(
    estimate: Estimate, settings: Settings, is_slow: bool, is_limited: bool
) -> float:
    """By what factor the estimate of a solution that has missed its tolerance may be too low."""
    # What the budget alone has cut short is no worse than if it had been asked for.
    if is_slow or estimate.angular > (RESOLVED if settings.angular else _UNRESOLVED):
        return SLOW_TAIL
    return _ONE_SAMPLE if estimate.amplified > estimate.total / 2 and not is_limited else 1.0


def reason_for(
    estimate: Estimate, plan: Plan, excitation: Excitation, settings: Settings, limited: bool
) -> str:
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
        move = "" if excitation.nearest is None else "move the source further from the surface, "
        return (
            f"The size limit allows no finer resolution (the angular degree is {plan.degree}). "
            f"Use a smoother or smaller particle, {move}raise tol, or {RAISE_IT}."
        )
    return (
        "Rounding error sets this limit; a sharp resonance or a large contrast amplifies it. "
        "Raise tol."
    )
