"""The visible pieces of all outlines, cut where they meet, inside a half-circle or a box.

Region 0 is the host. Those of a substrate's slabs follow, and then what is left of each body.
"""

import enum
import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.spatial

from ..._model.outlines import TOUCH
from ..._numerics.curves import Arc, Curves, cross
from ..._surroundings.layered.box import Box
from ..._types import Array
from .contacts import contacts
from .piercing import SNAPPED, crossings

BEYOND = -1
"""The region across the axis and beyond the outer boundary."""
MARGIN = 1.4
"""The ball's radius over the bodies'. The series on it then gains a digit in seven terms."""
CUSP = 1e-3
"""A smaller angle between two surfaces, in radians, counts as none."""

_KINK = 1e-4  # a smaller turn, in radians, is no more singular than a jump in curvature
_LEVEL = 1e-6  # a smaller relative jump of the curvature is rounding error


class Kind(enum.IntEnum):
    """How singular the field may be at a vertex."""

    SMOOTH = 0
    SOFT = 1
    """The curvature jumps."""
    SHARP = 2
    """A corner, or a point at which surfaces meet."""


class Segments(NamedTuple):
    """Pieces of arcs. The first axis of each array counts them."""

    arc: Array
    t: Array
    """At the start and the stop."""
    ends: Array
    """The vertices there."""
    sides: Array
    """The regions on the left, which is inside the arc's own body, and on the right."""

    def take(self, chosen: Array) -> "Segments":
        return Segments(*(part[chosen] for part in self))

    def then(self, more: "Segments") -> "Segments":
        return Segments(*map(np.concatenate, zip(self, more, strict=True)))


