"""The points and weights with which a discretisation integrates its fields."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._model.jets import Known
from .._physics.fields import Order, Series
from .._physics.interfaces import MaterialInterface
from .._physics.laws import Law
from .._physics.media import Media
from .._physics.regions import Region
from .._types import Array
from ..operators import Medium


class Quadrature(ABC):
    """Points of one region. Fields on them have the axes [column, *w.shape]."""

    region: Region
    w: Array
    weights: Array
    """Those of an integral over the volume, or over a surface, all around the axis."""
    part: int
    """Which of an order's series it reads."""

    @functools.cached_property
    def medium(self) -> Medium:
        return self.region.at(self.w)

    @abstractmethod
    def columns(self, series: Sequence[Series]) -> int:
        """How many these series have."""

    @abstractmethod
    def jets(
        self, order: Order, series: Sequence[Series], columns: slice = slice(None)
    ) -> Mapping[str, Known]:
        """Each unknown with its derivatives."""

    def fields(self, jets: Mapping[str, Known], m: int) -> Array:
        """[E or H, ρ φ z, column, ...]"""
        operator, shape = self.region.operator, next(iter(jets.values())).value.shape
        parts = *operator.electric(jets, self.medium, m), *operator.magnetic(jets, self.medium, m)
        return np.array([np.broadcast_to(part, shape) for part in parts]).reshape(2, 3, *shape)


class Face(NamedTuple):
    """A quadrature on one side of a surface."""

    points: Quadrature
    normal: Array
    """The unit vector out of the region that the points are in, as a complex number like w."""
    law: Law | None = None
    """The surface's condition at the points, if it is written in tangential fields."""
    opposite: Quadrature | None = None
    """The same points on the other side, unless the method keeps tangential E continuous."""


@attrs.frozen(eq=False)
class ClosedSurface:
    """A surface around the centre, at the nodes of a Gauss rule in cos θ."""

    w: Array
    normals: Array
    """Outward, each times the area per unit of cos θ and of φ."""


class Wall(NamedTuple):
    """A closed surface that bounds some connected regions."""

    rule: Callable[[int], tuple[Array, Array]]
    """Points and weighted normals, for a multiple of the solution's own number of nodes."""
    clear: float | None
    """A z on the axis that is on the regions' side of it, and not near it."""
    encloses: bool
    """Whether the regions lie within it."""


class Quadratures(ABC):
    """Those that suit one resolution: each integrates the square of its fields."""

    media: Media

    @abstractmethod
    def volumes(self, region: int) -> list[Quadrature]:
        """Together they cover a bounded region."""

    def all_volumes(self) -> list[Quadrature]:
        """Those of every bounded region, in the order of the regions."""
        return [points for index in range(self.media.host.index) for points in self.volumes(index)]

    @abstractmethod
    def boundary(self, region: int) -> list[Face]:
        """The whole surface of a bounded region, from within."""

    @abstractmethod
    def faces(self, interface: MaterialInterface, side: int) -> list[Face]:
        """An interface, from its inside (0) or its outside (1). A void has none."""

    @abstractmethod
    def outer_boundary(self) -> list[Face]:
        """The surface around all bounded regions, in the host, with normals towards infinity."""

    @abstractmethod
    def walls(self, connected: Sequence[int]) -> list[Wall]:
        """The physical surfaces that bound some connected regions."""

    @abstractmethod
    def wall_points(self, connected: Sequence[int]) -> Array:
        """Points on those, about as dense as the resolution."""
