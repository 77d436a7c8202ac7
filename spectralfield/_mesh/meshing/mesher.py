"""Delaunay refinement (Ruppert's, in batches), which leaves long cells in thin gaps and wedges."""

from typing import NamedTuple

import numpy as np

from ..._model.outlines import where
from ..._numerics.curves import cross
from ..._surroundings.layered.pml import Pml
from ..._types import Array
from .boundary import Boundary, Sizes, padded, within
from .cells import Cells, sides_of
from .drawing import Drawing, Kind
from .pml_cells import with_pml
from .triangles import LAST, NEXT, Triangles

MAX_VERTICES = 30000
_ROUNDS = 150  # each closes in on a detail by a factor of two, or moves away from it by as much
_SKINNY = 1.6  # the circumradius over the shortest side, which allows angles of 18°
_OBTUSE = 2.35  # the largest angle of a triangle, in radians
_SKEW = 0.75  # how far an angle of a quadrilateral may be from a right one, in radians
_WEDGE = 1.0  # between two segments that meet at less than this angle, any triangle will do
_SEEN = 1.75  # a point encroaches on a segment that it sees at a larger angle
_DISTORTION = 6.0  # of a cell's Jacobian. In a narrowing gap it sets how fast the cells shrink.
_FILM = 2e-3  # in a thinner gap, layers at a jump in curvature are not worth the small cells
# Nor are they where a pole rests on a thinner film, if the cell there still holds its gap plasmon.
_SPACER, _SPACER_ASPECT = 4e-2, 8.0
_APART = 0.8  # new points keep this share of their distance to the old ones from each other


class Mesh(NamedTuple):
    cells: Cells
    kinds: Array
    """For each vertex, how singular it is, if it is the apex of all its cells; otherwise SMOOTH."""
    sizes: Sizes
    pml: Pml | None = None
    core: "Mesh | None" = None
    """The mesh within the PML. Its cells, vertices and segments come first."""

    @property
    def is_stretched(self) -> Array:
        """For each cell, whether the equations hold in other coordinates than its own."""
        middles = self.cells.points[self.cells.corners].mean(axis=(1, 2))
        return self.pml.is_stretched(middles) if self.pml else np.zeros(len(middles), bool)

    @property
    def is_shown(self) -> Array:
        """For each cell, whether fields are taken from it."""
        cells, box = self.cells, self.cells.drawing.box
        if not (self.pml and box):
            return np.ones(len(cells), bool)
        return box.depth(cells.points[cells.corners]).max(axis=(1, 2)) > -self.pml.buffer

    def shows_the_same(self, other: "Mesh") -> bool:
        """Whether the two differ at most in the cells of a PML from which no field is taken."""
        is_within = (self.core or self) is (other.core or other)
        return is_within and bool(self.is_shown.sum() == other.is_shown.sum())

    def within(self, pml: Pml | None) -> "Mesh":
        if not (pml and (box := self.cells.drawing.box)):
            return self
        cells = with_pml(pml, self.cells, box)
        kinds = padded(self.kinds, len(cells.points))
        return Mesh(cells, kinds, self.sizes, pml, self)

    def split(self, chosen: Array) -> "Mesh":
        """With a vertex in the middle of each chosen [cell, along ξ or η, side]."""
        if not (self.pml and self.core):
            return self._split(chosen)
        core, count = self.core.cells, len(self.core.cells)
        ends = self.cells.points[sides_of(self.cells.corners[count:])[chosen[count:]]]
        # A side that runs along the outer boundary is halved where its row or its column begins.
        is_outer = np.isin(core.segments.arc, core.drawing.outer_arcs)
        spans = core.points[core.segments.ends]
        is_faced = np.zeros(len(spans), bool)
        for part in np.real, np.imag:
            span, other = np.sort(part(spans))[:, None], np.sort(part(ends))
            is_same = (np.abs(span - other) <= core.drawing.slack).all(axis=2).any(axis=1)
            is_faced |= is_outer & is_same & (np.ptp(part(spans), axis=1) > core.drawing.slack)
        inner = chosen[:count] | np.append(is_faced, False)[core.on_segment]
        return (self.core._split(inner) if inner.any() else self.core).within(self.pml.halved(ends))

    def _split(self, chosen: Array) -> "Mesh":
        cells = self.cells
        count = cells.segments.ends.max() + 1
        boundary = Boundary(cells.drawing, cells.points[:count], cells.segments)
        ends = np.unique(np.sort(sides_of(cells.corners)[chosen & (cells.on_segment < 0)]), axis=0)
        middles = cells.points[ends[ends[:, 0] != ends[:, 1]]].mean(axis=1)
        mesher = _Mesher(boundary, np.append(cells.points[count:], middles), self.sizes)
        mesher.halve(cells.on_segment[chosen & (cells.on_segment >= 0)])
        return mesher.run()


