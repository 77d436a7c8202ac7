"""The protocol of a discretisation: the problem at one frequency and one resolution."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import attrs
import numpy as np

from .. import _progress
from .._numerics.linalg import phases
from .._physics.fields import FourierMode, Order, Quantity, Series
from .._physics.geometry import Shapes
from .._physics.media import Media
from .._types import Array, Matrix, Reals
from ..domains import Domain
from . import workers
from .absorption import Absorber, Absorbing
from .budget import KEPT_BYTES
from .excitation import Cutoff, Excitation, Orders
from .quadrature import ClosedSurface, Quadratures

_BATCH = 2000  # radial problems that are solved at once

Load: TypeAlias = Any
"""The right-hand sides of one order. Only the discretisation that made it can read it."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Expansion(ABC):
    """A solved field: the series of all orders, in the frame that they were solved in."""

    media: Media
    modes: Sequence[FourierMode]

    @property
    @abstractmethod
    def domains(self) -> tuple[Domain, ...]:
        """As `Solution.domains`."""

    @abstractmethod
    def coefficients(self) -> list[Array]:
        """As `Solution.coefficients`."""

    @abstractmethod
    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        """The cylindrical [component, point] at w and φ, and the region of each point."""

    @abstractmethod
    def shapes(self) -> Shapes:
        """The elements, as a picture shows them."""

    @abstractmethod
    def absorber(self, excitation: Excitation, records: bool = False) -> Absorbing:
        """One that has taken in nothing so far."""

    @abstractmethod
    def axial_parts(self, excitation: Excitation) -> Iterator[tuple["AxialExpansion", Excitation]]:
        """The fields of the bodies on each axis, with the excitation in the media of those."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class AxialExpansion(Expansion):
    """That of bodies on one axis."""

    quadratures: Quadratures

    def absorber(self, excitation: Excitation, records: bool = False) -> Absorbing:
        return Absorber(excitation, self.quadratures, self.modes[-1].order.m, records)

    def axial_parts(self, excitation: Excitation) -> Iterator[tuple["AxialExpansion", Excitation]]:
        yield self, excitation

    def _by_order(self, series: Sequence[Mapping[str, Array]], shape: tuple[int, ...]) -> Array:
        """One padded array, from those [column, ...] of each mode and unknown."""
        array = np.zeros((2 * self.modes[-1].order.m + 1, len(series[0]), *shape), complex)
        for mode, unknowns in zip(self.modes, series, strict=True):
            for i, values in enumerate(unknowns.values()):
                for m, column in zip((mode.order.m, -mode.order.m), values, strict=False):
                    array[m, i, ..., : column.shape[-1]] = column
        return array[0, 0] if array.shape[:2] == (1, 1) else array


class Quadrilaterals(NamedTuple):
    """The elements of a mesh in the meridian plane. A triangle repeats a vertex."""

    points: Array
    """As z + iρ."""
    vertices: Array
    """[element, corner], in turn."""
    regions: Array


class Solved(ABC):
    """The solution of one order. It holds that order's factors."""

    order: Order
    load: Load

    @property
    @abstractmethod
    def columns(self) -> int: ...

    @property
    def mixing(self) -> Array | None:
        """The weights by which many columns are mixed into one, where one will do."""
        return phases(self.columns)[:, None] if self.columns > 2 else None

    @abstractmethod
    def series(
        self, mixing: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        """Those of each part, or at least of `only` some, with the columns mixed by weights."""

    @abstractmethod
    def reaction(self, load: Load) -> Array:
        """∫ (the mirrored current of a load) · E dV / 2π, as [its column, solved column]."""


class AxialSolved(Solved):
    """That of bodies on one axis."""

    @abstractmethod
    def outer_traces(self, name: str) -> tuple[Array, Array]:
        """The series of an unknown's value and flux on `AxialDiscretisation.outer_surface`."""


class Discretisation(ABC):
    """It factors each azimuthal order when that is first solved."""

    is_galerkin: ClassVar[bool] = True
    """Whether its equations are the weak form itself. Its matrix can then be made symmetric, and a
    reaction has the square of the field's error."""
    outermost: ClassVar[int]
    """The part of an order's series that gives the far field."""
    media: Media
    degree: int = 1
    """The angular degree of the field outside the bodies."""
    kept_bytes = KEPT_BYTES
    """How much a mesh may keep of its factors."""
    workers = 1
    """The processes that share its orders. With several, it and each `Solved` are pickled."""

    @abstractmethod
    def order(self, m: int) -> Order: ...

    @abstractmethod
    def orders(self, excitation: Excitation, cut: Cutoff) -> Orders:
        """Those that it has to solve."""

    def gives_reaction(self, excitation: Excitation) -> bool:
        """Whether the field at a dipole is better taken from `Solved.reaction`."""
        return self.is_galerkin or excitation.needs_reaction

    def prepare(self, orders: Sequence[int]) -> None:  # noqa: B027
        """A hint of the orders that come next, if any, so that their work can be batched."""

    @abstractmethod
    def loads(self, excitation: Excitation, highest: int) -> Callable[[int], Load]:
        """The load of each order up to the highest."""

    @abstractmethod
    def solve(self, m: int, load: Load) -> Solved: ...

    @abstractmethod
    def expansion(self, modes: Sequence[FourierMode], error: float) -> Expansion:
        """What is far below its `error` may be skipped in evaluation."""

    @abstractmethod
    def absorber(self, excitation: Excitation, highest: int, records: bool = False) -> Absorbing:
        """For the orders up to the highest."""

    @abstractmethod
    def outgoing(self, excitation: Any, solved: Any) -> Array:
        """A block of the T-matrix, from the solution for a `MultipoleExcitation`."""

    @abstractmethod
    def matrix(self, m: int, load: Load) -> tuple[Matrix, Array]:
        """As `System.matrix`."""

    @abstractmethod
    def labels(self, m: int) -> tuple[Array, Array]:
        """As `System.labels`."""

    def mesh(self) -> Quadrilaterals | None:
        """For a file. None if there is no mesh."""
        return None

    def each_order(
        self, excitation: Excitation, orders: range
    ) -> Iterator[tuple[Solved, list[Series], Array | None]]:
        """Its solution and its series. Many columns are mixed into one, by the weights that follow.

        Let go of one solution before asking for the next, to free its factors.
        """
        load, count = self.loads(excitation, orders[-1]), min(self.workers, len(orders))
        for solved in (
            workers.shared(self._solutions, orders, load, count)
            if count > 1
            else self._solutions(orders, load)
        ):
            yield solved, solved.series(solved.mixing), solved.mixing
            del solved

    def _solutions(self, orders: Sequence[int], load: Callable[[int], Load]) -> Iterator[Solved]:
        step = batch_of(self.degree)
        for i, m in enumerate(_progress.steps("order", orders)):
            if i % step == 0:
                self.prepare(orders[i : i + step])
            yield self.solve(m, load(m))
        self.prepare(())


class AxialDiscretisation(Discretisation):
    """That of bodies on one axis, whose azimuthal orders are independent."""

    quadratures: Quadratures
    highest_order: int

    @property
    @abstractmethod
    def outer_surface(self) -> ClosedSurface:
        """One in a uniform host that encloses all that scatters."""

    def orders(self, excitation: Excitation, cut: Cutoff) -> Orders:
        walls = functools.partial(self.quadratures.wall_points, excitation.source_regions)
        return excitation.orders(walls, self.highest_order, cut)

    def absorber(self, excitation: Excitation, highest: int, records: bool = False) -> Absorbing:
        return Absorber(excitation, self.quadratures, highest, records)

    def outgoing(self, excitation: Any, solved: AxialSolved) -> Array:
        return excitation.outgoing(solved.order, self.outer_surface, solved.outer_traces)


LABEL_FIELDS = "domain,kind,unknown,radial,angular"


def negligible(error: float) -> float:
    """Coefficients below this share of the largest do not show, even in a derivative."""
    return 1e-5 * min(error, 1e-10)


def batch_of(degree: int) -> int:
    """The number of orders to `prepare` at once."""
    return max(_BATCH // degree, 2)


@contextlib.contextmanager
def solvable(excitation: Excitation) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The problem has no unique solution at omega={excitation.media.omega:.9g}. Move off "
            "the resonance or add loss, and check any matching condition of your own."
        ) from error


def require_finite(value: Reals) -> None:
    if not np.isfinite(value).all():
        raise np.linalg.LinAlgError("The solution is not finite.")
