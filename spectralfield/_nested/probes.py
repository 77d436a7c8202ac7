"""The tangential field on the surfaces in answer to currents on them.

The poles of this symmetric matrix are the resonances and nothing else. The currents conserve
charge, so they excitation no solution that breaks the gauge; the tangential E is blind to those that are
pure gauge; and no domain's own poles survive in a solution of the coupled problem. A perfect
conductor shorts an electric current, so an opaque surface gets a magnetic one too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.excitation import Excitation, Needs
from .._mesh.media import media_of
from .._model.traces import FLUX, VALUE, Interface, Term, Trace
from .._numerics import legendre
from .._numerics.angular import Basis
from .._numerics.linalg import phases
from .._physics.media import Media
from .._physics.translation import Potentials, rotation_in_theta
from .._types import Array
from ..matching import MatchingCondition
from ..materials._models import VACUUM
from ..operators import Medium, VectorOperator
from .discretisation import Discretisation, NestedLoad, Solved
from .geometry.domains import Geometry
from .geometry.plan import Plan
from .interfaces import DomainInterface
from .projection import applied, parts_of

MAX_PROBES = 20
ON_A_CIRCLE = 6  # the frequencies around a pole that give its residue


def media_at(geometry: Geometry, omega: complex) -> Media:
    return media_of(geometry, omega, VectorOperator())


class Probes(NamedTuple):
    """Mixtures of the tangential harmonics of order m up to a degree, on every surface."""

    m: int
    degree: int

    def on(self, discretisation: Discretisation) -> dict[int, dict[str, Array]]:
        """For each interface, the series of area · current, and for Φ that of minus its divergence."""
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
        interfaces = discretisation.physical_interfaces
        total = alpha.shape[1] * len(interfaces)
        mixing = (
            np.eye(total)
            if total <= MAX_PROBES
            else phases(total * MAX_PROBES).real.reshape(total, -1)
        )
        tests, test_slopes = order.bases["scalar"].test_tables(len(rule.x))
        result = {}
        for j, share in zip(interfaces, np.split(mixing, len(interfaces)), strict=True):
            metric = discretisation.interfaces[j].metric(rule.theta[:, None])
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

    def respond(self, media: Media, plan: Plan) -> tuple[Array, Solved]:
        """The response matrix, ∫ (mirrored current) · E dS / 2π, and the solution behind it.

        It is Green's pairing of the jumps with the solution: a flux with a value, and the reverse.
        """
        discretisation = Discretisation(media, plan)
        solved = discretisation.solve(self.m, forcing := self.forcing(discretisation))
        weights = media.operator._pairing(media.omega)
        matrix = sum(
            (2 * kind - 1) * weights[name] * (jump.T @ solved.trace(j + 1, 0, 1 - kind, name))
            for j, jumps in forcing.traces.items()
            for (_, kind, name), jump in jumps.items()
        )
        return np.asarray(matrix), solved

    def forcing(self, discretisation: Discretisation) -> NestedLoad:
        """The jumps that the currents make, just outside each interface."""
        traces = {}
        for j, currents in self.on(discretisation).items():
            traces[j] = {Term(1, FLUX, name): part + 0j for name, part in currents.items()}
            traces[j][Term(1, FLUX, "scalar")] /= discretisation.media.omega**2
            if discretisation.interfaces[j].condition.opaque:
                _add_magnetic(traces[j], discretisation, j, self.m)
        return NestedLoad(currents["z"].shape[1], traces, {})


class ModeExcitation(Excitation):
    """What the planner knows of a mode of order m, with at least this angular degree."""

    is_pooled = True

    def __init__(self, media: Media, m: int, least: int = 0) -> None:
        super().__init__(media)
        self._m, self._least = m, least

    def needs(self, tol: float) -> Needs:
        return Needs(1, degree=max(self._least, self._m), is_single=True, at_once=ON_A_CIRCLE)


class _Rotated(MatchingCondition):
    """Not a condition, but a way to project R × A, the part of A's flux that is not curl A."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        medium = Medium(surface.omega, surface.rho, 1.0, z=surface.z, material=VACUUM)
        rotated = Potentials(
            VectorOperator(), surface, surface.outside, medium, rotation_in_theta(surface)
        ).rotated
        return [part for trace in (*rotated, Trace({})) for part in (trace, Trace({}))]


def _add_magnetic(
    traces: dict[Term, Array], discretisation: Discretisation, j: int, m: int
) -> None:
    """Make E jump about as much as H does. No passive surface is blind to that pair."""
    interface, order = discretisation.interfaces[j], discretisation.order(m)
    scale = (
        1j * discretisation.media.omega * np.abs(interface.normals(discretisation.points)[1]).mean()
    )
    values = {Term(1, VALUE, n): traces[Term(1, FLUX, n)] / scale for n in ("plus", "minus", "z")}
    parts = parts_of(
        DomainInterface(interface.elements, interface.regions, _Rotated()),
        order,
        discretisation.sparse,
    )
    rotated = applied(parts, values, (2 * order.width, traces[Term(1, FLUX, "z")].shape[1]))
    for (_, _, name), value in values.items():
        traces[Term(1, FLUX, name)] += rotated[2 * order.offsets[name] :][: len(value)]
    traces.update(values)
