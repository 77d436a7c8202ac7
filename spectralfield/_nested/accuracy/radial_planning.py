"""Cutting domains into elements, and predicting their radial degrees."""

import cmath
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ..._core.excitation import Excitation
from ..._core.settings import Settings
from ..._numerics.chebyshev import band_limit
from ..geometry.elements import Element, Metric, PaperElement
from ..media import nested
from ..subdomains.radial_solvers import BandedEquation

_KEEP_UP_TO = 128  # the degree up to which a user's own domain stays whole
_WORTH_A_TRY = 44  # the degree from which splitting a banded element may save work
_LONGEST = 500  # the highest radial degree that is planned: half of what a user may give
_SPLIT = _LONGEST + 1  # stands for a degree that no element should have
_EVALUATION = 600  # the degree at which evaluating an element costs as much as solving it
_VOID = 3  # the least degree that a domain can have
_OVERHEAD = 2000  # of an element, in radial unknowns


def largest_degree(element: Element, angular: int, settings: Settings) -> int:
    """The radial degree past which an element is split."""
    if element.family is None:
        return 30
    if element.is_banded:
        return _LONGEST * 3 // 5
    return _economical(angular) if settings.subdivide and not element.is_unbounded else _KEEP_UP_TO


def _economical(angular: int) -> int:
    """Many modes share one Schur form, which makes fewer and longer elements the cheaper."""
    return 30 if angular < 48 else 35


def divided(
    excitation: Excitation, settings: Settings, tol: float, degree: int
) -> tuple[Element, ...]:
    elements: list[Element] = []
    for element in nested(excitation.media).geometry.elements:
        if element.index in nested(excitation.media).geometry.void:
            elements.append(element.piece(element.lower, element.upper, element.n or _VOID))
            continue
        planner = _RadialPlanner(excitation, settings, element, tol, degree)
        elements += [_as_in_the_paper(part, excitation) for part in planner.divide(element)]
    return tuple(elements)


def _as_in_the_paper(element: Element, excitation: Excitation) -> Element:
    """A source that needs the paper's angular basis, at a given degree, gets its radial one too."""
    prolate = element.family and element.family.focal_square > 0 and not element.is_unbounded
    plain = element.stretch is None and nested(excitation.media).regions[element.index].is_separable
    if excitation.on_axis and element.domain.n and prolate and plain:
        return PaperElement(**attrs.asdict(element, recurse=False))
    return element


