"""The material in one domain, and the operator's equation there."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from .._model.patch import Patch
from .._model.waves import wavenumber
from .._nested.geometry.elements import Element, Metric
from .._numerics import chebyshev
from .._types import Array, Values
from ..materials import Material
from ..materials._base import is_homogeneous, local_permittivity, uniform_permittivity
from ..materials._models import VACUUM
from ..operators import Medium, Operator
from .contract import check_hooks, keeps_potentials

_SAME = 1e-14  # coefficients that differ by less than this are one
_ANYWHERE = np.array([0.3 + 0.7j, -0.2 + 1.9j])
_NODES = chebyshev.nodes(chebyshev.FIRST_COUNT)  # so that a probe sees what a fit first does
_GRID = np.ix_(_NODES, np.arccos(_NODES))
_MOST_TERMS = 192, 192
_ROUGH_TERMS = 16  # a function that is not smooth gains little from more


class Helmholtz(NamedTuple):
    """The equation of a domain in which all unknowns are apart, and have one wavenumber."""

    k: complex
    stiffness: dict[str, complex]


class Region:
    """One domain at one frequency. A void counts as vacuum."""

    def __init__(
        self, element: Element, omega: complex, operator: Operator, is_void: bool = False
    ) -> None:
        self.element, self.omega, self.operator, self.is_void = element, omega, operator, is_void
        self.material = VACUUM if is_void else element.domain.material
        self.uniform: complex | None = None
        self.defect = 0.0  # how far the roughest coefficient is from a smooth one
        self.roughest = ""
        self.is_radial = True  # whether it is the same at every θ
        self.degrees: tuple[int, ...] = (1, 1)  # of its series in t and x
        self._profiles: list[Array] = []  # the sizes of their terms in x
        if is_homogeneous(self.material):
            self.uniform = uniform_permittivity(self.material, omega)
            self.samples = np.array([self.uniform])
        else:
            self._fit_permittivity()
        self.k = wavenumber(omega, _largest(self.samples))
        """The wavenumber; in a graded domain, that of the densest point."""
        self.helmholtz: Helmholtz | None = None
        if not is_void:
            self._probe()

    def _fit(self, function: Callable[[Array, Array], Array], name: str) -> Array:
        """The series in t and x of something that varies, which the resolution must allow for."""
        series, defect = chebyshev.fit(function, _MOST_TERMS)
        self.is_radial &= series.shape[1] == 1
        if defect > self.defect:
            self.defect, self.roughest = defect, name
        if defect > chebyshev.ROUGH:
            series = series[:_ROUGH_TERMS, :_ROUGH_TERMS]
        self._profiles.append(
            np.abs(series).swapaxes(0, 1).reshape(series.shape[1], -1).max(axis=1)
        )
        self.degrees = tuple(map(max, self.degrees, series.shape[:2]))
        return series

    def _fit_permittivity(self) -> None:
        series = self._fit(self._sample, f"The permittivity of {self.material!r}")
        self.samples = self._sample(*np.ix_(chebyshev.nodes(48), chebyshev.nodes(48)))
        self._slopes = np.stack([chebyshev.derivative(series, axis) for axis in (0, 1)], axis=-1)
        turns = (
            np.abs(np.angle(self.samples[1:] / self.samples[:-1])),
            np.abs(np.angle(self.samples[:, 1:] / self.samples[:, :-1])),
        )
        if not self.defect and max(turn.max() for turn in turns) > np.pi - 1e-9:
            raise ValueError(
                f"{self.material!r} passes through ε = 0 inside its layer, where the field is "
                "singular. Give it some loss, or end the layer before that point."
            )

    def _probe(self) -> None:
        """Take the wavenumber from the operator's equation, and see whether that is Helmholtz's."""
        operator = self.operator
        if not operator._is_built_in:
            check_hooks(operator, medium := self.sampled())
        elif self.uniform is None:
            return
        else:
            medium = self.at(_ANYWHERE)
        stiffnesses, squares, is_plain = {}, [], self.uniform is not None
        for name in operator.orders(0):
            stiffness, terms = operator.equation(name, medium)
            square = terms.get(name, 0.0) / stiffness
            squares.append(_largest(square))
            stiffnesses[name] = _largest(stiffness)
            is_coupled = any(_largest(term) for other, term in terms.items() if other != name)
            is_plain &= not is_coupled and _is_constant(stiffness) and _is_constant(square)
        largest = max(squares, key=abs)
        if abs(largest - self.k**2) >= _SAME * abs(largest):
            self.k = wavenumber(self.omega, largest / self.omega**2 + 0j)
        if is_plain and _is_constant(np.array(squares)):
            self.helmholtz = Helmholtz(self.k, stiffnesses)
        elif not operator._is_built_in and not self.element.is_unbounded:
            sizes = np.abs(self._coefficients(*np.ix_(_NODES, _NODES))).max(axis=(0, 1)) + 1e-300
            name = f"A coefficient of {type(operator).__name__}.equation"
            self._fit(lambda t, x: self._coefficients(t, x) / sizes, name)

    def _point(self, t: Array, x: Array) -> Array:
        return self.element.chart.point(self.element.parameter(t), np.arccos(x))

    def _sample(self, t: Array, x: Array) -> Array:
        return local_permittivity(self.material, self._point(t, x), self.omega)

    def _coefficients(self, t: Array, x: Array) -> Array:
        """Those of the equations along a last axis, each regular on the axis."""
        w, orders, found = self._point(t, x), self.operator.orders(0), []
        medium = self.at(w)
        for name, order in orders.items():
            stiffness, terms = self.operator.equation(name, medium)
            found.append(stiffness)
            found += [term * w.imag ** abs(order - orders[v]) for v, term in terms.items()]
        return np.stack(np.broadcast_arrays(w, *found)[1:], axis=-1)

    @functools.cached_property
    def has_potentials(self) -> bool:
        """Whether the unknowns are the A and Φ of Maxwell's equations, throughout the domain."""
        operator = self.operator
        is_exempt = operator._is_built_in or self.is_void
        return bool(operator._potentials) and (
            is_exempt or keeps_potentials(operator, self.sampled())
        )

    @property
    def index(self) -> int:
        return self.element.index

    @property
    def given_material(self) -> Material:
        """The material that the user gave, which a void keeps for a condition that asks for it."""
        return self.element.domain.material

    @property
    def place(self) -> str:
        return f"domain {self.index}"

    @property
    def is_separable(self) -> bool:
        return self.helmholtz is not None and self.element.family is not None

    @property
    def is_dense(self) -> bool:
        return not self.is_separable and not self.is_void

    @property
    def is_lossless(self) -> bool:
        return not self.samples.imag.any()

    def ripple(self, degree: int) -> int:
        """The longest gap that its shape or its grading leaves in a series of this degree."""
        chart, profiles = self.element.chart, self._profiles
        if isinstance(chart, Patch):
            profiles = [*profiles, np.abs(chart.series).max(axis=0)]
        return max((chebyshev.longest_gap(own[: degree + 1]) for own in profiles), default=0)

    @functools.cached_property
    def is_mirrored(self) -> bool:
        """Whether it has a mirror plane across the axis, as far as a few points show."""
        if not self.is_dense:
            return True
        element, theta = self.element, np.array([[0.3], [0.8], [1.3]])
        q = element.lower + np.array([0.3, 1.0]) * (element.upper - element.lower)
        above, below = (element.chart.point(q, own) for own in (theta, np.pi - theta))
        sums = above + below.conj()
        is_shaped_so = np.abs(sums - sums[0, 0].real).max() < 1e-12 * np.abs(above).max()
        ratios = self.permittivity(above) / self.permittivity(below)
        return bool(is_shaped_so and np.abs(ratios - 1).max() < 1e-12)

    def permittivity(self, w: Array) -> complex | Array:
        if self.uniform is None:
            return local_permittivity(self.material, w, self.omega)
        return self.uniform

    def on_surface(self, q: float, theta: Array) -> complex | Array:
        """The limit of ε from inside the domain, whatever the material does on the surface."""
        if is_homogeneous(self.given_material):
            return self.given_permittivity(np.empty(0))
        lower, upper = self.element.lower, self.element.upper
        inward = 8e-15 * (upper + lower - 2 * q) / (upper - lower)
        return self.given_permittivity(
            self.element.chart.point(np.array([q * (1 + inward)]), theta)
        )

    def given_permittivity(self, w: Array) -> complex | Array:
        """A void has that of the material that it was given, for a condition that asks."""
        material = self.given_material
        if not is_homogeneous(material):
            return local_permittivity(material, w, self.omega)
        return uniform_permittivity(material, self.omega) if self.is_void else self.samples.item()

    def at(self, w: Array) -> Medium:
        """The medium at points z + iρ, without its gradient."""
        return self.with_permittivity(w, self.permittivity(w))

    def with_permittivity(self, w: Array, permittivity: Values) -> Medium:
        return Medium(self.omega, w.imag.copy(), permittivity, z=w.real, material=self.material)

    def at_infinity(self) -> Medium:
        return Medium(self.omega, np.inf, self.uniform, z=np.inf, material=self.material)

    def rows(self) -> Array:
        """The equations at one point, as [equation, stiffness or term, unknown]."""
        names, medium = list(self.operator.orders(0)), self.sampled()
        rows = np.zeros((len(names), 2, len(names)), complex)
        for i, name in enumerate(names):
            stiffness, terms = self.operator.equation(name, medium)
            rows[i, 0, i] = np.ravel(stiffness)[0]
            rows[i, 1] = [np.ravel(terms.get(other, 0))[0] for other in names]
        return rows

    def sampled(self) -> Medium:
        """The medium at points that are spread over the domain."""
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


def _largest(values: Values) -> complex:
    if isinstance(values, np.ndarray):
        return complex(values.flat[np.abs(values).argmax()])
    return complex(values)


def _is_constant(values: Values) -> bool:
    if not isinstance(values, np.ndarray):
        return True
    return bool(np.abs(values - values.flat[0]).max() <= _SAME * abs(values.flat[0]))
