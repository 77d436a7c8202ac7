"""General bodies, general coordinates and graded media."""

import attrs
import mie
import numpy as np
import pytest
from helpers import cylinder, local_rate, miss, optical_theorem, particle, scene, spheroid, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralfield as sf

WAVE = sf.PlaneWave(0.8, 0.4, (1, 0.5j))
POINTS = np.array([[0, 0, 0], [0, 0, 20], [3, 4, -9], [0, 0, -70], [30, -20, 25], [400, 0, 300.0]])


def as_revolution(axial, equatorial):
    return sf.Revolution(lambda t: 1 / np.hypot(np.cos(t) / axial, np.sin(t) / equatorial))


def lumpy(radius, *depths):
    return sf.Revolution(
        lambda t: radius * (1 + sum(d * np.cos(n * t) for n, d in enumerate(depths, 1)))
    )


@pytest.mark.parametrize("axes", [(50, 10), (50, 2.5), (10, 50)])
def test_a_spheroid_as_a_revolution_equals_the_separable_one(axes):
    general, exact = (
        particle((s, -9 + 1j), source=WAVE).solve(wavelength=600)
        for s in (as_revolution(*axes), spheroid(*axes))
    )
    assert miss(general.electric(POINTS), exact.electric(POINTS)) < 1e-10
    assert miss(general.cross_sections().extinction, exact.cross_sections().extinction) < 1e-10


def test_a_shifted_sphere_scatters_like_a_centred_one():
    extinction, _ = mie.cross_sections([40], [4 + 1j], 1.0, 0.01)
    shifted = sf.Revolution(lambda t: 15 * np.cos(t) + np.sqrt(40**2 - (15 * np.sin(t)) ** 2))
    for layers in [(shifted, 4 + 1j)], [(sf.Sphere(40, 15), 4 + 1j), (70, 1.0)]:
        problem = particle(*layers, source=WAVE)
        assert miss(problem.solve(omega=0.01).cross_sections().extinction, extinction) < 1e-10
    assert (
        miss(
            particle((sf.Sphere(40, 15), 4 + 1j))
            .t_matrix(omega=0.01)
            .averaged_cross_sections()
            .extinction,
            extinction,
        )
        < 1e-10
    )


@pytest.mark.parametrize("source", [WAVE, sf.Dipole((0, 0, 90), (0, 0, 1))])
@pytest.mark.parametrize("body", [sf.Sphere(40), spheroid(40, 25), spheroid(25, 40)])
def test_a_constant_graded_material_equals_constant(body, source):
    graded = sf.Graded(lambda rho, z, omega: 4 + 0.5j)
    found, exact = (
        particle((body, m), source=source).solve(wavelength=600) for m in (graded, 4 + 0.5j)
    )
    assert miss(found.electric(POINTS), exact.electric(POINTS)) < 1e-10


@pytest.mark.parametrize(
    ("layers", "host", "wavelength", "extinction"),
    [  # from a Frobenius series in 60 digits, the null-field method, and fundamental solutions
        (
            [(500, sf.Graded(lambda rho, z, omega: 2 - 4e-6 * (rho**2 + z**2)))],
            1.0,
            550,
            1633465.4996463268,
        ),
        ([(lumpy(250, 0, 0.15), 2.25)], 1.0, 550, 576827.125352995),
        (
            [(spheroid(60, 40), 2.25), (spheroid(100, 55), -25 + 1.5j)],
            1.7689,
            800,
            79922.01033741614,
        ),
    ],
)
def test_reference_bodies(layers, host, wavelength, extinction):
    solution = particle(*layers, source=sf.PlaneWave(np.pi / 4), host=host).solve(
        wavelength=wavelength, tol=1e-9
    )
    assert miss(solution.cross_sections().extinction, extinction) < 1e-9


@settings(max_examples=5)
@given(st.tuples(*[st.floats(-0.12, 0.12)] * 3), st.sampled_from([3.0, -7 + 1j]))
def test_energy_balance_and_reciprocity_on_random_bodies(depths, epsilon):
    system = particle((lumpy(50, *depths), epsilon)).assemble(wavelength=600, tol=1e-6)
    there, back = (
        system.solve(sf.PlaneWave(0.7, 0.0, "s")),
        system.solve(sf.PlaneWave(np.pi - 2.0, np.pi, "s")),
    )
    assert miss(there.cross_sections().extinction, optical_theorem(there)) < 1e-6
    assert miss(there.far_field(2.0, 0.0)[1], -back.far_field(np.pi - 0.7, np.pi)[1]) < 1e-6


@pytest.mark.parametrize(
    "layers",
    [
        [(spheroid(40, 8), -16 + 1j), (spheroid(45, 13), 2.1)],
        [(8, -5 + 1j), (spheroid(40, 12), 2.1)],
        [(spheroid(20, 5, 8), -5 + 1j), (spheroid(35, 45), 2.1)],
        [(sf.Sphere(15, -8), 2.0), (lumpy(40, 0.1, 0.1), 4 + 1j), (55, 2.0)],
        [
            (
                sf.Revolution(
                    lambda t: (1 + 0.1 * np.cos(t)) / np.hypot(np.cos(t) / 50, np.sin(t) / 10)
                ),
                -9 + 1j,
            )
        ],
    ],
)
def test_nested_mixtures_conserve_energy(layers):
    solution = particle(*layers, source=sf.PlaneWave(1.0)).solve(wavelength=700, tol=1e-6)
    found = solution.cross_sections()
    assert miss(found.extinction, optical_theorem(solution)) < 1e-6
    assert [a > 0 for a in found.absorption_by_layer] == [np.imag(e) > 0 for _, e in layers]


