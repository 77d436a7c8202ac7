"""The geometry that pictures show: outlines, elements, and the part of space around them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ._physics.geometry import Geometry, Shapes
from ._physics.media import Media
from ._results.solution import Solution
from ._types import Array
from .problem import Problem

_FILMS = 3  # a view takes in the planes that lie within this many radii of the bodies


def outlines_of(media: Media, width: float) -> list[Array]:
    """The physical surfaces, with a substrate's planes out to this radius."""
    return [*media.outlines(count=361), *media.planes_beyond(width)]


def window_on(media: Media, points: Iterable[Any] = ()) -> Array:
    """The least and greatest x, y and z of a view that shows the particle and some points.

    On a substrate, it shows the top of that, and the films that are near.
    """
    geometry, half_wave = media.geometry, np.pi / abs(media.omega)
    curve = half_wave * np.array([-1, 1 + 1j]) if geometry.is_empty else geometry.silhouette()
    lowest = min(curve.real.min(), 0) - _FILMS * max(curve.imag.max(), np.ptp(curve.real) / 2)
    curve = np.append(curve, [z for z in geometry.planes if z >= lowest])
    radius = curve.imag.max()
    corners = np.array(
        [[-radius, -radius, curve.real.min()], [radius, radius, curve.real.max()], *points]
    )
    margin = 0.3 * np.ptp(corners, axis=0).max()
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin]).T


def geometry_shown(subject: Problem | Solution) -> Geometry:
    return subject._geometry if isinstance(subject, Problem) else subject._expansion.media.geometry


def shapes_of(subject: Problem | Solution) -> Shapes:
    """The regions of a problem, or the elements of a solution."""
    return (subject._geometry if isinstance(subject, Problem) else subject._expansion).shapes()
