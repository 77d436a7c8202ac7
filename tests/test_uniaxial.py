"""Uniaxial crystals as bodies, films and half-spaces."""

import pickle

import h5py
import numpy as np
import pytest
from helpers import body, cylinder, miss, optical_theorem, particle, scene, substrate, variant
from sommerfeld import Stack

import spectralfield as sf

OMEGA = 2 * np.pi / 1000
UPPER, LOWER = (-9 + 0.5j, 2.8 + 0.001j), (7 + 0.01j, -4 + 0.3j)  # like the two bands of hBN
OBLIQUE, DIPOLE = sf.PlaneWave(2.4, 0.3, "p"), sf.Dipole((10, 0, 30), (1, 0.5j, 0.7))
STACKS = {
    "transparent": ([1, (2.4, 2.9)], []),
    "under a denser host": ([2.6, (4 + 0.1j, 2), (2.9, 2.4)], [120]),
    "upper band film": ([1, UPPER, 2.1], [60]),
    "lower band film": ([1, LOWER, 2.1], [60]),
    "upper band": ([1, UPPER], []),
    "lower band without loss": ([1, (7, -4)], []),
    "on a mirror": ([1, (-9 + 1j, -3 + 0.5j), (3, 2 + 0.1j), None], [30, 50]),
}
POINTS = np.array([[40, 20, 10], [300, 50, -20], [5, 5, -75.0], [900, 0, 20]])


def crystal(ordinary, extraordinary):
    return body(1, (ordinary, extraordinary)).material


def bare(epsilons, thicknesses):
    films = zip(thicknesses, epsilons[1:-1], strict=True)
    return {
        "host": epsilons[0],
        "substrate": substrate(epsilons[-1] or sf.materials.perfect_conductor, *films),
    }


@pytest.mark.parametrize("name", STACKS)
def test_a_bare_stack_has_the_fields_of_its_s_and_p_waves(name):
    exact, given = Stack(*STACKS[name], OMEGA), bare(*STACKS[name])
    solution = scene(source=DIPOLE, **given).solve(omega=OMEGA)
    echo = solution.electric(POINTS) - solution.electric(POINTS, "incident") * (POINTS[:, 2:] > 0)
    for found, point in zip(echo, POINTS, strict=True):
        assert miss(found, exact.echo(DIPOLE.position, DIPOLE.moment, point)) < 1e-10
    assert miss(solution.decay_rates().total, exact.rate(DIPOLE.position, DIPOLE.moment)) < 1e-10
    for theta in 2.2, np.pi, np.pi - 1e-3:
        lit = scene(source=sf.PlaneWave(theta, 0.3, "p"), **given).solve(omega=OMEGA)
        assert miss(lit.electric(POINTS), [exact.wave(theta, 0.3, True, p) for p in POINTS]) < 1e-11


@pytest.mark.parametrize("stack", [([1, (-9, 2.8), 2], [50]), ([1, (-9, 2.8)], [])])
def test_a_lossless_hyperbolic_stack_is_the_limit_of_a_lossy_one(stack):
    def rate(loss):
        epsilons = [(e[0] + 1j * loss, e[1]) if isinstance(e, tuple) else e for e in stack[0]]
        problem = scene(source=DIPOLE, **bare(epsilons, stack[1]))
        return problem.solve(omega=OMEGA).decay_rates().total

    assert miss(rate(0), 2 * rate(1e-5) - rate(2e-5)) < 1e-9


def test_both_waves_of_a_transparent_half_space_carry_power():
    given = bare(*STACKS["transparent"])
    solution = scene(source=DIPOLE, **given).solve(omega=OMEGA)
    rates = solution.decay_rates()
    exact = Stack(*STACKS["transparent"], OMEGA).rate(DIPOLE.position, DIPOLE.moment)
    assert miss(rates.radiative, exact) < 1e-10
    assert rates.nonradiative == 0
    both = solution.collected_power(1) + solution.collected_power(np.sqrt(2.9), "below")
    assert miss(both, exact) < 1e-10
    assert sf.plot.radiation_pattern(solution).lines
    with pytest.raises(ValueError, match="Two waves of different speeds"):
        solution.far_field(2.0, 0)


def test_the_modes_of_a_uniaxial_film_carry_what_is_not_radiated():
    given = bare([1, (6, 4), (2.1, 2.3)], [300])
    solution = scene(source=DIPOLE, **given).solve(omega=OMEGA)
    modes = solution.guided_power()
    assert {mode.polarization for mode in modes} == {"s", "p"}
    assert miss(sum(mode.power for mode in modes), solution.decay_rates().nonradiative) < 1e-9


