"""Resonances: the right ones, all of them, and correctly normalised."""

import mie
import numpy as np
import pytest
from helpers import SILVER, gradient, miss, particle, spheroid

import spectralfield as sf


@pytest.mark.parametrize(
    ("epsilon", "m", "low", "high", "least", "qualities"),
    [
        (12.25, 0, 0.5 - 0.15j, 2.4 + 0j, 10, (15, 500)),
        (12.25, -8, 3.3 - 0.01j, 4.1 + 0j, 3, (1e7, 1e6)),
        (4.0, 1, 0.8 - 0.7j, 2.6 + 0j, 4, (2, 5)),
    ],
)
def test_the_modes_of_a_sphere_are_the_roots_of_the_mie_denominators(
    epsilon, m, low, high, least, qualities
):
    modes = particle((1, epsilon)).resonances(m=m, omega=(high, low))
    exact = mie.resonances(1.0, epsilon, low, high, max(abs(m), 1))
    assert len(modes) == len(exact) >= least
    for mode, root in zip(modes, exact, strict=True):
        assert miss(mode.omega, root) < min(3 * mode.error, 1e-10)
        assert mode.quality == pytest.approx(-root.real / (2 * root.imag), rel=1e-5)
    assert min(mode.quality for mode in modes) < qualities[0]
    assert max(mode.quality for mode in modes) > qualities[1]


def test_the_plasmon_of_a_rod():
    (mode,) = particle((spheroid(40, 10), SILVER)).resonances(m=0, energy=(1.5 - 0.2j, 2.0))
    assert (
        miss(mode.omega, 0.009110421192884912 - 0.00015267307532088503j) < 1e-10
    )  # an independent spectral code
    slopes = gradient(mode.electric, np.array([12.0, 5.0, 30.0]), 0.1)
    assert abs(np.trace(slopes)) < 1e-8 * np.abs(slopes).max()


def test_every_plasmon_of_a_small_sphere_up_to_near_the_accumulation():
    """They are close to the electrostatic roots ε = −(l + 1)/l."""
    metal = sf.Drude(1.0, 0.01, 1e-4)
    modes = particle((0.1, metal)).resonances(omega=(0.005 - 2e-4j, 0.00692))
    degrees = np.arange(1, 12)
    assert (
        miss(
            [mode.omega for mode in modes],
            np.sqrt(1e-4 * degrees / (2 * degrees + 1) - 2.5e-9) - 5e-5j,
        )
        < 1e-6
    )


def residue(function, omega, width):
    """Of a function on the real axis, from a rational approximation."""
    from scipy.interpolate import AAA

    x = np.cos(np.linspace(0, np.pi, 17))
    fit = AAA(x, [function(omega.real + width * t) for t in x], rtol=1e-11, max_terms=9)
    return width * fit.residues()[np.abs(fit.poles() - 1j * omega.imag / width).argmin()]


@pytest.mark.filterwarnings("ignore:AAA failed")
@pytest.mark.parametrize(
    ("body", "m", "box", "axis"),
    [
        ((spheroid(20, 10), SILVER), 0, (0.0110 - 4e-4j, 0.0130), 2),
        ((spheroid(10, 20), SILVER), 1, (0.0125 - 4e-4j, 0.0135), 0),
        ((100, 25.0), 0, (0.0055 - 4e-4j, 0.0065), 1),
    ],
)
def test_a_modes_term_is_the_residue_of_the_green_tensor(body, m, box, axis):
    problem, size = particle(body), 100 if body[0] == 100 else 20
    (mode,) = problem.resonances(m=m, omega=box)
    # Chosen so that the modes of other orders m, which may share the frequency, do not take part.
    a, b = size * np.array(
        [[0.2, 0.3, 0.1], [0.0, 0.0, 3.0]] if axis != 1 else [[0.3, 0, 0], [2.0, 0, 0]]
    )
    modes = [mode, *problem.resonances(m=-m, omega=box)[:m]]

    def direct(omega):
        solution = problem.assemble(omega=omega).solve
        return (
            omega
            * solution(sf.Dipole(b, np.eye(3)[axis])).electric(a)[axis]
            / (4 * np.pi * omega**2)
        )

    omega = mode.omega.real
    term = (
        sum(own.green_tensor(a, b, omega=omega)[axis, axis] for own in modes)
        * omega
        * (omega - mode.omega)
    )
    assert miss(term, residue(direct, mode.omega, -1.5 * mode.omega.imag)) < 1e-6


def test_the_mode_volume_gives_purcells_factor():
    dipole = sf.Dipole((0, 0, 25), (0, 0, 1))
    problem = particle((8, SILVER), source=dipole)
    (mode,) = problem.resonances(energy=(2.7 - 0.1j, 2.83))
    omega = mode.omega.real
    purcell = (
        6
        * np.pi
        * mode.quality
        * (1 / mode.mode_volume(dipole.position, dipole.moment)).real
        / omega**3
    )
    assert mode.decay_rate(dipole, omega=omega) == pytest.approx(purcell, rel=1e-12)
    assert problem.solve(omega=omega).decay_rates().total == pytest.approx(purcell, rel=0.03)
    assert (
        mode.mode_volume([0, 0, 25], [0, 1, 0]) == np.inf
        or abs(mode.mode_volume([0, 0, 25], [0, 1, 0])) > 1e20
    )


def test_general_and_graded_bodies():
    box, exact = (0.8 - 0.1j, 0.9), mie.resonances(1.0, 12.25, 0.8 - 0.1j, 0.9 + 0j, 1)
    shifted = sf.Revolution(lambda t: 0.2 * np.cos(t) + np.sqrt(1 - (0.2 * np.sin(t)) ** 2))
    for body in (shifted, 12.25), (1, sf.Graded(lambda rho, z, omega: 12.25)):
        assert (
            miss([mode.omega for mode in particle(body).resonances(m=1, omega=box)], exact) < 1e-10
        )


@pytest.mark.parametrize(
    ("material", "box", "message"),
    [
        (sf.Tabulated([300, 500], [2, 2]), (2 - 0.1j, 3), "valid for wavelengths"),
        (SILVER, (-0.1 - 0.1j, 1 + 0.1j), "ω = 0"),
        (SILVER, (2.5 - 0.1j, 3.2), "ε = −ε_outside"),
        (
            sf.DrudeLorentz.from_ev(9, 1, [(1, 2, 0.1)]),
            (1.9 - 0.1j, 2.02),
            "a pole of the permittivity",
        ),
        (
            sf.Graded(lambda rho, z, omega: 4 + 100 * abs(omega)),
            (2 - 0.3j, 3),
            "not an analytic function",
        ),
        (sf.materials.gold, (4 - 0.1j, 6), "valid for wavelengths"),
        (4.0, (2 - 0.1j, 3 - 0.1j), "opposite corners"),
        (4.0, (2, 2), "two ends of a real band"),
        (4.0, (2 - 90j, 3), "damping"),
    ],
)
def test_bad_rectangles_and_materials(material, box, message):
    with pytest.raises(ValueError, match=message):
        particle((20, material)).resonances(energy=box)


def test_an_empty_rectangle():
    assert particle((1, 4.0)).resonances(omega=(0.1 - 0.05j, 0.4)) == []
    assert particle((1, 1.0)).resonances(omega=(1 - 0.5j, 2)) == []
