"""A field that is known in closed form, which the series leave out and which drives them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._model.jets import Known
from .._physics.fields import Order
from .._physics.interfaces import SATURATED
from .._physics.media import Media
from .._types import Array
from ..operators import Cylindrical
from .excitation import Excitation
from .quadrature import ClosedSurface

# Below this strength, rounding error in the known field would show in the scattered one at 1e-13.
_WEAK = 1e-3

ByOrder: TypeAlias = Callable[[Order], Mapping[str, Array]]
"""For an order, each unknown as [value or derivative, point, column]. One that is absent is 0."""


class KnownField(Excitation):
    """It is subtracted where it solves the equations, and so enters as jumps on the surfaces.

    A weak scatterer has it subtracted everywhere instead, and is driven by its contrast. The
    scattered field then keeps its relative accuracy, however small it is.
    """

    def __init__(self, media: Media, index: int, from_afar: bool) -> None:
        """`index` is that of the region which holds the source, or through which a wave arrives."""
        super().__init__(media)
        self.region = media.regions[index]
        self.source_regions = self.subtracted = self._source_regions()
        self.permittivity = complex(self.region.samples[0])
        self.has_scalar_potential = not from_afar
        is_maxwell = self.operator._is_built_in and self.operator._has_potentials
        if from_afar and is_maxwell and media.geometry.has_axis and _strength(media) < _WEAK:
            self.subtracted, self.is_weak = range(len(media.regions)), True

    def _source_regions(self) -> Sequence[int]:
        return self.media.connected(self.region.index)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        """The `source_regions`, divided where the known field jumps from one to another."""
        return [self.source_regions]

    @abstractmethod
    def columns(self, m: int) -> int:
        """The number of right-hand sides in an order."""

    @abstractmethod
    def sample(self, w: Array, step: Array, highest: int, regions: Array | None = None) -> ByOrder:
        """The unknowns at points w, and their derivatives along the vectors `step`.

        For points on a surface, `regions` say which side is meant.
        """

    def traces(self, surface: ClosedSurface, highest: int) -> ByOrder:
        """Its series [angular function, value or flux, column] on a surface."""
        sampled = self.sample(surface.w, surface.normals, highest)
        assert self.region.helmholtz
        stiffness = self.region.helmholtz.stiffness

        def project(order: Order) -> dict[str, Array]:
            series = {}
            for name, values in sampled(order).items():
                series[name] = order.bases[name].project(values.swapaxes(0, 1))
                series[name][:, 1] *= stiffness[name]
            return series

        return project

    def jets(
        self, w: Array, highest: int, with_slopes: bool = True
    ) -> Callable[[Order, Array | None], dict[str, Known]]:
        """The unknowns [column, *w.shape] of an order, with the columns mixed by any weights."""
        steps = (1j, 1.0) if with_slopes else (0.0,)
        samples = [self.sample(w.ravel(), np.full(w.size, step), highest) for step in steps]

        def of_order(order: Order, mixing: Array | None) -> dict[str, Known]:
            first, *rest = (sampled(order) for sampled in samples)
            jets = {}
            for name, values in first.items():
                parts = [*values, rest[0][name][1]] if with_slopes else [values[0]]
                mixed = (part if mixing is None else part @ mixing for part in parts)
                jets[name] = Known(*(part.T.reshape(-1, *w.shape) for part in mixed))
            zero = np.zeros_like(jets[name].value)
            return {name: jets.get(name, Known(zero, zero, zero)) for name in order.signed}

        return of_order

    def electric(self, w: Array, highest: int) -> Callable[[Order, Array | None], Cylindrical]:
        """Likewise E = A − grad Φ, which does not depend on the medium at the points."""
        jets, medium = self.jets(w, highest, self.has_scalar_potential), self.region.at(w)
        return lambda order, mixing: self.operator.electric(jets(order, mixing), medium, order.m)


def _strength(media: Media) -> float:
    """About the ratio of the scattered to the incident vector potential."""
    k, extent = abs(media.host.k), media.geometry.extent
    contrasts = np.minimum(media.contrasts, SATURATED)
    polarisability = float(np.dot(contrasts, media.geometry.volumes)) / (4 * np.pi / 3)
    polarisability += sum(interface.polarisability for interface in media.special_interfaces)
    return k**2 * polarisability / extent / (1 + k * extent)
