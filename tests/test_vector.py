"""Three components: plane waves, any dipole, and the T-matrix."""

import mie
import numpy as np
import pytest
from helpers import SILVER, gradient, local_rate, miss, optical_theorem, particle, spheroid, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralfield as sf

angles = st.tuples(st.floats(0, np.pi), st.floats(0, 2 * np.pi))
bodies = st.builds(spheroid, st.floats(20, 120), st.floats(20, 120), st.sampled_from([0.0, 15.0]))
permittivities = st.sampled_from([2.25, 9 + 0.1j, -8 + 1j])
CIRCULAR = sf.PlaneWave(0.7, 0.3, (1, 1j))


@pytest.mark.parametrize(
    ("radii", "permittivities", "size"),
    [
        ([1], [1.0001], 1e-3),
        ([1], [-2 + 0.3j], 1e-3),
        ([1], [1e4], 0.1),
        ([1], [-1e4 + 1e3j], 3.0),
        ([1], [1e-3], 2.0),
        ([1], [1.0001], 30.0),
        ([1], [2.25 + 1e-9j], 5.0),
        ([1], [1.78], 300.0),
        ([1], [4.0], np.pi / 2),  # a Dirichlet eigenvalue of the interior
        ([0.5, 1], [1.0, 4.0], np.pi),  # and of a shell
        ([1], [4260 + 140j], 25.7),  # the centre focuses what little gets through the skin
        ([0.76, 0.8, 1], [114 + 19j, 24 + 4j, -2120 + 29j], 20.7),  # 1e-80 of it gets through
        ([0.995, 1], [2.25, -20 + 1j], 0.5),
        (np.linspace(0.1, 1, 100), [2.25, -5 + 0.3j] * 50, 2.0),
    ],
)
def test_spheres_over_the_whole_range(radii, permittivities, size):
    problem = particle(*zip(radii, permittivities, strict=True), source=CIRCULAR)
    found = problem.solve(omega=size).cross_sections()
    extinction, scattering = mie.cross_sections(radii, permittivities, 1.0, size)
    assert miss(found.scattering, scattering) < 1e-10
    assert len(found.absorption_by_layer) == len(radii)
    for absorbed, epsilon in zip(found.absorption_by_layer, permittivities, strict=True):
        assert absorbed > 0 if np.imag(epsilon) else absorbed == 0
    if found.absorption:
        assert miss(found.extinction, extinction) < 1e-10


@pytest.mark.parametrize("host", [1.7, 1.7 + 0.2j])
@pytest.mark.parametrize(("size", "epsilon"), [(1e-3, 1.8), (4.0, -10 + 1j)])
def test_the_scattered_field_keeps_its_relative_accuracy_at_any_distance(host, size, epsilon):
    solution = particle((1, epsilon), source=sf.PlaneWave(), host=host).solve(omega=size)
    for radius in (1.0, 1.7, 1 + 20 / size):
        points = radius * (1 + 1e-14) * unit(np.linspace(0, np.pi, 7), 0.6)
        expected = mie.scattered_field([1], [epsilon], host, size, points)
        assert miss(solution.electric(points, "scattered"), expected) < 1e-10


@pytest.mark.parametrize("radial", [True, False])
@pytest.mark.parametrize(
    ("size", "epsilon", "distance"),
    [(1e-3, 2.25, 1.2), (0.1, 1.0001, 1.3), (0.2, -2 + 0.2j, 1.04), (5, 4.0, 9.0)],
)
def test_dipoles_off_the_axis_of_a_sphere(size, epsilon, distance, radial):
    direction = unit(1.0, 2.0)
    dipole = sf.Dipole(distance * direction, direction if radial else unit(1.0 + np.pi / 2, 2.0))
    rates = particle((1, epsilon), source=dipole).solve(omega=size).decay_rates()
    total, radiative, _ = mie.dipole([1], [epsilon], 1.0, size, distance, radial)
    assert miss(rates.radiative, radiative) < 1e-10
    assert miss(rates.total, total if np.imag(epsilon) else radiative) < 1e-10


