"""`read_material`: every file gives the right value, or says what is not understood."""

import numpy as np
import pytest
from helpers import miss
from hypothesis import given
from hypothesis import strategies as st
from test_materials import CLEAN, ROWS, index

import spectralfield as sf

WAVELENGTHS = np.array([400, 433, 500, 777, 800.0])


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


def lines(template, rows=ROWS):
    """A line for each row, from a template in its wavelength, n, k and what follows from them."""
    return "".join(
        template.format(
            i=i + 1,
            nm=w,
            um=w / 1000,
            ev=1239.8419843320025 / w,
            hz=299792458e9 / w,
            ghz=299792458 / w,
            n=n,
            k=k,
            e1=n * n - k * k,
            e2=2 * n * k,
            minus_e1=k * k - n * n,
            n_less=n - 1,
            e1_less=n * n - k * k - 1,
        )
        + "\n"
        for i, (w, n, k) in enumerate(rows)
    )


DDSCAT = " = columns for wave, Re(n), Im(n), eps1, eps2\n"
COMSOL = "% Model:   a.mph\n% Version: COMSOL 6.1.0.252\n% Date:    May 5 2024, 10:11\n"
RECORDS = "VERSION*1*\nFORMAT*1*\nPOINTS*4*\n" + lines("DATA1*{i}*{nm:e}*{n}*{k}*")
AS_THEY_COME = {
    "woollam": "Au 20 nm\nnm\nNK\n" + lines("{nm}\t{n}\t{k}"),
    "woollam in eV": "12 3\neV\ne1e2\n" + lines("{ev}\t{e1}\t{e2}\t"),
    "woollam without title": "\nAngstroms\nnk\n" + lines("{nm}0 {n} {k}"),
    "woollam export": "Opt. Const. of Gen-Osc vs. nm\nnm\te1 Gen-Osc\te2 Gen-Osc\te1 Ref.\n"
    + lines("{nm}\t{e1}\t{e2}\t1.0"),
    "sopra records": RECORDS + "COMMENT*from a web site, 2 3*\nEOF*",
    "sopra records, open": RECORDS.replace("*\n", "\n") + "EOF",
    "ddscat": f"Gold (1972)\n1 2 3 0 0{DDSCAT}wave(um) Re(n) Im(n) eps1 eps2\n"
    + lines("{um} {n} {k} {e1:.1f} {e2:.1f}"),
    "ddscat in eps": f" m = 1.33 + 0.01 i\n 1 0 0 2 3{DDSCAT} #LAMBDA first second\n"
    + lines("{um} {e1} {e2}"),
    "ddscat reordered": "A\n3 2 1 0 0\nanything\n" + lines("{k} {n} {um}"),
    "ddscat in eV, less 1": f"A\n-1 0 0 -2 3{DDSCAT}E(eV) eps_1-1 eps_2\n"
    + lines("{ev} {e1_less} {e2}"),
    "ddscat without header": f"A\n1 2 3 0 0 0{DDSCAT}" + lines("{um} {n} {k}"),
    "ddscat in nm": f"A\n1 2 3 0 0{DDSCAT}wave(nm) Re(n) Im(n)\n" + lines("{nm} {n} {k}"),
    "luxpop": ";  Au; evaporated\n; \n;  Lambda (A)    n    k\n;-------\n"
    + lines(" {nm}0 {n} {k}"),
    "comsol csv": '% Table,Table 1 -\n% lambda0 (nm),"Refractive index, real part (1)",'
    '"Refractive index, imaginary part (1)"\n' + lines("{nm},{n},{k}"),
    "comsol text": f"{COMSOL}% freq (GHz)   real(eps) (1)   imag(eps) (1)\n"
    + lines("{ghz}   {e1}   {e2}"),
    "comsol, saved again": '"% Wavelength (nm)","n (1)","k (1)"\n' + lines("{nm},{n},{k}"),
    "hertz": "f (Hz)\tn\tk\n" + lines("{hz}\t{n}\t{k}"),
    "minus": "Energy (eV),- eps1,eps2\n" + lines("{ev},{minus_e1},{e2}"),
    "minus, spaced": "eV −ε1 ε2\n" + lines("{ev} {minus_e1} {e2}"),
    "minus k": "nm;n;(-k)\n" + lines("{nm};{n};-{k}"),
    "less one": "wave(um) Re(n)-1 Im(n)\n" + lines("{um} {n_less} {k}"),
    "hyphens": "Wavelength - nm,Index - real,Extinction coefficient - k\n" + lines("{nm},{n},{k}"),
    "no units": "Wavelength,n [-],k\nnm,,1\n" + lines("{nm},{n},{k}"),
    "units in a comment": "# Wavelength n k\n# nm - -\n# batch 7 nm\n" + lines("{nm} {n} {k}"),
    "notes": "nm n k\n" + lines("{nm} {n} {k} measured again, after 2 hours; with the new lamp"),
    "notes in cells": "nm;n;k\n" + lines("{nm};{n};{k};(first run)"),
    "names in a column": "sample,nm,n,error,k\n" + lines("gold 3,{nm},{n},0.0{i},{k}"),
    "own axes": "nm,n,eV,k\n" + lines("{nm},{n},{ev},{k}"),
    "axes last": "n,nm,k,um\n" + lines("{n},{nm},{k},{um}"),
    "axes side by side": "eV,nm,n,k\n" + lines("{ev},{nm},{n},{k}"),
    "pages": "nm n k\n"
    + lines("{nm} {n} {k}", ROWS[:2])
    + "\nnm n k\n"
    + lines("{nm} {n} {k}", ROWS[2:]),
    "indented": "\tnm\t\tn\tk\n" + lines("{nm}\t{n}\t\t{k}"),
}


