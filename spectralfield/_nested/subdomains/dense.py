"""A subdomain of one element whose equation does not separate, solved by dense elimination."""

from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._numerics.cache import nbytes
from ..._numerics.linalg import LU, Condensed, dot
from ..._physics.fields import Order, Series
from ..._types import Array, Matrix
from ..geometry.elements import Element, vanishes_at_core
from ..regions import DomainRegion
from .base import Key, Loads, Response, Rows, SubdomainSolver, Traces
from .galerkin import WeakForm, radial_basis, spans_of

_KEEP = 2**22  # entries of the latest LU factors that a subdomain keeps for later loads


class _Group(NamedTuple):
    """Unknowns that are solved together; `key` is shared by those with the same equation."""

    key: tuple[Key, str]
    names: tuple[str, ...]
    factor: complex


class _Solved(NamedTuple):
    series: Array  # [row, angular function, end, amplitude]
    traces: Array  # [end of the trace, kind, angular function, end, amplitude]


def _factors(matrix: Array, diagonal: Array, symmetric: bool) -> LU | Condensed:
    """Of the matrix with `diagonal` added to its first entries."""
    if symmetric and matrix.dtype.kind == "f" and (fast := Condensed(matrix, diagonal)).is_sound:
        return fast
    matrix = np.array(matrix, complex, order="F")
    matrix[np.diag_indices(len(diagonal))] += diagonal
    return LU(matrix)


