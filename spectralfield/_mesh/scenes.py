"""Bodies that no one coordinate fits, in a ball or a box that is cut into cells."""

import functools
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy.spatial

from .._core.perturbation import TopologyError
from .._model.outlines import TOUCH
from .._model.traces import Interface, Trace
from .._nested.geometry.domains import rays_through
from .._nested.geometry.elements import Element
from .._numerics.curves import Arc
from .._physics.geometry import Geometry, Piercing, Shapes
from .._surroundings.layered.box import Box
from .._surroundings.layered.media import LayeredGeometry
from .._types import Array
from ..matching import Impedance, MatchingCondition
from ..materials import Material
from ..materials._models import VACUUM, PerfectConductor
from ..surfaces import Body, Surface
from .domains import LEAST_POINTS, Meshed, outline_of, outline_points
from .meshing.boundary import FINEST, Sizes
from .meshing.drawing import Drawing, Kind, components, points_on
from .meshing.mesher import Mesh, mesh_of
from .meshing.moving import check_alike, moved_mesh, without_new_arcs
from .meshing.piercing import GRAZING, SNAPPED, upright_radii
from .spaces import MeshPlan, Space

MAX_ARCS = 5000
_NEIGHBOURS = 3  # a point is compared with this many of the corners that are nearest to it
_NEAR = 0.02  # a point is near a corner within this share of the shortest side that meets there
_NEARER = 0.5  # a plane that is this much nearer to a dipole than any body would set its orders
_THINNEST = 5 * FINEST  # a film, over the size of the box


