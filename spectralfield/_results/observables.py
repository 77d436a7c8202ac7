"""The records that hold rates and cross sections."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np


class Powers(NamedTuple):
    """On a substrate: of the total field of an emitter, or of what bodies scatter of a wave."""

    up: float
    down: float
    lost: float
    """What is neither radiated nor absorbed in a body: it is guided, or heats the substrate."""


@attrs.frozen(repr=False)
class CrossSections:
    """Areas, in the square of the length unit."""

    scattering: float
    absorption_by_layer: tuple[float, ...]
    """One value for each layer, body or bounded domain, in the order that they were given in."""
    _substrate: Powers | None = attrs.field(default=None, kw_only=True, alias="_substrate")

    @property
    def absorption(self) -> float:
        return sum(self.absorption_by_layer)

    @property
    def extinction(self) -> float:
        """Scattering plus absorption, which keeps the digits that the optical theorem loses.

        On a substrate it also holds what is guided along that, or lost in it.
        """
        return (
            self.scattering + self.absorption + (self._substrate.lost if self._substrate else 0.0)
        )

    @property
    def scattering_up(self) -> float:
        """The part of `scattering` that goes into the host over a substrate."""
        return self._halves.up

    @property
    def scattering_down(self) -> float:
        """The part that goes into the substrate, if that is lossless."""
        return self._halves.down

    @property
    def _halves(self) -> Powers:
        if not self._substrate:
            raise AttributeError(
                "scattering_up and scattering_down need a substrate. Without one, use "
                "solution.collected_power."
            )
        return self._substrate

    def __repr__(self) -> str:
        halves = ("scattering_up", "scattering_down") if self._substrate else ()
        return _describe(self, "extinction", "scattering", "absorption", *halves)


@attrs.frozen(repr=False)
class DecayRates:
    """Rates over that of the same source in the unbounded medium of its own layer."""

    radiative: float
    """From the power that reaches infinity."""
    nonradiative: float
    """From the loss in the layers. On a substrate it is all the rest: absorbed, or guided."""
    _shift: Callable[[], float] = attrs.field(eq=False)

    @property
    def total(self) -> float:
        return self.radiative + self.nonradiative

    @property
    def quantum_yield(self) -> float:
        """Of an emitter that has no loss of its own."""
        return self.radiative / self.total

    @functools.cached_property
    def shift(self) -> float:
        """The change of a dipole's transition frequency, over its free decay rate."""
        return self._shift()

    def __repr__(self) -> str:
        return _describe(self, "total", "radiative", "nonradiative")


def _describe(record: object, *names: str) -> str:
    values = {name: np.asarray(getattr(record, name)) for name in names}
    parts = (f"{n}=<{v.size} values>" if v.ndim else f"{n}={v:.10g}" for n, v in values.items())
    return f"{type(record).__name__}({', '.join(parts)})"
