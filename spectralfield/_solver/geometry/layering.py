"""From nested surfaces to domains."""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from ... import _checks, _pickles
from ..._model.charts import position
from ..._model.confocal import Family
from ..._types import Array
from ...coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from ...domains import Compactified, Domain, Inner, Shell
from ...materials import Material
from ...surfaces import Layer, Surface
from .blending import Blend, Curve, _Graph, blend, fitted_curve


@attrs.frozen(repr=False)
class _ExactProlate(ProlateSpheroidal):
    """Remembers the η of its surfaces: on a needle, y = cosh η is too near 1 to carry them."""

    levels: tuple[float, ...] = attrs.field(kw_only=True)

    def parameter(self, radial: Any) -> Any:
        if np.ndim(radial) == 0:
            for level in self.levels:
                if np.cosh(level) == radial:
                    return level
        return np.arccosh(radial)

    def __repr__(self) -> str:
        return f"ProlateSpheroidal(a={self.a}, center={self.center})"


def domains_of(layers: Sequence[Layer], host: Material) -> tuple[list[Domain], list[int]]:
    """The domains that fill space, and for each the index of its layer (the host's is last)."""
    curves: list[Curve] = []
    for layer in layers:
        curves.append(_curve(layer.surface, curves[-1].family if curves else None))
    for i, (inner, outer) in enumerate(pairwise(curves)):
        _check_nested(inner, outer, layers[i].surface, layers[i + 1].surface, i)
    materials = [layer.material for layer in layers] + [host]
    owners = list(range(len(materials)))
    if curves[0].level is None:
        curves.insert(0, curves[0].companion(-1))
        owners.insert(0, 0)
    if curves[-1].level is None:
        curves.append(curves[-1].companion(+1))
        owners.append(owners[-1])

    @functools.cache
    def coordinate(family: Family) -> Coordinate:
        if family.focal_square <= 0:
            return _coordinate_of(family)
        levels = tuple(c.level for c in curves if c.family == family and c.level is not None)
        return _ExactProlate(family.focal, center=family.center, levels=levels)

    def radial(curve: Curve) -> float:
        return float(coordinate(curve.family).radial_value(curve.level))

    first, last = curves[0], curves[-1]
    domains: list[Domain] = [Inner(coordinate(first.family), radial(first), material=materials[0])]
    for owner, (inner, outer) in zip(owners[1:], pairwise(curves), strict=False):
        if _confocal(inner, outer):
            span = coordinate(inner.family), radial(inner), radial(outer)
        else:
            span = _between(inner, outer, f"layer {owner}"), 1.0, 2.0
        domains.append(Shell(*span, material=materials[owner]))
    domains.append(Compactified(coordinate(last.family), radial(last), material=host))
    return domains, owners


def separable_exterior(domain: Domain) -> tuple[Domain, Domain]:
    """An unbounded domain in general coordinates, as a blended shell and a separable remainder."""
    lower = domain.coordinate.parameter(domain.bounds()[0])
    inner = fitted_curve(functools.partial(position, domain.coordinate, lower), keep_angle=True)
    outer = inner.companion(+1)
    coordinate = _coordinate_of(outer.family)
    common: dict[str, Any] = {"material": domain.material, "n": domain.n}
    return (
        Shell(_between(inner, outer, "the unbounded domain"), 1.0, 2.0, **common),
        Compactified(coordinate, float(coordinate.radial_value(outer.level)), **common),
    )


def _between(inner: Curve, outer: Curve, name: str) -> Blend:
    result = blend(inner, outer)
    if result is None:
        raise ValueError(
            f"No smooth coordinates were found for {name}: its two surfaces differ too much. "
            "Add a layer of the same material with a surface of intermediate shape."
        )
    return result


def _confocal(first: Curve, second: Curve) -> bool:
    return first.family == second.family and None not in (first.level, second.level)


def _outline(surface: Surface, theta: Array) -> Array:
    name = f"{type(surface).__name__}.outline"
    return _checks.meridian(
        surface.outline(theta), theta.shape, name, lambda i: f"θ = {theta[i]:.6g}"
    )


def _curve(surface: Surface, previous: Family | None) -> Curve:
    spheroid = surface._exact_spheroid()
    if spheroid is None:
        poles = _outline(surface, np.array([0, np.pi]))
        if np.abs(poles.imag).max() > 1e-9 * np.abs(poles[0] - poles[1]):
            raise ValueError(
                f"{type(surface).__name__}.outline ends at ρ = {poles[0].imag:.6g} and "
                f"{poles[1].imag:.6g}. It must be on the axis at θ = 0 and θ = π."
            )
        return fitted_curve(functools.partial(_outline, surface))
    axial, equatorial, center = spheroid
    family = Family((axial - equatorial) * (axial + equatorial), center)
    small, large = sorted((axial, equatorial))
    # Semi-axes worked out to be confocal are so only to rounding error.
    rounding = 2e-15 * large**2
    if previous and abs(previous.focal_square - family.focal_square) <= rounding:
        family = family._replace(focal_square=previous.focal_square)
    elif abs(family.focal_square) <= rounding:
        family = family._replace(focal_square=0.0)
    return Curve(family, math.asinh(small / family.focal) if family.focal_square else axial)


def _check_nested(inner: Curve, outer: Curve, first: Surface, second: Surface, index: int) -> None:
    theta = np.linspace(0, np.pi, 3 if _confocal(inner, outer) else 2881)

    def clearance(theta: Array) -> Array:
        # The outer curve is a graph η(θ) in its own family.
        zeta = outer.family.to_conformal(inner(theta))
        return outer.family.to_conformal(outer(zeta.imag)).real - zeta.real

    gaps = clearance(theta)
    names = f"layer {index}, {first!r}, and layer {index + 1}, {second!r},"
    if gaps.max() < -1e-12:
        raise ValueError(f"The surfaces of {names} are out of order. List the innermost first.")
    around = theta[gaps.argmin()] + np.linspace(-1, 1, 401) * theta[1]
    theta = around.clip(0, np.pi)
    closest = clearance(theta)
    if closest.min() < 1e-9:
        w = inner(theta[closest.argmin()][None])[0]
        raise ValueError(
            f"The surfaces of {names} {'cross' if closest.min() < -1e-9 else 'touch'} near "
            f"ρ = {w.imag:.6g}, z = {w.real:.6g}. Each must lie strictly inside the next."
        )


def _coordinate_of(family: Family) -> Coordinate:
    """The built-in coordinate of a family."""
    if not family.focal_square:
        return Spherical(center=family.center)
    kind = ProlateSpheroidal if family.focal_square > 0 else OblateSpheroidal
    return kind(family.focal, center=family.center)


# The coordinates that are made here reach users, in `Problem.domains` and `Solution.domains`.
_pickles.publish(Coordinate.__module__, _ExactProlate, Blend, Curve, _Graph, Family, position)
