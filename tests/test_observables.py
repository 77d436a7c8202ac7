"""Angular scattering, multipoles, force and torque: against the Mie series, and by identities."""

import mie
import numpy as np
import pytest
from helpers import (
    cylinder,
    miss,
    particle,
    scene,
    sphere_rule,
    spheroid,
    stress,
    substrate,
    unit,
)
from scipy.special import spherical_jn

import spectralfield as sf

HOST = 1.77
SPHERES = [(0.001, 4.0), (0.001, -3 + 0.2j), (0.7, 12.0), (3.0, -9 + 1j), (40.0, 2.4 + 0.01j)]
ANGLES = np.linspace(0, np.pi, 13)


def stokes(jones):
    a, b = np.moveaxis(jones, -1, 0)
    product, first, second = a * b.conj(), abs(a) ** 2, abs(b) ** 2
    return np.stack([first + second, first - second, -2 * product.real, 2 * product.imag], -1)


@pytest.mark.parametrize(("radius", "epsilon"), SPHERES)
@pytest.mark.parametrize("direction", [(0, 0), (2.1, 0.7)])
def test_a_sphere_follows_the_mie_series(radius, epsilon, direction):
    wave, k = sf.PlaneWave(*direction, (1, 1j)), np.sqrt(HOST)
    solution = particle((radius, epsilon), source=wave, host=HOST).solve(omega=1)
    t, along = np.array(mie.t_matrix([radius], [epsilon], HOST, 1)), unit(*direction)
    powers = 2 * np.pi / HOST * (2 * np.arange(t.shape[1]) + 3) * np.abs(t) ** 2
    scattering, g = powers.sum(), mie.mean_cosine(t)
    absorption = bool(epsilon.imag) * (
        mie.cross_sections([radius], [epsilon], HOST, 1)[0] - scattering
    )

    back, forward = np.abs(mie.amplitudes(t, np.array([np.pi, 0]))[0]) ** 2 / k**2
    assert abs(solution.backscattering() / (4 * np.pi) - back) < 1e-10 * np.sqrt(back * forward)
    assert solution.differential_cross_section(*direction) == pytest.approx(
        forward, rel=1e-10, abs=0
    )
    assert solution.asymmetry() == pytest.approx(g, abs=1e-10)
    found = np.array(solution.multipoles())
    count = min(found.shape[1], t.shape[1])
    assert miss(found[:, :count], powers[:, :count]) < 1e-10
    assert found.sum() == pytest.approx(scattering, rel=1e-10, abs=0)
    assert miss(solution.force(), (absorption + (1 - g) * scattering) * along) < 1e-10
    scale = 4 * np.pi / k * np.sqrt(forward)
    assert np.abs(solution.torque() - absorption * along).max() < 1e-13 * scale + 1e-10 * absorption


@pytest.mark.parametrize(("radius", "epsilon"), SPHERES)
def test_the_matrices_of_a_sphere(radius, epsilon):
    problem, t = particle((radius, epsilon), host=HOST), mie.t_matrix([radius], [epsilon], HOST, 1)
    first, second = mie.amplitudes(t, ANGLES)
    system, expected = problem.assemble(omega=1), np.zeros((len(ANGLES), 2, 2), complex)
    expected[:, 0, 0], expected[:, 1, 1] = 1j * np.array([second, first]) / np.sqrt(HOST)
    assert miss(system.amplitude_matrix((0, 0), (ANGLES, 0)), expected) < 1e-10

    mueller, product = np.zeros((len(ANGLES), 4, 4)), second * first.conj()
    mueller[:, 0, 0] = mueller[:, 1, 1] = (abs(second) ** 2 + abs(first) ** 2) / 2
    mueller[:, 0, 1] = mueller[:, 1, 0] = (abs(second) ** 2 - abs(first) ** 2) / 2
    mueller[:, 2, 2] = mueller[:, 3, 3] = product.real
    mueller[:, 2, 3], mueller[:, 3, 2] = product.imag, -product.imag
    assert miss(system.mueller_matrix((0, 0), (ANGLES, 0)), mueller / HOST) < 1e-10
    scattering = mie.cross_sections([radius], [epsilon], HOST, 1)[1]
    found = problem.t_matrix(omega=1).scattering_matrix(ANGLES)
    assert miss(found, 4 * np.pi * mueller / HOST / scattering) < 1e-10


