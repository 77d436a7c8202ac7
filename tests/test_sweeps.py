"""Spectra, sweeps, workers, and the files that results go to."""

import concurrent.futures
import csv
import multiprocessing
import os
import pickle
import threading
import time
import warnings

import h5py
import joblib
import mie
import numpy as np
import pytest
from helpers import SILVER, miss, particle, spheroid

import spectralfield as sf

WAVELENGTHS = np.array([500.0, 400.0, 450.0, 400.0])
BALL = particle((20, SILVER), source=sf.PlaneWave())


def extinctions(radius, wavelengths, material=SILVER):
    omegas = sf.to_omega(wavelength=wavelengths)
    return np.array(
        [mie.cross_sections([radius], [material.permittivity(w)], 1.0, w)[0] for w in omegas]
    )


def test_observables_suit_the_source():
    for source in (sf.PlaneWave(), None):
        spectrum = particle((20, SILVER), source=source).spectrum(wavelength=WAVELENGTHS)
        assert list(spectrum) == ["extinction", "scattering", "absorption", "error"]
        assert miss(spectrum["extinction"] / extinctions(20, WAVELENGTHS), 1) < 1e-10
    spectrum = particle((8, SILVER), source=sf.Dipole((0, 0, 10), (0, 0, 1))).spectrum(
        energy=[2.79]
    )
    assert miss(spectrum["total"], 29988.481202877643) < 1e-10  # the Mie series
    assert spectrum.wavelength == pytest.approx(444.3878080043021)
    with pytest.raises(KeyError, match="It has total"):
        spectrum["extinction"]


def test_a_sweep_over_geometries():
    problems = {r: particle((r, SILVER)) for r in (10.0, 30.0)}
    found = sf.sweep(problems, wavelength=WAVELENGTHS)
    assert miss(found["extinction"], [extinctions(r, WAVELENGTHS) for r in problems]) < 1e-10
    single = sf.sweep(problems, wavelength=450.0)
    assert np.array_equal(single["extinction"], found["extinction"][:, 2])
    assert single.to_xarray()["extinction"].sel(problem=30.0) == found["extinction"][1, 2]
    assert found.to_xarray()["extinction"].attrs["units"] == "nm^2"


def local_problem():
    """With a class and a lambda that only this process knows, as in a notebook."""

    class Glass(sf.Material):
        def permittivity(self, omega):
            return 2 + 10 * omega

    def observe(solution):
        import threadpoolctl

        if solution.omega > 0.015:
            warnings.warn("from a worker", DeprecationWarning, stacklevel=1)
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return {"field": solution.electric([0, 0, 0])[0], "threads": threads, "pid": os.getpid()}

    return particle((20, Glass()), source=sf.PlaneWave()), lambda solution: observe(solution)


def check_remote(**options):
    problem, observe = local_problem()
    with pytest.warns(DeprecationWarning, match="from a worker"):
        found = problem.spectrum(wavelength=WAVELENGTHS, observe=observe, **options)
    expected = [problem.solve(wavelength=w).electric([0, 0, 0])[0] for w in WAVELENGTHS]
    assert miss(found["field"], expected) < 1e-13
    with pytest.warns(sf.AccuracyWarning, match="Raise tol"):
        BALL.spectrum(wavelength=[500], tol=1e-17, **options)
    return found


def test_joblib():
    found = check_remote(workers=2)
    assert os.getpid() not in found["pid"]
    assert set(found["threads"]) == {1}


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_joblib_backend_that_returns_only_lists():
    with joblib.parallel_config("multiprocessing"):
        assert os.getpid() not in check_remote(workers=2)["pid"]


class Scripted(concurrent.futures.Executor):
    """Solves its first three points as they are submitted, and does this with each later one."""

    def __init__(self, later):
        self.later, self.futures = later, []

    def submit(self, function, *arguments):
        future = concurrent.futures.Future()
        if len(self.futures) < 3:
            future.set_result(function(*arguments))
        else:
            self.later(future)
        self.futures.append(future)
        return future


def raising(error):
    def later(future):
        raise error

    return later


@pytest.mark.parametrize(
    ("later", "reason"),
    [
        (raising(KeyboardInterrupt), "Interrupted"),
        (raising(RuntimeError("after shutdown")), "after shutdown"),
        (lambda future: threading.Timer(0.01, future.cancel).start(), "cancelled"),
    ],
)
def test_an_executor_that_stops_leaves_what_it_has_solved(later, reason):
    wavelengths = np.linspace(600, 400, 6)
    with pytest.warns(RuntimeWarning, match=f"3 of 6 .*{reason}"):
        found = BALL.spectrum(wavelength=wavelengths, executor=Scripted(later))
    assert miss(found["extinction"][:3], extinctions(20, wavelengths[:3])) < 1e-10


