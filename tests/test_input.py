"""Bad input is refused with its value and a remedy, and objects behave as values."""

import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest
from helpers import SILVER, particle, spheroid

import spectralfield as sf

C, WAVE, GLASS = sf.Spherical(), sf.PlaneWave(), sf.Constant(2.25)
BALL = particle((8, SILVER), source=WAVE)


def dipole_at(z, *layers, x=0.0, **options):
    return particle(*layers, source=sf.Dipole((x, 0, z), (0, 0, 1)), **options).solve(
        wavelength=500
    )


REFUSALS = {
    "positive and finite, not -1": lambda: sf.Sphere(-1),
    "Sphere.radius must be finite, not nan": lambda: sf.Sphere(np.nan),
    "single number, not '8'": lambda: sf.Sphere("8"),
    "Spheroid.equatorial must be positive": lambda: spheroid(1, 0),
    "aspect ratio up to 1000": lambda: spheroid(1e4, 1),
    "ProlateSpheroidal.a must be finite": lambda: sf.ProlateSpheroidal(np.inf),
    "outer radial value must be the larger": lambda: sf.Shell(C, 3, 2),
    "must start above 1.0": lambda: sf.Compactified(sf.ProlateSpheroidal(2), 0.5),
    "n=5000 is past the limit": lambda: sf.Inner(C, 1, n=5000),
    "must be an integer, not 2.5": lambda: sf.Inner(C, 1, n=2.5),
    "leave a gap": lambda: sf.Problem([sf.Inner(C, 1), sf.Compactified(C, 1.1)]),
    "overlap": lambda: sf.Problem([sf.Inner(C, 1), sf.Compactified(C, 0.9)]),
    "share one surface": lambda: sf.Problem(
        [sf.Inner(C, 2), sf.Compactified(sf.ProlateSpheroidal(1), 2)]
    ),
    "out of place": lambda: sf.Problem([sf.Inner(C, 1), sf.Shell(C, 1, 2)]),
    "use Problem.layered": lambda: sf.Problem([sf.Layer(sf.Sphere(1), GLASS)]),
    "innermost first": lambda: particle((2, 2.0), (1, 3.0)),
    "touch near": lambda: particle((2, 2.0), (2, 3.0)),
    "touch near ρ = 0, z = 2": lambda: particle((sf.Sphere(1, 1), 2.0), (2, 3.0)),
    "cross near": lambda: particle((spheroid(3, 1), 2.0), (2, 3.0)),
    "1000 layers, not 1001": lambda: particle(*[(1, 2.0)] * 1001),
    r"-0\.0.* at θ = 2\.09": lambda: sf.Revolution(lambda t: 0.499 + np.cos(t)),
    "called with an array of θ": lambda: sf.Revolution(lambda t: 2 + float(t)),
    "is nan at θ": lambda: sf.Revolution(lambda t: np.sqrt(2 - t)),
    r"Constant\(2.25\) for ε, or Constant.from_index\(2.25\)": lambda: sf.Layer(sf.Sphere(1), 2.25),
    "host is the bare number 1.33": lambda: sf.Problem.layered(
        [sf.Layer(sf.Sphere(1), GLASS)], host=1.33
    ),
    "ε = 0": lambda: sf.Constant(0),
    "n − ik convention": lambda: sf.Constant.from_index(0.2 - 3j),
    "allow_gain=True": lambda: particle((8, sf.Graded(lambda r, z, w: 2 - 0.1j * z))).t_matrix(
        wavelength=500
    ),
    "passes through ε = 0": lambda: particle((8, sf.Graded(lambda r, z, w: 1 + z))).t_matrix(
        wavelength=500
    ),
    "at infinity must be homogeneous": lambda: sf.Compactified(
        C, 1, material=sf.Graded(lambda r, z, w: 2)
    ),
    "damping must be zero or positive": lambda: sf.Drude.from_ev(1, 9, -0.1),
    "got none": lambda: BALL.solve(),
    "got wavelength= and energy=": lambda: BALL.solve(wavelength=500, energy=2),
    "use Problem.spectrum": lambda: BALL.solve(wavelength=[400, 500]),
    "wavelength must be positive": lambda: BALL.solve(wavelength=0),
    "A wavelength of 5e-07 beside a radius of 8": lambda: BALL.solve(wavelength=500e-9),
    "nanometres, not metres": lambda: particle((8e-9, SILVER), source=WAVE).solve(energy=2.5),
    "with lengths in nanometres": lambda: particle((8e-9, SILVER), source=WAVE).solve(
        wavelength=5e-7
    ),
    "use a value below 1": lambda: BALL.solve(wavelength=500, tol=10),
    "past the size limit": lambda: particle(
        (spheroid(2000, 1000), 4.0), source=sf.PlaneWave(1)
    ).solve(omega=1),
    "further from the surface": lambda: dipole_at(8.00001, (8, 2.0)),
    "n_angular=100000": lambda: attrs.evolve(BALL, n_angular=100_000),
    "There is no source": lambda: particle((8, 2.0)).solve(wavelength=500),
    "moment is zero": lambda: sf.Dipole((0, 0, 1), (0, 0, 0)),
    "three components": lambda: sf.Dipole((0, 1), (0, 0, 1)),
    "in radians": lambda: sf.PlaneWave(theta=45),
    "use 'p' or 's'": lambda: sf.PlaneWave(polarization="x"),
    "lies on the surface": lambda: dipole_at(8, (8, 2.0)),
    "lies on the surface between": lambda: dipole_at(4, (spheroid(5, 10), 2.0), x=6),
    "needs a homogeneous layer": lambda: dipole_at(1, (8, sf.Graded(lambda r, z, w: 2 + 0 * z))),
    "inside a lossy": lambda: dipole_at(1, (8, 2 + 1j)).decay_rates(),
    "radiated power is not defined in a host": lambda: (
        dipole_at(1, (8, 2.0), host=1 + 1j).decay_rates().radiative
    ),
    "cross section is not defined": lambda: (
        particle((8, 2), source=WAVE, host=1 + 1j).solve(omega=0.1).cross_sections()
    ),
    "use decay_rates": lambda: dipole_at(20, (8, 2.0)).cross_sections(),
    "use cross_sections": lambda: BALL.solve(wavelength=500).decay_rates(),
    'part="scattered"': lambda: dipole_at(20, (8, 2.0)).electric([0, 0, 20]),
    r"shape \(..., 3\)": lambda: BALL.solve(wavelength=500).electric([1, 2]),
    "points must be finite": lambda: BALL.solve(wavelength=500).electric([1, 2, np.inf]),
    "part='all' is unknown": lambda: BALL.solve(wavelength=500).electric([1, 2, 3], "all"),
    "no twist potential": lambda: BALL.solve(wavelength=500).twist(1, 0),
    "−1 ≤ x ≤ 1": lambda: dipole_at(20, (8, 2.0)).twist(1, 2),
    "TwistSource is nan at s": lambda: attrs.evolve(
        BALL, source=sf.TwistSource(lambda s, x, w: np.log(x))
    ).solve(omega=0.1),
    "TwistOperator cannot describe": lambda: attrs.evolve(BALL, operator=sf.TwistOperator()).solve(
        omega=0.1
    ),
    "asks for the unknown 'twist'": lambda: particle(
        (8, 2), source=WAVE, matching=[sf.TwistMatching()]
    ).solve(omega=0.1),
    "Say what 520 is: give wavelength=": lambda: BALL.solve(520),
    "semi-axes as axial= and equatorial=": lambda: sf.Spheroid(40, 12),
    r"give theta\[:, None\]": lambda: BALL.solve(wavelength=500).far_field([0, 1], [0, 1, 2]),
    "observe must give a number": lambda: BALL.spectrum(wavelength=[500, 600], observe=repr),
    "2 entries for 1 layers": lambda: particle((8, 2.0), matching=[None, None]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


def test_a_drude_metal_that_forgot_from_ev_is_questioned():
    with pytest.warns(UserWarning, match="from_ev"):
        sf.Drude(6, 7.9, 0.051).permittivity(sf.to_omega(energy=2.8))


def test_degrees_are_questioned():
    with pytest.warns(UserWarning, match="theta reaches 90.*radians"):
        BALL.solve(wavelength=500).far_field(90, 0)
    with pytest.warns(UserWarning, match="phi reaches 45.*radians"):
        sf.PlaneWave(phi=45)


def test_a_condition_that_is_irregular_on_the_axis_is_named():
    class Crossed(sf.VectorMatching):
        def equations(self, surface):
            first, *rest = super().equations(surface)
            return [first + surface.jump("z"), *rest]

    with pytest.warns(sf.AccuracyWarning, match="Crossed.*regular on the axis"):
        particle((8, 2.0), source=WAVE, matching=[Crossed()]).solve(wavelength=500)


def test_gain_on_request():
    found = particle((8, sf.Constant(2 - 0.1j, allow_gain=True)), source=WAVE).solve(wavelength=500)
    assert found.cross_sections().absorption < 0


def test_a_tolerance_that_cannot_be_met_warns_at_the_callers_line():
    with pytest.warns(sf.AccuracyWarning, match="Rounding error") as caught:
        assert 1e-17 < BALL.solve(wavelength=500, tol=1e-17).error < 1e-12
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s, x, w: (1 - x**2) * s**2 * (s < 8) * np.abs(x - 0.1), "not resolved"),
        (lambda s, x, w: 0 * s, "zero at every node"),
    ],
)
def test_sources_that_cannot_be_resolved_warn(function, message):
    with pytest.warns(sf.AccuracyWarning, match=message):
        sf.Problem([sf.Inner(C, 8), sf.Compactified(C, 8)], sf.TwistSource(function)).solve(omega=1)