@pytest.mark.parametrize("pair", [(6 + 0.1j, 3 + 0.5j), UPPER, LOWER])
def test_a_small_sphere_has_the_polarisability_of_each_axis(pair):
    for theta, epsilon in (0, pair[0]), (np.pi / 2, pair[1]):
        problem = particle((1, pair), source=sf.PlaneWave(theta, 0, "p"))
        found = problem.solve(omega=1e-4, tol=1e-5).cross_sections().scattering
        assert miss(found, 8 * np.pi / 3 * 1e-16 * abs((epsilon - 1) / (epsilon + 2)) ** 2) < 1e-5


def test_a_sphere_agrees_with_edge_elements():
    """NGSolve's H(curl) elements of order 8 gave these. Order 6 differs by 7e-7."""
    problem = particle((90, (6.8 + 0.05j, 8.4 + 0.3j)), source=sf.PlaneWave(0.9, 0, "p"))
    solution = problem.solve(wavelength=600)
    found = solution.cross_sections()
    assert miss([found.extinction, found.absorption], [57294.35395, 5289.569488]) < 1e-6
    assert miss(found.absorption, 5289.569488) < 1e-6
    assert miss(optical_theorem(solution), found.extinction) < 1e-6


def test_the_twist_and_the_potentials_agree_on_a_crystal():
    def build(x, operator=None):
        disc, dipole = (cylinder(x[0], 40), (6 + 1j, x[1] + 0.2j)), sf.Dipole((0, 0, 40), (0, 0, 1))
        return scene(disc, source=dipole, operator=operator)

    operators, x = (None, sf.VectorOperator()), np.array([60, 2.0])
    twist, vector = (build(x, each).solve(omega=OMEGA) for each in operators)
    assert list(twist.unknowns((30, 0, 5))) == ["twist"]
    assert miss(twist.electric((30, 0, 5)), vector.electric((30, 0, 5))) < 1e-3
    assert miss(twist.decay_rates().nonradiative, vector.decay_rates().nonradiative) < 1e-6
    first, second = (
        sf.differentiate(lambda x, o=o: build(x, o), x, "total", omega=OMEGA, tol=1e-4)
        for o in operators
    )
    assert miss(first.gradient, second.gradient) < 1e-4


def test_equal_parts_are_isotropic():
    same = sf.Uniaxial(ordinary=sf.materials.gold, extraordinary=sf.materials.gold)
    twins = [particle((40, m), source=OBLIQUE, host=(1.8, 1.8)) for m in (same, sf.materials.gold)]
    first, second = (problem.solve(wavelength=600).cross_sections() for problem in twins)
    assert first == second
    assert same.epsilon_at(wavelength=600) == sf.materials.gold.epsilon_at(wavelength=600)


def test_graded_parts_that_are_uniform_give_the_uniform_result():
    graded = tuple(sf.Graded(lambda rho, z, omega, e=e: e + 0 * z) for e in (5 + 1j, 2 + 0.2j))
    first, second = (
        particle((100, material), source=OBLIQUE).solve(omega=OMEGA, tol=1e-5).cross_sections()
        for material in (graded, (5 + 1j, 2 + 0.2j))
    )
    assert miss([first.scattering, first.absorption], [second.scattering, second.absorption]) < 1e-5


def test_a_weak_crystal_scatters_as_born_says():
    delta, wave = 1e-7, sf.PlaneWave(np.pi / 2, 0, "p")
    solution = particle((1, (1, 1 + delta)), source=wave).solve(omega=1e-3)
    assert miss(solution.cross_sections().scattering, 8 * np.pi / 27 * 1e-12 * delta**2) < 1e-5


@pytest.mark.parametrize("name", ["under a denser host", "upper band film"])
def test_a_body_on_a_crystal_is_reciprocal_with_a_dipole(name):
    """A dipole's far field is what a wave from that direction makes at the dipole."""
    ball, given = (sf.Sphere(50, center=60), 12 + 1j), bare(*STACKS[name])
    dipole = sf.Dipole((250, 40, 25), (1, 0, 1))
    emitted = scene(ball, source=dipole, **given).solve(omega=OMEGA, tol=1e-5)
    lit = scene(ball, source=sf.PlaneWave(np.pi - 0.7, np.pi, "p"), **given).solve(
        omega=OMEGA, tol=1e-5
    )
    far = emitted.far_field(0.7, 0, "total") @ [np.cos(0.7), 0, -np.sin(0.7)]
    assert miss(far, OMEGA**2 * lit.electric(dipole.position) @ dipole.moment) < 1e-5


