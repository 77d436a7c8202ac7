"""The protocol by which a method solves problems that differ slightly from one it has solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

from .._physics.geometry import Geometry
from ..domains import Domain
from ..matching import MatchingCondition
from .discretisation import Discretisation, Load, Solved
from .settings import Settings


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

    def __init__(self, given: Any, load: Callable[[int], Load], settings: Settings) -> None:
        """For a discretisation and its load in each order. If nothing is asked of the fields, the
        neighbours' series need only give the powers and the far field.
        """
        self.given, self.load, self.settings = given, load, settings

    @staticmethod
    @abstractmethod
    def deformed(
        geometry: Any,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        radii: Sequence[float],
    ) -> Geometry:
        """The geometry of a neighbour's domains, as a deformation of the given one.

        `radii` are the distances from the axis of the neighbour's electrons.
        """

    @staticmethod
    @abstractmethod
    def moved(resolution: Any, geometry: Any, deformed: Any) -> Any:
        """A resolution of a geometry, as one of the deformed geometry."""

    @staticmethod
    def caveat(media: Any, deformed: Any) -> str | None:
        """Why the derivatives towards a deformed geometry would mislead, if they would."""
        return None

    def solve(
        self, m: int, neighbours: Sequence[tuple[Discretisation, Load]], are_paired: bool
    ) -> Iterator[Solved]:
        """One order of each. If they `are_paired`, each two have opposite offsets."""
        return (discretisation.solve(m, load) for discretisation, load in neighbours)
