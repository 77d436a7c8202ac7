"""Plane waves and dipoles over a bare stack, from s and p waves and Weyl's integral.

It shares nothing with the solver: the unknowns are E's own amplitudes, all interfaces are solved
at once, and the path is the real axis.
"""

import numpy as np
from scipy.special import jv

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


class Stack:
    """`epsilons` run from the host down. The last is None for a perfect conductor.

    A uniaxial slab has the pair (ε, ε_z).
    """

    def __init__(self, epsilons, thicknesses, omega):
        self.is_mirror, self.omega = epsilons[-1] is None, omega
        pairs = np.array([np.broadcast_to(e or 1, 2) for e in epsilons], complex)
        self.k = omega * np.sqrt(pairs[:, 0])
        self.ratios = 1 + (pairs[:, 0] - pairs[:, 1]) / pairs[:, 1]  # exactly 1 if they are equal
        self.levels = -np.cumsum([0.0, *thicknesses])

    def slab(self, z):
        return int((z < self.levels).sum())

    def normal(self, kappa, is_p):
        kz = np.sqrt(self.k**2 - kappa[:, None] ** 2 * (self.ratios if is_p else 1))
        return np.where(kz.imag < 0, -kz, kz)

    def travel(self, kz, slab, z):
        """The phases of the rising and the falling wave, from where each enters its slab."""
        last = len(self.levels)
        rise = np.exp(1j * kz[:, slab] * (z - self.levels[slab])) if slab < last else 0 * kz[:, 0]
        fall = np.exp(1j * kz[:, slab] * (self.levels[slab - 1] - z)) if slab else 0 * kz[:, 0]
        return np.stack([rise, fall], axis=-1)

    def echoes(self, kz, is_p, slab, leaving):
        """[κ, slab, rising or falling], for waves that leave a slab at its top and its bottom."""
        count, signs = len(self.k), np.array([1, -1])
        matrix = np.zeros((len(kz), 2 * count, 2 * count), complex)
        rhs = np.zeros((len(kz), 2 * count), complex)
        for level, z in enumerate(self.levels):
            for side, j in (1, level), (-1, level + 1):
                k, own = self.k[j], kz[:, j, None]
                e, h = (own / k * signs, k + 0 * own) if is_p else (1 + 0 * own, own * signs)
                rows = np.stack(np.broadcast_arrays(e, h / self.omega), axis=1) * side
                if self.is_mirror and j == count - 1:
                    rows[:, 0] = 0
                place = slice(2 * level, 2 * level + 2)
                matrix[:, place, 2 * j : 2 * j + 2] = rows * self.travel(kz, j, z)[:, None]
                if j == slab:
                    rhs[:, place] -= rows[..., int(side > 0)] * leaving[int(side > 0)][:, None]
        matrix[:, -2, 1] = matrix[:, -1, -2] = 1
        found = np.linalg.solve(matrix, rhs[..., None]).reshape(len(kz), count, 2)
        found[:, -1] *= not self.is_mirror
        return found

    def unit(self, kappa, kz, slab, phi, is_p):
        """[κ, φ, rising or falling, 3]"""
        shape = len(kappa), len(phi), 2, 3
        if not is_p:
            return np.broadcast_to(
                np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)[:, None], shape
            )
        along = np.stack([np.cos(phi), np.sin(phi), 0 * phi], -1)[:, None] * [[1], [-1]]
        vectors = kz[:, slab, None, None, None] * along - np.multiply.outer(
            kappa, [[[0, 0, self.ratios[slab]]]]
        )
        return vectors / self.k[slab]

    def wave(self, theta, phi, is_p, point):
        """E of a wave of unit amplitude that travels along (θ, φ)."""
        falls, (x, y, z) = bool(np.cos(theta) < 0), point
        source, slab = (0 if falls else len(self.levels)), self.slab(z)
        kappa = np.array([self.k[source].real * np.sin(theta)])
        kz = self.normal(kappa, is_p)
        leaving = np.exp(1j * kz[:, source] * self.levels[-1]) * (not falls), np.ones(1) * falls
        amplitudes = self.echoes(kz, is_p, source, leaving)[:, slab] * self.travel(kz, slab, z)
        if slab == source:
            amplitudes[:, int(falls)] += np.exp(1j * self.k[slab] * np.cos(theta) * z)
        vectors = self.unit(kappa, kz, slab, np.array([phi]), is_p)[0, 0]
        return amplitudes[0] @ vectors * np.exp(1j * kappa * (x * np.cos(phi) + y * np.sin(phi)))

    def echo(self, position, moment, point, dip=0.0):
        """E of a dipole, without its free field in its own slab.

        The path is the real axis. Where that has poles of forward waves, it must `dip` below it.
        """
        source, slab = self.slab(position[2]), self.slab(point[2])
        offset, z = np.subtract(point, position), position[2]
        gaps = np.abs(self.levels - z) + np.abs(self.levels - point[2])
        rho = np.hypot(*offset[:2])
        end = 2 * np.abs(self.k).max() + 40 / (
            gaps.min() if (self.ratios == 1).all() else np.abs(self.levels - z).min()
        )

        def integrand(x):
            fade = np.exp(-x / np.abs(self.k).max() / 3)
            kappa = x - 1j * dip * (1 - fade**8) if dip else x + 0j
            slope = 1 - 1j * dip * fade**8 * 8 / np.abs(self.k).max() / 3
            # The rest has no harmonic in φ above the second, so neither need the phase.
            phi, total = 2 * np.pi * np.arange(5) / 5, 0
            orders, turn = np.arange(-2, 3), phi - np.arctan2(offset[1], offset[0])
            terms = 1j**orders * jv(orders, kappa[:, None] * rho)
            phases = terms @ np.exp(1j * np.outer(orders, turn)) / 5
            for is_p, sense in np.ndindex(2, 2):
                kz = self.normal(kappa, is_p)
                ways = self.travel(kz, source, z)[:, ::-1]
                leaving = ways.T * (np.arange(2) == sense)[:, None]
                found = self.echoes(kz, is_p, source, leaving)[:, slab]
                found *= self.travel(kz, slab, point[2])
                sent = self.unit(kappa, kz, source, phi, is_p)[:, :, sense] @ moment * phases
                vectors = self.unit(kappa, kz, slab, phi, is_p)
                total += np.einsum("kp,ks,kpsi->ki", sent, found, vectors)
            return 1j * self.omega**2 * (kappa * slope / kz[:, source])[:, None] * total

        steps = np.linspace(0, end, int(end * rho / 20) + 2)
        extraordinary = np.abs(self.k / self.ratios**0.5)[self.ratios != 1]
        return integral(integrand, np.unique([*steps, *self.k.real, *extraordinary]))

    def rate(self, position, moment, dip=0.0):
        """The total one."""
        k = self.k[self.slab(position[2])].real
        reaction = np.vdot(moment, self.echo(position, moment, position, dip))
        return 1 + 1.5 * reaction.imag / (k * self.omega**2 * np.vdot(moment, moment).real)

    def far_field(self, position, moment, theta, phi):
        """Its θ and φ components, by reciprocity with a wave that comes from there."""
        waves = [self.wave(np.pi - theta, phi + np.pi, is_p, position) for is_p in (True, False)]
        return self.omega**2 * np.array([1, -1]) * (np.array(waves) @ moment)


