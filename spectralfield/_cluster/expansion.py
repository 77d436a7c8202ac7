"""The solved field of a cluster: the sum of those of its particles, and of their echoes."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from .._core.discretisation import AxialExpansion, Expansion
from .._core.excitation import Excitation
from .._core.frames import Frame
from .._excitations.source import FieldExcitation
from .._mesh.box import BoxExpansion
from .._mesh.closure import Closure
from .._mesh.discretisation import MeshDiscretisation
from .._model.poses import IN_PLACE, Pose
from .._model.waves import unit_vectors
from .._physics.fields import MIRRORED, FourierMode, Order, Quantity, Series
from .._physics.geometry import Shapes
from .._surroundings.choice import surroundings_of
from .._surroundings.directions import OutgoingExpansion
from .._surroundings.layered.contours import DEAD, living
from .._surroundings.layered.radiation import LayeredExpansion
from .._surroundings.layered.radiators import Radiator
from .._types import Array
from ..domains import Domain
from ..sources._moved import seen_from
from .absorption import ClusterAbsorber
from .excitations import inner_excitation
from .media import ClusterMedia, SubstrateClusterMedia
from .multipoles import Multipoles
from .plans import ClusterPlan
from .radiators import radiator_of
from .series import ParticleSeries, on_wall
from .walls import Wall

_BELOW_ERROR = 4.0  # the field of the sources is evaluated to exp(−this) of the solution's error
_FOR_FIELDS = 2.0  # times the cut-off of the solve, since an error of a field is not squared
_FARTHEST = 16  # beyond this multiple of the distance that the cut-off resolves, one grid serves
_UNDER = 1e-7  # of a particle's radius: a point is this far below a plane that it may touch
# For each component of a quantity: its sign in the mirror image in a perfect conductor, and
# whether a dielectric screens it.
_OF_ALL = np.array([[-1, -1, 1, 1, 1, -1, -1, -1, 1, -1], [1, 1, 1, 0, 0, 0, 0, 0, 0, 1]])
_IMAGE, _IS_SCREENED = (
    {"electric": row[:3], "magnetic": row[3:6], "components": row} for row in _OF_ALL
)
_ON_RAYS = 1.5  # |κ| on the rays of a contour reaches this multiple of where a real one would end


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ClusterExpansion(Expansion):
    """Points and components are cylindrical about the cluster's z axis."""

    media: ClusterMedia
    walls: Sequence[Wall]
    closures: Sequence[Closure]
    orders: Sequence[Sequence[Order]]
    """These three go by prototype."""
    error: float

    @property
    def _series(self) -> Sequence[Series]:
        return self.modes[0].series

    @property
    def _digits(self) -> float:
        return min(_BELOW_ERROR - math.log(self.error), DEAD)

    def _place(self, index: int) -> tuple[int, int]:
        """A particle's prototype, and its place among the particles of that."""
        prototype = self.media.cluster.particles[index].prototype
        return prototype, index - self.media.cluster.members(prototype).start

    @functools.cached_property
    def particles(self) -> list[AxialExpansion]:
        """What each one scatters, in its own coordinates. Within it, that is the whole field."""
        found: list[AxialExpansion] = []
        for prototype, place in map(self._place, range(len(self.media.cluster.particles))):
            whole = self._series, self.walls[prototype], prototype, place
            modes = [FourierMode(o, ParticleSeries(*whole, o.m)) for o in self.orders[prototype]]
            found.append(self.closures[prototype].expansion(modes, self.error))
        return found

    @property
    def domains(self) -> tuple[Domain, ...]:
        return tuple(domain for particle in self.particles for domain in particle.domains)

    def coefficients(self) -> list[Array]:
        return [array for particle in self.particles for array in particle.coefficients()]

    def shapes(self) -> Shapes:
        return self.media.cluster.shapes()

    def absorber(self, excitation: Excitation, records: bool = False) -> ClusterAbsorber:
        return ClusterAbsorber(self.media, self.walls, excitation, records)

    def axial_parts(self, excitation: Excitation) -> Iterator[tuple[AxialExpansion, Excitation]]:
        """A tilted particle has no excitation of its own, since its axis is not the substrate's."""
        assert isinstance(excitation, FieldExcitation)
        if inner := inner_excitation(excitation, self.walls):
            yield self.particles[inner[0]], inner[1]
            return
        for particle, expansion in zip(self.media.cluster.particles, self.particles, strict=True):
            if not self.media.cluster.is_tilted(particle):
                source, media = seen_from(particle.pose, excitation.source), expansion.media
                own = surroundings_of(media.geometry).background(media, source)
                own.subtracted, own.is_weak = own.source_regions, False
                yield expansion, own

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        cluster, total = self.media.cluster, np.zeros((len(w), len(MIRRORED[quantity])), complex)
        points = np.stack([w.imag * np.cos(phi), w.imag * np.sin(phi), w.real], axis=-1)
        regions, holders = self._around(w), np.full(len(w), -1)
        for index, particle in enumerate(cluster.particles):
            found = cluster.regions_in(particle, points)
            regions[found >= 0], holders[found >= 0] = found[found >= 0], index
        for index, particle in enumerate(cluster.particles):
            is_reached = (holders < 0) & ((regions == 0) | (not cluster.is_tilted(particle)))
            if (chosen := is_reached | (holders == index)).any():
                total[chosen] += self._of_particle(index, points[chosen], quantity)
        total[holders < 0] += self._echoes(points[holders < 0], quantity)
        return _turned(total.T, -phi, IN_PLACE).T, regions

    def _of_particle(self, index: int, points: Array, quantity: Quantity) -> Array:
        """Its Cartesian [point, component]."""
        pose = self.media.cluster.particles[index].pose
        w, phi = Frame().cylindrical(pose.own_points(points))
        return _turned(self.particles[index].field(w, phi, quantity)[0], phi, pose)

    def _around(self, w: Array) -> Array:
        """The regions of points, were there no bodies."""
        return np.zeros(len(w), int)

    def _echoes(self, points: Array, quantity: Quantity) -> Array:
        """Likewise what a substrate makes of the fields of the particles that lack it."""
        return np.zeros(1)


