"""A matching condition on one surface, projected on the angular bases."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._model.traces import Interface, Side, Term, Trace
from ..._numerics import chebyshev, legendre
from ..._numerics.angular import monomial, multiplication
from ..._types import Array, Matrix
from ...matching import MatchingCondition
from .elements import Element, Metric
from .media import Filling
from .plan import Order


class Part(NamedTuple):
    """factor · matrix @ trace, in the equation that starts at `row`. No matrix is the identity."""

    row: int
    term: Term
    factor: complex
    matrix: Matrix | None


class Joint:
    """The surface between two elements."""

    def __init__(
        self,
        elements: tuple[Element, Element],
        fillings: tuple[Filling, Filling],
        condition: MatchingCondition,
        orders: Mapping[str, int],
    ) -> None:
        self.elements, self._fillings, self._condition = elements, fillings, condition
        self._orders, self._names = orders, tuple(orders)
        count = 24
        while True:
            self._series, self.defect = self._expand(count)
            if not self.defect or count > 1000:
                break
            count *= 2

    def metric(self, theta: Array) -> Metric:
        """The geometry of the surface, from the side that has it in closed form if one does."""
        inner, outer = self.elements
        if inner.family:
            return Metric.of(inner.chart, np.array([inner.upper]), theta)
        return Metric.of(outer.chart, np.array([outer.lower]), theta)

    def normals(self, points: int) -> tuple[Array, Array]:
        """At the nodes of a Gauss rule, z + iρ and likewise area times the outward normal."""
        rule = legendre.gauss(points)
        metric = self.metric(rule.theta)
        return metric.w, -1j * metric.w_theta * metric.w.imag / rule.sine

    def interface(self, theta: Array) -> Interface:
        metric = self.metric(theta)
        length = np.abs(metric.w_theta)
        normal = -1j * metric.w_theta / length
        ends = self.elements[0].upper, self.elements[1].lower
        inside, outside = (
            Side(side, self._names, filling.on_surface(ends[side], theta))
            for side, filling in enumerate(self._fillings)
        )
        omega, rho = self._fillings[0].omega, metric.w.imag
        area = length * rho / np.sin(theta)
        return Interface(
            inside,
            outside,
            self._names,
            omega if omega.imag else omega.real,
            rho,
            metric.w.real,
            (normal.imag, normal.real),
            area,
        )

    def _expand(self, count: int) -> tuple[list[tuple[int, Term, Array]], float]:
        """Each coefficient as a Chebyshev series in x, once its powers of sin θ are taken out.

        Also the relative size of what the worst series lacks, which is 0 if all are resolved.
        """
        theta = np.arccos(chebyshev.nodes(count))
        equations = list(self._condition.equations(self.interface(theta)))
        kind = type(self._condition).__name__
        traces = sum(isinstance(e, Trace) for e in equations)
        if not traces == len(equations) == 2 * len(self._names):
            raise ValueError(
                f"{kind}.equations gave {len(equations)} items, {traces} of them combinations of "
                f"values and fluxes. It must give two such for each of {', '.join(self._names)}."
            )
        terms = [
            (i, term, factor) for i, e in enumerate(equations) for term, factor in e._terms.items()
        ]
        factors = np.empty((len(terms), count), complex)
        for row, (_, _, factor) in zip(factors, terms, strict=True):
            row[:] = factor
        if not np.isfinite(factors).all():
            raise ValueError(f"{kind}.equations has a factor that is not finite.")
        steps = [
            abs(self._orders[self._names[i // 2]] - self._orders[term.name]) for i, term, _ in terms
        ]
        series = chebyshev.to_coefficients(
            factors / np.sin(theta) ** np.array(steps)[:, None], axis=1
        )
        sizes = np.abs(series)
        largest = sizes.max(axis=1)
        series[sizes < chebyshev.NOISE / 2 * largest[:, None]] = 0
        found, defect = [], 0.0
        for i, (index, term, factor) in enumerate(terms):
            if not largest[i]:
                continue
            if not steps[i] and not np.ndim(factor):
                found.append((index, term, factors[i, :1]))
                continue
            length = chebyshev.significant(np.abs(series[i]), largest[i])
            if length > count - count // 6:
                defect = max(defect, float(sizes[i, count // 2 :].sum() / largest[i]))
            found.append((index, term, series[i, :length]))
        return found, defect

    def parts(self, order: Order, sparse: bool) -> Iterator[Part]:
        for index, term, series in self._series:
            name = self._names[index // 2]
            test, trial = order.bases[name], order.bases[term.name]
            row = 2 * order.offsets[name] + index % 2 * test.size
            start, stop = order.signed[term.name], order.signed[name]
            if start == stop and len(series) == 1:
                yield Part(row, term, complex(series[0]), None)
                continue
            step = 1 if stop > start else -1
            path = tuple(abs(mu) for mu in range(start, stop + step, step))
            if len(series) == 1 or (len(series) == 2 and not series[0]):
                yield Part(
                    row, term, series[-1], monomial(test, trial, path, len(series) - 1, sparse)
                )
                continue
            series = series[: test.size + trial.size + len(path)]  # the rest projects to zero
            yield Part(row, term, 1.0, multiplication(test, trial, path, series, sparse))
