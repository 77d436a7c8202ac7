"""Showing what a call is doing, once it has taken long enough for someone to wonder.

The work only notes where it is. A thread draws that, so that the clock runs on through one long
factorisation, or a slow function of the user's.
"""

import contextlib
import importlib
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import attrs

T = TypeVar("T")

DELAY = 2.0
_FALSE = "", "0", "false", "no", "off"
_PAUSE_ON_A_SCREEN, _PAUSE_IN_A_LOG = 0.2, 5.0  # a log file keeps every state


@attrs.define
class Task:
    title: str
    total: int = 0
    """Of its steps; 0 if that is not known."""
    done: int = 0

    def advance(self, count: int = 1) -> None:
        self.done += count

    def __str__(self) -> str:
        return f"{self.title} {self.done}/{self.total}" if self.total > 1 else self.title


_TASKS: ContextVar[tuple[int, list[Task]] | None] = ContextVar("tasks", default=None)
"""The process in which a call has begun, and its tasks, the outermost first."""


@contextlib.contextmanager
def call(title: str, total: int = 0, shown: bool | None = None) -> Iterator[Task]:
    """A task that the user has asked for. Within another, it is only a detail of that one.

    It is shown at once if `shown`, by default after `DELAY`, and never if `shown` is False.
    """
    is_outermost = (outer := _TASKS.get()) is None or outer[0] != os.getpid()
    tasks: list[Task] = []
    with contextlib.ExitStack() as stack:
        if is_outermost:
            stack.callback(_TASKS.reset, _TASKS.set((os.getpid(), tasks)))
        outermost = stack.enter_context(task(title, total))
        is_silenced = os.environ.get("TQDM_DISABLE", "").strip().lower() not in _FALSE
        is_wanted = not is_silenced if shown is None else shown
        if is_outermost and is_wanted and sys.stderr:
            stack.enter_context(_Display(tasks, 0.0 if shown else DELAY))
        yield outermost


@contextlib.contextmanager
def task(title: str, total: int = 0) -> Iterator[Task]:
    started, tasks = Task(title, total), (_TASKS.get() or (0, []))[1]
    tasks.append(started)
    try:
        yield started
    finally:
        tasks[:] = [other for other in tasks if other is not started]


def steps(title: str, items: Sequence[T]) -> Iterator[T]:
    """The items, as the steps of a task."""
    with task(title, len(items)) as current:
        for item in items:
            yield item
            current.advance()


def _thread(target: Callable[[], None], name: str) -> threading.Thread | None:
    thread = threading.Thread(target=target, name=f"spectralfield {name}", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # Python in a browser has no threads
        return None
    return thread


class _Alarm:
    """Starts each display that is due. Calls share it, since a thread costs a tenth of a short one.

    Its thread ends once it wakes to find no display waiting, and before the process forks.
    """

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=self._retire, after_in_child=self._reset)

    def _reset(self) -> None:
        self._change, self._wake = threading.Condition(), 0.0
        self._waiting: dict[_Display, float] = {}
        self._thread: threading.Thread | None = None

    def add(self, display: "_Display", delay: float) -> None:
        with self._change:
            self._waiting[display] = due = time.monotonic() + delay
            if not self._thread:
                self._thread = _thread(self._run, "alarm")
            elif due < self._wake:
                self._change.notify()

    def remove(self, display: "_Display") -> None:
        with self._change:
            self._waiting.pop(display, None)

    def _run(self) -> None:
        with self._change:
            while self._waiting:
                display, self._wake = min(self._waiting.items(), key=lambda item: item[1])
                if (left := self._wake - time.monotonic()) > 0:
                    self._change.wait(left)
                else:
                    del self._waiting[display]
                    display.start()
            self._thread = None

    def _retire(self) -> None:
        with self._change:
            thread = None if self._waiting else self._thread
            self._change.notify()
        if thread:
            thread.join(DELAY)


class _Display:
    """On standard error: a bar on a screen if tqdm is installed, or else a line now and then."""

    def __init__(self, tasks: list[Task], delay: float) -> None:
        self._tasks, self._call, self._delay = tasks, tasks[0], delay
        self._start, self._ended = time.time(), threading.Event()
        self._thread: threading.Thread | None = None
        self._bar: Any = None

    def __enter__(self) -> None:
        if self._delay:
            _ALARM.add(self, self._delay)
        else:
            self.start()

    def __exit__(self, *error: object) -> None:
        _ALARM.remove(self)
        if self._thread:
            self._ended.set()
            self._thread.join()

    def start(self) -> None:
        self._thread = _thread(self._run, "display")

    def _run(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # the stream may have been closed
            is_notebook = "ipykernel" in sys.modules
            if (is_notebook or sys.stderr.isatty()) and importlib.util.find_spec("tqdm"):
                self._bar = self._new_bar(is_notebook)
            self._draw()
            while not self._ended.wait(
                _PAUSE_IN_A_LOG if self._bar is None else _PAUSE_ON_A_SCREEN
            ):
                self._draw()
            if self._bar is not None:
                self._bar.close()

    def _new_bar(self, is_notebook: bool) -> Any:
        has_widgets = is_notebook and importlib.util.find_spec("ipywidgets")
        total = self._call.total if self._call.total > 1 else None
        bar = importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm(
            desc=self._call.title,
            total=total,
            unit="point",
            leave=False,
            delay=1e-9,  # it is first drawn once it has the right clock
            disable=False,
            bar_format=None if total else "{desc}: {elapsed}{postfix}",
        )
        bar.start_t = self._start
        return bar

    def _draw(self) -> None:
        details = [str(inner) for inner in self._tasks[1:] if inner.title != self._call.title]
        if self._bar is None:
            parts = [f"{self._call}: {time.time() - self._start:.0f} s", *details]
            print(", ".join(parts), file=sys.stderr, flush=True)
        else:
            self._bar.n = self._call.done
            self._bar.set_postfix_str(", ".join(details))


_ALARM = _Alarm()