class _RadialPlanner:
    """Degrees from the distance to the nearest singularity and from the number of waves."""

    def __init__(
        self, excitation: Excitation, settings: Settings, element: Element, tol: float, degree: int
    ) -> None:
        media, exponent = nested(excitation.media), 2 - math.log(tol)
        self._settings, self._exponent, self._degree = settings, exponent, degree
        self._region = media.regions[element.index]
        self._least = 24 if excitation.is_distributed else 6
        connected = media.connected(element.index)
        self._surface = (
            element.upper if connected[-1] == element.index and not connected[0] else math.inf
        )
        self._is_wavy = False
        self._contrast = abs(self._region.k / (media.host.k or media.omega)) ** 2
        self._extent = media.geometry.extent
        self._singular: list[complex] = []
        # Singularities are not simple poles, least of all a point source's.
        self._order = 1.0 + (excitation.nearest is not None) * math.log(degree) * 0.9
        family = element.family
        if family is None:
            return
        # A field that needs this angular degree continues only so far beyond a surface.
        reach = min((2 - math.log(settings.near(tol))) / degree * 1.25, 3.0)
        if connected[0]:
            self._singular.append(1j * math.pi / 2 if family.focal_square < 0 else 0)
        for surface in media.bounding(connected):
            side = 1 if surface.index >= element.index else -1
            edge = element.upper if side > 0 else element.lower
            self._singular.append(
                family.moved(surface.upper if surface.family == family else edge, side * reach)
            )

    def divide(self, element: Element) -> list[Element]:
        if element.domain.n:
            return [element]
        n = self._needed(element)
        if element.is_banded and self._region.is_separable:
            return self._cheapest(element, n)
        eager = element.is_unbounded and self._settings.subdivide and n > self._far_degree(element)
        is_long = eager or n > largest_degree(element, self._degree, self._settings)
        is_bearable = n <= 48 and (self._region.helmholtz is None or (self._is_wavy and not eager))
        if is_long and element.is_divisible and not is_bearable:
            return self._split(element)
        n = _KEEP_UP_TO if n == _SPLIT else min(n, _LONGEST)
        return [element.piece(element.lower, element.upper, n)]

    def _split(self, element: Element) -> list[Element]:
        return [p for half in halves(element, self._nearest(element)) for p in self.divide(half)]

    def _cheapest(self, element: Element, n: int) -> list[Element]:
        """Where the cost is linear in the degree, split only if that saves work."""
        whole = [element.piece(element.lower, element.upper, n)]
        if n <= (_WORTH_A_TRY if self._settings.subdivide else _KEEP_UP_TO):
            return whole
        split = self._split(element)
        # A long element has more rounding error, which a large contrast amplifies.
        longest = 60 if self._contrast > 30 else _LONGEST
        return split if n > longest else min(whole, split, key=self._work)

    def _work(self, elements: Sequence[Element]) -> float:
        """In radial unknowns. A long element costs more at each point where a field is wanted."""
        modes = (BandedEquation.work(e, self._region.k) + e.n**2 / _EVALUATION for e in elements)
        return sum(_OVERHEAD + self._degree * work for work in modes)

    def _far_degree(self, element: Element) -> float:
        """The highest degree worth keeping at infinity: more shells cost more as waves shorten."""
        start = element.separable().semi_axes(element.lower)[0]
        return _economical(self._degree) + 4 * math.sqrt(abs(self._region.k) * start)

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
            # In 1/Z, the continuation past the core meets no singularity nearer than the foci.
            axial = complex(family.semi_axes(np.array(0 if q.real < 0 else q, complex))[0])
            t = 1 - 2 * family.semi_axes(element.lower)[0] / axial if abs(axial) > 1e-30 else 1e30
        else:
            t = (2 * q - element.lower - element.upper) / (element.upper - element.lower)
        return max(abs(cmath.acosh(t).real), 1e-9)

    def _needed_dense(self, element: Element) -> int:
        """Without separation, the steepest angular function sets the degree, or the waves do."""
        theta, exponent = np.linspace(0, np.pi, 33), self._exponent
        metric = Metric.of(element.chart, np.array([element.upper]), theta)
        inner = element.chart.point(np.array([element.lower]), theta)
        depth = np.abs(metric.w_q / metric.w_theta).max() * (element.upper - element.lower)
        waves = band_limit(abs(self._region.k) * np.abs(metric.w - inner).max() / 2, exponent)
        steep = 0.45 * math.sqrt(exponent * self._degree * depth) + 0.2 * exponent
        return max(math.ceil(max(waves + 1 + 0.15 * steep, steep)), 6)

    def _needed(self, element: Element) -> int:
        family, k, exponent = element.family, self._region.k, self._exponent
        if family is None:
            return max(
                self._needed_dense(element), int(self._region.radial_degree(element, exponent))
            )
        if element.is_unbounded:
            # Outgoing waves of degree l gain the phase l²/2kr on their way to infinity, if kr > 2.
            phase = abs(k) * family.semi_axes(element.lower)[0]
            highest = min(self._degree, band_limit(abs(k) * self._extent, 3))
            turn = (highest**2 + abs(k * k * family.focal_square)) / (4 * max(phase, 2))
            waves = band_limit(turn * min(phase / 2, 1) ** 3, exponent)
            exponent += 2 * bool(family.focal_square)
        else:
            ends = np.array([element.lower, element.upper])
            (inner, outer), (narrow, wide) = family.semi_axes(ends)
            length = max(outer - inner, wide - narrow)
            if family.focal_square and element.upper - element.lower > 3:
                return _SPLIT  # a nearly round spheroid spans decades of r, and so do its fields
            if self._surface < math.inf:
                skin = family.semi_axes(self._surface)
                fading = abs(k.imag) * min(skin[0] - outer, skin[1] - wide)
                exponent -= max(fading - math.log1p(abs(k.real) * max(skin)), 0)  # less focusing
            elif abs(k.imag) * length > 6 and not self._region.element.is_unbounded:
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
        if self._region.helmholtz is None:
            poles = max(poles, self._region.radial_degree(element, exponent))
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
