"""Materials from measured optical constants."""

import functools
import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from .. import _checks
from .._types import Array, ArrayLike, Values
from ._base import Material, check_range, check_values

_DISAGREEMENT = 0.02  # between rows of one wavelength, beyond which averaging them is reported


@attrs.frozen(eq=False)
class Column:
    """n or k against the wavelength in nm, joined by monotone cubics, which never overshoot."""

    wavelength: Array
    values: Array

    @classmethod
    def of(cls, wavelength: Array, values: Array) -> Self:
        """From rows in any order. Rows that share a wavelength are averaged."""
        if (wavelength <= 0).any():
            raise ValueError(f"Wavelengths must be positive, not {wavelength.min()}.")
        unique, where, counts = np.unique(wavelength, return_inverse=True, return_counts=True)
        means = np.bincount(where, values) / counts
        spread = np.abs(values - means[where]) / (
            np.abs(means[where]) + 1e-3 * np.abs(values).max() + 1e-300
        )
        if spread.max() > _DISAGREEMENT:
            _checks.warn(
                f"Rows at {wavelength[spread.argmax()]:.6g} nm disagree, and were averaged. "
                "Remove the wrong one.",
                UserWarning,
            )
        return cls(unique, means)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.wavelength[0]), float(self.wavelength[-1])

    @functools.cached_property
    def _spline(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.wavelength, self.values)

    def __call__(self, wavelength: Array) -> Array:
        if np.count_nonzero(np.imag(wavelength)):
            raise ValueError(
                "A table has no values at complex ω. Fit the data with DrudeLorentz instead."
            )
        if len(self.values) == 1:
            return np.full(np.shape(wavelength), self.values[0])
        values = self._spline(np.asarray(wavelength).real.clip(*self.span))
        return values.clip(self.values.min(), self.values.max())  # of rounding error


def common_span(
    first: tuple[float, float], second: tuple[float, float], *names: str
) -> tuple[float, float]:
    """The wavelengths that the two named quantities of a file share."""
    shortest, longest = max(first[0], second[0]), min(first[1], second[1])
    if shortest > longest:
        raise ValueError(
            f"its {names[0]} ({first[0]:.6g} to {first[1]:.6g} nm) and its {names[1]} "
            f"({second[0]:.6g} to {second[1]:.6g} nm) have no wavelength in common. Use other data."
        )
    return shortest, longest


def omega_range_of(shortest: float, longest: float) -> tuple[float, float]:
    return 2 * math.pi / longest, 2 * math.pi / shortest


@attrs.frozen(init=False, eq=False, repr=False)
class Tabulated(Material):
    """A measured `permittivity` at vacuum wavelengths in nm, in any order.

    n and k are interpolated by monotone cubics, so that loss never overshoots into gain.
    """

    _n: Column
    _k: Column
    name: str
    allow_gain: bool
    omega_range: tuple[float, float]

    analytic = False

    def __init__(
        self,
        wavelength: ArrayLike,
        permittivity: ArrayLike,
        *,
        name: str = "",
        allow_gain: bool = False,
    ) -> None:
        lengths = np.atleast_1d(_checks.finite_array(wavelength, "wavelength"))
        values = np.atleast_1d(_checks.finite_array(permittivity, "permittivity", complex))
        if lengths.ndim != 1 or lengths.shape != values.shape or not lengths.size:
            raise ValueError(
                f"Give one permittivity for each wavelength, not the shapes {values.shape} and "
                f"{lengths.shape}."
            )
        index = np.sqrt(values + 0j)
        n, k = Column.of(lengths, index.real), Column.of(lengths, index.imag)
        self.__attrs_init__(n, k, name, allow_gain, omega_range_of(*n.span))
        check_values(self, values)

    @classmethod
    def from_index(
        cls, wavelength: ArrayLike, index: ArrayLike, *, name: str = "", allow_gain: bool = False
    ) -> Self:
        """From the refractive index n + ik."""
        values = _checks.finite_array(index, "index", complex)
        if (values.real < 0).any():
            raise ValueError(f"n is {values.real.min()}, but cannot be negative. Is this ε?")
        return cls(wavelength, values**2, name=name, allow_gain=allow_gain)

    def permittivity(self, omega: Values) -> Values:
        check_range(self, omega)
        wavelength = 2 * np.pi / np.asarray(omega)
        return ((self._n(wavelength) + 1j * self._k(wavelength)) ** 2)[()]

    def _knots(self) -> Array | None:
        return 2 * np.pi / self._n.wavelength

    def __repr__(self) -> str:
        shortest, longest = self._n.span
        name = self.name or f"{len(self._n.values)} rows"
        return f"Tabulated({name}, {shortest:.4g}–{longest:.4g} nm)"


@attrs.frozen(eq=False, repr=False)
class Measured(Material):
    """What a file holds: n from a table or a formula, and perhaps k on wavelengths of its own."""

    name: str
    reference: str
    _n: Callable[[Array], Array]
    _k: Column | None
    _clipped: Column | None
    """Positive near the rows whose negative k was taken as noise."""
    omega_range: tuple[float, float]
    allow_gain: bool
    analytic: bool

    def permittivity(self, omega: Values) -> Values:
        check_range(self, omega)
        wavelength = 2 * np.pi / np.asarray(omega)
        if self._clipped and np.any(self._clipped(wavelength) > 1e-9):
            _checks.warn(
                f"{self!r} has a slightly negative k near this wavelength, which was taken as "
                'noise and set to 0. Read it with negative_k="zero" to say so.',
                UserWarning,
            )
        return ((self._n(wavelength) + 1j * (self._k(wavelength) if self._k else 0)) ** 2)[()]

    def _knots(self) -> Array | None:
        tables = [part.wavelength for part in (self._n, self._k) if isinstance(part, Column)]
        return 2 * np.pi / np.concatenate([[], *tables])

    def __repr__(self) -> str:
        longest, shortest = (2 * math.pi / omega for omega in self.omega_range)
        return f"Material({self.name}, {shortest:.4g}–{longest:.4g} nm)"
