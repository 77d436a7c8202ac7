"""Bodies on several axes, and tilted ones on a substrate."""

import pickle
import warnings

import numpy as np
import pytest
from helpers import (
    body,
    cylinder,
    local_rate,
    miss,
    noise,
    optical_theorem,
    spheroid,
    stress,
    substrate,
    unit,
)

import spectralfield as sf
from spectralfield._cluster import method

METAL, PEC = -10 + 1.2j, sf.materials.perfect_conductor
ROD, GLASS, WAVE = cylinder(12.5, 75, 12.5), substrate(2.25), sf.PlaneWave(2.5, 0.6, (1, 0.5j))
X, Y = np.eye(3)[:2]


def observed(solution):
    """Arrays that `error` covers, each relative to its largest entry."""
    if solution.source.position is None:
        sections = solution.cross_sections()
        powers = [[sections.extinction, sections.scattering, *sections.absorption_by_layer]]
    else:
        powers = [solution.decay_rates().total, solution.decay_rates().radiative]
    far = solution.far_field(np.linspace(0.1, 3, 7), np.arange(7.0))
    return [*powers, far, solution.collected_power(0.7)]


def check_against(cluster, on_axis, points, tol):
    """The estimates of a cluster must cover its distance from a much finer solve on one axis."""
    assert not cluster._geometry.has_axis and on_axis._geometry.has_axis
    found = cluster.solve(wavelength=600, tol=tol)
    known = on_axis.solve(wavelength=600, tol=tol / 30, field_tol=tol**0.5 / 10)
    assert max(map(miss, observed(found), observed(known))) < found.error <= tol
    assert max(map(miss, found.electric(points), known.electric(points))) < found.field_error
    assert max(map(miss, found.magnetic(points), known.magnetic(points))) < found.field_error


AXIS, ASIDE, START = unit(0.7, -0.5), unit(np.pi / 2, np.pi / 2 - 0.5), np.array([30, -50, 20])
EGG, SHORT = spheroid(20, 17), cylinder(12, 40, 12)
FREE = {
    "a narrow gap": ((SHORT, METAL), (SHORT, METAL), 44, WAVE, {}),
    "a beam": ((EGG, METAL), (EGG, 15 + 0.15j), 90, sf.GaussianBeam(400, (50, 0, 0), 2.0), {}),
    "a dipole between": (
        (EGG, METAL),
        (EGG, METAL),
        56,
        sf.Dipole(START + 28 * AXIS + 4 * ASIDE, (1, 1j, 0.3)),
        {},
    ),
    "a dipole inside": (
        (EGG, 2.25),
        (EGG, METAL),
        50,
        sf.Dipole(START + 5 * AXIS + 4 * ASIDE, (1, 1j, 0.3)),
        {},
    ),
    "a conductor and a sheet": (
        (EGG, PEC),
        (EGG, 2.25),
        55,
        WAVE,
        {"matching": [None, sf.Sheet(0.2 + 1j)]},
    ),
}


@pytest.mark.parametrize(
    ("first", "second", "distance", "source", "options"), FREE.values(), ids=FREE
)
def test_a_pair_just_off_one_axis_is_the_pair_on_it(first, second, distance, source, options):
    def pair(offset):
        place = START + distance * AXIS + offset * ASIDE, AXIS + offset * ASIDE / 30
        return sf.Problem.scene(
            [body(*first, START, AXIS), body(*second, *place)], source, **options
        )

    steps = [(distance, 2), (distance / 2, 1), (-90, 40), (700, 900)]
    check_against(pair(2e-7), pair(0), START + np.array(steps) @ [AXIS, ASIDE], 1e-4)


LYING = {
    "in contact": (20, GLASS, WAVE),
    "lit from below": (22, GLASS, sf.PlaneWave(0.9, 1.0)),
    "over a guide": (26, substrate(2.25, (150, 6.0)), WAVE),
    "over a conductor": (26, substrate(PEC), WAVE),
    "with a dipole, over a metal film": (
        28,
        substrate(2.25, (40, METAL)),
        sf.Dipole((35, 0, 12), (1, 0.3, 1j)),
    ),
}


@pytest.mark.parametrize(("height", "under", "source"), LYING.values(), ids=LYING)
def test_a_tilted_ball_on_a_substrate_is_an_upright_one(height, under, source):
    tilted, upright = (
        sf.Problem.scene(
            [body(surface, METAL, (7, -9, height), (1, 2, 0.7))], source, substrate=under
        )
        for surface in (spheroid(20 + 2e-9, 20), 20)
    )
    points = [(7, -9, height + 3), (27, -9, 2), (0, 60, height), (-400, 0, 900)]
    check_against(tilted, upright, points, 1e-4)


