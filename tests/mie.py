"""The Mie series for layered spheres: independent truth for the tests.

Riccati–Bessel functions are kept as logarithms, so that degrees in the thousands do not overflow.
"""

import numpy as np
from scipy.special import spherical_jn, spherical_yn


def riccati(z, count):
    """ln ψ_l, ln ξ_l, ψ′/ψ and ξ′/ξ for l = 1..count."""
    z = complex(z)
    start = count + int(abs(z) * 1.1) + 60
    down = np.zeros(start + 2, complex)  # ψ_l / ψ_(l-1)
    for degree in range(start, 0, -1):
        down[degree] = 1 / ((2 * degree + 1) / z - down[degree + 1])
    up = np.zeros(count + 1, complex)
    up[1] = 1 / z - 1j
    for degree in range(1, count):
        up[degree + 1] = (2 * degree + 1) / z - 1 / up[degree]
    degrees, down, up = np.arange(1, count + 1), down[1 : count + 1], up[1:]
    regular, outgoing = 1 / down - degrees / z, 1 / up - degrees / z
    log_xi = 1j * z - 0.5j * np.pi + np.cumsum(np.log(up).astype(np.clongdouble))
    log_psi = np.log(1j / (outgoing - regular)) - log_xi  # the Wronskian
    return log_psi, log_xi, regular, outgoing


def reflections(radii, permittivities, host, omega, count, sheets=None, impedance=None, mu=1):
    """For electric and magnetic waves, T_l ξ_l / ψ_l on the outer surface.

    `sheets` has a conductivity for each surface, `impedance` is that of the first one, and `mu`
    is the permeability of the layers.
    """
    mu = np.append(np.broadcast_to(mu, len(radii)), 1) + 0j
    indices = np.sqrt(np.array([*permittivities, host], complex)) * np.sqrt(mu)
    result = []
    for power in (-1, 1):
        ratio, previous = 0, None
        for i, radius in enumerate(radii):
            log_psi, log_xi, regular, outgoing = riccati(omega * indices[i] * radius, count)
            if previous is not None:
                ratio = ratio * np.exp(log_xi - log_psi - previous).astype(complex)
            # n × H over tangential E
            slope = (regular + ratio * outgoing) / (1 + ratio)
            admittance = 1j * power * indices[i] / mu[i] * slope**power + (
                sheets[i] if sheets else 0
            )
            if impedance is not None and not i:
                admittance = 1 / (impedance or 1e-100)
            slope = (admittance / (1j * power * indices[i + 1] / mu[i + 1])) ** power
            log_psi, log_xi, regular, outgoing = riccati(omega * indices[i + 1] * radius, count)
            ratio, previous = (regular - slope) / (slope - outgoing), log_xi - log_psi
        result.append(ratio)
    return result


def t_matrix(radii, permittivities, host, omega, count=None, **more):
    """T_l for electric and magnetic waves, that is −a_l and −b_l."""
    size = omega * np.sqrt(host) * radii[-1]
    count = count or int(abs(size) + 10 * abs(size) ** (1 / 3) + 10)
    log_psi, log_xi, _, _ = riccati(size, count)
    scale = np.exp(log_psi - log_xi).astype(complex)
    return [r * scale for r in reflections(radii, permittivities, host, omega, count, **more)]


def cross_sections(radii, permittivities, host, omega, **more):
    """Extinction and scattering."""
    t = np.array(t_matrix(radii, permittivities, host, omega, **more))
    weights = 2 * np.pi / (omega**2 * host) * (2 * np.arange(1, t.shape[1] + 1) + 1)
    return -(weights * t.real).sum(), (weights * np.abs(t) ** 2).sum()


def dipole(radii, permittivities, host, omega, distance, radial, **more):
    """Total rate, radiative rate and shift of a dipole outside, over the free rate."""
    k = omega * np.sqrt(host)
    count = int(24 / np.log(distance / radii[-1]) + 1.5 * k * distance + 30)
    degrees, x = np.arange(1, count + 1), k * distance
    log_psi, log_xi, regular, outgoing = riccati(x, count)
    inner_psi, inner_xi, _, _ = riccati(k * radii[-1], count)
    electric, magnetic = reflections(radii, permittivities, host, omega, count, **more)
    psi = np.exp(log_psi).astype(complex)
    once, twice = (np.exp(inner_psi - inner_xi + n * log_xi).astype(complex) for n in (1, 2))
    if radial:
        weights = 1.5 * degrees * (degrees + 1) * (2 * degrees + 1) / x**4
        reaction, far = electric * twice, np.abs(psi + electric * once) ** 2
    else:
        weights = 0.75 * (2 * degrees + 1) / x**2
        reaction = (magnetic + electric * outgoing**2) * twice
        far = np.abs(psi + magnetic * once) ** 2
        far += np.abs(psi * regular + electric * once * outgoing) ** 2
    return 1 + weights @ reaction.real, weights @ far, weights @ reaction.imag / 2


