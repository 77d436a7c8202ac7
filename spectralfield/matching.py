"""Conditions that join the fields of two domains across their common surface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs

from . import _checks, _pickles
from ._checks import checked
from ._model.traces import Interface, Side, Trace

__all__ = [
    "Continuity",
    "Impedance",
    "Interface",
    "MatchingCondition",
    "Sheet",
    "Side",
    "Trace",
    "TwistMatching",
    "VectorMatching",
]


class MatchingCondition(ABC):
    """How the field continues across a surface. Write `equations`."""

    __slots__ = ()

    opaque: ClassVar[bool] = False
    """Whether there is no field within the surface, whatever the materials there."""

    @abstractmethod
    def equations(self, surface: Interface) -> Sequence[Trace]:
        """The combinations that vanish on the surface, in one of two forms.

        - Two, of `e_tangential` and `n_cross_h`. These hold for every source, for T-matrices and
          for resonances.
        - Two for each of `surface.names` in turn, of the values and fluxes of one operator's
          unknowns. Each is projected on the angular basis of its unknown (the tau method).

        An `opaque` condition gives half as many, of the outside alone.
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


def _response(value: complex | Callable[[complex], complex], name: str) -> Any:
    return value if callable(value) else _checks.number(value, name)


def _at(response: complex | Callable[[complex], complex], omega: complex, name: str) -> complex:
    if not callable(response):
        return response
    with _checks.calling(name, "one omega, which is complex in a search for resonances"):
        value = response(omega)
    return _checks.number(value, f"{name} at omega = {omega:.6g}")


@attrs.frozen
class Sheet(MatchingCondition):
    """A conducting sheet: tangential E is continuous, and n × [H] = σ E_t.

    `conductivity` is σ in units of 1/(376.73 Ω): a number, or a function of omega.
    """

    conductivity: complex | Callable[[complex], complex] = attrs.field(converter=checked(_response))

    def equations(self, surface: Interface) -> Sequence[Trace]:
        sigma = _at(self.conductivity, surface.omega, "The conductivity of a Sheet")
        inside, outside = surface.inside, surface.outside
        return [
            outside.e_tangential - inside.e_tangential,
            outside.n_cross_h - inside.n_cross_h - sigma * inside.e_tangential,
        ]


@attrs.frozen
class Impedance(MatchingCondition):
    """An opaque surface with E_t = Z n × H outside it, and no field within.

    `value` is Z in units of 376.73 Ω: a number, or a function of omega. A good conductor has 1/√ε.
    """

    value: complex | Callable[[complex], complex] = attrs.field(converter=checked(_response))

    opaque: ClassVar[bool] = True

    def equations(self, surface: Interface) -> Sequence[Trace]:
        impedance = _at(self.value, surface.omega, "The value of an Impedance")
        return [surface.outside.e_tangential - impedance * surface.outside.n_cross_h]


_pickles.publish(__name__)
