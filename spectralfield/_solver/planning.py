"""Predicting the resolution that a tolerance needs, and what that resolution costs."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._spectral import chebyshev
from .._spectral.chebyshev import band_limit
from .discretisation import Plan
from .drives import Drive, Needs
from .elements import Element, Metric, PaperElement
from .media import Media

MAX_ANGULAR = 8000
MAX_SECONDS, MAX_BYTES = 60.0, 3e9
"""The budget of one solve, in the nominal units of `cost`."""

_KEEP_UP_TO = 128
_SPLIT = 129


class Settings(NamedTuple):
    """What the user has fixed."""

    tol: float
    angular: int | None
    subdivide: bool
    """Whether domains may be split for speed, and not only out of need."""

    def largest_degree(self, element: Element, angular: int) -> int:
        """The radial degree past which an element is split."""
        if element.family is None:
            return 30
        return _economical(angular) if self.subdivide and not element.is_unbounded else _KEEP_UP_TO


def _economical(angular: int) -> int:
    """Many modes share one Schur form, which makes fewer and longer elements the cheaper."""
    return 26 if angular < 48 else 35


class Cost(NamedTuple):
    seconds: float
    bytes: float

    @property
    def is_affordable(self) -> bool:
        return self.seconds <= MAX_SECONDS and self.bytes <= MAX_BYTES


def cost(plan: Plan, drive: Drive, needs: Needs) -> Cost:
    """A rough model of time on one core, and of memory."""
    media, unknowns = drive.media, len(drive.operator.orders(0))
    highest = min(needs.highest, plan.degree)
    size = plan.degree + 1.0
    counts = np.array(
        [plan.basis(order).size for order in range(highest + 1 + (unknowns > 1))], float
    )
    seconds, kept, peak = 3e-8 * (counts * size).sum(), 0.0, 0.0
    dense = 0
    for element in plan.elements:
        filling, rows = media.fillings[element.index], element.n + 1
        kept += 32 * unknowns * rows * counts.sum()
        if element.family and filling.uniform is not None:
            modes = counts.sum() if element.family.focal_square else size + highest
            seconds += modes * (2e-6 + 8e-9 * rows**2 + 1e-10 * rows**3)
            kept += 64 * rows * modes
        else:
            dense += 1
            coupled = unknowns if filling.uniform is None else 1
            seconds += 4e-11 * ((coupled * rows * counts) ** 3).sum()
            kept += 32 * rows * ((coupled * counts) ** 2).sum()
            peak = max(peak, 48 * (coupled * rows * size) ** 2)
        if needs.columns > 2 and not filling.is_lossless and not media.is_isotropic:
            seconds += 2e-9 * unknowns * rows * (size + 20) * (counts**2).sum()
    joints = len(media.surfaces) + 2 * dense
    if dense:
        seconds += 1.2e-9 * joints * ((unknowns * counts) ** 3).sum()
        peak = max(peak, 256 * joints * (unknowns * size) ** 2)
    else:
        seconds += (5e-6 if media.layout.is_concentric else 2e-5) * joints * unknowns * counts.sum()
    for filling in media.fillings:
        if (family := filling.element.family) and family.focal_square:
            seconds += (
                2e-8 * (np.minimum(counts / 2, 0.7 * abs(filling.k * family.focal) ** 2) ** 3).sum()
            )
    seconds += 1e-7 * (joints + 1) * unknowns * counts.sum() * needs.columns
    peak += 400 * joints * unknowns * size * needs.columns
    return Cost(float(seconds), float(kept + peak + 32 * size**2))


def first_plan(drive: Drive, settings: Settings) -> Plan:
    """The resolution that should meet the tolerance; failing that, the best affordable one."""
    tol = max(settings.tol, 1e-14)
    while True:
        needs, exponent = drive.needs(tol), -math.log(tol)
        degree = settings.angular or angular_degree(drive, needs, exponent)
        plan = Plan(
            _mesh(drive, needs, settings, exponent, degree),
            degree,
            drive.on_axis,
            drive.merge,
            () if settings.angular else needs.shares,
        )
        price = cost(plan, drive, needs)
        if price.is_affordable and degree <= MAX_ANGULAR:
            return plan
        if tol >= 1e-2:
            raise ValueError(_too_large(drive, needs, plan, price))
        tol = min(tol * 10, 1e-2)


def _too_large(drive: Drive, needs: Needs, plan: Plan, price: Cost) -> str:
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


def angular_degree(drive: Drive, needs: Needs, exponent: float) -> int:
    media = drive.media
    home = media.fillings[drive.home[0]]
    surfaces = media.bounding(drive.home) if drive.point is not None else media.surfaces
    phase = abs(home.k) * max((_extent(element) for element in surfaces), default=0.0)
    for filling in media.fillings:
        family = filling.element.family
        if family:
            phase = max(phase, abs(0.95 * filling.k.real + 0.6j * filling.k.imag) * family.focal)
    demands = [band_limit(phase, exponent + 2 + math.log(1 + 1 / (phase + 1e-3))) + 2]
    if drive.point is not None and surfaces:
        gap = min(conformal_gap(element, drive.point) for element in surfaces) + 1e-12
        demands.append((exponent + 2 * math.log(exponent) + 2.5 + 0.3 * math.log1p(1 / gap)) / gap)
    demands.append(
        max((_intricacy(media, e, exponent) for e in media.layout.elements), default=0.0)
    )
    *lesser, largest = sorted(demands)
    degree = max(largest + min(0.4 * lesser[-1], 0.2 * largest), needs.degree, 6)
    grain = 2 ** max(int(math.log2(degree)) - 4, 1)  # so that a sweep reuses its tables
    return math.ceil(degree / grain) * grain


def _extent(element: Element) -> float:
    top, side, bottom = element.chart.point(np.array([element.upper]), np.linspace(0, np.pi, 3))
    return float(max(side.imag, (top - bottom).real / 2))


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
    degree = 0.0 if filling.uniform is not None else 2.0 * (filling.degrees[1] - 1) * exponent / 36
    if element.family:
        return degree
    if element.chart.defect > 1e-9 or filling.defect > 1e-9:  # type: ignore[union-attr]
        return 32
    q = np.array([element.upper / 2 if element.is_core else element.lower, element.upper])

    def normal(x: np.ndarray) -> np.ndarray:
        w_q, w_theta = element.chart.tangents(q, np.arccos(x)[:, None])
        return (w_theta / w_q).real / np.sqrt(1 - x * x)[:, None] / np.abs(
            w_theta / w_q
        ) + 1j * np.log(np.abs(w_theta / w_q))

    sizes = np.abs(chebyshev.to_coefficients(normal(chebyshev.nodes(512)))).max(axis=1)
    level = max(exponent * 0.6, 4)
    return max(
        degree,
        float(np.flatnonzero(sizes > math.exp(-level)).max(initial=0)) * exponent / level * _SHAPE,
    )


_SHAPE = 0.93


def _mesh(
    drive: Drive, needs: Needs, settings: Settings, exponent: float, degree: int
) -> tuple[Element, ...]:
    elements: list[Element] = []
    for element in drive.media.layout.elements:
        planner = _RadialPlanner(drive, settings, element, exponent + 2, degree)
        elements += [_as_in_the_paper(part, drive) for part in planner.divide(element)]
    return tuple(elements)


def _as_in_the_paper(element: Element, drive: Drive) -> Element:
    """A source that needs the paper's angular basis, at a given degree, gets its radial one too."""
    prolate = element.family and element.family.focal_square > 0 and not element.is_unbounded
    plain = element.stretch is None and drive.media.fillings[element.index].uniform is not None
    if drive.on_axis and element.domain.n and prolate and plain:
        return PaperElement(**attrs.asdict(element, recurse=False))
    return element