def integral(function, breaks, tol=1e-12):
    """Of a vector, with a square root at each break taken out. Pieces are halved until it holds."""

    def rule(piece, lower, width):
        t = np.pi / 2 * (lower[:, None] + width * (1 + NODES) / 2)
        spans = np.diff(breaks)[piece, None]
        values = function((breaks[piece, None] + spans * np.sin(t) ** 2).ravel())
        weights = WEIGHTS * width * np.pi / 4 * spans * np.sin(2 * t)
        return np.einsum("pn,pnc->pc", weights, values.reshape(*t.shape, -1))

    piece, width, total = np.arange(len(breaks) - 1).repeat(2), 0.5, 0
    lower = np.tile([0, 0.5], len(breaks) - 1)
    coarse = rule(piece, lower, width)
    scale = np.abs(coarse).max()
    while piece.size:
        piece, lower, width = (
            piece.repeat(2),
            np.add.outer(lower, [0, width / 2]).ravel(),
            width / 2,
        )
        fine = rule(piece, lower, width)
        is_open = (np.abs(fine[::2] + fine[1::2] - coarse).max(axis=1) > tol * scale) & (
            width > 1e-4
        )
        is_open = is_open.repeat(2)
        total = total + fine[~is_open].sum(axis=0)
        piece, lower, coarse = piece[is_open], lower[is_open], fine[is_open]
    return total
