"""Gauss rules over the elements of nested domains, and over their surfaces."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from .._core.quadrature import Face, Quadrature, Quadratures, Wall
from .._model.jets import Known
from .._numerics import legendre
from .._physics.fields import Order, Series
from .._physics.interfaces import MaterialInterface
from .._physics.regions import Region
from .._types import Array
from .geometry.elements import Element, Metric, ends_of
from .grids import Grid
from .interfaces import DomainInterface
from .media import NestedMedia
from .subdomains.base import Subdomain

# Above this many angular functions, it pays to skip those whose squares are below rounding error.
_MANY, _NEGLIGIBLE = 64, 1e-13


class _OnGrid(Quadrature):
    """Some values of q in one element, times the nodes of a Gauss rule in cos θ."""

    def __init__(self, part: int, region: Region, grid: Grid) -> None:
        self.part, self.region, self.grid = part, region, grid
        self.w, self.medium = self.grid.metric.w, self.grid.medium
        rule = legendre.gauss(grid.points)
        self.weights = 2 * np.pi * self.w.imag * rule.weights / rule.sine

    def columns(self, series: Sequence[Series]) -> int:
        return next(iter(series[self.part].values())).shape[2]

    def jets(
        self, order: Order, series: Sequence[Series], columns: slice = slice(None)
    ) -> Mapping[str, Known]:
        radial = {n: self.grid.radial(c[..., columns]) for n, c in series[self.part].items()}
        return self.grid.jets(order, {name: _trimmed(values) for name, values in radial.items()})


def _trimmed(radial: Array) -> Array:
    if radial.shape[3] < _MANY or radial.shape[2] == 1:  # a surface needs all its digits
        return radial
    sizes = np.abs(radial[0]).max(axis=(0, 1))
    return radial[..., : np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()).max(initial=0) + 1]


@attrs.frozen(eq=False)
class NestedQuadratures(Quadratures):
    media: NestedMedia
    subdomains: Sequence[Subdomain]
    points: int

    def _elements(self, region: int) -> list[tuple[int, Subdomain]]:
        """Each as a subdomain of its own, with the index of the one that it is part of."""
        return [
            (part, subdomain._replace(elements=(element,), rows=[rows]))
            for part, subdomain in enumerate(self.subdomains)
            for element, rows in zip(subdomain.elements, subdomain.rows, strict=True)
            if element.index == region
        ]

    def volumes(self, region: int) -> list[Quadrature]:
        found: list[Quadrature] = []
        for part, alone in self._elements(region):
            element = alone.elements[0]
            rule = legendre.gauss(element.n + 2)
            q = element.parameter(rule.x)
            points = _OnGrid(part, self.media.regions[region], Grid(alone, [q], self.points))
            lengths = rule.weights / element.local(q)[1]
            points.weights = points.weights * points.grid.metric.determinant * lengths[:, None]
            found.append(points)
        return found

    def _face(self, region: int, end: int, count: int) -> Face:
        """The inner (0) or the outer (1) surface of a domain."""
        part, alone = self._elements(region)[-end]
        grid = Grid(alone, [alone.elements[0].edges[end : end + 1]], count)
        points, along = _OnGrid(part, self.media.regions[region], grid), grid.metric.w_theta
        points.weights = points.weights * np.abs(along)
        return Face(points, (1j, -1j)[end] * along / np.abs(along))

    def _count(self, interfaces: Sequence[DomainInterface]) -> int:
        """Enough points for the square of a field times the factors of these conditions."""
        return self.points + max((i.bandwidth for i in interfaces), default=0) // 8 * 4

    def boundary(self, region: int) -> list[Face]:
        count = self._count(self.media.special_interfaces)
        return [
            self._face(region, end, count) for end in ends_of([self.media.regions[region].element])
        ]

    def faces(self, interface: MaterialInterface, side: int) -> list[Face]:
        assert isinstance(interface, DomainInterface)
        if interface.regions[side].is_void:
            return []
        count = self._count([interface])
        pair = [
            self._face(region.index, 1 - i, count) for i, region in enumerate(interface.regions)
        ]
        law = interface.law_at(legendre.gauss(count).theta)
        return [pair[side]._replace(law=law, opposite=pair[1 - side].points)]

    def outer_boundary(self) -> list[Face]:
        face = self._face(self.media.host.index, 0, 2 * self.points)
        return [face._replace(normal=-face.normal)]

    def walls(self, connected: Sequence[int]) -> list[Wall]:
        return [self._wall(e, e.index in connected) for e in self.media.bounding(connected)]

    def _wall(self, element: Element, encloses: bool) -> Wall:
        def rule(multiple: int) -> tuple[Array, Array]:
            nodes = legendre.gauss(multiple * self.points + 64)
            metric = Metric.of(element.chart, np.array([element.upper]), nodes.theta)
            return metric.w, -1j * metric.w_theta * metric.w.imag * nodes.weights / nodes.sine

        z = element.surface(np.linspace(0, np.pi, 65)).real
        clear = z[[0, -1]].mean() if encloses else z.max() + max(element.semi_axes())
        return Wall(rule, clear, encloses)

    def wall_points(self, connected: Sequence[int]) -> Array:
        theta = legendre.gauss(self.points).theta
        return np.concatenate([e.surface(theta) for e in self.media.bounding(connected)])
