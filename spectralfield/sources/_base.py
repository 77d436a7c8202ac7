"""What a source is, and the sums of sources."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from .. import _checks
from .._model import free_fields
from .._model.beams import Beam
from .._model.paths import Path
from .._model.waves import are_parallel, wavenumber
from .._types import Array

# Their names are long so that a subclass's own private attributes do not hide them.
_CLOSED_FORMS = (
    "_field_jet",
    "_own_far_field",
    "_preferred_axis",
    "_is_twist",
    "_point_moments",
    "_plane_wave",
    "_focused_beam",
    "_electron_path",
)


class Source(ABC):
    """A field that is known in an unbounded, homogeneous medium. Write `free_field`.

    An emitter gives its `position`. If it has several points, they all lie in one layer, and
    `position` is best the one nearest to a surface. The default, None, is for a wave that
    arrives from infinity through the host; on a substrate, only the built-in ones can.

    Sources add, and scale by complex numbers: `a + 2j * b`.
    """

    __slots__ = ()
    __array_ufunc__ = None  # so that numpy's numbers leave a product to `__rmul__`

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

    def __add__(self, other: "Source") -> "Source":
        if not isinstance(other, Source):
            return NotImplemented
        return Sum.of([*self._weighted_terms(), *other._weighted_terms()])

    def __radd__(self, other: int) -> "Source":
        return self if isinstance(other, int) and not other else NotImplemented  # for `sum`

    def __mul__(self, factor: complex) -> "Source":
        factor = _checks.number(factor, "The factor of a source")
        return Sum.of([(factor * weight, term) for weight, term in self._weighted_terms()])

    def __rmul__(self, factor: complex) -> "Source":
        return self * factor

    def __truediv__(self, divisor: complex) -> "Source":
        return self * (1 / _checks.number(divisor, "The divisor of a source"))

    def __neg__(self) -> "Source":
        return self * -1

    def __sub__(self, other: "Source") -> "Source":
        return self + -other if isinstance(other, Source) else NotImplemented

    def _weighted_terms(self) -> Sequence["Term"]:
        return ((1.0, self),)

    def _all_positions(self) -> list[tuple[float, float, float]]:
        """Those of its emitters, each once."""
        given = (term.position for _, term in self._weighted_terms())
        name = "The source's position"
        return list(dict.fromkeys(_checks.vector(p, name) for p in given if p is not None))

    def _has_sampled_field(self) -> bool:
        """Whether it is known by the values of its field alone."""
        return any(type(t)._field_jet is Source._field_jet for _, t in self._weighted_terms())

    def _name_of_its_class(self) -> str:
        return type(self).__name__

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

        pattern = free_fields.far_field(field, directions, k, type(self).__name__)
        return pattern * np.exp(-1j * k * (directions @ position))[..., None]

    def _preferred_axis(self, center: Array) -> Array | None:
        """A direction through `center` about which the field has few azimuthal orders."""
        return None if self.position is None else self.position - center

    def _is_twist(self) -> bool:
        """Whether the field is axisymmetric, with E in the meridian plane."""
        return False

    def _point_moments(self) -> Array | None:
        """The electric and the magnetic moment, shape (2, 3), if this is a point dipole."""
        return None

    def _electric_dipole(self) -> Array | None:
        """The moment, if this is an electric dipole."""
        moments = self._point_moments()
        return None if moments is None or moments[1].any() else moments[0]

    def _plane_wave(self) -> tuple[Array, Array] | None:
        """The direction of travel and E, but for its phase, if this is a plane wave."""
        return None

    def _focused_beam(self) -> Beam | None:
        """Its plane waves, if this is a Gaussian beam."""
        return None

    def _electron_path(self) -> Path | None:
        """Its line and its velocity, if this is an electron."""
        return None

    def _direction_of_travel(self) -> Array | None:
        """That of a plane wave, or the axis of a beam."""
        if beam := self._focused_beam():
            return beam.direction
        wave = self._plane_wave()
        return wave[0] if wave else None


Term: TypeAlias = tuple[complex, Source]


@attrs.frozen(repr=False)
class Sum(Source):
    """What `+` and `*` make of sources. It has a position if all its terms have."""

    _terms: tuple[Term, ...]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Source:
        kept = tuple(term for term in terms if term[0]) or (terms[0],)
        return kept[0][1] if len(kept) == 1 and kept[0][0] == 1 else cls(kept)

    @property
    def position(self) -> tuple[float, float, float] | None:  # type: ignore[override]
        positions = [term.position for _, term in self._terms]
        return None if any(position is None for position in positions) else positions[0]

    def _weighted_terms(self) -> Sequence[Term]:
        return self._terms

    def _summed(self, part: Callable[[Source], Array]) -> Array:
        return functools.reduce(np.add, (weight * part(term) for weight, term in self._terms))

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        points = np.asarray(points, float)
        fields = self._summed(lambda term: term._checked_fields(points, omega, permittivity))
        return fields[0], fields[1]

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        return self._summed(lambda t: t._field_jet(quantity, points, step, omega, permittivity))

    def _own_far_field(
        self, directions: Array, omega: float, permittivity: complex, k: complex
    ) -> Array:
        return self._summed(lambda term: term._own_far_field(directions, omega, permittivity, k))

    def _preferred_axis(self, center: Array) -> Array | None:
        axes: list[Any] = [term._preferred_axis(center) for _, term in self._terms]
        if any(axis is None for axis in axes):
            return None
        longest = max(axes, key=np.linalg.norm)
        return longest if all(are_parallel(axis, longest) for axis in axes) else None

    def _is_twist(self) -> bool:
        return all(term._is_twist() for _, term in self._terms)

    def _point_moments(self) -> Array | None:
        each: list[Any] = [term._point_moments() for _, term in self._terms]
        if any(moments is None for moments in each) or len(self._all_positions()) > 1:
            return None
        moments = np.tensordot([weight for weight, _ in self._terms], each, 1)
        return moments if moments.any() else None

    def _plane_wave(self) -> tuple[Array, Array] | None:
        waves: list[Any] = [term._plane_wave() for _, term in self._terms]
        if not all(waves) or (direction := self._direction_of_travel()) is None:
            return None
        return direction, np.dot([weight for weight, _ in self._terms], [wave[1] for wave in waves])

    def _electron_path(self) -> Path | None:
        (weight, term), *others = self._terms
        path = None if others else term._electron_path()
        return path and path._replace(weight=weight * path.weight)

    def _direction_of_travel(self) -> Array | None:
        each: list[Any] = [term._direction_of_travel() for _, term in self._terms]
        if any(direction is None for direction in each):
            return None
        is_common = all(
            are_parallel(direction, each[0]) and direction @ each[0] > 0 for direction in each
        )
        return each[0] if is_common else None

    def __repr__(self) -> str:
        return " + ".join(
            f"{term!r}" if weight == 1 else f"{weight if weight.imag else weight.real} * {term!r}"
            for weight, term in self._terms
        )
