"""A matching condition between two media, on a surface of any shape."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .._model.traces import Interface, Side, Trace
from .._types import Array, Values
from ..matching import MatchingCondition
from ..materials._models import PerfectConductor
from ..operators import Medium
from .laws import Law
from .regions import Region
from .translation import Rotation, translate

SATURATED = 3
"""The contrast ε − 1 at which a small sphere is as polarisable as a conductor, were it linear."""


class UnsupportedError(ValueError):
    """A user's equation or condition that the method cannot discretise."""


class MaterialInterface(ABC):
    """`regions` lie inside and outside."""

    def __init__(self, regions: tuple[Region, Region], condition: MatchingCondition) -> None:
        self.regions, self.condition, self.operator = regions, condition, regions[1].operator
        self.names = tuple(self.operator.orders(0))

    @property
    @abstractmethod
    def law(self) -> Law | None:
        """The condition all over the surface, if it is written in tangential fields."""

    @abstractmethod
    def rows(self) -> Array:
        """A condition in unknowns at one point, as [equation, side and kind, unknown]."""

    @property
    def is_built_in(self) -> bool:
        """Whether the condition's class is one of the package's own."""
        return type(self.condition).__module__ == MatchingCondition.__module__

    @property
    def polarisability(self) -> float:
        """About the volume, over 4π/3, of a body that scatters as much as this surface does.

        It is infinite unless the condition is known to be weak.
        """
        return math.inf

    @property
    def title(self) -> str:
        """What the user gave."""
        inside = self.regions[0].given_material
        return (
            repr(inside) if isinstance(inside, PerfectConductor) else type(self.condition).__name__
        )

    def sampled(
        self, w: Array, normal: Array, area: Array, permittivities: Sequence[Callable[[], Values]]
    ) -> Interface:
        inside, outside = (
            Side(side, self.names, self.regions[side].given_material, permittivities[side])
            for side in (0, 1)
        )
        omega = self.regions[0].omega
        omega = omega if omega.imag else omega.real
        return Interface(
            inside, outside, self.names, omega, w.imag, w.real, (normal.imag, normal.real), area
        )

    def media(self, surface: Interface) -> list[Medium]:
        """Inside and outside."""
        w, sides = surface.z + 1j * surface.rho, (surface.inside, surface.outside)
        return [
            region.at(w) if region.is_void else region.with_permittivity(w, side.permittivity)
            for region, side in zip(self.regions, sides, strict=True)
        ]

    def written(self, surface: Interface) -> tuple[list[Trace], Law | None]:
        """The equations as the condition gives them, checked."""
        name, shape = f"{type(self.condition).__name__}.equations", surface.rho.shape
        given = self.condition.equations(surface)
        equations = list(given) if isinstance(given, Iterable) else [given]
        traces = [equation for equation in equations if isinstance(equation, Trace)]
        terms = {summand.term for trace in traces for summand in trace._terms}
        is_tangential = {not term.name for term in terms}
        each = 1 if self.condition.opaque else 2
        if len(is_tangential) > 1:
            raise ValueError(f"{name} mixes tangential fields with unknowns. Write it in either.")
        if (
            not len(traces)
            == len(equations)
            == each * (1 if any(is_tangential) else len(self.names))
        ):
            raise ValueError(
                f"{name} gave {len(equations)} items, {len(traces)} of them combinations of "
                f"traces. It must give a list of {('one', 'two')[each - 1]} such in e_tangential "
                "and n_cross_h, or of as many in values and fluxes for each of "
                f"{', '.join(self.names)}. Setting opaque = True halves the number."
            )
        if self.condition.opaque and not all(term.side for term in terms):
            raise ValueError(f"{name} is opaque, but uses the field inside. Use the outside alone.")
        factors = [factor for trace in traces for factor in trace._terms.values()]
        if set(map(np.shape, factors)) - {(), (1,), shape} or not np.isfinite(sum(factors)).all():
            raise ValueError(
                f"{name} has a factor that is not finite, or is neither a number nor an array "
                "along the surface, like surface.z."
            )
        return traces, Law.of(traces, name) if any(is_tangential) else None

    def in_unknowns(
        self, surface: Interface, rotation: Callable[[], Sequence[Rotation]], is_weak: bool
    ) -> list[Trace]:
        """The equations in values and fluxes. The arguments are those of `translate`."""
        equations, law = self.written(surface)
        if not law:
            return equations
        if self.operator._has_potentials and not all(f.has_potentials for f in self.regions):
            remedy = (
                "A subclass of VectorOperator must keep its fields and equations, with their terms "
                "in medium.gradient, but for a μ that is uniform in each layer."
            )
        elif found := translate(
            law, self.operator, surface, self.media(surface), rotation, is_weak
        ):
            return found
        else:
            remedy = "Write the condition in their values and fluxes, or leave out operator=."
        raise ValueError(
            f"{self.title} is written in tangential E and H, which the solver cannot take from the "
            f"unknowns of {type(self.operator).__name__}. {remedy}"
        )

    def _rows(self, surface: Interface) -> Array:
        equations = self.written(surface)[0]
        rows = np.zeros((len(equations), 2, 2, len(self.names)), complex)
        for row, equation in zip(rows, equations, strict=True):
            for ((side, kind, name), *_), factor in equation._terms.items():
                row[side, kind, self.names.index(name)] = np.ravel(factor)[0]
        return rows.reshape(len(rows), 4, -1)