def test_the_field_in_a_crystal_is_the_same_within_and_beyond_the_mesh():
    ball, given = (sf.Sphere(50, center=-20), 12 + 1j), bare([1, (4 + 0.1j, 2), (2.9, 2.4)], [60])
    unseen = sf.Sphere(20, center=500), 1 + 1e-12
    points = [[300, 50, -20], [5, 5, -250], [330, 0, 20], [200, 0, -200]]
    small, large = (
        scene(*bodies, source=OBLIQUE, **given).solve(omega=OMEGA, tol=1e-5)
        for bodies in ([ball], [ball, unseen])
    )
    assert miss(small.electric(points, "scattered"), large.electric(points, "scattered")) < 1e-4
    assert miss(small.cross_sections().extinction, large.cross_sections().extinction) < 1e-5


def test_a_hole_filled_with_the_film_scatters_nothing():
    plug, given = (cylinder(50, 60, center=-30), UPPER), bare(*STACKS["upper band film"])
    assert scene(plug, source=OBLIQUE, **given).solve(omega=OMEGA).cross_sections().scattering == 0


def test_the_optic_axis_turns_with_its_body():
    """A second, tiny ball makes a cluster of it."""
    pair, along_x = (6 + 0.5j, 2 + 0.1j), sf.PlaneWave(0, 0, "p")
    upright = particle((60, pair), source=sf.PlaneWave(np.pi / 2, 0, "p")).solve(omega=OMEGA)
    lying = body(60, pair, axis=(1, 0, 0))
    for bodies in [lying], [lying, body(1, 2, (0, 200, 0))]:
        found = sf.Problem.scene(bodies, along_x).solve(omega=OMEGA, tol=1e-4).cross_sections()
        assert miss(found.extinction, upright.cross_sections().extinction) < 1e-4


def test_a_cluster_over_a_crystal_is_its_one_visible_body():
    given, ball = bare([1, (5 + 0.2j, 2), 2.1], [40])["substrate"], body(40, 9, (0, 0, 70))
    first, second = (
        sf.Problem.scene(bodies, OBLIQUE, substrate=given).solve(omega=OMEGA, tol=1e-4)
        for bodies in ([ball], [ball, body(0.5, 2, (150, 0, 70))])
    )
    assert miss(second.cross_sections().extinction, first.cross_sections().extinction) < 1e-4


def test_a_spectrum_of_two_tables_is_fitted_within_its_tolerance():
    lengths = np.linspace(500, 900, 9)
    parts = (sf.Tabulated(lengths, e + lengths / 900 * (1 + 0.3j)) for e in (9, 4))
    problem = particle((80, tuple(parts)), source=sf.PlaneWave(0.9, 0, "p"))
    spectrum = problem.spectrum(wavelength=np.linspace(600, 800, 40), tol=1e-4)
    i = np.flatnonzero(spectrum.fitted)[7]
    direct = problem.solve(wavelength=spectrum.wavelength[i]).cross_sections()
    assert miss(spectrum["absorption"][i], direct.absorption) < 1e-4


def test_the_plasmons_of_a_small_sphere_belong_to_its_two_axes():
    problem = particle((0.01, (sf.Drude(1, 1.0, 0.02), sf.Drude(1, 1.1, 0.02))))
    for m, plasma in (1, 1.0), (0, 1.1):
        middle = plasma / np.sqrt(3)
        (mode,) = problem.resonances(m=m, omega=(0.98 * middle, 1.02 * middle), tol=1e-4)
        assert miss(mode.omega, np.sqrt(middle**2 - 1e-4) - 0.01j) < 1e-4
    with pytest.raises(ValueError, match="modes fill a whole line"):
        problem.resonances(m=0, omega=(1.03, 1.07))


def test_derivatives_in_both_permittivities_and_the_shape():
    def build(x):
        ball, film = (sf.Sphere(x[0], center=70), (x[1] + 1j, x[2])), (x[3], (4, x[4] + 0.1j))
        return scene(ball, source=sf.PlaneWave(2.4, 0, "p"), substrate=substrate(2.25, film))

    def direct(x):
        return build(x).solve(omega=OMEGA, tol=1e-5).cross_sections().extinction

    x, step = np.array([50, 6, 3, 40, 2.0]), np.array([0.05, 0.01, -0.02, 0.1, 0.02])
    found = sf.differentiate(build, x, "extinction", omega=OMEGA, tol=1e-4)
    assert miss(found.gradient @ step, (direct(x + step) - direct(x - step)) / 2) < 1e-4


def test_a_derivative_may_start_from_equal_parts():
    def build(x):
        return particle((1, (x[0], x[1])), source=sf.PlaneWave(np.pi / 2, 0, "p"))

    found = sf.differentiate(build, [4.0, 4.0], "scattering", omega=1e-3, tol=1e-4)
    assert miss(found.gradient, [0, found.value / 3]) < 1e-4


