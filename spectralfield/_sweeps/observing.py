"""What `observe=` may ask for, and how that is taken from a solution or a T-matrix."""

import difflib
import functools
import itertools
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._results import defined
from .._results.tmatrix import TMatrix
from .._surroundings.protocol import Surroundings
from .._types import Array
from ..sources import Source

RATES = ("total", "radiative", "nonradiative", "quantum_yield", "shift")
PROBABILITIES = ("loss", "emission")
AT_THE_EMITTER = ("total", "shift", "loss")
"""Those that are defined even if nothing reaches infinity."""
AREAS = ("extinction", "scattering", "absorption")
HALVES = ("scattering_up", "scattering_down")
RESERVED = ("wavelength", "energy", "omega", "error", "problem", "failure")

Request: TypeAlias = str | Callable[..., object]
"""A name, or a function of a `Solution` or a `TMatrix`."""
Observe: TypeAlias = Request | Sequence[Request]


class _Named(NamedTuple):
    method: str
    """Of a `Solution`. It gives the value, or a record that has it under the same name."""
    unit: str
    axes: tuple[str, ...] = ()


_NAMED = {
    **dict.fromkeys(AREAS + HALVES, _Named("cross_sections", "nm^2")),
    "absorption_by_layer": _Named("cross_sections", "nm^2", ("layer",)),
    **dict.fromkeys(RATES, _Named("decay_rates", "1")),
    **dict.fromkeys(PROBABILITIES, _Named("electron_probabilities", "1/eV")),
    "backscattering": _Named("backscattering", "nm^2"),
    "asymmetry": _Named("asymmetry", "1"),
    "multipoles": _Named("multipoles", "nm^2", ("kind", "l")),
    "force": _Named("force", "nm^2", ("component",)),
    "torque": _Named("torque", "nm^2", ("component",)),
}
_LABELS = {"kind": ("electric", "magnetic"), "component": ("x", "y", "z")}


class UnusableError(TypeError):
    """`observe` gave something that no point could use."""


def requests_of(observe: Observe | None) -> tuple[Request, ...]:
    """The checked argument."""
    if observe is None:
        return ()
    listed = tuple(observe) if isinstance(observe, list | tuple) else (observe,)
    if not listed or not all(isinstance(item, str) or callable(item) for item in listed):
        raise TypeError(
            'observe must be a function, a name such as "backscattering", or a list of those, '
            f"not {observe!r}."
        )
    for name in listed:
        if isinstance(name, str) and name not in _NAMED:
            close = "".join(
                f"Did you mean {n!r}? " for n in difflib.get_close_matches(name, _NAMED, 1)
            )
            raise ValueError(
                f"observe={name!r} is unknown. {close}Use {', '.join(_NAMED)}; or a function, such "
                "as lambda solution: solution.differential_cross_section(theta, 0)."
            )
    return listed


def defaults(source: Source | None, surroundings: Surroundings) -> tuple[str, ...]:
    """The names that suit a source."""
    if source is not None and source._electron_path():
        return PROBABILITIES
    if source is None or source.position is None:
        return AREAS + surroundings.cross_sections
    return RATES if source._electric_dipole() is not None else RATES[:-1]


def from_powers(radiated: Array, layers: Array, reaction: Array) -> dict[str, Array]:
    """The `defaults` in a uniform host, of a wave and an emitter, and the absorption by layer."""
    absorbed = layers.sum(axis=1)
    total = radiated + absorbed
    rates = total, radiated, absorbed, radiated / (total + 1e-300), -reaction.real / 2
    found = dict(zip(AREAS + RATES, (*rates[:3], *rates), strict=True))
    return found | {"absorption_by_layer": layers}


def require(name: str, source: Source | None, surroundings: Surroundings) -> None:
    """Refuse a name that means nothing for a problem."""
    method = _NAMED[name].method
    if name in HALVES and name not in surroundings.cross_sections:
        raise ValueError(f'observe={name!r} needs a substrate. Use "scattering".')
    if source is not None:
        for observable in method, name:
            defined.require(observable, source, surroundings)
    elif method != "cross_sections":
        raise ValueError(
            f"observe={name!r} needs a source. Without one, a spectrum has the averages over "
            f"orientation: {', '.join(AREAS)}, or a function of the T-matrix."
        )


def unit_of(name: str, source: Source | None) -> str:
    if name == "multipoles" and source is not None:
        name = {"emitter": "total", "electron": "loss"}.get(defined.kind_of(source) or "", name)
    return _NAMED[name].unit


def axes_of(name: str, shape: tuple[int, ...], is_named: bool) -> dict[str, Sequence[Any]]:
    """The labels along each axis of the value at one point."""
    axes = [f"{name}_index" + f"_{i}" * (len(shape) > 1) for i in range(len(shape))]
    return {
        axis: _LABELS.get(axis, range(axis == "l", size + (axis == "l")))
        for axis, size in zip(_NAMED[name].axes if is_named and shape else axes, shape, strict=True)
    }


def entries(axes: Mapping[str, Sequence[Any]], values: Array) -> Iterator[tuple[Any, Array]]:
    """The labels of each entry along those last axes, with its values."""
    flat = values.reshape(*values.shape[: values.ndim - len(axes)], -1)
    return zip(itertools.product(*axes.values()), np.moveaxis(flat, -1, 0), strict=True)


def subscripts(labels: Sequence[Any]) -> str:
    return "".join(f"[{label}]" for label in labels)


def observed(result: Any, requests: Sequence[Request]) -> dict[str, Array]:
    """By name, in the order of the requests."""

    @functools.cache
    def call(method: str) -> Any:
        return (
            result.averaged_cross_sections()
            if isinstance(result, TMatrix)
            else getattr(result, method)()
        )

    names = [request for request in requests if isinstance(request, str)]
    taken = [*RESERVED, *names, *(axis for name in names for axis in _NAMED[name].axes)]
    found = {}
    for request in requests:
        if isinstance(request, str):
            value = call(method := _NAMED[request].method)
            found[request] = np.asarray(value if method == request else getattr(value, request))
        else:
            found |= _arrays(request(result), [*taken, *found])
    return found


def _arrays(given: Any, taken: Sequence[str]) -> dict[str, Array]:
    if not isinstance(given, Mapping) and "value" in taken:
        raise UnusableError(
            "Two functions of observe gave a bare value. Let each give a dict, such as "
            '{"centre": value}.'
        )
    found = {}
    for name, value in (given if isinstance(given, Mapping) else {"value": given}).items():
        if not isinstance(name, str) or name in taken:
            raise UnusableError(
                f"observe gave the name {name!r}. Use text other than "
                f"{', '.join(dict.fromkeys(taken))}."
            )
        try:
            array = np.asarray(complex(value) if isinstance(value, numbers.Complex) else value)
        except ValueError:  # its rows differ in length
            array = np.asarray(None)
        if array.dtype.kind not in "biufc" or not array.size:
            raise UnusableError(
                "observe must give a number, an array of numbers, or a dict of those, "
                f"but {name!r} is {'a' if array.size else 'an empty'} {type(value).__name__}. "
                'Or give it names, such as observe=["extinction", "force"].'
            )
        found[name] = array.reshape(()) if array.size == 1 else array
    return found


def least_shape(name: str) -> tuple[int, ...]:
    """That of a named observable at a point which has no result."""
    return tuple(len(_LABELS.get(axis, [0])) for axis in _NAMED[name].axes)
