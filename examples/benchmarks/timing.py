"""Measuring time and memory, and printing them."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor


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
    runs = [[timed(work, 0.3) for work in works] for _ in range(rounds)]
    return [min(column, key=lambda run: run[0]) for column in zip(*runs, strict=True)]


def _with_peak(work):
    return *timed(work, 1.0), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def apart(work):
    """`timed` in a new process, and its peak in MB. Sparse factors would escape tracemalloc."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, work).result()


def show(name, seconds, error, remark=""):
    print(f"{name:56} {seconds * 1e3:10.2f} ms   error {error:7.0e}   {remark}", flush=True)


def ratio(ours, theirs):
    factor = max(ours, theirs) / min(ours, theirs)
    return f"{factor:.{2 if factor < 10 else 0}f} times {'slower' if theirs > ours else 'faster'}"


def compare(name, work, exact, peer, peer_work, peer_exact=None):
    (ours, value), (theirs, peer_value) = in_turn(work, peer_work)
    show(name, ours, abs(value / exact - 1))
    show(f"  {peer}", theirs, abs(peer_value / (peer_exact or exact) - 1), ratio(ours, theirs))
