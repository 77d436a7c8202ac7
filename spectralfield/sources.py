"""What drives the field: sources known by their free field, and distributed ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from . import _checks
from ._checks import checked
from ._model import free_fields
from ._model.waves import unit_vectors, wavenumber
from ._types import Array, ArrayLike, Values

__all__ = ["CurrentSource", "Dipole", "PlaneWave", "Source", "TwistSource"]

# Their names are long so that a subclass's own private attributes do not hide them.
_CLOSED_FORMS = (
    "_field_jet",
    "_own_far_field",
    "_preferred_axis",
    "_is_twist",
    "_electric_dipole",
    "_plane_wave",
)


class Source(ABC):
    """A field that is known in an unbounded, homogeneous medium. Write `free_field`.

    An emitter gives its `position`. If it has several points, they all lie in one layer, and
    `position` is best the one nearest to a surface. The default, None, is for a wave that
    arrives from infinity through the host; on a substrate, only a `PlaneWave` can.
    """

    __slots__ = ()

    position: tuple[float, float, float] | None = None

    @abstractmethod
    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        """E and H = curl E / (iω) at points of shape (..., 3), each of that shape."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "free_field" in vars(cls):
            # Closed forms inherited from a parent describe the parent's field, not this one.
            for name in _CLOSED_FORMS:
                if name not in vars(cls):
                    setattr(cls, name, vars(Source)[name])

    def _checked_fields(self, points: Array, omega: float, permittivity: complex) -> Array:
        """`free_field`, checked, shape (2, ..., 3)."""
        name = f"{type(self).__name__}.free_field"
        result = self.free_field(points, omega, permittivity)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(f"{name} must return the pair (E, H).")
        parts = [_checks.returned(p, points.shape, name, lambda i: points[i[:-1]]) for p in result]
        return np.array(parts, complex)

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        """A field ("electric", "magnetic") or potential ("vector", "scalar"), and its derivative
        along `step`.

        The shape is (2, ..., 3), or (2, ...) for the scalar potential.
        """
        if quantity == "scalar":
            return np.zeros((2, *points.shape[:-1]), complex)
        which = int(quantity == "magnetic")
        origin = 0.0 if self.position is None else np.asarray(self.position)
        reach = np.linalg.norm(points - origin, axis=-1, keepdims=True)
        wave = 8 / abs(wavenumber(omega, permittivity))
        reach = np.minimum(reach.max() if self.position is None else reach, wave)

        def field(where: Array) -> Array:
            return self._checked_fields(where, omega, permittivity)[which]

        value = field(points)
        slope = free_fields.slope(field, points, step, reach) if step.any() else 0 * value
        return np.array([value, slope])

    def _own_far_field(
        self, directions: Array, omega: float, permittivity: complex, k: complex
    ) -> Array:
        """The far field of a source that has a position, where the wavenumber is k."""
        position = np.array(self.position)

        def field(offsets: Array) -> Array:
            return self._checked_fields(position + offsets, omega, permittivity)[0]

        own = free_fields.far_field(field, directions, k, type(self).__name__)
        return own * np.exp(-1j * k * (directions @ position))[..., None]

    def _preferred_axis(self, center: Array) -> Array | None:
        """A direction through `center` about which the field has few azimuthal orders."""
        return None if self.position is None else self.position - center

    def _is_twist(self) -> bool:
        """Whether the field is axisymmetric, with E in the meridian plane."""
        return False

    def _electric_dipole(self) -> Array | None:
        """The moment, if this is an electric dipole."""
        return None

    def _plane_wave(self) -> tuple[Array, Array] | None:
        """The direction of travel and E at the origin, if this is a plane wave."""
        return None


def _point(value: ArrayLike, name: str) -> tuple[float, float, float]:
    return _checks.vector(value, name)


def _moment(value: ArrayLike, name: str) -> tuple[complex, complex, complex]:
    moment = _checks.vector(value, name, complex)
    if not any(moment):
        raise ValueError(f"{name} is zero. Give a direction, such as (0, 0, 1).")
    return moment


@attrs.frozen
class Dipole(Source):
    """An electric point dipole, with E = (k² + grad div)(moment · e^{ikR}/R) / ε."""

    position: tuple[float, float, float] = attrs.field(converter=checked(_point))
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
        return electric / permittivity, -1j * omega * first * _cross(offset, p)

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
            value, change, scale = _cross(offset, p), _cross(step, p), -1j * omega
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

    def _electric_dipole(self) -> Array | None:
        return np.array(self.moment, complex)


def _cross(vectors: Array, other: Array) -> Array:
    x, y, z = other
    return vectors @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _polarization(value: str | ArrayLike, name: str) -> str | tuple[complex, complex]:
    if isinstance(value, str):
        return _checks.choice(value, name, ("p", "s"))
    jones = _checks.finite_array(value, name, complex)
    if jones.shape != (2,) or not jones.any():
        raise ValueError(
            f'{name} must be "p", "s" or a non-zero pair such as (1, 1j), not {value}.'
        )
    return complex(jones[0]), complex(jones[1])


