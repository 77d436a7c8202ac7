"""The bases in which the solver expands a field, and the matrices that it makes of them.

These are the solver's own tools, for inspection and for property tests.
"""

from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse

from . import _checks
from ._checks import checked
from ._core.settings import MAX_ANGULAR
from ._nested.assembled import (
    Place,
    check_entries,
    column_labels,
    matching_labels,
    matching_rows,
    records,
)
from ._nested.discretisation import rule_size
from ._nested.geometry.domains import check_contact
from ._nested.geometry.elements import Element
from ._nested.geometry.plan import Plan
from ._nested.interfaces import DomainInterface
from ._nested.regions import DomainRegion
from ._nested.subdomains.choice import solver_for
from ._numerics import angular, chebyshev, legendre
from ._physics.contract import check_orders
from ._physics.fields import Order
from ._types import Array, ArrayLike
from ._units import single_omega
from .domains import Domain
from .matching import MatchingCondition
from .operators import Operator

__all__ = ["Chebyshev", "Labelled", "Legendre", "matching_matrix", "operator_matrix"]


def _index(value: int, name: str) -> int:
    return _checks.integer(value, name, 0, MAX_ANGULAR)


def _size(value: int, name: str) -> int:
    return _checks.integer(value, name, 1, MAX_ANGULAR)


def _within(points: ArrayLike, name: str, lowest: float, highest: float) -> Array:
    array = _checks.finite_array(points, name)
    if (outside := (array < lowest) | (array > highest)).any():
        raise ValueError(f"{name} holds {array[outside].flat[0]}. Use {lowest:g} to {highest:g}.")
    return array


@attrs.frozen
class Chebyshev:
    """The polynomials T_0 to T_degree of t in [-1, 1]: the radial basis."""

    degree: int = attrs.field(converter=checked(_index))

    @property
    def size(self) -> int:
        """The number of functions, and of nodes."""
        return self.degree + 1

    @property
    def nodes(self) -> Array:
        """The points of the first kind, ascending. They exclude both ends."""
        return chebyshev.nodes(self.size).copy()

    @property
    def weights(self) -> Array:
        """For ∫ f dt from the values at the nodes (Fejér's rule)."""
        ends = chebyshev.at_ends(self.size)[:, 0]
        return (ends[1] - ends[0]) @ self.integration() @ self.transform()

    def transform(self) -> Array:
        """From the values at the nodes to the coefficients; shape (size, size)."""
        return chebyshev.to_coefficients(np.eye(self.size))

    def interpolation(self, t: ArrayLike) -> Array:
        """From the coefficients to the values at t; shape (*t.shape, size)."""
        return chebyshev.vandermonde(_within(t, "t", -1, 1), self.degree)

    def differentiation(self) -> Array:
        """From the coefficients to those of d/dt; shape (size, size)."""
        return chebyshev.differentiation(self.degree).copy()

    def integration(self) -> Array:
        """From the coefficients to the antiderivative's, with no T_0; shape (size + 1, size)."""
        return chebyshev.integration(self.degree).copy()


@attrs.frozen
class Legendre:
    """`size` functions P_l^order(cos θ), from l = order up: the angular basis.

    They are orthonormal in cos θ, and carry no Condon–Shortley phase.
    """

    order: int = attrs.field(converter=checked(_index))
    size: int = attrs.field(converter=checked(_size))

    @property
    def _basis(self) -> angular.Basis:
        return angular.Basis(self.order, self.size)

    @property
    def degrees(self) -> Array:
        """l for each function."""
        return self._basis.degrees

    @property
    def nodes(self) -> Array:
        """The ascending θ of the Gauss rule of order + size points, exact for products."""
        return legendre.gauss(self.order + self.size).theta.copy()

    @property
    def weights(self) -> Array:
        """For ∫ f sin θ dθ from the values at the nodes."""
        return legendre.gauss(self.order + self.size).weights.copy()

    def transform(self) -> Array:
        """From the values at the nodes to the coefficients; shape (size, order + size)."""
        return self._basis.test_tables(self.order + self.size)[0]

    def interpolation(self, theta: ArrayLike) -> Array:
        """From the coefficients to the values at θ; shape (*theta.shape, size)."""
        theta = _within(theta, "theta", 0, np.pi)
        return self._basis.values(theta.ravel()).T.reshape(*theta.shape, self.size)

    def differentiation(self) -> Array:
        """From the coefficients to those of d/dθ − order · cot θ, in `Legendre(order + 1, size)`.

        Its transpose times itself is minus the angular Laplacian, less order · (order + 1).
        """
        return angular.ladder(angular.Basis(self.order + 1, self.size), self._basis).toarray()

    def integration(self) -> Array:
        """The way back from `differentiation`, to a series whose first coefficient is 0."""
        matrix = self.differentiation().T
        return np.divide(1, matrix, out=np.zeros_like(matrix), where=matrix != 0)

    def multiplication(self) -> Array:
        """From the coefficients to the first `size` of the function times cos θ."""
        return angular.position(self._basis._replace(size=self.size + 1)).toarray()[:-1, :-1]


