"""A sparse matrix as the sum of the small, dense matrices of its elements."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array, Matrix
from .linalg import squared, times


class ElementMatrices(NamedTuple):
    """Matrices values[part, row, column], which are added at rows and columns [part, ·]."""

    rows: Array
    columns: Array
    values: Array
    row_factors: Array
    column_factors: Array
    """These two scale the values, which several stacks can therefore share."""

    def applied(self, values: Array) -> Array:
        """Each matrix times values[·, column], without the `row_factors`."""
        return times(self.values, values[self.columns] * self.column_factors[..., None])

    def scaled(self, rows: Array, columns: Array) -> Array:
        """The entries, with a further factor for each row and each column of the whole matrix."""
        left = real_if_real(self.row_factors * rows[self.rows])
        right = self.column_factors * columns[self.columns]
        found = self.values * left[:, :, None]
        found *= right[:, None, :]
        return found


class Unassembled:
    """The sum of some stacks. Their rows stay apart, so that some parts can be applied alone."""

    def __init__(self, stacks: Iterable[ElementMatrices], size: int) -> None:
        self.stacks, self.size = list(stacks), size
        rows = np.concatenate([stack.rows.ravel() for stack in self.stacks])
        factors = np.concatenate([stack.row_factors.ravel() for stack in self.stacks])
        self._starts = np.cumsum([0, *(stack.rows.size for stack in self.stacks)])
        layout = factors, rows, np.arange(len(rows) + 1)
        self._summing = scipy.sparse.csc_array(layout, (size, len(rows)))

    @property
    def nbytes(self) -> int:
        return sum({id(stack.values): stack.values.nbytes for stack in self.stacks}.values())

    def applied(self, values: Array) -> Array:
        """Times values[·, column]."""
        products = [stack.applied(values).reshape(-1, values.shape[1]) for stack in self.stacks]
        return self._summing @ np.concatenate(products)

    def summed(self, parts: Mapping[int, Array], columns: int) -> Array:
        """The sum of values [part, row, column] for the rows of some stacks, with their factors."""
        if not parts:
            return np.zeros((self.size, columns), complex)
        rows = np.concatenate([np.arange(*self._starts[i : i + 2]) for i in parts])
        values = np.concatenate([part.reshape(-1, columns) for part in parts.values()])
        return self._summing[:, rows] @ values

    def sizes(self, values: Array) -> Array:
        """The Euclidean norm of the terms in each row of its product with a vector."""
        squares = np.abs(values[:, None]) ** 2
        terms = [(squared(s.values) @ squares[s.columns]).ravel() for s in self.stacks]
        return np.sqrt(abs(self._summing).power(2) @ np.concatenate(terms))

    def diagonal(self) -> Array:
        """The sum of the moduli of the terms in each entry, so that none cancel."""
        total = np.zeros(self.size)
        for stack in self.stacks:
            terms = np.abs(stack.values.diagonal(0, 1, 2) * stack.row_factors)
            np.add.at(total, stack.rows, terms * (stack.rows == stack.columns))
        return total

    def matrix(self, is_kept: Array) -> Matrix:
        """The sum, in some of its rows and the same columns."""
        ones, parts = np.ones(self.size), []
        for stack in self.stacks:
            places = stack.rows[:, :, None], stack.columns[:, None, :]
            parts.append(
                [a.ravel() for a in np.broadcast_arrays(stack.scaled(ones, ones), *places)]
            )
        values, *where = map(np.concatenate, zip(*parts, strict=True))
        whole = scipy.sparse.csr_array((values + 0j, tuple(where)), (self.size, self.size))
        whole.eliminate_zeros()
        return whole[is_kept][:, is_kept]


def real_if_real(values: Array) -> Array:
    return values if values.dtype.kind == "f" or values.imag.any() else values.real
