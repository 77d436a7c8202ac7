"""Permittivities, for the time factor exp(−iωt): loss is Im ε > 0."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs
import numpy as np

from .. import _checks
from .._checks import checked
from .._types import Array
from .._units import HBAR_C

_ANY_FREQUENCY = (0.0, math.inf)
# Beyond 1 keV an optical model means nothing, and lengths are surely not in nanometres.
_OPTICAL = (0.0, 1000 / HBAR_C)


class Material(ABC):
    """A non-magnetic, isotropic medium.

    A homogeneous subclass writes `permittivity`; one that varies in space writes
    `permittivity_at` instead. Three attributes may be overridden:

    - `omega_range`: the (lowest, highest) frequency at which the material is known;
    - `allow_gain`: whether Im ε < 0 is meant;
    - `analytic`: whether it takes complex ω, as resonances and fitted spectra need.
    """

    __slots__ = ()

    omega_range: tuple[float, float] = _ANY_FREQUENCY
    allow_gain: bool = False
    analytic: bool = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "permittivity_at" in vars(cls) and getattr(
            cls.permittivity, "__isabstractmethod__", False
        ):
            cls.permittivity = _no_single_permittivity  # type: ignore[method-assign]

    @abstractmethod
    def permittivity(self, omega: Any) -> Any:
        """The relative permittivity at the vacuum wavenumber `omega`."""

    def permittivity_at(self, rho: Array, z: Array, omega: Any) -> Any:
        """The relative permittivity at broadcast arrays ρ and z. It is smooth in each layer."""
        return np.full(np.broadcast(rho, z).shape, self.permittivity(omega), complex)


def _no_single_permittivity(self: Material, omega: Any) -> Any:
    raise TypeError(f"{type(self).__name__} varies in space: use permittivity_at(rho, z, omega).")


def is_homogeneous(material: Material) -> bool:
    return type(material).permittivity_at is Material.permittivity_at


def as_material(value: Any, name: str) -> Material:
    """The check for every argument that takes a material."""
    if isinstance(value, numbers.Number):
        raise TypeError(
            f"{name} is the bare number {value}, which could be a permittivity or a refractive "
            f"index. Write Constant({value}) for ε, or Constant.from_index({value}) for n."
        )
    return _checks.instance(value, Material, name, "Constant(2.25)")


def check_range(material: Material, omega: Any) -> None:
    """Refuse frequencies outside the material's range. Of a complex one, the real part counts."""
    lowest, highest = material.omega_range
    values = np.real(omega)
    outside = (values < lowest * (1 - 1e-12)) | (values > highest * (1 + 1e-12))
    if np.any(outside):
        value = float(np.extract(outside, values)[0])
        longest = 2 * math.pi / lowest if lowest else math.inf
        remedy = "Stay within that range, with lengths in nanometres, or use other data."
        if lowest == highest:
            remedy = "It holds one point: to use its value elsewhere, give that to Constant."
        raise ValueError(
            f"{material!r} is valid for wavelengths from {2 * math.pi / highest:.6g} to "
            f"{longest:.6g} nm ({lowest * HBAR_C:.6g} to {highest * HBAR_C:.6g} eV), not at "
            f"{2 * math.pi / value if value else math.inf:.6g} nm (omega = {value:.6g}). {remedy}"
        )


def check_values(material: Material, values: Any, omega: complex = 1.0) -> None:
    """Refuse ε = 0 and, at a real frequency, gain that was not asked for."""
    if np.any(values == 0):
        raise ValueError(
            f"{material!r} has ε = 0, where the field is not determined. "
            "Give it a little loss, such as ε = 1e-3j."
        )
    if not material.allow_gain and not omega.imag and np.any(np.imag(values) < 0):
        worst = np.ravel(values)[np.argmin(np.imag(values))]
        raise ValueError(
            f"{material!r} has ε = {worst:.6g}. Im ε < 0 is gain here, where the time factor is "
            "exp(−iωt). If your data follow the n − ik convention, take the complex conjugate. "
            "If you mean gain, set allow_gain=True on the material."
        )


def uniform_permittivity(material: Material, omega: complex) -> complex:
    """The checked permittivity of a homogeneous material."""
    check_range(material, omega)
    value = material.permittivity(omega if omega.imag else omega.real)
    value = _checks.number(value, f"The permittivity of {type(material).__name__}")
    check_values(material, value, omega)
    return value + 0j  # adding zero clears a negative zero, which would flip a square root


def local_permittivity(material: Material, w: Array, omega: complex) -> Array:
    """The checked permittivity at points w = z + iρ."""
    check_range(material, omega)
    values = _checks.returned(
        material.permittivity_at(w.imag, w.real, omega if omega.imag else omega.real),
        w.shape,
        f"The permittivity of {type(material).__name__}",
        lambda i: f"ρ = {w[i].imag:.6g}, z = {w[i].real:.6g}",
    )
    check_values(material, values, omega)
    return values + 0j


def _permittivity(value: complex) -> complex:
    return _checks.number(value, "The permittivity")


def _not_negative(value: Any, name: str) -> float:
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

    def permittivity(self, omega: Any) -> Any:
        return np.full(np.shape(omega), self.value) if np.ndim(omega) else self.value

    def __repr__(self) -> str:
        return f"Constant({self.value if self.value.imag else self.value.real:.12g})"


@attrs.frozen(repr=False)
class Drude(Material):
    """ε = eps_inf − plasma² / (ω² + i·damping·ω), with both rates in the units of omega."""

    eps_inf: float = attrs.field(converter=checked(_checks.positive))
    plasma: float = attrs.field(converter=checked(_not_negative))
    damping: float = attrs.field(converter=checked(_not_negative))
    omega_range: tuple[float, float] = attrs.field(default=_ANY_FREQUENCY, kw_only=True, eq=False)

    @classmethod
    def from_ev(cls, eps_inf: float, plasma: float, damping: float) -> Self:
        """From ħω_p and ħγ in eV. Lengths are then nanometres."""
        plasma, damping = _not_negative(plasma, "plasma"), _not_negative(damping, "damping")
        return cls(eps_inf, plasma / HBAR_C, damping / HBAR_C, omega_range=_OPTICAL)

    def permittivity(self, omega: Any) -> Any:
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


def _oscillators(value: Any, name: str) -> tuple[tuple[float, ...], ...]:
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
    omega_range: tuple[float, float] = attrs.field(default=_ANY_FREQUENCY, kw_only=True, eq=False)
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

    def permittivity(self, omega: Any) -> Any:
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

    function: Callable[..., Any] = attrs.field(converter=checked(_checks.function))
    allow_gain: bool = attrs.field(default=False, kw_only=True)

    def permittivity(self, omega: Any) -> Any:
        return _no_single_permittivity(self, omega)

    def permittivity_at(self, rho: Array, z: Array, omega: Any) -> Any:
        with _checks.calling("The function of Graded", "(rho, z, omega), with arrays ρ and z"):
            return self.function(rho, z, omega)

    def __repr__(self) -> str:
        return f"Graded({getattr(self.function, '__name__', 'function')})"


VACUUM = Constant(1.0)
