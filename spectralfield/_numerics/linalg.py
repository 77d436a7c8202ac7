"""Linear algebra for the shapes that occur: products along an axis, and many small systems."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.linalg import lapack

from .._types import Array, Matrix
from .cache import cached

SMALL_TABLE = 4096  # entries, below which a complex product is quicker than two real ones


def times(matrices: Matrix, values: Array) -> Array:
    """A product with contiguous, complex columns. Real matrices stay real."""
    if matrices.dtype.kind == "c":
        return matrices @ values
    return (matrices @ values.view(float)).view(complex)


def dot(matrix: Matrix, values: Array) -> Array:
    """A dense or sparse matrix times the first axis of a complex array. A real one stays real."""
    flat = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
    product = times(matrix, flat)
    return product.reshape(len(product), *values.shape[1:])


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


def squared(values: Array) -> Array:
    """|values|², without the root that `abs` would take."""
    return values * values if values.dtype.kind == "f" else values.real**2 + values.imag**2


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
        # scipy changes the pivots while it works, so threads must not share them.
        return lapack.zgetrs(self._factors, self._pivots.copy(), rhs)[0]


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