def _turned(values: Array, phi: Array, pose: Pose) -> Array:
    """Cartesian [point, component], from the cylindrical [component, point] about a pose's axis.

    The components are those of some vectors, and perhaps of a scalar.
    """
    found = values.T.copy()
    for first in range(0, len(values) - 2, 3):
        vector = slice(first, first + 3)
        found[:, vector] = pose.lab_vectors(Frame().cartesian(values[vector], phi))
    return found


def _radiated(radiator: Radiator, points: Array, quantity: Quantity) -> Array:
    """Its Cartesian [point, component], at points about its own axis."""
    w, phi = Frame().cylindrical(points)
    values = radiator.field(w, phi, radiator.stack.slab_at(w.real), quantity)
    return _turned(values, phi, IN_PLACE)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FreeClusterExpansion(ClusterExpansion, OutgoingExpansion):
    """In a uniform host."""

    multipoles: Multipoles

    @property
    def highest(self) -> int:
        return self.rule_degree

    @functools.cached_property
    def _amplitudes(self) -> Array:
        sources = [on_wall(self._series, i).sources for i in range(len(self.walls))]
        return self.multipoles.emitted(sources)

    def far_field(self, directions: Array, frame: Frame) -> Array:
        return self.multipoles.far_field(self._amplitudes, directions)[..., 0]

    def far_modes(self, theta: Array | None) -> Iterator[tuple[int, Array]]:
        theta, count = self.nodes if theta is None else theta, 2 * self.highest + 1
        phi = 2 * np.pi / count * np.arange(count)[:, None]
        far = self.far_field(unit_vectors(theta, phi)[0].reshape(-1, 3), Frame())
        far = Frame().cartesian(far.T.reshape(3, count, -1), -phi)
        far *= np.exp(1j * self.media.host.k * self.media.geometry.center * np.cos(theta))[:, None]
        modes = np.fft.fft(far, axis=0, norm="forward")
        for m in range(self.highest + 1):
            yield (
                m,
                np.stack([modes[m], modes[-m] * MIRRORED["electric"]][: 1 + (m > 0)], 2).swapaxes(
                    0, 1
                ),
            )


