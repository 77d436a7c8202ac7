"""The lines of a drawing, cut into segments whose ends face each other across every thin gap."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.spatial

from ..._model.outlines import where
from ..._numerics import hierarchical
from ..._numerics.curves import on_segments
from ..._types import Array
from .cells import SHAPE_DEGREE, bubbles_of
from .drawing import Drawing, Kind, Segments

FINEST = 2e-7
"""The shortest segment over the bodies' radius. Below it, Delaunay's test is lost in rounding."""

_TURN = 0.9  # radians per segment: four to half a circle
_SPEED = 2.0  # by how much the parameter's speed may vary along a segment
_SHAPE = 1e-10  # the last terms of a segment's series, as a share of the bodies' radius
_THIN = 0.35  # a gap is thin beside a segment below this share of its length
_FACING = 0.5  # ends face each other if they are offset by less than this share of the gap
# A segment may be this long over its ρ, or this short over the radius.
_SLENDER, _MOST_ALONG = 5, 30
_FEW_PAIRS = 30000  # are compared sooner than a tree is built
_REACH = 1.7  # a segment may be this many times as long as it is far from a source


class Sizes(NamedTuple):
    """What the field asks of a mesh."""

    bulk: tuple[float, ...]
    """For each region, the longest side of a cell."""
    surface: tuple[float, ...]
    """For each region, the longest segment on its surface."""
    sources: tuple[tuple[complex, tuple[tuple[int, int], ...]], ...] = ()
    """Each point source, with the sides of the lines that must resolve its field."""
    plane: float = np.inf
    """The longest segment of a substrate's planes."""


class Shape(NamedTuple):
    """Of each segment."""

    bubbles: Array
    tangents: Array
    """At its start and its stop."""
    length: Array
    is_coarse: Array
    """Whether it turns too much, or its series does not follow its arc."""


