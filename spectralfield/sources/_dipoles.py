"""Point emitters."""

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._model.waves import crossed, wavenumber
from .._types import Array, ArrayLike
from ._base import Source, Sum


def _moment(value: ArrayLike, name: str) -> tuple[complex, complex, complex]:
    moment = _checks.vector(value, name, complex)
    if not any(moment):
        raise ValueError(f"{name} is zero. Give a direction, such as (0, 0, 1).")
    return moment


@attrs.frozen
class Dipole(Source):
    """An electric point dipole, with E = (k² + grad div)(moment · e^{ikR}/R) / ε."""

    position: tuple[float, float, float] = attrs.field(converter=checked(_checks.point))
    moment: tuple[complex, complex, complex] = attrs.field(converter=checked(_moment))

    def _radial(self, points: Array, k: complex) -> tuple[Array, Array, Array, Array]:
        """The offset d, and g = e^{ikR}/R with its first two derivatives (1/R d/dR)."""
        offset = points - self.position
        distance = np.sqrt((offset * offset).sum(axis=-1, keepdims=True))
        if not distance.all():
            raise ValueError(
                f"The dipole's own field is infinite at its position {self.position}. "
                'Move the point, or ask for part="scattered".'
            )
        inverse = 1 / distance
        g = np.exp(1j * k * distance) * inverse
        first = g * (1j * k - inverse) * inverse
        return offset, g, first, -(k * k * g + 3 * first) * inverse**2

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        k, p = wavenumber(omega, permittivity), np.array(self.moment)
        offset, g, first, second = self._radial(np.asarray(points, float), k)
        electric = (k * k * g + first) * p + second * (offset @ p)[..., None] * offset
        return electric / permittivity, -1j * omega * first * crossed(offset, p)

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        # In the Lorenz gauge the vector potential is as small as the radiation it carries, so
        # the far field of a small system keeps its relative accuracy.
        if quantity == "electric":
            return Source._field_jet(self, quantity, points, step, omega, permittivity)
        p = np.array(self.moment)
        offset, g, first, second = self._radial(points, wavenumber(omega, permittivity))
        along = (offset * step).sum(axis=-1, keepdims=True)
        if quantity == "vector":
            return omega**2 * np.array([g, first * along]) * p
        if quantity == "magnetic":
            value, change, scale = crossed(offset, p), crossed(step, p), -1j * omega
        else:
            value, change, scale = offset @ p[:, None], step @ p[:, None], -1 / permittivity
        jet = scale * np.array([first * value, second * along * value + first * change])
        return jet if quantity == "magnetic" else jet[..., 0]

    def _own_far_field(
        self, directions: Array, omega: float, permittivity: complex, k: complex
    ) -> Array:
        p = np.array(self.moment)
        phase = np.exp(-1j * k * (directions @ np.array(self.position)))[..., None]
        return omega**2 * phase * (p - (directions @ p)[..., None] * directions)

    def _is_twist(self) -> bool:
        return not any(self.position[:2] + self.moment[:2])

    def _point_moments(self) -> Array | None:
        return np.array([self.moment, (0, 0, 0)], complex)


@attrs.frozen
class MagneticDipole(Source):
    """A magnetic point dipole, with H = (k² + grad div)(moment · e^{ikR}/R)."""

    position: tuple[float, float, float] = attrs.field(converter=checked(_checks.point))
    moment: tuple[complex, complex, complex] = attrs.field(converter=checked(_moment))

    @property
    def _dual(self) -> Dipole:
        """The electric dipole whose −H is this one's E, and whose εE is this one's H."""
        return Dipole(self.position, self.moment)

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        electric, magnetic = self._dual.free_field(points, omega, permittivity)
        return -magnetic, permittivity * electric

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        if quantity in ("electric", "vector"):
            return -self._dual._field_jet("magnetic", points, step, omega, permittivity)
        return Source._field_jet(self, quantity, points, step, omega, permittivity)

    def _own_far_field(
        self, directions: Array, omega: float, permittivity: complex, k: complex
    ) -> Array:
        dual = self._dual._own_far_field(directions, omega, permittivity, k)
        return k / omega * np.cross(dual, directions)

    def _point_moments(self) -> Array | None:
        return np.array([(0, 0, 0), self.moment], complex)


def dipoles_at(position: ArrayLike, moments: Array) -> Source:
    """The source that has these `_point_moments`."""
    kinds = zip((Dipole, MagneticDipole), moments, strict=True)
    return Sum.of([(1.0, kind(position, moment)) for kind, moment in kinds if moment.any()])
