"""A solved field as spectral series, and its values at any points."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .._core.discretisation import AxialExpansion
from .._numerics import chebyshev, legendre
from .._numerics.angular import Basis
from .._numerics.linalg import dot
from .._physics.fields import MIRRORED, Quantity, Series, add_mode, far_vector, field_of
from .._physics.geometry import Shapes
from .._surroundings.directions import OutgoingExpansion
from .._types import Array
from ..domains import Domain
from .geometry.domains import shapes_of
from .geometry.elements import Element, Metric
from .media import NestedMedia
from .subdomains.base import Subdomain

_TABLE = 2**17  # entries of an angular table per chunk of points, if that leaves enough points


@attrs.frozen(eq=False, slots=False, kw_only=True)
class SpectralExpansion(AxialExpansion, OutgoingExpansion):
    """Series in the elements of some subdomains, the last of which reaches to infinity."""

    subdomains: Sequence[Subdomain]
    cutoff: float
    """Coefficients this far below an element's largest are skipped in evaluation."""

    def pieces(self) -> Iterator[tuple[Subdomain, Element, list[Series]]]:
        """Each element with its own series, one per mode."""
        for r, subdomain in enumerate(self.subdomains):
            for element, rows in zip(subdomain.elements, subdomain.rows, strict=True):
                series = [{n: c[rows] for n, c in mode.series[r].items()} for mode in self.modes]
                yield subdomain, element, series

    @property
    def domains(self) -> tuple[Domain, ...]:
        return tuple(element.as_domain() for _, element, _ in self.pieces())

    def coefficients(self) -> list[Array]:

        size = max(basis.size for mode in self.modes for basis in mode.order.bases.values())
        return [
            self._by_order(
                [{n: np.moveaxis(c, 2, 0) for n, c in of_mode.items()} for of_mode in series],
                (element.n + 1, size),
            )
            for _, element, series in self.pieces()
        ]

    def _in_elements(
        self, regions: Array, q: Array, theta: Array, phi: Array, quantity: Quantity
    ) -> Array:
        theta = theta.clip(legendre.OFF_AXIS, np.pi)
        result = np.zeros((len(MIRRORED[quantity]), len(q)), complex)
        todo = np.ones(len(q), bool)
        pieces = list(self.pieces())[::-1]
        innermost = {element.index: element for _, element, _ in pieces}
        for subdomain, element, series in pieces:
            first = element is innermost[element.index]
            here = np.flatnonzero(
                todo & (regions == element.index) & (first | (q >= element.lower))
            )
            if not here.size:
                continue
            todo[here] = False
            if subdomain.region.is_void:
                continue
            evaluate = _Evaluator(self, subdomain, element, series, quantity)
            singular = _is_singular(element, q[here], theta[here])
            for points, method in (here[~singular], evaluate), (here[singular], evaluate.at_core):
                if points.size:
                    result[:, points] = method(q[points], theta[points], phi[points])
        return result

    def far_modes(self, theta: Array | None) -> Iterator[tuple[int, Array]]:

        subdomain, element, series = list(self.pieces())[-1]
        start = element.separable().semi_axes(element.lower)[0]
        scale = start * np.exp(-1j * subdomain.k * start)
        angles = (
            legendre.gauss(self.points).theta if theta is None else theta.clip(legendre.OFF_AXIS)
        )
        for mode, of_mode in zip(self.modes, series, strict=True):
            values = {}
            for name, basis in mode.order.bases.items():
                limit = scale * of_mode[name].sum(axis=0)
                if theta is None:
                    values[name] = basis.synthesise(limit.T, self.points).T
                else:
                    values[name] = dot(basis.values(angles).T, limit)
            yield mode.order.m, far_vector(subdomain.region, values, angles[:, None], mode.order.m)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class NestedExpansion(SpectralExpansion):
    media: NestedMedia

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        regions, q, theta = self.media.geometry.locate(w)
        return self._in_elements(regions, q, theta, phi, quantity), regions

    def shapes(self) -> Shapes:
        return shapes_of([element for _, element, _ in self.pieces()])


def _is_singular(element: Element, q: Array, theta: Array) -> Array:
    """Points so near the centre, a focus or the focal line that gradients there are 0/0."""
    near = (element.local(q)[0] < -0.998) & (element.is_core and not element.has_envelope)
    if near.any():
        inner = Metric.of(element.chart, q[near], theta[near])
        outer = Metric.of(element.chart, np.array([element.upper]), theta[near])
        narrow = inner.w.imag < 0.05 * outer.w.imag
        near[near] = narrow | (np.abs(inner.w_theta) < 0.05 * np.abs(outer.w_theta))
    return near