def radius(theta):
    return 10 + np.cos(theta) ** 2


def test_objects_are_frozen_and_pickle_and_print_briefly():
    problem = particle(
        (spheroid(5, 3), sf.materials.gold), (sf.Revolution(radius), GLASS), source=WAVE
    )
    solution = problem.solve(wavelength=600, tol=1e-3)
    again = pickle.loads(pickle.dumps(problem)).solve(wavelength=600, tol=1e-3)
    assert (
        again.cross_sections()
        == solution.cross_sections()
        == pickle.loads(pickle.dumps(solution)).cross_sections()
    )
    rates, table = dipole_at(20, (8, 2.0)).decay_rates(), sf.Tabulated([400, 500], [2, 3])
    assert pickle.loads(pickle.dumps(rates)).shift == rates.shift
    assert pickle.loads(pickle.dumps(table)).permittivity(0.014) == table.permittivity(0.014)
    t, spectrum = BALL.t_matrix(wavelength=500), BALL.spectrum(wavelength=[500])
    for item in (BALL, *BALL.domains, WAVE, SILVER, sf.materials.gold, GLASS):
        assert pickle.loads(pickle.dumps(item)) == item
    for item in (
        problem,
        BALL,
        solution,
        rates,
        table,
        t,
        spectrum,
        t.averaged_cross_sections(),
        *problem.domains,
    ):
        assert len(repr(pickle.loads(pickle.dumps(item)))) < 160
    with pytest.raises(AttributeError):
        problem.source = None


