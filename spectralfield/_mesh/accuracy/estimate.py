"""What one solution on a mesh says of its own error: the tails of its series."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.excitation import Excitation, Orders
from ..._model.jets import Known, only
from ..._numerics import hierarchical
from ..._numerics.linalg import squared, times
from ..._physics.fields import Order, Series, intensity
from ..._physics.waves import wave_in
from ..._surroundings.layered.pml import Pml
from ..._types import Array
from ..discretisation import Diagnostics, MeshDiscretisation, MeshSolved
from ..grids import ElementGrid
from ..meshing.cells import Cells
from ..meshing.drawing import Kind
from ..quadratures import EXTERIOR, MESH
from ..spaces import SHRINK, Space
from .corners import rates_beside

NOTHING = 1e-200  # added to a denominator that may be zero
_FASTEST, _SLOWEST = 0.02, 0.6  # the ratio of energies from one degree to the next
_USUAL = 1 / 9  # that in a layer at a corner, and wherever there are too few terms to tell
_AT_CORNER = 0.25  # the fastest towards a corner, in an element whose ξ is a power of s
# These turn the energy of a tail into an error of the field. They are fitted: "worst" is the
# largest true error over its estimate in examples/benchmarks/estimates.py, now 0.2.
# An error is larger by the first factor at an apex, again on the axis, and once more if the apex is
# on the axis. The volume vanishes there, and the energy hardly sees it. Where ξ is a power of s,
# the apex is a corner, whose surroundings do not count, and the second factor takes its place.
_PINCHED, _AT_POWER = 3.0, 1.5
# The share of an error that passes from one layer at a corner to the next, about SHRINK. It
# does not change the worst. A sharp disc at field_tol=1e-5 takes 1.6 times as long with 1, and
# 5 times as long with 0.02.
_SCREENED = 0.2
# The error peaks at a few points of an element, and may exceed its estimate there by this factor.
# With 8, the worst is 0.6.
PEAK = 2
# The error of the work is the energy of the field's error. At a resonance it may have any phase, so
# it counts against the power, which is the imaginary part. A near field has real errors, and may
# make the work far larger than the power, so at least the second share of the work is taken. On the
# flanks of sharp lines the worst is then 0.3, and it is 1.0 if the first factor is 0.2.
_DETUNED, _REACTIVE = 0.8, 0.1
_ROUGH_RULE = 4  # Gauss points each way, for the size of the field
FAINT = 0.1  # where the field is weak, errors count against this share of that on the boundary
BESIDE = 0.2  # and against this share of that in a neighbouring cell
_LEAVING = 0.25  # in a PML, against this share of the energy in which the waves fade
_CARRIED, _TRAPPED = 5.0, 1e-5  # free waves have less energy over power; the limit of 1/Q
_SOFT_DECAY = SHRINK**4  # of the energy that the layers miss at a jump in curvature
_EDGE_DECAY = SHRINK ** (4 / 3)  # at the right-angled edge of a conductor, where λ = 2/3
_SLOWEST_DECAY = 0.9  # keeps the sum over the missing layers finite at a critical corner


class Tails(NamedTuple):
    """The terms that the series leave out. Arrays have the axes [element, ξ or η]."""

    shares: Array
    """Their energy over that of the cell, which is about what they do to an observable."""
    weighted: Array
    """[way, ...]: their parts in a few means of the cells' shares; and last, their energy over the
    work that drives the field. At a resonance, the field's energy is about Q times that work."""
    local: Array
    """About what they do to the field in and beside the element, but for that near a corner."""
    remote: Array
    """And to the field further away."""
    rates: Array
    """By how much one more degree would lower their energy."""
    imposed: Array
    """The least rates, where corners are near."""
    energies: Array
    """[element]: of the whole series."""
    decays: Array
    """[vertex]: the share of its error that one more layer leaves."""
    exterior: float
    """The share of the exterior's last terms."""
    reflected: Array
    """For each ray of a PML, the share of the power that reaches its end and comes back."""
    azimuthal: float
    """The amplitude of the orders that were left out."""
    unradiated: float
    """Their share in the far field."""
    rounding: float
    """What rounding error in the matrix does to the field that leaves."""

    @property
    def means(self) -> Array:
        return self.weighted.sum(axis=(1, 2))

    @property
    def field(self) -> float:
        return float(max(self.local.max(), self.remote.max()))


