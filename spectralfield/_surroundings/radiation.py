"""What leaves the bodies: the protocol, and its form in a uniform host."""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from .._core.absorption import Absorbed
from .._core.frames import center_of, in_chunks
from .._core.measures import Measure
from .._excitations.source import FieldExcitation
from .._model.beams import Beam, BeamRule
from .._model.poses import IN_PLACE
from .._model.waves import unit_vectors
from .._physics.media import Media
from .._physics.regions import Region
from .._physics.waves import wave_in
from .._types import Array
from .directions import (
    DirectionRule,
    degree_about,
    emitted_freely,
    emitters_in_host,
    highest_order,
    outgoing,
    radius_about,
    scattered_far_field,
    scattered_power,
    total_power,
)
from .partials import PartialSolution
from .patterns import Pattern

# Directions in which far fields are compared, spread like a sunflower's seeds.
COMPARED = np.arccos(np.linspace(-1, 1, 21)), 2.4 * np.arange(21) % (2 * np.pi)


def far_measure(values: Array, integral: float) -> Measure:
    """The far field at `COMPARED`, given ∫ |F|² dΩ. A narrow beam counts against itself."""
    return Measure(values, np.maximum(np.abs(values), np.sqrt(integral / (4 * np.pi))))


@attrs.frozen(eq=False, slots=False)
class Radiation(ABC):
    """A power is that of the emitters' total field, or of what is scattered of a wave."""

    partials: Sequence[PartialSolution]
    tol: float

    @property
    def media(self) -> Media:
        return self.partials[0].excitation.media

    @property
    def excitations(self) -> list[FieldExcitation]:
        return [partial.known for partial in self.partials]

    def reference(self, quantity: str) -> float:
        """The power of the emitters in their own unbounded media, or the intensity of a wave.

        For an electron, it is the power of one photon per eV.
        """
        if unit := self.excitations[0].unit_power:
            return unit
        layers: dict[int, list[FieldExcitation]] = {}
        for excitation in self.excitations:
            layers.setdefault(excitation.layer, []).append(excitation)
        total = 0.0
        for excitation, *others in layers.values():
            if excitation.point is None:
                self.media.require_transparent_host(quantity)
            intensity = excitation.media.require_emitting(
                excitation.region.index, excitation.source
            )
            total += (
                intensity
                if excitation.point is None
                else intensity * emitted_freely([excitation, *others])
            )
        if not total:
            raise ValueError(
                f"{quantity} is over the power of the source alone, and {excitation.source!r} has "
                "none. Work with its fields."
            )
        return total

    def collected(self, aperture: float, is_below: bool) -> float:
        """Within a numerical aperture of the upper or the lower axis."""
        index = self._beyond(is_below).k.real / self.media.omega.real
        if aperture > index * (1 + 1e-12):
            raise ValueError(
                f"numerical_aperture={aperture} is more than the index "
                f"{'below' if is_below else 'above'}, {index:.6g}. Use at most that, which gathers "
                "all of the half-space."
            )
        return self._within(aperture, is_below)

    def coupled(self, beam: Beam) -> float:
        """That in the time reverse of a beam: the far field's projection on that of the reverse."""
        k, (theta, phi, solid_angles, amplitudes) = self._arriving(beam)
        far = self.far_field(np.pi - theta, phi + np.pi, True)
        overlap, square = (
            (solid_angles[..., None] * amplitudes * f).sum() for f in (far, amplitudes.conj())
        )
        return float(k * abs(overlap) ** 2 / square.real)

    @abstractmethod
    def _arriving(self, beam: Beam) -> tuple[float, BeamRule]:
        """The wavenumber with which a beam would arrive, and its waves."""

    def guided(self) -> list[tuple[complex, bool, float]]:
        """The κ of each bound mode of the surroundings, whether it is TM, and its power."""
        return []

    def far_field(self, theta: Array, phi: Array, is_total: bool) -> Array:
        """At broadcast angles."""
        directions = unit_vectors(theta, phi)[0]
        return in_chunks(lambda chunk: self._towards(chunk, is_total), directions)

    def in_laboratory(self, theta: Array, phi: Array, is_total: bool) -> Array:
        """Likewise with the angles, the components and the origin of the laboratory."""
        pose, directions = self.media.geometry.pose, unit_vectors(theta, phi)[0]
        own = in_chunks(lambda chunk: self._towards(chunk, is_total), pose.own_vectors(directions))
        if pose is IN_PLACE:
            return own
        paths = self._wavenumbers(theta) * (directions @ pose.origin)
        return pose.lab_vectors(own) * np.exp(-1j * paths)[..., None]

    def _wavenumbers(self, theta: Array) -> Array:
        """At infinity, in each direction."""
        return np.full(np.shape(theta), self.media.host.k)

    @abstractmethod
    def _towards(self, directions: Array, is_total: bool) -> Array:
        """The far field along unit vectors (n, 3)."""

    @abstractmethod
    def radiated(self) -> Array:
        """What reaches infinity, in each medium that does."""

    @abstractmethod
    def _within(self, aperture: float, is_below: bool) -> float:
        """The part of that within a numerical aperture of the upper or the lower axis."""

    @abstractmethod
    def moments(self) -> Array:
        """That power, and its integrals with each component of its direction, in any one unit."""

    @abstractmethod
    def measures(self, absorbed: Absorbed | None) -> list[Measure]:
        """The observables of one partial by which two resolutions are compared."""

    @abstractmethod
    def direction_rules(self) -> list[DirectionRule]:
        """Directions in which a spectrum follows the far field, up to this frequency."""

    @abstractmethod
    def on_rule(self, rule: DirectionRule) -> Array:
        """The total far field [φ, θ, ρ φ z] in the directions of one of those."""

    def lost(self, radiated: float, absorbed: float) -> float:
        """What one partial neither radiates, nor loses in the bodies."""
        return 0.0

    def flux_scale(self) -> float:
        """A power beside which an error in a difference of fluxes does not matter."""
        return 0.0

    @property
    def rounding(self) -> float:
        """The error that integrals over directions or over waves leave in a power."""
        return 0.0

    def indices(self, theta: Array) -> Array:
        """The refractive index in each direction, over that at the source."""
        return np.abs(self._wavenumbers(theta) / self.excitations[0].k)

    @abstractmethod
    def angles(self) -> Array:
        """Angles θ that resolve the pattern in a picture."""

    def _beyond(self, is_below: bool) -> Region:
        """The medium that an objective lies in."""
        return self.media.host


