"""The discrete problem on a mesh: a sparse system for each order, closed by a ball or a PML."""

import functools
import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._core.discretisation import (
    LABEL_FIELDS,
    AxialDiscretisation,
    AxialExpansion,
    AxialSolved,
    Quadrilaterals,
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
from .condensed import Batch, batches_of
from .equations import Condensation, Equations, Part
from .faces import Block, Surfaces
from .grids import Coefficients, ElementGrid
from .loads import Lift, MeshLoad, contrast_loads, distributed_load, field_loads
from .media import SceneMedia
from .quadratures import EXTERIOR, EXTRA_NODES, MeshQuadratures
from .spaces import MeshPlan, Space

# On a perfect conductor, each gains five digits in smooth terms and one in the last.
_PENALTY_STEPS = 6


class MeshDiscretisation(AxialDiscretisation):
    """The elements, the surfaces and the exterior of one plan, with their factors."""

    is_galerkin, outermost, highest_order = True, EXTERIOR, sys.maxsize
    media: SceneMedia
    quadratures: MeshQuadratures
    origin: "MeshDiscretisation | None" = None
    """That of the given problem, if this is a neighbour's."""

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
        origin = self.origin.surfaces if self.origin else None
        return Surfaces(self.space, self.media, self.nodes + EXTRA_NODES, origin)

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

    def expansion(self, modes: Sequence[FourierMode], error: float) -> AxialExpansion:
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
        parts = [Part(batch, *part) for batch in self._batches for part in batch.parts(order)]
        starts, stacks = self._starts(order), []
        for batch, names, factor, condensed in parts:
            numbers, signs = batch.shared_terms([starts[name] for name in names])
            stacks.append(
                ElementMatrices(numbers, numbers, condensed.skeleton, factor * signs, signs)
            )
        for test, trial, rows, columns, values in self.blocks(order):
            ones = np.ones(rows.shape)
            stacks.append(
                ElementMatrices(starts[test] + rows, starts[trial] + columns, values, ones, ones)
            )
        terms = Unassembled(stacks, len(starts) * (self.space.size + 1))
        return Equations(parts, terms)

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

    def is_subtracted(self, lift: Lift) -> Array:
        """For each element, whether its series lack this known field."""
        return np.isin(self.space.owners, lift.regions)

    def across_planes(self, lift: Lift, terms: Mapping[str, Array]) -> Array:
        """The weak form of some terms on the planes where a known field is subtracted."""
        if self.media.host.index not in lift.regions:
            return np.zeros(1)
        return self.surfaces.on_planes(terms, self.is_subtracted(lift))

    def right_side(
        self, order: Order, load: MeshLoad, equations: Equations
    ) -> tuple[Array, dict[int, Condensation]]:
        """The right-hand side [unknown, term, column], and the loads of the parts with any."""
        space, names = self.space, list(order.signed)
        rhs = np.zeros((len(names), space.size + 1, load.columns), complex)
        for name, values in load.skeleton.items():
            rhs[names.index(name)] += values
        for name, values in self.closure.loads(order, load.exterior[1]):
            rhs[names.index(name), space.outer_dofs] += values
        for lift in load.lifts:
            rhs += equations.applied(lift.values, self.is_subtracted(lift))
            rhs += self.across_planes(lift, lift.values)
        loads = {
            i: part.condense(order, load)
            for i, part in enumerate(equations.parts if load.volumes else ())
            if load.is_loaded[part.batch.elements].any()
        }
        shared = {i: each.shared for i, each in loads.items()}
        return rhs + equations.terms.summed(shared, load.columns).reshape(rhs.shape), loads

    def has_factors(self, m: int) -> bool:
        return m in self._factored

    def keep(self, kept_bytes: float) -> None:
        """Let go of the factors for which there is no room in so many bytes."""
        self.kept_bytes = kept_bytes
        for m, (factors, equations) in list(self._factored.items()):
            if (kept_bytes := kept_bytes - factors.nbytes - equations.nbytes) < 0:
                del self._factored[m]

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
        self, factored: tuple[SparseLU, Equations], order: Order, load: MeshLoad, error: float = 0.0
    ) -> "MeshSolved":
        """`error` is as `SparseLU.solve` takes it."""
        factors, equations = factored
        rhs, loads = self.right_side(order, load, equations)
        flat, disturbance = factors.solve(rhs.reshape(-1, load.columns), error)
        skeleton = dict(zip(order.signed, flat.reshape(rhs.shape), strict=True))
        penalised = rhs
        for _ in range(_PENALTY_STEPS if self.surfaces.has_penalty else 0):
            penalised = penalised - self.surfaces.penalty(skeleton)
            flat[:] = factors.solve(penalised.reshape(-1, load.columns))[0]
        pair = np.array([flat @ phases(load.columns), disturbance]).reshape(2, *rhs.shape[:2])
        squares = (np.abs(pair[..., self.space.outer_dofs]) ** 2).sum(axis=2)
        return MeshSolved(self, order, load, rhs, skeleton, equations, loads, squares)


class Diagnostics(NamedTuple):
    """What an estimate of the error takes from a `MeshSolved`, beside the series."""

    disturbance: Array
    work: complex


