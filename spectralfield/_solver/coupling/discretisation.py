"""The discrete problem at one frequency and resolution, factored order by order."""

from collections.abc import Container, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from ..._model.traces import Term
from ..._numerics.chain import Chain, DenseChain, Entry, MirroredChain, SparseChain
from ..._numerics.threads import one_thread
from ..._types import Array
from ...operators import Medium, Operator
from ..geometry.elements import Element
from ..geometry.joints import Joint, Part
from ..geometry.media import Filling, Media
from ..geometry.plan import Order, Plan
from ..regions.base import Loads, RegionSolver, Series
from ..regions.dense import DenseSolver
from ..regions.separable import SeparableSolver

_SPARSE_WIDTH = 112  # from this many amplitudes per surface, spheroids too are faster banded
_MIRROR_WIDTH = 90  # from this many on, it pays to solve the even and the odd half apart
_KEPT_WIDTHS = 2**22  # bounds the factors that are kept for further sources


class Forcing(NamedTuple):
    """The right-hand side of one order."""

    columns: int
    traces: Mapping[int, Mapping[Term, Array]]
    """By joint: what is added to the unknowns' traces before they are matched."""
    loads: Mapping[int, Loads]
    """By region."""


class Discretisation:
    """Regions, and the joints between them."""

    def __init__(self, media: Media, operator: Operator, plan: Plan) -> None:
        self.media, self.operator, self.plan = media, operator, plan
        self.names = tuple(operator.orders(0))
        constants = [constant_equation(operator, filling) for filling in media.fillings]
        runs = [[plan.elements[0]]]
        for inner, outer in pairwise(plan.elements):
            same_medium = plan.merge and not media.is_physical[min(inner.index, outer.index - 1)]
            joined = inner.index == outer.index or same_medium
            if joined and constants[inner.index] and inner.family and inner.family == outer.family:
                runs[-1].append(outer)
            else:
                runs.append([outer])
        separable = [bool(constants[run[0].index] and run[0].family) for run in runs]
        is_wide = len(self.names) * plan.degree > _SPARSE_WIDTH or media.layout.is_concentric
        self.sparse = all(separable) and is_wide
        padding = plan.degree // 8 if all(separable) else plan.degree // 2
        self.points = (plan.degree + padding + 12) // 4 * 4
        """The size of the Gauss rule in x."""
        self.solvers: list[RegionSolver] = []
        for run, fast in zip(runs, separable, strict=True):
            filling, constant = media.fillings[run[0].index], constants[run[0].index]
            if fast and constant:
                self.solvers.append(SeparableSolver(run, filling, *constant, self.sparse))
            elif run[0].is_unbounded:
                raise ValueError(
                    f"{type(operator).__name__}.equation must be the Helmholtz equation, with one "
                    "wavenumber for all unknowns, in the homogeneous medium at infinity."
                )
            else:
                self.solvers.append(DenseSolver(run[0], filling, operator, self.points))
        self.regions = [solver.region for solver in self.solvers]
        self.joints = [self.joint(inner[-1], outer[0]) for inner, outer in pairwise(runs)]
        self.physical_joints = [
            j
            for j, (inner, outer) in enumerate(joint.elements for joint in self.joints)
            if inner.index != outer.index and media.is_physical[inner.index]
        ]
        self._factored: dict[int, tuple[Chain | MirroredChain, list[list[Part]]]] = {}

    def joint(self, inner: Element, outer: Element) -> Joint:
        given = self.media.layout.matching[inner.index] if inner.index != outer.index else None
        fillings = self.media.fillings[inner.index], self.media.fillings[outer.index]
        condition = given or self.operator.matching()
        return Joint((inner, outer), fillings, condition, self.operator.orders(0))

    def order(self, m: int) -> Order:
        signed = self.operator.orders(m)
        bases = {name: self.plan.basis(abs(mu)) for name, mu in signed.items()}
        offsets, width = {}, 0
        for name, basis in bases.items():
            offsets[name], width = width, width + basis.size
        return Order(m, bases, signed, offsets, width)

    @one_thread
    def prepare(self, orders: Sequence[int]) -> None:
        """Solve the scalar problems of these orders in one batch."""
        wanted = [self.order(m) for m in orders]
        for solver in self.solvers:
            solver.prepare(wanted)

    def _chain(self, order: Order) -> tuple[Chain | MirroredChain, list[list[Part]]]:
        if order.m in self._factored:
            return self._factored[order.m]
        parts = [list(joint.parts(order, self.sparse)) for joint in self.joints]
        links = []
        for j, link in enumerate(parts):
            entries = []
            for row, (side, kind, name), factor, matrix in link:
                for response in self.solvers[j + side].responses(order, 1 - side, kind, name):
                    column = (2 * side + response.end) * order.width + response.offset
                    entries.append(Entry(row, column, *response.after(factor, matrix)))
            links.append(entries)
        chain: Chain | MirroredChain
        if self.sparse and links:
            chain = SparseChain(links, _ranks(order))
        elif order.width > _MIRROR_WIDTH and MirroredChain.applies(links, *_mirror_classes(order)):
            chain = MirroredChain(links, *_mirror_classes(order))
        else:
            chain = DenseChain(links, order.width)
        result = chain, parts
        size = len(links) * order.width * (40 if self.sparse else order.width)
        if size * (len(self._factored) + 1) <= _KEPT_WIDTHS or not self._factored:
            self._factored[order.m] = result
        return result

    @one_thread
    def solve(self, m: int, forcing: Forcing) -> "Solved":
        order = self.order(m)
        known = {j: list(traces.items()) for j, traces in forcing.traces.items()}
        forced: dict[int, Series] = {}
        for r, loads in forcing.loads.items():
            forced[r], traces = self.solvers[r].particular(order, loads)
            for (end, kind, name), values in traces.items():
                known.setdefault(r + end - 1, []).append((Term(1 - end, kind, name), values))
        chain, parts = self._chain(order)
        rhs = np.zeros((len(self.joints), 2 * order.width, forcing.columns), complex)
        for j, given in known.items():
            for term, values in given:
                for row, own, factor, matrix in parts[j]:
                    if own == term:
                        product = values if matrix is None else matrix @ values
                        rhs[j, row : row + len(product)] -= factor * product
        return Solved(self, order, chain, chain.solve(rhs), forced)


