"""The total field on one side of a surface, and the power that crosses it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._model.jets import Known
from .._numerics.linalg import phases
from .._physics.fields import Order, Series
from .._physics.waves import wave_in
from .._types import Array
from .excitation import Excitation
from .known_fields import KnownField
from .quadrature import Face


class FaceFields:
    """Each method takes an order, its series, and the weights that their columns were mixed by."""

    def __init__(self, face: Face, excitation: Excitation, highest: int) -> None:
        self._points, self._normal, self._known = face.points, face.normal, None
        self._is_light = wave_in(excitation.media.host).is_electromagnetic
        if isinstance(excitation, KnownField) and face.points.region.index in excitation.subtracted:
            self._known = excitation.jets(face.points.w, highest)

    def _jets(
        self, order: Order, series: Sequence[Series], mixing: Array | None
    ) -> Mapping[str, Known]:
        jets = self._points.jets(order, series)
        if not self._known:
            return jets
        return {
            name: Known(jets[name].value + value, jets[name].d_rho + d_rho, jets[name].d_z + d_z)
            for name, (value, d_rho, d_z) in self._known(order, mixing).items()
        }

    def _tangential(self, jets: Mapping[str, Known], m: int) -> Array:
        (e, h), t = self._points.fields(jets, m), 1j * self._normal
        along_e, along_h = (field[0] * t.imag + field[2] * t.real for field in (e, h))
        return np.array([[along_e, e[1]], [-h[1], along_h]])

    def tangential(self, order: Order, series: Sequence[Series], mixing: Array | None) -> Array:
        """[E or n × H, along the meridian or around the axis, column, ...]"""
        return self._tangential(self._jets(order, series, mixing), order.m)

    def with_noise(
        self, order: Order, series: Sequence[Series], mixing: Array | None
    ) -> tuple[Array, Array]:
        """`tangential`, and the sizes that E and n × H would have if nothing in them cancelled."""
        jets, w, unrelated = self._jets(order, series, mixing), self._points.w, {}
        length = np.abs(w - w.real.mean()).mean()
        for (name, jet), turns in zip(
            jets.items(), phases(3 * len(jets)).reshape(-1, 3), strict=True
        ):
            size = np.abs(jet.value).max()
            slope = max(np.abs(jet.d_rho).max(), np.abs(jet.d_z).max(), size / length)
            unrelated[name] = Known(*np.multiply.outer(turns * [size, slope, slope], [0 * w + 1]))
        sizes = np.abs(self._tangential(unrelated, order.m)).sum(axis=1).reshape(2, -1)
        return self._tangential(jets, order.m), np.median(sizes, axis=1)

    def outflow(self, order: Order, series: Sequence[Series], mixing: Array | None) -> Array:
        """The net power that crosses along the normal, and the sum of the moduli it is made of."""
        points, jets, normal = self._points, self._jets(order, series, mixing), self._normal
        if self._is_light:
            electric, current = self._tangential(jets, order.m)
            flow = -points.medium.omega * electric * current.conj()
        else:
            ((name, jet),) = jets.items()
            stiffness = points.region.operator.equation(name, points.medium)[0]
            slope = jet.d_z * normal.real + jet.d_rho * normal.imag
            flow = -1j * jet.value.conj() * stiffness * slope
        return np.array([(flow.real * points.weights).sum(), (np.abs(flow) * points.weights).sum()])

    def inflow(self, order: Order, series: Sequence[Series], mixing: Array | None) -> Array:
        """As `outflow`, against the normal."""
        return self.outflow(order, series, mixing) * [-1, 1]