@pytest.mark.parametrize("content", AS_THEY_COME.values(), ids=AS_THEY_COME)
def test_files_as_they_come(read, content):
    assert miss(index(read(content), WAVELENGTHS), index(CLEAN, WAVELENGTHS)) < 1e-13


@pytest.mark.parametrize(
    ("head", "wavelength"),
    [
        ("1 1.5 3 3", 1239.8419843320025 / 2),
        ("2,.4,.7,3", 500),
        ("3\t1e4\t4e4\t3", 500),
        ("4 700 400 3", 600),
    ],
)
def test_a_sopra_grid_is_even_in_its_own_unit(read, head, wavelength):
    material = read(f" {head}\n .17 5.1\n .21, 3.3\n 1. 1.8\n 1.46;1.9\nINTERPOLATION( .2, 1, 4)\n")
    assert index(material, wavelength) == pytest.approx(0.21 + 3.3j, rel=1e-13)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_name_of_several_words_is_one_column(read, separator):
    with pytest.raises(ValueError, match="the 2 columns"):
        read("wl_n,k\n400,0.1\n600,0.3\n".replace(",", separator), unit="nm")
    content = "wl_n (nm),n,wl_k (nm),k\n400,1.5,450,0.1\n500,1.6,550,0.3\n600,1.7,650,0.5\n"
    content = content.replace(",", separator)
    with pytest.raises(ValueError, match="the 4 columns"):
        read(content)
    material = read(content, columns=("wavelength", "n", "wavelength", "k"), unit="nm")
    assert index(material, 500) == pytest.approx(1.6 + 0.2j)


@pytest.mark.parametrize("separator", [",", "\t"])
def test_k_keeps_wavelengths_of_its_own(read, separator):
    content = (
        "Wavelength (nm),n,Wavelength,k\n400,1.5,450,1\n500,1.5,550,3\n600,1.5,575,2\n700,1.5,,\n"
    )
    material = read(content.replace(",", separator))
    assert index(material, np.array([450, 550, 575])) == pytest.approx(
        [1.5 + 1j, 1.5 + 3j, 1.5 + 2j]
    )
    with pytest.raises(ValueError, match="from 450 to 575 nm"):
        index(material, 400)
    as_eps = read(content.replace(",n,", ",eps1,").replace(",k", ",eps2"))
    assert as_eps.epsilon_at(wavelength=550) == pytest.approx(1.5 + 3j)


