"""Bare substrates, against Fresnel's coefficients and Sommerfeld's integrals."""

import numpy as np
import pytest
from helpers import generators, miss, noise, scene, substrate, unit, variant
from hypothesis import given
from sommerfeld import Stack, integral

import spectralfield as sf

OMEGA, GOLD = 2 * np.pi / 600, -16 + 1.1j
UPRIGHT = sf.Dipole((0, 0, 10), (0, 0, 1))


def bare(epsilons, thicknesses, source, **tolerances):
    last = epsilons[-1] or sf.materials.perfect_conductor
    ground = substrate(last, *zip(thicknesses, epsilons[1:], strict=False))
    problem = scene(source=source, host=epsilons[0], substrate=ground)
    return problem.solve(omega=OMEGA, **tolerances)


def random_stack(rng):
    """Many of the metals are thin and near their plasmon, where some guide backward waves."""

    def epsilon():
        if rng.random() < 0.5:
            return rng.uniform(1, 7)
        return complex(-rng.choice([rng.uniform(0.5, 3), rng.uniform(3, 30)]), rng.uniform(0.2, 1))

    epsilons = [rng.uniform(1, 2), *(epsilon() for _ in range(rng.integers(1, 5)))]
    thicknesses = [10 ** rng.uniform(0.4, 1.6 if e.real < 0 else 2.5) for e in epsilons[1:-1]]
    epsilons[-1] = None if rng.random() < 0.15 else epsilons[-1]
    return epsilons, thicknesses


def lossless_height(rng, stack, epsilons):
    slab = rng.choice([i for i, e in enumerate(epsilons) if e and not e.imag])
    top, bottom = np.concatenate([[40], stack.levels, stack.levels[-1:] - 40])[slab : slab + 2]
    return bottom + (top - bottom) * rng.uniform(0.2, 0.8)


def emitting(position, moment):
    """A dipole that the solver knows by its field alone, and so must solve on the mesh."""
    free_field = lambda self, *arguments: sf.Dipole(position, moment).free_field(*arguments)  # noqa: E731
    return variant(sf.Source, position=position, free_field=free_field)


@pytest.mark.parametrize("polarization", ["s", "p"])
@pytest.mark.parametrize("theta", [0, 0.5, np.arcsin(1 / 1.5), 1.1, 1.6, np.pi - np.arctan(1.5)])
def test_a_wave_meets_glass_with_fresnels_coefficients(theta, polarization):
    solution, side = (
        bare([1, 2.25], [], sf.PlaneWave(theta, 0, polarization)),
        np.sign(np.cos(theta)),
    )
    first, second = (1.5, 1)[:: int(side)]
    own, other = abs(np.cos(theta)), np.sqrt(1 - (first / second * np.sin(theta)) ** 2 + 0j)
    a, b = (first * own, second * other) if polarization == "s" else (second * own, first * other)
    field = solution.electric if polarization == "s" else solution.magnetic
    found = field([[0, 0, -30 * side], [0, 0, 30 * side]])[:, 1] / (
        first if polarization == "p" else 1
    )
    phase, reflection = np.exp(30j * OMEGA * first * own), (a - b) / (a + b)
    passed = (1 + reflection) * np.exp(30j * OMEGA * second * other)
    # At the critical angle, rounding error in θ alone leaves eight digits.
    assert miss(found, [1 / phase + reflection * phase, passed]) < (
        1e-13 if abs(other) > 1e-4 else 1e-7
    )
    assert not solution.electric([9, 0, 9], "scattered").any()
    assert solution.cross_sections().extinction == 0


@given(generators)
def test_a_wave_crosses_any_stack(rng):
    epsilons, thicknesses = random_stack(rng)
    is_open = epsilons[-1] and not epsilons[-1].imag
    theta, phi, jones = rng.uniform(0 if is_open else 1.6, np.pi), rng.uniform(0, 6), noise(rng, 2)
    stack, solution = (
        Stack(epsilons, thicknesses, OMEGA),
        bare(epsilons, thicknesses, sf.PlaneWave(theta, phi, jones)),
    )
    points = np.c_[
        rng.normal(size=(len(stack.levels) + 1, 2)) * 3000, [*stack.levels, stack.levels[-1] - 9]
    ]
    exact = [jones @ [stack.wave(theta, phi, p, x) for p in (True, False)] for x in points]
    assert miss(solution.electric(points), exact / np.linalg.norm(jones)) < 1e-12


def assert_sommerfeld(solution, epsilons, thicknesses, position, moment, rng):
    stack, dip = (
        Stack(epsilons, thicknesses, OMEGA),
        2e-4 * (np.iscomplex(epsilons[:-1]).sum() == 0 and np.real(epsilons[-1] or 1) > 0),
    )
    error, field_error = max(3 * solution.error, 1e-9), max(3 * solution.field_error, 1e-9)
    assert solution.decay_rates().total == pytest.approx(
        stack.rate(position, moment, dip), rel=error
    )
    points = np.add(position, [[9, 4, 0], [0, 0, 700], [400, 300, 0]])
    points = np.vstack([points, [-30, 20, stack.levels[-1] - 15]])
    exact = np.array([stack.echo(position, moment, point, dip) for point in points])
    is_own = np.array([stack.slab(z) == stack.slab(position[2]) for z in points[:, 2]])
    exact[is_own] += solution.electric(points[is_own], "incident")
    for found, expected in zip(solution.electric(points), exact, strict=True):
        assert np.abs(found - expected).max() <= field_error * max(
            np.abs(expected).max(), 1e-3 * np.abs(exact).max()
        )
    theta, phi = rng.uniform(0, 1.5), rng.uniform(0, 6)
    for angle in theta, np.pi - theta:
        axes = unit([angle + np.pi / 2, np.pi / 2], [phi, phi + np.pi / 2])
        found = axes @ solution.far_field(angle, phi, "total")
        if angle == theta or (epsilons[-1] and not epsilons[-1].imag):
            assert miss(found, stack.far_field(position, moment, angle, phi)) < error
        else:
            assert not found.any()


