"""How a mesh is closed towards infinity, which depends on the surroundings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence

from .._nested.subdomains.base import Traces
from .._physics.fields import FourierMode, Order, Series
from .._types import Array
from .expansion import MeshExpansion
from .faces import Block
from .quadratures import MeshQuadratures


class Closure(ABC):
    """By default it adds nothing to the equations of the elements."""

    def __init__(self, quadratures: MeshQuadratures) -> None:
        self.quadratures, self.space = quadratures, quadratures.space

    def prepare(self, orders: Sequence[Order]) -> None:  # noqa: B027
        """As `Discretisation.prepare`."""

    def blocks(self, order: Order) -> Iterable[Block]:
        """What it adds to the matrix."""
        return ()

    def loads(self, order: Order, traces: Traces) -> Iterable[tuple[str, Array]]:
        """Those on the outer boundary's terms, from the traces of a particular solution outside."""
        return ()

    @abstractmethod
    def series(
        self,
        order: Order,
        skeleton: Mapping[str, Array],
        particular: tuple[Series, Traces],
        in_pml: Callable[[], Array],
    ) -> Series:
        """What gives the field outside. `in_pml` gives the weak form of a PML's elements."""

    @abstractmethod
    def expansion(self, modes: Sequence[FourierMode], error: float) -> MeshExpansion: ...
