"""Spectra from few solves: rational fits, and projections."""

import concurrent.futures

import mie
import numpy as np
import pytest
from helpers import SILVER, cylinder, miss, particle, scene

import spectralfield as sf
from spectralfield._sweeps import projecting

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
    assert material is not SILVER or (~spectrum.fitted).sum() < 70


def test_a_fit_does_not_miss_a_whispering_gallery_mode():
    peak = mie.resonances(1.0, 12.25, 3.3 - 1e-4j, 3.5 + 0j, 8)[0].real
    omegas = np.sort(np.append(np.linspace(3.3, 3.5, 64), peak))
    spectrum = particle((1, 12.25)).spectrum(omega=omegas, tol=1e-3, progress=False)
    expected = [mie.cross_sections([1], [12.25], 1.0, w)[0] for w in omegas]
    assert miss(spectrum["extinction"] / expected, 1) < 1e-3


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
def test_a_projection_holds_for_a_dense_and_noisy_table(source):
    table, tol = measured(61), 1e-6 if source.position and not any(source.position[:2]) else 1e-4
    found = meshed_ball(table, source).spectrum(wavelength=RED, tol=tol)
    ball = particle((30, table), source=source, host=1.77)
    assert_agree(found, ball.spectrum(wavelength=RED, tol=1e-8), tol)
    assert found.fitted.sum() > 75


@pytest.mark.parametrize("moment", [(0, 0, 1), (1, 0, 0)])
def test_a_projection_follows_three_tables_on_a_worker(moment):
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


def test_a_projection_that_fresh_solves_contradict_is_dropped(monkeypatch):
    observables = projecting._Projection._observables
    monkeypatch.setattr(projecting._Projection, "_observables", lambda *a: 1.01 * observables(*a))
    gold = sf.materials.gold
    found = meshed_ball(gold, sf.PlaneWave()).spectrum(wavelength=RED, tol=1e-3)
    assert_agree(found, {"extinction": extinctions(30, RED, gold, 1.77)}, 1e-3)


def test_a_projection_holds_on_the_flanks_of_a_deep_trough():
    pair = [(sf.Sphere(30, center=z), sf.Drude.from_ev(4, 9, 0.2)) for z in (-31, 31)]
    problem = scene(*pair, source=sf.Dipole((0, 0, 0), (0, 0, 1)), host=1.77)
    wavelengths = np.linspace(300, 800, 100)
    found, exact = (
        problem.spectrum(wavelength=wavelengths),
        problem.spectrum(wavelength=wavelengths[:17:2], tol=1e-8),
    )
    assert_agree({name: found[name][:17:2] for name in found}, exact, 1e-6)
    assert found.fitted.sum() > 80 and exact["quantum_yield"].min() < 1e-6
