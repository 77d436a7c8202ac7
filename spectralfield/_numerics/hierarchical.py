"""The hierarchical basis on 0 ≤ s ≤ 1: 1 − s, s, and bubbles whose slopes are orthonormal.

Bubble k has the degree k and the parity (−1)^k about the middle, and vanishes at both ends.
"""

import numpy as np
from numpy.polynomial import legendre as series
from scipy.special import legendre_p_all

from .._types import Array
from . import legendre
from .cache import cached


@cached
def gauss(count: int) -> tuple[Array, Array]:
    """Ascending nodes, and their weights."""
    rule = legendre.gauss(count)
    return np.sin(rule.theta / 2) ** 2, rule.weights / 2


@cached
def _from_legendre(degree: int) -> Array:
    """[value over s(1 − s) or slope, Legendre degree, function]. Only bubbles have such values."""
    n = np.arange(1, degree)
    maps = np.zeros((2, degree, degree + 1))
    maps[0, :-1, 2:] = series.legder(np.eye(degree))[:, 1:] * (-2 / (n * (n + 1.0)))
    maps[1, 1:, 2:], maps[1, 0, :2] = np.eye(degree - 1), (-1, 1)
    maps[..., 2:] *= np.sqrt(2 * n + 1.0)
    return maps


def table(degree: int, s: Array) -> Array:
    """[value or slope, ..., function]. The values keep their relative accuracy near the ends."""
    flat = s.ravel()
    result = legendre_p_all(degree - 1, 2 * flat - 1)[0].T @ _from_legendre(degree)
    result[0] *= (flat * (1 - flat))[:, None]
    result[0, :, 0], result[0, :, 1] = 1 - flat, flat
    return result.reshape(2, *s.shape, degree + 1)


@cached
def at_gauss(degree: int, count: int) -> Array:
    return table(degree, gauss(count)[0])


@cached
def products(degree: int, count: int) -> Array:
    """[test's derivative, trial's derivative, test and trial function, node] at Gauss nodes."""
    tables = at_gauss(degree, count)
    return np.einsum("aqi,bqj->abijq", tables, tables).reshape(2, 2, -1, count)


@cached
def projection(degree: int, count: int) -> Array:
    """From values at both ends and then at Gauss nodes, to the series that has these end values
    and the same moments up to degree − 2.
    """
    (nodes, weights), values = gauss(count), at_gauss(degree, count)[0]
    moments = series.legvander(2 * nodes - 1, degree - 2).T * weights
    bubbles = np.linalg.solve(moments @ values[:, 2:], moments)
    return np.vstack([np.eye(2, count + 2), np.hstack([-bubbles @ values[:, :2], bubbles])])


@cached
def differentiation(count: int) -> Array:
    """From the values of a polynomial at Gauss nodes to its slopes there."""
    values, slopes = at_gauss(count - 1, count)
    return np.linalg.solve(values.T, slopes.T).T


def flips(degree: int) -> Array:
    """The signs that the bubbles take when s runs backwards."""
    return (-1.0) ** np.arange(2, degree + 1)