class Labelled(NamedTuple):
    """A sparse matrix, and a record for each of its rows and columns.

    The records have these fields:

    - `domain`: its index; for a matching row, that of the inner domain;
    - `kind`: "coefficient" for a column. A row is an "equation", the condition at the "centre",
      a "matching" condition, or "void" within an opaque surface;
    - `unknown`: the operator's name for it;
    - `radial`: a column's Chebyshev degree; for a row, which node, test function or equation;
    - `angular`: the degree l of the Legendre function.
    """

    matrix: scipy.sparse.csr_array
    rows: Array
    columns: Array


def operator_matrix(
    operator: Operator,
    domain: Domain,
    *,
    n_angular: int,
    m: int = 0,
    wavelength: float | None = None,
    energy: float | None = None,
    omega: float | None = None,
) -> Labelled:
    """An operator's equations on one domain, which has its degree `n`, at one frequency.

    The rows leave room for one condition at each surface. They are collocated where the equation
    separates, and in weak form elsewhere.
    """
    omega = single_omega(wavelength, energy, omega)
    order, (place,) = _discretised(operator, [domain], n_angular, m, omega)
    matrix = scipy.sparse.csr_array(place.solver.equations(order, 0, {})[0], dtype=complex)
    return Labelled(
        matrix, records(order, [(0, place.solver.labels(order, 0))]), column_labels(order, [place])
    )


def matching_matrix(
    condition: MatchingCondition,
    inner: Domain,
    outer: Domain,
    *,
    operator: Operator,
    n_angular: int,
    m: int = 0,
    wavelength: float | None = None,
    energy: float | None = None,
    omega: float | None = None,
) -> Labelled:
    """A condition's rows, for the coefficients of two neighbouring domains that have an `n`."""
    _checks.instance(condition, MatchingCondition, "condition", "Sheet(0.1j)")
    omega = single_omega(wavelength, energy, omega)
    order, places = _discretised(operator, [inner, outer], n_angular, m, omega, condition.opaque)
    below, above = (place.solver.region for place in places)
    check_contact(below.element, above.element)
    interface = DomainInterface((below.element, above.element), (below, above), condition)
    matrix = scipy.sparse.hstack(matching_rows(interface, order, places, {})[0], "csr")
    return Labelled(
        matrix, records(order, [(0, matching_labels(order))]), column_labels(order, places)
    )


def _discretised(
    operator: Operator,
    domains: list[Domain],
    degree: int,
    m: int,
    omega: float,
    opaque: bool = False,
) -> tuple[Order, list[Place]]:
    _checks.instance(operator, Operator, "operator", "VectorOperator()")
    degree = _checks.integer(degree, "n_angular", 2, MAX_ANGULAR)
    signed = check_orders(operator, _checks.integer(m, "m", 0, degree))
    if not signed:
        raise ValueError(f"{type(operator).__name__} does not describe m={m}. Use another m.")
    regions = []
    for i, domain in enumerate(domains):
        if _checks.instance(domain, Domain, "domain", "Inner(Spherical(), 8.0, n=20)").n is None:
            raise ValueError(f"{domain!r} has no radial degree. Give it one, such as n=20.")
        regions.append(
            region := DomainRegion(Element.of(domain, i), omega, operator, opaque and not i)
        )
        if region.element.is_unbounded and not region.is_separable:
            raise ValueError(
                f"{type(operator).__name__} does not separate in {domain!r}, as it must at "
                "infinity. Take the domains from solution.domains, where that one is split."
            )
    order = Plan(tuple(region.element for region in regions), degree).order(m, signed)
    check_entries(order, [(region.element, region) for region in regions])
    points = rule_size(degree, any(region.is_dense for region in regions))
    return order, [Place(solver_for([f.element], f, points, sparse=False), 0, {}) for f in regions]
