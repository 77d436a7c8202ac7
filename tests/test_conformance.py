"""The checks of `spectralfield.testing` pass the built-in classes and catch broken subclasses."""

import math

import attrs
import numpy as np
import pytest
from helpers import SILVER, particle

import spectralfield as sf
from spectralfield import testing

AXIAL = sf.Dipole((0, 0, 3), (0, 0, 1))


def test_the_built_in_classes_conform():
    testing.check_coordinate(sf.Spherical(), 0, 2)
    testing.check_coordinate(sf.ProlateSpheroidal(2.0), 1.1, 2)
    testing.check_coordinate(sf.OblateSpheroidal(2.0), 0, 1)
    testing.check_domain(sf.Compactified(sf.Spherical(), 2))
    testing.check_material(SILVER, (0.01, 0.02))
    testing.check_material(sf.Tabulated([400, 800], [2, 3]), (0.01, 0.015))
    testing.check_source(sf.Dipole((1, 2, 3), (1, 1j, 0)), 0.3)
    testing.check_source(sf.PlaneWave(1.0, 2.0, (1, 1j)), 0.3)
    testing.check_operator(sf.VectorOperator(), AXIAL, 1.0, 1.0)
    testing.check_matching(sf.TwistMatching(), AXIAL, 1.0, 1.0)
    for condition in sf.VectorMatching(), sf.Impedance(0), sf.Sheet(0.3j):
        testing.check_matching(condition, sf.PlaneWave(), 1.0, 1.0)


class Folded(sf.Coordinate):
    def to_cylindrical(self, q, theta):
        return (3 - q) * np.sin(theta), (3 - q) * np.cos(theta)


class Pretender(sf.Spherical):
    def to_cylindrical(self, q, theta):
        return 2 * q * np.sin(theta), q * np.cos(theta)


@attrs.frozen
class Short(sf.Shell):
    def stretch(self, t):
        return 0.9 * t


class Gain(sf.Material):
    def permittivity(self, omega):
        return 2 - 0.1j


class NotAnalytic(sf.Material):
    def permittivity(self, omega):
        return 2 + abs(omega)


class Incoming(sf.Dipole):
    def free_field(self, points, omega, permittivity):
        electric, magnetic = sf.Dipole.free_field(self, points, omega, permittivity)
        return electric.conj(), -magnetic.conj()


class Printed(sf.TwistOperator):
    """With the matching as the paper prints it, where Y_r/ε is continuous."""

    def matching(self):
        return sf.Operator.matching(self)


class Amplifier(sf.TwistMatching):
    def equations(self, surface):
        jump, tangential = super().equations(surface)
        return [jump + 0.3j * self.tangential(surface, surface.inside) / surface.area, tangential]


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda: testing.check_coordinate(Folded(), 1, 2), "folds over"),
        (lambda: testing.check_coordinate(Pretender(), 1, 2), "focal_square"),
        (lambda: testing.check_domain(Short(sf.Spherical(), 1, 2)), "in place"),
        (lambda: testing.check_material(Gain(), (1, 2)), "gain"),
        (lambda: testing.check_material(NotAnalytic(), (1, 2)), "not analytic"),
        (lambda: testing.check_source(Incoming((0, 0, 0), (0, 0, 1)), 1.0), "outgoing"),
        (lambda: testing.check_operator(Printed(), AXIAL, 1.0, 1.0), "built-in operators"),
        (lambda: testing.check_matching(sf.Impedance(-0.01), AXIAL, 1.0, 1.0), "Energy comes out"),
        (lambda: testing.check_matching(Amplifier(), AXIAL, 1.0, 1.0), "Energy comes out"),
    ],
)
def test_broken_subclasses_are_caught(check, message):
    with pytest.raises(AssertionError, match=message):
        check()


def test_a_source_may_keep_private_attributes_of_its_own():
    class Wrapped(sf.Source):
        def __init__(self, dipole):
            self.position, self._dipole = dipole.position, dipole
            self._moment = self._axis = self._fields = self._jet = self._far_field = None

        def free_field(self, points, omega, permittivity):
            return self._dipole.free_field(points, omega, permittivity)

    dipole, layers = sf.Dipole((1, 0, 2), (0, 1, 1)), [sf.Layer(sf.Sphere(1), sf.Constant(4 + 1j))]
    own, built_in = (
        sf.Problem.layered(layers, source).solve(omega=0.7).decay_rates().total
        for source in (Wrapped(dipole), dipole)
    )
    assert abs(own / built_in - 1) < 1e-10


def solved(domain):
    domains = [sf.Inner(domain.coordinate, 1), domain, sf.Compactified(domain.coordinate, 2)]
    return sf.Problem(domains, AXIAL).solve(omega=1)


def subclass(parent, **methods):
    return type("Own", (parent,), methods)


def shell(**methods):
    return solved(subclass(sf.Shell, **methods)(sf.Spherical(), 1, 2))


def coordinate(**methods):
    return solved(sf.Shell(subclass(sf.Spherical, **methods)(), 1, 2))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (
            lambda: shell(stretch=lambda self, t: t + 0.1j * (1 - t**2)),
            "stretch is .* must be real",
        ),
        (lambda: shell(stretch=lambda self, t: np.sqrt(t)), "stretch is nan"),
        (lambda: shell(stretch=lambda self, t: t[1:]), "stretch returned shape"),
        (lambda: shell(stretch=lambda self, t: math.sin(t)), "use numpy's functions"),
        (lambda: shell(bounds=lambda self: (1, 2 + 1j)), "two real numbers"),
        (lambda: shell(bounds=lambda self: 2), "two real numbers"),
        (lambda: coordinate(to_cylindrical=lambda self, q, t: (1j * q, q)), "must be real"),
        (lambda: coordinate(to_cylindrical=lambda self, q, t: (q, q, t)), "the pair"),
        (lambda: coordinate(parameter=lambda self, r: r * (1 + 1j)), "parameter.* real number"),
        (lambda: coordinate(focal_square=lambda self: 1j), "focal_square.* real number"),
        (lambda: coordinate(jacobian=lambda self, q, t, span: 1), "overrides jacobian"),
        (
            lambda: particle(
                (subclass(sf.Surface, outline=lambda self, t: (np.sin(t), np.exp(1j * t)))(), 2)
            ),
            "outline is .* must be real",
        ),
    ],
)
def test_what_a_subclass_may_not_do_is_refused(use, message):
    with pytest.raises((TypeError, ValueError), match=message):
        use()


@pytest.mark.parametrize("as_domain", [False, True])
def test_a_coordinate_is_checked_within_its_range_alone(as_domain):
    class Cassini(sf.Coordinate):
        """Its ovals part in two at q = 10."""

        def to_cylindrical(self, q, theta):
            assert np.all((q > 20 - 1e-9) & (q < 30 + 1e-9))
            w = q * np.exp(1j * theta) * np.sqrt(1 + (10 / q) ** 2 * np.exp(-2j * theta))
            return w.imag, w.real

    if as_domain:
        testing.check_domain(sf.Shell(Cassini(), 20, 30))
    else:
        testing.check_coordinate(Cassini(), 20, 30)
