"""Block-tridiagonal systems, factored in time and memory linear in their length.

Link j has 2·width equations and unknowns. Its equations reach `width` unknowns into each neighbour,
so the columns of a link count from 0 to 4·width.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._types import Array, Matrix
from .linalg import LU, phases


class Entry(NamedTuple):
    """factor · matrix, placed in a link. Entries that overlap add up.

    In a sparse chain, `matrix` is in CSR form, or one-dimensional to stand for a diagonal one,
    and `factor` may have a value for each column.
    """

    row: int
    column: int
    factor: complex | Array
    matrix: Matrix


class Chain(ABC):
    """Arrays of unknowns and of equations have the shape (links, 2·width, columns)."""

    _scale: Array
    nbytes: int

    def solve(self, rhs: Array) -> Array:
        """With one step of refinement, which makes small unknowns accurate beside large ones."""
        if not rhs.size:
            return rhs
        rhs = rhs * self._scale
        solution = self._substitute(rhs)
        return solution + self._substitute(rhs - self._apply(solution))

    def disturbance(self, uncertainty: Array) -> Array:
        """A typical change of the solution if, in every term, the unknown is this uncertain."""
        if not uncertainty.size:
            return uncertainty + 0j
        sizes = self._spread(uncertainty)
        return self._substitute(sizes * phases(sizes.size).reshape(sizes.shape))

    @abstractmethod
    def _apply(self, unknowns: Array) -> Array: ...

    @abstractmethod
    def _spread(self, uncertainty: Array) -> Array:
        """`_apply` with the entries' moduli, for one column. At a resonance, entries may cancel."""

    @abstractmethod
    def _substitute(self, rhs: Array) -> Array: ...


