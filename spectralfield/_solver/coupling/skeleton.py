"""The discrete problem on a mesh: one sparse system for each order, closed by the exterior."""

import functools
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..._model.traces import FLUX, VALUE
from ..._numerics.linalg import SparseLU, assembled, phases
from ..._numerics.threads import one_thread
from ..._types import Array, Matrix
from ..geometry.plan import Order, Plan
from ..geometry.spaces import MeshPlan, Space
from ..media.scenes import SceneMedia
from ..regions.base import Series, Traces
from ..regions.condensed import Batch, Condensed, batches_of
from ..regions.patches import Coefficients, Patches
from ..regions.separable import SeparableSolver
from .borders import Block, Border, Rim, Surfaces, summed
from .discretisation import rule_size

_EXTRA_NODES = 2  # beyond the degree, for the factor ρ and for curved sides
# On a perfect conductor, each gains five digits in smooth terms and one in the last.
_PENALTY_STEPS = 6
_KEPT_BYTES = 1.5e8  # bounds the factors that are kept for further sources

EXTERIOR, MESH = range(2)
"""The places in a list of series."""


class MeshForcing(NamedTuple):
    """The right-hand side of one order. Each part may lack some unknowns."""

    columns: int
    skeleton: Mapping[str, Array]
    """[term, column], with one more row that is ignored."""
    lifts: Mapping[str, Array] = {}
    """Likewise all unknowns of a known field, which the series leave out in the regions `home`."""
    home: Sequence[int] = ()
    volumes: Coefficients = {}  # noqa: RUF012
    """The loads of all unknowns, tested with each function of each element."""
    exterior: tuple[Series, Traces] = ({}, {})
    """The particular solution there."""


class _Part(NamedTuple):
    batch: Batch
    names: tuple[str, ...]
    factor: Array | float
    condensed: Condensed


