"""The protocol by which a method solves problems that differ slightly from one it has solved."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from .._physics.geometry import Geometry
from ..domains import Domain
from ..matching import MatchingCondition
from .discretisation import Discretisation, Load, Solved


class TopologyError(ValueError):
    """A problem is no deformation of another. The message says what has changed."""


class SeparationError(TopologyError):
    """Surfaces have come apart, although by too little to leave a gap that counts."""


class CoordinateError(ValueError):
    """A neighbour needs coordinates of another kind, as when a sphere becomes a spheroid."""


class Perturbation(ABC):
    """A neighbour gets the same elements and degrees, moved with its surfaces.

    Its solution is then a smooth function of the parameters, down to rounding error.
    """

    is_linear: ClassVar[bool] = False
    """Whether it gives the solution only to first order, by the factors that it already has."""

    @staticmethod
    @abstractmethod
    def deformed(
        geometry: Any, domains: Sequence[Domain], matching: Sequence[MatchingCondition | None]
    ) -> Geometry:
        """That of a neighbour's domains."""

    @staticmethod
    @abstractmethod
    def moved(resolution: Any, geometry: Any, deformed: Any) -> Any:
        """A resolution of a geometry, as one of the deformed geometry."""

    @staticmethod
    def solve(
        base: Any, m: int, load: Load, neighbours: Sequence[tuple[Discretisation, Load]]
    ) -> Iterator[Solved]:
        """One order of each neighbour of a discretisation, which itself has this load."""
        return (discretisation.solve(m, given) for discretisation, given in neighbours)