@given(generators)
def test_a_dipole_in_any_stack_has_sommerfelds_field(rng):
    epsilons, thicknesses = random_stack(rng)
    z = lossless_height(rng, Stack(epsilons, thicknesses, OMEGA), epsilons)
    position, moment = (*rng.normal(size=2) * 100, z), noise(rng, 3)
    solution = bare(epsilons, thicknesses, sf.Dipole(position, moment))
    assert_sommerfeld(solution, epsilons, thicknesses, position, moment, rng)


@pytest.mark.parametrize(
    ("epsilons", "thicknesses", "z"),
    [
        ([1, 2.25], [], -12),
        ([2.25, GOLD, 2.25], [12], 15),  # a long-range plasmon
        ([1, 6, 2.1], [200], -80),  # lossless guided modes
        ([1, -2.6 + 0.2j, 2.25], [4], 8),  # a short plasmon
        ([1, -0.8 + 0.3j, 1], [10], 8),  # a backward wave
        ([1, -1.6 + 0.4j, 2.1, -1.6 + 0.4j], [20, 8], -24),  # and one between metals
        ([1.77, 4, 1.5, None], [300, 90], -350),
    ],
    ids=str,
)
def test_so_has_an_emitter_that_is_solved_on_the_mesh(epsilons, thicknesses, z):
    position, moment = (0, 0, z), (1, 0, 0.7j)
    solution = bare(epsilons, thicknesses, emitting(position, moment), tol=1e-5)
    assert solution.coefficients[1].any()
    assert_sommerfeld(solution, epsilons, thicknesses, position, moment, np.random.default_rng(0))


def test_a_cavity_at_its_cut_off_gets_a_longer_collar():
    epsilons, thicknesses, position = [1, -100 + 1j, 1, -100 + 1j], [60, 281], (0, 0, -190)
    solution = bare(epsilons, thicknesses, emitting(position, (1, 0, 0)), tol=1e-4)
    exact = Stack(epsilons, thicknesses, OMEGA).rate(position, (1, 0, 0))
    assert solution.decay_rates().total == pytest.approx(exact, rel=min(3 * solution.error, 1e-4))


def test_a_backward_wave_that_travels_far_is_refused():
    for epsilon, source in (-0.8, UPRIGHT), (-0.8 + 1e-3j, emitting((0, 0, 5), (0, 0, 1))):
        with pytest.raises(ValueError, match="guides a backward wave.*more loss"):
            bare([1, epsilon, 1], [10], source).decay_rates()
    faint = bare([1, -0.8 + 0.01j, 1], [10], UPRIGHT).decay_rates().total
    exact = Stack([1, -0.8 + 0.01j, 1], [10], OMEGA).rate(UPRIGHT.position, UPRIGHT.moment)
    assert faint == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("barrier", [300, 700, 900])
def test_a_narrow_leakage_lobe_carries_its_power(barrier):
    source = sf.Dipole((0, 0, -50), (1, 0, 1))
    solution = bare([1, 3, 1.2, 4], [150, barrier], source)
    exact = Stack([1, 3, 1.2, 4], [150, barrier], OMEGA).rate(source.position, source.moment, 2e-4)
    assert solution.error < 1e-6
    assert solution.decay_rates().radiative == pytest.approx(exact, rel=3 * solution.error)


def test_a_lobe_that_is_too_narrow_warns():
    with pytest.warns(sf.AccuracyWarning, match="lobe is too narrow"):
        bare([1, 3, 1.2, 4], [150, 3000], sf.Dipole((0, 0, -50), (1, 0, 1))).decay_rates()


def test_an_objective_gathers_the_far_field_in_its_cone():
    epsilons, stack = [1, GOLD, 2.25], Stack([1, GOLD, 2.25], [50], OMEGA)
    solution = bare(epsilons, [50], UPRIGHT)

    def density(thetas):
        found = [stack.far_field(UPRIGHT.position, UPRIGHT.moment, np.pi - x, 0) for x in thetas]
        return 1.5 * 0.75 / OMEGA**4 * (np.abs(found) ** 2).sum(axis=1) * np.sin(thetas)

    exact = integral(density, np.arcsin(np.array([0, 1, 1.3]) / 1.5), 1e-10).item()
    assert solution.collected_power(1.3, "below") == pytest.approx(exact, rel=1e-9)
    whole = solution.collected_power(1) + solution.collected_power(1.5, "below")
    assert whole == pytest.approx(solution.decay_rates().radiative, rel=1e-13)


def test_a_dipole_all_but_on_a_lossless_film_keeps_its_rate():
    rates = bare([1, 1.5, 2.25], [30], sf.Dipole((0, 0, 1e-4), (1, 0.3j, 1 + 0.2j))).decay_rates()
    assert rates.nonradiative < 1e-11 and rates.shift < -1e14


def test_lengths_may_be_in_any_unit():
    problem = scene(source=sf.Dipole((0, 0, 1e-8), (0, 0, 1)), substrate=substrate(GOLD))
    found, exact = problem.solve(wavelength=6e-7), bare([1, GOLD], [], UPRIGHT)
    assert found.decay_rates().total == pytest.approx(exact.decay_rates().total, rel=1e-11)
