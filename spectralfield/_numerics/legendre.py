"""Associated Legendre functions, orthonormal in x = cos θ, and Gauss quadrature.

They carry no Condon–Shortley phase. Everything takes θ, not x, because x cannot tell apart the
points near the axis that a series of a few thousand terms resolves.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .cache import cached

OFF_AXIS = 1e-30
"""θ is kept this far from 0, where sin θ is still exact and ratios are finite."""


def table(order: int, count: int, theta: Array) -> Array:
    """P_l^order(cos θ) for l = order .. order + count - 1, shape (count, len(theta))."""
    south = theta > np.pi / 2
    versine = 2 * np.where(south, np.cos(theta / 2), np.sin(theta / 2)) ** 2
    index = np.arange(count, dtype=float)
    total = index + 2 * order + 1
    ratio = np.sqrt((index + total + 2) * total / ((index + total) * (index + 1)))
    carry, gain = (ratio * index / total).tolist(), (ratio * (index + total) / total).tolist()
    steps = np.arange(1, order + 1)
    values = np.empty((count, len(theta)))
    values[0] = np.sqrt(np.prod(1 + 0.5 / steps) / 2) * np.sin(theta) ** order
    # Reinsch's form of the recurrence carries differences, which stay exact near the poles.
    difference, scratch = np.zeros(len(theta)), np.empty(len(theta))
    for j in range(count - 1):
        np.multiply(versine, values[j], out=scratch)
        scratch *= gain[j]
        difference *= carry[j]
        difference -= scratch
        np.multiply(values[j], ratio[j], out=values[j + 1])
        values[j + 1] += difference
    values[1::2] *= np.where(south, -1.0, 1.0)
    return values


def slopes(order: int, theta: Array, values: Array, raised: Array) -> Array:
    """The θ-derivatives of a `table`, given also that of the next order."""
    index = np.arange(1, len(values))
    result = order / np.tan(theta) * values
    result[1:] -= np.sqrt(index * (index + 2.0 * order + 1))[:, None] * raised[: len(index)]
    return result


def recurrence(order: int, count: int) -> Array:
    """The off-diagonal of the symmetric matrix that multiplies by x, of length count - 1."""
    degree = order + np.arange(1.0, count)
    return np.sqrt((degree**2 - order**2) / (4 * degree**2 - 1))


class Rule(NamedTuple):
    """Gauss–Legendre quadrature in x, with θ ascending."""

    theta: Array
    x: Array
    sine: Array
    weights: Array


@cached
def gauss(count: int) -> Rule:
    """The rule of `count` points, polished by Newton's method in θ."""
    guess = np.pi * (4 * np.arange((count + 1) // 2) + 3) / (4 * count + 2)
    theta = guess + 1 / (8 * (count + 0.5) ** 2 * np.tan(guess))
    for _ in range(4):
        value, previous = _last_two(count, theta)
        slope = count * (np.cos(theta) * value - previous) / np.sin(theta)
        theta = theta - value / slope
    weights = 2 / slope**2
    mirrored = slice(count // 2 - 1, None, -1) if count > 1 else slice(0)
    x, sine = np.cos(theta), np.sin(theta)
    return Rule(
        np.concatenate([theta, np.pi - theta[mirrored]]),
        np.concatenate([x, -x[mirrored]]),
        np.concatenate([sine, sine[mirrored]]),
        np.concatenate([weights, weights[mirrored]]),
    )


def _last_two(degree: int, theta: Array) -> tuple[Array, Array]:
    """The Legendre polynomials of this degree and the one below, normalised to 1 at θ = 0."""
    versine = 2 * np.sin(theta / 2) ** 2
    value, difference = np.ones_like(theta), np.zeros_like(theta)
    for j in range(degree):
        difference = (j * difference - (2 * j + 1) * versine * value) / (j + 1)
        value = value + difference
    return value, value - difference
