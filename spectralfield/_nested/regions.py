"""One domain at one frequency."""

import functools
import math

import attrs
import numpy as np

from .._model.patch import Patch
from .._numerics import chebyshev
from .._physics.regions import Region
from .._types import Array
from ..materials._base import is_homogeneous, is_uniaxial
from ..operators import Medium, Operator
from .geometry.elements import Element, Metric

_NODES = chebyshev.nodes(chebyshev.FIRST_COUNT)  # so that a probe sees what a fit first does
_RESAMPLED = 1e-13  # the rounding error of a long series on a part of its interval
_GRID = np.ix_(_NODES, np.arccos(_NODES))


class DomainRegion(Region):
    """A region that is one whole element, and so has coordinates q and θ."""

    most_terms, checks = (1536, 192), 1009  # its elements can be cut in t, but not in x

    def __init__(
        self, element: Element, omega: complex, operator: Operator, is_void: bool = False
    ) -> None:
        self.element, self.is_bounded = element, not element.is_unbounded
        if is_uniaxial(material := element.domain.material) and not is_void:
            remedy = "Give it to a Layer or a Body, and use Problem.layered or Problem.scene"
            if element.is_unbounded:
                remedy = "The host must be isotropic: give it to a Body or a Substrate"
            raise ValueError(f"A domain cannot be filled with {material!r}. {remedy}.")
        super().__init__(element.index, material, omega, operator, is_void)

    @property
    def place(self) -> str:
        return f"domain {self.index}"

    @functools.cached_property
    def _slopes(self) -> Array:
        """The series of ∂ε/∂t and ∂ε/∂x, along a last axis."""
        return np.stack([chebyshev.derivative(self.series[0], axis) for axis in (0, 1)], axis=-1)

    @property
    def is_separable(self) -> bool:
        return self.helmholtz is not None and self.element.family is not None

    @property
    def is_dense(self) -> bool:
        return not self.is_separable and not self.is_void

    def radial_degree(self, piece: Element, exponent: float) -> float:
        """That which its coefficients need on a piece of it, for an error of exp(−exponent)."""
        ends, needed = self.element.local(np.array([piece.lower, piece.upper]))[0], 0.0
        for series in self.series:
            t = ends.mean() + np.ptp(ends) / 2 * chebyshev.nodes(len(series))
            whole = series.reshape(len(series), -1)
            part = chebyshev.to_coefficients(chebyshev.vandermonde(t, len(series) - 1) @ whole, 0)
            variation = np.abs(whole[1:]).max(initial=0)
            least = max(variation * math.exp(-exponent), _RESAMPLED * np.abs(whole).max())
            needed = max(
                needed, np.flatnonzero(np.abs(part).max(axis=1) > least).max(initial=0) + 1
            )
        return needed

    def ripple(self, degree: int) -> int:
        """The longest gap that its shape or its grading leaves in a series of this degree."""
        chart = self.element.chart
        profiles = [
            np.abs(s).swapaxes(0, 1).reshape(s.shape[1], -1).max(axis=1) for s in self.series
        ]
        if isinstance(chart, Patch):
            profiles = [*profiles, np.abs(chart.series).max(axis=0)]
        return max(
            (chebyshev.longest_gap(profile[: degree + 1]) for profile in profiles), default=0
        )

    @functools.cached_property
    def is_mirrored(self) -> bool:
        """Whether it has a mirror plane across the axis, as far as a few points show."""
        if not self.is_dense:
            return True
        element, theta = self.element, np.array([[0.3], [0.8], [1.3]])
        q = element.lower + np.array([0.3, 1.0]) * (element.upper - element.lower)
        above, below = (element.chart.point(q, angle) for angle in (theta, np.pi - theta))
        sums = above + below.conj()
        is_shaped_so = np.abs(sums - sums[0, 0].real).max() < 1e-12 * np.abs(above).max()
        ratios = self.permittivity(above) / self.permittivity(below)
        return bool(is_shaped_so and np.abs(ratios - 1).max() < 1e-12)

    def on_surface(self, q: float, theta: Array) -> complex | Array:
        """The limit of ε from inside the domain, whatever the material does on the surface."""
        if is_homogeneous(self.given_material):
            return self.given_permittivity(np.empty(0))
        lower, upper = self.element.lower, self.element.upper
        inward = 8e-15 * (upper + lower - 2 * q) / (upper - lower)
        return self.given_permittivity(
            self.element.chart.point(np.array([q * (1 + inward)]), theta)
        )

    def sampled(self) -> Medium:
        q, theta = self.element.parameter(_GRID[0]), _GRID[1]
        return self.medium(q, theta, Metric.of(self.element.chart, q, theta))

    def medium(self, q: Array, theta: Array, metric: Metric) -> Medium:
        """The medium at points of the domain, with its gradient."""
        if self.uniform is not None:
            return self.at(metric.w)
        t, slope = self.element.local(q)
        by_t, by_x = np.moveaxis(chebyshev.evaluate_2d(self._slopes, t, np.cos(theta)), -1, 0)
        by_q, by_theta = by_t * slope, -np.sin(theta) * by_x
        grad_q, grad_theta = metric.gradients()
        gradient = (
            by_q * grad_q.imag + by_theta * grad_theta.imag,
            by_q * grad_q.real + by_theta * grad_theta.real,
        )
        return attrs.evolve(self.at(metric.w), gradient=gradient)

    def _point(self, t: Array, x: Array) -> Array:
        return self.element.chart.point(self.element.parameter(t), np.arccos(x))
