"""The region of the complex plane that is searched, and the points that it must keep clear of."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._numerics import legendre
from .._physics.geometry import Geometry
from .._solver.choice import media_at
from .._surroundings.choice import surroundings_of
from .._types import Array
from .._units import HBAR_C, the_one_given
from ..materials import Material
from ..materials._base import check_range, is_homogeneous

MAX_GROWTH = 6.0
"""The largest |Im k| · radius: a damped mode grows as exp of this across its own particle."""
_DEPTHS = 4  # frequencies at which that is checked, from each lower corner to the real axis


class Rectangle(NamedTuple):
    low: complex
    high: complex

    @property
    def center(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return (self.high - self.low).real

    @property
    def height(self) -> float:
        return (self.high - self.low).imag

    def distance(self, z: Any) -> Any:
        """From points to the rectangle; 0 inside it."""
        offset = z - self.center
        across = np.abs(np.real(offset)) - self.width / 2
        up = np.abs(np.imag(offset)) - self.height / 2
        return np.hypot(np.maximum(across, 0), np.maximum(up, 0))

    def halves(self) -> tuple["Rectangle", "Rectangle"]:
        half = self.width / 2 if self.width >= self.height else 0.5j * self.height
        return Rectangle(self.low, self.high - half), Rectangle(self.low + half, self.high)

    def padded(self) -> "Rectangle":
        """Room for roots on the edges. A flat rectangle grows upwards, where there are no roots."""
        size = max(self.width, self.height)
        margin = 0.06 * size * (1 + 1j)
        wider, taller = max(size / 4 - self.width, 0) / 2, max(size / 4 - self.height, 0)
        return Rectangle(self.low - margin - wider, self.high + margin + wider + 1j * taller)

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Nodes and weights for ∮ dz / 2πi, with `count` Gauss points on the longer sides."""
        corners = [self.low, self.low + self.width, self.high, self.high - self.width]
        nodes, weights = [], []
        for start, stop in zip(corners, corners[1:] + corners[:1], strict=True):
            share = abs(stop - start) / max(self.width, self.height)
            rule = legendre.gauss(int(np.ceil(count * share**0.35)))
            nodes.append((start + stop + (stop - start) * rule.x) / 2)
            weights.append((stop - start) * rule.weights / (4j * np.pi))
        return np.concatenate(nodes), np.concatenate(weights)

    def __str__(self) -> str:
        return f"the rectangle from omega = {self.low:.6g} to {self.high:.6g}"


def rectangle(omega: Any, energy: Any) -> Rectangle:
    """From a user's two corners."""
    name, value = the_one_given(omega=omega, energy=energy)
    corners = _checks.finite_array(value, name, complex) / (HBAR_C if name == "energy" else 1)
    if corners.shape != (2,) or not (np.ptp(corners.real) and np.ptp(corners.imag)):
        raise ValueError(
            f"{name}={value!r} must be two opposite corners of a complex rectangle, which differ "
            "in both parts, such as (2.0 - 0.2j, 3.0)."
        )
    real, imaginary = np.sort(corners.real), np.sort(corners.imag)
    if real[0] <= 0:
        raise ValueError(
            f"{name}={value!r} reaches Re ω ≤ 0. At ω = 0 the equations are singular, and the "
            "modes beyond only mirror those with Re ω > 0. Give both corners a positive real part."
        )
    return Rectangle(complex(real[0], imaginary[0]), complex(real[1], imaginary[1]))


def singular_points(geometry: Geometry, box: Rectangle) -> Array:
    """The nearby frequencies at which modes accumulate. Refuses a rectangle that holds one."""
    found = [np.zeros(1)]
    host = _permittivity(geometry.materials[-1], 0j, box)
    for kind, remedy, points in _singularities(geometry, box):
        inside = box.distance(points) <= 1e-6 * np.abs(points)
        if inside.any():
            point = points[inside][0]
            raise ValueError(
                f"In {box} lies {kind}, at omega = {point:.6g} ({point * HBAR_C:.6g} eV). "
                f"Infinitely many modes gather there. {remedy}"
            )
        found.append(points)
    edge = box.quadrature(12)[0]
    epsilon = host(edge)
    if (epsilon.real <= 0).any():
        raise ValueError(f"The host is opaque, with Re ε ≤ 0, in {box}. Use a transparent host.")
    growth = float(np.max(-(edge * np.sqrt(epsilon)).imag)) * geometry.extent
    if growth > MAX_GROWTH:
        raise ValueError(
            f"In {box} the damping |Im k| · radius reaches {growth:.3g}, past the limit of "
            f"{MAX_GROWTH:g}. Raise its lower edge."
        )
    return np.concatenate(found)


