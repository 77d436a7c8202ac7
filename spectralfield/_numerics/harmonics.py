"""Vector spherical harmonics, their angular momentum, and their rotation.

With X_lm = −i r × grad Y_lm / √(l(l+1)), they are (−i)^(l−1) r̂ × X (electric) and (−i)^l X
(magnetic), which are orthonormal on the sphere. An outgoing wave N or M tends to its harmonic
times exp(ikr) / (ikr). Amplitudes have the axes [m, l − 1, kind, ...], with m as in an FFT.
"""

import numpy as np
import scipy.linalg

from .._types import Array
from . import legendre
from .cache import cached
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


def vectors(degree: int, directions: Array) -> Array:
    """All up to a degree, along unit vectors (n, 3), as [direction, x y z, harmonic].

    They go by l, then by m from −l to l, and then by kind.
    """
    x, y, z = directions.T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    polar = np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)
    across = np.array([polar, (-np.sin(phi), np.cos(phi), 0 * phi)])
    found = np.empty((len(phi), 3, degree * (degree + 2), 2), complex)
    for m in range(-degree, degree + 1):
        n, turned = np.arange(max(abs(m), 1), degree + 1), across * np.exp(1j * m * phi)
        values = table(m, degree, theta)[n - 1]
        found[:, :, n * (n + 1) + m - 1] = np.einsum("lkda,acd->dclk", values, turned)
    return found.reshape(len(phi), 3, -1)


def sphere(degree: int) -> tuple[Array, Array]:
    """Unit vectors (n, 3) and solid angles that integrate all harmonics up to a degree."""
    rule, turns = legendre.gauss(degree // 2 + 1), np.arange(degree + 1) / (degree + 1)
    across = np.outer(rule.sine, np.exp(2j * np.pi * turns)).ravel()
    directions = np.stack([across.real, across.imag, rule.x.repeat(degree + 1)], axis=-1)
    return directions, 2 * np.pi / (degree + 1) * rule.weights.repeat(degree + 1)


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


@cached
def _about_x(degree: int) -> Array:
    """The eigenvectors of J_x."""
    m = np.arange(-degree, degree)
    ladder = np.sqrt((degree - m) * (degree + m + 1.0)) / 2
    return scipy.linalg.eigh_tridiagonal(np.zeros(2 * degree + 1), ladder)[1]


def turned(amplitudes: Array, angles: Array) -> Array:
    """Those [m from −l to l, angle, ...] of one degree, in axes that are turned about y."""
    m = np.arange(len(amplitudes)) - len(amplitudes) // 2
    vectors = _about_x(int(m[-1]))
    quarter = POWERS_OF_I[m % 4].reshape(-1, *[1] * (amplitudes.ndim - 1))
    turns = np.exp(1j * np.outer(m, angles)).reshape(len(m), -1, *quarter.shape[2:])
    return quarter.conj() * dot(vectors, turns * dot(vectors.T, quarter * amplitudes))
