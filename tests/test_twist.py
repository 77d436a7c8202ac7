"""The paper's problem: axisymmetric fields by the twist potential."""

import itertools

import attrs
import mie
import numpy as np
import pytest
from helpers import SILVER, derivative, local_rate, miss, particle, spheroid
from hypothesis import given
from hypothesis import strategies as st
from paper_manufactured import CASES

import spectralfield as sf

AXIAL = sf.Dipole((0, 0, 10), (0, 0, 1))
POINTS = np.array([[0, 0, 0], [0, 0, 5], [1, 2, 3], [3, 0, 9], [-20, 5, 1], [300, 100, -500.0]])


@pytest.mark.parametrize("name", CASES)
def test_manufactured_solutions_at_the_papers_resolutions(name):
    assert CASES[name].error() < 1e-12


@pytest.mark.parametrize("name", ["spherical", "prolate"])
def test_convergence_is_exponential_in_each_direction(name):
    case = CASES[name]
    first, _, last = case.degrees
    angular = [case._replace(n_angular=n).error(0.9) for n in (10, 16, 22)]
    radial = [case._replace(degrees=(first, n, last)).error(0.9) for n in (10, 15, 20)]
    for errors in (angular, radial):
        assert errors[2] < errors[1] / 50 < errors[0] / 2500


@pytest.mark.parametrize("omega_a", [np.pi / 2, np.pi, np.pi + 1e-3])
def test_a_defective_angular_operator_loses_nothing(omega_a):
    assert CASES["prolate"]._replace(omega=omega_a / np.sqrt(28), n_angular=36).error() < 1e-12


@pytest.mark.parametrize("name", ["spherical", "prolate, ω = 10"])
def test_degrees_are_chosen_for_a_distributed_source(name):
    case = CASES[name]._replace(degrees=(None,) * 3, n_angular=None)
    assert case.error() < 1e-10


def test_fixed_degrees_are_kept_and_reported():
    solution = CASES["spherical"].problem().solve(omega=1.0)
    assert [c.shape for c in solution.coefficients] == [(61, 51), (31, 51), (31, 51)]
    assert [domain.n for domain in solution.domains] == [60, 30, 30]
    with pytest.warns(sf.AccuracyWarning, match="Raise n=12 in domain 1"):
        CASES["spherical"]._replace(degrees=(60, 12, 30)).error()
    with pytest.warns(sf.AccuracyWarning, match="Raise n_angular=12"):
        CASES["spherical"]._replace(n_angular=12).error()


@pytest.mark.parametrize(
    ("energy", "expected"),  # from the Mie series in 60-digit arithmetic
    [
        (2.5, 2.626940219392366 + 0.1716928778665746j),
        (2.79, -1.2381559350232088 + 20.893259591037822j),
        (3.0, -1.799843640044633 + 0.3062567253670431j),
    ],
)
def test_the_papers_induced_dipole(energy, expected):
    solution = particle((8, SILVER), source=AXIAL).solve(energy=energy)
    assert miss(solution.far_field(np.pi / 2, 0)[2] / solution.omega**2, expected) < 1e-10
    r = 1e13
    far = solution.twist(r, 0.0, "scattered") * r * np.exp(-1j * solution.omega * r)
    assert miss(abs(far / solution.omega**3), abs(expected)) < 1e-9


@pytest.mark.parametrize("gap", [0.08, 2.0, 500.0])
def test_rates_equal_the_series(gap):
    solution = particle(
        (8, SILVER), source=sf.Dipole((0, 0, -8 - gap), (0, 0, 2j)), host=1.5
    ).solve(energy=2.8)
    rates = solution.decay_rates()
    total, radiative, shift = mie.dipole(
        [8], [SILVER.permittivity(solution.omega)], 1.5, solution.omega, 8 + gap, True
    )
    assert miss(rates.total, total) < 1e-10
    assert miss(rates.radiative, radiative) < 1e-10
    assert abs(rates.shift - shift) < 1e-10 * (total + abs(shift))
    assert rates.quantum_yield == pytest.approx(radiative / total)


@pytest.mark.parametrize("z", [0.0, 20.0, np.sqrt(1500), 42.0, 60.0])
def test_independent_rates_add_up_to_the_local_one_in_any_layer(z):
    layers = [
        (spheroid(40, 10), 2.25),
        (spheroid(45, np.sqrt(525)), 3.0),
        (spheroid(50, np.sqrt(1000)), -9 + 1j),
    ]
    solution = particle(*layers, source=sf.Dipole((0, 0, z), (0, 0, 1))).solve(
        wavelength=600, tol=1e-8
    )
    rates = solution.decay_rates()
    assert (
        miss(
            rates.radiative + rates.nonradiative,
            local_rate(solution, 2.25 if z < 40 else 3.0 if z < 45 else 1.0),
        )
        < 1e-8
    )


