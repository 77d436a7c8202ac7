"""The power in the bound modes of a substrate, against closed forms and the balance of power."""

import numpy as np
import pytest
from helpers import cylinder, generators, noise, scene, substrate
from hypothesis import given, settings
from scipy.optimize import brentq

import spectralfield as sf

OMEGA, MIRROR = 2 * np.pi / 600, sf.materials.perfect_conductor
UPRIGHT = sf.Dipole((0, 0, 10), (0, 0, 1))


def solved(source, ground, *bodies, host=1.0, **tolerances):
    problem = scene(*bodies, source=source, host=host, substrate=ground)
    return problem.solve(omega=OMEGA, **tolerances)


def guided(solution):
    return sum(mode.power for mode in solution.guided_power())


def plasmon(epsilon, height):
    """Its index, and the pole's part in the rate of an upright dipole (Ford and Weber)."""
    index, decay = np.sqrt(epsilon / (epsilon + 1)), np.sqrt(-1 / (epsilon + 1))
    residue = 3 * np.pi * index**2 * decay * epsilon**2 / (epsilon**2 - 1)
    return index, residue * np.exp(-2 * decay * OMEGA * height)


@pytest.mark.parametrize("epsilon", [-1.3, -16, -1e4])
def test_a_plasmon_on_a_lossless_metal_has_its_closed_form(epsilon):
    (mode,) = solved(UPRIGHT, substrate(epsilon)).guided_power()
    index, power = plasmon(epsilon, 10)
    assert mode == (pytest.approx(index, rel=1e-12), "p", pytest.approx(power, rel=1e-8))
    assert isinstance(mode.effective_index, float)


def test_a_lossy_plasmon_has_its_power_as_launched_wherever_the_dipole_is():
    index, power = plasmon(-16 + 1.1j, 10)
    for x in 0, 3e4:
        (mode,) = solved(sf.Dipole((x, 0, 10), (0, 0, 1)), substrate(-16 + 1.1j)).guided_power()
        assert mode.effective_index == pytest.approx(index, rel=1e-12)
        # The flux and the pole's part in the rate differ by the square of the loss.
        assert mode.power == pytest.approx(power.real, rel=(1.1 / 16) ** 2 / 2)


def test_that_power_is_the_flux_far_out_without_its_decay():
    solution = solved(sf.Dipole((0, 0, 10), (0, 0, 1)), substrate(-6 + 0.02j))
    (mode,), rho = solution.guided_power(), 8e4
    s, weights = np.polynomial.legendre.leggauss(40)
    z, weights = np.append(750 * (1 + s), -200 * (1 + s)), np.append(750 * weights, 200 * weights)
    points = np.c_[rho + 0 * z, 0 * z, z]
    flux = np.cross(solution.electric(points), solution.magnetic(points).conj())[:, 0].real
    power = 2 * np.pi * rho * flux @ weights / (8 * np.pi / 3 * OMEGA**4)
    decay = np.exp(-2 * OMEGA * mode.effective_index.imag * rho)
    assert decay < 0.7 and power == pytest.approx(mode.power * decay, rel=1e-3)


@pytest.mark.parametrize("thickness", [5, 160, 4000])
def test_a_slab_has_all_the_modes_of_its_dispersion_relation(thickness):
    modes = solved(UPRIGHT, substrate(1, (thickness, 12))).guided_power()
    for name, ratio in ("s", 1), ("p", 12):

        def phase(index, order, ratio=ratio):
            inside, outside = np.sqrt(12 - index**2), np.sqrt(index**2 - 1)
            return OMEGA * thickness * inside - 2 * np.arctan2(ratio * outside, inside) - order

        orders = np.arange(0, OMEGA * thickness * 11**0.5, np.pi)
        exact = [brentq(phase, 1, 12**0.5 - 1e-15, (order,), 1e-14) for order in orders]
        found = [mode.effective_index for mode in modes if mode.polarization == name]
        assert found == pytest.approx(exact, rel=1e-10)


