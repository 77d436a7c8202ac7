"""Tables [order, ...] of cylinder functions, from two of them and the stable recurrence."""

import numpy as np
import scipy.special

from .._types import Array

_UNDERFLOW = 1e-250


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


def hankel(top: int, x: Array, sign: int) -> Array:
    """H_0 to H_top, of the kind that goes as exp(sign · ix)."""
    function = scipy.special.hankel1 if sign > 0 else scipy.special.hankel2
    table = [function(0, x), function(1, x)]
    for order in range(1, top):
        table.append(2 * order / x * table[-1] - table[-2])
    return np.array(table)


def slope(table: Array, order: int) -> Array:
    return (table[order - 1] - table[order + 1]) / 2 if order else -table[1]