def test_the_solver_needs_no_extra_and_a_missing_one_is_named():
    code = """
import sys
for name in "matplotlib yaml h5py xarray tqdm joblib cloudpickle threadpoolctl hypothesis".split():
    sys.modules[name] = None
import spectralfield as sf
problem = sf.Problem.layered([sf.Layer(sf.Sphere(8), sf.materials.gold)])
spectrum = problem.spectrum(wavelength=[500])
for call in (
    lambda: sf.plot.spectrum(spectrum),
    spectrum.to_xarray,
    lambda: problem.t_matrix(wavelength=500).save("never"),
    lambda: problem.spectrum(wavelength=[500], workers=2),
):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert all(
        f"spectralfield[{extra}]" in printed for extra in ("plot", "xarray", "hdf5", "parallel")
    )


@pytest.mark.parametrize("wavelength", [6e-7, 600])
@pytest.mark.parametrize("make", [sf.Problem.scene, sf.Problem.layered])
def test_an_empty_scene_is_the_host_alone(make, wavelength):
    problem = make([], sf.Dipole((0, 0, 0), (0, 0, 1)), sf.Constant(2))
    assert problem.solve(wavelength=wavelength).decay_rates().total == pytest.approx(1, rel=1e-12)
    assert make([], sf.PlaneWave()).solve(wavelength=wavelength).cross_sections().extinction == 0


def test_layers_may_lie_on_a_substrate():
    parts = (sf.Sphere(25, 45), sf.Constant(4 + 1j)), (sf.Sphere(40, 45), sf.Constant(2 + 0.1j))
    common = {"source": sf.PlaneWave(np.pi), "substrate": sf.Substrate(sf.Constant(2.25))}
    layers, bodies = (
        problem.solve(wavelength=600, tol=1e-4).cross_sections().absorption_by_layer
        for problem in (
            sf.Problem.layered([sf.Layer(*part) for part in parts], **common),
            sf.Problem.scene([sf.Body(*part) for part in parts[::-1]], **common),
        )
    )
    assert layers == pytest.approx(bodies[::-1], rel=1e-12)