def check_waves(geometry: Geometry, box: Rectangle) -> None:
    """Refuse where the surroundings cannot tell outgoing waves from the others."""
    corners = box.padded().low, box.padded().low + box.padded().width
    omegas = np.linspace(corners, np.real(corners), _DEPTHS).ravel().tolist()
    media = (media_at(geometry, omega if omega.imag else omega.real) for omega in omegas)
    surroundings_of(geometry).check_modes(media, str(box))


def _permittivity(material: Material, w: complex, box: Rectangle) -> Callable[[Array], Array]:
    """ε at one point as a function of complex frequencies."""
    refusal = (
        f"{material!r} has no values at complex ω, which resonances need. Fit the data with an "
        "analytic model such as DrudeLorentz, or use materials.gold, .silver or .aluminium."
    )
    if not material.analytic:
        raise ValueError(refusal)
    check_range(material, np.array([box.low, box.high]))
    rho, z = np.array([w.imag]), np.array([w.real])

    def values(omegas: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = [np.ravel(material.permittivity_at(rho, z, complex(o)))[0] for o in omegas]
        except TypeError as error:
            raise ValueError(refusal) from error
        return np.array(found, complex)

    return values


def _singularities(geometry: Geometry, box: Rectangle) -> Iterator[tuple[str, str, Array]]:
    away = "Keep a few per cent clear of it: nearer, the modes crowd and the search is slow."
    seen = set()
    for material, other, points in geometry.material_samples():
        name, is_uniform = f"The permittivity of {material!r}", is_homogeneous(material)
        if is_uniform and is_homogeneous(other or material):
            points = points[: (id(material), id(other)) not in seen]
            seen.add((id(material), id(other)))
        for w in points.tolist():
            if other is None:
                poles, zeros = _poles_and_zeros(_permittivity(material, w, box), box, name)
                yield f"a pole of the permittivity of {material!r}", away, poles
                if not is_uniform:
                    yield f"a zero of the graded permittivity of {material!r}", away, zeros
            elif other is not material:
                total = _sum_of(_permittivity(material, w, box), _permittivity(other, w, box))
                zeros = _poles_and_zeros(total, box, name)[1]
                yield f"the point where ε = −ε_outside on the surface of {material!r}", away, zeros
    for i, interface in enumerate(media_at(geometry, box.center).special_interfaces):
        for points in _of_condition(geometry, i, box):
            yield f"a pole or a zero of the response of {interface.condition!r}", away, points


def _of_condition(geometry: Geometry, index: int, box: Rectangle) -> Iterator[Array]:
    """Where a surface's response is zero or infinite, its waves become infinitely short."""
    interface = media_at(geometry, box.center).special_interfaces[index]
    name = type(interface.condition).__name__
    if not interface.law or not interface.law.is_reciprocal:
        raise ValueError(
            f"Resonances need conditions that are reciprocal, and written in e_tangential and "
            f"n_cross_h. {name} is not. Rewrite it, or leave out matching=."
        )

    @functools.cache
    def entries(omega: complex) -> Array:
        law = media_at(geometry, omega).special_interfaces[index].law
        assert law
        return law.matrix[..., law.matrix.shape[2] // 3].ravel()

    for i in range(len(entries(box.center))):
        function = np.vectorize(lambda omega, i=i: entries(complex(omega))[i], otypes=[complex])
        yield from _poles_and_zeros(function, box, f"The response of {name}")


def _sum_of(*functions: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda z: np.sum([function(z) for function in functions], axis=0)


def _poles_and_zeros(
    function: Callable[[Array], Array], box: Rectangle, name: str
) -> tuple[Array, Array]:
    """From a rational approximation on the edges, checked inside."""
    from scipy.interpolate import AAA

    edge = box.quadrature(24)[0]
    values = function(edge)
    inside = (
        box.low
        + np.array([0.31, 0.57, 0.83]) * box.width
        + 1j * np.array([0.62, 0.23, 0.71]) * box.height
    )
    exact = function(inside)
    if np.all(values == values[0]) and np.all(exact == values[0]):
        return np.empty(0), np.empty(0)
    scale = abs(box.high - box.low)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        fit = AAA((edge - box.center) / scale, values, rtol=1e-12, max_terms=30)
        miss = np.abs(fit((inside - box.center) / scale) - exact).max()
    if not miss <= 1e-7 * np.abs(exact).max():
        raise ValueError(
            f"{name} is not an analytic function of ω in {box}. Write it "
            "without abs, conj or real parts, or use DrudeLorentz."
        )
    return box.center + scale * fit.poles(), box.center + scale * fit.roots()