@pytest.mark.parametrize(("surface", "film"), [(20, 40), (EGG, 40), (EGG, 60)])
def test_a_body_over_a_hole_or_a_buried_void_is_the_pair_on_one_axis(surface, film):
    def pair(offset):
        bodies = [
            body(cylinder(40, 40), 1.0, (5, 0, 20 - film)),
            body(surface, METAL, (5 + offset, 0, 40), (offset / 30, 0, 1)),
        ]
        return sf.Problem.scene(bodies, WAVE, substrate=substrate(2.25, (film, 6 + 0.5j)))

    check_against(
        pair(2e-7), pair(0), [(7, 1, -25), (8, 3, 11), (90, 0, -7), (500, 300, -70)], 1e-3
    )


def test_two_holes_over_a_conductor_are_half_of_two_free_ones_in_a_film():
    """By their mirror images. Each hole goes through the film, and so is cut into two planes."""

    def holes(depth, under, source):
        bodies = [body(cylinder(30, depth), 1.0, (x, 0, -depth / 2)) for x in (-45, 45)]
        return sf.Problem.scene(bodies, source, substrate=substrate(under, (depth, 4.0))).solve(
            wavelength=600, tol=1e-3
        )

    half, whole = holes(20, PEC, sf.PlaneWave(np.pi)), holes(40, 1.0, sf.PlaneWave(np.pi))
    points = np.array([(45, 5, -10), (0, 0, -8), (60, 30, 25)])
    images = whole.electric(points * [1, 1, -1] - [0, 0, 40]) * [-1, -1, 1]
    assert (
        miss(half.electric(points), whole.electric(points) + images)
        < half.field_error + whole.field_error
    )


def assembly(seed, lowest):
    """Three unequal bodies, turned at random. Those over a substrate keep above this height."""
    rng = np.random.default_rng(seed)
    shapes = [spheroid(*rng.uniform(12, 22, 2)), cylinder(10, 36, 10), rng.uniform(10, 20)]
    places = 32 * unit(np.pi / 2, rng.uniform(0, 6) + np.array([0, 2.1, 4.2]))
    places[:, 2] = lowest + 22 + rng.uniform(0, 8, 3)
    materials = rng.permutation([METAL, 12 + 0.2j, 3.0])
    return list(map(body, shapes, materials, places, rng.normal(size=(3, 3))))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_free_assembly_is_reciprocal_and_conserves_power_and_momentum(seed):
    system = sf.Problem.scene(assembly(seed, -25)).assemble(wavelength=600, tol=1e-4)
    solution = system.solve(WAVE)
    sections = solution.cross_sections()
    lost = sections.scattering + sum(sections.absorption_by_layer)
    # The error of F is relative to its modulus, and the extinction is only its imaginary part.
    forward = 4 * np.pi / solution.omega * np.linalg.norm(solution.far_field(WAVE.theta, WAVE.phi))
    allowed = solution.error * (forward + lost)
    assert abs(optical_theorem(solution) - lost) < allowed
    force, torque = stress(solution, 110, count=16)
    assert np.abs(solution.force() - force).max() < allowed
    assert np.abs(solution.torque() - torque).max() < allowed
    there = system.amplitude_matrix((0.4, 1.0), (2.0, 2.5))
    back = system.amplitude_matrix((np.pi - 2.0, 2.5 + np.pi), (np.pi - 0.4, 1.0 + np.pi))
    assert miss(there, back.T * [[1, -1], [-1, 1]]) < 2 * solution.error


@pytest.mark.parametrize(("seed", "under"), [(2, GLASS), (3, substrate(2.25, (30, METAL)))])
def test_a_random_assembly_on_a_substrate_is_reciprocal_and_conserves_power(seed, under):
    system = sf.Problem.scene(assembly(seed, 4), substrate=under).assemble(wavelength=600, tol=1e-4)
    moments = noise(np.random.default_rng(seed), 2, 3)
    a, b = map(system.solve, map(sf.Dipole, [(0, 3, 75), (90, -20, 30)], moments))
    there, back = (
        moments[1] @ a.electric(b.source.position),
        moments[0] @ b.electric(a.source.position),
    )
    assert miss(there, back) < a.field_error + b.field_error
    assert miss(local_rate(a), a.decay_rates().total) < a.field_error


def lying(height=13.5, material=-20 + 1.3j, source=None):
    rod = body(ROD, material, (0, 0, height), X)
    return sf.Problem.scene([rod], source or sf.PlaneWave(np.pi), substrate=GLASS)


def test_the_spectrum_of_a_lying_rod_is_fitted_within_its_estimate():
    problem = lying(20, sf.materials.gold)
    spectrum = pickle.loads(pickle.dumps(problem)).spectrum(
        wavelength=np.linspace(600, 700, 60), tol=1e-3
    )
    assert spectrum.fitted.sum() > 50
    peak = spectrum["extinction"].argmax()
    known = problem.solve(wavelength=spectrum["wavelength"][peak], tol=2e-5).cross_sections()
    assert miss(spectrum["extinction"][peak], known.extinction) < spectrum["error"][peak] <= 1e-3