@pytest.mark.parametrize(
    "surface", [sf.Sphere(1.5, center=4), sf.Profile([(0, -1), (1, 0), (0, 1)])]
)
def test_where_a_particle_lies_changes_its_multipoles_but_not_their_sum(surface):
    solution = particle((surface, 3 + 0.3j), source=sf.PlaneWave(1.0, 0.4, (1, 0.4j))).solve(
        omega=1
    )
    parts = solution.multipoles()
    assert np.sum(parts) == pytest.approx(solution.cross_sections().scattering, rel=1e-10)
    assert parts.electric[-1] == parts.magnetic[-1] == 0 < parts.electric[2]


@pytest.mark.parametrize("kind", [sf.Dipole, sf.MagneticDipole])
def test_the_multipoles_of_a_displaced_emitter(kind):
    source, n = kind(2 * unit(1.0, 2.0), unit(1.0, 2.0)), np.arange(1, 11)
    found = np.array(particle((1, 1.0), source=source).solve(omega=1).multipoles())
    own, other = found[:: 1 if kind is sf.Dipole else -1]
    assert miss(own[:10], 1.5 * n * (n + 1) * (2 * n + 1) * (spherical_jn(n, 2) / 2) ** 2) < 1e-13
    assert other.max() < 1e-25


@pytest.mark.parametrize("body", [1, sf.Sphere(1, center=0.5), spheroid(1.2, 0.7), cylinder(1, 1)])
@pytest.mark.parametrize("position", [(0.2, 0.1, 0.1), (2, 1, 2)])
def test_the_multipoles_of_an_emitter_sum_to_its_radiative_rate(body, position):
    problem = particle((body, 4.0), source=sf.Dipole(position, (1, 1j, 0.5)), host=HOST)
    solution = problem.solve(omega=0.8, tol=1e-4)
    assert np.sum(solution.multipoles()) == pytest.approx(solution.decay_rates().radiative, 1e-8)


@pytest.fixture(scope="module", params=[(1.6, 0.7, 0.0), (0.6, 1.3, 0.8)])
def body(request):
    return particle((spheroid(*request.param), 4 + 0.6j), host=HOST)


def test_the_amplitude_matrix_obeys_the_optical_theorem_and_reciprocity(body):
    system, first, second = body.assemble(omega=1), (0.9, 0.3), (2.0, 1.7)
    jones = np.array([0.6, 0.8j])
    areas = system.solve(sf.PlaneWave(*first, tuple(jones))).cross_sections()
    forward = np.vdot(jones, system.amplitude_matrix(first, first) @ jones)
    assert 4 * np.pi / np.sqrt(HOST) * forward.imag == pytest.approx(areas.extinction, rel=1e-10)
    there = system.amplitude_matrix(incident=first, scattered=second)
    back = system.amplitude_matrix(*((np.pi - t, np.pi + p) for t, p in (second, first)))
    assert miss(back, there.T * [[1, -1], [-1, 1]]) < 1e-10
    for light in (1, 0), (1, 1), (1, 1j), (0.3, 1 - 2j):
        mapped = system.mueller_matrix(first, second) @ stokes(np.array(light, complex))
        assert miss(mapped, stokes(there @ light)) < 1e-10


def test_force_and_torque_are_those_of_maxwells_stress(body):
    waves = sf.PlaneWave(0.9, 0.3, (1, 0.5 + 1j)), sf.PlaneWave(2.5, 1.0, "s")
    beam = sf.GaussianBeam(2.0, (0.5, -0.3, 0.7), 0.4, 1.0, (1, 1j))
    system = body.assemble(omega=1)
    for source in waves[0], waves[0] + 0.7j * waves[1], beam:
        solution = system.solve(source)
        force, torque = stress(solution, 3.5, host=HOST, count=32)
        assert miss(solution.force(), force) < 1e-10
        assert miss(solution.torque(), torque) < 1e-10


