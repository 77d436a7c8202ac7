"""A crystal with one optic axis."""

from collections.abc import Callable

import attrs

from .._checks import checked
from .._types import Array, Values
from ._base import Material, as_material
from ._models import PerfectConductor


def _isotropic(value: Material, name: str) -> Material:
    if isinstance(as_material(value, name), Uniaxial | PerfectConductor):
        raise ValueError(
            f"{name} is {value!r}, but must have one finite permittivity. Use a material such as "
            "Constant, DrudeLorentz or Tabulated."
        )
    return value


@attrs.frozen(repr=False)
class Uniaxial(Material):
    """A crystal that has one permittivity across its optic axis, and another along it.

    The optic axis is the axis of a body, or the normal of a film or a half-space. Where the real
    parts of the two have opposite signs, the crystal is hyperbolic.
    """

    ordinary: Material = attrs.field(converter=checked(_isotropic))
    """For E across the optic axis."""
    extraordinary: Material = attrs.field(converter=checked(_isotropic))
    """For E along it."""

    @property
    def omega_range(self) -> tuple[float, float]:  # type: ignore[override]
        first, second = self.ordinary.omega_range, self.extraordinary.omega_range
        return max(first[0], second[0]), min(first[1], second[1])

    @property
    def allow_gain(self) -> bool:  # type: ignore[override]
        return self.ordinary.allow_gain or self.extraordinary.allow_gain

    @property
    def analytic(self) -> bool:  # type: ignore[override]
        return self.ordinary.analytic and self.extraordinary.analytic

    def _principal_materials(self) -> tuple[Material, ...]:
        parts = self.ordinary, self.extraordinary
        return parts[:1] if self.ordinary == self.extraordinary else parts

    def _only(self) -> Material:
        if self.ordinary != self.extraordinary:
            raise TypeError(
                f"{self!r} has two permittivities. Ask its ordinary or its extraordinary material."
            )
        return self.ordinary

    def permittivity(self, omega: Values) -> Values:
        """That of both parts, if they are equal. Otherwise ask each of them."""
        return self._only().permittivity(omega)

    def permittivity_at(self, rho: Array, z: Array, omega: complex) -> Values:
        """Likewise at points."""
        return self._only().permittivity_at(rho, z, omega)

    def __repr__(self) -> str:
        return f"Uniaxial(ordinary={self.ordinary!r}, extraordinary={self.extraordinary!r})"


def with_parts(material: Material, replaced: Callable[[Material], Material]) -> Material:
    """A material with each of its isotropic parts replaced."""
    if not isinstance(material, Uniaxial):
        return replaced(material)
    return Uniaxial(
        ordinary=replaced(material.ordinary), extraordinary=replaced(material.extraordinary)
    )
