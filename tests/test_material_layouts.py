"""Tables in rows, with row names, with complex numbers, or with headers in other words."""

import numpy as np
import pytest

import spectralfield as sf

GOLD_ROWS = (400, 1.47, 1.95), (500, 0.97, 1.87), (600, 0.25, 3.07)


def table_of(header, row):
    omega = 2 * np.pi * 299792458e9
    lines = (
        row.format(i=i, j=i - 1, w=w, n=n, k=k, o=omega / w, e=complex(n, k) ** 2)
        for i, (w, n, k) in enumerate(GOLD_ROWS, 1)
    )
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    "text",
    [
        "wl (nm),400,500,600\nn,1.47,0.97,0.25\nk,1.95,1.87,3.07\n",
        "Gold, 2 runs in 2024\nWavelength (nm) 400 500 600\nn 1.47 0.97 0.25\nk 1.95 1.87 3.07\n",
        table_of('"wl_nm" "n" "k"', '"{i}" {w} {n} {k}'),
        table_of("wl_nm n k", "{i} {w} {n} {k}"),
        table_of('"","wl (nm)","n","k"', '"{w}",{w},{n},{k}'),
        table_of('"wl (nm)"\t"n"\t"k"', '"{i}"\t{w}\t{n}\t{k}'),
        table_of(",wl (nm),n,k", "{j},{w},{n},{k}"),
        table_of("omega (rad/s),n,k", "{o},{n},{k}"),
        table_of("Angular frequency [rad s^-1];n;k", "{o};{n};{k}"),
        table_of("wl (nm),n", "{w},{n}+{k}i"),
        table_of("wl (nm) n+ik", "{w} {n} + {k}i"),
        table_of("wavelength (nm)\tcomplex refractive index", "{w}\t({n}+{k}j)"),
        table_of("wl (nm),epsilon", "{w},{e}"),
        *(
            table_of(f"{title} (nm);n;k", "{w};{n};{k}")
            for title in (
                "Wellenlänge",
                "Longueur d'onde",
                "Longitud de onda",
                "Длина волны",
                "波长",
            )
        ),
    ],
)
def test_tables_that_can_mean_only_one_thing(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
    wavelengths, n, k = np.transpose(GOLD_ROWS)
    found = sf.read_material(path).index_at(wavelength=wavelengths)
    assert found == pytest.approx(n + 1j * k, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Wavelength (nm) n\n1 400 1.468\n1 500 0.971\n", "thousands"),
        ("wl (nm);n\n900;1,4\n1 000;1,5\n", "thousands"),
        ("wl (nm),400,500,600\nn,1.4,0.9\n", "transposed"),
        (table_of("omega (THz),n,k", "{w},{n},{k}"), "Give columns="),
        (table_of("Thickness (nm),n,k", "{w},{n},{k}"), "Give columns="),
        (table_of("Schichtdicke (nm),n,k", "{w},{n},{k}"), "Give columns="),
        (table_of("wl (nm),value", "{w},{n}+{k}i"), "complex numbers"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, text, message):
    (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        sf.read_material(path)
