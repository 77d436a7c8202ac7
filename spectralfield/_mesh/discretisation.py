"""The discrete problem on a mesh: a sparse system for each order, closed by a ball or a pml."""

import functools
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._nested.discretisation import KEPT_BYTES, rule_size
from .._nested.geometry.plan import Order, Plan
from .._nested.subdomains.base import Series, Traces
from .._numerics.linalg import SparseLU, Unassembled, phases
from .._numerics.threads import one_thread
from .._types import Array, Matrix
from .ball import Ball
from .condensed import Batch, Condensed, batches_of
from .faces import Block, FaceGrid, Surfaces
from .grids import Coefficients, ElementGrid
from .media import SceneMedia
from .spaces import MeshPlan, Space

_EXTRA_NODES = 2  # beyond the degree, for the factor ρ and for curved sides
# On a perfect conductor, each gains five digits in smooth terms and one in the last.
_PENALTY_STEPS = 6

EXTERIOR, MESH = range(2)
"""The places in a list of series. On a substrate, the first is [value or flux, term, column] on the
rim, from which all beyond it follows."""


class MeshLoad(NamedTuple):
    """The right-hand side of one order. Each part may lack some unknowns."""

    columns: int
    skeleton: Mapping[str, Array]
    """[term, column], with one more row that is ignored."""
    lifts: Mapping[str, Array] = {}
    """Likewise all unknowns of a known field, which the series leave out in the regions `source_regions`."""
    source_regions: Sequence[int] = ()
    volumes: Coefficients = {}  # noqa: RUF012
    """The loads of all unknowns, tested with each function of each element."""
    exterior: tuple[Series, Traces] = ({}, {})
    """The particular solution there."""


class _Part(NamedTuple):
    batch: Batch
    names: tuple[str, ...]
    factor: Array | float
    condensed: Condensed


class Equations(NamedTuple):
    """Those of one order, in all terms of the skeleton, unknown after unknown."""

    parts: Sequence[_Part]
    terms: Unassembled
    elements: Array
    """Those that the first of its rows come from."""

    def applied(self, skeleton: Mapping[str, Array], chosen: Array) -> Array:
        """The weak form [unknown, term, column] of the chosen elements alone."""
        values = np.concatenate(list(skeleton.values()))
        found = self.terms.applied(values, chosen[self.elements])
        return found.reshape(len(skeleton), -1, values.shape[1])


