"""An electron on a straight line, and its field in an unbounded medium."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._types import Array
from .poses import Pose

REST_ENERGY = 510.99895069
"""Of an electron, in keV."""
FINE_STRUCTURE = 7.2973525643e-3
# At Cherenkov's threshold the field reaches to infinity. It is kept within this many wavelengths.
_FARTHEST = 1e7


class Path(NamedTuple):
    """The electron passes `point` at the time 0. Its velocity is over that of light in vacuum.

    Its charge is −`weight`, in the Gaussian units that a dipole's moment has.
    """

    point: Array
    velocity: Array
    weight: complex = 1.0

    @property
    def speed(self) -> float:
        return float(np.linalg.norm(self.velocity))

    @property
    def is_upright(self) -> bool:
        return not self.velocity[:2].any()

    @property
    def radius(self) -> float:
        """Its distance from the z axis, if it is upright."""
        return float(np.hypot(*self.point[:2]))

    def seen_from(self, pose: Pose) -> "Path":
        point = pose.own_exactly(self.point, is_point=True)
        return Path(point, pose.own_exactly(self.velocity), self.weight)

    def reversed(self) -> "Path":
        """That with the conjugate current."""
        return Path(self.point, -self.velocity, np.conj(self.weight))

    def mirrored(self, normal: Array) -> "Path":
        """In the plane through the origin that has this unit normal."""
        point, velocity = (x - 2 * (x @ normal) * normal for x in (self.point, self.velocity))
        return Path(point, velocity, self.weight)

    def decay(self, omega: float, constants: tuple[complex, complex]) -> complex:
        """The γ in the field K₀(γR), for ε and ε_z. It is imaginary if that is Cherenkov light."""
        ordinary, axial = constants
        root = -1j * np.sqrt(ordinary - self.speed**-2 + 0j)
        return complex(omega * np.sqrt(axial) / np.sqrt(ordinary) * (root or 1 / _FARTHEST))

    def amplitudes(self, omega: float, permittivity: complex) -> Array:
        """Those of A and Φ, by which K₀(γR) and the `phases` are multiplied."""
        vector = -2j * omega * self.velocity / self.speed
        return self.weight * np.append(vector, -2 / (self.speed * permittivity))

    def wave_vector(self, omega: float) -> Array:
        return omega * self.velocity / self.speed**2

    def phases(self, points: Array, omega: float) -> Array:
        return np.exp(1j * (points - self.point) @ self.wave_vector(omega))

    def potentials(self, points: Array, omega: float, constants: tuple[complex, complex]) -> Array:
        """At points (n, 3), as [value or ∂/∂x, ∂/∂y or ∂/∂z, point, A_x, A_y, A_z or Φ]."""
        offsets, gamma = points - self.point, self.decay(omega, constants)
        offsets = offsets - np.outer(offsets @ self.velocity, self.velocity) / self.speed**2
        distances = np.linalg.norm(offsets, axis=1)
        if not distances.all():
            raise ValueError(
                f"The electron's own field is infinite at {points[distances.argmin()].tolist()}, "
                'which is on its path. Move the point; or, in the host, ask for part="scattered".'
            )
        value, slope = bessel_k(gamma, distances) * self.phases(points, omega)
        gradient = slope / distances * offsets.T + 1j * np.outer(self.wave_vector(omega), value)
        return np.vstack([value, gradient])[..., None] * self.amplitudes(omega, constants[0])


def bessel_k(gamma: complex, distances: Array) -> Array:
    """K₀(γR) and its derivative in R."""
    if gamma.imag:
        first, second = scipy.special.kv([[0], [1]], gamma * distances)
    else:
        first, second = (k(gamma.real * distances) for k in (scipy.special.k0, scipy.special.k1))
    return np.array([first, -gamma * second])
