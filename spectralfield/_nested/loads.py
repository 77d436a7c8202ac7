"""Drives that are a known field, which enters through jumps or through the contrast."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._core.excitation import Excitation, OnGrid
from .._mesh.discretisation import MeshDiscretisation, MeshLoad
from .._mesh.grids import ElementGrid
from .._model.jets import Known
from .._model.traces import Term
from .._numerics import legendre
from .._physics.media import Media
from .._types import Array
from ..operators import Cylindrical
from .discretisation import Discretisation, NestedLoad
from .geometry.elements import Metric
from .geometry.plan import Order
from .grids import Grid
from .interfaces import DomainInterface
from .subdomains.base import Loads, SubdomainSolver

# Below this strength, rounding error in the free field would show in the scattered one.
_WEAK = 1e-3
_SATURATED = 3  # the contrast at which a body is as polarisable as a conductor


ByOrder: TypeAlias = Callable[[Order], Mapping[str, Array]]
"""For an order, each unknown as [value or derivative, point, column]."""


class KnownField(Excitation):
    """A known field, subtracted where it solves the equations, so that it enters through jumps.

    A weak scatterer has it subtracted everywhere instead, and is driven by its contrast. The
    scattered field then keeps its relative accuracy, however small it is.
    """

    def __init__(self, media: Media, domain: int, from_afar: bool) -> None:
        super().__init__(media)
        self.domain = domain
        self.source_regions = self.subtracted = self._source_regions()
        self.region = media.regions[domain]
        self.permittivity = complex(self.region.samples[0])
        if (
            from_afar
            and self.operator._is_built_in
            and self.operator._potentials
            and _strength(media) < _WEAK
        ):
            self.subtracted, self.is_weak = range(len(media.regions)), True

    def _source_regions(self) -> Sequence[int]:
        return self.media.connected(self.domain)

    @abstractmethod
    def sample(self, w: Array, step: Array, highest: int, regions: Array | None = None) -> ByOrder:
        """The unknowns at points z + iρ, and their derivatives along the vectors `step`.

        On a surface, `regions` say which side is meant.
        """

    def gradients(self, w: Array, highest: int) -> ByOrder:
        """As `sample`, with the derivatives in ρ and in z."""
        radial, axial = (self.sample(w, np.full(len(w), step), highest) for step in (1j, 1.0))

        def of_order(order: Order) -> dict[str, Array]:
            slopes = axial(order)
            return {name: np.array([*own, slopes[name][1]]) for name, own in radial(order).items()}

        return of_order

    def jets_on(self, grid: ElementGrid, highest: int) -> Callable[[Order], dict[str, Known]]:
        """The known field's unknowns, as `ElementGrid.jets` gives them."""
        sampled, shape = self.gradients(grid.w.ravel(), highest), grid.w.shape

        def jets(order: Order) -> dict[str, Known]:
            found = {
                n: own.swapaxes(1, 2).reshape(3, -1, *shape) for n, own in sampled(order).items()
            }
            zero = np.zeros_like(next(iter(found.values())))
            return {name: Known(*found.get(name, zero)) for name in order.signed}

        return jets

    def electric_on(self, grid: ElementGrid, highest: int) -> Callable[[Order], Array]:
        """Its E, as `ElementGrid.field` gives it."""
        jets = self.jets_on(grid, highest)
        return lambda order: grid.field(self.operator.electric, jets(order), order.m)

    def surface_traces(
        self, discretisation: Discretisation, interface: int, highest: int
    ) -> Callable[[Order], dict[str, Array]]:
        """The series [angular function, value or flux, column] of the field on an interface."""
        w, normals = discretisation.interfaces[interface].normals(discretisation.points)
        sampled = self.sample(w, normals, highest)
        assert self.region.helmholtz
        stiffness = self.region.helmholtz.stiffness

        def project(order: Order) -> dict[str, Array]:
            series = {}
            for name, values in sampled(order).items():
                series[name] = order.bases[name].project(values.swapaxes(0, 1))
                series[name][:, 1] *= stiffness[name]
            return series

        return project

    def forcing(self, discretisation: Discretisation, highest: int) -> Callable[[int], NestedLoad]:
        surfaces = {}
        for j in discretisation.physical_interfaces:
            elements = discretisation.interfaces[j].elements
            if sides := [side for side in (0, 1) if elements[side].index in self.subtracted]:
                surfaces[j] = sides, self.surface_traces(discretisation, j, highest)
        volumes = {
            r: self._contrast(solver, discretisation.points, highest)
            for r, solver in enumerate(discretisation.solvers)
            if self.is_weak and solver.region.uniform != self.permittivity
        }

        def forcing(m: int) -> NestedLoad:
            order, traces = discretisation.order(m), {}
            for j, (sides, project) in surfaces.items():
                traces[j] = {
                    Term(side, kind, name): series[:, kind]
                    for name, series in project(order).items()
                    for kind in range(3 - len(sides))  # on both sides, the fluxes cancel
                    for side in sides
                }
            return NestedLoad(
                self.columns(m), traces, {r: load(order) for r, load in volumes.items()}
            )

        return forcing

    def mesh_forcing(
        self, discretisation: MeshDiscretisation, highest: int
    ) -> Callable[[int], MeshLoad]:
        if not self.is_scattered:
            return lambda m: MeshLoad(self.columns(m), {})
        if self.is_weak:
            return self._polarisation(discretisation, highest)
        face_grid = discretisation.walls_of(self.source_regions)
        w = np.hstack([face_grid.ends, face_grid.w])
        normals = face_grid.outward[:, np.r_[0, -1, : w.shape[1] - 2]]
        sampled = self.sample(
            w.ravel(), normals.ravel(), highest, face_grid.regions.repeat(w.shape[1])
        )
        stiffnesses = discretisation.media.stiffnesses(face_grid.regions)

        def forcing(m: int) -> MeshLoad:
            order, loads, lifts = discretisation.order(m), {}, {}
            found, columns = sampled(order), self.columns(m)
            for name in order.signed:
                value, flux = found.get(name, np.zeros((2, w.size, columns))).reshape(
                    2, *w.shape, -1
                )
                loads[name] = -face_grid.tested(stiffnesses[name][:, None, None] * flux[:, 2:])
                lifts[name] = face_grid.projected(value[:, :2], value[:, 2:])
                lifts[name][discretisation.space.on_axis if order.signed[name] else []] = 0
            return MeshLoad(columns, loads, lifts, self.source_regions)

        return forcing

    def _polarisation(
        self, discretisation: MeshDiscretisation, highest: int
    ) -> Callable[[int], MeshLoad]:
        """The loads of a weak scatterer on a mesh, from P = (ε − ε_bare) E."""
        space = discretisation.space
        elements = np.flatnonzero(~np.isin(space.owners, self.source_regions))
        grid = ElementGrid.gauss(space, discretisation.media, elements, discretisation.nodes)
        w, contrast = grid.w, grid.permittivity - grid.bare_permittivity
        electric = self.electric_on(grid, highest)
        assert self.operator._potentials
        vector, scalar = self.operator._potentials

        def forcing(m: int) -> MeshLoad:
            radial, azimuthal, axial = contrast * electric(discretisation.order(m))
            parts = radial + 1j * azimuthal, radial - 1j * azimuthal, axial
            loads = {
                n: grid.tested(self.media.omega**2 * p) for n, p in zip(vector, parts, strict=True)
            }
            loads[scalar] = grid.tested(-1j * m * azimuthal / w.imag, radial, axial)
            return MeshLoad(self.columns(m), {}, volumes=grid.padded(loads))

        return forcing

    @abstractmethod
    def columns(self, m: int) -> int: ...

    def _contrast(
        self, solver: SubdomainSolver, points: int, highest: int
    ) -> Callable[[Order], Loads]:
        """The loads that a weak scatterer's contrast makes of the free field, which has Φ = 0."""
        theta = legendre.gauss(points).theta[:, None, None]
        parts = [solver.load_points(element) for element in solver.elements]
        q = np.concatenate(parts)[None, :, None]
        metric = Metric.of(solver.elements[0].chart, q, theta)
        medium = solver.region.medium(q, theta, metric)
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
            if solver.region.uniform is None:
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
    k, extent, host = abs(media.host.k), media.geometry.extent, media.host.samples[0]
    contrasts = np.minimum(media.contrasts, _SATURATED)
    total = float(np.dot(contrasts, media.geometry.volumes)) / (4 * np.pi / 3)
    for interface in media.special_interfaces:
        # Only a sheet on an interface leaves the free field's flux out of the matching.
        if (
            not (isinstance(interface, DomainInterface) and interface.law)
            or interface.law.conductivity is None
        ):
            return np.inf
        axial, equatorial = interface.elements[0].semi_axes()
        sheet = interface.law.conductivity / abs(media.omega * min(axial, equatorial) * host)
        total += min(sheet, _SATURATED) * axial * equatorial**2
    return k**2 * total / extent / (1 + k * extent)