@pytest.mark.parametrize(
    ("layers", "host", "wavelength", "theta", "extinction", "scattering"),
    [  # from the null-field method in extended precision, and from fundamental solutions
        (
            [(spheroid(50, 10), -25 + 1.5j)],
            1.7689,
            800,
            np.pi / 4,
            1508.1950137772535,
            380.2535506315046,
        ),
        ([(spheroid(3, 60), -10 + 1j)], 1.0, 620, np.pi / 4, 796.4023080770396, 138.72021194227685),
        ([(spheroid(200, 2), -10 + 1j)], 1.0, 800, 0.7, 11.811182373096061, 0.08662470153126743),
        (
            [(spheroid(96, 21), 6), (spheroid(100, 35), -25 + 1.5j)],
            1.0,
            800,
            0.7,
            57383.12627835794,
            42583.36321922506,
        ),
    ],
)
def test_spheroids(layers, host, wavelength, theta, extinction, scattering):
    found = (
        particle(*layers, source=sf.PlaneWave(theta), host=host)
        .solve(wavelength=wavelength)
        .cross_sections()
    )
    assert miss(found.extinction, extinction) < 1e-10
    assert miss(found.scattering, scattering) < 1e-10


@pytest.mark.parametrize("aspect", [100, 3, 0.01])
def test_a_tiny_spheroid_has_the_electrostatic_field(aspect):
    e = np.emath.sqrt(1 - aspect**-2.0)
    depolarisation = ((1 - e**2) / e**2 * (np.arctanh(e) / e - 1)).real
    body = spheroid(min(aspect, 1), min(1 / aspect, 1))
    solution = particle((body, 5.0), source=sf.PlaneWave(np.pi / 2)).solve(omega=1.5e-5)
    assert miss(solution.electric([0, 0, 0])[2].real, -1 / (1 + 4 * depolarisation)) < 1e-9


@given(bodies, permittivities, angles)
def test_the_optical_theorem(body, epsilon, direction):
    solution = particle(
        (body, epsilon), source=sf.PlaneWave(*direction, (1, 0.3 - 0.5j)), host=1.5
    ).solve(wavelength=600, tol=1e-8)
    assert miss(solution.cross_sections().extinction, optical_theorem(solution, 1.5)) < 1e-8


@settings(max_examples=6)
@given(bodies, angles, angles)
def test_the_green_tensor_is_reciprocal(body, first, second):
    system = particle((body, 4.0)).assemble(wavelength=500, tol=1e-7)
    a, b = 300 * unit(*first), 5 * unit(*second) + [0, 0, body.center]
    assert miss(system.green_tensor(a, b), system.green_tensor(b, a).T) < 1e-7


def test_the_free_green_tensor():
    system = particle((10, 2.0), host=2.0).assemble(omega=0.1)
    k, r = 0.1 * np.sqrt(2), 30.0
    transverse = np.exp(1j * k * r) / (4 * np.pi * r) * (1 + 1j / (k * r) - 1 / (k * r) ** 2)
    assert miss(system.green_tensor([0, 0, r], [0, 0, 0])[0, 0], transverse) < 1e-14
    assert system.solve(sf.Dipole((0, 0, 10), (1, 0, 0))).decay_rates().total == pytest.approx(
        1, abs=1e-13
    )


@settings(max_examples=8)
@given(bodies, permittivities)
def test_the_t_matrix_is_reciprocal_and_unitary_when_lossless(body, epsilon):
    t = particle((body, epsilon)).t_matrix(wavelength=700, tol=1e-9)
    matrix, (degrees, orders, _) = t.matrix, t.modes
    opposite = np.arange(len(degrees)) - 4 * orders
    assert miss(matrix[np.ix_(opposite, opposite)].T, matrix) < 1e-9
    loss = -(matrix + matrix.conj().T) / 2 - matrix.conj().T @ matrix
    absorption = 2 * np.pi * np.trace(loss).real / t.omega**2
    averaged = t.averaged_cross_sections()
    assert abs(absorption - averaged.absorption) < 1e-9 * averaged.extinction
    assert np.imag(epsilon) or np.abs(loss).max() < 1e-9 * np.abs(matrix).max()


@pytest.mark.parametrize("size", [1e-3, 0.7, 40.0])
def test_the_t_matrix_of_a_sphere(size):
    t = particle((0.8, 2.0), (1, -6 + 1j), host=1.3).t_matrix(omega=size)
    extinction, scattering = mie.cross_sections([0.8, 1], [2.0, -6 + 1j], 1.3, size)
    assert miss(t.averaged_cross_sections().extinction, extinction) < 1e-10
    assert miss(t.averaged_cross_sections().scattering, scattering) < 1e-10
    if size < 1:
        degrees, _, kinds = t.modes
        electric, magnetic = mie.t_matrix([0.8, 1], [2.0, -6 + 1j], 1.3, size)
        assert (
            miss(
                t.matrix,
                np.diag(
                    np.where(kinds == "electric", electric[degrees - 1], magnetic[degrees - 1])
                ),
            )
            < 1e-10
        )


