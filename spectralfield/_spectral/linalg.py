"""Linear algebra for the shapes that occur: stacks of small systems, and chains of blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.linalg import lapack

from .._types import Array, Matrix


def real_dot(matrix: Array, values: Array) -> Array:
    """A real matrix times the first axis of an array, without promoting it to complex."""
    flat = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
    return (matrix @ flat.view(float)).view(complex).reshape(len(matrix), *values.shape[1:])


def dot(matrix: Matrix, values: Array) -> Array:
    """A dense or sparse matrix times the first axis of an array."""
    product = matrix @ values.reshape(len(values), -1)
    return product.reshape(len(product), *values.shape[1:])


def phases(count: int) -> Array:
    """Unit complex numbers with no pattern, the same on every call."""
    return np.exp(2j * np.pi * (0.6180339887498949 * np.arange(count) ** 2 % 1))


class LU:
    """The factors of a dense complex matrix, which they may overwrite."""

    def __init__(self, matrix: Array) -> None:
        self._factors, self._pivots, _ = lapack.zgetrf(matrix, overwrite_a=True)

    def solve(self, rhs: Array) -> Array:
        return lapack.zgetrs(self._factors, self._pivots, rhs)[0]


class Stack:
    """Many systems of one size, given as an array (systems, size, size)."""

    def __init__(self, matrices: Array) -> None:
        # Below this size a batched solve from scratch costs less than calling LAPACK per system.
        small = matrices.shape[1] <= 40
        self._matrices = matrices if small else None
        self._factors = [] if small else [LU(matrix) for matrix in matrices]

    def solve(self, rhs: Array, systems: slice = slice(None)) -> Array:
        """`rhs` has shape (systems, size, columns)."""
        if self._matrices is not None:
            return np.linalg.solve(self._matrices[systems], rhs)
        return np.array([lu.solve(b) for lu, b in zip(self._factors[systems], rhs, strict=True)])


class Entry(NamedTuple):
    """factor · matrix, placed in a link of a chain. Entries that overlap add up."""

    row: int
    column: int
    factor: complex
    matrix: Matrix


class Chain:
    """A block-tridiagonal system, factored in time and memory linear in its length.

    Link j has 2·width equations and unknowns. Its equations reach `width` unknowns into each
    neighbour, so an entry's column counts from 0 to 4·width. The dense elimination does not pivot
    between links: each leading part of the chain is itself a problem with an absorbing boundary.
    """

    def __init__(self, links: Sequence[Sequence[Entry]], width: int, sparse: bool) -> None:
        self._length, self._width, self._sparse = len(links), width, sparse
        if links:
            (self._factor_sparse if sparse else self._factor_dense)(links)

    def solve(self, rhs: Array) -> Array:
        """Solve for shape (links, 2·width, columns).

        One step of refinement makes small unknowns accurate beside large ones.
        """
        if not self._length:
            return rhs
        rhs = rhs * self._scale
        solution = self._substitute(rhs)
        return solution + self._substitute(rhs - self._apply(self._matrix, solution))

    def disturbance(self, uncertainty: Array) -> Array:
        """A typical change of the solution when each term of each equation is uncertain.

        `uncertainty` has the shape of the unknowns, and multiplies the moduli of the entries.
        """
        if not self._length:
            return uncertainty + 0j
        sizes = self._apply(abs(self._matrix), uncertainty)
        return self._substitute(sizes * phases(sizes.size).reshape(sizes.shape))

    def _factor_sparse(self, links: Sequence[Sequence[Entry]]) -> None:
        size = 2 * self._width
        rows, columns, data = [], [], []
        for j, link in enumerate(links):
            for row, column, factor, matrix in link:
                matrix = matrix.tocsr()
                starts = np.arange(matrix.shape[0]) + (j * size + row)
                rows.append(np.repeat(starts, np.diff(matrix.indptr)))
                columns.append(matrix.indices + (j * size + column - self._width))
                data.append(complex(factor) * matrix.data)
        where, values = (np.concatenate(rows), np.concatenate(columns)), np.concatenate(data)
        largest = np.zeros(self._length * size)
        np.maximum.at(largest, where[0], np.abs(values))
        scale = _reciprocal(largest)
        values *= scale[where[0]]
        keep = np.abs(values) > 1e-40
        self._scale = scale.reshape(self._length, size, 1)
        self._matrix = scipy.sparse.csc_array(
            (values[keep], (where[0][keep], where[1][keep])), shape=(len(scale),) * 2
        )
        try:
            self._lu = scipy.sparse.linalg.splu(self._matrix)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def _factor_dense(self, links: Sequence[Sequence[Entry]]) -> None:
        width = self._width
        strips = np.zeros((self._length, 2 * width, 4 * width), complex)
        for strip, link in zip(strips, links, strict=True):
            for row, column, factor, matrix in link:
                rows, columns = matrix.shape
                strip[row : row + rows, column : column + columns] += factor * matrix
        used = strips if self._length > 1 else strips[:, :, width:-width]
        self._scale = _reciprocal(np.abs(used.view(float)).max(axis=2, keepdims=True))
        used *= self._scale
        self._matrix = strips
        self._pivots: list[LU] = []
        self._reach: list[Array] = []
        for j, strip in enumerate(strips):
            diagonal = np.array(strip[:, width:-width], order="F")
            if j:
                diagonal[:, :width] -= strip[:, :width] @ self._reach[-1][width:]
            self._pivots.append(LU(diagonal))
            if j + 1 < self._length:
                self._reach.append(self._pivots[-1].solve(strip[:, -width:]))

    def _apply(self, matrix: Matrix, unknowns: Array) -> Array:
        if self._sparse:
            return (matrix @ unknowns.reshape(-1, unknowns.shape[2])).reshape(unknowns.shape)
        width = self._width
        result = matrix[:, :, width:-width] @ unknowns
        if self._length > 1:
            result[1:] += matrix[1:, :, :width] @ unknowns[:-1, width:]
            result[:-1] += matrix[:-1, :, -width:] @ unknowns[1:, :width]
        return result

    def _substitute(self, rhs: Array) -> Array:
        if self._sparse:
            return self._lu.solve(rhs.reshape(-1, rhs.shape[2])).reshape(rhs.shape)
        width = self._width
        result = np.empty_like(rhs)
        for j, pivot in enumerate(self._pivots):
            known = self._matrix[j, :, :width] @ result[j - 1, width:] if j else 0
            result[j] = pivot.solve(rhs[j] - known)
        for j in reversed(range(self._length - 1)):
            result[j] -= self._reach[j] @ result[j + 1, :width]
        return result


def _reciprocal(largest: Array) -> Array:
    if not np.all(largest > 0):
        raise np.linalg.LinAlgError("An equation is zero or not finite.")
    return 1 / largest