def test_equal_bodies_absorb_by_their_place_and_a_solution_is_pickled_whole():
    bodies = [body(15, METAL, (x, y, 0)) for x, y in [(-40, 0), (0, 30), (40, 0)]]
    solution = sf.Problem.scene(bodies, sf.PlaneWave()).solve(wavelength=600, tol=1e-5)
    left, middle, right = solution.cross_sections().absorption_by_layer
    assert miss(left, right) < 1e-5 < 0.01 < miss(left, middle)
    again = pickle.loads(pickle.dumps(solution))
    assert miss(again.electric([0, 0, 1]), solution.electric([0, 0, 1])) < 1e-13
    assert len(sf.plot.field(solution, plane="xy", pixels=8).lines) >= 3
    assert sf.plot.domains(solution).dataLim.intervalx == pytest.approx([-55, 55], abs=0.1)


def test_the_t_matrix_of_a_cluster_is_that_of_its_pair_on_one_axis():
    found, known = (
        sf.Problem.scene(
            [body(EGG, 4.0, -30 * X, X), body(15, METAL, 25 * X + offset * Y)]
        ).t_matrix(wavelength=900, tol=tol, degree=5)
        for offset, tol in ((2e-7, 1e-4), (0, 1e-6))
    )
    assert miss(found.matrix, known.matrix) < found.error <= 1e-4
    assert miss(found.scattering_matrix([0.5, 2.0]), known.scattering_matrix([0.5, 2.0])) < 2e-4


def two(distance, material=METAL, **options):
    bodies = [body(EGG, material), body(EGG, material, distance * X)]
    return sf.Problem.scene(bodies, **{"source": WAVE, **options})


class OwnDipole(sf.Source):
    position = (0, 0, 60)

    def free_field(self, *arguments):
        return sf.Dipole(self.position, X).free_field(*arguments)


REFUSED = {
    "Body.axis is .*no direction": lambda: body(10, 2.0, axis=(0, 0, 0)),
    "position": lambda: body(10, 2.0, (0, np.nan, 0)),
    "Body 0.*body 1.*overlap by 4 near": lambda: two(30),
    "Body 0.*reaches 2.5 into the substrate": lambda: lying(10),
    "201 particles.*limit of 200": lambda: sf.Problem.scene(
        [body(EGG, 2.0, 50 * i * X) for i in range(201)]
    ),
    "size limit.*fewer or smaller": lambda: two(36).solve(
        wavelength=600, budget=sf.Budget(seconds=1e-3)
    ),
    "Resonances are not available": lambda: two(50).resonances(wavelength=(500, 700)),
    "Derivatives are not available": lambda: sf.differentiate(
        lambda p: two(p[0]), [50], "extinction", wavelength=600
    ),
    "no matrix is formed": lambda: two(50).assemble(wavelength=600, tol=1e-2).matrix(WAVE),
    "lies on the surface": lambda: two(50, source=sf.Dipole(33 * X, X)).solve(wavelength=600),
    "OwnDipole": lambda: lying(source=OwnDipole()).solve(wavelength=600, tol=1e-2),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_named(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_metals_that_touch_warn():
    with pytest.warns(sf.AccuracyWarning, match="Body 0 touches body 1"):
        assert two(34).solve(wavelength=600, tol=1e-2).error >= 1


def test_a_body_of_the_hosts_material_is_named_if_its_noise_spoils_the_estimate():
    problem = sf.Problem.scene([body(EGG, METAL), body(EGG, 1.0, 55 * X)], WAVE)
    with pytest.warns(sf.AccuracyWarning, match="Body 1 has the material around it"):
        problem.solve(wavelength=600, tol=1e-3)


def test_the_iteration_does_not_stall_on_the_echo_of_a_mirror():
    """Its shortest waves are tabulated in single precision."""
    rod, mirror = body(ROD, -16 + 1j, (0, 0, 12.5), X), substrate(-16 + 1j, (1, 2.25))
    problem = sf.Problem.scene([rod], WAVE, substrate=mirror)
    with pytest.warns(sf.AccuracyWarning, match="budget allows no finer"):
        assert problem.solve(wavelength=700, tol=1e-4, budget=sf.Budget(seconds=12)).error < 0.3


def test_a_coupling_that_has_not_converged_says_so(monkeypatch):
    known = two(40).solve(wavelength=600, tol=1e-4).cross_sections().extinction
    monkeypatch.setattr(method, "_MOST_ITERATIONS", 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = two(40).solve(wavelength=600, tol=1e-4)
    assert "has not converged" in str(caught[0].message)
    assert 1e-4 < miss(found.cross_sections().extinction, known) < found.error
