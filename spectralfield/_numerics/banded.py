"""Chebyshev collocation as a banded system, for equations whose coefficients are quadratics.

The collocated residual is written in the Gegenbauer polynomials C^(2), where derivatives and
products with t are banded (Olver and Townsend). The solution is that of the full matrix.
"""

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from .._types import Array, Matrix
from . import chebyshev
from .cache import cached

_TERMS = (2, 0), (2, 1), (2, 2), (1, 0), (1, 1), (0, 0), (0, 1), (0, 2)  # derivative, power of t
_APART = 16  # more than the width of the band
_BATCH = 2**10  # unknowns that are factored at once


def _steps(count: int) -> tuple[Matrix, Matrix, Array]:
    """From T to U, and on to C^(2) with each row multiplied by the factor that is returned."""
    k, diagonal = np.arange(float(count)), scipy.sparse.diags_array
    shift = scipy.sparse.eye_array(count + 2, k=2, format="csr")[:count, :count]
    first = (diagonal(1.0 + (k == 0)) - shift) / 2
    return first, diagonal(k + 3) - diagonal(k + 1) @ shift, (k + 1) * (k + 3)


@cached
def _conversion(count: int) -> Matrix:
    first, second, factors = _steps(count)
    return scipy.sparse.diags_array(1 / factors) @ second @ first


def _folding(count: int, size: int) -> Matrix:
    """From a series of `size` terms to the shorter one that equals it at `count` nodes."""
    turns, rest = np.divmod(np.arange(size), 2 * count)
    signs = (-1.0) ** turns * np.sign(count - rest)
    where = np.minimum(rest, 2 * count - rest) % count, np.arange(size)
    return scipy.sparse.csr_array((signs, where), shape=(count, size))


@cached
def _bands(degree: int, count: int, above: int, below: int) -> Array:
    """[term, j, s, offset]: the row j + offset − above of the term applied to T_(j+s).

    Until the last division every number is a short binary fraction, so that nothing is rounded.
    """
    size, (first, second, factors) = degree + 3, _steps(count)
    halves = np.full(size - 1, 0.5)
    times_t = scipy.sparse.diags_array([np.r_[1, halves[1:]], halves], offsets=[-1, 1])
    # Polynomials this far apart share no row, so a few sums of them show all the columns.
    sums = [np.eye(size, _APART)[np.arange(size) % _APART] * (np.arange(size) <= degree)[:, None]]
    for _ in range(2):
        sums.append(chebyshev.differentiation(size - 1) @ sums[-1])
    j, s, offset = np.ogrid[:count, : degree + 2 - count, : above + below + 1]
    bands, folding = [], _folding(count, size)
    for order, power in _TERMS:
        series = sums[order]
        for _ in range(power):
            series = times_t @ series
        rows = second @ (first @ (folding @ series)) / factors[:, None]
        bands.append(np.pad(rows, ((above, below), (0, 0)))[j + offset, (j + s) % _APART])
    return np.array(bands, complex)


class QuadraticPencil:
    """a u″ + b u′ + (c + λ) u = load on `count` nodes, for many λ, each with its own conditions.

    a, b and c are given by their 3, 2 and 3 coefficients in powers of t. There are as many
    conditions as the degree leaves room for, which is one or two.
    """

    def __init__(self, a: Array, b: Array, c: Array, degree: int, count: int) -> None:
        reach = 2 * bool(np.any(c[1:]))
        self._above, self._below = 4 + reach, degree + 1 - count + reach
        bands = _bands(degree, count, self._above, self._below)
        fixed = np.concatenate([a, b, c]) @ bands.reshape(len(bands), -1)
        self._parts = np.concatenate(
            [fixed.reshape(bands.shape[1:]), bands[_TERMS.index((0, 0))]], axis=1
        )

    def solve(self, shifts: Array, rows: Array, data: Array, load: Array | None = None) -> Array:
        """The series [λ, degree, column] for which rows[λ] @ series = data[λ].

        `load` has the axes [λ, node, column].
        """
        count = len(self._parts)
        rhs = np.zeros((data.shape[2], len(shifts), count), complex)
        if load is not None:
            series = chebyshev.to_coefficients(load.T, axis=1).swapaxes(0, 1)
            converted = _conversion(count) @ series.reshape(count, -1)
            rhs[:] = np.moveaxis(converted.reshape(series.shape), 0, 2)
        step = max(_BATCH // count, 1)
        parts = [slice(i, i + step) for i in range(0, len(shifts), step)]
        return np.concatenate([self._batch(shifts[p], rows[p], data[p], rhs[:, p]) for p in parts])

    def _batch(self, shifts: Array, rows: Array, data: Array, rhs: Array) -> Array:
        """The lowest terms meet the conditions, and the unknowns weigh functions that keep them."""
        count, above, below = len(self._parts), self._above, self._below
        free, basis = rows.shape[1], _neutral(rows)
        weights = np.concatenate([basis, basis * shifts[:, None]]).transpose(2, 1, 0)
        band = np.empty((len(shifts), count, above + 2 * below + 1), complex)
        np.matmul(np.ascontiguousarray(weights), self._parts, out=band.swapaxes(0, 1)[..., below:])
        first = rows[..., :free]
        lowest = (data / first if free == 1 else np.linalg.solve(first, data)).transpose(2, 0, 1)
        fixed, moving = self._parts[0, :, above : above + count].reshape(2, free + 1, -1)[:, :free]
        rhs[..., : fixed.shape[1]] -= lowest @ fixed + shifts[:, None] * (lowest @ moving)
        *_, found, info = lapack.zgbsv(
            below, above, band.reshape(-1, band.shape[2]).T, rhs.reshape(len(rhs), -1).T, True, True
        )
        if info:
            raise np.linalg.LinAlgError("A radial equation is singular.")
        found = found.T.reshape(rhs.shape)
        series = np.zeros((*rhs.shape[:2], count + free), complex)
        series[..., :free] = lowest
        for s, share in enumerate(basis):
            series[..., s : s + count] += share * found
        return series.transpose(1, 2, 0)


def _neutral(rows: Array) -> Array:
    """[s, λ, j]: the weights of T_(j+s) in a function on which all conditions vanish."""
    if rows.shape[1] == 1:
        return np.array([rows[:, 0, 1:], -rows[:, 0, :-1]])
    first, second = rows[:, 0], rows[:, 1]
    near = first[:, :-1] * second[:, 1:] - first[:, 1:] * second[:, :-1]
    far = first[:, 2:] * second[:, :-2] - first[:, :-2] * second[:, 2:]
    return np.array([near[:, 1:], far, near[:, :-1]])