class TailEstimator:
    """Takes the solved orders one by one, and keeps the energy of each term of each element.

    That of the field itself is integrated, since A and grad Φ may cancel to a small part of either.
    """

    def __init__(
        self, discretisation: MeshDiscretisation, excitation: Excitation, orders: Orders
    ) -> None:
        self._space = space = discretisation.space
        self._orders, self._is_pooled = orders, excitation.is_pooled
        self._is_shown = space.plan.mesh.is_shown[space.cell]
        grid, self._scene = discretisation.grid, discretisation.media.scene
        values, slopes = hierarchical.at_gauss(space.degree, discretisation.nodes).copy()
        # With 1 and s − ½ for the first two functions, all slopes are orthogonal.
        values[:, 0], values[:, 1], slopes[:, 0] = 1, values[:, 1] - 0.5, 0
        first, second = (grid.volume * np.abs(g) ** 2 for g in grid.gradients)
        self._values, self._turning = values, second @ slopes**2
        self._norms = slopes.T**2 @ first @ values**2, values.T**2 @ self._turning
        self._grid = ElementGrid.gauss(
            space, discretisation.media, np.arange(len(space)), _ROUGH_RULE
        )
        one = np.ones((1, *self._grid.w.shape), complex)
        names = tuple(discretisation.operator.orders(0))
        unit = Known(0 * one, 0.6 * one, 0.8j * one)
        volumes = self._grid.volume.sum(axis=(1, 2))
        self._weights = {n: self._energy(only(n, unit, names), 0) / volumes for n in names}
        self._squares, self._outside = np.zeros(self._norms[0].shape), np.zeros(2)
        self._at_nodes = np.zeros(self._turning[space.has_apex].shape)
        self._at_vertices, self._power = np.zeros((len(space), 2, 2)), 0.0
        self._disturbed, self._work = np.zeros((2, len(names))), 0j
        self._energies = self._last = np.zeros(len(space))

    def _energy(self, jets: Mapping[str, Known], m: int) -> Array:
        """∫ (|ε E²| + |H²|) ρ dρ dz in each element; of the gradients, if there is no H."""
        grid, operator = self._grid, self._grid.media.operator
        e, h = (
            intensity(grid.field(f, jets, m)).sum(axis=0)
            for f in (operator.electric, operator.magnetic)
        )
        if not wave_in(grid.media.host).is_electromagnetic:
            h = (
                sum(intensity((jet.d_rho, jet.d_z, 0)).sum(axis=0) for jet in jets.values())
                / self._wavenumber**2
            )
        return (grid.volume * (np.abs(grid.permittivity) * e + h)).sum(axis=(1, 2))

    @property
    def _wavenumber(self) -> float:
        media = self._grid.media
        return abs(media.host.k) + 1 / media.geometry.extent

    def add(
        self, order: Order, series: Sequence[Series], solved: MeshSolved | Diagnostics | None
    ) -> None:
        if solved:
            self._disturbed += solved.disturbance
            self._work += solved.work
        self._last = self._energy(self._grid.jets(series[MESH]), order.m)
        self._energies = self._energies + self._last
        for name, coefficients in series[MESH].items():
            squares = (np.abs(coefficients[..., :2, :2]) ** 2).sum(axis=0)
            self._at_vertices += self._weights[name][:, None, None] * squares
            coefficients = coefficients.copy()
            for view in coefficients, coefficients.swapaxes(2, 3):
                view[..., 1] -= view[..., 0]
                view[..., 0] += view[..., 1] / 2
            weights, apexes = self._weights[name][:, None, None], self._space.has_apex
            self._squares += weights * squared(coefficients).sum(axis=0)
            at_nodes = times(self._values, coefficients[:, apexes])
            self._at_nodes += weights[apexes] * squared(at_nodes).sum(axis=0)
        media = self._grid.media
        for name, coefficients in series[EXTERIOR].items():
            if self._scene.ball.box:
                self._power += (
                    media.operator._pairing(media.omega)[name] * np.vdot(*coefficients)
                ).imag
            else:
                squares = self._weights[name][0] * np.abs(coefficients) ** 2
                self._outside += squares[-2:].sum() + squares[:, -2:].sum(), squares.sum()

    def _rounding(self) -> float:
        """Near a small body Φ outweighs A, which alone tells what is radiated."""
        squares = self._disturbed * [weights[0] for weights in self._weights.values()]
        groups = (
            [squares, squares[:, :-1]] if self._grid.media.operator._has_potentials else [squares]
        )
        return max(math.sqrt(group[1].sum() / (group[0].sum() + NOTHING)) for group in groups)

    def _floors(self) -> Array:
        """For each element, the energy below which its errors are absolute."""
        space, cells, energies = self._space, self._space.cells, self._energies
        volumes = self._grid.volume.sum(axis=(1, 2))
        # The mean density where the light leaves, which on a wide box is a small part of it.
        outer = space.outer_faces.element
        least = energies[outer] @ (energies / volumes)[outer] / (energies[outer].sum() + NOTHING)
        if self._is_pooled:
            least = max(least, energies[~space.in_pml].sum() / volumes[~space.in_pml].sum())
        energy, volume = (np.bincount(space.cell, x, len(cells)) for x in (energies, volumes))
        beside = largest_beside(cells, energy / (volume + NOTHING))[space.cell]
        floors = np.maximum(FAINT**2 * least, BESIDE**2 * beside) * volumes
        if pml := space.plan.mesh.pml:
            # What is not shown counts by what it reflects of the waves that leave.
            floors[~self._is_shown] = _LEAVING * self._leaving(pml)
        return floors + NOTHING

    def _leaving(self, pml: Pml) -> float:
        """The energy in which the outgoing waves fade, unless they carry far less power.

        Then they are trapped between planes, and an error meets them many times.
        """
        is_leaving = pml.is_leaving(self._space.cells.middles)[self._space.cell]
        energy, omega = self._energies[is_leaving].sum(), self._grid.media.omega
        carried = _CARRIED * abs(self._power / omega**2)
        return energy if omega.imag else np.clip(carried, _TRAPPED * energy, energy)

    def _reflected(self) -> Array:
        space = self._space
        if not (pml := space.plan.mesh.pml):
            return np.zeros(1)
        w = space.cells.points[space.cells.corners[space.cell]]
        flows = self._at_vertices * np.abs(w - space.cells.drawing.center) ** 2 / pml.radian
        largest = np.array([flows[is_last].max(initial=0) for is_last in pml.is_last(w)])
        return largest / (self._leaving(pml) + NOTHING)

    def _in_fields(self, errors: Array, scales: Array) -> tuple[Array, Array]:
        """`Tails.local` and `Tails.remote`, against the innermost layer that is not near."""
        space, index = self._space, np.arange(len(self._space))
        nearness = self._scene.nearness(self._grid.w[:, [0, -1]][..., [0, -1]]).max(axis=(1, 2))
        is_near = nearness < 1
        # Whole cells lie deep in a cusp, as if behind so many layers.
        depth = np.log(nearness.clip(NOTHING, 1)) / math.log(SHRINK) * (space.cuts[space.cell] == 0)
        outer = np.maximum.accumulate(np.where(is_near & (space.layer > 0), 0, index))
        remote = errors / scales[outer, None]
        is_on_axis = np.isin(space.numbers[:, :2, :2], space.on_axis).any(axis=(1, 2))
        is_pole = space.has_apex & (space.cells.points[space.apexes].imag == 0)
        pinching = _PINCHED ** (1.0 * space.has_apex + is_on_axis + is_pole)
        pinching = np.where(space.powers > 1, _AT_POWER * _PINCHED**is_on_axis, pinching)
        layers_between = index - outer + is_near + depth  # up to the first point that counts
        # The errors of the next cells of a PML reach into those that are shown.
        is_next = largest_beside(space.cells, 1.0 * space.plan.mesh.is_shown)[space.cell]
        counted = np.where(self._is_shown, 1, _SCREENED**2 * is_next)
        factors = pinching * _SCREENED**layers_between * counted / PEAK
        # The peak of a polynomial exceeds its root mean square by up to about its degree.
        local = np.sqrt(remote) * space.degrees * factors[:, None]
        return local, remote * _SCREENED ** depth[:, None]

    def _profiles(self) -> Array:
        """The energy [element, ξ or η, degree] of all terms of one degree."""
        (along, across), apexes = (
            (self._squares * norms for norms in self._norms),
            self._space.has_apex,
        )
        turning = across.sum(axis=1)
        # Towards an apex the slopes in η have a weight 1/s, under which the terms in s cancel.
        turning[apexes] = (self._at_nodes * self._turning[apexes]).sum(axis=1)
        return np.stack([(along + across).sum(axis=2), along.sum(axis=1) + turning], axis=1)

    def result(self) -> Tails:
        space, scales = self._space, self._energies + self._floors()
        imposed = rates_beside(space).clip(max=_SLOWEST)
        errors, rates = _following(self._profiles(), space, imposed)
        cell = np.unique(space.cell, return_inverse=True)[1]
        whole = np.bincount(cell, scales)
        # An error in a layer also moves the corner's exponent, and so all the layers within it.
        decays = _decays(space, self._energies)
        gains = np.where(space.is_innermost, 1, (1 - decays[space.apexes]) ** -2)
        shares = errors * (gains / whole[cell])[:, None]
        last = np.sqrt(np.bincount(cell, self._last) / whole).max()
        volumes = np.bincount(cell, self._grid.volume.sum(axis=(1, 2)) * self._is_shown)
        weights = np.array([np.ones(len(whole)), whole, volumes])
        means = (weights / weights.sum(axis=1, keepdims=True))[:, cell, None] * shares
        work = max(abs(self._work.imag), _REACTIVE * abs(self._work))
        detuning = _DETUNED * errors * gains[:, None] / (work or np.inf)
        return Tails(
            shares,
            np.concatenate([means, detuning[None]]),
            *self._in_fields(errors, scales),
            rates,
            imposed,
            self._energies,
            decays,
            float(self._outside[0] / (self._outside[1] + NOTHING)),
            self._reflected(),
            float(self._orders.dropped * max(1.0, last / self._orders.last)),
            self._orders.unradiated,
            self._rounding(),
        )