@attrs.frozen(eq=False, slots=False)
class UniformRadiation(Radiation):
    def _towards(self, directions: Array, is_total: bool) -> Array:
        fields = [scattered_far_field(partial, directions) for partial in self.partials]
        apart = emitters_in_host(self.partials)
        for emitter in (p.known for p in self.partials if p.excitation.point is not None):
            is_left_out = not is_total and self.media.lies_in(emitter.region.index, -1)
            if weight := (emitter in apart) - is_left_out:
                fields.append(weight * emitter.far_field(directions))
        return np.sum(fields, axis=0)

    def _arriving(self, beam: Beam) -> tuple[float, BeamRule]:
        k = self.media.require_transparent_host("The coupled power")
        return k, beam.rule(k, radius_about(self.excitations, np.zeros(3)))

    def radiated(self) -> Array:
        return self._radiated

    @functools.cached_property
    def _radiated(self) -> Array:
        intensity = self.media.require_transparent_host("The radiated power")
        return np.array([intensity * total_power(self.partials)])

    def _within(self, aperture: float, is_below: bool) -> float:
        intensity = self.media.require_transparent_host("The radiated power")
        widest = math.asin(min(aperture * self.media.omega.real / self.media.host.k.real, 1))
        return intensity * total_power(self.partials, widest, is_below)

    def moments(self) -> Array:
        return Pattern.of(self.partials, center_of(self.media)).moments()

    @functools.cached_property
    def _powers(self) -> list[float]:
        """That of the series, and for an emitter the total too."""
        (partial,) = self.partials
        powers = [scattered_power(partial)]
        if partial.excitation.point is not None and not self.media.host.k.imag:
            with contextlib.suppress(ValueError):  # the source may be too far away to have rates
                powers.append(total_power([partial]))
        return powers

    def measures(self, absorbed: Absorbed | None) -> list[Measure]:
        if not self.media.host.k:
            return []
        far = far_measure(self.far_field(*COMPARED, False), min(self._powers))
        return [far, *(Measure(np.array(total), total) for total in self._powers[1:])]

    def direction_rules(self) -> list[DirectionRule]:
        """The one rule integrates the radiated power."""
        (partial,) = self.partials
        degree = degree_about([partial.known], center_of(self.media))
        degree = max(degree, outgoing(partial).rule_degree)
        return [DirectionRule(partial.excitation.frame, degree, highest_order(partial, 0))]

    def on_rule(self, rule: DirectionRule) -> Array:
        parts = rule.far_field(self.partials, emitters_in_host(self.partials))
        return np.concatenate([values for _, values in parts], axis=1)

    def flux_scale(self) -> float:
        host = self.media.host
        return abs(wave_in(host).intensity or 0.0) * min(self._powers) if host.k else 0.0

    def angles(self) -> Array:
        lobes = min(max(outgoing(partial).points for partial in self.partials), 400)
        return np.linspace(0, np.pi, max(361, 8 * lobes + 1))
