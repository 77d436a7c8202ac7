"""The radial equation of every angular mode, by Chebyshev collocation across a run of elements.

With semi-axes Z and R, d = Z² − R² and an angular eigenvalue λ, the equation is

    u_ηη + (Z/R) u_η + (k²Z² + λ − μ²d/R²) u = load,

and the flux is R u_η. At each end, u = P + Q and flux = iσ(P − Q). An element is solved for given
P at its inner end and Q at its outer one: unlike given values of u, these determine the solution at
every real frequency, so nothing is lost at an element's own eigenfrequencies.
"""

from collections.abc import Sequence

import numpy as np

from .._spectral import chebyshev
from .._spectral.linalg import Stack
from .._types import Array
from .elements import Element

_BATCH = 2**21  # matrix entries formed at once, and the most that are kept for later loads


def load_nodes(element: Element) -> Array:
    """The t at which the equation is collocated: one per unknown, less the boundary conditions."""
    return chebyshev.nodes(element.n if element.is_unbounded else element.n - 1)


class RadialEquation:
    """The collocation matrices of one element, which are affine in λ and μ²."""

    def __init__(self, element: Element, k: complex) -> None:
        self.element = element
        t = load_nodes(element)
        tables = chebyshev.collocation(element.n, len(t))
        self.coefficients = tables.coefficients
        self.end_values = tables.at_ends[:, 0]
        family = element.separable()
        if element.is_unbounded:
            second, first, zeroth, azimuthal = self._unbounded(t, k)
        else:
            second, first, zeroth, azimuthal = self._bounded(t, k)
        self.scale = 1 / (1 + np.abs(second) + np.abs(first) + np.abs(zeroth) + np.abs(azimuthal))
        value, slope, curvature = tables.at_nodes * self.scale[:, None]
        fixed = second[:, None] * curvature + first[:, None] * slope + zeroth[:, None] * value
        self.parts = np.array([fixed, value, azimuthal[:, None] * value], complex)
        """The matrix is parts[0] + λ parts[1] + μ² parts[2]."""
        q = np.array([element.lower, element.lower if element.is_unbounded else element.upper])
        self.axial, self.equatorial = family.semi_axes(q)
        self.end_slopes = tables.at_ends[:, 1]
        slopes = self.end_slopes * np.reshape(element.local(q)[1], (-1, 1))
        if element.is_unbounded:
            slopes = slopes + element.growth(q, k)[:, None] * self.end_values
        self.end_fluxes = (self.equatorial * family.rate(q))[:, None] * slopes

    def slope_at_core(self, load: Array) -> Array:
        """u_t at q = 0 for the modes that do not vanish there, from load[mode, node, column]."""
        if self.element.separable().focal_square:
            return 0 * load[:, 0]
        # At r = 0 the equation itself says that 2 u_r = load / r.
        radius = self.element.parameter(load_nodes(self.element))[:, None]
        series = chebyshev.to_coefficients(load / radius, axis=1)
        limit = series[:, ::2].sum(axis=1) - series[:, 1::2].sum(axis=1)
        return limit / 2 / self.element.local(np.zeros(1))[1]

    def _bounded(self, t: Array, k: complex) -> tuple[Array, ...]:
        element, family = self.element, self.element.separable()
        q = element.parameter(t)
        axial, equatorial = family.semi_axes(q)
        slope, bend = element.stretched(t, 1), element.stretched(t, 2)
        speed = family.rate(q) * 2 / ((element.upper - element.lower) * slope)  # dt/dη
        acceleration = (0.0 if family.focal_square else 1.0) - speed * bend / slope
        first = speed * (acceleration + axial / equatorial)
        return speed**2, first, (k * axial) ** 2, -family.focal_square / equatorial**2

    def _unbounded(self, t: Array, k: complex) -> tuple[Array, ...]:
        """The equation for u / envelope in ξ = 1/Z, which has no oscillation left."""
        element, family = self.element, self.element.separable()
        d, start = family.focal_square, family.semi_axes(element.lower)[0]
        xi = (1 - element.stretched(t)) / (2 * start)
        speed = -2 * start / element.stretched(t, 1)  # dt/dξ
        g = 1 - d * xi**2
        second = g * (xi * speed) ** 2
        bend = element.stretched(t, 2) / element.stretched(t, 1)
        first = (4 * xi * g - 2 * xi - 2j * k * g) * speed - second * bend
        return second, first, d * (k * k + 2j * k * xi - 2 * xi**2), -d * xi**2 / g


