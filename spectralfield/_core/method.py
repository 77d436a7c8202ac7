"""The protocol of a method: it plans a resolution, discretises, estimates the error and refines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, TypeVar

import attrs

from .._physics.fields import Order, Series
from .._physics.media import Media
from .._types import Array
from ..operators import Operator
from .budget import Cost, Spending
from .discretisation import Discretisation, Load, Solved
from .excitation import Cutoff, Excitation, Orders
from .measures import Errors, Measure
from .perturbation import Perturbation
from .settings import Settings

Resolution: TypeAlias = Any
"""A method's own description of elements and degrees. Only that method can read it."""
MAX_PROBES = 20
"""The number of currents with which resonances are sought."""


class Collector(Protocol):
    """Takes from each solved order what a result needs."""

    def add(self, solved: Solved, series: list[Series]) -> None: ...

    def measures(self) -> Sequence[Measure]: ...


class Estimator(Protocol):
    """Takes from each solved order what a method needs to estimate the error."""

    def add(
        self,
        order: Order,
        series: Sequence[Series],
        solved: Any = None,
        mixing: Array | None = None,
    ) -> None:
        """A mode has no `Solved`. `mixing` is as `Discretisation.each_order` gives it."""

    def result(self) -> Any:
        """It raises `LinAlgError` if the solution is not finite."""


class Probes(Protocol):
    """Currents of one order on the surfaces. The resonances are the poles of their reactions."""

    conserve_charge: ClassVar[bool]
    """Whether they do so as well as the fields are resolved. Poles of the gauge are then faint."""

    @property
    def m(self) -> int: ...

    @property
    def uncertainty(self) -> float:
        """A bound on the relative error of a pole, at the resolution that comes with them."""

    def load(self, discretisation: Any) -> Load: ...


C = TypeVar("C", covariant=True)


@attrs.frozen(eq=False)
class Level(Generic[C]):
    """The solution at one resolution."""

    resolution: Resolution
    discretisation: Discretisation
    orders: Orders
    result: C
    """What has been kept of it."""
    measures: Callable[[], Sequence[Measure]]
    """They are computed only if a method asks for them."""
    estimate: Any
    """What the method's `Estimator` has found."""
    is_comparable: bool = True
    """False for a mode that may not be the one of the level before."""


class Method(ABC):
    """Nested domains or a mesh. An instance refines one excitation, in the loop of `converge`."""

    default_tol: ClassVar[float]
    floor: ClassVar[float]
    """What rounding leaves of the error of any observable."""
    allows_jumps: ClassVar[bool]
    """Whether an unknown may jump at a surface."""
    compares_levels: ClassVar[bool]
    """Whether its error always covers the change of all measures from one level to the next."""
    perturbation: ClassVar[type[Perturbation]]
    """How it solves the neighbours of a problem, for derivatives."""

    settings: Settings
    """What is worth asking for: a defect of the input may make it looser than `asked`."""
    cutoff: Cutoff
    """For the latest resolution."""
    is_asymptotic = False
    """Whether the latest level should have gained on those before it."""

    def __init__(
        self, excitation: Excitation, asked: Settings, kept: Sequence[Discretisation] = ()
    ) -> None:
        """`kept` is what `conclude` gave for an earlier excitation in the same media."""
        self.excitation, self.asked = excitation, asked
        self.spending = Spending(asked.budget, excitation.frequencies)

    @staticmethod
    @abstractmethod
    def default_field_tol(tol: float) -> float: ...

    @staticmethod
    @abstractmethod
    def media(geometry: Any, omega: complex, operator: Operator) -> Media: ...

    @staticmethod
    @abstractmethod
    def discretisation(media: Media, resolution: Resolution) -> Discretisation: ...

    @staticmethod
    @abstractmethod
    def probes(
        samples: Sequence[Media], settings: Settings, m: int, where: str
    ) -> tuple[Probes, Resolution, Cost]:
        """What a search for modes needs at all these frequencies, and the cost of one solve."""

    @staticmethod
    def suits(media: Media, resolution: Resolution, settings: Settings) -> bool:
        """Whether one from another frequency has no fault here that its estimate would miss."""
        return True

    @abstractmethod
    def plan(self) -> Resolution:
        """The first resolution. Raises `TooLargeError` if not even a coarse one is in budget."""

    @abstractmethod
    def resume(self, resolutions: Sequence[Resolution]) -> Resolution:
        """In place of `plan`, the first of `Converged.resolutions` from another frequency.

        `refine` then gives any second one, and goes on from that only if it falls short.
        """

    @abstractmethod
    def cost(self, resolution: Resolution) -> Cost: ...

    @abstractmethod
    def title(self, resolution: Resolution) -> str:
        """For a progress bar."""

    @abstractmethod
    def discretise(self, resolution: Resolution) -> Discretisation:
        """In the excitation's media. It may be one that was kept, with its factors."""

    @abstractmethod
    def estimator(self, discretisation: Any, orders: Orders) -> Estimator: ...

    @abstractmethod
    def estimate(self, level: Level[object], previous: Level[object] | None) -> Errors | None:
        """None if it takes another level to tell."""

    @staticmethod
    @abstractmethod
    def tail(level: Level[object]) -> float:
        """About what the series of a level leave out. It ranks frequencies by their difficulty."""

    @abstractmethod
    def refine(self, level: Level[object], errors: Errors | None) -> Resolution | None:
        """The next resolution, or None if none is affordable or would help."""

    @abstractmethod
    def conclude(
        self, best: Level[object], errors: Errors
    ) -> tuple[Errors, str | None, tuple[Discretisation, ...]]:
        """The errors to report, the reason for a warning, and what another source may reuse."""
