"""Checks that a subclass keeps its contract."""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._model.charts import family_of, position
from .._model.waves import wavenumber
from .._numerics import legendre
from .._results.solution import Solution
from .._types import Array
from ..coordinates import Coordinate, Spherical
from ..domains import Compactified, Domain, Inner, Shell
from ..matching import MatchingCondition
from ..materials import Constant, Graded, Material
from ..materials._base import is_homogeneous, local_permittivity, uniform_permittivity
from ..materials._models import VACUUM
from ..operators import Operator
from ..problem import Problem
from ..sources import Dipole, Source

_GLASS = Constant(2.25)


def _for_all(test: Callable[..., None], *ranges: tuple[float, float], examples: int = 30) -> None:
    """Run a test on numbers that hypothesis draws from the ranges, and shrinks on failure."""
    hypothesis = _checks.require("hypothesis", "testing")
    strategies = _checks.require("hypothesis.strategies", "testing")

    def case(values: tuple[float, ...]) -> None:
        test(*values)

    settings = hypothesis.settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
        report_multiple_bugs=False,
    )
    settings(hypothesis.given(strategies.tuples(*(strategies.floats(*r) for r in ranges)))(case))()


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _agree(found: Any, expected: Any, tol: float, claim: str) -> None:
    miss = np.abs(np.subtract(found, expected)).max() / (np.abs(expected).max() or 1.0)
    _require(miss <= tol, f"{claim}: off by {miss:.1e}, where {tol:.0e} is allowed.")


