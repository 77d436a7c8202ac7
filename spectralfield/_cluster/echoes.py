"""What a substrate returns of the particles' fields: Sommerfeld's integral, with Graf's theorem."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse

from .._model.poses import angles_of
from .._numerics import bessel, panels
from .._numerics.chebyshev import band_limit
from .._numerics.harmonics import POWERS_OF_I, orders
from .._surroundings.layered import contours
from .._surroundings.layered.waves import Waves
from .._types import Array
from .geometry import Cluster
from .links import Echoes
from .media import SubstrateClusterMedia
from .walls import Wall
from .waves import Band, Tilted, Upright, channels_of

_NODES = 40  # waves that share their number of orders
_FADED = 0.7  # the share of the fading that is counted on, which allows for powers of κ
_FEWEST_DIGITS = 3.0
_SINGLE = 11.0  # single precision has 16 such digits, and a small particle radiates the rest


def bands_of(
    media: SubstrateClusterMedia,
    group: Echoes,
    width: float,
    top: float,
    digits: float,
    cutoff: float,
) -> list[Band]:
    """`width` is that of the widest particle. `top` is the most orders that any has."""
    cluster, stack = media.cluster, media.stack
    heights = np.concatenate([cluster.clouds[i][:, 2] for i in np.unique(group.pairs).tolist()])
    distances = np.abs(_offsets(cluster, group.pairs))
    digits -= math.log(max(group.distance / width, 1))  # a far pair is coupled that much less
    reach = contours.Reach.of(stack, distances.max() + 2 * width, heights, heights)
    shorter = panels.share_for(digits)
    reach = contours.Reach(shorter * reach.radial, shorter * reach.axial, shorter * digits)
    if group.rate:
        living = contours.living(stack, media.guided, group.distance)
        waves = band_limit(np.abs(living).max(initial=0) * width, digits) + 1
        top = min(top, math.ceil(max(digits / group.rate, waves)))
    least = 2 * top / distances.min() if group.is_beside else None
    end = 0.0 if group.distance else cutoff
    distance, found = group.distance or digits / cutoff, []
    for sign, rule in contours.sommerfeld(stack, media.guided, reach, distance, least, digits, end):
        for kappa, weights in panels.in_bands(rule, _NODES):
            # A wave that has faded on its way needs fewer digits. In a particle's own echo, an
            # order that is left out is missed twice: going out and coming back.
            beyond = abs(kappa[0].imag) if group.is_beside else abs(kappa[0]) - abs(stack.k[0])
            left = digits - _FADED * distance * max(beyond, 0)
            needed = max(left if distances.any() else left / 2, _FEWEST_DIGITS)
            bandwidth = math.ceil(band_limit(abs(kappa[-1]) * width, needed)) + 1
            rest = digits, left < _SINGLE and beyond > 0, abs(sign) * width * np.abs(kappa.imag)
            found.append(Band(kappa, weights, sign, bandwidth, int(min(top, bandwidth)), *rest))
    return found


def _offsets(cluster: Cluster, pairs: Array) -> Array:
    """x + iy from each source to its target."""
    places = np.array([complex(*particle.center[:2]) for particle in cluster.particles])
    return np.diff(places[pairs])[:, 0]


def alike(cluster: Cluster, members: Array) -> dict[tuple[int, float, float], list[int]]:
    """The particles that share a table of waves, by their prototype, tilt and height."""
    found = defaultdict(list)
    for index in members.tolist():
        prototype, pose, _, center = cluster.particles[index]
        height = center[2] / cluster.prototypes[prototype].radius
        found[prototype, round(float(angles_of(pose.axis)[0]), 12), round(height, 12)].append(index)
    return found


class Echo:
    """That of one band of waves."""

    def __init__(
        self,
        media: SubstrateClusterMedia,
        walls: Sequence[Wall],
        pairs: Array,
        band: Band,
        is_imaged: bool,
    ) -> None:
        """If the pairs [pair, source or target] get the mirror image otherwise, it is left out."""
        cluster, self.band = media.cluster, band
        self._waves = waves = Waves.outgoing(media.stack, band.kappa)
        members, pairs_within = np.unique(pairs, return_inverse=True)
        kinds = alike(cluster, members)
        slabs = sorted({slab for key in kinds for slab in walls[key[0]].slabs.tolist()})
        self._channels = channels = channels_of(slabs, waves)
        self._count, self._antennas = len(members), []
        for (prototype, *_), indices in kinds.items():
            particles, wall = [cluster.particles[i] for i in indices], walls[prototype]
            antenna: Tilted | Upright
            if cluster.is_tilted(particles[0]):
                antenna = Tilted(wall, waves, channels, band, particles)
            else:
                antenna = Upright(wall, waves, channels, band)
            columns = np.array(indices) - cluster.members(prototype).start
            self._antennas.append((antenna, prototype, columns, members.searchsorted(indices)))
        self._response = self._of_the_stack(media.image * is_imaged)
        self._translation = self._between(_offsets(cluster, pairs), pairs_within.reshape(-1, 2))

    def _of_the_stack(self, image: Array) -> Array:
        """[κ, channel and potential that return, those that are sent], with the rule's weights.

        It lacks the mirror image that has these factors.
        """
        waves, channels, band = self._waves, self._channels, self.band
        direct = np.zeros((2, len(waves.q), len(band.kappa), 4, len(channels), 4), complex)
        for i, (slab, side) in enumerate(channels):
            direct[1 - side, slab, :, :, i] = np.eye(4) / (2 * waves.q[slab, :, None, None])
        secondary = waves.secondary(*direct.reshape(*direct.shape[:4], -1))
        secondary[0][0] -= image[:, None] * direct[1, 0].reshape(secondary[0][0].shape)
        found = np.hstack([secondary[side][slab] for slab, side in channels])
        return found * (band.weights * band.kappa)[:, None, None]

    def _between(self, offsets: Array, pairs: Array) -> scipy.sparse.csr_array | None:
        """Graf's theorem is a convolution of the orders, and so a product at each α.

        The matrix is for [α, κ, particle]. There is none if each particle has only its own echo.
        """
        if not offsets.any() and len(pairs) == self._count and not np.diff(pairs).any():
            return None
        band, size = self.band, scipy.fft.next_fast_len(4 * self.band.top + 1)
        distances, where = np.unique(np.abs(offsets), return_inverse=True)
        x, n = np.outer(band.kappa, distances), orders(2 * band.top)
        table = (
            bessel.hankel(n.max(), x, band.sign, -2 * band.damping[:, None]) / 2
            if band.sign
            else bessel.regular(n.max(), x)
        )
        series = np.zeros((size, len(band.kappa), len(pairs)), complex)
        turns = POWERS_OF_I[np.abs(n) % 4, None] * np.exp(-1j * np.outer(n, np.angle(offsets)))
        order = np.argsort(pairs[:, 1], kind="stable")
        series[n] = table[np.abs(n)][..., where[order]] * turns[:, None, order]
        values = scipy.fft.ifft(series, axis=0, norm="forward", overwrite_x=True)
        blocks = np.arange(size * len(band.kappa), dtype=np.int32)[:, None]
        columns = blocks * self._count + pairs[order, 0].astype(np.int32)
        counts = np.tile(np.bincount(pairs[:, 1], minlength=self._count), len(blocks))
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(counts),) * 2)

    def _emitted(self, sources: Sequence[Array]) -> Array:
        """[n, κ, particle, channel and potential, column]"""
        shape = 2 * self.band.top + 1, len(self.band.kappa), self._count
        found = np.empty((*shape, len(self._channels), *sources[0].shape[3:]), complex)
        for antenna, prototype, columns, places in self._antennas:
            given = sources[prototype][:, :, columns]
            sent = antenna.emitted(given.reshape(*given.shape[:3], -1)).swapaxes(2, 3)
            found[:, :, places] = sent.reshape(*sent.shape[:-1], 4, -1)
        return found.reshape(*shape, -1, found.shape[-1])

    def _returned(self, sent: Array) -> Array:
        moved = sent.transpose(1, 3, 0, 2, 4)
        found = self._response @ moved.reshape(*moved.shape[:2], -1)
        return found.reshape(moved.shape).transpose(2, 0, 3, 1, 4)

    def _arriving(self, sent: Array) -> Array:
        returned = self._returned(sent)
        if self._translation is None:
            return returned
        size = self._translation.shape[0] // (returned.shape[1] * self._count)
        turns = np.exp(2j * np.pi / size * np.outer(np.arange(size), orders(self.band.top)))
        values = np.tensordot(turns, returned, 1)
        moved = self._translation @ values.reshape(self._translation.shape[0], -1)
        return np.tensordot(turns.conj().T / size, moved.reshape(values.shape), 1)

    def add(self, sources: Sequence[Array], traces: Sequence[Array]) -> None:
        """Add the traces of what returns to those of each prototype."""
        arriving = self._arriving(self._emitted(sources))
        arriving = arriving.reshape(*arriving.shape[:3], len(self._channels), -1)
        for antenna, prototype, columns, places in self._antennas:
            total = traces[prototype]
            found = np.zeros((*total.shape[:2], len(places), arriving.shape[-1]), complex)
            antenna.add_received(arriving[:, :, places].swapaxes(2, 3), found)
            total[:, :, columns] += found.reshape(*found.shape[:3], 4, -1)

    def energies(self, sources: Sequence[Array]) -> Array:
        """As [which, wave, particle]: |κ|; about the wave's part in the particle's reaction with
        the echoes; and that part, were it alone over a perfect mirror.
        """
        sent, waves, kappa = self._emitted(sources), self._waves, np.abs(self.band.kappa)
        weights = np.tile([1, 1, 1, abs(waves.stack.omega) ** 2], len(self._channels))
        returned, mirrored = (
            np.einsum("nkpuc,u->kp", np.abs(sent * other), weights)
            for other in (self._arriving(sent), sent)
        )
        mirrored *= np.abs(self.band.weights * kappa / (2 * waves.q[0]))[:, None]
        return np.array(np.broadcast_arrays(kappa[:, None], returned, mirrored))
