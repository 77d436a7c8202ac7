"""The host over a bare substrate, and its answer to waves that vary as exp(iκx) along it.

In each slab such a wave is a rising part, exp(−qz), and a falling one, with q² = κ² − k². On a
plane, A_x, A_y and g = ∂A_z/∂z + ω²εΦ are continuous with their slopes, as a TE wave is. A_z and
the twist are TM waves: their slopes over ε are continuous, but for g times the jump of 1/ε.
"""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from ..._types import Array
from .box import Box

# The least |q| over ω. At 0 the two parts are one, and rounding leaves no more of it anyway.
_GRAZING = 1e-8
_SHORTED = 1e30  # the stiffness of a perfect conductor for TE waves, and its inverse for TM waves
# Between perfect mirrors, a rate jumps where a wave is cut off. Exactly there, ω² is raised by this
# share, which gives the limit of ever better real mirrors.
_PAST_CUTOFF = 1e-9


@attrs.frozen(eq=False)
class Stack:
    """Arrays have one entry for each slab, from the host down."""

    box: Box
    permittivities: Array
    filled: Array
    """Whether a field enters it. The others are perfect conductors, with a stand-in for ε."""
    omega: complex
    slack: float
    """A point this far below a plane is still on it."""

    def __attrs_post_init__(self) -> None:
        epsilons = self.permittivities
        if not self.omega.imag and epsilons.imag.min() < 0:
            raise ValueError(
                f"The host or the substrate has gain, ε = {epsilons[epsilons.imag.argmin()]:.6g}, "
                "so waves would grow without end along it. Put the gain in a Body."
            )
        is_open = self.filled[1:] & self.filled[:-1]
        for plane in np.flatnonzero((epsilons[1:] == -epsilons[:-1]) & is_open).tolist():
            raise ValueError(
                f"At z = {self.box.planes[plane]:.6g}, ε goes from {epsilons[plane]:.6g} to its "
                "negative, and plasmons of every wavelength resonate. Give the metal some loss."
            )

    @functools.cached_property
    def k(self) -> Array:
        """That of a metal stays near the positive imaginary axis at a complex frequency too."""
        roots = np.sqrt(self.permittivities)
        return self.omega * np.where((roots.imag < -roots.real), -roots, roots)

    @functools.cached_property
    def tops(self) -> Array:
        return np.array([np.inf, *self.box.planes])

    @functools.cached_property
    def bottoms(self) -> Array:
        return np.array([*self.box.planes, -np.inf])

    @property
    def halves(self) -> tuple[int, int]:
        return 0, len(self.permittivities) - 1

    def slab_at(self, z: Array) -> Array:
        return self.box.slab_at(z + self.slack)

    def open_to(self, half: int) -> Array:
        """Which slabs no perfect conductor divides from a half-space."""
        step = -1 if half else 1
        return np.logical_and.accumulate(self.filled[::step])[::step]

    def is_transparent(self, slab: int) -> bool:
        epsilon = self.permittivities[slab]
        return bool(self.filled[slab] and epsilon.real > 0 and not epsilon.imag)

    @property
    def can_keep_power(self) -> bool:
        """Whether it may absorb or guide light. One plane between lossless dielectrics does not."""
        halves = [half for half in self.halves if self.filled[half]]
        return len(self.box.planes) > 1 or not all(map(self.is_transparent, halves))

    @functools.cached_property
    def nudge(self) -> float:
        """The share by which ω² is raised, which is 0 but at a cut-off."""
        if (~self.filled).sum() < 2:
            return 0.0
        upright = Waves(self, np.zeros(1), -1j * self.k[:, None])
        return _PAST_CUTOFF * float(upright.detuning.min() < _PAST_CUTOFF / 10)

    def reaching(self, distance: float, most: float) -> Array:
        """The k of the slabs in which a wave falls by less than exp(−most) over a distance."""
        return self.k[self.filled & (self.k.imag * distance < most)]

    def waves(self, kappa: Array) -> "Waves":
        """For Re κ > 0. The cuts of q run straight up from each k, and down from −k."""
        k = self.k[:, None]
        branch = np.sqrt(1j * (kappa - k)) * np.sqrt(-1j * (kappa + k))
        # Where q² is real, so is this root exactly. That keeps the rate of a dipole on a plane.
        q = np.sqrt(kappa**2 - self.omega**2 * (1 + self.nudge) * self.permittivities[:, None])
        return Waves(self, kappa, np.where((q * branch.conj()).real < 0, -q, q))

    def bound_waves(self, kappa: Array) -> "Waves":
        """Those that fade away from the planes in every slab."""
        return Waves(self, kappa, np.sqrt(kappa**2 - self.k[:, None] ** 2 + 0j))

    def waves_at(self, half: int, theta: Array) -> "Waves":
        """Those that travel at these angles to the axis in a transparent half-space."""
        k, steps = self.k[half].real, self.permittivities - self.permittivities[half]
        squares = self.omega.real**2 * steps[:, None] + (k * np.cos(theta)) ** 2
        return Waves(self, k * np.sin(theta), -1j * np.sqrt(squares + 0j))


class _Swept(NamedTuple):
    """One polarisation, as [slab or plane, κ]."""

    admittances: Array
    returns: Array
    """What comes back up to a plane of a wave that it has sent down."""
    sums: Array
    """The denominator of all that it sends."""
    reflections: Array
    """Of a wave that falls on it, with all that lies below."""


