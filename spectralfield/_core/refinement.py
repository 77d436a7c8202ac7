"""One solve at a given resolution, and what is kept of it."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from .. import _progress
from .._mesh.discretisation import MeshDiscretisation, MeshSolved
from .._nested.accuracy.estimate import Estimate, Estimator
from .._nested.discretisation import Discretisation, Solved, batch_of
from .._nested.subdomains.base import Series
from .._numerics.linalg import phases
from .._types import Array, Reals
from .excitation import Cutoff, Excitation, Orders
from .settings import Settings

AnyDiscretisation: TypeAlias = Discretisation | MeshDiscretisation


class Measure(NamedTuple):
    """Observables that two resolutions are compared by."""

    values: Array
    scale: Reals
    """What their errors are relative to."""
    is_quadratic: bool = True
    """Whether those are the square of the field's."""


class Collector(Protocol):
    """Takes from each solved order what a result needs."""

    def add(self, solved: Solved | MeshSolved, series: list[Series]) -> None: ...

    def measures(self) -> Sequence[Measure]: ...


C = TypeVar("C", bound=Collector)
Collect: TypeAlias = Callable[[AnyDiscretisation, Orders], C]


class Converged(NamedTuple, Generic[C]):
    """Where refinement has ended."""

    collector: C
    orders: Orders
    kept: tuple[AnyDiscretisation, ...]
    """What another source may reuse. The last gave the result."""
    error: float
    field_error: float
    reason: str | None = None
    """For a warning."""


class Outcome(NamedTuple, Generic[C]):
    discretisation: Discretisation
    orders: Orders
    collector: C
    estimate: Estimate
    error: float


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
        first, second = (np.pad(own, (0, size - own.size)) for own in (first, second))
    return np.abs(second - first)


def each_order(
    discretisation: AnyDiscretisation, excitation: Excitation, orders: range
) -> Iterator[tuple[Any, list[Series], Array | None]]:
    """Its solution and its series. Many columns are mixed into one, by the weights that follow.

    A solution holds its factors, so let go of it before asking for the next.
    """
    forcing: Any = excitation.bind(discretisation, orders[-1])
    step = batch_of(discretisation.plan.degree)
    for i, m in enumerate(_progress.steps("order", orders)):
        if i % step == 0:
            discretisation.prepare(orders[i : i + step])
        solved = discretisation.solve(m, forcing(m))
        weights = phases(solved.columns)[:, None] if solved.columns > 2 else None
        yield solved, solved.series(weights), weights
        del solved


@contextlib.contextmanager
def solvable(excitation: Excitation) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The problem has no unique solution at omega={excitation.media.omega:.9g}. Move off the "
            "resonance or add loss, and check any matching condition of your own."
        ) from error


def require_finite(value: Reals) -> None:
    if not np.isfinite(value).all():
        raise np.linalg.LinAlgError("The solution is not finite.")


def _without_interference(amplitudes: Array) -> Array:
    """Weights for which the sum of two columns has the sum of their energies."""
    overlap = np.vdot(amplitudes[..., 1], amplitudes[..., 0])
    return np.array([[1], [1j * np.exp(1j * np.angle(overlap))]])


def attempt(
    discretisation: Discretisation,
    excitation: Excitation,
    cut: float,
    settings: Settings,
    collect: Collect[C],
) -> Outcome[C]:
    """Solve on nested domains at one resolution."""
    orders = excitation.orders(discretisation, Cutoff(settings.near(cut), cut))
    estimator = Estimator(discretisation, excitation, orders, settings)
    collector = collect(discretisation, orders)
    with solvable(excitation):
        for solved, series, weights in each_order(discretisation, excitation, orders.solved):
            collector.add(solved, series)
            if solved.columns == 2:
                weights = _without_interference(solved.amplitudes)
                series = [{n: own @ weights for n, own in part.items()} for part in series]
            estimator.add(solved.order, series, estimator.disturbance(solved, series), weights)
            del solved
        estimate = estimator.result()
        require_finite(estimate.total)
    return Outcome(discretisation, orders, collector, estimate, estimate.total)
