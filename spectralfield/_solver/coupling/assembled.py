"""The whole discrete system of one order as a single sparse matrix, for inspection."""

from itertools import pairwise

import numpy as np
import scipy.sparse

from ..._types import Array, Matrix
from .discretisation import Discretisation, Forcing


def assemble(discretisation: Discretisation, m: int, forcing: Forcing) -> tuple[Matrix, Array]:
    """Each element's equations, then the matching conditions; and the first right-hand side."""
    order = discretisation.order(m)
    places = [
        (r, solver, index)
        for r, solver in enumerate(discretisation.solvers)
        for index in range(len(solver.elements))
    ]
    blocks: list[list[Matrix | None]] = []
    rhs = []
    for e, (r, solver, index) in enumerate(places):
        matrix, load = solver.equations(order, index, forcing.loads.get(r, {}))
        blocks.append([matrix if other == e else None for other in range(len(places))])
        rhs.append(load)
    for e, pair in enumerate(pairwise(places)):
        joint = discretisation.joint(*(solver.elements[index] for _, solver, index in pair))
        known = forcing.traces.get(pair[0][0], {}) if pair[0][0] != pair[1][0] else {}
        row: list[Matrix | None] = [None] * len(places)
        load = np.zeros(2 * order.width, complex)
        for side, (r, solver, index) in enumerate(pair):
            weights = np.zeros((2, 2 * order.width, order.width), complex)
            for start, term, factor, matrix in joint.parts(order, sparse=False):
                if term.side == side:
                    block = factor * (
                        np.eye(order.bases[term.name].size) if matrix is None else matrix
                    )
                    rows, columns = slice(start, start + len(block)), order.offsets[term.name]
                    weights[term.kind, rows, columns : columns + block.shape[1]] += block
                    if term in known:
                        load[rows] -= block @ known[term][:, 0]
            fluxes, offset = solver.flux_rows(order, index, 1 - side, forcing.loads.get(r, {}))
            values = solver.value_rows(order, index, 1 - side)
            load -= weights[1] @ offset
            on_value, on_flux = map(scipy.sparse.csr_array, weights)
            row[e + side] = on_value @ values + on_flux @ fluxes
        blocks.append(row)
        rhs.append(load)
    return scipy.sparse.csr_array(scipy.sparse.block_array(blocks)), np.concatenate(rhs)