class RadialModes:
    """The homogeneous solutions of many modes across a run of elements with one wavenumber.

    `series[mode, row, end]` stacks the elements' Chebyshev coefficients of the solution that has
    unit P at the run's inner end (end 0) or unit Q at its outer end (end 1).
    `traces[side, kind, mode, end]` are its value (kind 0) and flux (1) at both ends of the run.
    """

    def __init__(
        self,
        equations: Sequence[RadialEquation],
        k: complex,
        eigenvalues: Array,
        orders: Array,
        vanishing: Array,
    ) -> None:
        self._equations, self._k, self._vanishing = equations, k, vanishing
        self._factors = np.array([np.ones(len(orders)), eigenvalues, orders**2], complex).T
        self._kept: dict[int, Stack] = {}
        count = len(orders)
        self._solutions, self._ends = [], []
        for index, equation in enumerate(equations):
            element = equation.element
            rhs = np.zeros((count, element.n + 1, 2), complex)
            rhs[:, -1, 0] = not element.is_core
            rhs[:, -2, 1] = not element.is_unbounded
            self._solutions.append(self._solve(index, slice(0, count), rhs))
            self._ends.append(equation.end_values @ self._solutions[-1])
        inputs = np.broadcast_to(np.eye(2)[:, None, :], (2, count, 2))
        self.series, self.traces = self._join(slice(0, count), inputs[0], inputs[1], None)

    def particular(self, modes: slice, loads: Sequence[Array]) -> tuple[Array, Array]:
        """`series` and `traces` for loads[element][mode, node, column], with P and Q zero."""
        solutions = []
        for index, (equation, load) in enumerate(zip(self._equations, loads, strict=True)):
            element = equation.element
            rhs = np.zeros((len(load), element.n + 1, load.shape[2]), complex)
            rhs[:, : load.shape[1]] = load * equation.scale[:, None]
            if element.is_core:
                rhs[:, -1] = np.where(self._vanishing[modes, None], 0, equation.slope_at_core(load))
            solutions.append(self._solve(index, modes, rhs))
        zero = np.zeros((len(loads[0]), loads[0].shape[2]))
        return self._join(modes, zero, zero, solutions)

    def _solve(self, index: int, modes: slice, rhs: Array) -> Array:
        size, count = rhs.shape[1], len(self._factors)
        if count * size**2 <= _BATCH:
            stack = self._kept.get(index) or Stack(self._matrices(index, slice(0, count)))
            if count * size**2 * len(self._equations) <= 2 * _BATCH:
                self._kept[index] = stack
            return stack.solve(rhs, modes)
        step = max(_BATCH // size**2, 1)
        parts = [slice(i, min(i + step, modes.stop)) for i in range(modes.start, modes.stop, step)]
        pieces = np.split(rhs, range(step, len(rhs), step))
        return np.concatenate(
            [Stack(self._matrices(index, p)).solve(b) for p, b in zip(parts, pieces, strict=True)]
        )

    def _matrices(self, index: int, modes: slice) -> Array:
        equation, factors = self._equations[index], self._factors[modes]
        element, size = equation.element, equation.element.n + 1
        parts = np.zeros((3, size, size), complex)
        parts[:, : equation.parts.shape[1]] = equation.parts
        matrices = (factors @ parts.reshape(3, -1)).reshape(-1, size, size)
        axial, equatorial = equation.axial**2, equation.equatorial**2
        waves = 1 + abs(self._k) ** 2 * np.maximum(axial, equatorial) + np.abs(factors[:, 1:2])
        azimuthal = factors[:, 2:].real * abs(element.separable().focal_square)
        impedance = np.sqrt(axial + equatorial * waves + azimuthal)
        if element.is_core:
            rows = equation.end_values[0], equation.end_slopes[0]
            matrices[:, -1] = np.where(self._vanishing[modes, None], *rows)
        else:
            flux = equation.end_fluxes[0] / impedance[:, :1]
            matrices[:, -1] = 0.5 * equation.end_values[0] - 0.5j * flux
        if not element.is_unbounded:
            flux = equation.end_fluxes[1] / impedance[:, 1:]
            matrices[:, -2] = 0.5 * equation.end_values[1] + 0.5j * flux
        return matrices

    def _join(
        self, modes: slice, first: Array, last: Array, forced: Sequence[Array] | None
    ) -> tuple[Array, Array]:
        """Sweep out and back, to find each element's P and Q from those of the whole run."""
        reflection, emitted, steps = 0.0, first, []
        for index, equation in enumerate(self._equations):
            (inner_p, inner_q), (outer_p, outer_q) = self._ends[index][modes].transpose(1, 2, 0)[
                ..., None
            ]
            inner, outer = (
                (0, 0) if forced is None else (equation.end_values @ forced[index]).swapaxes(0, 1)
            )
            loop = 1 / (1 - reflection * (inner_p - 1))
            alpha, beta = reflection * inner_q * loop, (reflection * inner + emitted) * loop
            steps.append((alpha, beta, inner_p - 1, inner_q, inner))
            reflection, emitted = outer_p * alpha + (outer_q - 1), outer_p * beta + outer
        unknowns, q = [], last
        for index in reversed(range(len(steps))):
            alpha, beta, back, through, inner = steps[index]
            p = alpha * q + beta
            basis = self._solutions[index][modes]
            solution = basis[..., :1] * p[:, None] + basis[..., 1:] * q[:, None]
            unknowns.append(solution if forced is None else solution + forced[index])
            q = back * p + through * q + inner
        unknowns.reverse()
        pairs = list(zip(self._equations, unknowns, strict=True))
        traces = [
            [np.tensordot(rows[side], solution, (0, 1)) for rows in (e.end_values, e.end_fluxes)]
            for side, (e, solution) in enumerate((pairs[0], pairs[-1]))
        ]
        series = [np.tensordot(solution, e.coefficients, (1, 1)) for e, solution in pairs]
        return np.concatenate(series, axis=2).swapaxes(1, 2), np.array(traces)
