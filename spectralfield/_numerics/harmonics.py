"""Vector spherical harmonics, their angular momentum, and their rotation.

With X_lm = −i r × grad Y_lm / √(l(l+1)), they are (−i)^(l−1) r̂ × X (electric) and (−i)^l X
(magnetic), which are orthonormal on the sphere. An outgoing wave N or M tends to its harmonic
times exp(ikr) / (ikr). Amplitudes have the axes [m, l − 1, kind, ...], with m as in an FFT.
"""

import numpy as np
import scipy.linalg

from .._types import Array
from . import legendre
from .linalg import dot

POWERS_OF_I = np.array([1, 1j, -1, -1j])


def orders(highest: int) -> Array:
    return np.r_[: highest + 1, -highest:0]


def table(m: int, degree: int, theta: Array) -> Array:
    """Those of one order at φ = 0, as [l − 1, kind, θ, along θ̂ or φ̂]; zero for l < |m|."""
    order, theta = abs(m), theta.clip(legendre.OFF_AXIS)
    found = np.zeros((degree + 1, 2, len(theta), 2), complex)
    if order <= degree:
        values, raised = (legendre.table(order + j, degree + 1 - order, theta) for j in (0, 1))
        found[order:, 1, :, 0] = -m / np.sin(theta) * values
        found[order:, 1, :, 1] = -1j * legendre.slopes(order, theta, values, raised)
        found[:, 0] = found[:, 1, :, ::-1] * [-1j, 1j]
    degrees = np.arange(1, degree + 1)
    scales = POWERS_OF_I[-degrees % 4] / np.sqrt(2 * np.pi * degrees * (degrees + 1))
    return (-1) ** max(m, 0) * scales[:, None, None, None] * found[1:]


def project(values: Array, degree: int, highest: int) -> Array:
    """The amplitudes of fields [φ, θ, along θ̂ or φ̂, field] on even φ and a Gauss rule."""
    rule = legendre.gauss(values.shape[1])
    modes = np.fft.fft(values, axis=0) * (2 * np.pi / len(values) * rule.weights[:, None, None])
    return np.array(
        [np.tensordot(table(m, degree, rule.theta).conj(), modes[m], 2) for m in orders(highest)]
    )


def angular_momentum(left: Array, right: Array) -> Array:
    """The Cartesian vector ⟨left|J|right⟩. The highest order of `right` must be empty."""
    m, degrees = orders(len(right) // 2)[:, None, None], np.arange(1, right.shape[1] + 1)[:, None]
    ladders = {s: np.sqrt(((degrees - s * m) * (degrees + s * m + 1)).clip(0)) for s in (1, -1)}
    raised, lowered = (
        np.vdot(left, np.roll(ladder * right, s, 0)) for s, ladder in ladders.items()
    )
    return np.array([(raised + lowered) / 2, (raised - lowered) / 2j, np.vdot(left, m * right)])


def turned(amplitudes: Array, angles: Array) -> Array:
    """Those [m from −l to l, angle, ...] of one degree, in axes that are turned about y."""
    m = np.arange(len(amplitudes)) - len(amplitudes) // 2
    ladder = np.sqrt((m[-1] - m[:-1]) * (m[-1] + m[:-1] + 1.0)) / 2
    vectors = scipy.linalg.eigh_tridiagonal(np.zeros(len(m)), ladder)[1]  # of J_x
    quarter = POWERS_OF_I[m % 4].reshape(-1, *[1] * (amplitudes.ndim - 1))
    turns = np.exp(1j * np.outer(m, angles)).reshape(len(m), -1, *quarter.shape[2:])
    return quarter.conj() * dot(vectors, turns * dot(vectors.T, quarter * amplitudes))
