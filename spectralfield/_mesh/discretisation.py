"""The discrete problem on a mesh: a sparse system for each order, closed by a ball or a PML."""

import functools
import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._core.discretisation import (
    LABEL_FIELDS,
    Discretisation,
    Expansion,
    Quadrilaterals,
    Solved,
)
from .._core.excitation import Excitation
from .._core.known_fields import KnownField
from .._core.quadrature import ClosedSurface
from .._excitations.distributed import DistributedExcitation
from .._nested.geometry.plan import Plan
from .._numerics.linalg import phases, times
from .._numerics.multifrontal import SparseLU
from .._numerics.ordering import Ordering
from .._numerics.threads import one_thread
from .._numerics.unassembled import ElementMatrices, Unassembled
from .._physics.fields import FourierMode, Order, Series
from .._surroundings.layered.media import LayeredMedia
from .._types import Array, Matrix
from .ball import Ball
from .box import PmlClosure
from .condensed import Batch, Condensed, batches_of
from .faces import Block, Surfaces
from .grids import Coefficients, ElementGrid
from .loads import MeshLoad, contrast_loads, distributed_load, field_loads
from .media import SceneMedia
from .quadratures import EXTERIOR, EXTRA_NODES, MeshQuadratures
from .spaces import MeshPlan, Space

# On a perfect conductor, each gains five digits in smooth terms and one in the last.
_PENALTY_STEPS = 6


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
    loads: Array | None = None
    """[row, column]: what loads in the volumes add to those rows, over their factors."""

    @property
    def nbytes(self) -> int:
        return self.terms.nbytes + sum(part.condensed.reach.nbytes for part in self.parts)

    def applied(self, skeleton: Mapping[str, Array], chosen: Array) -> Array:
        """The weak form [unknown, term, column] of the chosen elements alone."""
        values = np.concatenate(list(skeleton.values()))
        found = self.terms.applied(values, chosen[self.elements], self.loads)
        return found.reshape(len(skeleton), -1, values.shape[1])


