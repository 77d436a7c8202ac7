"""The solution for one source at one frequency."""

import functools
from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np

from .. import _checks, _progress
from .._core.discretisation import Expansion
from .._core.excitation import SourceExcitation
from .._core.frames import Frame, in_chunks
from .._excitations.distributed import twist_scale
from .._model.poses import Pose
from .._physics.fields import Quantity
from .._surroundings import patterns
from .._surroundings.choice import radiation_of, surroundings_of
from .._surroundings.partials import Part, PartialSolution
from .._surroundings.radiation import Radiation
from .._types import Array, ArrayLike, Reals
from .._units import from_omega
from ..domains import Domain
from ..sources import GaussianBeam, Source
from ..sources._moved import seen_from
from . import defined
from .balance import balance_of, emitted
from .mechanics import Exchange
from .observables import (
    CrossSections,
    DecayRates,
    ElectronProbabilities,
    GuidedPower,
    Multipoles,
    SubstrateCrossSections,
    TotalRate,
)

_PARTS = ("total", "scattered", "incident")


@attrs.frozen(eq=False, repr=False)
class Solution:
    """Fields and observables. `Problem.solve` and `System.solve` make these."""

    _partials: tuple[PartialSolution, ...]
    source: Source
    _tol: float
    error: float
    """An estimate of the relative error of the far field, and of all observables but E and H."""
    field_error: float
    """An estimate of the relative error of E and H at points, away from corners."""

    @property
    def _excitation(self) -> SourceExcitation:
        return self._partials[0].excitation

    @property
    def _expansion(self) -> Expansion:
        return self._partials[0].expansion

    @property
    def _pose(self) -> Pose:
        return self._excitation.media.geometry.pose

    @property
    def _radiation(self) -> Radiation:
        return radiation_of(self._partials, self._tol)

    @property
    def omega(self) -> float:
        """The vacuum wavenumber."""
        return self._excitation.omega

    @property
    def wavelength(self) -> float:
        """The vacuum wavelength."""
        return from_omega(self.omega, "wavelength")

    @property
    def energy(self) -> float:
        """The photon energy in eV, for lengths in nanometres."""
        return from_omega(self.omega, "energy")

    @property
    def domains(self) -> tuple[Domain, ...]:
        """The domains as they were solved: with their degrees, and split where that helped.

        They hold no matching conditions: a `Problem` that is made of them needs those again. A
        mesh is one domain. A sum of sources that was solved in parts has those of each in turn.
        They lie about the bodies' own axis, and hold no `position` or `axis`. So to rebuild a
        problem that has those, use the `domains` of that `Problem`.
        """
        return tuple(domain for partial in self._partials for domain in partial.expansion.domains)

    @property
    def coefficients(self) -> tuple[Array, ...]:
        """For each of `domains`, the coefficients [Chebyshev degree, angular degree].

        With several unknowns or orders, the axes [m, unknown] come first, with m = 0, 1, ..., −1
        as in an FFT. A mesh has [element, degree, degree]. The conventions page gives the bases.
        """
        return tuple(array for p in self._partials for array in p.expansion.coefficients())

    def electric(self, points: ArrayLike, part: Part = "total") -> Array:
        """E at points (..., 3). A point on a surface counts as outside it.

        "incident" is the source's free field, continued through all space in the medium of its own
        layer; for a wave on a substrate, it is the field without the bodies. "scattered" is the
        total less that. `field_error` does not cover points next to a corner, where the true field
        may be infinite.
        """
        if any(partial.excitation.is_scalar for partial in self._partials):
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
        own = self._summed(lambda partial, where: partial.field(part, quantity, where), points, 3)
        return self._pose.lab_vectors(own)

    def _summed(
        self, field: Callable[[PartialSolution, Array], Array], points: ArrayLike, width: int
    ) -> Array:
        def total(where: Array) -> Array:
            return functools.reduce(np.add, (field(partial, where) for partial in self._partials))

        return in_chunks(total, self._pose.own_points(_checks.points(points)), width=width)

    def unknowns(self, points: ArrayLike, part: Part = "total") -> dict[str, Array]:
        """Each of the operator's unknowns at points (..., 3), with `part` as for `electric`.

        Their components are about the axis that the bodies share, or else about z.
        """
        _checks.choice(part, "part", _PARTS)
        names, *others = {
            tuple(partial.excitation.operator.orders(0)) for partial in self._partials
        }
        if others:
            raise ValueError(
                f"The terms of {self.source!r} were solved for different unknowns. Use electric "
                "or magnetic."
            )
        values = self._summed(
            lambda partial, where: partial.field(part, "components", where), points, len(names)
        )
        return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))

    def twist(self, s: ArrayLike, x: ArrayLike, part: Part = "total") -> Array:
        """The paper's Y (spherical) or X (spheroidal) at broadcast radial values and cos θ."""
        geometry = self._excitation.media.geometry
        if not (geometry.has_axis and seen_from(self._pose, self.source)._is_twist()):
            raise ValueError(
                f"{self.source!r} has no twist potential: that needs an axisymmetric field with E "
                "in the meridian plane. Use electric or magnetic."
            )
        q, theta = geometry.reference_point(s, x)
        w = geometry.reference_family.point(q, theta)
        points = self._pose.lab_points(np.stack([w.imag, 0 * w.imag, w.real], axis=-1))
        field = self._pose.own_vectors(self._field(points, part, "magnetic"))
        return (1j * self.omega * field[..., 1] * w.imag / twist_scale(geometry, q))[()]

    @_progress.call("Observable")
    def far_field(self, theta: ArrayLike, phi: ArrayLike, part: Part = "scattered") -> Array:
        """F, shape (..., 3), where the outgoing E tends to F e^{ikr}/r in the direction (θ, φ).

        The free field of an emitter in the host is left out unless `part` is "total". Below a
        substrate, k is that of its half-space, and F is 0 unless that is lossless.
        """
        _checks.choice(part, "part", _PARTS[:2])
        self._excitation.media.require_waves(self._excitation.media.host, "far field")
        theta, phi = _checks.directions(theta, phi)
        return self._radiation.in_laboratory(theta, phi, part == "total")

    def _require(self, observable: str) -> None:
        defined.require(observable, self.source, surroundings_of(self._excitation.media.geometry))

    @_progress.call("Observable")
    def decay_rates(self) -> DecayRates:
        """The rates of a point source, over its rate in the unbounded medium of its own layer."""
        self._require("decay_rates")
        radiation = self._radiation
        reference = radiation.reference("A decay rate")
        try:
            radiative = float(radiation.radiated().sum() / reference)
        except ValueError as reason:
            return TotalRate(emitted(radiation) / reference, str(reason), self._shift)
        if any(excitation.k.imag for excitation in radiation.excitations):
            return DecayRates(radiative, emitted(radiation) / reference - radiative, self._shift)
        return DecayRates(radiative, balance_of(radiation).nonradiative / reference, self._shift)

    def _shift(self) -> float:
        self._require("shift")
        (partial,), moment = self._partials, np.array(self.source._electric_dipole())
        free = partial.known.k.real * self.omega**2 * np.vdot(moment, moment).real
        return float(-0.75 * partial.scattered_at_source().real / free)

    @_progress.call("Observable")
    def cross_sections(self) -> CrossSections:
        """Scattered and absorbed power over the intensity of a plane wave of unit amplitude.

        On a substrate, the result also has `scattering_up` and `scattering_down`.
        """
        self._require("cross_sections")
        radiation = self._radiation
        reference, found = radiation.reference("A cross section"), balance_of(radiation)
        radiated = found.radiated / reference
        common = float(radiated.sum()), tuple((found.absorbed / reference).tolist())
        if len(radiated) == 2:  # into the upper and the lower half-space
            up, down = radiated.tolist()
            return SubstrateCrossSections(*common, up, down, float(found.lost / reference))
        return CrossSections(*common)

    @_progress.call("Observable")
    def electron_probabilities(self) -> ElectronProbabilities:
        """The `loss` and the `emission` of an `ElectronBeam`, per electron and per eV.

        Both leave out what the electron would do in each medium if that were unbounded: the bulk
        loss, and Cherenkov light. Where that leaves no finite emission, asking for it says why.
        """
        self._require("electron_probabilities")
        (partial,), radiation = self._partials, self._radiation
        reference = radiation.reference("A probability")
        loss = balance_of(radiation).total if partial.reaction is None else partial.work
        try:
            emission: float | str = float(radiation.radiated().sum() / reference)
        except ValueError as reason:
            emission = str(reason)
        return ElectronProbabilities(float(loss / reference), emission)

    @_progress.call("Observable")
    def differential_cross_section(self, theta: ArrayLike, phi: ArrayLike) -> Reals:
        """dC/dΩ, the scattering cross section per steradian, at broadcast angles."""
        self._require("differential_cross_section")
        self._excitation.media.require_transparent_host("A cross section")
        (theta, phi), radiation = _checks.directions(theta, phi), self._radiation
        squares = np.abs(radiation.in_laboratory(theta, phi, False)) ** 2
        return (radiation.indices(theta) * squares.sum(axis=-1))[()]

    def backscattering(self) -> float:
        """4π dC/dΩ against the incident direction: the radar cross section."""
        self._require("backscattering")
        w, phi = Frame().cylindrical(-np.array(self.source._direction_of_travel()))
        return float(4 * np.pi * self.differential_cross_section(np.angle(w), phi))

    @_progress.call("Observable")
    def asymmetry(self) -> float:
        """The mean cosine of the scattering angle, from the incident direction."""
        self._require("asymmetry")
        self._excitation.media.require_transparent_host("The asymmetry")
        power, *momentum = self._radiation.moments()
        if not power:
            raise ValueError(
                "Nothing is scattered to infinity, so there is no mean angle. Give the particle a "
                "material that differs from what is around it."
            )
        direction = self._pose.own_vectors(np.array(self.source._direction_of_travel()))
        return float(direction @ momentum / power)

    @_progress.call("Observable")
    def multipoles(self) -> Multipoles:
        """The `electric` and `magnetic` parts by degree, from l = 1, about the origin.

        They sum to the scattering cross section of a wave, or to the radiative rate of an emitter.
        """
        self._require("multipoles")
        patterns.require_light(self._partials[0], "an expansion in multipoles")
        reference = self._radiation.reference("The power of a multipole")
        intensity = self._excitation.media.require_transparent_host("A power")
        return Multipoles(*intensity / reference * patterns.powers_by_degree(self._partials))

    @_progress.call("Observable")
    def force(self) -> Array:
        """The Cartesian force on all bodies over n I / c, which makes it an area.

        n is the host's index, and I the intensity of a plane wave of unit amplitude in it.
        """
        return self._pose.lab_vectors(self._exchange("force").force())

    @_progress.call("Observable")
    def torque(self) -> Array:
        """The torque about the origin, over I / ω, with I as for `force`."""
        return self._pose.lab_vectors(self._exchange("torque").torque())

    def _exchange(self, observable: str) -> Exchange:
        self._require(observable)
        patterns.require_light(self._partials[0], f"a {observable}")
        self._excitation.media.require_transparent_host(f"A {observable}")
        return Exchange(self._partials[0], self.cross_sections().absorption, self._tol)

    @_progress.call("Observable")
    def collected_power(
        self, numerical_aperture: float, side: Literal["above", "below"] = "above"
    ) -> float:
        """What an objective on the axis gathers, within n sin θ ≤ `numerical_aperture`.

        For a wave, it is the part of the scattering cross section, without the wave itself or its
        reflection. For an emitter, it is the part of the radiative rate, and for an electron that
        of the emission. n is that of the half-space, as for an immersion objective.
        """
        is_below = _checks.choice(side, "side", ("above", "below")) == "below"
        aperture = _checks.positive(numerical_aperture, "numerical_aperture")
        radiation = self._radiation
        self._require("collected_power")
        reference = radiation.reference("The collected power")
        return float(radiation.collected(aperture, is_below) / reference)

    @_progress.call("Observable")
    def coupled_power(self, beam: GaussianBeam) -> float:
        """The power that leaves in the time reverse of a beam, in the units of `collected_power`.

        Give the beam that a fibre would send through its lens towards the scene, such as
        `GaussianBeam(waist, theta=np.pi)` for one above. A fibre has two polarisations, whose
        powers add.
        """
        example = "GaussianBeam(waist=1000, theta=np.pi)"
        _checks.instance(beam, GaussianBeam, "beam", example)
        if not (focused := seen_from(self._pose, beam)._focused_beam()):
            raise TypeError(f"{beam!r} has a field of its own. Give a plain {example}.")
        self._require("coupled_power")
        patterns.require_light(self._partials[0], "the coupled power")
        radiation = self._radiation
        reference = radiation.reference("The coupled power")
        return radiation.coupled(focused) / reference

    @_progress.call("Observable")
    def guided_power(self) -> list[GuidedPower]:
        """The power in each bound mode of the bare substrate, by falling effective index.

        Its unit is that of `collected_power`. For a lossy mode it is the power as launched: the
        flux far out, without the decay on the way from the axis. Leaky modes are not listed.
        """
        self._require("guided_power")
        radiation = self._radiation
        reference = radiation.reference("The guided power")
        found = [
            GuidedPower(kappa / self.omega, "p" if is_tm else "s", power / reference)
            for kappa, is_tm, power in radiation.guided()
        ]
        return sorted(found, key=lambda mode: -abs(mode.effective_index.real))

    def __repr__(self) -> str:
        return (
            f"Solution({type(self.source).__name__}, wavelength={self.wavelength:.6g}, "
            f"error={self.error:.1e})"
        )
