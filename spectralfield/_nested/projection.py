"""The equations of an interface, projected on the angular bases of one order."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._model.traces import Along, Term
from .._numerics.angular import Basis, ladder, monomial, multiplication
from .._physics.fields import Order
from .._types import Array, Matrix
from .interfaces import DomainInterface, Factor

_SCALING = Along.NONE, Along.ORDER  # these only multiply by a number


class Part(NamedTuple):
    """factor · matrix @ trace, in the equation that starts at `row`. No matrix is the identity."""

    row: int
    term: Term
    is_driven: bool
    factor: complex
    matrix: Matrix | None


def parts_of(interface: DomainInterface, order: Order, sparse: bool) -> list[Part]:
    """One part for each equation and each trace in it."""
    groups: dict[tuple[int, Term, bool], list[Factor]] = {}
    spread = max(order.signed.values()) - min(order.signed.values()) + 2  # the most powers of sin θ
    highest = max(basis.order + basis.size for basis in order.bases.values())
    for factor in interface.factors_for(2 * highest + spread):
        key = factor.equation, factor.summand.term, factor.summand.is_driven
        groups.setdefault(key, []).append(factor)
    parts = []
    for (index, term, is_driven), factors in groups.items():
        name = interface.names[index // 2]
        test = order.bases[name]
        row = 2 * order.offsets[name] + index % 2 * test.size
        products = [_product(interface, order, factor, sparse) for factor in factors]
        if len(products) > 1:
            identity = monomial(test, test, (test.order,), 0, sparse)
            first, *rest = (f * (identity if matrix is None else matrix) for f, matrix in products)
            products = [(1.0, sum(rest, first))]
        parts.append(Part(row, term, is_driven, *products[0]))
    return parts


def applied(parts: Sequence[Part], traces: Mapping[Term, Array], shape: tuple[int, ...]) -> Array:
    """The equations' left sides [row, column], for traces [angular function, column]."""
    total = np.zeros(shape, complex)
    for row, term, _, factor, matrix in parts:
        if term in traces:
            product = traces[term] if matrix is None else matrix @ traces[term]
            total[row : row + len(product)] += factor * product
    return total


def _product(
    interface: DomainInterface, order: Order, factor: Factor, sparse: bool
) -> tuple[complex, Matrix | None]:
    """last(series · first(trace)) in the basis of its equation, as a number and a matrix."""
    (term, first, last, _), series = factor.summand, factor.series
    name = interface.names[factor.equation // 2]
    source, target = order.bases[term.name], order.bases[name]
    scale, path = _route(order.signed[term.name], first, last, order.signed[name])
    trial, test = source.of_order(path[0]), target.of_order(path[-1])
    if len(series) == len(path) == 1 and test == trial and first in _SCALING and last in _SCALING:
        return scale * complex(series[0]), None
    if len(series) == 1 or (len(series) == 2 and not series[0]):
        scale, matrix = scale * series[-1], monomial(test, trial, path, len(series) - 1, sparse)
    else:
        matrix = multiplication(test, trial, path, series, sparse)
    if trial.order != source.order:
        matrix = matrix @ ladder(trial, source)
    if first is Along.INTERIOR:
        matrix = matrix @ scipy.sparse.diags_array(
            _interior(source, *interface.elements[0].semi_axes())
        )
    if test.order != target.order:
        matrix = ladder(target, test) @ matrix
    return scale, matrix


@functools.lru_cache(maxsize=1024)
def _route(source: int, first: Along, last: Along, target: int) -> tuple[int, tuple[int, ...]]:
    """Between signed orders: the factor from `Along.ORDER`, and the path of the series."""
    start, stop = source + first.shift, target - last.shift
    step = 1 if stop > start else -1
    scale = (start if first is Along.ORDER else 1) * (stop if last is Along.ORDER else 1)
    return scale, tuple(abs(mu) for mu in range(start, stop + step, step))


def _interior(basis: Basis, axial: float, equatorial: float) -> Array:
    """Flux over value of a spheroid's regular harmonics, by the recurrence of P_l^μ(cosh η)."""
    square, ratio, fluxes = (axial - equatorial) * (axial + equatorial), 0.0, []
    for degree in basis.degrees.tolist():
        fluxes.append(degree * axial - (degree + basis.order) * square * ratio)
        ratio = (degree - basis.order + 1) / (fluxes[-1] + (degree + 1) * axial)
    return np.array(fluxes)
