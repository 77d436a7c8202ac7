"""From a user's layers or bodies to domains: smooth coordinates where they fit, or else a mesh."""

import contextlib
import copy
import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, NamedTuple

from .._cluster.axes import single_axis
from .._cluster.domains import Placed
from .._cluster.geometry import Cluster
from .._mesh.domains import Meshed, Stratified, outline_of
from .._mesh.meshing.drawing import Drawing, ball_around
from .._mesh.scenes import Scene
from .._model.outlines import where
from .._model.poses import IN_PLACE, Pose
from .._model.substrate import Substrate
from .._nested.geometry.blending import Curve, ShapeError
from .._nested.geometry.layering import are_confocal, clearance, curves_of, domains_of
from .._physics.geometry import MAX_BODIES, Geometry
from ..coordinates import Spherical
from ..domains import Compactified, Domain, Inner
from ..matching import Impedance, MatchingCondition, Sheet
from ..materials import Material
from ..materials._base import is_uniaxial
from ..materials._models import PerfectConductor
from ..materials._uniaxial import with_parts
from ..operators import Operator
from ..surfaces import Body, Layer, Surface

Conditions = Sequence[MatchingCondition | None]

_TOUCHING = 1e-9  # of gaps in η, which are about relative to the radius
_ROOMY = 0.1  # across a narrower gap between unlike surfaces, a mesh is faster than one series
_NO_SIZE = 1e-9  # of the domain in an empty scene, which is small in any unit of length
_ADVICE = "For bodies that lie apart, touch or overlap, use Problem.scene."

FOR_A_MESH = ContextVar("for_a_mesh", default=False)
"""Set while neighbouring problems are built, which are solved on the moved mesh of another. Their
layers and bodies then need no coordinates, and no geometry of their own."""


class Arrangement(NamedTuple):
    domains: tuple[Domain, ...]
    matching: tuple[MatchingCondition | None, ...]
    owners: tuple[int, ...]
    """As `Geometry.layers`."""
    pose: Pose = IN_PLACE


def of_layers(
    layers: Sequence[Layer], host: Material, substrate: Substrate | None, matching: Conditions
) -> Arrangement:
    if not layers:
        return of_bodies((), host, substrate, ())
    if not FOR_A_MESH.get() and _may_be_nested(layers, substrate):
        with contextlib.suppress(ShapeError):
            curves, defect = curves_of([layer.surface for layer in layers])
            if not (defect and _can_be_meshed(layers)):
                _check_nested(layers, curves)
                return _chained(curves, layers, host, matching, range(len(layers) + 1))
    bodies = [Body(layer.surface, layer.material) for layer in reversed(layers)]
    ball = Meshed.around(bodies, host, matching[::-1], substrate)
    if not FOR_A_MESH.get():
        _check_within(layers)
    count = len(layers)
    owners = tuple(count - 1 - body if body < count else count for body in ball.owners)
    return Arrangement((ball, ball.exterior()), (None,), owners)


def as_if_smooth(
    layers: Sequence[Layer | Body] | None, geometry: Geometry, operator: Operator | None
) -> Arrangement | None:
    """Star-shaped layers with their corners ignored, for a user's equations that a mesh refuses."""
    if not (isinstance(geometry, Scene) and layers) or any(
        isinstance(x, Body) or x.surface._exact_arcs() for x in layers
    ):
        return None
    ball = geometry.ball
    if ball.substrate or (
        not operator and all(isinstance(c, Sheet | Impedance | None) for c in ball.matching)
    ):
        return None
    try:
        curves = curves_of([layer.surface for layer in layers])[0]
        _check_nested(layers, curves)
        return _chained(curves, layers, ball.material, ball.matching[::-1], range(len(layers) + 1))
    except ValueError:
        return None