@pytest.mark.parametrize("end", ["", ",", ',""'])
def test_an_empty_k_is_no_loss(read, end):
    assert index(read(f'"Wavelength, µm","n","k"\n0.4,1.5{end}\n0.6,1.47{end}\n'), 600) == 1.47


def test_named_columns_keep_the_sign_of_their_header(read):
    material = read(AS_THEY_COME["minus"], columns=("energy", "eps1", "eps2"))
    assert miss(index(material, WAVELENGTHS), index(CLEAN, WAVELENGTHS)) < 1e-13
    with pytest.raises(ValueError, match="k = αλ/4π"):
        read(table("nm,n,k (1/cm)"), columns=("wavelength", "n", "k"))


@given(st.permutations([(400 + 50 * i, 2 - 0.01 * (i - 3) ** 2, 0.1 * i) for i in range(7)]))
def test_rows_in_any_order_are_one_table(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("rows") / "table.csv"
    path.write_text(table(rows=rows))
    assert index(sf.read_material(path), 600) == pytest.approx(1.99 + 0.4j)


ORDINARY = [(w, 1.544, 0) for w in (400, 500, 600)]
EXTRAORDINARY = [(w, 1.553, 0) for w in (450, 550, 650)]
NOT_UNDERSTOOD = [
    (table(rows=ORDINARY) + table(rows=EXTRAORDINARY), "line 2 .* line 6 are two tables of n"),
    (table(rows=ORDINARY) + table("", rows=EXTRAORDINARY[:2]), "two tables"),
    (table(rows=ORDINARY) + table("# e", rows=EXTRAORDINARY), "two tables"),
    (table(rows=ORDINARY + EXTRAORDINARY), "two tables"),
    (table(rows=ORDINARY + [(w - 50, n, k) for w, n, k in EXTRAORDINARY]), "two tables"),
    ("nm,n,k,nm,n,k\n" + lines("{nm},{n},{k},{nm},{n},{k}"), "columns="),
    (table("Wavelength\tn\tExtinction coefficient\nnm\t-\t1/cm", "\t"), "column 3.* in cm-1"),
    (table("nm\tn\tk\n\t\tcm⁻¹", "\t"), "column 3.* in cm-1"),
    (table("Wavelength n k\nnm 1/cm", " "), "line 2.* not understood"),
    (table("nm,n,k\n,,x1000"), "'k x1000', is not understood"),
    (table("nm n k (1/cm)", " "), "line 1.* not understood"),
    (table("nm n k x1000", " "), "line 1.* not understood"),
    (table("eV - eps1 eps2", " "), "not understood"),
    *[(table(f"nm,n,{name}"), "not understood") for name in ("k (%)", "k*1e3", "log k", "k²")],
    *[(table(f"nm,{name},k"), "not understood") for name in ("n*n", "1-n", "1/n", "Δn", "n²")],
    *[(table(f"eV,{name},eps2"), "not understood") for name in ("Re(- eps)", "eps/1", "1-eps1")],
    (table("Energy (MeV),n,k"), "unit="),
    (table("1/λ,n,k"), "not understood"),
    ("nm,n,x,k\n" + lines("{nm},{n},{nm}.5,{k}"), "wavelengths of the columns after it"),
    ("nm n nm k\n400 1 400 1\n500 1 500 1\n600 1\n", "line 4"),
    ("nm n dn k dk\n400 1 0.1 2 0.1\n500 1 2 0.1\n", "line 3"),
    (table().replace("4.75", ""), "line 5 has an empty cell"),
    (table("nm n k", " ").replace("4.75", "4.75 e-3"), "line 5"),
    (table("nm n k", " ") + "about 900 0.2 5.5 from the second run of that day\n", "line 6"),
    ("wl,n\n0.4,1.5\n0.5,1.4\n0.6,1.3x\nwl,k\n0.4,0\n0.6,1\n", "line 4"),
    ("A\nfurlong\nNK\n400 1 0\n", "line 2.* should be a unit"),
    ("1 1.5 3 3\n1 2\n1 2\n1 2\n", "4 rows, but 3 follow"),
    ("1 1.5 3 2\n1 2\n1 x\n1 2\n", "line 3"),
    (RECORDS.replace("POINTS*4", "POINTS*5"), "announces 5 points"),
    (RECORDS.replace("FORMAT*1", "FORMAT*2"), "formula"),
    (RECORDS + "DATA2*1*400*0.1*", "line 8"),
    (f"A\n1 2 3 0 0{DDSCAT}wave eps1 eps2\n" + lines("{um} {n} {k}"), "Correct one of them"),
    (f"A\n1 0 0 4 5{DDSCAT}B\n" + lines("{um} {n} {k}"), "does not fit the rows"),
]


@pytest.mark.parametrize(("content", "message"), NOT_UNDERSTOOD)
def test_what_is_not_understood_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table() + "Exported on 3 May by the night shift\n", "line 6.* remark"),
        (table("nm,n,k\nas deposited"), "line 2.* remark"),
        (table(rows=ROWS[:2]) + table("Annealed\nnm,n,k", rows=ROWS[2:]), "line 4.* continue"),
    ],
)
def test_text_that_is_passed_over_is_reported(read, content, message):
    with pytest.warns(UserWarning, match=message):
        assert index(read(content), 800) == pytest.approx(0.25 + 4.75j)


