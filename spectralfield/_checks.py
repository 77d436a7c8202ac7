"""Validation of user input, and the warning for results that miss their tolerance."""

import cmath
import contextlib
import functools
import importlib
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import attrs
import numpy as np

from ._types import Array, ArrayLike, Values

P = ParamSpec("P")
T = TypeVar("T")


class AccuracyWarning(UserWarning):
    """A result misses the requested tolerance. The message gives the cause and the remedy."""


DIVERTED: ContextVar[list[tuple[type[Warning], str]] | None] = ContextVar("diverted", default=None)
"""While set, this thread's warnings go to the list. Unlike a warnings filter, it is thread-safe."""


@contextlib.contextmanager
def diverted() -> Iterator[list[tuple[type[Warning], str]]]:
    """Collect this thread's warnings instead of giving them."""
    caught: list[tuple[type[Warning], str]] = []
    token = DIVERTED.set(caught)
    try:
        yield caught
    finally:
        DIVERTED.reset(token)


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    if (sink := DIVERTED.get()) is not None:
        sink.append((category, message))
        return
    frame, level = sys._getframe(), 1
    ours = "spectralfield.", "contextlib"  # which has the wrappers of some of our methods
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs the package {module.partition('.')[0]}, which comes with the extra "
            f"spectralfield[{extra}]. In a clone, run: pip install '.[{extra}]'"
        ) from error


def number(value: complex, name: str) -> complex:
    """A finite complex number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError(f"{name} must be a single number, not {_short(value)}.")
    if not cmath.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return complex(value)


def real(value: float, name: str) -> float:
    """A finite real number."""
    result = number(value, name)
    if result.imag:
        raise TypeError(f"{name} must be a real number, not {value}.")
    return result.real


def positive(value: float, name: str) -> float:
    """A finite number above zero."""
    result = real(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return result


def integer(value: Any, name: str, lowest: int, highest: int) -> int:
    """An integer in a closed range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {_short(value)}.")
    if not lowest <= int(value) <= highest:
        raise ValueError(f"{name}={value} is past the limit: use {lowest} to {highest}.")
    return int(value)


def tolerance(value: Any) -> float:
    """A relative tolerance."""
    result = positive(value, "tol")
    if result >= 1:
        raise ValueError(f"tol={value} is a relative error: use a value below 1, such as 1e-10.")
    return result


def function(value: Callable[..., Values], name: str) -> Callable[..., Values]:
    """Something to call."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {_short(value)}.")
    return value


def instance(value: Any, kind: type, name: str, example: str) -> Any:
    """An instance of one of the package's classes."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be a {kind.__name__}, such as {example}, not {_short(value)}."
        )
    return value


def choice(value: T, name: str, options: tuple[T, ...]) -> T:
    """One of a few options."""
    if value not in options:
        raise ValueError(f"{name}={value!r} is unknown: use {' or '.join(map(repr, options))}.")
    return value


