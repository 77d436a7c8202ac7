"""Coordinates that fill the space between two surfaces of any smooth shape.

A surface is a curve w(θ) = z + iρ. Each has a family of spheres or spheroids that fits it best, and
is parametrised by that family's angle, in which the fields on it need the fewest terms.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.optimize
from scipy.optimize import elementwise

from ..._model.confocal import Family
from ..._numerics import chebyshev
from ..._types import Array
from ...coordinates import Coordinate

_THETA = np.arccos(chebyshev.nodes(256))[::-1]


class ShapeError(ValueError):
    """Surfaces that no smooth coordinates fit."""


@attrs.frozen(eq=False)
class Curve:
    """A meridian curve and its best family. `level` is its q, if it is a member of that family."""

    family: Family
    level: float | None = None
    function: Callable[[Array], Array] | None = None

    def __call__(self, theta: Array) -> Array:
        if self.function is not None:
            return self.function(theta)
        return self.family.point(np.asarray(self.level), theta)

    def companion(self, side: int) -> "Curve":
        """A member of the family a little inside (side = -1) or outside (+1) the curve."""
        eta = self.family.to_conformal(self(_THETA)).real
        margin = 0.1 + 0.25 * np.ptp(eta)
        if side > 0:
            level = eta.max() + (min(margin, eta.max()) if self.family.focal_square else margin)
        else:
            level = eta.min() - (min(margin, eta.min() / 2) if self.family.focal_square else margin)
        return Curve(self.family, float(level if self.family.focal_square else np.exp(level)))


@attrs.frozen(eq=False)
class _Graph:
    """The curve η = Σ c_j cos jθ in the conformal variables of a family."""

    family: Family
    series: Array

    def __call__(self, theta: Array) -> Array:
        eta = np.polynomial.chebyshev.chebval(np.cos(theta), self.series)
        return self.family.from_conformal(eta + 1j * theta)


def best_family(function: Callable[[Array], Array]) -> Family:
    """The family in which η varies least along a curve, if that clearly beats polar angles."""
    w = function(_THETA)
    top, bottom, width = w.real.max(), w.real.min(), w.imag.max()
    size = max((top - bottom) / 2, width)

    def family(unknowns: Array) -> Family:
        return Family(float(unknowns[0] * size**2), float(unknowns[1] * size))

    def spread(unknowns: Array) -> Array:
        eta = family(unknowns).to_conformal(w).real
        return eta - eta.mean()

    def usable(candidate: Family) -> bool:
        zeta = candidate.to_conformal(w)
        steps = np.diff(zeta)
        clear = not candidate.focal_square or zeta.real.min() > 0.2 * zeta.real.mean()
        return bool(clear and np.all(steps.imag > 0))

    def steepness(candidate: Family) -> float:
        steps = np.diff(candidate.to_conformal(w))
        return float(np.abs(steps.real / steps.imag).max())

    start = np.array([((top - bottom) ** 2 / 4 - width**2) / size**2, (top + bottom) / 2 / size])
    fitted = scipy.optimize.least_squares(spread, start, xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    if np.abs(w + w[::-1].conj() - (top + bottom)).max() < 1e-13 * size:
        fitted[1] = start[1]  # keep the mirror symmetry exact
    if abs(fitted[0]) < 1e-6:
        fitted[0] = 0
    candidates = [family(fitted * [shrink, 1]) for shrink in (1, 0.97, 0.9, 0.8, 0.6, 0.3, 0)]
    polar = Family(0.0, 0.0)
    ranked = [(steepness(c), c) for c in candidates if usable(c)]
    if usable(polar):
        ranked.append((0.8 * steepness(polar), polar))
    if not ranked:
        raise ShapeError(
            "A surface is not star-shaped about a point of the axis, or does not run from the "
            "upper axis at θ = 0 to the lower one at θ = π."
        )
    return min(ranked)[1]


def fitted_curve(function: Callable[[Array], Array]) -> tuple[Curve, float]:
    """A general curve in its best family's angle, and the defect of its series."""
    family = best_family(function)

    def eta(x: Array) -> Array:
        found = elementwise.find_root(
            lambda theta, target: family.to_conformal(function(theta)).imag - target,
            (0.0, np.pi),
            args=(np.arccos(x),),
        )
        return family.to_conformal(function(found.x)).real + 1j  # the 1j sets the scale of the fit

    series, defect = chebyshev.fit(eta, (1536,))
    return Curve(family, function=_Graph(family, series.real)), defect


@attrs.frozen(eq=False, repr=False)
class Blend(Coordinate):
    """Straight lines from one curve (q = 1) to another (q = 2), in a family's conformal variables.

    Without a family, the lines are straight in space.
    """

    first: Curve
    second: Curve
    family: Family | None

    def to_cylindrical(self, q: Array, theta: Array) -> tuple[Array, Array]:
        angles, where = np.unique(theta, return_inverse=True)
        ends: Any = self.first(angles), self.second(angles)
        if self.family:
            ends = [self.family.to_conformal(w) for w in ends]
        w = (2 - q) * ends[0][where] + (q - 1) * ends[1][where]
        w = self.family.from_conformal(w) if self.family else w
        return w.imag, w.real

    def distortion(self) -> float:
        """How far the map is from a conformal one; infinite if it folds or has a kink."""
        q, theta = np.linspace(1, 2, 17)[:, None], np.broadcast_to(_THETA, (17, len(_THETA)))
        rho, z = self.to_cylindrical(q, theta)
        w = z + 1j * rho
        if self.family:
            ends = self.family.to_conformal(w[[0, -1]])
            on_cut = self.family.focal_square and ends.real.min() < 1e-6
            if on_cut or np.abs(ends.imag[:, [0, -1]] - [0, np.pi]).max() > 1:
                return np.inf
        across, along = np.diff(w, axis=0)[:, 1:], np.diff(w, axis=1)
        ratios = np.concatenate([across / along[1:], across / along[:-1]])
        if not np.all(ratios.imag < 0):
            return np.inf
        sizes = np.abs(ratios) / np.exp(np.log(np.abs(ratios)).mean())
        return float(np.max((sizes + 1 / sizes) * np.abs(ratios) / -ratios.imag))

    def __repr__(self) -> str:
        return "Blend()"


def blend(first: Curve, second: Curve) -> Blend | None:
    """The least distorted map between two nested curves, or None if every candidate folds."""
    families = [first.family, second.family, Family(0.0, first.family.center), Family(0.0, 0.0)]
    candidates = [Blend(first, second, family) for family in (*dict.fromkeys(families), None)]
    scores = [candidate.distortion() for candidate in candidates]
    return candidates[int(np.argmin(scores))] if np.isfinite(min(scores)) else None
