"""Sparse LU factors by the multifrontal method (Duff and Reid), in dense steps that LAPACK does.

A front is the sum of all small matrices that hold one of its pivots. Eliminating the pivots leaves
another small matrix, which joins a later front. The factors are plain arrays, so they can be
pickled, shared between threads, and take no more memory than they use.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from .linalg import phases, times
from .ordering import Ordering
from .unassembled import Unassembled, real_if_real

_ENTRY_ERROR = 1e-15  # of a matrix entry that is a sum of products
_HALF_THE_DIGITS = 1e-7  # a step of refinement that is smaller than this leaves only rounding error
_MOST_STEPS = 3  # of refinement
_ASYMMETRY = 1e-12  # refinement makes up for ignoring this much of it
# Pivots whose multipliers exceed this wait for the next front. The elements that have been merged
# so far are then at a resonance of their own, with the field held at zero around them.
_MOST_GROWTH = 1e5


class _Front(NamedTuple):
    """With its matrix [[A, B], [C, D]] in the `pivots` and the `rest`."""

    pivots: Array
    rest: Array
    factors: tuple[Array, Array]
    """Of the transpose of A."""
    reach: Array
    """A⁻¹ B"""
    coupling: Array | None
    """C, unless the matrix is symmetric."""


class SparseLU:
    """The factors of the free rows and columns of a matrix, solved with iterative refinement.

    If the matrix is symmetric once its rows have their `weights`, they take half the memory.
    """

    def __init__(
        self, terms: Unassembled, is_free: Array, weights: Array, ordering: Ordering
    ) -> None:
        self._terms, size = terms, terms.size
        self._columns = is_free / np.sqrt(np.abs(weights) * terms.diagonal() + 1e-300)
        self._rows = weights * self._columns
        # All that is not free has one place, which is the last.
        self._ranks = np.where(is_free, ordering.ranks, size)
        self._fronts = self._factored(ordering.stops, self._is_symmetric())

    def _is_symmetric(self) -> bool:
        vectors = phases(2 * self._terms.size).reshape(-1, 2)
        products = self._rows[:, None] * self._terms.applied(self._columns[:, None] * vectors)
        pairs = vectors.T @ products
        return bool(abs(pairs[0, 1] - pairs[1, 0]) < _ASYMMETRY * np.linalg.norm(products))

    def _factored(self, stops: Array, is_symmetric: bool) -> list[_Front]:
        size = self._terms.size
        waiting: list[list[tuple[Array, Array, Array]]] = [[] for _ in range(len(stops) + 1)]
        for stack in self._terms.stacks:
            rows, columns = self._ranks[stack.rows], self._ranks[stack.columns]
            first = np.searchsorted(stops, np.hstack([rows, columns]).min(axis=1), "right")
            values = real_if_real(stack.scaled(self._rows, self._columns))
            for index, part in zip(
                first.tolist(), zip(rows, columns, values, strict=True), strict=True
            ):
                waiting[index].append(part)
        fronts, places = [], np.zeros(size + 1, int)
        for index, stop in enumerate(stops.tolist()):
            parts, waiting[index] = waiting[index], []
            if not parts:
                continue
            unknowns, matrix = _summed(parts, places)
            del parts
            count = int(unknowns.searchsorted(stop))
            front = _eliminate(matrix, count, unknowns, is_symmetric) if count else None
            rest = unknowns[count:]
            if front:
                fronts.append(front)
                update = matrix[count:, :count] @ front.reach
                unknowns, matrix = rest, np.subtract(matrix[count:, count:], update, out=update)
            if len(rest):
                waiting[stops.searchsorted(rest[0], "right")].append((unknowns, unknowns, matrix))
        if sum(len(front.pivots) for front in fronts) < (self._ranks < size).sum():
            raise np.linalg.LinAlgError("The matrix is singular.")
        return fronts

    @property
    def nbytes(self) -> int:
        arrays = (a for f in self._fronts for a in (f.factors[0], f.reach, f.coupling))
        return sum(array.nbytes for array in arrays if array is not None)

    def _substitute(self, rhs: Array) -> Array:
        values = np.zeros((len(rhs) + 1, rhs.shape[1]), complex)
        values[self._ranks] = self._rows[:, None] * rhs
        for pivots, rest, factors, reach, coupling in self._fronts:
            given = values[pivots]
            found = _solved(factors, given.view(reach.dtype))
            values[pivots] = found = np.ascontiguousarray(found).view(complex)
            values[rest] -= times(reach.T, given) if coupling is None else times(coupling, found)
        for pivots, rest, _, reach, _ in reversed(self._fronts):
            values[pivots] -= times(reach, values[rest])
        return self._columns[:, None] * values[self._ranks]

    def solve(self, rhs: Array) -> Array:
        """Both sides are [row, column], with all rows. What is not free is zero in the solution."""
        solution = self._substitute(rhs)
        for _ in range(_MOST_STEPS):
            correction = self._substitute(rhs - self._terms.applied(solution))
            solution += correction
            if np.abs(correction).max() <= _HALF_THE_DIGITS * np.abs(solution).max():
                break
        return solution

    def disturbance(self, solution: Array) -> Array:
        """How a solution, one column, answers to the rounding error of the entries."""
        errors = _ENTRY_ERROR * self._terms.sizes(solution) * phases(len(solution))
        return self._substitute(errors[:, None])[:, 0]


def _summed(parts: list[tuple[Array, Array, Array]], places: Array) -> tuple[Array, Array]:
    """The free unknowns of some parts, and the sum of their matrices. `places` is a work array."""
    fixed = len(places) - 1
    unknowns = np.unique(np.concatenate([[fixed], *(each for part in parts for each in part[:2])]))
    width = len(unknowns)
    places[unknowns] = np.arange(width)
    kind = complex if any(values.dtype.kind == "c" for *_, values in parts) else float
    total = np.zeros(width * width, kind)
    for rows, columns, values in parts:
        where = (width * places[rows])[:, None] + places[columns]
        np.add.at(total, where.ravel(), values.ravel().astype(kind, copy=False))
    return unknowns[:-1], total.reshape(width, width)[:-1, :-1]


def _eliminate(matrix: Array, count: int, unknowns: Array, is_symmetric: bool) -> _Front | None:
    """The first `count` unknowns of a front, unless that would be unstable."""
    factor = lapack.zgetrf if matrix.dtype.kind == "c" else lapack.dgetrf
    factors = factor(matrix[:count, :count].T)[:2]
    reach = matrix[:count, count:].copy()
    if reach.size:
        reach = _solved(factors, reach)
        if not np.vdot(reach.T, reach.T).real < _MOST_GROWTH**2:
            return None
    elif not factors[0].diagonal().all():
        return None
    coupling = None if is_symmetric else matrix[count:, :count].copy()
    return _Front(unknowns[:count], unknowns[count:], factors, reach, coupling)


def _solved(factors: tuple[Array, Array], rhs: Array) -> Array:
    substitute = lapack.zgetrs if rhs.dtype.kind == "c" else lapack.dgetrs
    return substitute(*factors, rhs, trans=1)[0]
