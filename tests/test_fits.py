"""Spectra from few solves."""

import concurrent.futures

import mie
import numpy as np
import pytest
from helpers import SILVER, cylinder, miss, particle, scene, spheroid, substrate

import spectralfield as sf
from spectralfield import _progress
from spectralfield._numerics.interpolation import Interpolant

BALL = particle((20, SILVER), source=sf.PlaneWave())
RED = np.linspace(500, 800, 90)


def extinctions(radius, wavelengths, material=SILVER, host=1.0):
    omegas = sf.to_omega(wavelength=wavelengths)
    return np.array(
        [mie.cross_sections([radius], [material.permittivity(w)], host, w)[0] for w in omegas]
    )


def measured(rows):
    """Gold with the noise of a measurement."""
    wavelengths = np.linspace(500, 800, rows)
    noise = 0.01 * np.random.default_rng(0).normal(size=(rows, 2)) @ [1, 1j]
    index = sf.materials.gold.index_at(wavelength=wavelengths) + noise
    return sf.Tabulated.from_index(wavelengths, index)


def meshed_ball(material, source, host=1.77):
    """Two bodies that make up one sphere."""
    return scene((30, material), (sf.Torus(major=14, minor=6), material), source=source, host=host)


def assert_agree(found, expected, tol):
    assert found["error"].max() <= tol
    for name in set(expected) - {"error"}:
        scale = np.abs(expected[name]) + (expected["total"] if name == "shift" else 0)
        errors = np.abs(found[name] - expected[name]) / scale
        assert np.all(errors < np.minimum(3 * found["error"], tol)), name


@pytest.mark.parametrize(
    "material",
    [
        SILVER,
        sf.DrudeLorentz.from_ev(2.0, 1.0, [(0.5, 6, 1), (1e-9, 2.4, 1e-3)]),
        sf.Drude.from_ev(6, 7.9, 1e-4),
    ],
    ids=["broad", "faint narrow line", "sharp plasmon"],
)
def test_a_fit_meets_the_tolerance_at_every_point(material):
    wavelengths = np.linspace(430, 600, 700 if material is SILVER else 130)
    spectrum = particle((20, material), source=sf.PlaneWave()).spectrum(
        wavelength=wavelengths, progress=False
    )
    errors = np.abs(spectrum["extinction"] / extinctions(20, wavelengths, material) - 1)
    assert errors.max() < 1e-10
    assert np.all(errors < 3 * spectrum["error"] + 1e-12)
    assert material is not SILVER or (~spectrum.fitted).sum() < 10


@pytest.mark.parametrize("source", [None, sf.PlaneWave()])
def test_a_fit_does_not_miss_a_whispering_gallery_mode(source):
    pole = mie.resonances(1.0, 12.25, 3.3 - 1e-4j, 3.5 + 0j, 8)[0]
    omegas = np.append(np.linspace(3.3, 3.5, 64), pole.real + pole.imag * np.arange(-3, 4))
    spectrum = particle((1, 12.25), source=source).spectrum(omega=omegas, tol=1e-3)
    expected = [mie.cross_sections([1], [12.25], 1.0, w)[0] for w in omegas]
    assert_agree(spectrum, {"extinction": expected}, 1e-3)
    assert pole.real / (-2 * pole.imag) > 1e5 and spectrum.fitted.sum() > 55


def test_a_fit_keeps_the_step_at_the_cut_off_of_a_guided_wave():
    """Between perfect mirrors, the rate is a sum over the guided waves."""
    mirror, wavelengths = sf.materials.perfect_conductor, np.linspace(803, 997, 100)
    source, stack = sf.Dipole((0, 0, -120), (1, 0, 0)), substrate(mirror, (300, 2.25))
    cavity = scene(source=source, substrate=stack, host=mirror)
    found = cavity.spectrum(wavelength=wavelengths, observe="total")
    x = wavelengths / (2 * 1.5 * 300)
    expected = 1.5 * x * (1 + x**2) * np.sin(np.pi * 120 / 300) ** 2 * (x < 1)
    assert found["total"] == pytest.approx(expected, abs=1e-5)


def test_a_body_is_fitted_on_both_sides_of_a_cut_off():
    """The film guides a TE wave below 640 nm."""
    stack, source = substrate(2.25, (54.03, 4.0)), sf.Dipole((0, 0, 70), (1, 0, 0))
    problem = scene((sf.Sphere(25, center=30), 6 + 1j), source=source, substrate=stack)
    wavelengths = np.linspace(560, 720, 81)
    found = problem.spectrum(wavelength=wavelengths, tol=1e-4)
    near = [10, 37, 39, 40, 41, 43, 70]
    exact = problem.spectrum(wavelength=wavelengths[near], tol=1e-6, observe=["total", "radiative"])
    assert_agree({name: found[name][near] for name in found}, exact, 1e-4)
    assert found.fitted.mean() > 0.5