class _RadialPlanner:
    """Degrees from the distance to the nearest singularity and from the number of waves."""

    def __init__(
        self, drive: Drive, settings: Settings, element: Element, exponent: float, degree: int
    ) -> None:
        media = drive.media
        self._settings, self._exponent, self._degree = settings, exponent, degree
        self._filling = media.fillings[element.index]
        self._least = 24 if drive.is_distributed else 6
        stratum = media.stratum(element.index)
        self._surface = (
            element.upper if stratum[-1] == element.index and not stratum[0] else math.inf
        )
        self._is_wavy = False
        self._extent = media.layout.extent
        self._singular: list[complex] = []
        # Singularities are not simple poles, least of all a point source's.
        self._order = 1.0 + (drive.point is not None) * math.log(degree) * 0.9
        family = element.family
        if family is None:
            return
        # A field that needs this angular degree continues only so far beyond a surface.
        reach = min(exponent / degree * 1.25, 3.0)
        if stratum[0]:
            self._singular.append(1j * math.pi / 2 if family.focal_square < 0 else 0)
        for surface in media.bounding(stratum):
            side = 1 if surface.index >= element.index else -1
            edge = element.upper if side > 0 else element.lower
            self._singular.append(
                family.moved(surface.upper if surface.family == family else edge, side * reach)
            )

    def divide(self, element: Element) -> list[Element]:
        if element.domain.n:
            return [element]
        n = self._needed(element)
        eager = element.is_unbounded and self._settings.subdivide and n > self._far_degree(element)
        if not element.is_divisible or not (
            eager or n > self._settings.largest_degree(element, self._degree)
        ):
            return [element.piece(element.lower, element.upper, min(n, 400))]
        if n <= 48 and (self._filling.uniform is None or (self._is_wavy and not eager)):
            return [element.piece(element.lower, element.upper, n)]
        return [
            part for half in halves(element, self._nearest(element)) for part in self.divide(half)
        ]

    def _far_degree(self, element: Element) -> float:
        """The highest degree worth keeping at infinity: more shells cost more as waves shorten."""
        start = element.separable().semi_axes(element.lower)[0]
        return _economical(self._degree) + 4 * math.sqrt(abs(self._filling.k) * start)

    def _nearest(self, element: Element) -> float | None:
        """The real singularity that limits an element, if one does."""
        real = [
            s.real
            for s in self._singular
            if not s.imag and not element.lower < s.real < element.upper
        ]
        return min(real, key=lambda s: self._ellipse(element, s), default=None)

    def _ellipse(self, element: Element, q: complex) -> float:
        """ln of the Bernstein ellipse through a singularity."""
        if element.is_unbounded:
            family = element.separable()
            axial = complex(family.semi_axes(np.array(q, complex))[0])
            t = 1 - 2 * family.semi_axes(element.lower)[0] / axial if abs(axial) > 1e-30 else 1e30
        else:
            t = (2 * q - element.lower - element.upper) / (element.upper - element.lower)
        return max(abs(cmath.acosh(t).real), 1e-9)

    def _needed(self, element: Element) -> int:
        family, k, exponent = element.family, self._filling.k, self._exponent
        if family is None:
            ends = element.chart.point(
                np.array([[element.lower], [element.upper]]), np.linspace(0, np.pi, 33)
            )
            metric = Metric.of(
                element.chart, np.array([[element.upper]]), np.linspace(0, np.pi, 33)
            )
            depth = float((np.abs(metric.w_q / metric.w_theta)).max()) * (
                element.upper - element.lower
            )
            waves = band_limit(abs(k) * np.abs(ends[1] - ends[0]).max() / 2, exponent)
            steep = math.sqrt(exponent * self._degree * depth) * 0.45 + 0.2 * exponent
            return max(math.ceil(max(waves + 2, steep)), 6)
        if element.is_unbounded:
            start = family.semi_axes(element.lower)[0]
            # Outgoing waves of degree l gain the phase l²/2kr on their way to infinity.
            waves_out = min(self._degree, band_limit(abs(k) * self._extent, 3))
            turn = (
                (waves_out**2 + abs(k * k * family.focal_square))
                / (4 * abs(k) * start)
                * (abs(k) * start > 2)
            )
            waves = band_limit(turn, exponent)
        else:
            (inner, outer), (narrow, wide) = family.semi_axes(
                np.array([element.lower, element.upper])
            )
            length = max(outer - inner, wide - narrow)
            if family.focal_square and element.upper - element.lower > 3:
                return _SPLIT  # a nearly round spheroid spans decades of r, and so do its fields
            if self._surface < math.inf:
                skin = family.semi_axes(self._surface)
                exponent -= abs(k.imag) * min(skin[0] - outer, skin[1] - wide)
            elif abs(k.imag) * length > 6 and not self._filling.element.is_unbounded:
                return _SPLIT  # what lies behind a thick absorber must keep its relative accuracy
            waves = band_limit(abs(k) * length / 2 * (1.3 if family.focal_square else 1), exponent)
            if family.focal_square and exponent > 0:
                waves = max(waves, band_limit(1.5 * (element.upper - element.lower), exponent))
        poles = max(
            ((exponent + self._order) / self._ellipse(element, s) for s in self._singular),
            default=0.0,
        )
        if not family.focal_square and (element.is_core or element.is_unbounded):
            poles = min(poles, self._degree + 2)  # these are polynomials of the angular degree
        if self._filling.uniform is None:
            poles = max(poles, self._filling.degrees[0] * exponent / 30)
            waves += 4
        self._is_wavy = waves > 1.5 * poles  # long elements need fewer points per wave
        return max(math.ceil(max(waves, poles) + 0.25 * min(waves, poles) + 1), self._least)


def halves(element: Element, singularity: float | None = None) -> Sequence[Element]:
    """Two pieces, graded towards a singularity outside the element if there is one."""
    lower, upper = element.lower, element.upper
    if element.is_unbounded:
        family = element.separable()
        reach = math.log(2)
        if singularity is not None and singularity > 0:
            gap = lower - singularity if family.focal_square else math.log(lower / singularity)
            reach = min(reach, 2.5 * gap)
        elif singularity is not None and family.focal_square:
            reach = min(reach, 2.5 * (lower - singularity))
        cut = family.moved(lower, reach)
    elif singularity is None:
        cut = (lower + upper) / 2
    else:
        ratio = math.sqrt((upper - singularity) / (lower - singularity))
        cut = singularity + (lower - singularity) * ratio
    return element.piece(lower, cut, element.n), element.piece(cut, upper, element.n)
