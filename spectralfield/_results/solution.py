"""The solution for one source at one frequency."""

import functools
from typing import Any, Literal

import attrs
import numpy as np

from .. import _checks
from .._solver.drives.distributed import DistributedDrive, twist_scale
from .._solver.drives.frames import Frame, in_chunks
from .._solver.drives.source import SourceDrive
from .._solver.fields.expansion import Expansion, Quantity
from .._solver.fields.stratified import StratifiedExpansion
from .._solver.media.contract import unknowns_matrix
from .._types import Array, ArrayLike
from ..domains import Domain
from ..sources import Source
from .absorption import absorbed
from .observables import CrossSections, DecayRates, SubstrateCrossSections
from .outflow import Outflow
from .substrates import SubstrateOutflow

Part = Literal["total", "scattered", "incident"]
_PARTS = ("total", "scattered", "incident")
_HONEST = 10  # the true error may be this many times its estimate


@attrs.frozen(eq=False, repr=False)
class Solution:
    """Fields and observables. `Problem.solve` and `System.solve` make these."""

    _expansion: Expansion
    _drive: SourceDrive | DistributedDrive
    _tol: float
    error: float
    """An estimate of the relative error of the cross sections, the rates and the far field."""
    field_error: float
    """Likewise of E and H at points, away from corners."""
    _reaction: complex | None = None

    @property
    def omega(self) -> float:
        """The vacuum wavenumber."""
        return self._drive.omega

    @property
    def source(self) -> Source:
        return self._drive.source

    @property
    def domains(self) -> tuple[Domain, ...]:
        """The domains as they were solved: with their degrees, and split where that helped.

        They hold no matching conditions: a `Problem` that is made of them needs those again. A
        mesh is one domain.
        """
        return self._expansion.domains

    @property
    def coefficients(self) -> tuple[Array, ...]:
        """For each of `domains`, the coefficients [Chebyshev degree, angular degree].

        With several unknowns or orders, the axes [m, unknown] come first, with m = 0, 1, ..., −1
        as in an FFT. A mesh has [element, degree, degree]. The conventions page gives the bases.
        """
        return tuple(self._expansion.coefficients())

    @property
    def _frame(self) -> Frame:
        return getattr(self._drive, "frame", Frame())

    @property
    def _outflow(self) -> Outflow:
        expansion, drive = self._expansion, self._drive
        if isinstance(expansion, StratifiedExpansion):
            return SubstrateOutflow(drive, expansion, self._reaction, self._tol)
        return Outflow(drive, expansion)

    def electric(self, points: ArrayLike, part: Part = "total") -> Array:
        """E at points (..., 3). A point on a surface counts as outside it.

        "incident" is the source's free field, continued through all space in the medium of its own
        layer; for a wave on a substrate, it is the field without the bodies. "scattered" is the
        total less that. `field_error` does not cover points next to a corner, where the true field
        may be infinite.
        """
        if self._drive.is_scalar:
            raise ValueError(
                "A TwistSource fixes the twist potential and H, but not E, which also depends on "
                "the current behind it. Use a CurrentSource."
            )
        return self._field(points, part, "electric")

    def magnetic(self, points: ArrayLike, part: Part = "total") -> Array:
        """H = curl E / (iω) at points (..., 3), with `part` as for `electric`."""
        return self._field(points, part, "magnetic")

    def _field(self, points: ArrayLike, part: Part, quantity: Quantity) -> Array:
        _checks.choice(part, "part", _PARTS)
        return in_chunks(functools.partial(self._at, part, quantity), _checks.points(points))

    def _at(self, part: Part, quantity: Quantity, points: Array) -> Array:
        drive = self._drive
        if part == "incident":
            return (
                drive.incident(quantity, points) if isinstance(drive, SourceDrive) else 0 * points
            )
        w, phi = self._frame.cylindrical(points)
        components, owner = self._expansion.field(w, phi, quantity)
        if isinstance(drive, DistributedDrive):
            if quantity == "electric":
                components[::2] -= drive.local_field(w, owner)
            return self._frame.cartesian(components, phi)
        field = self._frame.cartesian(components, phi)
        return field + drive.left_out(quantity, points, owner, part == "total")

    def unknowns(self, points: ArrayLike, part: Part = "total") -> dict[str, Array]:
        """Each of the operator's unknowns at points (..., 3), with `part` as for `electric`."""
        _checks.choice(part, "part", _PARTS)
        names = list(self._drive.operator.orders(0))
        values = in_chunks(
            functools.partial(self._unknowns, part), _checks.points(points), width=len(names)
        )
        return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))

    def _unknowns(self, part: Part, points: Array) -> Array:
        drive, frame = self._drive, self._frame
        matrix = unknowns_matrix(drive.operator, self.omega)
        if part == "incident":
            if isinstance(drive, SourceDrive):
                return drive.incident("carriers", points)
            return np.zeros((len(points), len(matrix)), complex)
        w, phi = frame.cylindrical(points)
        carriers, owner = self._expansion.field(w, phi, "carriers")
        if frame.rotation is not None:
            axes = Frame().ring(w[:0], Frame().cylindrical(points)[1])[1]
            for vector in carriers[:-1].reshape(-1, 3, len(w)):
                vector[:] = np.einsum("pi,pij->jp", frame.cartesian(vector, phi), axes)
        values = (matrix @ carriers).T
        if isinstance(drive, SourceDrive):
            values += drive.left_out("carriers", points, owner, part == "total")
        return values

    def twist(self, s: ArrayLike, x: ArrayLike, part: Part = "total") -> Array:
        """The paper's Y (spherical) or X (spheroidal) at broadcast radial values and cos θ."""
        if not self.source._is_twist():
            raise ValueError(
                f"{self.source!r} has no twist potential: that needs an axisymmetric field with E "
                "in the meridian plane. Use electric or magnetic."
            )
        layout = self._drive.media.layout
        q, theta = layout.reference_point(s, x)
        w = layout.reference_family.point(q, theta)
        field = self._field(np.stack([w.imag, 0 * w.imag, w.real], axis=-1), part, "magnetic")
        return (1j * self.omega * field[..., 1] * w.imag / twist_scale(layout, q))[()]

    def far_field(self, theta: ArrayLike, phi: ArrayLike, part: Part = "scattered") -> Array:
        """F, shape (..., 3), where the outgoing E tends to F e^{ikr}/r in the direction (θ, φ).

        The own field of a point source in the host is left out unless `part` is "total". Below a
        substrate, k is that of its half-space, and F is 0 unless that is lossless.
        """
        _checks.choice(part, "part", _PARTS[:2])
        self._drive.media.require_waves(self._drive.media.host, "far field")
        angles = _checks.broadcast(
            theta=_checks.angles(theta, "theta"), phi=_checks.angles(phi, "phi")
        )
        return self._outflow.far_field(angles[0], angles[1], part == "total")

    def decay_rates(self) -> DecayRates:
        """The rates of a point source, over its rate in the unbounded medium of its own layer."""
        drive = self._drive
        if not isinstance(drive, SourceDrive) or drive.point is None:
            raise ValueError(
                f"Decay rates need a point source such as a Dipole, not {self.source!r}. "
                "For a plane wave, use cross_sections."
            )
        radiated, absorbed, lost = self._balance("The radiative rate")
        return DecayRates(float(radiated.sum()), float(absorbed.sum()) + lost, self._shift)

    def _balance(self, quantity: str) -> tuple[Array, Array, float]:
        """What is radiated, absorbed and otherwise lost, as rates or as areas."""
        outflow = self._outflow
        reference, radiated = outflow.reference(quantity), outflow.radiated()
        absorbed = self._absorbed(radiated.sum())
        lost = outflow.lost(radiated.sum(), absorbed.sum())
        return radiated / reference, absorbed / reference, float(lost / reference)

    def _absorbed(self, radiated: float) -> Array:
        layers, doubt, *_ = absorbed(self._expansion, self._drive, self.field_error)
        total = abs(radiated) + np.abs(layers).sum()
        if doubt > _HONEST * max(self._tol, self.error) * total:
            _checks.warn(
                f"The absorbed power is known only to {doubt / (total or doubt):.1e} of the "
                f"total, for tol={self._tol:.1e}. With {type(self._drive.operator).__name__} it is "
                "a small difference of large fluxes. Use a larger or a more absorbing body."
            )
        return layers

    def _shift(self) -> float:
        moment, drive = self.source._electric_dipole(), self._drive
        if moment is None or not isinstance(drive, SourceDrive):
            raise ValueError(
                f"The frequency shift is given for a Dipole only, not {self.source!r}."
            )
        reaction = self._scattered_at_source()
        return float(
            -0.75 * reaction.real / (drive.k.real * self.omega**2 * np.vdot(moment, moment).real)
        )

    def _scattered_at_source(self) -> complex:
        """p* · E at a dipole."""
        if self._reaction is not None:
            return self._reaction
        moment: Any = self.source._electric_dipole()
        return complex(np.vdot(moment, self.electric(np.array(self.source.position), "scattered")))

    def cross_sections(self) -> CrossSections:
        """Scattered and absorbed power over the intensity of a plane wave of unit amplitude.

        On a substrate, the result also has `scattering_up` and `scattering_down`.
        """
        drive = self._drive
        if not isinstance(drive, SourceDrive) or drive.point is not None:
            raise ValueError(
                f"Cross sections need an incident wave such as a PlaneWave, not {self.source!r}. "
                "For a dipole, use decay_rates."
            )
        radiated, absorbed, lost = self._balance("A cross section")
        common = float(radiated.sum()), tuple(absorbed.tolist())
        if drive.media.stack:
            return SubstrateCrossSections(*common, float(radiated[0]), float(radiated[1]), lost)
        return CrossSections(*common)

    def collected_power(
        self, numerical_aperture: float, side: Literal["above", "below"] = "above"
    ) -> float:
        """What an objective on the axis gathers, within n sin θ ≤ `numerical_aperture`.

        For a wave, it is the part of the scattering cross section, without the wave itself or its
        reflection. For an emitter, it is the part of the radiative rate. n is that of the
        half-space, as for an immersion objective.
        """
        is_below = _checks.choice(side, "side", ("above", "below")) == "below"
        aperture, outflow = (
            _checks.positive(numerical_aperture, "numerical_aperture"),
            self._outflow,
        )
        if not isinstance(self._drive, SourceDrive):
            raise ValueError(
                f"The collected power needs a wave or a point source, not {self.source!r}."
            )
        reference = outflow.reference("The collected power")
        return float(outflow.collected(aperture, is_below) / reference)

    def __repr__(self) -> str:
        return (
            f"Solution({type(self.source).__name__}, wavelength={2 * np.pi / self.omega:.6g}, "
            f"error={self.error:.1e})"
        )