class Gradient(sf.Material):
    def permittivity_at(self, rho, z, omega):
        return 3 + 0.2j + z / 50 + (rho / 50) ** 2


def test_both_operators_agree_in_a_graded_body():
    body, dipole = (spheroid(40, 30), Gradient()), sf.Dipole((0, 0, 100), (0, 0, 1))
    twist, vector = (
        particle(body, source=dipole, operator=o).solve(wavelength=400, tol=1e-8)
        for o in (None, sf.VectorOperator())
    )
    assert miss(twist.electric(POINTS), vector.electric(POINTS)) < 1e-8
    assert miss(twist.decay_rates().total, local_rate(twist)) < 1e-8


def test_a_weak_graded_scatterer_is_continuous_with_a_strong_one(monkeypatch):
    from spectralfield._core import known_fields

    def extinction():
        return (
            particle((10, Gradient()), source=WAVE)
            .solve(wavelength=3000, tol=1e-8)
            .cross_sections()
        )

    weak = extinction()
    monkeypatch.setattr(known_fields, "_WEAK", 0.0)
    assert miss(weak.scattering, extinction().scattering) < 1e-8
    assert miss(weak.absorption, extinction().absorption) < 1e-8


@attrs.frozen
class MapOnly(sf.Coordinate):
    """Spheres or spheroids that do not say that they are."""

    kind: int

    def to_cylindrical(self, q, theta):
        rho, z = [(q, q), (np.sinh(q), np.cosh(q)), (np.cosh(q), np.sinh(q))][self.kind]
        return 30 * rho * np.sin(theta), 30 * z * np.cos(theta)


@pytest.mark.parametrize("kind", range(3))
def test_a_coordinate_needs_only_its_map(kind):
    c, metal = MapOnly(kind), sf.Constant(-6 + 1j)
    domains = [
        sf.Inner(c, 0.8, material=metal),
        sf.Shell(c, 0.8, 1.1, material=sf.Constant(2)),
        sf.Compactified(c, 1.1),
    ]
    bodies = [
        spheroid(c.to_cylindrical(q, 0.0)[1], c.to_cylindrical(q, np.pi / 2)[0]) for q in (0.8, 1.1)
    ]
    found = sf.Problem(domains, WAVE).solve(wavelength=600, tol=1e-9)
    exact = particle((bodies[0], metal), (bodies[1], 2.0), source=WAVE).solve(wavelength=600)
    points = np.vstack([POINTS, [[30, 0, 0], [0, 0, 30]], 45 * unit(np.linspace(0, np.pi, 9), 1.0)])
    assert miss(found.electric(points), exact.electric(points)) < 1e-9
    assert (
        miss(found.cross_sections().absorption_by_layer, exact.cross_sections().absorption_by_layer)
        < 1e-9
    )


def test_a_distributed_source_around_a_general_body():
    source = sf.TwistSource(lambda r, x, omega: (1 - x**2) * r**3 * np.exp(-((r / 20) ** 2)))
    found = particle((lumpy(40, 0.1), 1.0), source=source).solve(omega=0.03, tol=1e-8)
    exact = particle((40, 1.0), source=source).solve(omega=0.03)
    r = np.array([5, 38, 43, 90.0])
    assert miss(found.twist(r, 0.3), exact.twist(r, 0.3)) < 1e-8


@pytest.mark.parametrize("surface", [40, cylinder(40, 40)])
def test_a_jump_within_a_material_is_named(surface):
    step = sf.Graded(lambda rho, z, omega: np.where(z > 5, 4.0, 2.0))
    with pytest.warns(sf.AccuracyWarning, match="jump"):
        solution = particle((surface, step), source=sf.Dipole((0, 0, 60), (0, 0, 1))).solve(
            wavelength=600
        )
    assert solution.error > 1e-4


def test_a_fine_ripple_is_not_taken_for_a_coarse_one():
    """On 24 Chebyshev nodes, cos 40θ is −cos 8θ. The mesh does not sample the outline there."""
    rippled = sf.Revolution(lambda theta: 1 + 0.002 * np.cos(40 * theta))
    wave, points = sf.PlaneWave(), 1.01 * unit(np.linspace(0, np.pi, 33), 0)
    found = particle((rippled, 2.25), source=wave).solve(omega=1, tol=1e-3)
    meshed = scene((rippled, 2.25), (sf.Sphere(0.2, center=1.5), 1.0), source=wave)
    expected = meshed.solve(omega=1, field_tol=1e-4).electric(points)
    assert miss(found.electric(points), expected) < found.field_error < 1e-3


def test_a_fine_ripple_in_a_grading_or_a_condition_is_seen():
    def ripple(rho, z):
        return np.cos(48 * np.arctan2(rho, z))

    class Striped(sf.MatchingCondition):
        def equations(self, surface):
            jump, sheet = sf.Sheet(0.1).equations(surface)
            return [
                jump,
                sheet - 0.05 * ripple(surface.rho, surface.z) * surface.inside.e_tangential,
            ]

    graded = sf.Graded(lambda rho, z, omega: 2 + 0.1 * ripple(rho, z))
    (_, shell, _) = particle((0.9, 2.0), (1, graded)).assemble(omega=1)._media.regions
    assert shell.degrees[1] == 49
    (joint,) = particle((1, 2.0), matching=[Striped()]).assemble(omega=1)._media.special_interfaces
    assert joint.bandwidth >= 49
