"""Searches for modes: real bands, tables, and lists that are complete or else say why not."""

import warnings

import mie
import numpy as np
import pytest
from helpers import SILVER, miss, particle, scene, spheroid, substrate

import spectralfield as sf
from spectralfield._resonances import polishing, scanning

BALL = particle((1, 12.25))
MESHED_BALL = sf.Cylinder(radius=1, length=2, rounding=1)
ROOTS = np.array(mie.resonances(1.0, 12.25, 0.5 - 0.3j, 2.0 + 0j, 1))
QUALITIES = -ROOTS.real / (2 * ROOTS.imag)


def omegas(modes):
    return np.array([mode.omega for mode in modes])


@pytest.mark.parametrize("least", [None, 20, 200])
def test_a_real_band_holds_every_mode_of_that_quality(least):
    modes = BALL.resonances(m=1, wavelength=(2 * np.pi / 0.5, np.pi), min_quality=least)
    assert miss(omegas(modes), ROOTS[(least or 5) <= QUALITIES]) < 1e-12
    assert modes[0].wavelength == 2 * np.pi / modes[0].omega.real


def test_a_band_may_be_given_in_any_unit_and_a_rectangle_may_have_a_least_quality():
    ev, exact = 197.3269804593025, ROOTS[(QUALITIES >= 30) & (ROOTS.real < 1.7)]
    for region in {"omega": (0.5, 1.7)}, {"energy": (1.7 * ev, ev)}, {"omega": (1 - 0.3j, 1.7)}:
        assert miss(omegas(BALL.resonances(m=1, min_quality=30, **region)), exact) < 1e-12


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("shape", [1, MESHED_BALL])
def test_a_mode_beside_an_edge_is_on_its_right_side_at_any_tolerance(shape, tol):
    problem, root, quality = particle((shape, 12.25)), ROOTS[0], QUALITIES[0]
    for sign in 1, -1:
        edge = root.real * (1 + sign * 1e-7)
        assert len(problem.resonances(m=1, omega=(0.8, edge), tol=tol)) == (sign > 0)
        least = quality * (1 - sign * 1e-5)
        found = problem.resonances(m=1, omega=(0.8, 0.9), min_quality=least, tol=tol)
        assert len(found) == (sign > 0)


def cavity(seed):
    """A ring or a disc of a high index, in vacuum or on glass, and a dipole that sees its modes."""
    rng = np.random.default_rng(seed)
    height, m = rng.uniform(0.5, 0.9), int(rng.integers(2))
    disc = sf.Cylinder(radius=1, length=height, rounding=rng.choice([0, 0.2]), center=height / 2)
    shape = disc if seed % 3 else spheroid(rng.uniform(0.6, 1.4), 1)
    moments = [(0, 0, 1)] * 2 if m == 0 else [(1, 0, 0), (0, 1, 0)]
    point = 0, 0, rng.uniform(0.3, 0.4) * height
    source = sf.Dipole(point, moments[0]) + 1j * sf.MagneticDipole(point, moments[1])
    below = substrate(2.1) if seed % 3 == 2 else None
    problem = scene((shape, rng.uniform(20, 30)), source=source, substrate=below)
    return problem, m, rng.uniform(0.9, 1.1) * np.array([1, 1.45])


@pytest.mark.parametrize("seed", range(4))
def test_halves_give_the_same_list_and_each_driven_peak_has_its_pole(seed):
    problem, m, (low, high) = cavity(seed)

    def search(*band):
        return problem.resonances(m=m, omega=band, min_quality=6, tol=1e-3)

    modes, middle = search(low, high), (low + high) / 2
    halves = search(low, middle) + search(middle, high)
    assert len(modes) == len(halves) > 0
    for whole, half in zip(modes, halves, strict=True):
        assert miss(whole.omega, half.omega) < 3 * (whole.error + half.error)
    grid = np.linspace(low, high, 70)
    total = problem.spectrum(omega=grid, tol=1e-2)["total"]
    is_peak = (total[1:-1] > np.maximum(total[:-2], total[2:])) & (total[1:-1] > 2 * total.min())
    assert is_peak.any()
    for peak in grid[1:-1][is_peak]:
        assert any(abs(z.real - peak) < grid[1] - grid[0] - z.imag for z in omegas(modes))


def test_a_mesh_tells_a_spheres_modes_from_the_poles_of_the_gauge_that_lie_on_them():
    found = particle((MESHED_BALL, 12.25)).resonances(m=5, omega=(2.2, 2.8), min_quality=200)
    assert miss(omegas(found), mie.resonances(1.0, 12.25, 2.2 - 5e-3j, 2.8 + 0j, 5)) < 1e-6


def test_two_modes_that_are_closer_than_the_error_of_the_scan_are_both_found():
    pair = scene(*((sf.Sphere(1, z), 12.25) for z in (-2, 2)))
    first, second = omegas(pair.resonances(m=5, omega=(2.3, 2.33), min_quality=200, tol=1e-5))
    (alone,) = mie.resonances(1.0, 12.25, 2.3 - 5e-3j, 2.33 + 0j, 5)
    assert 1e-6 < abs(first - second) < 1e-4
    assert abs((first + second) / 2 - alone) < 0.1 * abs(first - second)


@pytest.mark.parametrize("seconds", [0.007, 0.012, 0.02, 0.04])
def test_under_a_small_budget_the_mode_is_found_or_a_warning_says_why(seconds):
    disc = scene((sf.Cylinder(radius=1200, length=250), 3.4**2))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = disc.resonances(
                m=20, wavelength=(927, 929), min_quality=1e4, budget=sf.Budget(seconds)
            )
        except ValueError as error:
            assert "budget" in str(error)
            return
    exact = 0.006770010528
    is_found = any(abs(mode.omega / exact - 1) < 3 * mode.error + 1e-9 for mode in found)
    assert is_found or any("may be missing" in str(warning.message) for warning in caught)


