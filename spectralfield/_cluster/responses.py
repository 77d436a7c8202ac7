"""What the particles of one prototype scatter of the fields that arrive at their walls."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._mesh.discretisation import Diagnostics, MeshDiscretisation, MeshSolved
from .._mesh.loads import MeshLoad
from .._mesh.quadratures import EXTERIOR, MESH
from .._numerics.batches import slices
from .._physics.fields import Series
from .._types import Array
from .geometry import Cluster
from .series import packed
from .walls import Wall, circular, converted, of_order, put_order

ITERATIONS = 12
"""About how many most clusters take."""
_AT_ONCE = 128  # columns of a response matrix


class Emitter(NamedTuple):
    """One inside a body. It is solved apart, since its free field is left out of other regions."""

    particle: int
    load: Callable[[int], MeshLoad]
    """On the mesh of that particle, in each order."""


class Response(NamedTuple):
    sources: Array
    series: list[list[Series]]
    """By order, with the columns of `walls.of_order`. Those of the elements are `packed`."""
    diagnostics: list[Diagnostics]


def is_tabulated(terms: int, columns: int) -> bool:
    """Whether it pays to solve for every term of the traces once, with so many on the wall."""
    return ITERATIONS * 2 * columns > 4 * 2 * terms


class Responder:
    """It keeps the factors of all orders, since each iteration needs them."""

    def __init__(
        self, cluster: Cluster, prototype: int, mesh: MeshDiscretisation, highest: int
    ) -> None:
        self.mesh, self.wall = mesh, Wall(mesh.quadratures, highest)
        self._members = cluster.members(prototype)
        self.circular = circular([cluster.particles[i].pose for i in self._members])
        self._matrices: dict[int, Array] = {}

    def release(self, kept_bytes: float) -> None:
        self._matrices.clear()
        self.mesh.keep(kept_bytes)

    def _solved(
        self, m: int, traces: Array, error: float, is_wanted: Array | None = None
    ) -> MeshSolved:
        mesh, order = self.mesh, self.mesh.order(m)
        mesh.kept_bytes = math.inf
        if not (mesh.has_factors(m) and error):
            mesh.prepare([m])
        load = self.wall.load(traces, order.signed)._replace(is_wanted=is_wanted)
        return mesh.solve_with(mesh.factored(order), order, load, error)

    def _tabulated(self, m: int, traces: Array, error: float) -> Array:
        """The sources of one order, by a matrix that is made on first use."""
        if m not in self._matrices:
            unit = np.eye(4 * traces.shape[1], dtype=complex).reshape(4, traces.shape[1], -1)
            parts = (
                self._solved(m, unit[..., some], error) for some in slices(unit.shape[2], _AT_ONCE)
            )
            self._matrices[m] = np.concatenate(list(map(self.wall.sources, parts)), axis=2)
        return np.tensordot(self._matrices[m], traces.reshape(-1, traces.shape[2]), 1)

    def _orders(self, incident: Array, sources: Array) -> Iterator[tuple[int, Array]]:
        """Each order with its traces. Meanwhile the circular `sources` are filled in."""
        incident = converted(self.circular, incident)
        yield from ((m, of_order(incident, m)) for m in range(self.wall.highest + 1))
        self.mesh.prepare(())
        sources[:] = converted(np.linalg.inv(self.circular), sources)

    def _add(self, emitter: Emitter | None, m: int, sources: Array, series: list[Series]) -> None:
        """Add the part of an emitter inside a particle to the sources and series of an order."""
        if not (emitter and emitter.particle in self._members):
            return
        solved = self.mesh.solve(m, emitter.load(m))
        columns = slice(self._members.index(emitter.particle), None, len(self._members))
        sources[..., columns] += self.wall.sources(solved)
        own = solved.series()
        for name, values in series[MESH].items():
            values[columns] += own[MESH][name]
        for name, values in series[EXTERIOR].items():
            values[..., columns] += own[EXTERIOR][name]

    def iterate(
        self, incident: Array, emitter: Emitter | None, error: float, is_sampled: Array
    ) -> tuple[Array, list[Series]]:
        """The sources to a relative error, and by order the series of any sampled elements."""
        sources, sampled = np.zeros_like(incident), []
        for m, traces in self._orders(incident, sources):
            series: list[Series] = [{}, {}]
            if is_sampled.any():
                solved = self._solved(m, traces, error, is_sampled)
                found, series[MESH] = self.wall.sources(solved), solved.inside(None)
            elif is_tabulated(len(self.wall), incident[0, 0, :, 0].size):
                found = self._tabulated(m, traces, error)
            else:
                found = self.wall.sources(self._solved(m, traces, error))
            self._add(emitter, m, found, series)
            put_order(sources, m, found)
            sampled.append({name: values[:, is_sampled] for name, values in series[MESH].items()})
        return sources, sampled

    def finish(self, incident: Array, emitter: Emitter | None) -> Response:
        response = Response(np.zeros_like(incident), [], [])
        for m, traces in self._orders(incident, response.sources):
            solved = self._solved(m, traces, 0.0)
            found, series = self.wall.sources(solved), solved.series()
            self._add(emitter, m, found, series)
            put_order(response.sources, m, found)
            response.series.append([series[EXTERIOR], packed(self.wall.space, series[MESH])])
            response.diagnostics.append(Diagnostics(solved.disturbance, solved.work))
        return response
