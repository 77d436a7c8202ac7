"""A field that was solved on a mesh, and its values at any points."""

import attrs
import numpy as np

from .._core.discretisation import AxialExpansion
from .._numerics.batches import BATCH, slices
from .._physics.fields import MIRRORED, Quantity, add_mode, field_of
from .._physics.geometry import Shapes
from .._types import Array
from .grids import ElementGrid
from .media import SceneMedia
from .quadratures import MESH, MeshQuadratures
from .spaces import Space


@attrs.frozen(eq=False, slots=False, kw_only=True)
class MeshExpansion(AxialExpansion):
    """The part within the mesh. A subclass for each closure adds what lies beyond."""

    media: SceneMedia
    quadratures: MeshQuadratures

    @property
    def space(self) -> Space:
        return self.quadratures.space

    def shapes(self) -> Shapes:
        return self.media.scene.shapes(self.space.plan)

    def _in_cells(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        """As `field`."""
        space, result = self.space, np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        cells, xi, eta = (space.origin or space).cells.locate(w)
        regions = space.cells.regions[cells]
        filled = np.flatnonzero(~np.isin(regions, list(self.media.scene.voids)))
        elements, s = space.element_at(cells[filled], xi[filled])
        s, eta = space.followed(elements, s, eta[filled])
        order, hook = np.argsort(elements), field_of(self.media, quantity)
        series = [mode.series[MESH] for mode in self.modes]
        count = sum(len(coefficients) for mode in series for coefficients in mode.values())
        for part in slices(len(order), BATCH // (count + space.degree)):
            chosen, points = order[part], filled[order[part]]
            grid = ElementGrid(
                space, self.media, elements[chosen], s[chosen, None], eta[chosen, None]
            )
            total = np.zeros((len(result), *grid.w.shape), complex)
            for mode, jets in zip(self.modes, grid.point_jets(series), strict=True):
                m = mode.order.m
                values = grid.field(hook, jets, m, len(total))
                add_mode(total, m, values, phi[points, None, None], quantity)
            result[:, points] = total[..., 0, 0]
        is_within = cells < len((space.plan.mesh.core or space.plan.mesh).cells)
        return result, np.where(is_within, regions, self.media.host.index)
