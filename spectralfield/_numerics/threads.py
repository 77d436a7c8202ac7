"""Keeping scipy's BLAS threads from fighting numpy's.

The wheels of the two each bring an OpenBLAS, whose idle threads spin. Calls that alternate between
them then take up to five times as long as on one thread. So scipy's stays on one thread while it
works for this package. On Windows that takes threadpoolctl. Where there is no such second library,
as with MKL or Apple's Accelerate, nothing is changed.
"""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import threading
from pathlib import Path
from typing import Any

from scipy.linalg import cython_lapack


@functools.cache
def _controls() -> tuple[Any, Any]:
    """The functions that get and set the number of threads."""
    if importlib.util.find_spec("threadpoolctl"):
        controller = importlib.import_module("threadpoolctl").ThreadpoolController()
        for library in controller.select(user_api="blas").lib_controllers:
            if {"scipy", "scipy.libs"} & set(Path(library.filepath).parts[-3:-1]):
                return library.get_num_threads, library.set_num_threads
    try:  # Linux and macOS find a symbol among the libraries that a module links to
        library = ctypes.CDLL(cython_lapack.__file__)
        return library.scipy_openblas_get_num_threads, library.scipy_openblas_set_num_threads
    except (OSError, AttributeError):
        return lambda: 1, lambda count: None


class _OneThread(contextlib.ContextDecorator):
    """The setting belongs to the process, so the last thread to leave restores it."""

    def __init__(self) -> None:

        self._lock, self._users, self._before = threading.Lock(), 0, 1

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                get, put = _controls()
                self._before = get()
                put(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                _controls()[1](self._before)


one_thread = _OneThread()
