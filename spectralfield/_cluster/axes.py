"""Which bodies share an axis, and how they look in the coordinates of that axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._mesh.domains import outline_of
from .._mesh.meshing.drawing import MARGIN, ball_around, points_on
from .._model.outlines import TOUCH
from .._model.poses import Pose
from .._numerics.curves import Arc
from .._types import Array, Values
from ..matching import Impedance, MatchingCondition, Sheet
from ..materials import Material
from ..materials._base import is_homogeneous, is_uniaxial
from ..materials._uniaxial import with_parts
from ..surfaces import Body, Surface

UP = np.array([0.0, 0.0, 1.0])
# A line through spheres points to the side of this. No lattice is at right angles to it.
_FORWARD = np.array([0.2719, 0.1237, 1.0])
_CLOSE = 0.25  # of the smaller radius: bodies on one axis with a smaller gap are one particle


@attrs.frozen(repr=False)
class _ShiftedSurface(Surface):
    """Its own point z lies at shift + sense · z, where the sense is ±1."""

    given: Surface
    shift: float
    sense: int

    def outline(self, theta: Array) -> tuple[Array, Array]:
        w = self.given._points(theta if self.sense > 0 else np.pi - theta)
        return w.imag, self.shift + self.sense * w.real

    def _exact_arcs(self) -> Sequence[Arc] | None:
        if not (arcs := self.given._exact_arcs()):
            return None
        if self.sense < 0:
            arcs = [Arc(arc.breaks, -arc.series.conj()).reversed() for arc in reversed(arcs)]
        constant = self.shift * np.eye(arcs[0].series.shape[1])[0]
        return [Arc(arc.breaks, arc.series + constant) for arc in arcs]

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        found = self.given._exact_spheroid()
        return found and (found[0], found[1], self.shift + self.sense * found[2])

    def __repr__(self) -> str:
        return repr(self.given)


@attrs.frozen(repr=False)
class _ShiftedMaterial(Material):
    """A graded one that has moved with its body. It has all attributes of the given one."""

    given: Material
    shift: float
    sense: int

    def __getattribute__(self, name: str) -> Any:
        is_its_own = name.startswith("_") or name in ("given", "shift", "sense", "permittivity_at")
        return object.__getattribute__(self, name) if is_its_own else getattr(self.given, name)

    def permittivity(self, omega: Values) -> Values:
        return self.given.permittivity(omega)

    def permittivity_at(self, rho: Array, z: Array, omega: complex) -> Values:
        return self.given.permittivity_at(rho, self.sense * (z - self.shift), omega)

    def __repr__(self) -> str:
        return repr(self.given)


class Line(NamedTuple):
    point: Array
    direction: Array

    @property
    def is_upright(self) -> bool:
        return bool(np.hypot(*self.direction[:2]) <= TOUCH)


class Placement(NamedTuple):
    """A body, with the ball around it."""

    body: Body
    center: Array
    radius: float
    is_round: bool
    """Whether every line through its centre is an axis of it."""

    @classmethod
    def of(cls, body: Body, condition: MatchingCondition | None) -> "Placement":
        spheroid = body.surface._exact_spheroid()
        if spheroid:
            height, radius = spheroid[2], max(spheroid[:2])
        else:
            height, radius = ball_around([outline_of(body.surface)])
            radius /= MARGIN
        is_even = is_homogeneous(body.material) and not is_uniaxial(body.material)
        is_even &= type(condition) in (Sheet, Impedance, type(None))
        is_round = bool(spheroid and spheroid[0] == spheroid[1] and is_even)
        return cls(body, body.position + height * np.array(body.axis), radius, is_round)

    def lies_on(self, line: Line) -> bool:
        offset = np.linalg.norm(np.cross(self.center - line.point, line.direction))
        tilt = np.linalg.norm(np.cross(self.body.axis, line.direction))
        return bool(offset <= TOUCH * self.radius and (self.is_round or tilt <= TOUCH))

    def about(self, pose: Pose) -> Body:
        """As a body on the z axis of a pose. Equal bodies get equal shifts despite rounding."""
        body, axis = self.body, np.array(self.body.axis)
        sense = -1 if axis @ pose.axis < 0 and not self.is_round else 1
        height = (self.center - body.position) @ axis
        shift = (self.center - pose.origin) @ pose.axis - sense * height
        shift = 0.0 if abs(shift) <= 4e-15 * np.abs(self.center).sum() else float(shift)
        if sense > 0 and not shift:
            return Body(body.surface, body.material)
        material = with_parts(
            body.material,
            lambda part: part if is_homogeneous(part) else _ShiftedMaterial(part, shift, sense),
        )
        return Body(_ShiftedSurface(body.surface, shift, sense), material)

    @property
    def lowest(self) -> float:
        """About its least z."""
        (x, y, z), w = self.body.axis, points_on([outline_of(self.body.surface)])
        return float(self.body.position[2] + (z * w.real - np.hypot(x, y) * w.imag).min())


def are_equal(first: Body, second: Body, radius: float) -> bool:
    """For two that `Placement.about` gives. Their shifts may differ by rounding error."""

    def parts(body: Body) -> tuple[Any, ...]:
        surface, material = body.surface, body.material
        if not isinstance(surface, _ShiftedSurface):
            return 0.0, 1, surface, material
        given = with_parts(material, lambda m: m.given if isinstance(m, _ShiftedMaterial) else m)
        return surface.shift, surface.sense, surface.given, given

    (shift, *rest), (other, *others) = parts(first), parts(second)
    return rest == others and abs(shift - other) <= 1e-3 * TOUCH * radius


def common_line(placements: Sequence[Placement], prefers_upright: bool) -> Line | None:
    """An axis of all, if they have one. It is the first body's own if that will do."""
    first = next((each for each in placements if not each.is_round), placements[0])
    offsets = np.array([each.center - first.center for each in placements])
    longest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    directions = [*[UP] * prefers_upright, np.array(first.body.axis)]
    if first.is_round and longest.any():
        directions.append(np.copysign(1, longest @ _FORWARD) * longest / np.linalg.norm(longest))
    lines = (Line(first.center, direction) for direction in directions)
    return next((line for line in lines if all(p.lies_on(line) for p in placements)), None)