class MeshDiscretisation(Discretisation):
    """The elements, the surfaces and the exterior of one plan, with their factors."""

    is_galerkin, outermost, highest_order = True, EXTERIOR, sys.maxsize
    media: SceneMedia
    quadratures: MeshQuadratures

    def __init__(self, media: SceneMedia, plan: MeshPlan) -> None:
        self.media, self.operator, self.plan = media, media.operator, plan
        self.space = space = plan.once(Space, plan, media.scene.voids)
        self.degree, self.quadratures = plan.degree, MeshQuadratures(media, space)
        self.nodes = self.quadratures.nodes
        self.closure = (PmlClosure if isinstance(media, LayeredMedia) else Ball)(self.quadratures)
        pairing = self.operator._pairing(media.omega)
        self.weights = np.array([pairing.get(name, 1.0) for name in self.operator.orders(0)])
        """Those of the unknowns' equations, which make a reciprocal scene's matrix symmetric."""
        self._factored: dict[int, tuple[SparseLU, Equations]] = {}

    # These three are made only for a solve. An `expansion` of known series needs none of them.
    @functools.cached_property
    def grid(self) -> ElementGrid:
        return ElementGrid.gauss(self.space, self.media, np.arange(len(self.space)), self.nodes)

    @functools.cached_property
    def _batches(self) -> Sequence[Batch]:
        return batches_of(self.grid)

    @functools.cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.space, self.media, self.nodes + EXTRA_NODES)

    def order(self, m: int) -> Order:
        return Plan((), self.plan.degree).order(m, self.operator.orders(m))

    @one_thread
    def prepare(self, orders: Sequence[int]) -> None:
        self.closure.prepare([self.order(m) for m in orders])
        for batch in () if orders else self._batches:
            batch.forget()

    @property
    def ball(self) -> Ball:
        """The closure, for what is only ever asked in a uniform host."""
        assert isinstance(self.closure, Ball)
        return self.closure

    @property
    def outer_surface(self) -> ClosedSurface:
        return self.ball.surface

    def loads(self, excitation: Excitation, highest: int) -> Callable[[int], MeshLoad]:
        if isinstance(excitation, DistributedExcitation):
            return lambda m: distributed_load(excitation, self.grid, self.ball, self.order(m))
        assert isinstance(excitation, KnownField)
        if not excitation.is_scattered:
            return lambda m: MeshLoad(excitation.columns(m), {})
        loads = contrast_loads if excitation.is_weak else field_loads
        return loads(excitation, self.quadratures, self.order, highest)

    def expansion(self, modes: Sequence[FourierMode], error: float) -> Expansion:
        return self.closure.expansion(modes, error)

    def mesh(self) -> Quadrilaterals:
        space, xi, eta = self.space, np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1])
        vertices = space.numbers[:, xi, eta]
        points = np.zeros(vertices.max() + 1, complex)
        points[vertices] = space.map(np.arange(len(space))[:, None], xi[None], eta[None])[0]
        return Quadrilaterals(points, vertices, space.regions)

    def free(self, order: Order) -> Array:
        """[unknown, term]: whether it is solved for. The others, and one more, are zero."""
        is_free = np.ones((len(order.signed), self.space.size + 1), bool)
        for row, (name, mu) in zip(is_free, order.signed.items(), strict=True):
            row[self.surfaces.fixed[name]] = row[self.space.on_axis if mu else []] = row[-1] = False
        return is_free

    def equations(self, order: Order) -> Equations:
        parts = [_Part(batch, *part) for batch in self._batches for part in batch.parts(order)]
        starts, stacks = self._starts(order), []
        for batch, names, factor, condensed in parts:
            numbers, signs = batch.shared_terms([starts[name] for name in names])
            stacks.append(
                ElementMatrices(numbers, numbers, condensed.skeleton, factor * signs, signs)
            )
        elements = [p.batch.elements.repeat(p.condensed.skeleton.shape[1]) for p in parts]
        for test, trial, rows, columns, values in self.blocks(order):
            ones = np.ones(rows.shape)
            stacks.append(
                ElementMatrices(starts[test] + rows, starts[trial] + columns, values, ones, ones)
            )
        terms = Unassembled(stacks, len(starts) * (self.space.size + 1))
        return Equations(parts, terms, np.concatenate(elements))

    def blocks(self, order: Order) -> Iterator[Block]:
        """What the surfaces and the closure add to the matrices of the elements."""
        yield from self.surfaces.blocks(order)
        yield from self.closure.blocks(order)

    def _starts(self, order: Order) -> dict[str, int]:
        return {name: i * (self.space.size + 1) for i, name in enumerate(order.signed)}

    def matrix(self, m: int, load: MeshLoad) -> tuple[Matrix, Array]:
        order = self.order(m)
        equations, is_free = self.equations(order), self.free(order)
        rhs = self.right_side(order, load, equations)[0]
        return equations.terms.matrix(is_free.ravel()), rhs[is_free, 0]

    def labels(self, m: int) -> tuple[Array, Array]:
        order = self.order(m)
        names, terms = list(order.signed), np.argwhere(self.free(order)).tolist()
        found: Any = [(0, "skeleton", names[name], term, 0) for name, term in terms]
        return (np.rec.array(found, names=LABEL_FIELDS, formats=None),) * 2

    def subtracted(self, load: MeshLoad, equations: Equations, terms: Mapping[str, Array]) -> Array:
        """The weak form of some terms, in the regions where a load's known field is subtracted."""
        is_subtracted = np.isin(self.space.owners, load.subtracted)
        found = equations.applied(terms, is_subtracted)
        if self.media.host.index in load.subtracted:  # then it crosses any planes too
            found += self.surfaces.on_planes(terms, is_subtracted)
        return found

    def right_side(
        self, order: Order, load: MeshLoad, equations: Equations
    ) -> tuple[Array, list[Array | None], Array | None]:
        """The right-hand side [unknown, term, column], what loads add within each part, and
        `Equations.loads`.
        """
        space, names = self.space, list(order.signed)
        rhs = np.zeros((len(names), space.size + 1, load.columns), complex)
        for name, values in load.skeleton.items():
            rhs[names.index(name)] += values
        for name, values in self.closure.loads(order, load.exterior[1]):
            rhs[names.index(name), space.outer_dofs] += values
        if load.lifts:
            rhs += self.subtracted(load, equations, load.lifts)
        interiors: list[Array | None] = [None] * len(equations.parts)
        if not load.volumes:
            return rhs, interiors, None
        rows = []
        for i, (batch, together, factor, _) in enumerate(equations.parts):
            outer, inner = (
                np.hstack([np.moveaxis(load.volumes[name], 0, -1)[index] for name in together])
                for index in (batch.outer, batch.inner)
            )
            if outer.any() or inner.any():
                matrix, shared = batch.matrix(order, together), outer.shape[1]
                parts = np.ascontiguousarray(inner).view(matrix.dtype)
                interior = np.linalg.solve(matrix[:, shared:, shared:], parts).view(complex)
                factor = np.reshape(factor, (-1, 1, 1))
                outer = (outer - times(matrix[:, :shared, shared:], interior)) / factor
                interiors[i] = interior / factor
            rows.append(outer.reshape(-1, load.columns))
        condensed = np.concatenate(rows)
        return rhs + equations.terms.summed(condensed).reshape(rhs.shape), interiors, condensed

    def factored(self, order: Order) -> tuple[SparseLU, Equations]:
        """It keeps them while it has room."""
        if order.m in self._factored:
            return self._factored[order.m]
        equations = self.equations(order)
        terms, width = equations.terms, self.space.size + 1
        if (key := (tuple(order.signed), width)) not in self.plan.orderings:
            is_used = np.arange(terms.size) % width < self.space.size
            self.plan.orderings[key] = Ordering.of(terms, is_used)
        weights, is_free = self.weights.repeat(width), self.free(order).ravel()
        factors = SparseLU(terms, is_free, weights, self.plan.orderings[key])
        if (factors.nbytes + equations.nbytes) * (len(self._factored) + 1) <= self.kept_bytes:
            self._factored[order.m] = factors, equations
        return factors, equations

    @one_thread
    def solve(self, m: int, load: MeshLoad) -> "MeshSolved":
        order = self.order(m)
        return self.solve_with(self.factored(order), order, load)

    def solve_with(
        self, factored: tuple[SparseLU, Equations], order: Order, load: MeshLoad
    ) -> "MeshSolved":
        factors, equations = factored
        rhs, interiors, condensed = self.right_side(order, load, equations)
        flat, disturbance = factors.solve(rhs.reshape(-1, load.columns))
        skeleton = dict(zip(order.signed, flat.reshape(rhs.shape), strict=True))
        penalised = rhs
        for _ in range(_PENALTY_STEPS if self.surfaces.has_penalty else 0):
            penalised = penalised - self.surfaces.penalty(skeleton)
            flat[:] = factors.solve(penalised.reshape(-1, load.columns))[0]
        pair = np.array([flat @ phases(load.columns), disturbance]).reshape(2, *rhs.shape[:2])
        squares = (np.abs(pair[..., self.space.outer_dofs]) ** 2).sum(axis=2)
        equations = equations._replace(loads=condensed)
        return MeshSolved(self, order, load, rhs, skeleton, equations, interiors, squares)


