"""Block-tridiagonal systems, factored in time and memory linear in their length.

Link j has 2·width equations and unknowns. Its equations reach `width` unknowns into each neighbour,
so the columns of a link count from 0 to 4·width.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .._types import Array, Matrix
from .linalg import LU, phases


class Entry(NamedTuple):
    """factor · matrix, placed in a link. Entries that overlap add up.

    In a sparse chain, a one-dimensional `matrix` stands for a diagonal one.
    """

    row: int
    column: int
    factor: complex
    matrix: Matrix


class Chain(ABC):
    """Arrays of unknowns and of equations have the shape (links, 2·width, columns)."""

    _matrix: Matrix
    _scale: Array

    def solve(self, rhs: Array) -> Array:
        """With one step of refinement, which makes small unknowns accurate beside large ones."""
        if not rhs.size:
            return rhs
        rhs = rhs * self._scale
        solution = self._substitute(rhs)
        return solution + self._substitute(rhs - self._apply(self._matrix, solution))

    def disturbance(self, uncertainty: Array) -> Array:
        """A typical change of the solution if, in every term, the unknown is this uncertain."""
        if not uncertainty.size:
            return uncertainty + 0j
        sizes = self._apply(abs(self._matrix), uncertainty)
        return self._substitute(sizes * phases(sizes.size).reshape(sizes.shape))

    @abstractmethod
    def _apply(self, matrix: Matrix, unknowns: Array) -> Array: ...

    @abstractmethod
    def _substitute(self, rhs: Array) -> Array: ...


class SparseChain(Chain):
    """For banded blocks."""

    def __init__(self, links: Sequence[Sequence[Entry]], width: int) -> None:
        size = 2 * width
        rows, columns, data = [], [], []
        for j, link in enumerate(links):
            for row, column, factor, matrix in link:
                own = within = np.arange(matrix.shape[0])
                if matrix.ndim == 2:
                    matrix = matrix.tocsr()
                    own, within = np.repeat(own, np.diff(matrix.indptr)), matrix.indices
                rows.append(own + (j * size + row))
                columns.append(within + (j * size + column - width))
                data.append(complex(factor) * (matrix.data if matrix.ndim == 2 else matrix))
        where, values = (np.concatenate(rows), np.concatenate(columns)), np.concatenate(data)
        largest = np.zeros(len(links) * size)
        np.maximum.at(largest, where[0], np.abs(values))
        scale = _reciprocal(largest)
        values *= scale[where[0]]
        keep = np.abs(values) > 1e-40
        self._scale = scale.reshape(len(links), size, 1)
        self._matrix = scipy.sparse.csc_array(
            (values[keep], (where[0][keep], where[1][keep])), shape=(len(scale),) * 2
        )
        try:
            self._lu = scipy.sparse.linalg.splu(self._matrix)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def _apply(self, matrix: Matrix, unknowns: Array) -> Array:
        return (matrix @ unknowns.reshape(-1, unknowns.shape[2])).reshape(unknowns.shape)

    def _substitute(self, rhs: Array) -> Array:
        return self._lu.solve(rhs.reshape(-1, rhs.shape[2])).reshape(rhs.shape)


class DenseChain(Chain):
    """For full blocks. `odd` proposes two classes of equations and of unknowns that do not mix."""

    def __init__(
        self, links: Sequence[Sequence[Entry]], width: int, odd: tuple[Array, Array] | None
    ) -> None:
        # A single link has no neighbours, and no columns are kept for them.
        self._margin = width if len(links) > 1 else 0
        strips = np.zeros((len(links), 2 * width, 2 * (width + self._margin)), complex)
        for strip, link in zip(strips, links, strict=True):
            for row, column, factor, matrix in link:
                rows, columns = matrix.shape
                column += self._margin - width
                strip[row : row + rows, column : column + columns] += factor * matrix
        self._scale = _reciprocal(np.abs(strips.view(float)).max(axis=2, keepdims=True))
        strips *= self._scale
        self._matrix = strips
        self._parts: list[tuple[Array | slice, Array | slice, _Elimination]] = []
        if odd is not None:
            rows, columns = odd[0], np.tile(odd[1], strips.shape[2] // width)
            # What little couples the classes is restored by the refinement.
            if np.abs(strips[:, rows[:, None] != columns]).max(initial=0) < 1e-11:
                for kind in (False, True):
                    part = _Elimination(strips[:, rows == kind][..., columns == kind])
                    self._parts.append((rows == kind, np.tile(odd[1], 2) == kind, part))
        self._parts = self._parts or [(slice(None), slice(None), _Elimination(strips))]

    def _apply(self, matrix: Matrix, unknowns: Array) -> Array:
        width = self._margin
        if not width:
            return matrix @ unknowns
        result = matrix[:, :, width:-width] @ unknowns
        result[1:] += matrix[1:, :, :width] @ unknowns[:-1, width:]
        result[:-1] += matrix[:-1, :, -width:] @ unknowns[1:, :width]
        return result

    def _substitute(self, rhs: Array) -> Array:
        result = np.empty_like(rhs)
        for rows, columns, part in self._parts:
            result[:, columns] = part.solve(rhs[:, rows])
        return result


class _Elimination:
    """Block elimination with no pivoting between links.

    That is safe here: each leading part of the chain is itself a problem with an absorbing boundary.
    """

    def __init__(self, strips: Array) -> None:
        self._width = width = strips.shape[1] // 2
        margin = strips.shape[2] // 2 - width
        self._before = strips[:, :, :margin].copy()
        self._pivots: list[LU] = []
        self._reach: list[Array] = []
        for j, strip in enumerate(strips):
            diagonal = np.array(strip[:, margin : margin + 2 * width], order="F")
            if j:
                diagonal[:, :width] -= self._before[j] @ self._reach[-1][width:]
            self._pivots.append(LU(diagonal))
            if j + 1 < len(strips):
                self._reach.append(self._pivots[-1].solve(strip[:, -width:]))

    def solve(self, rhs: Array) -> Array:
        result, width = np.empty_like(rhs), self._width
        for j, pivot in enumerate(self._pivots):
            result[j] = pivot.solve(rhs[j] - self._before[j] @ result[j - 1, width:] if j else rhs[j])
        for j in reversed(range(len(self._reach))):
            result[j] -= self._reach[j] @ result[j + 1, :width]
        return result


def _reciprocal(largest: Array) -> Array:
    if not np.all(largest > 0):
        raise np.linalg.LinAlgError("An equation is zero or not finite.")
    return 1 / largest
