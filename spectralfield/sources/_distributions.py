"""Sources that are spread over the domains."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._types import Array, Values
from ._base import Source


class Distribution(Source):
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


def _product(factor: complex, function: Callable[..., Values], *arguments: Any) -> Values:
    return factor * np.asarray(function(*arguments))


def _scaled(function: Callable[..., Values], factor: complex) -> Callable[..., Values]:
    return functools.partial(_product, _checks.number(factor, "The factor of a source"), function)


@attrs.frozen
class TwistSource(Distribution):
    """The right-hand side of the twist equation: the paper's f (spherical) or g (spheroidal).

    `function(s, x, omega)` takes broadcast arrays of the radial value and of x = cos θ, at finite
    points only, and includes its oscillating factor.
    """

    function: Callable[..., Values] = attrs.field(converter=checked(_checks.function))

    def _scalar(self, s: Array, x: Array, omega: float) -> Array | None:
        return self._call(self.function, s, x, omega)

    def __mul__(self, factor: complex) -> Source:
        return TwistSource(_scaled(self.function, factor))


def _optional_function(
    value: Callable[..., Values] | None, name: str
) -> Callable[..., Values] | None:
    return None if value is None else _checks.function(value, name)


@attrs.frozen
class CurrentSource(Distribution):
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

    def __mul__(self, factor: complex) -> Source:
        parts = self.radial, self.polar
        return CurrentSource(*(None if part is None else _scaled(part, factor) for part in parts))
