"""Bodies that no one coordinate fits, in a ball or a box that is cut into cells."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from .. import _pickles
from .._model import tracing
from .._model.outlines import TOUCH
from .._model.substrate import Substrate
from .._model.traces import Interface, Trace
from .._numerics.curves import Arc
from .._surroundings.layered.box import Box
from .._types import Array
from ..coordinates import Spherical
from ..domains import Compactified, Domain
from ..matching import Impedance, MatchingCondition
from ..materials import Material
from ..materials._models import PerfectConductor
from ..surfaces import Body, Surface
from .meshing.boundary import FINEST, Sizes
from .meshing.drawing import Drawing, ball_around, components, points_on
from .meshing.mesher import Mesh, mesh_of

MAX_BODIES = 100
MAX_ARCS = 1000
_NEAR = 0.02  # a point is near a corner within this share of the shortest side that meets there
_THINNEST = 5 * FINEST  # a film, over the size of the box


@attrs.frozen(repr=False)
class Meshed(Domain):
    """A ball of the host's material, with bodies in it and a condition or None for each.

    On a substrate, the mesh fills a box within that ball.
    """

    outer: float
    bodies: tuple[Body, ...]
    matching: tuple[MatchingCondition | None, ...]
    substrate: Substrate | None = None
    box: Box | None = None

    @classmethod
    def around(
        cls,
        bodies: Sequence[Body],
        host: Material,
        matching: Sequence[MatchingCondition | None],
        substrate: Substrate | None = None,
        points: Sequence[complex] = (),
    ) -> "Meshed":
        """A box also holds the `points`. With nothing to hold, its size is a stand-in."""
        if len(bodies) > MAX_BODIES:
            raise ValueError(
                f"{len(bodies)} layers are past the size limit of {MAX_BODIES} for shapes that "
                "need a mesh. Use fewer."
            )
        outlines, box = [outline_of(body.surface) for body in bodies], None
        if substrate:
            unit = min((thickness for thickness, _ in substrate.films), default=1.0)
            w = (
                np.append(points_on(outlines), points)
                if bodies
                else np.array(points or [(2 + 1j) * unit])
            )
            box = Box.around(w, substrate._levels, isinstance(substrate.material, PerfectConductor))
        center, radius = box.ball if box else ball_around(outlines)
        parts = tuple(bodies), tuple(matching), substrate, box
        return cls(Spherical(center=center), radius, *parts, material=host)

    def bounds(self) -> tuple[float, float]:
        return 0.0, self.outer

    @property
    def owners(self) -> tuple[int, ...]:
        """As `Geometry.layers`."""
        count, slabs = len(self.bodies), len(self.box.levels) if self.box else 0
        return *(count,) * (slabs + 1), *range(count), count

    def exterior(self) -> Domain:
        if self.substrate:
            return Stratified(self.coordinate, self.outer, self.substrate, material=self.material)
        return Compactified(self.coordinate, self.outer, material=self.material)

    def __repr__(self) -> str:
        bodies, material = f"<{len(self.bodies)}>", repr(self.material)
        return f"Meshed(radius={self.outer:.6g}, bodies={bodies}, material={material})"


@attrs.frozen(repr=False)
class Stratified(Domain):
    """All that lies around the box: the host over a substrate, in complex coordinates."""

    inner: float
    substrate: Substrate

    def bounds(self) -> tuple[float, float]:
        return self.inner, math.inf

    def __repr__(self) -> str:
        return f"Stratified({self.substrate!r}, material={self.material!r})"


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
        self.box, slabs = ball.box, ball.substrate._materials if ball.substrate else ()
        if self.box:
            _check_levels(ball, self.box, found)
        self.drawing = Drawing(found, center, ball.outer, self.box)
        self.first_body = self.drawing.first_body
        self.materials = (ball.material, *slabs, *(body.material for body in ball.bodies))
        """By region, as are the `conditions` on each one's own surface."""
        self.conditions = (
            None,
            *(Floor() if isinstance(own, PerfectConductor) else None for own in slabs),
            *map(_condition, ball.bodies, ball.matching),
        )
        pairs = {(a, b) for a, b in self.drawing.surfaces.sides.tolist() if a != b}
        self.pairs = sorted(pairs | {(slab + 1, slab) for slab in range(len(slabs))})
        """The regions inside and outside each surface. A level has its inside below."""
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
        regions = range(self.first_body, len(self.materials))
        return [i for i, region in enumerate(regions) if region not in self.drawing.lines.sides]

    @property
    def filled(self) -> list[Material]:
        """The materials of the slabs and the bodies that a field enters."""
        return [own for r, own in enumerate(self.materials) if r and r not in self.voids]

    @property
    def plain_mesh(self) -> Mesh:
        """That of the shapes alone."""
        unlimited = (np.inf,) * len(self.materials)
        return self.mesh(Sizes(unlimited, unlimited))

    @functools.cached_property
    def volumes(self) -> Array:
        """About that of each region."""
        lines, volumes = self.drawing.lines, np.zeros(len(self.materials) + 1)
        for line, sides in enumerate(lines.sides):
            w = self.drawing.polyline(line, 65)
            volumes[sides] += np.pi * np.trapezoid(w.imag**2, w.real) * np.array([-1, 1])
        return volumes[:-1]

    @functools.cached_property
    def _near(self) -> Array:
        """For each vertex, the distance within which a point counts as near it."""
        lines, shortest = self.drawing.surfaces, np.full(len(self.drawing.vertices), np.inf)
        for line, ends in enumerate(lines.ends):
            length = np.abs(np.diff(self.drawing.polyline(line, 2))).sum()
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


@attrs.frozen
class Floor(MatchingCondition):
    """A flat, perfect conductor, on which the unknowns of the built-in operators stay apart."""

    opaque: ClassVar[bool] = True

    def equations(self, surface: Interface) -> Sequence[Trace]:
        side = surface.outside
        return [
            (side.flux if name in ("z", "twist") else side.value)(name) for name in surface.names
        ]


def _check_levels(ball: Meshed, box: Box, outlines: Sequence[Sequence[Arc]]) -> None:
    thinnest = -np.diff(box.levels).max(initial=-np.inf)
    if thinnest < _THINNEST * ball.outer:
        raise ValueError(
            f"A film of thickness {thinnest:.6g} is past the limit of a millionth of the scene's "
            f"size, {ball.outer:.6g}. Are both in the same unit? Otherwise leave it out."
        )
    for body, outline in zip(ball.bodies, outlines, strict=True):
        if box.has_floor and points_on([outline]).real.min() < box.levels[-1] - TOUCH * ball.outer:
            raise ValueError(
                f"{body.surface!r} cuts into a substrate of perfect_conductor, at whose corners "
                f"the potentials have no finite energy. Keep it above z = {box.levels[-1]:.6g}, or "
                "give the substrate a finite permittivity."
            )


def _condition(body: Body, given: MatchingCondition | None) -> MatchingCondition | None:
    if not isinstance(body.material, PerfectConductor):
        return given
    if given not in (None, Impedance(0)):
        raise ValueError(
            f"The surface of perfect_conductor is given {given!r}, but has a condition of its own. "
            "Give None for it in matching=, or use another material."
        )
    return Impedance(0)


_pickles.publish(Domain.__module__, Meshed, Stratified, Box)
