"""With `field_tol=1`, observables have the square of the error that the series leave out."""

import mie
import numpy as np
import pytest
from helpers import particle, spheroid
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralfield as sf

tolerances = st.sampled_from([1e-3, 1e-6, 1e-9])


def powers(problem, omega, **tolerances):
    solution = problem.solve(omega=omega, **tolerances)
    if solution.source.position is None:
        found = solution.cross_sections()
        return np.array([found.scattering, found.absorption]), solution
    found = solution.decay_rates()
    return np.array([found.radiative, found.nonradiative]), solution


def assert_honest(problem, omega, tol):
    (found, rough), (exact, fine) = (
        powers(problem, omega, tol=own, field_tol=1) for own in (tol, max(tol * 1e-4, 1e-11))
    )
    assert rough.error <= tol
    assert np.abs(found / exact - 1).max() <= 3 * rough.error + fine.error
    return rough


@settings(max_examples=20)
@given(
    st.floats(0.3, 2.5),
    st.sampled_from([-12 + 1j, -2.2 + 0.1j, 12 + 0.05j]),
    st.floats(0.05, 1.5),
    st.floats(0.1, 1),
    st.sampled_from([(0, 0, 1), (1, 0, 0.5j), None]),
    tolerances,
)
def test_the_estimate_covers_rates_and_cross_sections(width, epsilon, omega, gap, moment, tol):
    source = sf.Dipole((0, 0, 1 + gap), moment) if moment else sf.PlaneWave(3 * gap)
    assert_honest(particle((spheroid(1, width), epsilon), source=source), omega, tol)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_sharp_plasmon_is_not_detuned_unseen(tol):
    rod, source = spheroid(1, 0.4), sf.Dipole((0, 0, 1.3), (0, 0, 1))
    (mode,) = particle((rod, sf.Drude(1, 0.3, 1e-5))).resonances(omega=(0.1 - 0.001j, 0.12))
    flank = mode.omega.real + mode.omega.imag
    assert mode.quality > 1000
    assert_honest(particle((rod, sf.Drude(1, 0.3, 1e-5)), source=source), flank, tol)


def test_a_faintly_driven_whispering_mode_counts():
    peak = 3.3104647339122  # a root of Mie's denominators, with Q = 8e5
    found, _ = powers(particle((1, 12.25), source=sf.PlaneWave()), peak, tol=1e-3, field_tol=1)
    assert found[0] == pytest.approx(mie.cross_sections([1], [12.25], 1.0, peak)[1], rel=1e-3)


def test_dropped_couplings_and_orders_beside_a_rod():
    problem = particle((spheroid(2, 1), -16 + 1j), source=sf.Dipole((1.4, 0, 0.3), (1, 1j, 1)))
    rough = assert_honest(problem, 0.3, 1e-6)
    assert rough.field_error > 10 * rough.error


@pytest.mark.parametrize("omega", [1e-1, 1e-3])
def test_a_magnetic_dipole_off_the_axis_radiates_no_aliased_order(omega):
    source = sf.MagneticDipole((1.6, 0, 0.2), (0.3, 1, 0.5))
    assert_honest(particle((spheroid(1.5, 1), -9 + 1j), source=source), omega, 1e-3)


def test_two_resolutions_of_a_t_matrix_may_differ_in_their_orders():
    lobed = sf.Revolution(lambda theta: 1 + 0.1 * np.cos(2 * theta))
    t = particle((lobed, 2.25)).t_matrix(omega=2, tol=1e-9)
    extinction = -2 * np.pi / 2**2 * np.trace(t.matrix).real
    assert t.averaged_cross_sections().scattering == pytest.approx(extinction, rel=1e-8)


def test_observables_are_compared_in_a_lossy_host_too():
    pear = sf.Revolution(lambda theta: 1 + 0.2 * np.cos(3 * theta))
    layers, host = [sf.Layer(pear, sf.Constant(4 + 0.1j))], sf.Constant(2 + 0.1j)
    problem = sf.Problem.layered(layers, sf.PlaneWave(), host)
    loose, tight = (problem.solve(omega=2, tol=1e-9, field_tol=tol) for tol in (1e-3, 1e-9))
    assert loose.far_field(1.0, 0.0) == pytest.approx(tight.far_field(1.0, 0.0), rel=1e-8, abs=1e-9)