def mesh_of(drawing: Drawing, sizes: Sizes) -> Mesh:
    boundary = Boundary(drawing, drawing.vertices, drawing.lines)
    boundary.match()
    return _Mesher(boundary, np.empty(0, complex), sizes).run()


class _Mesher:
    def __init__(self, boundary: Boundary, free: Array, sizes: Sizes) -> None:
        self._boundary, self._free, self._sizes = boundary, free, sizes

    def run(self) -> Mesh:
        boundary = self._boundary
        for _ in range(_ROUNDS):
            if len(boundary.points) + len(self._free) > MAX_VERTICES:
                break
            if (unfit := boundary.unfit(self._sizes)).size:
                self.halve(unfit)
            elif (triangles := Triangles(boundary, self._free)).missing.size:
                self.halve(triangles.missing)
            elif mesh := self._finished(triangles):
                return mesh
        shortest = boundary.points[boundary.segments.ends[boundary.shape.length.argmin(), 0]]
        raise ValueError(
            f"This scene is past the size limit: its mesh needs over {MAX_VERTICES} vertices, or "
            f"over {_ROUNDS} rounds of refinement. It is finest near {where(shortest)}. Use fewer, "
            "smaller or simpler bodies."
        )

    def halve(self, segments: Array) -> None:
        """Free points make way for the new vertices."""
        if not segments.size:
            return
        boundary, count = self._boundary, len(self._boundary.points)
        boundary.halve(np.unique(segments))
        if self._free.size:
            reach = np.full(len(boundary.points), np.inf)
            np.minimum.at(reach, boundary.segments.ends, boundary.shape.length[:, None])
            near = within(self._free, boundary.points[count:], _APART * reach[count:])[1]
            self._free = np.delete(self._free, near)

    def _finished(self, triangles: Triangles) -> Mesh | None:
        """The mesh, if these triangles will do. Otherwise they are refined."""
        pairs, sides, skew = triangles.pairs()
        centers, radii = triangles.circles()
        is_skinny = radii > _SKINNY * triangles.lengths.min(axis=1)
        is_single = np.ones(len(triangles), bool)
        is_channel = _in_channels(triangles, pairs, sides, self._boundary.drawing)
        is_channel &= is_skinny[pairs].any(axis=1)
        is_channel = _paired(pairs, np.where(is_channel, skew, np.inf), is_single)
        kinds = padded(self._boundary.kinds, len(triangles.points))
        kinds[triangles.vertices[~is_single]] = Kind.SMOOTH
        is_apex = kinds[triangles.vertices] > Kind.SMOOTH
        is_large = triangles.lengths.max(axis=1) > np.array(self._sizes.bulk)[triangles.regions]
        is_bad = ((is_skinny | is_large) & ~_in_wedges(triangles)) | (is_apex.sum(axis=1) > 1)
        is_bad = is_single & (is_bad | (triangles.angles.max(axis=1) > _OBTUSE))
        if is_bad.any():
            self._refine(triangles, np.flatnonzero(is_bad), centers, is_apex)
            return None
        cells = self._cells(triangles, pairs[is_channel], sides[is_channel], kinds)
        if (is_distorted := cells.distortion() > _DISTORTION).any():
            segments = cells.on_segment[is_distorted].reshape(-1, 4)
            shape = self._boundary.shape
            bulges = np.abs(shape.bubbles).sum(axis=1) + 1e-6 * shape.length
            worst = np.where(segments >= 0, bulges[segments], 0).argmax(axis=1)
            self.halve(segments[np.arange(len(segments)), worst])
            return None
        # Wherever else two triangles make a fair quadrilateral, that saves unknowns.
        is_fair = (skew < _SKEW) & ~is_apex[pairs].any(axis=(1, 2))
        distortion = self._cells(triangles, pairs[is_fair], sides[is_fair], kinds).distortion()
        is_fair[is_fair] = distortion[: is_fair.sum()] < _DISTORTION / 2
        chosen = is_channel | _paired(pairs, np.where(is_fair, skew, np.inf), is_single)
        return Mesh(self._cells(triangles, pairs[chosen], sides[chosen], kinds), kinds, self._sizes)

    def _cells(self, triangles: Triangles, pairs: Array, sides: Array, kinds: Array) -> Cells:
        """The quadrilaterals of some pairs, and then the triangles that are left."""
        boundary, singles = self._boundary, np.delete(np.arange(len(triangles)), pairs.ravel())
        corners = (
            triangles.corners_of_pairs(pairs, sides),
            triangles.corners(singles, kinds > Kind.SMOOTH),
        )
        return Cells.of(
            boundary.drawing,
            triangles.points,
            boundary.segments,
            boundary.shape.bubbles,
            np.concatenate(corners),
            triangles.regions[np.append(pairs[:, 0], singles)],
        )

    def _refine(self, triangles: Triangles, bad: Array, centers: Array, is_apex: Array) -> None:
        """Put a point in each bad triangle's circle, or halve the segment that is in its way."""
        encroached = (triangles.segment[bad] >= 0) & (triangles.flat_angles[bad] > _SEEN)
        segments = triangles.segment[bad][encroached]
        bad = bad[~encroached.any(axis=1)]
        w, index = triangles.w[bad], np.arange(len(bad))
        # Üngör's off-centre: no further from the shortest side than makes a fair triangle with it.
        shortest = triangles.lengths[bad].argmin(axis=1)
        middles = (w[index, NEXT[shortest]] + w[index, LAST[shortest]]) / 2
        offsets, farthest = centers[bad] - middles, 1.8 * _SKINNY * triangles.lengths[bad, shortest]
        points = middles + offsets * farthest / np.maximum(np.abs(offsets), farthest)
        joins_apexes = is_apex[bad].sum(axis=1) == 2
        points[joins_apexes] = (w * is_apex[bad]).sum(axis=1)[joins_apexes] / 2
        point, segment = self._encroaching(triangles, bad, points)
        is_lost = triangles.face_at(points) != triangles.faces[bad]
        points[is_lost] = w[is_lost].mean(axis=1)
        is_clear = ~np.isin(index, point)
        spacing = np.abs(w - points[:, None]).min(axis=1)
        self._free = np.append(self._free, _spread(points[is_clear], _APART * spacing[is_clear]))
        self.halve(np.append(segments, segment))

    def _encroaching(self, triangles: Triangles, bad: Array, points: Array) -> tuple[Array, Array]:
        """Each new point and segment that it is too close to, or has crossed."""
        ends = self._boundary.points[self._boundary.segments.ends]
        segment, point = within(points, ends.mean(axis=1), 0.51 * self._boundary.shape.length)
        start, stop = ends[segment].T
        is_right = cross(stop - start, triangles.w[bad[point]].mean(axis=1) - start) < 0
        is_visible = (
            triangles.segment_faces[segment, is_right.astype(int)] == triangles.faces[bad[point]]
        )
        has_crossed = is_right != (cross(stop - start, points[point] - start) < 0)
        angle = np.abs(np.angle((start - points[point]) * (stop - points[point]).conj()))
        is_in_way = is_visible & (has_crossed | (angle > _SEEN))
        return point[is_in_way], segment[is_in_way]


