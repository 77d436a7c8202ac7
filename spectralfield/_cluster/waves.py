"""The traces on a particle of the waves of a substrate, and what its sources send into those.

A wave is exp(iκ · x), times exp(−q · height) above the bottom of a slab or below its top. As a
function of the azimuth α of κ, its amplitude is a Fourier series, about the vertical through the
particle's centre. So amplitudes are [order n, κ, channel, particle, potential and column], where a
*channel* is a slab with its bottom or its top. Sources are without the factor 1/2q.
"""

from collections.abc import Sequence

import numpy as np
import scipy.special

from .._numerics.harmonics import orders
from .._surroundings.layered.stack import Waves
from .._types import Array
from .walls import Wall

_AHEAD = 14  # a continued fraction that starts this far above the order and |x| has converged


def channels_of(slabs: Sequence[int], waves: Waves) -> list[tuple[int, int]]:
    """Each slab with 0 for what rises from its bottom, or 1 for what falls from its top."""
    ends = waves.stack.bottoms, waves.stack.tops
    return [(slab, side) for slab in slabs for side in (0, 1) if np.isfinite(ends[side][slab])]


def _table(
    wall: Wall, top: int, across: Array, along: Array, exponents: Array, unit: Array
) -> Array:
    """[|μ|, wave, 2 · ring]: the traces of exp(exponents) J_μ(Kρ) (unit/K)^μ, with K² = across.

    `along` is the derivative of the exponents in z. K may vanish although the wave varies fast
    across the axis, so the functions come from the ratios J_μ/(K J_(μ−1)), which need only K².
    """
    rho, where = np.unique(wall.w.imag.clip(1e-30 * wall.w.imag.max()), return_inverse=True)
    x, squares = np.sqrt(across + 0j)[:, None] * rho, across[:, None]
    ratios, ratio = np.empty((top + 1, *x.shape), complex), 0 * x
    for order in range(max(top, int(1.15 * np.abs(x).max())) + _AHEAD, 0, -1):
        ratios[min(order - 1, top)] = ratio = rho / (2 * order - rho * squares * ratio)
    value = scipy.special.jve(0, x)[:, where] * np.exp(np.abs(x.imag)[:, where] + exponents)
    radial, axial = wall.weights * wall.normals.imag, wall.weights * wall.normals.real
    found, axial = np.empty((top + 1, len(x), 2, len(wall)), complex), axial * along[:, None]
    for mu, ratio in enumerate(ratios):
        found[mu, :, 0] = value
        found[mu, :, 1] = value * (radial * (mu / rho - squares * ratio)[:, where] + axial)
        value = value * (unit[:, None] * ratio)[:, where]
    return found.reshape(top + 1, len(x), -1)


class Upright:
    """For particles of a prototype whose axis is the vertical. Then n is μ."""

    def __init__(
        self, wall: Wall, waves: Waves, channels: Sequence[tuple[int, int]], top: int
    ) -> None:
        stack, kappa, tables = waves.stack, waves.kappa, []
        self._orders, self._count = orders(min(top, wall.highest + 1)), 2 * top + 1
        for slab, side in channels:
            heights = stack.tops[slab] - wall.w.real if side else wall.w.real - stack.bottoms[slab]
            exponents = np.where(wall.slabs == slab, -np.outer(waves.q[slab], heights), -np.inf)
            along = waves.q[slab] * (1 if side else -1)
            tables.append(_table(wall, self._orders.max(), kappa**2, along, exponents, 1j * kappa))
        self._table = np.stack(tables, axis=2)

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
        top: int,
        place: tuple[float, float, float],
        headings: Array,
        bandwidth: int,
    ) -> None:
        """`place` is the tilt, and the centre's own z and its height. `headings` are the φ of the
        axes. No wave has an order n above the `bandwidth` on them.
        """
        (tilt, center, height), half = place, (top + max(bandwidth, top)) // 2 + 1
        alpha = np.pi / half * (np.arange(2 * half) + 0.5)
        kappa, q = waves.kappa[:, None], waves.q[0, :, None]
        x, y = kappa * np.cos(alpha), kappa * np.sin(alpha)
        x, z = x * np.cos(tilt) - 1j * q * np.sin(tilt), x * np.sin(tilt) + 1j * q * np.cos(tilt)
        unit = np.abs(kappa) + np.abs(q) + 0 * alpha
        across, along, scale = (a[:, :half].ravel() for a in (x**2 + y**2, 1j * z, unit))
        exponents = np.outer(along, wall.w.real - center) - height * q.repeat(half)[:, None]
        self._table = _table(wall, wall.highest + 1, across, along, exponents, scale)
        mu = wall.orders[:, None, None]
        self._phases = (1j * (x - 1j * np.sign(mu) * y) / unit) ** np.abs(mu)
        """[μ, κ, α]"""
        n, self._orders, self._channels = orders(top), wall.orders, channels
        self._turns = np.exp(1j * np.outer(alpha, n))
        self._headings = np.exp(1j * np.outer(n, headings))[:, None, :, None]

    def emitted(self, sources: Array) -> Array:
        """What falls along α is the reverse of what rises along α + π."""
        count, half = self._phases.shape[1], self._phases.shape[2] // 2
        flat = sources.reshape(*sources.shape[:2], -1)
        values = np.zeros((count, 2 * half, flat.shape[2]), complex)
        for mu, table in enumerate(self._table):
            signed = sorted({mu, -mu})
            products = (table @ np.hstack(list(flat[signed]))).reshape(count, half, len(signed), -1)
            for order, product in zip(signed, np.moveaxis(products, 2, 0), strict=True):
                values[:, :half] += self._phases[-order, :, :half, None] * product
                values[:, half:] += self._phases[-order, :, half:, None] * product[:, ::-1]
        series = np.tensordot(self._turns.conj() / (2 * half), np.roll(values, half, 1), (0, 1))
        found = np.zeros((len(series), count, len(self._channels), *sources.shape[2:]), complex)
        found[:, :, self._channels.index((0, 0))] = (
            series.reshape(found[:, :, 0].shape) / self._headings
        )
        return found

    def received(self, amplitudes: Array, traces: Array) -> None:
        series = amplitudes[:, :, self._channels.index((0, 0))] * self._headings
        count, half = self._phases.shape[1], self._phases.shape[2] // 2
        values = self._turns / (2 * half) @ series.reshape(*series.shape[:2], -1).swapaxes(0, 1)
        for mu, table in enumerate(self._table):
            signed = sorted({mu, -mu})
            turned = self._phases[signed, :, :, None] * values
            folded = np.moveaxis(turned[:, :, :half] + turned[:, :, : half - 1 : -1], 0, 2)
            products = table.T @ folded.reshape(count * half, -1)
            traces[signed] = products.reshape(
                len(products), len(signed), *traces.shape[2:]
            ).swapaxes(0, 1)
