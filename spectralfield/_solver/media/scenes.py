"""A scene at one frequency, for one operator."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..._model.outlines import where
from ..._numerics import hierarchical
from ..._numerics.curves import cross
from ..._types import Array
from ...domains import Inner
from ...operators import Medium, Operator
from ..geometry.elements import Element
from ..geometry.layout import Layout
from ..geometry.scenes import Scene
from ..meshes.drawing import BEYOND, Segments, components
from .fillings import Filling
from .guided import Guided
from .joints import Joint
from .media import Media
from .seams import Seam
from .stack import Stack

_PROBES = 12  # the nodes, each way in each cell, at which an operator is probed


def media_of(layout: Layout, omega: complex, operator: Operator) -> Media:
    return (SceneMedia if layout.scene else Media)(layout, omega, operator)


def graded(filling: Filling, w: Array, by_xi: Array, by_eta: Array) -> Medium:
    """The medium with its gradient, on grids [element, ξ, η] of Gauss nodes."""
    medium = filling.at(w)
    if filling.uniform is not None:
        return medium
    matrix = hierarchical.differentiation(w.shape[-1])
    values = medium.permittivity - medium.permittivity[:, :1, :1]
    first, second, area = matrix @ values, values @ matrix.T, cross(by_xi, by_eta)
    gradient = second * by_xi.real - first * by_eta.real, first * by_eta.imag - second * by_xi.imag
    return attrs.evolve(medium, gradient=(gradient[0] / area, gradient[1] / area))


class BodyFilling(Filling):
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
        body = self.element.index - self._scene.first_body
        return repr(self._scene.ball.bodies[body].surface) if body >= 0 else "the substrate"

    def _map(self, xi: Array, eta: Array) -> tuple[Array, Array, Array]:
        cells = self._scene.plain_mesh.cells
        own = np.flatnonzero(cells.regions == self.element.index)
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
    """The fillings are those of the regions, and then that of the exterior."""

    def __init__(self, layout: Layout, omega: complex, operator: Operator) -> None:
        assert layout.scene
        self.scene = layout.scene
        super().__init__(layout, omega, operator)
        if layout.box:
            epsilons = np.array(
                [f.uniform for f in self.fillings[: self.scene.first_body]], complex
            )
            self.stack = Stack(layout.box, epsilons, omega, self.scene.drawing.slack / 10)
        for seam in self.junctions:
            seam.check()

    def _filled(self) -> list[Filling]:
        (ball, exterior), common = self.layout.elements, (self.omega, self.operator)
        bodies = [BodyFilling(ball, self.scene, r, *common) for r in range(1, exterior.index)]
        return [Filling(ball, *common), *bodies, Filling(exterior, *common)]

    @functools.cached_property
    def seams(self) -> dict[tuple[int, int], Seam]:
        """By the regions inside and outside each physical surface."""
        found = {}
        for inside, outside in self.scene.pairs:
            fillings, given = (
                (self.fillings[inside], self.fillings[outside]),
                self.scene.conditions[inside],
            )
            if self._differ(*fillings, given):
                found[inside, outside] = Seam(
                    fillings, given or self.operator.matching(), self.scene.drawing
                )
        return found

    @functools.cached_property
    def is_physical(self) -> list[bool]:
        """Nothing happens on the ball."""
        return [False]

    @property
    def scatters(self) -> bool:
        return bool(self.junctions or any(self.contrasts)) if self.stack else bool(self.seams)

    @functools.cached_property
    def contrasts(self) -> list[float]:
        if not self.stack or self.layout.is_empty:
            return [0.0] * len(self.scene.materials) if self.stack else super().contrasts
        drawing, found = self.scene.drawing, [0.0] * len(self.scene.materials)
        seams = drawing.seams
        w, slope, _ = drawing.curves.jet(seams.arc[:, None], seams.t.mean(axis=1, keepdims=True))
        beside = w + 8 * drawing.slack * slope / np.abs(slope) * [1j, -1j]
        is_within = seams.sides != BEYOND
        slabs = self.stack.slab_at(beside.real[is_within])
        for region, slab in set(zip(seams.sides[is_within].tolist(), slabs.tolist(), strict=True)):
            bare = self.stack.permittivities[slab]
            contrast = np.abs((self.fillings[region].samples - bare) / bare).max()
            found[region] = max(found[region], contrast)
        return found

    @functools.cached_property
    def guided(self) -> Guided:
        assert self.stack
        return Guided.of(self.stack)

    @property
    def junctions(self) -> Sequence[Seam]:
        is_plain = self.operator._is_built_in
        return [
            s
            for s in self.seams.values()
            if (not is_plain or s.condition != self.operator.matching())
            and s.regions[0] >= self.scene.first_body
        ]

    def joint_around(self, domain: int) -> Joint:
        return Joint(self.layout.elements, (self.fillings[0], self.host), self.operator.matching())  # type: ignore[arg-type]

    @functools.cached_property
    def _strata(self) -> Array:
        pairs = [p for p in self.scene.pairs if p not in self.seams]
        pairs.append((0, 0 if self.stack else len(self.fillings) - 1))
        return components(len(self.fillings), np.array(pairs))

    def stratum(self, index: int) -> Sequence[int]:
        """On a substrate, it ends at the rim."""
        return np.flatnonzero(self._strata == self._strata[index]).tolist()

    def bounds(self, sides: Array, home: Sequence[int] | None = None) -> Array:
        """Which pairs of regions [..., 2] have a physical surface; or a wall of this `home`."""
        table = np.zeros((len(self.fillings),) * 2, bool)
        for pair in self.seams:
            table[pair] = True
        if home is not None:
            is_home, slabs = np.isin(np.arange(len(table)), home), self.scene.first_body
            table = (table & is_home & is_home[:, None]) | (is_home != is_home[:, None])
            if self.is_bare(home):
                table[:slabs, :slabs] = table[:slabs, -1] = False
        return table[sides[..., 0], sides[..., 1]]

    def stiffnesses(self, regions: Array) -> dict[str, Array]:
        """Of each unknown, in regions with Helmholtz's equation."""
        found = [own for region in regions.tolist() if (own := self.fillings[region].helmholtz)]
        return {n: np.array([own.stiffness[n] for own in found]) for n in self.operator.orders(0)}

    def is_bare(self, home: Sequence[int]) -> bool:
        """Whether it is the home of a bare substrate's field, which takes in the exterior."""
        return bool(self.stack) and self.host.element.index in home

    def on_bodies(self, segments: Segments) -> Array:
        """Which of them are physical surfaces of bodies."""
        return self.bounds(segments.sides) & (segments.sides[:, 0] >= self.scene.first_body)

    def outlines(self, stratum: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        drawing = self.scene.drawing
        chosen = np.flatnonzero(self.bounds(drawing.seams.sides, stratum))
        return [drawing.polyline(seam, count) for seam in chosen.tolist()]

    def surface_at(self, point: complex) -> str | None:
        drawing, box = self.scene.drawing, self.scene.box
        seams = drawing.surfaces.take(self.bounds(drawing.surfaces.sides))
        found = seams.sides[drawing.distance(seams, point) <= drawing.slack, 0].tolist()
        if box and box.depth(np.array(point)) < 0:
            near = np.flatnonzero(np.abs(point.real - np.array(box.levels)) <= drawing.slack)
            found += [i + 1 for i in near.tolist() if (i + 1, i) in self.seams]
        return (
            f"the surface of {self.fillings[found[0]].place}, at {where(point)}" if found else None
        )
