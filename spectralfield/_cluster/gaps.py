"""Whether bodies on different axes overlap, and where they come close."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._mesh.domains import outline_of
from .._mesh.meshing.drawing import Drawing, ball_around
from .._model.outlines import TOUCH
from .._model.poses import Pose
from .._types import Array
from .axes import Placement

CONTACT = 1e-6
"""Surfaces touch if their gap is less than this share of the smaller body's radius."""

_NARROW = 0.2  # likewise, a wider gap does not bear on the first resolution
_ALONG, _AROUND = 64, 64  # the first samples of a surface
_FOLLOWED = 4  # of the deepest samples, since the very deepest may lie at another approach
_ZOOM = np.linspace(-1, 1, 7)  # the next samples around one, in units of the last spacing
_ROUNDS = 16  # each divides the spacing by three


class Gap(NamedTuple):
    bodies: tuple[int, int]
    """The second is −1 for the substrate."""
    width: float
    """It is 0 at a contact."""
    point: Array
    """Where it is narrowest, on one of the surfaces."""


class _Shape:
    """One body's surface in the laboratory, with u from 0 to the number of its arcs."""

    def __init__(self, placement: Placement) -> None:
        self.placement, body = placement, placement.body
        self._pose = Pose.tilted(np.array(body.axis), np.array(body.position))

    @functools.cached_property
    def _drawing(self) -> Drawing:
        outlines = [outline_of(self.placement.body.surface)]
        return Drawing(outlines, *ball_around(outlines))

    def _outline(self, u: Array) -> Array:
        arcs = u.astype(int).clip(0, self._drawing.axis - 1)
        return self._drawing.curves.point(arcs, (u - arcs).clip(0, 1))

    def points(self, u: Array, phi: Array) -> Array:
        w, phi = np.broadcast_arrays(self._outline(u), phi)
        return self._pose.lab_points(
            np.stack([w.imag * np.cos(phi), w.imag * np.sin(phi), w.real], axis=-1)
        )

    @functools.cached_property
    def samples(self) -> tuple[Array, Array, float]:
        """Their u and φ, flat, and the most that they are apart."""
        count = self._drawing.axis
        u = np.linspace(0, count, count * max(_ALONG // count, 4) + 1)
        w = self._outline(u)
        spacing = max(np.abs(np.diff(w)).max(), 2 * np.pi / _AROUND * w.imag.max())
        grid = np.meshgrid(u, 2 * np.pi / _AROUND * np.arange(_AROUND))
        return grid[0].ravel(), grid[1].ravel(), float(spacing)

    def depth(self, points: Array, reach: float) -> Array:
        """How far points lie inside it. Further outside than `reach`, that may be given as −∞."""
        x, y, z = self._pose.own_points(points).T
        return self._drawing.depth(1, z + 1j * np.hypot(x, y), reach)[0]


def _deepest(shape: _Shape, other: _Shape | None) -> tuple[float, Array]:
    """The point of a surface that lies deepest in another body, or below z = 0.

    The search ends as soon as the two are sure not to touch.
    """
    u, phi, spacing = shape.samples
    steps = np.array([u[1] - u[0], 2 * np.pi / _AROUND])
    for _ in range(_ROUNDS):
        points = shape.points(u, phi)
        reach = spacing + CONTACT * shape.placement.radius
        depths = (
            other.depth(points, reach + _NARROW * shape.placement.radius)
            if other
            else -points[:, 2]
        )
        best = np.argsort(-depths)[:_FOLLOWED]
        if depths[best[0]] < -reach:
            break
        along, around = (_ZOOM * step for step in steps)
        u, phi = np.broadcast_arrays(
            u[best, None, None] + along[:, None], phi[best, None, None] + around
        )
        u, phi, steps, spacing = u.ravel(), phi.ravel(), steps / 3, spacing / 3
    return float(depths[best[0]]), points[best[0]]


def _between(first: _Shape, second: _Shape) -> tuple[float, Array]:
    a, b = first.placement, second.placement
    if a.is_round and b.is_round:
        distance = float(np.linalg.norm(offset := b.center - a.center))
        return a.radius + b.radius - distance, a.center + offset * a.radius / (distance or 1)
    return max(_deepest(first, second), _deepest(second, first), key=lambda found: found[0])


def where(point: Array) -> str:
    x, y, z = np.where(np.abs(point) < CONTACT * np.abs(point).max(), 0, point)
    return f"({x:.4g}, {y:.4g}, {z:.4g})"


def gaps_of(
    placements: Sequence[Placement], owners: Sequence[int], tilted: Sequence[int]
) -> list[Gap]:
    """The narrow ones between different particles, and of `tilted` bodies with the substrate.

    `owners` gives the particle of each body. An overlap is refused.
    """
    shapes, found = list(map(_Shape, placements)), []
    for i in tilted:
        (depth, point), (body, _, radius, _) = _deepest(shapes[i], None), placements[i]
        if depth > TOUCH * radius:
            raise ValueError(
                f"Body {i}, {body.surface!r}, is tilted and reaches {depth:.6g} into the "
                f"substrate, at {where(point)}. Raise it by that much, so that it rests there. "
                "Only a body whose axis is upright may be cut into a substrate."
            )
        found.append(Gap((i, -1), -depth * (-depth > CONTACT * radius), point))
    centers, radii = (np.array([p[field] for p in placements]) for field in (1, 2))
    distances = np.linalg.norm(centers[:, None] - centers, axis=2)
    is_close = distances - radii[:, None] - radii <= _NARROW * np.minimum(radii[:, None], radii)
    for i, j in np.argwhere(is_close & np.less.outer(owners, owners)).tolist():
        (depth, point), radius = _between(shapes[i], shapes[j]), min(radii[[i, j]])
        first, second = sorted((i, j))
        if depth > TOUCH * radius:
            raise ValueError(
                f"Body {first}, {placements[first].body.surface!r}, and body {second}, "
                f"{placements[second].body.surface!r}, overlap by {depth:.4g} near {where(point)}. "
                "Only bodies that share an axis may overlap. Move them apart, or onto one axis."
            )
        if -depth <= _NARROW * radius:
            found.append(Gap((first, second), -depth * (-depth > CONTACT * radius), point))
    return found
