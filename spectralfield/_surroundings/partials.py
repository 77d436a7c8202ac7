"""The solved field of one excitation. A `Solution` of a sum of sources may hold several."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import attrs
import numpy as np

from .._core.absorption import Absorbing
from .._core.discretisation import Expansion
from .._core.excitation import SourceExcitation
from .._core.frames import Frame
from .._core.measures import Errors, Measure
from .._excitations.source import FieldExcitation
from .._physics.contract import unknowns_matrix
from .._physics.fields import Quantity
from .._types import Array

Part: TypeAlias = Literal["total", "scattered", "incident"]


@attrs.frozen(eq=False)
class PartialSolution:
    expansion: Expansion
    excitation: SourceExcitation
    errors: Errors
    reaction: complex | None = None
    """p* · E + m* · H of the scattered field at a dipole, or along an electron's path, if
    reciprocity has given it."""

    loss: Measure | None = None
    """An observable that only the reaction gives."""

    @classmethod
    def of(
        cls,
        expansion: Expansion,
        excitation: SourceExcitation,
        errors: Errors,
        reactions: Mapping[int, complex],
    ) -> "PartialSolution":
        """From the reaction of each order, if there are any."""
        if not reactions:
            return cls(expansion, excitation, errors)
        assert isinstance(excitation, FieldExcitation)
        reaction, loss = excitation.summed(reactions)
        error = max(errors.observables, loss.truncation if loss else 0.0)
        return cls(expansion, excitation, errors._replace(observables=error), reaction, loss)

    @property
    def known(self) -> FieldExcitation:
        """The excitation, where it is known to have a free field."""
        assert isinstance(self.excitation, FieldExcitation)
        return self.excitation

    @property
    def work(self) -> float:
        """The power that its source gives off, from the `reaction`."""
        assert self.reaction is not None
        return (
            4 * np.pi * self.known.omega**2 * (self.known.free_reaction.real + self.reaction.imag)
        )

    def field(self, part: Part, quantity: Quantity, points: Array) -> Array:
        """E, H or (for "components") the unknowns, as [point, component], at points (n, 3)."""
        excitation, frame = self.excitation, self.excitation.frame
        if part == "incident":
            return excitation.incident(quantity, points)
        w, phi = frame.cylindrical(points)
        components, regions = self.expansion.field(w, phi, quantity)
        if quantity == "components":
            field = self._unknowns(components, points, phi)
        else:
            field = frame.cartesian(components, phi)
        return field + excitation.left_out(quantity, points, regions, part == "total")

    def _unknowns(self, components: Array, points: Array, phi: Array) -> Array:
        """They are those about the laboratory's axis, whatever the frame is."""
        excitation, frame = self.excitation, self.excitation.frame
        if frame.rotation is not None:
            axes = Frame().ring(np.empty(0), Frame().cylindrical(points)[1])[1]
            for vector in components[:-1].reshape(-1, 3, len(points)):
                vector[:] = np.einsum("pi,pij->jp", frame.cartesian(vector, phi), axes)
        return (unknowns_matrix(excitation.operator, excitation.omega) @ components).T

    def absorber(self, records: bool = False) -> Absorbing:
        """One that has taken in all orders."""
        absorber = self.expansion.absorber(self.excitation, records)
        for order, series in self.expansion.modes:
            absorber.add(order, series)
        return absorber

    def scattered_at_source(self) -> complex:
        """p* · E at an electric dipole."""
        if self.reaction is not None:
            return self.reaction
        source = self.excitation.source
        field = self.field("scattered", "electric", np.array([source.position]))
        return complex(np.vdot(np.array(source._electric_dipole()), field))
