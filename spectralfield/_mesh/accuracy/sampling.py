"""The field of a solution on a mesh, at points where it can be compared with another's."""

from collections.abc import Sequence

import numpy as np

from ..._core.excitation import Excitation
from ..._physics.fields import Order, Series, add_mode
from ..._types import Array
from ..discretisation import MeshDiscretisation
from ..grids import ElementGrid
from ..meshing.drawing import Kind
from ..quadratures import MESH
from ..spaces import SHRINK
from .estimate import BESIDE, FAINT, NOTHING, PEAK, largest_beside

_FAINT_ELECTRIC = 0.01  # errors of E count against this share of H where E is weaker still
_NODES = np.array([1e-3, 0.27, 0.62, 0.999])  # errors are largest near the sides of elements
# The ξ in the first three layers at a corner, which reach to where points count as near it.
_IN_LAYERS = np.outer(SHRINK ** np.arange(3), [0.251, 0.4, 0.65, 0.999])
_AZIMUTHS = np.array([0.0, 1.1, 2.7])  # with no symmetry between them


class Sampler:
    """√ε E and H at points that depend on the mesh alone, and keep clear of its corners."""

    def __init__(self, discretisation: MeshDiscretisation, excitation: Excitation) -> None:
        space, scene = discretisation.space, discretisation.media.scene
        self._cells = space.cell[(space.layer == 0) & space.plan.mesh.is_shown[space.cell]]
        is_singular = space.plan.mesh.kinds[space.cells.corners[self._cells, 0, 0]] > Kind.SMOOTH
        cell, layer = np.nonzero(is_singular[:, None] | (np.arange(len(_IN_LAYERS)) == 0))
        self._starts = np.flatnonzero(layer == 0)
        xi = np.where(is_singular[cell, None], _IN_LAYERS[layer], _NODES)
        elements, s = space.element_at(self._cells[cell, None], xi)
        self._grid = grid = ElementGrid(space, discretisation.media, elements[:, 0], s, _NODES)
        clearance, pml = scene.drawing.clearance(grid.w), space.plan.mesh.pml
        self._is_clear = (scene.nearness(grid.w) >= 1) & excitation.covers(grid.w)
        if pml:
            self._is_clear &= clearance > -pml.buffer
        self._is_outer = np.abs(clearance) < 0.01 * scene.drawing.radius
        self._phi = (excitation.azimuth + _AZIMUTHS)[:, None, None, None]
        self._operator = excitation.operator
        self._fields = np.zeros((2, 3, len(_AZIMUTHS), *grid.w.shape), complex)

    def add(self, order: Order, series: Sequence[Series]) -> None:
        grid, m, operator = self._grid, order.m, self._operator
        jets = grid.jets(grid.taken(series[MESH]))
        electric = np.sqrt(np.abs(grid.permittivity)) * grid.field(operator.electric, jets, m)
        add_mode(self._fields[0], m, electric, self._phi, "electric")
        add_mode(self._fields[1], m, grid.field(operator.magnetic, jets, m), self._phi, "magnetic")

    def _largest(self, fields: Array) -> Array:
        """[E or H, cell]"""
        sizes = (np.linalg.norm(fields, axis=1) * self._is_clear).max(axis=(1, 3, 4))
        largest = np.zeros((2, len(self._grid.space.cells)))
        largest[:, self._cells] = np.maximum.reduceat(sizes, self._starts, axis=1)
        return largest

    def change(self, coarser: "Sampler") -> float:
        """The largest difference, relative to the field in the same cell."""
        sizes = np.linalg.norm(self._fields[..., self._is_outer], axis=1)
        on_boundary = (sizes**2).sum(axis=(1, 2)) / (sizes.sum(axis=(1, 2)) + NOTHING)
        scales = self._largest(self._fields)
        beside = np.array([largest_beside(self._grid.space.cells, scale) for scale in scales])
        scales = np.maximum(scales, np.maximum(BESIDE * beside, FAINT * on_boundary[:, None]))
        scales = np.maximum(scales, scales[::-1] * [[_FAINT_ELECTRIC], [1.0]]) + NOTHING
        return float((self._largest(self._fields - coarser._fields) / scales).max()) / PEAK
