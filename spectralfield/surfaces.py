"""Surfaces of revolution, the layers and bodies that they bound, and the substrate under them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from . import _checks, _pickles
from ._checks import checked
from ._model import outlines
from ._model.substrate import Substrate
from ._numerics.cache import cached
from ._numerics.curves import Arc
from ._types import Array, ArrayLike, Values
from .materials import Material
from .materials._base import as_material

__all__ = [
    "Body",
    "Cylinder",
    "FacetedSphere",
    "Layer",
    "Profile",
    "Revolution",
    "Sphere",
    "Spheroid",
    "Substrate",
    "Surface",
    "Torus",
]

MAX_ASPECT = 1000


def _height(value: float, name: str) -> float:
    if isinstance(value, Sequence | np.ndarray) and np.size(value) == 3:
        raise TypeError(f"{name} must be one number, not {value}. Give a Body its position=.")
    return _checks.real(value, name)


class Surface(ABC):
    """A closed surface of revolution about z. Write `outline`; any corners are found from it."""

    __slots__ = ()

    @abstractmethod
    def outline(self, theta: Array) -> tuple[Array, Array]:
        """(ρ, z) along the surface, from its top at θ = 0 to its bottom at θ = π.

        θ need not be an angle. The outline of a ring keeps off the axis, and ends where it starts.
        """

    def _points(self, theta: Array) -> Array:
        """`outline` as z + iρ, checked."""
        name = f"{type(self).__name__}.outline"
        with _checks.calling(name, "an array of θ"):
            found = self.outline(theta)
        return _checks.meridian(found, theta.shape, name, lambda i: f"θ = {theta[i]:.6g}")

    def _exact_arcs(self) -> Sequence[Arc] | None:
        """The outline, if it is known to consist of lines and circular arcs."""
        return None

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        """The axial and equatorial semi-axes and the centre, if this is exactly a spheroid."""
        return None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "outline" in vars(cls):
            for name in {"_exact_spheroid", "_exact_arcs"} - vars(cls).keys():
                setattr(cls, name, vars(Surface)[name])


@attrs.frozen
class Sphere(Surface):
    """A sphere about the point z = center."""

    radius: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_height), default=0.0)

    def outline(self, theta: Array) -> tuple[Array, Array]:
        return self.radius * np.sin(theta), self.center + self.radius * np.cos(theta)

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        return self.radius, self.radius, self.center


@attrs.frozen(kw_only=True, init=False)
class Spheroid(Surface):
    """A spheroid with these semi-axes along and across z, about the point z = center."""

    axial: float = attrs.field(converter=checked(_checks.positive))
    equatorial: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_height), default=0.0)

    @_checks.by_keyword("the semi-axes as axial= and equatorial=")
    def __init__(self, *, axial: float, equatorial: float, center: float = 0.0) -> None:
        self.__attrs_init__(axial=axial, equatorial=equatorial, center=center)

    def __attrs_post_init__(self) -> None:
        _check_aspect(self, self.axial / self.equatorial)

    def outline(self, theta: Array) -> tuple[Array, Array]:
        return self.equatorial * np.sin(theta), self.center + self.axial * np.cos(theta)

    def _exact_spheroid(self) -> tuple[float, float, float] | None:
        return self.axial, self.equatorial, self.center


@attrs.frozen(repr=False)
class Revolution(Surface):
    """The surface r = radius(θ) about the origin. The function takes an array of θ in [0, π]."""

    radius: Callable[..., Values] = attrs.field(converter=checked(_checks.function))

    def __attrs_post_init__(self) -> None:
        self.outline(np.linspace(0, np.pi, 1441))

    def outline(self, theta: Array) -> tuple[Array, Array]:
        theta = np.asarray(theta, float)
        name = "The radius of a Revolution"
        with np.errstate(all="ignore"), _checks.calling(name, "an array of θ"):
            values = self.radius(theta)
        r = _checks.returned(values, theta.shape, name, lambda i: f"θ = {theta[i]:.6g}")
        bad = (r.real <= 0) | (r.imag != 0)
        if bad.any():
            raise ValueError(
                f"{name} is {r[bad].flat[0]:.6g} at θ = {theta[bad].flat[0]:.6g}. "
                "It must be real and positive from θ = 0 to π."
            )
        return r.real * np.sin(theta), r.real * np.cos(theta)

    def __repr__(self) -> str:
        return f"Revolution({getattr(self.radius, '__name__', 'function')})"


class _Drawn(Surface):
    """A surface of lines and circular arcs. θ is proportional to the length along its outline."""

    __slots__ = ()

    def outline(self, theta: Array) -> tuple[Array, Array]:
        w = outlines.along(self._drawing(), np.asarray(theta, float) / np.pi)
        return np.maximum(w.imag, 0), w.real

    def _exact_arcs(self) -> Sequence[Arc] | None:
        return self._drawing()

    @abstractmethod
    def _drawing(self) -> Sequence[Arc]: ...


def _radius(value: float, name: str) -> float:
    if (radius := _checks.real(value, name)) < 0:
        raise ValueError(f"{name} must be a radius, or 0 for a sharp edge, not {value}.")
    return radius


@attrs.frozen(kw_only=True, init=False)
class Cylinder(_Drawn):
    """A disc or a rod about the point z = center. `length` is overall.

    `rounding` is the radius of its edges; `rounding=radius` gives a rod hemispherical caps.
    """

    radius: float = attrs.field(converter=checked(_checks.positive))
    length: float = attrs.field(converter=checked(_checks.positive))
    rounding: float = attrs.field(converter=checked(_radius), default=0.0)
    center: float = attrs.field(converter=checked(_height), default=0.0)

    @_checks.by_keyword("the size as radius= and length=")
    def __init__(
        self, *, radius: float, length: float, rounding: float = 0.0, center: float = 0.0
    ) -> None:
        self.__attrs_init__(radius=radius, length=length, rounding=rounding, center=center)

    def __attrs_post_init__(self) -> None:
        _check_aspect(self, self.length / (2 * self.radius))
        if self.rounding > (most := min(self.radius, self.length / 2)) * (1 + 1e-12):
            raise ValueError(
                f"The rounding of {self!r} does not fit. It can be at most the radius and half the "
                f"length, here {most:.6g}."
            )

    def _drawing(self) -> Sequence[Arc]:
        top, bottom = self.center + self.length / 2, self.center - self.length / 2
        points = [top + 0j, top + 1j * self.radius, bottom + 1j * self.radius, bottom + 0j]
        return outlines.polygon(points, [self.rounding] * 4, repr(self))


@attrs.frozen(kw_only=True, init=False)
class Torus(_Drawn):
    """A ring in the plane z = center: a circle of radius `minor`, `major` from the axis."""

    major: float = attrs.field(converter=checked(_checks.positive))
    minor: float = attrs.field(converter=checked(_checks.positive))
    center: float = attrs.field(converter=checked(_height), default=0.0)

    @_checks.by_keyword("the radii as major= and minor=")
    def __init__(self, *, major: float, minor: float, center: float = 0.0) -> None:
        self.__attrs_init__(major=major, minor=minor, center=center)

    def __attrs_post_init__(self) -> None:
        if self.minor >= self.major:
            raise ValueError(
                f"The outline of {self!r} touches or crosses the axis. Make minor less than major."
            )
        _check_aspect(self, self.major / self.minor)

    def _drawing(self) -> Sequence[Arc]:
        return [Arc.elliptic(self.center + 1j * self.major, (self.minor,) * 2, 0, 2 * np.pi)]


@attrs.frozen(kw_only=True, init=False)
class FacetedSphere(_Drawn):
    """A sphere that is cut flat below, as a crystal lies on a mirror.

    `facet` is the diameter of the cut, and `base` its height. `rounding` is the radius of its edge,
    which makes the flat part smaller.
    """

    radius: float = attrs.field(converter=checked(_checks.positive))
    facet: float = attrs.field(converter=checked(_checks.real))
    rounding: float = attrs.field(converter=checked(_radius), default=0.0)
    base: float = attrs.field(converter=checked(_height), default=0.0)

    @_checks.by_keyword("the size as radius= and facet=")
    def __init__(
        self, *, radius: float, facet: float, rounding: float = 0.0, base: float = 0.0
    ) -> None:
        self.__attrs_init__(radius=radius, facet=facet, rounding=rounding, base=base)

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.facet <= 2 * self.radius:
            raise ValueError(
                f"The facet of {self!r} does not fit. It is a diameter, from 0 for a whole sphere "
                f"to {2 * self.radius:.6g} for half of one."
            )
        if self.rounding > (most := (self.radius + self._depth) / 2) * (1 + 1e-12):
            raise ValueError(
                f"The rounding of {self!r} does not fit. It can be at most half the height, here "
                f"{most:.6g}."
            )

    @property
    def _depth(self) -> float:
        """Of the facet below the centre."""
        return math.sqrt(self.radius**2 - self.facet**2 / 4)

    def _drawing(self) -> Sequence[Arc]:
        radius, depth, rounding = self.radius, self._depth, self.rounding
        # The circle of the edge touches the facet at its rim, and the sphere from within.
        rim = self.facet / 2 * math.sqrt(max(1 - 2 * rounding / (radius + depth), 0))
        has_flat = rim > outlines.TOUCH * radius
        angle = math.atan2(rim * has_flat, rounding - depth) if self.facet else np.pi
        edge = self.base + rounding + 1j * rim * has_flat
        parts = [
            (angle > 0, Arc.elliptic(self.base + depth, (radius, radius), 0, angle)),
            (rounding and angle < np.pi, Arc.elliptic(edge, (rounding,) * 2, angle, np.pi - angle)),
            (has_flat, Arc.line(self.base + 1j * rim, self.base)),
        ]
        return [arc for is_there, arc in parts if is_there]


def _polygon(value: ArrayLike, name: str) -> tuple[tuple[float, float], ...]:
    points = _checks.finite_array(value, name)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
        raise ValueError(
            f"{name} must be three or more pairs (ρ, z), such as [(0, 0), (5, 0), (0, 8)], not an "
            f"array of shape {points.shape}."
        )
    if len(points) > outlines.MAX_ARCS // 2:
        raise ValueError(
            f"{name} has {len(points)} points, past the limit of {outlines.MAX_ARCS // 2}. Each is "
            "a corner: for a smooth curve, use a Revolution or a Surface of your own."
        )
    return tuple((rho, z) for rho, z in points.tolist())


def _radii(value: ArrayLike, name: str) -> float | tuple[float, ...]:
    radii = _checks.finite_array(value, name)
    if not radii.ndim:
        return _radius(radii.item(), name)
    return tuple(_radius(radius, f"{name}[{i}]") for i, radius in enumerate(radii))


@attrs.frozen(repr=False)
class Profile(_Drawn):
    """A polygon of points (ρ, z), in either direction, turned about the axis.

    It either starts and ends on the axis, or is a closed ring that does not touch the axis.
    `rounding` is the radius of the arc that replaces each corner: one number, or one for each
    point. It also rounds a tip on the axis. One of the half-angle α then moves back by
    rounding · (1/sin α − 1).
    """

    points: tuple[tuple[float, float], ...] = attrs.field(converter=checked(_polygon))
    rounding: float | tuple[float, ...] = attrs.field(converter=checked(_radii), default=0.0)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.rounding, tuple) and len(self.rounding) != len(self.points):
            raise ValueError(
                f"Profile.rounding has {len(self.rounding)} radii for {len(self.points)} points. "
                "Give one for each point, or a single number."
            )
        self._drawing()

    def _drawing(self) -> Sequence[Arc]:
        return _outline_through(self.points, self.rounding, repr(self))

    def __repr__(self) -> str:
        points = list(self.points) if len(self.points) <= 8 else f"<{len(self.points)} points>"
        rounding = self.rounding if np.size(self.rounding) <= 8 else "..."
        return f"Profile({points}, rounding={rounding})"


@cached  # a gradient builds a scene once for each parameter, and most of its bodies stay the same
def _outline_through(
    corners: tuple[tuple[float, float], ...], rounding: float | tuple[float, ...], name: str
) -> Sequence[Arc]:
    w = np.array(corners) @ [1j, 1]
    slack = outlines.TOUCH * np.abs(w - w[0]).max()
    w.imag[np.abs(w.imag) <= slack] = 0
    is_new = np.abs(w - np.roll(w, 1)) > slack
    is_new[0], is_new[-1] = True, is_new[-1] and abs(w[-1] - w[0]) > slack
    points = w[is_new].tolist()
    radii = np.broadcast_to(rounding, len(w))[is_new].tolist()
    if len(points) < 3:
        raise ValueError(f"{name} encloses nothing. Give three or more different points.")

    is_closed = points[0].imag and points[-1].imag
    outlines.checked([Arc.line(*x) for x in pairwise(points + points[: bool(is_closed)])], name)
    return outlines.checked(outlines.polygon(points, radii, name), name)


def _check_aspect(surface: Surface, ratio: float) -> None:
    if abs(math.log(ratio)) > math.log(MAX_ASPECT * (1 + 1e-12)):
        raise ValueError(f"{surface!r} is past the limit: use an aspect ratio up to {MAX_ASPECT}.")


def _surface(value: Surface, name: str) -> Surface:
    return _checks.instance(value, Surface, name, "Sphere(8.0)")


@attrs.frozen
class Layer:
    """The material inside `surface` and outside the surface of the layer before it."""

    surface: Surface = attrs.field(converter=checked(_surface))
    material: Material = attrs.field(converter=checked(as_material))


def _direction(value: ArrayLike, name: str) -> tuple[float, float, float]:
    vector = _checks.point(value, name)
    if not (length := math.hypot(*vector)):
        raise ValueError(f"{name} is {vector}, which has no direction. Give one such as (1, 0, 0).")
    x, y, z = vector if abs(length - 1) < 1e-15 else (part / length for part in vector)
    return x, y, z


_ORIGIN, _UP = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0)


@attrs.frozen(repr=False, getstate_setstate=False)
class Body:
    """The material inside `surface`. Where two bodies overlap, the later one fills the space.

    The surface's own origin lies at `position`, and its own z points along `axis`, which is kept as
    a unit vector. A graded material moves with it. Only bodies that share an axis may overlap.
    """

    surface: Surface = attrs.field(converter=checked(_surface))
    material: Material = attrs.field(converter=checked(as_material))
    position: tuple[float, float, float] = attrs.field(
        converter=checked(_checks.point), default=_ORIGIN
    )
    axis: tuple[float, float, float] = attrs.field(converter=checked(_direction), default=_UP)

    @property
    def _is_placed(self) -> bool:
        return (self.position, self.axis) != (_ORIGIN, _UP)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False) | getattr(self, "__dict__", {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases have no position and no axis."""
        for name, value in ({"position": _ORIGIN, "axis": _UP} | state).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        place = f", position={self.position}, axis={self.axis}" * self._is_placed
        return f"{type(self).__name__}(surface={self.surface!r}, material={self.material!r}{place})"


_pickles.publish(__name__)
