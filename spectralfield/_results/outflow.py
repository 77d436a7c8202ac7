"""What leaves a particle in a uniform host: the far field, and powers in the units of `faces`."""

import functools

import attrs
import numpy as np

from .._model.waves import unit_vectors
from .._solver.drives.distributed import DistributedDrive
from .._solver.drives.frames import Frame, in_chunks
from .._solver.drives.source import SourceDrive
from .._solver.fields.expansion import Expansion, add_mode
from .._solver.media.fillings import Filling
from .._types import Array
from . import radiation


@attrs.frozen(eq=False, slots=False)
class Outflow:
    """A power is that of an emitter's total field, or of what is scattered of a wave."""

    drive: SourceDrive | DistributedDrive
    expansion: Expansion

    @property
    def _known(self) -> SourceDrive:
        assert isinstance(self.drive, SourceDrive)
        return self.drive

    def far_field(self, theta: Array, phi: Array, is_total: bool) -> Array:
        """At broadcast angles."""
        function = functools.partial(self._towards, is_total=is_total)
        chunk = max(2**21 // self.expansion.points, 256)
        return in_chunks(function, unit_vectors(theta, phi)[0], chunk)

    def _towards(self, directions: Array, is_total: bool) -> Array:
        drive, host = self.drive, self.drive.media.host
        frame = getattr(drive, "frame", Frame())
        w, phi = frame.cylindrical(directions, shift=False)
        components = np.zeros((3, len(w)), complex)
        for m, vector in self.expansion.far_modes(np.angle(w)):
            add_mode(components, m, vector.swapaxes(1, 2), phi, "electric")
        shift = np.exp(-1j * host.k * host.element.separable().center * directions[:, 2:])
        field = frame.cartesian(components, phi) * shift
        if is_total and drive.point is not None and host.element.index in drive.home:
            field += self._known.far_field(directions)
        return field

    def reference(self, quantity: str) -> float:
        """The power of an emitter in its own unbounded medium, or the intensity of a wave."""
        drive, media = self._known, self.drive.media
        if drive.point is None:
            media.require_transparent_host(quantity)
        own = media.require_emitting(drive.domain, drive.source)
        media.require_transparent_host(quantity)
        return own if drive.point is None else own * radiation.emitted_freely(drive)

    def radiated(self) -> Array:
        """What reaches infinity, in each medium that does."""
        drive, intensity = self._known, self.drive.media.require_transparent_host("A power")
        if drive.point is None:
            return np.array([intensity * radiation.scattered(self.expansion)])
        return np.array([intensity * radiation.radiated(self.expansion, drive)])

    def lost(self, radiated: float, absorbed: float) -> float:
        """What neither does that, nor is absorbed in the bodies."""
        return 0.0

    def collected(self, aperture: float, is_below: bool) -> float:
        """Within a numerical aperture of the upper or the lower axis."""
        index = self._beyond(is_below).k.real / self.drive.omega
        if aperture > index * (1 + 1e-12):
            raise ValueError(
                f"numerical_aperture={aperture} is more than the index "
                f"{'below' if is_below else 'above'}, {index:.6g}. Use at most that, which gathers "
                "all of the half-space."
            )
        return self._within(float(np.arcsin(min(aperture / index, 1))), is_below)

    def _beyond(self, is_below: bool) -> Filling:
        """The medium that an objective lies in."""
        return self.drive.media.host

    def _within(self, widest: float, is_below: bool) -> float:
        far = functools.partial(self.far_field, is_total=True)
        intensity = self.drive.media.require_transparent_host("A power")
        return intensity * radiation.within(far, self.expansion, self._known, widest, is_below)
