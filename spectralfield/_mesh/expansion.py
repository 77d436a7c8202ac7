"""A field that was solved on a mesh, and its values at any points."""

import attrs
import numpy as np

from .._nested.expansion import MIRRORED, Expansion, Quantity, add_mode, field_of
from .._nested.grids import BATCH, slices
from .._types import Array
from ..domains import Domain
from .discretisation import MESH
from .grids import ElementGrid
from .media import SceneMedia
from .spaces import Space


@attrs.frozen(eq=False)
class MeshExpansion(Expansion):
    """Its one region is the exterior. Each mode has the series of the mesh after that one's."""

    media: SceneMedia
    space: Space

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.media.scene.ball, *super().domains

    def coefficients(self) -> list[Array]:
        series = [mode.series[MESH] for mode in self.modes]
        return [self._by_order(series, self.space.numbers.shape), *super().coefficients()]

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        exterior = self.media.host.element
        q, theta = exterior.chart.locate(w)
        owner = np.where(q < exterior.lower, 0, exterior.index)
        result = self._in_elements(owner, q, theta, phi, quantity)
        inside = owner == 0
        result[:, inside], owner[inside] = self._in_cells(w[inside], phi[inside], quantity)
        return result, owner

    def _in_cells(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        """As `field`."""
        space, result = self.space, np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        cells, xi, eta = space.cells.locate(w)
        regions = space.cells.regions[cells]
        filled = np.flatnonzero(~np.isin(regions, list(self.media.scene.voids)))
        elements, s = space.element_at(cells[filled], xi[filled])
        order, hook = np.argsort(elements), field_of(self.media, quantity)
        series = [mode.series[MESH] for mode in self.modes]
        count = sum(len(own) for mode in series for own in mode.values())
        for part in slices(len(order), BATCH // (count + space.degree)):
            own, points = order[part], filled[order[part]]
            grid = ElementGrid(space, self.media, elements[own], s[own, None], eta[points, None])
            total = np.zeros((len(result), *grid.w.shape), complex)
            for mode, jets in zip(self.modes, grid.point_jets(series), strict=True):
                m = mode.order.m
                values = grid.field(hook, jets, m, len(total))
                add_mode(total, m, values, phi[points, None, None], quantity)
            result[:, points] = total[..., 0, 0]
        is_within = cells < len((space.plan.mesh.core or space.plan.mesh).cells)
        return result, np.where(is_within, regions, self.media.host.index)
