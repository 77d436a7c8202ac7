"""The pieces of space on which the field is one spectral series."""

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from . import _checks
from ._checks import checked
from ._types import Array
from .coordinates import Coordinate
from .materials import Material
from .materials._base import as_material, is_homogeneous
from .materials._models import VACUUM

__all__ = ["Compactified", "Domain", "Inner", "Shell"]

MAX_DEGREE = 1000


def _coordinate(value: Coordinate, name: str) -> Coordinate:
    return _checks.instance(value, Coordinate, name, "Spherical()")


def _degree(value: int | None, name: str) -> int | None:
    return None if value is None else _checks.integer(value, name, 3, MAX_DEGREE)


@attrs.frozen
class Domain(ABC):
    """The space between two surfaces of a coordinate, filled with one material.

    `n` is the radial polynomial degree, or None to have it chosen. A subclass is an
    `attrs.frozen` class that writes `bounds`, and may write `stretch`.
    """

    coordinate: Coordinate = attrs.field(converter=checked(_coordinate))
    material: Material = attrs.field(converter=checked(as_material), default=VACUUM, kw_only=True)
    n: int | None = attrs.field(converter=checked(_degree), default=None, kw_only=True)

    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The inner and the outer radial value.

        A domain that starts at `coordinate.radial_value(0)` holds the centre, and one that ends
        at infinity carries the radiation condition.
        """

    def stretch(self, t: Array) -> Array:
        """Where the Chebyshev variable lands: a real, smooth, rising map of [-1, 1] onto itself."""
        return t

    def __attrs_post_init__(self) -> None:
        bounds, name = self.bounds(), type(self).__name__
        if np.shape(bounds) != (2,) or np.asarray(bounds).dtype.kind not in "iuf":
            raise TypeError(f"{name}.bounds must return two real numbers, not {bounds!r}.")
        (inner, outer), centre = bounds, float(self.coordinate.radial_value(0.0))
        if not inner < outer:
            raise ValueError(
                f"{name} runs from {inner} to {outer} in {self.coordinate!r}. "
                "The outer radial value must be the larger one."
            )
        if inner < centre or (inner == centre and math.isinf(outer)):
            raise ValueError(
                f"{name} starts at {inner}. In {self.coordinate!r} it must start above {centre}."
            )
        if math.isinf(outer) and not is_homogeneous(self.material):
            raise ValueError(
                f"The medium at infinity must be homogeneous, not {self.material!r}. "
                "Put the graded material in a bounded layer."
            )


@attrs.frozen
class Inner(Domain):
    """The domain that holds the centre, out to the radial value `outer`."""

    outer: float = attrs.field(converter=checked(_checks.positive))

    def bounds(self) -> tuple[float, float]:
        return float(self.coordinate.radial_value(0.0)), self.outer


@attrs.frozen
class Shell(Domain):
    """The domain between the radial values `inner` and `outer`."""

    inner: float = attrs.field(converter=checked(_checks.real))
    outer: float = attrs.field(converter=checked(_checks.real))

    def bounds(self) -> tuple[float, float]:
        return self.inner, self.outer


@attrs.frozen
class Compactified(Domain):
    """Everything beyond the radial value `inner`, with infinity as a point of the domain."""

    inner: float = attrs.field(converter=checked(_checks.positive))

    def bounds(self) -> tuple[float, float]:
        return self.inner, math.inf