class Drawing:
    """`lines` are the pieces of the planes, the outlines, the axis and the `outer_arcs` of it all.

    A plane runs on through a body, with that body on both sides.
    """

    def __init__(
        self,
        outlines: Sequence[Sequence[Arc]],
        center: float,
        radius: float,
        box: Box | None = None,
        path: float | None = None,
    ) -> None:
        """`path` is the ρ of an electron. Its field is singular where it enters a body."""
        self.box, self.first_body = box, len(box.planes) + 1 if box else 1
        self.region_count = self.first_body + len(outlines)
        parts = dict(enumerate(outlines, self.first_body))
        outer_arcs = [Arc.elliptic(center, (radius, radius), 0, np.pi)]
        if box:
            heights = {slab: box.planes[slab - 1] for slab in box.crossing}
            parts = {i: [Arc.line(z, z + 1j * box.radius)] for i, z in heights.items()} | parts
            outer_arcs = [Arc.line(*pair) for pair in pairwise(box.corners.tolist())]
        arcs = [arc for outline in parts.values() for arc in outline]
        self.bodies = np.array([region for region, outline in parts.items() for _ in outline], int)
        """For each arc of an outline, the region of its body; and of a plane, the slab below."""
        self.center, self.radius, self.extent = center, radius, radius / MARGIN
        self.slack = TOUCH * self.extent
        self.axis, self.beyond = len(arcs), len(arcs) + 1 + len(outer_arcs)
        """`beyond` stands for the arc of a plane outside the box."""
        self.outer_arcs = range(self.axis + 1, self.beyond)
        self._span = (box.bottom, box.top) if box else (center - radius, center + radius)
        self.curves = Curves([*arcs, Arc.line(*self._span), *outer_arcs])
        nothing = np.empty(0, complex), Segments(np.empty(0, int), *np.empty((3, 0, 2), int))
        visible = self._visible(self._cut()) if arcs else nothing
        self.vertices, self.lines = self._closed(
            *visible if not path else self._pierced(*visible, path)
        )
        self.kinds, self.is_contact, self.is_cusp = self._kinds()
        """For each vertex. At a contact, all surfaces meet without an angle; at a cusp, two do."""
        self.crossings = np.empty(0, int)
        """The vertices on the path."""
        if path is not None:
            ends = np.unique(self.on_bodies.ends)
            self.crossings = ends[np.abs(self.vertices.imag[ends] - path) <= SNAPPED * self.extent]
            self.kinds[self.crossings] = Kind.SHARP

    @functools.cached_property
    def _boxes(self) -> Array:
        """[arc, least or greatest, z or ρ], with room for what lies between the samples."""
        boxes = []
        for arc in range(self.axis):
            w = self.curves.samples(arc)[1]
            room = (
                self.slack + (not self.curves.arcs[arc].is_straight) * np.abs(np.diff(w)).max() / 8
            )
            points = np.array([w.real, w.imag])
            boxes.append([points.min(axis=1) - room, points.max(axis=1) + room])
        return np.reshape(boxes, (-1, 2, 2))

    def may_reach(self, point: complex) -> Array:
        """For each arc of a surface, False if it is sure to pass a point by."""
        place = np.array([point.real, point.imag])
        return np.asarray(((self._boxes[:, 0] <= place) & (place <= self._boxes[:, 1])).all(axis=1))

    def _cut(self) -> tuple[Array, Array]:
        """The arc and the two t of each piece between contacts."""
        overlaps = (self._boxes[:, None, 0] <= self._boxes[:, 1]).all(axis=2)
        cuts = [[0.0, 1.0] for _ in range(self.axis)]
        for i, j in np.argwhere(
            overlaps & overlaps.T & (self.bodies[:, None] < self.bodies)
        ).tolist():
            for arc, found in zip((i, j), contacts(self.curves, i, j, self.slack), strict=True):
                cuts[arc] += found.tolist()
        pieces = [
            (arc, pair) for arc, on_arc in enumerate(cuts) for pair in pairwise(sorted(set(on_arc)))
        ]
        arcs, t = (np.array(part) for part in zip(*pieces, strict=True))
        w = self.curves.point(arcs[:, None], np.c_[t, t.mean(axis=1)])
        is_long = np.abs(w[:, :2] - w[:, 2:]).sum(axis=1) > 4 * self.slack
        return arcs[is_long], t[is_long]

    def _visible(self, pieces: tuple[Array, Array]) -> tuple[Array, Segments]:
        """Of pieces that coincide, that of the last body stays."""
        arc, t = pieces
        w, slope, _ = self.curves.jet(arc, t @ [0.54, 0.46])
        sides = np.zeros((len(arc), 2), int)
        is_visible = np.ones(len(arc), bool)
        is_plane, is_covered = self.bodies[arc] < self.first_body, np.zeros(len(arc), bool)
        regions = list(range(1, self.region_count))
        if self.box and self.box.has_floor:  # its condition holds under a body too
            regions.append(regions.pop(self.first_body - 2))
        for body in regions:
            depth, inward = self.depth(body, w)
            is_on, is_alike = np.abs(depth) <= self.slack, cross(slope, inward) > 0
            sides[np.where(is_on, [is_alike, ~is_alike], depth > 0).T] = body
            is_reached = is_covered & (depth >= -self.slack)
            is_visible[is_reached] = (is_plane & ~is_on)[is_reached]
            is_covered |= self.bodies[arc] == body
        arc, t, sides = arc[is_visible], t[is_visible], sides[is_visible]
        vertices, ends = _merged(self.curves.point(arc[:, None], t), 8 * self.slack)
        # A contact with what is hidden has cut an arc for nothing.
        is_idle = np.bincount(ends.ravel())[ends[1:, 0]] == 2
        is_idle &= (arc[1:] == arc[:-1]) & (ends[1:, 0] == ends[:-1, 1])
        first, last = np.append(True, ~is_idle), np.append(~is_idle, True)
        t, ends = np.c_[t[first, 0], t[last, 1]], np.c_[ends[first, 0], ends[last, 1]]
        used, ends = np.unique(ends, return_inverse=True)
        return vertices[used], Segments(arc[first], t, ends, sides[first])

    def _pierced(self, vertices: Array, lines: Segments, radius: float) -> tuple[Array, Segments]:
        """With a vertex wherever the surface of a body has this ρ."""
        rows, points = [], vertices.tolist()
        for arc, span, ends, sides in zip(*lines, strict=True):
            breaks, numbers = [span[0]], [ends[0]]
            for t in crossings(self.curves, arc, span, radius) if self._bounds_body(sides) else ():
                w = complex(self.curves.point(arc, np.array([t]))[0].real, radius)
                if np.abs(vertices[ends] - w).min() > SNAPPED * self.extent:
                    breaks.append(t)
                    numbers.append(len(points))
                    points.append(w)
            pieces = zip(pairwise([*breaks, span[1]]), pairwise([*numbers, ends[1]]), strict=True)
            rows += [(arc, *piece, sides) for piece in pieces]
        return np.array(points), Segments(*map(np.array, zip(*rows, strict=True)))

    def _bounds_body(self, sides: Array) -> Array:
        return (sides.max(axis=-1) >= self.first_body) & (sides[..., 0] != sides[..., 1])

    @property
    def on_bodies(self) -> Segments:
        """The lines that divide a body from anything else."""
        return self.surfaces.take(self._bounds_body(self.surfaces.sides))

    def _closed(self, vertices: Array, lines: Segments) -> tuple[Array, Segments]:
        """With the axis and the outer boundary."""
        vertices = np.append(vertices, self.box.corners if self.box else self._span)
        poles = np.flatnonzero(vertices.imag <= 8 * self.slack)
        poles = poles[np.argsort(vertices[poles].real)]
        vertices.imag[poles] = 0
        t = ((vertices[poles].real - self._span[0]) / np.ptp(self._span)).clip(0, 1)
        axis = Segments(
            np.full(len(poles) - 1, self.axis),
            np.c_[t[:-1], t[1:]],
            np.c_[poles[:-1], poles[1:]],
            np.full((len(poles) - 1, 2), BEYOND),
        )
        return vertices, lines.then(axis).then(self._outer_boundary(vertices, poles[-1], poles[0]))

    def _outer_boundary(self, vertices: Array, top: int, bottom: int) -> Segments:
        if not self.box:
            parts = [self.outer_arcs[0]], [[0.0, 1.0]], [[top, bottom]], [[0, BEYOND]]
            return Segments(*map(np.array, parts))
        side = np.flatnonzero(vertices.imag >= self.box.radius - 8 * self.slack)
        side = side[np.argsort(-vertices[side].real)]
        t = (self.box.top - vertices[side].real) / np.ptp(self._span)
        ends = np.c_[np.append(top, side), np.append(side, bottom)]
        return Segments(
            np.repeat(self.outer_arcs, [1, len(side) - 1, 1]),
            np.vstack([[0, 1], np.c_[t[:-1], t[1:]], [0, 1]]),
            ends,
            np.c_[self.box.slab_at(vertices[ends].real.mean(axis=1)), np.full(len(ends), BEYOND)],
        )

    def _kinds(self) -> tuple[Array, Array, Array]:
        lines = self.surfaces
        _, slope, bend = self.curves.jet(lines.arc[:, None], lines.t)
        leaving = (slope / np.abs(slope) * [1, -1]).ravel()
        curvature = (cross(slope, bend) / np.abs(slope) ** 3 * [1, -1]).ravel()
        kinds = np.zeros(len(self.vertices), int)
        is_contact, is_cusp = np.zeros((2, len(kinds)), bool)
        on_outer_boundary = self.lines.ends[self.lines.arc > self.axis]
        for vertex in np.setdiff1d(lines.ends, on_outer_boundary).tolist():
            directions, bends = (x[lines.ends.ravel() == vertex] for x in (leaving, curvature))
            if not self.vertices[vertex].imag:  # the mirror image continues the outline
                directions = np.append(directions, directions.conj())
                bends = np.append(bends, -bends)
            if len(directions) != 2 or abs(directions.sum()) > _KINK:
                kinds[vertex], turns = Kind.SHARP, directions * directions[0].conj()
                is_contact[vertex] = np.abs(turns.imag).max() <= _KINK and turns.real.min() < 0
                gaps = np.abs(directions[:, None] - directions)
                is_cusp[vertex] = (gaps <= CUSP).sum() > len(directions)
            elif abs(bends.sum()) > _LEVEL * (np.abs(bends).sum() + 1 / self.extent):
                kinds[vertex] = Kind.SOFT
        return kinds, is_contact, is_cusp

    @functools.cached_property
    def surfaces(self) -> Segments:
        """The lines of the planes and the outlines."""
        return self.lines.take(self.lines.arc < self.axis)

    def is_plane(self, arcs: Array) -> Array:
        return (arcs < np.searchsorted(self.bodies, self.first_body)) | (arcs == self.beyond)

    def clearance(self, w: Array) -> Array:
        """How far points lie within the outer boundary."""
        return self.box.depth(w) if self.box else self.radius - np.abs(w - self.center)

    def distance(self, arcs: Segments, point: complex) -> Array:
        """From each of these pieces."""
        found = []
        for arc, bounds in zip(arcs.arc.tolist(), arcs.t, strict=True):
            t = self.curves.nearest(arc, np.array([point])).clip(*bounds)
            found.append(abs(self.curves.point(arc, t)[0] - point))
        return np.array(found)

    def depth(self, body: int, w: Array, reach: float = 0.0) -> tuple[Array, Array]:
        """How far points lie inside a whole body, and its inward normal at the nearest point.

        For a point that is clear of the body's box by more than `reach`, the depth is −∞.
        """
        if self.box and body < self.first_body:
            return self.box.planes[body - 1] - w.real, np.full(len(w), -1 + 0j)
        arcs = np.flatnonzero(self.bodies == body)
        least, greatest = self._boxes[arcs, 0].min(axis=0), self._boxes[arcs, 1].max(axis=0)
        places = np.c_[w.real, w.imag]
        near = np.flatnonzero(
            ((least - reach <= places) & (places <= greatest + reach)).all(axis=1)
        )
        depth, inward = np.full(len(w), -np.inf), np.zeros(len(w), complex)
        if not near.size:
            return depth, inward
        t = np.array([self.curves.nearest(arc, w[near]) for arc in arcs.tolist()])
        foot, slope, _ = self.curves.jet(arcs[:, None], t)
        distance = np.abs(w[near] - foot)
        # Nearest to a corner, the sum of the normals on both its sides tells inside from outside.
        best = distance.argmin(axis=0), np.arange(len(near))
        normals = 1j * slope / np.abs(slope)
        normals = np.where(foot.imag <= self.slack, normals.real, normals)
        is_nearest = distance <= distance[best] + self.slack
        heights = is_nearest * ((w[near] - foot) * normals.conj()).real
        depth[near] = np.copysign(distance[best], heights.sum(axis=0))
        inward[near] = (normals * (np.abs(foot - foot[best]) <= self.slack)).sum(axis=0)
        return depth, inward

    def region_at(self, w: Array) -> Array:
        """A point on a surface counts as outside it."""
        regions = np.zeros(len(w), int)
        for first in range(0, len(w), 4096):
            for body in range(1, self.region_count):
                depth = self.depth(body, w[first : first + 4096])[0]
                regions[first : first + 4096][depth > self.slack / 10] = body
        return regions

    def polyline(self, line: int, count: int) -> Array:
        """At least `count` points along a line, and more where it turns."""
        arc, (start, stop) = self.lines.arc[line], self.lines.t[line]
        t = self.curves.samples(arc)[0]
        t = np.union1d(t[(t > start) & (t < stop)], np.linspace(start, stop, count))
        return self.curves.point(arc, t)


def points_on(outlines: Sequence[Sequence[Arc]]) -> Array:
    curves = Curves(arcs := [arc for outline in outlines for arc in outline])
    return np.concatenate([curves.samples(arc)[1] for arc in range(len(arcs))])


def ball_around(
    outlines: Sequence[Sequence[Arc]], points: Sequence[complex] = ()
) -> tuple[float, float]:
    """The centre on the axis and the radius of a small ball that holds them, with its margin."""
    w = np.append(points_on(outlines), points)
    centers = np.linspace(w.real.min(), w.real.max(), 33)
    radii = np.abs(w - centers[:, None]).max(axis=1)
    return float(centers[radii.argmin()]), MARGIN * float(radii.min())


def _merged(w: Array, slack: float) -> tuple[Array, Array]:
    """The distinct points, and the index of each given one among them."""
    flat = w.ravel()
    pairs = scipy.spatial.KDTree(np.c_[flat.real, flat.imag]).query_pairs(
        slack, output_type="ndarray"
    )
    labels = components(len(flat), pairs)
    return flat[np.unique(labels, return_index=True)[1]], labels.reshape(w.shape)


def components(count: int, pairs: Array) -> Array:
    """A label for each of `count` things, which is the same for those that pairs connect."""
    graph = scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
