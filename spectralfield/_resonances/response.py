"""The tangential field on the surfaces in answer to currents on them.

The poles of this symmetric matrix are the resonances and nothing else. The currents conserve
charge, so they drive no solution that breaks the gauge; the tangential E is blind to those that are
pure gauge; and no domain's own poles survive in a solution of the coupled problem.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.traces import Term
from .._numerics import legendre
from .._numerics.angular import Basis
from .._numerics.linalg import phases
from .._solver.coupling.discretisation import Discretisation, Forcing, Solved
from .._solver.drives.base import Drive, Needs, Orders
from .._solver.geometry.media import Media
from .._solver.geometry.plan import Plan
from .._types import Array
from ..operators import VectorOperator

MAX_PROBES = 20
_WEIGHTS = {"plus": 0.5, "minus": 0.5, "z": 1.0, "scalar": -1.0}


class Probes(NamedTuple):
    """Mixtures of the tangential harmonics of order m up to a degree, on every surface."""

    m: int
    degree: int

    def on(self, discretisation: Discretisation) -> dict[int, dict[str, Array]]:
        """For each joint, the series of area · current, and for Φ that of minus its divergence."""
        rule, order = legendre.gauss(discretisation.points), discretisation.order(self.m)
        harmonics = Basis(self.m, self.degree + 1 - self.m)
        first, degrees = int(self.m == 0), harmonics.degrees
        norms = np.sqrt(degrees * (degrees + 1.0))[first:, None]
        value, slope = (table[first:] / norms for table in harmonics.trial_tables(len(rule.x)))
        turning = self.m * value / rule.sine
        # The current is α ∂r/∂θ + iβ ∂r/∂φ.
        alpha, beta = (
            np.concatenate([slope, turning]).T,
            (np.concatenate([turning, slope]) / rule.sine).T,
        )
        joints = discretisation.physical_joints
        total = alpha.shape[1] * len(joints)
        mixing = (
            np.eye(total)
            if total <= MAX_PROBES
            else phases(total * MAX_PROBES).real.reshape(total, -1)
        )
        tests, test_slopes = order.bases["scalar"].test_tables(len(rule.x))
        result = {}
        for j, share in zip(joints, np.split(mixing, len(joints)), strict=True):
            metric = discretisation.joints[j].metric(rule.theta[:, None])
            size = np.abs(metric.w_theta).mean()
            along, around = alpha @ share / size**0.5, beta @ share / size**0.5
            radial, azimuthal = along * metric.w_theta.imag, around * metric.w.imag
            parts = {
                "plus": radial - azimuthal,
                "minus": radial + azimuthal,
                "z": along * metric.w_theta.real,
            }
            result[j] = {name: order.bases[name].project(part) for name, part in parts.items()}
            result[j]["scalar"] = test_slopes @ along + self.m * tests @ around
        return result


class ProbeDrive(Drive):
    """`Probes` as a drive."""

    is_pooled = True

    def __init__(self, media: Media, probes: Probes, least: int = 0) -> None:
        super().__init__(media, VectorOperator())
        self._probes, self._least = probes, least

    def needs(self, tol: float) -> Needs:
        return Needs(1, degree=self._least)

    def bind(
        self, discretisation: Discretisation, cut: float
    ) -> tuple[Orders, Callable[[int], Forcing]]:
        self.currents = self._probes.on(discretisation)
        charge = self.media.omega**-2
        traces = {
            j: {
                Term(1, 1, name): part * (charge if name == "scalar" else 1)
                for name, part in parts.items()
            }
            for j, parts in self.currents.items()
        }
        columns = next(iter(self.currents.values()))["z"].shape[1]
        m = self._probes.m
        return Orders(range(m, m + 1)), lambda m: Forcing(columns, traces, {})


def respond(media: Media, plan: Plan, probes: Probes) -> tuple[Array, Solved]:
    """The response matrix, ∫ (mirrored current) · E dS / 2π, and the solution behind it."""
    drive = ProbeDrive(media, probes)
    discretisation = Discretisation(media, drive.operator, plan)
    solved = discretisation.solve(probes.m, drive.bind(discretisation, 0.0)[1](probes.m))
    matrix = sum(
        _WEIGHTS[name] * (current.T @ solved.trace(j + 1, 0, 0, name))
        for j, currents in drive.currents.items()
        for name, current in currents.items()
    )
    return np.asarray(matrix), solved