def of_bodies(
    bodies: Sequence[Body], host: Material, substrate: Substrate | None, matching: Conditions
) -> Arrangement:
    if any(body._is_placed for body in bodies):
        ball = Placed.around(bodies, host, matching, substrate, FOR_A_MESH.get())
        return Arrangement((ball, ball.exterior()), (None,), tuple(range(len(bodies) + 1)))
    return _on_the_axis(bodies, host, substrate, matching, FOR_A_MESH.get())


def about_their_axis(given: Arrangement) -> Arrangement:
    """Bodies that share an axis elsewhere are arranged in the coordinates of that."""
    ball = given.domains[0]
    if not isinstance(ball, Placed):
        return given
    check_unchanged(given)
    if not (pose := single_axis(ball.placements, bool(ball.substrate))):
        return given
    bodies = [placement.about(pose) for placement in ball.placements]
    found = _on_the_axis(bodies, ball.material, ball.substrate, ball.matching, ball.needs_mesh)
    return found._replace(pose=pose)


def on_a_mesh(parts: Sequence[Layer | Body], nested: Arrangement) -> Arrangement:
    """Layers or bodies that have become nested domains, as a scene instead."""
    pairs = zip(pairwise(nested.owners), nested.matching, strict=True)
    conditions = {inner: condition for (inner, outer), condition in pairs if inner != outer}
    given: Any = (
        parts,
        nested.domains[-1].material,
        None,
        list(map(conditions.get, range(len(parts)))),
    )
    token = FOR_A_MESH.set(True)
    try:
        return about_their_axis((of_layers if isinstance(parts[0], Layer) else of_bodies)(*given))
    finally:
        FOR_A_MESH.reset(token)


def check_unchanged(given: Arrangement) -> None:
    ball = given.domains[0]
    if isinstance(ball, Meshed | Placed) and (
        given.domains != (ball, ball.exterior()) or any(given.matching)
    ):
        raise ValueError(
            "The domains of a scene cannot be changed, or given conditions. Give other bodies, "
            "or matching=, to Problem.scene or Problem.layered."
        )


def _on_the_axis(
    bodies: Sequence[Body],
    host: Material,
    substrate: Substrate | None,
    matching: Conditions,
    needs_mesh: bool,
) -> Arrangement:
    count, inward = len(bodies), bodies[::-1]
    if not (bodies or substrate):
        inner = Inner(Spherical(), _NO_SIZE, material=host)
        return Arrangement(
            (inner, Compactified(Spherical(), _NO_SIZE, material=host)), (None,), (0, 0)
        )
    if not needs_mesh and _may_be_nested(bodies, substrate):
        with contextlib.suppress(ShapeError):
            curves, defect = curves_of([body.surface for body in inward])
            # Only an innermost conductor is a domain's, and none is a mesh's.
            least = _TOUCHING if isinstance(inward[0].material, PerfectConductor) else _ROOMY
            gaps = (
                clearance(*pair)[0] > (_TOUCHING if are_confocal(*pair) else least)
                for pair in pairwise(curves)
            )
            if not defect and all(gaps):
                return _chained(curves, inward, host, matching[::-1], [*range(count)[::-1], count])
    return on_mesh(bodies, host, matching, substrate)


def on_mesh(
    bodies: Sequence[Body], host: Material, matching: Conditions, substrate: Substrate | None = None
) -> Arrangement:
    ball = Meshed.around(bodies, host, matching, substrate)
    return Arrangement((ball, ball.exterior()), (None,), ball.owners)


def with_materials(domain: Domain, replaced: Callable[[Material], Material]) -> Domain:
    """A copy in which each material is replaced, also in any bodies and substrate."""
    replaced = functools.partial(with_parts, replaced=replaced)
    changes: dict[str, object] = {"material": replaced(domain.material)}
    if isinstance(domain, Meshed | Placed):
        changes["bodies"] = tuple(
            Body(b.surface, replaced(b.material), b.position, b.axis) for b in domain.bodies
        )
    if isinstance(domain, Meshed | Placed | Stratified) and (below := domain.substrate):
        films = [(thickness, replaced(material)) for thickness, material in below.films]
        changes["substrate"] = Substrate(replaced(below.material), films)
    # A user's subclass may have any constructor.
    domain = copy.copy(domain)
    for name, value in changes.items():
        object.__setattr__(domain, name, value)
    return domain