@pytest.mark.parametrize(
    "problem",
    [
        scene((sf.Sphere(0.5, 2), -4 + 1j), (cylinder(0.8, 0.6, 0.1, 0.5), 6.0)),
        particle((sf.Sphere(1, center=1.5), 3 + 1j), matching=[sf.Sheet(0.2 + 0.5j)]),
        particle((spheroid(1, 0.5, 1), sf.materials.perfect_conductor)),
    ],
)
def test_the_stress_agrees_on_scenes_and_surfaces(problem):
    solution = problem.assemble(omega=1, tol=1e-7, field_tol=1e-4).solve(
        sf.PlaneWave(1, 2, (1, 1j))
    )
    force, torque = stress(solution, 5, center=1)
    assert miss(solution.force(), force) < 1e-6
    assert miss(solution.torque(), torque) < 1e-6
    theta, phi, weights = sphere_rule(16)
    pattern = weights * solution.differential_cross_section(theta, phi)
    assert solution.asymmetry() == pytest.approx(
        np.average(unit(theta, phi) @ unit(1, 2), weights=pattern)
    )


class Evanescent(sf.Source):
    def __init__(self, index):
        self.along = np.array([index, 0, 1j * np.sqrt(index**2 - 1)])

    def free_field(self, points, omega, permittivity):
        wave = omega * np.sqrt(permittivity) * self.along
        phase = np.exp(1j * points @ wave)[..., None]
        return phase * [0, 1, 0], phase * np.cross(wave, [0, 1, 0]) / omega


def test_a_wave_of_ones_own_has_a_force_but_no_direction():
    system = particle((spheroid(0.5, 0.3), 4 + 1j)).assemble(omega=1)
    solution = system.solve(Evanescent(1.2))
    assert miss([solution.force(), solution.torque()], stress(solution, 1)) < 1e-10
    with pytest.raises(ValueError, match="one known direction"):
        solution.backscattering()
    solution = system.solve(Evanescent(4))
    with pytest.warns(sf.AccuracyWarning, match="so evanescent a wave") as caught:
        found = solution.force()
    assert miss(found, stress(solution, 1)[0]) < 10 * float(str(caught[0].message).split()[6][:-1])


def test_the_scattering_matrix_is_the_mean_over_orientations(body):
    system, angles, total = body.assemble(omega=0.6, tol=1e-9), np.array([0, 0.7, 2.0, np.pi]), 0
    turns = 2 * np.pi * np.arange(25)[:, None] / 25
    for x, weight in zip(*np.polynomial.legendre.leggauss(12), strict=True):
        tilt = np.arccos(x)
        along, polar, azimuthal = unit(tilt, 0), unit(tilt + np.pi / 2, 0), np.array([0, 1, 0])
        within = np.cos(turns) * polar + np.sin(turns) * azimuthal
        normal = np.cross(along, within)
        out = np.cos(angles)[:, None, None] * along + np.sin(angles)[:, None, None] * within
        theta, phi = np.arccos(out[..., 2]), np.arctan2(out[..., 1], out[..., 0])
        basis = np.stack([unit(theta + np.pi / 2, phi), unit(np.pi / 2, phi + np.pi / 2)], -1)
        leaving = np.stack(np.broadcast_arrays(np.cross(normal, out), normal), -2) @ basis
        arriving = np.array([polar, azimuthal]) @ np.stack([within, normal], -1)
        matrices = leaving @ system.amplitude_matrix((tilt, 0), (theta, phi)) @ arriving
        lights = np.array([(1, 0), (0, 1), (1, 1), (1, 1j)])
        mapped = stokes(lights @ matrices.swapaxes(-1, -2)).mean(axis=1)
        total += weight / 2 * np.linalg.solve(stokes(lights), mapped).swapaxes(1, 2)
    t_matrix = body.t_matrix(omega=[0.6, 1.0])
    found, areas = t_matrix.scattering_matrix(angles), t_matrix.averaged_cross_sections()
    assert miss(found[0], 4 * np.pi * total / areas.scattering[0]) < 1e-9
    x, weights = np.polynomial.legendre.leggauss(20)
    assert t_matrix.scattering_matrix(np.arccos(x))[..., 0, 0] @ weights == pytest.approx(
        [2, 2], 1e-12
    )


@pytest.mark.parametrize("body", [sf.Sphere(1, center=0.3), spheroid(1, 0.5)])
@pytest.mark.parametrize("position", [(0, 0, 2), (1.2, -1, 0.8)])
def test_a_random_emitter_has_the_mean_rates_of_three(body, position):
    system = particle((body, -4 + 1j)).assemble(omega=0.5, tol=1e-8)
    each = [system.solve(sf.Dipole(position, axis)).decay_rates() for axis in np.eye(3)]
    found = system.decay_rates(position)
    for name in "radiative", "nonradiative", "shift":
        assert getattr(found, name) == pytest.approx(
            np.mean([getattr(r, name) for r in each]), 1e-8
        )


