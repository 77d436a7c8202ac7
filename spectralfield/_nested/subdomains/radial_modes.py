"""Joining the radial solutions of neighbouring elements that share a wavenumber."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ..geometry.elements import ends_of
from .radial import Modes, RadialEquation


class RadialModes:
    """The homogeneous solutions of many modes across a run of elements with one wavenumber.

    `series[mode, end, row]` stacks the elements' Chebyshev coefficients of the solution that has
    unit P at the run's inner end (end 0) or unit Q at its outer one (end 1), for the ends it has.
    `traces[mode, end, kind, side]` are its value (kind 0) and flux (1) at both sides of the run.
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
            equation.homogeneous(self._modes, keep=len(equations) <= 4) for equation in equations
        ]
        self._ends = [
            e.end_values @ solution for e, solution in zip(equations, self._solutions, strict=True)
        ]
        inputs = np.eye(2)[:, ends_of([equation.element for equation in equations]), None]
        self.series, self.traces = self._join(slice(None), inputs[0], inputs[1], None)

    def particular(self, modes: slice, loads: Sequence[Array]) -> tuple[Array, Array]:
        """`series` and `traces` for loads[element][mode, node, column], with no P or Q."""
        chosen = self._modes.part(modes)
        forced = [e.forced(chosen, load) for e, load in zip(self._equations, loads, strict=True)]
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
        series = [equation.series(solution) for equation, solution in pairs]
        whole = np.concatenate(series, axis=1).transpose(2, 0, 1)
        return np.ascontiguousarray(whole), np.array(traces).T
