"""The field of a particle on a near one, from the series on its own mesh.

No integral is singular in that, so the two may touch.
"""

from collections.abc import Mapping

import numpy as np

from .._mesh.grids import ElementGrid
from .._model.poses import Pose
from .._numerics import hierarchical
from .._numerics.batches import BATCH, slices
from .._numerics.linalg import times
from .._types import Array
from .walls import Wall


class NearField:
    """For all pairs of two prototypes that have the same pose towards each other."""

    def __init__(self, source: Wall, target: Wall, pose: Pose) -> None:
        """The `pose` is the target's, in the source's own coordinates."""
        self._target, space, media = target, source.quadratures.space, source.quadratures.media
        rings = target.rings()
        points, normals = rings.points(pose, target.azimuths)
        # A source without the substrate reaches only the host. With it, a plane has two sides.
        is_reached = np.tile((rings.slabs == 0) | bool(media.scene.planes), target.azimuths)
        points = (points + media.scene.drawing.slack * bool(media.scene.planes) * normals).reshape(
            -1, 3
        )[is_reached]
        cells, xi, eta = space.cells.locate(points[:, 2] + 1j * np.hypot(*points.T[:2]))
        elements, s = space.element_at(cells, xi)
        order = np.argsort(elements, kind="stable")
        self._places, elements = np.flatnonzero(is_reached)[order], elements[order]
        grid = ElementGrid(space, media, elements, s[order, None], eta[order, None])
        phi, (x, y, z) = np.arctan2(*points[order].T[1::-1]), normals.reshape(-1, 3)[self._places].T
        across = (x + 1j * y) * np.exp(-1j * phi)
        by_s, by_eta = (g.ravel().imag * across.real + g.ravel().real * z for g in grid.gradients)
        self._turns = np.exp(1j * np.outer(phi, source.orders))[:, None]
        self._turning = 1j * (across.imag / grid.w.imag.ravel())[:, None, None]
        self._orders = source.orders
        (a, da), (b, db) = (hierarchical.table(space.degree, t[order]) for t in (s, eta))
        self._tables: list[tuple[int, slice, Array]] = []
        """For some points in an element, [value or slope, point, i, j]."""
        found, starts, counts = np.unique(elements, return_index=True, return_counts=True)
        self.elements: list[int] = found.tolist()
        for element, start, count in zip(self.elements, starts, counts, strict=True):
            run, (i, j) = slice(start, start + count), space.degrees[element] + 1
            along, around = a[run, :i, None], b[run, None, :j]
            slope = (by_s[run, None] * da[run, :i])[..., None] * around
            slope += along * (by_eta[run, None] * db[run, :j])[:, None]
            self._tables.append((element, run, np.array([along * around, slope])))

    def traces(self, series: Mapping[int, Array], sources: Array) -> Array:
        """Those of some particles, from the series [i, j, μ, particle, potential, column] of all in
        each of the `elements`.
        """
        target, shape = self._target, (len(sources), *series[self.elements[0]].shape[-2:])
        found = np.zeros((2, target.azimuths * len(target.rings().w), int(np.prod(shape))), complex)
        for element, run, table in self._tables:
            i, j = table.shape[2:]
            terms = series[element][:i, :j, :, sources].reshape(i * j, -1)
            for part in slices(table.shape[1], BATCH // terms.shape[1]):
                rows, turns = table[:, part].reshape(-1, i * j), self._turns[run][part]
                value, slope = times(rows, terms).reshape(2, len(turns), len(self._orders), -1)
                turned = self._turning[run][part] * ((turns * self._orders) @ value)
                pair = turns @ value, turns @ slope + turned
                found[:, self._places[run][part]] = np.array(pair)[:, :, 0]
        return target.traces(*found.reshape(2, target.azimuths, -1, *shape))
