"""The surface around a prototype's bodies, and how they answer to a field that arrives there.

Each Cartesian component of A, and Φ, solves a scalar Helmholtz equation around the bodies. So a
field is given by its *traces*, an array [μ, 2 · term, particle, potential, column]. The orders μ go
as in an FFT, about the particle's axis, and the potentials are A_x, A_y, A_z and Φ in the cluster's
axes. The terms are the mesh's own on the wall, slab by slab. The first half of that axis has the
series of the values. The second has the integrals ∫ ρ ds of the outward derivative with each term's
function.

By Green's identity, the scattered field is that of *sources*, which have the same shape: first
monopoles, and then dipoles along the normal. The sum of the products of sources of the order μ with
the traces of a wave of the order −μ is what they send into the reverse of that wave. The monopoles
are the residual of the mesh's own equations. That keeps the coupling reciprocal, and its error the
square of the field's, also at a sharp edge.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._mesh.discretisation import MeshSolved
from .._mesh.faces import FaceGrid
from .._mesh.loads import Lift, MeshLoad
from .._mesh.quadratures import MeshQuadratures
from .._model.poses import Pose
from .._numerics.chebyshev import band_limit
from .._numerics.harmonics import orders
from .._numerics.linalg import dot
from .._physics.fields import Series
from .._types import Array

_EXTRA_NODES = 3  # beyond the degree of the wall, for the factor ρ and for what arrives
# The azimuths for each order that is solved. What they alias into the first orders is then weaker
# than the square of what is left out.
_AZIMUTHS = 2.5
_RULE_DIGITS = 20.0  # with 10, the projection turns what is aliased into false tails at an edge
_CIRCULAR = np.array([[1, 1j, 0], [1, -1j, 0], [0, 0, 1]])


def circular(poses: Sequence[Pose]) -> Array:
    """The matrices that take the potentials to A_x + iA_y, A_x − iA_y, A_z and Φ of some poses."""
    found = np.tile(np.eye(4, dtype=complex), (len(poses), 1, 1))
    found[:, :3, :3] = [_CIRCULAR @ pose.rotation.T for pose in poses]
    return found


def converted(matrices: Array, traces: Array) -> Array:
    """With one matrix for the potentials of each particle."""
    moved = traces.transpose(2, 3, 0, 1, 4)
    found = matrices @ moved.reshape(*moved.shape[:2], -1)
    return found.reshape(moved.shape).transpose(2, 3, 0, 1, 4)


def places(m: int) -> tuple[Array, Array]:
    """The μ and the circular potential of each [unknown, order m or the mirror image of −m]."""
    mu = np.outer([m + 1, m - 1, m, m], [1, -1])
    return mu[:, : 1 + (m > 0)], np.array([[0, 1], [1, 0], [2, 2], [3, 3]])[:, : 1 + (m > 0)]


def _azimuths(count: int) -> Array:
    """They miss φ = 0, where a tilted particle touches a substrate and its field is least exact."""
    return 2 * np.pi / count * (np.arange(count) + 0.5)


class Rings(NamedTuple):
    """A rule along a wall: the ends and then the Gauss nodes of each face."""

    w: Array
    normals: Array
    weights: Array
    """Those of ∫ ρ ds, which are 0 at the ends."""
    slabs: Array
    functions: Array
    """[ring, term]"""
    projection: Array
    """Likewise the transpose of the matrix that takes values to their series."""

    def within(self, slab: int) -> "Rings":
        return Rings(*(part[self.slabs == slab] for part in self))

    def points(self, pose: Pose, azimuths: int) -> tuple[Array, Array]:
        """Those of a particle, and its unit normals there, as [φ, ring, 3]."""
        phi = _azimuths(azimuths)[:, None]

        def around(w: Array) -> Array:
            parts = w.imag * np.cos(phi), w.imag * np.sin(phi), w.real + 0 * phi
            return np.stack(parts, axis=-1)

        return pose.lab_points(around(self.w)), pose.lab_vectors(around(self.normals))

    def traces(self, values: Array, slopes: Array) -> Array:
        """[2 · term, ...], from a field [ring, ...] and its derivative along the normal."""
        return np.concatenate(
            [dot(self.projection.T, values), dot(self.functions.T * self.weights, slopes)]
        )


class Wall:
    """A vertex at which a plane meets it has a term in each of the two slabs."""

    def __init__(self, quadratures: MeshQuadratures, highest: int) -> None:
        """The orders m up to the highest are solved."""
        media, space = quadratures.media, quadratures.space
        self.quadratures, self.highest, self.orders = quadratures, highest, orders(highest + 1)
        self.space, slabs = space, range(media.scene.first_body)
        self.around = *(slab for slab in slabs if slab not in media.scene.voids), media.host.index
        """The regions outside it."""
        grid = quadratures.wall_grid(self.around, 2)
        is_term, sides = (
            grid.numbers < space.size,
            np.broadcast_to(grid.regions[:, None], grid.numbers.shape),
        )
        self._numbers, self.slabs = np.unique([grid.numbers[is_term], sides[is_term]], axis=1)
        self._degree, self._longest = int(is_term.sum(axis=1).max()) - 1, np.abs(grid.slope).max()
        self._shares = 1 / np.bincount(self._numbers)[self._numbers, None]
        for region in (media.regions[slab] for slab in np.unique(self.slabs).tolist()):
            if region.is_uniaxial:
                raise ValueError(
                    f"A body touches or enters {region.material!r}, but bodies on several axes are "
                    "coupled through isotropic media. Leave a gap, or add an isotropic film."
                )
        self.stiffnesses = np.transpose(list(media.stiffnesses(self.slabs).values()))
        """[term, potential]"""
        self.azimuths = int(_AZIMUTHS * (highest + 1)) + 1
        self.width = float(self.rings().w.imag.max())

    def __len__(self) -> int:
        return len(self.slabs)

    def rings(self, wavenumber: float = 0.0) -> Rings:
        """A rule that integrates each function times any wave up to this wavenumber."""
        phase = wavenumber * self._longest / 2
        count = max(
            self._degree + _EXTRA_NODES,
            math.ceil((self._degree + band_limit(phase, _RULE_DIGITS)) / 8) * 4,
        )
        key = self.around, count
        if key not in (known := self.space.plan.once(dict)):
            known[key] = self._rings(self.quadratures.wall_grid(self.around, count))
        return known[key]

    def _rings(self, grid: FaceGrid) -> Rings:
        count, unit = 2 + len(grid.nodes), np.zeros((self.space.size + 1, len(self)), complex)
        unit[self._numbers, np.arange(len(self))] = 1
        slabs, outward = grid.regions.repeat(count), -grid.outward[:, np.r_[0, -1, : count - 2]]
        functions = np.hstack([unit[grid.numbers[:, :2]], grid.values(unit)]).reshape(
            len(slabs), -1
        )
        projection = grid.spread(unit).reshape(len(slabs), -1) / self._shares.T
        return Rings(
            np.hstack([grid.ends, grid.w]).ravel(),
            (outward / np.abs(outward)).ravel(),
            (np.abs(outward) * np.r_[0, 0, grid.weights]).ravel(),
            slabs,
            *(matrix.real * (slabs[:, None] == self.slabs) for matrix in (functions, projection)),
        )

    def zeros(self, particles: int, columns: int) -> Array:
        return np.zeros((len(self.orders), 2 * len(self), particles, 4, columns), complex)

    def traces(self, values: Array, slopes: Array) -> Array:
        """From a field and its normal derivative, each [φ, ring, ...] on the plain rule."""
        both = self.rings().traces(values.swapaxes(0, 1), slopes.swapaxes(0, 1))
        turns = np.exp(-1j * np.outer(self.orders, _azimuths(len(values)))) / len(values)
        return np.tensordot(turns, both, (1, 1))

    def sampled(self, modes: Array, azimuths: int) -> Array:
        """Anything [μ, ...] at the azimuths of `points`."""
        return np.tensordot(np.exp(1j * np.outer(_azimuths(azimuths), self.orders)), modes, 1)

    def scales(self, radius: float) -> Array:
        """The factors [2 · term, 1, potential, 1] that make traces about E times a length."""
        roots = np.sqrt(self.rings().weights @ self.rings().functions ** 2)
        return np.outer(np.append(roots, radius / roots), [1, 1, 1, 1 / radius])[:, None, :, None]

    def reaction(self, sources: Array, traces: Array) -> Array:
        """∫ J · E dV / 2π of the sources' currents and a field, as [source's column, ...]."""
        omega = self.quadratures.media.omega
        weights = np.tile(self.stiffnesses, (2, 1)) * [1, 1, 1, -(omega**2)]
        weighted = sources[-self.orders] * weights[:, None, :, None]
        return np.tensordot(weighted, traces, ([0, 1, 2, 3], [0, 1, 2, 3]))

    def _on_skeleton(self, terms: Array) -> Array:
        """[unknown, term of the skeleton, column], with the sums of any that are doubled here."""
        found = np.zeros((len(terms), self.space.size + 1, terms.shape[2]), complex)
        numbers, starts = np.unique(self._numbers, return_index=True)
        found[:, numbers] = np.add.reduceat(terms, starts, axis=1)
        return found

    def _lifts(self, incident: Array, signed: Mapping[str, int]) -> Array:
        found = self._on_skeleton(self._shares * incident[:, : len(self)])
        found[np.ix_(np.flatnonzero(list(signed.values())), self.space.on_axis)] = 0
        return found

    def with_lifts(self, series: Series, incident: Array, signed: Mapping[str, int]) -> Series:
        """The series of one order, with the values of `load`'s traces added outside the wall."""
        space, lifts = self.space, self._lifts(incident, signed)
        signs = space.signs * np.isin(space.owners, self.around)[:, None, None]
        return {
            n: c + signs * x.T[:, space.numbers]
            for (n, c), x in zip(series.items(), lifts, strict=True)
        }

    def load(self, incident: Array, signed: Mapping[str, int]) -> MeshLoad:
        """That of one order, from its traces [unknown, 2 · term, column]."""
        lifts = self._lifts(incident, signed)
        fluxes = self._on_skeleton(self.stiffnesses.T[..., None] * incident[:, len(self) :])
        lift = Lift(
            self.around, *(dict(zip(signed, part, strict=True)) for part in (lifts, fluxes))
        )
        return MeshLoad(incident.shape[2], lift.fluxes, [lift])

    def sources(self, solved: MeshSolved) -> Array:
        """Likewise those of its solution."""
        mesh, load = solved.discretisation, solved.load
        lifts = next((lift.values for lift in load.lifts if lift.regions == self.around), {})
        scattered = {name: values - lifts.get(name, 0) for name, values in solved.skeleton.items()}
        is_around = np.isin(mesh.space.owners, self.around)
        residuals = solved.equations.applied(scattered, is_around)
        residuals += mesh.surfaces.on_planes(scattered, is_around)
        is_turning = np.flatnonzero(list(solved.order.signed.values()))
        residuals[np.ix_(is_turning, mesh.space.on_axis)] = 0
        monopoles = self._shares * residuals[:, self._numbers] / self.stiffnesses.T[..., None]
        dipoles = np.array([values[self._numbers] for values in scattered.values()])
        return np.concatenate([monopoles, dipoles], axis=1)


def of_order(traces: Array, m: int) -> Array:
    """From circular ones [μ, row, particle, potential, column], those of one order.

    They are [unknown, row, (m or its mirror image, particle, column)].
    """
    mu, potential = places(m)
    return traces[mu, :, :, potential].swapaxes(1, 2).reshape(4, traces.shape[1], -1)


def put_order(traces: Array, m: int, values: Array) -> None:
    """The inverse of `of_order`."""
    mu, potential = places(m)
    shape = 4, traces.shape[1], mu.shape[1], traces.shape[2], traces.shape[4]
    traces[mu, :, :, potential] = values.reshape(shape).swapaxes(1, 2)
