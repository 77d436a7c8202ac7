"""A model of the time on one core and of the memory that a plan takes.

Each term counts the operations or the bytes of one step. Its factor is fitted to the runs of
`examples/benchmarks/budget.py`, and errs on the high side.
"""

import math

import numpy as np

from ..._core.budget import Cost
from ..._core.discretisation import KEPT_BYTES
from ..._core.excitation import Excitation, Needs
from ..spaces import MeshPlan


def mesh_cost(plan: MeshPlan, excitation: Excitation, needs: Needs) -> Cost:
    cells = plan.mesh.cells
    is_used = np.arange(plan.degrees.shape[1]) <= plan.layers[cells.corners[:, 0, 0], None]
    degrees, unknowns = plan.degrees[is_used].astype(float), len(excitation.operator.orders(0))
    is_coupled = np.array([f.helmholtz is None and not f.is_void for f in excitation.media.regions])
    together = np.where(is_coupled, unknowns, 1)[cells.regions[np.nonzero(is_used)[0]]]
    terms, shared = (degrees + 1).prod(axis=1), 2 * degrees.sum(axis=1)
    padded = unknowns * len(terms) * (degrees.max() + 1) ** 2
    entries = unknowns**2 * float((together * shared**2).sum()) * math.log(len(terms) + 1)
    each = 1.4e-8 * ((together * terms) ** 2).sum() + 7e-11 * ((together * terms) ** 3).sum()
    each += 3e-8 * entries + 7e-8 * padded + 1.6e-7 * needs.columns * unknowns * terms.sum()
    orders = 1 if needs.is_single else needs.highest + 1
    result = 32 * padded * (orders if needs.columns <= 2 else needs.columns)
    held = 75 * (together**2 * terms * shared).sum() + 6 * entries
    kept = min(held * (orders - 1), KEPT_BYTES)
    return Cost(float(orders * each), float(result + held + kept), float(result + kept))
