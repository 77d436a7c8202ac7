"""One store, bounded in bytes and safe under threads, for tables that depend on sizes alone."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

CAPACITY = 256 * 2**20
_OVERHEAD = 2048  # charged per entry, so that tiny entries are bounded in number too


class _Store:
    def __init__(self) -> None:
        self.entries: OrderedDict[Any, tuple[Any, int]] = OrderedDict()
        self.size = 0
        self.lock = threading.Lock()

    def get(self, key: Any) -> tuple[Any, int] | None:
        with self.lock:
            entry = self.entries.get(key)
            if entry is not None:
                self.entries.move_to_end(key)
            return entry

    def put(self, key: Any, value: Any) -> None:
        _seal(value)
        size = _OVERHEAD + nbytes(value)
        with self.lock:
            if size > CAPACITY or key in self.entries:
                return
            self.entries[key] = value, size
            self.size += size
            while self.size > CAPACITY:
                self.size -= self.entries.popitem(last=False)[1][1]


_STORE = _Store()


def nbytes(value: Any) -> int:
    """Of the arrays in a value, dense or sparse."""
    if isinstance(value, tuple | list):
        return sum(map(nbytes, value))
    return value.nbytes if isinstance(value, np.ndarray) else 24 * getattr(value, "nnz", 0)


def _seal(value: Any) -> None:
    """Make the arrays in a value read-only."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    for part in value if isinstance(value, tuple) else ():
        _seal(part)


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep the results of a pure function of hashable positional arguments."""

    @functools.wraps(function)
    def lookup(*args: P.args, **kwargs: P.kwargs) -> T:
        key = (function, args, *kwargs.items())
        entry = _STORE.get(key)
        if entry is not None:
            return entry[0]
        value = function(*args, **kwargs)
        _STORE.put(key, value)
        return value

    return lookup
