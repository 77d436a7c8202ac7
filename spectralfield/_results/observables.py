"""The records that hold rates, cross sections and multipoles."""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import attrs
import numpy as np

from .._types import Array


@attrs.frozen(repr=False)
class CrossSections:
    """Areas, in the square of the length unit."""

    scattering: float
    """From the power that reaches infinity."""
    absorption_by_layer: tuple[float, ...]
    """One value for each layer, body or bounded domain, in the order that they were given in."""

    @property
    def absorption(self) -> float:
        return sum(self.absorption_by_layer)

    @property
    def extinction(self) -> float:
        """Scattering plus absorption. On a substrate it has a further part."""
        return self.scattering + self.absorption

    def __repr__(self) -> str:
        return _describe(self, "extinction", "scattering", "absorption")


@attrs.frozen(repr=False)
class SubstrateCrossSections(CrossSections):
    """On a substrate, `scattering` is `scattering_up` plus `scattering_down`."""

    scattering_up: float
    scattering_down: float
    _lost: float

    @property
    def extinction(self) -> float:
        """It also includes the scattered power that the substrate guides or absorbs."""
        return self.scattering + self.absorption + self._lost

    def __repr__(self) -> str:
        return _describe(self, "extinction", "scattering_up", "scattering_down", "absorption")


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
        """The radiative over the total rate: the yield of an emitter with no loss of its own."""
        return self.radiative / self.total

    @functools.cached_property
    def shift(self) -> float:
        """The change of a dipole's transition frequency, over its free decay rate."""
        return self._shift()

    def __repr__(self) -> str:
        return _describe(self, "total", "radiative", "nonradiative")


class TotalRate(DecayRates):
    """Rates of which only the total is defined. Asking for a part says why."""

    _total: float
    _reason: str

    def __init__(self, total: float, reason: str, shift: Callable[[], float]) -> None:
        for name, value in ("_total", total), ("_reason", reason), ("_shift", shift):
            object.__setattr__(self, name, value)

    @property
    def total(self) -> float:
        return self._total

    @property
    def radiative(self) -> float:
        raise ValueError(self._reason)

    nonradiative = radiative
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._total, self._reason, self._shift)

    def __repr__(self) -> str:
        return f"DecayRates(total={self._total:.10g})"


@attrs.frozen(repr=False)
class ElectronProbabilities:
    """Per electron and per eV. They leave out what it would lose in each unbounded medium."""

    loss: float
    """That it loses this energy, as EELS measures it. Within matter it may be negative."""
    _emission: float | str

    @property
    def emission(self) -> float:
        """That it sends a photon to infinity, as cathodoluminescence measures it."""
        if isinstance(self._emission, str):
            raise ValueError(self._emission)
        return self._emission

    def __repr__(self) -> str:
        return _describe(self, *("loss", "emission")[: 1 if isinstance(self._emission, str) else 2])


class Multipoles(NamedTuple):
    """The parts of the scattering cross section, or of the radiative rate, from l = 1.

    The arrays end in a zero, where all further parts are below rounding error.
    """

    electric: Array
    magnetic: Array


class GuidedPower(NamedTuple):
    """A bound mode of the bare substrate, and the power that is launched into it."""

    effective_index: complex
    """κ over ω. It is a float if the stack is lossless, and has a negative real part if the
    phase moves inwards."""
    polarization: Literal["p", "s"]
    """TM or TE."""
    power: float


def _describe(record: object, *names: str) -> str:
    values = {name: np.asarray(getattr(record, name)) for name in names}
    parts = (f"{n}=<{v.size} values>" if v.ndim else f"{n}={v:.10g}" for n, v in values.items())
    return f"{type(record).__name__}({', '.join(parts)})"
