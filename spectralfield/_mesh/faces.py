"""Integrals along the sides of elements: on the surfaces, and on the outer boundary."""

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._model.traces import Along
from .._numerics import hierarchical
from .._numerics.unassembled import real_if_real
from .._physics.fields import Order
from .._types import Array
from .interfaces import Coupling, MeshInterface
from .media import SceneMedia
from .meshing.cells import INSIDE
from .spaces import Faces, Space


class Block(NamedTuple):
    """values[part, row, column], to be added at the skeleton's rows and columns [part, ·]."""

    test: str
    trial: str
    rows: Array
    columns: Array
    values: Array


class FaceGrid:
    """Some faces, at the nodes of a Gauss rule. Arrays have the axes [face, node]."""

    def __init__(self, space: Space, faces: Faces, count: int) -> None:
        self.space, self.faces = space, faces
        self.nodes, self.weights = hierarchical.gauss(count)
        self.w, self.slope, self.turn = space.on_faces(faces, self.nodes[None])
        self.numbers, self._signs = faces.of(space.numbers), faces.of(space.signs)
        self._table = hierarchical.at_gauss(space.degree, count)
        self.regions = space.regions[faces.element]
        self.sides = space.cells.segments.sides[faces.segment]
        self.sense = self.turn * np.where(self.regions == self.sides[:, 0], 1, -1)[:, None]
        """+1 where s runs with the body on its left, and otherwise −1."""

    @property
    def outward(self) -> Array:
        """The normal out of each face's element, times ρ |dw/ds|."""
        return -1j * self.turn * self.slope * self.w.imag

    @functools.cached_property
    def ends(self) -> Array:
        return self.space.on_faces(self.faces, np.array([[INSIDE, 1 - INSIDE]]))[0]

    @property
    def places(self) -> tuple[Array, Array]:
        """The arc of each face, and the parameter t of each node on it."""
        space, faces = self.space, self.faces
        xi = space.in_cell(faces.element[:, None], self.nodes)[0]
        share = np.where(faces.along[:, None] == 0, xi, self.nodes)
        t = space.cells.segments.t[faces.segment]
        return space.cells.segments.arc[faces.segment], t[:, :1] + np.diff(t) * np.where(
            self.sense > 0, share, 1 - share
        )

    def functions(self, derivative: bool = False) -> Array:
        """[face, node, k]. A derivative is taken with the body on the left."""
        values = self._table[int(derivative)] * self._signs[:, None]
        return self.sense[..., None] * values if derivative else values

    def values(self, series: Array) -> Array:
        """[face, node, column], from the skeleton's terms [term, column]."""
        return self.functions() @ series[self.numbers]

    def tested(self, values: Array, derivative: bool = False) -> Array:
        """∫ values[face, node, column] · v ds for each function v of the skeleton, and one more."""
        parts = self.functions(derivative).swapaxes(1, 2) @ (self.weights[:, None] * values)
        return summed(self.numbers, parts, self.space.size + 1)

    def projected(self, ends: Array, values: Array) -> Array:
        """The skeleton's terms of a continuous function, from its values [face, ·, column]."""
        series = np.zeros((self.space.size + 1, values.shape[2]), complex)
        for chosen, numbers, rule in self._projections:
            series[numbers] = rule @ np.concatenate([ends[chosen], values[chosen]], axis=1)
        return series

    def spread(self, loads: Array) -> Array:
        """The transpose of `projected`: weights [face, ends and then nodes, column] that give a
        smooth function the same sum as these loads [term, column] give its terms.
        """
        weights = np.zeros((len(self.w), 2 + len(self.nodes), loads.shape[1]), complex)
        shares = loads / np.bincount(self.numbers.ravel(), minlength=len(loads)).clip(1)[:, None]
        for chosen, numbers, rule in self._projections:
            weights[chosen] = rule.swapaxes(1, 2) @ shares[numbers]
        return weights

    @functools.cached_property
    def _projections(self) -> list[tuple[Array, Array, Array]]:
        """An edge may have a lower degree, which then gets the rule of its own."""
        degrees = (self.numbers < self.space.size).sum(axis=1) - 1
        found = []
        for degree in np.unique(degrees).tolist():
            chosen, rule = degrees == degree, hierarchical.projection(degree, len(self.nodes))
            terms = chosen, slice(degree + 1)
            found.append((chosen, self.numbers[terms], self._signs[terms][..., None] * rule))
        return found


def summed(places: Array, values: Array, size: int) -> Array:
    """The sums [place, column] of values[..., column] at places[...]."""
    count = places.size
    scatter = scipy.sparse.csc_array(
        (np.ones(count), places.ravel(), np.arange(count + 1)), (size, count)
    )
    return scatter @ values.reshape(count, -1)


def once(space: Space, chosen: Array) -> Faces:
    """One face for each edge among the chosen faces."""
    faces = space.faces.take(chosen)
    edges = space.edges[faces.element, faces.along, faces.side]
    return faces.take(np.sort(np.unique(edges, return_index=True)[1]))


