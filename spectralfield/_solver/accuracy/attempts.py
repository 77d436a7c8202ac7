"""One solve at a given resolution, with its estimate."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..._numerics.linalg import phases
from ..coupling.discretisation import Discretisation, Solved
from ..drives.base import Drive, Orders
from ..fields.expansion import Expansion, Mode
from ..regions.base import Series
from .estimate import Estimate, Estimator

_NEGLIGIBLE = 1e-5  # this far below the error, coefficients do not show even in a derivative
_BATCH = 6000  # radial problems that are solved at once


class Collector(Protocol):
    """Takes from each solved order what a result needs."""

    def add(self, solved: Solved, series: list[Series]) -> None: ...


C = TypeVar("C", bound=Collector)


class Outcome(NamedTuple, Generic[C]):
    discretisation: Discretisation
    orders: Orders
    collector: C
    estimate: Estimate
    error: float
    shortfall: str | None = None
    """The text of the warning, if the tolerance was missed."""


class ModeCollector:
    """Keeps the series themselves."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._modes: list[Mode] = []

    def add(self, solved: Solved, series: list[Series]) -> None:
        self._modes.append(Mode(solved.order, series))

    def expansion(self, error: float) -> Expansion:
        own = self._discretisation
        cutoff = min(error, 1e-10) * _NEGLIGIBLE
        return Expansion(own.media, own.regions, self._modes, own.points, cutoff)


def attempt(
    discretisation: Discretisation, drive: Drive, cut: float, collect: Callable[[Discretisation], C]
) -> Outcome[C]:
    """Solve at one resolution."""
    orders, forcing = drive.bind(discretisation, cut)
    estimator, collector = Estimator(discretisation, drive, orders), collect(discretisation)
    step = max(_BATCH // discretisation.plan.degree, 2)
    try:
        for i, m in enumerate(orders.solved):
            if i % step == 0:
                discretisation.prepare(orders.solved[i : i + step])
            solved = discretisation.solve(m, forcing(m))
            columns = solved.amplitudes.shape[2]
            weights = phases(columns)[:, None] if columns > 2 else None
            series = solved.series(weights)
            estimator.add(solved.order, series, estimator.disturbance(solved, series), weights)
            collector.add(solved, series)
        estimate = estimator.result()
        if not math.isfinite(estimate.total):
            raise np.linalg.LinAlgError("The solution is not finite.")
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The problem has no unique solution at omega={drive.media.omega:.9g}. Move off the "
            "resonance or add loss, and check any matching condition of your own."
        ) from error
    return Outcome(discretisation, orders, collector, estimate, estimate.total)
