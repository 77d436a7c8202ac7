"""Tables [order, ...] of cylinder functions, from two of them and the stable recurrence."""

import math

import numpy as np
import scipy.special
from numpy.polynomial.polynomial import polyval

from .._types import Array

_UNDERFLOW = 1e-250  # a recurrence cannot start from values this close to underflow
# Below this x the upward recurrence loses digits, and these terms of the power series do not.
_SERIES_BELOW, _TERMS = 2.0, 11


def regular(top: int, x: Array) -> Array:
    """J_0 to J_top."""
    table = np.empty((top + 1, *x.shape), x.dtype)
    table[-2:] = scipy.special.jv(np.arange(top - 1, top + 1).reshape(2, *[1] * x.ndim), x)
    is_lost = np.abs(table[-2:]).max(axis=0) < _UNDERFLOW
    inverse = 2 / np.where(is_lost, 1, x)
    for order in range(top - 1, 0, -1):
        table[order - 1] = order * inverse * table[order] - table[order + 1]
    table[:, is_lost] = scipy.special.jv(np.arange(top + 1)[:, None], x[is_lost])
    return np.where(x.imag == 0, table.real, table)  # scipy's has rounding error in Im J


def first_four(x: Array) -> Array:
    """J_0 to J_3. For real x ≥ 0 this is several times faster than `regular`."""
    if np.iscomplexobj(x):
        return regular(3, x)
    table, inverse = np.empty((4, *x.shape)), 2 / x.clip(_SERIES_BELOW)
    table[0], table[1] = scipy.special.j0(x), scipy.special.j1(x)
    table[2] = inverse * table[1] - table[0]
    table[3] = 2 * inverse * table[2] - table[1]
    half = x[is_small := x < _SERIES_BELOW] / 2
    for order in 2, 3:
        series = [1 / (math.factorial(j) * math.factorial(j + order)) for j in range(_TERMS)]
        table[order][is_small] = half**order * polyval(-(half**2), series)
    return table


def hankel(top: int, x: Array, sign: int) -> Array:
    """H_0 to H_top, of the kind that goes as exp(sign · ix)."""
    function = scipy.special.hankel1 if sign > 0 else scipy.special.hankel2
    table = [function(0, x), function(1, x)]
    for order in range(1, top):
        table.append(2 * order / x * table[-1] - table[-2])
    return np.array(table)


def slope(table: Array, order: int) -> Array:
    return (table[order - 1] - table[order + 1]) / 2 if order else -table[1]