def _alike(media: SceneMedia, sides: Array) -> Iterator[tuple[MeshInterface, Array]]:
    """One interface of each kind, and which of the faces with these `sides` are of that kind."""
    kinds: dict[Hashable, tuple[MeshInterface, list[int]]] = {}
    count = len(media.regions)
    for (inside, outside), interface in media.interfaces.items():
        kinds.setdefault(interface.kind, (interface, []))[1].append(inside * count + outside)
    for interface, pairs in kinds.values():
        if (is_on_it := np.isin(sides @ [count, 1], pairs)).any():
            yield interface, is_on_it


class _Term(NamedTuple):
    """The matrices of one coupling, on those faces that have it."""

    coupling: Coupling
    faces: Array
    values: Array


class Surfaces:
    """The jumps of the fluxes on all physical surfaces."""

    has_penalty: bool

    def __init__(
        self, space: Space, media: SceneMedia, count: int, origin: "Surfaces | None" = None
    ) -> None:
        """An `origin` is that of the mesh before it moved. What is the same is taken from it."""
        sides = space.cells.segments.sides[space.faces.segment]
        self.face_grid = face_grid = FaceGrid(space, once(space, media.bounds(sides)), count)
        self.fixed = {name: np.empty(0, int) for name in media.operator.orders(0)}
        """For each unknown, the terms of the skeleton that a condition sets to zero."""
        factors: list[dict[Coupling, Array]] = [{}, {}]
        self._media, self._factors, is_new = media, factors, np.ones(len(face_grid.w), bool)
        if origin and not (origin.has_penalty or media.special_interfaces):
            self.fixed = dict(origin.fixed)
            factors[0] = {coupling: f.copy() for coupling, f in origin._factors[0].items()}
            is_new = (face_grid.w != origin.face_grid.w).any(axis=1)
            is_new |= ~media.are_alike(origin._media)[face_grid.sides].all(axis=1)
            for values in factors[0].values():
                values[is_new] = 0
        self._stretch = np.ones(1)  # of the area. Only planes, which are flat, reach a PML.
        if pml := space.plan.mesh.pml:
            rho, radial, _ = pml.stretch(face_grid.w, space.plan.degree)
            self._stretch = rho / face_grid.w.imag * radial
        for interface, is_on_it in _alike(media, np.where(is_new[:, None], face_grid.sides, -1)):
            surface = interface.at(
                face_grid.w[is_on_it].ravel(), (face_grid.sense * face_grid.slope)[is_on_it].ravel()
            )
            jumps = interface.jumps(surface)
            for whole, part in zip(
                factors, (jumps.factors, interface.penalty(surface)), strict=True
            ):
                for coupling, values in part.items():
                    whole.setdefault(coupling, np.zeros(face_grid.w.shape, complex))[is_on_it] = (
                        values.reshape(-1, count)
                    )
            for name in jumps.fixed:
                self.fixed[name] = np.append(self.fixed[name], face_grid.numbers[is_on_it])
        self._jumps, self._penalty = (
            [self._matrix(*item) for item in couplings.items()] for couplings in factors
        )
        self.has_penalty = bool(self._penalty)

    def _matrix(self, coupling: Coupling, values: Array) -> _Term:
        # A derivative of the product moves onto the test function.
        face_grid = self.face_grid
        tests = (
            -face_grid.functions(True) if coupling.last is Along.SLOPE else face_grid.functions()
        )
        trials = (face_grid.weights * self._stretch * values)[..., None] * face_grid.functions(
            coupling.first is Along.SLOPE
        )
        # A flat surface couples only some unknowns, which keeps the factors far sparser.
        faces = np.flatnonzero(values.any(axis=1))
        return _Term(coupling, faces, real_if_real(tests[faces].swapaxes(1, 2) @ trials[faces]))

    def blocks(self, order: Order) -> Iterator[Block]:
        for (test, trial, first, last), faces, values in self._jumps + self._penalty:
            scale = order.signed[trial] if first is Along.ORDER else 1
            scale *= order.signed[test] if last is Along.ORDER else 1
            numbers = self.face_grid.numbers[faces]
            yield Block(test, trial, numbers, numbers, scale * values)

    def penalty(self, skeleton: Mapping[str, Array]) -> Array:
        """Its terms [unknown, term, column]. Taken to the right-hand side, they become exact."""
        return self._applied(self._penalty, skeleton, np.ones(len(self.face_grid.w), bool))

    def on_planes(self, skeleton: Mapping[str, Array], elements: Array) -> Array:
        """Likewise those of the planes between slabs, along the chosen elements."""
        face_grid = self.face_grid
        is_plane = (face_grid.sides < face_grid.space.cells.drawing.first_body).all(axis=1)
        return self._applied(self._jumps, skeleton, is_plane & elements[face_grid.faces.element])

    def _applied(
        self, terms: Sequence[_Term], skeleton: Mapping[str, Array], is_chosen: Array
    ) -> Array:
        totals = {n: 0 * values for n, values in skeleton.items()}
        for (test, trial, *_), faces, values in terms:
            if (chosen := is_chosen[faces]).any():
                numbers = self.face_grid.numbers[faces[chosen]]
                products = values[chosen] @ skeleton[trial][numbers]
                totals[test] += summed(numbers, products, len(totals[test]))
        return np.array(list(totals.values()))
