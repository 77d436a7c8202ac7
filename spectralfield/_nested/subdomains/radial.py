"""The radial equation of every angular mode on one element, collocated at Chebyshev points.

With semi-axes Z and R, d = Z² − R² and an angular eigenvalue λ, the equation is

    u_ηη + (Z/R) u_η + (k²Z² + λ − μ²d/R²) u = load,

and the flux is R u_η. At each end, u = P + Q and flux = iσ(P − Q). An element is solved for given
P at its inner end and Q at its outer one: unlike given values of u, these determine the solution at
every real frequency, so nothing is lost at an element's own eigenfrequencies.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import chebyshev
from ..._types import Array
from ..geometry.elements import Element, ends_of

_NEAR_CENTRE = 6  # nodes from which a load's limit at the centre is extrapolated


class Modes(NamedTuple):
    """Angular modes: λ, μ², and whether each is zero at the core."""

    eigenvalues: Array
    squares: Array
    vanishing: Array

    def part(self, which: Any) -> "Modes":
        return Modes(self.eigenvalues[which], self.squares[which], self.vanishing[which])


def load_nodes(element: Element) -> Array:
    """The collocation nodes and, at the centre of a sphere, a few more for the limit there."""
    t = element.collocation_nodes
    if element.is_core and not element.separable().focal_square:
        return np.append(t, -1 + (1 + t[0]) * (1 + chebyshev.nodes(_NEAR_CENTRE)))
    return t


class RadialEquation(ABC):
    """An element's equation and end conditions. A subclass chooses the unknowns, and solves.

    `at_ends[end, derivative]` gives the series and its t-derivative from those unknowns.
    """

    def __init__(self, element: Element, k: complex, at_ends: Array) -> None:
        self.element, self.nodes, self._k = element, element.collocation_nodes, k
        self.ends, family, q = ends_of([element]), element.separable(), element.edges
        self._axial, self._equatorial = family.semi_axes(q)
        self.end_values, self._end_slopes = at_ends[:, 0], at_ends[:, 1]
        slopes = self._end_slopes * np.reshape(element.local(q)[1], (-1, 1))
        if element.has_envelope:
            slopes = slopes + element.growth(q, k)[:, None] * self.end_values
            envelope = element.envelope(q, k).real[:, None]
            self.end_values, slopes = envelope * self.end_values, envelope * slopes
        self.end_fluxes = (self._equatorial * family.rate(q))[:, None] * slopes

    @abstractmethod
    def series(self, unknowns: Array) -> Array:
        """The Chebyshev coefficients of unknowns[column, row, mode]."""

    @abstractmethod
    def homogeneous(self, modes: Modes, keep: bool) -> Array:
        """The unknowns [end, row, mode] of the solutions with unit P (end 0) or unit Q (end 1).

        With `keep`, costly factors stay for `forced`.
        """

    @abstractmethod
    def forced(self, modes: Modes, load: Array) -> Array:
        """The unknowns [column, row, mode] for load[mode, node, column], with P and Q zero."""

    def impedance(self, modes: Modes) -> Array:
        """σ[end, mode], about the size of flux over value."""
        axial, equatorial = self._axial[:, None] ** 2, self._equatorial[:, None] ** 2
        waves = 1 + abs(self._k) ** 2 * np.maximum(axial, equatorial) + np.abs(modes.eigenvalues)
        focal = modes.squares * abs(self.element.separable().focal_square)
        return np.sqrt(axial + equatorial * waves + focal) + 1e-300

    def conditions(self, modes: Modes) -> Array:
        """[mode, end, unknown]: P or the condition at the core, and then Q if there is one."""
        count = 1 if self.element.is_unbounded else 2
        factors: Array = (np.array([[-0.5j], [0.5j]]) / self.impedance(modes))[:count, :, None]
        rows = 0.5 * self.end_values[:count, None] + factors * self.end_fluxes[:count, None]
        if self.element.is_core:
            rows[0] = np.where(modes.vanishing[:, None], self.end_values[0], self._end_slopes[0])
        return rows.swapaxes(0, 1)

    def condition_data(self, modes: Modes, load: Array) -> Array:
        """The right-hand side [mode, end, column] of `conditions` in `forced`."""
        data = np.zeros((len(load), self.element.n + 1 - len(self.nodes), load.shape[2]), complex)
        if self.element.is_core:
            data[:, 0] = np.where(modes.vanishing[:, None], 0, self.slope_at_core(load))
        return data

    def slope_at_core(self, load: Array) -> Array:
        """u_t at q = 0 for the modes that do not vanish there, from load[mode, node, column]."""
        if self.element.separable().focal_square:
            return 0 * load[:, 0]
        # At r = 0 the equation itself says that 2 u_r = load / r.
        radius = self.element.parameter(load_nodes(self.element))[-_NEAR_CENTRE:, None]
        series = chebyshev.to_coefficients(load[:, -_NEAR_CENTRE:] / radius, axis=1)
        limit = chebyshev.at_start(series, axis=1)
        return limit / 2 / self.element.local(np.zeros(1))[1]


def collocated(terms: tuple[Array, ...], tables: chebyshev.Collocation) -> tuple[Array, Array]:
    """The matrix as parts[0] + λ parts[1] + μ² parts[2], and the scale of each of its rows."""
    second, first, zeroth, azimuthal = terms
    scale = 1 / (1 + np.abs(second) + np.abs(first) + np.abs(zeroth) + np.abs(azimuthal))
    value, slope, curvature = tables.at_nodes * scale[:, None]
    fixed = second[:, None] * curvature + first[:, None] * slope + zeroth[:, None] * value
    return np.array([fixed, value, azimuthal[:, None] * value]), scale


def terms_of(element: Element, t: Array, k: complex) -> tuple[Array, ...]:
    """The factors of u_tt, of u_t, of u, and of μ² u."""
    if element.is_unbounded:
        return _unbounded(element, t, k)
    return (_in_y if element.has_envelope else _bounded)(element, t, k)


def _bounded(element: Element, t: Array, k: complex) -> tuple[Array, ...]:
    family = element.separable()
    q = element.parameter(t)
    axial, equatorial = family.semi_axes(q)
    slope, bend = element.stretched(t, 1), element.stretched(t, 2)
    speed = family.rate(q) * 2 / ((element.upper - element.lower) * slope)  # dt/dη
    acceleration = (0.0 if family.focal_square else 1.0) - speed * bend / slope
    first = speed * (acceleration + axial / equatorial)
    return speed**2, first, (k * axial) ** 2, -family.focal_square / equatorial**2


def _in_y(element: Element, t: Array, k: complex) -> tuple[Array, ...]:
    """The paper's equation for X, which has μ = 1 built in."""
    q = element.parameter(t)
    axial = element.separable().semi_axes(q)[0]
    return element.local(q)[1] ** 2, 0 * t, (k * axial) ** 2, 0 * t


def _unbounded(element: Element, t: Array, k: complex) -> tuple[Array, ...]:
    """The equation for u / envelope in ξ = 1/Z, which has no oscillation left."""
    family = element.separable()
    d, start = family.focal_square, family.semi_axes(element.lower)[0]
    xi = (1 - element.stretched(t)) / (2 * start)
    speed = -2 * start / element.stretched(t, 1)  # dt/dξ
    g = 1 - d * xi**2
    second = g * (xi * speed) ** 2
    bend = element.stretched(t, 2) / element.stretched(t, 1)
    first = (4 * xi * g - 2 * xi - 2j * k * g) * speed - second * bend
    return second, first, d * (k * k + 2j * k * xi - 2 * xi**2), -d * xi**2 / g
