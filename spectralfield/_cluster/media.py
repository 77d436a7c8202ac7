"""A cluster at one frequency."""

import copy
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .._mesh.domains import Meshed
from .._mesh.media import SceneMedia, SubstrateMedia
from .._mesh.method import MeshMethod
from .._mesh.scenes import Scene, SubstrateScene
from .._model.poses import Pose
from .._model.sections import section
from .._model.substrate import Substrate
from .._physics.interfaces import MaterialInterface
from .._physics.media import PICTURED, Media
from .._physics.regions import Region
from .._surroundings.layered.media import LayeredMedia
from .._types import Array
from ..matching import MatchingCondition
from ..operators import Operator, VectorOperator
from .gaps import Gap
from .geometry import Cluster, Particle, SubstrateCluster


class ClusterMedia(Media):
    """Its regions are copies of those of the prototypes."""

    def __init__(self, cluster: Cluster, omega: complex, operator: Operator) -> None:
        if operator != VectorOperator():
            raise ValueError(
                f"{type(operator).__name__} cannot be used for bodies on several axes, which are "
                "coupled by the potentials of VectorOperator. Leave out operator=."
            )
        self.cluster = cluster
        self._by_scene: dict[Scene, SceneMedia] = {}
        super().__init__(cluster, omega, operator)
        for interface in self.special_interfaces:
            if not (interface.law or interface.is_built_in):
                raise ValueError(
                    f"{type(interface.condition).__name__} is written in the unknowns, so its loss "
                    "is not known among bodies on several axes. Write it in e_tangential and "
                    "n_cross_h."
                )

    def of(self, scene: Scene) -> SceneMedia:
        """Those of one of a prototype's scenes."""
        if scene not in self._by_scene:
            self._by_scene[scene] = MeshMethod.media(scene, self.omega, self.operator)
        return self._by_scene[scene]

    def of_particle(self, particle: Particle) -> SceneMedia:
        return self.of(self.cluster.prototypes[particle.prototype].plain)

    @property
    def bare(self) -> SceneMedia:
        """Media that have the regions of the surroundings."""
        return self.of_particle(self.cluster.particles[0])

    def _regions(self) -> list[Region]:
        cluster, bodies = self.cluster, {}
        for particle in cluster.particles:
            regions = self.of_particle(particle).regions
            for body, own in zip(particle.bodies, cluster.body_regions(particle), strict=True):
                bodies[body] = regions[own]
        around = self.bare.regions
        found = [*around[: cluster.first_body], *(bodies[i] for i in sorted(bodies)), around[-1]]
        found = list(map(copy.copy, found))
        for index, region in enumerate(found):
            region.index = index
        return found

    @property
    def _of_prototypes(self) -> list[SceneMedia]:
        return [self.of(prototype.plain) for prototype in self.cluster.prototypes]

    @property
    def scatters(self) -> bool:
        return any(media.scatters for media in self._of_prototypes)

    @property
    def special_interfaces(self) -> Sequence[MaterialInterface]:
        return [each for media in self._of_prototypes for each in media.special_interfaces]

    def condition_on(self, layer: int) -> MatchingCondition | None:
        particle = next(each for each in self.cluster.particles if layer in each.bodies)
        return self.of_particle(particle).condition_on(particle.bodies.index(layer))

    def particle_of(self, region: int) -> int | None:
        """The index of the one that has this region."""
        body, particles = self.cluster.layers[region], self.cluster.particles
        return next((i for i, particle in enumerate(particles) if body in particle.bodies), None)

    def connected(self, index: int) -> Sequence[int]:
        """The surface of a particle counts as a physical one, even between equal materials."""
        cluster = self.cluster
        if (found := self.particle_of(index)) is None:
            return self._connected_around(index)
        particle = cluster.particles[found]
        own = self._own(particle, index)
        regions = cluster.region_of(particle, np.array(self.of_particle(particle).connected(own)))
        return sorted(regions[regions >= 0].tolist())

    def lies_in(self, index: int, around: int) -> bool:
        if (found := self.particle_of(index)) is None:
            return super().lies_in(index, around)
        particle = self.cluster.particles[found]
        media = self.of_particle(particle)
        is_there = around < media.scene.first_body
        return is_there and media.lies_in(self._own(particle, index), around)

    def _own(self, particle: Particle, region: int) -> int:
        """One of its regions, as its prototype counts them."""
        place = particle.bodies.index(self.cluster.layers[region])
        return self.cluster.body_regions(particle)[place]

    def _connected_around(self, index: int) -> Sequence[int]:
        return 0, self.host.index

    def outlines(self, connected: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        return [cloud[:, 2] + 1j * np.hypot(*cloud.T[:2]) for cloud in self.cluster.clouds]

    def sections(self, plane: Pose, width: float) -> Iterator[Array]:
        for particle in self.cluster.particles:
            media, pose = self.of_particle(particle), self.cluster.pose.around(particle.pose)
            drawing = media.scene.drawing
            sides = drawing.lines.sides
            is_shown = media.bounds(sides) & (sides.max(axis=1) >= drawing.first_body)
            for line in np.flatnonzero(is_shown).tolist():
                yield section(drawing.polyline(line, PICTURED), pose, plane)

    def locate(self, position: Array) -> tuple[int, str | None]:
        cluster = self.cluster
        for particle in cluster.particles:
            prototype = cluster.prototypes[particle.prototype]
            if np.linalg.norm(position - particle.center) > 1.01 * prototype.radius:
                continue
            own = particle.pose.own_points(position)
            if surface := self.of_particle(particle).wall_at(complex(own[2], np.hypot(*own[:2]))):
                return 0, surface
            region, surface = self.of_particle(particle).locate(own)
            if (region := int(cluster.region_of(particle, np.array(region)))) >= 0:
                return region, surface
        return self._locate_around(position)

    def _locate_around(self, position: Array) -> tuple[int, str | None]:
        return 0, None

    def surface_at(self, point: complex) -> str | None:
        return self.locate(np.array([point.imag, 0, point.real]))[1]

    def reflection(self, gap: Gap, slab: int = 1) -> complex:
        """The product of the factors (ε − ε_host)/(ε + ε_host) on the two sides of a gap.

        It is what one more round of mirror images multiplies the last by. For a gap to the
        substrate, the other side is one of its slabs.
        """
        height = gap.point[2:].clip(0 if gap.bodies[1] < 0 else -np.inf)
        around = np.ravel(self.background_permittivity(height + 0j))[0]
        regions = (self.cluster.first_body + body if body >= 0 else slab for body in gap.bodies)
        first, second = (_contrast(self.regions[region], around) for region in regions)
        return complex(first * second)

    @property
    def invisible_body(self) -> int | None:
        """The first of a particle that has no physical surface."""
        for particle in self.cluster.particles:
            media = self.of_particle(particle)
            if not media.on_bodies(media.scene.drawing.surfaces).any():
                return particle.bodies[0]
        return None

    @functools.cached_property
    def critical_contact(self) -> Gap | None:
        """One at which a gap plasmon runs into the cusp, as it does between two metals."""
        contacts = (gap for gap in self.cluster.gaps if not gap.width)
        return next((gap for gap in contacts if self.reflection(gap).real >= 1), None)


def _contrast(region: Region, around: complex) -> complex:
    """(ε − ε_around)/(ε + ε_around), where a graded region is most metallic."""
    epsilon = complex(region.static_samples.flat[region.static_samples.real.argmin()])
    return 1 if region.is_void else (epsilon - around) / (epsilon + around + 1e-300)


class SubstrateClusterMedia(ClusterMedia, LayeredMedia):
    """On a substrate."""

    cluster: SubstrateCluster

    def __init__(self, cluster: SubstrateCluster, omega: complex, operator: Operator) -> None:
        super().__init__(cluster, omega, operator)
        self.stack = self.bare.stack

    @property
    def bare(self) -> SubstrateMedia:
        media = self.of(self.cluster.bare)
        assert isinstance(media, SubstrateMedia)
        return media

    @functools.cached_property
    def uniform(self) -> SubstrateMedia:
        """A stack whose one plane has the host on both sides."""
        host = self.cluster.ball.material
        scene = SubstrateScene(Meshed.around((), host, (), Substrate(host)))
        return SubstrateMedia(scene, self.omega, self.operator)

    @property
    def contrast(self) -> complex:
        """The factor of a charge's mirror image in the first plane, but for its sign."""
        return _contrast(self.regions[1], self.stack.permittivities[0])

    @property
    def image(self) -> Array:
        """The factors with which that plane reflects the shortest waves of the four potentials.

        Only a perfect conductor reflects those of A.
        """
        return np.append(np.array([-1, -1, 1]) * self.regions[1].is_void, -self.contrast)

    def sections(self, plane: Pose, width: float) -> Iterator[Array]:
        """The substrate's planes are left out where a body is cut into them."""
        yield from super().sections(plane, width)
        cluster = self.cluster
        for slab, z in enumerate(cluster.planes, 1):
            if (slab, slab - 1) in self.bare.interfaces:
                line = section(z + 1j * np.linspace(0, width, PICTURED), cluster.pose, plane)
                points = plane.lab_points(np.stack([line.real, line.imag, 0 * line.real], axis=1))
                points = cluster.pose.own_points(points)
                for particle, side in itertools.product(cluster.particles, (1, -1)):
                    points[:, 2] = z + side * 1e-6 * cluster.extent
                    line[cluster.regions_in(particle, points) >= 0] = np.nan
                yield line

    def _connected_around(self, index: int) -> Sequence[int]:
        return [index] if index == self.host.index else self.bare.connected(index)

    def _locate_around(self, position: Array) -> tuple[int, str | None]:
        return self.bare.locate(position)
