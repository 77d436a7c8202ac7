"""From a law in tangential E and J = n × H to equations in an operator's unknowns.

Vectors are triples of circular components: v_ρ + iv_φ, v_ρ − iv_φ and v_z. The method page derives
the equations for potentials.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from .._model.jets import Known, only
from .._model.traces import Along, Interface, Side, Trace
from .._numerics import chebyshev
from .._types import Array
from ..operators import SCALAR_POTENTIAL, VECTOR_POTENTIAL, Medium, Operator
from .laws import Law

Vector: TypeAlias = Sequence[Any]

_AGREEMENT = 1e-12  # of quantities that are equal but for rounding
_GAUGE = 100  # outweighs the curvature of a surface, so that the weak form stays definite


def translate(
    law: Law,
    operator: Operator,
    surface: Interface,
    media: Sequence[Medium],
    rotation: Callable[[], Sequence["Rotation"]],
    is_weak: bool,
) -> list[Trace] | None:
    """Two equations for each unknown, or one if the law is opaque; None if there is no way.

    `media` lie inside and outside. For a weak form, every equation of an opaque law gives a flux.
    """
    sides = list(zip((surface.inside, surface.outside), media, strict=True))[law.is_opaque :]
    if operator._has_potentials:
        turning = rotation()
        faces = [Potentials(operator, surface, *side, turning) for side in sides]
        if not law.is_opaque:
            return _transmitting(law, *faces)
        return _resistive(law, faces[0], np.ptp(surface.z)) if is_weak else _opaque(law, *faces)
    if operator.orders(1) or any(abs(mu) != 1 for mu in operator.orders(0).values()):
        return None
    fields = [_axisymmetric(operator, surface, *side) for side in sides]
    if not all(fields):
        return None
    equations = []
    for pairs in zip(*fields, strict=True):  # along the meridian, and around the axis
        if law.is_opaque:
            equations.append(law.combined(0, *pairs[0]))
            continue
        means = [(a + b) / 2 for a, b in zip(*pairs, strict=True)]
        equations += [pairs[1][i] - pairs[0][i] - law.combined(i, *means) for i in (0, 1)]
    equations = [surface.area * equation for equation in equations if equation._terms]
    return equations if len(equations) == len(sides) * len(surface.names) else None


def _axisymmetric(
    operator: Operator, surface: Interface, side: Side, medium: Medium
) -> list[tuple[Trace, Trace]]:
    """(E, J) along the meridian and around the axis; nothing if they need ∂/∂θ."""
    (n_rho, n_z), one = surface.normal, np.ones(len(surface.rho), complex)

    def tangential(name: str, jet: Known) -> Array:
        jets = only(name, jet, surface.names)
        e, h = operator.electric(jets, medium, 0), operator.magnetic(jets, medium, 0)
        parts = e[0] * n_z - e[2] * n_rho, -h[1], e[1], h[0] * n_z - h[2] * n_rho
        return np.array([one * part for part in parts])

    traces = [Trace({})] * 4
    for name in surface.names:
        by_value = tangential(name, Known(one, 0 * one, 0 * one))
        across = tangential(name, Known(0 * one, n_rho * one, n_z * one))
        along = tangential(name, Known(0 * one, n_z * one, -n_rho * one))
        if np.abs(along).max() > _AGREEMENT * np.abs(across).max():
            return []
        by_flux = across / (operator.equation(name, medium)[0] * surface.area)
        for factors, trace in (by_value, side.value(name)), (by_flux, side.flux(name)):
            traces = [t + f * trace if f.any() else t for t, f in zip(traces, factors, strict=True)]
    return [(traces[0], traces[1]), (traces[2], traces[3])]


def _dot(a: Vector, b: Vector) -> Any:
    return (a[0] * b[1] + a[1] * b[0]) / 2 + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return (
        1j * (a[2] * b[0] - a[0] * b[2]),
        -1j * (a[2] * b[1] - a[1] * b[2]),
        0.5j * (a[0] * b[1] - a[1] * b[0]),
    )


def _changed(trace: Trace, **changes: Any) -> Trace:
    return Trace({summand._replace(**changes): f for summand, f in trace._terms.items()})


class Rotation(NamedTuple):
    """One component of R = area · n × grad, which acts along the surface. It multiplies a trace."""

    factors: dict[Along, Array]
    is_last: bool = False
    """Whether the trace has factors that vary. No more of those may then follow."""

    def __mul__(self, trace: Any) -> Any:
        parts = (
            _changed(factor * trace, last=step)
            if self.is_last
            else factor * _changed(trace, first=step)
            for step, factor in self.factors.items()
            if factor.any()
        )
        return sum(parts, Trace({}))


class Potentials:
    """The fields on one side of a surface, in terms of A and Φ."""

    def __init__(
        self,
        operator: Operator,
        surface: Interface,
        side: Side,
        medium: Medium,
        rotation: Sequence[Rotation],
    ) -> None:
        vector, scalar = VECTOR_POTENTIAL, SCALAR_POTENTIAL
        self.omega, self.area = surface.omega, surface.area
        self.normal = surface.normal[0], surface.normal[0], surface.normal[1]
        self.rotation = rotation
        self.stiffness = operator.equation(vector[0], medium)[0]
        self.vector, self.scalar = [side.value(name) for name in vector], side.value(scalar)
        self.flux = [side.flux(name) for name in vector]
        self.divergence = -(self.omega**2) * medium.permittivity * self.area * self.scalar
        """What the gauge makes of area · stiffness · div A."""
        slope = side.flux(scalar) / operator.equation(scalar, medium)[0]
        self.displacement = medium.permittivity * (
            self.area * _dot(self.normal, self.vector) - slope
        )
        """area · ε n·E."""

    @property
    def rotated(self) -> Vector:
        """R × A."""
        return _cross(self.rotation, self.vector)

    @property
    def traction(self) -> Vector:
        """−iω · area · J, plus area · stiffness · n div A."""
        return [a - self.stiffness * b for a, b in zip(self.flux, self.rotated, strict=True)]

    @property
    def gradient(self) -> Vector:
        """Of Φ, along the surface."""
        return _cross([r * self.scalar / self.area for r in self.rotation], self.normal)

    @property
    def electric(self) -> Vector:
        return [a - b for a, b in zip(self._tangential(self.vector), self.gradient, strict=True)]

    @property
    def current(self) -> Vector:
        return [part / (-1j * self.omega * self.area) for part in self._tangential(self.traction)]

    def charge(self, current: Vector) -> Trace:
        """area · div K / (iω), of a tangential vector K."""
        rotation = [r._replace(is_last=True) for r in self.rotation]
        return _dot(rotation, _cross(self.normal, current)) / (1j * self.omega)

    def _tangential(self, vector: Vector) -> Vector:
        return [-part for part in _cross(self.normal, _cross(self.normal, vector))]


def rotation_in_theta(surface: Interface) -> list[Rotation]:
    """On a surface that is sampled at Chebyshev nodes in cos θ."""
    theta = np.arccos(chebyshev.nodes(len(surface.rho)))
    sine = np.sin(theta)
    radius = surface.rho / sine
    # From a series, because ∂(ρ/sin θ)/∂θ is a difference of large terms near the axis.
    series = chebyshev.to_coefficients(radius)
    series = series[: chebyshev.significant(np.abs(series), np.abs(series).max())]
    slope = -sine * chebval(np.cos(theta), chebder(series))
    return [
        Rotation({Along.RAISE: 1j * radius, Along.ORDER: -1j * slope}),
        Rotation({Along.LOWER: -1j * radius, Along.ORDER: -1j * slope}),
        Rotation({Along.ORDER: 1j * surface.area * surface.normal[0] / surface.rho}),
    ]


def rotation_in_length(surface: Interface) -> list[Rotation]:
    """On a surface whose `area` is per unit of any parameter, in which the steps differentiate."""
    radius, slope = surface.rho, surface.area * surface.normal[1] / surface.rho
    return [
        Rotation({Along.SLOPE: 1j * radius, Along.ORDER: -1j * slope}),
        Rotation({Along.SLOPE: -1j * radius, Along.ORDER: -1j * slope}),
        Rotation({Along.ORDER: 1j * surface.area * surface.normal[0] / surface.rho}),
    ]


def _transmitting(law: Law, inside: Potentials, outside: Potentials) -> list[Trace]:
    """The jump of E is that of A. The current makes the traction and the normal D jump."""

    def mean(quantity: str) -> Vector:
        pairs = zip(getattr(inside, quantity), getattr(outside, quantity), strict=True)
        return [(a + b) / 2 for a, b in pairs]

    electric = inside.electric if law.keeps_electric else mean("electric")
    magnetic, current = (
        [law.combined(row, *pair) for pair in zip(electric, mean("current"), strict=True)]
        for row in (0, 1)
    )
    if law.keeps_electric:  # R × A is then continuous, and best cancelled by hand
        step = outside.stiffness - inside.stiffness
        jumps = [
            b - a - step * r
            for a, b, r in zip(inside.flux, outside.flux, inside.rotated, strict=True)
        ]
    else:
        jumps = [b - a for a, b in zip(inside.traction, outside.traction, strict=True)]
    equations, divergence = [], outside.divergence - inside.divergence
    for i, n in enumerate(inside.normal):
        equations.append(outside.vector[i] - inside.vector[i] - magnetic[i])
        equations.append(jumps[i] - n * divergence + 1j * inside.omega * inside.area * current[i])
    charge = outside.displacement - inside.displacement - inside.charge(current)
    return [*equations, outside.scalar - inside.scalar, charge]


def _resistive(law: Law, outside: Potentials, height: float) -> list[Trace]:
    """An opaque law, as the current that E drives; and Gauss's law.

    Any multiple of n·A may be added to the normal part. It fixes the gauge, in which n·A = 0.
    A perfect conductor has Φ = 0 and div A = 0 instead. A penalty then holds tangential A at zero.
    """
    ((a, b),), normal, area = law.matrix, outside.normal, outside.area
    if not b.any():
        return [*outside.traction, outside.scalar]
    current = [-a / b * part for part in outside.electric]
    gauge = outside.divergence + _GAUGE / height * outside.stiffness * area * _dot(
        normal, outside.vector
    )
    fields = zip(outside.traction, current, normal, strict=True)
    vector = [traction - n * gauge + 1j * outside.omega * area * j for traction, j, n in fields]
    return [*vector, outside.displacement - outside.charge(current)]


def _opaque(law: Law, outside: Potentials) -> list[Trace]:
    """The law itself, with a choice of gauge as its normal part; and Gauss's law."""
    ((a, b),), normal, area = law.matrix, outside.normal, outside.area
    if b.any():
        # n·A = 0 keeps A as small as the radiation. a − b is 1 + Z, which no passive Z makes zero.
        gauge = _changed((a - b) * _dot(normal, outside.vector), is_driven=False)
        fields = zip(outside.electric, outside.current, normal, strict=True)
        vector = [law.combined(0, e, j) + n * gauge for e, j, n in fields]
    else:
        # On a perfect conductor A is the gradient of a harmonic function within, as smooth as Φ.
        slope = _changed(outside.scalar, first=Along.INTERIOR) / area
        fields = zip(outside.vector, outside.gradient, normal, strict=True)
        vector = [flux - along - n * slope for flux, along, n in fields]
    gauss = _changed(outside.displacement - outside.charge(outside.current), is_driven=False)
    return [*(area**2 * part for part in vector), gauss]