@attrs.frozen(eq=False, slots=False)
class MeshSolved(AxialSolved):
    """The solution of one order: the terms of the skeleton, from which all else follows."""

    discretisation: MeshDiscretisation
    order: Order
    load: MeshLoad
    rhs: Array
    """As `MeshDiscretisation.right_side` gives it."""
    skeleton: Mapping[str, Array]
    """On the walls of the load's lifts, with their known fields."""
    equations: Equations
    loads: Mapping[int, Condensation]
    """By part of the equations."""
    disturbance: Array
    """The squares [solution or its rounding error, unknown] of the terms on the boundary."""

    @property
    def columns(self) -> int:
        return self.load.columns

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
            self.inside(mixing),
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back all that a source's solution is asked for, and no matrices."""
        names = "order", "load", "disturbance", "work", "_unmixed", "_reactions"
        return {name: getattr(self, name) for name in names}

    @functools.cached_property
    def _scattered(self) -> list[Mapping[str, Array]]:
        """The skeleton less each of the load's lifts, or else as it is."""
        items, lifts = self.skeleton.items(), self.load.lifts
        found = [{name: x - lift.values[name] for name, x in items} for lift in lifts]
        return [*found] or [self.skeleton]

    @functools.cached_property
    def where_subtracted(self) -> Array:
        """For each lift, the weak form of the elements whose series lack it."""
        pairs = zip(
            self._scattered, map(self.discretisation.is_subtracted, self.load.lifts), strict=False
        )
        return np.array([self.equations.applied(*pair, self.loads) for pair in pairs])

    @functools.cached_property
    def in_pml(self) -> Array:
        """Likewise of those in a PML."""
        return self.equations.applied(self.skeleton, self.discretisation.space.in_pml, self.loads)

    @functools.cached_property
    def _reactions(self) -> Array:
        """What the fluxes and the values of each lift are multiplied by, [unknown, term, column].

        The form is symmetric, so it is applied to the solution in place of the values.
        """
        found = [np.array(list(terms.values())) for terms in self._scattered]
        for i, lift in enumerate(self.load.lifts):
            planes = self.discretisation.across_planes(lift, self._scattered[i])
            found.append(self.where_subtracted[i] + planes)
        return np.array(found) * self.discretisation.weights[:, None, None]

    def reaction(self, load: MeshLoad) -> Array:
        total = np.zeros((load.columns, self.columns), complex)
        parts = [*(lift.fluxes for lift in load.lifts), *(lift.values for lift in load.lifts)]
        for terms, reactions in zip(parts or [load.skeleton], self._reactions, strict=False):
            for name, values in zip(self.order.signed, reactions, strict=True):
                total += terms[name][:-1].T @ values[:-1] if name in terms else 0
        return total

    def _outside(self, skeleton: Mapping[str, Array], mixing: Array | None) -> Series:
        def in_pml() -> Array:
            planes = self.discretisation.surfaces.on_planes(
                skeleton, self.discretisation.space.in_pml
            )
            return planes + _mixed(mixing, self.in_pml)

        series, traces = self.load.exterior
        particular = (
            {name: _mixed(mixing, values) for name, values in series.items()},
            {term: _mixed(mixing, values) for term, values in traces.items()},
        )
        return self.discretisation.closure.series(self.order, skeleton, particular, in_pml)

    @functools.cached_property
    def unmixed_inside(self) -> Coefficients:
        return self.inside(None)

    def inside(self, mixing: Array | None) -> Coefficients:
        """The series of the elements."""
        space, starts = self.discretisation.space, self.discretisation._starts(self.order)
        skeletons = self.skeleton, *self._scattered
        values = _mixed(mixing, np.concatenate([x for terms in skeletons for x in terms.values()]))
        offsets = np.zeros((len(space), 1), int)
        for i, lift in enumerate(self.load.lifts, 1):
            offsets[self.discretisation.is_subtracted(lift)] = i * len(values) // len(skeletons)
        series = {n: np.zeros((values.shape[1], *space.numbers.shape), complex) for n in starts}
        for part, (batch, names, _, condensed) in enumerate(self.equations.parts):
            if not self.load.wants(batch.elements):
                continue
            numbers, signs = batch.shared_terms([starts[name] for name in names])
            shared = values[numbers + offsets[batch.elements]] * signs[..., None]
            inner = times(condensed.reach, -shared)
            if part in self.loads and (forced := self.loads[part].interior) is not None:
                inner += _mixed(mixing, forced)
            for index, terms in (batch.outer, shared), (batch.inner, inner):
                terms = terms.reshape(len(terms), len(names), -1, terms.shape[2])
                for i, name in enumerate(names):
                    series[name][(slice(None), *index)] = terms[:, i].transpose(2, 0, 1)
        return series

    @functools.cached_property
    def work(self) -> complex:
        """The weak form of the solution with its own conjugate, over ω².

        That is ∫ (|H|² − ε |E|²) ρ dρ dz with what flows out, so its imaginary part is a power.
        """
        omega = self.discretisation.media.omega
        weights, total = self.discretisation.operator._pairing(omega), 0j
        for (name, values), tested in zip(self._scattered[0].items(), self.rhs, strict=True):
            total += weights.get(name, 0) * np.vdot(values, tested)
        return total / omega**2


def _mixed(mixing: Array | None, values: Array) -> Array:
    return values if mixing is None else values @ mixing
