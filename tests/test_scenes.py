"""Bodies on a mesh: against separable solutions, conservation laws and another method's values."""

import pickle

import h5py
import numpy as np
import pytest
from helpers import (
    SILVER,
    cylinder,
    generators,
    local_rate,
    miss,
    noise,
    optical_theorem,
    particle,
    scene,
    spheroid,
    unit,
    variant,
)
from hypothesis import given, settings
from test_magnetic import Ferrite, Magnetic
from test_own_operators import OIL, WATER, Acoustics, Soft, Sound

import spectralfield as sf

BALL = cylinder(1, 2, 1)  # a sphere, but drawn with arcs, so that it gets a mesh
GOLD, ROD = -16 + 1.1j, cylinder(12.5, 75, 12.5)
OBLIQUE, AXIAL = sf.PlaneWave(0.7, 0.3, (1, 0.5j)), sf.Dipole((0, 0, 1.3), (0, 0, 1))
POINTS = np.outer([0.3, 0.97, 1.03, 1.2, 5], unit([0, 1.2, 2.5], [0, 2, -1])).reshape(-1, 3)


def observables(solution):
    if solution.source.position is None:
        areas = solution.cross_sections()
        return np.array([areas.scattering, areas.absorption])
    rates = solution.decay_rates()
    is_dipole = type(solution.source) is sf.Dipole
    return np.array([rates.radiative, rates.nonradiative + 1j * (is_dipole and rates.shift)])


def assert_honest(found, exact):
    assert observables(found) == pytest.approx(observables(exact), rel=3 * found.error, abs=1e-30)
    assert miss(found.far_field([0, 1, 2], 1), exact.far_field([0, 1, 2], 1)) < 3 * found.error
    for field in "electric", "magnetic":
        values = (getattr(s, field)(POINTS) for s in (found, exact))
        assert miss(*values) < 3 * found.field_error


@settings(max_examples=6)
@given(generators)
def test_a_spheroid_on_a_mesh_equals_its_series_and_equal_media_change_nothing(rng):
    host, shape = rng.uniform(1, 2), spheroid(1, rng.uniform(0.5, 0.9))
    body = shape, complex(rng.choice([-12, 3, 9]), rng.uniform(0.1, 1))
    source = [
        OBLIQUE,
        sf.Dipole((0, 0, 1.1), noise(rng, 3)),
        sf.Dipole((0.2, 0.2, 1.6), noise(rng, 3)),
    ][rng.integers(3)]
    omega, tol = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-6, -2)
    found = scene((cylinder(0.6, 1, center=-0.8), host), body, source=source, host=host).solve(
        omega=omega, tol=tol
    )
    assert found.error <= tol and found.field_error <= tol**0.5
    assert found.coefficients[0].ndim == 5
    assert_honest(found, particle(body, source=source, host=host).solve(omega=omega))


def own_source(source):
    return variant(
        sf.Source, free_field=lambda self, *x: source.free_field(*x), position=source.position
    )


