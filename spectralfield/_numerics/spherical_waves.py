"""Scalar spherical waves z_l(kr) Y_lm, and their translation from one centre to another.

Y_lm has the Condon–Shortley phase. Amplitudes have l² + l + m as their first axis. At high degrees
j_l and h_l leave the range of a double. So with H_l = |h_l(ka)|, for a radius a that belongs to the
centre, the outgoing waves are h_l Y_lm / H_l and the regular ones are j_l Y_lm H_l.
"""

import numpy as np

from .._types import Array
from . import harmonics, legendre
from .linalg import times

_AHEAD = 25  # a continued fraction that starts this far above both l and |x| has converged


def degrees(highest: int) -> Array:
    """The l of each amplitude."""
    return np.repeat(np.arange(highest + 1), 2 * np.arange(highest + 1) + 1)


def places(m: int, highest: int) -> Array:
    """Those of the amplitudes of one order."""
    degree = np.arange(abs(m), highest + 1)
    return degree * (degree + 1) + m


def phase(m: int) -> float:
    """Y_lm over exp(imφ) and the function of `legendre.table`."""
    return float((-1) ** max(m, 0) / np.sqrt(2 * np.pi))


def at(highest: int, theta: Array, phi: Array) -> Array:
    """Y_lm, as [amplitude, direction]."""
    found = np.empty(((highest + 1) ** 2, len(theta)), complex)
    distinct, where = np.unique(theta, return_inverse=True)
    for m in range(highest + 1):
        table, turn = legendre.table(m, highest + 1 - m, distinct)[:, where], np.exp(1j * m * phi)
        found[places(m, highest)] = phase(m) * turn * table
        found[places(-m, highest)] = phase(-m) * turn.conj() * table
    return found


def _hankel_ratios(highest: int, x: Array) -> Array:
    ratios = np.empty((highest + 1, *x.shape), complex)
    ratios[0] = 1 / x - 1j
    for degree in range(1, highest + 1):
        ratios[degree] = (2 * degree + 1) / x - 1 / ratios[degree - 1]
    return ratios


def log_hankel(highest: int, x: Array) -> Array:
    """The logarithms of h_0 to h_highest."""
    steps = np.log(_hankel_ratios(highest, x)[:-1])
    return np.cumsum(np.concatenate([(1j * x - np.log(1j * x))[None], steps]), axis=0)


def regular(highest: int, x: Array, size: complex) -> tuple[Array, Array]:
    """j_l(x) |h_l(size)| and its derivative in x, as [l, point]; from the Wronskian with h_l."""
    ratios, ratio = np.empty((highest + 1, len(x)), complex), 0 * x
    for degree in range(highest + int(1.3 * np.abs(x).max()) + _AHEAD, -1, -1):
        ratios[min(degree, highest)] = ratio = 1 / ((2 * degree + 3) / x - ratio)
    scales = np.exp(log_hankel(highest, np.array([size])).real - log_hankel(highest, x))
    values = -1j * scales / (x**2 * (_hankel_ratios(highest, x) - ratios))
    return values, values * (np.arange(highest + 1)[:, None] / x - ratios)


def turned(amplitudes: Array, theta: Array, phi: Array, back: bool = False) -> Array:
    """[amplitude, set of axes, ...] in axes whose z has these angles; or `back` from those."""
    highest, found = int(np.sqrt(len(amplitudes))) - 1, np.empty_like(amplitudes)
    turns = np.exp((-1j if back else 1j) * np.outer(np.arange(-highest, highest + 1), phi))
    turns = turns.reshape(*turns.shape, *[1] * (amplitudes.ndim - 2))
    for n in range(highest + 1):
        rows, turn = slice(n * n, (n + 1) ** 2), turns[highest - n : highest + n + 1]
        if back:
            found[rows] = turn * harmonics.turned(amplitudes[rows], -theta)
        else:
            found[rows] = harmonics.turned(turn * amplitudes[rows], theta)
    return found


def along_axis(highest: int, distances: Array, sizes: Array) -> list[Array]:
    """For each |m|, the regular waves that outgoing ones make further up the z axis.

    The arguments are kd [pair], and ka [source or target, pair]. A matrix is [pair, target's l,
    source's l], from l = |m|. It is the integral over the directions of Y* Y Σ (2n + 1) iⁿ h_n P_n,
    and that sum must end at the sum of both l, since its later terms are vast and cancel.
    """
    rule, n = legendre.gauss(2 * highest + 1), np.arange(2 * highest + 1)
    logs, (sending, receiving) = (
        log_hankel(n[-1], distances),
        log_hankel(highest, sizes).real.swapaxes(0, 1),
    )
    terms = legendre.table(0, len(n), rule.theta) * np.sqrt(4 * n + 2)[:, None] * rule.weights
    sums, total = np.empty((len(n), len(rule.x), len(distances)), complex), 0j
    for degree in n.tolist():  # each over the modulus of its last h_n
        total = total * np.exp(logs[max(degree - 1, 0)].real - logs[degree].real)
        last = harmonics.POWERS_OF_I[degree % 4] * np.exp(1j * logs[degree].imag)
        sums[degree] = total = total + np.outer(terms[degree], last)
    tables = np.zeros((highest + 1, highest + 1, len(rule.x)))  # [l, m, node]
    found = []
    for m in range(highest + 1):
        tables[m:, m] = legendre.table(m, highest + 1 - m, rule.theta)
        found.append(np.empty((len(distances), highest + 1 - m, highest + 1 - m), complex))
    for source in range(highest + 1):
        both, products = slice(source, source + highest + 1), tables * tables[source]
        scales = np.exp(logs[both].real - sending[source] - receiving)
        scales = scales * harmonics.POWERS_OF_I[(n[: highest + 1, None] - source) % 4]
        entries = times(products[:, : source + 1], sums[both]) * scales[:, None]
        for m in range(source + 1):
            found[m][:, :, source - m] = entries[m:, m].T
    return found
