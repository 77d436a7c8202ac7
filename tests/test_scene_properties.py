"""Symmetry, reciprocity and the balance of power, over seeded random scenes."""

import attrs
import numpy as np
import pytest
from helpers import miss, particle
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import spectralfield as sf
from spectralfield import testing

TOL = 1e-5
# Each differs from the host, and none has ε near −1, where a corner has no finite solution.
TAME = st.one_of(
    st.builds(sf.Constant, st.floats(3, 12)),
    st.builds(sf.Constant, st.builds(complex, st.floats(1, 12), st.floats(0.1, 3))),
    st.builds(sf.Constant, st.builds(complex, st.floats(-40, -20), st.floats(1, 5))),
)
OMEGAS, ANGLES = st.floats(0.4, 1.2), st.floats(0.3, 1.2)


def few(count):
    return settings(
        max_examples=count,
        derandomize=True,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def asymmetry(matrix):
    return abs(matrix - matrix.T).max() / abs(matrix).max()


@pytest.mark.parametrize("substrate", [False, True])
@few(4)
@given(data=st.data(), omega=OMEGAS, m=st.integers(0, 2))
def test_the_weighted_matrix_is_symmetric(substrate, data, omega, m):
    system = data.draw(testing.scenes(TAME, substrate=substrate)).assemble(omega=omega, tol=1e-3)
    wave = sf.PlaneWave(theta=2.0)
    plain, rhs = system.matrix(wave, m)
    weighted, weighted_rhs = system.matrix(wave, m, symmetric=True)
    assert asymmetry(weighted) < 1e-10
    weights = {"plus": 0.5, "minus": 0.5, "z": 1, "scalar": -(omega**2)}
    rows = np.array([weights[name] for name in system.labels(wave, m)[0]["unknown"]])
    assert miss(weighted @ rhs, rows * (plain @ rhs)) < 1e-14
    assert miss(weighted_rhs, rows * rhs) < 1e-14


@pytest.mark.parametrize("substrate", [False, True])
@few(3)
@given(data=st.data(), omega=OMEGAS, first=ANGLES, second=ANGLES)
def test_scattering_is_reciprocal(substrate, data, omega, first, second):
    system = data.draw(testing.scenes(TAME, substrate=substrate)).assemble(omega=omega, tol=TOL)
    there = system.amplitude_matrix((np.pi - first, 0.0), (second, 1.0))
    back = system.amplitude_matrix((np.pi - second, 1.0 + np.pi), (first, np.pi))
    assert miss(back, there.T * [[1, -1], [-1, 1]]) < 3 * TOL


@few(6)
@given(testing.scenes(TAME), OMEGAS, ANGLES)
def test_scattered_and_absorbed_power_obey_the_optical_theorem(scene, omega, theta):
    wave = sf.PlaneWave(theta, polarization="s")
    solution = attrs.evolve(scene, source=wave).solve(omega=omega, tol=TOL)
    k = omega * np.sqrt(scene.domains[-1].material.permittivity(omega).real)
    forward = solution.far_field(theta, 0.0)
    areas, noise = solution.cross_sections(), TOL * 4 * np.pi / k * np.abs(forward).max()
    assert areas.extinction == pytest.approx(4 * np.pi / k * forward[1].imag, abs=3 * noise)


@pytest.mark.parametrize("substrate", [False, True])
@few(3)
@given(data=st.data(), omega=OMEGAS)
def test_a_dipole_gives_off_the_work_that_it_does(substrate, data, omega):
    scene, position = data.draw(testing.scenes(TAME, substrate=substrate)), (0, 0, 3.8)
    dipole = sf.Dipole(position, (1, 0, 1))
    solution = scene.assemble(omega=omega, tol=TOL, field_tol=TOL).solve(dipole)
    k = omega * np.sqrt(scene.domains[-1].material.permittivity(omega).real)
    work = np.dot(dipole.moment, solution.electric(position, "scattered")).imag
    assert solution.decay_rates().total == pytest.approx(
        1 + 0.75 * work / k / omega**2, rel=3 * TOL
    )


def test_nested_domains_refuse_a_symmetric_form():
    with pytest.raises(ValueError, match="symmetric=True needs a mesh"):
        particle((1, 2.25)).assemble(omega=1).matrix(sf.PlaneWave(), 1, symmetric=True)
