"""Linear algebra for the shapes that occur: products along an axis, and many small systems."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.linalg import lapack

from .._types import Array, Matrix
from .cache import cached

_ENTRY_ERROR = 1e-15  # of a matrix entry that is a sum of products
_HALF_THE_DIGITS = 1e-7  # a step of refinement that is smaller than this leaves only rounding error

SMALL_TABLE = 4096  # entries, below which a complex product is quicker than two real ones
RESERVED = 800  # bytes for each entry, which SuperLU takes in case of fill and does not give back


def dot(matrix: Matrix, values: Array) -> Array:
    """A dense or sparse matrix times the first axis of a complex array. A real one stays real."""
    flat = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
    product = matrix @ flat if matrix.dtype.kind == "c" else (matrix @ flat.view(float))
    return product.view(complex).reshape(len(product), *values.shape[1:])


def dot_last(values: Array, matrix: Array) -> Array:
    """The last axis of a complex array times a matrix."""
    flat = values.reshape(-1, values.shape[-1])
    if matrix.size < SMALL_TABLE or matrix.dtype.kind == "c":
        product = flat @ matrix
    else:
        parts = np.concatenate([flat.real, flat.imag]) @ matrix
        product = np.empty((len(flat), matrix.shape[1]), complex)
        product.real, product.imag = parts[: len(flat)], parts[len(flat) :]
    return product.reshape(*values.shape[:-1], -1)


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    """A sparse matrix times a diagonal one."""
    data = matrix.data * factors[matrix.indices]
    return scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


@cached
def phases(count: int) -> Array:
    """Unit complex numbers with no pattern, the same on every call."""
    return np.exp(2j * np.pi * (0.6180339887498949 * np.arange(count) ** 2 % 1))


class LU:
    """The factors of a dense complex matrix, which they may overwrite."""

    def __init__(self, matrix: Array) -> None:
        self._factors, self._pivots, _ = lapack.zgetrf(matrix, overwrite_a=True)

    def solve(self, rhs: Array) -> Array:
        return lapack.zgetrs(self._factors, self._pivots, rhs)[0]


def _is_address_space_capped() -> bool:
    """As by `ulimit -v`, under which memory counts even if it is only reserved."""
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


class SparseLU:
    """The factors of a sparse matrix with a symmetric pattern, solved with a step of refinement.

    Pivots on the diagonal keep them several times sparser. Others are sought only if those fail.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._is_careful = matrix, False
        self._factors = self._factored("MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def _factored(self, *how: Any, **options: Any) -> scipy.sparse.linalg.SuperLU:
        try:
            # Relaxed supernodes can multiply the fill, and the time tenfold.
            return scipy.sparse.linalg.splu(self._matrix, *how, relax=1, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    @property
    def nbytes(self) -> int:
        used = 20 * (self._factors.nnz + self._matrix.nnz)
        return RESERVED * self._matrix.nnz if _is_address_space_capped() else used

    def solve(self, rhs: Array) -> Array:
        first = self._factors.solve(rhs)
        correction = self._factors.solve(rhs - self._matrix @ first)
        if self._is_careful or np.abs(correction).max() <= _HALF_THE_DIGITS * np.abs(first).max():
            return first + correction
        # This ordering bounds the fill whichever pivots are taken.
        self._factors, self._is_careful = self._factored("COLAMD", 0.1), True
        return self.solve(rhs)

    def disturbance(self, solution: Array) -> Array:
        """How a solution, one column, answers to the rounding error of the entries."""
        squares = self._matrix.copy()
        squares.data = np.abs(squares.data) ** 2
        sizes = np.sqrt(squares @ np.abs(solution) ** 2)
        return self._factors.solve(_ENTRY_ERROR * sizes * phases(len(sizes)))


class Unassembled:
    """A sum of small matrices values[part, row, column], each with its rows and columns [part, ·].

    Their rows stay apart, each with a weight, so that some of them can be applied alone.
    """

    def __init__(self, blocks: Sequence[tuple[Array, Array, Array, Array]], size: int) -> None:
        """Each block is rows, their weights, columns and values."""
        rows, weights, values = (
            np.concatenate([block[i].ravel() for block in blocks]) for i in (0, 1, 3)
        )
        columns = [
            indices.astype(np.int32).repeat(r.shape[1], axis=0) for r, _, indices, _ in blocks
        ]
        widths = np.repeat(
            [indices.shape[1] for indices in columns], [len(indices) for indices in columns]
        )
        places = np.concatenate([indices.ravel() for indices in columns])
        starts = np.append(0, widths).cumsum(dtype=np.int32)
        self._apart = scipy.sparse.csr_array((values, places, starts), (len(rows), size))
        where = rows.astype(np.int32), np.arange(len(rows) + 1, dtype=np.int32)
        self._summing = scipy.sparse.csc_array((weights, *where), (size, len(rows))).tocsr()
        self.nbytes = values.nbytes + places.nbytes

    def applied(self, values: Array, chosen: Array) -> Array:
        """Those of the first rows that are chosen, times values[·, column]."""
        products = dot(self._apart, values)
        products[len(chosen) :] = products[: len(chosen)][~chosen] = 0
        return self._summing @ products

    def matrix(self, is_kept: Array) -> Matrix:
        """The sum, in some of its rows and the same columns."""
        return (
            (self._summing[is_kept] @ self._apart).tocsc()[:, is_kept].astype(complex, copy=False)
        )


class RefinedStack:
    """The factors of many systems [system, row, column], solved with a step of refinement."""

    def __init__(self, matrices: Array) -> None:
        self._matrices, self._factors = matrices, [LU(np.array(m, order="F")) for m in matrices]

    def solve(self, rhs: Array) -> Array:
        first = self._substitute(rhs)
        return first + self._substitute(rhs - self._matrices @ first)

    def _substitute(self, rhs: Array) -> Array:
        return np.array([lu.solve(part) for lu, part in zip(self._factors, rhs, strict=True)])


class Condensed:
    """Factors of a real symmetric matrix with a complex `diagonal` added to its first entries.

    The rest is eliminated by Cholesky's method, at an eighth of the cost of a complex LU. That is
    `is_sound` only if the rest is positive definite and far from singular.
    """

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        self._size = size = len(diagonal)
        self._factor, info = lapack.dpotrf(matrix[size:, size:].T, clean=False)
        self.is_sound = not info
        if self.is_sound:
            self._reach = lapack.dpotrs(self._factor, matrix[size:, :size])[0]
            self.is_sound = np.abs(self._reach).max() < 100
            self._ends = LU(
                matrix[:size, :size] - matrix[:size, size:] @ self._reach + np.diag(diagonal)
            )

    def solve(self, rhs: Array) -> Array:
        head, rest = rhs[: self._size], rhs[self._size :]
        if not rest.any():
            ends = self._ends.solve(head)
            return np.concatenate([ends, -dot(self._reach, ends)])
        ends = self._ends.solve(head - dot(self._reach.T, rest))
        interior = lapack.dpotrs(self._factor, np.ascontiguousarray(rest).view(float))[0]
        return np.concatenate(
            [ends, np.ascontiguousarray(interior).view(complex) - dot(self._reach, ends)]
        )


def solve_pencil(fixed: Array, moving: Array, shifts: Array, rhs: Array) -> Array | None:
    """Solve (fixed + shift · moving) x = rhs for many shifts, as [column, row, shift].

    One Schur form serves them all, and leaves a triangular solve for each. A step of refinement
    restores the digits that this loses; if too many were lost for that, the result is None.
    """
    size, columns = rhs.shape
    inverse = np.linalg.inv(fixed)
    triangle, _, _, vectors, _, info = lapack.zgees(lambda value: None, inverse @ moving)
    reduce = vectors.conj().T @ inverse
    shifts = np.tile(shifts, columns)
    pivots = 1 / (1 + np.diagonal(triangle)[:, None] * shifts)
    gains = pivots * shifts

    def substitute(reduced: Array) -> Array:
        reduced *= pivots
        for i in range(size - 2, -1, -1):
            reduced[i] -= gains[i] * triangle[i, i + 1 :].dot(reduced[i + 1 :])
        return vectors @ reduced

    count = len(shifts) // columns
    solution = substitute(np.repeat(reduce @ rhs, count, axis=1))
    residual = np.repeat(rhs, count, axis=1) - fixed @ solution - shifts * (moving @ solution)
    correction = substitute(reduce @ residual)
    if info or not np.all(np.abs(correction).max(axis=0) <= 1e-8 * np.abs(solution).max(axis=0)):
        return None
    return (solution + correction).reshape(size, columns, -1).swapaxes(0, 1)
