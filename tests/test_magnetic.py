"""Maxwell's equations with a permeability, through operators of a user's own."""

import attrs
import mie
import numpy as np
import pytest
from helpers import local_rate, miss, particle, slopes, unit, variant

import spectralfield as sf
from spectralfield import testing

AROUND = unit(np.array([0.3, 1.2, 2.5]), np.array([0.7, 2.0, -1.0]))


@attrs.frozen
class Ferrite(sf.Material):
    epsilon: complex
    mu: complex

    def permittivity(self, omega):
        return self.epsilon


def permeability(medium):
    mu = getattr(medium.material, "mu", 1)
    return mu(medium.z) if callable(mu) else mu


class Azimuthal(sf.Operator):
    """E_φ in a magnetic medium."""

    def orders(self, m):
        return {} if m else {"e": 1}

    def unknowns(self, field):
        return {"e": field.electric[1]}

    def electric(self, u, medium, m):
        return 0, u["e"].value, 0

    def magnetic(self, u, medium, m):
        e, factor = u["e"], 1 / (1j * medium.omega * permeability(medium))
        return -factor * e.d_z, 0, factor * (e.d_rho + e.value / medium.rho)

    def equation(self, name, medium):
        return 1 / permeability(medium), {name: medium.omega**2 * medium.permittivity}

    def matching(self):
        return sf.Sheet(0)


class Magnetic(sf.VectorOperator):
    def magnetic(self, u, medium, m):
        return tuple(h / permeability(medium) for h in super().magnetic(u, medium, m))

    def equation(self, name, medium):
        stiffness, terms = super().equation(name, medium)
        if name == "scalar":
            return stiffness, {**terms, name: permeability(medium) * terms[name]}
        return stiffness / permeability(medium), terms

    def matching(self):
        return sf.Sheet(0)


class Loop(sf.Dipole):
    def free_field(self, points, omega, permittivity):
        electric, magnetic = super().free_field(points, omega, permittivity)
        return -magnetic, permittivity * electric


LOOP = Loop((0, 0, 2), (0, 0, 1))


@pytest.mark.parametrize(
    "ferrite", [Ferrite(2, 3 + 0.5j), Ferrite(2 + 0.3j, 3), Ferrite(1, 2), Ferrite(2 + 1j, 1)]
)
@pytest.mark.parametrize("operator", [Azimuthal(), Magnetic()])
def test_a_magnetic_sphere_has_the_rate_of_its_dual(ferrite, operator):
    rates = (
        particle((1, ferrite), source=LOOP, operator=operator)
        .solve(omega=0.8, tol=1e-9)
        .decay_rates()
    )
    expected = mie.dipole([1], [ferrite.mu], 1, 0.8, 2, True, mu=ferrite.epsilon)
    assert (rates.total, rates.radiative) == pytest.approx(expected[:2], rel=1e-9)


def test_an_operator_of_one_order_has_derivatives_while_its_source_stays_on_the_axis():
    def build(p):
        loop = Loop((p[2:].sum(), 0, p[0]), (0, 0, 1))
        return particle((1, Ferrite(2, p[1] + 0.5j)), source=loop, operator=Azimuthal())

    found = sf.differentiate(build, [2, 3], "total", omega=0.8, tol=1e-6)
    expected = slopes(lambda p: mie.dipole([1], [p[1] + 0.5j], 1, 0.8, p[0], True, mu=2)[0], [2, 3])
    assert miss(found.gradient * [2, 3], expected * [2, 3]) <= found.error <= 1e-6
    with pytest.raises(ValueError, match="order 1, which Azimuthal does not describe"):
        sf.differentiate(build, [2, 3, 0], "total", omega=0.8)


