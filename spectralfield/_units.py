"""Frequencies: vacuum wavelength, photon energy and omega, with c = 1."""

import math
from typing import Any, overload

import numpy as np

from . import _checks
from ._types import Array, ArrayLike, Reals

HBAR_C = 197.3269804593025
"""ħc in eV nm."""

frequency_by_keyword = _checks.by_keyword("wavelength=, energy= or omega=")


def the_one_given(**options: Any) -> tuple[str, Any]:
    """The name and value of the only keyword that is not None."""
    given = {name: value for name, value in options.items() if value is not None}
    if len(given) != 1:
        found = " and ".join(f"{name}=" for name in given) or "none"
        raise TypeError(f"Give exactly one of {', '.join(f'{n}=' for n in options)}; got {found}.")
    return given.popitem()


@overload
def to_omega(
    *, wavelength: float | None = None, energy: float | None = None, omega: float | None = None
) -> float: ...
@overload
def to_omega(
    *,
    wavelength: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    omega: ArrayLike | None = None,
) -> Array: ...
def to_omega(
    *,
    wavelength: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    omega: ArrayLike | None = None,
) -> Reals:
    """The vacuum wavenumber 2π/λ of a vacuum `wavelength`, an `energy` in eV, or `omega` itself.

    Takes exactly one keyword, a positive number or an array of them. From an energy, the result
    is in 1/nm.
    """
    name, value = the_one_given(wavelength=wavelength, energy=energy, omega=omega)
    array = _checks.finite_array(value, name)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive and finite, not {array[array <= 0].flat[0]}.")
    if name != "omega":
        array = 2 * math.pi / array if name == "wavelength" else array / HBAR_C
    return array if np.ndim(array) else float(array)


def from_omega(omega: float, name: str) -> float:
    """The "wavelength" or the "energy"; the short decimal that it was given as, if it was."""
    value = 2 * math.pi / omega if name == "wavelength" else omega * HBAR_C
    short = float(f"{value:.15g}")
    return short if to_omega(**{name: short}) == omega else value


def single_omega(wavelength: float | None, energy: float | None, omega: float | None) -> float:
    """`to_omega` for the calls that work at one frequency."""
    result = to_omega(wavelength=wavelength, energy=energy, omega=omega)
    if np.ndim(result):
        raise TypeError(
            f"This call takes one frequency as a number, not an array of shape {np.shape(result)}. "
            "For many, use Problem.spectrum."
        )
    return result
