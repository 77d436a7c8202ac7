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
from .._surroundings.layered.waves import Waves
from .._types import Array
from .geometry import Particle
from .walls import Rings, Wall

_AHEAD = 14  # a continued fraction that starts this far above the order and |x| has converged
_DIGITS = 40.0  # by then its start has faded by exp(−this)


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
    is_faint: bool
    """Whether single precision will do for them."""
    damping: Array
    """On a ray, J grows as fast as exp(this) across a particle, and is divided by that."""


def channels_of(slabs: Sequence[int], waves: Waves) -> list[tuple[int, int]]:
    """Each slab with 0 for what rises from its bottom, or 1 for what falls from its top."""
    ends = waves.stack.bottoms, waves.stack.tops
    return [(slab, side) for slab in slabs for side in (0, 1) if np.isfinite(ends[side][slab])]


class Table:
    """The traces of the waves exp(exponents) J_|μ|(Kρ) (unit/K)^|μ| exp(iμφ), up to an order.

    `across` is K², and `along` the derivative of the exponents [ring, wave] in z. Waves that
    are faint are kept in single precision.
    """

    def __init__(
        self,
        rings: Rings,
        top: int,
        across: Array,
        along: Array,
        exponents: Array,
        unit: Array,
        is_faint: bool = False,
    ) -> None:
        self.orders, is_used = orders(top), rings.functions.any(axis=0)
        self._rows = np.flatnonzero(np.tile(is_used, 2))
        rings = rings._replace(
            functions=rings.functions[:, is_used], projection=rings.projection[:, is_used]
        )
        kind = np.complex64 if is_faint else complex
        self._traces = np.empty((top + 1, len(self._rows), len(across)), kind)
        for mu, each in enumerate(_cylindrical(rings, top, across, along, exponents, unit)):
            self._traces[mu] = each

    def _applied(self, matrices: Array, values: Array) -> Array:
        """To [μ, ...]. The orders μ and −μ share one product."""
        flat, top = values.reshape(*values.shape[:2], -1), len(matrices) - 1
        both = np.concatenate([flat[: top + 1], flat[-np.arange(top + 1)]], axis=2)
        # The products are in double precision, since GMRES stalls on a map that is not linear.
        both = np.stack(
            [m.astype(complex, copy=False) @ v for m, v in zip(matrices, both, strict=True)]
        )
        found = np.concatenate([both[..., : flat.shape[2]], both[:0:-1, :, flat.shape[2] :]])
        return found.reshape(*found.shape[:2], *values.shape[2:])

    def sent(self, sources: Array) -> Array:
        """[μ, wave, ...]: the products of each order of some sources with the traces."""
        return self._applied(self._traces.swapaxes(1, 2), sources[np.ix_(self.orders, self._rows)])

    def add_traces(self, amplitudes: Array, traces: Array) -> None:
        """Add those of the waves with these amplitudes [μ, wave, ...]."""
        traces[np.ix_(self.orders, self._rows)] += self._applied(self._traces, amplitudes)


def _cylindrical(
    rings: Rings, top: int, across: Array, along: Array, exponents: Array, unit: Array
) -> Iterator[Array]:
    """K may vanish although a wave varies fast across the axis. So the functions come from the
    ratios J_μ/(K J_(μ−1)), which depend on K² alone.
    """
    width = rings.w.imag.max()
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
        stack, kappa, top = waves.stack, waves.kappa, min(band.top, wall.highest + 1)
        self._shape = 2 * band.top + 1, len(kappa), len(channels)
        self._tables: list[tuple[int, Table]] = []
        for channel, (slab, side) in enumerate(channels):
            if slab in wall.slabs:
                rings, q = wall.rings(np.abs(kappa).max()).within(slab), waves.q[slab]
                z = rings.w.real
                heights = stack.tops[slab] - z if side else z - stack.bottoms[slab]
                parts = (
                    kappa**2,
                    q if side else -q,
                    -np.outer(heights, q) - band.damping,
                    1j * kappa,
                )
                self._tables.append((channel, Table(rings, top, *parts)))

    def emitted(self, sources: Array) -> Array:
        found = np.zeros((*self._shape, *sources.shape[2:]), complex)
        for channel, table in self._tables:
            signs = (-1) ** np.abs(table.orders[:, None, None, None])
            found[table.orders, :, channel] = signs * table.sent(sources)
        return found

    def add_received(self, amplitudes: Array, traces: Array) -> None:
        for channel, table in self._tables:
            table.add_traces(amplitudes[table.orders, :, channel], traces)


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
        self._table = Table(rings, top, across, along, exponents, scale, band.is_faint)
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
        products = self._table.sent(sources)[-self._table.orders]
        values = self._phases @ products.reshape(*products.shape[:2], -1).swapaxes(0, 1)
        values = values.reshape(self._shape[1], len(self._turns), -1)
        series = ((self._turns.conj() * self._signs).T @ values).swapaxes(0, 1)
        found = np.zeros((*self._shape, *sources.shape[2:]), complex)
        series = series.reshape(found[:, :, 0].shape)
        found[:, :, self._channel] = series / self._headings[:, None, :, None]
        return found

    def add_received(self, amplitudes: Array, traces: Array) -> None:
        series = amplitudes[:, :, self._channel] * self._headings[:, None, :, None]
        values = self._turns @ series.reshape(*series.shape[:2], -1).swapaxes(0, 1)
        turned = self._phases.swapaxes(1, 2) @ values.reshape(-1, 2, values.shape[2])
        self._table.add_traces(
            turned.reshape(*turned.shape[:2], *traces.shape[2:]).swapaxes(0, 1), traces
        )
