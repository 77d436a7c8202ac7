"""Measuring time and memory."""

import time
import tracemalloc


def timed(work, seconds=2.0):
    """The least time of several runs, and the result."""
    times = []
    while sum(times) < seconds or (len(times) < 2 and times[0] < 3 * seconds):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(*works, rounds=5):
    """`timed` for each, taking turns, so that a slow spell of the machine falls on all alike."""
    runs = [[timed(work, 0.4) for work in works] for _ in range(rounds)]
    return [min(column, key=lambda run: run[0]) for column in zip(*runs, strict=True)]


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(name, seconds, error, remark=""):
    print(f"{name:52} {seconds * 1e3:10.2f} ms   error {error:7.0e}   {remark}", flush=True)
