"""Drives that are a known field, which enters through jumps or through the contrast."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ..._model.jets import Known
from ..._model.traces import Term
from ..._numerics import legendre
from ..._types import Array
from ...operators import Cylindrical
from ..coupling.discretisation import Discretisation, Forcing
from ..fields.grids import Grid
from ..geometry.elements import Metric
from ..geometry.plan import Order
from ..media.media import Media
from ..regions.base import Loads, RegionSolver
from .base import Drive, OnGrid

_WEAK = (
    1e-3  # below this strength, rounding error in the free field would show in the scattered one
)
_SATURATED = 3  # the contrast at which a body is as polarisable as a conductor


Sampled: TypeAlias = Callable[[Order], Mapping[str, Array]]
"""For an order, each unknown as [value or derivative, point, column]."""


class FreeFieldDrive(Drive):
    """A known field, subtracted where it solves the equations, so that it enters through jumps.

    A weak scatterer has it subtracted everywhere instead, and is driven by its contrast. The
    scattered field then keeps its relative accuracy, however small it is.
    """

    def __init__(self, media: Media, domain: int, from_afar: bool) -> None:
        super().__init__(media)
        self.home = self.subtracted = media.stratum(domain)
        self.filling = media.fillings[domain]
        self.permittivity = complex(self.filling.samples[0])
        if (
            from_afar
            and self.operator._is_built_in
            and self.operator._potentials
            and _strength(media) < _WEAK
        ):
            self.subtracted, self.is_weak = range(len(media.fillings)), True

    @abstractmethod
    def sample(self, w: Array, step: Array, highest: int) -> Sampled:
        """The unknowns at points z + iρ, and their derivatives along the vectors `step`."""

    def surface_traces(
        self, discretisation: Discretisation, joint: int, highest: int
    ) -> Callable[[Order], dict[str, Array]]:
        """The series [angular function, value or flux, column] of the field on a joint."""
        w, normals = discretisation.joints[joint].normals(discretisation.points)
        sampled = self.sample(w, normals, highest)
        assert self.filling.helmholtz
        stiffness = self.filling.helmholtz.stiffness

        def project(order: Order) -> dict[str, Array]:
            series = {}
            for name, values in sampled(order).items():
                series[name] = order.bases[name].project(values.swapaxes(0, 1))
                series[name][:, 1] *= stiffness[name]
            return series

        return project

    def forcing(self, discretisation: Discretisation, highest: int) -> Callable[[int], Forcing]:
        surfaces = {}
        for j in discretisation.physical_joints:
            elements = discretisation.joints[j].elements
            if sides := [side for side in (0, 1) if elements[side].index in self.subtracted]:
                surfaces[j] = sides, self.surface_traces(discretisation, j, highest)
        volumes = {
            r: self._contrast(solver, discretisation.points, highest)
            for r, solver in enumerate(discretisation.solvers)
            if self.is_weak and solver.filling.uniform != self.permittivity
        }

        def forcing(m: int) -> Forcing:
            order, traces = discretisation.order(m), {}
            for j, (sides, project) in surfaces.items():
                traces[j] = {
                    Term(side, kind, name): series[:, kind]
                    for name, series in project(order).items()
                    for kind in range(3 - len(sides))  # on both sides, the fluxes cancel
                    for side in sides
                }
            return Forcing(self.columns(m), traces, {r: load(order) for r, load in volumes.items()})

        return forcing

    @abstractmethod
    def columns(self, m: int) -> int: ...

    def _contrast(
        self, solver: RegionSolver, points: int, highest: int
    ) -> Callable[[Order], Loads]:
        """The loads that a weak scatterer's contrast makes of the free field, which has Φ = 0."""
        theta = legendre.gauss(points).theta[:, None, None]
        parts = [solver.load_points(element) for element in solver.elements]
        q = np.concatenate(parts)[None, :, None]
        metric = Metric.of(solver.elements[0].chart, q, theta)
        medium = solver.filling.medium(q, theta, metric)
        sampled = self.sample(metric.w.ravel(), np.zeros(metric.w.size), highest)
        contrast = medium.omega**2 * (self.permittivity - medium.permittivity)
        assert self.operator._potentials
        vector, scalar = self.operator._potentials
        stiffness, terms = self.operator.equation(scalar, medium)
        cuts = np.cumsum([len(part) for part in parts])[:-1]

        def loads(order: Order) -> Loads:
            free = {
                n: v[0].reshape(points, q.size, -1)
                for n, v in sampled(order).items()
                if n in vector
            }
            result = {name: contrast * values for name, values in free.items()}
            if solver.filling.uniform is None:
                result[scalar] = -sum(terms[n] * values for n, values in free.items()) / stiffness
            return {name: np.split(values, cuts, axis=1) for name, values in result.items()}

        return loads

    def free_electric(self, grid: Grid, highest: int) -> OnGrid:
        w = grid.metric.w
        sampled = self.sample(w.ravel(), np.zeros(w.size), highest)

        def electric(order: Order, weights: Array | None) -> Cylindrical:
            values = {
                n: v[0] if weights is None else v[0] @ weights for n, v in sampled(order).items()
            }
            jets = {name: Known(own.T.reshape(-1, *w.shape)) for name, own in values.items()}
            zero = dict.fromkeys(order.bases, Known(np.zeros(1)))
            return self.operator.electric({**zero, **jets}, grid.medium, order.m)

        return electric


def _strength(media: Media) -> float:
    """About the ratio of the scattered to the incident vector potential."""
    sheets = {j.elements[0].index: j.law.conductivity if j.law else None for j in media.special}
    total = inner = 0.0
    for element, filling in zip(media.layout.elements[:-1], media.fillings, strict=False):
        axial, equatorial = element.semi_axes()
        outer = axial * equatorial**2
        contrast = np.abs(filling.samples / media.host.samples[0] - 1).max()
        if (conductivity := sheets.get(element.index, 0.0)) is None:
            return np.inf  # only a sheet leaves the free field's flux out of the matching
        sheet = conductivity / abs(media.omega * min(axial, equatorial) * media.host.samples[0])
        total += min(contrast, _SATURATED) * abs(outer - inner) + min(sheet, _SATURATED) * outer
        inner = outer
    k, extent = abs(media.host.k), media.layout.extent
    return k**2 * total / extent / (1 + k * extent)