def test_interpolation_is_exact_once_the_samples_span_the_solutions():
    rng = np.random.default_rng(1)
    matrices, rhs = rng.normal(size=(3, 4, 4)), rng.normal(size=4) + 0j
    parameters = rng.normal(size=(20, 2))
    solutions = [np.linalg.solve(np.tensordot([1, *f], matrices, 1), rhs) for f in parameters]
    interpolant = Interpolant({"x": 1.0})
    for f, x in zip(parameters[:12], solutions, strict=False):
        interpolant.add(f, {"x": x})
    weights = interpolant.weights(parameters, np.ones((20, 2))).values[0]
    assert miss(interpolant.spans["x"].combined(weights), solutions) < 1e-10


def test_the_fit_can_be_turned_off():
    assert not BALL.spectrum(wavelength=np.linspace(500, 600, 60), tol=1e-3, fit=False).fitted.any()


def test_a_table_is_fitted_between_its_rows():
    table, wavelengths = measured(5), np.linspace(500, 800, 200)
    found = particle((30, table), source=sf.PlaneWave()).spectrum(wavelength=wavelengths, tol=1e-6)
    assert_agree(found, {"extinction": extinctions(30, wavelengths, table)}, 1e-6)
    assert found.fitted.sum() > 120


def test_a_fit_keeps_the_edge_of_absorption():
    table = sf.Tabulated.from_index([500, 600, 700, 800], [2.2 + 0.1j, 2.1 + 0.01j, 2.05, 2.0])
    problem = particle((30, table), source=sf.PlaneWave())
    found, exact = (problem.spectrum(wavelength=RED, tol=1e-6, fit=fit) for fit in (True, False))
    assert found["absorption"] == pytest.approx(exact["absorption"], rel=1e-6, abs=0)
    assert found.fitted.any() and not found["absorption"][RED > 700].any()


def test_a_material_that_warns_or_fails_does_so_at_each_of_its_points(tmp_path):
    class Gainful(sf.Material):
        def permittivity(self, omega):
            return 2 + 100j * (omega - 2 * np.pi / 790)

    path = tmp_path / "noisy.csv"
    path.write_text("wavelength (nm),n,k\n500,2,0.1\n600,2,0.1\n700,2,0.1\n800,2,-0.001\n")
    with pytest.warns(UserWarning, match="slightly negative k.* and 29 more"):
        found = particle((9, sf.read_material(path))).spectrum(wavelength=RED, tol=1e-2)
    assert not found.fitted.any()
    with pytest.warns(RuntimeWarning, match="3 of 90 points have no result.*gain"):
        assert not particle((9, Gainful())).spectrum(wavelength=RED, tol=1e-2).fitted.any()


@pytest.mark.parametrize(
    "source",
    [
        sf.Dipole((0, 0, 38), (0, 0, 1)),
        sf.Dipole((0, 0, -400), (1, 0, 0)),
        sf.Dipole((6, 8, 60), (1, 0.5j, 0.7)),
        sf.PlaneWave(1.0, 0.4, (1, 0.5j)),
    ],
    ids=["twist", "beyond the mesh", "elliptic dipole", "elliptic wave"],
)
def test_a_fit_on_a_mesh_holds_for_a_dense_and_noisy_table(source):
    table, tol = measured(61), 1e-6 if source.position and not any(source.position[:2]) else 1e-4
    found = meshed_ball(table, source).spectrum(wavelength=RED, tol=tol)
    ball = particle((30, table), source=source, host=1.77)
    assert_agree(found, ball.spectrum(wavelength=RED, tol=1e-8, fit=False), tol)
    assert found.fitted.sum() > 75


@pytest.mark.parametrize("moment", [(0, 0, 1), (1, 0, 0)])
def test_a_fit_follows_three_tables_on_a_worker(moment):
    host = sf.Tabulated(
        np.linspace(500, 800, 31), 1.8 - 0.002 * np.arange(31) + 0.004 * (np.arange(31) % 2)
    )
    core, source = sf.Tabulated([500, 650, 800], [4 + 1j, 5, 3]), sf.Dipole((0, 0, 40), moment)
    parts = (30, measured(31)), (cylinder(12, 30, rounding=12), core)
    problem = scene(*parts, source=source, host=host)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        found = problem.spectrum(wavelength=RED, tol=1e-5, executor=pool)
    exact = problem.spectrum(wavelength=RED[3::28], tol=1e-7)
    assert_agree({name: found[name][3::28] for name in found}, exact, 1e-5)
    assert found.fitted.sum() > 75


def test_points_are_solved_if_the_snapshots_cannot_be_interpolated():
    def erratic(rho, z, omega):
        return 4 + 1e-3 * np.sin(1e9 * omega**2) + 0 * rho

    wavelengths = RED[:45]
    found = particle((40, sf.Graded(erratic)), source=sf.PlaneWave()).spectrum(
        wavelength=wavelengths, tol=1e-6
    )
    omegas = sf.to_omega(wavelength=wavelengths)
    expected = [mie.cross_sections([40], [erratic(0, 0, w)], 1.0, w)[0] for w in omegas]
    assert_agree(found, {"extinction": expected}, 1e-6)


