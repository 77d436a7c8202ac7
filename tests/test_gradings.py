"""Gradings with fine detail: they are resolved, or their error is said to be unknown."""

import numpy as np
import pytest
from helpers import particle

import spectralfield as sf

MESHED_BALL = sf.Cylinder(radius=50, length=100, rounding=50)


def radial(function):
    return sf.Graded(lambda rho, z, omega: function(np.hypot(rho, z)))


def band(width):
    return radial(lambda r: 2.25 + 1j * np.exp(-(((r - 31.3) / width) ** 2)))


def solved(*layers, tol):
    return particle(*layers, source=sf.PlaneWave()).solve(wavelength=633, tol=tol)


def test_a_steep_ramp():
    """The value is extrapolated from 90 and 180 uniform shells."""
    solution = solved((25, 2.25), (35, radial(lambda r: 3 + np.tanh(1.2 * (r - 30)))), tol=1e-8)
    assert solution.cross_sections().extinction == pytest.approx(20.6631605, rel=1e-7)


@pytest.mark.parametrize(("shape", "width"), [(50, 1), (MESHED_BALL, 3)])
def test_a_narrow_band_agrees_with_a_layer_of_its_own(shape, width):
    inner, outer = 31.3 - 6 * width, min(31.3 + 6 * width, 49.9)
    exact = solved((inner, 2.25), (outer, band(width)), (50, 2.25), tol=1e-6).cross_sections()
    found = solved((shape, band(width)), tol=1e-3)
    assert found.cross_sections().absorption == pytest.approx(exact.absorption, rel=3 * found.error)


@pytest.mark.parametrize("shape", [50, MESHED_BALL])
@pytest.mark.parametrize("grading", [band(0.05), radial(lambda r: 2.25 + 1j * (r < 31.3))])
def test_detail_that_is_not_resolved_has_an_unknown_error(shape, grading):
    with pytest.warns(sf.AccuracyWarning, match="the true error is unknown"):
        assert solved((shape, grading), tol=1e-3).error >= 1
