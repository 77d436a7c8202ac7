"""Fast electrons."""

import math

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._model.free_fields import along_steps, fields_of
from .._model.paths import REST_ENERGY, Path
from .._types import Array, ArrayLike
from ._base import Source

_KILOVOLTS = 0.1, 3000.0  # beyond these, a voltage is more likely in the wrong unit


def _kilovolts(value: float, name: str) -> float:
    if not _KILOVOLTS[0] <= (found := _checks.positive(value, name)) <= _KILOVOLTS[1]:
        raise ValueError(
            f"{name}={value} is outside the limits {_KILOVOLTS[0]:g} to {_KILOVOLTS[1]:g}. Give "
            "the accelerating voltage in kV, such as 100."
        )
    return found


def _impact(value: ArrayLike, name: str) -> tuple[float, float]:
    point = _checks.finite_array(value, name)
    if point.shape != (2,):
        raise ValueError(f"{name} must be the pair (x, y), such as (50, 0), not {value!r}.")
    return float(point[0]), float(point[1])


class _OnPath(Source):
    """The closed forms of any source that has an `_electron_path`."""

    __slots__ = ()

    def _potentials(self, points: Array, omega: float, permittivity: complex) -> Array:
        path = self._own_path()
        return path.potentials(np.reshape(points, (-1, 3)), omega, (permittivity, permittivity))

    def _own_path(self) -> Path:
        """It stays for a subclass that changes `free_field`, and so loses `_electron_path`."""
        raise NotImplementedError

    def _electron_path(self) -> Path | None:
        return self._own_path()

    def _preferred_axis(self, center: Array) -> Array | None:
        """About the line to its nearest point, a close path has the square root of the orders."""
        path = self._own_path()
        offset = path.point - center
        return offset - offset @ path.velocity * path.velocity / path.speed**2

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        fields = fields_of(self._potentials(points, omega, permittivity), omega)
        electric, magnetic = fields.reshape(2, *np.shape(points))
        return electric, magnetic

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        if quantity not in ("vector", "scalar"):
            return Source._field_jet(self, quantity, points, step, omega, permittivity)
        steps = np.broadcast_to(step, points.shape)
        return along_steps(self._potentials(points, omega, permittivity), steps)[quantity]


@attrs.frozen
class ElectronBeam(_OnPath):
    """One electron of a microscope, on a straight line along −z through the point `impact`.

    Lengths are in nanometres. Its fields are those of the current exp(−iωz/v) δ(x) δ(y) along z, in
    the units of a `Dipole`, whose current is −iω times its moment.
    """

    kilovolts: float = attrs.field(converter=checked(_kilovolts))
    """The accelerating voltage."""
    impact: tuple[float, float] = attrs.field(converter=checked(_impact), default=(0.0, 0.0))
    """Its x and y."""

    def _own_path(self) -> Path:
        gain = self.kilovolts / REST_ENERGY
        speed = math.sqrt(gain * (2 + gain)) / (1 + gain)
        return Path(np.array([*self.impact, 0.0]), np.array([0.0, 0.0, -speed]))


@attrs.frozen(eq=False)
class Electron(_OnPath):
    """One on any path, such as the time reverse of a beam."""

    path: Path

    def _own_path(self) -> Path:
        return self.path
