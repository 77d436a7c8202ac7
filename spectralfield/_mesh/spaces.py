"""A resolution of a mesh, and the continuous functions that it holds.

A cell is one element, or several layers that close in on a singular vertex. On each, the series is
Σ c[i, j] φ_i(s) φ_j(η) in the hierarchical basis. The terms with i < 2 or j < 2 are shared with the
neighbours, and make up the skeleton.

The cell's ξ is linear in s, except in an element that touches a singular vertex. There it is a
power of s, so that a field r^λ becomes a high power of s, which polynomials approximate well.
"""

import copy
import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from .._numerics import hierarchical
from .._numerics.curves import cross
from .._numerics.ordering import Ordering
from .._types import Array
from .meshing.cells import sides_of
from .meshing.drawing import Kind
from .meshing.mesher import Mesh

T = TypeVar("T")

SHRINK = 0.25
"""From one layer to the next. A power of two, so that a layer's own variable is exact."""
MAX_LAYERS = 40  # the innermost is then 1e-24 of its cell
# A layer's width is 3/4 of its outer ξ, and a product with 3/4 takes two of a double's 52 bits.
_GRAIN = 2.0**-50
# Where ξ is a power of s, the error of a derivative grows without bound towards the vertex. So a
# point that is closer than this share of the element gets the field at that distance.
_NEAREST = 1e-3