class MeshDiscretisation:
    """The elements, the surfaces and the exterior of one plan, with their factors."""

    highest_order = sys.maxsize

    def __init__(self, media: SceneMedia, plan: MeshPlan) -> None:
        self.media, self.operator, self.plan = media, media.operator, plan
        self.space = space = Space(plan, media.scene.voids)
        self.nodes = space.degree + _EXTRA_NODES
        self.grid = ElementGrid.gauss(space, media, np.arange(len(space)), self.nodes)
        self._batches = batches_of(self.grid)
        self.surfaces = Surfaces(space, media, self.nodes + _EXTRA_NODES)
        self.ball = None if media.stack else Ball(space, media)
        self.subdomains = [self.ball.solver.subdomain] if self.ball else []
        self.points = rule_size(plan.degree, False)
        self._factored: dict[int, tuple[SparseLU, Equations]] = {}

    def order(self, m: int) -> Order:
        return Plan((), self.plan.degree).order(m, self.operator.orders(m))

    @one_thread
    def prepare(self, orders: Sequence[int]) -> None:
        if self.ball:
            self.ball.solver.prepare([self.order(m) for m in orders])

    def walls_of(self, connected: Sequence[int], count: int | None = None) -> FaceGrid:
        """The faces that its elements have on its walls."""
        faces = self.space.faces
        is_chosen = self.media.bounds(self.space.cells.segments.sides[faces.segment], connected)
        is_chosen &= np.isin(self.space.owners[faces.element], connected)
        return FaceGrid(self.space, faces.take(is_chosen), count or self.nodes + _EXTRA_NODES)

    def points_around(self, connected: Sequence[int]) -> Array:
        return self.walls_of(connected, 4).w.ravel()

    def outermost(self) -> tuple[Array, Array]:
        """As `DomainInterface.normals`, for a surface that encloses all that scatters."""
        return self.media.interface_around(0).normals(self.points)

    def blocks(self, order: Order) -> Iterator[Block]:
        """Those of the surfaces and of the exterior."""
        yield from self.surfaces.blocks(order)
        if self.ball:
            yield from self.ball.blocks(order)

    def free(self, order: Order) -> Array:
        """[unknown, term]: whether it is solved for. The others, and one more, are zero."""
        is_free = np.ones((len(order.signed), self.space.size + 1), bool)
        for row, (name, mu) in zip(is_free, order.signed.items(), strict=True):
            row[self.surfaces.fixed[name]] = row[self.space.on_axis if mu else []] = row[-1] = False
        return is_free

    def equations(self, order: Order) -> Equations:
        parts = [_Part(batch, *part) for batch in self._batches for part in batch.parts(order)]
        starts, blocks = self._starts(order), []
        for batch, names, factor, condensed in parts:
            numbers, signs = batch.shared_terms([starts[name] for name in names])
            blocks.append((numbers, factor * signs, numbers, condensed.skeleton * signs[:, None]))
        elements = [p.batch.elements.repeat(p.condensed.skeleton.shape[1]) for p in parts]
        for test, trial, rows, columns, values in self.blocks(order):
            blocks.append(
                (starts[test] + rows, np.ones(rows.shape), starts[trial] + columns, values)
            )
        terms = Unassembled(blocks, len(starts) * (self.space.size + 1))
        return Equations(parts, terms, np.concatenate(elements))

    def _starts(self, order: Order) -> dict[str, int]:
        return {name: i * (self.space.size + 1) for i, name in enumerate(order.signed)}

    def matrix(self, order: Order, equations: Equations) -> Matrix:
        """For the terms that are `free`."""
        return equations.terms.matrix(self.free(order).ravel())

    def _factors(self, order: Order) -> tuple[SparseLU, Equations]:
        if order.m in self._factored:
            return self._factored[order.m]
        equations = self.equations(order)
        found = SparseLU(self.matrix(order, equations)), equations
        size = found[0].nbytes + equations.terms.nbytes
        size += sum(part.condensed.reach.nbytes for part in equations.parts)
        if size * (len(self._factored) + 1) <= KEPT_BYTES:
            self._factored[order.m] = found
        return found

    def loads(
        self, order: Order, forcing: MeshLoad, equations: Equations
    ) -> tuple[Array, list[Array | None]]:
        """The right-hand side [unknown, term, column], and what loads add within each part."""
        space, names = self.space, list(order.signed)
        rhs = np.zeros((len(names), space.size + 1, forcing.columns), complex)
        for name, values in forcing.skeleton.items():
            rhs[names.index(name)] += values
        for name, values in self.ball.loads(order, forcing.exterior[1]) if self.ball else ():
            rhs[names.index(name), space.outer_dofs] += values
        if forcing.lifts:
            is_subtracted = np.isin(space.owners, forcing.source_regions)
            rhs += equations.applied(forcing.lifts, is_subtracted)
            if self.media.is_bare(forcing.source_regions):
                rhs += self.surfaces.on_levels(forcing.lifts, is_subtracted)
        interiors: list[Array | None] = [None] * len(equations.parts)
        starts, flat = self._starts(order), rhs.reshape(-1, forcing.columns)
        for i, (batch, own, factor, _) in enumerate(equations.parts if forcing.volumes else ()):
            outer, inner = (
                np.hstack([np.moveaxis(forcing.volumes[name], 0, -1)[index] for name in own])
                for index in (batch.outer, batch.inner)
            )
            if outer.any() or inner.any():
                matrix, shared = batch.matrix(order, own), outer.shape[1]
                interior = np.linalg.solve(matrix[:, shared:, shared:], inner)
                numbers, signs = batch.shared_terms([starts[name] for name in own])
                load = outer - matrix[:, :shared, shared:] @ interior
                np.add.at(flat, numbers, signs[..., None] * load)
                interiors[i] = interior / np.reshape(factor, (-1, 1, 1))
        return rhs, interiors

    @one_thread
    def solve(self, m: int, forcing: MeshLoad) -> "MeshSolved":
        order = self.order(m)
        (factors, equations), is_free = self._factors(order), self.free(order)
        rhs, interiors = self.loads(order, forcing, equations)
        values = np.zeros_like(rhs)
        values[is_free] = factors.solve(rhs[is_free])
        skeleton = dict(zip(order.signed, values, strict=True))
        penalised = rhs
        for _ in range(_PENALTY_STEPS if self.surfaces.has_penalty else 0):
            penalised = penalised - self.surfaces.penalty(skeleton)
            values[is_free] = factors.solve(penalised[is_free])
        return MeshSolved(self, order, forcing, rhs, skeleton, equations, interiors, factors)

    def disturbance(self, solved: "MeshSolved") -> Array:
        """The squares [solution or its rounding error, unknown] of the series on the outer boundary."""
        is_free = self.free(solved.order)
        values = np.zeros((2, *is_free.shape), complex)
        values[0] = np.array(list(solved.skeleton.values())) @ phases(solved.columns)
        values[1, is_free] = solved.factors.disturbance(values[0, is_free])
        on_rim = values[..., self.space.outer_dofs]
        return (on_rim.real**2 + on_rim.imag**2).sum(axis=2)