class Boundary:
    """Segments are only ever split, so the vertices keep their numbers."""

    def __init__(self, drawing: Drawing, points: Array, segments: Segments) -> None:
        self.drawing, self.points, self.segments = drawing, points, segments
        self.shape = self._shape(segments)

    @property
    def kinds(self) -> Array:
        return padded(self.drawing.kinds, len(self.points))

    def _shape(self, segments: Segments) -> Shape:
        nodes, weights = hierarchical.gauss(SHAPE_DEGREE + 1)
        span = np.diff(segments.t)
        t = segments.t[:, :1] + span * np.concatenate([[0], nodes, [1]])
        slopes = self.drawing.curves.jet(segments.arc[:, None], t)[1] * span
        bubbles, speed = bubbles_of(slopes[:, 1:-1]), np.abs(slopes[:, 1:-1])
        is_coarse = np.abs(np.angle(slopes[:, 1:] * slopes[:, :-1].conj())).sum(axis=1) > _TURN
        is_coarse |= speed.max(axis=1) > _SPEED * speed.min(axis=1)
        is_coarse |= np.abs(bubbles[:, -2:]).max(axis=1) > _SHAPE * self.drawing.extent
        length = speed @ weights
        is_coarse &= length > 16 * FINEST * self.drawing.extent
        return Shape(bubbles, slopes[:, [0, -1]], length, is_coarse)

    def unfit(self, sizes: Sizes) -> Array:
        """The segments that are too long or too bent, or that join two singular points."""
        segments, length = self.segments, self.shape.length
        limit = np.array([*sizes.surface, np.inf])[segments.sides].min(axis=1)
        is_plane = self.drawing.is_plane(segments.arc)
        limit[is_plane] = limit[is_plane].clip(max=sizes.plane)
        for source, walls in sizes.sources:
            is_lit = (segments.sides[:, None] == np.reshape(walls, (-1, 2))).all(2).any(1)
            t = segments.t.mean(axis=1)
            t = self.drawing.curves.foot(segments.arc, source, t, *segments.t.T)
            distance = np.abs(self.drawing.curves.point(segments.arc, t) - source)
            limit = np.minimum(limit, np.where(is_lit, _REACH * distance, np.inf))
        # Around a slender body the field varies like ln ρ.
        radii = self.points[segments.ends].imag
        slender = np.maximum(_SLENDER * radii.max(axis=1), self.drawing.extent / _MOST_ALONG)
        limit = np.minimum(limit, np.where(radii.all(axis=1), slender, np.inf))
        is_between = (self.kinds[segments.ends] > Kind.SMOOTH).all(axis=1)
        return np.flatnonzero(self.shape.is_coarse | (length > limit) | is_between)

    def halve(self, chosen: Array) -> None:
        """Of segments that face each other only the longest is halved, and the others follow it."""
        chosen = chosen[np.argsort(-self.shape.length[chosen], kind="stable")]
        t = self.segments.t[chosen].mean(axis=1)
        point, segment, *_ = self._near(self.drawing.curves.point(self.segments.arc[chosen], t))
        rank = np.full(len(self.segments.arc), len(chosen))
        rank[chosen] = np.arange(len(chosen))
        leads = np.ones(len(chosen), bool)
        leads[point[rank[segment] < point]] = False
        self._split(chosen[leads], t[leads])
        self.match()

    def match(self) -> None:
        """Split each segment opposite every vertex that lies across a thin gap from it."""
        while True:
            point, segment, t, gap, offset = self._near(self.points)
            is_loose = offset > np.maximum(_FACING * gap, FINEST * self.drawing.extent)
            is_loose &= (self.segments.ends[segment] != point[:, None]).all(axis=1)
            if not is_loose.any():
                return
            # The thinnest gap goes first: a vertex that faces across it does so across wider ones.
            order = np.lexsort((-offset, np.floor(np.log(gap + 1e-300))))
            order = order[is_loose[order]]
            chosen, first = np.unique(segment[order], return_index=True)
            self._split(chosen, t[order[first]])

    def _near(self, w: Array) -> tuple[Array, ...]:
        """Each point and segment with a thin gap between them.

        With them come the foot's parameter, the gap, and how far the foot is from the nearer end.
        """
        segments, length, ends = self.segments, self.shape.length, self.points[self.segments.ends]
        segment, point = within(w, ends.mean(axis=1), (0.5 + _THIN) * length)
        share, distance = on_segments(w[point], *ends[segment].T)
        is_close = (share > 1e-12) & (share < 1 - 1e-12) & (distance < 2 * _THIN * length[segment])
        segment, point, share = segment[is_close], point[is_close], share[is_close]
        arc, (lower, upper) = segments.arc[segment], segments.t[segment].T
        t = self.drawing.curves.foot(arc, w[point], lower + share * (upper - lower), lower, upper)
        foot = self.drawing.curves.point(arc, t)
        gap, offset = np.abs(foot - w[point]), np.abs(foot[:, None] - ends[segment]).min(axis=1)
        is_thin = gap < _THIN * length[segment]
        return tuple(part[is_thin] for part in (point, segment, t, gap, offset))

    def _split(self, chosen: Array, t: Array) -> None:
        old = self.segments.take(chosen)
        w = self.drawing.curves.point(old.arc, t)
        if (is_short := self.shape.length[chosen] < FINEST * self.drawing.extent).any():
            raise too_fine(w[is_short][0])
        new = len(self.points) + np.arange(len(chosen))
        halves = old.then(old)
        for pairs, middles in (halves.t, t), (halves.ends, new):
            pairs[: len(t), 1] = pairs[len(t) :, 0] = middles
        self.points = np.append(self.points, w)
        self.segments = Segments(*_replaced(self.segments, chosen, halves))
        self.shape = Shape(*_replaced(self.shape, chosen, self._shape(halves)))


def _replaced(whole: Sequence[Array], chosen: Array, new: Sequence[Array]) -> list[Array]:
    kept = np.delete(np.arange(len(whole[0])), chosen)
    return [np.concatenate([a[kept], b]) for a, b in zip(whole, new, strict=True)]


def padded(values: Array, size: int) -> Array:
    """With zeros after them."""
    return np.concatenate([values, np.zeros(size - len(values), values.dtype)])


def within(w: Array, centers: Array, radii: Array) -> tuple[Array, Array]:
    """Each circle and point in it."""
    if len(w) * len(centers) < _FEW_PAIRS:
        circles, points = np.nonzero(np.abs(w - centers[:, None]) <= radii[:, None])
        return circles, points
    tree = scipy.spatial.KDTree(np.c_[w.real, w.imag])
    found = tree.query_ball_point(np.c_[centers.real, centers.imag], radii)
    circles = np.repeat(np.arange(len(found)), [len(hits) for hits in found])
    return circles, np.fromiter(itertools.chain.from_iterable(found), int, len(circles))


def too_fine(w: complex) -> ValueError:
    return ValueError(
        f"Near {where(w)} the scene has a detail below a millionth of its size, which is past the "
        "limit: a corner or a source that all but touches a surface, or a tiny side or rounding. "
        "Close that gap exactly or widen it, and leave out what is so small."
    )
