"""The right-hand sides that an excitation makes on nested domains."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.known_fields import KnownField
from .._core.quadrature import ClosedSurface
from .._excitations.distributed import DistributedExcitation
from .._model.traces import FLUX, Term
from .._numerics import legendre
from .._physics.fields import Order
from .._types import Array
from ..operators import SCALAR_POTENTIAL, VECTOR_POTENTIAL
from .geometry.elements import Metric
from .subdomains.base import Loads, SubdomainSolver
from .volume_loads import element_load


class NestedLoad(NamedTuple):
    """The right-hand side of one order."""

    columns: int
    traces: Mapping[int, Mapping[Term, Array]]
    """By interface: a known field, which is added to the traces before they are matched."""
    loads: Mapping[int, Loads]
    """By subdomain."""


class LoadBuilder(NamedTuple):
    """For the subdomains of one discretisation, and the interfaces between them."""

    solvers: Sequence[SubdomainSolver]
    surfaces: Mapping[int, ClosedSurface]
    """The physical ones, by the subdomain inside."""
    points: int
    order: Callable[[int], Order]

    def of_field(self, field: KnownField, highest: int) -> Callable[[int], NestedLoad]:
        jumps = {}
        for j, surface in self.surfaces.items():
            indices = self.solvers[j].elements[-1].index, self.solvers[j + 1].elements[0].index
            if sides := [side for side in (0, 1) if indices[side] in field.subtracted]:
                jumps[j] = sides, field.traces(surface, highest)
        volumes = {
            r: self._of_contrast(field, solver, highest)
            for r, solver in enumerate(self.solvers)
            if field.is_weak and solver.region.uniform != field.permittivity
        }

        def load(m: int) -> NestedLoad:
            order, traces = self.order(m), {}
            for j, (sides, project) in jumps.items():
                traces[j] = {
                    Term(side, kind, name): series[:, kind]
                    for name, series in project(order).items()
                    for kind in range(3 - len(sides))  # on both sides, the fluxes cancel
                    for side in sides
                }
            loads = {r: volume(order) for r, volume in volumes.items()}
            return NestedLoad(field.columns(m), traces, loads)

        return load

    def _of_contrast(
        self, field: KnownField, solver: SubdomainSolver, highest: int
    ) -> Callable[[Order], Loads]:
        """The loads that a weak scatterer's contrast makes of a wave, which has Φ = 0."""
        theta = legendre.gauss(self.points).theta[:, None, None]
        parts = [solver.load_points(element) for element in solver.elements]
        q = np.concatenate(parts)[None, :, None]
        metric = Metric.of(solver.elements[0].chart, q, theta)
        medium = solver.region.medium(q, theta, metric)
        sampled = field.sample(metric.w.ravel(), np.zeros(metric.w.size), highest)
        contrast = medium.omega**2 * (field.permittivity - medium.permittivity)
        stiffness, terms = field.operator.equation(SCALAR_POTENTIAL, medium)
        cuts = np.cumsum([len(part) for part in parts])[:-1]

        def loads(order: Order) -> Loads:
            found = sampled(order)
            free = {n: found[n][0].reshape(self.points, q.size, -1) for n in VECTOR_POTENTIAL}
            result = {name: contrast * values for name, values in free.items()}
            if solver.region.uniform is None:
                result[SCALAR_POTENTIAL] = -sum(terms[n] * a for n, a in free.items()) / stiffness
            return {name: np.split(values, cuts, axis=1) for name, values in result.items()}

        return loads

    def of_distribution(self, excitation: DistributedExcitation) -> NestedLoad:
        loads: dict[int, Loads] = {}
        traces: dict[int, dict[Term, Array]] = {}
        name = excitation.unknown
        basis = self.order(0).bases[name]
        for r, solver in enumerate(self.solvers):
            if solver.region.is_void:
                continue
            parts = [
                element_load(excitation, solver, e, self.points, basis) for e in solver.elements
            ]
            loads[r] = {name: [load[..., None] for load, _ in parts]}
            for end in solver.ends:
                flux = parts[-end][1][:, end, None]
                traces.setdefault(r + end - 1, {})[Term(1 - end, FLUX, name)] = flux
        return NestedLoad(1, traces, loads)
