"""The geometry that pictures show: outlines, elements, and the part of space around them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ._mesh.expansion import MeshExpansion
from ._mesh.media import SceneMedia
from ._mesh.spaces import MeshPlan, Space
from ._nested.geometry.domains import Geometry
from ._nested.geometry.elements import Element
from ._physics.media import Media
from ._results.solution import Solution
from ._types import Array
from .materials import Material
from .problem import Problem

_FILMS = 3  # a view takes in the levels that lie within this many radii of the bodies


def _curve(element: Element) -> Array:
    return element.chart.point(np.array([element.upper]), np.linspace(0, np.pi, 361))


def outlines_of(media: Media, width: float) -> Iterator[Array]:
    """The physical surfaces, with a substrate's levels out to this radius."""
    yield from media.outlines(count=361)
    if isinstance(media, SceneMedia) and (box := media.scene.box):
        for slab, z in enumerate(box.levels, 1):
            if (slab, slab - 1) in media.interfaces:
                start = box.radius if slab in box.crossing else 0
                yield z + 1j * np.array([start, max(start, width)])


def window_on(media: Media, points: Iterable[Any] = ()) -> Array:
    """The least and greatest x, y and z of a view that shows the particle and some points.

    On a substrate, it shows the top of that, and the films that are near.
    """
    geometry, curve = media.geometry, _curve(media.geometry.elements[-2])
    if geometry.is_empty:
        curve = np.pi / abs(media.omega) * np.array([-1, 1 + 1j])
    elif geometry.scene:
        drawing = geometry.scene.drawing
        lines = np.flatnonzero(~drawing.is_level(drawing.surfaces.arc))
        curve = np.concatenate([drawing.polyline(line, 9) for line in lines.tolist()])
    if geometry.box:
        reach = _FILMS * max(curve.imag.max(), np.ptp(curve.real) / 2)
        curve = np.append(
            curve, [z for z in geometry.box.levels if z >= min(curve.real.min(), 0) - reach]
        )
    radius = curve.imag.max()
    corners = np.array(
        [[-radius, -radius, curve.real.min()], [radius, radius, curve.real.max()], *points]
    )
    margin = 0.3 * np.ptp(corners, axis=0).max()
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin]).T


def geometry_shown(subject: Problem | Solution) -> Geometry:
    return subject._geometry if isinstance(subject, Problem) else subject._expansion.media.geometry


def shapes_of(subject: Problem | Solution) -> Iterator[tuple[Material, Array]]:
    """Closed curves [curve, point] in the plane y = 0, to be painted in turn, the host's first."""
    expansion = subject._expansion if isinstance(subject, Solution) else None
    geometry = geometry_shown(subject)
    if scene := geometry.scene:
        plan = (
            expansion.space.plan
            if isinstance(expansion, MeshExpansion)
            else MeshPlan.plain(scene.plain_mesh)
        )
        space, s = Space(plan, frozenset()), np.linspace(0, 1, 13)
        xi, eta = np.hstack([[s, 0 * s], [1 + 0 * s, s], [1 - s, 1 + 0 * s], [0 * s, 1 - s]])
        w = space.map(np.arange(len(space))[:, None], xi[None], eta[None])[0]
        for region, material in enumerate(scene.materials):
            own = w[(space.owners == region) & (not geometry.is_empty)]
            yield material, np.vstack([own, own.conj()])
        return
    elements = [element for _, element, _ in expansion.pieces()] if expansion else geometry.elements
    yield elements[-1].domain.material, np.empty((0, 0))
    for element in reversed(elements[:-1]):
        curve = _curve(element)
        yield element.domain.material, np.concatenate([curve, curve[::-1].conj()])[None]
