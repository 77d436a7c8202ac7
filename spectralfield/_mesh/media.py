"""A scene at one frequency, for one operator."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .._model.outlines import where
from .._nested.regions import DomainRegion
from .._numerics import hierarchical
from .._numerics.cache import cached
from .._numerics.curves import cross
from .._physics.media import Media
from .._physics.regions import Region
from .._surroundings.layered.media import LayeredMedia
from .._surroundings.layered.stack import Stack
from .._types import Array
from ..operators import Medium, Operator
from .interfaces import MeshInterface
from .meshing.drawing import BEYOND, Segments, components
from .scenes import Scene, SubstrateScene

_PROBES = 12  # the nodes, each way in each cell, at which an operator is probed


def graded(region: Region, w: Array, by_xi: Array, by_eta: Array) -> Medium:
    """The medium with its gradient, on grids [element, ξ, η] of Gauss nodes."""
    medium = region.at(w)
    if region.uniform is not None:
        return medium
    matrix = hierarchical.differentiation(w.shape[-1])
    values = medium.permittivity - medium.permittivity[:, :1, :1]
    first, second, area = matrix @ values, values @ matrix.T, cross(by_xi, by_eta)
    gradient = second * by_xi.real - first * by_eta.real, first * by_eta.imag - second * by_xi.imag
    return attrs.evolve(medium, gradient=(gradient[0] / area, gradient[1] / area))


@cached
def _labels(count: int, *pairs: tuple[int, int]) -> Array:
    return components(count, np.array(pairs))


class BodyRegion(Region):
    """What later bodies leave of one, or of a slab. It is sampled on the scene's plain mesh."""

    def __init__(self, scene: Scene, index: int, omega: complex, operator: Operator) -> None:
        self._scene = scene
        super().__init__(
            index, scene.region_materials[index], omega, operator, index in scene.voids
        )

    @property
    def place(self) -> str:
        body = self.index - self._scene.first_body
        if body < 0:
            return "the substrate" if self.index else "the host"
        return repr(self._scene.ball.bodies[body].surface)

    def _map(self, xi: Array, eta: Array) -> tuple[Array, Array, Array]:
        cells = self._scene.plain_mesh.cells
        inside = np.flatnonzero(cells.regions == self.index)
        return cells.map(inside[:, None, None], xi[None], eta[None])

    def _point(self, t: Array, x: Array) -> Array:
        return np.moveaxis(self._map((1 + t) / 2, (1 + x) / 2)[0], 0, -1)

    def sampled(self) -> Medium:
        nodes = hierarchical.gauss(_PROBES)[0]
        medium = graded(self, *self._map(nodes[:, None], nodes[None]))

        def flat(values: Array) -> Array:
            return values.reshape(len(values), -1) if np.ndim(values) else values

        parts: dict[str, Any] = {
            name: flat(getattr(medium, name)) for name in ("rho", "z", "permittivity")
        }
        return attrs.evolve(
            medium, gradient=(flat(medium.gradient[0]), flat(medium.gradient[1])), **parts
        )


