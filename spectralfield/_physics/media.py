"""A geometry at one frequency, for one operator."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._model.poses import Pose
from .._model.sections import section
from .._numerics import chebyshev
from .._types import Array
from ..matching import MatchingCondition
from ..materials import Constant
from ..operators import Operator
from .contract import check_mirror
from .geometry import Geometry
from .interfaces import MaterialInterface
from .regions import Region
from .waves import wave_in

MIN_SIZE, MAX_SIZE, MAX_INNER_SIZE = 1e-5, 3000.0, 30000.0
PICTURED = 361
"""The points along a line in a picture."""


# A point emitter heats a lossy medium without bound. Below this k/n, that is left out of its rate,
# as if it sat in a small lossless hole.
_FAINT_LOSS = 1e-3
LEAST_RAY_LOSS = 2e-3
"""The least `Region.ray_loss` that a mesh or an electron can do with. hBN has ten times as much."""
UNKNOWN = 1.0  # the relative error of a result of which no digit is known
DEFECT_MARGIN = 10  # a defect of the input moves the field by up to this many times its own size


M = TypeVar("M", bound="Media")


class Defect(NamedTuple):
    """A defect of the input, which no resolution can cure."""

    size: float = 0.0
    description: str | None = None

    @property
    def error(self) -> float:
        return min(DEFECT_MARGIN * self.size, UNKNOWN)

    @property
    def is_rough(self) -> bool:
        return self.size > chebyshev.ROUGH


class Media(ABC):
    """The regions with their materials, and the interfaces at which something happens."""

    def __init__(self, geometry: Geometry, omega: complex, operator: Operator) -> None:
        self.geometry, self.omega, self.operator = geometry, omega, operator
        check_size(geometry, omega)
        self.regions = self._regions()
        self.host = self.regions[-1]

        for region in self.regions:
            size = abs(region.k) * geometry.extent
            if size > MAX_INNER_SIZE:
                raise ValueError(
                    f"{region.material!r} makes |k|·radius = {size:.3g}, past the limit of "
                    f"{MAX_INNER_SIZE:g}. For a good conductor, use materials.perfect_conductor or "
                    "matching=[Impedance(1/√ε)], and for a thin film of one, a Sheet. Otherwise "
                    "use a smaller particle or a smaller |ε|."
                )
        if not operator._is_built_in:
            self._check_host()

    @abstractmethod
    def _regions(self) -> Sequence[Region]: ...

    @property
    @abstractmethod
    def scatters(self) -> bool:
        """Whether anything differs from the surroundings."""

    @property
    @abstractmethod
    def special_interfaces(self) -> Sequence[MaterialInterface]:
        """The surfaces at which the condition is not that of a built-in operator."""

    def condition_on(self, layer: int) -> MatchingCondition | None:
        """That of any of the `special_interfaces` around a layer or a body."""
        layers, interfaces = self.geometry.layers, reversed(self.special_interfaces)
        return next((i.condition for i in interfaces if layers[i.regions[0].index] == layer), None)

    @abstractmethod
    def connected(self, index: int) -> Sequence[int]:
        """The regions that no physical surface divides from this one, in ascending order."""

    def lies_in(self, index: int, around: int) -> bool:
        """Whether no physical surface divides a region from the host (−1) or from a slab."""
        return self.regions[around].index in self.connected(index)

    @abstractmethod
    def outlines(self, connected: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        """Points along each physical surface, or along each that bounds some connected regions."""

    def surface_points(self, connected: Sequence[int] | None = None, count: int = 257) -> Array:
        """The points of all those `outlines`, without their ends, which may lie on the axis."""
        return np.concatenate([outline[1:-1] for outline in self.outlines(connected, count)])

    @abstractmethod
    def surface_at(self, point: complex) -> str | None:
        """The physical surface that a point lies on, in words."""

    def locate(self, position: Array) -> tuple[int, str | None]:
        """The region that holds a Cartesian point, and any `surface_at` it."""
        point = complex(position[2], np.hypot(*position[:2]))
        return int(self.geometry.region_at(np.array([point]))[0]), self.surface_at(point)

    @property
    def optical_size(self) -> float:
        """The size parameter in the densest medium."""
        return max(abs(region.k.real) for region in self.regions) * self.geometry.extent

    def background_permittivity(self, w: Array, is_axial: bool = False) -> Array:
        """What ε or ε_z would be at some points without the bodies."""
        return self.host.samples

    @property
    def is_isotropic(self) -> bool:
        """Whether any rotation about the centre leaves the problem as it is."""
        return False

    def planes_beyond(self, width: float) -> list[Array]:
        """The lines of a substrate that `outlines` lacks, out to this radius."""
        return []

    def sections(self, plane: Pose, width: float) -> Iterator[Array]:
        """Each physical surface as its `section`, with a substrate out to this radius."""
        for curve in *self.outlines(count=PICTURED), *self.planes_beyond(width):
            yield section(curve, self.geometry.pose, plane)

    @property
    def defect(self) -> Defect:
        """The largest one."""
        return max(self._defects(), key=lambda defect: defect.size, default=Defect())

    def _defects(self) -> list[Defect]:
        message = (
            "{0.roughest} has a jump or a kink inside {0.place}, or detail too fine to resolve. "
            "Put surfaces there, so that it is smooth in each layer."
        )
        unknown = " Until then the true error is unknown, and may be far larger."
        return [
            Defect(r.defect, message.format(r) + unknown * (DEFECT_MARGIN * r.defect >= UNKNOWN))
            for r in self.regions
            if r.defect
        ]

    @functools.cached_property
    def contrasts(self) -> list[float]:
        """For each bounded domain, about |ε/ε_bare − 1|."""
        both = (np.append(f.samples, f.axial_samples) for f in self.regions[:-1])
        return [np.abs(samples / self.host.samples[0] - 1).max() for samples in both]

    def _differ(self, inner: Region, outer: Region, condition: MatchingCondition | None) -> bool:
        if inner.is_void and outer.is_void:
            return False
        if condition is not None:
            return True
        if (inner.constants, inner.helmholtz) != (outer.constants, outer.helmholtz):
            return True
        # Another operator may read more of a material than its permittivity.
        is_only_epsilon = (
            self.operator._is_built_in or type(inner.material) is type(outer.material) is Constant
        )
        return inner.material is not outer.material and (
            inner.uniform is None or not is_only_epsilon
        )

    def _check_host(self) -> None:
        kind, host = type(self.operator).__name__, self.host
        if host.helmholtz is None:
            raise ValueError(
                f"{kind}.equation must be the Helmholtz equation, with one wavenumber for all "
                "unknowns, in the homogeneous medium at infinity."
            )
        wave = wave_in(host)
        is_backward = wave.is_electromagnetic and host.k.real and (wave.intensity or 0) < 0
        if is_backward or (host.k.imag < 0 and not host.material.allow_gain):
            raise ValueError(
                f"{kind} has k = {host.k:.6g} in the host {host.material!r}, where exp(ikr) "
                "grows or carries power inwards. Use a passive host with a positive index."
            )

    def require_mirror_symmetry(self) -> None:
        """Refuse equations and conditions of a user's own that a mirror in y = 0 would change."""
        operator, names = self.operator, list(self.operator.orders(0))
        if len(names) == 1:
            return
        for interface in self.special_interfaces:
            if not interface.law:
                check_mirror(
                    operator, self.omega, interface.rows(), type(interface.condition).__name__
                )
        for region in self.regions:
            if region.helmholtz is None and not (region.is_void or operator._is_built_in):
                check_mirror(
                    operator, self.omega, region.rows(), f"{type(operator).__name__}.equation"
                )

    def permittivity(self, w: Array, regions: Array, is_axial: bool = False) -> Array:
        """ε or ε_z at points z + iρ that lie in the domains `regions`."""
        result = np.empty(len(w), complex)
        for index in np.unique(regions):
            region, chosen = self.regions[index], regions == index
            result[chosen] = (region.axial_permittivity if is_axial else region.permittivity)(
                w[chosen]
            )
        return result

    def require_waves(self, region: Region, quantity: str) -> None:
        if not region.k:
            raise ValueError(
                f"{type(self.operator).__name__} has no waves in {region.material!r}, so there is "
                f"no {quantity}. Work with the fields or the unknowns."
            )

    def require_emitting(self, domain: int, source: object) -> float:
        """The intensity of a wave of unit amplitude in a source's domain, if it has a free rate."""
        region = self.regions[domain]
        self.require_waves(region, "decay rate")
        loss = _FAINT_LOSS if region.operator._is_built_in else 0
        if not (_is_transparent(region) or abs(region.k.imag) < loss * region.k.real):
            raise ValueError(
                f"A decay rate is not defined inside a lossy or opaque medium, and {source!r} "
                f"sits in {_described(region)}. Put it in a transparent layer, whose index has "
                f"k < {_FAINT_LOSS:g} n."
            )
        return _intensity(region)

    def require_transparent_host(self, quantity: str) -> float:
        """The intensity of a wave of unit amplitude in the host, if waves reach infinity in it."""
        self.require_waves(self.host, "flow of power")
        if not _is_transparent(self.host):
            raise ValueError(
                f"{quantity} is not defined in a host with {_described(self.host)}: waves do "
                "not reach infinity unchanged. Work with the fields, or use a lossless host: "
                "Constant or Tabulated, with the real part of ε."
            )
        return _intensity(self.host)


