"""The Gaussian beam: Maxwell's equations, its limits, and its field on a substrate."""

import numpy as np
import pytest
import sommerfeld
from helpers import cylinder, gradient, miss, particle, scene, spheroid, stress, substrate, unit

import spectralfield as sf

POINTS = np.random.default_rng(5).uniform(-2, 2, (12, 3))


@pytest.mark.parametrize("waist", [1e-3, 2.0, 9.0, 40.0, 1e9])
@pytest.mark.parametrize("epsilon", [1.77, 2 + 0.3j])
def test_it_solves_maxwells_equations_with_unit_amplitude(waist, epsilon):
    beam = sf.GaussianBeam(waist, (1, -2, 0.5), 0.8, 2.0, (1, 0.5j))
    wave = sf.PlaneWave(0.8, 2.0, (1, 0.5j))
    assert (
        miss(beam.free_field(beam.focus, 1, epsilon), wave.free_field(np.zeros(3), 1, epsilon))
        < 1e-14
    )
    for point in POINTS[0], 15 * POINTS[1]:
        fields = np.array(beam.free_field(point, 1, epsilon))
        for i, factor in enumerate([1j, -1j * epsilon]):
            d = gradient(lambda p, i=i: beam.free_field(p, 1, epsilon)[i], point, 0.01)
            curl = [d[1, 2] - d[2, 1], d[2, 0] - d[0, 2], d[0, 1] - d[1, 0]]
            assert np.abs(curl - factor * fields[1 - i]).max() < 1e-11 * max(
                np.abs(fields).max(), 0.1
            )


def test_it_is_a_gaussian_in_its_focal_plane_and_paraxial_when_wide():
    rho, phi = np.linspace(0, 60, 31)[:, None], np.pi / 2 * np.arange(4)
    field = sf.GaussianBeam(13).free_field(rho[..., None] * unit(np.pi / 2, phi), 1, 1)[0]
    assert np.abs(field[..., 0].mean(axis=1) - np.exp(-((rho[:, 0] / 13) ** 2))).max() < 3e-15
    waist, points = 1e3, POINTS * [600, 600, 4e5]
    x, y, z = points.T
    q = 1 + 2j * z / waist**2
    expected = np.exp(1j * z - (x * x + y * y) / (waist**2 * q)) / q
    assert miss(sf.GaussianBeam(waist).free_field(points, 1, 1)[0][:, 0], expected) < 1e-5


@pytest.mark.parametrize("body", [1.0, spheroid(1.5, 0.6)])
def test_a_wide_beam_tends_to_the_plane_wave(body):
    system, angles = particle((body, 4 + 1j)).assemble(omega=1), (0.7, 0.2, (1, 1j))
    plane, gaps = system.solve(sf.PlaneWave(*angles)), []
    for waist in 1e2, 1e3, 1e7:
        beam = system.solve(sf.GaussianBeam(waist, (0, 0, 0), *angles))
        names = "force", "torque", "backscattering", "asymmetry"
        gaps.append(max(miss(getattr(beam, n)(), getattr(plane, n)()) for n in names))
    assert gaps[0] == pytest.approx(100 * gaps[1], rel=0.01) and gaps[2] < 1e-10


@pytest.mark.parametrize("focus", [(0, 0, 1.5), (2, 1, -1)])
@pytest.mark.parametrize("waist", [0.5, 3.0])
def test_the_force_on_a_bead_is_that_of_the_stress(waist, focus):
    problem = particle((2, 2.5), source=sf.GaussianBeam(waist, focus), host=1.77)
    solution = problem.solve(omega=1)
    assert miss(solution.force(), stress(solution, 3, host=1.77)[0]) < 1e-10


def test_a_tiny_bead_feels_the_gradient_and_the_pressure_of_a_dipole():
    beam, radius = sf.GaussianBeam(3.0), 1e-3
    polarisability = radius**3 * (4 - 1) / (4 + 2)
    polarisability /= 1 - 2j / 3 * polarisability
    for place in np.zeros(3), np.array([0.7, 0.2, 1.0]):
        slopes = gradient(lambda p: beam.free_field(p, 1, 1)[0], place, 0.02)
        moment = polarisability * beam.free_field(place, 1, 1)[0]
        expected = 4 * np.pi * (slopes @ moment.conj()).real * [place.any(), place.any(), 1]
        if not place.any():  # where differences would leave more of the gradient than this force
            expected[2] = 4 * np.pi * polarisability.imag * slopes[2, 0].imag
        found = particle((radius, 4.0), source=sf.GaussianBeam(3.0, -place)).solve(omega=1).force()
        assert miss(found, expected) < 1e-5


def test_a_force_that_cancellation_has_left_no_digits_warns():
    problem = particle((spheroid(3, 1.5), 2.0), source=sf.GaussianBeam(3e3))
    with pytest.warns(sf.AccuracyWarning, match="slight difference"):
        problem.solve(omega=1e-3, tol=1e-6, field_tol=1).force()


def test_a_beam_that_all_but_misses_says_what_is_left():
    system = particle((1, 4.0)).assemble(omega=1)
    near, far = (sf.GaussianBeam(20, (x, 0, 0)) for x in (50, 95))
    assert system.solve(near).error < 1e-10
    with pytest.warns(sf.AccuracyWarning, match="all but misses"):
        assert 1e-7 < system.solve(far).error < 1e-3
    with pytest.raises(ValueError, match="limit for a beam"):
        system.solve(sf.GaussianBeam(1, (0, 0, 1e6)))
    with pytest.raises(ValueError, match="waist must be positive"):
        sf.GaussianBeam(0)


