"""The angular basis of one scalar unknown, and multiplication by functions of θ in it."""

from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from .._types import Array, Matrix
from . import chebyshev, legendre
from .cache import cached
from .linalg import SMALL_TABLE, dot, dot_last

_HALVED = 256  # from this many nodes on, tables hold one hemisphere only


class Basis(NamedTuple):
    """`size` functions of θ on which the angular Laplacian of this order is diagonal.

    They are the P_l^order. With `on_axis` (order 1 only), 1/sin θ and cot θ come first, as the
    degrees -1 and 0: sin θ times the basis then spans all polynomials in x, as the paper's grid
    does, and not only those that vanish on the axis.
    """

    order: int
    size: int
    on_axis: bool = False

    @property
    def degrees(self) -> Array:
        """l for each function; the Laplacian's eigenvalue is -l(l+1)."""
        return np.arange(self.size) + (-1 if self.on_axis else self.order)

    def of_order(self, order: int) -> "Basis":
        """The basis of another order that ends at the same degree."""
        if order == self.order:
            return self
        return Basis(order, self.size + self.order - order, self.on_axis)

    def values(self, theta: Array) -> Array:
        """Shape (size, len(theta))."""
        if not self.on_axis:
            return legendre.table(self.order, self.size, theta)
        axial = np.array([np.ones_like(theta), np.cos(theta)]) / np.sin(theta)
        return np.concatenate([axial, legendre.table(1, self.size - 2, theta)])

    def slopes(self, theta: Array, values: Array) -> Array:
        """The θ-derivatives of `values`."""
        skip = 2 * self.on_axis
        raised = legendre.table(self.order + 1, max(self.size - skip - 1, 1), theta)
        slopes = legendre.slopes(self.order, theta, values[skip:], raised)
        return np.concatenate([-values[1::-1] / np.sin(theta), slopes]) if skip else slopes

    def synthesise(
        self,
        series: Array,
        points: int,
        slope: bool = False,
        chosen: tuple[float, ...] | None = None,
    ) -> Array:
        """A series (last axis, perhaps cut short) or its θ-derivative at the nodes of a Gauss rule.

        With `chosen`, at those angles instead.
        """
        size = series.shape[-1]
        if chosen is not None:
            return dot_last(series, _chosen(self, chosen)[slope][:size])
        if points < _HALVED or self.on_axis or points % 2:
            return dot_last(
                series, (_gauss_slopes if slope else _gauss_values)(self, points)[:size]
            )
        if slope:
            rule, index = legendre.gauss(points), np.arange(1, size)
            result = self.order * rule.x / rule.sine * self.synthesise(series, points)
            if size > 1:
                raised = series[..., 1:] * np.sqrt(index * (index + 2.0 * self.order + 1))
                result -= Basis(self.order + 1, size - 1).synthesise(raised, points)
            return result
        table = _northern(self.order, points)[:size]
        even = dot_last(series[..., ::2], table[::2])
        odd = dot_last(series[..., 1::2], table[1::2]) if size > 1 else 0
        return np.concatenate([even + odd, (even - odd)[..., ::-1]], axis=-1)

    def project(self, values: Array) -> Array:
        """The series of a function given at the nodes of a Gauss rule (first axis)."""
        points = len(values)
        if self.on_axis:
            return dot(_axis_projection(self, points), values)
        values = legendre.gauss(points).weights.reshape(-1, *[1] * (values.ndim - 1)) * values
        if points < _HALVED or points % 2:
            return dot(_gauss_values(self, points), values)
        table = _northern(self.order, points)[: self.size]
        north, south = values[: points // 2], values[: points // 2 - 1 : -1]
        series = np.empty((self.size, *values.shape[1:]), complex)
        series[::2] = dot(table[::2], north + south)
        series[1::2] = dot(table[1::2], north - south)
        return series

    def trial_tables(self, points: int) -> tuple[Array, Array]:
        """Values and θ-derivatives at the nodes of a Gauss rule, each (size, points)."""
        return _gauss_values(self, points), _gauss_slopes(self, points)

    def test_tables(self, points: int) -> tuple[Array, Array]:
        """Like `trial_tables`, for the functions dual to the basis, times the Gauss weights."""
        weights = legendre.gauss(points).weights
        if not self.on_axis:
            values, slopes = self.trial_tables(points)
            return weights * values, weights * slopes
        # The functions that are singular on the axis have finite energy only against test
        # functions that vanish there as sin³ θ.
        values, slopes = Basis(3, self.size).test_tables(points)
        mass = values @ _gauss_values(self, points).T
        return np.linalg.solve(mass, values), np.linalg.solve(mass, slopes)


@cached
def _gauss_values(basis: Basis, points: int) -> Array:
    return basis.values(legendre.gauss(points).theta)


@cached
def _gauss_slopes(basis: Basis, points: int) -> Array:
    return basis.slopes(legendre.gauss(points).theta, _gauss_values(basis, points))


@cached
def _northern(order: int, points: int) -> Array:
    return legendre.table(order, points, legendre.gauss(points).theta[: points // 2])


@cached
def _chosen(basis: Basis, chosen: tuple[float, ...]) -> tuple[Array, Array]:
    theta = np.array(chosen)
    values = basis.values(theta)
    kind = complex if values.size < SMALL_TABLE else float
    return values.astype(kind), basis.slopes(theta, values).astype(kind)


@cached
def _axis_projection(basis: Basis, points: int) -> Array:
    """Extrapolate sin θ · u to both poles, and project what remains, which is regular."""
    rule = legendre.gauss(points)
    barycentric = (-1.0) ** np.arange(points) * rule.sine * np.sqrt(rule.weights)
    north = barycentric / np.sin(rule.theta / 2) ** 2
    north *= rule.sine / north.sum()
    axial = np.array([north + north[::-1], north - north[::-1]]) / 2
    values = _gauss_values(basis, points)
    regular = rule.weights * values[2:]
    return np.concatenate([axial, regular - (regular @ values[:2].T) @ axial])


Bands: TypeAlias = dict[int, Array]
"""A square matrix by its diagonals: the entries [i, i + offset] for each i, or 0 past its edge."""


def _product(left: Bands, right: Bands) -> Bands:
    found: Bands = {}
    for (a, first), (b, second) in product(left.items(), right.items()):
        found[a + b] = found.get(a + b, 0) + first * np.roll(second, -a)
    return found


def _matrix(bands: Bands, rows: int, columns: int) -> Matrix:
    """Its first rows and columns, in CSR form. scipy's own conversions take ten times as long."""
    offsets = sorted(bands)
    values = np.array([bands[offset][:rows] for offset in offsets]).T
    places = np.add.outer(np.arange(rows), offsets).astype(np.int32)
    is_kept = (values != 0) & (places < columns)
    starts = np.append(0, is_kept.sum(axis=1)).cumsum(dtype=np.int32)
    return scipy.sparse.csr_array((values[is_kept], places[is_kept], starts), (rows, columns))


def _position(basis: Basis) -> Bands:
    if basis.on_axis:
        regular = legendre.recurrence(1, basis.size - 2)
        below, above = np.r_[1, -np.sqrt(4 / 3), regular], np.r_[1, 0, regular]
    else:
        below = above = legendre.recurrence(basis.order, basis.size)
    return {-1: np.append(0, below), 1: np.append(above, 0)}


@cached
def position(basis: Basis) -> Matrix:
    """The sparse, tridiagonal matrix that multiplies by x."""
    return _matrix(_position(basis), basis.size, basis.size)


@cached
def position_squared(basis: Basis) -> tuple[Array, Array, Array]:
    """The diagonals -2, 0 and 2 of the matrix that multiplies by x²."""
    x = _position(basis._replace(size=basis.size + 1))
    square = _product(x, x)
    return square[-2][2:-1], square[0][:-1], square[2][:-3]


def _sine(start: int, end: int, size: int) -> Bands:
    """The matrix that multiplies by sin θ, and raises or lowers the order by one."""
    order = min(start, end)
    degree = order + np.arange(float(size))
    up = np.sqrt(
        (degree + order + 1) * (degree + order + 2) / ((2 * degree + 1) * (2 * degree + 3))
    )
    degree = degree[2:]
    down = np.sqrt((degree - order) * (degree - order - 1) / ((2 * degree - 1) * (2 * degree + 1)))
    if end > start:
        return {0: up, 2: np.append(-down, [0, 0])}
    return {0: up, -2: np.append([0, 0], -down)}


@cached
def ladder(target: Basis, source: Basis) -> Matrix:
    """The sparse matrix of ∂/∂θ ∓ μ cot θ, to the next order up or down.

    μ is the order of `source`. Each function keeps its degree.
    """
    low, step = min(source.order, target.order), target.order - source.order
    degrees = np.intersect1d(source.degrees, target.degrees)
    values = -step * np.sqrt((degrees - low) * (degrees + low + 1.0))
    where = degrees - target.order, degrees - source.order
    return scipy.sparse.csr_array((values, where), shape=(target.size, source.size))


@cached
def monomial(test: Basis, trial: Basis, path: tuple[int, ...], power: int, sparse: bool) -> Matrix:
    """The matrix that multiplies by x^power (0 or 1), and by sin θ for each step of `path`.

    `path` lists the orders from that of `trial` to that of `test`, in steps of one.
    """
    size = max(test.size, trial.size) + 2 * len(path) + 1
    bands = _position(trial._replace(size=size)) if power else {0: np.ones(size)}
    for start, end in pairwise(path):
        bands = _product(_sine(start, end, size), bands)
    matrix = _matrix(bands, test.size, trial.size)
    return matrix if sparse else matrix.toarray()


def multiplication(
    test: Basis, trial: Basis, path: tuple[int, ...], series: Array, sparse: bool
) -> Matrix:
    """Like `monomial`, for a Chebyshev series of two or more terms. It is exact, and banded."""
    if not sparse and len(series) > 8 and not trial.on_axis:  # by quadrature, which is quicker
        degree = test.degrees[-1] + trial.degrees[-1] + len(path) + len(series)
        rule = legendre.gauss(points := int(degree) // 32 * 16 + 16)
        factor = np.polynomial.chebyshev.chebval(rule.x, series) * rule.sine ** (len(path) - 1)
        return test.project(factor[:, None] * _gauss_values(trial, points).T)
    wide = trial._replace(size=trial.size + len(series))
    x = position(wide)
    previous = monomial(wide, trial, (trial.order,), 0, sparse)
    current = x @ previous
    total = series[0] * previous + series[1] * current
    for coefficient in series[2:]:
        previous, current = current, 2 * (x @ current) - previous
        total = total + coefficient * current
    whole = monomial(test, wide, path, 0, True) @ total
    return whole.tocsr() if sparse else whole


def shortened(series: Array, length: int) -> Array:
    """A Chebyshev series in x, without its Legendre polynomials from the degree `length` on.

    Unlike the last Chebyshev polynomials, those are orthogonal to all of lower degree.
    """
    if len(series) <= length:
        return series
    rule, basis = legendre.gauss((len(series) + length) // 128 * 64 + 64), Basis(0, length)
    kept = basis.project(np.polynomial.chebyshev.chebval(rule.x, series))
    angles = tuple(np.arccos(chebyshev.nodes(length)).tolist())
    return chebyshev.to_coefficients(basis.synthesise(kept, 0, chosen=angles))
