"""Handing points to this process, to joblib, or to an executor. The scheduling is theirs."""

import concurrent.futures
import functools
import os
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

from .. import _checks
from .points import Job, Report, describe, evaluate, identity

Task: TypeAlias = tuple[int, float]
"""The index of a job, and a frequency."""

Runner: TypeAlias = Callable[[Sequence[Task]], Generator[tuple[int, Report], None, None]]
"""Yields each task's position and report as it finishes. Closing it cancels what is left."""


def runner_for(jobs: Sequence[Job], workers: int, executor: Any) -> tuple[Runner, int]:
    """The runner, and about how many points it takes to keep it busy."""
    workers = _checks.integer(workers, "workers", -1, 4096)
    if workers == 0:
        raise ValueError(
            "workers=0 leaves nobody to work. Use a positive number, or -1 for all cores."
        )
    if executor is None:
        if workers == 1:
            return functools.partial(_serial, jobs), 1
        joblib = _checks.require("joblib", "parallel")
        return functools.partial(_joblib, _packed(jobs), workers), joblib.effective_n_jobs(workers)
    if workers != 1:
        raise ValueError(
            f"Give workers={workers} or executor=, not both: an executor has its own workers."
        )
    if hasattr(executor, "get_executor"):  # a Dask client
        width = sum(executor.nthreads().values())
        pool = executor.get_executor(pure=False)
        return functools.partial(_submitted, _packed(jobs), pool), max(width, 1)
    if not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(
            f"executor must be a Dask Client or a concurrent.futures.Executor, not {executor!r}."
        )
    shared = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    sent = jobs if shared else _packed(jobs)
    return functools.partial(_submitted, sent, executor), os.cpu_count() or 1


def _packed(jobs: Sequence[Job]) -> list[bytes]:
    """By value, so that lambdas and classes from a notebook arrive too."""
    cloudpickle = _checks.require("cloudpickle", "parallel")
    try:
        return [cloudpickle.dumps(job) for job in jobs]
    except Exception as error:
        raise TypeError(
            f"The problem or observe= cannot be sent to workers ({describe(error)}). Remove that "
            "object from it, or run without workers."
        ) from error


def _serial(
    jobs: Sequence[Job], tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    for position, (job, omega) in enumerate(tasks):
        yield position, evaluate(jobs[job], omega, identity())


def _numbered(position: int, *arguments: Any) -> tuple[int, Report]:
    return position, evaluate(*arguments)


def _joblib(
    jobs: Sequence[bytes], workers: int, tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    joblib = _checks.require("joblib", "parallel")
    calls = (
        joblib.delayed(_numbered)(i, jobs[job], omega, identity())
        for i, (job, omega) in enumerate(tasks)
    )
    left = set(range(len(tasks)))
    try:
        for position, report in joblib.Parallel(workers, return_as="generator_unordered")(calls):
            left.discard(position)
            yield position, report
    except Exception as error:  # a worker died, and took the pool with it
        for position in sorted(left):
            yield position, Report({}, describe(error))


def _submitted(
    jobs: Sequence[Job | bytes], executor: Any, tasks: Sequence[Task]
) -> Generator[tuple[int, Report], None, None]:
    futures = {}
    try:
        for position, (job, omega) in enumerate(tasks):
            try:
                futures[executor.submit(evaluate, jobs[job], omega, identity())] = position
            except concurrent.futures.BrokenExecutor as error:
                yield position, Report({}, describe(error))
        for future in concurrent.futures.as_completed(futures):
            try:
                report = future.result()
            except Exception as error:
                report = Report({}, describe(error))
            yield futures[future], report
    finally:
        for future in futures:
            future.cancel()
