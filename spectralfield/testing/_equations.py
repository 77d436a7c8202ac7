"""Checks of operators and matching conditions, which solve for a sphere by both methods."""

import warnings
from collections.abc import Callable

import numpy as np

from .. import _checks
from .._core.budget import TooLargeError
from .._core.discretisation import AxialExpansion
from .._core.faces import FaceFields
from .._model.waves import unit_vectors
from .._numerics import legendre
from .._physics.interfaces import UnsupportedError
from .._physics.waves import wave_in
from .._results.solution import Solution
from .._solver.arranging import on_mesh
from .._types import Array
from ..coordinates import Spherical
from ..domains import MAX_DEGREE, Compactified, Domain, Inner
from ..matching import MatchingCondition
from ..materials import Graded, Material
from ..materials._models import VACUUM
from ..operators import Operator
from ..problem import Problem
from ..sources import Source
from ..surfaces import Body, Sphere
from ._claims import GLASS, agree, for_all, require, solve

_TOL = 1e-6  # a hundred times that of the solves
_MESH_TOL, _HONEST = 1e-7, 3  # the true error of a field may be this many times its estimate
_DIRECTIONS = unit_vectors(np.array([0.4, 1.3, 2.0, 2.8]), np.array([0.3, 2.2, 4.0, 5.5]))[0]


def _sphere(
    source: Source, radius: float, material: Material = GLASS, host: Material = VACUUM
) -> Callable[[], list[Domain]]:
    distance = np.inf if source.position is None else np.linalg.norm(source.position)
    require(
        distance > 1.2 * radius,
        f"For this check, put the source outside the radius {1.2 * radius}.",
    )
    return lambda: [
        Inner(Spherical(), radius, material=material),
        Compactified(Spherical(), radius, material=host),
    ]


def check_operator(
    operator: Operator,
    source: Source,
    omega: float,
    radius: float,
    *,
    material: Material = GLASS,
    host: Material = VACUUM,
) -> None:
    """Check an operator against its own equations, for a sphere of `material` in `host`.

    The source and the solution must solve them, a surface between equal media must change nothing,
    and the sphere must make no energy. If the waves are electromagnetic, tangential E and H must be
    continuous; if μ = 1 too, they must be those of the built-in operators. A mesh of the sphere
    must give the same field as nested domains, unless it refuses the operator.
    """
    solution = solve(_sphere(source, radius, material, host), source, omega, operator=operator)
    regions = solution._excitation.media.regions
    if all(wave_in(region).is_ordinary for region in regions):
        _compare(solution, _sphere(source, radius, material, host), "uniform")
        if material is GLASS:
            graded = Graded(lambda rho, z, omega: 3 + 0.3 * z / radius - (rho / radius) ** 2)
            domains = _sphere(source, radius, graded, host)
            _compare(solve(domains, source, omega, operator=operator), domains, "graded")
    for region, distance in zip(regions, (0.7, 1.1), strict=True):
        if region.helmholtz:
            _check_residual(solution, region.k, distance * radius)
    _check_unseen(solution, host, radius)
    if wave_in(regions[-1]).is_electromagnetic:
        sides = radius * np.array([1 - 1e-12, 1])[:, None, None] * _DIRECTIONS
        inside, outside = np.cross(
            _DIRECTIONS, [solution.electric(sides), solution.magnetic(sides)]
        ).swapaxes(0, 1)
        agree(inside, outside, _TOL, "Tangential E and H must be continuous")
    if not material.allow_gain:
        _check_passive(solution)
    _check_on_mesh(solution, Body(Sphere(radius), material), host, operator, None, radius)


def _compare(solution: Solution, domains: Callable[[], list[Domain]], name: str) -> None:
    reference, radius = solve(domains, solution.source, solution.omega), domains()[0].bounds()[1]

    def at(r: float, theta: float, phi: float) -> None:
        points = np.outer([r, 1.01], unit_vectors(np.array(theta), np.array(phi))[0]) * radius
        given, built_in = (
            [s.electric(points, "scattered"), s.magnetic(points, "scattered")]
            for s in (solution, reference)
        )
        agree(
            given,
            built_in,
            _TOL,
            f"E and H must be those of the built-in operators, in a {name} sphere",
        )

    for_all(at, (0, 3), (0.1, 3), (0, 6), examples=10)