def test_orientation_averages_at_many_wavelengths():
    t = particle((spheroid(50, 10), -25 + 1.5j), host=1.7689).t_matrix(wavelength=[800, 400])
    assert (
        miss(t.averaged_cross_sections().extinction[0], 1021.5197132966349) < 1e-10
    )  # null-field method
    assert t.matrix.shape == (2, len(t.modes[0]), len(t.modes[0]))
    with pytest.warns(sf.AccuracyWarning, match="degree=2 leaves out"):
        particle((spheroid(50, 10), 2.0)).t_matrix(wavelength=500, degree=2)


@given(angles)
def test_a_sphere_is_the_same_from_every_side_and_without_turning(direction):
    """An explicit operator keeps the solver from turning the source onto the axis."""
    wave, points = (
        sf.PlaneWave(*direction, (1, 1j)),
        70 * unit([0.0, 1.0, 2.0], [0.0, 2.0, 4.0]) * [[0.3], [1], [9]],
    )
    body = sf.Sphere(50, center=10), -9 + 1j
    turned, fixed = (
        particle(body, source=wave, operator=o).solve(wavelength=500)
        for o in (None, sf.VectorOperator())
    )
    assert (
        miss(
            fixed.cross_sections().extinction,
            mie.cross_sections([50], [-9 + 1j], 1.0, fixed.omega)[0],
        )
        < 1e-10
    )
    assert miss(turned.electric(points), fixed.electric(points)) < 1e-10
    assert miss(turned.magnetic(points), fixed.magnetic(points)) < 1e-10
    assert miss(turned.far_field(1.0, 2.0), fixed.far_field(1.0, 2.0)) < 1e-10


@settings(max_examples=10)
@given(bodies, permittivities, angles)
def test_interface_conditions_and_maxwells_equations(body, epsilon, where):
    solution = particle((body, epsilon), source=CIRCULAR).solve(wavelength=600)
    axes = np.array([body.equatorial, body.equatorial, body.axial])
    normal = unit(*where) / axes / np.linalg.norm(unit(*where) / axes)
    sides = axes * unit(*where) * [[1 - 1e-14], [1 + 1e-14]] + [0, 0, body.center]
    inside, outside = solution.electric(sides)
    assert miss(inside + (epsilon - 1) * (inside @ normal) * normal, outside) < 1e-9
    assert miss(*solution.magnetic(sides)) < 1e-9
    point = sides[0] + 25 * normal
    slopes = gradient(solution.electric, point, 0.2)
    curl = slopes[[1, 2, 0], [2, 0, 1]] - slopes[[2, 0, 1], [1, 2, 0]]
    assert abs(np.trace(slopes)) < 1e-8 * np.abs(slopes).max()
    assert miss(curl, 1j * solution.omega * solution.magnetic(point)) < 1e-8


@pytest.mark.parametrize(
    ("body", "points"),
    [
        (sf.Sphere(5), [[0, 0, 0], [1e-9, 0, 0], [0, 0, -3], [0, 0, 7]]),
        (spheroid(5, 3), [[0, 0, 0], [0, 0, 4], [0, 0, -4], [0, 0, 2], [1e-8, 0, 4], [0, 0, -4.5]]),
        (spheroid(3, 5), [[0, 0, 0], [4, 0, 0], [0, -4, 1e-9], [1, 2, 0], [4.5, 0, 0]]),
    ],
)
def test_singular_points_of_the_coordinates_have_the_mean_value_property(body, points):
    solution = particle((body, 4.0), source=CIRCULAR).solve(omega=0.3)
    x, weights = np.polynomial.legendre.leggauss(8)
    sphere = 0.2 * unit(np.arccos(x)[:, None], np.arange(16) * np.pi / 8)
    for point in np.array(points, float):
        k = 0.3 if point[2] == 7 else 0.6
        for field in (solution.electric, solution.magnetic):
            mean = weights @ field(point + sphere).mean(axis=1) / 2
            assert miss(field(point), mean / np.sinc(0.2 * k / np.pi)) < 1e-10


@pytest.mark.parametrize("body", [sf.Sphere(8), spheroid(8, 3), spheroid(8, 14)])
def test_both_operators_agree(body):
    dipole, points = (
        sf.Dipole((0, 0, 12), (0, 0, 1)),
        [[0, 0, 0], [1, 1, 7], [9, 0, 9], [0, 500, 3]],
    )
    twist, vector = (
        particle((body, SILVER), source=dipole, operator=o).solve(energy=2.7)
        for o in (None, sf.VectorOperator())
    )
    assert miss(twist.electric(points), vector.electric(points)) < 1e-10
    assert miss(twist.magnetic(points), vector.magnetic(points)) < 1e-10
    assert miss(twist.decay_rates().total, vector.decay_rates().total) < 1e-10


