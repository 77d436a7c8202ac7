"""Gauss rules over the elements of a mesh, and over their sides."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from .._core.quadrature import Face, Quadrature, Quadratures, Wall
from .._model.jets import Known
from .._physics.fields import Order, Series
from .._physics.interfaces import MaterialInterface
from .._types import Array
from .faces import FaceGrid
from .grids import ElementGrid
from .interfaces import MeshInterface
from .media import SceneMedia
from .spaces import Faces, Space

EXTRA_NODES = 2  # beyond the degree, for the factor ρ and for curved sides
EXTERIOR, MESH = range(2)
"""The parts of an order's series. The closure says what the first holds."""


class _OnGrid(Quadrature):
    part = MESH

    def __init__(self, grid: ElementGrid, region: int, weights: Array) -> None:
        self._grid, self.region, self.w = grid, grid.media.regions[region], grid.w
        self.weights = 2 * np.pi * weights.reshape(grid.w.shape)

    def columns(self, series: Sequence[Series]) -> int:
        return len(next(iter(series[MESH].values())))

    def jets(
        self, order: Order, series: Sequence[Series], columns: slice = slice(None)
    ) -> Mapping[str, Known]:
        return self._grid.jets(
            {n: c[columns, self._grid.elements] for n, c in series[MESH].items()}
        )


@attrs.frozen(eq=False)
class MeshQuadratures(Quadratures):
    """None of them reaches into a PML."""

    media: SceneMedia
    space: Space

    @property
    def nodes(self) -> int:
        return self.space.degree + EXTRA_NODES

    def volumes(self, region: int) -> list[Quadrature]:
        elements = np.flatnonzero(self.space.owners == region)
        if not elements.size:
            return []
        grid = ElementGrid.gauss(self.space, self.media, elements, self.nodes)
        return [_OnGrid(grid, region, grid.volume)]

    def _faces(
        self, chosen: Faces, region: int, count: int, interface: MeshInterface | None = None
    ) -> list[Face]:
        space, found = self.space, []
        for faces in chosen.take(space.owners[chosen.element] == region).by_direction():
            sides = FaceGrid(space, faces, count)
            grid = ElementGrid.on_faces(space, self.media, faces, count)
            points = _OnGrid(grid, region, sides.weights * np.abs(sides.outward))
            normal = -1j * sides.turn * sides.slope / np.abs(sides.slope)
            law = None
            if interface:
                surface = interface.at(sides.w.ravel(), (sides.sense * sides.slope).ravel())
                law = interface.written(surface)[1]
            found.append(Face(points, normal.reshape(grid.w.shape), law))
        return found

    def boundary(self, region: int) -> list[Face]:
        return self._faces(self.space.faces, region, self.nodes)

    def faces(self, interface: MaterialInterface, side: int) -> list[Face]:
        assert isinstance(interface, MeshInterface)
        faces = self.space.faces
        is_on_it = (self.space.cells.segments.sides[faces.segment] == interface.sides).all(axis=1)
        return self._faces(faces.take(is_on_it), interface.sides[side], self.nodes, interface)

    def outer_boundary(self) -> list[Face]:
        faces, count = self.space.outer_faces, self.nodes + self.space.plan.degree // 3
        regions = np.unique(self.space.regions[faces.element]).tolist()
        return [face for region in regions for face in self._faces(faces, region, count)]

    def wall_grid(self, connected: Sequence[int], count: int) -> FaceGrid:
        """The sides that the elements of some connected regions have on their walls."""
        faces = self.space.faces
        is_chosen = self.media.bounds(self.space.cells.segments.sides[faces.segment], connected)
        is_chosen &= np.isin(self.space.owners[faces.element], connected)
        return FaceGrid(self.space, faces.take(is_chosen), count)

    def walls(self, connected: Sequence[int]) -> list[Wall]:
        def rule(multiple: int) -> tuple[Array, Array]:
            sides = self.wall_grid(connected, multiple * (self.nodes + 6))
            return sides.w.ravel(), (sides.outward * sides.weights).ravel()

        drawing, w = self.media.scene.drawing, self.wall_points(connected)
        axis = drawing.center + drawing.radius * np.linspace(-1, 1, 65) + 0j
        axis = axis[np.isin(drawing.region_at(axis), connected)]
        clear = max(axis.real.tolist(), key=lambda z: np.abs(w - z).min(), default=None)
        return [Wall(rule, clear, True)]

    def wall_points(self, connected: Sequence[int]) -> Array:
        return self.wall_grid(connected, 4).w.ravel()
