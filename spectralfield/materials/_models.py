"""Materials that are given by a formula."""

from collections.abc import Callable, Iterable, Sequence
from typing import Self

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._types import Array, Values
from .._units import HBAR_C, to_omega
from ._base import (
    ANY_FREQUENCY,
    Material,
    as_material,
    check_range,
    check_values,
    is_homogeneous,
    no_single_permittivity,
)
from ._fitting import lorentz_fit

# Beyond 1 keV an optical model means nothing, and lengths are surely not in nanometres.
_OPTICAL = (0.0, 1000 / HBAR_C)
_BEYOND_A_FIT = 1.02  # a search looks this far past the ends of its band
_LEAST_BACKGROUND = 1e-12  # stands for a fitted eps_inf of 0, which the model does not take


def _permittivity(value: complex) -> complex:
    return _checks.number(value, "The permittivity")


def _not_negative(value: float, name: str) -> float:
    result = _checks.real(value, name)
    if result < 0:
        raise ValueError(f"{name} must be zero or positive, not {value}.")
    return result


@attrs.frozen(repr=False)
class Constant(Material):
    """The same permittivity at every frequency."""

    value: complex = attrs.field(alias="permittivity", converter=_permittivity)
    allow_gain: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_values(self, self.value)

    @classmethod
    def from_index(cls, n: complex, *, allow_gain: bool = False) -> Self:
        """From the refractive index n + ik."""
        index = _checks.number(n, "The refractive index")
        if index.real < 0:
            raise ValueError(f"The refractive index {n} must not have a negative real part.")
        return cls(index**2, allow_gain=allow_gain)

    def permittivity(self, omega: Values) -> Values:
        return np.full(np.shape(omega), self.value) if np.ndim(omega) else self.value

    def __repr__(self) -> str:
        return f"Constant({self.value if self.value.imag else self.value.real:.12g})"


@attrs.frozen(repr=False)
class Drude(Material):
    """ε = eps_inf − plasma² / (ω² + i·damping·ω), with both rates in the units of omega."""

    eps_inf: float = attrs.field(converter=checked(_checks.positive))
    plasma: float = attrs.field(converter=checked(_not_negative))
    damping: float = attrs.field(converter=checked(_not_negative))
    omega_range: tuple[float, float] = attrs.field(default=ANY_FREQUENCY, kw_only=True, eq=False)

    @classmethod
    def from_ev(cls, eps_inf: float, plasma: float, damping: float) -> Self:
        """From ħω_p and ħγ in eV. Lengths are then nanometres."""
        plasma, damping = _not_negative(plasma, "plasma"), _not_negative(damping, "damping")
        return cls(eps_inf, plasma / HBAR_C, damping / HBAR_C, omega_range=_OPTICAL)

    def permittivity(self, omega: Values) -> Values:
        check_range(self, omega)
        omega = np.asarray(omega)
        if 1 < self.plasma < 30 and np.all((abs(omega) > 1e-3) & (abs(omega) < 0.05)):
            _checks.warn(
                f"{self!r} has its plasma frequency at {self.plasma * HBAR_C:.0f} eV, if lengths "
                "are nanometres. If its numbers are in eV, use Drude.from_ev.",
                UserWarning,
            )
        return self.eps_inf - self.plasma**2 / (omega * (omega + 1j * self.damping))

    def __repr__(self) -> str:
        return f"Drude({self.eps_inf:.6g}, plasma={self.plasma:.6g}, damping={self.damping:.6g})"


def _oscillators(value: Iterable[Sequence[float]], name: str) -> tuple[tuple[float, ...], ...]:
    rows = _checks.finite_array(list(value) if isinstance(value, Iterable) else value, name)
    if rows.ndim != 2 or rows.shape[1] != 3 or (rows < 0).any():
        raise ValueError(
            f"{name} must be rows of (strength, resonance, damping), none negative, not {value!r}."
        )
    return tuple(map(tuple, rows.tolist()))


