"""A model of the time on one core and of the memory that a cluster's plan takes.

As for a mesh, each term counts the operations or the bytes of one step, and its factor is fitted to
the runs of `examples/benchmarks/budget.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.budget import Cost
from .._core.excitation import Excitation, Needs
from .._mesh.accuracy.costs import mesh_cost, sizes_of
from .coupling import cylinder_bands, echo_bands, far_pairs, near_pairs
from .discretisation import KRYLOV_BYTES
from .media import ClusterMedia
from .plans import ClusterPlan
from .walls import AZIMUTHS, EXTRA_NODES


class Work(NamedTuple):
    """That of one plan, for one column."""

    once: float
    """The seconds that factors, tables and observables take."""
    fixed: float
    """Those of one iteration, however many columns it has."""
    each: float
    """Those that a column adds to it."""
    tables: float
    """The bytes of the factors and the tables."""
    series: float
    traces: float

    def iteration(self, columns: int) -> float:
        return self.fixed + columns * self.each

    def cost(self, columns: int, iterations: int) -> Cost:
        passes = iterations + 4  # the first, the last residual, and the series of the result
        vectors = min(self.traces * columns * iterations, KRYLOV_BYTES) + 10 * columns * self.traces
        peak = self.tables + vectors + 3 * self.series
        return Cost(self.once + passes * self.iteration(columns), peak, self.series)


def work_of(media: ClusterMedia, plan: ClusterPlan, excitations: Sequence[Excitation]) -> Work:
    """`excitations` are those of the prototypes."""
    cluster, total, rings, slabs = media.cluster, np.zeros(len(Work._fields)), [], []
    for i, (part, excitation) in enumerate(zip(plan.parts, excitations, strict=True)):
        sides, first = part.mesh.mesh.cells.segments.sides, part.scene.first_body
        is_wall = (sides.min(axis=1) >= 0) & ((sides < first).sum(axis=1) == 1)
        faces = is_wall.sum() + 2 * part.mesh.layers.sum()
        rings.append(faces * (part.mesh.degrees.max() + 2 + EXTRA_NODES))
        slabs.append(np.unique(sides[is_wall].min(axis=1)))
        sizes, count, orders = (
            sizes_of(part.mesh, excitation),
            len(cluster.members(i)),
            part.highest + 1,
        )
        total += Work(
            mesh_cost(part.mesh, excitation, Needs(part.highest)).seconds
            + count * (0.03 + 2e-3 * orders),
            3e-3 * orders,
            count * orders * 3e-9 * sizes.entries,
            orders * sizes.factors,
            count * orders * 32 * sizes.padded,
            count * orders * 270 * rings[-1],
        )
    centers = np.array([particle.center for particle in cluster.particles])
    for _, pairs, _ in near_pairs(cluster, plan):
        source, target = (cluster.particles[i].prototype for i in pairs[0])
        points = rings[target] * AZIMUTHS * (plan.parts[target].highest + 1)
        terms, orders = (
            (plan.parts[source].mesh.degrees.max() + 1) ** 2,
            2 * plan.parts[source].highest + 3,
        )
        each = len(pairs) * points * orders * (6e-8 + 1e-9 * terms)
        total += Work(2e-5 * points, 2e-3, each, 16 * points * (terms + orders), 0, 0)
    for by_degree in far_pairs(media, plan, slabs).values():
        for degree, pairs in by_degree.items():
            count = len(pairs) * (degree + 1) ** 2
            once, each = count * degree * (3e-8 + 1e-9 * degree), count * (3e-7 + 8e-9 * degree)
            total += Work(once, 2e-4 * degree, each, 6 * count * degree, 0, 0)
    for pairs, _, _, gamma, _ in cylinder_bands(media, plan, slabs):
        prototypes = {cluster.particles[i].prototype for i in pairs.ravel().tolist()}
        orders = 2 * max(plan.parts[i].highest for i in prototypes) + 3
        entries, moved = (
            2 * len(gamma) * orders * sum(rings[i] for i in prototypes),
            len(gamma) * orders**2,
        )
        distinct = len(np.unique(np.linalg.norm(np.diff(centers[pairs], axis=1), axis=2).round(9)))
        each = 2e-9 * entries * len(np.unique(pairs)) + 5e-9 * moved * len(pairs)
        total += Work(
            2e-7 * entries + 8e-8 * moved * distinct,
            2e-3,
            each,
            12 * entries + 16 * moved * distinct,
            0,
            0,
        )
    for group, band in echo_bands(media, plan):
        waves, kinds = len(band.kappa) * (band.top + 1), {}
        for particle in (cluster.particles[i] for i in np.unique(group.pairs).tolist()):
            entries = 2 * rings[particle.prototype] * len(band.kappa)
            if cluster.is_tilted(particle):
                entries *= 0.7 * (band.top + 1) * (plan.parts[particle.prototype].highest + 2)
            else:
                entries *= 2 * len(slabs[particle.prototype]) * (band.top + 1)
            kinds[
                particle.prototype, round(particle.pose.axis[2], 9), round(particle.center[2], 9)
            ] = entries
            total += Work(0, 0, 4e-9 * entries + 6e-7 * waves, 0, 0, 0)
        entries, moved = sum(kinds.values()), 4 * waves * len(group.pairs)
        total += Work(
            6e-8 * entries + 8e-8 * moved,
            1e-3 + 3e-9 * entries,
            2e-8 * moved,
            16 * entries + 20 * moved,
            0,
            0,
        )
    return Work(*total.tolist())
