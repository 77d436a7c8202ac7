"""The power that enters a fibre, by reciprocity with the beam that the fibre would send."""

import numpy as np
import pytest
from helpers import cylinder, generators, noise, particle, scene, substrate
from hypothesis import given, settings
from scipy.integrate import quad

import spectralfield as sf

OMEGA = 2 * np.pi / 600


def beam_power(waist, index):
    """The integral of a beam's flux, from its documented spectrum of plane waves."""
    k = OMEGA * index

    def weight(alpha):
        return np.cos(alpha) * np.exp(-((k * waist * np.sin(alpha)) ** 2) / 4) / (1 + np.cos(alpha))

    def over_cone(function):
        return 2 * np.pi * quad(lambda a: function(a) * np.sin(a), 0, np.pi / 2, epsrel=1e-12)[0]

    at_focus = over_cone(lambda alpha: weight(alpha) * (1 + np.cos(alpha)) / 2)
    return (2 * np.pi) ** 2 / k * over_cone(lambda alpha: weight(alpha) ** 2) / at_focus**2


def by_reciprocity(system, dipole, beam, index, own):
    """From the beam's field at the dipole, whose own medium has the index `own`."""
    moment = np.array(dipole.moment)
    reaction = abs(moment @ system.solve(beam).electric(dipole.position)) ** 2
    free = 8 * np.pi / 3 * own * OMEGA**5 * np.vdot(moment, moment).real
    return (2 * np.pi * OMEGA**2) ** 2 * reaction / beam_power(beam.waist, index) / free


@settings(max_examples=6)
@given(generators)
def test_in_a_uniform_host_any_beam_is_reciprocal(rng):
    system = particle((60, -9 + 1j), host=1.77).assemble(omega=OMEGA)
    dipole = sf.Dipole((50, 40, -60), noise(rng, 3))
    angles = rng.uniform(0, np.pi), rng.uniform(0, 6)
    beam = sf.GaussianBeam(
        10 ** rng.uniform(2, 3.5), 200 * rng.normal(size=3), *angles, noise(rng, 2)
    )
    exact = by_reciprocity(system, dipole, beam, 1.77**0.5, 1.77**0.5)
    assert system.solve(dipole).coupled_power(beam) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    ("beam", "index"),
    [
        (sf.GaussianBeam(250, (0, 0, 100), np.pi), 1),
        (sf.GaussianBeam(300, (80, -50, 0), 0, polarization=(1, 1j)), 1.5),
        (sf.GaussianBeam(2000, (0, 300, 0), 2.7, 1.0, "s"), 1),
        (sf.GaussianBeam(900, (0, 0, 6e3), np.pi), 1),
    ],
)
@pytest.mark.parametrize("bodies", [[], [(cylinder(80, 60, 10, 30), 6 + 1j)]], ids=["bare", "disc"])
def test_on_a_substrate_too(beam, index, bodies):
    ground = substrate(2.25, (120, 4))
    system = scene(*bodies, substrate=ground).assemble(omega=OMEGA, tol=1e-4, field_tol=1e-3)
    dipole = sf.Dipole((0 if bodies else 150, 0, -60), (1, 0.5j, 0.7))
    exact = by_reciprocity(system, dipole, beam, index, 2)
    found = system.solve(dipole).coupled_power(beam)
    assert found == pytest.approx(exact, rel=1e-3 if bodies else 1e-8)


def test_a_wide_beam_gets_the_forward_amplitude_of_a_scattered_wave():
    solution = particle((80, 4.0), source=sf.PlaneWave()).solve(omega=OMEGA)
    beam = sf.GaussianBeam(1e5, theta=np.pi)
    solid_angle = 8 * np.pi / (OMEGA * beam.waist) ** 2
    exact = solution.differential_cross_section(0, 0) * solid_angle
    assert solution.coupled_power(beam) == pytest.approx(exact, rel=1e-5)
    assert solution.coupled_power(sf.GaussianBeam(1e5, theta=np.pi, polarization="s")) < 1e-20


@pytest.mark.parametrize(
    ("beam", "error", "message"),
    [
        (sf.PlaneWave(np.pi), TypeError, "GaussianBeam"),
        (sf.GaussianBeam(500), ValueError, "No light reaches an objective or a fibre below"),
        (sf.GaussianBeam(500, theta=np.pi / 2), ValueError, "travels along the substrate"),
        (sf.GaussianBeam(500, (1e7, 0, 0), np.pi), ValueError, "as far from the focus"),
    ],
)
def test_a_beam_that_no_light_can_leave_in_is_refused(beam, error, message):
    problem = scene(source=sf.Dipole((0, 0, 10), (1, 0, 0)), substrate=substrate(-16 + 1j))
    with pytest.raises(error, match=message):
        problem.solve(omega=OMEGA).coupled_power(beam)
