"""Gauss rules on a path, whose panels are halved until they resolve what is known to vary."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander

from .._types import Array
from . import hierarchical

_NODES = 20  # of the Gauss rule on each panel
_TAIL = 1e-7  # of a series that interpolates. The error of the rule is about its square.
_PHASE = 22.0  # radians across a panel, which these nodes integrate to thirteen digits
_NARROWEST = 1e-10  # beside the whole path. Below it, the place of a node is rounding error.
_PLACE = 2e-16  # that error, likewise
_PEAK = 0.1  # a function that falls by this within a panel has a peak of about this share of it

Probe: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""At nodes [panel, node]: the logarithms of functions that have the integrand's poles and branch
points, along a first axis; and how far the integrand's exponents move across each panel."""


class Rule(NamedTuple):
    nodes: Array
    weights: Array
    rounding: float
    """What rounding error in the nodes does to the narrowest peak; 1 if that is not resolved."""


def resolving(probe: Probe, breaks: Array) -> Rule:
    """On the straight pieces between real or complex points."""
    s, weights = hierarchical.gauss(_NODES)
    last = legvander(2 * s - 1, _NODES - 1)[:, -2:] * weights[:, None] * (2 * _NODES - 1)
    starts, widths, found = breaks[:-1], np.diff(breaks), []
    rounding, scale = 0.0, np.abs(breaks).max()
    while starts.size:
        nodes = starts[:, None] + widths[:, None] * s
        logarithms, phases = probe(nodes)
        values = np.exp(logarithms - logarithms.real.max(axis=2, keepdims=True))
        is_smooth = (np.abs(values @ last).max(axis=2) <= _TAIL * np.abs(values).min(axis=2)).all(0)
        is_narrow = np.abs(widths) < _NARROWEST * np.maximum(np.abs(starts), 1e-3 * scale)
        is_done = (is_smooth & (phases <= _PHASE)) | is_narrow
        is_peak = np.abs(values).min(axis=(0, 2)) < _PEAK
        moved = np.where(is_narrow, 1, _PLACE * scale / _PEAK / np.abs(widths))
        rounding = max(rounding, moved[is_peak].max(initial=0))
        found.append((nodes[is_done], widths[is_done, None] * weights))
        starts, widths = starts[~is_done], widths[~is_done] / 2
        starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
    nodes, weights = (np.concatenate(part).ravel() for part in zip(*found, strict=True))
    return Rule(nodes, weights, float(rounding))
