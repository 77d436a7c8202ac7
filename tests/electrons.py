"""What an electron loses and emits, in closed forms: per eV, with lengths in nm."""

import mie
import numpy as np
from scipy.integrate import quad
from scipy.special import eval_gegenbauer, gammaln, kv

ALPHA, HBAR_C = 7.2973525643e-3, 197.3269804


def speed_at(kilovolts):
    return np.sqrt(1 - (1 + kilovolts / 510.99895069) ** -2)


def beside_sphere(radius, permittivity, omega, kilovolts, distance, count=60):
    """Loss and emission in vacuum, from García de Abajo, Phys. Rev. B 59, 3095 (1999)."""
    v = speed_at(kilovolts)
    momentum = v / np.sqrt(1 - v * v)

    def n(degree, m):
        if (m := abs(m)) > degree:
            return 0.0
        size = (gammaln(degree - m + 1) - gammaln(degree + m + 1)) / 2 - m * np.log(2 * momentum)
        size += gammaln(2 * m + 1) - gammaln(m + 1)
        polynomial = eval_gegenbauer(degree - m, m + 0.5, 1 / v)
        return np.sqrt((2 * degree + 1) / np.pi) * np.exp(size) * polynomial

    total, t = np.zeros(2), np.transpose(mie.t_matrix([radius], [permittivity], 1, omega, count))
    for j, pair in enumerate(t, 1):
        for m in range(-j, j + 1):
            electric = sum(n(j, m + s) * np.sqrt((j + s * m + 1) * (j - s * m)) for s in (1, -1))
            weights = np.array([electric / momentum, 2 * m * n(j, m)]) * kv(
                m, omega * distance / momentum
            )
            total += np.array([-pair.real, np.abs(pair) ** 2]) @ weights**2 / (j * (j + 1))
    return ALPHA / (HBAR_C * omega) * total


def transition_radiation(permittivity, omega, kilovolts, widest=np.pi / 2):
    """Ginzburg and Frank's, back into the vacuum from which the electron enters a half-space."""
    v = speed_at(kilovolts)

    def per_angle(theta):
        sine, cosine = np.sin(theta), np.cos(theta)
        root = np.sqrt(permittivity - sine**2 + 0j)
        amplitude = (permittivity - 1) * (1 - v * v + v * root) * v * sine * cosine
        amplitude /= (1 - (v * cosine) ** 2) * (1 + v * root) * (permittivity * cosine + root)
        return 2 * sine * abs(amplitude) ** 2

    return ALPHA / (np.pi * HBAR_C * omega) * quad(per_angle, 0, widest, epsrel=1e-12)[0]


def thin_foil(permittivity, thickness, omega, kilovolts):
    """Ritchie's loss at the two surfaces of a foil in vacuum, for a slow electron."""
    v, e = speed_at(kilovolts), permittivity
    along = omega / v

    def per_logarithm(x):
        q = along * np.exp(x)
        half, phase = np.tanh(q * thickness / 2), along * thickness / 2
        modes = np.cos(phase) ** 2 / (e + 1 / half) + np.sin(phase) ** 2 / (e + half)
        return q**3 / (q * q + along**2) ** 2 * ((1 - e) ** 2 / e * modes).imag

    integral = quad(per_logarithm, -15, 30, epsrel=1e-10, epsabs=0, limit=200)[0]
    return 4 * ALPHA / (np.pi * HBAR_C * v * v) * integral


def cherenkov(permittivity, kilovolts):
    """Frank and Tamm's loss per nm."""
    return ALPHA / HBAR_C * max(1 - 1 / (permittivity * speed_at(kilovolts) ** 2), 0)
