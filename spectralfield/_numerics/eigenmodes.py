"""Diagonalising the angular operator -l(l+1) - c² x² of the spheroidal wave equation."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array, Matrix
from .angular import Basis, position_squared

_REACH = 12  # half-width of an eigenvector that is found by iteration
_MOST_STEPS = 60  # a cap on the iteration, which ends when the vectors settle
EXACT = 1e-18
"""Dropping the entries below this changes no digit."""
# The mean over these perturbations has an error of 0.03⁸, or 7e-13.
_CONTOUR = 0.03 * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)


class Eigenmodes(NamedTuple):
    """f(A) = right · diag(f(values)) · left, for a function f that is analytic near the values."""

    values: Array
    odd: Array  # whether a mode changes sign with x
    right: Matrix
    left: Matrix
    condition: float


def diagonalise(
    basis: Basis, c_squared: complex, sparse: bool, negligible: float = EXACT
) -> Eigenmodes:
    """The eigenmodes, with the even and the odd functions kept apart."""
    modes = _diagonalise(basis, c_squared, sparse, negligible, 0.0)
    if modes.condition < 300 * (1 + abs(c_squared)):
        return modes
    # Two eigenvalues nearly coincide. f(A) is analytic in a perturbation that parts them, so it
    # is the mean over a circle of such perturbations.
    parts = [_diagonalise(basis, c_squared, sparse, EXACT, shift) for shift in _CONTOUR]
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


def _diagonalise(
    basis: Basis, c_squared: complex, sparse: bool, negligible: float, shift: complex
) -> Eigenmodes:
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
    right, left = np.zeros((2, head, block), middle.dtype)
    for parity in (0, 1):
        bands = below[parity : block - 2 : 2], middle[parity:block:2], above[parity : block - 2 : 2]
        found, vectors, duals = _tridiagonal(*bands, basis.on_axis)
        keep = len(range(parity, head, 2))
        values[parity:head:2] = found[:keep]
        right[parity::2, parity::2], left[parity::2, parity::2] = vectors.T[:keep], duals[:keep]
    condition = float((np.abs(right).max(axis=1) * np.abs(left).max(axis=1)).max())
    if head < size or sparse:
        values[head:], entries, places = _iterate(middle, above, head, negligible)
        right, left = (
            _stacked(side, entries, places, sparse, max(negligible / condition, EXACT))
            for side in (right, left)
        )
    right = right.T.tocsr() if sparse else right.T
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


def _iterate(
    middle: Array, beside: Array, head: int, negligible: float
) -> tuple[Array, Array, Array]:
    """The eigenvalues from index `head` on, by perturbation of the diagonal, all at once.

    With them come the entries [mode, ·] of their vectors, and the places of those.
    """
    size = len(middle)
    columns = np.arange(head, size)
    rows = columns + 2 * np.arange(-_REACH, _REACH + 1)[:, None]
    inside = (rows >= 0) & (rows < size)
    gaps = np.where(inside, middle[columns] - middle.take(rows, mode="clip"), 1.0)
    gaps[_REACH] = 1.0
    links = np.where(inside[:-1] & inside[1:], beside.take(rows[:-1], mode="clip"), 0.0)
    vectors = np.zeros(rows.shape, middle.dtype)
    vectors[_REACH] = 1.0
    values, active = middle[head:].copy(), size - head
    for _ in range(_MOST_STEPS):
        latest, near = vectors[:, :active], links[:, :active]
        updated = np.zeros_like(latest)
        updated[:-1] = near * latest[1:]
        updated[1:] += near * latest[:-1]
        values[:active] = middle[head : head + active] + updated[_REACH]
        updated /= gaps[:, :active] + updated[_REACH]
        updated[_REACH] = 1.0
        # The higher a mode is, the sooner it settles.
        moving = np.flatnonzero((np.abs(updated - latest) > 10 * negligible).any(axis=0))
        latest[:] = updated
        if not moving.size:
            break
        active = moving[-1] + 1
    vectors /= np.sqrt((vectors**2).sum(axis=0))
    return values, vectors.T, rows.T


def _stacked(first: Array, entries: Array, places: Array, sparse: bool, least: float) -> Matrix:
    """[mode, function], from the first modes and the rest, without the entries below `least`."""
    size, masks = len(first) + len(entries), [np.abs(part) > least for part in (first, entries)]
    values = np.concatenate([first[masks[0]], entries[masks[1]]])
    columns = np.concatenate([masks[0].nonzero()[1], places[masks[1]]], dtype=np.int32)
    counts = np.concatenate([[0], *(mask.sum(axis=1) for mask in masks)])
    if sparse:
        starts = counts.cumsum(dtype=np.int32)
        return scipy.sparse.csr_array((values, columns, starts), shape=(size, size))
    matrix = np.zeros((size, size), values.dtype)
    matrix[np.arange(size).repeat(counts[1:]), columns] = values
    return matrix
