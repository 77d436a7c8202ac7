"""Keeping scipy's BLAS threads from fighting numpy's.

The wheels of the two each bring an OpenBLAS, whose idle threads spin. Calls that alternate between
them then take up to five times as long as on one thread. So scipy's stays on one thread while it
works for this package. Where there is no such second library, nothing is changed.
"""

import contextlib
import ctypes
import threading
from typing import Any

from scipy.linalg import cython_lapack


def _controls() -> tuple[Any, Any]:
    """The functions that get and set the number of threads."""
    try:
        library = ctypes.CDLL(cython_lapack.__file__)
        return library.scipy_openblas_get_num_threads, library.scipy_openblas_set_num_threads
    except (OSError, AttributeError):
        return lambda: 1, lambda count: None


class _OneThread(contextlib.ContextDecorator):
    """The setting belongs to the process, so the last thread to leave restores it."""

    def __init__(self) -> None:
        self._get, self._set = _controls()
        self._lock, self._users, self._before = threading.Lock(), 0, 1

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = self._get()
                self._set(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._before)


one_thread = _OneThread()
