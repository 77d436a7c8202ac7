"""From smooth, nested surfaces to domains."""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from ... import _pickles
from ..._model.charts import position
from ..._model.confocal import Family
from ..._types import Array
from ...coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from ...domains import Compactified, Domain, Inner, Shell
from ...materials import Material
from ...surfaces import Surface
from .blending import Blend, Curve, ShapeError, _Graph, best_family, blend, fitted_curve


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


def curves_of(surfaces: Sequence[Surface]) -> tuple[list[Curve], float]:
    """Those of star-shaped surfaces, and how far from smooth the worst one is."""
    curves: list[Curve] = []
    defects = [0.0]
    for surface in surfaces:
        if spheroid := surface._exact_spheroid():
            curves.append(_member(*spheroid, curves[-1].family if curves else None))
        else:
            curve, defect = graph_of(surface)
            curves.append(curve)
            defects.append(defect)
    return curves, max(defects)


def domains_of(
    curves: Sequence[Curve], materials: Sequence[Material]
) -> tuple[list[Domain], list[int]]:
    """The domains between nested curves, and for each the index of its material, the host last."""
    curves = list(curves)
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
        if are_confocal(inner, outer):
            span = coordinate(inner.family), radial(inner), radial(outer)
        else:
            span = _between(inner, outer, f"layer {owner}"), 1.0, 2.0
        domains.append(Shell(*span, material=materials[owner]))
    domains.append(Compactified(coordinate(last.family), radial(last), material=materials[-1]))
    return domains, owners


def _curve_at(coordinate: Coordinate, radial: float) -> Curve:
    function = functools.partial(position, coordinate, coordinate.parameter(radial))
    return Curve(best_family(function), function=function)


def separable_core(coordinate: Coordinate, radial: float, material: Material) -> list[Domain]:
    """Domains that fill one surface of a general coordinate, and know nothing else of that."""
    return domains_of([_curve_at(coordinate, radial)], [material, material])[0][:2]


def separable_exterior(domain: Domain) -> tuple[Domain, Domain]:
    """An unbounded domain in general coordinates, as a blended shell and a separable remainder."""
    inner = _curve_at(domain.coordinate, domain.bounds()[0])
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
        raise ShapeError(f"No smooth coordinates were found for {name}. Use a rounder surface.")
    return result


def are_confocal(first: Curve, second: Curve) -> bool:
    return first.family == second.family and None not in (first.level, second.level)


def graph_of(surface: Surface) -> tuple[Curve, float]:
    """A star-shaped surface in the angle that suits it best, and how far from smooth it is."""
    poles = surface._points(np.array([0, np.pi]))
    if np.abs(poles.imag).max() > 1e-9 * np.abs(poles[0] - poles[1]):
        raise ShapeError(f"The outline of {surface!r} is not on the axis at θ = 0 and θ = π.")
    return fitted_curve(surface._points)


def _member(axial: float, equatorial: float, center: float, previous: Family | None) -> Curve:
    family = Family((axial - equatorial) * (axial + equatorial), center)
    small, large = sorted((axial, equatorial))
    # Semi-axes worked out to be confocal are so only to rounding error.
    rounding = 2e-15 * large**2
    if previous and abs(previous.focal_square - family.focal_square) <= rounding:
        family = family._replace(focal_square=previous.focal_square)
    elif abs(family.focal_square) <= rounding:
        family = family._replace(focal_square=0.0)
    return Curve(family, math.asinh(small / family.focal) if family.focal_square else axial)


def clearance(inner: Curve, outer: Curve) -> tuple[float, float, complex]:
    """The least and the greatest gap, in the outer curve's η, and where it is least."""
    theta = np.linspace(0, np.pi, 3 if are_confocal(inner, outer) else 2881)

    def gaps_at(theta: Array) -> Array:
        # The outer curve is a graph η(θ) in its own family.
        zeta = outer.family.to_conformal(inner(theta))
        return outer.family.to_conformal(outer(zeta.imag)).real - zeta.real

    gaps = gaps_at(theta)
    theta = (theta[gaps.argmin()] + np.linspace(-1, 1, 401) * theta[1]).clip(0, np.pi)
    closest = gaps_at(theta)
    return float(closest.min()), float(gaps.max()), complex(inner(theta[closest.argmin()][None])[0])


def _coordinate_of(family: Family) -> Coordinate:
    """The built-in coordinate of a family."""
    if not family.focal_square:
        return Spherical(center=family.center)
    kind = ProlateSpheroidal if family.focal_square > 0 else OblateSpheroidal
    return kind(family.focal, center=family.center)


# The coordinates that are made here reach users, in `Problem.domains` and `Solution.domains`.
_pickles.publish(Coordinate.__module__, _ExactProlate, Blend, Curve, _Graph, Family, position)