def finite_array(value: ArrayLike, name: str, dtype: type = float) -> Array:
    """An array of finite numbers, real unless `dtype` is complex."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise TypeError(f"{name} must be {kind}, not {_short(value)}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}.")
    return array.astype(dtype, copy=False)


def polar_angle(value: float, name: str) -> float:
    """The θ of a wave, in radians."""
    angle = real(value, name)
    if abs(angle) > 2 * np.pi:
        raise ValueError(f"{name}={value} is more than a full turn. Angles are in radians.")
    return angle


def angles(value: ArrayLike, name: str) -> Array:
    """Angles in radians."""
    array = finite_array(value, name)
    if (largest := np.abs(array).max(initial=0)) > 4 * np.pi:
        warn(f"{name} reaches {largest:g}, over two turns. Angles are in radians.", UserWarning)
    return array


def broadcast(**arrays: Array) -> tuple[Array, ...]:
    """Two arrays in one shape."""
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(f"{name} of shape {a.shape}" for name, a in arrays.items())
        raise ValueError(
            f"{shapes} do not broadcast. For a grid, give {next(iter(arrays))}[:, None]."
        ) from None


def directions(theta: ArrayLike, phi: ArrayLike) -> tuple[Array, ...]:
    """θ and φ in one shape."""
    return broadcast(theta=angles(theta, "theta"), phi=angles(phi, "phi"))


def points(value: ArrayLike, name: str = "points") -> Array:
    """Cartesian points, shape (..., 3)."""
    array = finite_array(value, name)
    if array.shape[-1:] != (3,):
        raise ValueError(
            f"{name} must have shape (..., 3), with x, y, z last, not {array.shape}. "
            "Try np.stack([x, y, z], axis=-1)."
        )
    return array


def vector(value: ArrayLike, name: str, dtype: type = float) -> tuple[Any, Any, Any]:
    """One Cartesian vector, as a tuple."""
    array = finite_array(value, name, dtype)
    if array.shape != (3,):
        raise ValueError(f"{name} must have the three components x, y, z, not {_short(value)}.")
    x, y, z = (array if array.imag.any() else array.real).tolist()
    return x, y, z


def point(value: ArrayLike, name: str) -> tuple[float, float, float]:
    """One Cartesian point."""
    return vector(value, name)


@contextlib.contextmanager
def calling(name: str, arguments: str) -> Iterator[None]:
    """Around a call of a user's function, to say what it is given if it cannot take that."""
    try:
        yield
    except TypeError as error:
        raise TypeError(
            f"{name} failed: {error}. It is called with {arguments}; use numpy's functions in it."
        ) from error


def returned(value: Any, shape: tuple[int, ...], name: str, where: Callable[[Any], str]) -> Array:
    """What a user's function gave, as a finite array. `where` describes an index into `shape`."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must return numbers, not {_short(value)}.")
    try:
        array = array if array.shape == shape else np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} returned shape {array.shape} where {shape} was needed. "
            "Write it with numpy functions, so that it works on arrays."
        ) from None
    if not np.isfinite(array).all():
        index = np.unravel_index(np.argmin(np.isfinite(array)), shape)
        raise ValueError(f"{name} is {array[index]} at {where(index)}. It must be finite.")
    return array


def returned_real(
    value: Any, shape: tuple[int, ...], name: str, where: Callable[[Any], str]
) -> Array:
    """Like `returned`, for geometry."""
    array = returned(value, shape, name, where)
    if array.imag.any():
        index = np.unravel_index(np.abs(array.imag).argmax(), shape)
        raise ValueError(
            f"{name} is {array[index]:.6g} at {where(index)}, but geometry must be real. No "
            "complex stretching is needed: a Compactified domain has the exact radiation condition."
        )
    return array.real


def meridian(value: Any, shape: tuple[int, ...], name: str, where: Callable[[Any], str]) -> Array:
    """z + iρ, from the (ρ, z) that a user's function gave."""
    parts = tuple(value) if isinstance(value, Iterable) else ()
    if len(parts) != 2:
        raise TypeError(f"{name} must return the pair (ρ, z), not {_short(value)}.")
    rho, z = (returned_real(part, shape, name, where) for part in parts)
    return z + 1j * rho


def by_keyword(remedy: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a method that takes keywords only: say which, if it is given a bare value."""

    def decorate(method: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(method)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if len(args) > 1:
                raise TypeError(f"Say what {_short(args[1])} is: give {remedy}.")
            return method(*args, **kwargs)

        return call

    return decorate


def checked(check: Callable[[Any, str], Any]) -> Callable[[Any], Any]:
    """An attrs converter that passes a value through `check(value, "Class.field")`."""

    def convert(value: Any, owner: Any, field: Any) -> Any:
        return check(value, f"{type(owner).__name__}.{field.name}")

    # attrs gives the argument of `__init__` this type.
    convert.__annotations__["value"] = check.__annotations__["value"]
    converter: Any = attrs.Converter(convert, takes_self=True, takes_field=True)
    return converter


def _short(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
