"""Sampling a smooth function of one coordinate at fewer points than it is wanted at."""

import math

import numpy as np

from .._types import Array
from . import chebyshev
from .linalg import dot

_DIGITS = 28.0  # it is interpolated to exp(−this)


class Axis:
    """The distinct values of a coordinate; or, if those are many, nodes to interpolate from.

    The function has wavenumbers up to `rate`, is analytic within `distance`, and may have a
    polynomial factor of the degree `extra`.
    """

    def __init__(self, x: Array, rate: float, distance: float = math.inf, extra: int = 0) -> None:
        self.nodes = np.unique(x)
        self._middle, self._half = (x.max() + x.min()) / 2, np.ptp(x) / 2 + 1e-300
        count = chebyshev.band_limit(rate * self._half, _DIGITS) + extra
        count += _DIGITS / math.asinh(min(distance, 1e9 * self._half) / self._half)
        self.is_exact = len(self.nodes) <= count
        if not self.is_exact:
            self.nodes = self._middle + self._half * chebyshev.nodes(math.ceil(count))

    def series(self, values: Array, axis: int) -> Array:
        """From the values at the `nodes`."""
        return values if self.is_exact else chebyshev.to_coefficients(values, axis)

    def at(self, series: Array, x: Array) -> Array:
        """Along the first axis."""
        if self.is_exact:
            return series[np.searchsorted(self.nodes, x)]
        return dot(self._table(x), series)

    def gathered(self, weights: Array, x: Array) -> Array:
        """Weights at the `nodes`, along the first axis, that give the same sum as these at x."""
        to_series = chebyshev.to_coefficients(np.eye(len(self.nodes)))
        return dot(to_series.T, dot(self._table(x).T, weights))

    def _table(self, x: Array) -> Array:
        t = ((x - self._middle) / self._half).clip(-1, 1)
        return chebyshev.vandermonde(t, len(self.nodes) - 1)
