"""The solved field of one drive. A `Solution` is one of these, or for some sums of sources more."""

from typing import Literal, TypeAlias

import attrs
import numpy as np

from .._solver.drives.casting import AnyDrive
from .._solver.drives.distributed import DistributedDrive
from .._solver.drives.frames import Frame
from .._solver.drives.source import SourceDrive
from .._solver.fields.expansion import Expansion, Quantity, add_mode
from .._solver.media.contract import unknowns_matrix
from .._types import Array

Part: TypeAlias = Literal["total", "scattered", "incident"]


@attrs.frozen(eq=False)
class Partial:
    expansion: Expansion
    drive: AnyDrive
    error: float
    field_error: float
    reaction: complex | None = None
    """p* · E + m* · H of the scattered field at a dipole, if reciprocity has given it."""

    @property
    def known(self) -> SourceDrive:
        """The drive, where it is known to have a free field."""
        assert isinstance(self.drive, SourceDrive)
        return self.drive

    @property
    def frame(self) -> Frame:
        return getattr(self.drive, "frame", Frame())

    def field(self, part: Part, quantity: Quantity, points: Array) -> Array:
        """E or H at points (n, 3)."""
        drive = self.drive
        if part == "incident":
            return (
                drive.incident(quantity, points) if isinstance(drive, SourceDrive) else 0j * points
            )
        w, phi = self.frame.cylindrical(points)
        components, owner = self.expansion.field(w, phi, quantity)
        if isinstance(drive, DistributedDrive):
            if quantity == "electric":
                components[::2] -= drive.local_field(w, owner)
            return self.frame.cartesian(components, phi)
        field = self.frame.cartesian(components, phi)
        return field + drive.left_out(quantity, points, owner, part == "total")

    def unknowns(self, part: Part, points: Array) -> Array:
        """[point, unknown]."""
        drive, frame = self.drive, self.frame
        matrix = unknowns_matrix(drive.operator, drive.omega)
        if part == "incident":
            if isinstance(drive, SourceDrive):
                return drive.incident("carriers", points)
            return np.zeros((len(points), len(matrix)), complex)
        w, phi = frame.cylindrical(points)
        carriers, owner = self.expansion.field(w, phi, "carriers")
        if frame.rotation is not None:
            axes = Frame().ring(w[:0], Frame().cylindrical(points)[1])[1]
            for vector in carriers[:-1].reshape(-1, 3, len(w)):
                vector[:] = np.einsum("pi,pij->jp", frame.cartesian(vector, phi), axes)
        values = (matrix @ carriers).T
        if isinstance(drive, SourceDrive):
            values += drive.left_out("carriers", points, owner, part == "total")
        return values

    def far_field(self, directions: Array, is_total: bool) -> Array:
        """In a uniform host, along unit vectors (n, 3)."""
        drive, host = self.drive, self.drive.media.host
        w, phi = self.frame.cylindrical(directions, shift=False)
        theta, rows = np.unique(np.angle(w), return_inverse=True)
        components = np.zeros((3, len(w)), complex)
        for m, vector in self.expansion.far_modes(theta):
            add_mode(components, m, vector.swapaxes(1, 2)[..., rows], phi, "electric")
        shift = np.exp(-1j * host.k * host.element.separable().center * directions[:, 2:])
        field = self.frame.cartesian(components, phi) * shift
        if is_total and drive.point is not None and host.element.index in drive.home:
            field += self.known.far_field(directions)
        return field

    def scattered_at_source(self) -> complex:
        """p* · E at an electric dipole."""
        if self.reaction is not None:
            return self.reaction
        source = self.drive.source
        field = self.field("scattered", "electric", np.array([source.position]))
        return complex(np.vdot(np.array(source._electric_dipole()), field))