@attrs.frozen(eq=False, slots=False, kw_only=True)
class SubstrateClusterExpansion(ClusterExpansion, LayeredExpansion):
    """On a substrate."""

    media: SubstrateClusterMedia
    cutoff: float
    """As in the plan."""

    def _radiator(self, index: int, rate: float) -> Radiator:
        """That of a tilted particle."""
        (prototype, place), particle = self._place(index), self.media.cluster.particles[index]
        sources = on_wall(self._series, prototype).sources[:, :, place, :, 0]
        return radiator_of(self.media, self.walls[prototype], particle, sources, rate, self._digits)

    def radiators(self, wavenumber: float) -> list[tuple[Radiator, Array]]:
        cluster, found = self.media.cluster, []
        for index, particle in enumerate(cluster.particles):
            if cluster.is_tilted(particle):
                found.append((self._radiator(index, wavenumber), particle.center[:2]))
            else:
                own = self.particles[index]
                assert isinstance(own, BoxExpansion)
                found += [(each, particle.center[:2]) for each, _ in own.radiators(wavenumber)]
        return found

    def _around(self, w: Array) -> Array:
        return self.media.stack.slab_at(w.real)

    @functools.cached_property
    def _by_reach(self) -> dict[tuple[int, int], Radiator]:
        return {}

    def _echoes(self, points: Array, quantity: Quantity) -> Array:
        """Points that are twice as far from a particle need only half of its waves."""
        media, total = self.media, np.zeros((len(points), len(MIRRORED[quantity])), complex)
        cutoff = _FOR_FIELDS * self.cutoff
        for index, particle in enumerate(media.cluster.particles):
            if not media.cluster.is_tilted(particle):
                continue
            cloud, places = media.cluster.clouds[index], points - particle.center * [1, 1, 0]
            width = np.hypot(*(cloud - particle.center).T[:2]).max()
            distances = np.maximum(
                np.hypot(*places.T[:2]) - width, np.abs(places[:, 2]) + cloud[:, 2].min()
            )
            steps = np.floor(np.log2((distances * cutoff / self._digits).clip(0.5, _FARTHEST)))
            for step in np.unique(steps).astype(int).tolist():
                if (index, step) not in self._by_reach:
                    reach = self._digits / cutoff * 2.0**step
                    waves = np.abs(living(media.stack, media.guided, reach)).max(initial=0)
                    rate = cutoff if step < 0 else _ON_RAYS * (self._digits / reach + waves)
                    radiator = self._radiator(index, rate)
                    radiator = attrs.evolve(radiator, is_secondary=True, cutoff=cutoff * (step < 0))
                    self._by_reach[index, step] = radiator
                radiator, chosen = self._by_reach[index, step], steps == step
                total[chosen] += _radiated(radiator, places[chosen], quantity)
                if step < 0:
                    total[chosen] += self._beyond_cutoff(index, radiator, points[chosen], quantity)
        return total

    def _beyond_cutoff(
        self, index: int, radiator: Radiator, points: Array, quantity: Quantity
    ) -> Array:
        """So short a wave is that of electrostatics: the substrate returns its mirror image, and
        lets the rest into the first slab. There it is the particle's field less the longer waves.
        """
        media, particle = self.media, self.media.cluster.particles[index]
        slabs, signs = media.stack.slab_at(points[:, 2]), _IMAGE[quantity]
        factors = np.array([media.contrast * signs, 1 - media.contrast * _IS_SCREENED[quantity]])
        found, chosen = (
            np.zeros((len(points), len(signs)), complex),
            (slabs < 2) & media.stack.filled[slabs],
        )
        if not chosen.any():
            return found
        if media.stack.is_uniaxial[slabs[chosen]].any():
            raise ValueError(
                f"The field within {media.regions[1].material!r} is not available this close under "
                "a tilted body. Ask for it above the crystal, or further from the body."
            )
        below = points[chosen]
        below[:, 2] = -np.abs(below[:, 2]).clip(
            _UNDER * media.cluster.prototypes[particle.prototype].radius
        )
        longer = attrs.evolve(radiator, media=media.uniform)
        shorter = self._of_particle(index, below, quantity)
        shorter -= _radiated(longer, below - particle.center * [1, 1, 0], quantity)
        found[chosen] = factors[slabs[chosen]] * shorter
        return found

    def outflow(self) -> float:
        """Poynting's flux through the walls, from Green's form of the unknowns."""
        cluster, omega, total = self.media.cluster, self.media.omega.real, 0.0
        for prototype, wall in enumerate(self.walls):
            sources, coupled, _ = on_wall(self._series, prototype)
            (monopoles, dipoles), (values, slopes) = (np.split(x, 2, 1) for x in (sources, coupled))
            values, fluxes = values + dipoles, slopes - monopoles
            weights = (wall.stiffnesses * [1, 1, 1, -(omega**2)])[:, None, :, None]
            total += np.vdot(values, weights * fluxes).imag
            rings = wall.rings()
            losses = self.media.stack.permittivities[rings.slabs].imag * rings.weights
            for place, index in enumerate(cluster.members(prototype) if losses.any() else ()):
                normals = rings.points(cluster.particles[index].pose, wall.azimuths)[1]
                potentials = rings.functions @ wall.sampled(
                    values[:, :, place, :, 0], wall.azimuths
                )
                products = (potentials[..., :3] * normals).sum(axis=2) * potentials[..., 3].conj()
                total += 2 * omega**2 * products.real.mean(axis=0) @ losses
        return float(2 * np.pi * total)


def expansion_of(
    media: ClusterMedia,
    plan: ClusterPlan,
    meshes: Sequence[MeshDiscretisation],
    walls: Sequence[Wall],
    modes: Sequence[FourierMode],
    error: float,
) -> ClusterExpansion:
    orders = [
        list(map(m.order, range(wall.highest + 1))) for m, wall in zip(meshes, walls, strict=True)
    ]
    common: dict[str, Any] = {"modes": modes, "walls": walls, "orders": orders, "error": error}
    common["closures"] = [mesh.closure for mesh in meshes]
    if isinstance(media, SubstrateClusterMedia):
        return SubstrateClusterExpansion(media=media, cutoff=plan.cutoff, **common)
    multipoles = Multipoles.for_far_field(media.cluster, walls, media.host.k)
    points = 4 * (multipoles.degree_about(media.cluster.center) // 4 + 2)
    return FreeClusterExpansion(media=media, multipoles=multipoles, points=points, **common)
