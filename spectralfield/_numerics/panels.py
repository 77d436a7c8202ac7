"""Gauss rules on a path, whose panels are halved until they resolve what is known to vary."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander

from .._types import Array
from . import hierarchical
from .batches import slices

_NODES = 20  # of the Gauss rule on each panel
_TAIL = 1e-7  # of a series that interpolates. The error of the rule is about its square.
_PHASE = 22.0  # radians across a panel, which these nodes integrate to thirteen digits
_NARROWEST = 1e-10  # beside the whole path. Below it, the place of a node is rounding error.
_PLACE = 2e-16  # that error, likewise
# A singular point troubles only one half of a panel. If both halves are flat and yet not smooth,
# this many times in a row, the function is rounding error there, and halving would never end.
_NOISY = 3
_PEAK = 0.1  # a function that falls by this within a panel has a peak of about this share of it

Probe: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""At nodes [panel, node]: the logarithms of functions that have the integrand's poles and branch
points, along a first axis; and how far the integrand's exponents move across each panel."""


class Rule(NamedTuple):
    nodes: Array
    weights: Array
    rounding: Array
    """What rounding error does to each term in a narrow peak; 1 where that is not resolved."""


def in_bands(rule: Rule, count: int) -> list[tuple[Array, Array]]:
    """Its nodes and weights, so many at a time, by their modulus."""
    order = np.argsort(np.abs(rule.nodes))
    return [
        (rule.nodes[order[part]], rule.weights[order[part]]) for part in slices(len(order), count)
    ]


def share_for(digits: float) -> float:
    """The share of its phases that a probe need report, for a rule that is right to exp(−digits).

    The error of n nodes across the phase P is about (eP/8n)^2n.
    """
    return min(_PHASE * np.e / (8 * _NODES) * float(np.exp(digits / (2 * _NODES))), 1.0)


def resolving(probe: Probe, breaks: Array) -> Rule:
    """On the straight pieces between real or complex points."""
    s, weights = hierarchical.gauss(_NODES)
    last = legvander(2 * s - 1, _NODES - 1)[:, -2:] * weights[:, None] * (2 * _NODES - 1)
    starts, widths, found = breaks[:-1], np.diff(breaks), []
    scale, streaks = np.abs(breaks).max(), np.zeros(len(starts))
    while starts.size:
        nodes = starts[:, None] + widths[:, None] * s
        logarithms, phases = probe(nodes)
        values = np.exp(logarithms - logarithms.real.max(axis=2, keepdims=True))
        least = np.abs(values).min(axis=2)
        tails = (np.abs(values @ last).max(axis=2) / (least + 1e-300)).max(axis=0)
        is_peak = least.min(axis=0) < _PEAK
        is_rough = (tails > _TAIL) & (tails < _PEAK) & ~is_peak
        streaks = (streaks + 1) * (is_rough & np.roll(is_rough, len(starts) // 2))
        is_noise = streaks > _NOISY
        is_narrow = np.abs(widths) < _NARROWEST * np.maximum(np.abs(starts), 1e-3 * scale)
        is_done = (((tails <= _TAIL) | is_noise) & (phases <= _PHASE)) | is_narrow
        # Within a peak, a panel is about as wide as the distance in which the function changes.
        moved = _PLACE * scale / _PEAK / np.abs(widths) * (1 - least.min(axis=0))
        rounding = np.select([is_narrow & is_peak, is_noise], [1, tails], moved).repeat(_NODES)
        parts = nodes, widths[:, None] * weights, rounding.reshape(nodes.shape)
        found.append([part[is_done] for part in parts])
        starts, widths, streaks = starts[~is_done], widths[~is_done] / 2, streaks[~is_done]
        starts = np.append(starts, starts + widths)
        widths, streaks = np.tile(widths, 2), np.tile(streaks, 2)
    return Rule(*(np.concatenate(part).ravel() for part in zip(*found, strict=True)))