class SparseChain(Chain):
    """For banded blocks.

    The ranks of a link's equations and of `width` unknowns say which lie near each other, across
    the blocks. With few links, the system is narrowly banded in that order. With many, that of
    Cuthill and McKee is narrower.
    """

    def __init__(self, links: Sequence[Sequence[Entry]], ranks: tuple[Array, Array]) -> None:
        size, width = map(len, ranks)
        index, rows, columns, data, corners = np.arange(size), [], [], [], []
        for j, link in enumerate(links):
            for row, column, factor, matrix in link:
                local_rows = within = index[: matrix.shape[0]]
                if matrix.ndim == 2:
                    local_rows = local_rows.repeat(matrix.indptr[1:] - matrix.indptr[:-1])
                    within, matrix = matrix.indices, matrix.data
                rows.append(local_rows)
                columns.append(within)
                data.append(matrix * (factor[within] if isinstance(factor, np.ndarray) else factor))
                corners.append((j * size + row, j * size + column - width, len(local_rows)))
        top, left, counts = np.array(corners).T
        where = (
            np.concatenate(rows) + top.repeat(counts),
            np.concatenate(columns) + left.repeat(counts),
        )
        values = np.concatenate(data, dtype=complex)
        largest = np.zeros(len(links) * size)
        np.maximum.at(largest, where[0], np.abs(values))
        scale = _reciprocal(largest)
        values *= scale[where[0]]
        keep = np.abs(values) > 1e-130  # smaller ones would only make slow, subnormal products
        self._scale = scale.reshape(len(links), size, 1)
        down, across, values = where[0][keep], where[1][keep], values[keep]
        self._matrix = scipy.sparse.coo_array((values, (down, across)), (len(scale),) * 2)
        self._sizes = np.abs(values), down, across
        self._orders = [np.tile(r, len(scale) // len(r)).argsort(kind="stable") for r in ranks]
        if len(links) > 1:
            candidates = self._orders, _cuthill_mckee(down, across, len(scale))
            self._orders = min(candidates, key=lambda orders: np.ptp(self._offsets(orders)))
        offsets, self._places = self._offsets(self._orders), self._orders[1].argsort()
        self._widths = below, above = max(int(offsets.max()), 0), max(-int(offsets.min()), 0)
        # LAPACK's band storage, with room for the fill that pivoting makes.
        height = 2 * below + above + 1
        band = np.zeros(len(scale) * height, complex)
        np.add.at(band, self._places[across] * height + below + above + offsets, values)
        self._band, self._pivots, zero_pivot = lapack.zgbtrf(
            band.reshape(-1, height).T, below, above, overwrite_ab=True
        )
        if zero_pivot:
            raise np.linalg.LinAlgError("The matrix is singular.")
        self.nbytes = band.nbytes + 3 * values.nbytes

    def _offsets(self, orders: Sequence[Array]) -> Array:
        """How far each entry lies below the diagonal, with the rows and columns in these orders."""
        return orders[0].argsort()[self._sizes[1]] - orders[1].argsort()[self._sizes[2]]

    def _apply(self, unknowns: Array) -> Array:
        return (self._matrix @ unknowns.reshape(-1, unknowns.shape[2])).reshape(unknowns.shape)

    def _spread(self, uncertainty: Array) -> Array:
        sizes, down, across = self._sizes
        sums = np.bincount(down, sizes * uncertainty.ravel()[across], uncertainty.size)
        return sums.reshape(uncertainty.shape)

    def _substitute(self, rhs: Array) -> Array:
        ordered = rhs.reshape(-1, rhs.shape[2])[self._orders[0]]
        solution = lapack.zgbtrs(self._band, *self._widths, ordered, self._pivots.copy())[0]
        return solution[self._places].reshape(rhs.shape)


class DenseChain(Chain):
    """For full blocks, by block elimination with no pivoting between links.

    That is safe here: each leading part of the chain is itself a problem with an absorbing
    boundary.
    """

    def __init__(self, links: Sequence[Sequence[Entry]], width: int) -> None:
        self._width = width
        # A single link has no neighbours, and no columns are kept for them.
        self._margin = margin = width if len(links) > 1 else 0
        self._matrix = np.zeros((len(links), 2 * width, 2 * (width + margin)), complex)
        self._sizes = np.empty(self._matrix.shape, np.float32)  # scaled to at most 1
        self._scale = np.empty((len(links), 2 * width, 1))
        self._pivots: list[LU] = []
        self._reach: list[Array] = []
        self.nbytes = 5 * self._matrix.nbytes // 2  # with the sizes, the pivots and their reach
        for j, link in enumerate(links):
            strip, sizes = self._matrix[j], np.zeros(self._matrix.shape[1:])
            for row, column, factor, matrix in link:
                rows, columns = matrix.shape
                column += margin - width
                block = slice(row, row + rows), slice(column, column + columns)
                entry = factor * matrix
                strip[block] += entry
                sizes[block] += np.abs(entry)
            self._scale[j, :, 0] = _reciprocal(sizes.max(axis=1))
            np.multiply(sizes, self._scale[j], out=self._sizes[j])
            parts = strip.view(float)
            parts *= self._scale[j]
            diagonal = np.array(strip[:, margin : margin + 2 * width], order="F")
            if j:
                diagonal[:, :width] -= strip[:, :width] @ self._reach[-1][width:]
            self._pivots.append(LU(diagonal))
            if j + 1 < len(links):
                self._reach.append(self._pivots[-1].solve(strip[:, -width:]))

    def _apply(self, unknowns: Array) -> Array:
        return self._times(self._matrix, unknowns)

    def _spread(self, uncertainty: Array) -> Array:
        return self._times(self._sizes, uncertainty)

    def _times(self, matrix: Array, unknowns: Array) -> Array:
        width = self._margin
        if not width:
            return matrix @ unknowns
        result = matrix[:, :, width:-width] @ unknowns
        result[1:] += matrix[1:, :, :width] @ unknowns[:-1, width:]
        result[:-1] += matrix[:-1, :, -width:] @ unknowns[1:, :width]
        return result

    def _substitute(self, rhs: Array) -> Array:
        result, width = np.empty_like(rhs), self._width
        for j, pivot in enumerate(self._pivots):
            result[j] = pivot.solve(
                rhs[j] - self._matrix[j, :, :width] @ result[j - 1, width:] if j else rhs[j]
            )
        for j in reversed(range(len(self._reach))):
            result[j] -= self._reach[j] @ result[j + 1, :width]
        return result


class MirroredChain:
    """Two dense chains, for the even and the odd half of a system in which they do not mix.

    `rows` and `columns` say which of a link's equations and of `width` unknowns are odd. They
    alternate within each entry.
    """

    def __init__(self, links: Sequence[Sequence[Entry]], rows: Array, columns: Array) -> None:
        self._halves = []
        for kind in (False, True):
            own_rows, own_columns = rows == kind, np.tile(columns == kind, 4)
            above, before = np.cumsum(own_rows) - own_rows, np.cumsum(own_columns) - own_columns
            half = [
                [
                    Entry(
                        above[r],
                        before[c],
                        factor,
                        matrix[1 - own_rows[r] :: 2, 1 - own_columns[c] :: 2],
                    )
                    for r, c, factor, matrix in link
                ]
                for link in links
            ]
            chain = DenseChain(half, int(own_columns.sum()) // 4)
            self._halves.append((own_rows, own_columns[: len(rows)], chain))
        self.nbytes = sum(chain.nbytes for *_, chain in self._halves)

    @staticmethod
    def applies(links: Sequence[Sequence[Entry]], rows: Array, columns: Array) -> bool:
        """Whether the halves are apart, judged by the first rows of every entry."""
        for row, column, _, matrix in (entry for link in links for entry in link):
            sizes = np.abs(matrix[:3])
            mixed = (
                rows[row : row + len(sizes), None]
                != columns[column % len(columns) :][: sizes.shape[1]]
            )
            if sizes[mixed].max(initial=0) > 1e-12 * sizes.max():
                return False
        return True

    def solve(self, rhs: Array) -> Array:
        result = np.empty_like(rhs)
        for rows, columns, chain in self._halves:
            result[:, columns] = chain.solve(rhs[:, rows])
        return result

    def disturbance(self, uncertainty: Array) -> Array:
        result = np.empty(uncertainty.shape, complex)
        for _, columns, chain in self._halves:
            result[:, columns] = chain.disturbance(uncertainty[:, columns])
        return result


def _cuthill_mckee(rows: Array, columns: Array, size: int) -> list[Array]:
    """Orders of the rows and of the columns, from the graph in which each entry joins the two."""
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, size + columns)), (2 * size,) * 2)
    order = reverse_cuthill_mckee(graph)
    return [order[order < size], order[order >= size] - size]


def _reciprocal(largest: Array) -> Array:
    if not (largest > 0).all():
        raise np.linalg.LinAlgError("An equation is zero or not finite.")
    return 1 / largest