class Waves:
    """Amplitudes have the axes [slab, κ, unknown, column].

    A secondary wave that rises is given at the bottom of its slab, and one that falls at the top.
    A wave that comes straight from a source is given where it leaves the slab. So no factor grows.
    """

    def __init__(self, stack: Stack, kappa: Array, q: Array) -> None:
        self.stack, self.kappa, least = stack, kappa, _GRAZING * abs(stack.omega)
        self.q = np.where(np.abs(q) < least, -1j * least, q)
        self.q[~stack.filled] = abs(stack.omega)
        self._through = self.decay(np.arange(len(q)), stack.tops - stack.bottoms)
        self._through[~stack.filled] = 0
        self._te, self._tm = (self._swept(is_tm) for is_tm in (False, True))

    def decay(self, slabs: Array, distances: Array) -> Array:
        """exp(−q · distance), as [distance, κ]. Across a half-space it is 0."""
        is_finite = np.isfinite(distances)[:, None]
        return is_finite * np.exp(-self.q[slabs] * np.where(is_finite, distances[:, None], 0))

    def _swept(self, is_tm: bool) -> _Swept:
        stiffness = 1 / self.stack.permittivities if is_tm else np.ones(len(self.q))
        stiffness[~self.stack.filled] = 1 / _SHORTED if is_tm else _SHORTED
        y = stiffness[:, None] * self.q
        returns, sums, reflections = np.zeros((3, len(y) - 1, len(self.kappa)), complex)
        for i in reversed(range(len(sums))):
            # Written so, a plane between equal slabs reflects nothing, not even rounding error.
            mean, step = y[i] + y[i + 1], y[i] - y[i + 1]
            sums[i] = mean + returns[i] * step
            reflections[i] = (step + returns[i] * mean) / sums[i]
            if i:
                returns[i - 1] = self._through[i] ** 2 * reflections[i]
        return _Swept(y, returns, sums, reflections)

    @property
    def detuning(self) -> Array:
        """[plane, κ]: how far a TE wave is from being guided below it, on a scale of 1."""
        admittances = np.abs(self._te.admittances)
        return np.abs(self._te.sums) / (admittances[1:] + admittances[:-1])

    @functools.cached_property
    def log_dispersion(self) -> Array:
        """[TE or TM, κ]. It vanishes at guided waves, and has a factor exp(−qd) for each film."""
        return self.log_dispersion_of(self.stack.filled)

    def log_dispersion_of(self, slabs: Array) -> Array:
        """That of the chosen slabs, which end at infinity or at perfect conductors."""
        films, planes = np.log(self.q[1:-1][slabs[1:-1]]).sum(axis=0), slabs[1:] | slabs[:-1]
        return np.array([np.log(s.sums[planes]).sum(axis=0) - films for s in (self._te, self._tm)])

    def secondary(self, rising: Array, falling: Array) -> tuple[Array, Array]:
        """Those that rise and those that fall, of the twist or of the four potentials."""
        if rising.shape[2] == 1:
            return self._solved(self._tm, rising, falling)[:2]
        q, epsilon = self.q[..., None], self.stack.permittivities[:, None, None]
        squares = self.stack.omega**2 * epsilon
        direct = []
        for slope, amplitude in (-q, rising), (q, falling):
            gauge = slope * amplitude[:, :, 2] + squares * amplitude[:, :, 3]
            direct.append(np.concatenate([amplitude[:, :, :2], gauge[:, :, None]], axis=2))
        *te, values = self._solved(self._te, *direct)
        kicks = -np.diff(1 / epsilon, axis=0)[..., None] * values[:, :, 2:]
        tm = self._solved(self._tm, rising[:, :, 2:3], falling[:, :, 2:3], kicks)
        found = []
        for slope, plain, axial in zip((-q, q), te, tm, strict=False):
            scalar = (plain[:, :, 2] - slope * axial[:, :, 0]) / squares
            found.append(np.concatenate([plain[:, :, :2], axial, scalar[:, :, None]], axis=2))
        return found[0], found[1]

    def _solved(
        self, swept: _Swept, rising: Array, falling: Array, kicks: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The secondary waves, and the value on each plane, where the flux jumps by `kicks`."""
        y, returns, sums, reflections = (part[..., None, None] for part in swept)
        up, down = np.zeros((2, *rising.shape), complex)
        # From the bottom up: what each plane would send out, were nothing to fall on it.
        through, arriving = self._through[..., None, None], rising[-1]
        for i in reversed(range(len(sums))):
            down[i + 1] = (
                (y[i + 1] - y[i]) * arriving - (0 if kicks is None else kicks[i])
            ) / sums[i]
            up[i] = (1 + returns[i]) * down[i + 1] + arriving
            arriving = rising[i] + through[i] * (reflections[i] * falling[i] + up[i])
        values = np.empty_like(up[1:])
        for i in range(len(sums)):
            incident = falling[i] + through[i] * down[i]
            down[i + 1] += 2 * y[i] / sums[i] * incident
            up[i] += reflections[i] * incident
            values[i] = up[i] + incident
        up[~self.stack.filled] = down[~self.stack.filled] = 0
        return up, down, values
