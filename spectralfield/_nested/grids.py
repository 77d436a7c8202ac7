"""Fields of one subdomain on a tensor grid: some angles times some values of q."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics import legendre
from .._numerics.angular import Basis
from .._physics.fields import Order
from .._types import Array
from .geometry.elements import Metric
from .subdomains.base import Subdomain


class Grid:
    """Arrays have the axes [column, q, θ]. An element's envelope is left out.

    The angles are the nodes of the Gauss rule with `points` points, unless others are `chosen`.
    """

    def __init__(
        self,
        subdomain: Subdomain,
        q: Sequence[Array],
        points: int,
        chosen: tuple[float, ...] | None = None,
    ) -> None:
        self.points, self.chosen = points, chosen
        self.theta = legendre.gauss(points).theta if chosen is None else np.array(chosen)
        self.owners = np.repeat(np.arange(len(q)), [len(part) for part in q])
        self.lift = np.ones(len(self.owners))
        """Z/Z₀ where the envelope is left out, and 1 elsewhere."""
        self._blocks = []
        for element, rows, part in zip(subdomain.elements, subdomain.rows, q, strict=True):
            value, slope = element.radial_rows(part)
            if element.has_envelope:
                slope = slope + element.growth(part, subdomain.k)[:, None] * value
            if element.is_unbounded:
                self.lift[-len(part) :] = 1 / element.envelope(part, 0).real
            self._blocks.append((rows, np.array([value, slope])[:, None]))
        self.metric = Metric.of(subdomain.elements[0].chart, np.concatenate(q)[:, None], self.theta)
        grad_q, grad_theta = self.metric.gradients()
        self.by_rho = grad_q.imag + 0j, grad_theta.imag + 0j
        self.by_z = grad_q.real + 0j, grad_theta.real + 0j
        self.medium = subdomain.region.at(self.metric.w)

    def radial(self, series: Array, last: int = 0) -> Array:
        """A series [row, angular, column], or each element's `last` rows, at the grid's q.

        The result has the axes [value or slope, column, q, angular].
        """
        by_column, parts = np.ascontiguousarray(series.transpose(2, 0, 1), complex), []
        for rows, block in self._blocks:
            parts.append(
                (block[..., -last:] @ by_column[:, rows][:, -last:].view(block.dtype)).view(complex)
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def jets(self, order: Order, radial: dict[str, Array]) -> dict[str, Any]:
        """From the results of `radial`, which may lack the last angular functions."""
        return {name: _GridJet(self, order.bases[name], values) for name, values in radial.items()}


class _GridJet:
    def __init__(self, grid: Grid, basis: Basis, radial: Array) -> None:
        self._grid, self._basis, self._radial = grid, basis, radial
        self.value = self._sum(radial[0], False)
        self._derivatives: tuple[Array, Array] | None = None

    def _sum(self, radial: Array, slope: bool) -> Array:
        return self._basis.synthesise(radial, self._grid.points, slope, self._grid.chosen)

    def _along(self, factors: tuple[Array, Array]) -> Array:
        if self._derivatives is None:
            self._derivatives = self._sum(self._radial[1], False), self._sum(self._radial[0], True)
        return factors[0] * self._derivatives[0] + factors[1] * self._derivatives[1]

    @property
    def d_rho(self) -> Array:
        return self._along(self._grid.by_rho)

    @property
    def d_z(self) -> Array:
        return self._along(self._grid.by_z)
