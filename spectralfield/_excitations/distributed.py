"""Sources spread over the domains, as loads of the twist equation."""

from collections.abc import Callable

import attrs
import numpy as np

from .._core.excitation import Cutoff, Excitation, Needs, Orders
from .._mesh.discretisation import MeshDiscretisation, MeshLoad
from .._model.traces import FLUX, Term
from .._nested.discretisation import Discretisation, NestedLoad
from .._nested.geometry.domains import Geometry
from .._nested.geometry.elements import Element, Metric
from .._nested.subdomains.base import Loads, SubdomainSolver
from .._numerics import chebyshev, legendre
from .._numerics.angular import Basis
from .._physics.media import Media
from .._types import Array
from ..sources._distributions import Distribution


def twist_scale(geometry: Geometry, q: Array) -> Array | float:
    """The length ℓ in the twist potential G ρ / ℓ: r for spheres, and a for spheroids."""
    return geometry.reference_family.focal or q


def current_at(
    source: Distribution, geometry: Geometry, q: Array, theta: Array, omega: float
) -> tuple[Array, Array] | None:
    """The ρ and z components of a source's current, at points of the reference coordinate."""
    components = source._current(geometry.reference.radial_value(q), np.cos(theta), omega)
    if components is None:
        return None
    outward = geometry.reference_family.tangents(np.maximum(q, 1e-150), theta)[0]
    outward = outward / np.abs(outward)
    radial, polar = components
    return (
        radial * outward.imag + polar * outward.real,
        radial * outward.real - polar * outward.imag,
    )


