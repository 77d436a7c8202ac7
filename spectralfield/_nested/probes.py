"""Currents on the surfaces of nested domains, with which resonances are sought.

The poles of their reactions are the resonances and nothing else. The currents conserve charge, so
they drive no solution that breaks the gauge. The tangential E is blind to solutions that are pure
gauge, and no domain's own poles survive in a solution of the coupled problem. A perfect conductor
shorts an electric current, so an opaque surface gets a magnetic one too.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from .._core.budget import Cost
from .._core.excitation import ModeExcitation
from .._core.method import MAX_PROBES
from .._core.settings import Settings
from .._model.traces import FLUX, VALUE, Interface, Term, Trace
from .._numerics import legendre
from .._numerics.angular import Basis
from .._numerics.linalg import phases
from .._physics.laws import bound_wavenumber
from .._physics.media import densest
from .._physics.translation import Potentials, rotation_in_theta
from .._physics.weak_form import current_load
from .._types import Array
from ..matching import MatchingCondition
from ..materials._models import VACUUM
from ..operators import SCALAR_POTENTIAL, VECTOR_POTENTIAL, Medium, VectorOperator
from .accuracy.planning import conformal_gap, first_plan
from .discretisation import NestedDiscretisation
from .geometry.plan import Plan
from .interfaces import DomainInterface
from .loads import NestedLoad
from .media import NestedMedia
from .projection import applied, parts_of

MAX_PROBE_DEGREE = 400
_SEARCH_TOLS = 1e-9, 1e-5  # of the fields. Within these, a search uses the user's own.
# A plan rests on the shapes alone, and may miss its tolerance by this factor.
_SAFETY, _LEAST_UNCERTAINTY = 100, 1e-5


@attrs.frozen
class HarmonicProbes:
    """Mixtures of the tangential harmonics of order m up to a degree, on every surface."""

    conserve_charge: ClassVar[bool] = True
    m: int
    degree: int
    uncertainty: float

    def _currents(self, discretisation: NestedDiscretisation) -> dict[int, dict[str, Array]]:
        """For each interface, the series of the load on each unknown."""
        rule, order = legendre.gauss(discretisation.points), discretisation.order(self.m)
        harmonics = Basis(self.m, self.degree + 1 - self.m)
        first, degrees = int(self.m == 0), harmonics.degrees
        norms = np.sqrt(degrees * (degrees + 1.0))[first:, None]
        value, slope = (table[first:] / norms for table in harmonics.trial_tables(len(rule.x)))
        turning = self.m * value / rule.sine
        # The current is α ∂r/∂θ + iβ ∂r/∂φ.
        alpha = np.concatenate([slope, turning]).T
        beta = (np.concatenate([turning, slope]) / rule.sine).T
        interfaces = discretisation.physical_interfaces
        total = alpha.shape[1] * len(interfaces)
        mixing = (
            np.eye(total)
            if total <= MAX_PROBES
            else phases(total * MAX_PROBES).real.reshape(total, -1)
        )
        test_slopes = order.bases[SCALAR_POTENTIAL].test_tables(len(rule.x))[1]
        omega, result = discretisation.media.omega, {}
        for j, share in zip(interfaces, np.split(mixing, len(interfaces)), strict=True):
            metric = discretisation.interfaces[j].metric(rule.theta[:, None])
            size = np.abs(metric.w_theta).mean()
            along, around = alpha @ share / size**0.5, beta @ share / size**0.5
            rho, tangent = metric.w.imag, metric.w_theta
            current = along * tangent.imag, 1j * around * rho, along * tangent.real
            loads = current_load(current, self.m, rho, omega)
            result[j] = {name: order.bases[name].project(load) for name, load in loads.items()}
            result[j][SCALAR_POTENTIAL] += test_slopes @ along / omega**2
        return result

    def load(self, discretisation: NestedDiscretisation) -> NestedLoad:
        """The jumps that the currents make, just outside each interface."""
        traces = {}
        for j, currents in self._currents(discretisation).items():
            traces[j] = {Term(1, FLUX, name): part + 0j for name, part in currents.items()}

            if discretisation.interfaces[j].condition.opaque:
                _add_magnetic(traces[j], discretisation, j, self.m)
        return NestedLoad(currents["z"].shape[1], traces, {})


class _Rotated(MatchingCondition):
    """Not a condition, but a way to project R × A, the part of A's flux that is not curl A."""

    def equations(self, surface: Interface) -> Sequence[Trace]:
        medium = Medium(surface.omega, surface.rho, 1.0, z=surface.z, material=VACUUM)
        rotated = Potentials(
            VectorOperator(), surface, surface.outside, medium, rotation_in_theta(surface)
        ).rotated
        return [part for trace in (*rotated, Trace({})) for part in (trace, Trace({}))]


