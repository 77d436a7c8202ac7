"""The solved field of one excitation. A `Solution` is one of these, or for some sums of sources more."""

from typing import Literal, TypeAlias

import attrs
import numpy as np

from .._excitations.distributed import DistributedExcitation
from .._excitations.source import SourceExcitation
from .._nested.expansion import Expansion, Quantity, add_mode
from .._physics.contract import unknowns_matrix
from .._types import Array
from .frames import Frame

Part: TypeAlias = Literal["total", "scattered", "incident"]


@attrs.frozen(eq=False)
class PartialSolution:
    expansion: Expansion
    excitation: SourceExcitation | DistributedExcitation
    error: float
    field_error: float
    reaction: complex | None = None
    """p* · E + m* · H of the scattered field at a dipole, if reciprocity has given it."""

    @property
    def known(self) -> SourceExcitation:
        """The excitation, where it is known to have a free field."""
        assert isinstance(self.excitation, SourceExcitation)
        return self.excitation

    @property
    def frame(self) -> Frame:
        return getattr(self.excitation, "frame", Frame())

    def field(self, part: Part, quantity: Quantity, points: Array) -> Array:
        """E or H at points (n, 3)."""
        excitation = self.excitation
        if part == "incident":
            return (
                excitation.incident(quantity, points)
                if isinstance(excitation, SourceExcitation)
                else 0j * points
            )
        w, phi = self.frame.cylindrical(points)
        components, owner = self.expansion.field(w, phi, quantity)
        if isinstance(excitation, DistributedExcitation):
            if quantity == "electric":
                components[::2] -= excitation.local_field(w, owner)
            return self.frame.cartesian(components, phi)
        field = self.frame.cartesian(components, phi)
        return field + excitation.left_out(quantity, points, owner, part == "total")

    def unknowns(self, part: Part, points: Array) -> Array:
        """[point, unknown]."""
        excitation, frame = self.excitation, self.frame
        matrix = unknowns_matrix(excitation.operator, excitation.omega)
        if part == "incident":
            if isinstance(excitation, SourceExcitation):
                return excitation.incident("components", points)
            return np.zeros((len(points), len(matrix)), complex)
        w, phi = frame.cylindrical(points)
        components, owner = self.expansion.field(w, phi, "components")
        if frame.rotation is not None:
            axes = Frame().ring(w[:0], Frame().cylindrical(points)[1])[1]
            for vector in components[:-1].reshape(-1, 3, len(w)):
                vector[:] = np.einsum("pi,pij->jp", frame.cartesian(vector, phi), axes)
        values = (matrix @ components).T
        if isinstance(excitation, SourceExcitation):
            values += excitation.left_out("components", points, owner, part == "total")
        return values

    def far_field(self, directions: Array, is_total: bool) -> Array:
        """In a uniform host, along unit vectors (n, 3)."""
        excitation, host = self.excitation, self.excitation.media.host
        w, phi = self.frame.cylindrical(directions, shift=False)
        theta, rows = np.unique(np.angle(w), return_inverse=True)
        components = np.zeros((3, len(w)), complex)
        for m, vector in self.expansion.far_modes(theta):
            add_mode(components, m, vector.swapaxes(1, 2)[..., rows], phi, "electric")
        shift = np.exp(-1j * host.k * host.element.separable().center * directions[:, 2:])
        field = self.frame.cartesian(components, phi) * shift
        if is_total and excitation.point is not None and host.index in excitation.source_regions:
            field += self.known.far_field(directions)
        return field

    def scattered_at_source(self) -> complex:
        """p* · E at an electric dipole."""
        if self.reaction is not None:
            return self.reaction
        source = self.excitation.source
        field = self.field("scattered", "electric", np.array([source.position]))
        return complex(np.vdot(np.array(source._electric_dipole()), field))
