"""What a matching condition sees of a surface, and the algebra that it is written in."""

import enum
from collections.abc import Callable
from typing import NamedTuple

import attrs

from .._types import Array, Values
from ..materials import Material

VALUE, FLUX, E_TANGENTIAL, N_CROSS_H = range(4)


class Term(NamedTuple):
    """Which trace: the side (0 inside, 1 outside), the kind, and any unknown's name."""

    side: int
    kind: int
    name: str = ""


class Along(enum.IntEnum):
    """What may be done along the surface to a function that has the azimuthal order μ."""

    NONE = 0
    RAISE = 1
    """∂/∂θ − μ cot θ, which has the order μ + 1."""
    LOWER = -1
    """∂/∂θ + μ cot θ, which has the order μ − 1."""
    ORDER = 2
    """μ itself."""
    INTERIOR = 3
    """The flux of the harmonic function within that has these values; exact on a spheroid."""
    SLOPE = 4
    """The derivative along the side of an element."""

    @property
    def shift(self) -> int:
        return int(self) if self in (Along.RAISE, Along.LOWER) else 0


class Summand(NamedTuple):
    """last(factor · first(term)), without its factor."""

    term: Term
    first: Along = Along.NONE
    last: Along = Along.NONE
    is_driven: bool = True
    """Whether a known field enters here. It need not, in an equation that it solves by itself."""


class Trace:
    """A linear combination of what a `Side` offers.

    Add and subtract traces, and multiply or divide them by numbers or by arrays over the
    surface's points.
    """

    __array_ufunc__ = None  # so that array * trace reaches __rmul__

    def __init__(self, _terms: dict[Summand, Values]) -> None:
        self._terms = _terms

    def __add__(self, other: "Trace") -> "Trace":
        if not isinstance(other, Trace):
            raise TypeError(
                f"A matching condition is homogeneous: a trace cannot be added to {other!r}."
            )
        terms = dict(self._terms)
        for term, factor in other._terms.items():
            terms[term] = terms.get(term, 0) + factor
        return Trace(terms)

    def __mul__(self, factor: Values) -> "Trace":
        if isinstance(factor, Trace):
            raise TypeError("A matching condition is linear: traces cannot multiply each other.")
        return Trace({term: factor * value for term, value in self._terms.items()})

    __rmul__ = __mul__

    def __neg__(self) -> "Trace":
        return self * -1

    def __sub__(self, other: "Trace") -> "Trace":
        return self + other * -1

    def __truediv__(self, divisor: Values) -> "Trace":
        return self * (1 / divisor)


@attrs.frozen(eq=False)
class Side:
    """The field on one side of a surface, and the material there."""

    _index: int
    _names: tuple[str, ...]
    material: Material
    _permittivity: Callable[[], Values]

    @property
    def permittivity(self) -> Values:
        """ε on this side: a number, or an array along the surface."""
        return self._permittivity()

    @property
    def e_tangential(self) -> Trace:
        """The tangential part of E, as a vector."""
        return Trace({Summand(Term(self._index, E_TANGENTIAL)): 1})

    @property
    def n_cross_h(self) -> Trace:
        """n × H, as a vector. On both sides, n is the outward normal."""
        return Trace({Summand(Term(self._index, N_CROSS_H)): 1})

    def value(self, name: str) -> Trace:
        """The unknown itself."""
        return self._trace(VALUE, name)

    def flux(self, name: str) -> Trace:
        """The operator's stiffness × the outward normal derivative × `Interface.area`."""
        return self._trace(FLUX, name)

    def _trace(self, kind: int, name: str) -> Trace:
        if name not in self._names:
            raise ValueError(
                f"A matching condition asks for the unknown {name!r}, but this source is solved "
                f"for {', '.join(map(repr, self._names))}. Give the operator= that the condition "
                "was written for, such as VectorOperator(), or write it in e_tangential and "
                "n_cross_h."
            )
        return Trace({Summand(Term(self._index, kind, name)): 1})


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