@attrs.frozen(eq=False)
class MeshSolved:
    """The solution of one order: the terms of the skeleton, from which all else follows."""

    discretisation: MeshDiscretisation
    order: Order
    forcing: MeshLoad
    rhs: Array
    """As `MeshDiscretisation.loads` gives it."""
    skeleton: Mapping[str, Array]
    """On the surfaces of `forcing.source_regions`, with the known field."""
    equations: Equations
    _interiors: Sequence[Array | None]
    factors: SparseLU

    @property
    def columns(self) -> int:
        return self.forcing.columns

    def outer_traces(self, name: str) -> tuple[Array, Array]:
        """The series of the value and of the flux on `outermost`."""
        assert self.discretisation.ball
        return self.discretisation.ball.traces(self.order, name, self.skeleton[name])

    def series(
        self, weights: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        """Those of the exterior (if in `only`) and the mesh, with columns combined by `weights`."""
        mix = functools.partial(_mixed, weights)
        skeleton = {name: mix(values) for name, values in self.skeleton.items()}
        is_outside = only is None or EXTERIOR in only
        return [
            self._outside(skeleton, weights) if is_outside else {},
            self._inside(skeleton, weights),
        ]

    def _outside(self, skeleton: Mapping[str, Array], weights: Array | None) -> Series:
        own, order, (forced, traces) = self.discretisation, self.order, self.forcing.exterior
        if own.ball:
            series = {name: _mixed(weights, values) for name, values in forced.items()}
            known = {term: _mixed(weights, values) for term, values in traces.items()}
            return own.ball.series(order, skeleton, (series, known))
        # The flux that the pml's equations ask for has the square of the field's error.
        is_outside, terms = own.space.in_pml, own.space.outer_dofs
        loads = own.surfaces.on_levels(skeleton, is_outside)
        loads += self.equations.applied(skeleton, is_outside)
        return {
            name: np.array([values[terms], -load[terms]])
            for (name, values), load in zip(skeleton.items(), loads, strict=True)
        }

    def _inside(self, skeleton: Mapping[str, Array], weights: Array | None) -> Coefficients:
        space, series = self.discretisation.space, {}
        is_subtracted = np.isin(space.owners, self.forcing.source_regions)
        for name, values in skeleton.items():
            series[name] = values[space.numbers]
            if name in self.forcing.lifts:
                series[name][is_subtracted] -= _mixed(weights, self.forcing.lifts[name])[
                    space.numbers[is_subtracted]
                ]
            series[name] *= space.signs[..., None]
        for part, forced in zip(self.equations.parts, self._interiors, strict=True):
            batch, names, reach = part.batch, part.names, part.condensed.reach
            shared = np.concatenate([series[name][batch.outer] for name in names], axis=1)
            inner = (reach @ (-shared).view(reach.dtype)).view(complex)
            if forced is not None:
                inner += _mixed(weights, forced)
            inner = inner.reshape(len(inner), len(names), -1, inner.shape[2])
            for i, name in enumerate(names):
                series[name][batch.inner] = inner[:, i]
        return {name: np.ascontiguousarray(np.moveaxis(own, -1, 0)) for name, own in series.items()}


def _mixed(weights: Array | None, values: Array) -> Array:
    return values if weights is None else values @ weights
