"""A model of the time on one core and of the memory that a plan takes.

Each term counts the operations or the bytes of one step. Its factor is fitted to the runs of
`examples/benchmarks/budget.py`, and errs on the high side.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.budget import KEPT_BYTES, Cost
from ..._core.excitation import Excitation, Needs
from ..spaces import MeshPlan


class Sizes(NamedTuple):
    """Those of one azimuthal order."""

    blocks: int
    """The elements, times the unknowns."""
    terms: float
    padded: float
    """The terms, with the zeros that give all elements one degree."""
    entries: float
    """About those of the sparse factors."""
    factors: float
    """The bytes of those, and of the elements' matrices."""
    seconds: float
    """Those that the factors take."""


def sizes_of(plan: MeshPlan, excitation: Excitation) -> Sizes:
    cells = plan.mesh.cells
    is_used = np.arange(plan.degrees.shape[1]) <= plan.layers[cells.corners[:, 0, 0], None]
    degrees, unknowns = plan.degrees[is_used].astype(float), len(excitation.operator.orders(0))
    by_region = [
        min(1 + region.is_uniaxial, unknowns) if region.helmholtz or region.is_void else unknowns
        for region in excitation.media.regions
    ]
    together = np.array(by_region)[cells.regions[np.nonzero(is_used)[0]]]
    terms, shared = (degrees + 1).prod(axis=1), 2 * degrees.sum(axis=1)
    count, padded = unknowns * len(terms), unknowns * len(terms) * (degrees.max() + 1) ** 2
    # Each level of the elimination has fronts of about these entries, and these products.
    entries, products = (
        unknowns**power * float((together * shared ** (power + 1)).sum()) * math.log(len(terms) + 1)
        for power in (1, 2)
    )
    factors = 9 * entries + 8 * min(unknowns, 3) * (together**2 * terms * shared).sum()
    seconds = 9e-3 + 7e-5 * count + 2.4e-9 * ((together * terms) ** 2.5).sum() + 1e-10 * products
    return Sizes(count, unknowns * terms.sum(), padded, entries, factors, seconds)


def mesh_cost(plan: MeshPlan, excitation: Excitation, needs: Needs) -> Cost:
    count, terms, padded, _, factors, each = sizes_of(plan, excitation)
    orders = 1 if needs.is_single else max(needs.highest + 1 - needs.lowest, 1)
    result = 60 * padded * (orders if needs.columns <= 2 else needs.columns)
    held = factors + 90 * padded
    kept = min(held * (orders - 1), KEPT_BYTES)
    each += 5e-7 * padded + 7e-8 * needs.columns * terms
    seconds = 5e-5 * count + 2e-9 * held + orders * each
    return Cost(float(seconds), float(result + held + kept), float(result + 60 * padded + kept))
