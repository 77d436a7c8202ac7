"""The material in one region, and the operator's equation there."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from .._model.waves import wavenumber
from .._numerics import chebyshev
from .._types import Array, Values
from ..materials import Material
from ..materials._base import is_homogeneous, local_permittivity, uniform_permittivity
from ..materials._models import VACUUM
from ..operators import Medium, Operator
from .contract import check_hooks, keeps_potentials

_SAME = 1e-14  # coefficients that differ by less than this are one
_ANYWHERE = np.array([0.3 + 0.7j, -0.2 + 1.9j])  # points at which a uniform region is probed
_NODES = chebyshev.nodes(chebyshev.FIRST_COUNT)  # so that a probe sees what a fit first does
_ROUGH_TERMS = 16  # a function that is not smooth gains little from more


class Helmholtz(NamedTuple):
    """The equation of a domain in which all unknowns are apart, and have one wavenumber."""

    k: complex
    stiffness: dict[str, complex]


class Region(ABC):
    """One region at one frequency. A void counts as vacuum.

    In a uniaxial material, "the" permittivity is the ordinary one, and the axial one is ε_z.
    """

    is_bounded = True
    most_terms: ClassVar[tuple[int, int]] = 192, 192
    """In t and x. A coefficient that needs more counts as a defect."""
    checks: ClassVar[int] = 101
    """The values of t at which a fit looks for detail that its nodes have missed."""

    def __init__(
        self, index: int, material: Material, omega: complex, operator: Operator, is_void: bool
    ) -> None:
        self.index, self.omega, self.operator, self.is_void = index, omega, operator, is_void
        self.material = VACUUM if is_void else material
        self.given_material = material
        """What the user gave, which a void keeps for a condition that asks for it."""
        self._parts = self.material._principal_materials()
        self.uniform: complex | None = None
        self.defect = 0.0  # how far the roughest coefficient is from a smooth one
        self.roughest = ""
        self.is_radial = True  # whether it is the same at every θ
        self.degrees: tuple[int, ...] = (1, 1)  # of its series in t and x
        self.series: list[Array] = []  # those of all that varies
        if is_homogeneous(self.material):
            found = [np.array([uniform_permittivity(part, omega)]) for part in self._parts]
            self.uniform = found[0].item()
        else:
            found = list(map(self._fitted, self._parts))
        self.samples, self.axial_samples = found[0], found[-1]
        self.is_uniaxial = bool((self.samples != self.axial_samples).any())
        self.k = wavenumber(omega, _largest(self.samples))
        """The wavenumber; in a graded or a uniaxial medium, the largest."""
        self.helmholtz: Helmholtz | None = None
        if not is_void:
            self._probe()
        if self.is_uniaxial:
            self._check_operator()
            both = np.append(self.samples, self.axial_samples)
            light = both[both.real > 0]  # which crosses the region, and so sets its resolution
            self.k = wavenumber(omega, _largest(light if light.size else both))

    def _check_operator(self) -> None:
        if not self.operator._is_built_in:
            raise ValueError(
                f"{type(self.operator).__name__} knows one permittivity, but {self.material!r} has "
                "two. Leave out operator=."
            )

    def _fit(self, function: Callable[[Array, Array], Array], name: str) -> Array:
        """The series in t and x of something that varies, which the resolution must allow for."""
        series, defect = chebyshev.fit(function, self.most_terms, self.checks)
        self.is_radial &= series.shape[1] == 1
        if defect > chebyshev.ROUGH:
            series = series[:_ROUGH_TERMS, :_ROUGH_TERMS]
            defect = max(defect, self._unresolved(function, series))
        if defect > self.defect:
            self.defect, self.roughest = defect, name
        self.series.append(series)
        self.degrees = tuple(map(max, self.degrees, series.shape[:2]))
        return series

    def _unresolved(self, function: Callable[[Array, Array], Array], series: Array) -> float:
        """How far a rough function is from its first terms, beside the mean of what an observable
        may be proportional to: its imaginary part, or its variation.
        """
        t, x = (chebyshev.nodes(2 * count) for count in self.most_terms)
        values = function(*np.ix_(t, x[::8]))
        tables = (
            chebyshev.vandermonde(s, n - 1) for s, n in zip((t, x[::8]), series.shape, strict=False)
        )
        misses = values - np.einsum("ti,xj,ij...->tx...", *tables, series, optimize=True)
        parts = (misses.real, values.real - np.median(values.real)), (misses.imag, values.imag)
        return max(
            float(np.abs(miss).mean() / (np.abs(part).mean() + 1e-300)) for miss, part in parts
        )

    def _fitted(self, material: Material) -> Array:
        """Samples of a graded permittivity, whose series it adds to the others."""

        def sample(t: Array, x: Array) -> Array:
            return local_permittivity(material, self._point(t, x), self.omega)

        self._fit(sample, f"The permittivity of {material!r}")
        samples = sample(*np.ix_(chebyshev.nodes(48), chebyshev.nodes(48)))
        turns = (
            np.abs(np.angle(samples[1:] / samples[:-1])),
            np.abs(np.angle(samples[:, 1:] / samples[:, :-1])),
        )
        if not self.defect and max(turn.max() for turn in turns) > np.pi - 1e-9:
            raise ValueError(
                f"{material!r} passes through ε = 0 inside its layer, where the field is "
                "singular. Give it some loss, or end the layer before that point."
            )
        return samples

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
        elif not operator._is_built_in and self.is_bounded:
            sizes = np.abs(self._coefficients(*np.ix_(_NODES, _NODES))).max(axis=(0, 1)) + 1e-300
            name = f"A coefficient of {type(operator).__name__}.equation"
            self._fit(lambda t, x: self._coefficients(t, x) / sizes, name)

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
        return operator._has_potentials and (
            is_exempt or keeps_potentials(operator, self.sampled())
        )

    @property
    @abstractmethod
    def place(self) -> str:
        """Its name in a message."""

    @abstractmethod
    def _point(self, t: Array, x: Array) -> Array:
        """Points that cover it, as t and x go from −1 to 1."""

    @abstractmethod
    def sampled(self) -> Medium:
        """The medium at points that are spread over the region."""

    @property
    def is_lossless(self) -> bool:
        return not (self.samples.imag.any() or self.axial_samples.imag.any())

    @property
    def constants(self) -> tuple[complex, complex] | None:
        """ε and ε_z, if it is uniform."""
        return None if self.uniform is None else (self.uniform, self.axial_samples.item())

    @property
    def has_one_permittivity(self) -> bool:
        return self.uniform is not None and not self.is_uniaxial

    @property
    def is_dielectric(self) -> bool:
        return bool(min(self.samples.real.min(), self.axial_samples.real.min()) > 0)

    @property
    def is_hyperbolic(self) -> bool:
        return bool((self.samples * self.axial_samples.conj()).real.min() < 0)

    @property
    def ray_loss(self) -> float:
        """By how many nepers a short wave fades in a radian, if it is hyperbolic; or else 1."""
        stretch = np.sqrt(self.samples / self.axial_samples)
        return float((stretch.real / np.abs(stretch)).min()) if self.is_hyperbolic else 1.0

    @property
    def static_samples(self) -> Array:
        """The ε of the isotropic medium that reflects a short wave as this one does."""
        return static_permittivity(self.samples, self.axial_samples)

    def permittivity(self, w: Array) -> complex | Array:
        if self.uniform is None:
            return local_permittivity(self._parts[0], w, self.omega)
        return self.uniform

    def axial_permittivity(self, w: Array) -> complex | Array:
        if self.uniform is None:
            return local_permittivity(self._parts[-1], w, self.omega)
        return self.axial_samples.item()

    def given_permittivity(self, w: Array) -> complex | Array:
        """A void has that of the material that it was given, for a condition that asks."""
        material = self.given_material._principal_materials()[0]
        if not is_homogeneous(material):
            return local_permittivity(material, w, self.omega)
        return uniform_permittivity(material, self.omega) if self.is_void else self.samples.flat[0]

    def at(self, w: Array) -> Medium:
        """The medium at points z + iρ, without its gradient."""
        return self.with_permittivity(w, self.permittivity(w))

    def with_permittivity(self, w: Array, permittivity: Values) -> Medium:
        step = self.axial_permittivity(w) - self.permittivity(w) if self.is_uniaxial else 0.0
        return Medium(
            self.omega,
            w.imag.copy(),
            permittivity,
            z=w.real,
            material=self.material,
            anisotropy=step,
        )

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


def static_permittivity(ordinary: Array, axial: Array) -> Array:
    """√(ε ε_z), with the sign of a passive medium."""
    return np.where(ordinary == axial, ordinary, ordinary * np.sqrt(axial / ordinary))


def _largest(values: Values) -> complex:
    if isinstance(values, np.ndarray):
        return complex(values.flat[np.abs(values).argmax()])
    return complex(values)


def _is_constant(values: Values) -> bool:
    if not isinstance(values, np.ndarray):
        return True
    return bool(np.abs(values - values.flat[0]).max() <= _SAME * abs(values.flat[0]))
