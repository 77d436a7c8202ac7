"""An electron that crosses a substrate. Its planes add transition radiation to the free fields."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._core.frames import Frame
from ..._excitations.electron import ElectronExcitation
from ..._numerics import bessel, hierarchical
from ..._numerics.batches import BATCH, slices
from ..._physics.media import LEAST_RAY_LOSS, Media
from ..._types import Array
from ...sources import Source
from . import contours
from .background import LayeredExcitation
from .dipoles import potentials_of
from .media import LayeredMedia
from .radiators import Radiator
from .rings import emitted
from .waves import Waves

# The loss is integrated up to this multiple of the largest wavenumber, or of the inverse of the
# thinnest film. Its integrand then falls as 1/κ², to the inverse of this.
_SHORTEST = 1e6
_NEAREST = 1e-8  # a surface comes no nearer to a crossing than this share of its size
# A spline of this degree has nine digits if its knots are this far apart in ln R, and in radians.
_SPLINE, _LOG_STEP, _PHASE_STEP = 7, 0.25, 0.4
# Gauss rules in φ: the radians of the highest order on a panel, and the nodes for them; and towards
# the path, the ratio of two panels, and their nodes.
_PANEL, _NODES, _SHRINK, _GRADED_NODES = 14.0, 16, 4, 10


class PathInSlab(NamedTuple):
    """The current within one slab, as `Rings` about the path.

    In an unbounded medium, its field is that of the whole path and of a wave from each end. It
    passes on those two waves alone, and beyond an end all of the field.
    """

    slab: int
    z: Array
    """Just beyond each end that is finite."""
    strengths: Array
    """Of the four potentials, at z = 0."""
    wavenumber: float
    """Along z."""
    poles: Array
    rho: Array = np.zeros(1)

    @property
    def w(self) -> Array:
        return self.z + 0j

    def coarsened(self, rate: float, top: int) -> "PathInSlab":
        return self

    def passing(
        self, waves: Waves, orders: Array, damping: Array | float, heights: Sequence[Array]
    ) -> list[Array]:
        """As `Rings.passing`."""
        q, stack, found = waves.q[self.slab], waves.stack, []
        ends = np.array([stack.bottoms[self.slab], stack.tops[self.slab]])
        phases = np.isfinite(ends) * np.exp(
            1j * self.wavenumber * np.nan_to_num(ends, posinf=0, neginf=0)
        )
        for sense, z in zip((1, -1), heights, strict=True):
            (start, stop), (first, last) = ends[::sense], phases[::sense]
            ways = sense * (z.clip(*ends) - start)
            is_beyond = sense * (z - stop) > 1.5 * stack.slack
            terms = last * is_beyond[:, None] - first * waves.decay(np.array([self.slab]), ways)
            terms = terms / (2 * q * (q + 1j * sense * self.wavenumber))
            found.append(terms[..., None, None] * self.strengths[:, None])
        return found


class TransitionExcitation(ElectronExcitation, LayeredExcitation):
    """The series leave out the bare substrate's whole field in its slabs."""

    media: LayeredMedia

    def __init__(self, media: Media, source: Source, frame: Frame) -> None:
        assert isinstance(media, LayeredMedia)
        self.stack = media.stack
        if self.stack.fading < LEAST_RAY_LOSS:
            raise ValueError(
                f"{source!r} crosses a hyperbolic substrate that is all but lossless, where it "
                "sheds rays of every wavelength. Give the crystal more loss."
            )
        super().__init__(media, source, frame)

    def _outer_regions(self) -> Sequence[int]:
        return *np.flatnonzero(self.stack.filled).tolist(), self.media.host.index

    def _decay_in(self, slab: int) -> complex:
        constants = self.stack.permittivities[slab], self.stack.axial[slab]
        return self.path.decay(self.omega, constants)

    @functools.cached_property
    def _radiator(self) -> Radiator:
        """About the path."""
        stack, path, lines = self.stack, self.path, []
        for slab in np.flatnonzero(stack.filled).tolist():
            z = np.array([stack.bottoms[slab], stack.tops[slab]]) + np.array([-2, 2]) * stack.slack
            strengths = path.amplitudes(self.omega, stack.permittivities[slab])
            strengths = strengths * path.phases(np.zeros(3), self.omega)
            pole, along = 1j * self._decay_in(slab), path.wave_vector(self.omega)[2]
            poles = np.array([-pole if pole.real < 0 else pole])
            lines.append(PathInSlab(slab, z[np.isfinite(z)], strengths, along, poles))
        return Radiator(self.media, lines, {0: 1})

    @property
    def radiators(self) -> list[tuple[Radiator, Array]]:
        return [(self._radiator, self.path.point[:2])]

    def endless_light(self, half: int) -> str | None:
        for slab in 0, self.stack.halves[half != 0]:
            if self.stack.is_transparent(slab) and self._decay_in(slab).imag:
                above = "collected_power above, " if slab else ""
                return (
                    f"{self.source!r} is faster than light in "
                    f"{self.media.regions[slab].material!r}, and gives off Cherenkov light all the "
                    f"way to infinity, so its emission is not defined. Use the loss, {above}a film "
                    "of finite thickness, or a lower voltage."
                )
        return None

    @property
    def _decays(self) -> list[complex]:
        distance = abs(self.path.radius - self._radii).min() if self.is_axial else 0.0
        waves = contours.living(self.stack, self.media.guided, distance)
        return [*super()._decays, -1j * waves.real.max()]

    @functools.cached_property
    def background_reaction(self) -> complex:
        """That of the transition radiation, on the parts of the path that lie in the slabs.

        It leaves out the change in the energy of the electron's own field, from the half-space
        that it comes from to the one that it ends in.
        """
        stack, path, omega, radiator = self.stack, self.path, self.omega, self._radiator
        z, slabs, signs = self._ends()
        reverse = path.reversed()
        along = reverse.wave_vector(omega)[2]
        weights = reverse.amplitudes(omega, 1.0) * [0, 0, 1, -(omega**2)] / (2 * omega**2)
        factors = signs * reverse.phases(np.outer(z, [0, 0, 1]), omega)

        def integrand(kappa: Array) -> Array:
            waves = Waves.outgoing(stack, kappa)
            value, slope = waves.jets(
                *emitted(radiator.lines, waves, radiator.orders, z, slabs), slabs
            )
            integrals = (slope - 1j * along * value)[..., 0] @ weights
            return kappa * (factors @ (integrals / (waves.q_tm[slabs] ** 2 + along**2)))

        thinnest = (stack.tops - stack.bottoms).min()
        cutoff = _SHORTEST * max(np.abs(stack.branch_points).max(), abs(along), 1 / thinnest)
        reach = contours.Reach.of(stack, 0.0, z)._replace(poles=radiator.poles)
        ((_, rule),) = contours.sommerfeld(
            stack, radiator.guided, reach, 1 / cutoff, None, 1.0, cutoff
        )
        parts = slices(len(rule.nodes), BATCH // (16 * (len(z) + len(stack.k))))
        total = sum(integrand(rule.nodes[part]) @ rule.weights[part] for part in parts)
        end = rule.weights.sum(keepdims=True)
        inverses = (stack.filled / stack.permittivities).real
        own = abs(path.weight) ** 2 * along / omega**2 * (inverses[-1] - inverses[0])
        return complex(total + integrand(end) @ end + 1j * own)

    def _ends(self) -> tuple[Array, Array, Array]:
        """Of the path's pieces in the slabs: z, the slab, and 1 at a top or −1 at a bottom."""
        stack, found = self.stack, []
        cuts = np.unique([*stack.box.planes, *(z for piece in self.pieces for z in piece[:2])])
        cuts = cuts[np.append(True, np.diff(cuts) > 100 * stack.slack)]
        middles = np.convolve([cuts[0] - 1, *cuts, cuts[-1] + 1], [0.5, 0.5], "valid")
        for i, middle in enumerate(middles.tolist()):
            slab = int(stack.slab_at(np.array(middle)))
            if stack.filled[slab] and not any(low < middle < high for low, high, _ in self.pieces):
                found += [
                    (cuts[j], slab, 2 * (j - i) + 1) for j in (i - 1, i) if 0 <= j < len(cuts)
                ]
        z, slabs, signs = map(np.array, zip(*found, strict=True))
        return z.clip(stack.bottoms[slabs], stack.tops[slabs]), slabs, signs

    def _media_at(self, points: Array, regions: Array) -> Array:
        return np.where(regions == self.media.host.index, self.stack.slab_at(points[:, 2]), regions)

    def _beyond_free(self, points: Array, regions: Array) -> Array:
        total, chosen = super()._beyond_free(points, regions), regions < len(self.stack.k)
        if chosen.any():
            position = self.path.point * [1, 1, 0]
            total[:, chosen] = potentials_of(
                self._radiator, position, points[chosen], regions[chosen]
            )
        return total

    def _by_order(self, w: Array, regions: Array, highest: int) -> Array:
        table, chosen = super()._by_order(w, regions, highest), regions < len(self.stack.k)
        if chosen.any():
            table[..., chosen] += _around_axis(
                self._radiator, self.path.radius, w[chosen], regions[chosen], highest
            )
        return table


def _around_axis(radiator: Radiator, radius: float, w: Array, slabs: Array, highest: int) -> Array:
    """The orders of a field that is symmetric about a path, as `ElectronExcitation._by_order`.

    It is singular where the path meets a plane. So it is tabulated against ln R, and the rule in φ
    closes in on the path.
    """
    from scipy.interpolate import BSpline, make_interp_spline

    stack, rho, least = radiator.stack, w.imag[:, None], _NEAREST * (w.imag.max() + radius)
    heights = np.abs(w.real[:, None] - stack.box.planes).min(axis=1)
    nearest = max(np.hypot(w.imag - radius, heights).min(), least)
    rate = np.abs(contours.living(stack, radiator.guided, nearest)).max()
    orders = highest + rate * min(radius, w.imag.max())
    phi, weights = _azimuths(orders, nearest / radius) if radius else (np.zeros(1), np.ones(1))
    outward = rho - radius + 2 * radius * np.sin(phi / 2) ** 2
    distances = np.hypot(outward, radius * np.sin(phi)).clip(1e-300)
    knots = _knots(max(distances.min(), nearest * 1e-4, least), distances.max(), rate)
    levels, rows = np.unique(w.real + 1j * slabs, return_inverse=True)
    values = _tabulated(radiator, knots, levels.real, levels.imag.astype(int))
    spline = make_interp_spline(np.log(knots), values, _SPLINE)
    series = spline.c.reshape(len(knots), len(levels), 6).swapaxes(0, 1).reshape(-1, 6)
    cosines = weights[:, None] * np.cos(np.outer(phi, np.arange(highest + 1)))
    table = np.empty((6, len(w), highest + 1), complex)
    for part in slices(len(w), BATCH // (8 * len(phi))):
        x = np.log(distances[part].clip(knots[0], knots[-1])).clip(spline.t[0], spline.t[-1])
        basis = BSpline.design_matrix(x.ravel(), spline.t, _SPLINE)
        columns = basis.indices + len(knots) * rows[part].repeat(len(phi) * (_SPLINE + 1))
        matrix = scipy.sparse.csr_array((basis.data, columns, basis.indptr), (x.size, len(series)))
        sampled = (matrix @ series.view(float)).view(complex).T.reshape(6, *x.shape)
        sampled[2:4] *= outward[part] / distances[part]
        table[:, part] = sampled @ cosines
    return table.reshape(3, 2, len(w), -1).swapaxes(2, 3)


def _tabulated(radiator: Radiator, radii: Array, z: Array, slabs: Array) -> Array:
    """[radius, height, value or ∂/∂R or ∂/∂z, A_z or Φ]"""
    stack, table = radiator.stack, np.zeros((len(radii), len(z), 3, 2), complex)
    reach = contours.Reach.of(stack, radii[-1], z)._replace(poles=radiator.poles)
    for sign, nodes, weights in contours.at_all_distances(stack, radiator.guided, reach, radii[0]):
        for part in slices(len(nodes), BATCH // (4 * len(z) + len(radii))):
            kappa, waves = nodes[part], Waves.outgoing(stack, nodes[part])
            x = np.outer(radii, kappa)
            is_alive = sign * x.imag < contours.DEAD
            kernels = np.zeros((2, *x.shape), complex)
            kernels[:, is_alive] = (
                bessel.hankel(1, x[is_alive], sign) / 2 if sign else bessel.regular(1, x[is_alive])
            )
            kernels *= kappa * weights[part]
            jets = waves.jets(*emitted(radiator.lines, waves, radiator.orders, z, slabs), slabs)
            value, slope = (jet[:, :, 2:, 0].swapaxes(0, 1) for jet in jets)
            pairs = (kernels[0], value), (-kappa * kernels[1], value), (kernels[0], slope)
            table += np.stack([np.tensordot(*pair, 1) for pair in pairs], axis=2)
    return table


def _knots(first: float, last: float, rate: float) -> Array:
    last = max(last, 1.1 * first)
    fine = np.geomspace(first, last, 400)
    steps = np.log(fine) / _LOG_STEP + fine * rate / _PHASE_STEP
    count = max(math.ceil(np.ptp(steps)), _SPLINE) + 1
    return np.interp(np.linspace(steps[0], steps[-1], count), steps, fine)


def _azimuths(orders: float, nearest: float) -> tuple[Array, Array]:
    """Nodes between 0 and π, and the weights of a mean, for a peak of this width at 0."""
    even = np.linspace(0, np.pi, math.ceil(np.pi * (orders + 4) / _PANEL) + 2)
    count = max(math.ceil(math.log(even[1] / nearest) / math.log(_SHRINK)), 0)
    graded = np.append(0, even[1] * float(_SHRINK) ** np.arange(-count, 1))
    rules = []
    for breaks, size in (graded, _GRADED_NODES), (even[1:], _NODES):
        nodes, weights = hierarchical.gauss(size)
        widths = np.diff(breaks)[:, None]
        rules.append([(breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()])
    phi, weights = np.hstack(rules)
    return phi, weights / np.pi
