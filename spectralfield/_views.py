"""The geometry that pictures show: outlines, elements, and the part of space around them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks
from ._model.poses import IN_PLACE, Pose
from ._physics.geometry import Geometry, Shapes
from ._physics.media import Media
from ._results.solution import Solution
from ._types import Array, ArrayLike
from .problem import Problem

_FILMS = 3  # a view takes in the planes that lie within this many radii of the bodies
_NAMED_PLANES = ("xz", "yz", "xy")


def plane_of(plane: str | ArrayLike, through: ArrayLike | None, geometry: Geometry) -> Pose:
    """Its own x and y run to the right and upwards. Those of a named one are the laboratory's."""
    if through is not None:
        origin = np.array(_checks.point(through, "through"))
    elif geometry.pose is IN_PLACE and geometry.has_axis:
        origin = np.zeros(3)
    else:
        origin = geometry.corners().mean(axis=0)
    if isinstance(plane, str):
        names = _checks.choice(plane, "plane", _NAMED_PLANES)
        right, up = np.eye(3)[["xyz".index(name) for name in names]]
        origin = origin * np.cross(right, up) ** 2
    else:
        pair = _checks.finite_array(plane, "plane")
        if pair.shape != (2, 3) or not np.cross(*pair).any():
            raise ValueError(
                f"plane={plane!r} must be one of {_NAMED_PLANES}, or two vectors that span it."
            )
        right, up = pair[0], np.cross(np.cross(*pair), pair[0])
    axes = np.array([right, up, np.cross(right, up)]).T
    return Pose(axes / np.linalg.norm(axes, axis=0), origin)


def window_on(media: Media, plane: Pose, points: Sequence[Any] = ()) -> Array:
    """The least and greatest x and y of a view of a plane that shows the bodies and some points.

    On a substrate, it shows the top of that, and the films that are near.
    """
    geometry, half_wave = media.geometry, np.pi / abs(media.omega)
    cube = half_wave * np.array(list(itertools.product([-1, 1], repeat=3)))
    corners = cube if geometry.is_empty else geometry.corners()
    x, y, bottom = corners[corners[:, 2].argmin()]
    lowest = min(bottom, 0) - _FILMS * np.ptp(corners, axis=0).max() / 2
    films = [(x, y, z) for z in geometry.planes if z >= lowest]
    shown = plane.own_points(np.array([*corners, *films, *points]))
    margin = 0.3 * np.ptp(shown, axis=0).max()
    return np.array([shown.min(axis=0) - margin, shown.max(axis=0) + margin]).T[:2]


def geometry_shown(subject: Problem | Solution) -> Geometry:
    return subject._geometry if isinstance(subject, Problem) else subject._expansion.media.geometry


def shapes_of(subject: Problem | Solution) -> Shapes:
    """The regions of a problem, or the elements of a solution."""
    return (subject._geometry if isinstance(subject, Problem) else subject._expansion).shapes()
