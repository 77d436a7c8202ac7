"""The direct field between close particles whose axes are parallel, as cylindrical waves.

In a uniform medium, G = (i/8π) ∫ H₀(K |x − x′|) exp(iγ(z − z′)) dγ, with K² = k² − γ². Graf's
theorem takes each wave from one axis to the other. Its orders are the particles' own, so this route
adds no error to theirs, however sharp their edges are.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.special

from .._numerics import panels
from .._numerics.harmonics import orders
from .._types import Array
from .geometry import Cluster
from .links import Parallel
from .walls import Wall
from .waves import Table

# Across a gap, a wave falls by exp(−γ · gap). It holds at most exp(−this) of the energy besides.
_FAINT = 5.0


def rule_for(cluster: Cluster, group: Parallel, k: complex, digits: float) -> panels.Rule:
    """For γ > 0. It passes below the branch point at k."""
    particles = [[cluster.particles[i] for i in pair] for pair in group.pairs.tolist()]
    offsets = np.array([a.pose.own_vectors(b.center - a.center) for a, b in particles])
    outlines = [cluster.prototypes[i].outline for i in {a.prototype for a, _ in particles}]
    length = np.abs(offsets[:, 2]).max() + max(np.ptp(w.real) for w in outlines)
    width, share = 2 * np.hypot(*offsets.T[:2]).max(), panels.share_for(digits)

    def probe(gamma: Array) -> tuple[Array, Array]:
        across = 1j * np.sqrt(gamma**2 - k**2)
        phases = length * np.abs(np.diff(gamma[:, [0, -1]])) + np.abs(
            np.diff(across[:, [0, -1]])
        ) * np.minimum(width, digits / np.abs(across.imag).min(axis=1, keepdims=True).clip(1e-300))
        return np.log(gamma**2 - k**2)[None] / 2, share * phases[:, 0]

    depth, last = min(1 / length, abs(k) / 2), 1.5 * abs(k) * (k.real > k.imag)
    end = last + max(digits - _FAINT, _FAINT) / group.gap
    detour = [depth * (1 - 1j), last + depth * (1 - 1j), last + 2 * depth] if last else []
    return panels.resolving(probe, np.array([0, *detour, end + 2 * depth], complex))


class Cylinders:
    """Some of the waves, at γ and −γ, for one group of pairs in one slab."""

    def __init__(
        self,
        cluster: Cluster,
        walls: Sequence[Wall],
        pairs: Array,
        slab: int,
        k: complex,
        gamma: Array,
        weights: Array,
    ) -> None:
        across = 1j * np.sqrt(gamma**2 - k**2)
        across[across.imag < 0] *= -1
        self._gamma, self._tables, scales = np.append(gamma, -gamma), {}, {}
        for prototype in {cluster.particles[i].prototype for i in pairs.ravel().tolist()}:
            wall, center = walls[prototype], cluster.prototypes[prototype].center
            rings, width = wall.rings(np.abs(gamma).max()).within(slab), wall.width
            # With this unit, a regular wave of any order stays in the range of a double.
            scales[prototype] = unit, damping = (
                np.abs(across) + wall.highest / width,
                across.imag * width,
            )
            exponents = 1j * np.outer(rings.w.real - center, self._gamma) - np.tile(damping, 2)
            parts = np.tile(across**2, 2), 1j * self._gamma, exponents, np.tile(unit, 2)
            self._tables[prototype] = Table(rings, wall.highest + 1, *parts)

        @functools.cache
        def matrix(source: int, target: int, distance: float) -> Array:
            tops = walls[source].highest + 1, walls[target].highest + 1
            return _graf(across, distance, tops, scales[source], scales[target]) * (
                0.25j * weights[:, None, None]
            )

        self._pairs = []
        for pair in pairs.tolist():
            source, target = (cluster.particles[i] for i in pair)
            x, y, z = source.pose.own_vectors(target.center - source.center)
            distance = float(f"{np.hypot(x, y):.13g}")
            places = [
                i - cluster.members(p.prototype).start
                for i, p in zip(pair, (source, target), strict=True)
            ]
            turns = [
                np.exp(1j * np.arctan2(y, x) * walls[p.prototype].orders) for p in (source, target)
            ]
            moving = matrix(source.prototype, target.prototype, distance)
            self._pairs.append((source.prototype, target.prototype, places, moving, turns, z))

    def add(self, sources: Sequence[Array], traces: Sequence[Array]) -> None:
        """Add the traces of what arrives to those of each prototype."""
        sent, half = {}, len(self._gamma) // 2
        for prototype, table in self._tables.items():
            found = table.sent(sources[prototype])
            found = found.reshape(len(found), 2, half, found.shape[2], -1)
            # [particle, γ, μ, sign of γ, potential and column]; a source takes the reverse wave.
            sent[prototype] = found[:, ::-1].transpose(3, 2, 0, 1, 4)
        arriving = {prototype: np.zeros(each.shape, complex) for prototype, each in sent.items()}
        for source, target, places, matrix, turns, z in self._pairs:
            leaving = sent[source][places[0]] * turns[0][:, None, None]
            leaving *= np.exp(1j * z * self._gamma).reshape(2, -1).T[:, None, :, None]
            moved = matrix @ leaving.reshape(*leaving.shape[:2], -1)
            arriving[target][places[1]] += (moved / turns[1][:, None]).reshape(
                *moved.shape[:2], 2, -1
            )
        for prototype, table in self._tables.items():
            waves, shape = arriving[prototype].transpose(2, 3, 1, 0, 4), traces[prototype].shape
            table.add_traces(waves.reshape(shape[0], 2 * half, *shape[2:]), traces[prototype])


def _graf(
    across: Array,
    distance: float,
    tops: tuple[int, int],
    source: tuple[Array, Array],
    target: tuple[Array, Array],
) -> Array:
    """H_(n − n′)(KD) as [wave, n′, n], between waves J_|n| with a particle's unit and damping.

    The factors range over more than a double holds, so they are multiplied as logarithms.
    """
    x, (n, other) = across * distance, map(orders, tops)
    ratios = np.empty((sum(tops), len(x)), complex)
    ratios[0] = scipy.special.hankel1e(1, x) / scipy.special.hankel1e(0, x)
    for order in range(1, len(ratios)):
        ratios[order] = 2 * order / x - 1 / ratios[order - 1]
    first = np.log(scipy.special.hankel1e(0, x)) + 1j * x + source[1] + target[1]
    logs, steps = np.cumsum(np.vstack([first, np.log(ratios)]), axis=0).T, n - other[:, None]
    sending, receiving = (
        np.outer(np.log(across / unit), np.abs(mu))
        for (unit, _), mu in ((source, n), (target, other))
    )
    signs = (-1.0) ** (steps.clip(max=0) + n.clip(max=0) + other.clip(max=0)[:, None])
    return signs * np.exp(logs[:, np.abs(steps)] + sending[:, None] + receiving[:, :, None])