def _add_magnetic(
    traces: dict[Term, Array], discretisation: NestedDiscretisation, j: int, m: int
) -> None:
    """Make E jump about as much as H does. No passive surface is blind to that pair."""
    interface, order = discretisation.interfaces[j], discretisation.order(m)
    scale = (
        1j
        * discretisation.media.omega
        * np.abs(interface.surface(discretisation.points).normals).mean()
    )
    values = {Term(1, VALUE, n): traces[Term(1, FLUX, n)] / scale for n in VECTOR_POTENTIAL}
    parts = parts_of(
        DomainInterface(interface.elements, interface.regions, _Rotated()),
        order,
        discretisation.sparse,
    )
    rotated = applied(parts, values, (2 * order.width, traces[Term(1, FLUX, "z")].shape[1]))
    for (_, _, name), value in values.items():
        traces[Term(1, FLUX, name)] += rotated[2 * order.offsets[name] :][: len(value)]
    traces.update(values)


def harmonic_probes(
    samples: Sequence[NestedMedia], settings: Settings, m: int, where: str
) -> tuple[HarmonicProbes, Plan, Cost]:
    """As `Method.probes`."""
    degree = max(math.ceil(max(map(_mode_degree, samples))), m + 2)
    if degree > MAX_PROBE_DEGREE + m:
        raise ValueError(
            f"Modes in {where} may reach the angular degree {degree}, past the limit of "
            f"{MAX_PROBE_DEGREE}. Keep further from ε = −ε_outside, or use a smaller particle."
        )
    media = densest(samples)
    # Any shape but a sphere spreads a harmonic over its neighbours.
    least = degree + 6 if media.is_isotropic else math.ceil(1.25 * degree) + 10
    settings = settings.for_both(float(np.clip(settings.tol, *_SEARCH_TOLS)))
    plan, tol, price = first_plan(ModeExcitation(media, m, least), settings)
    if plan.degree < degree + 2:
        raise ValueError(
            f"n_angular={plan.degree} is too small for the modes in {where}. "
            f"Use at least {degree + 10}, or leave it out."
        )
    return HarmonicProbes(m, degree, max(_SAFETY * tol, _LEAST_UNCERTAINTY)), plan, price


def _mode_degree(media: NestedMedia) -> float:
    """A bound on the angular degree of any mode at this frequency."""
    extent = media.geometry.extent
    degree = waves = media.optical_size
    theta = np.linspace(0.01, np.pi - 0.01, 41)
    for i, element in enumerate(media.surfaces):
        interface = media.interface_around(element.index)
        inside, outside = (medium.permittivity for medium in interface.media(interface.at(theta)))
        planar, reflection = bound_wavenumber(media.omega, interface.law_at(theta), inside, outside)
        degree = max(degree, math.hypot(planar * extent, waves) if interface.law else 0)
        if not reflection:
            continue
        # Surface plasmons: retarded as on a plane, and detuned by the curvature and by neighbours.
        w = element.surface(theta)
        speed = np.abs(element.chart.tangents(np.array([element.upper]), theta)[1])
        gaps = [1.0, speed.min() / speed.max()]
        for other in media.surfaces[max(i - 1, 0) : i + 2]:
            if other is not element:
                gaps.append(min(conformal_gap(other, point) for point in w[::5]))
        coupled = math.log(1 + reflection) / min(gaps)
        degree = max(degree, planar * extent + reflection / (2 * gaps[1] ** 0.5) + coupled)
    return 1.15 * degree + 3