class Scene(Geometry):
    """What is visible of a ball's bodies, and the meshes made of that so far.

    The host within the ball is region 0. The slabs of a substrate follow, then the bodies, and
    last the exterior.
    """

    drawing: Drawing
    first_body: int

    def __init__(
        self,
        ball: Meshed,
        layers: Sequence[int] | None = None,
        origin: "Scene | None" = None,
        piercing: Piercing | None = None,
    ) -> None:
        """With an `origin`, it is a deformation of that scene, and has the same meshes."""
        self.ball, self.layers = ball, tuple(layers or ball.owners)
        found = [outline_of(body.surface) for body in ball.bodies]
        if origin:
            counts = (
                np.bincount(origin.drawing.bodies)[origin.first_body :].tolist() if found else []
            )
            found = list(map(without_new_arcs, found, counts))
        if (count := sum(map(len, found))) > MAX_ARCS:
            raise ValueError(
                f"The outlines of this scene have {count} sides and arcs, past the size limit of "
                f"{MAX_ARCS}. Use fewer or simpler bodies."
            )
        self.center = float(ball.coordinate.to_cylindrical(np.zeros(1), np.zeros(1))[1][0])
        slabs = ball.substrate._materials if ball.substrate else ()
        self.drawing = self._drawn(found, piercing and piercing.radius)
        heights = tuple(np.sort(self.drawing.vertices[self.drawing.crossings].real).tolist())
        self.piercing = piercing and piercing._replace(heights=heights)
        self.pierced = functools.lru_cache(maxsize=4)(self._pierced)  # type: ignore[method-assign]
        self.first_body, self.extent = self.drawing.first_body, self.drawing.extent
        self.region_materials = (ball.material, *slabs, *(body.material for body in ball.bodies))
        """By region, as are the `conditions` on each one's own surface."""
        self.conditions = (
            *(
                Floor() if isinstance(m, PerfectConductor) else None
                for m in (ball.material, *slabs)
            ),
            *map(_condition, ball.bodies, ball.matching),
        )
        pairs = {(a, b) for a, b in self.drawing.surfaces.sides.tolist() if a != b}
        self.pairs = sorted(pairs | {(slab + 1, slab) for slab in range(len(slabs))})
        """The regions inside and outside each surface. A plane has its inside below."""
        is_opaque = [getattr(condition, "opaque", False) for condition in self.conditions]
        clear = [pair for pair in self.pairs if not is_opaque[self.facing(pair)[0]]]
        labels = components(len(self.region_materials), np.reshape(clear, (-1, 2)))
        lit = [labels[slab] for slab in range(self.first_body) if not is_opaque[slab]]
        self.voids = frozenset(np.flatnonzero(~np.isin(labels, lit)).tolist())
        """The regions that opaque surfaces shut off from the host and from the substrate."""
        make = functools.partial(_moved, origin) if origin else mesh_of
        self.mesh = functools.lru_cache(maxsize=4)(functools.partial(make, self.drawing))
        # The slabs describe a substrate, so a stand-in for a mirror does the exterior no harm.
        self._host = VACUUM if slabs and is_opaque[0] else ball.material
        self.exterior = Element.of(
            attrs.evolve(ball.exterior(), material=self._host), len(self.region_materials)
        )

    def deformed(self, ball: Meshed, radii: Sequence[float]) -> "Scene":
        """With the bodies, the materials and the planes of a ball that differs slightly.

        Its `piercing` moves to the nearest of the radii.
        """
        if (piercing := self.piercing) and not piercing.is_moved:
            radius = radii[int(np.abs(np.subtract(radii, piercing.radius)).argmin())]
            if radius and not piercing.radius:
                raise TopologyError("the electron leaves the axis, along which it crosses a body")
            piercing = piercing._replace(radius=radius)
        box = self.ball.box and ball.box and self.ball.box._replace(planes=ball.box.planes)
        ball = attrs.evolve(ball, coordinate=self.ball.coordinate, outer=self.ball.outer, box=box)
        found = type(self)(ball, self.layers, self, piercing)
        check_alike(self.drawing, found.drawing)
        return found

    def facing(self, pair: tuple[int, int]) -> tuple[int, int]:
        """First the region whose condition holds between two: the inner one, or a flat mirror."""
        return (pair[1], pair[0]) if isinstance(self.conditions[pair[1]], Floor) else pair

    def _drawn(self, outlines: Sequence[Sequence[Arc]], path: float | None) -> Drawing:
        return Drawing(outlines, self.center, self.ball.outer, self.ball.box, path)

    def _pierced(self, radius: float) -> "Scene":
        """A path that grazes a surface or meets an edge is moved outwards, until it is clear."""
        if self.is_empty or radius > (reach := self._edges.max()) * (1 + GRAZING):
            return self
        clear = radius if radius > SNAPPED * self.extent else 0.0
        is_grazing = bool(np.abs(self._edges - clear).min() < GRAZING * reach)
        while clear and np.abs(self._edges - clear).min() < GRAZING * reach:
            clear += GRAZING * reach
        piercing = Piercing(clear, is_moved=clear != radius, is_grazing=is_grazing)
        found = type(self)(self.ball, self.layers, None, piercing)
        found.pose = self.pose
        return found if is_grazing or found.drawing.crossings.size else self

    @functools.cached_property
    def _edges(self) -> Array:
        """The ρ of the bodies' sharp edges, and of their surfaces where those are upright."""
        drawing, lines = self.drawing, self.drawing.on_bodies
        ends = np.unique(lines.ends)
        sharp = ends[(drawing.kinds[ends] == Kind.SHARP) & ~drawing.is_contact[ends]]
        upright = (
            upright_radii(drawing.curves, *line) for line in zip(lines.arc, lines.t, strict=True)
        )
        return np.concatenate([drawing.vertices[sharp].imag, *upright])

    @property
    def hidden(self) -> list[int]:
        """The bodies of which nothing is left."""
        regions = range(self.first_body, len(self.region_materials))
        return [i for i, region in enumerate(regions) if region not in self.drawing.lines.sides]

    @property
    def materials(self) -> list[Material]:
        filled = [m for r, m in enumerate(self.region_materials) if r and r not in self.voids]
        return [*filled, self._host]

    @property
    def has_conditions(self) -> bool:
        return any(self.conditions[self.first_body :])

    def region_at(self, w: Array) -> Array:
        return self.drawing.region_at(w)

    def rays(self, theta: Array) -> Array:
        return rays_through([Element.of(self.ball, 0), self.exterior], theta)

    def material_samples(self) -> Iterator[tuple[Material, Material | None, Array]]:
        cells, drawing, materials = self.plain_mesh.cells, self.drawing, self.region_materials
        middle = np.full(1, 0.5)
        for region in sorted(set(range(len(materials))) - self.voids):
            inside = np.flatnonzero(cells.regions == region) if region >= self.first_body else [0]
            some = np.array(inside[:: len(inside) // 15 + 1], int)
            yield materials[region], None, cells.map(some, middle, middle)[0]
        for line, (inner, outer) in enumerate(drawing.surfaces.sides.tolist()):
            if not {inner, outer} & self.voids and inner >= self.first_body:
                t = drawing.surfaces.t[line] @ [[0.9, 0.5, 0.1], [0.1, 0.5, 0.9]]
                w = drawing.curves.point(drawing.surfaces.arc[line], t)
                yield materials[inner], materials[outer], w
        for slab in range(1, self.first_body):
            if not {slab, slab - 1} & self.voids:
                yield materials[slab], materials[slab - 1], np.zeros(1, complex)

    def outline(self, layer: int, surface: Surface | None, count: int) -> Array:
        return outline_points(surface or self.ball.bodies[layer].surface, count)

    def silhouette(self) -> Array:
        lines = np.flatnonzero(~self.drawing.is_plane(self.drawing.surfaces.arc)).tolist()
        return np.concatenate([self.drawing.polyline(line, 9) for line in lines])

    def shapes(self, plan: MeshPlan | None = None) -> Shapes:
        """The elements of a plan, or else the cells of the plain mesh."""
        space = Space(plan or MeshPlan.plain(self.plain_mesh), frozenset())
        s = np.linspace(0, 1, 13)
        xi, eta = np.hstack([[s, 0 * s], [1 + 0 * s, s], [1 - s, 1 + 0 * s], [0 * s, 1 - s]])
        w = space.map(np.arange(len(space))[:, None], xi[None], eta[None])[0]
        for region, material in enumerate(self.region_materials):
            curves = w[(space.owners == region) & (not self.is_empty)]
            yield material, np.vstack([curves, curves.conj()])

    @property
    def plain_mesh(self) -> Mesh:
        """That of the shapes alone."""
        unlimited = (np.inf,) * len(self.region_materials)
        return self.mesh(Sizes(unlimited, unlimited))

    @functools.cached_property
    def volumes(self) -> Array:

        lines, volumes = self.drawing.lines, np.zeros(len(self.region_materials) + 1)
        for line, sides in enumerate(lines.sides):
            w = self.drawing.polyline(line, 65)
            volumes[sides] += np.pi * np.trapezoid(w.imag**2, w.real) * np.array([-1, 1])
        return volumes[:-1]

    @functools.cached_property
    def _near(self) -> Array:
        """For each vertex, the distance within which a point counts as near it."""
        lines, shortest = self.drawing.surfaces, np.full(len(self.drawing.vertices), np.inf)
        t = lines.t[:, :1] + np.diff(lines.t) * np.linspace(0, 1, LEAST_POINTS)
        lengths = np.abs(np.diff(self.drawing.curves.point(lines.arc[:, None], t))).sum(axis=1)
        np.minimum.at(shortest, lines.ends, lengths.clip(max=self.drawing.extent)[:, None])
        return _NEAR * shortest

    def nearness(self, w: Array) -> Array:
        """The distance to a singular vertex, over that within which a point is near it."""
        singular, flat = np.flatnonzero(self.drawing.kinds), w.reshape(-1, 1)
        if not singular.size:
            return np.full(w.shape, np.inf)
        tree = scipy.spatial.KDTree(self.drawing.vertices[singular, None].view(float))
        count = min(len(singular), _NEIGHBOURS)
        distances, found = tree.query(np.hstack([flat.real, flat.imag]), range(1, count + 1))
        return (distances / self._near[singular[found]]).min(axis=1).reshape(w.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.ball, self.layers, None, self.piercing), {"pose": self.pose}


class SubstrateScene(Scene, LayeredGeometry):
    """Bodies on a substrate. The mesh fills a box around them."""

    def __init__(
        self,
        ball: Meshed,
        layers: Sequence[int] | None = None,
        origin: Scene | None = None,
        piercing: Piercing | None = None,
    ) -> None:
        assert ball.box and ball.substrate
        self.slabs = ball.substrate._materials
        self.box, self.planes, self.is_empty = ball.box, ball.box.planes, not ball.bodies
        self._tighter: dict[float, SubstrateScene] = {}
        super().__init__(ball, layers, origin, piercing)

    def _drawn(self, outlines: Sequence[Sequence[Arc]], path: float | None) -> Drawing:
        _check_planes(self.ball, self.box, outlines)
        return super()._drawn(outlines, path)

    def tightened(self, widest: float) -> "SubstrateScene":
        if widest < self.box.margin and widest not in self._tighter:
            self._tighter[widest] = self.holding((), widest)
        return self._tighter.get(widest, self)

    def holding(self, points: Sequence[complex], widest: float) -> "SubstrateScene":
        ball, first = self.ball, min(set(range(self.first_body)) - self.voids)
        if first and self.is_empty:  # the box must not lie wholly within a mirror
            points = [*points, complex(self.planes[first - 1])]
        parts = ball.bodies, ball.material, ball.matching, ball.substrate
        larger = SubstrateScene(Meshed.around(*parts, points, widest), self.layers)
        larger.pose = self.pose
        return larger

    def takes_free_field(self, position: Array) -> bool:
        """That is quicker for a dipole close to a body, and keeps the digits of one in a hole."""
        drawing, point = self.drawing, complex(position[2], np.hypot(*position[:2]))
        if self.is_empty or not self.box.holds(point):
            return False
        if drawing.region_at(np.array([point]))[0] >= self.first_body:
            return True
        lines = drawing.surfaces.take(drawing.surfaces.sides.max(axis=1) >= self.first_body)
        gap = np.abs(point.real - np.array(self.planes)).min()
        return bool(gap >= min(point.imag, _NEARER * drawing.distance(lines, point).min()))


@attrs.frozen
class Floor(MatchingCondition):
    """A flat, perfect conductor, on which the unknowns of the built-in operators stay apart."""

    opaque: ClassVar[bool] = True

    def equations(self, surface: Interface) -> Sequence[Trace]:
        side = surface.outside
        return [
            (side.flux if name in ("z", "twist") else side.value)(name) for name in surface.names
        ]


def _moved(origin: Scene, drawing: Drawing, sizes: Sizes) -> Mesh:
    return moved_mesh(origin.mesh(sizes), drawing)


def _check_planes(ball: Meshed, box: Box, outlines: Sequence[Sequence[Arc]]) -> None:
    thinnest = -np.diff(box.planes).max(initial=-np.inf)
    if thinnest < _THINNEST * ball.outer:
        raise ValueError(
            f"A film of thickness {thinnest:.6g} is past the limit of a millionth of the scene's "
            f"size, {ball.outer:.6g}. Are both in the same unit? Otherwise leave it out."
        )
    assert ball.substrate
    slabs, edges = (ball.material, *ball.substrate._materials), (np.inf, *box.planes, -np.inf)
    if all(isinstance(slab, PerfectConductor) for slab in slabs):
        raise ValueError("The host and all of the substrate are perfect_conductor. Add a film.")
    mirrors = [edges[i : i + 2] for i, m in enumerate(slabs) if isinstance(m, PerfectConductor)]
    for (body, outline), (top, bottom) in product(zip(ball.bodies, outlines, strict=True), mirrors):
        z, slack = points_on([outline]).real, TOUCH * ball.outer
        if z.min() < top - slack and z.max() > bottom + slack:
            raise ValueError(
                f"{body.surface!r} cuts into the perfect_conductor between z = {bottom:.6g} and "
                f"{top:.6g}, at whose corners the potentials have no finite energy. Keep it out of "
                "that, or give the mirror a finite permittivity."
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
