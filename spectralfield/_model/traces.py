"""What a matching condition sees of a surface, and the algebra that it is written in."""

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
