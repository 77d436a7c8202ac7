"""The visible pieces of all outlines, cut where they meet, inside a half-circle.

Region 0 is the host, and region i is what the later bodies leave of body i − 1.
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
from ..._types import Array
from .contacts import contacts

BEYOND = -1
"""The region across the axis and outside the ball."""
MARGIN = 1.4
"""The ball's radius over the bodies'. The series on it then gains a digit in seven terms."""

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


class Drawing:
    """`seams` are the pieces of the outlines, of the axis and of the half-circle, the `rim`."""

    def __init__(self, outlines: Sequence[Sequence[Arc]], center: float, radius: float) -> None:
        arcs = [arc for outline in outlines for arc in outline]
        self.bodies = np.repeat(np.arange(len(outlines)) + 1, [len(own) for own in outlines])
        """For each arc of an outline, the region of its body."""
        self.center, self.radius, self.extent = center, radius, radius / MARGIN
        self.slack = TOUCH * self.extent
        self.axis, self.rim = len(arcs), len(arcs) + 1
        axis = Arc.line(self.center - self.radius, self.center + self.radius)
        rim = Arc.elliptic(self.center, (self.radius, self.radius), 0, np.pi)
        self.curves = Curves([*arcs, axis, rim])
        self.vertices, self.seams = self._closed(*self._visible(self._cut()))
        self.kinds = self._kinds()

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
        return np.array(boxes)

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
            (arc, pair) for arc, own in enumerate(cuts) for pair in pairwise(sorted(set(own)))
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
        for body in range(1, self.bodies[-1] + 1):
            depth, inward = self.depth(body, w)
            is_on, is_alike = np.abs(depth) <= self.slack, cross(slope, inward) > 0
            sides[np.where(is_on, [is_alike, ~is_alike], depth > 0).T] = body
            is_visible &= (self.bodies[arc] >= body) | (depth < -self.slack)
        arc, t, sides = arc[is_visible], t[is_visible], sides[is_visible]
        vertices, ends = _merged(self.curves.point(arc[:, None], t), 8 * self.slack)
        # A contact with what is hidden has cut an arc for nothing.
        is_idle = np.bincount(ends.ravel())[ends[1:, 0]] == 2
        is_idle &= (arc[1:] == arc[:-1]) & (ends[1:, 0] == ends[:-1, 1])
        first, last = np.append(True, ~is_idle), np.append(~is_idle, True)
        t, ends = np.c_[t[first, 0], t[last, 1]], np.c_[ends[first, 0], ends[last, 1]]
        used, ends = np.unique(ends, return_inverse=True)
        return vertices[used], Segments(arc[first], t, ends, sides[first])

    def _closed(self, vertices: Array, seams: Segments) -> tuple[Array, Segments]:
        """With the axis and the rim."""
        vertices = np.append(vertices, self.center + self.radius * np.array([-1, 1]))
        poles = np.flatnonzero(vertices.imag <= 8 * self.slack)
        poles = poles[np.argsort(vertices[poles].real)]
        vertices.imag[poles] = 0
        t = ((vertices[poles].real - self.center) / (2 * self.radius) + 0.5).clip(0, 1)
        more = Segments(
            np.append(np.full(len(poles) - 1, self.axis), self.rim),
            np.vstack([np.c_[t[:-1], t[1:]], [0, 1]]),
            np.c_[poles, np.roll(poles, -1)],
            np.vstack([np.full((len(poles) - 1, 2), BEYOND), [0, BEYOND]]),
        )
        return vertices, Segments(*map(np.concatenate, zip(seams, more, strict=True)))

    def _kinds(self) -> Array:
        seams = self.surfaces
        _, slope, bend = self.curves.jet(seams.arc[:, None], seams.t)
        leaving = (slope / np.abs(slope) * [1, -1]).ravel()
        curvature = (cross(slope, bend) / np.abs(slope) ** 3 * [1, -1]).ravel()
        kinds = np.zeros(len(self.vertices), int)
        for vertex in np.unique(seams.ends).tolist():
            directions, bends = (x[seams.ends.ravel() == vertex] for x in (leaving, curvature))
            if not self.vertices[vertex].imag:  # the mirror image continues the outline
                directions, bends = (
                    np.append(directions, directions.conj()),
                    np.append(bends, -bends),
                )
            if len(directions) != 2 or abs(directions.sum()) > _KINK:
                kinds[vertex] = Kind.SHARP
            elif abs(bends.sum()) > _LEVEL * (np.abs(bends).sum() + 1 / self.extent):
                kinds[vertex] = Kind.SOFT
        return kinds

    @functools.cached_property
    def surfaces(self) -> Segments:
        """The seams between two regions."""
        return self.seams.take(self.seams.arc < self.axis)

    def depth(self, body: int, w: Array) -> tuple[Array, Array]:
        """How far points lie inside a whole body, and its inward normal at the nearest point.

        For a point that is clear of the body's box, the depth is only known to be negative.
        """
        arcs = np.flatnonzero(self.bodies == body)
        least, greatest = self._boxes[arcs, 0].min(axis=0), self._boxes[arcs, 1].max(axis=0)
        near = np.flatnonzero(
            (w.real >= least[0]) & (w.real <= greatest[0]) & (w.imag <= greatest[1])
        )
        t = np.array([self.curves.nearest(arc, w[near]) for arc in arcs.tolist()])
        foot, slope, _ = self.curves.jet(arcs[:, None], t)
        distance = np.abs(w[near] - foot)
        # Nearest to a corner, the sum of the normals on both its sides tells inside from outside.
        best = distance.argmin(axis=0), np.arange(len(near))
        is_there = np.abs(foot - foot[best]) <= self.slack
        normal = (is_there * 1j * slope / np.abs(slope)).sum(axis=0)
        normal = np.where(foot[best].imag <= self.slack, normal.real, normal)
        depth, inward = np.full(len(w), -np.inf), np.zeros(len(w), complex)
        depth[near] = np.copysign(distance[best], ((w[near] - foot[best]) * normal.conj()).real)
        inward[near] = normal
        return depth, inward

    def region_at(self, w: Array) -> Array:
        """A point on a surface counts as outside it."""
        regions = np.zeros(len(w), int)
        for first in range(0, len(w), 4096):
            for body in range(1, self.bodies[-1] + 1):
                depth = self.depth(body, w[first : first + 4096])[0]
                regions[first : first + 4096][depth > self.slack / 10] = body
        return regions

    def polyline(self, seam: int, count: int) -> Array:
        """At least `count` points along a seam, and more where it turns."""
        arc, (start, stop) = self.seams.arc[seam], self.seams.t[seam]
        t = self.curves.samples(arc)[0]
        t = np.union1d(t[(t > start) & (t < stop)], np.linspace(start, stop, count))
        return self.curves.point(arc, t)


def ball_around(outlines: Sequence[Sequence[Arc]]) -> tuple[float, float]:
    """The centre on the axis and the radius of a small ball that holds them, with its margin."""
    curves = Curves(arcs := [arc for outline in outlines for arc in outline])
    w = np.concatenate([curves.samples(arc)[1] for arc in range(len(arcs))])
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
