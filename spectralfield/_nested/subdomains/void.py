"""The subdomain within an opaque surface. Its field is zero, and there is nothing to solve."""

from collections.abc import Sequence

import numpy as np

from ..._model.traces import VALUE
from ..._numerics import chebyshev
from ..._physics.fields import Order, Series
from ..._types import Array, Matrix
from ..geometry.elements import Element, ends_of
from ..regions import DomainRegion
from .base import Loads, Response, Rows, SubdomainSolver, Traces, on_each


class VoidSolver(SubdomainSolver):
    """The amplitudes are the values on the surface, which its interface sets to zero."""

    def __init__(self, elements: Sequence[Element], region: DomainRegion, sparse: bool) -> None:
        super().__init__(elements, region)
        self._sparse = sparse

    def load_points(self, element: Element) -> Array:
        return np.empty(0)

    def responses(self, order: Order, end: int, kind: int, name: str) -> list[Response]:
        ones = np.full(order.bases[name].size, float(kind == VALUE))
        return [Response(end, order.offsets[name], 1.0, ones if self._sparse else np.diag(ones))]

    def particular(self, order: Order, loads: Loads) -> tuple[Series, Traces]:
        return {}, {}

    def expand(self, order: Order, amplitudes: Array) -> Series:
        rows, columns = self.rows[-1].stop, amplitudes.shape[2]
        return {n: np.zeros((rows, b.size, columns), complex) for n, b in order.bases.items()}

    def _free(self, index: int) -> range:
        """The coefficients that an element's equations set to zero. Interfaces fix the rest."""
        element = self.elements[index]
        return range(len(ends_of([element])), element.n + 1)

    def equations(self, order: Order, index: int, loads: Loads) -> tuple[Matrix, Array]:
        matrix = on_each(order, np.eye(self.elements[index].n + 1)[self._free(index)])
        return matrix, np.zeros(matrix.shape[0])

    def labels(self, order: Order, index: int) -> list[Rows]:
        return [Rows("void", (name,), self._free(index)) for name in order.bases]

    def flux_rows(self, order: Order, index: int, end: int, loads: Loads) -> tuple[Matrix, Array]:
        slope = chebyshev.at_ends(self.elements[index].n)[end, 1:]
        return on_each(order, slope), np.zeros(order.width)
