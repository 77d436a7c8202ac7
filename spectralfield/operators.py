"""Wave equations, written as Helmholtz-type equations for a few scalar unknowns."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Protocol, TypeAlias

import attrs

from ._types import Array, Reals, Values
from .matching import Continuity, MatchingCondition, TwistMatching, VectorMatching
from .materials import Material

__all__ = ["FreeField", "Jet", "Medium", "Operator", "TwistOperator", "VectorOperator"]

Cylindrical: TypeAlias = tuple[Values, Values, Values]
"""The ρ, φ and z components of a vector; each an array or 0."""


@attrs.frozen(eq=False)
class Medium:
    """The material at some points. All arrays broadcast against those of the unknowns."""

    omega: complex
    rho: Reals
    """The distance from the axis. It is never 0, and infinite for the far field."""
    permittivity: Values
    gradient: tuple[Values, Values] = (0.0, 0.0)
    """∂ε/∂ρ and ∂ε/∂z. Only `Operator.equation` gets them."""
    z: Reals = attrs.field(kw_only=True)
    material: Material = attrs.field(kw_only=True)
    """As the layer was given it, with any further properties, such as a density or μ."""
    _anisotropy: Values = attrs.field(default=0.0, kw_only=True, repr=False)
    """ε_z − ε."""


class Jet(Protocol):
    """An unknown and its derivatives at some points, without the factor exp(imφ)."""

    @property
    def value(self) -> Array: ...
    @property
    def d_rho(self) -> Array: ...
    @property
    def d_z(self) -> Array: ...


class FreeField(Protocol):
    """The field of a source in an unbounded medium, with E = vector_potential − grad scalar."""

    @property
    def omega(self) -> complex: ...
    @property
    def electric(self) -> Cylindrical: ...
    @property
    def magnetic(self) -> Cylindrical: ...
    @property
    def vector_potential(self) -> Cylindrical: ...
    @property
    def scalar_potential(self) -> Values: ...


VECTOR_POTENTIAL, SCALAR_POTENTIAL = ("plus", "minus", "z"), "scalar"
"""The unknowns A_ρ + iA_φ, A_ρ − iA_φ and A_z, and Φ, in E = A − grad Φ."""


class Operator(ABC):
    """A set of scalar unknowns, their equations, and how E and H follow from them.

    The field is a sum over azimuthal orders m. Only m ≥ 0 is asked for: the mirror image gives −m.
    A subclass writes `orders`, `unknowns`, `electric` and `magnetic`.
    """

    __slots__ = ()

    _has_potentials: ClassVar[bool] = False

    @abstractmethod
    def orders(self, m: int) -> Mapping[str, int]:
        """Each unknown's name and the order μ of its Laplacian, which has the term −μ²/ρ².

        Empty for an m that the operator does not describe. It must describe m = 0.
        """

    @abstractmethod
    def unknowns(self, field: FreeField) -> Mapping[str, Values]:
        """The unknowns of a known field: a combination of its components with constant factors."""

    @abstractmethod
    def electric(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        """E from the unknowns."""

    @abstractmethod
    def magnetic(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        """H from the unknowns."""

    def equation(self, name: str, medium: Medium) -> tuple[Values, Mapping[str, Values]]:
        """(stiffness, terms) in div(stiffness · grad u) + Σ terms[v] · v = 0, for u = `name`.

        The default is the Helmholtz equation.
        """
        return 1.0, {name: medium.omega**2 * medium.permittivity}

    def matching(self) -> MatchingCondition:
        """The condition at a plain surface. By default, values and fluxes are continuous."""
        return Continuity()

    def parity(self, name: str) -> int:
        """+1 or −1: the sign that an unknown takes when the field is mirrored in z = 0.

        It lets the solver halve the work for a symmetric body. A wrong value only costs time.
        """
        return 1

    def _pairing(self, omega: complex) -> Mapping[str, complex]:
        """If it is built in, the weights of the unknowns' Green's identities in Lorentz's."""
        return {}

    @property
    def _is_built_in(self) -> bool:
        """Whether it is known to be Maxwell's equations with μ = 1. Others are probed."""
        return _has_built_in_hooks(type(self))