def test_a_candidate_that_does_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(polishing, "_successors", lambda *_: None)
    with pytest.warns(sf.AccuracyWarning, match="may be missing near omega = 0.85466"):
        assert BALL.resonances(omega=(0.8, 0.9)) == []


def test_a_cell_that_does_not_settle_is_halved_and_in_the_end_reported(monkeypatch):
    monkeypatch.setattr(scanning, "_MOST_NODES", 10)
    exact = ROOTS[(QUALITIES >= 20) & (ROOTS.real < 1.7)]
    assert miss(omegas(BALL.resonances(m=1, omega=(1, 1.7), min_quality=20)), exact) < 1e-12
    monkeypatch.setattr(scanning, "_MOST_NODES", 4)
    with pytest.warns(sf.AccuracyWarning) as caught:
        BALL.resonances(omega=(0.8, 0.9), budget=sf.Budget(0.05))
    assert any("did not settle" in str(warning.message) for warning in caught)


def test_a_band_leaves_out_where_plasmons_accumulate_and_says_so():
    with pytest.warns(sf.AccuracyWarning, match="missing within 2% of the point where ε = −ε"):
        modes = particle((8, SILVER)).resonances(wavelength=(380, 500))
    assert modes[0].wavelength == pytest.approx(444.6, abs=0.5)


def test_a_grading_that_could_hide_a_mode_is_reported():
    lens = sf.Graded(lambda rho, z, omega: 1.2 + 11 * np.exp(-4 * (rho**2 + z**2)))
    with pytest.warns(sf.AccuracyWarning, match="can confine one far from every surface"):
        particle((1, lens)).resonances(m=14, omega=(5, 5.01), min_quality=1e3, tol=1e-3)


def test_a_width_that_is_not_resolved_is_a_lower_bound_everywhere():
    (mode,) = BALL.resonances(m=24, omega=(8.2, 8.6), min_quality=1e6)
    with pytest.warns(sf.AccuracyWarning, match="at least"):
        assert f"quality>{mode.quality:.4g}" in repr(mode)


@pytest.mark.parametrize("loss", [0, 1e-5])
@pytest.mark.parametrize(("m", "moment"), [(0, (0, 0, 1)), (1, (1, 0, 0)), (-1, (1, 1j, 0))])
def test_the_purcell_factor_is_the_driven_peak(m, moment, loss):
    dipole = sf.Dipole((0, 0, 0.6), moment)
    problem = particle((1, sf.Constant.from_index(3.5 + 1j * loss)), source=dipole)
    modes = problem.resonances(m=m, omega=(2.9, 3.0), min_quality=1e4)
    mode = max(modes, key=lambda mode: mode.purcell_factor(dipole))
    driven = problem.solve(omega=mode.omega.real, tol=1e-7).decay_rates().total
    assert driven > 100
    assert mode.purcell_factor(dipole) == pytest.approx(driven, abs=2)
    if m == 1:
        half = mode.decay_rate(dipole, wavelength=mode.wavelength)
        assert 2 * half == pytest.approx(mode.purcell_factor(dipole), rel=1e-6)


def table_of(material, noise, step=15):
    wavelengths = np.arange(400, 1000, step)
    errors = np.random.default_rng(3).normal(size=(2, len(wavelengths)))
    values = material.epsilon_at(wavelength=wavelengths)
    return sf.Tabulated(wavelengths, values + noise * np.abs(values) * ([1, 1j] @ errors))


@pytest.mark.parametrize(
    ("model", "noise", "error"),
    [
        (SILVER, 0, 1e-4),
        (sf.materials.gold, 3e-3, 6e-3),
        (sf.Constant(4), 0, 1e-12),
        (sf.DrudeLorentz.from_ev(2.2, 0.5, [(1, 1.9, 0.15)]), 0, 1e-4),
    ],
)
def test_a_fit_is_passive_and_as_close_as_the_table_allows(model, noise, error):
    fit = sf.DrudeLorentz.fit(table_of(model, noise), wavelength=(500, 900))
    band = np.linspace(500, 900, 200)
    found, exact = (material.epsilon_at(wavelength=band) for material in (fit, model))
    assert np.abs(found / exact - 1).max() < error
    assert found.imag.min() >= 0
    with pytest.raises(ValueError, match="valid for wavelengths"):
        fit.epsilon_at(wavelength=950)


def test_a_fit_warns_of_a_table_that_no_passive_medium_has():
    wavelengths = np.linspace(400, 900, 30)
    with pytest.warns(sf.AccuracyWarning, match="misses by .* scatter is only"):
        sf.DrudeLorentz.fit(sf.Tabulated(wavelengths, 2 + wavelengths / 500), energy=(1.5, 3))
    with pytest.raises(ValueError, match="two ends"):
        sf.DrudeLorentz.fit(SILVER, wavelength=500)


@pytest.mark.parametrize("noise", [0, 2e-3])
@pytest.mark.parametrize("is_on_glass", [False, True])
def test_a_search_fits_a_table_and_says_how_far_that_moves_a_mode(noise, is_on_glass):
    def mode_of(metal):
        rod = sf.Spheroid(axial=40, equatorial=10, center=45)
        problem = scene((rod, metal), substrate=substrate(2.25) if is_on_glass else None)
        (mode,) = problem.resonances(wavelength=(640, 800), min_quality=15, tol=1e-6)
        return mode

    exact, fitted = mode_of(SILVER), mode_of(table_of(SILVER, noise))
    assert exact.fit_error == 0 < fitted.fit_error <= fitted.error < 1e-4 + 2 * noise
    assert miss(fitted.omega, exact.omega) < 3 * fitted.error