def test_a_long_sweep_is_not_submitted_at_once():
    executor = Scripted(lambda future: None)

    def interrupt():
        while len(executor.futures) < 500:
            time.sleep(0.01)
        executor.futures[3].set_exception(KeyboardInterrupt())  # as a worker process does

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.warns(RuntimeWarning, match="49997 of 50000"):
        BALL.spectrum(wavelength=np.linspace(400, 600, 50000), fit=False, executor=executor)
    assert len(executor.futures) < 5000 and executor.futures[-1].cancelled()


def test_executors():
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        check_remote(executor=pool)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert os.getpid() not in check_remote(executor=pool)["pid"]
        with pytest.warns(RuntimeWarning, match="BrokenProcessPool"):
            BALL.spectrum(wavelength=WAVELENGTHS, observe=lambda s: os._exit(1), executor=pool)


def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    mark = tmp_path / "died"

    def observe(solution):
        if solution.omega < 0.013 and not mark.exists():
            mark.touch()
            os._exit(1)
        return solution.cross_sections().extinction

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        check_remote(executor=client)
        found = BALL.spectrum(wavelength=WAVELENGTHS, observe=observe, executor=client)
    assert mark.exists()
    assert miss(found["value"], extinctions(20, WAVELENGTHS)) < 1e-10


@pytest.mark.parametrize(
    ("error", "kept"), [(ZeroDivisionError("no"), 3), (KeyboardInterrupt(), 1)]
)
def test_finished_points_are_kept(error, kept):
    def observe(solution):
        if abs(solution.omega - sf.to_omega(wavelength=450)) < 1e-9:
            raise error
        return 1.0

    with pytest.warns(RuntimeWarning, match="no result"):
        found = BALL.spectrum(wavelength=WAVELENGTHS, observe=observe)
    assert np.nansum(found["value"]) == kept
    assert sorted(found.failures) == np.flatnonzero(np.isnan(found["value"])).tolist()
    assert found.failures[2] in ("ZeroDivisionError: no", "Interrupted before it was solved.")


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (BALL, {"wavelength": [500, np.nan]}, "finite"),
        (BALL, {"wavelength": []}, "flat list"),
        (BALL, {"wavelength": [500, 5e8]}, "same unit"),
        (BALL, {"wavelength": [500], "workers": 0}, "workers=0"),
        (BALL, {"wavelength": [500], "executor": "dask"}, "Dask Client"),
        (particle((20, sf.materials.gold)), {"wavelength": [500, 100]}, "valid for wavelengths"),
        (
            particle((20, SILVER), source=sf.Dipole((0, 0, 1), (0, 0, 1))),
            {"wavelength": [500]},
            "lossy",
        ),
    ],
)
def test_bad_requests_are_refused_before_any_work(problem, options, message, monkeypatch):
    monkeypatch.setattr(sf.Problem, "solve", None)
    with pytest.raises((ValueError, TypeError), match=message):
        problem.spectrum(**options)


def test_the_progress_bar(capsys):
    BALL.spectrum(wavelength=WAVELENGTHS, progress=True)
    assert "/3" in capsys.readouterr().err


