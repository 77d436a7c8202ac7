"""Solving the azimuthal orders of one problem in several processes.

Threads would not do. An order takes thousands of short calls of numpy, between which they would
wait for each other.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import _checks, _progress

_RUN = 12  # orders go to a worker in runs of up to this many, since neighbours share work


def count_of(workers: int) -> int:
    """The number of processes that a user's `workers` stands for."""
    if (workers := _checks.integer(workers, "workers", -1, 4096)) == 0:
        raise ValueError(
            "workers=0 leaves nobody to work. Use a positive number, or -1 for all cores."
        )
    return 1 if workers == 1 else _checks.require("joblib", "parallel").effective_n_jobs(workers)


def packed(value: object) -> bytes:
    """By value, so that lambdas and classes from a notebook arrive too."""
    cloudpickle = _checks.require("cloudpickle", "parallel")
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise TypeError(
            f"The problem or observe= cannot be sent to workers ({type(error).__name__}: {error}). "
            "Remove that object from it, or run without workers."
        ) from error


def shared(
    solve: Callable[[Sequence[int], Callable[[int], Any]], Iterator[Any]],
    orders: range,
    load: Callable[[int], Any],
    workers: int,
) -> Iterator[Any]:
    """What `solve(orders, load)` yields, from copies of it in other processes."""
    joblib, sent = _checks.require("joblib", "parallel"), packed(solve)
    rounds = -(-len(orders) // (workers * _RUN))
    with joblib.Parallel(workers) as parallel, _progress.task("order", len(orders)) as task:
        for part in np.array_split(orders, rounds):
            runs = [{m: load(m) for m in run.tolist()} for run in np.array_split(part, workers)]
            for found in parallel(joblib.delayed(_run)(sent, loads) for loads in runs):
                yield from map(pickle.loads, found)
                task.advance(len(found))


def _run(solve: bytes, loads: dict[int, Any]) -> list[bytes]:
    """Each solution is pickled at once, which frees its matrices."""
    return list(map(pickle.dumps, pickle.loads(solve)(list(loads), loads.get)))
