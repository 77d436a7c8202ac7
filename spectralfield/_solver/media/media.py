"""A layout at one frequency, for one operator."""

import functools
from itertools import pairwise

import numpy as np

from ..._types import Array
from ...matching import Continuity
from ...materials import Constant
from ...operators import Operator
from ..geometry.elements import Element
from ..geometry.layout import Layout
from .contract import check_mirror
from .fillings import Filling
from .joints import Joint
from .waves import wave_in

MIN_SIZE, MAX_SIZE, MAX_INNER_SIZE = 1e-5, 3000.0, 30000.0


class Media:
    """The fillings of all domains, and the surfaces at which something happens."""

    def __init__(self, layout: Layout, omega: complex, operator: Operator) -> None:
        self.layout, self.omega, self.operator = layout, omega, operator
        check_size(layout, omega)
        self.fillings = [
            Filling(e, omega, operator, e.index in layout.void) for e in layout.elements
        ]
        self.host = self.fillings[-1]
        self.is_physical = [self._differ(*pair) for pair in pairwise(self.fillings)]
        self.surfaces = [layout.elements[i] for i, real in enumerate(self.is_physical) if real]
        """The elements whose outer surface is physical."""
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

    def _differ(self, inner: Filling, outer: Filling) -> bool:
        if outer.is_void:
            return False
        if self.layout.matching[inner.element.index] is not None:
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

    def stratum(self, index: int) -> range:
        """The run of domains around this one that no physical surface divides."""
        first = last = index
        while first > 0 and not self.is_physical[first - 1]:
            first -= 1
        while last < len(self.is_physical) and not self.is_physical[last]:
            last += 1
        return range(first, last + 1)

    def bounding(self, stratum: range) -> list[Element]:
        """The elements whose outer surfaces bound a stratum."""
        return [e for e in self.surfaces if e.index in (stratum[0] - 1, stratum[-1])]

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
        for joint in self.special:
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
    if not MIN_SIZE <= size <= MAX_SIZE:
        raise ValueError(
            f"A wavelength of {2 * np.pi / abs(omega):.6g} beside a radius of {layout.extent:.6g} "
            f"gives the size parameter {size:.3g}, outside the limits {MIN_SIZE:g} to "
            f"{MAX_SIZE:g}. Are both in the same unit? With an energy or a material model, "
            "lengths are nanometres, not metres."
        )