class DistributedExcitation(Excitation):
    """A `TwistSource` or a `CurrentSource`."""

    is_distributed = is_pooled = True

    def __init__(self, media: Media, source: Distribution) -> None:
        super().__init__(media)
        operator, self._name = media.operator, source._unknown
        if media.stack:
            raise ValueError(
                f"{type(source).__name__} fills all space, and cannot be used on a substrate, "
                "whose exterior has complex coordinates. Use an emitter that has a position."
            )
        if dict(operator.orders(0)) != {self._name: 1}:
            raise ValueError(
                f"{type(source).__name__} drives the unknown {self._name!r}, which "
                f"{type(operator).__name__} does not solve for alone. Leave out operator=."
            )
        self.source, self.omega = source, media.omega.real
        self.is_empty = False
        """Whether the source was zero at every node."""
        theta = np.array([0.0, 0.5, 1.1, 1.6, 2.1, 2.7, np.pi])[:, None]
        sizes = []
        for element in media.geometry.elements:
            q, angle = self._reference(element, element.parameter(chebyshev.nodes(24)), theta)
            values = source._scalar(
                media.geometry.reference.radial_value(q), np.cos(angle), self.omega
            )
            sizes.append(np.zeros(len(theta)) if values is None else np.abs(values).max(axis=1))
        self.is_scalar = values is not None
        self.on_axis = bool(np.max(sizes, axis=0)[[0, -1]].max() > 1e-14 * np.max(sizes))
        self.merge = self.is_scalar  # a current that jumps between domains enters the matching

    def _reference(self, element: Element, q: Array, theta: Array) -> tuple[Array, Array]:
        family = self.media.geometry.reference_family
        return (
            (q, theta) if element.family == family else family.locate(element.chart.point(q, theta))
        )

    def needs(self, tol: float) -> Needs:
        return Needs(0, degree=24)

    def orders(self, discretisation: Discretisation | MeshDiscretisation, cut: Cutoff) -> Orders:
        return Orders(range(1))

    def forcing(self, discretisation: Discretisation, highest: int) -> Callable[[int], NestedLoad]:
        loads: dict[int, Loads] = {}
        traces: dict[int, dict[Term, Array]] = {}
        points, basis = discretisation.points, discretisation.plan.basis(1)
        self.is_empty = True
        for r, solver in enumerate(discretisation.solvers):
            if solver.region.is_void:
                continue
            parts = [self.load(solver, element, points, basis) for element in solver.elements]
            loads[r] = {self._name: [load[..., None] for load, _ in parts]}
            self.is_empty &= not any(load.any() or fluxes.any() for load, fluxes in parts)
            for end in solver.ends:
                flux = parts[-end][1][:, end, None]
                traces.setdefault(r + end - 1, {})[Term(1 - end, FLUX, self._name)] = flux
        return lambda m: NestedLoad(1, traces, loads)

    def mesh_forcing(
        self, discretisation: MeshDiscretisation, highest: int
    ) -> Callable[[int], MeshLoad]:
        if self.on_axis:
            raise ValueError(
                "This TwistSource does not vanish on the axis, so its field has no finite energy, "
                "which the elements of a scene need. Give it a factor 1 − x²."
            )
        grid, geometry, name = discretisation.grid, self.media.geometry, self._name
        q, theta = geometry.reference_family.locate(grid.w)
        if current := current_at(self.source, geometry, q, theta, self.omega):
            radial, axial = (part / grid.permittivity for part in current)
            volume = grid.tested(axial / grid.w.imag, axial, -radial)
        else:
            stiffness = grid.each(lambda medium: self.operator.equation(name, medium)[0])
            volume = grid.tested(-stiffness * self._scalar_load(q, theta))
        assert discretisation.ball
        solver, order = discretisation.ball.solver, discretisation.order(0)
        load, fluxes = self.load(
            solver, solver.elements[0], discretisation.points, order.bases[name]
        )
        series, traces = solver.particular(order, {name: [load[..., None]]})
        traces[0, FLUX, name] += fluxes[:, :1]
        self.is_empty = not (volume.any() or load.any() or fluxes.any())
        return lambda m: MeshLoad(1, {}, volumes={name: volume[None]}, exterior=(series, traces))

    def local_field(self, w: Array, owner: Array) -> Array:
        """f / (ω² ε), by its ρ and z components: the part of E that the twist potential lacks."""
        geometry = self.media.geometry
        current = current_at(
            self.source, geometry, *geometry.reference_family.locate(w), self.omega
        )
        is_filled = np.array([not region.is_void for region in self.media.regions])[owner]
        return np.array(current) * is_filled / (self.omega**2 * self.media.permittivity(w, owner))

    def load(
        self, solver: SubdomainSolver, element: Element, points: int, basis: Basis
    ) -> tuple[Array, Array]:
        """The load [θ, q], and the series [function, end] of what adds to the flux at each end."""
        if not self.is_scalar:
            return self._curl(solver, element, points, basis)
        theta = legendre.gauss(points).theta[:, None]
        q, theta = self._reference(element, solver.load_points(element), theta)
        return self._scalar_load(q, theta), np.zeros((basis.size, 2))

    def _scalar_load(self, q: Array, theta: Array) -> Array:
        geometry = self.media.geometry
        values = self.source._scalar(geometry.reference.radial_value(q), np.cos(theta), self.omega)
        metric = Metric.of(geometry.reference_family, q, theta)
        return values / (np.abs(metric.w_theta) ** 2 * metric.w.imag / twist_scale(geometry, q))

    def _curl(
        self, solver: SubdomainSolver, element: Element, points: int, basis: Basis
    ) -> tuple[Array, Array]:
        """−ε (curl f/ε)_φ, from samples inside the element only, so that f may jump at its ends."""
        rule, count = legendre.gauss(points), element.n + 4
        theta, q = rule.theta[:, None], element.parameter(chebyshev.nodes(count))
        metric = Metric.of(element.chart, q, theta)
        current = current_at(
            self.source, self.media.geometry, *self._reference(element, q, theta), self.omega
        )
        assert current is not None
        region, k = self.media.regions[element.index], solver.subdomain.k
        across, along = (
            (current[0] * w.imag + current[1] * w.real) / region.permittivity(metric.w)
            for w in (metric.w_q, metric.w_theta)
        )
        target = solver.load_points(element)
        rows, slopes = attrs.evolve(element, n=count - 1).radial_rows(target)
        values = rows
        if element.is_unbounded:
            envelope = element.envelope(q, k)
            envelope = np.where(np.abs(envelope) > 1e-150, envelope, np.inf)
            # Far out, `along` carries a scale factor Z that `across` may lack.
            lift, new_lift = 1 / element.envelope(q, 0), 1 / element.envelope(target, 0)
            across, along = across / (envelope * lift), along / (envelope * lift)
            growth = element.growth(target, k) - element.growth(target, 0)
            outer = (element.envelope(target, k) * new_lift)[:, None]
            values, slopes = outer * rows, outer * (slopes + growth[:, None] * rows)
        across, along = (chebyshev.to_coefficients(part, axis=1) for part in (across, along))
        plain = Basis(0, points)
        turning = plain.synthesise(plain.project(across).T, points, slope=True).T
        metric = Metric.of(element.chart, target, theta)
        curl = (along @ slopes.T - turning @ values.T) / metric.determinant
        radius = element.chart.point(element.edges, theta).imag / rule.sine[:, None]
        tangential = along @ chebyshev.at_ends(count - 1)[:, 0].T
        return -region.permittivity(metric.w) * curl, basis.project(radius * tangential)
