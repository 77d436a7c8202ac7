"""Bodies that no one coordinate fits, in a ball that is cut into cells."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from ... import _pickles
from ..._model import tracing
from ..._numerics.curves import Arc
from ..._types import Array
from ...coordinates import Spherical
from ...domains import Compactified, Domain
from ...matching import Impedance, MatchingCondition
from ...materials import Material
from ...materials._models import PerfectConductor
from ...surfaces import Body, Surface
from ..meshes.boundary import Sizes
from ..meshes.drawing import Drawing, ball_around, components
from ..meshes.meshing import Mesh, mesh_of

MAX_BODIES = 100
MAX_ARCS = 1000
_NEAR = 0.02  # a point is near a corner within this share of the shortest side that meets there


@attrs.frozen(repr=False)
class Meshed(Domain):
    """A ball of the host's material, with bodies in it and a condition or None for each."""

    outer: float
    bodies: tuple[Body, ...]
    matching: tuple[MatchingCondition | None, ...]

    @classmethod
    def around(
        cls, bodies: Sequence[Body], host: Material, matching: Sequence[MatchingCondition | None]
    ) -> "Meshed":
        if len(bodies) > MAX_BODIES:
            raise ValueError(
                f"{len(bodies)} layers are past the size limit of {MAX_BODIES} for shapes that "
                "need a mesh. Use fewer."
            )
        center, radius = ball_around([outline_of(body.surface) for body in bodies])
        return cls(Spherical(center=center), radius, tuple(bodies), tuple(matching), material=host)

    def bounds(self) -> tuple[float, float]:
        return 0.0, self.outer

    def exterior(self) -> Compactified:
        return Compactified(self.coordinate, self.outer, material=self.material)

    def __repr__(self) -> str:
        bodies, material = f"<{len(self.bodies)}>", repr(self.material)
        return f"Meshed(radius={self.outer:.6g}, bodies={bodies}, material={material})"


def outline_of(surface: Surface) -> Sequence[Arc]:
    if spheroid := surface._exact_spheroid():
        return [Arc.elliptic(spheroid[2], spheroid[:2], 0, np.pi)]
    if arcs := surface._exact_arcs():
        return arcs
    name = repr(surface) if attrs.has(type(surface)) else type(surface).__name__
    return tracing.arcs_of(lambda t: surface._points(np.pi * t), name)


class Scene:
    """What is visible of a ball's bodies, and the meshes made of that so far."""

    def __init__(self, ball: Meshed) -> None:
        self.ball = ball
        found = [outline_of(body.surface) for body in ball.bodies]
        if (count := sum(map(len, found))) > MAX_ARCS:
            raise ValueError(
                f"The outlines of this scene have {count} sides and arcs, past the size limit of "
                f"{MAX_ARCS}. Use fewer or simpler bodies."
            )
        center = float(ball.coordinate.to_cylindrical(np.zeros(1), np.zeros(1))[1][0])
        self.drawing = Drawing(found, center, ball.outer)
        self.materials = (ball.material, *(body.material for body in ball.bodies))
        """By region, as are the `conditions` on each body's own surface."""
        self.conditions = (None, *map(_condition, ball.bodies, ball.matching))
        self.pairs: list[tuple[int, int]] = [
            (a, b) for a, b in np.unique(self.drawing.surfaces.sides, axis=0).tolist()
        ]
        """The regions inside and outside each surface."""
        clear = [
            pair for pair in self.pairs if not getattr(self.conditions[pair[0]], "opaque", False)
        ]
        labels = components(len(self.materials), np.reshape(clear, (-1, 2)))
        self.voids = frozenset(np.flatnonzero(labels != labels[0]).tolist())
        """The regions that opaque surfaces shut off from the host."""
        self.mesh = functools.lru_cache(maxsize=4)(functools.partial(mesh_of, self.drawing))

    @property
    def hidden(self) -> list[int]:
        """The bodies of which nothing is left."""
        return [i for i in range(len(self.ball.bodies)) if i + 1 not in self.drawing.seams.sides]

    @property
    def filled(self) -> list[Material]:
        """The materials of the bodies that a field enters."""
        return [own for r, own in enumerate(self.materials) if r and r not in self.voids]

    @property
    def plain_mesh(self) -> Mesh:
        """That of the shapes alone."""
        unlimited = (np.inf,) * len(self.materials)
        return self.mesh(Sizes(unlimited, unlimited))

    @functools.cached_property
    def volumes(self) -> Array:
        """About that of each region."""
        seams, volumes = self.drawing.seams, np.zeros(len(self.materials) + 1)
        for seam, sides in enumerate(seams.sides):
            w = self.drawing.polyline(seam, 65)
            volumes[sides] += np.pi * np.trapezoid(w.imag**2, w.real) * np.array([-1, 1])
        return volumes[:-1]

    @functools.cached_property
    def _near(self) -> Array:
        """For each vertex, the distance within which a point counts as near it."""
        seams, shortest = self.drawing.surfaces, np.full(len(self.drawing.vertices), np.inf)
        for seam, ends in enumerate(seams.ends):
            length = np.abs(np.diff(self.drawing.polyline(seam, 2))).sum()
            shortest[ends] = np.minimum(shortest[ends], min(length, self.drawing.extent))
        return _NEAR * shortest

    def nearness(self, w: Array) -> Array:
        """The distance to a singular vertex, over that within which a point is near it."""
        found = np.full(w.shape, np.inf)
        for vertex in np.flatnonzero(self.drawing.kinds).tolist():
            found = np.minimum(
                found, np.abs(w - self.drawing.vertices[vertex]) / self._near[vertex]
            )
        return found

    def __reduce__(self) -> tuple[type, tuple[Meshed]]:
        return Scene, (self.ball,)


def _condition(body: Body, given: MatchingCondition | None) -> MatchingCondition | None:
    if not isinstance(body.material, PerfectConductor):
        return given
    if given not in (None, Impedance(0)):
        raise ValueError(
            f"The surface of perfect_conductor is given {given!r}, but has a condition of its own. "
            "Give None for it in matching=, or use another material."
        )
    return Impedance(0)


_pickles.publish(Domain.__module__, Meshed)
