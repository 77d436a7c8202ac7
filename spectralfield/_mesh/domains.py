"""The domains that stand for a scene in a `Problem`: a meshed ball, and what lies around it."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from .. import _pickles
from .._model import tracing
from .._model.substrate import Substrate
from .._numerics.curves import Arc, Curves
from .._physics.geometry import MAX_BODIES
from .._surroundings.layered.box import Box
from .._types import Array
from ..coordinates import Spherical
from ..domains import Compactified, Domain
from ..matching import MatchingCondition
from ..materials import Material
from ..materials._models import PerfectConductor
from ..surfaces import Body, Surface
from .meshing.drawing import ball_around, points_on

LEAST_POINTS = 32  # steps along each curved piece of an outline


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
        widest: float = math.inf,
    ) -> "Meshed":
        """It also holds the `points`. A box does so with a margin of at most `widest`.

        With nothing to hold, its size is a stand-in.
        """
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
            has_floor = isinstance(substrate.material, PerfectConductor)
            box = Box.around(w, substrate._planes, has_floor, widest)
        center, radius = box.ball if box else ball_around(outlines, points)
        parts = tuple(bodies), tuple(matching), substrate, box
        return cls(Spherical(center=center), radius, *parts, material=host)

    def bounds(self) -> tuple[float, float]:
        return 0.0, self.outer

    @property
    def owners(self) -> tuple[int, ...]:
        """As `Geometry.layers`."""
        count, slabs = len(self.bodies), len(self.box.planes) if self.box else 0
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


def outline_points(surface: Surface, count: int) -> Array:
    """As `Geometry.outline`."""
    arcs = outline_of(surface)
    curves, t = Curves(arcs), np.linspace(0, 1, max(count // len(arcs), LEAST_POINTS) + 1)
    parts = [curves.point(i, t[[0, -1]] if a.is_straight else t) for i, a in enumerate(arcs)]
    return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])


_pickles.publish(Domain.__module__, Meshed, Stratified, Box)
