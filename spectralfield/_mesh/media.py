"""A scene at one frequency, for one operator."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .._model.outlines import where
from .._nested.geometry.domains import Geometry
from .._nested.geometry.elements import Element
from .._nested.interfaces import DomainInterface
from .._numerics import hierarchical
from .._numerics.curves import cross
from .._physics.media import Media
from .._physics.regions import Region
from .._surroundings.layered.guided import Guided
from .._surroundings.layered.stack import Stack
from .._types import Array
from ..domains import Inner
from ..operators import Medium, Operator
from .interfaces import MeshInterface
from .meshing.drawing import BEYOND, Segments, components
from .scenes import Scene

_PROBES = 12  # the nodes, each way in each cell, at which an operator is probed


def media_of(geometry: Geometry, omega: complex, operator: Operator) -> Media:
    return (SceneMedia if geometry.scene else Media)(geometry, omega, operator)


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


class BodyRegion(Region):
    """What later bodies leave of one, or of a slab. It is sampled on the scene's plain mesh."""

    def __init__(
        self, ball: Element, scene: Scene, region: int, omega: complex, operator: Operator
    ):
        self._scene = scene
        domain = Inner(ball.domain.coordinate, ball.upper, material=scene.materials[region])
        element = attrs.evolve(ball, domain=domain, index=region)
        super().__init__(element, omega, operator, region in scene.voids)

    @property
    def place(self) -> str:
        body = self.index - self._scene.first_body
        return repr(self._scene.ball.bodies[body].surface) if body >= 0 else "the substrate"

    def _map(self, xi: Array, eta: Array) -> tuple[Array, Array, Array]:
        cells = self._scene.plain_mesh.cells
        own = np.flatnonzero(cells.regions == self.index)
        return cells.map(own[:, None, None], xi[None], eta[None])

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
    """The regions are those of the regions, and then that of the exterior."""

    def __init__(self, geometry: Geometry, omega: complex, operator: Operator) -> None:
        assert geometry.scene
        self.scene = geometry.scene
        super().__init__(geometry, omega, operator)
        if geometry.box:
            epsilons = np.array([f.uniform for f in self.regions[: self.scene.first_body]], complex)
            self.stack = Stack(geometry.box, epsilons, omega, self.scene.drawing.slack / 10)
        for interface in self.special_interfaces:
            interface.check()

    def _filled(self) -> list[Region]:
        (ball, exterior), common = self.geometry.elements, (self.omega, self.operator)
        bodies = [BodyRegion(ball, self.scene, r, *common) for r in range(1, exterior.index)]
        return [Region(ball, *common), *bodies, Region(exterior, *common)]

    @functools.cached_property
    def interfaces(self) -> dict[tuple[int, int], MeshInterface]:
        """By the regions inside and outside each physical surface."""
        found = {}
        for inside, outside in self.scene.pairs:
            regions, given = (
                (self.regions[inside], self.regions[outside]),
                self.scene.conditions[inside],
            )
            if self._differ(*regions, given):
                found[inside, outside] = MeshInterface(
                    regions, given or self.operator.matching(), self.scene.drawing
                )
        return found

    @functools.cached_property
    def is_physical(self) -> list[bool]:
        """Nothing happens on the ball."""
        return [False]

    @property
    def scatters(self) -> bool:
        return (
            bool(self.special_interfaces or any(self.contrasts))
            if self.stack
            else bool(self.interfaces)
        )

    @functools.cached_property
    def contrasts(self) -> list[float]:
        if not self.stack or self.geometry.is_empty:
            return [0.0] * len(self.scene.materials) if self.stack else super().contrasts
        drawing, found = self.scene.drawing, [0.0] * len(self.scene.materials)
        lines = drawing.lines
        w, slope, _ = drawing.curves.jet(lines.arc[:, None], lines.t.mean(axis=1, keepdims=True))
        beside = w + 8 * drawing.slack * slope / np.abs(slope) * [1j, -1j]
        is_within = lines.sides != BEYOND
        slabs = self.stack.slab_at(beside.real[is_within])
        for region, slab in set(zip(lines.sides[is_within].tolist(), slabs.tolist(), strict=True)):
            bare = self.stack.permittivities[slab]
            contrast = np.abs((self.regions[region].samples - bare) / bare).max()
            found[region] = max(found[region], contrast)
        return found

    @functools.cached_property
    def guided(self) -> Guided:
        assert self.stack
        return Guided.of(self.stack)

    @property
    def special_interfaces(self) -> Sequence[MeshInterface]:
        is_plain = self.operator._is_built_in
        return [
            s
            for s in self.interfaces.values()
            if (not is_plain or s.condition != self.operator.matching())
            and s.sides[0] >= self.scene.first_body
        ]

    def interface_around(self, domain: int) -> DomainInterface:
        ball, exterior = self.geometry.elements
        regions = self.regions[0], self.host
        return DomainInterface((ball, exterior), regions, self.operator.matching())

    @functools.cached_property
    def _components(self) -> Array:
        pairs = [p for p in self.scene.pairs if p not in self.interfaces]
        pairs.append((0, 0 if self.stack else len(self.regions) - 1))
        return components(len(self.regions), np.array(pairs))

    def connected(self, index: int) -> Sequence[int]:
        """On a substrate, it ends at the outer boundary."""
        return np.flatnonzero(self._components == self._components[index]).tolist()

    def bounds(self, sides: Array, source_regions: Sequence[int] | None = None) -> Array:
        """Which pairs of regions [..., 2] have a physical surface; or a wall of this `source_regions`."""
        table = np.zeros((len(self.regions),) * 2, bool)
        for pair in self.interfaces:
            table[pair] = True
        if source_regions is not None:
            is_subtracted, slabs = (
                np.isin(np.arange(len(table)), source_regions),
                self.scene.first_body,
            )
            table = (table & is_subtracted & is_subtracted[:, None]) | (
                is_subtracted != is_subtracted[:, None]
            )
            if self.is_bare(source_regions):
                table[:slabs, :slabs] = table[:slabs, -1] = False
        return table[sides[..., 0], sides[..., 1]]

    def stiffnesses(self, regions: Array) -> dict[str, Array]:
        """Of each unknown, in regions with Helmholtz's equation."""
        found = [own for region in regions.tolist() if (own := self.regions[region].helmholtz)]
        return {n: np.array([own.stiffness[n] for own in found]) for n in self.operator.orders(0)}

    def is_bare(self, source_regions: Sequence[int]) -> bool:
        """Whether it is the source_regions of a bare substrate's field, which takes in the exterior."""
        return bool(self.stack) and self.host.index in source_regions

    def on_bodies(self, segments: Segments) -> Array:
        """Which of them are physical surfaces of bodies."""
        return self.bounds(segments.sides) & (segments.sides[:, 0] >= self.scene.first_body)

    def outlines(self, connected: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        drawing = self.scene.drawing
        chosen = np.flatnonzero(self.bounds(drawing.lines.sides, connected))
        return [drawing.polyline(line, count) for line in chosen.tolist()]

    def surface_at(self, point: complex) -> str | None:
        drawing, box = self.scene.drawing, self.scene.box
        lines = drawing.surfaces.take(self.bounds(drawing.surfaces.sides))
        found = lines.sides[drawing.distance(lines, point) <= drawing.slack, 0].tolist()
        if box and box.depth(np.array(point)) < 0:
            near = np.flatnonzero(np.abs(point.real - np.array(box.levels)) <= drawing.slack)
            found += [i + 1 for i in near.tolist() if (i + 1, i) in self.interfaces]
        return (
            f"the surface of {self.regions[found[0]].place}, at {where(point)}" if found else None
        )
