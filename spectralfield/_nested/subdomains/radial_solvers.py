"""Two ways to solve the collocated radial equation: banded on spheres, and dense in general."""

import math
from collections.abc import Iterator

import numpy as np

from ..._numerics import chebyshev
from ..._numerics.banded import QuadraticPencil
from ..._numerics.linalg import RefinedStack, dot, solve_pencil
from ..._types import Array
from ..geometry.elements import Element
from .radial import Modes, RadialEquation, collocated, terms_of

_BATCH = 2**15  # matrix entries that are formed at once
_KEPT = 1_100_000  # and that are kept, with their factors, for the loads that follow
_REFINED = 2.5  # the cost of a solve with a step of refinement, over that of one without
_PENCIL = 48  # from this many modes on, one Schur form is cheaper than an LU for each


def radial_equation(element: Element, k: complex) -> RadialEquation:
    return (BandedEquation if element.is_banded else DenseEquation)(element, k)


class BandedEquation(RadialEquation):
    """Between spheres the coefficients are quadratics in t. The unknowns are the series itself."""

    def __init__(self, element: Element, k: complex) -> None:
        super().__init__(element, k, chebyshev.at_ends(element.n))
        lower, upper = element.lower, element.upper
        # The coefficient of u″ is (t + centre)², and that of u′ is its derivative plus a drift.
        if element.is_unbounded:
            centre, drift, phase = -1.0, 4j * k * lower, 0j
        else:
            centre, drift, phase = (upper + lower) / (upper - lower), 0j, k * (upper - lower) / 2
        square = np.array([centre**2, 2 * centre, 1])
        self._pencil = QuadraticPencil(
            square, np.array([2 * centre + drift, 2]), phase**2 * square, element.n, len(self.nodes)
        )
        self._is_delicate = self.is_delicate(element, k)

    @staticmethod
    def is_delicate(element: Element, k: complex) -> bool:
        """Whether it is solved twice, because the centre or many waves amplify rounding error."""
        phase = 0.0 if element.is_unbounded else abs(k) * (element.upper - element.lower) / 2
        is_given = element.domain.n is not None  # and so perhaps longer than would be chosen
        return phase > 1 if element.is_core else is_given and phase > 20

    @classmethod
    def work(cls, element: Element, k: complex) -> float:
        """The cost of one mode, in that of one radial unknown that is solved once."""
        return element.n * (_REFINED if cls.is_delicate(element, k) else 1)

    def series(self, unknowns: Array) -> Array:
        return unknowns

    def homogeneous(self, modes: Modes, keep: bool) -> Array:
        result = np.zeros((2, self.element.n + 1, len(modes.eigenvalues)), complex)
        rows, ends = self.conditions(modes), self.ends
        data = np.eye(2)[: rows.shape[1], ends]
        data = np.broadcast_to(data, (len(rows), *data.shape))
        result[list(ends)] = self._solve(modes.eigenvalues, rows, data, None)
        return result

    def forced(self, modes: Modes, load: Array) -> Array:
        rows, data = self.conditions(modes), self.condition_data(modes, load)
        return self._solve(modes.eigenvalues, rows, data, load[:, : len(self.nodes)])

    def _solve(self, eigenvalues: Array, rows: Array, data: Array, load: Array | None) -> Array:
        series = self._pencil.solve(eigenvalues, rows, data, load)
        if self._is_delicate:
            # The bands hold k²r² with a rounding error that the centre amplifies, as do many
            # waves. The residual at the nodes is free of it, so a step of refinement removes it.
            jet = [series.transpose(1, 2, 0)]
            for _ in range(2):
                jet.append(dot(chebyshev.differentiation(self.element.n), jet[-1]))
            table = chebyshev.at_nodes(self.element.n, len(self.nodes))
            value, slope, curvature = (dot(table, part) for part in jet)
            second, first, zeroth, _ = (
                term[:, None, None] for term in terms_of(self.element, self.nodes, self._k)
            )
            left = second * curvature + first * slope + (zeroth + eigenvalues) * value
            residual = (0 if load is None else load) - left.transpose(2, 0, 1)
            series += self._pencil.solve(eigenvalues, rows, data - rows @ series, residual)
        return series.T


