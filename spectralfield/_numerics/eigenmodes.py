"""Diagonalising the angular operator -l(l+1) - c² x² of the spheroidal wave equation."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array, Matrix
from .angular import Basis, position_squared

_REACH = 12  # half-width of an eigenvector that is found by iteration
_CONTOUR = 0.03 * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)


class Eigenmodes(NamedTuple):
    """f(A) = right · diag(f(values)) · left, for a function f that is analytic near the values."""

    values: Array
    odd: Array  # whether a mode changes sign with x
    right: Matrix
    left: Matrix
    condition: float


def diagonalise(basis: Basis, c_squared: complex, sparse: bool) -> Eigenmodes:
    """The eigenmodes, with the even and the odd functions kept apart."""
    modes = _diagonalise(basis, c_squared, sparse, 0.0)
    if modes.condition < 300 * (1 + abs(c_squared)):
        return modes
    # Two eigenvalues nearly coincide. f(A) is analytic in a perturbation that parts them, so it
    # is the mean over a circle of such perturbations.
    parts = [_diagonalise(basis, c_squared, sparse, shift) for shift in _CONTOUR]
    condition = max(part.condition for part in parts)
    if condition > modes.condition / 2:
        return modes
    beside, below = (scipy.sparse.hstack, scipy.sparse.vstack) if sparse else (np.hstack, np.vstack)
    return Eigenmodes(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.odd for part in parts]),
        beside([part.right for part in parts]) / len(parts),
        below([part.left for part in parts]),
        condition,
    )


def _diagonalise(basis: Basis, c_squared: complex, sparse: bool, shift: complex) -> Eigenmodes:
    degrees = basis.degrees
    factor = -c_squared if c_squared.imag or shift else -c_squared.real
    below, middle, above = (factor * band for band in position_squared(basis))
    middle = middle - degrees * (degrees + 1.0)
    if shift:
        middle[:2] += shift
    size = basis.size
    # Past this index neighbouring eigenvalues are far apart compared with their coupling.
    head = 2 * max(int(0.7 * abs(c_squared)) + 2 - basis.order // 2, 2)
    if size <= head + 2 * _REACH + 8:
        head = size
    block = min(size, head + 2 * _REACH)
    values = np.empty(size, middle.dtype)
    right, left = np.zeros((block, head), middle.dtype), np.zeros((head, block), middle.dtype)
    for parity in (0, 1):
        bands = below[parity : block - 2 : 2], middle[parity:block:2], above[parity : block - 2 : 2]
        found, vectors, duals = _tridiagonal(*bands, basis.on_axis)
        keep = len(range(parity, head, 2))
        values[parity:head:2] = found[:keep]
        right[parity::2, parity::2], left[parity::2, parity::2] = vectors[:, :keep], duals[:keep]
    condition = float(np.max(np.abs(right).max(axis=0) * np.abs(left).max(axis=1)))
    if head < size:
        values[head:], rest = _iterate(middle, above, head)
        right = scipy.sparse.hstack([_padded(right, size), rest], format="csr")
        left = scipy.sparse.vstack([_padded(left.T, size).T, rest.T], format="csr")
        if not sparse:
            right, left = right.toarray(), left.toarray()
    elif sparse:
        right, left = _padded(right, size), _padded(left, size)
    if not sparse:  # in the type and the order in which they will multiply many series
        right, left = np.asfortranarray(right, complex), np.asfortranarray(left, complex)
    return Eigenmodes(values, np.arange(size) % 2 == 1, right, left, condition)


def _tridiagonal(below: Array, middle: Array, above: Array, general: bool) -> tuple[Array, ...]:
    """Eigenvalues by descending real part, with their right and left eigenvectors."""
    size = len(middle)
    matrix = np.zeros((size, size), middle.dtype)
    flat = matrix.reshape(-1)
    flat[:: size + 1], flat[size :: size + 1], flat[1 :: size + 1] = middle, below, above
    if not general and matrix.dtype.kind == "f":
        values, vectors = np.linalg.eigh(-matrix)
        return -values, vectors, vectors.T
    values, vectors = np.linalg.eig(matrix)
    if matrix.dtype.kind == "f":
        values, vectors = values.real, vectors.real
    order = np.argsort(-values.real)
    try:
        duals = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        duals = np.full_like(vectors, 1e100)
    return values[order], vectors[:, order], duals[order]


def _iterate(middle: Array, beside: Array, head: int) -> tuple[Array, Matrix]:
    """The eigenpairs from index `head` on, by perturbation of the diagonal, all at once."""
    size = len(middle)
    columns = np.arange(head, size)
    rows = columns + 2 * np.arange(-_REACH, _REACH + 1)[:, None]
    inside = (rows >= 0) & (rows < size)
    gaps = np.where(inside, middle[columns] - middle[rows.clip(0, size - 1)], 1.0)
    gaps[_REACH] = 1.0
    links = np.where(inside[:-1] & inside[1:], beside[rows[:-1].clip(0, size - 3)], 0.0)
    vectors = np.zeros(rows.shape, middle.dtype)
    vectors[_REACH] = 1.0
    for _ in range(60):
        coupled = np.zeros_like(vectors)
        coupled[:-1] = links * vectors[1:]
        coupled[1:] += links * vectors[:-1]
        correction = coupled[_REACH]
        updated = coupled / (gaps + correction)
        updated[_REACH] = 1.0
        change, vectors = np.abs(updated - vectors).max(), updated
        if change < 1e-17:
            break
    vectors /= np.sqrt((vectors**2).sum(axis=0))
    keep = np.abs(vectors) > 1e-18
    where = rows[keep], np.broadcast_to(columns - head, rows.shape)[keep]
    matrix = scipy.sparse.csr_array((vectors[keep], where), shape=(size, size - head))
    return middle[head:] + correction, matrix


def _padded(matrix: Array, rows: int) -> Matrix:
    """A sparse copy with rows of zeros added and rounding error left out."""
    where = np.nonzero(np.abs(matrix) > 1e-18)
    return scipy.sparse.csr_array((matrix[where], where), shape=(rows, matrix.shape[1]))