class MeshDiscretisation:
    """The elements, the surfaces and the exterior of one plan, with their factors."""

    highest_order = sys.maxsize

    def __init__(self, media: SceneMedia, plan: MeshPlan) -> None:
        self.media, self.operator, self.plan = media, media.operator, plan
        self.space = space = Space(plan, media.scene.voids)
        self.nodes = space.degree + _EXTRA_NODES
        self.patches = Patches.gauss(space, media, np.arange(len(space)), self.nodes)
        self._batches = batches_of(self.patches)
        self.surfaces, self._rim = Surfaces(space, media, self.nodes + _EXTRA_NODES), Rim(space)
        # Outside a sphere, r e^{−ikr} h_l(kr) is a polynomial in 1/r of the degree l.
        whole = media.host.element
        element = whole.piece(whole.lower, whole.upper, plan.degree + 2)
        self._outside = Plan((element,), plan.degree)
        self.exterior = SeparableSolver([element], media.host, sparse=True)
        self.regions, self.points = [self.exterior.region], rule_size(plan.degree, False)
        self._factored: dict[int, tuple[SparseLU, list[_Part]]] = {}

    def order(self, m: int) -> Order:
        return self._outside.order(m, self.operator.orders(m))

    @one_thread
    def prepare(self, orders: Sequence[int]) -> None:
        self.exterior.prepare([self.order(m) for m in orders])

    def border_of(self, stratum: Sequence[int], count: int | None = None) -> Border:
        """The faces that its elements have on physical surfaces."""
        faces, regions = self.space.faces, self.space.regions
        is_chosen = self.media.bounds(self.space.cells.segments.sides[faces.segment])
        is_chosen &= np.isin(regions[faces.element], stratum)
        return Border(self.space, faces.take(is_chosen), count or self.nodes + _EXTRA_NODES)

    def points_around(self, stratum: Sequence[int]) -> Array:
        return self.border_of(stratum, 4).w.ravel()

    def outermost(self) -> tuple[Array, Array]:
        """As `Joint.normals`, for a surface that encloses all that scatters."""
        return self.media.joint_around(0).normals(self.points)

    def _response(self, order: Order, kind: int, name: str) -> Array:
        """The exterior's trace on the rim, per amplitude of each angular function."""
        (response,) = self.exterior.responses(order, 0, kind, name)
        return response.factor * response.matrix

    def blocks(self, order: Order) -> Iterator[Block]:
        """Those of the surfaces and of the exterior."""
        yield from self.surfaces.blocks(order)
        for name, basis in order.bases.items():
            ratio = self._response(order, FLUX, name) / self._response(order, VALUE, name)
            projection, numbers = self._rim.projection(basis), self._rim.numbers[None]
            yield Block(name, name, numbers, numbers, (-(projection.T * ratio) @ projection)[None])

    def free(self, order: Order) -> Array:
        """[unknown, term]: whether it is solved for. The others, and one more, are zero."""
        is_free = np.ones((len(order.signed), self.space.size + 1), bool)
        for row, (name, mu) in zip(is_free, order.signed.items(), strict=True):
            row[self.surfaces.fixed[name]] = row[self.space.on_axis if mu else []] = row[-1] = False
        return is_free

    def parts(self, order: Order) -> list[_Part]:
        return [_Part(batch, *part) for batch in self._batches for part in batch.parts(order)]

    def matrix(self, order: Order, parts: Sequence[_Part]) -> Matrix:
        """For the terms that are `free`."""
        is_free, names = self.free(order), list(order.signed)
        places = np.where(is_free, np.cumsum(is_free).reshape(is_free.shape) - 1, -1).astype(
            np.int32
        )
        entries = [
            (places[names.index(test), rows], places[names.index(trial), columns], values)
            for test, trial, rows, columns, values in self.blocks(order)
        ]
        for batch, own, factor, condensed in parts:
            numbers = np.hstack(
                [places[names.index(n), self.space.numbers[batch.outer]] for n in own]
            )
            signs = np.tile(self.space.signs[batch.outer], len(own))
            entries.append(
                (numbers, numbers, factor * signs[..., None] * signs[:, None] * condensed.skeleton)
            )
        return assembled(entries, int(is_free.sum()))

    def _factors(self, order: Order) -> tuple[SparseLU, list[_Part]]:
        if order.m in self._factored:
            return self._factored[order.m]
        parts = self.parts(order)
        found = SparseLU(self.matrix(order, parts)), parts
        size = found[0].nbytes + sum(part.condensed.reach.nbytes for part in parts)
        if size * (len(self._factored) + 1) <= _KEPT_BYTES:
            self._factored[order.m] = found
        return found

    def _gathered(self, part: _Part, skeleton: Mapping[str, Array]) -> Array:
        """The shared terms [element, unknown and term, column] of a part's elements."""
        numbers, signs = (
            table[part.batch.outer] for table in (self.space.numbers, self.space.signs)
        )
        return np.hstack([signs[..., None] * skeleton[name][numbers] for name in part.names])

    def loads(
        self, order: Order, forcing: MeshForcing, parts: Sequence[_Part]
    ) -> tuple[Array, list[Array | None]]:
        """The right-hand side [unknown, term, column], and what loads add within each part."""
        space, names = self.space, list(order.signed)
        rhs = np.zeros((len(names), space.size + 1, forcing.columns), complex)
        for name, values in forcing.skeleton.items():
            rhs[names.index(name)] += values
        for (_, kind, name), trace in forcing.exterior[1].items():
            ratio = self._response(order, FLUX, name) / self._response(order, VALUE, name)
            flux = trace if kind == FLUX else -ratio[:, None] * trace
            rhs[names.index(name), self._rim.numbers] += (
                self._rim.projection(order.bases[name]).T @ flux
            )
        is_home, interiors = np.isin(space.regions, forcing.home), []
        pending: list[tuple[Array, Array]] = []
        for part in parts:
            batch, interior, load = part.batch, None, None
            if forcing.lifts and is_home[batch.elements].any():
                factor = part.factor * is_home[batch.elements, None, None]
                load = factor * (part.condensed.skeleton @ self._gathered(part, forcing.lifts))
            if forcing.volumes:
                outer, inner = (
                    np.hstack([np.moveaxis(forcing.volumes[n], 0, -1)[index] for n in part.names])
                    for index in (batch.outer, batch.inner)
                )
                if outer.any() or inner.any():
                    matrix, shared = batch.matrix(order, part.names), outer.shape[1]
                    interior = np.linalg.solve(matrix[:, shared:, shared:], inner)
                    load = (
                        outer
                        - matrix[:, :shared, shared:] @ interior
                        + (0 if load is None else load)
                    )
                    interior = interior / part.factor
            interiors.append(interior)
            if load is not None:
                offsets = [names.index(name) * (space.size + 1) for name in part.names]
                places = np.hstack([offset + space.numbers[batch.outer] for offset in offsets])
                load = np.tile(space.signs[batch.outer], len(offsets))[..., None] * load
                pending.append((places.ravel(), load.reshape(-1, forcing.columns)))
        if pending:
            places, values = map(np.concatenate, zip(*pending, strict=True))
            rhs += summed(places, values, rhs[..., 0].size).reshape(rhs.shape)
        return rhs, interiors

    @one_thread
    def solve(self, m: int, forcing: MeshForcing) -> "MeshSolved":
        order = self.order(m)
        (factors, parts), is_free = self._factors(order), self.free(order)
        rhs, interiors = self.loads(order, forcing, parts)
        values = np.zeros_like(rhs)
        values[is_free] = factors.solve(rhs[is_free])
        skeleton = dict(zip(order.signed, values, strict=True))
        for _ in range(_PENALTY_STEPS if self.surfaces.has_penalty else 0):
            rhs -= self.surfaces.penalty(skeleton)
            values[is_free] = factors.solve(rhs[is_free])
        return MeshSolved(self, order, forcing, skeleton, parts, interiors, factors)

    def disturbance(self, solved: "MeshSolved") -> Array:
        """The squares [solution or its rounding error, unknown] of the series on the rim."""
        is_free = self.free(solved.order)
        values = np.zeros((2, *is_free.shape), complex)
        values[0] = np.array(list(solved.skeleton.values())) @ phases(solved.columns)
        values[1, is_free] = solved.factors.disturbance(values[0, is_free])
        on_rim = values[..., self._rim.numbers]
        return (on_rim.real**2 + on_rim.imag**2).sum(axis=2)

    def rim_values(self, order: Order, skeleton: Mapping[str, Array], name: str) -> Array:
        return self._rim.projection(order.bases[name]) @ skeleton[name][self._rim.numbers]

    def amplitudes(self, order: Order, name: str, values: Array) -> Array:
        """Of the exterior's solutions that have these values on the rim."""
        return values / self._response(order, VALUE, name)[:, None]

    def rim_fluxes(self, order: Order, name: str, values: Array) -> Array:
        return self._response(order, FLUX, name)[:, None] * self.amplitudes(order, name, values)


