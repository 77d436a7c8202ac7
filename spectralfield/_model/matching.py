"""Conditions that join the unknowns of two domains across their common surface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs

from .._types import Array


class Term(NamedTuple):
    """Which trace: the side (0 inside, 1 outside), the kind (0 value, 1 flux) and the unknown."""

    side: int
    kind: int
    name: str


class Trace:
    """A linear combination of values and fluxes on a surface.

    Add and subtract traces, and multiply or divide them by numbers or by arrays over the
    surface's points.
    """

    __array_ufunc__ = None  # so that array * trace reaches __rmul__

    def __init__(self, terms: dict[Term, Any]) -> None:
        self._terms = terms

    def __add__(self, other: "Trace") -> "Trace":
        if not isinstance(other, Trace):
            raise TypeError(
                f"A matching condition is homogeneous: a trace cannot be added to {other!r}."
            )
        terms = dict(self._terms)
        for term, factor in other._terms.items():
            terms[term] = terms.get(term, 0) + factor
        return Trace(terms)

    def __mul__(self, factor: Any) -> "Trace":
        if isinstance(factor, Trace):
            raise TypeError("A matching condition is linear: traces cannot multiply each other.")
        return Trace({term: factor * own for term, own in self._terms.items()})

    __rmul__ = __mul__

    def __neg__(self) -> "Trace":
        return self * -1

    def __sub__(self, other: "Trace") -> "Trace":
        return self + other * -1

    def __truediv__(self, divisor: Any) -> "Trace":
        return self * (1 / divisor)


@attrs.frozen(eq=False)
class Side:
    """The unknowns on one side of a surface, and the permittivity there."""

    _index: int
    _names: tuple[str, ...]
    permittivity: Any

    def value(self, name: str) -> Trace:
        """The unknown itself."""
        return self._trace(0, name)

    def flux(self, name: str) -> Trace:
        """The operator's stiffness × the outward normal derivative × `Interface.area`."""
        return self._trace(1, name)

    def _trace(self, kind: int, name: str) -> Trace:
        if name not in self._names:
            raise ValueError(
                f"A matching condition asks for the unknown {name!r}, but this source is solved "
                f"for {', '.join(map(repr, self._names))}. Give the operator= that the condition "
                "was written for, such as VectorOperator(), or write it for these unknowns."
            )
        return Trace({Term(self._index, kind, name): 1})


@attrs.frozen(eq=False)
class Interface:
    """A surface, sampled along θ, as a matching condition sees it."""

    inside: Side
    outside: Side
    names: tuple[str, ...]
    """The operator's unknowns."""
    omega: complex
    rho: Array
    z: Array
    normal: tuple[Array, Array]
    """The ρ and z components of the outward unit normal."""
    area: Array
    """The surface element, dS / (d cos θ dφ)."""

    def jump(self, name: str) -> Trace:
        """The value outside minus the value inside."""
        return self.outside.value(name) - self.inside.value(name)

    def flux_jump(self, name: str) -> Trace:
        """The flux outside minus the flux inside."""
        return self.outside.flux(name) - self.inside.flux(name)


class MatchingCondition(ABC):
    """How the unknowns of an `Operator` continue across a surface. Write `equations`."""

    __slots__ = ()

    @abstractmethod
    def equations(self, surface: Interface) -> Sequence[Trace]:
        """The combinations that vanish: two for each unknown, in the order of `surface.names`.

        Each is projected on the angular basis of its unknown (the tau method).
        """


@attrs.frozen
class Continuity(MatchingCondition):
    """Every unknown and its flux are continuous."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        return [jump(name) for name in surface.names for jump in (surface.jump, surface.flux_jump)]


@attrs.frozen
class TwistMatching(MatchingCondition):
    """Tangential H and E are continuous, for `TwistOperator`."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        outside, inside = (self.tangential(surface, s) for s in (surface.outside, surface.inside))
        return [surface.jump("twist"), outside - inside]

    @staticmethod
    def tangential(surface: Interface, side: Side) -> Trace:
        """−ω² · area · E_θ on one side: in spherical coordinates, r (rG)_r / ε."""
        curvature = surface.area * surface.normal[0] / surface.rho
        return side.flux("twist") + curvature / side.permittivity * side.value("twist")


@attrs.frozen
class VectorMatching(MatchingCondition):
    """Tangential E and H, normal D and the gauge are continuous, for `VectorOperator`.

    [A] = 0, [Φ] = 0, [∂A/∂n] = −ω² [ε] Φ n and [ε ∂Φ/∂n] = [ε] n·A.
    """

    def equations(self, surface: Interface) -> Sequence[Trace]:
        step = (surface.outside.permittivity - surface.inside.permittivity) * surface.area
        radial, axial = (step * component for component in surface.normal)
        value = surface.inside.value
        charge = surface.omega**2 * value("scalar")
        sheets = {
            "plus": radial * charge,
            "minus": radial * charge,
            "z": axial * charge,
            "scalar": -(radial / 2 * (value("plus") + value("minus")) + axial * value("z")),
        }
        return [
            equation
            for name in surface.names
            for equation in (surface.jump(name), surface.flux_jump(name) + sheets[name])
        ]
