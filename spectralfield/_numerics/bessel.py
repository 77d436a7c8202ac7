"""Tables [order, ...] of cylinder functions, from two of them and the stable recurrence."""

import math

import numpy as np
import scipy.special
from numpy.polynomial.polynomial import polyval

from .._types import Array

_UNDERFLOW = 1e-250  # a recurrence cannot start from values this close to underflow
# Below this x the upward recurrence loses digits, and these terms of the power series do not.
_SERIES_BELOW, _TERMS = 2.0, 11
# Beyond this |x|, these terms of Hankel's expansion of J_0 and J_1 leave only rounding error.
_ASYMPTOTIC, _ASYMPTOTIC_TERMS = 30.0, 16
_DAMPED = 45.0  # what the damping takes below exp(−this) is left at 0
_MANY = 500  # values, from which on a long recurrence is quicker than scipy
_SETTLING = 20  # orders in which a ratio of two I_m forgets a start that has underflowed
_MILLER = 70  # J of an order this far above those wanted is rounding error, up to `_ASYMPTOTIC`


def regular(top: int, x: Array, damping: Array | float = 0.0) -> Array:
    """J_0 to J_top, times exp(−damping). That can keep them finite at a large Im x."""
    table, damping = np.zeros((top + 1, *x.shape), x.dtype), np.broadcast_to(damping, x.shape)
    is_left, size = np.abs(x.imag) > damping - _DAMPED, x.real
    for is_fit, rule in (
        # Upwards, the recurrence is stable while the order is below a real x, or below √|x|.
        ((x.imag == 0) & (size > top), _real),
        (size > max(_ASYMPTOTIC, top**2), _large),
        (
            (size > 1) & (size < _ASYMPTOTIC) & (np.abs(x.imag) < 3) & (x.size > _MANY > 10 * top),
            _miller,
        ),
        (True, _downwards),
    ):
        chosen, is_left = is_left & is_fit, is_left & ~np.asarray(is_fit)
        if chosen.all():
            return rule(top, x, damping).astype(x.dtype, copy=False)
        if chosen.any():
            table[:, chosen] = rule(top, x[chosen], damping[chosen])
    return table


def _upwards(top: int, x: Array, first: Array, second: Array) -> Array:
    table, inverse = np.empty((top + 1, *x.shape), first.dtype), 2 / x
    table[0], table[1] = first, second
    for order in range(1, top):
        table[order + 1] = order * inverse * table[order] - table[order - 1]
    return table


def _real(top: int, x: Array, damping: Array) -> Array:
    x, scale = x.real, np.exp(-damping) if damping.any() else 1.0
    return _upwards(top, x, scale * scipy.special.j0(x), scale * scipy.special.j1(x))


def _large(top: int, x: Array, damping: Array) -> Array:
    inverse, n = 1 / x, np.arange(1, _ASYMPTOTIC_TERMS)
    rising, falling = (np.exp(sign * 1j * (x - np.pi / 4) - damping) for sign in (1, -1))
    root, square, found = np.sqrt(inverse / (2 * np.pi)), -inverse * inverse, []
    for order in 0, 1:
        series = np.cumprod([1, *(4 * order**2 - (2 * n - 1) ** 2) / (8 * n)])
        even, odd = polyval(square, series[::2]), 1j * inverse * polyval(square, series[1::2])
        found.append(
            root * (-1j) ** order * (rising * (even + odd) + (-1) ** order * falling * (even - odd))
        )
    return _upwards(top, x, *found)


def _miller(top: int, x: Array, damping: Array) -> Array:
    """Downwards from any start, and then scaled so that J_0 + 2 J_2 + 2 J_4 + ... = 1."""
    table, inverse = np.empty((top + 1, *x.shape), x.dtype), 2 / x
    above, here, total = np.zeros_like(x), np.full_like(x, 1e-200), np.zeros_like(x)
    for order in range(top + _MILLER, 0, -1):
        above, here = here, order * inverse * here - above
        total += here if order % 2 else 0
        table[min(order - 1, top)] = here
    return table * (np.exp(-damping) / (2 * total - here))


def _downwards(top: int, x: Array, damping: Array) -> Array:
    table, orders = np.empty((top + 1, *x.shape), x.dtype), np.arange(top + 1)
    table[-2:] = scipy.special.jve(orders[-2:].reshape(2, *[1] * x.ndim), x)
    is_lost = np.abs(table[-2:]).max(axis=0) < _UNDERFLOW
    inverse = 2 / np.where(is_lost, 1, x)
    for order in range(top - 1, 0, -1):
        table[order - 1] = order * inverse * table[order] - table[order + 1]
    table[:, is_lost] = scipy.special.jve(orders[:, None], x[is_lost])
    table = np.where(x.imag == 0, table.real, table)  # scipy's has rounding error in Im J
    return table * np.exp(np.abs(x.imag) - damping)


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


def hankel(top: int, x: Array, sign: int, damping: Array | float = 0.0) -> Array:
    """H_0 to H_top, of the kind that goes as exp(sign · ix), times exp(−damping)."""
    function = scipy.special.hankel1e if sign > 0 else scipy.special.hankel2e
    scale = np.exp(sign * 1j * x - damping)
    return _upwards(top, x, scale * function(0, x), scale * function(1, x))


def slope(table: Array, order: int) -> Array:
    return (table[order - 1] - table[order + 1]) / 2 if order else -table[1]


def graf(top: int, gamma: complex, rho: Array, radius: float) -> Array:
    """The orders 0 to `top` of K₀(γR) on rings ρ, where R is the distance from a line at `radius`.

    They are I_m(γρ<) K_m(γρ>), as [value or ∂/∂ρ, order, ring]. Each factor alone would overflow,
    so the products come from the ratios of one order to the last.
    """
    scale = gamma if gamma.imag else gamma.real
    x: Array = scale * np.maximum(rho, radius)
    y: Array = scale * np.minimum(rho, radius)
    rising, falling = np.empty((2, top + 1, len(rho)), x.dtype)
    start = top + _SETTLING
    upper, lower = scipy.special.ive([[start + 1], [start]], y)
    ratio = np.where(np.abs(upper) > _UNDERFLOW, upper, 0) / np.where(lower == 0, 1, lower)
    for order in range(start, 0, -1):
        falling[min(order - 1, top)] = ratio = y / (2 * order + y * ratio)
    first, second = scipy.special.kve([[0], [1]], x)
    rising[0] = second / first
    for order in range(1, top + 1):
        rising[order] = 1 / rising[order - 1] + 2 * order / x
    lowest = first * scipy.special.ive(0, y) * np.exp(y.real - x)
    values = np.cumprod(np.vstack([lowest, (rising * falling)[:-1]]), axis=0)
    steps = np.where(rho > radius, -rising, falling)
    return np.array([values, values * (np.arange(top + 1)[:, None] / rho + scale * steps)])