def test_a_t_matrix_file_holds_both_permittivities(tmp_path):
    problem = pickle.loads(pickle.dumps(particle((30, (4 + 1j, 2)))))
    problem.t_matrix(omega=OMEGA, tol=1e-3).save(tmp_path / "a.tmat.h5")
    with h5py.File(tmp_path / "a.tmat.h5") as file:
        assert file["scatterer/material/relative_permittivity"][:].tolist() == [4 + 1j, 4 + 1j, 2]


def test_the_rays_of_a_sharp_hyperbolic_body_are_named():
    problem = scene((cylinder(80, 40), UPPER), source=sf.PlaneWave(0, 0, "p"))
    with pytest.warns(
        sf.AccuracyWarning, match="is hyperbolic at this frequency, and carries rays"
    ):
        problem.solve(wavelength=1500, budget=sf.Budget(seconds=1))


BALL = sf.Sphere(20, center=30), 4
REFUSED = {
    "host must be isotropic": lambda: particle((20, 4), source=OBLIQUE, host=(2, 3)),
    "The host must be": lambda: scene(source=OBLIQUE, host=(2, 3), substrate=substrate(2)),
    "needs an isotropic medium around it": lambda: particle((50, (2, 3)), source=DIPOLE),
    "A source needs an isotropic medium:": lambda: scene(
        source=sf.PlaneWave(), substrate=substrate((2, 3))
    ),
    "knows one permittivity": lambda: particle(
        (20, (2, 3)),
        source=OBLIQUE,
        operator=variant(sf.VectorOperator, matching=lambda _: sf.VectorMatching()),
    ),
    "A domain cannot be filled": lambda: sf.Problem(
        [sf.Inner(sf.Spherical(), 9, material=crystal(2, 3)), sf.Compactified(sf.Spherical(), 9)],
        OBLIQUE,
    ),
    "all but lossless": lambda: scene(BALL, source=OBLIQUE, substrate=substrate(2, (50, (-9, 3)))),
    "backward waves of every length": lambda: scene(
        BALL, source=OBLIQUE, substrate=substrate(LOWER)
    ),
    "Give the hyperbolic crystal more loss": lambda: scene(
        source=DIPOLE, substrate=substrate(2, (50, (7, -4)))
    ),
    "must have one finite permittivity": lambda: particle((9, (2, sf.materials.perfect_conductor))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_a_crystal_cannot_do_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]().solve(omega=OMEGA).electric(POINTS)


@pytest.mark.parametrize(
    "header",
    [
        "wavelength (nm),n_o,k_o,n_e,k_e",
        "Wavelength (nm)  no  ko  ne  ke",
        "wavelength (nm) n_o k_o n_e k_e",
        "λ [nm];n (ordinary);k (ordinary);n (extraordinary);k (extraordinary)",
    ],
)
def test_a_table_of_two_rays_is_a_crystal(tmp_path, header):
    separator = next((mark for mark in ",;" if mark in header), "  ")
    rows = [separator.join(map(str, (w, 2.0, 0.1, 1.5, 0.2))) for w in (400, 500, 600)]
    (path := tmp_path / "crystal.txt").write_text("\n".join([header, *rows]), encoding="utf-8")
    found = sf.read_material(path)
    assert found.ordinary.index_at(wavelength=450) == pytest.approx(2 + 0.1j)
    assert found.extraordinary.index_at(wavelength=450) == pytest.approx(1.5 + 0.2j)


def test_no_is_a_ray_only_beside_ne(tmp_path):
    (path := tmp_path / "table.csv").write_text("wl (nm),no,ne\n400,1.55,1.56\n600,1.54,1.55\n")
    assert sf.read_material(path).extraordinary.index_at(wavelength=400) == pytest.approx(1.56)
    swapped = sf.read_material(path, columns=("wavelength", "n_e", "n_o"))
    assert swapped.ordinary.index_at(wavelength=400) == pytest.approx(1.56)
    with pytest.raises(ValueError, match="needs the constants of both rays"):
        sf.read_material(path, columns=("wavelength", "n_o", "skip"))
    path.write_text("wl (nm),n,k,n_e,k_e\n400,1.5,0,2,0\n600,1.4,0,2,0\n")
    with pytest.warns(UserWarning, match="the column 'n_e' was left out"):
        sf.read_material(path)
    path.write_text("No,wl (nm),n,k\n1,400,1.5,0\n2,600,1.4,0\n")
    assert sf.read_material(path).index_at(wavelength=400) == pytest.approx(1.5)