class DenseEquation(RadialEquation):
    """The unknowns are those of `chebyshev.collocation`."""

    def __init__(self, element: Element, k: complex) -> None:
        t = element.collocation_nodes
        terms = terms_of(element, t, k)
        second, _, zeroth, _ = terms
        waves = 0.0 if element.is_unbounded else np.sqrt(np.abs(zeroth / second)[len(t) // 2])
        tables = chebyshev.collocation(element.n, len(t), min(int(0.6 * waves) // 4 * 4, element.n))
        super().__init__(element, k, tables.at_ends)
        self._coefficients = tables.coefficients
        self._is_long = waves > 6 or element.n > 40
        self._kept: tuple[bytes, RefinedStack] | None = None
        self._parts = np.zeros((3, element.n + 1, element.n + 1), complex)
        self._parts[:, : len(t)], self._scale = collocated(terms, tables)

    def series(self, unknowns: Array) -> Array:
        return (self._coefficients @ unknowns.view(float)).view(complex)

    def homogeneous(self, modes: Modes, keep: bool) -> Array:
        element, count = self.element, len(modes.eigenvalues)
        ends, first = self.ends, len(self.nodes)
        rhs = np.eye(element.n + 1, dtype=complex)[:, [first + end for end in ends]]
        result = np.zeros((2, element.n + 1, count), complex)
        found = result[ends[0] : ends[-1] + 1]
        todo = np.ones(count, bool)
        # At the centre of a sphere the pencil is too far from normal to keep its accuracy.
        regular = not element.is_core or element.separable().focal_square
        if regular and (element.n <= 40 or count > 2 * element.n):
            for group in _pencils(modes, element.is_core):
                if (shared := self._by_pencil(modes.part(group), rhs)) is not None:
                    found[..., group], todo[group] = shared, False
        if todo.any():
            each = np.broadcast_to(rhs, (todo.sum(), *rhs.shape))
            found[..., todo] = self._solve(modes.part(todo), each)
        if not keep:
            self._kept = None
        return result

    def forced(self, modes: Modes, load: Array) -> Array:
        scaled = load[:, : len(self.nodes)] * self._scale[:, None]
        rhs = np.concatenate([scaled, self.condition_data(modes, load)], axis=1)
        return np.ascontiguousarray(self._solve(modes, rhs))

    def _solve(self, modes: Modes, rhs: Array) -> Array:
        """One LU per mode, a cache-sized batch at a time."""
        rows, size = self.conditions(modes), rhs.shape[1]
        if self._is_long and len(rhs) * size**2 <= _KEPT:
            key = np.array(modes).tobytes()
            if not self._kept or self._kept[0] != key:
                self._kept = key, RefinedStack(self._matrices(modes, rows))
            return self._kept[1].solve(rhs).T
        step = max(_BATCH // size**2, 1)
        parts = [slice(i, i + step) for i in range(0, len(rhs), step)]
        solve = (lambda a, b: RefinedStack(a).solve(b)) if self._is_long else np.linalg.solve
        solved = [solve(self._matrices(modes.part(p), rows[p]), rhs[p]) for p in parts]
        return np.concatenate(solved).T

    def _by_pencil(self, modes: Modes, rhs: Array) -> Array | None:
        """Many modes that differ in λ alone: solve with one mode's P and Q, then recombine."""
        middle = modes.part([np.argsort(np.abs(modes.eigenvalues))[len(modes.eigenvalues) // 4]])
        fixed = self._matrices(middle, self.conditions(middle))[0]
        found = solve_pencil(fixed, self._parts[1], modes.eigenvalues - middle.eigenvalues, rhs)
        if found is None:
            return None
        turns: Array = np.array([[-1j], [1j]]) / self.impedance(modes)
        p, q = (self.end_values @ found + turns * (self.end_fluxes @ found)).swapaxes(0, 1) / 2
        if len(found) == 1:
            return found / (q if self.element.is_core else p)
        inverse = np.array([[q[1], -q[0]], [-p[1], p[0]]]) / (p[0] * q[1] - p[1] * q[0])
        return inverse[:, :1] * found[0] + inverse[:, 1:] * found[1]

    def _matrices(self, modes: Modes, rows: Array) -> Array:
        factors = np.array([np.ones(len(rows)), modes.eigenvalues, modes.squares], complex).T
        matrices = (factors @ self._parts.reshape(3, -1)).reshape(-1, *self._parts.shape[1:])
        matrices[:, len(self.nodes) :] = rows
        return matrices


def _pencils(modes: Modes, at_core: bool) -> Iterator[Array]:
    """Large sets of modes whose matrices differ only in λ.

    A set spans a limited range of λ, because rounding error grows with that range.
    """
    if len(modes.squares) >= _PENCIL:
        band = np.log(np.abs(modes.eigenvalues) + 3) // math.log(3e4)
        keys = 16 * modes.squares + 2 * band + at_core * modes.vanishing
        kinds, counts = np.unique(keys, return_counts=True)
        yield from (np.flatnonzero(keys == kind) for kind in kinds[counts >= _PENCIL])
