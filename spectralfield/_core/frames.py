"""The axes in which a problem is solved, and the points of the laboratory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _progress
from .._model.waves import unit_vectors
from .._physics.media import Media
from .._types import Array
from ..sources import Source

_CHUNK = 2**16  # points at once, which keeps their working arrays to tens of megabytes

SAMPLES = 2**15  # the derivatives of a user's field take some kilobytes at each point


class Frame(NamedTuple):
    """The axes in which a problem is solved: the laboratory's, turned about `center`."""

    rotation: Array | None = None  # its columns are the frame's axes
    center: Any = 0.0

    def to_lab(self, points: Array) -> Array:
        return points if self.rotation is None else self.vectors(points - self.center) + self.center

    def vectors(self, vectors: Array) -> Array:
        """Laboratory components from those of the frame."""
        return vectors if self.rotation is None else vectors @ self.rotation.T

    def cylindrical(self, points: Array, shift: bool = True) -> tuple[Array, Array]:
        """z + iρ and φ in the frame, of laboratory points or (without `shift`) directions."""
        if self.rotation is not None:
            center = self.center if shift else 0.0
            points = (points - center) @ self.rotation + center
        x, y, z = np.moveaxis(points, -1, 0)
        return z + 1j * np.hypot(x, y), np.arctan2(y, x)

    def cartesian(self, components: Array, phi: Array) -> Array:
        """Laboratory vectors (..., 3) from cylindrical components (3, ...)."""
        radial, azimuthal, axial = components
        cosine, sine = np.cos(phi), np.sin(phi)
        x, y = cosine * radial - sine * azimuthal, sine * radial + cosine * azimuthal
        return self.vectors(np.stack([x, y, axial], axis=-1))

    def ring(self, w: Array, phi: Array) -> tuple[Array, Array]:
        """Laboratory points [φ, point, 3], and the unit vectors [φ, 3, ρ φ z] there."""
        cosine, sine, zero = np.cos(phi), np.sin(phi), 0 * phi
        axes = np.array([[cosine, sine, zero], [-sine, cosine, zero], [zero, zero, zero + 1]])
        axes = axes.transpose(2, 0, 1)
        points = w.imag[:, None] * axes[:, None, 0] + w.real[:, None] * axes[:, None, 2]
        return self.to_lab(points), self.vectors(axes).swapaxes(1, 2)


def in_chunks(
    function: Callable[[Array], Array], points: Array, size: int = _CHUNK, width: int = 3
) -> Array:
    """Apply a function of (n, 3) arrays to points (..., 3), with bounded working memory."""
    flat = points.reshape(-1, 3)
    result = np.empty((len(flat), width), complex)
    with _progress.call("Field", len(flat)) as task:
        for start in range(0, len(flat), size):
            result[start : start + size] = function(flat[start : start + size])
            task.done = min(start + size, len(flat))
    return result.reshape(*points.shape[:-1], width)


def on_ring(vectors: Array, axes: Array) -> Array:
    """Vectors z + iρ as laboratory ones [φ, point, 3], given the unit vectors of `Frame.ring`."""
    return vectors.imag[:, None] * axes[:, None, :, 0] + vectors.real[:, None] * axes[:, None, :, 2]


def center_of(media: Media) -> Array:
    """That of the exterior."""
    return np.array([0.0, 0.0, media.geometry.center])


def frame_for(source: Source, media: Media) -> Frame:
    """Where the problem allows, turn the source onto the axis: a few orders then carry it."""
    if not media.is_isotropic:
        return Frame()
    center = center_of(media)
    axis = source._preferred_axis(center)
    if axis is None or not axis[:2].any():
        return Frame()
    angles = np.arctan2(np.hypot(*axis[:2]), axis[2]), np.arctan2(axis[1], axis[0])
    return Frame(unit_vectors(*angles)[[1, 2, 0]].T, center)


def rings(total: int, count: int) -> list[slice]:
    """Parts of `total` rings of `count` points, each small enough to be sampled at once."""
    step = max(SAMPLES // count, 1)
    return [slice(start, start + step) for start in range(0, total, step)]
