"""The answer of a bare stack to waves that vary as exp(iκx) along it.

In each slab such a wave is a rising part, exp(−qz), and a falling one, with q² = κ² − k². On a
plane, A_x, A_y and g = ∂A_z/∂z + ω²εΦ are continuous with their slopes, as a TE wave is. A_z and
the twist are TM waves: their slopes over ε are continuous, but for g times the jump of 1/ε.

In a uniaxial slab, A_z and Φ are the sum of an ordinary wave (∂Ψ/∂z, Ψ), which has g = κ²Ψ and no
E_z, and an extraordinary one (T, −∂T/∂z / k²), which has no g. T is a TM wave, and has
q² = κ² ε/ε_z − k². In such a slab, the amplitudes of T and Ψ stand in the places of A_z and Φ.
"""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from .stack import ORDINARY, Stack

# The least |q| over ω. At 0 the two parts are one, and rounding leaves no more of it anyway.
_GRAZING = 1e-8
_SHORTED = 1e30  # the stiffness of a perfect conductor for TE waves, and its inverse for TM waves
# Between perfect mirrors, a rate jumps where a wave is cut off. Exactly there, ω² is raised by this
# share, which gives the limit of ever better real mirrors.
_PAST_CUTOFF = 1e-9


class _Swept(NamedTuple):
    """One polarisation, as [slab or plane, κ]."""

    through: Array
    """What is left of a wave that has crossed a slab."""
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

    def __init__(self, stack: Stack, kappa: Array, roots: Array) -> None:
        """`roots` are √(κ² − k²) for each of the stack's `branch_points`."""
        self.stack, self.kappa, least = stack, kappa, _GRAZING * abs(stack.omega)
        self.rates = np.where(np.abs(roots) < least, -1j * least, roots)
        """The q of each wave."""
        self.rates[:, ~stack.filled] = abs(stack.omega)
        self.q, self.q_tm = self.rates[0], self.rates[-1]
        if stack.is_uniaxial.any():
            self.q_tm *= stack.stretch[:, None]
            # In a film either sign will do. It is kept analytic unless the wave would grow.
            films = self.q_tm[1:-1]
            films[films.real * np.diff(stack.box.planes)[:, None] > 1] *= -1
        self._te: _Swept = self._swept(is_tm=False)
        self._tm = self._swept(is_tm=True)

    @classmethod
    def outgoing(cls, stack: Stack, kappa: Array) -> "Waves":
        """For Re κ > 0. The cuts of q run straight up from each k, and down from −k."""
        k = stack.branch_points[..., None]
        branch = np.sqrt(1j * (kappa - k)) * np.sqrt(-1j * (kappa + k))
        # Where q² is real, so is this root exactly. That keeps the rate of a dipole on a plane.
        q = np.sqrt(kappa**2 - stack.omega**2 * (1 + nudge(stack)) * stack.principal[..., None])
        return cls(stack, kappa, np.where((q * branch.conj()).real < 0, -q, q))

    @classmethod
    def bound(cls, stack: Stack, kappa: Array) -> "Waves":
        """Those that fade away from the planes in every slab."""
        return cls(stack, kappa, np.sqrt(kappa**2 - stack.branch_points[..., None] ** 2 + 0j))

    @classmethod
    def at_angles(cls, stack: Stack, half: int, theta: Array, wave: int = ORDINARY) -> "Waves":
        """Those that have κ = k sin θ, with the k of one wave of a transparent half-space."""
        k = stack.branch_points[wave, half].real
        steps = stack.principal - stack.principal[wave, half]
        squares = stack.omega.real**2 * steps[..., None] + (k * np.cos(theta)) ** 2
        return cls(stack, k * np.sin(theta), -1j * np.sqrt(squares + 0j))

    @functools.cached_property
    def extraordinary(self) -> "Waves":
        """A copy whose `q` and `decay` are those of the TM waves."""
        other = copy.copy(self)
        other.q = self.q_tm
        return other

    def decay(self, slabs: Array, distances: Array, is_tm: bool = False) -> Array:
        """exp(−q · distance), as [distance, κ]. Across a half-space it is 0."""
        is_finite, q = np.isfinite(distances)[:, None], self.q_tm if is_tm else self.q
        return is_finite * np.exp(-q[slabs] * np.where(is_finite, distances[:, None], 0))

    def carried(self, amplitudes: Array, slabs: Array, distances: Array) -> Array:
        """Those of some slabs, as [distance, κ, unknown, column], after they have gone so far."""
        found = self.decay(slabs, distances)[..., None, None] * amplitudes[slabs]
        if self.stack.is_uniaxial[slabs].any():
            found[:, :, 2] = self.decay(slabs, distances, True)[..., None] * amplitudes[slabs, :, 2]
        return found

    def jets(self, rising: Array, falling: Array, slabs: Array) -> tuple[Array, Array]:
        """The unknowns and their slopes in z, from amplitudes at some heights."""
        value, slope = rising + falling, self.q[slabs, :, None, None] * (falling - rising)
        if (chosen := self.stack.is_uniaxial[slabs]).any():
            q, q_tm = self.rates[:, slabs[chosen], :, None]
            squares = self.stack.k[slabs[chosen], None, None] ** 2
            tm, tm_slope = value[chosen, :, 2], q_tm * (falling - rising)[chosen, :, 2]
            ordinary, ordinary_slope = value[chosen, :, 3], slope[chosen, :, 3]
            value[chosen, :, 2] = tm + ordinary_slope
            value[chosen, :, 3] = ordinary - tm_slope / squares
            slope[chosen, :, 2] = tm_slope + q**2 * ordinary
            slope[chosen, :, 3] = ordinary_slope - q_tm**2 * tm / squares
        return value, slope

    def split(self, ordinary: Array, extraordinary: Array, slab: Any, sense: int) -> Array:
        """The amplitudes with T and Ψ, of waves that rise (1) or fall (−1) from a source.

        The arguments are its four potentials in isotropic media that have each of the two q.
        """
        q, q_tm = sense * self.rates[:, slab, :, None]
        square, found = self.stack.k[slab, None, None] ** 2, ordinary.copy()
        # At normal incidence A_z and g vanish with κ, so a floor under it changes nothing.
        least = _GRAZING * abs(self.stack.omega)
        inverse = np.where(np.abs(self.kappa) < least, least, self.kappa)[:, None] ** -2
        found[:, :, 2] = square * inverse * (extraordinary[:, :, 2] + q_tm * extraordinary[:, :, 3])
        found[:, :, 3] = inverse * (square * ordinary[:, :, 3] - q * ordinary[:, :, 2])
        return found

    def _swept(self, is_tm: bool) -> _Swept:
        stack = self.stack
        stiffness = 1 / stack.permittivities if is_tm else np.ones(len(self.q))
        stiffness[~stack.filled] = 1 / _SHORTED if is_tm else _SHORTED
        y = stiffness[:, None] * (self.q_tm if is_tm else self.q)
        if is_tm and not stack.is_uniaxial.any():
            through = self._te.through
        else:
            through = self.decay(np.arange(len(y)), stack.tops - stack.bottoms, is_tm)
            through[~stack.filled] = 0
        returns, sums, reflections = np.zeros((3, len(y) - 1, len(self.kappa)), complex)
        for i in reversed(range(len(sums))):
            # Written so, a plane between equal slabs reflects nothing, not even rounding error.
            mean, step = y[i] + y[i + 1], y[i] - y[i + 1]
            sums[i] = mean + returns[i] * step
            reflections[i] = (step + returns[i] * mean) / sums[i]
            if i:
                returns[i - 1] = through[i] ** 2 * reflections[i]
        return _Swept(through, y, returns, sums, reflections)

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
        films, planes = np.log(self.rates[:, 1:-1][:, slabs[1:-1]]), slabs[1:] | slabs[:-1]
        sums = np.array([np.log(swept.sums[planes]) for swept in (self._te, self._tm)])
        return sums.sum(axis=1) - films.sum(axis=1)

    def secondary(self, rising: Array, falling: Array) -> tuple[Array, Array]:
        """Those that rise and those that fall, of the twist or of the four potentials."""
        if rising.shape[2] == 1:
            return self._solved(self._tm, rising, falling)[:2]
        if self.stack.is_uniaxial.any():
            return self._among_crystals(rising, falling)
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

    def _among_crystals(self, rising: Array, falling: Array) -> tuple[Array, Array]:
        """With T and Ψ in every slab, no plane couples one unknown to another."""
        plain = np.flatnonzero(~self.stack.is_uniaxial)
        direct = np.array([rising, falling])
        for sense, amplitudes in zip((1, -1), direct, strict=True):
            amplitudes[plain] = self.split(amplitudes[plain], amplitudes[plain], plain, sense)
        found = np.empty_like(direct)
        for swept, unknowns in (self._te, [0, 1, 3]), (self._tm, [2]):
            found[:, :, :, unknowns] = self._solved(swept, *direct[:, :, :, unknowns])[:2]
        squares = self.stack.k[plain, None, None] ** 2
        for sense, amplitudes in zip((1, -1), found, strict=True):
            q = sense * self.q[plain, :, None]
            tm, ordinary = amplitudes[plain, :, 2], amplitudes[plain, :, 3]
            amplitudes[plain, :, 2] = tm - q * ordinary
            amplitudes[plain, :, 3] = ordinary + q * tm / squares
        return found[0], found[1]

    def _solved(
        self, swept: _Swept, rising: Array, falling: Array, kicks: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The secondary waves, and the value on each plane, where the flux jumps by `kicks`."""
        through, y, returns, sums, reflections = (part[..., None, None] for part in swept)
        up, down = np.zeros((2, *rising.shape), complex)
        # From the bottom up: what each plane would send out, were nothing to fall on it.
        arriving = rising[-1]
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


def nudge(stack: Stack) -> float:
    """The share by which ω² is raised, which is 0 but at a cut-off."""
    if (~stack.filled).sum() < 2:
        return 0.0
    upright = Waves(stack, np.zeros(1), -1j * stack.branch_points[..., None])
    return _PAST_CUTOFF * float(upright.detuning.min() < _PAST_CUTOFF / 10)