class _Evaluator:
    """The field of one element, a chunk of points at a time."""

    def __init__(
        self,
        expansion: SpectralExpansion,
        subdomain: Subdomain,
        element: Element,
        series: Sequence[Series],
        quantity: Quantity,
    ) -> None:
        self._subdomain, self._element, self._quantity = subdomain, element, quantity
        self._field = field_of(expansion.media, quantity)
        self._orders = [mode.order for mode in expansion.modes]
        profiles = [
            {n: np.abs(c).max(axis=(0, 2)) for n, c in of_mode.items()} for of_mode in series
        ]
        floors = {n: expansion.cutoff * max(p[n].max() for p in profiles) for n in profiles[0]}
        self._sizes: dict[Basis, int] = {}
        self._series = []
        for order, of_mode, profile in zip(self._orders, series, profiles, strict=True):
            packed = {}
            for name, basis in order.bases.items():
                size = int(np.flatnonzero(profile[name] > floors[name]).max(initial=0)) + 1
                self._sizes[basis] = max(self._sizes.get(basis, 3), size)
                # Real rows ordered by [column, real or imaginary part, angular function].
                parts = np.array([of_mode[name][:, :size].real, of_mode[name][:, :size].imag])
                packed[name] = np.ascontiguousarray(parts.transpose(3, 0, 2, 1))
            self._series.append(packed)

    def __call__(self, q: Array, theta: Array, phi: Array) -> Array:
        step = min(max(_TABLE // max(self._sizes.values()), 512), 2048)
        parts = [slice(i, i + step) for i in range(0, len(q), step)]
        return np.concatenate([self._chunk(q[p], theta[p], phi[p]) for p in parts], axis=1)

    def at_core(self, q: Array, theta: Array, phi: Array) -> Array:
        """Interpolate along q from nodes that keep clear of the singular set."""
        count = self._element.n + 2
        nodes = self._element.parameter(chebyshev.nodes(count))
        values = self(np.repeat(nodes, len(q)), np.tile(theta, count), np.tile(phi, count))
        series = chebyshev.to_coefficients(values.reshape(len(values), count, -1), axis=1)
        rows = chebyshev.vandermonde(self._element.local(q)[0], count - 1)
        return np.einsum("cjp,pj->cp", series, rows)

    def _chunk(self, q: Array, theta: Array, phi: Array) -> Array:
        element, subdomain = self._element, self._subdomain
        metric = Metric.of(element.chart, q, theta)
        growth = element.growth(q, subdomain.k) if element.has_envelope else None
        radial = tuple(np.ascontiguousarray(rows.T) for rows in element.radial_rows(q))
        chunk = _Chunk(theta, radial, growth, metric.gradients(), self._sizes)
        medium = subdomain.region.at(metric.w)
        total = np.zeros((len(MIRRORED[self._quantity]), len(q)), complex)
        for order, series in zip(self._orders, self._series, strict=True):
            chunk.keep(order.bases.values())
            jets = {n: _PointJet(chunk, basis, series[n]) for n, basis in order.bases.items()}
            add_mode(total, order.m, self._field(jets, medium, order.m), phi, self._quantity)
        return total * element.envelope(q, subdomain.k) if element.has_envelope else total


@attrs.define
class _Chunk:
    """The tables at some points. Neighbouring orders share the angular ones."""

    theta: Array
    radial: tuple[Array, ...]
    growth: Array | None
    gradients: tuple[Array, Array]
    sizes: Mapping[Basis, int]
    _tables: dict[tuple[Basis, bool], Array] = attrs.Factory(dict)

    def keep(self, bases: Any) -> None:
        self._tables = {key: table for key, table in self._tables.items() if key[0] in bases}

    def table(self, basis: Basis, slope: bool = False) -> Array:
        if (basis, slope) not in self._tables:
            short = basis._replace(size=self.sizes[basis])
            self._tables[basis, slope] = (
                short.slopes(self.theta, self.table(basis)) if slope else short.values(self.theta)
            )
        return self._tables[basis, slope]


class _PointJet:
    """Arrays have the axes [column, point]."""

    def __init__(self, chunk: _Chunk, basis: Basis, series: Array) -> None:
        self._chunk, self._basis, self._series = chunk, basis, series
        self._along = self._radial(0)

    def _radial(self, derivative: int) -> Array:
        product = self._series.reshape(-1, self._series.shape[3]) @ self._chunk.radial[derivative]
        return product.reshape(*self._series.shape[:3], -1)

    def _sum(self, radial: Array, slope: bool = False) -> Array:
        table = self._chunk.table(self._basis, slope)[: radial.shape[2]]
        parts = np.einsum("cilp,lp->cip", radial, table)
        return parts[:, 0] + 1j * parts[:, 1]

    @functools.cached_property
    def value(self) -> Array:
        return self._sum(self._along)

    @functools.cached_property
    def _slopes(self) -> tuple[Array, Array]:
        across = self._sum(self._radial(1))
        if self._chunk.growth is not None:
            across += self._chunk.growth * self.value
        return across, self._sum(self._along, slope=True)

    @property
    def d_rho(self) -> Array:
        by_q, by_theta = self._chunk.gradients
        return by_q.imag * self._slopes[0] + by_theta.imag * self._slopes[1]

    @property
    def d_z(self) -> Array:
        by_q, by_theta = self._chunk.gradients
        return by_q.real * self._slopes[0] + by_theta.real * self._slopes[1]