@attrs.frozen(eq=False, slots=False)
class MeshSolved(Solved):
    """The solution of one order: the terms of the skeleton, from which all else follows."""

    discretisation: MeshDiscretisation
    order: Order
    load: MeshLoad
    rhs: Array
    """As `MeshDiscretisation.right_side` gives it."""
    skeleton: Mapping[str, Array]
    """On the surfaces of `load.subtracted`, with the known field."""
    equations: Equations
    _interiors: Sequence[Array | None]
    disturbance: Array
    """The squares [solution or its rounding error, unknown] of the terms on the boundary."""

    @property
    def columns(self) -> int:
        return self.load.columns

    def corrected(
        self,
        changes: "MeshSolved",
        columns: slice,
        discretisation: MeshDiscretisation,
        load: MeshLoad,
    ) -> "MeshSolved":
        """With some columns of `changes` added, as the solution of a neighbour for its own load."""

        def added(values: Any, change: Array | None) -> Any:
            if change is None:
                return values
            return change[..., columns] + (0 if values is None else values)

        return attrs.evolve(
            self,
            discretisation=discretisation,
            load=load,
            skeleton={n: added(x, changes.skeleton[n]) for n, x in self.skeleton.items()},
            equations=self.equations._replace(
                loads=added(self.equations.loads, changes.equations.loads)
            ),
            interiors=list(map(added, self._interiors, changes._interiors)),
        )

    def outer_traces(self, name: str) -> tuple[Array, Array]:
        return self.discretisation.ball.traces(self.order, name, self.skeleton[name])

    def series(
        self, mixing: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        return self._unmixed if mixing is None and only is None else self._series(mixing, only)

    @functools.cached_property
    def _unmixed(self) -> list[Series]:
        return self._series(None, None)

    def _series(self, mixing: Array | None, only: Container[int] | None) -> list[Series]:
        mix = functools.partial(_mixed, mixing)
        skeleton = {name: mix(values) for name, values in self.skeleton.items()}
        is_outside = only is None or EXTERIOR in only
        return [
            self._outside(skeleton, mixing) if is_outside else {},
            self._inside(skeleton, mixing),
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back all that a source's solution is asked for, and no matrices."""
        names = "order", "load", "disturbance", "work", "_unmixed", "_reactions"
        return {name: getattr(self, name) for name in names}

    @functools.cached_property
    def _scattered(self) -> dict[str, Array]:
        return {n: values - self.load.lifts.get(n, 0) for n, values in self.skeleton.items()}

    @functools.cached_property
    def _reactions(self) -> Array:
        """What a load's `skeleton` and `lifts` are multiplied by, each [unknown, term, column].

        The form is symmetric, so it is applied to the solution in place of the lifts.
        """
        found = np.array([list(self._scattered.values())] * (1 + bool(self.load.lifts)))
        if self.load.lifts:
            found[1] = self.discretisation.subtracted(self.load, self.equations, self._scattered)
        return found * self.discretisation.weights[:, None, None]

    def reaction(self, load: MeshLoad) -> Array:
        total = np.zeros((load.columns, self.columns), complex)
        for terms, reactions in zip((load.skeleton, load.lifts), self._reactions, strict=False):
            for name, values in zip(self.order.signed, reactions, strict=True):
                total += terms[name][:-1].T @ values[:-1] if name in terms else 0
        return total

    def _outside(self, skeleton: Mapping[str, Array], mixing: Array | None) -> Series:
        def weak_form(elements: Array) -> Array:
            planes = self.discretisation.surfaces.on_planes(skeleton, elements)
            return planes + self.equations.applied(skeleton, elements)

        series, traces = self.load.exterior
        particular = (
            {name: _mixed(mixing, values) for name, values in series.items()},
            {term: _mixed(mixing, values) for term, values in traces.items()},
        )
        return self.discretisation.closure.series(self.order, skeleton, particular, weak_form)

    def _inside(self, skeleton: Mapping[str, Array], mixing: Array | None) -> Coefficients:
        space, series = self.discretisation.space, {}
        is_subtracted = np.isin(space.owners, self.load.subtracted)
        for name, values in skeleton.items():
            series[name] = values[space.numbers]
            if name in self.load.lifts:
                series[name][is_subtracted] -= _mixed(mixing, self.load.lifts[name])[
                    space.numbers[is_subtracted]
                ]
            series[name] *= space.signs[..., None]
        for part, forced in zip(self.equations.parts, self._interiors, strict=True):
            batch, names, reach = part.batch, part.names, part.condensed.reach
            shared = np.concatenate([series[name][batch.outer] for name in names], axis=1)
            inner = times(reach, -shared)
            if forced is not None:
                inner += _mixed(mixing, forced)
            inner = inner.reshape(len(inner), len(names), -1, inner.shape[2])
            for i, name in enumerate(names):
                series[name][batch.inner] = inner[:, i]
        return {
            name: np.ascontiguousarray(np.moveaxis(part, -1, 0)) for name, part in series.items()
        }

    @functools.cached_property
    def work(self) -> complex:
        """The weak form of the solution with its own conjugate, over ω².

        That is ∫ (|H|² − ε |E|²) ρ dρ dz with what flows out, so its imaginary part is a power.
        """
        omega = self.discretisation.media.omega
        weights, total = self.discretisation.operator._pairing(omega), 0j
        for (name, values), tested in zip(self._scattered.items(), self.rhs, strict=True):
            total += weights.get(name, 0) * np.vdot(values, tested)
        return total / omega**2


def _mixed(mixing: Array | None, values: Array) -> Array:
    return values if mixing is None else values @ mixing