@attrs.frozen(eq=False)
class Solved:
    """The solution of one order: amplitudes at the joints, and the particular solutions."""

    discretisation: Discretisation
    order: Order
    chain: Chain | MirroredChain
    amplitudes: Array
    forced: Mapping[int, Series]

    def series(
        self, weights: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        """The coefficients in each region (or `only` some), with columns combined by `weights`."""
        result = self.expand(
            self.amplitudes if weights is None else self.amplitudes @ weights, only
        )
        for r, series in self.forced.items():
            for name in series.keys() & result[r].keys():
                extra = series[name] if weights is None else series[name] @ weights
                result[r][name] = result[r][name] + extra
        return result

    def trace(self, region: int, end: int, kind: int, name: str) -> Array:
        """A value or flux [angular function, column] at one end of a region that has no load."""
        flat = self.amplitudes.reshape(-1, self.order.width, self.amplitudes.shape[2])
        responses = self.discretisation.solvers[region].responses(self.order, end, kind, name)
        return np.sum([r.of(flat[2 * region - 1 + r.end]) for r in responses], axis=0)

    def expand(self, amplitudes: Array, only: Container[int] | None = None) -> list[Series]:
        flat = amplitudes.reshape(-1, self.order.width, amplitudes.shape[2])
        return [
            solver.expand(self.order, flat[max(2 * r - 1, 0) : 2 * r + 1])
            if only is None or r in only
            else {}
            for r, solver in enumerate(self.discretisation.solvers)
        ]


def _for_a_link(parts: list[Array]) -> tuple[Array, Array]:
    """From a label of each unknown's angular functions, those of the equations and amplitudes."""
    return np.concatenate([part for part in parts for _ in range(2)]), np.concatenate(parts)


def _mirror_classes(order: Order) -> tuple[Array, Array]:
    """Which equations and amplitudes would change sign with z, were the body symmetric."""
    return _for_a_link([(np.arange(b.size) + (n == "z")) % 2 == 1 for n, b in order.bases.items()])


def _ranks(order: Order) -> tuple[Array, Array]:
    """By mirror class and then by degree: the matching couples only neighbours in that order."""
    odd, degrees = _mirror_classes(order), _for_a_link([b.degrees for b in order.bases.values()])
    return degrees[0] + 2**20 * odd[0], degrees[1] + 2**20 * odd[1]


_PROBE = np.array([0.7, 1.9])


def constant_equation(
    operator: Operator, filling: Filling
) -> tuple[complex, dict[str, complex]] | None:
    """The wavenumber and each stiffness, if all unknowns solve one plain Helmholtz equation."""
    if filling.uniform is None:
        return None
    medium = Medium(filling.omega, _PROBE, filling.uniform)
    stiffnesses, squares = {}, []
    for name in operator.orders(0):
        stiffness, terms = operator.equation(name, medium)
        own = terms.get(name, 0.0)
        if any(np.any(term) for other, term in terms.items() if other != name):
            return None
        if any(np.ndim(value) and value[0] != value[1] for value in (stiffness, own)):
            return None
        stiffnesses[name] = complex(np.ravel(stiffness)[0])
        squares.append(complex(np.ravel(own)[0]) / stiffnesses[name])
    if any(abs(square - squares[0]) > 1e-14 * abs(square) for square in squares):
        return None
    if abs(squares[0] - filling.k**2) < 1e-14 * abs(squares[0]):
        return filling.k, stiffnesses
    return filling.omega * complex(np.sqrt(squares[0] / filling.omega**2 + 0j)), stiffnesses
