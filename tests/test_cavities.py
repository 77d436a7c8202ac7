"""Planar cavities between mirrors, and emitters in or under media with loss."""

import numpy as np
import pytest
from helpers import miss, particle, scene, substrate

import spectralfield as sf

MIRROR, INDEX = sf.materials.perfect_conductor, 2.4
ALONG, UPRIGHT = (1, 0, 0), (0, 0, 1)


def between(waves, lid, depth=0.5, moment=ALONG, *bodies, is_host=False):
    """A cavity that is so many wavelengths thick, with a dipole at a share of that."""
    thickness, top = waves * 1000 / INDEX, 0 if is_host else 100
    films = [(top, lid)] * (not is_host) + [(thickness, sf.Constant(INDEX**2))]
    dipole = sf.Dipole((0, 0, -top - depth * thickness), moment)
    placed = [sf.Body(shape(-top, thickness), sf.Constant(epsilon)) for shape, epsilon in bodies]
    host = lid if is_host else sf.Constant(1)
    return sf.Problem.scene(placed, dipole, host, sf.Substrate(MIRROR, films))


def sum_over_waves(waves, depth, moment):
    """The rate between perfect mirrors (Barton 1970; Milonni and Knight 1973)."""
    n = np.arange(1, int(2 * waves) + 1)
    squares, phases = (n / (2 * waves)) ** 2, n * np.pi * depth
    if moment == ALONG:
        return 3 / (4 * waves) * np.sum((1 + squares) * np.sin(phases) ** 2)
    return 3 / (4 * waves) * (1 + 2 * np.sum((1 - squares) * np.cos(phases) ** 2))


@pytest.mark.parametrize("is_host", [False, True])
@pytest.mark.parametrize("moment", [ALONG, UPRIGHT])
@pytest.mark.parametrize("waves", [0.5, 0.8, 1.4999, 1.5, 1.63])
def test_a_perfect_conductor_as_a_film_or_as_the_host(waves, moment, is_host):
    solution = between(waves, MIRROR, 0.3, moment, is_host=is_host).solve(wavelength=1000)
    rates = solution.decay_rates()
    exact = sum_over_waves(waves, 0.3, moment)
    assert rates.total == pytest.approx(exact, rel=3 * max(solution.error, 1e-11))
    assert rates.radiative == 0
    assert not solution.electric([50, 0, 10]).any()


@pytest.mark.parametrize("epsilon", [-1e7, -1e8])
def test_a_lossless_lid_at_a_cut_off(epsilon):
    rates = between(1.5, sf.Constant(epsilon)).solve(wavelength=1000).decay_rates()
    assert rates.total == pytest.approx(14 / 9, rel=1 / np.sqrt(-epsilon))


def test_a_wave_that_all_but_never_leaks_counts_as_guided():
    solution = between(1.63, sf.Constant(-1e4)).solve(wavelength=1000)
    assert solution.error < 1e-10
    assert solution.decay_rates().total == pytest.approx(1.348818715, rel=1e-8)


def test_a_lid_of_a_good_conductor_is_no_distant_point():
    rates = between(1.63, sf.Constant(1e8j)).solve(wavelength=1000).decay_rates()
    assert rates.total == pytest.approx(sum_over_waves(1.63, 0.5, ALONG), rel=2e-4)


@pytest.mark.parametrize("moment", [ALONG, UPRIGHT])
def test_bodies_between_mirrors(moment):
    def ball(top, thickness):
        return sf.Sphere(60, top - 0.6 * thickness)

    def post(top, thickness):
        return sf.Cylinder(radius=100, length=thickness, center=top - thickness / 2)

    def rate(lid, body, is_host):
        problem = between(1.63, lid, 0.3, moment, body, is_host=is_host)
        return problem.solve(wavelength=1000, tol=1e-5).decay_rates().total

    for body in (ball, 12 + 1j), (post, 9):
        assert rate(MIRROR, body, True) == pytest.approx(rate(MIRROR, body, False), rel=3e-5)
    real = rate(sf.Constant(-1e6), (ball, 12 + 1j), True)
    assert rate(MIRROR, (ball, 12 + 1j), True) == pytest.approx(real, rel=3e-3)


def test_a_perfect_film_hides_what_lies_below():
    found, exact = (
        scene((sf.Sphere(40, 50), 12), source=sf.PlaneWave(2.5), substrate=below)
        .solve(wavelength=600, tol=1e-5)
        .cross_sections()
        for below in (substrate(2.25, (30, MIRROR), (100, 4)), substrate(MIRROR))
    )
    assert found.extinction == pytest.approx(exact.extinction, rel=3e-5)
    assert found.scattering_down == 0


def test_the_total_rate_under_a_lossy_host():
    problem = sf.Problem.scene(
        [],
        sf.Dipole((0, 0, -100), ALONG),
        sf.Constant.from_index(2.4 + 0.001j),
        substrate(-45 + 3j, (200, 2.25)),
    )
    rates = problem.solve(wavelength=1000).decay_rates()
    assert rates.total == pytest.approx(0.74050615, rel=1e-7)
    for part in "radiative", "nonradiative", "quantum_yield":
        with pytest.raises(ValueError, match="radiated power is not defined in a host"):
            getattr(rates, part)
    assert problem.spectrum(wavelength=[1000, 1100])["total"][0] == pytest.approx(rates.total)
    assert "total=" in repr(problem.assemble(wavelength=1000).decay_rates((0, 0, -100)))


@pytest.mark.parametrize("kind", [sf.Dipole, sf.MagneticDipole])
@pytest.mark.parametrize("shape", [200, sf.Cylinder(radius=200, length=400, rounding=200)])
def test_a_faint_loss_around_an_emitter_or_at_infinity_changes_its_rate_faintly(shape, kind):
    def total(inside, host):
        problem = particle((shape, inside), source=kind((0, 0, 80), ALONG), host=host)
        return problem.spectrum(wavelength=[900], observe="total")["total"][0]

    exact = total(12.25, 1.7)
    assert 0 < miss(total(12.25 + 7e-5j, 1.7), exact) < 2e-4
    assert 0 < miss(total(12.25, 1.7 + 1e-5j), exact) < 2e-5
