"""From the estimate of a solution on nested domains to a finer plan."""

import math

import attrs
import numpy as np

from ..._core.refinement import GAIN
from ..._core.settings import MAX_ANGULAR, Settings
from ..._numerics.eigenmodes import EXACT
from ...domains import MAX_DEGREE
from ..geometry.elements import Element
from ..geometry.plan import Plan
from ..media import NestedMedia
from .estimate import Estimate
from .radial_planning import halves, largest_degree

_AIM = 3  # radial, angular and amplified errors each get this share of the tolerance
_OVERSHOOT = 4  # a degree is chosen for this much less error, so that one step is mostly enough
_LONG = 1.5  # an element is split at this multiple of the degree at which the planner would
_PIECE = 0.7  # the share of its degree that each half then needs
_NOISE = 1e-15  # a tail below this says nothing
_RESOLVABLE = 1e-13  # below this error, more elements add as much rounding as they remove


def refined(plan: Plan, estimate: Estimate, media: NestedMedia, settings: Settings) -> Plan:
    """A plan that should meet the tolerance, or the same plan if nothing more can be done."""
    target = max(settings.tol, GAIN * estimate.rounding) / _AIM
    degree, angular = plan.degree, max(estimate.angular, estimate.amplified * (settings.slack > 1))
    if angular > target and settings.angular is None:
        degree = min(_grown(degree, angular, target) // 2 * 2, MAX_ANGULAR)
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
            waves = math.ceil(abs(media.regions[piece.index].k.real) * piece.thickness() / 2)
            degree_here = min(max(n, waves + 4), MAX_DEGREE // 2)
            elements.append(piece.piece(piece.lower, piece.upper, degree_here))
    negligible = EXACT if estimate.amplified > target else plan.negligible
    is_same = (degree, negligible) == (plan.degree, plan.negligible)
    if is_same and [e.n for e in elements] == [e.n for e in plan.elements]:
        return plan
    # The taper may be what was wrong, so it gives way as the degree grows.
    taper = tuple(share ** (plan.degree / degree) ** 2 for share in plan.taper)
    return attrs.evolve(
        plan, elements=tuple(elements), degree=degree, taper=taper, negligible=negligible
    )


def extrapolated_degree(degree: int, error: float, tol: float) -> int:
    """At which an angular error would meet its share of `tol`, however far on that is."""
    return math.ceil(degree * max(_ratio(error, tol / _AIM), 1) / 2) * 2


def _grown(degree: int, error: float, target: float) -> int:
    """A step adds at least a tenth, and at most doubles."""
    return math.ceil(min(max(degree * _ratio(error, target), 1.1 * degree + 2), 2 * degree + 2))


def _ratio(error: float, target: float) -> float:
    """Of the degrees, if convergence is geometric."""
    return math.log(target / _OVERSHOOT) / math.log(min(max(error, _NOISE), 0.1))
