"""Nested domains at one frequency, for one operator."""

import functools
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._model.patch import Patch
from .._numerics import chebyshev
from .._physics.media import DEFECT_MARGIN, Defect, Media
from .._types import Array
from ..matching import Continuity
from ..operators import Operator
from .geometry.domains import NestedGeometry
from .geometry.elements import Element
from .interfaces import DomainInterface
from .regions import DomainRegion


class NestedMedia(Media):
    """Each region is a domain, and meets only the one inside it and the one around it."""

    geometry: NestedGeometry
    regions: Sequence[DomainRegion]
    host: DomainRegion

    def __init__(self, geometry: NestedGeometry, omega: complex, operator: Operator) -> None:
        super().__init__(geometry, omega, operator)
        self._interfaces: dict[int, DomainInterface] = {}

    def _regions(self) -> Sequence[DomainRegion]:
        elements, void = self.geometry.elements, self.geometry.void
        return [DomainRegion(e, self.omega, self.operator, e.index in void) for e in elements]

    @functools.cached_property
    def is_physical(self) -> list[bool]:
        """For the surface around each domain, whether anything happens there."""
        pairs = zip(pairwise(self.regions), self.geometry.matching, strict=True)
        return [self._differ(*pair, condition) for pair, condition in pairs]

    @functools.cached_property
    def surfaces(self) -> list[Element]:
        """The elements whose outer surface is physical."""
        return [self.geometry.elements[i] for i, real in enumerate(self.is_physical) if real]

    @property
    def scatters(self) -> bool:
        return any(self.is_physical)

    def outlines(self, connected: Sequence[int] | None = None, count: int = 257) -> list[Array]:
        chosen = self.surfaces if connected is None else self.bounding(connected)
        return [e.surface(np.linspace(0, np.pi, count)) for e in chosen]

    def surface_at(self, point: complex) -> str | None:
        regions, _, theta = self.geometry.locate(np.array([point]))
        for element in self.surfaces:
            if regions[0] - element.index in (0, 1):
                nearest = element.surface(theta)[0]
                if abs(nearest - point) <= 1e-12 * self.geometry.extent:
                    return f"the surface between domains {element.index} and {element.index + 1}"
        return None

    def interface(self, inner: Element, outer: Element) -> DomainInterface:
        """Between neighbouring elements. That of two domains is kept for every resolution."""
        regions = (self.regions[inner.index], self.regions[outer.index])
        is_within = inner.index == outer.index
        if regions[1].is_void:
            return DomainInterface((inner, outer), regions, Continuity())
        if is_within:
            return DomainInterface((inner, outer), regions, self.operator.matching())
        return self.interface_around(inner.index)

    def interface_around(self, domain: int) -> DomainInterface:
        if domain not in self._interfaces:
            inner, outer = self.regions[domain : domain + 2]
            condition = self.geometry.matching[domain] or self.operator.matching()
            self._interfaces[domain] = DomainInterface(
                (inner.element, outer.element), (inner, outer), condition
            )
        return self._interfaces[domain]

    @functools.cached_property
    def special_interfaces(self) -> list[DomainInterface]:
        plain = (None, self.operator.matching()) if self.operator._is_built_in else ()
        return [
            self.interface_around(element.index)
            for element in self.surfaces
            if self.geometry.matching[element.index] not in plain
        ]

    def connected(self, index: int) -> Sequence[int]:
        first = last = index
        while first > 0 and not self.is_physical[first - 1]:
            first -= 1
        while last < len(self.is_physical) and not self.is_physical[last]:
            last += 1
        return range(first, last + 1)

    def bounding(self, connected: Sequence[int]) -> list[Element]:
        """The elements whose outer surfaces bound some connected domains."""
        return [e for e in self.surfaces if e.index in (connected[0] - 1, connected[-1])]

    @functools.cached_property
    def is_dense(self) -> bool:
        """Whether the equations fail to separate in some domain."""
        return any(region.is_dense for region in self.regions)

    @functools.cached_property
    def is_isotropic(self) -> bool:
        is_round = self.geometry.is_concentric and all(f.is_radial for f in self.regions)
        return is_round and all(
            interface.law and interface.law.is_uniform for interface in self.special_interfaces
        )

    def _defects(self) -> list[Defect]:
        defects = []
        for element in self.geometry.elements:
            if isinstance(chart := element.chart, Patch) and chart.defect:
                message = (
                    f"A surface of domain {element.index} has a corner, a jump in curvature, or "
                    f"detail too fine to resolve, near ρ = {chart.roughest.imag:.3g}, "
                    f"z = {chart.roughest.real:.3g}. Describe it by one smooth formula."
                )
                defects.append(Defect(chart.defect, message))
        defects += super()._defects()
        for interface in self.special_interfaces:
            if interface.defect > chebyshev.ROUGH and not any(d.is_rough for d in defects):
                message = (
                    f"{type(interface.condition).__name__}, on the surface of "
                    f"{interface.regions[0].place}, has a factor that is not smooth, or an "
                    "equation that is not regular on the axis like its unknown. Each equation must "
                    "vanish there as that unknown does."
                )
                defects.append(Defect(min(interface.defect, 1 / DEFECT_MARGIN), message))
        return defects


def nested(media: Media) -> NestedMedia:
    """The same media, for code that is only ever given nested ones."""
    assert isinstance(media, NestedMedia)
    return media