GLASS = "formula 5\n    wavelength_range: 0.4 0.7\n    coefficients: 1.7"


def k_table(*rows):
    return "tabulated k\n    data: |" + "".join(f"\n        {row}" for row in rows)


def test_a_k_of_nothing_leaves_n_alone(read):
    noisy = read(database(GLASS, k_table("0.4 -0.0", "0.6 0", "0.7 -1.4e-5")), name="a.yml")
    assert index(noisy, 500) == 1.7
    assert index(read(database(GLASS, k_table("0.28 0", "0.29 -0.0")), name="a.yml"), 700) == 1.7
    for rows in (("0.4 -0.01", "0.6 0", "0.7 0"), ("0.4 -1e-6", "0.6 -1e-7", "0.7 0")):
        with pytest.raises(ValueError, match="n − ik"):
            read(database(GLASS, k_table(*rows)), name="a.yml")


@pytest.mark.parametrize(
    ("number", "count"),
    [(1, 2), (2, 4), (3, 6), (4, 3), (4, 8), (4, 10), (5, 2), (6, 4), (8, 2), (9, 5)],
)
def test_half_a_term_is_damage(read, number, count):
    text = database(f"formula {number}\n    range: 1 3\n    coefficients:" + " 0.1" * count)
    with pytest.raises(ValueError, match=f"C{count + 1} is missing"):
        read(text, name="a.yml")


def test_half_a_term_that_the_database_published_warns(read):
    text = database("formula 2\n    range: 1 3\n    coefficients: 1 2")
    with pytest.warns(UserWarning, match="C3 is missing.* n is wrong"):
        read(f"# this file is part of refractiveindex.info database\n{text}", name="a.yml")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("tabulated nk\n    data: 0.5 -1.2 0", "n is -1.2 at 500 nm"),
        (GLASS.replace("1.7", "-1.7"), "n is -1.7"),
        ("tabulated n\n    data: 0.5 1.2\n    data: 0.6 1.3", "line 5 gives 'data' a second time"),
        ("tabulated n\n    wavelength_unit: nm\n    data: 500 1.2", "'wavelength_unit' is unknown"),
    ],
)
def test_nothing_in_a_database_file_is_lost(read, entry, message):
    with pytest.raises(ValueError, match=message):
        read(database(entry), name="a.yml")
