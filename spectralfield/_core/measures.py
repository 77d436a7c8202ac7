"""The observables by which the solutions at two resolutions are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array, Reals

HONEST = 3
"""A true error may be this many times its estimate."""


class Measure(NamedTuple):
    """Observables that two resolutions are compared by."""

    values: Array
    scale: Reals
    """What their errors are relative to."""
    is_quadratic: bool = True
    """Whether those are the square of the field's."""
    truncation: float = 0.0
    """The relative error from the azimuthal orders that were left out, where that is known."""


class Errors(NamedTuple):
    """Estimates of the relative errors."""

    observables: float
    field: float
    is_compared: bool = False
    """Whether the first comes from the change of the observables, and so covers each of them."""


def changes(coarse: Sequence[Measure], fine: Sequence[Measure]) -> tuple[float, float]:
    """The largest relative one among the measures that are not quadratic, and those that are."""
    found = [0.0, 0.0]
    for before, after in zip(coarse, fine, strict=True):
        change = np.max(
            _difference(before.values, after.values) / (after.scale + 1e-300), initial=0
        )
        found[after.is_quadratic] = max(found[after.is_quadratic], float(change))
    return found[0], found[1]


def _difference(first: Array, second: Array) -> Array:
    """If one has more azimuthal orders, the other has zeros for those."""
    if first.shape != second.shape:
        size = max(first.size, second.size)
        first, second = (np.pad(values, (0, size - values.size)) for values in (first, second))
    return np.abs(second - first)
