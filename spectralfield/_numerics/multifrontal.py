"""Sparse LU factors by the multifrontal method (Duff and Reid), in dense steps that LAPACK does.

A front is the sum of all small matrices that hold one of its pivots. Eliminating the pivots leaves
another small matrix, which joins a later front. The factors are plain arrays, so they can be
pickled, shared between threads, and take no more memory than they use.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from .cache import cached
from .linalg import phases, times
from .ordering import Ordering
from .unassembled import Unassembled

_ENTRY_ERROR = 1e-15  # of a matrix entry that is a sum of products
_HALF_THE_DIGITS = 1e-7  # a step of refinement that is smaller than this leaves only rounding error
_MOST_STEPS = 3  # of refinement
_ASYMMETRY = 1e-12  # refinement makes up for ignoring this much of it
# Pivots whose multipliers exceed this wait for the next front. The elements that have been merged
# so far are then at a resonance of their own, with the field held at zero around them.
_MOST_GROWTH = 1e5
# The pivots that are eliminated at once, and the rows that are worked on at once. Both are enough
# for the full speed of BLAS, and a panel of rows still fits in the cache.
_PIVOTS, _PANEL = 64, 96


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


class _Part(NamedTuple):
    """A small matrix that waits for its front."""

    rows: Array
    columns: Array
    values: Array
    is_upper: bool = False
    """Whether its indices ascend, and only what `_panels` has of its upper triangle is set."""


class SparseLU:
    """The factors of the free rows and columns of a matrix, solved with iterative refinement.

    If the matrix is symmetric once its rows have their `weights`, only the upper triangle of each
    front is formed, and the factors take half the memory.
    """

    def __init__(
        self, terms: Unassembled, is_free: Array, weights: Array, ordering: Ordering
    ) -> None:
        self._terms, size, self._unrefined = terms, terms.size, np.inf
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
        waiting: list[list[_Part]] = [[] for _ in range(len(stops) + 1)]
        for stack in self._terms.stacks:
            rows, columns = self._ranks[stack.rows], self._ranks[stack.columns]
            first = stops.searchsorted(np.minimum(rows.min(axis=1), columns.min(axis=1)), "right")
            values = stack.scaled(self._rows, self._columns)
            for index, part in zip(first.tolist(), map(_Part, rows, columns, values), strict=True):
                waiting[index].append(part)
        fronts, workspace = [], _Workspace(size)
        for index, stop in enumerate(stops.tolist()):
            if not waiting[index]:
                continue
            (unknowns, matrix), waiting[index] = workspace.summed(waiting[index]), []
            count, done = int(unknowns.searchsorted(stop)), 0
            # In steps, so that most of the work is products of matrices, and can use the symmetry.
            steps = -(-count // _PIVOTS)
            for end in (count * (step + 1) // steps for step in range(steps)):
                rest = matrix[done:, done:]
                if front := _eliminate(rest, end - done, unknowns[done:], is_symmetric):
                    fronts.append(front)
                    done = end
            if count < len(unknowns):
                unknowns, count = unknowns[done:], count - done
                left = _Part(unknowns, unknowns, matrix[done:, done:].copy(), is_symmetric)
                waiting[stops.searchsorted(unknowns[count], "right")].append(left)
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

    def solve(self, rhs: Array, error: float = 0.0) -> tuple[Array, Array]:
        """The solution, and how a mixture of its columns answers to rounding of the entries.

        Both sides are [row, column], with all rows. What is not free is zero in the solution.
        If the last one was within a relative `error` before it was refined, this one is neither
        refined nor disturbed.
        """
        solution = self._substitute(rhs)
        if self._unrefined < error:
            return solution, np.zeros(len(rhs), complex)
        sizes = self._terms.sizes(solution @ phases(rhs.shape[1]))
        errors = (_ENTRY_ERROR * sizes * phases(len(rhs)))[:, None]
        found = self._substitute(np.hstack([rhs - self._terms.applied(solution), errors]))
        correction, disturbance = found[:, :-1], found[:, -1]
        self._unrefined = float(np.abs(correction).max() / (np.abs(solution).max() + 1e-300))
        for _ in range(_MOST_STEPS - 1):
            if np.abs(correction).max() <= _HALF_THE_DIGITS * np.abs(solution).max():
                break
            solution += correction
            correction = self._substitute(rhs - self._terms.applied(solution))
        return solution + correction, disturbance


class _Workspace:
    """All fronts are summed in one array, since fresh memory is slower than the sums."""

    def __init__(self, size: int) -> None:
        self._fixed, self._places, self._memory = [size], np.zeros(size + 1, int), np.empty(0)

    def summed(self, parts: list[_Part]) -> tuple[Array, Array]:
        """The free unknowns of some parts, and the sum of their matrices until the next call."""
        every = np.concatenate([self._fixed, *(each for part in parts for each in part[:2])])
        every.sort()
        unknowns = np.append(every[:-1][every[1:] != every[:-1]], self._fixed)
        width, places = len(unknowns), self._places
        places[unknowns] = np.arange(width)
        is_complex = any(part.values.dtype.kind == "c" for part in parts)
        if (length := width * width * (1 + is_complex)) > len(self._memory):
            self._memory = np.empty(2 * length)
        total = self._memory[:length].view(complex if is_complex else float)
        total.fill(0)
        for rows, columns, values, is_upper in parts:
            starts, offsets = width * places[rows, None], places[columns]
            for some, others in _panels(len(rows), is_upper):
                terms = values[some, others].astype(total.dtype, copy=False)
                np.add.at(total, (starts[some] + offsets[others]).ravel(), terms.ravel())
        return unknowns[:-1], total.reshape(width, width)[:-1, :-1]


def _panels(count: int, is_upper: bool) -> Iterator[tuple[slice, slice]]:
    """Rows and columns that cover a square matrix, or at least its upper triangle."""
    for start in range(0, count, _PANEL):
        yield slice(start, start + _PANEL), slice(start * is_upper, None)


def _eliminate(matrix: Array, count: int, unknowns: Array, is_symmetric: bool) -> _Front | None:
    """The first `count` unknowns of a front, unless that would be unstable.

    The others are left with D − C A⁻¹ B in place of D.
    """
    factor = lapack.zgetrf if matrix.dtype.kind == "c" else lapack.dgetrf
    block, reach = matrix[:count, :count], np.empty((count, 0), matrix.dtype)
    if is_symmetric:
        block = np.where(_below(count), block.T, block)
    factors = factor(block.T, overwrite_a=is_symmetric)[:2]
    if count < len(matrix):
        reach = _solved(factors, matrix[:count, count:])
        if not np.vdot(reach.T, reach.T).real < _MOST_GROWTH**2:
            return None
    elif not factors[0].diagonal().all():
        return None
    coupling = None if is_symmetric else matrix[count:, :count].copy()
    lower, rest = matrix[:count, count:].T if coupling is None else coupling, matrix[count:, count:]
    for rows, columns in _panels(len(rest), is_symmetric):
        panel = rest[rows, columns]
        panel -= lower[rows] @ reach[:, columns]
    return _Front(unknowns[:count], unknowns[count:], factors, reach, coupling)


@cached
def _below(count: int) -> Array:
    return np.tri(count, dtype=bool)


def _solved(factors: tuple[Array, Array], rhs: Array) -> Array:
    substitute = lapack.zgetrs if rhs.dtype.kind == "c" else lapack.dgetrs
    # scipy changes the pivots while it works, so threads must not share them.
    return substitute(factors[0], factors[1].copy(), rhs, trans=1)[0]
