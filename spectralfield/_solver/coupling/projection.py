"""The equations of a joint, projected on the angular bases of one order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._model.traces import Along, Term
from ..._numerics.angular import ladder, monomial, multiplication
from ..._types import Array, Matrix
from ..geometry.plan import Order
from ..media.joints import Factor, Joint


class Part(NamedTuple):
    """factor · matrix @ trace, in the equation that starts at `row`. No matrix is the identity."""

    row: int
    term: Term
    is_driven: bool
    factor: complex
    matrix: Matrix | None


def parts_of(joint: Joint, order: Order, sparse: bool) -> list[Part]:
    """One part for each equation and each trace in it."""
    groups: dict[tuple[int, Term, bool], list[Factor]] = {}
    for factor in joint.factors:
        key = factor.equation, factor.summand.term, factor.summand.is_driven
        groups.setdefault(key, []).append(factor)
    parts = []
    for (index, term, is_driven), factors in groups.items():
        name = joint.names[index // 2]
        test = order.bases[name]
        row = 2 * order.offsets[name] + index % 2 * test.size
        products = [_product(order, name, factor, sparse) for factor in factors]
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
    order: Order, name: str, factor: Factor, sparse: bool
) -> tuple[complex, Matrix | None]:
    """last(series · first(trace)) in the basis of the unknown `name`, as a number and a matrix."""
    (term, first, last, _), series = factor.summand, factor.series
    start, stop = order.signed[term.name] + first.shift, order.signed[name] - last.shift
    source, target = order.bases[term.name], order.bases[name]
    trial, test = source.of_order(abs(start)), target.of_order(abs(stop))
    step = 1 if stop > start else -1
    path = tuple(abs(mu) for mu in range(start, stop + step, step))
    scale = (start if first is Along.ORDER else 1) * (stop if last is Along.ORDER else 1)
    if start == stop and len(series) == 1 and test == trial and not (first.shift or last.shift):
        return scale * complex(series[0]), None
    if len(series) == 1 or (len(series) == 2 and not series[0]):
        scale, matrix = scale * series[-1], monomial(test, trial, path, len(series) - 1, sparse)
    else:
        series = series[: test.size + trial.size + len(path)]  # the rest projects to zero
        matrix = multiplication(test, trial, path, series, sparse)
    if first.shift:
        matrix = matrix @ ladder(trial, source)
    if last.shift:
        matrix = ladder(target, test) @ matrix
    return scale, matrix