def densest(samples: Sequence[M]) -> M:
    """Of the media at several frequencies, those with the largest wavenumber anywhere."""
    return max(samples, key=lambda media: max(abs(region.k) for region in media.regions))


def _is_transparent(region: Region) -> bool:
    stiffness = region.helmholtz.stiffness.values() if region.helmholtz else ()
    return region.k.real > 0 and not any(value.imag for value in (region.k, *stiffness))


def _described(region: Region) -> str:
    wavenumber = "" if region.operator._is_built_in else f" and k = {region.k:.6g}"
    return f"ε = {region.samples[0]:.6g}{wavenumber}"


def _intensity(region: Region) -> float:
    intensity = wave_in(region).intensity
    if intensity is None:
        raise ValueError(
            f"It is not known what power the waves of {type(region.operator).__name__} carry: "
            "they are neither electromagnetic nor those of one scalar. Work with solution.unknowns."
        )
    return intensity


def check_size(geometry: Geometry, omega: complex) -> None:
    """Refuse sizes past the limits, which mostly come from mixed units."""
    size = abs(omega) * geometry.extent
    if not (MIN_SIZE <= size <= MAX_SIZE or geometry.is_empty):
        raise ValueError(
            f"A wavelength of {2 * np.pi / abs(omega):.6g} beside a radius of "
            f"{geometry.extent:.6g} gives the size parameter {size:.3g}, outside the limits "
            f"{MIN_SIZE:g} to {MAX_SIZE:g}. Are both in the same unit? With an energy or a "
            "material model, lengths are nanometres, not metres."
        )