@attrs.frozen(eq=False)
class MeshSolved:
    """The solution of one order: the terms of the skeleton, from which all else follows."""

    discretisation: MeshDiscretisation
    order: Order
    forcing: MeshForcing
    skeleton: Mapping[str, Array]
    """On the surfaces of `forcing.home`, with the known field."""
    parts: Sequence[_Part]
    _interiors: Sequence[Array | None]
    factors: SparseLU

    @property
    def columns(self) -> int:
        return self.forcing.columns

    def outer_traces(self, name: str) -> tuple[Array, Array]:
        """The series of the value and of the flux on `outermost`."""
        values = self.discretisation.rim_values(self.order, self.skeleton, name)
        return values, self.discretisation.rim_fluxes(self.order, name, values)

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
        amplitudes = []
        for name in order.bases:
            known = _mixed(weights, traces[0, VALUE, name]) if name in forced else 0
            amplitudes.append(
                own.amplitudes(order, name, own.rim_values(order, skeleton, name) - known)
            )
        series = own.exterior.expand(order, np.concatenate(amplitudes)[None])
        return {n: c + _mixed(weights, forced[n]) if n in forced else c for n, c in series.items()}

    def _inside(self, skeleton: Mapping[str, Array], weights: Array | None) -> Coefficients:
        space, series = self.discretisation.space, {}
        is_home = np.isin(space.regions, self.forcing.home)
        for name, values in skeleton.items():
            series[name] = values[space.numbers]
            if name in self.forcing.lifts:
                series[name][is_home] -= _mixed(weights, self.forcing.lifts[name])[
                    space.numbers[is_home]
                ]
            series[name] *= space.signs[..., None]
        for (batch, names, _, condensed), forced in zip(self.parts, self._interiors, strict=True):
            inner = -condensed.reach @ np.hstack([series[name][batch.outer] for name in names])
            if forced is not None:
                inner += _mixed(weights, forced)
            for name, values in zip(names, np.split(inner, len(names), axis=1), strict=True):
                series[name][batch.inner] = values
        return {name: np.ascontiguousarray(np.moveaxis(own, -1, 0)) for name, own in series.items()}


def _mixed(weights: Array | None, values: Array) -> Array:
    return values if weights is None else values @ weights
