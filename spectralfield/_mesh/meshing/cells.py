"""Curved quadrilaterals, each the image of the unit square in (ξ, η).

A triangle is one whose side ξ = 0 has shrunk to a point, its apex. There (ξ, η) are much like
polar coordinates, which suits a corner of a body, and which lets layers in ξ close in on it.
"""

import functools

import attrs
import numpy as np
import scipy.spatial

from ..._numerics import hierarchical
from ..._numerics.curves import cross
from ..._types import Array
from .drawing import Drawing, Segments

SHAPE_DEGREE = 17
"""Of the series of a curved side. It gives an eighth of a circle to rounding error."""
INSIDE = 1e-13
"""ξ and η are kept this far within the square, for finite ratios on the axis and at an apex."""

_SEEDS = np.array([0.03, 0.25, 0.5, 0.75, 0.97])  # the ξ and η from which Newton's method may start
_STEPS = 30  # a cap on that method, which mostly ends within a few


def bubbles_of(slopes: Array) -> Array:
    """The bubbles of curves, from dw/ds at the `SHAPE_DEGREE` + 1 Gauss nodes."""
    weights = hierarchical.gauss(SHAPE_DEGREE + 1)[1]
    tests = hierarchical.at_gauss(SHAPE_DEGREE, SHAPE_DEGREE + 1)[1, :, 2:]
    return ((slopes - slopes[:, :1]) * weights) @ tests


