"""Models of the time on one core and of the memory that a resolution takes, known beforehand.

Each term counts the operations or the bytes of one step. Its factor is fitted to the runs of
`examples/benchmarks/budget.py`, and errs on the high side.
"""

from typing import NamedTuple

import numpy as np

from ..._core.budget import KEPT_BYTES, Cost
from ..._core.discretisation import batch_of
from ..._core.excitation import Excitation, Needs
from ..._core.frames import SAMPLES
from ..._types import Array
from ..discretisation import is_banded, rule_size
from ..geometry.elements import Element
from ..geometry.plan import Plan
from ..media import nested
from ..subdomains.choice import subdomains_of

_HALF_A_WAVE = 2.5  # radians across an element, below which its real matrix is positive definite


class _Work(NamedTuple):
    seconds: float = 0.0
    held: float = 0.0
    """Bytes, while an order is solved."""
    passing: float = 0.0
    """Bytes, during this step alone."""


class _Sizes(NamedTuple):
    """Numbers of angular functions."""

    orders: Array
    """In each azimuthal order that is solved."""
    bases: Array
    """In each basis that those need."""
    live: Array
    """In those that are prepared at once."""
    unknowns: int
    columns: int


def cost(plan: Plan, excitation: Excitation, needs: Needs) -> Cost:

    media, unknowns = nested(excitation.media), len(excitation.operator.orders(0))
    highest = min(needs.highest, plan.degree)
    lowest, beside = highest if needs.is_single else min(needs.lowest, highest), int(unknowns > 1)
    counts = np.array([plan.basis(order).size for order in range(highest + 1 + beside)], float)
    bases = counts[max(lowest - beside, 0) :]
    live = bases[: batch_of(plan.degree) + 2]
    sizes = _Sizes(counts[lowest : highest + 1], bases, live, unknowns, needs.columns)
    steps = [_of_element(element, excitation, sizes) for element in plan.elements]
    steps += [_of_coupling(plan, excitation, sizes), _of_source(plan, excitation, needs)]
    seconds, held, _ = np.sum(steps, axis=0)
    if needs.columns > 2:  # a T-matrix keeps its blocks, and no series
        result = 64 * (sizes.orders**2).sum() * (not media.is_isotropic)
    else:
        result = 32 * unknowns * sizes.orders.sum() * plan.size / (plan.degree + 1)
    kept = min(held * (len(sizes.orders) - 1), KEPT_BYTES)
    peak = result + kept + held + max(step.passing for step in steps)
    return Cost(float(seconds), float(peak), float(result + min(held + kept, KEPT_BYTES)))


def _of_element(element: Element, excitation: Excitation, sizes: _Sizes) -> _Work:
    region, rows = nested(excitation.media).regions[element.index], element.n + 1
    seconds = held = passing = 0.0
    if region.is_separable:
        is_spheroidal = bool(element.separable().focal_square)
        modes = sizes.bases.sum() if is_spheroidal else sizes.bases[0] + len(sizes.bases)
        each = 1e-6 * rows if element.is_banded else 8e-9 * rows**2 + 1e-10 * rows**3
        seconds = modes * (2e-6 + each)
        held = 128 * rows * (sizes.live.sum() if is_spheroidal else modes)
    elif region.is_dense:
        is_coupled, halves = region.helmholtz is None, 2 if region.is_mirrored else 1
        angular = sizes.unknowns * sizes.orders if is_coupled else sizes.bases
        widths = rows * angular / halves
        is_real = region.is_lossless and abs(region.k) * element.thickness() < _HALF_A_WAVE
        seconds = halves * (8e-11 * widths**3 + 8e-8 * widths**2).sum()
        seconds *= (0.25 if is_real and not is_coupled else 1) * (1 + excitation.is_loaded)
        passing = 48 * halves * widths.max() ** 2
        held = 32 * rows * (angular[: 1 if is_coupled else 3] ** 2).sum() + min(passing, 7e7)
    if sizes.columns > 2 and not region.is_lossless and not excitation.media.is_isotropic:
        seconds += 2e-9 * sizes.unknowns * rows * (sizes.orders[0] + 20) * (sizes.orders**2).sum()
        held += 32 * sizes.unknowns * rows * sizes.orders[0] * sizes.columns
    return _Work(seconds, held, passing)


def _of_coupling(plan: Plan, excitation: Excitation, sizes: _Sizes) -> _Work:
    """The angular tables and eigenmodes, and the chain of interfaces."""
    media, widths, size = nested(excitation.media), sizes.unknowns * sizes.orders, plan.degree + 1.0
    seconds, held, band = 3e-8 * size * sizes.bases.sum(), 12 * size**2, 8.0
    for region in media.regions:
        if (family := region.element.family) and family.focal_square and not region.is_void:
            spread = abs(region.k * family.focal)
            seconds += 2e-8 * (np.minimum(sizes.bases / 2, 0.7 * spread**2) ** 3).sum()
            held += 40 * (sizes.live * np.minimum(sizes.live, 30 + 3 * spread)).sum()
            band = max(band, 12 + spread)
    links = len(subdomains_of(media, plan)) - 1
    if not is_banded(media, plan.degree):
        halves = 2 if all(region.is_mirrored for region in media.regions) else 1
        seconds += links * (2e-9 * widths**3 / halves**2 + 3e-7 * widths**2).sum()
        held += 360 * links * widths[0] ** 2 / halves
    elif media.geometry.is_concentric:
        seconds += 5e-6 * links * widths.sum()
    else:
        entries = links * sizes.unknowns * widths * np.minimum(sizes.orders, 2 * band)
        seconds += 2e-5 * links * widths.sum() + (5e-7 + 1e-9 * sizes.columns) * entries.sum()
        held += 50 * entries[0]
    seconds += 1e-7 * (links + 1) * widths.sum() * sizes.columns
    seconds += 1.6e-8 * (sizes.orders**3).sum() * (sizes.columns > 2)  # the blocks of a T-matrix
    return _Work(seconds, held, 400 * links * widths[0] * sizes.columns)


def _of_source(plan: Plan, excitation: Excitation, needs: Needs) -> _Work:
    """Its field on a ring around each node of the surfaces of its layer."""
    if needs.columns > 2 or needs.is_single:
        return _Work()
    nodes = len(nested(excitation.media).bounding(excitation.source_regions)) * rule_size(
        plan.degree, nested(excitation.media).is_dense
    )
    samples = nodes * (2 * min(needs.highest, plan.degree) + 2)
    each, working = (2e-5, 6e3) if excitation.is_sampled else (2e-6, 2e3)
    return _Work(each * samples, 256 * samples, working * min(samples, SAMPLES))
