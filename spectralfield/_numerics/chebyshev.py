"""Chebyshev series on [-1, 1]. Coefficients run along the first axis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev as series

from .._types import Array
from .cache import cached

NOISE = 2e-15
"""Coefficients this far below the largest one are rounding error."""
ROUGH = 1e-9
"""A function whose series leaves out more than this, at the most terms, is not smooth."""
FIRST_COUNT = 24
"""The nodes with which a fit begins. It can miss a feature that is narrow beside their spacing."""
# A fit is checked at a prime number of points, off all its nodes.
_CHECKS = 37
_ALIASED = 1e-11  # a larger miss, as a share of the largest term, is not the function's noise
_DIP = 5  # a term that is this many times smaller than a later one says nothing of that


@cached
def nodes(count: int) -> Array:
    """The Chebyshev points of the first kind, ascending. They exclude both ends."""
    return np.sin(np.pi * (2 * np.arange(count) + 1 - count) / (2 * count))


def vandermonde(t: Array, degree: int) -> Array:
    """T_j(t) for j = 0..degree, shape (*t.shape, degree + 1)."""
    if t.size < 256 and (np.abs(t) <= 1).all():
        signs = np.where(t[..., None] < 0, (-1.0) ** np.arange(degree + 1), 1.0)
        return signs * np.cos(np.arccos(np.abs(t))[..., None] * np.arange(degree + 1))
    return series.chebvander(t, degree).reshape(*t.shape, degree + 1)


def to_coefficients(values: Array, axis: int = 0) -> Array:
    """The series that takes the given values at `nodes`."""
    result = scipy.fft.dct(np.flip(values, axis), type=2, axis=axis) / values.shape[axis]
    result.swapaxes(axis, 0)[0:1] /= 2
    return result


@cached
def differentiation(degree: int) -> Array:
    """The square matrix that takes the coefficients of u to those of u′."""
    row, column = np.ogrid[: degree + 1, : degree + 1]
    matrix = np.where((column > row) & ((column - row) % 2 == 1), 2.0 * column, 0.0)
    matrix[0] /= 2
    return matrix


@cached
def integration(degree: int) -> Array:
    """The matrix from a series of this degree to its antiderivative with no T_0 term."""
    matrix = series.chebint(np.eye(degree + 1))
    matrix[0] = 0
    return matrix


@cached
def at_ends(degree: int) -> Array:
    """[end, derivative, j]: T_j and its derivative at -1 and +1."""
    j = np.arange(degree + 1.0)
    return np.array([[(-1) ** j, -((-1) ** j) * j**2], [j**0, j**2]])


def at_start(coefficients: Array, axis: int = 0) -> Array:
    """The value of a series at -1."""
    terms = np.moveaxis(coefficients, axis, 0)
    return terms[::2].sum(axis=0) - terms[1::2].sum(axis=0)


def _cosine(multiple: Array, count: int) -> Array:
    """Of multiple · π / 2count, with whole turns taken out in integers to keep it exact."""
    return np.sin(np.pi * (np.abs(multiple % (4 * count) - 2 * count) - count) / (2 * count))


def _node_angles(count: int) -> Array:
    """arccos of the nodes, as a column of multiples of π / 2count."""
    return (2 * np.arange(count)[::-1] + 1)[:, None]


@cached
def at_nodes(degree: int, count: int) -> Array:
    """`vandermonde` at `nodes`, free of the rounding error in their positions."""
    return _cosine(_node_angles(count) * np.arange(degree + 1), count)


class Collocation(NamedTuple):
    """Matrices that act on the unknowns (two constants, then the coefficients of u″).

    With these unknowns the conditioning of a second-order equation does not grow with the degree.
    """

    coefficients: Array  # the series of u
    at_nodes: Array  # u, u′ and u″ at the nodes, shape (3, count, degree + 1)
    at_ends: Array  # [end, derivative]: u and u′ at -1 and +1


@cached
def collocation(degree: int, count: int, plain: int = 0) -> Collocation:
    """The `Collocation` matrices for a series of this degree on `count` nodes.

    The first `plain` unknowns are coefficients of u itself. For a wave of that many radians, those
    of u″ are large and cancel in u, which would cost two digits.
    """
    maps = np.zeros((3, degree + 1, degree + 1))
    maps[2, : degree - 1, 2:] = np.eye(degree - 1)
    maps[1, :degree, 2:] = integration(degree - 2)
    maps[1, 0, 1] = 1
    maps[0] = integration(degree - 1) @ maps[1, :degree]
    maps[0, 0, 0] = 1
    maps[:2, :, :plain] = np.eye(degree + 1, plain), differentiation(degree)[:, :plain]
    ends = at_ends(degree)[:, 0] @ maps[:2]
    steps, j, values = _node_angles(count), np.arange(degree + 1), at_nodes(degree, count)
    sine = _cosine(steps - count, count)
    slopes = j * _cosine(steps * j - count, count) / sine
    bends = (_cosine(steps, count) * slopes - j**2 * values) / sine**2
    tables = values @ maps
    tables[1:, :, :plain] = slopes[:, :plain], bends[:, :plain]
    return Collocation(maps[0], tables, ends.swapaxes(0, 1))


class Fit(NamedTuple):
    """A series cut where it reaches rounding error, and the relative size of what is missing."""

    coefficients: Array
    defect: float  # 0 when the function was resolved


def significant(magnitudes: Array, scale: float) -> int:
    """How many leading coefficients stand above rounding error."""
    last = magnitudes[-max(len(magnitudes) // 4, 1) :].max()
    before = magnitudes[len(magnitudes) // 2 :].max()
    # A flat, low tail is the noise of the function itself, whatever its exact level.
    plateau = 2 * last if last < 1e-13 * scale and before < 4 * last else 0.0
    above = np.flatnonzero(magnitudes > max(NOISE * scale / 4, plateau))
    return int(above[-1]) + 1 if above.size else 1


def fit(function: Callable[..., Array], limits: tuple[int, ...], checks: int = _CHECKS) -> Fit:
    """Expand a function of one or more variables, doubling the nodes up to `limits`.

    The function gets one axis of nodes per variable, and may return trailing axes. The series
    is checked off its nodes, at `checks` values of the first variable.
    """
    counts = [min(FIRST_COUNT, limit) for limit in limits]
    while True:
        coefficients = function(*np.ix_(*map(nodes, counts)))
        for axis in range(len(counts)):
            coefficients = to_coefficients(coefficients, axis)
        magnitudes = np.abs(coefficients)
        scale = float(magnitudes.max())
        profiles = [
            np.moveaxis(magnitudes, axis, 0).reshape(count, -1).max(axis=1)
            for axis, count in enumerate(counts)
        ]
        lengths = [significant(profile, scale) for profile in profiles]
        short = [axis for axis, count in enumerate(counts) if lengths[axis] > count - count // 6]
        growing = [axis for axis in short if counts[axis] < limits[axis]]
        tails = [profiles[axis][counts[axis] // 2 :].sum() / scale for axis in short]
        coefficients = coefficients[tuple(map(slice, lengths))]
        if (
            not short
            and (miss := _miss(function, coefficients, [checks, *[_CHECKS] * (len(counts) - 1)]))
            > _ALIASED * scale
        ):
            tails = [miss / scale]
            growing = [axis for axis, count in enumerate(counts) if count < limits[axis]]
        if not growing:
            return Fit(coefficients, float(max(tails, default=0.0)))
        for axis in growing:
            counts[axis] = min(2 * counts[axis], limits[axis])


def _miss(function: Callable[..., Array], coefficients: Array, checks: list[int]) -> float:
    """Of a series, off its nodes. On them, a ripple of a high degree looks like one of a low."""
    values, places = coefficients, [np.cos(np.pi * (np.arange(n) + 0.38) / n) for n in checks]
    for axis, x in enumerate(places):
        table = vandermonde(x, coefficients.shape[axis] - 1)
        values = np.moveaxis(np.tensordot(table, values, (1, axis)), 0, axis)
    return float(np.abs(function(*np.ix_(*places)) - values).max())


def longest_gap(magnitudes: Array) -> int:
    """The most terms for which a series stays below a later one that is well above noise.

    It is the period of a ripple's overtones, and at most 2 where the terms fall steadily.
    """
    rest = np.maximum.accumulate(magnitudes[::-1])[::-1]
    peaks = np.flatnonzero((magnitudes >= rest / _DIP) & (magnitudes > _ALIASED * rest[0]))
    return int(np.diff(peaks, prepend=0).max(initial=0))


def evaluate_2d(coefficients: Array, t: Array, x: Array) -> Array:
    """A series in two variables, with any trailing axes, at broadcast points."""
    rows, columns, *rest = coefficients.shape
    partial = np.tensordot(vandermonde(x, columns - 1), coefficients, (-1, 1))
    radial = vandermonde(t, rows - 1)
    values = radial[..., None, :] @ partial.reshape(*x.shape, rows, -1)
    return values.reshape(*values.shape[:-2], *rest)


def derivative(coefficients: Array, axis: int = 0) -> Array:
    """The derivative along an axis, as a series of the same shape."""
    matrix = differentiation(coefficients.shape[axis] - 1)
    return np.moveaxis(np.tensordot(matrix, coefficients, (1, axis)), 0, axis)


def band_limit(phase: float, exponent: float) -> float:
    """The degree at which the series of exp(i·phase·t) has fallen by exp(-exponent)."""
    if phase < 1e-12 or exponent <= 0:
        return 1.0
    # Newton's method on Debye's estimate of the Bessel function J_n(phase).
    n = phase + 1 + 0.5 * (3 * exponent) ** (2 / 3) * phase ** (1 / 3)
    for _ in range(4):
        n = (exponent + math.sqrt(n * n - phase * phase)) / math.acosh(n / phase)
    return n