def _paired(pairs: Array, skew: Array, is_single: Array) -> Array:
    """Which pairs are taken, the least skew first. Their triangles are then no longer single."""
    is_taken = np.zeros(len(pairs), bool)
    for pair in np.argsort(skew, kind="stable")[: (skew < _SKEW).sum()].tolist():
        if is_single[pairs[pair]].all():
            is_taken[pair], is_single[pairs[pair]] = True, False
    return is_taken


def _in_channels(triangles: Triangles, pairs: Array, sides: Array, drawing: Drawing) -> Array:
    """Which pairs lie between two segments as their longer sides, and are clear of any corner."""
    is_between = [(triangles.segment[pairs, k[sides]] >= 0).all(axis=1) for k in (NEXT, LAST)]
    lengths = [triangles.lengths[pairs, k[sides]].sum(axis=1) for k in (NEXT, LAST)]
    kinds, edges = triangles.kinds[pairs], triangles.lengths[pairs]
    thickness, length = edges.min(axis=(1, 2)), edges.max(axis=(1, 2))
    poles = np.flatnonzero(drawing.is_contact & (drawing.vertices.imag == 0))
    is_spacer = (thickness < _SPACER * drawing.extent) & (length < _SPACER_ASPECT * thickness)
    is_passed = np.isin(triangles.vertices[pairs], poles) & is_spacer[:, None, None]
    is_film = thickness < _FILM * drawing.extent
    is_clear = (kinds * ~is_passed).max(axis=(1, 2), initial=0) <= is_film * Kind.SOFT
    return is_clear & np.where(lengths[0] > lengths[1], *is_between)


def _in_wedges(triangles: Triangles) -> Array:
    is_segment = triangles.segment >= 0
    is_tip = is_segment[:, NEXT] & is_segment[:, LAST] & (triangles.flat_angles < _WEDGE)
    is_shortest = triangles.lengths == triangles.lengths.min(axis=1, keepdims=True)
    return (is_tip & is_shortest & (triangles.kinds == Kind.SHARP)).any(axis=1)


def _spread(points: Array, spacing: Array) -> Array:
    """Those of the points, the most crowded first, that are clear of the ones before."""
    order = np.argsort(spacing, kind="stable")
    later, earlier = within(points[order], points[order], spacing[order])
    is_kept = np.ones(len(points), bool)
    for i, j in zip(
        later[earlier < later].tolist(), earlier[earlier < later].tolist(), strict=True
    ):
        is_kept[i] &= not is_kept[j]
    return points[order[is_kept]]
