"""Sources that give only their free field: extended ones, steep ones and faulty ones."""

import attrs
import numpy as np
import pytest
from helpers import miss, particle, spheroid

import spectralfield as sf

POINTS = [[1, 2, 3], [3, -2, 14], [30, 5, -20], [0, 0, -25]]


class Sum(sf.Source):
    def __init__(self, *parts):
        self.parts, self.position = parts, parts[0].position

    def free_field(self, *arguments):
        return tuple(np.sum([part.free_field(*arguments) for part in self.parts], axis=0))


def axial(z):
    return sf.Dipole((0, 0, z), (0, 0, 1))


def solve(source, body=(10, 4 + 1j), tol=1e-8, **options):
    return particle(body, source=source, **options).solve(omega=0.1, tol=tol)


@pytest.mark.parametrize("other", [-12, 30, -70])
def test_two_dipoles_are_the_sum_of_each(other):
    parts = axial(20), axial(other)
    both, each = solve(Sum(*parts)), [solve(part, tol=1e-10) for part in parts]
    assert miss(both.electric(POINTS), sum(s.electric(POINTS) for s in each)) < 1e-8
    theta = np.linspace(0, np.pi, 9)
    far = sum(s.far_field(theta, 0.3, "total") for s in each)
    assert miss(both.far_field(theta, 0.3, "total"), far) < 1e-8


@pytest.mark.parametrize("other", [30, -150])
def test_an_extended_source_beside_nothing_keeps_its_rate(other):
    rates = solve(Sum(axial(20), axial(other)), (10, 1 + 1e-9), tol=1e-3).decay_rates()
    assert abs(rates.total - 1) < 1e-8


@pytest.mark.parametrize("body", [10, spheroid(15, 6), spheroid(6, 15)])
@pytest.mark.parametrize(
    "source",
    [sf.PlaneWave(0.7, 0.3), sf.Dipole((1, 0, 2), (1, 1j, 1)), sf.Dipole((9, 0, 30), (1, 0, 1))],
)
def test_a_true_field_raises_no_doubt(source, body):
    own, built_in = (solve(s, (body, 4.0), host=1.7) for s in (Sum(source), source))
    assert miss(own.electric(POINTS), built_in.electric(POINTS)) < 1e-8


class InVacuum(sf.PlaneWave):
    def free_field(self, points, omega, permittivity):
        return sf.PlaneWave.free_field(self, points, omega, 1.0)


class Flipped(sf.PlaneWave):
    def free_field(self, *arguments):
        electric, magnetic = sf.PlaneWave.free_field(self, *arguments)
        return electric, -magnetic


@pytest.mark.parametrize(
    "source", [Sum(axial(20), axial(4)), Sum(axial(4), axial(20)), InVacuum(), Flipped()]
)
def test_a_false_field_is_reported(source):
    with pytest.warns(sf.AccuracyWarning, match="does not solve Maxwell's equations"):
        assert solve(source, host=1.7).error > 0.1


def test_a_steep_evanescent_wave_conforms():
    class Evanescent(sf.Source):
        def free_field(self, points, omega, permittivity):
            k = omega * np.sqrt(permittivity) * np.array([1j * np.sqrt(899), 0, 30])
            phase = np.exp(1j * points @ k)[..., None]
            return phase * [0, 1, 0], phase * np.cross(k, [0, 1, 0]) / omega

    sf.testing.check_source(Evanescent(), omega=0.01)
    assert particle((10, 4.0), source=Evanescent()).solve(omega=0.01).error < 1e-10


def test_a_modes_rate_is_not_given_for_a_changed_dipole():
    @attrs.frozen
    class Magnetic(sf.Dipole):
        def free_field(self, points, omega, permittivity):
            electric, magnetic = sf.Dipole.free_field(self, points, omega, permittivity)
            return -magnetic, permittivity * electric

    (mode,) = particle((10, 12.25)).resonances(omega=(0.07 - 0.01j, 0.1))
    with pytest.raises(TypeError, match="free field of its own"):
        mode.decay_rate(Magnetic((0, 0, 12), (0, 0, 1)), omega=0.0855)
