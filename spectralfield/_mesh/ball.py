"""What closes a mesh in a uniform host: the exact outgoing waves beyond its ball."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from .._core.discretisation import negligible
from .._core.quadrature import ClosedSurface
from .._model.traces import FLUX, VALUE
from .._nested.discretisation import rule_size
from .._nested.expansion import SpectralExpansion
from .._nested.subdomains.base import Traces
from .._nested.subdomains.separable import SeparableSolver
from .._numerics import legendre
from .._numerics.angular import Basis
from .._physics.fields import FourierMode, Order, Quantity, Series
from .._types import Array, Matrix
from ..domains import Domain
from .closure import Closure
from .expansion import MeshExpansion
from .faces import Block, FaceGrid, summed
from .quadratures import MESH, MeshQuadratures


class Ball(Closure):
    """The outer boundary on which a mesh meets the exterior's series in Legendre functions."""

    def __init__(self, quadratures: MeshQuadratures) -> None:
        super().__init__(quadratures)
        space, media = self.space, quadratures.media
        drawing, degree = space.cells.drawing, space.plan.degree
        widest = np.pi * np.diff(space.cells.segments.t[space.outer_faces.segment]).max()
        count = int(space.degree / 2 + widest * degree / 3) + 10
        self._face_grid = face_grid = FaceGrid(space, space.outer_faces, count)
        self._theta = np.angle(face_grid.w - drawing.center)
        self._weights = (
            face_grid.weights * np.abs(face_grid.slope) * face_grid.w.imag / drawing.radius**2
        )
        self._numbers = space.outer_dofs
        self._projections: dict[Basis, Array] = {}
        # Outside a sphere, r e^{−ikr} h_l(kr) is a polynomial in 1/r of the degree l.
        whole = media.host.element
        element = whole.piece(whole.lower, whole.upper, degree + 2)
        self.solver = SeparableSolver([element], media.host, sparse=True)
        self.points = rule_size(degree, False)

    @functools.cached_property
    def surface(self) -> ClosedSurface:
        drawing = self.space.cells.drawing
        radii = drawing.radius * np.exp(1j * legendre.gauss(self.points).theta)
        return ClosedSurface(drawing.center + radii, drawing.radius * radii)

    def prepare(self, orders: Sequence[Order]) -> None:
        self.solver.prepare(orders)

    def expansion(self, modes: Sequence[FourierMode], error: float) -> "BallExpansion":
        return BallExpansion(
            media=self.quadratures.media,
            modes=modes,
            quadratures=self.quadratures,
            points=self.points,
            subdomains=[self.solver.subdomain],
            cutoff=negligible(error),
        )

    def _projection(self, basis: Basis) -> Matrix:
        """From the outer boundary's terms of the skeleton to the series [angular function]."""
        if basis not in self._projections:
            values = basis.values(self._theta.ravel()).T.reshape(*self._theta.shape, -1)
            parts = self._face_grid.functions().swapaxes(1, 2) @ (self._weights[..., None] * values)
            size = self._face_grid.space.size + 1
            self._projections[basis] = summed(self._face_grid.numbers, parts, size)[self._numbers].T
        return self._projections[basis]

    def _response(self, order: Order, kind: int, name: str) -> Array:
        """The exterior's trace on the outer boundary, per amplitude of each angular function."""
        (response,) = self.solver.responses(order, 0, kind, name)
        return response.factor * response.matrix

    def _ratio(self, order: Order, name: str) -> Array:
        return self._response(order, FLUX, name) / self._response(order, VALUE, name)

    def blocks(self, order: Order) -> Iterator[Block]:
        for name, basis in order.bases.items():
            projection, numbers = self._projection(basis), self._numbers[None]
            values = -(projection.T * self._ratio(order, name)) @ projection
            yield Block(name, name, numbers, numbers, values[None])

    def loads(self, order: Order, traces: Traces) -> Iterator[tuple[str, Array]]:

        for (_, kind, name), trace in traces.items():
            flux = trace if kind == FLUX else -self._ratio(order, name)[:, None] * trace
            yield name, self._projection(order.bases[name]).T @ flux

    def traces(self, order: Order, name: str, terms: Array) -> tuple[Array, Array]:
        """The series of the value and of the flux, from the terms of the skeleton."""
        values = self._projection(order.bases[name]) @ terms[self._numbers]
        return values, self._ratio(order, name)[:, None] * values

    def series(
        self,
        order: Order,
        skeleton: Mapping[str, Array],
        particular: tuple[Series, Traces],
        in_pml: Callable[[], Array],
    ) -> Series:
        (forced, traces), amplitudes = particular, []
        for name in order.bases:
            known = traces[0, VALUE, name] if name in forced else 0
            values = self.traces(order, name, skeleton[name])[0] - known
            amplitudes.append(values / self._response(order, VALUE, name)[:, None])
        series = self.solver.expand(order, np.concatenate(amplitudes)[None])
        return {
            name: part + forced[name] if name in forced else part for name, part in series.items()
        }


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BallExpansion(MeshExpansion, SpectralExpansion):
    """Its one subdomain is the exterior."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.media.scene.ball, *super().domains

    def coefficients(self) -> list[Array]:
        series = [mode.series[MESH] for mode in self.modes]
        return [self._by_order(series, self.space.numbers.shape), *super().coefficients()]

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        exterior = self.media.host.element
        q, theta = exterior.chart.locate(w)
        inside = q < exterior.lower
        regions = np.where(inside, 0, exterior.index)
        result = self._in_elements(regions, q, theta, phi, quantity)
        result[:, inside], regions[inside] = self._in_cells(w[inside], phi[inside], quantity)
        return result, regions
