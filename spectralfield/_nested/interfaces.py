"""A matching condition on one surface, with its factors as series in cos θ."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.quadrature import ClosedSurface
from .._model.traces import Interface, Summand, Term, Trace
from .._numerics import chebyshev, legendre
from .._numerics.angular import shortened
from .._physics.interfaces import SATURATED, MaterialInterface
from .._physics.laws import Law
from .._physics.translation import rotation_in_theta
from .._types import Array
from ..matching import MatchingCondition
from .geometry.elements import Element, Metric
from .regions import DomainRegion

_GRAIN = 16  # of the lengths that series are cut to, so that all orders share one
_FEWEST_NODES = 24  # the first that a factor is sampled at; they double until it is resolved
_MORE_NODES = 7  # which moves a false degree by twice as much
_MOST_NODES = 12288  # resolves the area of a spheroid up to an aspect ratio of 300


class Factor(NamedTuple):
    """Of one summand of an equation, once its powers of sin θ are taken out."""

    equation: int
    summand: Summand
    series: Array


class DomainInterface(MaterialInterface):
    """The surface between two elements."""

    regions: tuple[DomainRegion, DomainRegion]

    def __init__(
        self,
        elements: tuple[Element, Element],
        regions: tuple[DomainRegion, DomainRegion],
        condition: MatchingCondition,
    ) -> None:
        super().__init__(regions, condition)
        self.elements, self._orders = elements, self.operator.orders(0)
        self._shortened: dict[int, list[Factor]] = {}

    def metric(self, theta: Array) -> Metric:
        """The geometry of the surface, from the side that has it in closed form if one does."""
        inner, outer = self.elements
        if inner.family:
            return Metric.of(inner.chart, np.array([inner.upper]), theta)
        return Metric.of(outer.chart, np.array([outer.lower]), theta)

    def surface(self, points: int) -> ClosedSurface:
        rule = legendre.gauss(points)
        metric = self.metric(rule.theta)
        return ClosedSurface(metric.w, -1j * metric.w_theta * metric.w.imag / rule.sine)

    def at(self, theta: Array) -> Interface:
        metric = self.metric(theta)
        length = np.abs(metric.w_theta)
        normal = -1j * metric.w_theta / length
        ends = self.elements[0].upper, self.elements[1].lower
        limits = [
            functools.partial(region.on_surface, end, theta)
            for region, end in zip(self.regions, ends, strict=True)
        ]
        return self.sampled(metric.w, normal, length * metric.w.imag / np.sin(theta), limits)

    def law_at(self, theta: Array) -> Law | None:
        """The condition at these angles, if it is written in tangential fields."""
        return self.written(self.at(theta))[1]

    @functools.cached_property
    def law(self) -> Law | None:
        """`law_at` enough angles to tell its kind. Their number is odd, to hold the equator."""
        return self.law_at(np.arccos(chebyshev.nodes(8 * _FEWEST_NODES + 1)))

    @property
    def polarisability(self) -> float:
        # Only on a sheet does the flux of a field that is subtracted on both sides cancel.
        if not self.law or self.law.conductivity is None:
            return math.inf
        axial, equatorial = self.elements[0].semi_axes()
        host = self.regions[1].samples.flat[0]
        contrast = self.law.conductivity / abs(
            self.regions[1].omega * min(axial, equatorial) * host
        )
        return float(min(contrast, SATURATED) * axial * equatorial**2)

    def rows(self) -> Array:
        surface = self.at(np.array([1.0]))
        return self._rows(surface)

    def _equations(self, theta: Array) -> Sequence[Trace]:
        """Two for each unknown, in values and fluxes."""
        surface = self.at(theta)
        equations = self.in_unknowns(surface, functools.partial(rotation_in_theta, surface), False)
        if not self.condition.opaque:
            return equations
        pairs = zip(map(surface.inside.value, self.names), equations, strict=True)
        return [equation for pair in pairs for equation in pair]

    @functools.cached_property
    def _expansion(self) -> tuple[list[Factor], float]:
        count = _FEWEST_NODES
        while True:
            factors, defect = self._expand(count)
            if count >= _MOST_NODES or not (defect or self._is_aliased(factors, count)):
                return factors, defect
            count *= 2

    def _is_aliased(self, factors: list[Factor], count: int) -> bool:
        """A ripple that is too fine for the nodes takes another false degree on other nodes."""
        if self.elements[0].family and self.is_built_in:
            return False
        others = self._expand(count + _MORE_NODES)[0]
        first, second = (max(len(factor.series) for factor in found) for found in (factors, others))
        return abs(first - second) > _MORE_NODES

    def factors_for(self, degree: int) -> list[Factor]:
        """Cut as short as leaves their integrals with polynomials of this degree unchanged."""
        factors, length = self._expansion[0], degree // _GRAIN * _GRAIN + _GRAIN
        if self.bandwidth <= length:
            return factors
        if length not in self._shortened:
            self._shortened = {
                length: [f._replace(series=shortened(f.series, length)) for f in factors]
            }
        return self._shortened[length]

    @property
    def defect(self) -> float:
        """The relative size of what the worst series lacks, which is 0 if all are resolved."""
        return self._expansion[1]

    @functools.cached_property
    def bandwidth(self) -> int:
        """About how many angular degrees the condition couples."""
        return max(len(factor.series) for factor in self._expansion[0])

    def _expand(self, count: int) -> tuple[list[Factor], float]:
        theta = np.arccos(chebyshev.nodes(count))
        equations = self._equations(theta)
        summands = [(i, *item) for i, e in enumerate(equations) for item in e._terms.items()]
        values = np.empty((len(summands), count), complex)
        for row, (_, _, factor) in zip(values, summands, strict=True):
            row[:] = factor
        steps = [
            abs(
                self._orders[self.names[i // 2]]
                - s.last.shift
                - self._orders[s.term.name]
                - s.first.shift
            )
            for i, s, _ in summands
        ]
        series = chebyshev.to_coefficients(values / np.sin(theta) ** np.array(steps)[:, None], 1)
        sizes = np.abs(series)
        # A factor that has cancelled is rounding error beside the others of the same trace.
        scales: dict[tuple[int, Term], float] = {}
        for (index, summand, _), size in zip(summands, sizes.max(axis=1).tolist(), strict=True):
            scales[index, summand.term] = max(scales.get((index, summand.term), 0.0), size)
        largest = np.array([scales[index, summand.term] for index, summand, _ in summands])
        series[sizes < chebyshev.NOISE / 2 * largest[:, None]] = 0
        lengths = ((series != 0) * np.arange(1, count + 1)).max(axis=1).tolist()
        found, defect = [], 0.0
        for i, ((index, summand, factor), length) in enumerate(zip(summands, lengths, strict=True)):
            if length > count // 2:  # then it may end in a plateau of its own noise
                length = chebyshev.significant(np.abs(series[i]), largest[i])
            if length > count - count // 6:
                defect = max(defect, float(sizes[i, count // 2 :].sum() / largest[i]))
            if length:
                is_exact = not steps[i] and not isinstance(factor, np.ndarray)
                kept = values[i, :1] if is_exact else series[i, :length]
                found.append(Factor(index, summand, kept))
        return found, defect
