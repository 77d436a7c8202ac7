"""What a problem is solved for, as right-hand sides. This file has the part common to all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from .._mesh.discretisation import MeshDiscretisation, MeshLoad
from .._nested.discretisation import Discretisation, NestedLoad
from .._nested.geometry.plan import Order
from .._nested.grids import Grid
from .._physics.media import Media
from .._types import Array
from ..operators import Cylindrical

ORDER_MARGIN = 30
"""Orders are solved down to this far below the tolerance. Those left out add up, and near the
particle they are stronger than in the source."""

LEAST_CUTOFF = 1e-16
"""Orders fainter than this are rounding error of the source."""

OnGrid: TypeAlias = Callable[[Order, Array | None], Cylindrical]
"""For an order, a field on a grid, with its columns combined by weights if those are given."""


class Needs(NamedTuple):
    """What the planner can know of a solution beforehand."""

    highest: int
    """About the highest azimuthal order."""
    shares: tuple[float, ...] = ()
    """If known, about how many of the digits that are asked for each order needs, as a fraction."""
    degree: int = 0
    """The least angular degree."""
    columns: int = 2
    is_single: bool = False
    """Whether only one order is solved."""
    lowest: int = 0
    """The first order, if an earlier solve has shown it."""
    at_once: int = 1
    """The number of frequencies whose factors are held together."""


class Cutoff(NamedTuple):
    """The share of the source below which an azimuthal order is left out."""

    near: float = 0.0
    far: float = 0.0
    """For its share in the far field."""


class Orders(NamedTuple):
    """The m to solve, and the source's share in the last of them and in those left out."""

    solved: range
    last: float = 1.0
    dropped: float = 0.0
    unradiated: float = 0.0
    """About the share of those in the far field."""
    spread: float = 1.0
    """Over about how many of them `dropped` is spread."""


class Excitation(ABC):
    """What planning a resolution and estimating its error need to know of a field."""

    source_regions: Sequence[int] = (-1,)
    """The domains in which the source's free field solves the equations."""
    subtracted: Sequence[int] = ()
    """The domains in which the series leaves out the source's free field."""
    is_weak = False
    """Whether those include the layers that scatter."""
    point: complex | None = None
    """Where the source is singular, as z + iρ; of several, the nearest to a surface."""
    azimuth = 0.0
    """The φ of that point."""
    foci: tuple[tuple[complex, tuple[int, ...]], ...] = ()
    """The singular points that a mesh is made for, each with its `source_regions`."""
    is_distributed = False
    is_pooled = False
    """Whether errors count against the largest field anywhere, and not against the local one."""
    is_scalar = False
    """Whether it determines its one unknown only, and not E."""
    gives_fields = True
    """Whether near fields can be asked of the result, so that their error counts."""
    on_axis = False
    merge = True

    def __init__(self, media: Media) -> None:
        self.media, self.operator = media, media.operator

    @property
    def is_scattered(self) -> bool:
        """Whether the series have anything to hold."""
        return self.media.scatters

    @property
    def is_sampled(self) -> bool:
        """Whether the source is known by the values of its field alone."""
        return False

    @property
    def is_loaded(self) -> bool:
        """Whether it has loads within the regions."""
        return self.is_weak or self.is_distributed

    @abstractmethod
    def needs(self, tol: float) -> Needs: ...

    def floors(self, grids: Sequence[Grid]) -> list[Array | float]:
        """For each q of the grids in `source_regions`, a field strength below which errors are absolute."""
        return [0.0] * len(grids)

    def free_electric(self, grid: Grid, highest: int) -> OnGrid:
        """If `is_weak`, the free field's E on a grid."""
        raise NotImplementedError

    def orders(self, discretisation: Discretisation | MeshDiscretisation, cut: Cutoff) -> Orders:
        """Those that hold more than `cut` of the source."""
        raise NotImplementedError

    def bind(
        self, discretisation: Discretisation | MeshDiscretisation, highest: int
    ) -> Callable[[int], NestedLoad | MeshLoad]:
        """The forcing of each order up to the highest."""
        if isinstance(discretisation, MeshDiscretisation):
            return self.mesh_forcing(discretisation, highest)
        return self.forcing(discretisation, highest)

    def forcing(self, discretisation: Discretisation, highest: int) -> Callable[[int], NestedLoad]:
        raise NotImplementedError

    def mesh_forcing(
        self, discretisation: MeshDiscretisation, highest: int
    ) -> Callable[[int], MeshLoad]:
        raise NotImplementedError