def _accepted(step: Callable[[], Any]) -> Any:
    """A refusal by the solver, or a missed tolerance, is a failed check."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", _checks.AccuracyWarning)
        try:
            return step()
        except (ValueError, _checks.AccuracyWarning) as error:
            raise AssertionError(str(error)) from error


def _solve(
    domains: Callable[[], list[Domain]], source: Source, omega: float, **options: Any
) -> Solution:
    return _accepted(lambda: Problem(domains(), source, **options).solve(omega=omega, tol=1e-8))


def _check_energy(solution: Solution) -> None:
    dipole = solution.source
    moment = np.array(dipole._electric_dipole())
    reaction = np.vdot(moment, solution.electric(np.array(dipole.position), "scattered"))
    local = 1 + 1.5 * reaction.imag / (solution.omega**3 * np.vdot(moment, moment).real)
    _agree(
        solution.decay_rates().total, local, 1e-6, "A dipole's power must be radiated or absorbed"
    )


def check_coordinate(coordinate: Coordinate, inner: float, outer: float) -> None:
    """Check a coordinate between two radial values; from the centre, if `inner` is the lowest."""
    span = float(coordinate.parameter(inner)), float(coordinate.parameter(outer))
    _accepted(lambda: family_of(coordinate))
    _agree(
        coordinate.radial_value(np.array(span)),
        [inner, outer],
        1e-12,
        "radial_value must undo parameter",
    )
    size = float(np.abs(position(coordinate, span[1], np.linspace(0, np.pi, 9))).max())
    poles = position(coordinate, span[1], np.array([0, np.pi]))
    _require(np.abs(poles.imag).max() < 1e-12 * size, "θ = 0 and θ = π must lie on the axis.")
    _require(poles[0].real > poles[1].real, "θ = 0 must be the upper pole.")

    def at(fraction: float, angle: float) -> None:
        q, theta = np.array([span[0] + fraction * (span[1] - span[0])]), np.array([angle])
        w = position(coordinate, q, theta)
        _require(
            w.imag > 0,
            f"ρ must be positive off the axis, but is {w.imag[0]} at q = {q[0]}, θ = {angle}.",
        )
        determinant = np.linalg.det(coordinate.jacobian(q, theta, span)[..., 0])
        _require(determinant < 0, f"The map folds over at q = {q[0]}, θ = {angle}.")
        found = coordinate.from_cylindrical(w.imag, w.real, span)
        _agree(
            found, (q, theta), 1e-9, "The map must be smooth and one-to-one, and have an inverse"
        )

    _for_all(at, (0.05, 0.95), (0.01, np.pi - 0.01))
    _check_solves(
        coordinate,
        inner,
        outer,
        lambda material: Shell(coordinate, inner, outer, material=material),
    )


def _check_solves(
    coordinate: Coordinate, inner: float, outer: float, build: Callable[[Material], Domain]
) -> Array:
    """Solve with glass inside a domain, check the energy balance, and return some of the field."""
    unbounded = np.isinf(outer)
    curve = position(
        coordinate, coordinate.parameter(inner if unbounded else outer), np.linspace(0, np.pi, 33)
    )
    size = float(np.abs(curve).max())

    def domains() -> list[Domain]:
        core = (
            [Inner(coordinate, inner, material=Constant(4 + 1j))]
            if inner > coordinate.radial_value(0.0)
            else []
        )
        rest = [build(VACUUM)] if unbounded else [build(_GLASS), Compactified(coordinate, outer)]
        return [*core, *rest]

    solution = _solve(domains, Dipole((0, 0, 3 * size), (0, 0, 1)), 1 / size)
    _check_energy(solution)
    points = np.outer([0.3, 0.9, 1.5], [0.6, 0, 0.8]) * size
    return solution.electric(points)


def check_domain(domain: Domain) -> None:
    """Check that a domain gives the same field as the built-in one with its bounds."""
    coordinate, (inner, outer) = domain.coordinate, domain.bounds()

    def rises(a: float, b: float) -> None:
        first, second = domain.stretch(np.array(sorted((a, b))))
        _require(first <= second, f"stretch must rise, but falls between t = {a} and {b}.")

    _agree(
        domain.stretch(np.array([-1.0, 1.0])), [-1, 1], 1e-13, "stretch must keep −1 and 1 in place"
    )
    _for_all(rises, (-1, 1), (-1, 1))

    def plain(material: Material) -> Domain:
        if np.isinf(outer):
            return Compactified(coordinate, inner, material=material)
        return Shell(coordinate, inner, outer, material=material)

    own = _check_solves(
        coordinate, inner, outer, lambda material: attrs.evolve(domain, material=material, n=None)
    )
    _agree(
        own,
        _check_solves(coordinate, inner, outer, plain),
        1e-6,
        "The field must not depend on the kind of domain",
    )


def check_material(material: Material, omega: tuple[float, float], radius: float = 1.0) -> None:
    """Check a material between two frequencies and, if graded, within `radius` of the origin."""

    def at(frequency: float, r: float, theta: float) -> None:
        w = np.array([r * np.exp(1j * theta)] * 2)

        def value(z: complex) -> complex:
            return complex(_accepted(lambda: local_permittivity(material, w, z))[0])

        here = value(frequency)
        if is_homogeneous(material):
            _accepted(lambda: uniform_permittivity(material, frequency))
        _require(value(frequency) == here, "The permittivity must not change from call to call.")
        step = 1e-6 * frequency
        if material.analytic and omega[0] < frequency - step and frequency + step < omega[1]:
            try:
                across = (value(frequency + 1j * step) - value(frequency - 1j * step)) / 1j
            except TypeError as error:
                raise AssertionError(
                    f"It must take complex ω, or set analytic = False: {error}"
                ) from error
            along = value(frequency + step) - value(frequency - step)
            _require(
                abs(across - along) <= 1e-3 * abs(along) + 1e-13 * abs(here),
                f"ε is not analytic at omega = {frequency}. Avoid abs, conj and real parts, "
                "or set analytic = False.",
            )

    _for_all(at, omega, (0, radius), (0, np.pi))


def check_source(source: Source, omega: float, permittivity: float = 2.25) -> None:
    """Check that a free field solves Maxwell's equations, and is outgoing if it has a position."""
    k = wavenumber(omega, permittivity).real
    origin = np.zeros(3) if source.position is None else np.array(source.position, float)

    def at(distance: float, theta: float, phi: float) -> None:
        direction = np.array(
            [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        )
        points = np.tile(origin + distance / k * direction, (3, 1))
        arguments = points, np.eye(3), omega, permittivity
        jets = _accepted(
            lambda: [Source._field_jet(source, q, *arguments) for q in ("electric", "magnetic")]
        )
        curls = [[d[1, 2] - d[2, 1], d[2, 0] - d[0, 2], d[0, 1] - d[1, 0]] for _, d in jets]
        electric, magnetic = (value[0] for value, _ in jets)
        expected = [1j * omega * magnetic, -1j * omega * permittivity * electric]
        _agree(curls, expected, 1e-7, "The field must have curl E = iωH and curl H = −iωεE")
        if source.position is not None:
            electric, magnetic = source._checked_fields(
                origin + 1e6 / k * direction, omega, permittivity
            )
            flux = np.cross(electric, magnetic.conj()).real @ direction
            _require(
                flux >= -1e-9 * np.vdot(electric, electric).real,
                "The field must be outgoing, as exp(+ikr).",
            )

    _for_all(at, (0.5, 5), (0.1, 3), (0, 6))


def _flux(solution: Solution, radius: float) -> tuple[float, float]:
    """The net and the gross power that leaves a sphere, in arbitrary units."""
    rule, phi = legendre.gauss(48), np.arange(32)[:, None] * np.pi / 16
    normals = np.stack(
        np.broadcast_arrays(rule.sine * np.cos(phi), rule.sine * np.sin(phi), rule.x), axis=-1
    )
    poynting = np.cross(
        solution.electric(radius * normals), solution.magnetic(radius * normals).conj()
    )
    density = (poynting * normals).sum(axis=-1) * rule.weights
    return float(density.real.sum()), float(np.abs(density).sum())


def _glass_sphere(
    source: Source, radius: float, glass: Material = _GLASS
) -> Callable[[], list[Domain]]:
    distance = np.inf if source.position is None else np.linalg.norm(source.position)
    _require(
        distance > 1.2 * radius,
        f"For this check, put the source outside the radius {1.2 * radius}.",
    )
    return lambda: [Inner(Spherical(), radius, material=glass), Compactified(Spherical(), radius)]


def check_operator(operator: Operator, source: Source, omega: float, radius: float) -> None:
    """Check that an operator gives the built-in field beside a plain and a graded sphere."""
    graded = Graded(lambda rho, z, omega: 3 + 0.3 * z / radius - (rho / radius) ** 2)
    for glass, name in (_GLASS, "uniform"), (graded, "graded"):
        _compare(operator, source, omega, radius, _glass_sphere(source, radius, glass), name)


def _compare(
    operator: Operator,
    source: Source,
    omega: float,
    radius: float,
    domains: Callable[[], list[Domain]],
    name: str,
) -> None:
    own, reference = (
        _solve(domains, source, omega, operator=operator),
        _solve(domains, source, omega),
    )

    def at(r: float, theta: float, phi: float) -> None:
        unit = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        points = np.outer([r, 1.01], unit) * radius
        fields = [
            [s.electric(points, "scattered"), s.magnetic(points, "scattered")]
            for s in (own, reference)
        ]
        _agree(
            fields[0],
            fields[1],
            1e-6,
            f"E and H must be those of the built-in operators, in a {name} sphere",
        )

    _for_all(at, (0, 3), (0.1, 3), (0, 6), examples=10)


def check_matching(
    condition: MatchingCondition,
    source: Source,
    omega: float,
    radius: float,
    operator: Operator | None = None,
) -> None:
    """Check that a condition on a glass sphere gives a resolved solution and makes no energy."""
    domains = _glass_sphere(source, radius)

    def at(factor: float) -> None:
        solution = _solve(domains, source, factor * omega, operator=operator, matching=[condition])
        net, gross = _flux(solution, radius * (1 + 1e-9))
        _require(
            net <= 1e-6 * gross,
            f"Energy comes out of the surface at omega = {factor * omega}. Check the signs.",
        )

    _for_all(at, (0.9, 1.1), examples=3)