@pytest.mark.parametrize(
    ("waist", "theta"), [(0.1, np.pi), (4, 0), (13, np.pi), (40, 2.3), (40, 0.3), (1e8, 1.0)]
)
def test_an_unseen_substrate_leaves_the_beam_as_it_is(waist, theta):
    beam = sf.GaussianBeam(waist, (waist / 3, 0.5, -1), theta, 0.4, (1, 0.3j))
    solution = scene(source=beam, host=1.5, substrate=substrate(1.5, (1, 1.5))).solve(omega=1)
    tol = 1e-13 + 1e-15 * waist  # the phase at the origin has that rounding error
    for points in POINTS, 10 * POINTS, np.random.default_rng(1).uniform(-1, 1, (2000, 3)):
        found = solution.electric(points), solution.magnetic(points)
        assert miss(found, beam.free_field(points, 1, 1.5)) < tol


@pytest.mark.parametrize(("waist", "theta"), [(2.0, 2.5), (4.0, 0.75)])
def test_on_a_substrate_it_is_the_sum_of_the_plane_waves_that_arrive(waist, theta):
    epsilons, focus, rises = [1.0, -14 + 1j, 2.25], np.array([0.5, -1, 0.3]), theta < np.pi / 2
    beam, stack = sf.GaussianBeam(waist, focus, theta, 0, "s"), sommerfeld.Stack(epsilons, [0.4], 1)
    k, axis, half = 1 + 0.5 * rises, unit(theta, 0), 2 * rises
    width, (nodes, weights) = (k * waist / 2) ** 2, np.polynomial.legendre.leggauss(48)

    def cone(angles, point):
        """The waves at these angles to the normal, over the azimuths of the forward hemisphere."""
        spans = np.arccos((-1 / np.tan(angles) / abs(np.tan(theta))).clip(-1))[:, None]
        polar, phi = (angles if rises else np.pi - angles)[:, None], spans * nodes
        along, kappa, total = unit(polar, phi), k * np.sin(angles), 0
        cosine, kz, slab = along @ axis, stack.normal(kappa, False), stack.slab(point[2])
        turned = [0, 1, 0] - along[..., 1:2] * (along + axis) / (1 + cosine[..., None])
        density = (
            2 * cosine / (1 + cosine) * np.exp(width * (cosine**2 - 1) - 1j * k * along @ focus)
        )
        density *= width / np.pi / -np.expm1(-width) * spans * weights * np.sin(angles)[:, None]
        density *= np.exp(1j * k * along[..., :2] @ point[:2])
        leaving = np.exp(-0.4j * kz[:, 2]) * rises, np.ones(len(kz)) * (not rises)
        for is_p in False, True:
            found = stack.echoes(kz, is_p, half, leaving)[:, slab] * stack.travel(
                kz, slab, point[2]
            )
            found[:, int(not rises)] += (slab == half) * np.exp(1j * k * along[:, 0, 2] * point[2])
            sent, got = (
                np.array(
                    [stack.unit(kappa[[i]], kz[[i]], s, phi[i], is_p)[0] for i in range(len(kz))]
                )
                for s in (half, slab)
            )
            shares = density * (sent[:, :, int(not rises)] * turned).sum(axis=-1)
            total += np.einsum("kp,ks,kpsi->ki", shares, found, got)
        return total

    breaks = np.sort([0, np.arcsin(1 / 1.5), abs(np.pi / 2 - theta), np.pi / 2])
    points = np.array([[1, 2, 1.5], [-1, 0.5, -0.1], [3, -2, -2]])
    expected = [sommerfeld.integral(lambda a, p=p: cone(a, p), breaks) for p in points]
    solution = scene(source=beam, substrate=substrate(2.25, (0.4, -14 + 1j))).solve(omega=1)
    assert miss(solution.electric(points), expected) < 1e-11


@pytest.mark.parametrize("theta", [np.pi, 0.3])
def test_a_wide_beam_on_a_substrate_tends_to_the_plane_wave(theta):
    problem = scene((cylinder(0.5, 0.4, 0.1, 0.2), 6 + 1j), substrate=substrate(2.25))
    system = problem.assemble(omega=1, tol=1e-4)
    plane, beam = (
        system.solve(source).cross_sections()
        for source in (sf.PlaneWave(theta), sf.GaussianBeam(1e4, theta=theta))
    )
    for name in "extinction", "scattering_up", "scattering_down", "absorption":
        assert getattr(beam, name) == pytest.approx(getattr(plane, name), rel=1e-5)


def test_a_tight_beam_off_the_axis_of_a_body_on_an_unseen_substrate():
    body, beam = (sf.Sphere(0.6, 0.2), -4 + 1j), sf.GaussianBeam(1.5, (0.8, 0, 0.3), np.pi)
    found = scene(body, source=beam, substrate=substrate(1.0)).solve(omega=1, tol=1e-5)
    expected = particle(body, source=beam).solve(omega=1)
    assert found.cross_sections().extinction == pytest.approx(
        expected.cross_sections().extinction, 1e-5
    )
    assert found.asymmetry() == pytest.approx(expected.asymmetry(), abs=1e-5)
    assert miss(found.electric(POINTS), expected.electric(POINTS)) < found.field_error
