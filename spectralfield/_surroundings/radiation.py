"""What leaves a particle in a uniform host: the far field, and powers in the units of `faces`."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from .._core.frames import center_of, in_chunks
from .._core.partials import PartialSolution
from .._excitations.source import SourceExcitation
from .._model.waves import unit_vectors
from .._physics.media import Media
from .._physics.regions import Region
from .._results.patterns import Pattern
from .._types import Array
from .directions import degree_about, emitted_freely, radiated, scattered, within


@attrs.frozen(eq=False, slots=False)
class Outflow:
    """A power is that of the emitters' total field, or of what is scattered of a wave."""

    partials: Sequence[PartialSolution]
    tol: float

    @property
    def media(self) -> Media:
        return self.partials[0].excitation.media

    @property
    def excitations(self) -> list[SourceExcitation]:
        return [partial.known for partial in self.partials]

    def far_field(self, theta: Array, phi: Array, is_total: bool) -> Array:
        """At broadcast angles."""
        chunk = max(2**21 // max(partial.expansion.points for partial in self.partials), 256)
        return in_chunks(lambda n: self._towards(n, is_total), unit_vectors(theta, phi)[0], chunk)

    def _towards(self, directions: Array, is_total: bool) -> Array:
        return np.sum(
            [partial.far_field(directions, is_total) for partial in self.partials], axis=0
        )

    def indices(self, theta: Array) -> Array:
        """That in each direction, over that at the source."""
        return np.ones(np.shape(theta))

    def reference(self, quantity: str) -> float:
        """The power of the emitters in their own unbounded media, or the intensity of a wave."""
        layers: dict[int, list[SourceExcitation]] = {}
        for excitation in self.excitations:
            layers.setdefault(excitation.layer, []).append(excitation)
        total = 0.0
        for excitation, *others in layers.values():
            if excitation.point is None:
                self.media.require_transparent_host(quantity)
            own = excitation.media.require_emitting(excitation.domain, excitation.source)
            self.media.require_transparent_host(quantity)
            total += (
                own if excitation.point is None else own * emitted_freely([excitation, *others])
            )
        if not total:
            raise ValueError(
                f"{quantity} is over the power of the source alone, and {excitation.source!r} has none. "
                "Work with its fields."
            )
        return total

    def radiated(self) -> Array:
        """What reaches infinity, in each medium that does."""
        if len(self.partials) > 1:
            return np.array([self._within(np.pi, False)])
        (partial,), intensity = self.partials, self.media.require_transparent_host("A power")
        if partial.excitation.point is None:
            return np.array([intensity * scattered(partial.expansion)])
        return np.array([intensity * radiated(partial)])

    def moments(self) -> Array:
        """That power, and its integrals with each component of its direction, in any one unit."""
        return Pattern.of(self.partials, center_of(self.media)[2]).moments()

    def lost(self, radiated: float, absorbed: float) -> float:
        """What one partial neither radiates, nor loses in the bodies."""
        return 0.0

    def collected(self, aperture: float, is_below: bool) -> float:
        """Within a numerical aperture of the upper or the lower axis."""
        index = self._beyond(is_below).k.real / self.media.omega.real
        if aperture > index * (1 + 1e-12):
            raise ValueError(
                f"numerical_aperture={aperture} is more than the index "
                f"{'below' if is_below else 'above'}, {index:.6g}. Use at most that, which gathers "
                "all of the half-space."
            )
        return self._within(float(np.arcsin(min(aperture / index, 1))), is_below)

    def _beyond(self, is_below: bool) -> Region:
        """The medium that an objective lies in."""
        return self.media.host

    def _within(self, widest: float, is_below: bool) -> float:
        far = functools.partial(self.far_field, is_total=True)
        degree = degree_about(self.excitations, center_of(self.media)[2])
        intensity = self.media.require_transparent_host("A power")
        return intensity * within(far, self.excitations, degree, widest, is_below)
