"""A Delaunay triangulation that holds the segments, and its triangles' shapes.

Side k of a triangle lies opposite its vertex k, and runs anticlockwise.
"""

import numpy as np
import scipy.spatial

from ..._numerics.curves import cross
from ..._types import Array
from .boundary import Boundary, padded, too_fine
from .cells import find_pairs
from .drawing import BEYOND, Kind, components

NEXT, LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
_AROUND = 4 * np.array([1 + 0.1j, -0.1 + 1j, -1 - 0.2j, 0.3 - 1j])  # keeps the axis off the hull


class Triangles:
    """Of the boundary's vertices and some free ones. If segments are `missing`, it has no more."""

    def __init__(self, boundary: Boundary, free: Array) -> None:
        drawing, segments = boundary.drawing, boundary.segments
        self.points = np.concatenate([boundary.points, free])
        w = np.append((self.points - drawing.center) / drawing.radius, _AROUND)
        delaunay = scipy.spatial.Delaunay(np.c_[w.real, w.imag])
        if len(delaunay.coplanar):
            raise too_fine(self.points[delaunay.coplanar[0, 0]])
        vertices, neighbours = delaunay.simplices, delaunay.neighbors
        segment, is_forward = find_pairs(
            segments.ends, np.stack([vertices[:, NEXT], vertices[:, LAST]], -1)
        )
        self.missing = np.delete(np.arange(len(segments.arc)), segment[segment >= 0])
        if self.missing.size:
            return
        is_open = (segment < 0) & (neighbours >= 0)
        faces = components(len(vertices), np.c_[np.nonzero(is_open)[0], neighbours[is_open]])
        rows, sides = np.nonzero(segment >= 0)
        right = 1 - is_forward[rows, sides]
        regions = np.full(faces.max() + 1, BEYOND)
        np.maximum.at(regions, faces[rows], segments.sides[segment[rows, sides], right])
        self.segment_faces = np.empty(segments.sides.shape, int)
        """The connected pieces of the mesh on the left and the right of each segment."""
        self.segment_faces[segment[rows, sides], right] = faces[rows]
        self._delaunay, self._faces, self._drawing = delaunay, faces, drawing
        inside = regions[faces] != BEYOND
        self.vertices, self.segment, self.faces = vertices[inside], segment[inside], faces[inside]
        self.regions = regions[self.faces]
        self.neighbours = np.where(is_open, np.cumsum(inside)[neighbours] - 1, -1)[inside]
        """Across each side that is no segment."""
        self.kinds = padded(boundary.kinds, len(self.points))[self.vertices]
        self.w = self.points[self.vertices]
        self.chords = self.w[:, LAST] - self.w[:, NEXT]
        self.lengths = np.abs(self.chords)
        tangents = boundary.shape.tangents[self.segment]
        tangents = np.where(is_forward[inside, :, None], tangents, -tangents[..., ::-1])
        bends = np.angle(tangents / self.chords[..., None]) * (self.segment >= 0)[..., None]
        self.flat_angles = np.abs(np.angle(-self.chords[:, NEXT] / self.chords[:, LAST]))
        self.angles = self.flat_angles + bends[:, NEXT, 1] - bends[:, LAST, 0]
        """At each vertex, between the curved sides."""

    def __len__(self) -> int:
        return len(self.vertices)

    def face_at(self, w: Array) -> Array:
        w = (w - self._drawing.center) / self._drawing.radius
        found = self._delaunay.find_simplex(np.c_[w.real, w.imag])
        return np.where(found >= 0, self._faces[found], -1)

    def circles(self) -> tuple[Array, Array]:
        """The centres and the radii of the circumscribed circles."""
        a, b = self.chords[:, 2], -self.chords[:, 1]
        offset = 0.5j * (np.abs(b) ** 2 * a - np.abs(a) ** 2 * b) / np.maximum(cross(a, b), 1e-300)
        return self.w[:, 0] + offset, np.abs(offset)

    def pairs(self) -> tuple[Array, Array, Array]:
        """The quadrilaterals of two neighbours: both triangles, the side of each that they share,
        and the largest departure of an angle from a right one.
        """
        first, side = np.nonzero(self.neighbours > np.arange(len(self))[:, None])
        second = self.neighbours[first, side]
        other = (self.neighbours[second] == first[:, None]).argmax(axis=1)
        angles = [
            self.angles[first, side],
            self.angles[second, other],
            self.angles[first, NEXT[side]] + self.angles[second, LAST[other]],
            self.angles[first, LAST[side]] + self.angles[second, NEXT[other]],
        ]
        return (
            np.c_[first, second],
            np.c_[side, other],
            np.abs(np.subtract(angles, np.pi / 2)).max(axis=0),
        )

    def corners_of_pairs(self, pairs: Array, sides: Array) -> Array:
        """[quadrilateral, ξ, η]"""
        first, side = pairs[:, 0], sides[:, 0]
        of_first = [self.vertices[first, k] for k in (side, LAST[side], NEXT[side])]
        return np.stack([*of_first, self.vertices[pairs[:, 1], sides[:, 1]]], axis=1).reshape(
            -1, 2, 2
        )

    def corners(self, chosen: Array, is_apex: Array) -> Array:
        """[triangle, ξ, η]. The apex is singular, or faces a segment or the shortest side.

        If it can, it keeps off the axis, where the energy would hardly see an error at it.
        """
        is_segment = self.segment[chosen] >= 0
        is_wedge = is_segment[:, NEXT] & is_segment[:, LAST] & (self.kinds[chosen] == Kind.SHARP)
        merit = 16 * is_apex[self.vertices[chosen]] + 8 * is_wedge - self.angles[chosen]
        merit += 2 * (is_segment & (is_segment.sum(axis=1, keepdims=True) == 1))
        merit -= 5 * (self.w[chosen].imag == 0)
        apex = merit.argmax(axis=1)
        order = np.c_[apex, apex, NEXT[apex], LAST[apex]]
        return self.vertices[chosen[:, None], order].reshape(-1, 2, 2)
