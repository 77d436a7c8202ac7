"""An element: a domain, or a radial piece of one, with its polynomial degree."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from ... import _checks
from ..._model.charts import chart, family_of
from ..._model.confocal import Family
from ..._model.patch import Patch
from ..._numerics import chebyshev
from ..._types import Array
from ...coordinates import Coordinate
from ...domains import Compactified, Domain, Inner, Shell
from ...materials._base import is_homogeneous


@attrs.frozen(eq=False)
class Element:
    """The part lower ≤ q ≤ upper of a domain, as a function of the Chebyshev variable t.

    In an unbounded element 1/Z is linear in t, and the series is that of u / `envelope`.
    """

    domain: Domain
    index: int
    """The position of the domain in the geometry."""
    chart: Family | Patch
    family: Family | None
    lower: float
    upper: float
    n: int
    stretch: Array | None
    """The Chebyshev series of `Domain.stretch`, unless that is the identity."""

    @classmethod
    def of(cls, domain: Domain, index: int) -> "Element":
        """A whole domain."""
        coordinate = domain.coordinate
        lower, upper = (_parameter(coordinate, value) for value in domain.bounds())
        family = family_of(coordinate)
        geometry = family or chart(coordinate, (lower, upper))
        return cls(domain, index, geometry, family, lower, upper, domain.n or 0, _stretch(domain))

    @property
    def is_core(self) -> bool:
        return self.lower == 0

    @property
    def is_unbounded(self) -> bool:
        return math.isinf(self.upper)

    @property
    def has_envelope(self) -> bool:
        return self.is_unbounded

    @property
    def is_divisible(self) -> bool:
        return self.domain.n is None and self.stretch is None

    @property
    def edges(self) -> Array:
        """The q of its inner and its outer surface. The inner one stands in for infinity."""
        return np.array([self.lower, self.lower if self.is_unbounded else self.upper])

    @property
    def is_banded(self) -> bool:
        """Whether its radial equation has polynomial coefficients: uniform, between spheres."""
        is_round = self.family is not None and not self.family.focal_square
        return is_round and self.stretch is None and is_homogeneous(self.domain.material)

    @property
    def collocation_nodes(self) -> Array:
        """The t at which the equation holds: one per unknown, less the conditions at the ends."""
        return chebyshev.nodes(self.n if self.is_unbounded else self.n - 1)

    def surface(self, theta: Array) -> Array:
        """Points on its outer surface."""
        return self.chart.point(np.array([self.upper]), theta)

    def semi_axes(self) -> tuple[float, float]:
        """Half the height of the outer surface, and its radius half-way down."""
        if self.family:
            axial, equatorial = self.family.semi_axes(self.upper)
            return float(axial), float(equatorial)
        top, side, bottom = self.chart.point(np.array([self.upper]), np.linspace(0, np.pi, 3))
        return float((top - bottom).real / 2), float(side.imag)

    def thickness(self) -> float:
        """A typical distance between its surfaces, or 0 where the envelope takes the waves."""
        inner, outer = self.chart.point(self.edges, np.array(1.0)).ravel().tolist()
        return abs(outer - inner)

    def piece(self, lower: float, upper: float, n: int) -> "Element":
        return type(self)(
            self.domain, self.index, self.chart, self.family, lower, upper, n, self.stretch
        )

    def separable(self) -> Family:
        assert self.family is not None
        return self.family

    def stretched(self, t: Array, derivative: int = 0) -> Any:
        """`Domain.stretch` or one of its derivatives."""
        if self.stretch is None:
            return (t, 1.0, 0.0)[derivative]
        return chebval(t, chebder(self.stretch, derivative))

    def parameter(self, t: Array) -> Array:
        """q(t)."""
        tau = self.stretched(t)
        if not self.is_unbounded:
            return (self.lower * (1 - tau) + self.upper * (1 + tau)) / 2
        family = self.separable()
        return family.from_axial(2 * family.semi_axes(self.lower)[0] / (1 - tau))

    def local(self, q: Array) -> tuple[Array, Any]:
        """t(q) and dt/dq."""
        if self.is_unbounded:
            family = self.separable()
            axial, equatorial = family.semi_axes(q)
            ratio = 2 * family.semi_axes(self.lower)[0] / axial
            tau, slope = 1 - ratio, ratio * equatorial / axial / family.rate(q)
        else:
            slope = 2 / (self.upper - self.lower)
            tau = (q - self.lower) * slope - 1
        tau = tau.clip(-1, 1)
        if self.stretch is None:
            return tau, slope
        grid = np.linspace(-1, 1, 513)
        t = np.interp(tau, self.stretched(grid), grid)
        for _ in range(4):
            t = t - (self.stretched(t) - tau) / self.stretched(t, 1)
        return t.clip(-1, 1), slope / self.stretched(t, 1)

    def envelope(self, q: Array, k: complex) -> Array:
        """e^{ik(Z − Z₀)} Z₀/Z, the factor that an unbounded element takes out of the field."""
        family = self.separable()
        start, axial = family.semi_axes(self.lower)[0], family.semi_axes(q)[0]
        return np.exp(1j * k * (axial - start)) * start / axial

    def growth(self, q: Array, k: complex) -> Array:
        """The logarithmic derivative of `envelope` in q."""
        family = self.separable()
        axial, equatorial = family.semi_axes(q)
        return (1j * k - 1 / axial) * equatorial / family.rate(q)

    def radial_rows(self, q: Array) -> tuple[Array, Array]:
        """The matrices from coefficients to the series and its q-derivative, (len(q), n + 1)."""
        t, slope = self.local(q)
        values = chebyshev.vandermonde(t, self.n)
        return values, values @ chebyshev.differentiation(self.n) * np.reshape(slope, (-1, 1))

    def as_domain(self) -> Domain:
        """The domain that a user would write to get this element."""
        if not self.is_divisible:
            return attrs.evolve(self.domain, n=self.n)
        coordinate = self.domain.coordinate
        inner, outer = (float(coordinate.radial_value(q)) for q in (self.lower, self.upper))
        common: dict[str, Any] = {"material": self.domain.material, "n": self.n}
        if self.is_unbounded:
            return Compactified(coordinate, inner, **common)
        if self.is_core:
            return Inner(coordinate, outer, **common)
        return Shell(coordinate, inner, outer, **common)


@attrs.frozen(eq=False)
class PaperElement(Element):
    """A bounded prolate element as in the paper: the series is that of X = u sinh η, in y = cosh η.

    η suits physical fields, which have a logarithm at the foci. Solutions that are smooth in y,
    like the paper's manufactured ones, need fewer terms in y.
    """

    @property
    def has_envelope(self) -> bool:
        return True

    def _heights(self) -> tuple[float, float]:
        """(y − 1)/2 at the inner end, and its rise to the outer one."""
        start = math.sinh(self.lower / 2) ** 2
        return start, math.sinh(self.upper / 2) ** 2 - start

    def parameter(self, t: Array) -> Array:
        start, rise = self._heights()
        return 2 * np.arcsinh(np.sqrt(start + rise * (1 + t) / 2))

    def local(self, q: Array) -> tuple[Array, Any]:
        start, rise = self._heights()
        return (2 * (np.sinh(q / 2) ** 2 - start) / rise - 1).clip(-1, 1), np.sinh(q) / rise

    def envelope(self, q: Array, k: complex) -> Array:
        return math.sinh(self.upper) / np.sinh(np.where(q > 0, q, self.upper))

    def growth(self, q: Array, k: complex) -> Array:
        return -1 / np.tanh(np.where(q > 0, q, self.upper))


def _parameter(coordinate: Coordinate, radial: float) -> float:
    if math.isinf(radial):
        return radial
    return _checks.real(
        coordinate.parameter(radial), f"{type(coordinate).__name__}.parameter({radial})"
    )


def ends_of(run: Sequence[Element]) -> tuple[int, ...]:
    """Which surfaces a run of elements has: the inner one is 0, and the outer one 1."""
    return (0,) * (not run[0].is_core) + (1,) * (not run[-1].is_unbounded)


def stretch_of(domain: Domain, t: Array) -> Array:
    """`Domain.stretch`, checked."""
    name = f"{type(domain).__name__}.stretch"
    with np.errstate(all="ignore"), _checks.calling(name, "an array of t"):
        values = domain.stretch(t)
    return _checks.returned_real(values, t.shape, name, lambda i: f"t = {t[i]:.6g}")


def _stretch(domain: Domain) -> Array | None:
    if type(domain).stretch is Domain.stretch:
        return None
    series, defect = chebyshev.fit(functools.partial(stretch_of, domain), (384,))
    grid = np.linspace(-1, 1, 257)
    ends = chebval(grid[[0, -1]], series)
    rising = np.all(chebval(grid, chebder(series)) > 0)
    faults = {
        f"takes -1 and 1 to {ends[0]:.6g} and {ends[1]:.6g}": np.abs(ends - [-1, 1]).max() > 1e-13,
        "has a slope that is not positive": not rising,
        "is not smooth": defect,
    }
    if found := [fault for fault, holds in faults.items() if holds]:
        raise ValueError(
            f"{type(domain).__name__}.stretch {found[-1]}. It must keep -1 and 1 in place, be "
            "smooth, and have a positive slope throughout."
        )
    return series


@attrs.frozen(eq=False)
class Metric:
    """The geometry at some points: w = z + iρ and its derivatives in q and θ."""

    w: Array
    w_q: Array
    w_theta: Array

    @classmethod
    def of(cls, geometry: Family | Patch, q: Array, theta: Array) -> "Metric":
        return cls(geometry.point(q, theta), *geometry.tangents(q, theta))

    @property
    def determinant(self) -> Array:
        """The area of the meridian plane per dq dθ."""
        return (self.w_q.conj() * self.w_theta).imag

    def gradients(self) -> tuple[Array, Array]:
        """grad q and grad θ, as complex numbers like w."""
        inverse = 1 / self.determinant
        return -1j * inverse * self.w_theta, 1j * inverse * self.w_q


def vanishes_at_core(element: Element, order: int, degrees: Array) -> Array:
    """Which angular functions are zero at q = 0. The others have no slope there."""
    w = element.chart.point(np.zeros(1), np.array([0.3, 1.1, 2.0]))
    size = np.abs(element.chart.point(np.array([element.upper]), np.array([0.3, 2.0])) - w[0]).max()
    if np.abs(w.imag).max() > 1e-10 * size:
        return (degrees - order) % 2 == 1  # a disc, whose two faces are the same points
    if np.ptp(w.real) > 1e-10 * size:
        return np.full(len(degrees), order != 0)  # a piece of the axis
    return degrees > 0  # a point
