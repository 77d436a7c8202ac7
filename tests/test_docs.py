"""The documentation and the examples run, and say what is true."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import SILVER, cylinder, particle, scene, substrate
from matplotlib import pyplot

import spectralfield as sf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "bullseye": "Purcell factor 19.3; within NA 0.65 0.877; in the fibre 0.782",
    "capped_rod": "rod peaks at 770 nm",
    "coated_rod": "from 779 to 799 nm",
    "crossed_rods": "+1881 nm² at 724 nm",
    "dark_field": "peak is at 836 nm",
    "decay_rate_map": "to 575 times",
    "design_bullseye": "From 15.3% to 19.7%",
    "dipole_beside_silver": "29988.48120      436.6278100",
    "dimer_gap": "In 1 nm, the field is 357 times",
    "dimer_on_glass": "the field is 8 times",
    "eels_disc": "The emission peaks at 1.80 eV, 66 nm from the axis",
    "emitter_on_glass": "upright: 85.2% of the decays",
    "fit_gap": "gap (nm): 1.117 ± 0.028",
    "gold_nanorod": "peaks at 779 nm",
    "luneburg_lens": "z = 0.94 R",
    "lying_rod": "along the rod, the peak is at 682 nm",
    "microdisc": "m = 7: 982.33 nm, Q = 3.35e+04",
    "micropillar": "910.28 nm, Q = 100, Purcell factor 1.3",
    "nanoshell": "986, 808, 722 nm",
    "off_centre_nanoshell": "from 712 to 750 nm",
    "optical_tweezers": "Waist 350 nm: the force is -0.090 to",
    "paper_dipole": "Sphere: |P| peaks at 2.79 eV",
    "paper_manufactured": "prolate, slender",
    "silicon_anapole": "least at 640 nm",
    "silicon_disc": "peaks at 640 nm",
    "sphere_on_mirror": "m = 0: 789 nm, Q = 9.4",
    "silver_resonances": "2.7875817246-0.0259101822j eV",
    "tip_over_hbn": "peaks at 1370 /cm, at 2.8 times",
    "zone_plate": "117 times the light; scalar theory gives 121",
}
FEWER = {
    "bullseye": [[894], 20],
    "capped_rod": [3],
    "crossed_rods": [[724]],
    "dark_field": [[830, 836, 842]],
    "decay_rate_map": [3],
    "design_bullseye": [2, 2, 20],
    "dimer_gap": [2, [1]],
    "dimer_on_glass": [[560], 15, 8],
    "eels_disc": [[0, 66], 2, (1.8, 2.76)],
    "fit_gap": [4, (1.12, 22.3, 0.8), 0.1],
    "lying_rod": [[660, 682], "s", 8],
    "microdisc": [[7], (970, 990), 20],
    "micropillar": [6, 8, 1000, (905, 918), 70],
    "optical_tweezers": [9],
    "silicon_anapole": [[630, 640, 650]],
    "silicon_disc": [3],
    "sphere_on_mirror": [2, [0], (1.52 - 0.11j, 1.62), 1e-3],
    "tip_over_hbn": [[1370], 4, 1],
    "zone_plate": [5, 20e3, 12],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    for link in re.findall(r"\]\(([\w./-]+)\)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "examples").glob("*.py"))])
def test_examples_draw_the_gallery(name, capsys, tmp_path):
    importlib.import_module(name).main(*FEWER.get(name, []))
    assert EXAMPLES[name] in capsys.readouterr().out
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn and drawn <= {path.name for path in (ROOT / "docs" / "gallery").iterdir()}


def test_the_reference_renders_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: spectralfield\.(\w+)$", text, re.M))
    modules = filter(inspect.ismodule, (getattr(sf, name) for name in listed))
    assert set(sf.__all__) <= listed | {name for module in modules for name in module.__all__}


def test_the_elements_of_a_scene_are_drawn_where_they_are():
    problem = scene((cylinder(2, 1), -9 + 1j), source=sf.Dipole((0, 0, 2), (0, 0, 1)))
    solution = problem.solve(omega=0.3, tol=1e-2)
    cells, elements = (sf.plot.domains(subject).patches for subject in (problem, solution))
    assert 10 < len(cells) < len(elements)
    shaded = np.vstack([patch.xy for patch in elements if patch.get_facecolor()[0] < 1])
    assert np.abs(shaded).max(axis=0) == pytest.approx([2, 0.5])
    for plane in "xz", "xy":
        lines = sf.plot.field(solution, plane=plane, pixels=9).lines
        assert max(np.nanmax(line.get_xdata()) for line in lines) == pytest.approx(2)
    assert len(sf.plot.coefficients(solution).lines) == 4


def test_a_multipole_decomposition_draws_the_parts_that_show():
    problem = particle((60, 15.0), source=sf.PlaneWave())
    spectrum = problem.spectrum(wavelength=[500, 340], observe=["multipoles", "force"], tol=1e-4)
    ax = sf.plot.spectrum(spectrum, "multipoles")
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert list(drawn)[:3] == ["electric dipole", "magnetic dipole", "electric quadrupole"]
    assert len(drawn) == 4 and ax.get_ylabel() == "cross section (nm²)"
    assert drawn["magnetic quadrupole"] == pytest.approx(spectrum["multipoles"][::-1, 1, 1])
    (line,) = sf.plot.spectrum(spectrum, "force[z]").lines
    assert line.get_ydata() == pytest.approx(spectrum["force"][::-1, 2])
    ax = sf.plot.spectrum(problem.spectrum(wavelength=500, observe=lambda s: np.arange(50)))
    assert ax.lines[0].get_marker() == "o" and len(ax.get_legend().texts) == 10


def test_plots_show_the_films():
    ground = substrate(2.25, (1, -9 + 1j), (3, 4.0))
    problem = scene((sf.Sphere(1, 1), 4.0), source=sf.PlaneWave(0, 0, (1, 1j)), substrate=ground)
    solution = problem.solve(omega=0.3, tol=1e-2)
    lines = sf.plot.field(solution, extent=9, pixels=3).lines
    assert {line.get_ydata()[0] for line in lines if np.nanmax(line.get_xdata()) >= 9} == {
        0,
        -1,
        -4,
    }
    for subject in problem, solution:
        bands = [own for own in sf.plot.domains(subject).patches if hasattr(own, "get_height")]
        assert [(own.get_y(), own.get_height()) for own in bands[:2]] == [(-1, 1), (-4, 3)]
    theta, power = sf.plot.radiation_pattern(solution).lines[0].get_data()
    area = np.pi * np.trapezoid(power * np.abs(np.sin(theta)), theta)
    assert area == pytest.approx(solution.cross_sections().scattering, rel=1e-4)


def test_plots_use_the_given_axes_and_label_them():
    problem = particle((8, SILVER), source=sf.Dipole((0, 0, 20), (1, 0, 0)))
    solution, modes = problem.solve(energy=2.5), problem.resonances(energy=(2.7 - 0.1j, 2.8))
    for draw, label in [
        (lambda ax: sf.plot.spectrum(problem.spectrum(energy=[2, 3]), ax=ax), "energy (eV)"),
        (
            lambda ax: sf.plot.field(solution, "|H|", plane="xy", log=True, pixels=9, ax=ax),
            "x (nm)",
        ),
        (lambda ax: sf.plot.field(modes[0], "Ez", extent=20, pixels=9, ax=ax), "x (nm)"),
        (lambda ax: sf.plot.coefficients(solution, ax=ax), "degree"),
        (lambda ax: sf.plot.domains(solution, ax=ax), "x (nm)"),
        (lambda ax: sf.plot.resonances(modes, ax=ax), "Re ħω (eV)"),
    ]:
        ax = pyplot.subplots()[1]
        assert draw(ax) is ax
        assert ax.get_xlabel().startswith(label)
        assert ax.get_ylabel()
    image = sf.plot.field(solution, "Ex", extent=(9, 11, 0, 4), pixels=2).images[0].get_array()
    assert image[1, 0] == pytest.approx(solution.electric([9.5, 0, 3])[0].real)
    theta, power = sf.plot.radiation_pattern(solution).lines[0].get_data()
    assert power[7] == pytest.approx(np.linalg.norm(solution.far_field(theta[7], 0, "total")) ** 2)
