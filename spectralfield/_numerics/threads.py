"""Sharing work between threads, and keeping those of BLAS from fighting them or each other.

The wheels of numpy and scipy each bring an OpenBLAS, whose idle threads spin. Calls that alternate
between them then take up to five times as long as on one thread. So scipy's stays on one thread
while it works for this package. On Windows that takes threadpoolctl. Where there is no such second
library, as with MKL or Apple's Accelerate, nothing is changed.
"""

import collections
import contextlib
import ctypes
import functools
import importlib
import importlib.util
import operator
import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# For each package, a module that links to its BLAS, and the ending of that library's symbols.
_LINKED = {
    "numpy": ("numpy.linalg._umath_linalg", "64_"),
    "scipy": ("scipy.linalg.cython_lapack", ""),
}


@functools.cache
def _controls(package: str) -> tuple[Any, Any]:
    """The functions that get and set the number of threads."""
    name, ending = _LINKED[package]
    module = importlib.import_module(name)
    if importlib.util.find_spec("threadpoolctl"):
        controller = importlib.import_module("threadpoolctl").ThreadpoolController()
        libraries = controller.select(user_api="blas").lib_controllers
        for library in libraries:
            is_own = {package, f"{package}.libs"} & set(Path(library.filepath).parts[-3:-1])
            if is_own or (package == "numpy" and len(libraries) == 1):
                return library.get_num_threads, library.set_num_threads
    try:  # Linux and macOS find a symbol among the libraries that a module links to
        library = ctypes.CDLL(module.__file__)
        get, put = (library[f"scipy_openblas_{verb}_num_threads{ending}"] for verb in ("get", "set"))
        return get, put
    except (OSError, AttributeError):
        return lambda: 1, lambda count: None


class _OneThread(contextlib.ContextDecorator):
    """The setting belongs to the process, so the last thread to leave restores it."""

    def __init__(self, package: str) -> None:
        self._package, self._lock, self._users, self._before = package, threading.Lock(), 0, 1

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                get, put = _controls(self._package)
                self._before = get()
                put(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                _controls(self._package)[1](self._before)


one_thread, _one_for_numpy = _OneThread("scipy"), _OneThread("numpy")


def allowed() -> int:
    """As many as numpy's BLAS may use, so that a user or a pool of workers limits both at once."""
    return min(int(_controls("numpy")[0]()), os.cpu_count() or 1)


def in_turn(tasks: Iterable[Callable[[], T]], threads: int) -> Generator[T, None, None]:
    """Their results in order. While the caller works on one, other threads run those that follow.

    No more than `threads` results are being made, or wait, at one time.
    """
    if threads < 2:
        yield from map(operator.call, tasks)
        return
    running: collections.deque[Future[T]] = collections.deque()
    with _one_for_numpy, ThreadPoolExecutor(threads, "spectralfield") as pool:
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) == threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