def test_a_fit_holds_on_the_flanks_of_a_deep_trough():
    pair = [(sf.Sphere(30, center=z), sf.Drude.from_ev(4, 9, 0.2)) for z in (-31, 31)]
    problem = scene(*pair, source=sf.Dipole((0, 0, 0), (0, 0, 1)), host=1.77)
    wavelengths = np.linspace(300, 800, 100)
    found, exact = (
        problem.spectrum(wavelength=wavelengths),
        problem.spectrum(wavelength=wavelengths[:17:2], tol=1e-8),
    )
    assert_agree({name: found[name][:17:2] for name in found}, exact, 1e-6)
    assert found.fitted.sum() > 80 and exact["quantum_yield"].min() < 1e-6


def assert_like_solves(problem, observe, tol, wavelengths=RED, **options):
    """Arrays are compared by their largest entries."""
    found = problem.spectrum(wavelength=wavelengths, tol=tol, observe=observe, **options)
    assert found.fitted.mean() > 0.85 and found["error"].max() <= tol
    chosen = np.flatnonzero(found.fitted)[5::29]
    exact = problem.spectrum(wavelength=wavelengths[chosen], tol=tol / 30, observe=observe)
    for name in set(exact) - {"error"}:
        for i, expected in zip(chosen, exact[name], strict=True):
            limit = np.sqrt(tol) if name == "field" else found["error"][i]
            assert miss(found[name][i], expected) < limit, name


def test_functions_are_fitted_on_a_mirror_under_a_film():
    def observe(solution):
        return {
            "collected": solution.collected_power(numerical_aperture=0.8),
            "field": solution.electric([[0, 0, 1], [20, 5, 30], [300, 0, -4]]),
        }

    gold = measured(31)
    problem = scene(
        (sf.Sphere(25, center=28), gold),
        source=sf.PlaneWave(2.4),
        substrate=substrate(gold, (8, 2.1)),
    )
    assert_like_solves(problem, [observe, "absorption"], 1e-3)


def test_an_emitter_in_a_body_is_fitted():
    source = sf.Dipole((0, 0, 50), (1, 0, 0))
    disc = cylinder(90, 80, center=40), 6.0
    assert_like_solves(scene(disc, source=source, substrate=substrate(2.25)), "total", 1e-3)
    shell = particle((60, 2.25), (75, SILVER), source=source)
    assert_like_solves(shell, ["radiative", "nonradiative"], 1e-8)


def test_emitters_that_are_solved_apart_are_fitted_for_their_joint_rate():
    pair = sf.Dipole((0, 0, 30), (1, 0, 0)) + sf.Dipole((0, 0, 100), (-1, 0, 0))
    shell = scene((60, 2.25), (sf.Sphere(20, center=-90), SILVER), source=pair)
    assert_like_solves(shell, ["total", "radiative"], 1e-3)


def test_the_fields_of_a_beam_are_fitted_in_a_graded_body():
    def observe(solution):
        return {"field": solution.magnetic([[0, 0, 0], [70, 0, 10]])}

    lens = sf.Graded(lambda rho, z, omega: 4 - (rho**2 + z**2) / 60**2)
    assert_like_solves(particle((60, lens), source=sf.GaussianBeam(waist=900)), observe, 1e-6)


def test_a_t_matrix_is_fitted():
    problem = particle((spheroid(25, 10), measured(11)), host=1.77)
    assert_like_solves(problem, [lambda t: t.matrix[:6, :6], "extinction"], 1e-6)


def test_processes_share_the_snapshots_of_a_users_material():
    class Glass(sf.Material):
        def permittivity(self, omega):
            return 2 + 10 * omega + 0.1j

    problem = particle((60, Glass()), source=sf.PlaneWave())
    assert_like_solves(problem, lambda solution: solution.force(), 1e-6, workers=2)


def test_the_bar_moves_with_each_snapshot(monkeypatch):
    steps = []

    def advance(task, count=1):
        steps.append(count * (task.title == "Sweep"))

    monkeypatch.setattr(_progress.Task, "advance", advance)
    found = BALL.spectrum(wavelength=np.linspace(430, 600, 500))
    assert sum(steps) == 500 and min(steps) >= 0
    assert np.count_nonzero(steps) > 10 > (~found.fitted).sum()


@pytest.mark.parametrize("calls", [2, 30])
def test_an_interrupted_fit_returns_what_it_knows(calls):
    left = iter(range(calls))

    def observe(solution):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return solution.cross_sections().extinction

    with pytest.warns(RuntimeWarning, match=f"{90 - calls} of 90 .*Interrupted"):
        found = BALL.spectrum(wavelength=RED, tol=1e-6, observe=observe)["value"]
    is_known = ~np.isnan(found)
    assert found[is_known] == pytest.approx(extinctions(20, RED[is_known]), rel=1e-6)


@pytest.mark.parametrize("fit", [True, False])
def test_arrays_past_the_limit_are_refused_at_the_first_point(fit):
    calls = []

    def observe(solution):
        calls.append(solution.omega)
        return np.zeros((1000, 1000))

    with pytest.raises(ValueError, match=r"1000000 numbers .* 1.44 GB.*Budget\(gigabytes=6\)"):
        BALL.spectrum(wavelength=RED, observe=observe, fit=fit, budget=sf.Budget(gigabytes=4))
    assert len(calls) == 1
