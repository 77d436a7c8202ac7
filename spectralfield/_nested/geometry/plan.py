"""A resolution, and the unknowns that it gives each azimuthal order."""

import math
from collections.abc import Mapping

import attrs

from ..._numerics.angular import Basis
from ..._numerics.eigenmodes import EXACT
from ..._physics.fields import Order
from .elements import Element


@attrs.frozen(eq=False)
class Plan:
    """A resolution."""

    elements: tuple[Element, ...]
    degree: int
    """Of the polynomials in x that multiply sin^μ θ, for μ ≤ 1. Higher orders get fewer."""
    on_axis: bool = False
    """Whether the twist potential may be non-zero on the axis."""
    merge: bool = True
    """Whether neighbouring domains of one medium may be solved as one."""
    taper: tuple[float, ...] = ()
    """For each order, the share of those functions that it keeps: a faint one needs few."""
    negligible: float = EXACT
    """The coupling between two angular functions of a spheroid below which it is dropped."""

    @property
    def size(self) -> int:
        """The coefficients of one unknown in a low order."""
        return (self.degree + 1) * sum(element.n + 1 for element in self.elements)

    def basis(self, order: int) -> Basis:
        size = self.degree + 1 - max(order - 1, 0)
        if self.taper and order > 1:
            size = math.ceil(size * self.taper[min(order - 1, len(self.taper) - 1)])
        return Basis(order, max(size, min(self.degree + 1, 6)), self.on_axis)

    def order(self, m: int, signed: Mapping[str, int]) -> Order:
        """For unknowns whose Laplacians have these orders."""
        bases = {name: self.basis(abs(mu)) for name, mu in signed.items()}
        offsets, width = {}, 0
        for name, basis in bases.items():
            offsets[name], width = width, width + basis.size
        return Order(m, bases, signed, offsets, width)
