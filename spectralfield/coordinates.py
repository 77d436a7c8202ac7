"""Coordinate systems of the meridian half-plane."""

from abc import ABC, abstractmethod
from typing import Any, final

import attrs
import numpy as np

from . import _checks
from ._checks import checked
from ._model.charts import chart
from ._types import Array, Reals

__all__ = ["Coordinate", "OblateSpheroidal", "ProlateSpheroidal", "Spherical"]


class Coordinate(ABC):
    """Nested surfaces of revolution, labelled by a parameter q, with an angle θ along each.

    A subclass writes `to_cylindrical`; the rest is derived. Instances must not change once used.
    """

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if overridden := {"jacobian", "from_cylindrical"} & vars(cls).keys():
            raise TypeError(
                f"{cls.__name__} overrides {min(overridden)}, which the solver would not use: it "
                "derives that from to_cylindrical. Remove the method, or rename it."
            )

    @abstractmethod
    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]:
        """(ρ, z) at broadcast arrays q and θ.

        The map is smooth, q grows outwards, and θ runs from 0 on the upper axis to π on the lower
        one. For an `Inner` domain, q = 0 is a point, a piece of the axis, or a disc.
        """

    def parameter(self, radial: Reals) -> Reals:
        """The q of a radial value, the number that domains are given in. By default, the same."""
        return radial

    def radial_value(self, q: Reals) -> Reals:
        """The inverse of `parameter`."""
        return q

    def focal_square(self) -> float | None:
        """Opt in to the separable solver: 0 if (q, θ) is (r, θ), ±a² if it is spheroidal (η, θ).

        Plus is prolate and minus oblate; the centre may be anywhere on the axis. The claim is
        checked against the map. The default, None, uses the dense solver. A problem that is all
        in one such family has that family's twist potential, and not the spherical one.
        """
        return None

    @final
    def jacobian(self, q: Array, theta: Array, span: tuple[float, float]) -> Array:
        """[[∂ρ/∂q, ∂ρ/∂θ], [∂z/∂q, ∂z/∂θ]], shape (2, 2, ...), for q within `span`.

        The metric is its transpose times itself.
        """
        along = chart(self, span).tangents(np.asarray(q, float), np.asarray(theta, float))
        return np.array([[w.imag for w in along], [w.real for w in along]])

    @final
    def from_cylindrical(
        self, rho: Array, z: Array, span: tuple[float, float]
    ) -> tuple[Array, Array]:
        """(q, θ) of points. If the true q is outside `span`, so is the q that is returned."""
        return chart(self, span).locate(np.asarray(z) + 1j * np.asarray(rho))


@attrs.frozen
class Spherical(Coordinate):
    """Spherical coordinates about the point z = center. The radial value is r."""

    center: float = attrs.field(converter=checked(_checks.real), default=0.0, kw_only=True)

    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]:
        return q * np.sin(theta), self.center + q * np.cos(theta)

    def focal_square(self) -> float | None:
        return 0.0


@attrs.frozen
class ProlateSpheroidal(Coordinate):
    """Prolate coordinates with foci at z = center ± a. The radial value is y = cosh η."""

    a: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_checks.real), default=0.0, kw_only=True)

    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]:
        axial, equatorial = self.a * np.cosh(q), self.a * np.sinh(q)
        return equatorial * np.sin(theta), self.center + axial * np.cos(theta)

    def parameter(self, radial: Reals) -> Reals:
        return np.arccosh(radial)

    def radial_value(self, q: Reals) -> Reals:
        return np.cosh(q)

    def focal_square(self) -> float | None:
        return self.a**2


@attrs.frozen
class OblateSpheroidal(Coordinate):
    """Oblate coordinates with a focal ring of radius a. The radial value is y = sinh η."""

    a: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_checks.real), default=0.0, kw_only=True)

    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]:
        axial, equatorial = self.a * np.sinh(q), self.a * np.cosh(q)
        return equatorial * np.sin(theta), self.center + axial * np.cos(theta)

    def parameter(self, radial: Reals) -> Reals:
        return np.arcsinh(radial)

    def radial_value(self, q: Reals) -> Reals:
        return np.sinh(q)

    def focal_square(self) -> float | None:
        return -(self.a**2)
