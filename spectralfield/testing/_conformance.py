"""Checks that a subclass keeps its contract."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .. import _checks
from .._model.charts import family_of, position
from .._model.waves import wavenumber
from .._nested.geometry.elements import stretch_of
from .._nested.geometry.layering import separable_core
from .._results.solution import Solution
from .._solver.arranging import drawing_of
from .._types import Array
from ..coordinates import Coordinate
from ..domains import Compactified, Domain, Inner, Shell
from ..materials import Constant, Material
from ..materials._base import is_homogeneous, local_permittivity, uniform_permittivity
from ..materials._models import VACUUM
from ..problem import Problem
from ..sources import Dipole, Source
from ..surfaces import Layer, Surface
from ._claims import GLASS, accepted, agree, for_all, require, solve


def _check_energy(solution: Solution) -> None:
    dipole = solution.source
    moment = np.array(dipole._electric_dipole())
    reaction = solution._partials[0].scattered_at_source()
    local = 1 + 1.5 * reaction.imag / (solution.omega**3 * np.vdot(moment, moment).real)
    agree(
        solution.decay_rates().total, local, 1e-6, "A dipole's power must be radiated or absorbed"
    )


def check_coordinate(coordinate: Coordinate, inner: float, outer: float) -> None:
    """Check a coordinate between two radial values; from the centre, if `inner` is the lowest."""
    span = float(coordinate.parameter(inner)), float(coordinate.parameter(outer))
    accepted(lambda: family_of(coordinate))
    agree(
        coordinate.radial_value(np.array(span)),
        [inner, outer],
        1e-12,
        "radial_value must undo parameter",
    )
    size = float(np.abs(position(coordinate, span[1], np.linspace(0, np.pi, 9))).max())
    poles = position(coordinate, span[1], np.array([0, np.pi]))
    require(np.abs(poles.imag).max() < 1e-12 * size, "θ = 0 and θ = π must lie on the axis.")
    require(poles[0].real > poles[1].real, "θ = 0 must be the upper pole.")

    def at(fraction: float, angle: float) -> None:
        q, theta = np.array([span[0] + fraction * (span[1] - span[0])]), np.array([angle])
        w = position(coordinate, q, theta)
        require(
            w.imag > 0,
            f"ρ must be positive off the axis, but is {w.imag[0]} at q = {q[0]}, θ = {angle}.",
        )
        determinant = np.linalg.det(coordinate.jacobian(q, theta, span)[..., 0])
        require(determinant < 0, f"The map folds over at q = {q[0]}, θ = {angle}.")
        found = coordinate.from_cylindrical(w.imag, w.real, span)
        agree(found, (q, theta), 1e-9, "The map must be smooth and one-to-one, and have an inverse")

    for_all(at, (0.05, 0.95), (0.01, np.pi - 0.01))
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
        has_core = inner > coordinate.radial_value(0.0)
        core = _core(coordinate, inner, Constant(4 + 1j)) if has_core else []
        rest = [build(VACUUM)] if unbounded else [build(GLASS), Compactified(coordinate, outer)]
        return [*core, *rest]

    solution = solve(domains, Dipole((0, 0, 3 * size), (0, 0, 1)), 1 / size)
    _check_energy(solution)
    points = np.outer([0.3, 0.9, 1.5], [0.6, 0, 0.8]) * size
    return solution.electric(points)


def _core(coordinate: Coordinate, inner: float, material: Material) -> Sequence[Domain]:
    """What fills the surface of a radial value, within which the coordinate need not hold."""
    if family_of(coordinate):
        return [Inner(coordinate, inner, material=material)]
    return separable_core(coordinate, inner, material)


def check_domain(domain: Domain) -> None:
    """Check that a domain gives the same field as the built-in one with its bounds."""
    coordinate, (inner, outer) = domain.coordinate, domain.bounds()

    def rises(a: float, b: float) -> None:
        first, second = accepted(lambda: stretch_of(domain, np.array(sorted((a, b)))))
        require(first <= second, f"stretch must rise, but falls between t = {a} and {b}.")

    agree(
        accepted(lambda: stretch_of(domain, np.array([-1.0, 1.0]))),
        [-1, 1],
        1e-13,
        "stretch must keep −1 and 1 in place",
    )
    for_all(rises, (-1, 1), (-1, 1))

    def plain(material: Material) -> Domain:
        if np.isinf(outer):
            return Compactified(coordinate, inner, material=material)
        return Shell(coordinate, inner, outer, material=material)

    found = _check_solves(
        coordinate, inner, outer, lambda material: attrs.evolve(domain, material=material, n=None)
    )
    agree(
        found,
        _check_solves(coordinate, inner, outer, plain),
        1e-6,
        "The field must not depend on the kind of domain",
    )


def check_surface(surface: Surface) -> None:
    """Check that an outline bounds a body, that its corners are found, and that it is solved."""
    _checks.instance(surface, Surface, "surface", "Sphere(8.0)")
    drawing = accepted(lambda: drawing_of([surface]))
    center, radius = drawing.center, drawing.radius

    def at(*angles: float) -> None:
        w = accepted(lambda: surface._points(np.array(angles)))
        alone = [accepted(lambda t=t: surface._points(np.full((1, 1), t))).item() for t in angles]  # type: ignore[misc]
        agree(w, alone, 1e-13, "outline must give each θ its own point, in an array of any shape")
        miss = np.abs(drawing.depth(1, w)[0]).max() / drawing.extent
        require(
            miss <= 1e-8,
            f"The outline has a detail near θ = {angles} that sampling does not find. Give it a "
            "larger share of θ.",
        )

    for_all(at, *[(0, np.pi)] * 3)
    source = Dipole((0, 0, center + radius), (0, 0, 1))
    layers = [Layer(surface, Constant(4 + 1j))]
    _check_energy(
        accepted(
            lambda: Problem.layered(layers, source).solve(omega=1 / radius, tol=1e-7, field_tol=1)
        )
    )


def check_material(material: Material, omega: tuple[float, float], radius: float = 1.0) -> None:
    """Check a material between two frequencies and, if graded, within `radius` of the origin."""

    def at(material: Material, frequency: float, r: float, theta: float) -> None:
        w = np.array([r * np.exp(1j * theta)] * 2)

        def value(z: complex) -> complex:
            return complex(accepted(lambda: local_permittivity(material, w, z))[0])

        here = value(frequency)
        if is_homogeneous(material):
            accepted(lambda: uniform_permittivity(material, frequency))
        require(value(frequency) == here, "The permittivity must not change from call to call.")
        step = 1e-6 * frequency
        if material.analytic and omega[0] < frequency - step and frequency + step < omega[1]:
            try:
                across = (value(frequency + 1j * step) - value(frequency - 1j * step)) / 1j
            except TypeError as error:
                raise AssertionError(
                    f"It must take complex ω, or set analytic = False: {error}"
                ) from error
            along = value(frequency + step) - value(frequency - step)
            require(
                abs(across - along) <= 1e-3 * abs(along) + 1e-13 * abs(here),
                f"ε is not analytic at omega = {frequency}. Avoid abs, conj and real parts, "
                "or set analytic = False.",
            )

    for part in material._principal_materials():
        for_all(functools.partial(at, part), omega, (0, radius), (0, np.pi))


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
        jets = accepted(
            lambda: [Source._field_jet(source, q, *arguments) for q in ("electric", "magnetic")]
        )
        curls = [[d[1, 2] - d[2, 1], d[2, 0] - d[0, 2], d[0, 1] - d[1, 0]] for _, d in jets]
        electric, magnetic = (value[0] for value, _ in jets)
        expected = [1j * omega * magnetic, -1j * omega * permittivity * electric]
        agree(curls, expected, 1e-7, "The field must have curl E = iωH and curl H = −iωεE")
        if source.position is not None:
            electric, magnetic = source._checked_fields(
                origin + 1e6 / k * direction, omega, permittivity
            )
            flux = np.cross(electric, magnetic.conj()).real @ direction
            require(
                flux >= -1e-9 * np.vdot(electric, electric).real,
                "The field must be outgoing, as exp(+ikr).",
            )

    for_all(at, (0.5, 5), (0.1, 3), (0, 6))
