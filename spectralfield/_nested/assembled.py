"""The discrete equations as plain sparse matrices, with a label for each row and column.

They are for inspection: the solver never forms them.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core.discretisation import LABEL_FIELDS
from .._model.traces import Term
from .._physics.fields import Order
from .._types import Array, Matrix
from .geometry.elements import Element
from .interfaces import DomainInterface
from .loads import NestedLoad
from .media import NestedMedia
from .projection import applied, parts_of
from .regions import DomainRegion
from .subdomains.base import Loads, Rows, SubdomainSolver

MAX_ENTRIES = 1e8


class Place(NamedTuple):
    """An element, as its subdomain's solver knows it."""

    solver: SubdomainSolver
    within: int
    loads: Loads

    @property
    def element(self) -> Element:
        return self.solver.elements[self.within]


def check_entries(order: Order, elements: Iterable[tuple[Element, DomainRegion]]) -> None:
    width = order.width
    entries = sum(
        (element.n + 1) ** 2 * width * (width if region.is_dense else 3) + 4 * width**2
        for element, region in elements
    )
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"The matrix would take {entries:.2g} entries, past the limit of "
            f"{MAX_ENTRIES:g}. Raise tol, or fix smaller degrees."
        )


def matching_rows(
    interface: DomainInterface, order: Order, pair: Sequence[Place], known: Mapping[Term, Array]
) -> tuple[list[Matrix], Array]:
    """The blocks for the inner and the outer element, and the right-hand side."""
    parts = parts_of(interface, order, sparse=False)
    first = {term: values[:, :1] for term, values in known.items()}
    rhs = -applied([part for part in parts if part.is_driven], first, (2 * order.width, 1))[:, 0]
    weights = np.zeros((2, 2, 2 * order.width, order.width), complex)
    for row, (side, kind, name), _, factor, matrix in parts:
        block = factor * (np.eye(order.bases[name].size) if matrix is None else matrix)
        columns = slice(order.offsets[name], order.offsets[name] + block.shape[1])
        weights[side, kind, row : row + len(block), columns] += block
    blocks = []
    for side, (solver, within, loads) in enumerate(pair):
        fluxes, offset = solver.flux_rows(order, within, 1 - side, loads)
        on_value, on_flux = map(scipy.sparse.csr_array, weights[side])
        blocks.append(on_value @ solver.value_rows(order, within, 1 - side) + on_flux @ fluxes)
        rhs -= on_flux @ offset
    return blocks, rhs


def _places(
    solvers: Sequence[SubdomainSolver], loads: Mapping[int, Loads]
) -> list[tuple[int, Place]]:
    return [
        (r, Place(solver, within, loads.get(r, {})))
        for r, solver in enumerate(solvers)
        for within in range(len(solver.elements))
    ]


def assemble(
    media: NestedMedia, solvers: Sequence[SubdomainSolver], order: Order, load: NestedLoad
) -> tuple[Matrix, Array]:
    """Each element's equations, then the matching conditions; and the first right-hand side."""
    places = _places(solvers, load.loads)
    check_entries(order, ((place.element, place.solver.region) for _, place in places))
    blocks: list[list[Matrix | None]] = []
    rhs = []
    for e, (_, (solver, within, loads)) in enumerate(places):
        matrix, right = solver.equations(order, within, loads)
        blocks.append([matrix if other == e else None for other in range(len(places))])
        rhs.append(right)
    for e, ((r, inner), (next_r, outer)) in enumerate(pairwise(places)):
        interface = media.interface(inner.element, outer.element)
        known = load.traces.get(r, {}) if r != next_r else {}
        pair, right = matching_rows(interface, order, (inner, outer), known)
        blocks.append([None] * e + pair + [None] * (len(places) - e - 2))
        rhs.append(right)
    return scipy.sparse.csr_array(scipy.sparse.block_array(blocks)), np.concatenate(rhs)


def label(solvers: Sequence[SubdomainSolver], order: Order) -> tuple[Array, Array]:
    """The rows and the columns of `assemble`."""
    places = [place for _, place in _places(solvers, {})]
    rows = [(e, p.solver.labels(order, p.within)) for e, p in enumerate(places)]
    rows += [(e, matching_labels(order)) for e in range(len(places) - 1)]
    return records(order, rows), column_labels(order, places)


def matching_labels(order: Order) -> list[Rows]:
    return [Rows("matching", (name,), range(2)) for name in order.bases]


def column_labels(order: Order, places: Sequence[Place]) -> Array:
    sizes = (range(place.element.n + 1) for place in places)
    return records(
        order, enumerate([Rows("coefficient", (n,), size) for n in order.bases] for size in sizes)
    )


def records(order: Order, groups: Iterable[tuple[int, Sequence[Rows]]]) -> Array:
    """One record for each row, from the groups of rows of each domain."""
    found: Any = [
        (domain, kind, name, index, degree)
        for domain, of_domain in groups
        for kind, names, radial in of_domain
        for index in radial
        for name in names
        for degree in order.bases[name].degrees.tolist()
    ]
    return np.rec.array(found, names=LABEL_FIELDS, formats=None)
