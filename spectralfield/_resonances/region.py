"""The part of the complex plane that is searched: a rectangle, or a real band with a least Q."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._numerics import legendre
from .._types import Array
from .._units import HBAR_C, the_one_given, to_omega

DEFAULT_QUALITY = 5.0
"""The least Q in a real band. It admits the plasmons of small particles."""


class Rectangle(NamedTuple):
    low: complex
    high: complex

    @property
    def center(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return (self.high - self.low).real

    @property
    def height(self) -> float:
        return (self.high - self.low).imag

    @property
    def radius(self) -> float:
        return abs(self.high - self.low) / 2

    def distance(self, z: Any) -> Any:
        """From points to the rectangle; 0 inside it."""
        offset = z - self.center
        across = np.abs(np.real(offset)) - self.width / 2
        up = np.abs(np.imag(offset)) - self.height / 2
        return np.hypot(np.maximum(across, 0), np.maximum(up, 0))

    def halves(self) -> tuple["Rectangle", "Rectangle"]:
        half = self.width / 2 if self.width >= self.height else 0.5j * self.height
        return Rectangle(self.low, self.high - half), Rectangle(self.low + half, self.high)

    def padded(self, margin: float) -> "Rectangle":
        return Rectangle(self.low - margin * (1 + 1j), self.high + margin * (1 + 1j))

    def outline(self, count: int) -> Array:
        """That many points on each side, which crowd towards the corners."""
        corners = np.array([self.low, self.low + self.width, self.high, self.high - self.width])
        shares = (1 + legendre.gauss(count).x) / 2
        return (corners[:, None] + (np.roll(corners, -1) - corners)[:, None] * shares).ravel()

    def __str__(self) -> str:
        return (
            f"the rectangle from omega = {self.low:.6g} to {self.high:.6g} (wavelengths "
            f"{2 * np.pi / self.high.real:.6g} to {2 * np.pi / self.low.real:.6g})"
        )


class Region(NamedTuple):
    """The part of a rectangle in which Q is at least `min_quality`."""

    box: Rectangle
    min_quality: float
    is_band: bool

    @classmethod
    def of(cls, wavelength: Any, energy: Any, omega: Any, min_quality: float | None) -> "Region":
        """From a user's arguments."""
        name, value = the_one_given(wavelength=wavelength, energy=energy, omega=omega)
        ends = _checks.finite_array(value, name, complex)
        is_band = not ends.imag.any()
        is_rectangle = name != "wavelength" and ends.size and np.ptp(ends.imag)
        if ends.shape != (2,) or not np.ptp(ends.real) or not (is_band or is_rectangle):
            raise ValueError(
                f"{name}={value!r} must be the two ends of a real band, such as wavelength=(870, "
                "920). energy= and omega= may also be two opposite corners of a complex rectangle, "
                "which differ in both parts, such as (2.0 - 0.2j, 3.0)."
            )
        if ends.real.min() <= 0:
            raise ValueError(
                f"{name}={value!r} reaches Re ω ≤ 0. At ω = 0 the equations are singular, and the "
                "modes beyond only mirror those with Re ω > 0. Give both ends a positive real part."
            )
        least = DEFAULT_QUALITY * is_band
        least = least if min_quality is None else _checks.positive(min_quality, "min_quality")
        left, right = np.sort(to_omega(**{name: ends.real}))
        bottom, top = np.sort(ends.imag) / (HBAR_C if name == "energy" else 1)
        deepest = -right / (2 * least) if least else -math.inf
        bottom = deepest if is_band else max(bottom, deepest)
        if bottom >= top:
            raise ValueError(
                f"No point of {name}={value!r} has a Q of min_quality={min_quality}. Lower that, "
                "or raise the rectangle."
            )
        return cls(Rectangle(complex(left, bottom), complex(right, top)), least, is_band)

    def _beyond_edges(self, z: Any) -> list[Any]:
        """The distance beyond each edge, of which the top comes last."""
        below, above = self.box.low - z, z - self.box.high
        slope = 1 / (2 * self.min_quality) if self.min_quality else math.inf
        damped = (-np.imag(z) / slope - np.real(z)) / math.hypot(1, 1 / slope)
        return [np.real(below), np.real(above), np.imag(below), damped, np.imag(above)]

    def excess(self, z: Any) -> Any:
        """About how far points lie outside. It is negative inside."""
        return np.max(self._beyond_edges(z), axis=0)

    def clearance(self, z: complex) -> float:
        """From the edge. The real axis does not count as one, since passive modes stay below it."""
        return abs(float(max(self._beyond_edges(z)[: None if self.box.high.imag else -1])))

    def reaches(self, cell: Rectangle) -> bool:
        """Whether some of a part of its rectangle has a high enough Q."""
        return -2 * self.min_quality * cell.high.imag <= cell.high.real

    def __str__(self) -> str:
        longest, shortest = (2 * np.pi / corner.real for corner in self.box)
        words = (
            f"the band of wavelengths {shortest:.6g} to {longest:.6g}" if self.is_band else self.box
        )
        return f"{words} with Q ≥ {self.min_quality:g}" if self.min_quality else str(words)


def quality_of(omega: complex) -> float:
    return -omega.real / (2 * omega.imag) if omega.imag else math.inf


def place_of(omega: complex) -> str:
    return (
        f"omega = {omega:.9g} (wavelength {2 * np.pi / (omega.real or math.nan):.6g}, "
        f"{omega.real * HBAR_C:.6g} eV, Q = {quality_of(omega):.3g})"
    )
