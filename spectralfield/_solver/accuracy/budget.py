"""What a resolution would cost, known before anything is allocated."""

from typing import NamedTuple

import numpy as np

from ..coupling.discretisation import is_banded
from ..drives.base import Demand, Needs
from ..geometry.plan import Plan

MAX_ANGULAR = 8000
MAX_SECONDS, MAX_BYTES = 60.0, 3e9
"""The budget of one solve, in the nominal units of `cost`."""


class Cost(NamedTuple):
    seconds: float
    bytes: float

    def scaled(self, factor: float) -> "Cost":
        return Cost(factor * self.seconds, factor * self.bytes)

    @property
    def is_affordable(self) -> bool:
        return self.seconds <= MAX_SECONDS and self.bytes <= MAX_BYTES


def cost(plan: Plan, drive: Demand, needs: Needs) -> Cost:
    """A rough model of time on one core, and of memory."""
    media, unknowns = drive.media, len(drive.operator.orders(0))
    highest = min(needs.highest, plan.degree)
    size = plan.degree + 1.0
    counts = np.array(
        [plan.basis(order).size for order in range(highest + 1 + (unknowns > 1))], float
    )
    seconds, kept, peak = 3e-8 * (counts * size).sum(), 0.0, 0.0
    dense = 0
    for element in plan.elements:
        filling, rows = media.fillings[element.index], element.n + 1
        kept += 32 * unknowns * rows * counts.sum()
        if filling.is_separable:
            modes = counts.sum() if element.separable().focal_square else size + highest
            dense_work = 8e-9 * rows**2 + 1e-10 * rows**3
            seconds += modes * (2e-6 + (1e-6 * rows if element.is_banded else dense_work))
            kept += 64 * rows * modes
        elif filling.is_dense:
            dense += 1
            coupled = unknowns if filling.helmholtz is None else 1
            seconds += 4e-11 * ((coupled * rows * counts) ** 3).sum()
            kept += 32 * rows * ((coupled * counts) ** 2).sum()
            peak = max(peak, 48 * (coupled * rows * size) ** 2)
        if needs.columns > 2 and not filling.is_lossless and not media.is_isotropic:
            seconds += 2e-9 * unknowns * rows * (size + 20) * (counts**2).sum()
    joints = len(media.surfaces) + 2 * dense
    if not is_banded(media, plan.degree):
        seconds += 1.2e-9 * joints * ((unknowns * counts) ** 3).sum()
        peak = max(peak, 256 * joints * (unknowns * size) ** 2)
    else:
        seconds += (5e-6 if media.layout.is_concentric else 2e-5) * joints * unknowns * counts.sum()
    for filling in media.fillings:
        if (family := filling.element.family) and family.focal_square and not filling.is_void:
            seconds += (
                2e-8 * (np.minimum(counts / 2, 0.7 * abs(filling.k * family.focal) ** 2) ** 3).sum()
            )
    seconds += 1e-7 * (joints + 1) * unknowns * counts.sum() * needs.columns
    peak += 400 * joints * unknowns * size * needs.columns
    return Cost(float(seconds), float(kept + peak + 32 * size**2))