def test_each_magnetic_layer_has_its_own_absorption():
    layers = (1, Ferrite(2, 3 + 0.5j)), (1.2, Ferrite(2, 2)), (1.5, Ferrite(2 + 1j, 1))
    problem = particle(*layers, source=sf.PlaneWave(1, 2), operator=Magnetic())
    areas = problem.solve(omega=1).cross_sections()
    expected = mie.cross_sections([1, 1.2, 1.5], [2, 2, 2 + 1j], 1, 1, mu=[3 + 0.5j, 2, 1])
    assert (areas.extinction, areas.scattering) == pytest.approx(expected, rel=1e-10)
    assert np.sign(areas.absorption_by_layer).tolist() == [1, 0, 1]


def test_a_magnetic_sphere_has_its_multipoles_and_its_force():
    wave, t = sf.PlaneWave(1, 2), np.array(mie.t_matrix([1], [2], 1, 1, mu=3 + 0.5j))
    solution = particle((1, Ferrite(2, 3 + 0.5j)), source=wave, operator=Magnetic()).solve(omega=1)
    extinction, scattering = mie.cross_sections([1], [2], 1, 1, mu=3 + 0.5j)
    assert solution.multipoles().magnetic[0] == pytest.approx(6 * np.pi * abs(t[1, 0]) ** 2, 1e-10)
    pressure = extinction - mie.mean_cosine(t) * scattering
    assert np.linalg.norm(solution.force()) == pytest.approx(pressure, rel=1e-10)


@attrs.frozen
class GradedFerrite(sf.Material):
    mu: complex

    def permittivity_at(self, rho, z, omega):
        return 3 + 0.5 * z - rho**2


def test_a_graded_magnetic_medium_is_solved_rightly_or_refused():
    def solve(material, operator, source=LOOP):
        return particle((1, material), source=source, operator=operator).solve(omega=0.8, tol=1e-7)

    four, one = (solve(GradedFerrite(2), o).electric(AROUND) for o in (Magnetic(), Azimuthal()))
    assert miss(four, one) < 1e-7
    emitter = solve(GradedFerrite(2), Magnetic(), sf.Dipole((0, 0, 3), (0, 0, 1)))
    assert emitter.decay_rates().radiative == pytest.approx(local_rate(emitter), rel=1e-7)

    def without_gradient(self, name, medium):
        return Magnetic.equation(self, name, attrs.evolve(medium, gradient=(0.0, 0.0)))

    graded = Ferrite(2, lambda z: 2 + 0.3 * z)
    testing.check_operator(Azimuthal(), LOOP, 0.8, 1.0, material=graded)
    for material, operator in [
        (graded, Magnetic()),
        (GradedFerrite(2), variant(Magnetic, equation=without_gradient)),
    ]:
        with pytest.raises(ValueError, match="uniform in each layer"):
            solve(material, operator)


def test_a_magnetic_medium_is_checked_against_its_own_equations():
    testing.check_operator(Azimuthal(), LOOP, 0.8, 1.0, material=Ferrite(2, 3 + 0.5j))
    broken = variant(Azimuthal, matching=sf.Operator.matching)
    with pytest.raises(AssertionError, match="Tangential"):
        testing.check_operator(broken, LOOP, 1.0, 1.0, material=Ferrite(2, 3))


def gyrotropic(self, name, medium):
    stiffness, terms = sf.VectorOperator.equation(self, name, medium)
    return stiffness, {
        **terms,
        name: terms[name] * (1 + (name == "plus") * (medium.permittivity - 1)),
    }


def test_what_a_subclass_of_the_vector_operator_may_not_do():
    def solve(operator, **options):
        particle((1, Ferrite(2, 3)), source=sf.PlaneWave(), operator=operator, **options).solve(
            omega=1
        )

    with pytest.raises(ValueError, match="left from right"):
        solve(variant(sf.VectorOperator, equation=gyrotropic))
    with pytest.raises(ValueError, match="cannot take from the unknowns"):
        solve(variant(Magnetic, magnetic=sf.VectorOperator.magnetic))
    with pytest.raises(ValueError, match="carries power inwards"):
        sf.Problem.layered(
            [sf.Layer(sf.Sphere(1), sf.Constant(2))], LOOP, Ferrite(-1, -1), operator=Magnetic()
        ).solve(omega=1)
