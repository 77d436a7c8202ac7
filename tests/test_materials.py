"""Material models and tables."""

import numpy as np
import pytest
from helpers import miss, particle
from hypothesis import given
from hypothesis import strategies as st

import spectralfield as sf

ROWS = [(400, 1.5, 0.25), (500, 1.25, 1.5), (650, 0.5, 3.0), (800, 0.25, 4.75)]
CLEAN = sf.Tabulated.from_index([r[0] for r in ROWS], [r[1] + 1j * r[2] for r in ROWS])


def index(material, wavelength):
    return np.sqrt(material.permittivity(sf.to_omega(wavelength=wavelength)) + 0j)


def test_frequencies_convert():
    assert sf.to_omega(wavelength=500) == 2 * np.pi / 500
    assert sf.to_omega(energy=[1.0, 2.0])[1] == pytest.approx(
        2 * np.pi / 619.9209921660013, rel=1e-14
    )


def test_the_models():
    silver = sf.Drude.from_ev(eps_inf=6.0, plasma=7.90, damping=0.051)
    assert (
        miss(silver.permittivity(sf.to_omega(energy=2.79)), 6 - 7.9**2 / (2.79**2 + 2.79j * 0.051))
        < 1e-15
    )
    same = sf.DrudeLorentz.from_ev(6.0, 7.90, [(1, 0, 0.051)])
    assert (
        miss(same.permittivity([0.01, 0.02 - 0.001j]), silver.permittivity([0.01, 0.02 - 0.001j]))
        < 1e-15
    )
    assert sf.Constant.from_index(1.5 + 1j).permittivity(1.0) == (1.5 + 1j) ** 2


@pytest.mark.parametrize(
    ("name", "wavelength", "expected"),  # rows of the refractiveindex.info tables for these fits
    [
        ("gold", 603.62, 0.3553 + 2.8828j),
        ("silver", 600.6, 0.13943 + 3.565j),
        ("aluminium", 597.98, 1.1801 + 6.956j),
    ],
)
def test_built_in_metals(name, wavelength, expected):
    metal = getattr(sf.materials, name)
    assert miss(index(metal, wavelength), expected) < 1e-4
    assert "Rakić" in metal.reference
    with pytest.raises(ValueError, match=r"valid for wavelengths from .* not at 10 nm"):
        index(metal, 10)


@given(
    st.lists(
        st.tuples(st.floats(0.01, 5), st.sampled_from([0, 0, 1e-9, 0.3, 40])),
        min_size=2,
        max_size=9,
    )
)
def test_interpolation_passes_through_the_data_and_never_gains(rows):
    wavelengths, values = 400 + 50 * np.arange(len(rows)), np.array(rows) @ [1, 1j]
    material = sf.Tabulated.from_index(wavelengths[::-1], values[::-1])
    assert miss(index(material, wavelengths), values) < 1e-13
    assert (
        material.permittivity(
            sf.to_omega(wavelength=np.linspace(400, wavelengths[-1], 999))
        ).imag.min()
        >= 0
    )


def test_a_table_never_extrapolates():
    with pytest.raises(ValueError, match="from 400 to 800 nm"):
        particle((10, CLEAN), source=sf.PlaneWave()).solve(wavelength=801)


def test_values_at_a_wavelength_or_an_energy():
    class Cauchy(sf.Material):
        def permittivity(self, omega):
            return (1.5 + float(omega) ** 2) ** 2

    assert Cauchy().index_at(wavelength=[[np.pi, 2 * np.pi]]).tolist() == [[5.5, 2.5]]
    gold = sf.materials.gold
    assert gold.epsilon_at(energy=2.0) == gold.permittivity(sf.to_omega(energy=2.0))
    assert sf.Constant(-4).index_at(wavelength=600) == 2j
    with pytest.raises(TypeError, match="Say what 600 is"):
        gold.index_at(600)
    with pytest.raises(ValueError, match="valid for wavelengths"):
        gold.epsilon_at(wavelength=0.6)
