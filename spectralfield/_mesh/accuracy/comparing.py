"""The error of a solution on a mesh, from how far it has moved from a coarser one.

That distance is the error of the coarser solution, with all that resonances and cancellation make
of it. The tails of the series tell what share of it is left in the finer one.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.discretisation import require_finite
from ..._core.excitation import Excitation, Orders
from ..._physics.fields import Order, Series
from ..._types import Array
from ..discretisation import Diagnostics, MeshDiscretisation, MeshSolved
from .estimate import TailEstimator, Tails
from .sampling import Sampler

FLOOR, FIELD_FLOOR = 1e-12, 1e-11
"""What rounding error leaves of any observable, and of any field."""
# The least shares of an error that one refinement is believed to leave.
_MOST_GAIN, _MOST_FIELD_GAIN = 1e-3, 2e-3
_NOISY = 2e-11  # a change up to this may be rounding error, which does not fall with the tails
# An observable's error is typically this many times the tails' share of the energy. Without this
# floor, the worst true error in examples/benchmarks/estimates.py is 1.6 times its estimate.
_PER_SHARE = 5


class MeshEstimator:
    """The tails of a solution, and its field at points where another can be compared with it."""

    tails: Tails
    coarser: MeshDiscretisation | None = None
    """The discretisation that it has been compared with."""

    def __init__(
        self, discretisation: MeshDiscretisation, excitation: Excitation, orders: Orders
    ) -> None:
        self._estimator = TailEstimator(discretisation, excitation, orders)
        # The field of a mode has an arbitrary sign, so its change says nothing.
        is_sampled = excitation.gives_fields and not excitation.is_mode
        self.sampler = Sampler(discretisation, excitation) if is_sampled else None

    def add(
        self,
        order: Order,
        series: Sequence[Series],
        solved: MeshSolved | Diagnostics | None = None,
        mixing: Array | None = None,
    ) -> None:

        self._estimator.add(order, series, solved)
        if self.sampler:
            self.sampler.add(order, series)

    def result(self) -> "MeshEstimator":
        self.tails = self._estimator.result()
        del self._estimator
        require_finite(self.tails.means)
        return self


def errors_of(
    coarse: Tails, fine: Tails, moved: tuple[float, float], field: float, counts_orders: bool
) -> tuple[float, float]:
    """Those of the finer solution, from the `changes` of the observables and that of the field.

    If the excitation `counts_orders`, the first leaves out their truncation.
    """
    before, after = (tails.means + tails.exterior + 1e-300 for tails in (coarse, fine))
    gain = float(np.clip((after / before).max(), _MOST_GAIN, 1))
    changed = max(moved[0] * math.sqrt(gain), moved[1] * gain, min(moved[1], _NOISY))
    # Near a resonance the change can be far too small: it saturates once a line has moved by its
    # width, and the errors on the two sides of a metal's surface may cancel by chance.
    foreseen = _PER_SHARE * (after.max() + (0.0 if counts_orders else fine.azimuthal**2))
    error = max(changed, foreseen, FLOOR)
    error += fine.unradiated + fine.rounding + 2 * fine.reflected.max()
    field *= float(np.clip(fine.field / (coarse.field + 1e-300), _MOST_FIELD_GAIN, 1))
    return float(error), float(max(field, fine.field, error, FIELD_FLOOR)) + fine.azimuthal
