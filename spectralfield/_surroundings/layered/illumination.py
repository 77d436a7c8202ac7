"""The whole field of a bare substrate under light from afar, as `SecondaryField` gives it."""

import numpy as np

from ..._model.beams import Beam, BeamRule
from ..._model.waves import unit_vectors
from ..._numerics import chebyshev, hierarchical
from ..._numerics.batches import BATCH, slices
from ..._numerics.linalg import dot
from ..._types import Array
from . import contours
from .stack import Stack
from .waves import Waves

_MAX_PHASE = 1000.0  # radians by which a beam's waves may differ. They number about its square.
_ALONG = 10  # times as much is allowed if the phase does not turn around the axis
_DIGITS = 32.0  # sums over φ and interpolation are right to exp(−this)
_GAUSSIAN = 4.0  # a beam's profile needs the nodes of a wave that goes this many waists
_TURNING = 4.0  # and its polarisation those of this azimuthal order
_TERMS_PER_WAVE = 20  # a wave costs as much to evaluate as this many terms of a series


class PlaneWaves:
    """They arrive through a half-space along (θ[i], φ[i, j]), with E[i, j] at the origin."""

    def __init__(
        self, stack: Stack, half: int, theta: Array, phi: Array, amplitudes: Array
    ) -> None:
        self._waves = waves = Waves.at_angles(stack, half, theta)
        self._starts = np.array([stack.bottoms, stack.tops])
        sense, unit, edge = int(not half), np.eye(4, 3), stack.tops[-1] * bool(half)
        direct = np.zeros((2, len(stack.k), len(theta), 4, 3), complex)
        direct[sense, half] = np.exp(-waves.q[half] * edge)[:, None, None] * unit
        self._answers = np.array(waves.secondary(*direct))
        """[rising or falling, slab, θ, potential, component of E]."""
        self._answers[sense, half], self._starts[sense, half] = unit, 0.0
        self._along = 1j * waves.kappa[:, None] * np.array([np.cos(phi), np.sin(phi)])
        jets = np.stack([amplitudes, *(self._along[..., None] * amplitudes)], axis=2)
        self._jets = jets.reshape(*phi.shape, -1)

    @classmethod
    def single(cls, stack: Stack, half: int, direction: Array, amplitude: Array) -> "PlaneWaves":
        x, y, z = direction
        angles = np.arctan2([np.hypot(x, y)], z), np.arctan2([[y]], x)
        return cls(stack, half, *angles, amplitude[None, None])

    def __len__(self) -> int:
        return self._along[0].size

    def __call__(self, points: Array, slabs: Array) -> Array:
        places, rows = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        found = np.empty((len(points), 4, 4), complex)
        for part in slices(len(places), BATCH // len(self)):
            x, y = places[part, None].real, places[part, None].imag
            phases = np.exp(x * self._along[0][:, None] + y * self._along[1][:, None])
            sums = (phases @ self._jets).reshape(len(phases), len(x), 3, 3).transpose(1, 2, 0, 3)
            chosen = np.flatnonzero((rows >= part.start) & (rows < part.stop))
            for piece in slices(len(chosen), BATCH // (16 * len(phases))):
                batch = chosen[piece]
                found[batch] = self._lifted(
                    sums[rows[batch] - part.start], points[batch, 2], slabs[batch]
                )
        return found.swapaxes(0, 1)

    def _lifted(self, sums: Array, z: Array, slabs: Array) -> Array:
        """From the incident [point, value or ∂/∂x or ∂/∂y, θ, component] at z = 0."""
        _, first, rows = np.unique(z + 1j * slabs, return_index=True, return_inverse=True)
        z, slabs, waves = z[first], slabs[first], self._waves
        rising, falling = (
            waves.carried(answers, slabs, sign * (z - starts[slabs]))
            for sign, starts, answers in zip((1, -1), self._starts, self._answers, strict=True)
        )
        value, slope = (
            part.swapaxes(2, 3).reshape(len(z), -1, 4)[rows]
            for part in waves.jets(rising, falling, slabs)
        )
        sums = sums.reshape(len(rows), 3, -1)
        return np.hstack([sums @ value, sums[:, :1] @ slope])


class BeamWaves:
    """Those of a beam that head for the substrate, as many as the points need."""

    def __init__(self, stack: Stack, half: int, beam: Beam) -> None:
        self._stack, self._half, self._beam = stack, half, beam

    def __call__(self, points: Array, slabs: Array) -> Array:
        found = np.zeros((4, len(points), 4), complex)
        if not len(points):
            return found
        waves, k = self._reaching(points), self._stack.k[self._half].real
        for slab in np.unique(slabs).tolist():
            across = k * abs(self._stack.stretch[slab]).clip(1) * (slab != self._half)
            rates = k, k, abs(self._stack.k[slab]) + across
            found[:, slabs == slab] = _interpolated(waves, points[slabs == slab], slab, rates)
        return found

    def _reaching(self, points: Array) -> PlaneWaves:
        radius = np.hypot(*points.T[:2]).max()
        reach = contours.Reach.of(self._stack, radius, points[:, 2])
        theta, phi, weights, amplitudes = cone_of(
            self._stack, self._half, self._beam, reach, radius
        )
        return PlaneWaves(
            self._stack, self._half, theta[:, 0], phi, weights[..., None] * amplitudes
        )


def cone_of(
    stack: Stack, half: int, beam: Beam, reach: contours.Reach, radius: float, highest: int = 0
) -> BeamRule:
    """For the waves of a beam that head for the substrate, times a function of their direction.

    Around the axis, that varies as the light of a point at this radius from it, times an azimuthal
    order up to `highest`.
    """
    k, (x, y, z) = stack.k[half].real, beam.direction
    cone = contours.Cone(float(np.arctan2(np.hypot(x, y), abs(z))), beam.aperture(k))
    *across, along = beam.axes @ beam.focus
    # How fast the phase of a wave at the origin turns with its direction, and with its azimuth.
    rate = k * (np.hypot(*across) + abs(along) * np.sin(cone.aperture))
    turning = k * radius + min(rate, k * np.hypot(*beam.focus[:2]))
    phase = rate + k * (reach.radial + reach.axial[half])
    beam.check_reach(cone.aperture * max(phase / _ALONG, np.sqrt(phase * turning)), _MAX_PHASE)
    offsets, weights = contours.within(stack, half, cone, reach, rate + k * beam.waist)
    sine, spans = np.sin(cone.tilt + offsets), cone.spans(offsets)
    product = sine * np.sin(cone.tilt)
    # The azimuthal orders of the phase, and of the profile, over each span.
    orders = np.array([chebyshev.band_limit(x, _DIGITS / 2) for x in (turning * sine).tolist()])
    orders += _GAUSSIAN * k * beam.waist * np.sqrt(product) + _TURNING + highest
    count = chebyshev.band_limit((orders * spans).max(), _DIGITS) / 2
    nodes, shares = hierarchical.gauss(int(count) + 1)
    turns = spans[:, None] * (2 * nodes - 1)
    haversines = np.sin(offsets[:, None] / 2) ** 2 + product[:, None] * np.sin(turns / 2) ** 2
    theta = cone.tilt + offsets if half else np.pi - cone.tilt - offsets
    phi = np.arctan2(y, x) + turns
    amplitudes = beam.waves(k, unit_vectors(theta[:, None], phi)[0], haversines)
    return BeamRule(theta[:, None], phi, np.outer(2 * spans * sine * weights, shares), amplitudes)


def _interpolated(waves: PlaneWaves, points: Array, slab: int, rates: tuple[float, ...]) -> Array:
    """The field at points of one slab; if they are many and close, from a series on their box."""
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
    counts = [
        int(chebyshev.band_limit(phase, _DIGITS)) + 2 if phase else 1 for phase in rates * half
    ]
    is_crowded = 2 * counts[0] * counts[1] < len(np.unique(points[:, 0] + 1j * points[:, 1]))
    if not is_crowded or np.prod(counts) > _TERMS_PER_WAVE * len(waves):
        return waves(points, np.full(len(points), slab))
    nodes = np.stack(np.meshgrid(*map(chebyshev.nodes, counts), indexing="ij"), axis=-1)
    nodes = middle + half * nodes.reshape(-1, 3)
    series = waves(nodes, np.full(len(nodes), slab)).swapaxes(0, 1).reshape(*counts, 16)
    for axis in range(3):
        series = chebyshev.to_coefficients(series, axis)
    table = np.ascontiguousarray(series).reshape(counts[0] * counts[1], counts[2], 16)
    local = ((points - middle) / (half + 1e-300)).clip(-1, 1)
    found = np.empty((len(points), 16), complex)
    for part in slices(len(points), BATCH // max(len(table), 2 * table[0].size)):
        x, y, z = map(chebyshev.vandermonde, local[part].T, [n - 1 for n in counts])
        lines = dot((x[:, :, None] * y[:, None]).reshape(len(z), -1), table)
        found[part] = (z[:, None] @ lines)[:, 0]
    return found.reshape(-1, 4, 4).swapaxes(0, 1)