def test_the_tip_of_a_rod():
    """The reference is an independent spectral computation, which finite elements confirm."""
    problem = particle((spheroid(40, 10), -16 + 1.1j), source=sf.Dipole((0, 0, 45), (0, 0, 1)))
    assert miss(problem.solve(wavelength=700).decay_rates().total, 1000.6361442925695) < 1e-10


@given(st.floats(0.1, 0.9), st.floats(1.05, 4), st.sampled_from([0, 1, -1]))
def test_an_extra_interface_changes_nothing(inner, outer, family):
    c = [sf.Spherical(), sf.ProlateSpheroidal(4.0), sf.OblateSpheroidal(4.0)][family]
    start, surface = c.radial_value(0.0), 2.0 if family else 8.0
    metal, cut = sf.Constant(-5 + 1j), start + inner * (surface - start)
    plain = [sf.Inner(c, surface, material=metal), sf.Compactified(c, surface)]
    more = [
        sf.Inner(c, cut, material=metal),
        sf.Shell(c, cut, surface, material=metal),
        sf.Shell(c, surface, outer * surface),
        sf.Compactified(c, outer * surface),
    ]
    source = sf.Dipole((0, 0, 14), (0, 0, 1))
    # An explicit condition keeps the solver from merging the domains.
    split = sf.Problem(more, source, matching=[sf.TwistMatching(), None, None])
    fields = [p.solve(omega=0.1).electric(POINTS) for p in (sf.Problem(plain, source), split)]
    assert miss(*fields) < 1e-10


@given(st.floats(-9, 6))
def test_scaling_lengths_and_wavelength_together_changes_nothing(exponent):
    def total(scale):
        source = sf.Dipole((0, 0, 20 * scale), (0, 0, 1))
        problem = particle((spheroid(12 * scale, 6 * scale), -4 + 1j), source=source)
        return problem.solve(wavelength=300 * scale).decay_rates().total

    assert miss(total(10**exponent), total(1)) < 1e-11


@given(st.floats(-6, 6), st.floats(12, 40))
def test_reciprocity_between_layers(a, b):
    system = particle((spheroid(9, 6), 4.0)).assemble(wavelength=80)
    there, back = (
        system.solve(sf.Dipole((0, 0, p), (0, 0, 1))).electric([0, 0, q])[2]
        for p, q in ((a, b), (b, a))
    )
    assert miss(there, back) < 1e-9


@pytest.mark.parametrize("excess", [1e-3, 1e-6, -1e-9, 1e-13])
def test_a_spheroid_tends_to_the_sphere(excess):
    sphere, near = (
        particle((s, -3 + 1j), source=AXIAL).solve(wavelength=400)
        for s in (8, spheroid(8, 8 - 8 * excess))
    )
    assert (
        0.01 * abs(excess)
        < miss(near.electric(POINTS), sphere.electric(POINTS))
        < 5 * abs(excess) + 1e-10
    )


def test_fields_at_the_foci_are_the_limits_of_those_nearby():
    solution = particle((spheroid(5, 3), -3 + 1j), source=AXIAL).solve(wavelength=400)
    around = np.array([0, 0, 4.0]) + 1e-3 * np.vstack([np.eye(3), -np.eye(3)])
    assert miss(solution.electric([0, 0, 4.0]), solution.electric(around).mean(axis=0)) < 1e-9


def test_a_current_that_jumps_is_the_contrast_source_of_the_paper():
    """f = ω² (ε − 1) E_dipole inside the sphere gives the scattered field."""
    omega, epsilon, dipole = 0.05, -3 + 0.5j, sf.Dipole((0, 0, 14), (0, 0, 1))
    for c, surface in (
        (sf.Spherical(), 8.0),
        (sf.ProlateSpheroidal(5.0), 1.6),
        (sf.OblateSpheroidal(5.0), 1.2),
    ):

        def component(which, c=c, surface=surface):
            def function(s, x, omega):
                q, theta = c.parameter(np.minimum(s, surface)), np.arccos(x)
                rho, z = c.to_cylindrical(q, theta)
                tangent = c.jacobian(q, theta, (0, 3))[:, which]
                field = dipole.free_field(np.stack([rho, 0 * rho, z], -1), omega, 1.0)[0]
                along = (field[..., 0] * tangent[0] + field[..., 2] * tangent[1]) / np.hypot(
                    *tangent
                )
                return omega**2 * (epsilon - 1) * along * (s < surface)

            return function

        problem = sf.Problem(
            [sf.Inner(c, surface, material=sf.Constant(epsilon)), sf.Compactified(c, surface)]
        )
        system = problem.assemble(omega=omega)
        expected, found = (
            system.solve(dipole),
            system.solve(sf.CurrentSource(component(0), component(1))),
        )
        assert miss(found.electric(POINTS[2:]), expected.electric(POINTS[2:], "scattered")) < 1e-10
        assert miss(found.far_field(1.0, 0.3), expected.far_field(1.0, 0.3)) < 1e-10


