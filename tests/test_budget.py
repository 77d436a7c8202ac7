"""The budget of a solve, the best result within it, and what is shown meanwhile."""

import subprocess
import sys
import threading
import time
import tracemalloc
import warnings

import mie
import numpy as np
import pytest
import scipy.special
from helpers import SILVER, cylinder, miss, particle, spheroid

import spectralfield as sf
from spectralfield import _progress
from spectralfield._core import budget
from spectralfield._nested import discretisation
from spectralfield._nested.method import NestedMethod

PEAR = sf.Revolution(lambda theta: 1 + 0.25 * np.cos(3 * theta))


@pytest.fixture(autouse=True)
def no_clock(monkeypatch):
    """The model alone decides, however slow the machine is."""
    monkeypatch.setattr(budget, "_ONCE", np.inf)


@pytest.fixture
def degrees(monkeypatch):
    """The angular degree of each level."""
    found, discretise = [], NestedMethod.discretise

    def recorded(method, step):
        found.append(step.plan.degree)
        return discretise(method, step)

    monkeypatch.setattr(NestedMethod, "discretise", recorded)
    return found


@pytest.mark.parametrize(
    ("problem", "omega", "seconds"),
    [
        (particle((PEAR, -8 + 1j), source=sf.PlaneWave()), 2, 0.3),
        (particle((cylinder(1, 2), 2.25), source=sf.PlaneWave(1.0)), 1.5, 0.4),
    ],
)
def test_a_tighter_tolerance_is_no_worse_and_stays_honest(problem, omega, seconds):
    exact = problem.solve(omega=omega, tol=1e-7).cross_sections().extinction
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)
        loose = problem.solve(omega=omega, tol=1e-3, budget=sf.Budget(seconds))
    with pytest.warns(sf.AccuracyWarning, match=r"size limit.*budget=Budget"):
        tight = problem.solve(omega=omega, tol=1e-10, budget=sf.Budget(seconds))
    assert miss(tight.cross_sections().extinction, exact) < tight.error < 2 * loose.error


def test_a_budget_can_be_raised_and_reaches_every_call():
    rod, small = particle((spheroid(3, 2), 2.25), source=sf.PlaneWave(1.0)), sf.Budget(1e-4)
    for call in (rod.solve, rod.t_matrix, rod.spectrum):
        with pytest.raises(ValueError, match=r"at most 0.0001 s and 3 GB.*budget=Budget"):
            call(omega=1.0, budget=small)
    with pytest.raises(ValueError, match="budget=Budget"):
        rod.resonances(omega=(0.5 - 0.1j, 1), budget=small)
    with pytest.raises(ValueError, match=r"at most 60 s and 0.1 GB"):
        rod.assemble(omega=1.0, budget=sf.Budget(gigabytes=0.1)).solve()
    assert rod.solve(omega=1.0, budget=sf.Budget(1e3, 30)).error < 1e-10
    with pytest.raises(TypeError, match=r"Budget\(seconds=600"):
        rod.solve(omega=1.0, budget=600)
    with pytest.raises(ValueError, match="Budget.gigabytes"):
        sf.Budget(gigabytes=0)


def test_memory_does_not_grow_with_the_factors_of_every_order(monkeypatch):
    problem = particle((spheroid(2, 3), 1.77), source=sf.PlaneWave(np.pi / 2))
    peaks, values = [], []
    for kept in 1e12, 0:
        monkeypatch.setattr(discretisation, "KEPT_BYTES", kept)
        tracemalloc.start()
        values.append(problem.solve(omega=8, tol=1e-3).cross_sections().extinction)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert values[0] == values[1]
    assert peaks[1] < peaks[0] / 2


def test_the_clock_counts_where_the_model_is_far_off(monkeypatch):
    monkeypatch.setattr(budget, "_ONCE", 1.0)
    times = iter([0, 1.5, 0, 20])
    monkeypatch.setattr(budget, "time", type("Clock", (), {"perf_counter": times.__next__}))
    purse, price = budget.Spending(sf.Budget()), budget.Cost(1.0, 0, 0)
    with purse.paying(price):
        assert purse.affords(price.scaled(3))
    with purse.paying(price):
        assert purse.spent == 1
    assert purse.affords(price.scaled(3)) and not purse.affords(price.scaled(4))


class Bispherical(sf.Coordinate):
    """Spheres that are ever further off centre; that of q = 0.6 has the radius 40."""

    def to_cylindrical(self, q, theta):
        u = q * np.exp(1j * theta)
        w = 40 * 0.64 / 0.6 * u / (1 - u)
        return w.imag, w.real


def test_a_degree_that_is_predicted_far_too_high_is_not_paid_for(degrees):
    own, glass = Bispherical(), sf.Constant(2.25)
    domains = sf.Inner(own, 0.4, material=glass), sf.Shell(own, 0.4, 0.6, material=glass)
    problem = sf.Problem([*domains, sf.Compactified(own, 0.6)], sf.PlaneWave())
    found = problem.solve(wavelength=600, tol=1e-7).cross_sections().extinction
    assert miss(found, mie.cross_sections([40], [2.25], 1.0, 2 * np.pi / 600)[0]) < 1e-7
    assert max(degrees) < 100


def test_a_system_does_not_solve_easy_sources_as_finely_as_a_hard_one(degrees):
    system = particle((40, SILVER)).assemble(wavelength=660, tol=1e-8)
    for z in 90, 42, 90, 42:
        system.solve(sf.Dipole((0, 0, z), (1, 0, 0)))
    assert degrees[-2:] == degrees[:2] and degrees[1] > 5 * degrees[0]


