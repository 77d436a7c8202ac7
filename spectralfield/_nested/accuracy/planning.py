"""Predicting the resolution that a tolerance needs."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.budget import RAISE_IT, Cost, Spending, TooLargeError
from ..._core.excitation import ORDER_MARGIN, Excitation, Needs
from ..._core.settings import COARSEST, MAX_ANGULAR, Settings
from ..._model.patch import Patch
from ..._numerics import chebyshev
from ..._numerics.chebyshev import band_limit
from ..._numerics.eigenmodes import EXACT
from ..geometry.elements import Element, Metric
from ..geometry.plan import Plan
from ..media import NestedMedia, nested
from .costs import cost
from .radial_planning import divided

FINEST = 1e-14  # rounding error leaves nothing to gain from planning for less
_SPARE = 1.5  # of the exponent: a prediction's margin, which counts twice in a square
# From this degree on it pays to drop couplings below this share of the tolerance.
_WIDE, _NEGLIGIBLE = 64, 1e-4
_DETAIL = 10  # a ripple of a surface disturbs the field on it by up to this times its slope


def looser(tol: float, loosest: float = COARSEST) -> Iterator[float]:
    """The tolerance, and those to fall back on."""
    yield tol
    loosest = min(loosest, COARSEST)
    while tol < loosest:
        yield (tol := min(10 * max(tol, FINEST), loosest))


def needs_of(excitation: Excitation, settings: Settings, tol: float) -> Needs:
    """The orders of a T-matrix count by their share in it, and not on the surfaces."""
    near = min(settings.near(tol / ORDER_MARGIN) * ORDER_MARGIN, max(tol, COARSEST))
    return excitation.needs(near if excitation.gives_fields else tol)


def first_plan(excitation: Excitation, settings: Settings) -> tuple[Plan, float, Cost]:
    """The resolution that should meet the tolerance, or the best affordable one.

    With it come the tolerance that it is made for, and its cost.
    """
    for tol in looser(max(settings.tol, FINEST)):
        plan, needs = planned(excitation, settings, tol), needs_of(excitation, settings, tol)
        price = cost(plan, excitation, needs)
        if Spending(settings.budget).affords(price) and plan.degree <= MAX_ANGULAR:
            return plan, tol, price
    raise TooLargeError(_too_large(excitation, needs, plan, price, settings))


def planned(
    excitation: Excitation, settings: Settings, tol: float, degrees: tuple[int, int] | None = None
) -> Plan:
    """For a tolerance, whatever it costs. `degrees` bound the angular one."""
    needs = needs_of(excitation, settings, tol)
    degree = settings.angular or angular_degree(excitation, needs, settings, tol)
    if degrees and not settings.angular:
        least = max(degrees[0], geometric_degree(excitation, settings), needs.degree)
        degree = min(max(min(degree, degrees[1]), least), MAX_ANGULAR)
    elements = divided(excitation, settings, tol, degree)
    taper = () if settings.angular else needs.shares
    is_banded = (
        settings.slack > 1
        and degree > _WIDE
        and not nested(excitation.media).geometry.is_concentric
    )
    negligible = max(_NEGLIGIBLE * tol * is_banded, EXACT)
    return Plan(elements, degree, excitation.on_axis, excitation.merge, taper, negligible)


def geometric_degree(excitation: Excitation, settings: Settings) -> int:
    """Below this, a series could miss a fine detail of a dense domain, and not show it."""
    media, exponent, degree = nested(excitation.media), -math.log(max(settings.tol, FINEST)), 0.0
    for element in media.geometry.elements if media.is_dense and not settings.angular else ():
        needed = _grading(media, element, exponent)
        if isinstance(element.chart, Patch):
            sizes = np.abs(element.chart.series).max(axis=0)
            slopes = _DETAIL * np.arange(len(sizes)) * sizes / sizes[1]
            needed = max(needed, np.flatnonzero(slopes > settings.tol).max(initial=0) + 4)
        degree = max(degree, needed)
    return 2 * math.ceil(degree / 2)


def _too_large(
    excitation: Excitation, needs: Needs, plan: Plan, price: Cost, settings: Settings
) -> str:
    remedy = "Use a smaller or simpler particle, or smaller fixed degrees"
    if excitation.nearest is not None:
        remedy = (
            "Move the source further from the surface or onto the axis, or use a smaller particle"
        )
    return (
        f"This problem is past the size limit: it needs the angular degree {plan.degree} (at most "
        f"{MAX_ANGULAR}), {min(needs.highest, plan.degree) + 1} azimuthal orders and "
        f"{sum(e.n + 1 for e in plan.elements)} radial points, which would take about "
        f"{price} (at most {settings.budget}). {remedy}"
        + (f"; or {RAISE_IT}." if plan.degree <= MAX_ANGULAR else ".")
    )


def angular_degree(
    excitation: Excitation, needs: Needs, settings: Settings, tol: float, with_shapes: bool = True
) -> int:
    media, far, exponent = nested(excitation.media), -math.log(tol), -math.log(settings.near(tol))
    exponent -= min(far - exponent, _SPARE)
    source_regions = media.regions[excitation.source_regions[0]]
    surfaces = (
        media.bounding(excitation.source_regions)
        if excitation.nearest is not None
        else media.surfaces
    )
    phase = abs(source_regions.k) * max((max(e.semi_axes()) for e in surfaces), default=0.0)
    for region in media.regions:
        family = region.element.family
        if family:
            damped = (0.6 if family.focal_square > 0 else 0.9) * region.k.imag
            phase = max(phase, math.hypot(0.95 * region.k.real, damped) * family.focal)
    demands = [_of_waves(phase, exponent)]
    if far > exponent:
        # A whispering mode may be driven faintly and still count, so each has its function.
        trapped = max(region.k.real for region in media.regions) * media.geometry.extent
        pattern = _of_waves(abs(media.host.k) * media.host.element.separable().focal, far) - 2
        demands[0] = max(demands[0], pattern, min(trapped, _of_waves(phase, far)))
    if excitation.nearest is not None and surfaces:
        gap = min(conformal_gap(element, excitation.nearest) for element in surfaces) + 1e-12
        demands.append((exponent + 2 * math.log(exponent) + 2.5 + 0.3 * math.log1p(1 / gap)) / gap)
    shapes = (_intricacy(media, e, exponent) for e in media.geometry.elements if with_shapes)
    demands.append(max(shapes, default=0.0))
    *lesser, largest = sorted(demands)
    degree = max(largest + min(0.4 * lesser[-1], 0.2 * largest), needs.degree, 6)
    if excitation.nearest is not None:
        # Near the rim of an oblate body, the orders fade more slowly than the degrees do.
        degree = max(degree, min(needs.highest, MAX_ANGULAR))
    grain = 2 ** max(int(math.log2(degree)) - 4, 1)  # so that a sweep reuses its tables
    return math.ceil(degree / grain) * grain


def _of_waves(phase: float, exponent: float) -> float:
    return band_limit(phase, exponent + 2 + math.log(1 + 1 / (phase + 1e-3))) + 2


def conformal_gap(element: Element, point: complex) -> float:
    """The rate at which the angular series of a point's field on an outer surface decays."""
    if element.family:
        level = element.upper if element.family.focal_square else math.log(element.upper)
        return abs(float(element.family.to_conformal(np.array(point)).real) - level)
    metric = Metric.of(element.chart, np.array([element.upper]), np.linspace(0, np.pi, 2001))
    return float(np.log1p(np.abs((metric.w - point) / metric.w_theta)).min())


def _grading(media: NestedMedia, element: Element, exponent: float) -> float:
    return 2.0 * (media.regions[element.index].degrees[1] - 1) * exponent / 36


def _intricacy(media: NestedMedia, element: Element, exponent: float) -> float:
    """The angular degree that a domain's own shape and grading ask for."""
    region, degree = media.regions[element.index], _grading(media, element, exponent)
    if element.family:
        return degree
    if max(element.chart.defect, region.defect) > chebyshev.ROUGH:  # type: ignore[union-attr]
        return 32
    q = np.array([element.upper / 2 if element.is_core else element.lower, element.upper])

    x = chebyshev.nodes(512)[:, None]
    w_q, w_theta = element.chart.tangents(q, np.arccos(x))
    ratio = w_theta / w_q
    distortion = ratio.real / (np.abs(ratio) * np.sqrt(1 - x * x)) + 1j * np.log(np.abs(ratio))
    sizes = np.abs(chebyshev.to_coefficients(distortion)).max(axis=1)
    level = max(exponent * 0.6, 4)
    needed = float(np.flatnonzero(sizes > math.exp(-level)).max(initial=0))
    return max(degree, 0.93 * needed * (exponent + 2.7) / level)