KINDS = {
    "tiny": (GOLD, OBLIQUE, 1e-3, {}),
    "faint": (1 + 1e-7 + 1e-8j, sf.PlaneWave(), 2, {}),
    "large": (2.25 + 0.01j, AXIAL, 20, {}),
    "within": (4.0, sf.Dipole((0, 0, 0.6), (1, 1j, 1)), 1, {}),
    "graded": (sf.Graded(lambda rho, z, w: 3 + 0.1j - rho**2 + z), sf.PlaneWave(), 1, {}),
    "own source": (GOLD, own_source(sf.Dipole((0, 0, 1.5), (1, 0, 0))), 0.5, {}),
    "sheet": (2 + 0.1j, AXIAL, 1, {"matching": [sf.Sheet(0.3 + 0.5j)]}),
    "impedance": (2.0, sf.PlaneWave(), 1, {"matching": [sf.Impedance(0.1 - 0.2j)]}),
    "conductor": (sf.materials.perfect_conductor, sf.PlaneWave(), 1, {}),
    "magnetic": (Ferrite(3 + 0.1j, 2 + 0.3j), sf.PlaneWave(), 1, {"operator": Magnetic()}),
    "sound": (OIL, Sound(direction=(0, 0, 1)), 2, {"operator": Acoustics(), "host": WATER}),
    "soft": (
        OIL,
        Sound((0, 0, 1.5)),
        2,
        {"operator": Acoustics(), "host": WATER, "matching": [Soft()]},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_mesh_takes_any_material_source_operator_and_condition(kind):
    material, source, omega, options = KINDS[kind]
    found, exact = (particle((s, material), source=source, **options) for s in (BALL, 1))
    found, exact = found.solve(omega=omega), exact.solve(omega=omega, tol=1e-9)
    if isinstance(source, Sound):
        assert observables(found) == pytest.approx(observables(exact), rel=1e-6, abs=1e-9)
        assert miss(*(s.unknowns(POINTS)["pressure"] for s in (found, exact))) < found.field_error
    else:
        assert_honest(found, exact)


@pytest.mark.parametrize(
    "source",
    [
        sf.TwistSource(lambda r, x, w: r**3 * (1 - x * x) * np.exp(-r * r)),
        sf.CurrentSource(
            lambda r, x, w: x * np.exp(-r * r), lambda r, x, w: -np.sqrt(1 - x * x) * np.exp(-r * r)
        ),
    ],
)
def test_a_distributed_source_on_a_mesh(source):
    found, exact = (particle((s, 2.25), source=source).solve(omega=1, tol=1e-7) for s in (BALL, 1))
    assert miss(found.magnetic(POINTS), exact.magnetic(POINTS)) < 1e-6


def test_a_condition_that_a_mesh_cannot_honour_is_refused_or_solved_without_one():
    def equations(self, surface):
        value = surface.outside.value("twist") - 2 * surface.inside.value("twist")
        return [value, surface.flux_jump("twist")]

    condition = variant(sf.MatchingCondition, equations=equations)
    options = {"source": AXIAL, "operator": sf.TwistOperator(), "matching": [condition]}
    with pytest.raises(ValueError, match="keep each unknown continuous"):
        particle((BALL, 2.0), **options).solve(omega=1)
    with pytest.warns(sf.AccuracyWarning, match="corner"):
        particle((sf.Revolution(lambda t: 1 + t / 9), 2.0), **options).solve(omega=1, tol=1e-2)


def dimer(radius, gap, material=GOLD):
    return [(sf.Sphere(radius, sign * (radius + gap / 2)), material) for sign in (-1, 1)]


# From another program's spectral elements, which NGSolve's edge elements confirm to 1e-8.
@pytest.mark.parametrize(
    ("bodies", "source", "host", "expected"),
    [
        (
            [(ROD, GOLD)],
            sf.Dipole((0, 0, 42.5), (0, 0, 1)),
            1.7689,
            (93.94956481276, 309.09836871463),
        ),
        (
            [(cylinder(100, 100), 14.2 + 0.08j)],
            sf.PlaneWave(),
            1.0,
            (88018.076662317, 1790.4084684504),
        ),
        ([(cylinder(50, 20), GOLD)], sf.PlaneWave(), 1.0, (2325.8764794631, 1584.8509001211)),
    ],
    ids=["rod", "silicon", "metal"],
)
def test_reference_values(bodies, source, host, expected):
    solution = scene(*bodies, source=source, host=host).solve(wavelength=700, tol=1e-8, field_tol=1)
    assert observables(solution).real == pytest.approx(expected, rel=1e-7)


def test_the_field_in_a_gap():
    solution = scene(*dimer(30, 2), source=sf.PlaneWave(np.pi / 2), host=1.7689).solve(
        wavelength=700
    )
    exact = -113.29087584089973 - 68.12312448866757j  # of the same origin
    assert miss(solution.electric([0, 0, 0])[2], exact) < solution.field_error <= 1e-3
    first, second = solution.cross_sections().absorption_by_layer
    assert first == pytest.approx(second, rel=1e-6)


@settings(max_examples=4)
@given(generators)
def test_energy_balance_and_reciprocity(rng):
    bodies = [
        (cylinder(*rng.uniform(0.5, 1, 2), rng.choice([0, 0.2])), complex(rng.uniform(2, 9), 0.3)),
        (sf.Sphere(0.5, rng.uniform(0.6, 1.3)), complex(rng.uniform(2, 5), 1)),
    ]
    system = scene(*bodies).assemble(omega=rng.uniform(0.3, 1.5), tol=1e-4)
    wave, (p, q) = system.solve(sf.PlaneWave(0, 0, noise(rng, 2))), noise(rng, 2, 3)
    assert miss(wave.cross_sections().extinction, optical_theorem(wave)) < 1e-4
    emitter = system.solve(sf.Dipole((0, 0, -0.9), p))
    assert miss(emitter.decay_rates().total, local_rate(emitter)) < emitter.field_error
    forward = emitter.far_field(np.pi, 0, "total") @ wave.electric([0, 0, 0], "incident")
    assert miss(forward, system.omega**2 * p @ wave.electric([0, 0, -0.9])) < wave.field_error
    back = system.solve(sf.Dipole((0, 0, 2), q)).electric([0, 0, -0.9])
    assert miss(p @ back, q @ emitter.electric([0, 0, 2])) < emitter.field_error


def test_bodies_absorb_in_their_own_order_and_layers_in_theirs():
    shell, core = (1.0, 3 + 1j), (0.5, 5 + 0.1j)
    exact = particle(core, shell, source=sf.PlaneWave()).solve(omega=1).cross_sections()
    for problem, step in [
        (scene(shell, core, source=sf.PlaneWave()), -1),
        (scene((BALL, shell[1]), core, source=sf.PlaneWave()), -1),
        (particle(core, (BALL, shell[1]), source=sf.PlaneWave()), 1),
    ]:
        found = pickle.loads(pickle.dumps(problem)).solve(omega=1).cross_sections()
        assert found.absorption_by_layer[::step] == pytest.approx(
            exact.absorption_by_layer, rel=1e-6
        )
    assert scene(shell, core).domains == particle(core, shell).domains


def test_a_coat_of_a_two_hundredth():
    found, exact = (
        particle((0.995, 2.0), (s, GOLD), source=AXIAL).solve(omega=0.3) for s in (BALL, 1)
    )
    assert_honest(found, exact)


def test_a_point_of_contact_is_the_limit_of_a_gap():
    source = sf.Dipole((0, 0, 100), (0, 0, 1))
    rates = [
        scene((sf.Sphere(40, 40 + gap), GOLD), (sf.Sphere(40, -40), 2.25), source=source)
        .solve(wavelength=700, tol=1e-8)
        .decay_rates()
        .total
        for gap in (0, 1e-3, 2e-3)
    ]
    assert miss(rates[0], 2 * rates[1] - rates[2]) < 1e-7 < miss(*rates[:2])


def test_twenty_bodies():
    beads = [(sf.Sphere(20, 45 * i), GOLD) for i in range(20)]
    solution = scene(*beads, source=sf.Dipole((0, 0, -25), (0, 0, 1))).solve(
        wavelength=700, tol=1e-4
    )
    assert miss(solution.decay_rates().total, local_rate(solution)) < solution.field_error


@pytest.mark.parametrize(
    "bodies",
    [
        [(cylinder(1, 1), -2.0)],
        [(cylinder(1, 1), -0.4 + 0.1j)],
        [(sf.Profile([(0, -1), (0.5, -1), (0, 1)], rounding=[0, 0.1, 0]), -10 + 0.5j)],
        dimer(0.5, 0, -16.0),
    ],
    ids=["edge", "lossy edge", "tip", "contact"],
)
def test_a_critical_corner_gives_no_confident_number(bodies):
    with pytest.warns(sf.AccuracyWarning, match="critical.*rounding"):
        assert scene(*bodies, source=AXIAL).solve(omega=0.1).error >= 1e-4


@pytest.mark.parametrize("permittivity", [-3.1 + 0.02j, -0.325 + 0.005j])
def test_a_corner_just_outside_its_critical_range_converges(permittivity):
    problem = scene((cylinder(1, 1), permittivity), source=sf.PlaneWave())
    rough, fine = (problem.solve(omega=0.25, tol=tol, field_tol=1) for tol in (3e-3, 1e-4))
    assert observables(rough) == pytest.approx(observables(fine), rel=3 * rough.error)


def test_a_ring_of_contact_keeps_its_digits():
    def scattering(scale):
        disc = cylinder(1.5 * scale, 1.25 * scale, 0, -0.625 * scale), 3.7 + 0.8j
        pad = cylinder(2.25 * scale, 2.6 * scale, 1.3 * scale, 1.3 * scale), 12.0
        problem = scene(disc, pad, source=sf.PlaneWave())
        solution = problem.solve(omega=0.03 / scale, tol=5e-8, field_tol=1)
        return solution.cross_sections().scattering / scale**2

    assert miss(scattering(1), scattering(1.1)) < 2e-8


def test_rounding_error_is_in_the_estimate():
    options = {"source": sf.PlaneWave(), "matching": [sf.Impedance(1e-11j)]}
    with pytest.warns(sf.AccuracyWarning, match="Rounding error"):
        found = particle((BALL, 2.0), **options).solve(omega=0.3)
    exact = particle((1, 2.0), **options).solve(omega=0.3)
    assert miss(observables(found), observables(exact)) < 3 * found.error


def test_a_t_matrix_and_its_file(tmp_path):
    shifted = cylinder(1, 2, 1, center=0.2), sf.Sphere(1, 0.2)
    found, exact = (
        particle((s, 4 + 0.2j)).t_matrix(omega=0.5, tol=1e-5, degree=7) for s in shifted
    )
    assert miss(found.matrix, exact.matrix) < found.error <= 1e-5
    assert miss(*(t.averaged_cross_sections().absorption for t in (found, exact))) < 1e-5
    found.save(tmp_path / "ball.tmat.h5")
    with h5py.File(tmp_path / "ball.tmat.h5") as file:
        assert "rounding=1.0" in file["scatterer/geometry"].attrs["description"]
    pair = scene((cylinder(1, 1), 2.0), (sf.Torus(major=1, minor=0.3, center=1), 3.0))
    pair.t_matrix(omega=0.1, tol=1e-2).save(tmp_path / "pair.tmat.h5")
    with h5py.File(tmp_path / "pair.tmat.h5") as file:
        assert file["scatterer_1/geometry/height"][()] == 1
        assert file["scatterer_2/geometry"].attrs["shape"] == "torus"
        assert file["scatterer_2/material/relative_permittivity"][()] == 3


@pytest.mark.parametrize(
    ("radius", "material", "m", "box"),
    [(1, 12.0, -1, (0.8 - 0.1j, 1.35)), (8, SILVER, 0, (0.0139 - 2e-4j, 0.0142))],
)
def test_resonances_and_their_volumes(radius, material, m, box):
    shapes = cylinder(radius, 2 * radius, radius), radius
    found, exact = (particle((s, material)).resonances(m=m, omega=box) for s in shapes)
    assert len(found) == len(exact) > 0
    for own, other in zip(found, exact, strict=True):
        assert miss(own.omega, other.omega) < 3 * own.error < 1e-5
        volumes = (mode.mode_volume(radius * POINTS[7], (1, 1, 1)) for mode in (own, other))
        assert miss(*volumes) < own.field_error


def test_a_spectrum_on_workers_and_the_matrix_of_a_mesh():
    problem = scene((ROD, SILVER), source=sf.Dipole((0, 0, 45), (0, 0, 1)))
    spectrum = problem.spectrum(wavelength=[500, 600], tol=1e-4, workers=2, progress=False)
    system = problem.assemble(wavelength=600)
    assert (
        miss(spectrum["total"][1], system.solve().decay_rates().total) < spectrum["error"][1] < 1e-4
    )
    (matrix, rhs), (rows, _) = system.matrix(), system.labels()
    assert matrix.shape == (len(rows), len(rhs))
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()


def test_nested_layers_take_two_tolerances():
    problem = particle((spheroid(40, 10), SILVER), source=sf.Dipole((14, 0, 0), (1, 0, 0)))
    quick, exact = (problem.solve(wavelength=600, tol=1e-6, field_tol=f) for f in (1, None))
    assert quick.error <= 1e-6 < quick.field_error and exact.error == exact.field_error
    assert quick.coefficients[0].size < exact.coefficients[0].size
    assert observables(quick) == pytest.approx(observables(exact), rel=3 * quick.error)
    sphere = particle((1, 4.0), source=OBLIQUE)
    assert sphere.solve(omega=1, tol=1e-3, field_tol=1e-11).field_error <= 1e-11
    with pytest.warns(sf.AccuracyWarning, match="field error is .* for field_tol=1.0e-17"):
        sphere.solve(omega=1, field_tol=1e-17)


def test_the_estimate_holds_near_a_sharp_plasmon_when_nothing_is_asked_of_the_fields():
    metal = sf.Drude.from_ev(eps_inf=6.0, plasma=7.9, damping=0.003)
    rod = sf.Cylinder(radius=12, length=50, rounding=5)
    problem = scene((rod, metal), source=sf.Dipole((0, 0, 35), (0, 0, 1)))
    for tol in 1e-2, 1e-3, 1e-5:
        found = problem.solve(wavelength=380 + 320 * 12 / 99, tol=tol, field_tol=1)
        assert found.decay_rates().total == pytest.approx(59.326115, rel=3 * found.error + 1e-8)