class Electron(sf.Source):
    """At half the speed of light along z, through x = offset."""

    def __init__(self, offset, position=None):
        self.offset, self.position = offset, position

    def free_field(self, points, omega, permittivity):
        x, y, z = points[..., 0] - self.offset, points[..., 1], points[..., 2]
        kappa, r = omega * np.sqrt(4 - permittivity), np.hypot(x, y)
        along, across = (scipy.special.kv(n, kappa * r) * np.exp(2j * omega * z) for n in (0, 1))
        electric = np.stack([x * across / r, y * across / r, -0.5j * kappa / omega * along], -1)
        return electric, permittivity / 2 * np.stack([-y, x, 0 * z], -1) * (across / r)[..., None]


def test_a_source_that_is_singular_on_a_surface_ends_within_the_budget(degrees):
    problem = particle((50, -3 + 2j), source=Electron(20))
    with pytest.warns(sf.AccuracyWarning, match="free field is not resolved on the surfaces"):
        solution = problem.solve(wavelength=500, tol=1e-3, budget=sf.Budget(0.3))
    assert solution.error > 0.1 and max(degrees) < 80


class NearField(sf.Source):
    """A dipole's field without the part that radiates."""

    position = 0.0, 0.0, 80.0

    def free_field(self, points, omega, permittivity):
        r = np.linalg.norm(points - self.position, axis=-1, keepdims=True)
        fields = sf.Dipole(self.position, (0, 0, 1)).free_field(points, omega, permittivity)
        return fields[0] / r, fields[1] / r


@pytest.mark.filterwarnings("ignore::spectralfield.AccuracyWarning")
@pytest.mark.parametrize("source", [Electron(75, (75.0, 0, 0)), NearField()])
def test_a_source_that_radiates_nothing_has_no_relative_rates(source):
    solution = particle((50, -3 + 2j), source=source).solve(wavelength=500, tol=1e-3)
    with pytest.raises(ValueError, match="power of the source alone.* has none"):
        solution.decay_rates()


@pytest.fixture
def shown(monkeypatch):
    """Every call counts as long. Gives what is drawn while the innermost tasks run."""
    drawn, enter = [], _progress.task

    def task(title, total=0):
        if _progress._TASKS.get():
            drawn.append([own.title for own in _progress._TASKS.get()[1]] + [title])
        return enter(title, total)

    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(_progress, "DELAY", 0.0)
    monkeypatch.setattr(_progress, "task", task)
    return drawn


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_long_calls_show_progress(shown, capsys, monkeypatch, has_tqdm):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    ball = particle((8, SILVER), source=sf.PlaneWave())
    solution = ball.solve(energy=2.0, progress=False)
    assert not capsys.readouterr().err
    for title, call in {
        "Solving": lambda: ball.solve(energy=2.0),
        "T-matrix": lambda: ball.t_matrix(energy=[2.0, 2.1]),
        "Field": lambda: solution.electric(np.ones((5, 3))),
        "Searching": lambda: ball.resonances(energy=(2.7 - 0.05j, 2.82), tol=1e-6),
        "Sweep": lambda: ball.spectrum(energy=[2.0, 2.1]),
    }.items():
        call()
        assert title in capsys.readouterr().err
    assert {"order", "scanning", "pole"} <= {titles[-1] for titles in shown}
    assert "spectralfield display" not in [thread.name for thread in threading.enumerate()]
    monkeypatch.setenv("TQDM_DISABLE", "1")
    solution.electric(np.ones((5, 3)))
    assert not capsys.readouterr().err


def test_progress_appears_while_one_step_runs(capsys, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(_progress, "DELAY", 0.05)
    monkeypatch.setattr(_progress, "_PAUSE_IN_A_LOG", 0.01)
    text = ""
    with _progress.call("Solving"), _progress.task("order", 7):
        for _ in range(3000):
            if "order 0/7" in (text := text + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "Solving" in text and "order 0/7" in text


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_no_thread_of_a_finished_call_is_there_at_a_fork():
    script = """
import os, threading, spectralfield as sf
ball = sf.Problem.layered([sf.Layer(sf.Sphere(1), sf.Constant(2))], sf.PlaneWave())
ball.solve(omega=1)
if not (child := os.fork()):
    ball.solve(omega=1)
    os._exit(0)
print(os.waitpid(child, 0)[1], threading.active_count())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert run.stdout.split() == ["0", "1"]


@pytest.mark.parametrize(("value", "is_shown"), [("0", True), ("False", True), ("1", False)])
def test_a_log_gets_whole_lines_unless_progress_is_disabled(
    shown, capsys, monkeypatch, value, is_shown
):
    monkeypatch.setenv("TQDM_DISABLE", value)
    particle((8, SILVER), source=sf.PlaneWave()).spectrum(energy=[2.0, 2.1])
    log = capsys.readouterr().err
    assert "\r" not in log
    assert log.endswith("\n") == is_shown


def test_running_out_of_memory_names_the_budget(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr("spectralfield._numerics.multifrontal._eliminate", fail)
    disc = particle((sf.Cylinder(radius=1, length=1), 12), source=sf.PlaneWave())
    for call in lambda: disc.solve(omega=1), lambda: disc.resonances(omega=(1, 1.1)):
        with pytest.raises(MemoryError, match="budget allows 3 GB. Give a smaller budget="):
            call()
