"""The radial equation of every angular mode, by Chebyshev collocation across a run of elements.

With semi-axes Z and R, d = Z² − R² and an angular eigenvalue λ, the equation is

    u_ηη + (Z/R) u_η + (k²Z² + λ − μ²d/R²) u = load,

and the flux is R u_η. At each end, u = P + Q and flux = iσ(P − Q). An element is solved for given
P at its inner end and Q at its outer one: unlike given values of u, these determine the solution at
every real frequency, so nothing is lost at an element's own eigenfrequencies.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._spectral import chebyshev
from .._spectral.linalg import RefinedStack, solve_pencil
from .._types import Array
from .elements import Element

_BATCH = 2**15  # matrix entries that are formed at once
_KEPT = 1_100_000  # and that are kept, with their factors, for the loads that follow
_NEAR_CENTRE = 6
_PENCIL = 48  # from this many modes on, one Schur form is cheaper than an LU for each


class Modes(NamedTuple):
    """Angular modes: λ, μ², and whether each is zero at the core."""

    eigenvalues: Array
    squares: Array
    vanishing: Array

    def part(self, which: Any) -> "Modes":
        return Modes(self.eigenvalues[which], self.squares[which], self.vanishing[which])

    def pencils(self, at_core: bool) -> Iterator[Array]:
        """Large sets whose matrices differ only in λ.

        A set spans a limited range of λ, because rounding error grows with that range.
        """
        if len(self.squares) >= _PENCIL:
            band = np.log(np.abs(self.eigenvalues) + 3) // math.log(3e4)
            keys = 16 * self.squares + 2 * band + at_core * self.vanishing
            kinds, counts = np.unique(keys, return_counts=True)
            yield from (np.flatnonzero(keys == kind) for kind in kinds[counts >= _PENCIL])


def collocation_nodes(element: Element) -> Array:
    """The t at which the equation is collocated: one per unknown, less the boundary conditions."""
    return chebyshev.nodes(element.n if element.is_unbounded else element.n - 1)


def load_nodes(element: Element) -> Array:
    """The collocation nodes and, at the centre of a sphere, a few more for the limit there."""
    t = collocation_nodes(element)
    if element.is_core and not element.separable().focal_square:
        return np.append(t, -1 + (1 + t[0]) * (1 + chebyshev.nodes(_NEAR_CENTRE)))
    return t


class RadialEquation:
    """The collocation matrices of one element, which are affine in λ and μ²."""

    def __init__(self, element: Element, k: complex) -> None:
        self.element, self._k = element, k
        t = collocation_nodes(element)
        family = element.separable()
        if element.is_unbounded:
            second, first, zeroth, azimuthal = self._unbounded(t, k)
        elif element.has_envelope:
            second, first, zeroth, azimuthal = self._in_y(t, k)
        else:
            second, first, zeroth, azimuthal = self._bounded(t, k)
        waves = 0.0 if element.is_unbounded else np.sqrt(np.abs(zeroth / second)[len(t) // 2])
        tables = chebyshev.collocation(element.n, len(t), min(int(0.6 * waves) // 4 * 4, element.n))
        self._is_long = waves > 6 or element.n > 40
        self._kept: tuple[bytes, RefinedStack] | None = None
        self.coefficients, self.end_values = tables.coefficients, tables.at_ends[:, 0]
        self.scale = 1 / (1 + np.abs(second) + np.abs(first) + np.abs(zeroth) + np.abs(azimuthal))
        value, slope, curvature = tables.at_nodes * self.scale[:, None]
        fixed = second[:, None] * curvature + first[:, None] * slope + zeroth[:, None] * value
        self._padded = np.zeros((3, element.n + 1, element.n + 1), complex)
        self.parts = self._padded[:, : len(t)]
        self.parts[:] = fixed, value, azimuthal[:, None] * value
        """The matrix is parts[0] + λ parts[1] + μ² parts[2]."""
        q = np.array([element.lower, element.lower if element.is_unbounded else element.upper])
        self.axial, self.equatorial = family.semi_axes(q)
        self.end_slopes = tables.at_ends[:, 1]
        slopes = self.end_slopes * np.reshape(element.local(q)[1], (-1, 1))
        if element.has_envelope:
            slopes = slopes + element.growth(q, k)[:, None] * self.end_values
            envelope = element.envelope(q, k).real[:, None]
            self.end_values, slopes = envelope * self.end_values, envelope * slopes
        self.end_fluxes = (self.equatorial * family.rate(q))[:, None] * slopes

    def homogeneous(self, modes: Modes, keep: bool) -> Array:
        """The unknowns [end, row, mode] of the solutions with unit P (end 0) or unit Q (end 1).

        With `keep`, large factors stay for `forced`.
        """
        element, count = self.element, len(modes.eigenvalues)
        rhs = np.zeros((element.n + 1, 2), complex)
        rhs[-1, 0], rhs[-2, 1] = not element.is_core, not element.is_unbounded
        result = np.empty((2, element.n + 1, count), complex)
        todo = np.ones(count, bool)
        # At the centre of a sphere the pencil is too far from normal to keep its accuracy.
        regular = not element.is_core or element.separable().focal_square
        regular = regular and (element.n <= 40 or count > 2 * element.n)
        for group in modes.pencils(element.is_core) if regular else ():
            if (found := self._by_pencil(modes.part(group), rhs)) is not None:
                result[..., group], todo[group] = found, False
        if todo.all():
            result[:] = self._solve(modes, np.broadcast_to(rhs, (count, *rhs.shape)))
        elif todo.any():
            result[..., todo] = self._solve(
                modes.part(todo), np.broadcast_to(rhs, (todo.sum(), *rhs.shape))
            )
        if not keep:
            self._kept = None
        return result

    def forced(self, modes: Modes, load: Array) -> Array:
        """The unknowns [column, row, mode] for load[mode, node, column], with P and Q zero."""
        rhs = np.zeros((len(load), self.element.n + 1, load.shape[2]), complex)
        rhs[:, : len(self.scale)] = load[:, : len(self.scale)] * self.scale[:, None]
        if self.element.is_core:
            rhs[:, -1] = np.where(modes.vanishing[:, None], 0, self.slope_at_core(load))
        return np.ascontiguousarray(self._solve(modes, rhs))

    def _solve(self, modes: Modes, rhs: Array) -> Array:
        """One LU per mode, a cache-sized batch at a time."""
        rows, size = self._boundary_rows(modes), rhs.shape[1]
        if self._is_long and len(rhs) * size**2 <= _KEPT:
            key = np.array(modes).tobytes()
            if not self._kept or self._kept[0] != key:
                self._kept = key, RefinedStack(self._matrices(modes, rows))
            return self._kept[1].solve(rhs).T
        step = max(_BATCH // size**2, 1)
        parts = [slice(i, i + step) for i in range(0, len(rhs), step)]
        solve = (lambda a, b: RefinedStack(a).solve(b)) if self._is_long else np.linalg.solve
        solved = [solve(self._matrices(modes.part(p), rows[p]), rhs[p]) for p in parts]
        return np.concatenate(solved).T

    def _by_pencil(self, modes: Modes, rhs: Array) -> Array | None:
        """Many modes that differ in λ alone: solve with one mode's P and Q, then recombine."""
        middle = modes.part([np.argsort(np.abs(modes.eigenvalues))[len(modes.eigenvalues) // 4]])
        fixed = self._matrices(middle, self._boundary_rows(middle))[0]
        ends: Array = np.asarray(rhs.any(axis=0))
        found = solve_pencil(
            fixed, self._padded[1], modes.eigenvalues - middle.eigenvalues, rhs[:, ends]
        )
        if found is None:
            return None
        turns: Array = np.array([[-1j], [1j]]) / (self._impedance(modes) + 1e-300)
        p, q = (self.end_values @ found + turns * (self.end_fluxes @ found)).swapaxes(0, 1) / 2
        if not ends.all():
            return ends[:, None, None] * (found / (p if ends[0] else q))
        inverse = np.array([[q[1], -q[0]], [-p[1], p[0]]]) / (p[0] * q[1] - p[1] * q[0])
        return inverse[:, :1] * found[0] + inverse[:, 1:] * found[1]

    def _impedance(self, modes: Modes) -> Array:
        """σ[end, mode], about the size of flux over value."""
        axial, equatorial = self.axial[:, None] ** 2, self.equatorial[:, None] ** 2
        waves = 1 + abs(self._k) ** 2 * np.maximum(axial, equatorial) + np.abs(modes.eigenvalues)
        return np.sqrt(
            axial + equatorial * waves + modes.squares * abs(self.element.separable().focal_square)
        )

    def _boundary_rows(self, modes: Modes) -> Array:
        """[mode, Q at the outer end or the condition at the inner one, unknown]."""
        factors: Array = np.array([[-0.5j], [0.5j]]) / (self._impedance(modes) + 1e-300)
        rows = 0.5 * self.end_values[:, None] + factors[..., None] * self.end_fluxes[:, None]
        if self.element.is_core:
            rows[0] = np.where(modes.vanishing[:, None], self.end_values[0], self.end_slopes[0])
        return rows[::-1].swapaxes(0, 1)

    def _matrices(self, modes: Modes, rows: Array) -> Array:
        factors = np.array([np.ones(len(rows)), modes.eigenvalues, modes.squares], complex).T
        matrices = (factors @ self._padded.reshape(3, -1)).reshape(-1, *self._padded.shape[1:])
        conditions = 1 if self.element.is_unbounded else 2
        matrices[:, -conditions:] = rows[:, -conditions:]
        return matrices

    def slope_at_core(self, load: Array) -> Array:
        """u_t at q = 0 for the modes that do not vanish there, from load[mode, node, column]."""
        if self.element.separable().focal_square:
            return 0 * load[:, 0]
        # At r = 0 the equation itself says that 2 u_r = load / r.
        radius = self.element.parameter(load_nodes(self.element))[-_NEAR_CENTRE:, None]
        series = chebyshev.to_coefficients(load[:, -_NEAR_CENTRE:] / radius, axis=1)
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

    def _in_y(self, t: Array, k: complex) -> tuple[Array, ...]:
        """The paper's equation for X, which has μ = 1 built in."""
        q = self.element.parameter(t)
        axial = self.element.separable().semi_axes(q)[0]
        return self.element.local(q)[1] ** 2, 0 * t, (k * axial) ** 2, 0 * t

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

    `series[end, row, mode]` stacks the elements' Chebyshev coefficients of the solution that has
    unit P at the run's inner end (end 0) or unit Q at its outer one (end 1), for the ends it has.
    `traces[side, kind, end, mode]` are its value (kind 0) and flux (1) at both sides of the run.
    """

    def __init__(
        self,
        equations: Sequence[RadialEquation],
        eigenvalues: Array,
        orders: Array,
        vanishing: Array,
    ) -> None:
        self._equations = equations
        self._modes = Modes(eigenvalues, orders**2.0, vanishing)
        self._solutions = [
            equation.homogeneous(self._modes, len(equations) <= 4) for equation in equations
        ]
        self._ends = [e.end_values @ own for e, own in zip(equations, self._solutions, strict=True)]
        ends = [0] * (not equations[0].element.is_core) + [1] * (
            not equations[-1].element.is_unbounded
        )
        inputs = np.eye(2)[:, ends, None]
        self.series, self.traces = self._join(slice(None), inputs[0], inputs[1], None)

    def particular(self, modes: slice, loads: Sequence[Array]) -> tuple[Array, Array]:
        """`series` and `traces` for loads[element][mode, node, column], with no P or Q."""
        own = self._modes.part(modes)
        forced = [e.forced(own, load) for e, load in zip(self._equations, loads, strict=True)]
        zero = np.zeros((loads[0].shape[2], 1))
        return self._join(modes, zero, zero, forced)

    def _join(
        self, modes: slice, first: Array, last: Array, forced: Sequence[Array] | None
    ) -> tuple[Array, Array]:
        """Sweep out and back, to find each element's P and Q from those of the whole run."""
        reflection, emitted, steps = 0.0, first, []
        for index, equation in enumerate(self._equations):
            (inner_p, outer_p), (inner_q, outer_q) = self._ends[index][..., modes]
            inner, outer = (
                (equation.end_values @ forced[index]).swapaxes(0, 1) if forced else (0, 0)
            )
            loop = 1 / (1 - reflection * (inner_p - 1))
            alpha, beta = reflection * inner_q * loop, (reflection * inner + emitted) * loop
            steps.append((alpha, beta, inner_p - 1, inner_q, inner))
            reflection, emitted = outer_p * alpha + (outer_q - 1), outer_p * beta + outer
        unknowns, q = [], last
        for index in reversed(range(len(steps))):
            alpha, beta, back, through, inner = steps[index]
            p = alpha * q + beta
            from_p, from_q = self._solutions[index][..., modes]
            solution = from_p * p[:, None] + from_q * q[:, None]
            unknowns.append(solution + forced[index] if forced else solution)
            q = back * p + through * q + inner
        pairs = list(zip(self._equations, reversed(unknowns), strict=True))
        traces = [
            [rows[side] @ solution for rows in (equation.end_values, equation.end_fluxes)]
            for side, (equation, solution) in enumerate((pairs[0], pairs[-1]))
        ]
        series = [(e.coefficients @ solution.view(float)).view(complex) for e, solution in pairs]
        return np.concatenate(series, axis=1), np.array(traces)
