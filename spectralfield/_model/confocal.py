"""The three families of surfaces on which the Helmholtz equation separates."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array


class Family(NamedTuple):
    """Confocal spheroids z = center + Z cos θ, ρ = R sin θ, with Z² − R² = focal_square.

    The parameter q is r for spheres and η for spheroids. Points of the meridian plane are complex
    numbers w = z + iρ, in which (η, θ) are conformal, with η = ln r for spheres.
    """

    focal_square: float
    center: float

    @property
    def focal(self) -> float:
        return math.sqrt(abs(self.focal_square))

    def semi_axes(self, q: Any) -> tuple[Any, Any]:
        """Z and R."""
        if not self.focal_square:
            return q, q
        larger, smaller = self.focal * np.cosh(q), self.focal * np.sinh(q)
        return (larger, smaller) if self.focal_square > 0 else (smaller, larger)

    def from_axial(self, axial: Any) -> Any:
        """The q of the surface with this Z."""
        if not self.focal_square:
            return axial
        return (np.arccosh if self.focal_square > 0 else np.arcsinh)(axial / self.focal)

    def rate(self, q: Any) -> Any:
        """dq/dη."""
        return np.ones_like(q) if self.focal_square else q

    def moved(self, q: float, distance: float) -> float:
        """The q that lies `distance` further out in η."""
        return q + distance if self.focal_square else q * math.exp(distance)

    def point(self, q: Array, theta: Array) -> Array:
        axial, equatorial = self.semi_axes(q)
        return self.center + axial * np.cos(theta) + 1j * (equatorial * np.sin(theta))

    def tangents(self, q: Array, theta: Array) -> tuple[Array, Array]:
        """∂w/∂q and ∂w/∂θ."""
        axial, equatorial = self.semi_axes(q)
        outward = equatorial * np.cos(theta) + 1j * (axial * np.sin(theta))
        if self.focal_square:
            return outward, 1j * outward
        return np.exp(1j * theta) + 0 * outward, 1j * outward

    def locate(self, w: Array) -> tuple[Array, Array]:
        """The q and θ of points."""
        w = w - self.center
        if not self.focal_square:
            return np.abs(w), np.abs(np.angle(w))
        if self.focal_square > 0:
            zeta = np.arccosh(w / self.focal)
            return zeta.real, np.abs(zeta.imag)
        zeta = np.arccosh((w.imag + 1j * np.abs(w.real)) / self.focal)
        return zeta.real, np.pi / 2 - np.copysign(zeta.imag, w.real)

    def to_conformal(self, w: Array) -> Array:
        """η + iθ of points."""
        q, theta = self.locate(w)
        return (q if self.focal_square else np.log(np.maximum(q, 1e-300))) + 1j * theta

    def from_conformal(self, zeta: Array) -> Array:
        return self.point(zeta.real if self.focal_square else np.exp(zeta.real), zeta.imag)