def test_the_green_operators_invert_the_equations():
    """E = exp(−r²) ẑ, which has a divergence, and the current and scalar source behind it."""

    def radial(r, x, omega):
        return np.exp(-(r**2)) * x * (4 - omega**2)

    def polar(r, x, omega):
        return np.exp(-(r**2)) * np.sqrt(1 - x**2) * (4 * r**2 - 4 + omega**2)

    def scalar(r, x, omega):
        return np.exp(-(r**2)) * 2 * r**3 * (1 - x**2) * (4 * r**2 - 10 + omega**2)

    c = sf.Spherical()
    system = sf.Problem([sf.Inner(c, 2.0), sf.Compactified(c, 2.0)]).assemble(omega=1.3)
    r, x = np.linspace(0, 6, 13)[:, None], np.linspace(-1, 1, 7)
    expected = np.exp(-(r**2)) * np.array([x, -np.sqrt(1 - x**2)])[:, None]
    assert miss(system.matrix_green(radial, polar)(r, x), expected) < 1e-10
    assert miss(system.scalar_green(scalar)(r, x), 2 * r * np.exp(-(r**2)) * (1 - x**2)) < 1e-10


@pytest.mark.parametrize("on_axis", [0.0, 1.0])
def test_a_graded_manufactured_solution_converges_exponentially(on_axis):
    def epsilon(r, x):
        return 2 + 0.3j + 0.3 * r * x + 0.2 * r**2 * (1 - x**2)

    def exact(r, x):
        return (1 + on_axis - x**2) * r**3 * np.exp(r * x - 9 * r**2)

    def source(r, x, omega):
        r, inside = np.minimum(r, 2.2), r < 2.2
        across = derivative(lambda s: derivative(lambda t: t * exact(t, x), s) / epsilon(s, x), r)
        along = derivative(lambda s: derivative(lambda t: exact(r, t), s) / epsilon(r, s), x)
        return (
            inside
            * epsilon(r, x)
            * (r * across + (1 - x**2) * along + omega**2 * r**2 * exact(r, x))
        )

    c, graded = sf.Spherical(), sf.Graded(lambda rho, z, omega: 2 + 0.3j + 0.3 * z + 0.2 * rho**2)
    r, x = np.linspace(0, 3, 31)[:, None], np.linspace(-1, 1, 9)
    errors = []
    for n in (18, 26, 34, 42):
        domains = [sf.Inner(c, 2.2, material=graded, n=n), sf.Compactified(c, 2.2, n=20)]
        solution = sf.Problem(domains, sf.TwistSource(source), n_angular=n // 2).solve(
            omega=1.0, tol=0.9
        )
        errors.append(miss(solution.twist(r, x), exact(r, x)))
    assert all(later < earlier / 100 for earlier, later in itertools.pairwise(errors))
    assert errors[-1] < 1e-10


def small_systems():
    c, metal = sf.ProlateSpheroidal(3.0), sf.Constant(-4 + 1j)
    rod = [
        sf.Inner(c, 1.5, material=metal, n=7),
        sf.Shell(c, 1.5, 2.0, n=6),
        sf.Compactified(c, 2.0, n=8),
    ]
    graded = attrs.evolve(rod[0], material=sf.Graded(lambda rho, z, omega: 3 + z / 5))
    current = sf.CurrentSource(
        lambda s, x, omega: x * (s < 2), lambda s, x, omega: np.sqrt(1 - x**2) * (s < 2)
    )
    yield CASES["spherical"]._replace(degrees=(30, 20, 8), n_angular=8).problem(), 1.0, 0
    yield sf.Problem(rod, AXIAL, n_angular=9), 0.2, 0
    yield sf.Problem(rod, current, n_angular=9), 0.2, 0
    yield sf.Problem([graded, *rod[1:]], current, n_angular=9), 0.2, 0
    yield sf.Problem(rod, sf.PlaneWave(), n_angular=7), 0.2, 1
    yield sf.Problem([graded, *rod[1:]], sf.PlaneWave(0.5), n_angular=7), 0.2, 0
    yield sf.Problem(rod, sf.PlaneWave(0.5), n_angular=7), 1e-3, 0


@pytest.mark.filterwarnings("ignore::spectralfield.AccuracyWarning")
@pytest.mark.parametrize(("problem", "omega", "m"), list(small_systems()))
def test_the_structured_solve_equals_a_dense_solve_of_the_assembled_matrix(problem, omega, m):
    system = problem.assemble(omega=omega, tol=0.01)
    matrix, rhs = system.matrix(m=m)
    parts = [c if c.ndim == 2 else c[m] for c in system.solve().coefficients]
    structured = np.concatenate(
        [
            u[:, u.any(axis=0) | (m == 0)].ravel()
            for p in parts
            for u in p.reshape(-1, *p.shape[-2:])
        ]
    )
    assert miss(np.linalg.solve(matrix.toarray(), rhs), structured) < 1e-9
