"""What has no derivative is refused, with the name of the parameter."""

import numpy as np
import pytest
from helpers import cylinder, particle, scene, substrate

import spectralfield as sf

WAVE = sf.PlaneWave(np.pi)


def sphere(p):
    return particle((p[0], 4.0), source=WAVE)


def fixed(p):
    if p[1] != 2:
        raise RuntimeError("only 2 will do")
    return sphere(p)


def random(p, rng=np.random.default_rng(0)):  # noqa: B008
    return sphere(p + rng.normal())


BUILDS = {
    "a gap closes": (
        lambda p: scene(
            (cylinder(p[0], 20, center=10 + p[1]), 4.0), source=WAVE, substrate=substrate(2.25)
        ),
        [30, 0],
        r"parameter 1 \(at 0\).*topology",
    ),
    "a sphere lifts off": (
        lambda p: scene((sf.Sphere(30, p[1]), p[0]), source=WAVE, substrate=substrate(2.25)),
        [4, 30],
        r"parameter 1 \(at 30\).*topology",
    ),
    "a body appears": (
        lambda p: particle((p[0], 4.0), *[(50, 2.0)] * int(p[1] > 2), source=WAVE),
        [30, 2],
        r"parameter 1 \(at 2\).*number of its parts",
    ),
    "the source changes": (
        lambda p: particle((p[0], 4.0), source=WAVE if p[1] <= 2 else None),
        [30, 2],
        r"parameter 1 \(at 2\).*its source changes",
    ),
    "build raises": (fixed, [30, 2], r"parameter 1 \(at 2\).*RuntimeError: only 2 will do"),
    "build is random": (random, [30], "different results"),
    "a kink": (lambda p: sphere([p[0] + abs(p[1] - 2)]), [30, 2], r"parameter 1 \(at 2\).*kink"),
    "a jump": (lambda p: sphere([p[0] + (p[1] > 2)]), [30, 2], r"parameter 1 \(at 2\).*jumps"),
    "no parameters": (sphere, [], "flat list"),
    "a matrix of them": (sphere, [[30]], "flat list"),
    "too many": (sphere, np.ones(10001), "1 to 10000"),
    "one is NaN": (sphere, [np.nan], "parameters"),
}


@pytest.mark.parametrize("name", BUILDS)
def test_a_bad_parameter_is_named(name):
    build, parameters, message = BUILDS[name]
    with pytest.raises(ValueError, match=message):
        sf.differentiate(build, parameters, "extinction", omega=0.01, tol=1e-3)


@pytest.mark.parametrize(
    ("build", "observe", "kind", "message"),
    [
        (sphere([30]), "extinction", TypeError, "build must be a function"),
        (lambda p: sf.Sphere(p[0]), "extinction", TypeError, "must return a Problem"),
        (sphere, ["extinction", "scattering"], TypeError, "one name"),
        (sphere, "extinctoin", ValueError, "Did you mean"),
        (sphere, "total", ValueError, "PlaneWave"),
        (sphere, lambda s: {"a": 1.0}, TypeError, "gave a dict"),
        (sphere, lambda s: np.nan, ValueError, "must be finite"),
        (sphere, lambda s: s.power, AttributeError, "'Solution' object"),
    ],
)
def test_other_bad_arguments_are_explained(build, observe, kind, message):
    with pytest.raises(kind, match=message):
        sf.differentiate(build, [30], observe, omega=0.01)


def test_a_parameter_that_does_nothing_has_the_derivative_zero():
    found = sf.differentiate(sphere, [30, 5], "extinction", omega=0.01)
    assert found.gradient[1] == 0 < found.gradient[0]
    found = sf.differentiate(lambda p: sphere([30]), [5], "extinction", omega=0.01)
    assert found.gradient == [0] and found.error <= 1e-8


def test_a_tolerance_beyond_the_differences_warns():
    with pytest.warns(sf.AccuracyWarning):
        found = sf.differentiate(sphere, [30], "extinction", omega=0.01, tol=1e-14)
    assert 1e-14 < found.error < 1e-9


def test_build_may_change_its_argument():
    def build(p):
        p *= 2
        return sphere(p)

    given = np.array([15.0])
    found = sf.differentiate(build, given, "extinction", omega=0.01)
    expected = sf.differentiate(sphere, [30], "extinction", omega=0.01)
    assert given == 15 and found.gradient == pytest.approx(2 * expected.gradient)


def test_rounding_a_sharp_edge_has_the_derivative_zero_and_warns_for_a_metal():
    def derivative(epsilon):
        def build(p):
            return scene((cylinder(30, 40, rounding=p[0]), epsilon), source=WAVE)

        return sf.differentiate(build, [0], "extinction", omega=0.01, tol=1e-2).gradient

    assert derivative(12.0) == pytest.approx([0], abs=1e-5)
    with pytest.warns(sf.AccuracyWarning, match="rounds the sharp corner of a metal at ρ = 30"):
        derivative(-10 + 1j)