@attrs.frozen(repr=False)
class DrudeLorentz(Material):
    """ε = eps_inf + Σ strength·plasma² / (resonance² − ω² − i·damping·ω).

    `oscillators` are rows of (strength, resonance, damping). Rates are in the units of omega, and
    a resonance of 0 makes a Drude term.
    """

    eps_inf: float = attrs.field(converter=checked(_checks.positive))
    plasma: float = attrs.field(converter=checked(_not_negative))
    oscillators: tuple[tuple[float, ...], ...] = attrs.field(converter=checked(_oscillators))
    omega_range: tuple[float, float] = attrs.field(default=ANY_FREQUENCY, kw_only=True, eq=False)
    name: str = attrs.field(default="", kw_only=True, eq=False)
    reference: str = attrs.field(default="", kw_only=True, eq=False)

    @classmethod
    def from_ev(
        cls, eps_inf: float, plasma: float, oscillators: Iterable[tuple[float, float, float]]
    ) -> Self:
        """With the plasma frequency, resonances and dampings in eV. Lengths are then nanometres."""
        rows = np.array(_oscillators(oscillators, "oscillators")) / [1, HBAR_C, HBAR_C]
        plasma = _not_negative(plasma, "plasma") / HBAR_C
        return cls(eps_inf, plasma, rows.tolist(), omega_range=_OPTICAL)

    @classmethod
    def fit(
        cls,
        material: Material,
        *,
        wavelength: tuple[float, float] | None = None,
        energy: tuple[float, float] | None = None,
        omega: tuple[float, float] | None = None,
    ) -> Self:
        """A passive model of a table, or of any uniform material, over a band.

        It has as few oscillators as the table's own scatter calls for, and warns if it misses by
        more than that explains. It refuses frequencies that are more than 2 % outside the band.
        """
        ends = np.asarray(to_omega(wavelength=wavelength, energy=energy, omega=omega))
        if ends.shape != (2,) or ends[0] == ends[1]:
            raise ValueError(
                "A fit needs the two ends of a band, such as wavelength=(600, 900), not "
                f"{ends.size} values or two equal ones."
            )
        if not is_homogeneous(as_material(material, "material")):
            raise ValueError(
                f"{material!r} varies in space. Only a uniform material can be fitted."
            )
        check_range(material, ends)
        low, high = sorted(ends.tolist())
        found, band = (
            lorentz_fit(material, low, high),
            f"{2 * np.pi / high:.4g}–{2 * np.pi / low:.4g} nm",
        )
        if not found.is_explained:
            _checks.warn(
                f"The fit to {material!r} over {band} misses by {np.hypot(*found.misfit):.2%} of "
                f"|ε|, and the table's scatter is only {np.hypot(*found.scatter):.2%}. Either its "
                "values are not those of a passive, causal medium, or they have too much detail. "
                "Use a narrower band."
            )
        return cls(
            max(found.eps_inf, _LEAST_BACKGROUND),
            high,
            found.oscillators.tolist() or [(0.0, 0.0, 0.0)],
            omega_range=(low / _BEYOND_A_FIT, high * _BEYOND_A_FIT),
            name=f"fit to {material!r} over {band}",
        )

    def permittivity(self, omega: Values) -> Values:
        check_range(self, omega)
        strength, resonance, damping = np.transpose(self.oscillators)
        omega = np.asarray(omega)[..., None]
        terms = strength / (resonance**2 - omega * (omega + 1j * damping))
        return self.eps_inf + self.plasma**2 * terms.sum(axis=-1)

    def __repr__(self) -> str:
        return f"DrudeLorentz({self.name or f'{len(self.oscillators)} oscillators'})"


@attrs.frozen(repr=False)
class Graded(Material):
    """A permittivity `function(rho, z, omega)` on arrays ρ and z, smooth throughout its layer."""

    function: Callable[..., Values] = attrs.field(converter=checked(_checks.function))
    allow_gain: bool = attrs.field(default=False, kw_only=True)

    def permittivity(self, omega: Values) -> Values:
        return no_single_permittivity(self, omega)

    def permittivity_at(self, rho: Array, z: Array, omega: complex) -> Values:
        with _checks.calling("The function of Graded", "(rho, z, omega), with arrays ρ and z"):
            return self.function(rho, z, omega)

    def __repr__(self) -> str:
        return f"Graded({getattr(self.function, '__name__', 'function')})"


@attrs.frozen(repr=False)
class PerfectConductor(Material):
    """No field enters it. It stands for the condition `Impedance(0)` on its surface."""

    def permittivity(self, omega: Values) -> Values:
        raise ValueError(
            "perfect_conductor has no finite permittivity. Use it as the material of the "
            "innermost layer, a body, a substrate or a film, or as the host above a substrate."
        )

    def __repr__(self) -> str:
        return "perfect_conductor"


VACUUM = Constant(1.0)
perfect_conductor = PerfectConductor()