@attrs.frozen(eq=False)
class Cells:
    """The first axis of each array counts them. A side is [along ξ or η, at 0 or 1]."""

    drawing: Drawing
    points: Array
    """All vertices, as z + iρ. Those of the drawing come first, and then those of `segments`."""
    segments: Segments
    """The lines, cut into sides of cells."""
    corners: Array
    """The vertex at [ξ, η]."""
    regions: Array
    on_segment: Array
    """For each side, the segment that it is, or −1."""
    _bubbles: Array
    """For each side, what it has beyond its chord."""

    @classmethod
    def of(
        cls,
        drawing: Drawing,
        points: Array,
        segments: Segments,
        bubbles: Array,
        corners: Array,
        regions: Array,
    ) -> "Cells":
        on_segment, is_forward = find_pairs(segments.ends, sides_of(corners))
        signs = np.where(is_forward[..., None], 1, hierarchical.flips(SHAPE_DEGREE))
        curved = (on_segment >= 0)[..., None] * signs * bubbles[on_segment]
        return cls(drawing, points, segments, corners, regions, on_segment, curved)

    def joined(self, points: Array, segments: Segments, corners: Array, regions: Array) -> "Cells":
        """With more cells and segments, all straight. `points` begin with the present ones."""
        segments = self.segments.then(segments)
        flat = np.zeros((len(segments.arc), SHAPE_DEGREE - 1))
        more = Cells.of(self.drawing, points, segments, flat, corners, regions)
        names = "corners", "regions", "on_segment", "_bubbles"
        parts = (np.concatenate([getattr(self, name), getattr(more, name)]) for name in names)
        return Cells(self.drawing, points, segments, *parts)

    def __len__(self) -> int:
        return len(self.corners)

    def differ(self, moved: "Cells") -> Array:
        """Which of them have another shape in a mesh that has moved."""
        is_bent = (self._bubbles != moved._bubbles).any(axis=(1, 2, 3))
        return is_bent | (self.points != moved.points)[self.corners].any(axis=(1, 2))

    @functools.cached_property
    def middles(self) -> Array:
        return self._seeds[:, 2, 2]

    @property
    def is_triangle(self) -> Array:
        return self.corners[:, 0, 0] == self.corners[:, 0, 1]

    def map(self, cells: Array, xi: Array, eta: Array) -> tuple[Array, Array, Array]:
        """w, ∂w/∂ξ and ∂w/∂η at broadcast arrays.

        Each is a sum of terms that vanish where it does, so it keeps its relative accuracy.
        """
        (first, first_slope), (second, second_slope) = (
            _along(self._bubbles[cells, i], s) for i, s in enumerate((xi, eta))
        )
        a, b, c, d = (self.points[self.corners[cells, i, j]] for i in (0, 1) for j in (0, 1))
        w = (1 - xi) * ((1 - eta) * a + eta * b + second[0]) + (1 - eta) * first[0]
        w += xi * ((1 - eta) * c + eta * d + second[1]) + eta * first[1]
        by_xi = (1 - eta) * (c - a + first_slope[0]) + eta * (d - b + first_slope[1])
        by_eta = (1 - xi) * (b - a + second_slope[0]) + xi * (d - c + second_slope[1])
        return w, by_xi + (second[1] - second[0]), by_eta + (first[1] - first[0])

    def distortion(self) -> Array:
        """The largest Jacobian over the smallest; infinite for a cell that folds.

        That of a triangle is taken over ξ. In a cusp it falls further, and only its sign counts.
        """
        s = np.linspace(0, 1, 7)
        xi = np.where(self.is_triangle[:, None], s.clip(1e-3), s)[..., None]
        _, by_xi, by_eta = self.map(np.arange(len(self))[:, None, None], xi, s[None, None])
        area = cross(by_xi, by_eta) / np.where(self.is_triangle[:, None, None], xi, 1)
        least, largest = area.min(axis=(1, 2)), area.max(axis=(1, 2))
        is_wedge = self.is_triangle & (self.on_segment[:, 0] >= 0).all(axis=1)
        is_wedge &= (self.on_segment[:, 1, 1] < 0) & (least > 0)
        ratio = np.divide(largest, least, out=np.full(len(self), np.inf), where=least > 0)
        return np.where(is_wedge, 1.0, ratio)

    @functools.cached_property
    def _seeds(self) -> Array:
        """[cell, ξ, η]"""
        return self.map(
            np.arange(len(self))[:, None, None], _SEEDS[None, :, None], _SEEDS[None, None]
        )[0]

    @functools.cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self._seeds.reshape(-1, 1).view(float))

    def locate(self, w: Array) -> tuple[Array, Array, Array]:
        """The cell, ξ and η of points in the mesh. On a surface, the earlier region has them."""
        cells, *seeds = np.unravel_index(
            self._tree.query(np.c_[w.real, w.imag])[1], self._seeds.shape
        )
        xi, eta, miss = self._inverse(cells, w, *_SEEDS[np.array(seeds)])
        slack = self.drawing.slack / 10
        is_inner = np.minimum(np.minimum(xi, 1 - xi), np.minimum(eta, 1 - eta)) > 1e-6
        doubtful = np.flatnonzero(~is_inner | (miss > slack))
        reach = 1.2 * np.abs(self._seeds - self.middles[:, None, None]).max(axis=(1, 2))
        for first in range(0, len(doubtful), 1024):
            part = doubtful[first : first + 1024]
            point, cell = np.nonzero(np.abs(w[part, None] - self.middles) <= reach)
            *found, miss = self._inverse(cell, w[part[point]], *np.full((2, len(cell)), 0.5))
            order = np.lexsort((miss, self.regions[cell], np.maximum(miss, slack), point))
            best = order[np.unique(point[order], return_index=True)[1]]
            here = part[point[best]]
            cells[here], xi[here], eta[here] = cell[best], found[0][best], found[1][best]
        return cells, xi, eta

    def _inverse(self, cells: Array, w: Array, xi: Array, eta: Array) -> tuple[Array, Array, Array]:
        """Newton's method, held within the square; and the distance by which it ends up off."""
        miss, active = np.empty(len(w)), np.arange(len(w))
        for _ in range(_STEPS):
            here, by_xi, by_eta = self.map(cells[active], xi[active], eta[active])
            residual, area = w[active] - here, cross(by_xi, by_eta)
            area[area <= 0] = np.inf
            miss[active] = np.abs(residual)
            new_eta = (eta[active] + cross(by_xi, residual) / area).clip(INSIDE, 1 - INSIDE)
            # In a thin cell η often meets its bounds, and ξ then has to do the best that it can.
            new_xi = xi[active] + ((residual - (new_eta - eta[active]) * by_eta) / by_xi).real
            new_xi = new_xi.clip(INSIDE, 1 - INSIDE)
            step = np.abs((new_xi - xi[active]) * by_xi) + np.abs((new_eta - eta[active]) * by_eta)
            xi[active], eta[active] = new_xi, new_eta
            active = active[step > 1e-4 * np.maximum(miss[active], 1e-9 * self.drawing.extent)]
            if not active.size:
                break
        return xi, eta, miss


def _along(bubbles: Array, s: Array) -> Array:
    """[value or slope, side, ...] of bubbles[..., side, term] at broadcast s."""
    table = hierarchical.table(SHAPE_DEGREE, s)[..., 2:]
    parts = np.ascontiguousarray(bubbles.swapaxes(-1, -2)).view(float)
    found = (np.moveaxis(table, 0, -2) @ parts).view(complex)
    return np.moveaxis(found, (-2, -1), (0, 1))


def sides_of(corners: Array) -> Array:
    """From something at [cell, ξ, η], that at [cell, along ξ or η, which side, start or stop]."""
    return np.stack([corners.swapaxes(1, 2), corners], axis=1)


def find_pairs(known: Array, wanted: Array) -> tuple[Array, Array]:
    """The row of `known` that each pair in `wanted` is, or −1; and whether in the same order."""
    count = max(known.max(), wanted.max()) + 1
    keys, asked = (x.min(axis=-1) * np.int64(count) + x.max(axis=-1) for x in (known, wanted))
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, asked, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == asked, rows, -1), known[rows, 0] == wanted[..., 0]
