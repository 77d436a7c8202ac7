"""Materials that are given by a formula."""

from collections.abc import Callable, Iterable, Sequence
from typing import Self

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._types import Array, Values
from .._units import HBAR_C
from ._base import ANY_FREQUENCY, Material, check_range, check_values, no_single_permittivity

# Beyond 1 keV an optical model means nothing, and lengths are surely not in nanometres.
_OPTICAL = (0.0, 1000 / HBAR_C)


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
            "innermost layer."
        )

    def __repr__(self) -> str:
        return "perfect_conductor"


VACUUM = Constant(1.0)
perfect_conductor = PerfectConductor()
