"""The rectangular cells of a PML around a box."""

import numpy as np

from ..._surroundings.layered.box import Box
from ..._surroundings.layered.pml import Pml
from ..._types import Array
from .cells import Cells
from .drawing import Segments


def with_pml(pml: Pml, core: Cells, box: Box) -> Cells:
    """The cells of the box, and then those of the PML."""
    points, grids = core.points, []
    top, side, bottom = _box_vertices(core)
    radii = 1j * np.array(pml.outward.breaks[1:])
    w = points[side, None].real + radii
    points, beside = np.append(points, w), len(points) + np.arange(w.size).reshape(w.shape)
    grids.append(np.c_[side, beside])
    for row, ray, sign in (
        (np.append(top, beside[-1]), pml.upward, 1),
        (np.append(bottom, beside[0]), pml.downward, -1),
    ):
        w = sign * np.array(ray.breaks[1:])[:, None] + 1j * points[row].imag
        grids.append(np.vstack([row, len(points) + np.arange(w.size).reshape(w.shape)])[::sign])
        points = np.append(points, w)
    corners = np.concatenate([_rectangles(grid) for grid in grids])
    regions = box.slab_at(points[corners].real.mean(axis=(1, 2)))
    ends = np.unique(corners.reshape(-1, 2), axis=0)
    z, slack = points[ends[:, 0]].real, 8 * core.drawing.slack
    sides = np.c_[box.slab_at(z - slack), box.slab_at(z + slack)]
    is_plane = sides[:, 0] != sides[:, 1]
    count = int(is_plane.sum())
    planes = Segments(
        np.full(count, core.drawing.beyond),
        np.tile([0.0, 1.0], (count, 1)),
        ends[is_plane],
        sides[is_plane],
    )
    return core.joined(points, planes, corners, regions)


def _box_vertices(cells: Cells) -> list[Array]:
    """Those on the top of a box, its side and its bottom, by rising ρ or z."""
    found = []
    for arc, part in zip(cells.drawing.outer_arcs, (np.imag, np.real, np.imag), strict=True):
        vertices = np.unique(cells.segments.ends[cells.segments.arc == arc])
        found.append(vertices[np.argsort(part(cells.points[vertices]))])
    return found


def _rectangles(grid: Array) -> Array:
    """[cell, ξ, η], from the vertices [z, ρ]."""
    corners = [grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]]
    return np.stack(corners, axis=-1).reshape(-1, 2, 2)
