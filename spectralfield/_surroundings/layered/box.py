"""The cylinder that a mesh fills on a substrate, in place of a ball."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array

_MARGIN = 0.6  # around the bodies, over their size. With less, the cells at their corners are skew.
_MARGINS = np.linspace(0.9, 1.4, 11)  # from which that of the top and of the bottom is chosen
_CLEAR = 0.6  # the share of the margin that a point source keeps from the outer boundary
# The widest margin, in radians of the light in vacuum. With less, the near field of the bodies
# makes many small cells on the box, and each of those begins a row of the PML.
_WIDEST = 2.5


def widest_margin(omega: float) -> float:
    """In steps, so that neighbouring frequencies share a mesh."""
    return float(2 ** (round(2 * math.log2(_WIDEST / omega)) / 2))


class Box(NamedTuple):
    """Slab 0 is the host, and slab i lies below `planes[i − 1]`. A plane need not cross the box."""

    bottom: float
    top: float
    radius: float
    margin: float
    planes: tuple[float, ...]
    has_floor: bool
    """Whether the last slab is a perfect conductor."""

    @classmethod
    def around(cls, w: Array, planes: tuple[float, ...], has_floor: bool, widest: float) -> "Box":
        """Its top and its bottom keep as clear of the planes as they can."""
        margin = min(_MARGIN * float(max(w.imag.max(), np.ptp(w.real) / 2)), widest)
        ends = []
        for z in w.real.min() - margin * _MARGINS, w.real.max() + margin * _MARGINS:
            gaps = np.abs(z[:, None] - planes).min(axis=1).clip(max=margin / 2)
            ends.append(float(z[gaps.argmax()]))
        return cls(ends[0], ends[1], float(w.imag.max()) + margin, margin, planes, has_floor)

    @property
    def corners(self) -> Array:
        """From the top of the axis to its bottom."""
        return np.repeat([self.top, self.bottom], 2) + np.array([0, 1j, 1j, 0]) * self.radius

    @property
    def ball(self) -> tuple[float, float]:
        """The centre and the radius of the one around it."""
        center = (self.bottom + self.top) / 2
        return center, abs(complex(self.top - center, self.radius))

    @property
    def crossing(self) -> list[int]:
        """The slabs whose upper plane crosses it."""
        return [i + 1 for i, z in enumerate(self.planes) if self.bottom < z < self.top]

    def depth(self, w: Array) -> Array:
        """How far points lie within the outer boundary."""
        return np.minimum(np.minimum(w.real - self.bottom, self.top - w.real), self.radius - w.imag)

    def holds(self, point: complex) -> bool:
        """Whether a source there is well within it."""
        return bool(self.depth(np.array(point)) >= _CLEAR * self.margin)

    def slab_at(self, z: Array) -> Array:
        """A point on a plane counts as above it."""
        return np.searchsorted(-np.array(self.planes), -z)
