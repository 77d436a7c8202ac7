"""Conditions that join the unknowns of two domains across their common surface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs

from . import _pickles
from ._model.traces import Interface, Side, Trace

__all__ = ["Interface", "MatchingCondition", "Side", "Trace", "TwistMatching", "VectorMatching"]


class MatchingCondition(ABC):
    """How the unknowns of an `Operator` continue across a surface. Write `equations`."""

    __slots__ = ()

    @abstractmethod
    def equations(self, surface: Interface) -> Sequence[Trace]:
        """The combinations that vanish: two for each unknown, in the order of `surface.names`.

        Each is projected on the angular basis of its unknown (the tau method).
        """


@attrs.frozen
class Continuity(MatchingCondition):
    """Every unknown and its flux are continuous."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        return [jump(name) for name in surface.names for jump in (surface.jump, surface.flux_jump)]


@attrs.frozen
class TwistMatching(MatchingCondition):
    """Tangential H and E are continuous, for `TwistOperator`."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        outside, inside = (self.tangential(surface, s) for s in (surface.outside, surface.inside))
        return [surface.jump("twist"), outside - inside]

    @staticmethod
    def tangential(surface: Interface, side: Side) -> Trace:
        """−ω² · area · E_θ on one side: in spherical coordinates, r (rG)_r / ε."""
        curvature = surface.area * surface.normal[0] / surface.rho
        return side.flux("twist") + curvature / side.permittivity * side.value("twist")


@attrs.frozen
class VectorMatching(MatchingCondition):
    """Tangential E and H, normal D and the gauge are continuous, for `VectorOperator`.

    [A] = 0, [Φ] = 0, [∂A/∂n] = −ω² [ε] Φ n and [ε ∂Φ/∂n] = [ε] n·A.
    """

    def equations(self, surface: Interface) -> Sequence[Trace]:
        step = (surface.outside.permittivity - surface.inside.permittivity) * surface.area
        radial, axial = (step * component for component in surface.normal)
        value = surface.inside.value
        charge = surface.omega**2 * value("scalar")
        sheets = {
            "plus": radial * charge,
            "minus": radial * charge,
            "z": axial * charge,
            "scalar": -(radial / 2 * (value("plus") + value("minus")) + axial * value("z")),
        }
        return [
            equation
            for name in surface.names
            for equation in (surface.jump(name), surface.flux_jump(name) + sheets[name])
        ]


_pickles.publish(__name__)
