"""Material models, tables, and the reader."""

import numpy as np
import pytest
from helpers import miss, particle
from hypothesis import given
from hypothesis import strategies as st

import spectralfield as sf

ROWS = [(400, 1.5, 0.25), (500, 1.25, 1.5), (650, 0.5, 3.0), (800, 0.25, 4.75)]
WAVELENGTHS = np.array([400, 433, 500, 777, 800.0])
CLEAN = sf.Tabulated.from_index([r[0] for r in ROWS], [r[1] + 1j * r[2] for r in ROWS])


def index(material, wavelength):
    return np.sqrt(material.permittivity(sf.to_omega(wavelength=wavelength)) + 0j)


def table(header="Wavelength (nm),n,k", separator=",", decimal=".", scale=1, rows=ROWS):
    lines = [
        separator.join(f"{v}".replace(".", decimal) for v in (w / scale, n, k)) for w, n, k in rows
    ]
    return "\n".join([header, *lines]) + "\n"


def database(*entries):
    return "REFERENCES: 'A <i>paper</i>'\nDATA:\n" + "".join(
        f"  - type: {entry}\n" for entry in entries
    )


@pytest.fixture
def read(tmp_path):
    def function(content, *arguments, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sf.read_material(path, *arguments, **options)

    return function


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


ENERGIES = [(1239.8419843320025 / w, n * n - k * k, 2 * n * k) for w, n, k in ROWS]
SITE = (
    "wl,n\n"
    + "".join(f"{w / 1000},{n}\n" for w, n, _ in ROWS)
    + ",\nwl,k\n"
    + "".join(f"{w / 1000},{k}\n" for w, _, k in ROWS)
)


@pytest.mark.parametrize(
    "content",
    [
        table(),
        table().encode("utf-8-sig"),
        table().encode("utf-16"),
        table().encode("utf-16-be"),
        table("λ [µm],n,k", scale=1000),
        table("Wavelength (µm);n;k", ";", ",", 1000).encode("cp1252"),
        table().replace("\n", "\r\n"),
        table().replace("\n", "\r"),
        table("wavelength/nm\tN\tK", "\t"),
        table("WAVELENGTH (NM)   n   k", "   ", ","),
        table('"Wavelength, nm", "Refractive index", "Extinction coefficient"', ", "),
        table("# lambda_nm n k", " "),
        table("Wavelength\tn\tk\nnm\t\t", "\t"),
        "Gold film, batch 7\n# measured 2021-03-04\n\n"
        + table().replace("\n", ",\n\n,,,\n")
        + "End of data\n",
        "sep=;\n" + table("nm;n;k", ";"),
        table(rows=ROWS[::-1] + ROWS[:1]),
        table("eV eps1 eps2", " ", rows=ENERGIES),
        table("Photon energy (eV),ε₁,ε₂", rows=ENERGIES),
        table("E [eV];Re(eps);Im(eps)", ";", rows=ENERGIES),
        table().replace("\n", ",note\n", 3),
        table(",wavelength_nm,n,k", rows=ROWS).replace("\n", "\n7,", len(ROWS)),
        SITE,
        SITE.replace(",\n", "\n").replace(",", "\t").replace("\n", "\r\n"),
    ],
)
def test_tables_as_people_save_them(read, content):
    assert miss(index(read(content), WAVELENGTHS), index(CLEAN, WAVELENGTHS)) < 1e-13


def test_arguments_settle_what_is_ambiguous(read):
    expected = index(CLEAN, WAVELENGTHS)
    assert miss(index(read(table("wl,n,k"), "nm"), WAVELENGTHS), expected) < 1e-13
    assert (
        miss(index(read(table(""), "nm", columns=("wavelength", "n", "k")), WAVELENGTHS), expected)
        < 1e-13
    )
    flipped = table(rows=[(w, n, -k) for w, n, k in ROWS])
    assert miss(index(read(flipped, negative_k="flip"), WAVELENGTHS), expected) < 1e-13
    assert miss(index(read(flipped, negative_k="gain"), WAVELENGTHS), expected.conj()) < 1e-13


def test_noise_in_k_is_reported_where_it_matters(read):
    material = read(table(rows=[(300, 1.5, -1e-2), *ROWS]))
    assert index(material, 500) == pytest.approx(1.25 + 1.5j)
    with pytest.warns(UserWarning, match="negative_k"):
        assert index(material, 300) == pytest.approx(1.5)
    with pytest.warns(UserWarning, match="500 nm disagree"):
        read(table(rows=[(500, 2.0, 1.5), *ROWS]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("wl,n,k"), "unit="),
        (table("wavelength (furlong),n,k"), "unit="),
        (table(""), "columns="),
        (table("nm,a,b"), "columns="),
        (table("nm,n,alpha"), "columns="),
        (table().replace("1.25", "1.2x"), "line 3"),
        (table().replace("0.25\n500", "oops\n500"), "line 2"),
        (table().replace("4.75", "nan"), "line 5"),
        (table().replace("400.0", "#DIV/0!"), "line 2"),
        (table().replace(",1.25", ""), "line 3"),
        (table().replace("1.25", ""), "line 3"),
        (table().replace("650.0", "-650"), "line 4"),
        (table("nm;n;k", ";").replace("650.0", "1,650"), "thousands"),
        (table(rows=[(w, n, -k) for w, n, k in ROWS]), "n − ik"),
        ("nm,k\n400,1\n500,2\n", "only k"),
        ("", "no rows"),
        (b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(1, 255)), "not a text file"),
        pytest.param(b"1,2\n" * 3_000_000, "larger than the limit", id="oversized"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_unit_that_contradicts_the_header(read):
    with pytest.raises(ValueError, match="header says nm, but unit='um'"):
        read(table(), "µm")


@pytest.mark.parametrize(
    ("number", "coefficients", "square"),  # each formula by hand, at 2 µm
    [
        (1, "0.5 1 1 2 0.5", 1.5 + 4 / 3 + 8 / 3.75),
        (2, "0.5 1 2", 3.5),
        (3, "1 2 -2 0.25 1", 2.0),
        (4, "1 2 1 3 1 0 0 2 2 0.5 -1", 5.25),
        (5, "1 2 -2", 2.25),
        (6, "0.1 1 2.25", 1.6**2),
        (7, "1 3.972 0 0.25 0 0.015625", 16.0),
        (8, "0.1 0.1 2 0.05", 4.0),
        (9, "1 2 2 3 1 2", 3.0),
    ],
)
def test_every_formula(read, number, coefficients, square):
    text = database(f"formula {number}\n    range: 1 3\n    coefficients: {coefficients}")
    material = read(text, name="glass.yml")
    assert miss(index(material, 2000) ** 2, square) < 1e-14
    assert material.reference == "A paper"


def test_n_and_k_on_different_ranges(read):
    n = "formula 5\n    wavelength_range: 0.3 0.6\n    coefficients: 1.5"
    material = read(
        database(n, "tabulated k\n    data: |\n        0.9 0.1\n        0.4 0.1"), name="a.yml"
    )
    assert index(material, 500) == pytest.approx(1.5 + 0.1j)
    with pytest.raises(ValueError, match="from 400 to 600 nm"):
        index(material, 350)
    single = read(database("tabulated n\n    data: |\n        0.58929 1.498"), name="a.yml")
    assert index(single, 589.29) == pytest.approx(1.498)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (database("tabulated n2\n    data: 1 1e-20"), "nonlinear"),
        (database("tabulated k\n    data: 1 0.1"), "k but no n"),
        (
            database("tabulated n\n    data: 1 1.5", "tabulated k\n    data: 2 0.1"),
            "no wavelength in common",
        ),
        (database("tabulated nk\n    data: |\n        1 1.5 0\n        2 1.5"), "line 6"),
        (database("formula 12"), "unknown"),
        (database("formula 1\n    coefficients: 1"), "wavelength_range"),
        ("DATA: [1, 2", "not valid YAML"),
        ("name: glass", "no list under DATA"),
        pytest.param("DATA: " + "[" * 50_000, "nest", id="deep"),
        ("a: &a [1]\nDATA: [*a, *a]", "alias"),
    ],
)
def test_database_files_that_cannot_serve(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, name="file.yml")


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
