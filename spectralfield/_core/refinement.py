"""The refinement loop, which brings any method to a tolerance or stops when that is futile."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import attrs

from .. import _progress
from .._numerics.threads import one_thread
from .budget import within_memory
from .discretisation import Discretisation, solvable
from .excitation import Excitation, Orders
from .measures import Errors, Measure
from .method import Collector, Level, Method, Resolution

MAX_LEVELS = 17  # enough to double any degree up to its limit, with a few new meshes on the way
GAIN = 2  # an error that falls by less than this has stalled
_STALLS = 2  # levels in a row that may stall, since convergence need not be monotonic
_UNKNOWN = Errors(1.0, 1.0)  # if the budget allows only one level, and that has no estimate

R = TypeVar("R")
K = TypeVar("K", bound=Collector)

Watch: TypeAlias = Callable[[Excitation, Level[Any]], Sequence[Measure]]
"""Something more that must converge, such as a derivative."""


class Converged(NamedTuple, Generic[R]):
    """Where refinement has ended."""

    level: Level[R]
    errors: Errors
    reason: str | None
    """For a warning."""
    kept: tuple[Discretisation, ...]
    """What another source may reuse."""
    resolutions: Sequence[Resolution]
    """That of the level, after any that it was compared with. It is `start` if that sufficed."""


def refine(
    method: Method, solve: Callable[[Resolution], Level[R] | None], resolution: Resolution
) -> tuple[Level[R], Errors | None] | None:
    """The level with the least errors, from a first resolution on. `solve` may give up."""
    best: tuple[Level[R], Errors | None] | None = None
    previous, lowest, recent, stalls = None, math.inf, math.inf, 0
    for _ in range(MAX_LEVELS):
        with method.spending.paying(method.cost(resolution)):
            with _progress.task(method.title(resolution)), within_memory(method.asked.budget):
                level = solve(resolution)
            if level is None:
                break
            errors = method.estimate(level, previous if level.is_comparable else None)
        previous, best = level, best or (level, None)
        if errors is None:
            recent, stalls = math.inf, 0
        else:
            excess = method.settings.excess(errors.observables, errors.field)
            if excess < lowest:
                best, lowest = (level, errors), excess
            stalls = stalls + 1 if method.is_asymptotic and excess > recent / GAIN else 0
            recent = min(recent, excess)
            if excess <= 1 or stalls == _STALLS:
                break
        if (resolution := method.refine(level, errors)) is None:
            break
    return best


def solve_level(
    method: Method,
    collect: Callable[[Discretisation, Orders], K],
    resolution: Resolution,
    orders: Orders | None = None,
) -> Level[K]:
    """By default in the orders that the method's excitation needs."""
    excitation, discretisation = method.excitation, method.discretise(resolution)
    orders = orders or discretisation.orders(excitation, method.cutoff)
    estimator, collector = method.estimator(discretisation, orders), collect(discretisation, orders)
    with solvable(excitation):
        for solved, series, mixing in discretisation.each_order(excitation, orders.solved):
            collector.add(solved, series)
            estimator.add(solved.order, series, solved, mixing)
            del solved
        estimate = estimator.result()
    measures = functools.cache(collector.measures)
    return Level(resolution, discretisation, orders, collector, measures, estimate)


def watched(level: Level[R], excitation: Excitation, watch: Watch | None) -> Level[R]:
    """With the measures of the watch beside its own."""
    if not watch:
        return level
    more = watch(excitation, level)
    return attrs.evolve(level, measures=lambda: [*level.measures(), *more])


def converge(
    method: Method,
    collect: Callable[[Discretisation, Orders], K],
    start: Sequence[Resolution] = (),
    watch: Watch | None = None,
) -> Converged[K]:
    """Solve a method's excitation to its tolerances, or as closely as is possible.

    `start` is as `Method.resume` takes it.
    """
    tried: list[Resolution] = []

    def solve(resolution: Resolution) -> Level[K]:
        if not (tried and tried[-1] is resolution):  # it may be solved again, in more orders
            tried.append(resolution)
        return watched(solve_level(method, collect, resolution), method.excitation, watch)

    best = one_thread(refine)(method, solve, method.resume(start) if start else method.plan())
    assert best
    errors, reason, kept = method.conclude(best[0], best[1] or _UNKNOWN)
    last = max(i for i, resolution in enumerate(tried) if resolution is best[0].resolution)
    resolutions = tried[max(last - errors.is_compared, 0) : last + 1]
    return Converged(best[0], errors, reason, kept, start if last < len(start) else resolutions)
