"""The traces on a particle of the waves of a substrate, and what its sources send into those.

A wave is exp(iκ · x), times exp(−q · height) above the bottom of a slab or below its top. As a
function of the azimuth α of κ, its amplitude is a Fourier series, about the vertical through the
particle's centre. So amplitudes are [order n, κ, channel, particle, potential and column], where a
*channel* is a slab with its bottom or its top. Sources are without the factor 1/2q.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from .._model.poses import angles_of
from .._numerics.chebyshev import band_limit
from .._numerics.harmonics import orders
from .._surroundings.layered.stack import Waves
from .._types import Array
from .geometry import Particle
from .walls import Rings, Wall

_AHEAD = 14  # a continued fraction that starts this far above the order and |x| has converged
_DIGITS = 40.0  # by then its start has faded by exp(−this)
_FADING = 3  # a wave that fades from a plane needs the rule of one this many times as long


class Band(NamedTuple):
    """Some nodes of a contour."""

    kappa: Array
    weights: Array
    sign: int
    """That of the Hankel function, or 0 for J."""
    bandwidth: int
    """The highest order about the vertical that these waves have on a particle."""
    top: int
    """The highest that is kept."""
    digits: float
    """They count to exp(−this)."""
    damping: Array
    """On a ray, J grows as fast as exp(this) across a particle, and is divided by that."""


def channels_of(slabs: Sequence[int], waves: Waves) -> list[tuple[int, int]]:
    """Each slab with 0 for what rises from its bottom, or 1 for what falls from its top."""
    ends = waves.stack.bottoms, waves.stack.tops
    return [(slab, side) for slab in slabs for side in (0, 1) if np.isfinite(ends[side][slab])]


def cylindrical(
    rings: Rings, top: int, across: Array, along: Array, exponents: Array, unit: Array
) -> Iterator[Array]:
    """For each |μ|, the traces [2 · term, wave] of exp(exponents) J_μ(Kρ) (unit/K)^μ.

    `across` is K², and `along` the derivative of the exponents in z. K may vanish although the wave
    varies fast across the axis, so the functions come from the ratios J_μ/(K J_(μ−1)).
    """
    width = rings.w.imag.max(initial=0) or 1.0
    distinct = np.unique(np.round(rings.w.imag / width, 13), return_index=True, return_inverse=True)
    rho, where = rings.w.imag[distinct[1], None].clip(1e-30 * width), distinct[2]
    x, squares = np.sqrt(across + 0j) * rho, across * rho
    ratios, ratio = np.empty((top + 1, *x.shape), complex), 0 * x
    # Off the real axis the fraction converges long before the order has passed |x|.
    roots = np.sqrt(across + 0j) * width
    damped = np.abs(roots) * np.sqrt(_DIGITS / np.abs(roots.imag).clip(_DIGITS))
    for order in range(int(np.hypot(top, 1.15 * damped.max())) + _AHEAD, 0, -1):
        ratios[min(order - 1, top)] = ratio = rho / (2 * order - squares * ratio)
    value = scipy.special.jve(0, x)[where] * np.exp(np.abs(x.imag)[where] + exponents)
    radial, axial = rings.normals.imag[:, None], np.outer(rings.normals.real, along)
    for mu, ratio in enumerate(ratios):
        yield rings.traces(value, value * (radial * (mu / rho - across * ratio)[where] + axial))
        value *= (unit * ratio)[where]


class Upright:
    """For particles of a prototype whose axis is the vertical. Then n is μ."""

    def __init__(
        self, wall: Wall, waves: Waves, channels: Sequence[tuple[int, int]], band: Band
    ) -> None:
        stack, kappa, tables = waves.stack, waves.kappa, []
        self._orders, self._count = orders(min(band.top, wall.highest + 1)), 2 * band.top + 1
        for slab, side in channels:
            rings, q = wall.rings(np.abs(kappa).max() / _FADING).within(slab), waves.q[slab]
            heights = (
                stack.tops[slab] - rings.w.real if side else rings.w.real - stack.bottoms[slab]
            )
            exponents = -np.outer(heights, q) - band.damping
            parts = kappa**2, q if side else -q, exponents, 1j * kappa
            tables.append(list(cylindrical(rings, self._orders.max(), *parts)))
        self._table = np.ascontiguousarray(np.transpose(tables, (1, 3, 0, 2)))
        """[|μ|, κ, channel, 2 · term]"""

    def emitted(self, sources: Array) -> Array:
        found = np.zeros((self._count, *self._table.shape[1:3], *sources.shape[2:]), complex)
        for mu in self._orders.tolist():
            found[mu] = np.tensordot(self._table[abs(mu)], (-1) ** mu * sources[mu], 1)
        return found

    def received(self, amplitudes: Array, traces: Array) -> None:
        for mu in self._orders.tolist():
            traces[mu] = np.tensordot(self._table[abs(mu)], amplitudes[mu], ([0, 1], [0, 1]))


class Tilted:
    """For particles of a prototype that have one tilt and one height. They lie in the host.

    Each is symmetric about the vertical plane through its axis, so the table has half of the α.
    """

    def __init__(
        self,
        wall: Wall,
        waves: Waves,
        channels: Sequence[tuple[int, int]],
        band: Band,
        particles: Sequence[Particle],
    ) -> None:
        (tilt, *_), headings = angles_of(np.array([particle.pose.axis for particle in particles]))
        half, center = (band.top + band.bandwidth) // 2 + 1, particles[0].center
        alpha = np.pi / half * (np.arange(2 * half) + 0.5)
        kappa, q = waves.kappa[:, None], waves.q[0, :, None]
        x, y = kappa * np.cos(alpha), kappa * np.sin(alpha)
        x, z = x * np.cos(tilt) - 1j * q * np.sin(tilt), x * np.sin(tilt) + 1j * q * np.cos(tilt)
        unit = np.abs(kappa) + np.abs(q) + 0 * alpha
        across, along, scale = (a[:, :half].ravel() for a in (x**2 + y**2, 1j * z, unit))
        rings = wall.rings(np.abs(kappa).max())
        offsets = rings.w.real - particles[0].pose.own_points(center)[2]
        exponents = np.outer(offsets, along) - (center[2] * q[:, 0] + band.damping).repeat(half)
        top = min(wall.highest, math.ceil(band_limit(unit.max() * wall.width, band.digits))) + 1
        self._tables = list(cylindrical(rings, top, across, along, exponents, scale))
        self._orders = orders(top)
        factors = 1j * (x - 1j * y * np.array([1, -1])[:, None, None]) / unit
        powers = np.cumprod(np.broadcast_to(factors, (top, *factors.shape)), axis=0)
        phases = np.concatenate([np.ones((1, *x.shape)), powers[:, 0], powers[::-1, 1]])
        # The wave at −α is the mirror image of that at α.
        self._phases = np.stack([phases[..., :half], phases[..., : half - 1 : -1]], axis=-1)
        self._phases = self._phases.reshape(len(phases), -1, 2).transpose(1, 2, 0).copy()
        """[κ and α, sign of α, μ]"""
        n, self._channel = orders(band.top), channels.index((0, 0))
        self._shape = len(n), len(kappa), len(channels)
        self._turns = np.exp(1j * np.outer(np.outer(alpha[:half], [1, -1]), n)) / (2 * half)
        self._signs, self._headings = (-1) ** np.abs(n), np.exp(1j * np.outer(n, headings))

    def emitted(self, sources: Array) -> Array:
        """What falls along α is the reverse of what rises along α + π."""
        reduced = sources.reshape(*sources.shape[:2], -1)[-self._orders]
        columns = reduced.shape[2]
        products = np.empty((len(self._phases), len(reduced), columns), complex)
        for mu, table in enumerate(self._tables):
            both = table.T @ np.hstack([reduced[mu], reduced[-mu]])
            products[:, mu], products[:, -mu] = both[:, :columns], both[:, columns:]
        values = (self._phases @ products).reshape(self._shape[1], len(self._turns), -1)
        series = ((self._turns.conj() * self._signs).T @ values).swapaxes(0, 1)
        found = np.zeros((*self._shape, *sources.shape[2:]), complex)
        series = series.reshape(found[:, :, 0].shape)
        found[:, :, self._channel] = series / self._headings[:, None, :, None]
        return found

    def received(self, amplitudes: Array, traces: Array) -> None:
        series = amplitudes[:, :, self._channel] * self._headings[:, None, :, None]
        values = self._turns @ series.reshape(*series.shape[:2], -1).swapaxes(0, 1)
        columns = values.shape[2]
        turned = self._phases.swapaxes(1, 2) @ values.reshape(-1, 2, columns)
        reduced = np.empty((len(self._orders), len(self._tables[0]), columns), complex)
        for mu, table in enumerate(self._tables):
            both = table @ np.hstack([turned[:, mu], turned[:, -mu]])
            reduced[mu], reduced[-mu] = both[:, :columns], both[:, columns:]
        traces[self._orders] = reduced.reshape(-1, *traces.shape[1:])
