"""A layout at one frequency, for one operator."""

import functools
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._types import Array
from ...matching import Continuity, MatchingCondition
from ...materials import Constant
from ...operators import Operator
from ..geometry.elements import Element
from ..geometry.layout import Layout
from .contract import check_mirror
from .fillings import Filling
from .joints import Joint
from .junctions import Junction
from .stack import Stack
from .waves import wave_in

MIN_SIZE, MAX_SIZE, MAX_INNER_SIZE = 1e-5, 3000.0, 30000.0


class Media:
    """The fillings of all domains, and the surfaces at which something happens."""

    stack: Stack | None = None
    """That of a substrate."""

    def __init__(self, layout: Layout, omega: complex, operator: Operator) -> None:
        self.layout, self.omega, self.operator = layout, omega, operator
        check_size(layout, omega)
        self.fillings = self._filled()
        self.host = self.fillings[-1]
        self._joints: dict[int, Joint] = {}
        for filling in self.fillings:
            size = abs(filling.k) * layout.extent
            if size > MAX_INNER_SIZE:
                raise ValueError(
                    f"{filling.material!r} makes |k|·radius = {size:.3g}, past the limit of "
                    f"{MAX_INNER_SIZE:g}. For a good conductor, use materials.perfect_conductor or "
                    "matching=[Impedance(1/√ε)], and for a thin film of one, a Sheet. Otherwise "
                    "use a smaller particle or a smaller |ε|."
                )
        if not operator._is_built_in:
            self._check_host()

    def _filled(self) -> list[Filling]:
        layout = self.layout
        return [
            Filling(e, self.omega, self.operator, e.index in layout.void) for e in layout.elements
        ]

    @functools.cached_property
    def is_physical(self) -> list[bool]:
        """For the surface around each domain, whether anything happens there."""
        pairs = zip(pairwise(self.fillings), self.layout.matching, strict=True)
        return [self._differ(*pair, condition) for pair, condition in pairs]

    @functools.cached_property
    def surfaces(self) -> list[Element]:
        """The elements whose outer surface is physical."""
        return [self.layout.elements[i] for i, real in enumerate(self.is_physical) if real]

    @property
    def scatters(self) -> bool:
        return any(self.is_physical)

    @functools.cached_property
    def contrasts(self) -> list[float]:
        """For each bounded domain, about |ε/ε_bare − 1|."""
        return [np.abs(f.samples / self.host.samples[0] - 1).max() for f in self.fillings[:-1]]

    def outlines(self, stratum: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        """Points along each physical surface, or along each that bounds a stratum."""
        chosen = self.surfaces if stratum is None else self.bounding(stratum)
        return [e.chart.point(np.array([e.upper]), np.linspace(0, np.pi, count)) for e in chosen]

    def surface_at(self, point: complex) -> str | None:
        """The physical surface that a point lies on, in words."""
        owner, _, theta = self.layout.locate(np.array([point]))
        for element in self.surfaces:
            if owner[0] - element.index in (0, 1):
                nearest = element.chart.point(np.array([element.upper]), theta)[0]
                if abs(nearest - point) <= 1e-12 * self.layout.extent:
                    return f"the surface between domains {element.index} and {element.index + 1}"
        return None

    def _differ(self, inner: Filling, outer: Filling, condition: MatchingCondition | None) -> bool:
        if inner.is_void and outer.is_void:
            return False
        if condition is not None:
            return True
        if (inner.uniform, inner.helmholtz) != (outer.uniform, outer.helmholtz):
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

    def joint(self, inner: Element, outer: Element) -> Joint:
        """Between neighbouring elements. That of two domains is kept for every resolution."""
        fillings, is_within = (
            (self.fillings[inner.index], self.fillings[outer.index]),
            inner.index == outer.index,
        )
        if fillings[1].is_void:
            return Joint((inner, outer), fillings, Continuity())
        if is_within:
            return Joint((inner, outer), fillings, self.operator.matching())
        return self.joint_around(inner.index)

    def joint_around(self, domain: int) -> Joint:
        if domain not in self._joints:
            inner, outer = self.fillings[domain : domain + 2]
            condition = self.layout.matching[domain] or self.operator.matching()
            self._joints[domain] = Joint((inner.element, outer.element), (inner, outer), condition)
        return self._joints[domain]

    @functools.cached_property
    def special(self) -> list[Joint]:
        """The surfaces at which the condition is not that of a built-in operator."""
        plain = (None, self.operator.matching()) if self.operator._is_built_in else ()
        return [
            self.joint_around(element.index)
            for element in self.surfaces
            if self.layout.matching[element.index] not in plain
        ]

    @property
    def junctions(self) -> Sequence[Junction]:
        """The `special` surfaces, whatever their shape."""
        return self.special

    def stratum(self, index: int) -> Sequence[int]:
        """The run of domains around this one that no physical surface divides."""
        first = last = index
        while first > 0 and not self.is_physical[first - 1]:
            first -= 1
        while last < len(self.is_physical) and not self.is_physical[last]:
            last += 1
        return range(first, last + 1)

    def bounding(self, stratum: Sequence[int]) -> list[Element]:
        """The elements whose outer surfaces bound a stratum."""
        return [e for e in self.surfaces if e.index in (stratum[0] - 1, stratum[-1])]

    @functools.cached_property
    def is_dense(self) -> bool:
        """Whether the equations fail to separate in some domain."""
        return any(filling.is_dense for filling in self.fillings)

    @functools.cached_property
    def is_isotropic(self) -> bool:
        """Whether any rotation about the centre leaves the problem as it is."""
        is_round = self.layout.is_concentric and all(f.is_radial for f in self.fillings)
        return is_round and all(joint.law and joint.law.is_uniform for joint in self.special)

    def require_mirror_symmetry(self) -> None:
        """Refuse equations and conditions of a user's own that a mirror in y = 0 would change."""
        operator, names = self.operator, list(self.operator.orders(0))
        if len(names) == 1:
            return
        for joint in self.junctions:
            if not joint.law:
                check_mirror(operator, self.omega, joint.rows(), type(joint.condition).__name__)
        for filling in self.fillings:
            if filling.helmholtz is None and not (filling.is_void or operator._is_built_in):
                check_mirror(
                    operator, self.omega, filling.rows(), f"{type(operator).__name__}.equation"
                )

    def permittivity(self, w: Array, owner: Array) -> Array:
        """ε at points z + iρ that lie in the domains `owner`."""
        result = np.empty(len(w), complex)
        for index in np.unique(owner):
            result[owner == index] = self.fillings[index].permittivity(w[owner == index])
        return result

    def require_waves(self, filling: Filling, quantity: str) -> None:
        if not filling.k:
            raise ValueError(
                f"{type(self.operator).__name__} has no waves in {filling.material!r}, so there is "
                f"no {quantity}. Work with the fields or the unknowns."
            )

    def require_emitting(self, domain: int, source: object) -> float:
        """The intensity of a wave of unit amplitude in a source's domain, if it has a free rate."""
        filling = self.fillings[domain]
        self.require_waves(filling, "decay rate")
        if not _is_transparent(filling):
            raise ValueError(
                f"A decay rate is not defined inside a lossy or opaque medium, and {source!r} "
                f"sits in {_described(filling)}. Put it in a lossless, transparent layer."
            )
        return _intensity(filling)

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


def _is_transparent(filling: Filling) -> bool:
    stiffness = filling.helmholtz.stiffness.values() if filling.helmholtz else ()
    return filling.k.real > 0 and not any(value.imag for value in (filling.k, *stiffness))


def _described(filling: Filling) -> str:
    wavenumber = "" if filling.operator._is_built_in else f" and k = {filling.k:.6g}"
    return f"ε = {filling.samples[0]:.6g}{wavenumber}"


def _intensity(filling: Filling) -> float:
    intensity = wave_in(filling).intensity
    if intensity is None:
        raise ValueError(
            f"It is not known what power the waves of {type(filling.operator).__name__} carry: "
            "they are neither electromagnetic nor those of one scalar. Work with solution.unknowns."
        )
    return intensity


def check_size(layout: Layout, omega: complex) -> None:
    """Refuse sizes past the limits, which mostly come from mixed units."""
    size = abs(omega) * layout.extent
    if not (MIN_SIZE <= size <= MAX_SIZE or layout.is_empty):
        raise ValueError(
            f"A wavelength of {2 * np.pi / abs(omega):.6g} beside a radius of {layout.extent:.6g} "
            f"gives the size parameter {size:.3g}, outside the limits {MIN_SIZE:g} to "
            f"{MAX_SIZE:g}. Are both in the same unit? With an energy or a material model, "
            "lengths are nanometres, not metres."
        )
