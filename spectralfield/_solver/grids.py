"""Fields of one region on a tensor grid: the Gauss nodes in θ times chosen values of q."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._model.operators import Cylindrical, Medium
from .._spectral import legendre
from .._spectral.angular import Basis
from .._spectral.linalg import dot
from .._types import Array, Matrix
from .elements import Metric
from .regions import Order, Series, Slab


class Grid:
    """Arrays have the axes [θ, q, column]. In an unbounded element the envelope is left out."""

    def __init__(self, slab: Slab, q: Sequence[Array], points: int) -> None:
        self.points, self.rule = points, legendre.gauss(points)
        self.owners = np.repeat(np.arange(len(q)), [len(part) for part in q])
        self.lift = np.ones(len(self.owners))
        """Z/Z₀ where the envelope is left out, and 1 elsewhere."""
        values, slopes = [], []
        for element, part in zip(slab.elements, q, strict=True):
            value, slope = element.radial_rows(part)
            if element.is_unbounded:
                slope = slope + element.growth(part, slab.k)[:, None] * value
                self.lift[-len(part) :] = 1 / element.envelope(part, 0).real
            values.append(value)
            slopes.append(slope)
        self.radial = _block_diagonal(values), _block_diagonal(slopes)
        theta = self.rule.theta[:, None, None]
        self.metric = Metric.of(slab.elements[0].chart, np.concatenate(q)[None, :, None], theta)
        grad_q, grad_theta = self.metric.gradients()
        self.by_rho, self.by_z = (grad_q.imag, grad_theta.imag), (grad_q.real, grad_theta.real)
        filling, w = slab.filling, self.metric.w
        self.medium = Medium(filling.omega, w.imag, filling.permittivity(w))

    def jets(self, order: Order, series: Series) -> dict[str, Any]:
        return {name: _GridJet(self, basis, series[name]) for name, basis in order.bases.items()}


class _GridJet:
    def __init__(self, grid: Grid, basis: Basis, series: Array) -> None:
        self._grid, self._basis, self._series = grid, basis, series
        self._along = dot(grid.radial[0], series).swapaxes(0, 1)

    @functools.cached_property
    def value(self) -> Array:
        return self._basis.synthesise(self._along, self._grid.points)

    @functools.cached_property
    def _slopes(self) -> tuple[Array, Array]:
        across = dot(self._grid.radial[1], self._series).swapaxes(0, 1)
        synthesise, points = self._basis.synthesise, self._grid.points
        return synthesise(across, points), synthesise(self._along, points, slope=True)

    @property
    def d_rho(self) -> Array:
        return self._grid.by_rho[0] * self._slopes[0] + self._grid.by_rho[1] * self._slopes[1]

    @property
    def d_z(self) -> Array:
        return self._grid.by_z[0] * self._slopes[0] + self._grid.by_z[1] * self._slopes[1]


def intensity(vector: Cylindrical) -> Array:
    """The squared length of a complex vector."""
    return sum(part.real**2 + part.imag**2 for part in vector)  # type: ignore[return-value]


def _block_diagonal(blocks: Sequence[Array]) -> Matrix:
    if len(blocks) > 8:
        return scipy.sparse.csr_array(scipy.sparse.block_diag(blocks))
    matrix = np.zeros(np.sum([block.shape for block in blocks], axis=0), complex)
    row = column = 0
    for block in blocks:
        rows, columns = block.shape
        matrix[row : row + rows, column : column + columns] = block
        row, column = row + rows, column + columns
    return matrix
