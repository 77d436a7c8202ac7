"""Where a plane cuts a surface of revolution, for pictures."""

import numpy as np

from .._types import Array
from .poses import Pose

# A plane across the axis is tilted by the first angle, so that one formula serves all planes. It
# is raised by the second share of the surface's size, so that it misses a face that lies in it.
_LEAST_TILT, _RAISED = 1e-9, 1e-7
_POINTS = 2000  # about as many are shared out among the segments that are cut


def section(curve: Array, pose: Pose, plane: Pose) -> Array:
    """Lines x + iy in the plane z = 0 of `plane`, with NaN between them.

    The surface is made by turning a polyline z + iρ about the axis of `pose`.
    """
    normal = pose.own_vectors(plane.axis)
    height = normal @ pose.own_points(plane.origin) + _RAISED * np.abs(curve).max()
    tilt = max(float(np.hypot(*normal[:2])), _LEAST_TILT)
    # The plane cuts a ring where both of these margins are positive. They are linear on a segment.
    margins = curve.imag * tilt + np.array([[1], [-1]]) * (height - normal[2] * curve.real)
    before, after = margins[:, :-1], margins[:, 1:]
    zeros = before / np.where(before == after, 1, before - after)
    start = np.where(before < 0, zeros, 0).max(axis=0)
    end = np.where(after < 0, zeros, 1).min(axis=0)
    cut = np.flatnonzero((np.maximum(before, after) >= 0).all(axis=0) & (start < end))
    angles = np.linspace(0, np.pi, np.clip(_POINTS // (len(cut) + 1), 5, 129))
    shares = start[cut, None] + (end - start)[cut, None] * (1 - np.cos(angles)) / 2
    rings = curve[cut, None] + np.diff(curve)[cut, None] * shares
    along = ((height - normal[2] * rings.real) / tilt).clip(-rings.imag, rings.imag)
    aside = np.multiply.outer([1j, -1j], np.sqrt(rings.imag**2 - along**2))
    across = (along + aside) * np.exp(1j * np.arctan2(normal[1], normal[0]))
    own = np.stack(np.broadcast_arrays(across.real, across.imag, rings.real), axis=-1)
    lines = plane.own_points(pose.lab_points(own)) @ np.array([1, 1j, 0])
    return np.pad(lines, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan).ravel()