def test_angular_scattering_on_a_substrate():
    problem = scene((sf.Sphere(0.6, 0.7), 5 + 1j), substrate=substrate(2.25))
    system, above, below = problem.assemble(omega=1, tol=1e-5), (2.4, 0.3), (2.7, 1.5)
    solution = system.solve(sf.PlaneWave(*above))
    # The pattern has a kink at the critical angle, on which a piece of this rule ends.
    x, weights = np.polynomial.legendre.leggauss(30)
    ends = np.array([0, np.pi / 2, np.pi - np.arcsin(1 / 1.5), np.pi])[:, None]
    theta = (ends[:-1] + np.diff(ends, axis=0) * np.sin(np.pi / 4 * (x + 1)) ** 2).ravel()
    weights = (np.diff(ends, axis=0) * np.pi / 4 * np.cos(np.pi / 2 * x) * weights).ravel()
    phi = np.pi * np.arange(16)[:, None] / 8
    pattern = np.pi / 8 * weights * np.sin(theta) * solution.differential_cross_section(theta, phi)
    assert pattern.sum() == pytest.approx(solution.cross_sections().scattering, rel=1e-9)
    cosine = np.average(unit(theta, phi) @ unit(*above), weights=pattern)
    assert solution.asymmetry() == pytest.approx(cosine, abs=1e-9)
    back = system.mueller_matrix(above, ([np.pi - 2.4, 2.7], [np.pi + 0.3, 1.5]))[:, 0] @ [
        1,
        1,
        0,
        0,
    ]
    expected = solution.backscattering() / (4 * np.pi), solution.differential_cross_section(*below)
    assert back == pytest.approx(expected, rel=1e-5)
    there = system.amplitude_matrix(above, below)
    returned = system.amplitude_matrix(*((np.pi - t, np.pi + p) for t, p in (below, above)))
    assert miss(returned, there.T * [[1, -1], [-1, 1]]) < 1e-5


def test_what_is_not_defined_is_refused_with_the_reason():
    wave, dipole = sf.PlaneWave(3.0), sf.Dipole((0, 0, 2), (0, 0, 1))
    ground = scene(substrate=substrate(2.25)).assemble(omega=1)
    free, lossy = (particle((1, 4.0), host=h).assemble(omega=1, tol=1e-3) for h in (1, 1 + 0.1j))
    for system, source, names, reason in [
        (ground, wave, "multipoles force torque", "substrate"),
        (ground, dipole, "multipoles", "uniform host"),
        (ground, wave, "asymmetry", "Nothing is scattered"),
        (free, dipole, "backscattering asymmetry force torque", "incident wave.*decay_rates"),
        (free, wave + sf.PlaneWave(), "backscattering asymmetry", "one known direction"),
        (
            free,
            wave + dipole,
            "multipoles force cross_sections decay_rates",
            "work with its fields",
        ),
        (lossy, wave, "backscattering asymmetry multipoles force torque", "lossless host"),
    ]:
        solution = system.solve(source)
        for name in names.split():
            with pytest.raises(ValueError, match=reason):
                getattr(solution, name)()
    with pytest.raises(TypeError, match=r"incident must be the pair \(theta, phi\).*0.5"):
        free.amplitude_matrix(0.5, (0, 0))
    with pytest.raises(TypeError, match="angle of incident must be a single number"):
        free.mueller_matrix((ANGLES, 0), (0, 0))
    with pytest.raises(ValueError, match="90.*radians"):
        particle((1, 4.0)).t_matrix(omega=1).scattering_matrix([0, 90])
    with pytest.raises(ValueError, match="scatters nothing"):
        particle((1, 1.0)).t_matrix(omega=1).scattering_matrix(0)


def test_a_solution_tells_its_frequency_as_it_was_given():
    problem = particle((10, 4.0), source=sf.PlaneWave())
    for value in 397.0, 532.1, 632.8:
        assert problem.solve(wavelength=value, tol=1e-2).wavelength == value
        assert problem.solve(energy=value / 200, tol=1e-2).energy == pytest.approx(
            value / 200, 1e-15
        )
