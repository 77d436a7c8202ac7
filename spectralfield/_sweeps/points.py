"""One point of a sweep: what a worker computes, and what it sends back."""

import contextlib
import functools
import importlib.util
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from .. import _checks, _progress
from .._core.budget import Budget
from .._core.settings import Settings
from .._core.workers import packed
from .._physics.geometry import Geometry
from .._results.solution import Solution
from .._results.system import System
from .._results.tmatrix import TMatrix
from .._surroundings.choice import surroundings_of
from .._types import Array
from ..operators import Operator
from ..sources import Source
from ..surfaces import Body, Layer
from . import observing
from .observing import Request, UnusableError

T = TypeVar("T")


class Solvable(Protocol):
    """What a sweep asks of a `Problem`, which in turn calls on sweeps for its spectrum."""

    @property
    def source(self) -> Source | None: ...
    @property
    def operator(self) -> Operator | None: ...
    @property
    def _geometry(self) -> Geometry: ...
    @property
    def _layers(self) -> Sequence[Layer | Body] | None: ...
    def _settings(self, tol: float, field_tol: float | None, budget: Budget | None) -> Settings: ...
    def _require_t_matrix(self) -> None: ...
    def assemble(
        self, *, omega: float, tol: float, field_tol: float | None, budget: Budget | None
    ) -> System: ...
    def t_matrix(self, *, omega: float, tol: float, budget: Budget | None) -> TMatrix: ...


class Job(NamedTuple):
    problem: Solvable
    tol: float
    field_tol: float | None
    budget: Budget | None
    observe: tuple[Request, ...]
    """Empty for the default observables."""

    @property
    def names(self) -> tuple[str, ...]:
        """Those."""
        return observing.defaults(self.problem.source, surroundings_of(self.problem._geometry))

    @property
    def has_plain_names(self) -> bool:
        """Whether it observes no more than those, and the absorption by layer."""
        return all(request in (*self.names, "absorption_by_layer") for request in self.observe)

    def system(self, omega: float) -> System:
        return self.problem.assemble(
            omega=omega, tol=self.tol, field_tol=self.field_tol, budget=self.budget
        )

    def settings_at(self, omega: float) -> Settings:
        """Those of one solve."""
        if self.problem.source is None:
            return self.problem._settings(self.tol, 1.0, self.budget)._replace(kept_bytes=0)
        return self.system(omega)._settings._replace(kept_bytes=0)

    def observed(self, result: Solution | TMatrix) -> dict[str, Array]:
        found = observing.observed(result, self.observe or self.names)
        return {**found, "error": np.asarray(result.error)}


class Report(NamedTuple):
    values: dict[str, Array]
    failure: str | None = None
    warnings: tuple[tuple[type[Warning], str], ...] = ()
    misuse: TypeError | None = None
    """Set if `observe` gave something that no point could use."""
    is_fitted: bool = False
    found: Any = None
    """What the work has found beside the values."""


Work: TypeAlias = Callable[[Job], Report]


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


@functools.lru_cache(maxsize=4)
def _unpack(payload: bytes) -> Any:
    return pickle.loads(payload)


class Parcel(Generic[T]):
    """It may hold a user's objects, so it crosses processes by value, and is packed only once."""

    def __init__(self, content: T) -> None:
        self.content = content

    @functools.cached_property
    def _payload(self) -> bytes:
        return packed(self.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return _parcel, (self._payload,)


def _parcel(payload: bytes) -> Parcel[Any]:
    return Parcel(_unpack(payload))


def evaluate(job: Job | bytes, work: Work, parent: tuple[str, int]) -> Report:
    """Never raises an ordinary exception. `job` comes as bytes when it crosses processes."""
    stay = _GUEST.stay() if parent != identity() else contextlib.nullcontext()
    try:
        with _checks.diverted() as caught, stay, _progress.call("Solving", shown=False):
            report = work(_unpack(job) if isinstance(job, bytes) else job)
    except UnusableError as error:
        return Report({}, f"TypeError: {error}", tuple(caught), TypeError(str(error)))
    except Exception as error:
        report = Report({}, describe(error))
    return report._replace(warnings=tuple(caught))


def identity() -> tuple[str, int]:
    """Tells this process from every other, on this machine or another."""
    return _TOKEN, os.getpid()


_TOKEN = os.urandom(8).hex()


class _Guest:
    """In a worker process, while any point runs: one BLAS thread, and warnings sent back.

    Both settings belong to the whole process, so its threads share one stay.
    """

    def __init__(self) -> None:
        self._lock, self._count, self._exit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _pools(self) -> Any:
        if importlib.util.find_spec("threadpoolctl"):
            return importlib.import_module("threadpoolctl").ThreadpoolController()
        return None

    @contextlib.contextmanager
    def stay(self) -> Iterator[None]:
        with self._lock:
            if not self._count:
                self._exit.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                warnings.showwarning = functools.partial(_divert, warnings.showwarning)
                if self._pools:
                    self._exit.enter_context(self._pools.limit(limits=1))
            self._count += 1
        try:
            yield
        finally:
            with self._lock:
                self._count -= 1
                if not self._count:
                    self._exit.close()


def _divert(
    show: Callable[..., None], message: Any, category: type[Warning], *rest: Any, **more: Any
) -> None:
    sink = _checks.DIVERTED.get()
    if sink is None:
        show(message, category, *rest, **more)
        return
    # A class of the user's own may not exist on the way back; its nearest standard one does.
    known = ("builtins", _checks.__name__)
    sink.append((next(c for c in category.__mro__ if c.__module__ in known), str(message)))


_GUEST = _Guest()
