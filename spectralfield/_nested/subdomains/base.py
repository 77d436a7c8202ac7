"""What the coupling of domains needs from each of them, however it is solved inside.

The `Series` of a subdomain have the axes [radial row, angular function, column].
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from ..._numerics import chebyshev
from ..._numerics.angular import Basis
from ..._physics.fields import Order, Series
from ..._types import Array, Matrix
from ..geometry.elements import Element, ends_of
from ..regions import DomainRegion

Traces: TypeAlias = dict[tuple[int, int, str], Array]
"""[angular function, column] for (end of the subdomain, value 0 or flux 1, unknown)."""

Loads: TypeAlias = Mapping[str, Sequence[Array]]
"""For some unknowns, the right-hand side over the stiffness: per element, [θ node, q, column]."""


class Response(NamedTuple):
    """One part of a trace: factor · matrix @ the amplitudes of one end from `offset` on.

    A one-dimensional matrix stands for a diagonal one.
    """

    end: int
    offset: int
    factor: complex
    matrix: Matrix

    def after(self, factor: complex, first: Matrix | None) -> tuple[complex | Array, Matrix]:
        """factor · first @ this, as the factor and matrix of an `Entry`. None is the identity."""
        factor *= self.factor
        if first is None:
            return factor, self.matrix
        if self.matrix.ndim == 1:
            return factor * self.matrix, first
        return factor, first @ self.matrix

    def of(self, amplitudes: Array) -> Array:
        part = amplitudes[self.offset : self.offset + self.matrix.shape[-1]]
        return self.factor * (
            self.matrix[:, None] * part if self.matrix.ndim == 1 else self.matrix @ part
        )


class Rows(NamedTuple):
    """What some of an element's equations stand for. They go by `radial`, name and degree."""

    kind: str
    names: tuple[str, ...]
    radial: Sequence[int]


class Subdomain(NamedTuple):
    """A subdomain without its factors: all that is needed to evaluate its series."""

    elements: tuple[Element, ...]
    rows: list[slice]
    """Where each element's Chebyshev coefficients lie in a series."""
    region: DomainRegion
    k: complex


Key: TypeAlias = int | Basis
"""What a solver's factors are for: an order m, or a basis that several orders may share."""


def keys_of(order: Order) -> set[Key]:
    return {order.m, *order.bases.values()}


class SubdomainSolver(ABC):
    """Elements that are solved together. End 0 is the inner surface and end 1 the outer one.

    The homogeneous solutions have one amplitude for each end, unknown and angular function.
    """

    condition = 1.0
    """By how much the angular diagonalisation amplifies rounding error."""

    def __init__(self, elements: Sequence[Element], region: DomainRegion) -> None:
        self.elements, self.region = tuple(elements), region
        self.ends = ends_of(elements)
        starts = [0, *accumulate(element.n + 1 for element in elements)]
        self.rows = [slice(*pair) for pair in pairwise(starts)]
        self.subdomain = Subdomain(self.elements, self.rows, region, region.k)

    def prepare(self, orders: Sequence[Order]) -> None:  # noqa: B027
        """A hint that these orders come next, so that their work can be batched."""

    def nbytes(self, keys: Set[Key]) -> int:
        """What it holds for these."""
        return 0

    def forget(self, keys: Set[Key]) -> None:  # noqa: B027
        """Free that. It is computed again if it is needed."""

    @abstractmethod
    def load_points(self, element: Element) -> Array:
        """The q at which loads are sampled."""

    @abstractmethod
    def responses(self, order: Order, end: int, kind: int, name: str) -> list[Response]:
        """A trace of the homogeneous solutions."""

    @abstractmethod
    def particular(self, order: Order, loads: Loads) -> tuple[Series, Traces]:
        """The solution for these loads with all amplitudes zero."""

    @abstractmethod
    def expand(self, order: Order, amplitudes: Array) -> Series:
        """The homogeneous solution for amplitudes[end in `ends`, index, column]."""

    @abstractmethod
    def equations(self, order: Order, index: int, loads: Loads) -> tuple[Matrix, Array]:
        """One element's own equations for its coefficients, with no structure exploited."""

    @abstractmethod
    def labels(self, order: Order, index: int) -> list[Rows]:
        """The rows of `equations`, in their order."""

    def value_rows(self, order: Order, index: int, end: int) -> Matrix:
        """One element's values at an end as matrix @ coefficients."""
        element = self.elements[index]
        row = chebyshev.at_ends(element.n)[end, :1]
        if element.has_envelope:
            row = row * element.envelope(np.array([element.upper if end else element.lower]), 0)
        return on_each(order, row)

    @abstractmethod
    def flux_rows(self, order: Order, index: int, end: int, loads: Loads) -> tuple[Matrix, Array]:
        """One element's fluxes at an end as matrix @ coefficients + offset."""


def on_each(order: Order, radial: Array) -> Matrix:
    """The matrix that applies radial rows to every angular function of every unknown."""
    blocks = [
        scipy.sparse.kron(radial, scipy.sparse.eye_array(b.size)) for b in order.bases.values()
    ]
    return scipy.sparse.block_diag(blocks)
