"""Where a body's own axes lie in the laboratory."""

import attrs
import numpy as np

from .._types import Array
from .waves import unit_vectors

_ROUNDING = 2e-15  # of a vector's length: a smaller component is what a turn leaves of zero
# No choice of the x axis is continuous in all directions of z. This one jumps on a cone that has
# no round angle, so that a derivative in the direction does not meet it.
_SOUTHERN = -0.9137


@attrs.frozen(eq=False)
class Pose:
    """A rotation and then a shift. Points and vectors have their components last."""

    rotation: Array
    """Its columns are the own axes."""
    origin: Array

    @classmethod
    def tilted(cls, axis: Array, origin: Array) -> "Pose":
        """The own z is turned about y, and then about the laboratory's z, to this unit vector."""
        return cls(unit_vectors(*angles_of(axis))[[1, 2, 0]].T, origin)

    @classmethod
    def nearest(cls, axis: Array, origin: Array) -> "Pose":
        """The own z is turned to this unit vector the shortest way, from +z or from −z."""
        if axis[2] == 1 and not axis[:2].any():
            return cls(np.eye(3), origin) if origin.any() else IN_PLACE
        spin = angles_of(axis)[1] * (1 if axis[2] < _SOUTHERN else -1)
        turn = unit_vectors(np.array(0.0), np.array(spin))[[1, 2, 0]].T
        return cls(cls.tilted(axis, origin).rotation @ turn, origin)

    @property
    def axis(self) -> Array:
        return self.rotation[:, 2]

    def lab_vectors(self, vectors: Array) -> Array:
        return vectors if self is IN_PLACE else vectors @ self.rotation.T

    def own_vectors(self, vectors: Array) -> Array:
        return vectors if self is IN_PLACE else vectors @ self.rotation

    def lab_points(self, points: Array) -> Array:
        return points if self is IN_PLACE else points @ self.rotation.T + self.origin

    def own_points(self, points: Array) -> Array:
        return points if self is IN_PLACE else (points - self.origin) @ self.rotation

    def around(self, inner: "Pose") -> "Pose":
        """In the laboratory, a pose that is given in these own axes."""
        return Pose(self.rotation @ inner.rotation, self.lab_points(inner.origin))

    def own_exactly(self, vector: Array, is_point: bool = False) -> Array:
        """One vector or point. What was on the axis, or along it, stays exactly so."""
        own = (self.own_points if is_point else self.own_vectors)(vector)
        sizes = np.abs(vector) + is_point * np.abs(self.origin)
        is_turned = (self.rotation != np.eye(3)).any()
        return np.where(np.abs(own) <= _ROUNDING * (sizes.sum() if is_turned else sizes), 0, own)

    def __reduce__(self) -> str | tuple[type, tuple[Array, Array]]:
        return "IN_PLACE" if self is IN_PLACE else (Pose, (self.rotation, self.origin))


IN_PLACE = Pose(np.eye(3), np.zeros(3))
"""That of a body on the z axis."""


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """θ and φ."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