class DenseSolver(SubdomainSolver):
    """The amplitudes enter the absorbing condition flux = iσu + amplitude·σ at each end."""

    def __init__(self, element: Element, region: DomainRegion, points: int) -> None:
        super().__init__([element], region)
        self._element, self._form = element, WeakForm(element, region, points)
        self._signatures = {name: self._form.signature(name) for name in self._form.equations}
        self._solved: dict[tuple[Key, str], _Solved] = {}
        self._factors: dict[tuple[Key, str], list[tuple[Array, Array, LU | Condensed]]] = {}
        ends = np.array([[element.lower], [element.upper]])
        w = element.chart.point(ends, np.array([0.0, np.pi / 2, np.pi]))
        self._radii = np.sqrt(
            np.abs(w[:, 1].imag) * np.maximum(np.ptp(w.real, axis=1) / 2, w[:, 1].imag)
        )

    def _groups(self, order: Order) -> Iterator[_Group]:
        coupled = tuple(name for name in order.bases if self._signatures[name] is None)
        if coupled:
            yield _Group((order.m, ""), coupled, 1.0)
        for name, basis in order.bases.items():
            if signature := self._signatures[name]:
                # Rounded, so that ε·k²/ε and k² are one equation.
                yield _Group((basis, f"{signature[1]:.13e}"), (name,), signature[0])

    def _matrices(self, order: Order, group: _Group) -> Iterator[tuple[Array, Array]]:
        """Sets of angular functions that do not mix (by mirror symmetry), with their matrices."""
        form, name = self._form, group.names[0]
        signature = self._signatures[name]
        coupled = np.empty(0) if signature else form.coupled_moments(order, group.names)
        for members in form.independent(order, group.names):
            if signature:
                moments = form.own_moments(order.bases[name], 1.0, signature[1], members)
            else:
                moments = coupled[members][..., members]
            yield members, form.matrix(moments)

    def _impedance(self, order: Order, group: _Group) -> Array:
        """σ for each end and angular function."""
        parts = []
        for name in group.names:
            stiffness = np.ravel(self._form.equations[name][0]).mean() / group.factor
            waves = np.abs(self.region.k) * self._radii[:, None]
            parts.append(
                stiffness * self._radii[:, None] * np.hypot(waves, order.bases[name].degrees + 2)
            )
        return np.concatenate(parts, axis=1)

    def _pinned(self, order: Order, names: tuple[str, ...]) -> Array:
        """Which angular functions are zero at the core."""
        bases = [order.bases[name] for name in names]
        if not self._element.is_core:
            return np.zeros(sum(basis.size for basis in bases), bool)
        return np.concatenate([vanishes_at_core(self._element, b.order, b.degrees) for b in bases])

    def _factored(
        self, order: Order, group: _Group
    ) -> Iterator[tuple[Array, Array, LU | Condensed]]:
        """Each independent set, its functions that are zero at the core, and its factors."""
        if group.key in self._factors:
            yield from self._factors[group.key]
            return
        impedance, parts = self._impedance(order, group), []
        at_core = self._pinned(order, group.names)
        for members, matrix in self._matrices(order, group):
            pinned = np.flatnonzero(at_core[members])
            matrix[pinned], matrix[:, pinned] = 0, 0
            matrix[pinned, pinned] = 1
            absorbing = np.zeros((2, len(members)), complex)
            absorbing[list(self.ends)] = -1j * impedance[list(self.ends)][:, members]
            symmetric = self._signatures[group.names[0]] and not order.bases[group.names[0]].on_axis
            parts.append((members, pinned, _factors(matrix, absorbing.ravel(), bool(symmetric))))
            yield parts[-1]
        size = sum((len(members) * (self._element.n + 1)) ** 2 for members, _, _ in parts)
        self._factors[group.key] = parts
        while len(self._factors) > _KEEP // size:
            self._factors.pop(next(iter(self._factors)))

    def _solve(self, order: Order, group: _Group, rhs: Array, data: Array) -> tuple[Array, Array]:
        """Series and traces for rhs[radial, angular, column] and amplitudes data[end, ...]."""
        impedance = self._impedance(order, group)[..., None]
        solution = np.zeros(rhs.shape, complex)
        for members, pinned, lu in self._factored(order, group):
            part = rhs[:, members].astype(complex)
            part[:2] += impedance[:, members] * data[:, members]
            part[0, pinned] = 0
            live = np.flatnonzero(part.any(axis=(0, 1)))
            if live.size:
                found = lu.solve(part[:, :, live].reshape(-1, len(live)))
                solution[:, members[:, None], live] = found.reshape(len(rhs), len(members), -1)
        outward = np.array([-1, 1])[:, None, None]
        fluxes = outward * impedance * (1j * solution[:2] + data)
        series = dot(radial_basis(self._element.n), solution)
        return series, np.stack([solution[:2], fluxes], axis=1)

    def _homogeneous(self, order: Order, group: _Group) -> _Solved:
        if group.key not in self._solved:
            size, rows = sum(order.bases[name].size for name in group.names), self._element.n + 1
            data: Array = np.zeros((2, size, len(self.ends), size))
            for i, end in enumerate(self.ends):
                data[end, :, i] = np.eye(size)
            data = data.reshape(2, size, -1)
            series, traces = self._solve(order, group, np.zeros((rows, *data.shape[1:])), data)
            self._solved[group.key] = _Solved(
                series.reshape(rows, size, -1, size), traces.reshape(2, 2, size, -1, size)
            )
        return self._solved[group.key]

    def nbytes(self, keys: Set[Key]) -> int:
        return nbytes([solved for (key, _), solved in self._solved.items() if key in keys])

    def forget(self, keys: Set[Key]) -> None:
        self._solved = {key: solved for key, solved in self._solved.items() if key[0] not in keys}

    def load_points(self, element: Element) -> Array:
        return self._form.q

    def responses(self, order: Order, end: int, kind: int, name: str) -> list[Response]:
        group = next(group for group in self._groups(order) if name in group.names)
        spans = spans_of({other: order.bases[other] for other in group.names})
        traces = self._homogeneous(order, group).traces[end, kind, spans[name]]
        return [
            Response(
                source, order.offsets[other], group.factor if kind else 1.0, traces[:, i, span]
            )
            for i, source in enumerate(self.ends)
            for other, span in spans.items()
        ]

    def _load(self, order: Order, name: str, loads: Loads, columns: int) -> Array:
        """The right-hand side of the weak form, with the stiffness restored."""
        if name not in loads:
            return np.zeros((self._element.n + 1, order.bases[name].size, columns), complex)
        stiffness = np.transpose(self._form.equations[name][0])
        return -self._form.load(order.bases[name], loads[name][0] * stiffness[..., None])

    def particular(self, order: Order, loads: Loads) -> tuple[Series, Traces]:
        series: Series = {}
        traces: Traces = {}
        columns = next(iter(loads.values()))[0].shape[2]
        for group in self._groups(order):
            if loads.keys().isdisjoint(group.names):
                continue
            rhs = np.concatenate(
                [self._load(order, name, loads, columns) for name in group.names], 1
            )
            found, ends = self._solve(
                order, group, rhs / group.factor, np.zeros((2, *rhs.shape[1:]))
            )
            for name, span in spans_of({name: order.bases[name] for name in group.names}).items():
                series[name] = found[:, span]
                for end in self.ends:
                    traces[end, 0, name] = ends[end, 0, span]
                    traces[end, 1, name] = ends[end, 1, span] * group.factor
        return series, traces

    def expand(self, order: Order, amplitudes: Array) -> Series:
        series: Series = {}
        spans = spans_of(order.bases)
        for group in self._groups(order):
            of_group = np.concatenate([amplitudes[:, spans[name]] for name in group.names], axis=1)
            found = np.tensordot(self._homogeneous(order, group).series, of_group, 2)
            for name, span in spans_of({name: order.bases[name] for name in group.names}).items():
                series[name] = found[:, span]
        return {name: series[name] for name in order.bases}

    def _weak_system(self, order: Order, loads: Loads) -> tuple[Array, Array]:
        """[test radial, test angular, coefficient] and the right-hand side, for all unknowns."""
        rows, names = self._element.n + 1, tuple(order.bases)
        matrix = self._form.matrix(self._form.coupled_moments(order, names))
        inverse = np.linalg.inv(radial_basis(self._element.n))
        matrix = np.einsum("iajb,jk->iakb", matrix.reshape(rows, order.width, rows, -1), inverse)
        parts = [
            matrix[..., span].reshape(rows, order.width, -1)
            for span in spans_of(order.bases).values()
        ]
        rhs = np.concatenate([self._load(order, name, loads, 1)[..., 0] for name in names], axis=1)
        return np.concatenate(parts, axis=2), rhs

    def equations(self, order: Order, index: int, loads: Loads) -> tuple[Matrix, Array]:
        matrix, rhs = self._weak_system(order, loads)
        keep = list(range(2, len(matrix)))
        if self._element.is_core:
            pinned = self._pinned(order, tuple(order.bases))
            matrix[0, pinned] = self.value_rows(order, 0, 0).toarray()[pinned]
            rhs[0, pinned] = 0
            keep.append(0)
        return scipy.sparse.csr_array(matrix[keep].reshape(-1, matrix.shape[2])), rhs[keep].ravel()

    def labels(self, order: Order, index: int) -> list[Rows]:
        names, element = tuple(order.bases), self._element
        centre = Rows("centre", names, range(element.is_core))
        return [Rows("equation", names, range(element.n - 1)), centre]

    def flux_rows(self, order: Order, index: int, end: int, loads: Loads) -> tuple[Matrix, Array]:
        matrix, rhs = self._weak_system(order, loads)
        outward = 2 * end - 1
        return scipy.sparse.csr_array(outward * matrix[end]), -outward * rhs[end]
