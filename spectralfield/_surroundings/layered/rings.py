"""Rings of sources in a stack, and what they send into each of its waves.

A ring at w′ makes (s₀ + s₁ ∂/∂ρ′ + s₂ ∂/∂z′) G, where (Δ + k²) G = −δ in its own slab. Of that, the
wave κ has J_μ(κρ′) exp(−q |z − z′|) / 2q. So the rings along one side of a box share one of those
two factors, and their sum is a product of matrices.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._numerics import bessel
from ..._numerics.linalg import dot, times
from ..._numerics.sampling import Axis
from ..._types import Array
from .waves import Waves


class Rings(NamedTuple):
    """In one slab, and either all at one height or all of one radius."""

    slab: int
    z: Array
    rho: Array
    """That which they share has one entry."""
    strengths: Array
    """[s, ring, unknown, column]"""
    poles: Array = np.empty(0)
    """The κ at which what they send is infinite, which it never is for rings."""

    @property
    def w(self) -> Array:
        return self.z + 1j * self.rho

    def coarsened(self, rate: float, top: int) -> "Rings":
        """Fewer that send the same into all waves up to |κ| = rate, and orders up to μ = top."""
        if len(self.z) > 1 or (axis := Axis(self.rho, rate, extra=top)).is_exact:
            return self
        strengths = axis.gathered(self.strengths.swapaxes(0, 1), self.rho).swapaxes(0, 1)
        return self._replace(rho=axis.nodes, strengths=strengths)

    def passing(
        self, waves: Waves, orders: Array, damping: Array | float, heights: Sequence[Array]
    ) -> list[Array]:
        """What rises past the first `heights` and falls past the second, straight from the rings.

        Each is [height, κ, unknown, column], times exp(−damping). `orders` are the |μ| of those.
        """
        kappa, q = waves.kappa[:, None], waves.q[self.slab, :, None]
        strengths, orders = self.strengths.reshape(3, -1, orders.size), orders.ravel()
        table = bessel.regular(orders.max() + 1, kappa * self.rho, np.reshape(damping, (-1, 1)))
        slopes = {mu: bessel.slope(table, mu) for mu in np.unique(orders).tolist()}
        found = []
        if len(self.z) == 1:
            plain, radial, axial = np.empty((3, len(kappa), len(orders)), complex)
            for mu, slope in slopes.items():
                some = orders == mu
                plain[:, some], axial[:, some] = times(table[mu], strengths[::2, :, some].copy())
                radial[:, some] = kappa * dot(slope, strengths[1][:, some])
            for sense, z in zip((1, -1), heights, strict=True):
                gaps = np.where((z >= self.z) == (sense > 0), np.abs(z - self.z), np.inf)
                decays = waves.decay(np.array([self.slab]), gaps)[..., None]
                found.append(decays * ((plain + radial) / (2 * q) + sense / 2 * axial))
        else:
            value = table[orders, :, 0].T
            slope = kappa * np.hstack([slopes[mu] for mu in orders.tolist()])
            for sense, z in zip((1, -1), heights, strict=True):
                plain, radial, axial = _gathered(q, self.z, strengths, z, sense)
                found.append((value * plain + slope * radial) / (2 * q) + sense / 2 * value * axial)
        return [each.reshape(*each.shape[:2], *self.strengths.shape[2:]) for each in found]


class RingGrid(NamedTuple):
    """In one slab, at each of some heights and each of some radii. They have s₀ alone."""

    slab: int
    z: Array
    rho: Array
    strengths: Array
    """[radius, height, unknown, column]"""
    poles: Array = np.empty(0)

    @property
    def w(self) -> Array:
        return (self.z + 1j * self.rho[:, None]).ravel()

    def coarsened(self, rate: float, top: int) -> "RingGrid":
        return self

    def passing(
        self, waves: Waves, orders: Array, damping: Array | float, heights: Sequence[Array]
    ) -> list[Array]:
        """As `Rings.passing`."""
        kappa, q = waves.kappa[:, None], waves.q[self.slab, :, None]
        table = bessel.regular(orders.max(), kappa * self.rho, np.reshape(damping, (-1, 1)))
        strengths = self.strengths.reshape(len(self.rho), len(self.z), -1)
        weights = []
        for sense, z in zip((1, -1), heights, strict=True):
            is_passed = (z[:, None] >= self.z) == (sense > 0)
            weights.append(is_passed * np.exp(-q[..., None] * np.abs(z[:, None] - self.z)))
        decays = np.concatenate(weights, axis=1) / (2 * q[..., None])
        found = np.empty((len(kappa), decays.shape[1], orders.size), complex)
        for mu in np.unique(orders).tolist():
            some = orders.ravel() == mu
            found[..., some] = decays @ np.tensordot(table[mu], strengths[..., some], 1)
        found = found.swapaxes(0, 1).reshape(-1, len(kappa), *orders.shape)
        return np.split(found, [len(heights[0])])


class Sources(Protocol):
    """Any in one slab, as `Rings` describes them."""

    @property
    def slab(self) -> int: ...

    @property
    def z(self) -> Array: ...

    @property
    def rho(self) -> Array: ...

    @property
    def w(self) -> Array: ...

    @property
    def poles(self) -> Array: ...

    def coarsened(self, rate: float, top: int) -> "Sources": ...

    def passing(
        self, waves: Waves, orders: Array, damping: Array | float, heights: Sequence[Array]
    ) -> list[Array]: ...


def _gathered(q: Array, sources: Array, strengths: Array, heights: Array, sense: int) -> Array:
    """Σ strengths · exp(−q |height − source|) of what rises or falls, as [s, height, κ, ·].

    Each source is carried to the first height that it reaches, and each sum on to the next.
    """
    sources, heights = sense * sources, sense * heights
    order, total = np.argsort(heights), np.zeros((3, len(q), strengths.shape[2]), complex)
    ascending, found = heights[order], np.empty((3, len(heights), *total.shape[1:]), complex)
    following = np.searchsorted(ascending, sources, "left" if sense > 0 else "right")
    steps = np.exp(-q * np.diff(ascending, prepend=ascending[:1]))
    for i, place in enumerate(order.tolist()):
        total *= steps[:, i, None]
        if (below := following == i).any():
            total += np.exp(q * (sources[below] - ascending[i])) @ strengths[:, below]
        found[:, place] = total
    return found


def emitted(
    lines: Sequence[Sources],
    waves: Waves,
    orders: Array,
    z: Array,
    slabs: Array,
    damping: Array | float = 0.0,
    is_secondary: bool = False,
) -> tuple[Array, Array]:
    """What rises and what falls at some heights, with `orders` and `damping` as in `passing`.

    If it `is_secondary`, what comes straight from the rings is left out.
    """
    stack = waves.stack
    leaving = np.zeros((2, len(stack.k), len(waves.kappa), *orders.shape), complex)
    found = np.zeros((2, len(z), *leaving.shape[2:]), complex)
    for line in lines:
        own = np.flatnonzero((slabs == line.slab) & (not is_secondary))
        # A ring that is on a plane, to rounding error, is still within its slab.
        top = max(stack.tops[line.slab], line.z.max())
        bottom = min(stack.bottoms[line.slab], np.nextafter(line.z.min(), -np.inf))
        heights = [np.append(z[own], [end][: int(np.isfinite(end))]) for end in (top, bottom)]
        direct = line.passing(waves, orders, damping, heights)
        if stack.is_uniaxial[line.slab]:
            others = line.passing(waves.extraordinary, orders, damping, heights)
            direct = list(map(waves.split, direct, others, [line.slab] * 2, (1, -1)))
        for i, straight in enumerate(direct):
            found[i, own] += straight[: len(own)]
            leaving[i, line.slab] += straight[len(own) :].sum(axis=0)
    gaps = z - stack.bottoms[slabs], stack.tops[slabs] - z
    for total, gap, reflected in zip(found, gaps, waves.secondary(*leaving), strict=True):
        total += waves.carried(reflected, slabs, gap.clip(0))
    return found[0], found[1]