@settings(max_examples=8)
@given(generators)
def test_in_a_lossless_stack_all_that_is_not_radiated_is_guided(rng):
    films = [(rng.uniform(20, 300), rng.uniform(1, 12)) for _ in range(rng.integers(1, 5))]
    ground = substrate(rng.choice([1, 2.25, -20, MIRROR]), *films)
    dipoles = [
        kind((*rng.normal(size=2) * 200, -rng.uniform(1, 19)), noise(rng, 3))
        for kind in (sf.Dipole, sf.MagneticDipole)
    ]
    solution = solved(dipoles[0] + dipoles[1], ground)
    rates = solution.decay_rates()
    assert guided(solution) == pytest.approx(rates.nonradiative, abs=1e-7 * rates.total)


@pytest.mark.parametrize(
    ("host", "ground"),
    [
        (MIRROR, substrate(MIRROR, (500, 2.25))),  # with a mode at the film's own index
        (1, substrate(12, (200, 4), (10, MIRROR), (100, 13))),
        (1, substrate(1, (100, 12), (6000, 1), (100, 12))),  # two guides, whose modes coincide
        (1, substrate(1, *[(60, 9), (100, 2)] * 12)),
    ],
)
def test_so_it_is_between_mirrors_and_where_modes_crowd(host, ground):
    solution = solved(sf.Dipole((0, 0, -40), (1, 0, 1)), ground, host=host)
    rates = solution.decay_rates()
    assert guided(solution) == pytest.approx(rates.total - rates.radiative, rel=1e-6)


@pytest.mark.parametrize(
    "source",
    [
        sf.Dipole((0, 0, -80), (0, 0, 1)),
        sf.Dipole((20, 10, -80), (1, 1j, 0)),
        sf.Dipole((400, 0, 3), (1, 0, 1)),
        sf.PlaneWave(2.6),
    ],
)
def test_and_with_a_body(source):
    solution = solved(source, substrate(2.1, (160, 6)), (cylinder(90, 60, 0, 30), 4), tol=1e-4)
    if source.position:
        total, kept = solution.decay_rates().total, solution.decay_rates().nonradiative
    else:
        total = solution.cross_sections().extinction
        kept = total - solution.cross_sections().scattering
    assert kept > 0.1 * total
    assert guided(solution) == pytest.approx(kept, abs=3 * solution.error * total)


def test_a_backward_wave_carries_its_power_outwards():
    solution = solved(sf.Dipole((0, 0, 8), (0, 0, 1)), substrate(1, (10, -0.8 + 1e-3j)))
    (backward,) = (mode for mode in solution.guided_power() if mode.effective_index.real < 0)
    assert backward.effective_index.imag > 0 and backward.power > 100
    assert guided(solution) == pytest.approx(solution.decay_rates().nonradiative, rel=0.01)


def test_where_nothing_is_bound_the_list_is_empty():
    assert solved(UPRIGHT, substrate(2.25)).guided_power() == []
    assert solved(UPRIGHT, substrate(13, (160, 12), (300, 2.1))).guided_power() == []
    assert solved(UPRIGHT, None, (5, 2.0)).guided_power() == []
    assert guided(solved(sf.PlaneWave(np.pi), substrate(-16))) == 0


def test_a_mode_that_fades_within_the_scene_warns():
    solution = solved(UPRIGHT, substrate(-2 + 1j), (cylinder(2000, 50, 0, 75), 2), tol=1e-2)
    with pytest.warns(sf.AccuracyWarning, match="followed back to the axis"):
        solution.guided_power()


def test_a_mixed_source_has_no_guided_power():
    with pytest.raises(ValueError, match="guided power needs a wave, an emitter or an electron"):
        solved(UPRIGHT + sf.PlaneWave(np.pi), substrate(-16)).guided_power()
