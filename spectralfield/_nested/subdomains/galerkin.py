"""The weak form of the operator on an element whose equation does not separate."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._numerics import legendre
from ..._numerics.angular import Basis
from ..._numerics.cache import cached
from ..._numerics.linalg import dot
from ..._physics.fields import Order
from ..._physics.weak_form import integrand
from ..._types import Array
from ..geometry.elements import Element, Metric
from ..regions import DomainRegion


@cached
def radial_basis(degree: int) -> Array:
    """Chebyshev coefficients of two hats, one for each end, and of bubbles that vanish at both."""
    basis = np.zeros((degree + 1, degree + 1))
    basis[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    for j in range(2, degree + 1):
        basis[j, j], basis[j - 2, j] = 0.5 / j, -0.5 / j
    return basis


def _plain(values: Any) -> Array:
    """Real if possible, which quarters the cost of every product."""
    values = np.asarray(values)
    return values if np.iscomplexobj(values) and values.imag.any() else values.real


class WeakForm:
    """The integrals of `integrand` over an element, by Gauss quadrature in t and x."""

    def __init__(self, element: Element, region: DomainRegion, points: int) -> None:
        self.points, operator = points, region.operator
        radial, angular = legendre.gauss(element.n + 5 + element.n // 4), legendre.gauss(points)
        self.q = element.parameter(radial.x)
        q = self.q[:, None]
        values, slopes = (rows @ radial_basis(element.n) for rows in element.radial_rows(self.q))
        self._radial = values, slopes
        metric = Metric.of(element.chart, q, angular.theta)
        length = (radial.weights / element.local(self.q)[1])[:, None]
        self._volume = length * metric.determinant * metric.w.imag / angular.sine
        grad_q, grad_theta = metric.gradients()
        self._metric = abs(grad_q) ** 2, (grad_q.conj() * grad_theta).real, abs(grad_theta) ** 2
        self._rho = metric.w.imag
        medium = region.medium(q, angular.theta, metric)
        self.equations = {name: operator.equation(name, medium) for name in operator.orders(0)}
        self._odd = {name: int(operator.parity(name) < 0) for name in self.equations}

    def couples(self, name: str, other: str) -> bool:
        return bool(np.any(self.equations[name][1].get(other, 0)))

    def signature(self, name: str) -> tuple[complex, complex] | None:
        """(stiffness, term / stiffness) of an unknown whose equation has constant coefficients."""
        stiffness, terms = self.equations[name]
        term = terms.get(name, 0)
        coupled = any(
            self.couples(*p) for o in self.equations if o != name for p in ((name, o), (o, name))
        )
        if coupled or any(np.any(c != np.ravel(c)[0]) for c in (stiffness, term)):
            return None
        return complex(np.ravel(stiffness)[0]), complex(np.ravel(term)[0] / np.ravel(stiffness)[0])

    def independent(self, order: Order, names: tuple[str, ...]) -> list[Array]:
        """Sets of angular functions that do not mix: two if there is mirror symmetry, else one."""
        if not self._is_mirrored:
            return [np.arange(sum(order.bases[name].size for name in names))]
        odd = np.concatenate([(np.arange(order.bases[n].size) + self._odd[n]) % 2 for n in names])
        return [np.flatnonzero(odd == 0), np.flatnonzero(odd == 1)]

    @functools.cached_property
    def _is_mirrored(self) -> bool:
        """Whether x → −x, with the unknowns' parities, leaves the form unchanged."""

        def has_parity(values: Any, odd: int, scale: Any = 0.0) -> bool:
            values = np.broadcast_to(values, self._volume.shape)
            change = np.abs(values - (-1) ** odd * values[:, ::-1])
            return bool(
                np.all(change <= 3e-12 * (np.abs(values).max(axis=1, keepdims=True) + scale))
            )

        (qq, qt, tt), odd = self._metric, self._odd
        return (
            all(has_parity(c, 0) for c in (self._volume, self._rho, qq, tt))
            and has_parity(qt, 1, np.sqrt(qq * tt))
            and all(
                has_parity(stiffness, 0)
                and all(has_parity(c, odd[name] ^ odd[v]) for v, c in terms.items())
                for name, (stiffness, terms) in self.equations.items()
            )
        )

    def _moments(self, test: Array, weight: Array, trial: Array) -> Array:
        """Σ_x test · weight · trial, shape (test, radial nodes, trial).

        Tables of one hemisphere stand for an integrand that is even in x.
        """
        count = test.shape[1]
        weight = _plain(weight * self._volume)[:, :count] * (self.points / count)
        products = weight.T[:, :, None] * trial.T[:, None, :]
        if np.iscomplexobj(products):
            return dot(test, products)
        return np.tensordot(test, products, 1)

    def own_moments(
        self, basis: Basis, stiffness: Any, term: Any, members: Array | None = None
    ) -> Array:
        """The angular integrals of one unknown, or of one of its `independent` sets.

        The axes are [test, pair of radial value and slope, radial node, trial].
        """
        tables = [*basis.test_tables(self.points), *basis.trial_tables(self.points)]
        if members is not None and len(members) < basis.size:
            tables = [table[members, : self.points // 2] for table in tables]
        test, test_slope, trial, slope = tables
        qq, qt, tt, mass = integrand(stiffness, term, basis.order, self._rho, self._metric)
        plain = self._moments(test, mass, trial) + self._moments(test_slope, tt, slope)
        mixed = self._moments(test, qt, slope)
        other = self._moments(test_slope, qt, trial) if basis.on_axis else mixed.T
        return np.stack([plain, other, mixed, self._moments(test, qq, trial)], axis=1)

    def coupled_moments(self, order: Order, names: tuple[str, ...]) -> Array:
        """`own_moments` for several unknowns, with their angular functions side by side."""
        spans = spans_of({name: order.bases[name] for name in names})
        size = max(span.stop for span in spans.values())
        moments = np.zeros((size, 4, len(self.q), size), complex)
        for name, rows in spans.items():
            basis, (stiffness, terms) = order.bases[name], self.equations[name]
            moments[rows, :, :, rows] = self.own_moments(basis, stiffness, terms.get(name, 0))
            for other, columns in spans.items():
                if other != name and self.couples(name, other):
                    test = basis.test_tables(self.points)[0]
                    trial = order.bases[other].trial_tables(self.points)[0]
                    moments[rows, 0, :, columns] = -self._moments(test, terms[other], trial)
        return _plain(moments)

    @functools.cached_property
    def _pairs(self) -> Array:
        products = [np.einsum("qi,qj->ijq", a, b) for a in self._radial for b in self._radial]
        return np.ascontiguousarray(np.concatenate(products, axis=2))

    def matrix(self, moments: Array) -> Array:
        """The matrix on unknowns ordered by (radial function, angular function)."""
        flat = np.ascontiguousarray(moments).reshape(len(moments), -1, len(moments))
        product = (self._pairs[:, None] @ flat.view(float)).view(flat.dtype)
        return product.reshape(len(self._pairs) * len(moments), -1)

    def load(self, basis: Basis, values: Array) -> Array:
        """∫ v · values dV for values[θ node, q, column], shape (radial, angular, column)."""
        angular = dot(basis.test_tables(self.points)[0], values * self._volume.T[..., None])
        return dot(self._radial[0].T, angular.swapaxes(0, 1))


def spans_of(bases: Mapping[str, Basis]) -> dict[str, slice]:
    """Where each unknown's angular functions lie when all are side by side."""
    stops = np.cumsum([basis.size for basis in bases.values()]).tolist()
    return {
        name: slice(stop - bases[name].size, stop) for name, stop in zip(bases, stops, strict=True)
    }
