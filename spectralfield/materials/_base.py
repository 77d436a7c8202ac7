"""What a material is, and the checks of its values."""

import math
import numbers
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, ArrayLike, Values
from .._units import HBAR_C, frequency_by_keyword, to_omega

ANY_FREQUENCY = (0.0, math.inf)


class Material(ABC):
    """An isotropic medium, of which `Uniaxial` joins two. The built-in operators take μ = 1.

    A homogeneous subclass writes `permittivity`; one that varies in space writes
    `permittivity_at` instead. Three attributes may be overridden:

    - `omega_range`: the (lowest, highest) frequency at which the material is known;
    - `allow_gain`: whether Im ε < 0 is meant;
    - `analytic`: whether it takes complex ω, as resonances need.
    """

    __slots__ = ()

    omega_range: tuple[float, float] = ANY_FREQUENCY
    allow_gain: bool = False
    analytic: bool = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "permittivity_at" in vars(cls) and getattr(
            cls.permittivity, "__isabstractmethod__", False
        ):
            cls.permittivity = no_single_permittivity  # type: ignore[method-assign]

    @abstractmethod
    def permittivity(self, omega: Values) -> Values:
        """The relative permittivity at the vacuum wavenumber `omega`."""

    def permittivity_at(self, rho: Array, z: Array, omega: complex) -> Values:
        """The relative permittivity at broadcast arrays ρ and z. It is smooth in each layer."""
        return np.full(np.broadcast(rho, z).shape, self.permittivity(omega), complex)

    def _knots(self) -> Array | None:
        """The frequencies between which the permittivity is analytic; None if it may not be."""
        return np.empty(0) if self.analytic else None

    def _principal_materials(self) -> tuple["Material", ...]:
        """Itself; or the ordinary and the extraordinary material of a crystal, if they differ."""
        return (self,)

    @frequency_by_keyword
    def epsilon_at(
        self,
        *,
        wavelength: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        omega: ArrayLike | None = None,
    ) -> Values:
        """The relative permittivity at one frequency, or at an array of them."""
        omegas = np.asarray(to_omega(wavelength=wavelength, energy=energy, omega=omega))
        values = [uniform_permittivity(self, each) for each in omegas.ravel().tolist()]
        return np.array(values, complex).reshape(omegas.shape)[()]

    @frequency_by_keyword
    def index_at(
        self,
        *,
        wavelength: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        omega: ArrayLike | None = None,
    ) -> Values:
        """The refractive index n + ik, with n ≥ 0, at one frequency or at an array of them."""
        return np.sqrt(Material.epsilon_at(self, wavelength=wavelength, energy=energy, omega=omega))


def no_single_permittivity(self: Material, omega: Any) -> Any:
    raise TypeError(f"{type(self).__name__} varies in space: use permittivity_at(rho, z, omega).")


def is_homogeneous(material: Material) -> bool:
    parts = material._principal_materials()
    return all(type(part).permittivity_at is Material.permittivity_at for part in parts)


def is_uniaxial(material: Material) -> bool:
    return len(material._principal_materials()) > 1


def as_material(value: Material, name: str) -> Material:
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
    if np.count_nonzero(outside):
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
    if np.count_nonzero(values == 0):
        raise ValueError(
            f"{material!r} has ε = 0, where the field is not determined. "
            "Give it a little loss, such as ε = 1e-3j."
        )
    if not material.allow_gain and not omega.imag and np.count_nonzero(np.imag(values) < 0):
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
