"""Handing points to this process, to joblib, or to an executor. The scheduling is theirs."""

import concurrent.futures
import contextlib
import functools
import itertools
import os
import queue
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, TypeAlias

from .. import _checks
from .._core.workers import count_of, packed
from .points import Job, Report, Work, describe, evaluate, identity

_AHEAD = 8  # points for each worker that are handed over before any has ended
_LEAST_AHEAD = 512  # an executor may have more workers than it tells, or add some for a long queue
_WAKE = 0.5  # seconds; on Windows, a wait without end cannot be interrupted

Task: TypeAlias = tuple[int, Work]
"""With the index of its job."""

Runner: TypeAlias = Callable[[Sequence[Task]], Generator[tuple[int, Report], None, None]]
"""Yields each task's position and report as it finishes. Closing it cancels what is left."""


def runner_for(jobs: Sequence[Job], workers: int, executor: Any) -> tuple[Runner, int]:
    """The runner, and about how many points it takes to keep it busy."""
    width = count_of(workers)
    if executor is None:
        if workers == 1:
            return functools.partial(_serial, jobs), 1
        return functools.partial(_joblib, list(map(packed, jobs)), workers), width
    if workers != 1:
        raise ValueError(
            f"Give workers={workers} or executor=, not both: an executor has its own workers."
        )
    if hasattr(executor, "get_executor"):  # a Dask client
        width = sum(executor.nthreads().values())
        pool = executor.get_executor(pure=False)
        return functools.partial(_submitted, list(map(packed, jobs)), pool, width), max(width, 1)
    if not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(
            f"executor must be a Dask Client or a concurrent.futures.Executor, not {executor!r}."
        )
    shared = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    sent = jobs if shared else list(map(packed, jobs))
    width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    return functools.partial(_submitted, sent, executor, width), width


def _serial(
    jobs: Sequence[Job], tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    for position, (job, work) in enumerate(tasks):
        yield position, evaluate(jobs[job], work, identity())


def _numbered(position: int, *arguments: Any) -> tuple[int, Report]:
    return position, evaluate(*arguments)


def _joblib(
    jobs: Sequence[bytes], workers: int, tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    joblib = _checks.require("joblib", "parallel")
    calls = (
        joblib.delayed(_numbered)(i, jobs[job], work, identity())
        for i, (job, work) in enumerate(tasks)
    )
    left = set(range(len(tasks)))
    try:
        for position, report in _in_parallel(joblib, workers, calls):
            left.discard(position)
            yield position, report
    except Exception as error:  # a worker died, and took the pool with it
        for position in sorted(left):
            yield position, Report({}, describe(error))


def _in_parallel(joblib: Any, workers: int, calls: Iterator[Any]) -> Iterator[tuple[int, Report]]:
    try:
        parallel = joblib.Parallel(workers, return_as="generator_unordered")
    except ValueError:  # this backend returns whole lists, so they are kept short
        with joblib.Parallel(workers) as parallel:
            size = _AHEAD * joblib.effective_n_jobs(workers)
            while batch := list(itertools.islice(calls, size)):
                yield from parallel(batch)
    else:
        yield from parallel(calls)


def _submitted(
    jobs: Sequence[Job | bytes], executor: Any, width: int, tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    """Points are collected while others are submitted, so that an interrupt loses none."""
    pending: dict[Future[Report], int] = {}
    # Unlike `concurrent.futures.wait`, a callback also hears of a future that is cancelled.
    ended: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()

    def collect(most: int) -> Iterator[tuple[int, Report]]:
        """All that have ended, and more until only `most` are pending."""
        while len(pending) > most or not ended.empty():
            with contextlib.suppress(queue.Empty):
                future = ended.get(timeout=_WAKE)
                yield pending.pop(future), _report(future)

    try:
        for position, (job, work) in enumerate(tasks):
            try:
                future = executor.submit(evaluate, jobs[job], work, identity())
            except Exception as error:  # it is broken, or has been shut down
                yield position, Report({}, describe(error))
                continue
            pending[future] = position
            future.add_done_callback(ended.put)
            yield from collect(max(_AHEAD * width, _LEAST_AHEAD))
        yield from collect(0)
    except KeyboardInterrupt:
        for future, position in list(pending.items()):
            if future.done() and not future.cancelled() and not future.exception():
                yield position, future.result()
        raise
    finally:
        for future in pending:
            future.cancel()


def _report(future: Future[Report]) -> Report:
    if future.cancelled():
        return Report({}, "The executor cancelled it before it was solved.")
    try:
        return future.result()
    except Exception as error:
        return Report({}, describe(error))
