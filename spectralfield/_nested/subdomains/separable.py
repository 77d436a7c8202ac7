"""A subdomain in which the operator is L ⊗ I + W ⊗ A: one small radial problem per angular mode."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._numerics import chebyshev, legendre
from ..._numerics.angular import Basis, position_squared
from ..._numerics.cache import nbytes
from ..._numerics.eigenmodes import EXACT, Eigenmodes, diagonalise
from ..._numerics.linalg import dot, scale_columns
from ..._physics.fields import Order, Series
from ..._types import Array, Matrix
from ..geometry.elements import Element, vanishes_at_core
from ..regions import DomainRegion
from .base import Key, Loads, Response, Rows, SubdomainSolver, Traces
from .radial import collocated, load_nodes, terms_of
from .radial_modes import RadialModes
from .radial_solvers import radial_equation


class _Scalar(NamedTuple):
    """The solved scalar problem of one angular basis. `angular` is None where it is diagonal."""

    angular: Eigenmodes | None
    radial: RadialModes
    modes: slice


class SeparableSolver(SubdomainSolver):
    """Confocal elements with one wavenumber, on which the unknowns do not couple."""

    def __init__(
        self,
        elements: Sequence[Element],
        region: DomainRegion,
        sparse: bool,
        negligible: float = EXACT,
    ) -> None:
        super().__init__(elements, region)
        assert region.helmholtz
        (self.k, self._stiffness), self._sparse = region.helmholtz, sparse
        self._negligible = negligible
        self._family = elements[0].separable()
        self._equations = [radial_equation(element, self.k) for element in elements]
        self._scalars: dict[Key, _Scalar] = {}
        self._traces: dict[Key, dict[tuple[int, int], list[Matrix]]] = {}

    def prepare(self, orders: Sequence[Order]) -> None:
        wanted = dict.fromkeys(basis for order in orders for basis in order.bases.values())
        bases = [basis for basis in wanted if basis not in self._scalars]
        if bases:
            (self._solve_spheroidal if self._family.focal_square else self._solve_spherical)(bases)

    def _solve_spherical(self, bases: Sequence[Basis]) -> None:
        """On spheres the radial equation depends on l alone, so all orders share it."""
        lowest = min(int(basis.degrees[0]) for basis in bases)
        degrees = np.arange(lowest, max(basis.degrees[-1] for basis in bases) + 1)
        eigenvalues = -degrees * (degrees + 1.0)
        radial = RadialModes(self._equations, eigenvalues, 0 * degrees, degrees > 0)
        for basis in bases:
            start = int(basis.degrees[0]) - lowest
            self._scalars[basis] = _Scalar(None, radial, slice(start, start + basis.size))

    def _solve_spheroidal(self, bases: Sequence[Basis]) -> None:
        c_squared = self.k**2 * self._family.focal_square
        found = [diagonalise(basis, c_squared, self._sparse, self._negligible) for basis in bases]
        self.condition = max(self.condition, *(modes.condition for modes in found))
        orders = np.repeat([b.order for b in bases], [len(modes.values) for modes in found])
        odd = np.concatenate([modes.odd for modes in found])
        vanishing = odd if self._family.focal_square < 0 else orders > 0
        eigenvalues = np.concatenate([modes.values for modes in found])
        radial = RadialModes(self._equations, eigenvalues, orders, vanishing)
        start = 0
        for basis, modes in zip(bases, found, strict=True):
            self._scalars[basis] = _Scalar(modes, radial, slice(start, start + len(modes.values)))
            start += len(modes.values)

    def _scalar(self, order: Order, name: str) -> _Scalar:
        if order.bases[name] not in self._scalars:
            self.prepare([order])
        return self._scalars[order.bases[name]]

    def nbytes(self, keys: Set[Key]) -> int:
        total = sum(nbytes(list(self._traces.get(key, {}).values())) for key in keys)
        for angular, radial, modes in filter(None, map(self._scalars.get, keys)):
            if angular:  # on spheres, all orders share the radial solutions
                total += nbytes(angular) + 2 * radial.series[modes].nbytes
        return total

    def forget(self, keys: Set[Key]) -> None:
        for key in keys:
            self._scalars.pop(key, None)
            self._traces.pop(key, None)

    def load_points(self, element: Element) -> Array:
        return element.parameter(load_nodes(element))

    def responses(self, order: Order, end: int, kind: int, name: str) -> list[Response]:
        traces = self._traces.setdefault(order.bases[name], {})
        if (end, kind) not in traces:
            angular, radial, modes = self._scalar(order, name)
            diagonals = radial.traces[modes, :, kind, end].T
            traces[end, kind] = [self._function(angular, diagonal) for diagonal in diagonals]
        factor = self._stiffness[name] if kind else 1.0
        pairs = zip(self.ends, traces[end, kind], strict=True)
        return [Response(e, order.offsets[name], factor, matrix) for e, matrix in pairs]

    def _function(self, angular: Eigenmodes | None, diagonal: Array) -> Matrix:
        """The function of the angular operator that has these values on its eigenmodes."""
        if not self._sparse:
            return (
                np.diag(diagonal) if angular is None else (angular.right * diagonal) @ angular.left
            )
        if angular is None:
            return diagonal
        matrix = (scale_columns(angular.right, diagonal) @ angular.left).tocsr()
        sizes = np.abs(matrix.data)
        rows = np.repeat(np.abs(matrix.diagonal()), np.diff(matrix.indptr))
        matrix.data[sizes < self._negligible * rows] = 0
        matrix.eliminate_zeros()
        return matrix

    def _projected(self, basis: Basis, element: Element, load: Array) -> Array:
        """The load of the radial equations, [angular function, node, column]."""
        q = self.load_points(element)
        sine = legendre.gauss(len(load)).sine[:, None]
        weight = self._family.semi_axes(q)[1] ** 2 + self._family.focal_square * sine**2
        if element.has_envelope:
            envelope = element.envelope(q, self.k)
            weight = weight / np.where(np.abs(envelope) > 1e-150, envelope, np.inf)
        return basis.project(load * weight[..., None])

    def particular(self, order: Order, loads: Loads) -> tuple[Series, Traces]:
        series: Series = {}
        traces: Traces = {}
        for name, parts in loads.items():
            angular, radial, modes = self._scalar(order, name)
            basis = order.bases[name]
            modal = [
                self._projected(basis, *pair) for pair in zip(self.elements, parts, strict=True)
            ]
            if angular:
                modal = [dot(angular.left, part) for part in modal]
            found, ends = radial.particular(modes, modal)
            if angular:
                found, ends = dot(angular.right, found), dot(angular.right, ends)
            series[name] = found.transpose(2, 0, 1)
            for end in self.ends:
                traces[end, 0, name] = ends[..., 0, end]
                traces[end, 1, name] = ends[..., 1, end] * self._stiffness[name]
        return series, traces

    def expand(self, order: Order, amplitudes: Array) -> Series:
        series: Series = {}
        for name, basis in order.bases.items():
            if not self.ends:
                shape = self.rows[-1].stop, basis.size, amplitudes.shape[2]
                series[name] = np.zeros(shape, complex)
                continue
            angular, radial, modes = self._scalar(order, name)
            start = order.offsets[name]
            of_unknown = amplitudes[:, start : start + basis.size].swapaxes(0, 1)
            of_unknown = dot(angular.left, of_unknown) if angular else of_unknown
            found = of_unknown[:, 0, :, None] * radial.series[modes, :1]
            if len(self.ends) > 1:
                found += of_unknown[:, 1, :, None] * radial.series[modes, 1:]
            found = dot(angular.right, found) if angular else found
            # In memory the angular axis comes last, as sums over the others want it.
            series[name] = np.ascontiguousarray(found.transpose(1, 2, 0)).transpose(1, 2, 0)
        return series

    def equations(self, order: Order, index: int, loads: Loads) -> tuple[Matrix, Array]:
        equation, element = self._equations[index], self.elements[index]
        tables = chebyshev.collocation(element.n, len(equation.nodes), element.n + 1)
        (fixed, angular, azimuthal), scale = collocated(
            terms_of(element, equation.nodes, self.k), tables
        )
        c_squared = self.k**2 * self._family.focal_square
        blocks, rhs = [], []
        for name, basis in order.bases.items():
            operator = -c_squared * scipy.sparse.diags_array(
                position_squared(basis), offsets=[-2, 0, 2]
            )
            operator -= scipy.sparse.diags_array(basis.degrees * (basis.degrees + 1.0))
            identity = scipy.sparse.eye_array(basis.size)
            block = scipy.sparse.kron(fixed + basis.order**2 * azimuthal, identity)
            block = block + scipy.sparse.kron(angular, operator)
            load = np.zeros((basis.size, len(load_nodes(element)), 1), complex)
            if name in loads:
                load = self._projected(basis, element, loads[name][index][..., :1])
            rhs.append((load[:, : len(fixed), 0] * scale).T.ravel())
            if element.is_core:
                vanishing = vanishes_at_core(element, basis.order, basis.degrees)
                pinned = scipy.sparse.diags_array(1.0 * vanishing)
                rows = scipy.sparse.kron(tables.at_ends[0, :1], pinned)
                slopes = scipy.sparse.kron(tables.at_ends[0, 1:], identity - pinned)
                block = scipy.sparse.vstack([block, rows + slopes])
                rhs.append(np.where(vanishing, 0, equation.slope_at_core(load)[:, 0]))
            blocks.append(block)
        return scipy.sparse.block_diag(blocks), np.concatenate(rhs)

    def labels(self, order: Order, index: int) -> list[Rows]:
        element = self.elements[index]
        kinds = {"equation": len(element.collocation_nodes), "centre": int(element.is_core)}
        return [
            Rows(kind, (n,), range(count)) for n in order.bases for kind, count in kinds.items()
        ]

    def flux_rows(self, order: Order, index: int, end: int, loads: Loads) -> tuple[Matrix, Array]:
        equation = self._equations[index]
        series = equation.series(np.eye(equation.element.n + 1, dtype=complex))
        row = equation.end_fluxes[end : end + 1] @ np.linalg.inv(series)
        blocks = [
            scipy.sparse.kron(self._stiffness[name] * row, scipy.sparse.eye_array(basis.size))
            for name, basis in order.bases.items()
        ]
        return scipy.sparse.block_diag(blocks), np.zeros(order.width)