def largest_beside(cells: Cells, values: Array) -> Array:
    """Among each cell and those that share a vertex with it."""
    largest = np.zeros(len(cells.points))
    np.maximum.at(largest, cells.corners, values[:, None, None])
    return largest[cells.corners].max(axis=(1, 2))


def _decays(space: Space, energies: Array) -> Array:
    mesh, apex = space.plan.mesh, space.apexes
    depth = space.cuts[space.cell] - space.layer
    last, before = (np.bincount(apex, energies * (depth == d), len(mesh.kinds)) for d in (1, 2))
    regular = SHRINK ** np.where(mesh.cells.points.imag > 0, 2, 3)
    measured = np.clip(last / (before + NOTHING), regular, _SLOWEST_DECAY)
    sharp = np.where(before > 0, measured, _EDGE_DECAY)
    return np.where(mesh.kinds == Kind.SHARP, sharp, _SOFT_DECAY)


def _following(profiles: Array, space: Space, imposed: Array) -> tuple[Array, Array]:
    """The energy of the terms which follow in ξ or η, and its rate."""
    degrees = space.degrees
    last = np.take_along_axis(profiles, (degrees[..., None] - np.arange(4)).clip(0), axis=2)
    tail, before = last[..., 0] + last[..., 1], last[..., 2] + last[..., 3] + NOTHING
    rates = np.sqrt(np.minimum(tail, before) / before).clip(_FASTEST, _SLOWEST)
    rates = np.where(degrees > 4, rates, _USUAL)
    kinds = space.plan.mesh.kinds[space.apexes]
    rates[kinds > Kind.SMOOTH, 0] = rates[kinds > Kind.SMOOTH, 0].clip(_USUAL)
    is_sharp = space.is_singular & (kinds == Kind.SHARP)
    rates[is_sharp, 0] = rates[is_sharp, 0].clip(_AT_CORNER)
    rates[is_sharp & (space.powers == 1), 0] = _SLOWEST
    # Every other term may vanish by symmetry, and any one by chance.
    known = np.maximum(rates.clip(max=_USUAL), imposed)
    newest, rates = np.maximum(last[..., 0], known * last[..., 1]), np.maximum(rates, imposed)
    return newest * rates / (1 - rates), rates