@functools.lru_cache(maxsize=64)
def _has_built_in_hooks(subclass: type) -> bool:
    hooks = "orders", "unknowns", "electric", "magnetic", "equation", "matching"
    return any(
        all(getattr(subclass, hook) is getattr(kind, hook) for hook in hooks)
        for kind in (VectorOperator, TwistOperator)
    )


@attrs.frozen
class TwistOperator(Operator):
    """Axisymmetric fields with E in the meridian plane. The unknown "twist" is G = (curl E)_φ."""

    def orders(self, m: int) -> Mapping[str, int]:
        return {} if m else {"twist": 1}

    def unknowns(self, field: FreeField) -> Mapping[str, Values]:
        return {"twist": 1j * field.omega * field.magnetic[1]}

    def electric(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        twist, scale = u["twist"], 1 / (medium.omega**2 * medium.permittivity)
        axial = 1 / (medium.omega**2 * (medium.permittivity + medium._anisotropy))
        return -scale * twist.d_z, 0, axial * (twist.d_rho + twist.value / medium.rho)

    def magnetic(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        return 0, u["twist"].value / (1j * medium.omega), 0

    def equation(self, name: str, medium: Medium) -> tuple[Values, Mapping[str, Values]]:
        grading = medium.gradient[0] / (medium.permittivity**2 * medium.rho)
        return 1 / medium.permittivity, {name: medium.omega**2 - grading}

    def matching(self) -> MatchingCondition:
        return TwistMatching()

    def _pairing(self, omega: complex) -> Mapping[str, complex]:
        return {"twist": 1 / omega**2}


@attrs.frozen
class VectorOperator(Operator):
    """Any field, as E = A − grad Φ in the gauge div A = −ω² ε Φ.

    The unknowns "plus", "minus", "z" and "scalar" are A_ρ ± iA_φ, A_z and Φ. Where ε is constant
    each solves the scalar Helmholtz equation; they meet only through grad ε.
    """

    _has_potentials: ClassVar[bool] = True

    def orders(self, m: int) -> Mapping[str, int]:
        return {"plus": m + 1, "minus": m - 1, "z": m, "scalar": m}

    def unknowns(self, field: FreeField) -> Mapping[str, Values]:
        radial, azimuthal, axial = field.vector_potential
        plus, minus = radial + 1j * azimuthal, radial - 1j * azimuthal
        return {"plus": plus, "minus": minus, "z": axial, "scalar": field.scalar_potential}

    def electric(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        plus, minus, scalar = u["plus"].value, u["minus"].value, u["scalar"]
        return (
            0.5 * (plus + minus) - scalar.d_rho,
            0.5j * (minus - plus) - (1j * (m / medium.rho)) * scalar.value,
            u["z"].value - scalar.d_z,
        )

    def magnetic(self, u: Mapping[str, Jet], medium: Medium, m: int) -> Cylindrical:
        plus, minus, axial = u["plus"], u["minus"], u["z"]
        lowered = plus.d_rho + (m + 1) / medium.rho * plus.value
        raised = minus.d_rho - (m - 1) / medium.rho * minus.value
        return (
            (m / medium.rho * axial.value + 0.5 * (plus.d_z - minus.d_z)) / medium.omega,
            (0.5 * (plus.d_z + minus.d_z) - axial.d_rho) / (1j * medium.omega),
            (raised - lowered) / (2 * medium.omega),
        )

    def equation(self, name: str, medium: Medium) -> tuple[Values, Mapping[str, Values]]:
        epsilon, (radial, axial) = medium.permittivity, medium.gradient
        if name == "scalar":
            square = medium.omega**2 * epsilon**2
            return epsilon, {name: square, "plus": -radial / 2, "minus": -radial / 2, "z": -axial}
        slope = axial if name == "z" else radial
        return 1.0, {name: medium.omega**2 * epsilon, "scalar": medium.omega**2 * slope}

    def matching(self) -> MatchingCondition:
        return VectorMatching()

    def parity(self, name: str) -> int:
        return -1 if name == "z" else 1

    def _pairing(self, omega: complex) -> Mapping[str, complex]:
        return {"plus": 0.5, "minus": 0.5, "z": 1.0, "scalar": -(omega**2)}
