"""Bodies on several axes, as particles. Equal particles have one prototype, which has the mesh."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._mesh.domains import Meshed, outline_of, outline_points
from .._mesh.meshing.drawing import MARGIN, Kind, ball_around
from .._mesh.scenes import Scene, SubstrateScene
from .._model.outlines import TOUCH
from .._model.poses import Pose
from .._physics.geometry import Geometry, Shapes
from .._surroundings.layered.media import LayeredGeometry
from .._types import Array
from ..materials import Material
from ..materials._models import PerfectConductor
from ..surfaces import Surface
from .axes import UP, are_equal, particles_of
from .domains import Placed
from .gaps import gaps_of

MAX_PARTICLES = 200
"""Their coupling takes a time and a memory that grow as the square of their number."""


class Prototype:
    """Bodies on the z axis. On a substrate, upright ones are solved with it, and others without."""

    def __init__(self, ball: Meshed) -> None:
        self.ball = ball
        self.plain = _scene(ball)
        self.center, radius = ball_around([outline_of(body.surface) for body in ball.bodies])
        self.outline = self._outline()
        """Points z + iρ on its surfaces."""
        self.radius = max(radius / MARGIN, float(np.abs(self.outline - self.center).max()))
        """That of the ball around it, whose centre is at z = `center`."""
        self.width = float(self.outline.imag.max())
        self.has_edges = bool((self.plain.drawing.kinds == Kind.SHARP).any())
        spheroids = [body.surface._exact_spheroid() for body in ball.bodies]
        self.is_round = all(
            s and s[0] == s[1] and abs(s[2] - self.center) <= TOUCH * radius for s in spheroids
        )
        self._larger: dict[Any, Scene] = {}

    def _outline(self) -> Array:
        drawing = self.plain.drawing
        lines = np.flatnonzero(drawing.surfaces.sides.max(axis=1) >= drawing.first_body).tolist()
        return np.concatenate([drawing.polyline(line, 65) for line in lines])

    def holding(self, points: Sequence[complex], widest: float) -> Scene:
        """The scene whose mesh holds these points too. `widest` is as in `Meshed.around`."""
        ball = self.ball
        if not points and (not ball.box or ball.box.margin <= widest):
            return self.plain
        if (key := (tuple(points), widest if ball.box else 0)) not in self._larger:
            parts = ball.bodies, ball.material, ball.matching, ball.substrate
            self._larger[key] = _scene(Meshed.around(*parts, points, widest))
        return self._larger[key]


def _scene(ball: Meshed) -> Scene:
    return (SubstrateScene if ball.substrate else Scene)(ball)


class Particle(NamedTuple):
    """Bodies that share an axis, and are solved together."""

    prototype: int
    pose: Pose
    bodies: Sequence[int]
    center: Array
    """That of the ball around it."""


class Cluster(Geometry):
    """Its regions are the host and any slabs, then the bodies, and last the host at infinity.

    Its own z axis goes through the middle of the bodies. The particles are in the order of their
    prototypes.
    """

    has_axis = False

    def __init__(self, ball: Placed) -> None:
        self.ball, placements, substrate = ball, ball.placements, ball.substrate
        groups = particles_of(placements, bool(substrate))
        if len(groups) > MAX_PARTICLES:
            raise ValueError(
                f"These {len(placements)} bodies are {len(groups)} particles on their own axes, "
                f"past the size limit of {MAX_PARTICLES}. Use fewer."
            )
        self.planes = substrate._planes if substrate else ()
        self.first_body, count = len(self.planes) + 1, len(placements)
        self.layers = *(count,) * self.first_body, *range(count), count
        owners = {body: i for i, (group, _) in enumerate(groups) for body in group}
        tilted = [b for group, line in groups if substrate and not line.is_upright for b in group]
        if tilted and isinstance(ball.material, PerfectConductor):
            raise ValueError(
                f"Body {tilted[0]} is tilted, and so must lie in the host, but that is a "
                "perfect_conductor. Only a body whose axis is upright may lie in a film."
            )
        self.gaps = gaps_of(placements, [owners[body] for body in range(count)], tilted)
        centers = np.array([placement.center for placement in placements])
        middle = (centers.min(axis=0) + centers.max(axis=0)) / 2
        self.center, self.pose = float(middle[2]), Pose.nearest(UP, middle * [1, 1, 0])
        self.prototypes: list[Prototype] = []
        particles = []
        for group, line in groups:
            if substrate and line.is_upright:
                pose = Pose(np.eye(3), line.point * [1, 1, 0])
            else:
                offset = np.array(placements[group[0]].body.position) - line.point
                pose = Pose.tilted(
                    line.direction, line.point + offset @ line.direction * line.direction
                )
            index = self._prototype(group, pose, line.is_upright)
            pose = attrs.evolve(pose, origin=self.pose.own_points(pose.origin))
            center = pose.lab_points(self.prototypes[index].center * UP)
            particles.append(Particle(index, pose, group, center))
        self.particles = sorted(particles, key=lambda particle: particle.prototype)
        self.extent = float(np.abs(self.silhouette() - self.center).max())

    def _prototype(self, group: Sequence[int], pose: Pose, is_upright: bool) -> int:
        """Its index. It is added if it is new."""
        ball = self.ball
        bodies = tuple(ball.placements[body].about(pose) for body in group)
        matching = tuple(ball.matching[body] for body in group)
        substrate = ball.substrate if is_upright else None
        for i, known in enumerate(self.prototypes):
            is_alike = known.ball.substrate is substrate and known.ball.matching == matching
            if is_alike and all(
                map(are_equal, known.ball.bodies, bodies, [known.radius] * len(bodies))
            ):
                return i
        self.prototypes.append(Prototype(Meshed.around(bodies, ball.material, matching, substrate)))
        return len(self.prototypes) - 1

    def members(self, prototype: int) -> range:
        """The indices of its particles."""
        indices = [
            i for i, particle in enumerate(self.particles) if particle.prototype == prototype
        ]
        return range(indices[0], indices[-1] + 1)

    def is_tilted(self, particle: Particle) -> bool:
        """Whether it is solved without the substrate that it lies over."""
        return bool(self.planes and not self.prototypes[particle.prototype].ball.substrate)

    @functools.cached_property
    def clouds(self) -> list[Array]:
        """For each particle, Cartesian points on its surfaces."""
        turns, found = np.exp(2j * np.pi * np.arange(24) / 24), []
        for particle in self.particles:
            w = self.prototypes[particle.prototype].outline[:, None]
            across = w.imag * turns
            own = np.stack(np.broadcast_arrays(across.real, across.imag, w.real), axis=-1)
            found.append(particle.pose.lab_points(own.reshape(-1, 3)))
        return found

    def body_regions(self, particle: Particle) -> range:
        """Those of its bodies in the scenes of its prototype."""
        first = self.prototypes[particle.prototype].plain.first_body
        return range(first, first + len(particle.bodies))

    def region_of(self, particle: Particle, own: Array) -> Array:
        """The regions here of some in its prototype's scene. It is −1 outside its bodies."""
        first = self.body_regions(particle).start
        return np.array([*[-1] * first, *np.add(particle.bodies, self.first_body), -1])[own]

    def is_in_bodies(self, points: Array) -> Array:
        return np.max([self.regions_in(each, points) for each in self.particles], axis=0) >= 0

    def regions_in(self, particle: Particle, points: Array) -> Array:
        """Likewise at Cartesian points (n, 3). One on a surface counts as outside it."""
        prototype, found = self.prototypes[particle.prototype], np.full(len(points), -1)
        is_near = np.linalg.norm(points - particle.center, axis=1) < MARGIN * prototype.radius
        x, y, z = particle.pose.own_points(points[is_near]).T
        found[is_near] = self.region_of(
            particle, prototype.plain.region_at(z + 1j * np.hypot(x, y))
        )
        return found

    @property
    def hidden(self) -> list[int]:
        """The bodies of which nothing is left."""
        pairs = ((p, self.prototypes[p.prototype].plain.hidden) for p in self.particles)
        return sorted(particle.bodies[i] for particle, hidden in pairs for i in hidden)

    @property
    def materials(self) -> list[Material]:
        return [material for p in self.prototypes for material in p.plain.materials]

    @property
    def has_conditions(self) -> bool:
        return any(prototype.plain.has_conditions for prototype in self.prototypes)

    def silhouette(self) -> Array:
        """The corners of a cylinder about the z axis around each particle."""
        found = []
        for cloud in self.clouds:
            rho = np.hypot(*cloud.T[:2]).max()
            found += [cloud[:, 2].min() + 1j * rho, cloud[:, 2].max() + 1j * rho]
        return np.array(found)

    def outline(self, layer: int, surface: Surface | None, count: int) -> Array:
        return outline_points(self.ball.bodies[layer].surface, count)

    def corners(self) -> Array:
        points = np.concatenate(self.clouds)
        ends = zip(points.min(axis=0), points.max(axis=0), strict=True)
        return self.pose.lab_points(np.array(list(itertools.product(*ends))))

    def shapes(self) -> Shapes:
        """The bodies have no common meridian plane, so each is seen along y, with some rings."""
        slabs = self.ball.substrate._materials if self.ball.substrate else ()
        yield from ((material, np.empty((0, 0))) for material in (self.ball.material, *slabs))
        turn, seen = np.linspace(0, 2 * np.pi, 258), np.array([1j, 0, 1])
        for body in self.ball.bodies:
            axis, w = np.array(body.axis), outline_points(body.surface, 129)
            first = np.cross(axis, [0, 1, 0]) if axis[::2].any() else np.array([1, 0, 0])
            first = first / np.linalg.norm(first)
            w = w[np.linspace(0, len(w) - 1, 129).astype(int)]
            meridian = np.concatenate([w, w[::-1].conj()])
            circle = np.cos(turn) * (first @ seen) + np.sin(turn) * (np.cross(axis, first) @ seen)
            rings = w.real[8::16, None] * (axis @ seen) + w.imag[8::16, None] * circle
            facing = meridian.real * (axis @ seen) + meridian.imag * (first @ seen)
            yield (
                body.material,
                self.pose.own_points(np.array(body.position)) @ seen + np.array([*rings, facing]),
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.ball,)


class SubstrateCluster(Cluster, LayeredGeometry):
    """It has no box of its own, since each prototype has one."""

    def __init__(self, ball: Placed) -> None:
        super().__init__(ball)
        self.bare = SubstrateScene(Meshed.around((), ball.material, (), ball.substrate))
        self.box, self.slabs = self.bare.box, self.bare.slabs

    @property
    def materials(self) -> list[Material]:
        return [*super().materials, *self.bare.materials]

    def tightened(self, widest: float) -> "SubstrateCluster":
        return self

    def holding(self, points: Sequence[complex], widest: float) -> "SubstrateCluster":
        return self

    def takes_free_field(self, position: Array) -> bool:
        """Only inside a body."""
        return any(self.regions_in(p, position[None])[0] >= 0 for p in self.particles)