def test_csv_keeps_every_digit_and_keeps_text_as_text(tmp_path):
    found = sf.sweep({"=1+1": BALL, 'a "b", c': BALL}, wavelength=WAVELENGTHS)
    found.to_csv(tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header[:3] == ["problem", "wavelength (nm)", "extinction (nm^2)"]
    assert [float(row[2]) for row in rows] == found["extinction"].ravel().tolist()
    assert {row[0] for row in rows} == {"'=1+1", 'a "b", c'}
    BALL.spectrum(energy=[2.0], observe=lambda s: {"@z": 1j}).to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("energy (eV),Re @z,Im @z,")


def test_the_file_has_the_fields_of_the_format_and_is_written_atomically(tmp_path, monkeypatch):
    path, t = (
        tmp_path / "a.tmat.h5",
        particle((spheroid(20, 10), 4.0)).t_matrix(wavelength=900, tol=1e-3),
    )
    t.save(path, name="rod µ")
    before = path.read_bytes()
    with h5py.File(path) as file:
        assert (file.attrs["storage_format_version"], file.attrs["name"]) == ("v1", "rod µ")
        assert np.array_equal(file["tmatrix"], t.matrix)
        assert file["modes/polarization"].asstr()[:2].tolist() == ["electric", "magnetic"]
        assert (
            file["scatterer/geometry"].attrs["shape"],
            file["scatterer/geometry/radiusz"][()],
        ) == ("spheroid", 20)
        assert "semi-analytical" in file["computation"].attrs["keywords"]
    monkeypatch.setattr(h5py.Group, "create_group", None)
    with pytest.raises(TypeError):
        t.save(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == [path.name]


def test_labels_of_two_parameters_are_plain_text():
    problems = {(r, 2.5): particle((r, 2.5), source=sf.PlaneWave()) for r in np.array([30, 40])}
    assert sf.sweep(problems, wavelength=600).labels.tolist() == ["(30, 2.5)", "(40, 2.5)"]


def test_names_and_arrays_keep_their_axes(tmp_path):
    theta, problem = np.linspace(0, np.pi, 4), particle((60, 12 + 1j), source=sf.PlaneWave(0.4))

    def own(solution):
        pattern = solution.differential_cross_section(theta, 0)
        return {"pattern": pattern, "dipoles": solution.multipoles().electric / 2}

    names = ["scattering", "multipoles", "force", "absorption_by_layer", "asymmetry"]
    found = sf.sweep({"a": problem, "b": problem}, wavelength=[3000, 300], observe=[*names, own])
    solution = problem.solve(wavelength=300)
    assert list(found) == [*names, "pattern", "dipoles", "error"]
    assert found["multipoles"].sum(axis=(2, 3)) == pytest.approx(found["scattering"], rel=1e-10)
    assert found["dipoles"] == pytest.approx(found["multipoles"][:, :, 0] / 2)
    assert found["force"][1, 1] == pytest.approx(solution.force(), abs=1e-6)
    assert found["absorption_by_layer"].shape == (2, 2, 1)

    dataset = pickle.loads(pickle.dumps(found)).to_xarray().sel(problem="b", wavelength=300)
    quadrupole = pytest.approx(solution.multipoles().magnetic[1])
    assert dataset["multipoles"].sel(kind="magnetic", l=2).item() == quadrupole
    assert dataset["pattern"].dims == ("pattern_index",) and dataset["force"].units == "nm^2"
    found.to_csv(tmp_path / "out.csv")
    *_, row = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert float(row["multipoles[magnetic][2] (nm^2)"]) == quadrupole
    assert float(row["force[z] (nm^2)"]) == found["force"][1, 1, 2]
    assert float(row["pattern[3]"]) == found["pattern"][1, 1, 3]


def test_arrays_that_differ_from_point_to_point():
    def observe(solution):
        return {400: [1, 2], 500: [3, 4, 5], 600: np.eye(2)}[solution.wavelength]

    with pytest.warns(RuntimeWarning, match="axes here"):
        found = BALL.spectrum(wavelength=[400, 500, 600], observe=observe)
    assert found["value"].ndim == 3 and sorted(found.failures) == [0, 1]
    found = BALL.spectrum(wavelength=[400, 500], observe=observe)["value"]
    np.testing.assert_array_equal(found, [[1, 2, np.nan], [3, 4, 5]])


def test_what_is_missing_is_nan_in_its_full_shape():
    with pytest.warns(RuntimeWarning, match="no result"):
        lost = BALL.spectrum(wavelength=[400, 500], observe=["force", lambda s: 1 / 0])
        half = BALL.spectrum(wavelength=[400, 500], observe=lambda s: 1j / (s.wavelength - 400))
    assert lost["force"].shape == (2, 3) and np.isnan(half["value"].imag).tolist() == [True, False]
    problems = particle((9, 2.0)), particle((5, 3.0), (9, 2.0))
    found = sf.sweep(problems, wavelength=500, observe="absorption_by_layer")
    np.testing.assert_array_equal(found["absorption_by_layer"], [[0, np.nan], [0, 0]])


def test_names_of_default_observables_may_be_fitted():
    wavelength, problem = np.linspace(500, 700, 80), particle((20, SILVER), source=sf.PlaneWave())
    found = problem.spectrum(wavelength=wavelength, observe="absorption", tol=1e-5)
    assert list(found) == ["absorption", "error"] and found.fitted.any()
    expected = problem.solve(wavelength=wavelength[found.fitted][7]).cross_sections().absorption
    assert found["absorption"][found.fitted][7] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("source", "observe", "reason"),
    [
        (sf.PlaneWave(), "multipole", "Did you mean 'multipoles'"),
        (sf.PlaneWave(), [], "a function, a name"),
        (sf.PlaneWave(), "total", "need a point source"),
        (sf.PlaneWave(), "scattering_up", "needs a substrate"),
        (sf.PlaneWave(), ["force", lambda s: {"force": 1}], "gave the name 'force'"),
        (sf.Dipole((0, 0, 30), (0, 0, 1)), "backscattering", "needs an incident wave"),
        (sf.MagneticDipole((0, 0, 30), (0, 0, 1)), "shift", "Dipole only"),
        (sf.Dipole((0, 0, 30), (0, 0, 1)) + sf.PlaneWave(), None, "no default observables"),
        (None, "force", "needs a source"),
    ],
)
def test_observables_that_a_problem_lacks_are_refused(source, observe, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        particle((20, 4.0), source=source).spectrum(wavelength=[500], observe=observe)