@pytest.mark.parametrize(("position", "epsilon"), [((4, 3, 9), 2.25), ((30, 20, 30), 1.0)])
def test_a_complex_dipole_off_the_axis_conserves_energy(position, epsilon):
    layers = (spheroid(34, 16), 2.25), (spheroid(np.sqrt(1300), 20), -9 + 1j)
    solution = particle(*layers, source=sf.Dipole(position, (1, 1j, 0.5))).solve(
        wavelength=500, tol=1e-7
    )
    assert miss(solution.decay_rates().total, local_rate(solution, epsilon)) < 1e-7
    far, r = unit(1.0, 2.0), 1e9
    limit = solution.electric(r * far) * r
    assert (
        miss(np.abs(solution.far_field(1.0, 2.0, "total")), np.abs(limit)) < 1e-6
    )  # the term in 1/r² remains


@pytest.mark.parametrize(
    "problem",
    [
        particle((8, SILVER), source=sf.Dipole((0, 6, 8), (1, 0, 1))),
        particle((spheroid(40, 10), SILVER), source=sf.Dipole((0, 0, 45), (0, 0, 1))),
        particle((spheroid(200, 2), -10 + 1j), source=CIRCULAR),
        particle((spheroid(50, 120), 12 + 0.1j), source=CIRCULAR),
        particle((sf.Sphere(30, 10), 2.1), (50, -10 + 1j), source=sf.PlaneWave()),
    ],
)
def test_the_error_estimate_is_honest_at_every_tolerance(problem):
    theta = np.linspace(0, np.pi, 40)
    rho, z = problem._layers[-1].surface.outline(theta)
    rings = np.multiply.outer(
        [1 - 1e-9, 1 + 1e-9, 1.5, 3, 30], np.stack([0 * rho, rho, z], axis=-1)
    )
    best = problem.solve(wavelength=420, tol=1e-11)
    exact = best.electric(rings, "scattered")
    for tol in (1e-2, 1e-4, 1e-7, 1e-9):
        solution = problem.solve(wavelength=420, tol=tol)
        errors = [
            miss(*pair) for pair in zip(solution.electric(rings, "scattered"), exact, strict=True)
        ]
        assert max(errors) < 3 * solution.error <= 3 * tol


def test_many_sources_share_one_factorisation(monkeypatch):
    from spectralfield._nested import discretisation

    system = particle((spheroid(40, 20), 4 + 1j)).assemble(wavelength=500, tol=1e-6)
    system.solve(sf.PlaneWave(np.pi / 2))
    monkeypatch.setattr(discretisation, "DenseChain", None)
    monkeypatch.setattr(discretisation, "solver_for", None)
    solution = system.solve(sf.PlaneWave(0.9, polarization="s"))
    assert miss(solution.cross_sections().extinction, optical_theorem(solution)) < 1e-6


def test_memory_does_not_grow_with_the_number_of_points():
    import tracemalloc

    solution = particle((10, 4.0), source=sf.PlaneWave()).solve(wavelength=500, tol=1e-3)
    points = np.random.default_rng(0).normal(size=(400_000, 3)) * 20
    tracemalloc.start()
    field = solution.electric(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < field.nbytes + 30e6


@pytest.mark.parametrize(("axial", "equatorial"), [(40, 12), (45, 8), (10, 40), (500, 1)])
def test_a_point_on_a_spheroid_counts_as_outside(axial, equatorial):
    problem = particle((spheroid(axial, equatorial, 3.0), -20 + 1j), source=sf.PlaneWave(1.0))
    solution = problem.solve(wavelength=5000, tol=1e-6)
    outline = unit(np.linspace(0, np.pi, 181), 0.4) * [equatorial, equatorial, axial]
    on, beyond = (solution.electric(outline * scale + [0, 0, 3]) for scale in (1, 1 + 1e-12))
    assert np.all(np.linalg.norm(on - beyond, axis=1) < 1e-4 * np.linalg.norm(beyond, axis=1))


def test_a_dipole_near_the_focal_ring_of_a_disc():
    dipole = sf.Dipole((39, 0, 0), (0, 0, 1))
    solution = particle((spheroid(30, 50), 4.0), source=dipole).solve(wavelength=600, tol=1e-4)
    assert miss(solution.decay_rates().total, local_rate(solution, 4.0)) < 1e-6
