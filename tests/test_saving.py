"""What is saved is whole, and what it replaces is not lost."""

import os
import stat
import threading

import h5py
import numpy as np
import pytest
from helpers import SILVER, cylinder, particle, scene

import spectralfield as sf

BALL = particle((20, SILVER), source=sf.PlaneWave())
posix = pytest.mark.skipif(os.name != "posix", reason="needs named pipes")


@pytest.fixture(scope="module", params=["csv", "tmat"])
def saver(request):
    """A function that saves a result, and the bytes that its file starts with."""
    if request.param == "csv":
        return BALL.spectrum(wavelength=[500, 600]).to_csv, b"wavelength"
    return BALL.t_matrix(wavelength=600).save, b"\x89HDF"


def test_a_write_protected_file_is_left_alone(saver, tmp_path):
    path = tmp_path / "kept"
    path.write_text("precious")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="kept: it is write-protected"):
        saver[0](path)
    assert path.read_text() == "precious" and os.listdir(tmp_path) == ["kept"]


@pytest.mark.parametrize("before", [b"short", b"long" * 10**5])
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_stays_one(saver, tmp_path, link, before):
    (save, start), first, second = saver, tmp_path / "first", tmp_path / "second"
    first.write_bytes(before)
    link(first, second)
    save(second)
    save(tmp_path / "plain")
    assert first.samefile(second) and first.read_bytes().startswith(start)
    assert first.stat().st_size == (tmp_path / "plain").stat().st_size


@posix
def test_a_pipe_gets_the_bytes(saver, tmp_path):
    (save, start), path, received = saver, tmp_path / "pipe", []
    os.mkfifo(path)
    reader = threading.Thread(target=lambda: received.append(path.read_bytes()), daemon=True)
    reader.start()
    save(path)
    assert stat.S_ISFIFO(path.stat().st_mode)
    reader.join()
    assert received[0].startswith(start)


def test_xarray_knows_what_was_fitted_and_what_failed():
    found = BALL.spectrum(wavelength=np.linspace(500, 700, 80), tol=1e-5)
    assert found.fitted.any() and np.array_equal(found.to_xarray()["fitted"], found.fitted)

    def observe(solution):
        return {"fitted": 1 / round(solution.wavelength - 500)}

    with pytest.warns(RuntimeWarning, match="no result"):
        dataset = sf.sweep({"a": BALL}, wavelength=[500, 502], observe=observe).to_xarray()
    assert "ZeroDivision" in dataset["failures"].sel(problem="a", wavelength=500).item()
    last = dataset.sel(problem="a", wavelength=502)
    assert [last[name].item() for name in ("failures", "fitted", "fitted_")] == ["", 0.5, False]


def saved(problem, path):
    problem.t_matrix(wavelength=900, tol=1e-3).save(path / "body.tmat.h5")
    return h5py.File(path / "body.tmat.h5")


@pytest.mark.parametrize("from_domains", [False, True])
def test_a_file_has_the_outline_and_the_materials_names(tmp_path, from_domains):
    (tmp_path / "Wässer.csv").write_text("nm,n\n400,1.33\n1000,1.33\n")
    egg = sf.Revolution(lambda theta: 30 + 3 * np.cos(theta) ** 3)
    problem = particle((egg, sf.materials.gold), host=sf.read_material(tmp_path / "Wässer.csv"))
    if from_domains:
        problem = sf.Problem(problem.domains)
    with saved(problem, tmp_path) as file:
        body = file["scatterer_2" if from_domains else "scatterer"]
        rho, z = body["geometry/outline"][()].T
        assert np.hypot(rho, z) == pytest.approx(egg.radius(np.arctan2(rho, z)), rel=1e-12)
        assert z[[0, -1]] == pytest.approx([33, -27]) and "shape" not in body["geometry"].attrs
        assert body["material"].attrs["name"] == sf.materials.gold.name
        assert "Rakić" in body["material"].attrs["reference"]
        assert file["embedding"].attrs["name"] == "Wässer"


def test_an_outline_has_its_corners_and_its_roundings(tmp_path):
    cone = sf.Profile([(0, 60), (20, 25), (0, 25)])
    with saved(scene((cylinder(20, 30, 5), 4.0), (cone, 2.0)), tmp_path) as file:
        rho, z = np.abs(file["scatterer_1/geometry/outline"][()].T)
        assert np.hypot((rho - 15).clip(0), (z - 10).clip(0)) == pytest.approx(5)
        corners = file["scatterer_2/geometry/outline"][()]
        assert corners == pytest.approx(np.array([(0, 60), (20, 25), (0, 25)]), abs=1e-12)
        assert file["scatterer_2/material"].attrs["name"] == "Constant(2)"


def test_a_t_matrix_from_a_mesh_stores_it_and_is_not_called_semi_analytical(tmp_path):
    disc = particle((sf.Cylinder(radius=20, length=30), 4))
    disc.t_matrix(wavelength=600, tol=1e-3).save(path := tmp_path / "disc.tmat.h5")
    with h5py.File(path) as file:
        assert "semi-analytical" not in file["computation"].attrs["keywords"]
        text = file["mesh"].asstr()[()]
    nodes, elements = (
        text.split(f"${name}\n")[1].split("\n$")[0] for name in ("Nodes", "Elements")
    )
    points, area = np.loadtxt(nodes.splitlines()[1:])[:, 1::2], 0.0
    for row in (np.array(line.split(), int) for line in elements.splitlines()[1:]):
        x, z = points[row[5:] - 1].T
        area += (row[3] == 2) * abs(x @ np.roll(z, 1) - z @ np.roll(x, 1)) / 2
    assert area == pytest.approx(20 * 30, rel=1e-9)
