"""What the solver knows of a problem's shape, whichever method divides it into elements.

A point of the meridian plane is the complex number w = z + iρ, here and throughout the solver.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._model.confocal import Family
from .._model.poses import IN_PLACE
from .._types import Array, ArrayLike
from ..coordinates import Coordinate, Spherical
from ..materials import Material
from ..surfaces import Surface

MAX_BODIES = 1000

NO_RESONANCES = (
    "Resonances are not available for bodies on several axes, or for one that is tilted on a "
    "substrate, because they have no azimuthal order m. Take the peaks of a spectrum."
)

Shapes: TypeAlias = Iterator[tuple[Material, Array]]
"""Closed curves [curve, point] in the plane y = 0, to be painted in turn, the host's first."""


class Piercing(NamedTuple):
    """Where an electron's path, parallel to the axis, meets the surfaces of the bodies."""

    radius: float
    heights: tuple[float, ...] = ()
    """In ascending order."""
    is_moved: bool = False
    """Whether `radius` is not that of the path as it was given."""
    is_grazing: bool = False
    """Whether that path runs along a surface, or through an edge."""


class Geometry(ABC):
    """Regions that fill space, each of one material. The host has the last index."""

    layers: tuple[int, ...]
    """For each region, the layer or body whose absorption it adds to. The last is their count."""
    extent: float
    """Half the diameter of the outermost surface."""
    center: float
    """The z about which the outgoing waves are expanded."""
    reference: Coordinate = Spherical()
    """The coordinate in which distributed sources and the twist potential are written."""
    reference_family = Family(0.0, 0.0)
    planes: tuple[float, ...] = ()
    """The heights of a substrate's interfaces, from the top down."""
    is_empty = False
    """Whether it is a substrate with no body, and so has no size of its own."""
    pose = IN_PLACE
    """Where its axis lies. Excitations and expansions are in its own coordinates, and results turn
    them into the laboratory's."""
    has_axis = True
    """False for bodies on several axes. Their z + iρ then only tells how far they reach."""

    piercing: Piercing | None = None
    """If it has been `pierced`."""

    def pierced(self, radius: float) -> "Geometry":
        """The same, with vertices where a path at this distance from the axis crosses a surface."""
        return self

    def is_in_bodies(self, points: Array) -> Array:
        """For points (n, 3)."""
        regions = self.region_at(points[:, 2] + 1j * np.hypot(*points.T[:2]))
        return np.take(self.layers, regions) < self.layers[-1]

    @property
    @abstractmethod
    def materials(self) -> list[Material]:
        """Those that a field meets, with the host last."""

    @property
    def isotropic_parts(self) -> list[Material]:
        """Likewise, with the two parts of each uniaxial one in its place."""
        return [part for material in self.materials for part in material._principal_materials()]

    @property
    @abstractmethod
    def has_conditions(self) -> bool:
        """Whether the user has given any surface a matching condition."""

    # These four are asked only of one that `has_axis`.
    @property
    def volumes(self) -> Array:
        """The approximate volume of each bounded region."""
        raise NotImplementedError

    def region_at(self, w: Array) -> Array:
        """The index of the region that holds each point."""
        raise NotImplementedError

    def rays(self, theta: Array) -> Array:
        """Points [θ, point] through all regions, along lines from the centre to infinity."""
        raise NotImplementedError

    def material_samples(self) -> Iterator[tuple[Material, Material | None, Array]]:
        """Each material with points inside it, and with each neighbour and points between them."""
        raise NotImplementedError

    @abstractmethod
    def outline(self, layer: int, surface: Surface | None, count: int) -> Array:
        """About `count` points of a layer's surface from top to bottom, with every corner."""

    @abstractmethod
    def silhouette(self) -> Array:
        """Points on the surfaces that show how far the bodies reach."""

    def corners(self) -> Array:
        """Those of a box around the bodies, as points (8, 3) in the laboratory."""
        curve = self.silhouette()
        across = curve.imag.max() * np.array([-1, 1])
        own = itertools.product(across, across, (curve.real.min(), curve.real.max()))
        return self.pose.lab_points(np.array(list(own)))

    @abstractmethod
    def shapes(self) -> Shapes:
        """The regions, as a picture shows them."""

    def reference_point(self, s: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """q and θ from a user's radial values and cos θ, moved just off the axis and the core."""
        s, x = _checks.broadcast(s=_checks.finite_array(s, "s"), x=_checks.finite_array(x, "x"))
        lowest = self.reference.radial_value(0.0)
        if (s < lowest).any() or (np.abs(x) > 1).any():
            raise ValueError(
                f"Give radial values s ≥ {lowest} and −1 ≤ x ≤ 1, not s down to {s.min()} and "
                f"|x| up to {np.abs(x).max()}."
            )
        least = 1e-20 * (1 if self.reference_family.focal else self.extent)
        return np.maximum(self.reference.parameter(s), least), np.arccos(x).clip(1e-20)
