"""The surfaces that bound the layers of a particle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from . import _checks
from ._checks import checked
from ._types import Array, Values
from .materials import Material
from .materials._base import as_material

__all__ = ["Layer", "Revolution", "Sphere", "Spheroid", "Surface"]

MAX_ASPECT = 1000


class Surface(ABC):
    """A smooth, closed surface of revolution about z, star-shaped about a point of the axis."""

    __slots__ = ()

    @abstractmethod
    def outline(self, theta: Array) -> tuple[Array, Array]:
        """(ρ, z) along the surface, from its top at θ = 0 to its bottom at θ = π."""

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        """The axial and equatorial semi-axes and the centre, if this is exactly a spheroid."""
        return None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "outline" in vars(cls) and "_exact_spheroid" not in vars(cls):
            cls._exact_spheroid = Surface._exact_spheroid  # type: ignore[method-assign]


@attrs.frozen
class Sphere(Surface):
    """A sphere about the point z = center."""

    radius: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_checks.real), default=0.0)

    def outline(self, theta: Array) -> tuple[Array, Array]:
        return self.radius * np.sin(theta), self.center + self.radius * np.cos(theta)

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        return self.radius, self.radius, self.center


@attrs.frozen(kw_only=True, init=False)
class Spheroid(Surface):
    """A spheroid with these semi-axes along and across z, about the point z = center."""

    axial: float = attrs.field(converter=checked(_checks.positive))
    equatorial: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_checks.real), default=0.0)

    @_checks.by_keyword("the semi-axes as axial= and equatorial=")
    def __init__(self, *, axial: float, equatorial: float, center: float = 0.0) -> None:
        self.__attrs_init__(axial=axial, equatorial=equatorial, center=center)

    def __attrs_post_init__(self) -> None:
        if abs(math.log(self.axial / self.equatorial)) > math.log(MAX_ASPECT * (1 + 1e-12)):
            raise ValueError(f"{self!r} is past the limit: use an aspect ratio up to {MAX_ASPECT}.")

    def outline(self, theta: Array) -> tuple[Array, Array]:
        return self.equatorial * np.sin(theta), self.center + self.axial * np.cos(theta)

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        return self.axial, self.equatorial, self.center


@attrs.frozen(repr=False)
class Revolution(Surface):
    """The surface r = radius(θ) about the origin. The function takes an array of θ in [0, π]."""

    radius: Callable[..., Values] = attrs.field(converter=checked(_checks.function))

    def __attrs_post_init__(self) -> None:
        self.outline(np.linspace(0, np.pi, 1441))

    def outline(self, theta: Array) -> tuple[Array, Array]:
        theta = np.asarray(theta, float)
        name = "The radius of a Revolution"
        with np.errstate(all="ignore"), _checks.calling(name, "an array of θ"):
            values = self.radius(theta)
        r = _checks.returned(values, theta.shape, name, lambda i: f"θ = {theta[i]:.6g}")
        bad = (r.real <= 0) | (r.imag != 0)
        if bad.any():
            raise ValueError(
                f"{name} is {r[bad].flat[0]:.6g} at θ = {theta[bad].flat[0]:.6g}. "
                "It must be real and positive from θ = 0 to π."
            )
        return r.real * np.sin(theta), r.real * np.cos(theta)

    def __repr__(self) -> str:
        return f"Revolution({getattr(self.radius, '__name__', 'function')})"


def _surface(value: Surface, name: str) -> Surface:
    return _checks.instance(value, Surface, name, "Sphere(8.0)")


@attrs.frozen
class Layer:
    """The material inside `surface` and outside the surface of the layer before it."""

    surface: Surface = attrs.field(converter=checked(_surface))
    material: Material = attrs.field(converter=checked(as_material))
