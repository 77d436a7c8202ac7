"""The geometry behind a coordinate's map: points, tangents and the inverse."""

import functools
from typing import Any, Protocol

import numpy as np

from .. import _checks
from .._types import Array
from .confocal import Family
from .patch import Patch


class Map(Protocol):
    """What a chart needs of a `Coordinate`."""

    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]: ...
    def focal_square(self) -> float | None: ...


def position(coordinate: Map, q: Any, theta: Any) -> Array:
    """w = z + iρ from a coordinate's map, checked."""
    q, theta = np.broadcast_arrays(np.asarray(q, float), np.asarray(theta, float))
    name, found = f"{type(coordinate).__name__}.to_cylindrical", coordinate.to_cylindrical(q, theta)
    return _checks.meridian(found, q.shape, name, lambda i: f"q = {q[i]:.6g}, θ = {theta[i]:.6g}")


_PROBES = np.array([0.0, 0.4, 1.0, 1.7]), np.array([np.pi / 2, 0.3, 1.1, 2.6])


def family_of(coordinate: Map) -> Family | None:
    """The confocal family that a coordinate claims to be, or None."""
    focal_square = coordinate.focal_square()
    if focal_square is None:
        return None
    mapped, name = position(coordinate, *_PROBES), f"{type(coordinate).__name__}.focal_square()"
    family = Family(_checks.real(focal_square, name), float(mapped[0].real))
    if abs(family.center) < 1e-15 * family.focal:
        family = family._replace(center=0.0)
    if np.abs(family.point(*_PROBES) - mapped).max() > 1e-13 * np.abs(mapped).max():
        raise ValueError(
            f"{name} is {focal_square}, but its map is not "
            "that spherical or spheroidal one. Return None to use the general solver."
        )
    return family


class _ByIdentity:
    """A cache key for objects that may not be hashable."""

    def __init__(self, coordinate: Map) -> None:
        self.coordinate = coordinate

    def __hash__(self) -> int:
        return id(self.coordinate)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.coordinate is self.coordinate


def chart(coordinate: Map, span: tuple[float, float]) -> Family | Patch:
    """Points, tangents and the inverse: in closed form if separable, else from a fit."""
    return family_of(coordinate) or _patch(_ByIdentity(coordinate), float(span[0]), float(span[1]))


@functools.lru_cache(maxsize=32)
def _patch(key: _ByIdentity, lower: float, upper: float) -> Patch:
    return Patch(functools.partial(position, key.coordinate), lower, upper)
