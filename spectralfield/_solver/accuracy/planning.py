"""Predicting the resolution that a tolerance needs."""

import math

import numpy as np

from ..._numerics import chebyshev
from ..._numerics.chebyshev import band_limit
from ..drives.base import Demand, Needs
from ..geometry.elements import Element, Metric
from ..geometry.plan import Plan
from ..media.media import Media
from .budget import MAX_ANGULAR, MAX_BYTES, MAX_SECONDS, Cost, cost
from .radial_planning import divided
from .settings import Settings

FINEST = 1e-14  # rounding error leaves nothing to gain from planning for less
_COARSEST = 1e-2  # a result that is worse than this is not worth giving


def first_plan(drive: Demand, settings: Settings) -> Plan:
    """The resolution that should meet the tolerance; failing that, the best affordable one."""
    tol = max(settings.tol, FINEST)
    while True:
        needs, exponent = drive.needs(tol), -math.log(tol)
        degree = settings.angular or angular_degree(drive, needs, exponent)
        plan = Plan(
            divided(drive, needs, settings, exponent, degree),
            degree,
            drive.on_axis,
            drive.merge,
            () if settings.angular else needs.shares,
        )
        price = cost(plan, drive, needs)
        if price.is_affordable and degree <= MAX_ANGULAR:
            return plan
        if tol >= _COARSEST:
            raise ValueError(_too_large(drive, needs, plan, price))
        tol = min(tol * 10, _COARSEST)


def _too_large(drive: Demand, needs: Needs, plan: Plan, price: Cost) -> str:
    remedy = "Use a smaller or simpler particle, or smaller fixed degrees"
    if drive.point is not None:
        remedy = (
            "Move the source further from the surface or onto the axis, or use a smaller particle"
        )
    return (
        f"This problem is past the size limit: it needs the angular degree {plan.degree} (at most "
        f"{MAX_ANGULAR}), {min(needs.highest, plan.degree) + 1} azimuthal orders and "
        f"{sum(e.n + 1 for e in plan.elements)} radial points, which would take about "
        f"{price.seconds:.3g} s and {price.bytes / 1e9:.2g} GB (at most {MAX_SECONDS:g} s and "
        f"{MAX_BYTES / 1e9:g} GB). {remedy}."
    )


def angular_degree(drive: Demand, needs: Needs, exponent: float) -> int:
    media = drive.media
    home = media.fillings[drive.home[0]]
    surfaces = media.bounding(drive.home) if drive.point is not None else media.surfaces
    phase = abs(home.k) * max((max(e.semi_axes()) for e in surfaces), default=0.0)
    for filling in media.fillings:
        family = filling.element.family
        if family:
            damped = (0.6 if family.focal_square > 0 else 0.9) * filling.k.imag
            phase = max(phase, math.hypot(0.95 * filling.k.real, damped) * family.focal)
    demands = [band_limit(phase, exponent + 2 + math.log(1 + 1 / (phase + 1e-3))) + 2]
    if drive.point is not None and surfaces:
        gap = min(conformal_gap(element, drive.point) for element in surfaces) + 1e-12
        demands.append((exponent + 2 * math.log(exponent) + 2.5 + 0.3 * math.log1p(1 / gap)) / gap)
    demands.append(
        max((_intricacy(media, e, exponent) for e in media.layout.elements), default=0.0)
    )
    *lesser, largest = sorted(demands)
    degree = max(largest + min(0.4 * lesser[-1], 0.2 * largest), needs.degree, 6)
    if drive.point is not None:
        # Near the rim of an oblate body, the orders fade more slowly than the degrees do.
        degree = max(degree, min(needs.highest, MAX_ANGULAR))
    grain = 2 ** max(int(math.log2(degree)) - 4, 1)  # so that a sweep reuses its tables
    return math.ceil(degree / grain) * grain


def conformal_gap(element: Element, point: complex) -> float:
    """The rate at which the angular series of a point's field on an outer surface decays."""
    if element.family:
        level = element.upper if element.family.focal_square else math.log(element.upper)
        return abs(float(element.family.to_conformal(np.array(point)).real) - level)
    metric = Metric.of(element.chart, np.array([element.upper]), np.linspace(0, np.pi, 2001))
    return float(np.log1p(np.abs((metric.w - point) / metric.w_theta)).min())


def _intricacy(media: Media, element: Element, exponent: float) -> float:
    """The angular degree that a domain's own shape and grading ask for."""
    filling = media.fillings[element.index]
    degree = 2.0 * (filling.degrees[1] - 1) * exponent / 36
    if element.family:
        return degree
    if max(element.chart.defect, filling.defect) > chebyshev.ROUGH:  # type: ignore[union-attr]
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