class SceneMedia(Media):
    """A scene in a uniform host."""

    host: DomainRegion

    def __init__(self, scene: Scene, omega: complex, operator: Operator) -> None:
        self.scene = scene
        super().__init__(scene, omega, operator)
        for interface in self.special_interfaces:
            interface.check()

    def _regions(self) -> list[Region]:
        scene, common = self.scene, (self.omega, self.operator)
        bodies = [BodyRegion(scene, index, *common) for index in range(scene.exterior.index)]
        return [*bodies, DomainRegion(scene.exterior, *common)]

    @property
    def scatters(self) -> bool:
        return bool(self.interfaces)

    @functools.cached_property
    def interfaces(self) -> dict[tuple[int, int], MeshInterface]:
        """By the regions inside and outside each physical surface."""
        found = {}
        for pair in self.scene.pairs:
            inside, outside = self.scene.facing(pair)
            regions = self.regions[inside], self.regions[outside]
            given = self.scene.conditions[inside]
            if self._differ(*regions, given):
                found[pair] = MeshInterface(
                    regions, given or self.operator.matching(), self.scene.drawing, pair
                )
        return found

    @property
    def special_interfaces(self) -> Sequence[MeshInterface]:
        is_plain = self.operator._is_built_in
        return [
            s
            for s in self.interfaces.values()
            if (not is_plain or s.condition != self.operator.matching())
            and s.regions[0].index >= self.scene.first_body
        ]

    @property
    def _beyond_host(self) -> int:
        """The region that the host continues into, across the outer boundary."""
        return self.host.index

    @functools.cached_property
    def _components(self) -> Array:
        pairs = [p for p in self.scene.pairs if p not in self.interfaces]
        return _labels(len(self.regions), *pairs, (0, self._beyond_host))

    def connected(self, index: int) -> Sequence[int]:

        return np.flatnonzero(self._components == self._components[index]).tolist()

    def are_alike(self, other: "SceneMedia") -> Array:
        """For each region, whether it is sure to have the same equations in a deformed scene."""
        pairs = zip(self.regions, other.regions, strict=True)
        return np.array(
            [
                bool(a.helmholtz) and (a.helmholtz, a.constants) == (b.helmholtz, b.constants)
                for a, b in pairs
            ]
        )

    def bounds(self, sides: Array, subtracted: Sequence[int] | None = None) -> Array:
        """Which pairs of regions [..., 2] have a physical surface between them.

        With `subtracted`, it is those across which a field that is subtracted there must jump.
        """
        table = np.zeros((len(self.regions),) * 2, bool)
        for pair in self.interfaces:
            table[pair] = True
        if subtracted is not None:
            is_subtracted = np.isin(np.arange(len(table)), subtracted)
            table &= is_subtracted & is_subtracted[:, None]
            table |= is_subtracted != is_subtracted[:, None]
            if self.host.index in subtracted:  # the field of the surroundings crosses their planes
                slabs = self.scene.first_body
                table[:slabs, :slabs] = table[:slabs, -1] = False
        return table[sides[..., 0], sides[..., 1]]

    def stiffnesses(self, regions: Array) -> dict[str, Array]:
        """Of each unknown, in regions with Helmholtz's equation."""
        found = [
            equation for region in regions.tolist() if (equation := self.regions[region].helmholtz)
        ]
        return {
            n: np.array([equation.stiffness[n] for equation in found])
            for n in self.operator.orders(0)
        }

    def anisotropies(self, regions: Array) -> Array:
        """ε_z − ε, likewise."""
        return np.array([(f.axial_samples - f.samples).flat[0] for f in self.regions])[regions]

    def on_bodies(self, segments: Segments) -> Array:
        """Which of them are physical surfaces of bodies."""
        return self.bounds(segments.sides) & (segments.sides[:, 0] >= self.scene.first_body)

    def outlines(self, connected: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        drawing = self.scene.drawing
        chosen = np.flatnonzero(self.bounds(drawing.lines.sides, connected))
        return [drawing.polyline(line, count) for line in chosen.tolist()]

    def surface_at(self, point: complex) -> str | None:
        found = self._inside_surfaces_at(point)
        if not found:
            return None
        return f"the surface of {self.regions[found[0]].place}, at {where(point)}"

    def wall_at(self, point: complex) -> str | None:
        """Likewise a surface between a body and the surroundings, even of the same material."""
        found = self._inside_at(point, [*range(self.scene.first_body), self.host.index])
        return f"the surface of {self.regions[max(found)].place}" if found else None

    def _inside_surfaces_at(self, point: complex) -> list[int]:
        return self._inside_at(point, None)

    def _inside_at(self, point: complex, subtracted: Sequence[int] | None) -> list[int]:
        drawing = self.scene.drawing
        is_near = drawing.may_reach(point)[drawing.surfaces.arc]
        lines = drawing.surfaces.take(self.bounds(drawing.surfaces.sides, subtracted) & is_near)
        return lines.sides[drawing.distance(lines, point) <= drawing.slack, 0].tolist()


class SubstrateMedia(SceneMedia, LayeredMedia):
    """A scene on a substrate. The exterior is layered, so no region is connected to it."""

    host: DomainRegion

    def __init__(self, scene: SubstrateScene, omega: complex, operator: Operator) -> None:
        super().__init__(scene, omega, operator)
        slabs = self.regions[: scene.first_body]
        epsilons = np.array([slab.constants for slab in slabs], complex).T
        filled = np.array([not slab.is_void for slab in slabs])
        self.stack = Stack(
            scene.box, epsilons[0], epsilons[1], filled, omega, scene.drawing.slack / 10
        )

    @property
    def scatters(self) -> bool:
        return bool(self.special_interfaces or any(self.contrasts))

    @property
    def _beyond_host(self) -> int:
        return 0

    @functools.cached_property
    def contrasts(self) -> list[float]:
        drawing, found = self.scene.drawing, [0.0] * len(self.scene.region_materials)
        if self.geometry.is_empty:
            return found
        lines = drawing.lines
        w, slope, _ = drawing.curves.jet(lines.arc[:, None], lines.t.mean(axis=1, keepdims=True))
        beside = w + 8 * drawing.slack * slope / np.abs(slope) * [1j, -1j]
        is_within = lines.sides != BEYOND
        slabs = self.stack.slab_at(beside.real[is_within])
        for region, slab in set(zip(lines.sides[is_within].tolist(), slabs.tolist(), strict=True)):
            body, bare = self.regions[region], self.regions[slab]
            pairs = (body.samples, bare.samples), (body.axial_samples, bare.axial_samples)
            contrast = max(np.abs((given - plain) / plain).max() for given, plain in pairs)
            found[region] = max(found[region], contrast)
        return found

    def _inside_surfaces_at(self, point: complex) -> list[int]:
        found, box = super()._inside_surfaces_at(point), self.stack.box
        if box.depth(np.array(point)) < 0:
            is_near = np.abs(point.real - np.array(box.planes)) <= self.scene.drawing.slack
            found += [
                i + 1 for i in np.flatnonzero(is_near).tolist() if (i + 1, i) in self.interfaces
            ]
        return found

    def planes_beyond(self, width: float) -> list[Array]:
        box, lines = self.stack.box, []
        for slab, z in enumerate(box.planes, 1):
            if (slab, slab - 1) in self.interfaces:
                start = box.radius if slab in box.crossing else 0
                lines.append(z + 1j * np.array([start, max(start, width)]))
        return lines
