"""A model of the time on one core and of the memory that a cluster's plan takes.

As for a mesh, each term counts the operations or the bytes of one step, and its factor is fitted to
the runs of `examples/benchmarks/budget.py`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core.budget import Cost
from .._core.excitation import Excitation
from .._mesh.accuracy.costs import sizes_of
from .coupling import cylinder_bands, echo_bands, far_pairs, near_pairs
from .discretisation import ClusterDiscretisation
from .echoes import alike
from .geometry import Cluster
from .iteration import KRYLOV_BYTES
from .media import ClusterMedia
from .plans import ClusterPlan
from .responses import is_tabulated
from .walls import Wall


class Work(NamedTuple):
    """That of one plan, or of one of its steps."""

    once: float = 0.0
    """The seconds that factors, tables and observables take."""
    iteration: float = 0.0
    """Those of one iteration."""
    tables: float = 0.0
    """The bytes of the factors and the tables."""
    series: float = 0.0
    """Those of the result."""
    traces: float = 0.0
    """Those of one vector of GMRES."""

    def cost(self, iterations: int) -> Cost:
        vectors = min(self.traces * iterations, KRYLOV_BYTES) + 8 * self.traces
        peak = self.tables + vectors + 1.5 * self.series
        return Cost(self.once + (iterations + 2) * self.iteration, peak, self.series)


def work_of(
    media: ClusterMedia, plan: ClusterPlan, excitations: Sequence[Excitation], columns: int
) -> Work:
    """`excitations` are those of the prototypes, and `columns` count the incident fields."""
    walls = ClusterDiscretisation(media, plan).walls
    steps = [
        *_of_meshes(media.cluster, plan, walls, excitations, columns),
        *_of_near(media.cluster, plan, walls, columns),
        *_of_multipoles(media, plan, walls, columns),
        *_of_cylinders(media, plan, walls, columns),
        *_of_echoes(media, plan, walls, columns),
    ]
    return Work(*np.sum(steps, axis=0).tolist())


def _of_meshes(
    cluster: Cluster,
    plan: ClusterPlan,
    walls: Sequence[Wall],
    excitations: Sequence[Excitation],
    columns: int,
) -> Iterator[Work]:
    sampled = {
        cluster.particles[i].prototype for i in (*plan.links.near[:, 0], *plan.links.imaged[:, 0])
    }
    for i, (part, wall, excitation) in enumerate(zip(plan.parts, walls, excitations, strict=True)):
        sizes, count, orders = (
            sizes_of(part.mesh, excitation),
            len(cluster.members(i)),
            part.highest + 1,
        )
        fields, rows = 2 * count * columns, 8 * len(wall)
        fixed, each = 1.5e-3 + 4e-9 * sizes.entries, 1e-10 * sizes.entries + 8e-9 * sizes.terms
        once = sizes.seconds + 4 * fixed + 4e-7 * sizes.padded + fields * (8e-4 + 3 * each)
        iteration, tables = fixed + fields * each * (1 + (i in sampled)), sizes.factors
        if i not in sampled and is_tabulated(len(wall), count * columns):
            once, tables = once + rows * each, tables + 16 * rows**2
            iteration = 6e-10 * fields * rows**2
        held = 16 * min(columns, 16) * 2 * count
        working = 60 * sizes.padded + held * sizes.padded * (1 + orders * (i in sampled))
        yield Work(
            orders * once + 0.02 * count,
            orders * (iteration + 4e-8 * fields * rows),
            orders * tables + working,
            orders * held * (sizes.terms + 3 * rows),
            orders * 16 * fields * rows,
        )


def _of_near(
    cluster: Cluster, plan: ClusterPlan, walls: Sequence[Wall], columns: int
) -> Iterator[Work]:
    for _, pairs, _ in near_pairs(cluster, plan):
        source, target = (walls[cluster.particles[i].prototype] for i in pairs[0])
        points, orders = len(target.rings().w) * target.azimuths, len(source.orders)
        terms = (source.space.degrees + 1).prod(axis=1).mean()
        each = len(pairs) * columns * points * orders * (3e-8 + 9e-10 * terms)
        yield Work(2e-5 * points, 1e-3 + each, 16 * points * (1.4 * terms + orders))


def _of_multipoles(
    media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall], columns: int
) -> Iterator[Work]:
    for by_degree in far_pairs(media, plan, walls).values():
        for degree, pairs in by_degree.items():
            count = len(pairs) * (degree + 1) ** 2
            once, each = (
                count * degree * (2e-8 + 4e-10 * degree),
                columns * count * (2e-7 + 4e-9 * degree),
            )
            yield Work(once, 2e-4 * degree + each, 6 * count * degree)


def _of_cylinders(
    media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall], columns: int
) -> Iterator[Work]:
    particles = media.cluster.particles
    centers = np.array([particle.center for particle in particles])
    for pairs, slab, _, gamma, _ in cylinder_bands(media, plan, walls):
        members = [walls[particles[i].prototype] for i in np.unique(pairs).tolist()]
        entries = {
            w: 2 * len(gamma) * len(w.orders) * np.count_nonzero(w.slabs == slab) for w in members
        }
        moved = len(gamma) * max(len(wall.orders) for wall in members) ** 2
        distinct = len(np.unique(np.linalg.norm(np.diff(centers[pairs], axis=1), axis=2).round(9)))
        each = 6e-9 * sum(map(entries.__getitem__, members)) + 6e-9 * moved * len(pairs)
        tables = sum(entries.values())
        yield Work(
            2e-7 * tables + 8e-8 * moved * distinct,
            1e-3 + columns * each,
            16.0 * (tables + moved * distinct),
        )


def _of_echoes(
    media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall], columns: int
) -> Iterator[Work]:
    cluster = media.cluster
    for group, band in echo_bands(media, plan):
        waves, tables, products = len(band.kappa) * (band.top + 1), 0.0, 0
        for members in alike(cluster, np.unique(group.pairs)).values():
            particle = cluster.particles[members[0]]
            wall = walls[particle.prototype]
            entries = (
                2 * len(wall) * waves * (wall.highest + 2 if cluster.is_tilted(particle) else 1)
            )
            tables += entries * (0.5 if band.is_faint and cluster.is_tilted(particle) else 1)
            products += len(members) * (entries + 350 * waves)
        moved = 4 * waves * len(group.pairs) * bool(np.diff(group.pairs).any())
        iteration = 1e-3 + 2.5e-9 * tables + columns * (2.5e-9 * products + 6e-9 * moved)
        yield Work(1.1e-7 * tables + 5e-8 * moved, iteration, 16 * tables + 20 * moved)
