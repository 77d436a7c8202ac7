"""The loads of a source that is spread over the domains."""

import attrs
import numpy as np

from .._core.excitation import Excitation
from .._excitations.distributed import DistributedExcitation
from .._numerics import chebyshev, legendre
from .._numerics.angular import Basis
from .._types import Array
from .geometry.elements import Element, Metric
from .subdomains.base import SubdomainSolver


def element_load(
    excitation: DistributedExcitation,
    solver: SubdomainSolver,
    element: Element,
    points: int,
    basis: Basis,
) -> tuple[Array, Array]:
    """The load [θ, q], and the series [function, end] of what adds to the flux at each end."""
    if not excitation.is_scalar:
        return _curl(excitation, solver, element, points, basis)
    q, theta = solver.load_points(element), legendre.gauss(points).theta[:, None]
    load = excitation.scalar(*_in_reference(excitation, element, q, theta))
    return load, np.zeros((basis.size, 2))


def _in_reference(
    excitation: Excitation, element: Element, q: Array, theta: Array
) -> tuple[Array, Array]:
    family = excitation.media.geometry.reference_family
    return (q, theta) if element.family == family else family.locate(element.chart.point(q, theta))


def _curl(
    excitation: DistributedExcitation,
    solver: SubdomainSolver,
    element: Element,
    points: int,
    basis: Basis,
) -> tuple[Array, Array]:
    """−ε (curl f/ε)_φ, from samples inside the element only, so that f may jump at its ends."""
    rule, count = legendre.gauss(points), element.n + 4
    theta, q = rule.theta[:, None], element.parameter(chebyshev.nodes(count))
    metric = Metric.of(element.chart, q, theta)
    current = excitation.current(*_in_reference(excitation, element, q, theta))
    region, k = excitation.media.regions[element.index], solver.subdomain.k
    across, along = (
        (current[0] * w.imag + current[1] * w.real) / region.permittivity(metric.w)
        for w in (metric.w_q, metric.w_theta)
    )
    target = solver.load_points(element)
    rows, slopes = attrs.evolve(element, n=count - 1).radial_rows(target)
    values = rows
    if element.is_unbounded:
        envelope = element.envelope(q, k)
        envelope = np.where(np.abs(envelope) > 1e-150, envelope, np.inf)
        # Far out, `along` carries a scale factor Z that `across` may lack.
        lift, new_lift = 1 / element.envelope(q, 0), 1 / element.envelope(target, 0)
        across, along = across / (envelope * lift), along / (envelope * lift)
        growth = element.growth(target, k) - element.growth(target, 0)
        outer = (element.envelope(target, k) * new_lift)[:, None]
        values, slopes = outer * rows, outer * (slopes + growth[:, None] * rows)
    across, along = (chebyshev.to_coefficients(part, axis=1) for part in (across, along))
    plain = Basis(0, points)
    turning = plain.synthesise(plain.project(across).T, points, slope=True).T
    metric = Metric.of(element.chart, target, theta)
    curl = (along @ slopes.T - turning @ values.T) / metric.determinant
    radius = element.chart.point(element.edges, theta).imag / rule.sine[:, None]
    tangential = along @ chebyshev.at_ends(count - 1)[:, 0].T
    return -region.permittivity(metric.w) * curl, basis.project(radius * tangential)
