"""The field of distant particles, as scalar multipoles of each potential about their centres."""

from collections.abc import Sequence

import numpy as np

from .._model.poses import angles_of
from .._numerics import legendre, spherical_waves
from .._numerics.batches import BATCH, slices
from .._numerics.chebyshev import band_limit
from .._numerics.harmonics import POWERS_OF_I
from .._surroundings.directions import band_limit as far_degree
from .._types import Array
from .geometry import Cluster
from .walls import Wall

_STEP = 1.25  # pairs share a degree, up to this multiple of what they need


class Multipoles:
    """Those of all particles in one slab, or in a uniform host, in the axes of the cluster.

    Amplitudes are [l² + l + m, particle, potential, column], scaled as in `spherical_waves`.
    """

    def __init__(
        self, cluster: Cluster, walls: Sequence[Wall], slab: int, k: complex, degree: int
    ) -> None:
        self.k, self.degree, self._walls = k, degree, walls
        self._members = [cluster.members(i) for i in range(len(walls))]
        self._angles = angles_of(np.array([particle.pose.axis for particle in cluster.particles]))
        self.centers = np.array([particle.center for particle in cluster.particles])
        self.sizes = k * np.array(
            [cluster.prototypes[p.prototype].radius for p in cluster.particles]
        )
        self._tables = [
            self._table(wall, prototype.center, k * prototype.radius, slab)
            for wall, prototype in zip(walls, cluster.prototypes, strict=True)
        ]

    @classmethod
    def for_far_field(cls, cluster: Cluster, walls: Sequence[Wall], k: complex) -> "Multipoles":
        """In a uniform host, with all that radiate."""
        radius = max(prototype.radius for prototype in cluster.prototypes)
        return cls(cluster, walls, 0, k, far_degree(abs(k) * radius))

    def degree_about(self, z: float) -> int:
        """That of the far field of all, about a point of the axis."""
        reach = np.abs(self.k) * np.linalg.norm(self.centers - [0, 0, z], axis=1) + np.abs(
            self.sizes
        )
        return far_degree(reach.max())

    def _table(self, wall: Wall, center: float, size: complex, slab: int) -> list[Array]:
        """For each |μ|, the traces [2 · term, l] of the regular waves."""
        rings, found = wall.rings(self.degree / abs(size / self.k)).within(slab), []
        if not len(rings.w):
            return []
        radius = np.abs(rings.w - center).clip(1e-9 * abs(size / self.k))
        theta = np.angle(rings.w - center).clip(legendre.OFF_AXIS)
        value, slope = spherical_waves.regular(self.degree, self.k * radius, size)
        normal, raised = (
            rings.normals * np.exp(-1j * theta),
            legendre.table(0, self.degree + 1, theta),
        )
        for mu in range(min(self.degree, wall.highest + 1) + 1):
            angular, raised = raised, legendre.table(mu + 1, max(self.degree - mu, 1), theta)
            turning = legendre.slopes(mu, theta, angular, raised) * (normal.imag / radius)
            outward = self.k * normal.real * slope[mu:] * angular + value[mu:] * turning
            found.append(rings.traces((value[mu:] * angular).T, outward.T))
        return found

    def _turned(self, amplitudes: Array, back: bool) -> Array:
        if not np.any(self._angles):
            return amplitudes
        return spherical_waves.turned(amplitudes, *self._angles, back)

    def emitted(self, sources: Sequence[Array]) -> Array:
        """The outgoing waves of each prototype's sources."""
        found = np.zeros(
            ((self.degree + 1) ** 2, len(self.centers), *sources[0].shape[3:]), complex
        )
        for tables, members, given in zip(self._tables, self._members, sources, strict=True):
            for mu in range(1 - len(tables), len(tables)):
                scale = 2j * np.pi * self.k * spherical_waves.phase(mu)
                places = spherical_waves.places(mu, self.degree), slice(members.start, members.stop)
                found[places] = scale * np.tensordot(tables[abs(mu)].T, given[mu], 1)
        return self._turned(found, back=True)

    def add_received(self, amplitudes: Array, traces: Sequence[Array]) -> None:
        """Add the traces of regular waves to those of each prototype."""
        amplitudes = self._turned(amplitudes, back=False)
        for tables, members, total in zip(self._tables, self._members, traces, strict=True):
            for mu in range(1 - len(tables), len(tables)):
                own = amplitudes[
                    spherical_waves.places(mu, self.degree), members.start : members.stop
                ]
                total[mu] += np.tensordot(tables[abs(mu)], spherical_waves.phase(mu) * own, 1)

    def _in_directions(self, directions: Array) -> tuple[Array, Array, Array]:
        """(−i)^l Y_lm [direction, amplitude]; 1/H_l [amplitude, particle]; and the phases of the
        centres [direction, particle].
        """
        degrees = spherical_waves.degrees(self.degree)
        table = (
            spherical_waves.at(self.degree, *angles_of(directions)).T * POWERS_OF_I[-degrees % 4]
        )
        scales = np.exp(-spherical_waves.log_hankel(self.degree, self.sizes).real)[degrees]
        return table, scales[..., None, None], np.exp(-1j * self.k * directions @ self.centers.T)

    def far_field(self, amplitudes: Array, directions: Array) -> Array:
        """F [direction, 3, column] about the origin, along unit vectors (n, 3)."""
        found, vector = [], amplitudes[:, :, :3]
        for part in slices(len(directions), BATCH // max(len(vector), vector[0].size)):
            table, scales, phases = self._in_directions(directions[part])
            each = table @ (scales * vector).reshape(len(vector), -1)
            far = phases[:, None] @ each.reshape(*phases.shape, -1) / (1j * self.k)
            far, unit = far.reshape(len(far), 3, -1), directions[part, :, None]
            found.append(far - unit * (unit * far).sum(axis=1, keepdims=True))
        return np.concatenate(found)

    def of_plane_waves(self, directions: Array, fields: Array) -> Array:
        """The regular waves in plane waves that have E [direction, 3, column] at the origin."""
        table, scales, phases = self._in_directions(directions)
        found = np.zeros((*scales.shape[:2], 4, fields.shape[2]), complex)
        for i, phase in enumerate(phases.T):
            found[:, i, :3] = np.tensordot(4 * np.pi * (table * phase[:, None]).conj().T, fields, 1)
        return found * scales


def degrees_for(rates: Array, size: float, digits: float) -> Array:
    """The degree of each pair. `size` is the largest |ka|."""
    waves = band_limit(size, digits / 2)
    needed = np.maximum(digits / rates + size, waves).clip(2)
    return np.ceil(_STEP ** np.ceil(np.log(needed) / np.log(_STEP))).astype(int)


class Translation:
    """From the outgoing to the regular waves, for pairs [pair, source or target] of one degree."""

    def __init__(self, multipoles: Multipoles, pairs: Array, degree: int) -> None:
        self._degree, (self._sources, self._targets) = degree, pairs.T
        offsets = multipoles.centers[self._targets] - multipoles.centers[self._sources]
        self._angles, distances = angles_of(offsets), np.linalg.norm(offsets, axis=1)
        self._matrices = spherical_waves.along_axis(
            degree, multipoles.k * distances, multipoles.sizes[pairs.T]
        )

    def add(self, outgoing: Array, regular: Array) -> None:
        count, shape = (self._degree + 1) ** 2, outgoing.shape[2:]
        for part in slices(len(self._sources), BATCH // (count * outgoing[0, 0].size)):
            theta, phi = (each[part] for each in self._angles)
            turned = outgoing[:count, self._sources[part]]
            turned = spherical_waves.turned(turned.reshape(*turned.shape[:2], -1), theta, phi)
            for m in range(-self._degree, self._degree + 1):
                places = spherical_waves.places(m, self._degree)
                moved = self._matrices[abs(m)][part] @ turned[places].swapaxes(0, 1)
                turned[places] = moved.swapaxes(0, 1)
            turned = spherical_waves.turned(turned, theta, phi, back=True)
            is_target = np.arange(regular.shape[1])[:, None] == self._targets[part]
            regular[:count] += (
                (1.0 * is_target @ turned.view(float)).view(complex).reshape(count, -1, *shape)
            )
