"""The total field on one side of a surface, and the power that crosses it.

Power is measured as 2ω times the flux of the Poynting vector, so that a plane wave of unit
amplitude has the intensity k.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.excitation import Excitation
from .._model.jets import Known
from .._nested.geometry.plan import Order
from .._nested.grids import Grid
from .._nested.loads import KnownField
from .._nested.subdomains.base import Series, Subdomain
from .._numerics import legendre
from .._numerics.linalg import phases
from .._physics.waves import wave_in
from .._types import Array


class Face:
    """The inner (`end` 0) or the outer (1) surface of a domain, at the nodes of a Gauss rule."""

    def __init__(
        self,
        excitation: Excitation,
        regions: Sequence[Subdomain],
        domain: int,
        end: int,
        points: int,
        highest: int,
    ) -> None:
        pieces = [
            (r, region._replace(elements=(element,), rows=[rows]))
            for r, region in enumerate(regions)
            for element, rows in zip(region.elements, region.rows, strict=True)
            if element.index == domain
        ]
        self.region, alone = pieces[-end]
        self._grid = grid = Grid(alone, [alone.elements[0].edges[end : end + 1]], points)
        self._operator, self._is_void = excitation.operator, alone.region.is_void
        self._is_electromagnetic = wave_in(excitation.media.host).is_electromagnetic
        w, along, rule = grid.metric.w[0], grid.metric.w_theta[0], legendre.gauss(points)
        self._tangent, self._length = along / np.abs(along), np.abs(along).mean()
        self.weights = 2 * np.pi * w.imag * np.abs(along) * rule.weights / rule.sine
        self._free = []
        if domain in excitation.subtracted and isinstance(excitation, KnownField):
            self._free = [
                excitation.sample(w, np.full(len(w), step), highest) for step in (1j, 1.0)
            ]

    def _jets(
        self, order: Order, series: Sequence[Series], mixing: Array | None
    ) -> Mapping[str, Any]:
        grid = self._grid
        jets = grid.jets(order, {n: grid.radial(own) for n, own in series[self.region].items()})
        if self._free:
            by_rho, by_z = (sampled(order) for sampled in self._free)
            for name in by_rho:
                free = np.array([*by_rho[name], by_z[name][1]])
                free = (free if mixing is None else free @ mixing).swapaxes(1, 2)[:, :, None]
                own = jets[name]
                jets[name] = Known(own.value + free[0], own.d_rho + free[1], own.d_z + free[2])
        return jets

    def tangential(
        self, order: Order, series: Sequence[Series], mixing: Array | None
    ) -> tuple[Array, Array]:
        """[E or n × H, along the meridian or around the axis, column, 1, point], and their noise.

        That is the size they would have if nothing in them cancelled: errors are relative to it.
        """
        jets, unrelated = self._jets(order, series, mixing), {}
        for (name, jet), turns in zip(
            jets.items(), phases(3 * len(jets)).reshape(-1, 3), strict=True
        ):
            size = np.abs(jet.value).max()
            slope = max(np.abs(jet.d_rho).max(), np.abs(jet.d_z).max(), size / self._length)
            unrelated[name] = Known(*np.reshape(turns * [size, slope, slope], (3, 1, 1, 1)))
        noise = np.median(np.abs(self._tangential(unrelated, order.m)).sum(axis=1), axis=(1, 2, 3))
        return self._tangential(jets, order.m), noise

    def _tangential(self, jets: Mapping[str, Any], m: int) -> Array:
        t, medium = self._tangent, self._grid.medium
        e, h = self._operator.electric(jets, medium, m), self._operator.magnetic(jets, medium, m)
        parts = np.broadcast_arrays(
            e[0] * t.imag + e[2] * t.real, e[1], -h[1], h[0] * t.imag + h[2] * t.real
        )
        return np.reshape(parts, (2, 2, *parts[0].shape))

    def outflow(self, order: Order, series: Sequence[Series], mixing: Array | None = None) -> Array:
        """The net power that crosses outwards, and the sum of the moduli that it is made of."""
        if self._is_void:
            return np.zeros(2)
        jets = self._jets(order, series, mixing)
        if self._is_electromagnetic:
            electric, current = self._tangential(jets, order.m)
            flow = -self._grid.medium.omega * electric * current.conj()
        else:
            ((name, jet),) = jets.items()
            slope = jet.d_z * self._tangent.imag - jet.d_rho * self._tangent.real
            flow = (
                -1j * jet.value.conj() * self._operator.equation(name, self._grid.medium)[0] * slope
            )
        return np.array([(flow.real @ self.weights).sum(), (np.abs(flow) @ self.weights).sum()])