@attrs.frozen(eq=False)
class MeshPlan:
    mesh: Mesh
    layers: Array
    """For each vertex, how often the cells around it are cut."""
    powers: Array
    """For each vertex, the power of s that ξ is in the elements that touch it."""
    degrees: Array
    """[cell, layer, ξ or η]. Layer 0 is the outermost."""
    degree: int
    """The angular degree of the exterior."""
    orderings: dict[Hashable, Ordering] = attrs.field(factory=dict, init=False)
    """Those of its sparse matrices, which serve all azimuthal orders and all frequencies."""
    _made: dict[Hashable, Any] = attrs.field(factory=dict, init=False)

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """For what depends on the plan alone, and so serves all frequencies."""
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(*arguments)
        return self._made[key]

    def moved(self, mesh: Mesh, voids: frozenset[int]) -> "MeshPlan":
        """For a mesh that differs only in the places of its vertices. All numbers stay."""
        plan, origin = attrs.evolve(self, mesh=mesh), self.once(Space, self, voids)
        plan._made[Space, plan, voids] = space = copy.copy(origin)
        space.plan, space.cells, space.origin = plan, mesh.cells, origin
        plan.orderings.update(self.orderings)
        return plan

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what has been derived from it."""
        return MeshPlan, (self.mesh, self.layers, self.powers, self.degrees, self.degree)

    @classmethod
    def plain(cls, mesh: Mesh) -> "MeshPlan":
        """With one element to a cell."""
        return cls(mesh, 0 * mesh.kinds, 0 * mesh.kinds + 1, np.full((len(mesh.cells), 1, 2), 2), 2)


class Faces(NamedTuple):
    """Sides of elements that lie on segments. The first axis of each array counts them."""

    element: Array
    along: Array
    """0 for a side along ξ, and 1 along η."""
    side: Array
    """The value of the other variable."""
    segment: Array

    def take(self, chosen: Array) -> "Faces":
        return Faces(*(part[chosen] for part in self))

    def by_direction(self) -> list["Faces"]:
        """Those along ξ, and those along η, if there are any."""
        return [self.take(self.along == along) for along in np.unique(self.along).tolist()]

    def of(self, table: Array) -> Array:
        """From [element, i, j], the entries [face, k] of the terms that do not vanish there."""
        element, side = self.element, self.side
        return np.where(self.along[:, None] == 0, table[element, :, side], table[element, side])


class Space:
    """The elements of a plan outside the voids, by region, and the numbers of the skeleton."""

    origin: "Space | None" = None
    """If its plan has been `moved`, the space of the plan that it came from."""

    def __init__(self, plan: MeshPlan, voids: frozenset[int]) -> None:
        self.plan, self.cells, self.voids = plan, plan.mesh.cells, voids
        cells, order = self.cells, np.argsort(self.cells.regions, kind="stable")
        self.cuts = plan.layers[cells.corners[:, 0, 0]]
        """For each cell."""
        counts = np.where(np.isin(cells.regions, list(voids)), 0, self.cuts + 1)[order]
        self.first = np.empty(len(cells), int)
        """The outermost element of each cell."""
        self.first[order] = np.cumsum(counts) - counts
        self.cell = np.repeat(order, counts)
        self.layer = np.arange(len(self.cell)) - self.first[self.cell]
        self.apexes = cells.corners[self.cell, 0, 0]
        """The vertex that any layers close in on."""
        self.is_innermost = self.layer == self.cuts[self.cell]
        self.has_apex = self.is_innermost & self.cells.is_triangle[self.cell]
        self.powers = np.where(self.has_apex, plan.powers[self.apexes], 1)
        self.is_singular = self.is_innermost & (plan.mesh.kinds[self.apexes] > Kind.SMOOTH)
        """Whether it touches a singular vertex."""
        self.upper = SHRINK**self.layer
        self.lower = np.where(self.is_innermost, 0, SHRINK * self.upper)
        self.regions, self.degrees = cells.regions[self.cell], plan.degrees[self.cell, self.layer]
        self.degree = int(self.degrees.max())
        self.in_pml = self.cell >= len((plan.mesh.core or plan.mesh).cells)
        self.is_stretched = plan.mesh.is_stretched[self.cell]
        self.owners = np.where(self.in_pml, cells.drawing.region_count, self.regions)
        """As `regions`, but the PML counts as the exterior."""
        self._number()

    def __len__(self) -> int:
        return len(self.cell)

    def _vertices(self) -> tuple[Array, Array]:
        """The vertices [element, ξ, η], those of the layers included, and which are on the axis."""
        corners, count = self.cells.corners[self.cell], len(self.cells.points)
        is_axial = self.cells.points.imag[corners] == 0
        depth = np.c_[np.where(self.is_innermost, 0, self.layer + 1), self.layer][..., None]
        spoke = corners[:, :1] * np.int64(count) + corners[:, 1:]
        keys = np.where(depth > 0, depth * count**2 + spoke, corners)
        is_axial = np.where(depth > 0, is_axial.all(axis=1, keepdims=True), is_axial)
        return np.unique(keys, return_inverse=True)[1].reshape(corners.shape), is_axial

    def _number(self) -> None:
        vertices, is_axial = self._vertices()
        ends, count = sides_of(vertices), vertices.max() + 1
        keys = ends.min(axis=3) * np.int64(count) + ends.max(axis=3)
        self.edges = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        """[element, along ξ or η, side]"""
        # An edge has the lower degree of its two elements.
        lengths = np.full(self.edges.max() + 1, self.degree - 1)
        np.minimum.at(lengths, self.edges, self.degrees[..., None] - 1)
        lengths[self.edges[ends[..., 0] == ends[..., 1]]] = 0
        starts, k = count + np.cumsum(lengths) - lengths, np.arange(self.degree - 1)
        self.size = int(count + lengths.sum())
        bubbles = np.where(k < lengths[self.edges, None], starts[self.edges, None] + k, self.size)
        flips = np.where(ends[..., :1] < ends[..., 1:], 1, hierarchical.flips(self.degree))
        self.numbers = self._table(vertices, bubbles, self.size)
        """[element, i, j]: the place of a term in the skeleton, or `size` if it has none."""
        self.signs = self._table(np.ones(vertices.shape), flips, 0.0)
        on_axis = self._table(is_axial, sides_of(is_axial).all(axis=3, keepdims=True), False)
        self.on_axis = np.setdiff1d(self.numbers[on_axis], self.size)

    def _table(self, vertices: Array, edges: Any, within: float) -> Array:
        table = np.full((len(self), self.degree + 1, self.degree + 1), within)
        table[:, :2, :2], table[:, 2:, :2] = vertices, edges[:, 0].swapaxes(1, 2)
        table[:, :2, 2:] = edges[:, 1]
        return table

    @functools.cached_property
    def faces(self) -> Faces:
        """Those on the surfaces and on the outer boundary."""
        segments = self.cells.on_segment[self.cell]
        segments[self.layer > 0, 1] = -1
        is_chosen = (segments >= 0) & (self.cells.segments.arc[segments] != self.cells.drawing.axis)
        element, along, side = np.nonzero(is_chosen)
        return Faces(element, along, side, segments[is_chosen])

    @functools.cached_property
    def outer_faces(self) -> Faces:
        """Those that the elements within have on it."""
        is_outer = np.isin(
            self.cells.segments.arc[self.faces.segment], self.cells.drawing.outer_arcs
        )
        return self.faces.take(is_outer & ~self.in_pml[self.faces.element])

    @functools.cached_property
    def outer_dofs(self) -> Array:
        """The terms of the skeleton there."""
        return np.setdiff1d(self.outer_faces.of(self.numbers), self.size)

    def map(self, elements: Array, s: Array, eta: Array) -> tuple[Array, Array, Array]:
        """As `Cells.map`, in the elements' own variables."""
        xi, slope = self.in_cell(elements, s)
        w, by_xi, by_eta = self.cells.map(self.cell[elements], xi, eta)
        return w, slope * by_xi, by_eta

    def in_cell(self, elements: Array, s: Array) -> tuple[Array, Array]:
        """The cell's ξ and its derivative, at the elements' own variable."""
        powers = self.powers[elements]
        slope = (self.upper - self.lower)[elements] * s ** (powers - 1)
        return self.lower[elements] + slope * s, powers * slope

    def on_faces(self, faces: Faces, s: Array) -> tuple[Array, Array, Array]:
        """w and dw/ds [face, node]; and +1 where the element lies to the left, or else −1."""
        is_radial, side = faces.along[:, None] == 0, faces.side[:, None]
        w, *slopes = self.map(
            faces.element[:, None], np.where(is_radial, s, side), np.where(is_radial, side, s)
        )
        return w, np.where(is_radial, *slopes), np.where(faces.along == faces.side, 1, -1)[:, None]

    def followed(self, elements: Array, s: Array, eta: Array) -> tuple[Array, Array]:
        """The variables that points of its `origin` have now.

        A point stays in its element even if it has just left it, because E jumps by its error
        from one element to the next, which would spoil a derivative.
        """
        if not self.origin:
            return s, eta
        w, by_s, by_eta = self.map(elements, s, eta)
        step, area = self.origin.map(elements, s, eta)[0] - w, cross(by_s, by_eta)
        area[area <= 0] = np.inf
        return _exact_near_one(s + cross(step, by_eta) / area), eta + cross(by_s, step) / area

    def element_at(self, cells: Array, xi: Array) -> tuple[Array, Array]:
        """The elements that hold points of cells, and their own variable there."""
        layer = np.minimum((np.log(xi) / np.log(SHRINK)).astype(int), self.cuts[cells])
        elements = self.first[cells] + layer
        s = (xi - self.lower[elements]) / (self.upper - self.lower)[elements]
        powers = self.powers[elements]
        s = np.where(powers > 1, s.clip(_NEAREST) ** (1 / powers), s)
        return elements, _exact_near_one(s).clip(0, 1)


def _exact_near_one(s: Array) -> Array:
    """Round an element's variable so that the cell's, ξ = lower + width · s, follows exactly.

    Near the axis, Φ and ρ both vanish with 1 − s. If ξ were rounded, Φ/ρ would lose all its digits.
    """
    return np.where(s > 0.5, np.round(s / _GRAIN) * _GRAIN, s)