def scattered_field(radii, permittivities, host, omega, points, **more):
    """E outside, for a wave along z that is polarised along x."""
    k = omega * np.sqrt(host + 0j)
    electric, magnetic = t_matrix(radii, permittivities, host + 0j, omega, **more)
    x, y, z = np.transpose(points)
    r, theta, phi = np.sqrt(x * x + y * y + z * z), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    cosine, sine, rho = np.cos(theta), np.sin(theta), k * r
    before, pi = 0, np.ones_like(r)
    field = np.zeros((3, len(r)), complex)
    for n, (a, b) in enumerate(zip(electric, magnetic, strict=True), 1):
        tau = n * cosine * pi - (n + 1) * before
        h, dh = (spherical_jn(n, rho, d) + 1j * spherical_yn(n, rho, d) for d in (False, True))
        slope, weight = h / rho + dh, 1j**n * (2 * n + 1) / (n * (n + 1))
        field[0] += weight * -1j * a * n * (n + 1) * sine * pi * h / rho * np.cos(phi)
        field[1] += weight * (-1j * a * tau * slope + b * pi * h) * np.cos(phi)
        field[2] += weight * (1j * a * pi * slope - b * tau * h) * np.sin(phi)
        before, pi = pi, ((2 * n + 1) * cosine * pi - (n + 1) * before) / n
    across = field[0] * sine + field[1] * cosine
    return np.transpose(
        [
            across * np.cos(phi) - field[2] * np.sin(phi),
            across * np.sin(phi) + field[2] * np.cos(phi),
            field[0] * cosine - field[1] * sine,
        ]
    )


def resonances(radius, permittivity, low, high, first_degree):
    """The roots of the Mie denominators in a rectangle, by Newton's method from a fine grid."""
    index, roots = np.sqrt(permittivity), []
    grid = np.add.outer(
        np.linspace(low.real, high.real, 60), 1j * np.linspace(low.imag, high.imag, 6)
    )

    def denominator(n, power, omega):
        x, y = omega * radius, index * omega * radius
        h, dh = (spherical_jn(n, x, d) + 1j * spherical_yn(n, x, d) for d in (False, True))
        j, dj = spherical_jn(n, y), spherical_jn(n, y, True)
        return (j * (h / x + dh) - index**power * h * (j / y + dj)) * x

    with np.errstate(all="ignore"):
        for n in range(first_degree, int(index * high.real * radius) + 4):
            for power in (-1, 1):
                z = grid.ravel()
                for _ in range(30):
                    slope = denominator(n, power, z * (1 + 1e-6)) - denominator(
                        n, power, z * (1 - 1e-6)
                    )
                    step = denominator(n, power, z) * 2e-6 * z / slope
                    z = np.where(np.abs(z - step) < 3 * abs(high), z - step, np.nan)
                inside = (low.real < z.real) & (z.real < high.real) & (low.imag < z.imag)
                for root in z[inside & (z.imag < high.imag) & (np.abs(step) < 1e-13 * np.abs(z))]:
                    if all(abs(root - other) > 1e-9 * abs(root) for other in roots):
                        roots.append(root)
    return np.sort_complex(roots)


def amplitudes(t, theta):
    """Bohren and Huffman's S₁ and S₂, from what `t_matrix` gives."""
    cosine, before, pi, first, second = np.cos(theta), 0, np.ones(np.shape(theta)), 0, 0
    for n, (a, b) in enumerate(zip(*t, strict=True), 1):
        tau, weight = n * cosine * pi - (n + 1) * before, -(2 * n + 1) / (n * (n + 1))
        first, second = first + weight * (a * pi + b * tau), second + weight * (a * tau + b * pi)
        before, pi = pi, ((2 * n + 1) * cosine * pi - (n + 1) * before) / n
    return first, second


def mean_cosine(t):
    (a, b), n = t, np.arange(1, len(t[0]) + 1)
    neighbours = (a[:-1] * a[1:].conj() + b[:-1] * b[1:].conj()).real @ (n * (n + 2) / (n + 1))[:-1]
    kinds = (a * b.conj()).real @ ((2 * n + 1) / (n * (n + 1)))
    return 2 * (neighbours + kinds) / ((np.abs(a) ** 2 + np.abs(b) ** 2) @ (2 * n + 1))