def single_axis(placements: Sequence[Placement], has_substrate: bool) -> Pose | None:
    """That in which all bodies are on the z axis, and any substrate is as it was.

    Its origin is the point of the axis that is nearest to the laboratory's.
    """
    line = common_line(placements, has_substrate)
    if line is None or (has_substrate and not line.is_upright):
        return None
    point, direction = line
    if has_substrate or np.array_equal(direction, UP):
        return Pose.nearest(UP, point * [1, 1, 0])
    return Pose.nearest(direction, point - (point @ direction) * direction)


def particles_of(
    placements: Sequence[Placement], has_substrate: bool
) -> list[tuple[list[int], Line]]:
    """The bodies that are solved together, each group with its axis.

    Those are the ones on one axis that overlap or are close, and spheres that overlap or touch.
    """
    centers = np.array([each.center for each in placements])
    radii = np.array([each.radius for each in placements])
    is_round = np.array([each.is_round for each in placements])
    gaps = np.linalg.norm(centers[:, None] - centers, axis=2) - radii[:, None] - radii
    gaps /= np.minimum(radii[:, None], radii)
    is_close = np.triu(gaps <= np.where(is_round[:, None] & is_round, TOUCH, _CLOSE), 1)
    groups = [[i] for i in range(len(placements))]
    for i, j in np.argwhere(is_close)[np.argsort(gaps[is_close], kind="stable")].tolist():
        if groups[i] is groups[j]:
            continue
        joined = sorted(groups[i] + groups[j])
        line = common_line([placements[body] for body in joined], has_substrate)
        if line and has_substrate and not line.is_upright:  # then it must not cut the substrate
            is_cut = (placements[b].lowest < -TOUCH * placements[b].radius for b in joined)
            line = None if any(is_cut) else line
        for body in joined if line else ():
            groups[body] = joined
    found = []
    for group in (group for i, group in enumerate(groups) if group[0] == i):
        line = common_line([placements[body] for body in group], has_substrate)
        assert line
        found.append((group, line))
    return found