def check_visible(geometry: Geometry) -> None:
    if isinstance(geometry, Scene | Cluster) and (hidden := geometry.hidden):
        raise ValueError(
            f"Body {hidden[0]}, {geometry.ball.bodies[hidden[0]].surface!r}, is wholly hidden: "
            "where bodies overlap, the later one holds the space. List a core after its shell, or "
            "leave the body out."
        )


def check_degree(geometry: Geometry, n_angular: int | None) -> None:
    if n_angular and isinstance(geometry, Scene | Cluster):
        raise ValueError("A mesh chooses its own degrees. Leave out n_angular, and set tol.")


def has_several_axes(domains: Sequence[Domain]) -> bool:
    """For those that `about_their_axis` gives."""
    return isinstance(domains[0], Placed)


def substrate_of(domains: Sequence[Domain]) -> Substrate | None:
    return domains[0].substrate if isinstance(domains[0], Meshed | Placed) else None


def drawing_of(surfaces: Sequence[Surface]) -> Drawing:
    """Their outlines as a mesh would see them, each over those before it."""
    outlines = [outline_of(surface) for surface in surfaces]
    return Drawing(outlines, *ball_around(outlines))


def _chained(
    curves: Sequence[Curve],
    layers: Sequence[Layer | Body],
    host: Material,
    matching: Conditions,
    slots: Sequence[int],
) -> Arrangement:
    domains, owners = domains_of(curves, [*(layer.material for layer in layers), host])
    conditions = tuple(matching[a] if a != b else None for a, b in pairwise(owners))
    return Arrangement(tuple(domains), conditions, tuple(slots[owner] for owner in owners))


def _may_be_nested(parts: Sequence[Layer | Body], substrate: Substrate | None) -> bool:
    return not (substrate or any(x.surface._exact_arcs() or is_uniaxial(x.material) for x in parts))


def _can_be_meshed(layers: Sequence[Layer]) -> bool:
    """Noise, or more corners than a mesh can take, counts as roughness instead."""
    try:
        return len(layers) <= MAX_BODIES and all(outline_of(layer.surface) for layer in layers)
    except ValueError:
        return False


def _names(layers: Sequence[Layer | Body], i: int) -> str:
    first, second = layers[i].surface, layers[i + 1].surface
    return f"The surfaces of layer {i}, {first!r}, and layer {i + 1}, {second!r},"


def _check_nested(layers: Sequence[Layer | Body], curves: Sequence[Curve]) -> None:
    for i, pair in enumerate(pairwise(curves)):
        least, greatest, point = clearance(*pair)
        if greatest < -1e-12:
            _check_within(layers[: i + 2], first=i)
        if least < _TOUCHING:
            raise ValueError(
                f"{_names(layers, i)} {'cross' if least < -_TOUCHING else 'touch'} near "
                f"{where(point)}. Each must lie strictly inside the next. {_ADVICE}"
            )


def _check_within(layers: Sequence[Layer | Body], first: int = 0) -> None:
    """Each layer lies inside the next, which it may touch."""
    for i in range(first, len(layers) - 1):
        pair = [layer.surface for layer in layers[i : i + 2]]
        shell, excess = (1 in drawing_of(order).lines.sides for order in (pair[::-1], pair))
        if not shell:
            fault = (
                "are out of order. List the innermost first" if excess else "are one. Leave one out"
            )
            raise ValueError(f"{_names(layers, i)} {fault}. {_ADVICE}")
        if excess:
            raise ValueError(f"{_names(layers, i)} are not nested. {_ADVICE}")