def _check_residual(solution: Solution, k: complex, distance: float) -> None:
    """By the mean value theorem: over a small sphere, a solution has the mean u · sin(kr)/kr."""
    rule, radius = legendre.gauss(24), min(distance / 25, 2 / abs(k) if k else np.inf)
    offsets = radius * unit_vectors(rule.theta[:, None], np.arange(48) * np.pi / 24)[0]
    centres, orders = distance * _DIRECTIONS, solution._excitation.operator.orders(0)

    def scalars(points: Array) -> Array:
        """With the factor that makes each unknown's Laplacian the ordinary one."""
        turn = np.exp(1j * np.arctan2(points[..., 1], points[..., 0]))
        return np.array([u * turn ** orders[n] for n, u in solution.unknowns(points).items()])

    means = scalars(centres[:, None, None] + offsets).mean(axis=3) @ rule.weights / 2
    expected = scalars(centres) * np.sinc(k * radius / np.pi)
    agree(means, expected, _TOL, "The unknowns must solve the operator's equation")


def _check_unseen(solved: Solution, host: Material, radius: float) -> None:
    """A field of zero has no relative error to refine on, so this keeps the solution's degrees."""
    operator, degree = solved._excitation.operator, solved.coefficients[0].shape[-1] + 4
    kinds = Inner, Compactified
    domains = [
        kind(Spherical(), radius, material=host, n=min(degree + 10, MAX_DEGREE)) for kind in kinds
    ]
    matching = [operator.matching()]
    problem = Problem(
        domains, solved.source, n_angular=degree, operator=operator, matching=matching
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", _checks.AccuracyWarning)
        solution = problem.solve(omega=solved.omega)
    points = radius * 0.99 * _DIRECTIONS
    found, free = (list(solution.unknowns(points, p).values()) for p in ("total", "incident"))
    agree(found, free, _TOL, "A surface between equal media must change nothing")


def _check_passive(solution: Solution) -> None:
    excitation, expansion = solution._excitation, solution._expansion
    if wave_in(excitation.media.host).intensity is None:
        return
    assert isinstance(expansion, AxialExpansion)
    net = gross = 0.0
    for face in expansion.quadratures.outer_boundary():
        fields = FaceFields(face, excitation, expansion.modes[-1].order.m)
        for order, series in expansion.modes:
            outflow, moduli = fields.outflow(order, series, None)
            # At a perfect mirror all flux vanishes, so the source's own sets the scale too.
            nothing = [{name: 0 * values for name, values in part.items()} for part in series]
            net, gross = net + outflow, gross + moduli + fields.outflow(order, nothing, None)[1]
    require(
        net <= _TOL * gross,
        f"Energy comes out of the sphere at omega = {solution.omega}. Check the signs.",
    )


def _check_on_mesh(
    nested: Solution,
    body: Body,
    host: Material,
    operator: Operator | None,
    condition: MatchingCondition | None,
    radius: float,
) -> None:
    if not any(interface.law for interface in nested._excitation.media.special_interfaces):
        operator = nested._excitation.operator  # whose unknowns any condition is written in
    problem = Problem(on_mesh([body], host, [condition]).domains, nested.source, operator=operator)
    try:
        with _checks.diverted():  # the comparison allows for whatever error it reports
            meshed = problem.solve(omega=nested.omega, tol=_MESH_TOL)
    except (UnsupportedError, TooLargeError):
        return
    points = radius * np.array([0.6, 1.1])[:, None, None] * _DIRECTIONS

    def fields(solution: Solution) -> list[Array]:
        """The potentials are left out, since their gauge may differ."""
        if operator and len(operator.orders(0)) == 1:
            return list(solution.unknowns(points).values())
        is_scalar = solution._excitation.is_scalar
        return [solution.magnetic(points), *([] if is_scalar else [solution.electric(points)])]

    tol = _HONEST * (meshed.field_error + nested.field_error)
    agree(fields(meshed), fields(nested), tol, "A mesh must give the field of nested domains")


def check_matching(
    condition: MatchingCondition,
    source: Source,
    omega: float,
    radius: float,
    operator: Operator | None = None,
    *,
    material: Material = GLASS,
    host: Material = VACUUM,
) -> None:
    """Check that a condition on a sphere gives a resolved solution and makes no energy.

    A mesh of the sphere must give the same field as nested domains, unless the mesh refuses the
    condition.
    """
    domains = _sphere(source, radius, material, host)

    def at(factor: float) -> Solution:
        solution = solve(domains, source, factor * omega, operator=operator, matching=[condition])
        _check_passive(solution)
        return solution

    for_all(at, (0.9, 1.1), examples=3)
    _check_on_mesh(at(1.0), Body(Sphere(radius), material), host, operator, condition, radius)
