"""The surface around a prototype's bodies, and how they answer to a field that arrives there.

Each Cartesian component of A, and Φ, solves a scalar Helmholtz equation around the bodies. So a
field is given by its *traces* on the rings of the wall, an array [μ, 2 · ring, particle, potential,
column]. The orders μ go as in an FFT, about the particle's axis, and the potentials are A_x, A_y, A_z
and Φ in the cluster's axes. The first half of the second axis has the values, and the second half
the outward derivatives times the weights of ∫ ρ ds.

By Green's identity, the scattered field is that of *sources* on the rings. They have the same
shape: first monopoles, and then dipoles along the normal. So the sum of the products of sources of
the order μ with the traces of a wave of the order −μ is what they send into the reverse of that wave.
The monopoles are the residual of the mesh's own equations. That keeps the coupling reciprocal and
its error the square of the field's, also at a sharp edge.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from .._mesh.discretisation import MeshSolved
from .._mesh.faces import FaceGrid
from .._mesh.loads import MeshLoad
from .._mesh.quadratures import MeshQuadratures
from .._model.poses import Pose
from .._numerics.harmonics import orders
from .._physics.fields import Series
from .._types import Array

EXTRA_NODES = 3  # beyond the degree of the wall, for the factor ρ and for what arrives
# The azimuths for each order that is solved. What they alias into the first orders is then weaker
# than the square of what is left out.
AZIMUTHS = 2.5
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


class Wall:
    """Its rings are the ends and then the Gauss nodes of each face."""

    def __init__(self, quadratures: MeshQuadratures, highest: int) -> None:
        """The orders m up to the highest are solved."""
        media, space = quadratures.media, quadratures.space
        self.quadratures, self.highest, self.orders = quadratures, highest, orders(highest + 1)
        slabs = range(media.scene.first_body)
        self.around = *(slab for slab in slabs if slab not in media.scene.voids), media.host.index
        """The regions outside it."""
        degree = (quadratures.wall_grid(self.around, 1).numbers < space.size).sum(axis=1).max() - 1
        self.grid: FaceGrid = quadratures.wall_grid(self.around, int(degree) + EXTRA_NODES)
        grid, count = self.grid, 2 + len(self.grid.nodes)
        self.w, self.slabs = np.hstack([grid.ends, grid.w]).ravel(), grid.regions.repeat(count)
        outward = -grid.outward[:, np.r_[0, -1, : count - 2]]
        self.normals = (outward / np.abs(outward)).ravel()
        self.weights = (np.abs(outward) * np.r_[0, 0, grid.weights]).ravel()
        self.stiffnesses = np.transpose(list(media.stiffnesses(self.slabs).values()))
        """[ring, potential]"""
        self.azimuths = int(AZIMUTHS * (highest + 1)) + 1

    def __len__(self) -> int:
        return len(self.w)

    def zeros(self, particles: int, columns: int) -> Array:
        return np.zeros((len(self.orders), 2 * len(self), particles, 4, columns), complex)

    def points(self, pose: Pose, azimuths: int) -> tuple[Array, Array]:
        """Those of a particle, and its unit normals there, as [φ, ring, 3]."""
        phi = 2 * np.pi / azimuths * np.arange(azimuths)[:, None]

        def around(w: Array) -> Array:
            parts = w.imag * np.cos(phi), w.imag * np.sin(phi), w.real + 0 * phi
            return np.stack(parts, axis=-1)

        return pose.lab_points(around(self.w)), pose.lab_vectors(around(self.normals))

    def traces(self, values: Array, slopes: Array) -> Array:
        """From a field and its derivative along the normal, each [φ, ring, ...]."""
        weights = self.weights.reshape(-1, *[1] * (values.ndim - 2))
        both = np.concatenate([values, weights * slopes], axis=1)
        return np.fft.fft(both, axis=0, norm="forward")[self.orders]

    def sampled(self, modes: Array, azimuths: int) -> Array:
        """Anything [μ, ...] at the azimuths of `points`."""
        phi = 2 * np.pi / azimuths * np.arange(azimuths)
        return np.tensordot(np.exp(1j * np.outer(phi, self.orders)), modes, 1)

    def scales(self, radius: float) -> Array:
        """The factors [2 · ring, 1, potential, 1] that make traces about E times the root of an area."""
        areas = self.weights.reshape(len(self.grid.w), -1)
        roots = np.sqrt(np.hstack([areas[:, [2, -1]], areas[:, 2:]])).ravel()
        rows = np.concatenate([roots, radius / roots])
        return np.outer(rows, [1, 1, 1, 1 / radius])[:, None, :, None]

    def reaction(self, sources: Array, traces: Array) -> Array:
        """∫ J · E dV / 2π between the currents of some sources and a field, [source's column, ...]."""
        omega = self.quadratures.media.omega
        weights = np.tile(self.stiffnesses, (2, 1)) * [1, 1, 1, -(omega**2)]
        weighted = sources[-self.orders] * weights[:, None, :, None]
        return np.tensordot(weighted, traces, ([0, 1, 2, 3], [0, 1, 2, 3]))

    @functools.cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """The wall's terms of the skeleton; their functions [ring, term]; and the matrix [term, ring]
        that takes values to them.
        """
        grid, size = self.grid, self.grid.space.size
        terms = np.setdiff1d(grid.numbers, size)
        unit = np.zeros((size + 1, len(terms)), complex)
        unit[terms, np.arange(len(terms))] = 1
        functions = np.hstack([unit[grid.numbers[:, :2]], grid.values(unit)]).real
        return (
            terms,
            functions.reshape(len(self), -1),
            grid.spread(unit).real.reshape(len(self), -1).T,
        )

    @functools.cached_property
    def reduction(self) -> tuple[Array, Array]:
        """The matrix that takes traces to the mesh's own terms, which are fewer than the rings, and
        one that gives traces for those terms. Their transposes do the reverse for sources.
        """
        _, functions, projection = self._matrices
        return block_diag(projection, functions.T), block_diag(functions, projection.T)

    def lifts(self, values: Array, mu: Array) -> Array:
        """The skeleton's terms [unknown, term, column] of values [unknown, ring, column]."""
        space, (terms, _, projection) = self.grid.space, self._matrices
        found = np.zeros((len(values), space.size + 1, values.shape[2]), complex)
        found[:, terms] = projection @ values
        found[np.ix_(np.flatnonzero(mu), space.on_axis)] = 0
        return found

    def with_lifts(self, series: Series, incident: Array, signed: Mapping[str, int]) -> Series:
        """The series of one order, with the values of `load`'s traces added outside the wall."""
        space = self.grid.space
        lifts = self.lifts(incident[:, : len(self)], np.array(list(signed.values())))
        signs = space.signs * np.isin(space.owners, self.around)[:, None, None]
        return {
            n: c + signs * x.T[:, space.numbers]
            for (n, c), x in zip(series.items(), lifts, strict=True)
        }

    def load(self, incident: Array, signed: Mapping[str, int]) -> MeshLoad:
        """That of one order, from its traces [unknown, 2 · ring, column]."""
        terms, functions, _ = self._matrices
        lifts = self.lifts(incident[:, : len(self)], np.array(list(signed.values())))
        fluxes = np.zeros_like(lifts)
        fluxes[:, terms] = functions.T @ (self.stiffnesses.T[..., None] * incident[:, len(self) :])
        parts = (dict(zip(signed, part, strict=True)) for part in (fluxes, lifts))
        return MeshLoad(incident.shape[2], next(parts), next(parts), self.around)

    def sources(self, solved: MeshSolved) -> Array:
        """Likewise those of its solution."""
        mesh, load, (terms, functions, projection) = (
            solved.discretisation,
            solved.load,
            self._matrices,
        )
        lifts = load.lifts if load.subtracted == self.around else {}
        scattered = {name: values - lifts.get(name, 0) for name, values in solved.skeleton.items()}
        is_around = np.isin(mesh.space.owners, self.around)
        residuals = solved.equations.applied(scattered, is_around)
        residuals += mesh.surfaces.on_planes(scattered, is_around)
        is_turning = np.flatnonzero(list(solved.order.signed.values()))
        residuals[np.ix_(is_turning, mesh.space.on_axis)] = 0
        monopoles = projection.T @ residuals[:, terms] / self.stiffnesses.T[..., None]
        dipoles = functions @ np.array([values[terms] for values in scattered.values()])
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
