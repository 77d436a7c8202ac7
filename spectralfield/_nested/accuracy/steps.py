"""Where refinement on nested domains starts: with the planner's resolution, or with a pilot."""

import math
from typing import NamedTuple

from ..._core.budget import Cost, Spending, TooLargeError
from ..._core.excitation import ORDER_MARGIN, Excitation
from ..._core.settings import COARSEST, Settings
from ..geometry.plan import Plan
from ..media import nested
from .costs import cost
from .planning import FINEST, angular_degree, first_plan, geometric_degree
from .radial_planning import divided

COSTLY = 3.0  # more seconds are not spent on a guess
PILOT = 0.05  # a pilot with less error than this converges, so that its rate can be extrapolated
_PILOT_SECONDS, _PILOT_SHARE = 0.5, 0.7  # what one should take, and its most of the plan's time
_SHRINK = 0.8  # of a pilot's degree, which about halves its time
_APPEAL = 1e-4  # the tightest tolerance that a pilot is made for, if the planner would refuse


class Step(NamedTuple):
    plan: Plan
    cut: float
    """Of the azimuthal orders."""
    level: float = 0.0
    """The error that the planner has made it for; 0 if it comes from an estimate."""
    price: Cost | None = None
    """If the planner has found it."""


def first_step(excitation: Excitation, settings: Settings) -> tuple[Step, TooLargeError | None]:
    """With the refusal that stands unless that step converges."""
    try:
        plan, tol, price = first_plan(excitation, settings)
    except TooLargeError as refusal:
        tol, allowed = max(settings.tol, _APPEAL), min(COSTLY, settings.budget.seconds / 2)
        if pilot := _pilot(excitation, settings, tol, allowed, allowed):
            return pilot, refusal
        raise
    if price.seconds > COSTLY and (
        pilot := _pilot(excitation, settings, tol, _PILOT_SECONDS, _PILOT_SHARE * price.seconds)
    ):
        return pilot, None
    return Step(plan, (tol if tol > FINEST else settings.tol) / ORDER_MARGIN, tol, price), None


def _pilot(
    excitation: Excitation, settings: Settings, tol: float, aim: float, most: float
) -> Step | None:
    """A coarse forerunner of the plan for `tol`, of `aim` seconds if it can be, else of `most`.

    On a dense domain the predicted degree can be off threefold either way, which is a hundredfold
    in time. The pilot's series show what is needed.
    """
    if settings.angular or not nested(excitation.media).is_dense:
        return None
    needs, coarse = excitation.needs(tol), max(tol, COARSEST)
    least = angular_degree(
        excitation, excitation.needs(coarse), settings, coarse, with_shapes=False
    )
    least = max(least, needs.degree, geometric_degree(excitation, settings.for_both(tol)))
    degree = angular_degree(excitation, needs, settings, tol)
    while True:
        degree = max(math.floor(_SHRINK * degree / 2) * 2, least)
        elements = divided(excitation, settings, coarse, degree)
        plan = Plan(elements, degree, excitation.on_axis, excitation.merge, needs.shares)
        price = cost(plan, excitation, needs)
        if degree == least or price.seconds < aim:
            is_cheap = price.seconds < most and Spending(settings.budget).affords(price)
            return Step(plan, tol / ORDER_MARGIN, PILOT) if is_cheap else None