def _polar_angle(value: float, name: str) -> float:
    angle = _checks.real(value, name)
    if abs(angle) > 2 * np.pi:
        raise ValueError(f"{name}={value} is more than a full turn. Angles are in radians.")
    return angle


def _azimuth(value: float, name: str) -> float:
    return float(_checks.angles(_checks.real(value, name), name))


@attrs.frozen
class PlaneWave(Source):
    """A wave of unit amplitude along (sin θ cos φ, sin θ sin φ, cos θ), with phase 0 at the origin.

    `polarization` is "p" (E along θ̂), "s" (along φ̂), or a Jones vector in that basis, which is
    scaled to unit length.
    """

    theta: float = attrs.field(converter=checked(_polar_angle), default=0.0)
    phi: float = attrs.field(converter=checked(_azimuth), default=0.0)
    polarization: str | tuple[complex, complex] = attrs.field(
        converter=checked(_polarization), default="p"
    )

    def _vectors(self) -> tuple[Array, Array]:
        """The direction of travel, and E at the origin."""
        direction, polar, azimuthal = unit_vectors(np.array(self.theta), np.array(self.phi))
        named: dict[Any, Any] = {"p": (1, 0), "s": (0, 1)}
        jones = np.array(named.get(self.polarization, self.polarization), complex)
        jones /= np.abs(jones).max()
        return direction, (jones[0] * polar + jones[1] * azimuthal) / np.linalg.norm(jones)

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        k, (direction, amplitude) = wavenumber(omega, permittivity), self._vectors()
        phase = np.exp(1j * k * (np.asarray(points, float) @ direction))[..., None]
        return phase * amplitude, phase * (k / omega * _cross(direction, amplitude))

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        if quantity == "scalar":
            return Source._field_jet(self, quantity, points, step, omega, permittivity)
        value = self.free_field(points, omega, permittivity)[quantity == "magnetic"]
        rate = 1j * wavenumber(omega, permittivity) * (step @ self._vectors()[0])
        return np.array([value, rate[..., None] * value])

    def _preferred_axis(self, center: Array) -> Array | None:
        return self._vectors()[0]

    def _plane_wave(self) -> tuple[Array, Array] | None:
        return self._vectors()


class _Distribution(Source):
    """An axisymmetric source spread over the domains. It has no free field to subtract."""

    __slots__ = ()

    _unknown: ClassVar[str] = "twist"
    """Whose equation it drives."""

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        zero = np.zeros(np.shape(points), complex)
        return zero, zero

    def _is_twist(self) -> bool:
        return True

    def _scalar(self, s: Array, x: Array, omega: float) -> Array | None:
        """The right-hand side of the twist equation, if that is what is given."""
        return None

    def _current(self, s: Array, x: Array, omega: float) -> tuple[Array, Array] | None:
        """The radial and the polar component of the current, if that is what is given."""
        return None

    def _call(
        self, function: Callable[..., Values] | None, s: Array, x: Array, omega: float
    ) -> Array:
        s, x = np.broadcast_arrays(s, x)
        # A Gaussian rightly underflows far out; whatever is not finite is refused below.
        name = f"The function of {type(self).__name__}"
        with np.errstate(all="ignore"), _checks.calling(name, "(s, x, omega), with arrays s and x"):
            values = 0.0 if function is None else function(s, x, omega)
        return _checks.returned(values, s.shape, name, lambda i: f"s = {s[i]:.6g}, x = {x[i]:.6g}")


@attrs.frozen
class TwistSource(_Distribution):
    """The right-hand side of the twist equation: the paper's f (spherical) or g (spheroidal).

    `function(s, x, omega)` takes broadcast arrays of the radial value and of x = cos θ, at finite
    points only, and includes its oscillating factor.
    """

    function: Callable[..., Values] = attrs.field(converter=checked(_checks.function))

    def _scalar(self, s: Array, x: Array, omega: float) -> Array | None:
        return self._call(self.function, s, x, omega)


def _optional_function(
    value: Callable[..., Values] | None, name: str
) -> Callable[..., Values] | None:
    return None if value is None else _checks.function(value, name)


@attrs.frozen
class CurrentSource(_Distribution):
    """The f in curl curl E − ω² ε E = f, by its components f^r (or f^η) and f^θ.

    Each is a function `(s, x, omega)` as for `TwistSource`, or None for zero. They are smooth in
    each domain and may jump from one domain to the next.
    """

    radial: Callable[..., Values] | None = attrs.field(
        converter=checked(_optional_function), default=None
    )
    polar: Callable[..., Values] | None = attrs.field(
        converter=checked(_optional_function), default=None
    )

    def __attrs_post_init__(self) -> None:
        if self.radial is None and self.polar is None:
            raise ValueError("CurrentSource has no component. Give radial=, polar= or both.")

    def _current(self, s: Array, x: Array, omega: float) -> tuple[Array, Array] | None:
        return self._call(self.radial, s, x, omega), self._call(self.polar, s, x, omega)
