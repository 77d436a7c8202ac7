"""Light that arrives from infinity."""

from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._model.beams import Beam
from .._model.waves import are_parallel, crossed, unit_vectors, wavenumber
from .._numerics.cache import cached
from .._types import Array, ArrayLike
from ._base import Source


def _polarization(value: str | ArrayLike, name: str) -> str | tuple[complex, complex]:
    if isinstance(value, str):
        return _checks.choice(value, name, ("p", "s"))
    jones = _checks.finite_array(value, name, complex)
    if jones.shape != (2,) or not jones.any():
        raise ValueError(
            f'{name} must be "p", "s" or a non-zero pair such as (1, 1j), not {value}.'
        )
    return complex(jones[0]), complex(jones[1])


def _azimuth(value: float, name: str) -> float:
    return float(_checks.angles(_checks.real(value, name), name))


@cached
def _vectors(
    theta: float, phi: float, polarization: str | tuple[complex, complex]
) -> tuple[Array, Array]:
    """The direction of travel, and the unit vector of E."""
    direction, polar, azimuthal = unit_vectors(np.array(theta), np.array(phi))
    named: dict[Any, Any] = {"p": (1, 0), "s": (0, 1)}
    jones = np.array(named.get(polarization, polarization), complex)
    jones /= np.abs(jones).max()
    return direction, (jones[0] * polar + jones[1] * azimuthal) / np.linalg.norm(jones)


@attrs.frozen
class PlaneWave(Source):
    """A wave of unit amplitude along (sin θ cos φ, sin θ sin φ, cos θ), with phase 0 at the origin.

    `polarization` is "p" (E along θ̂), "s" (along φ̂), or a Jones vector in that basis, which is
    scaled to unit length.
    """

    theta: float = attrs.field(converter=checked(_checks.polar_angle), default=0.0)
    phi: float = attrs.field(converter=checked(_azimuth), default=0.0)
    polarization: str | tuple[complex, complex] = attrs.field(
        converter=checked(_polarization), default="p"
    )

    def _vectors(self) -> tuple[Array, Array]:
        return _vectors(self.theta, self.phi, self.polarization)

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        k, (direction, amplitude) = wavenumber(omega, permittivity), self._vectors()
        phase = np.exp(1j * k * (np.asarray(points, float) @ direction))[..., None]
        return phase * amplitude, phase * (k / omega * crossed(direction, amplitude))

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


@attrs.frozen
class GaussianBeam(Source):
    """A focused beam that solves Maxwell's equations exactly, with |E| = 1 and phase 0 at `focus`.

    In the focal plane E falls as exp(−ρ² / waist²), but for the part of that which would be
    evanescent. So a waist below about half a wavelength gives the spot that diffraction allows.
    `theta`, `phi` and `polarization` are as for a `PlaneWave`.
    """

    waist: float = attrs.field(converter=checked(_checks.positive))
    focus: tuple[float, float, float] = attrs.field(
        converter=checked(_checks.point), default=(0, 0, 0)
    )
    theta: float = attrs.field(converter=checked(_checks.polar_angle), default=0.0)
    phi: float = attrs.field(converter=checked(_azimuth), default=0.0)
    polarization: str | tuple[complex, complex] = attrs.field(
        converter=checked(_polarization), default="p"
    )

    @property
    def _beam(self) -> Beam:
        axes = unit_vectors(np.array(self.theta), np.array(self.phi))[[1, 2, 0]]
        amplitude = _vectors(self.theta, self.phi, self.polarization)[1]
        return Beam(self.waist, np.array(self.focus), axes, amplitude)

    def _jets(self, points: Array, omega: float, permittivity: complex) -> Array:
        k = wavenumber(omega, permittivity)
        jets = self._beam.jets(np.asarray(points, float), k)
        jets[1] *= k / omega
        return jets

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        jets = self._jets(points, omega, permittivity)
        return jets[0, 0], jets[1, 0]

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        if quantity == "scalar":
            return Source._field_jet(self, quantity, points, step, omega, permittivity)
        jets = self._jets(points, omega, permittivity)[int(quantity == "magnetic")]
        return np.array([jets[0], np.einsum("i...c,...i->...c", jets[1:], step)])

    def _preferred_axis(self, center: Array) -> Array | None:
        direction = self._beam.direction
        return direction if are_parallel(self.focus - center, direction) else None

    def _focused_beam(self) -> Beam | None:
        return self._beam
