"""Identities of the bases and of the solver's matrices, through public names alone."""

import warnings

import attrs
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from helpers import generators, miss, noise, particle
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.special import sph_harm_y, spherical_jn

import spectralfield as sf
from spectralfield import testing
from spectralfield.spectral import Chebyshev, Legendre, matching_matrix, operator_matrix

VECTOR = sf.VectorOperator()


@given(generators, testing.degrees(0, 14))
def test_calculus_is_exact_on_polynomials(rng, degree):
    basis, polynomial, t = (
        Chebyshev(degree),
        Polynomial(rng.normal(size=degree + 1)),
        rng.uniform(-1, 1, 9),
    )
    values = polynomial(basis.nodes)
    slopes = basis.interpolation(t) @ basis.differentiation() @ basis.transform() @ values
    assert slopes == pytest.approx(polynomial.deriv()(t), abs=1e-12)
    assert basis.weights @ values == pytest.approx(polynomial.integ(lbnd=-1)(1), abs=1e-14)


@given(generators, testing.degrees(1, 200))
def test_integration_inverts_differentiation(rng, degree):
    series = noise(rng, degree + 1)
    back = Chebyshev(degree + 1).differentiation() @ Chebyshev(degree).integration() @ series
    assert miss(back, np.append(series, 0)) < 1e-13


@given(generators, testing.degrees(1, 400))
def test_interpolation_reproduces_the_nodes(rng, degree):
    basis, values = Chebyshev(degree), noise(rng, degree + 1)
    found = basis.interpolation(basis.nodes) @ basis.transform() @ values
    assert miss(found, values) < 1e-15 * basis.size**2


@pytest.mark.parametrize("order", [0, 5])
@pytest.mark.parametrize("size", [1, 2, 7, 64, 1001])
def test_gauss_rules_are_exact(order, size):
    basis = Legendre(order, size)
    table = basis.interpolation(basis.nodes)
    assert miss(table.T * basis.weights @ table, np.eye(size)) < 1e-15 * (size + order + 4)
    assert miss(basis.transform(), table.T * basis.weights) < 1e-15


@given(testing.degrees(0, 20), testing.degrees(2), st.floats(0.01, 3.13))
def test_the_angular_matrices_act_on_spherical_harmonics(order, size, theta):
    basis = Legendre(order, size)
    value, slope = sph_harm_y(basis.degrees, order, theta, 0.0, diff_n=1)
    value, slope = ((-1) ** order * np.sqrt(2 * np.pi) * part for part in (value, slope[:, 0]))
    raising = basis.differentiation()
    assert miss(basis.interpolation(theta), value) < 1e-12
    raised = Legendre(order + 1, size).interpolation(theta) @ raising
    assert miss(raised + order / np.tan(theta) * value, slope) < 1e-11
    eigenvalues = basis.degrees * (basis.degrees + 1) - order * (order + 1)
    assert miss(raising.T @ raising, np.diag(eigenvalues)) < 1e-15
    assert miss(basis.integration() @ raising, np.diag(basis.degrees > order) * 1.0) < 1e-15
    assert (value @ basis.multiplication())[:-1] == pytest.approx(
        np.cos(theta) * value[:-1], abs=1e-12
    )


def test_the_bases_hand_out_copies():
    for basis in Chebyshev(5), Legendre(1, 5):
        for get in (
            lambda b: b.nodes,
            lambda b: b.weights,
            type(basis).differentiation,
            type(basis).transform,
        ):
            before = get(basis).copy()
            get(basis)[:] = 7
            assert np.array_equal(get(basis), before)


@given(testing.materials(), testing.degrees(0, 5), st.booleans())
def test_an_operator_annihilates_spherical_waves(material, m, is_separable):
    class Plain(sf.Spherical):
        def focal_square(self):
            return 0.0 if is_separable else None

    domain, basis = sf.Inner(Plain(), 0.5, material=material, n=24), Chebyshev(24)
    matrix, rows, columns = operator_matrix(VECTOR, domain, n_angular=8, m=m, omega=1)
    k = np.sqrt(material.permittivity(1.0) + 0j)
    waves = basis.transform() @ spherical_jn(np.arange(15), k * (1 + basis.nodes[:, None]) / 4)
    right, wrong = (
        np.abs(matrix @ waves[columns.radial, columns.angular + shift]).max() for shift in (0, 1)
    )
    assert right < 1e-15 * abs(matrix).sum(axis=1).max()
    assert wrong > 1e9 * right
    entries = matrix.tocoo()
    strong = np.abs(entries.data) > 1e-10 * np.abs(entries.data).max()
    for field in "unknown", "angular":
        assert (rows[field][entries.row] == columns[field][entries.col])[strong].all()
    assert set(rows.kind) == {"equation", "centre"}


@given(
    testing.domains(n=testing.degrees(3, 8)),
    st.sampled_from([sf.VectorMatching(), sf.Sheet(0.2 + 0.3j), sf.Impedance(0.1)]),
    testing.degrees(0, 2),
)
def test_the_system_is_made_of_the_labelled_blocks(domains, condition, m):
    conditions = [condition] + [sf.VectorMatching()] * (len(domains) - 2)
    problem = sf.Problem(
        domains, sf.PlaneWave(1.0), n_angular=6, operator=VECTOR, matching=conditions
    )
    system = problem.assemble(omega=0.5, tol=1e-6)
    (matrix, rhs), (rows, columns) = system.matrix(m=m), system.labels(m=m)
    assert matrix.shape == (len(rows), len(columns)) == (len(rhs), len(rhs))
    options = {"n_angular": 6, "m": m, "omega": 0.5}
    last = len(domains) - 1
    own = operator_matrix(VECTOR, domains[-1], **options)
    here = (rows.domain == last) & (rows.kind != "matching")
    assert miss(matrix[here][:, columns.domain == last].toarray(), own.matrix.toarray()) < 1e-14
    assert (rows[here].angular == own.rows.angular).all()
    joint = matching_matrix(condition, *domains[:2], operator=VECTOR, **options)
    block = matrix[(rows.domain == 0) & (rows.kind == "matching")][:, columns.domain < 2]
    assert miss(block.toarray(), joint.matrix.toarray()) < 1e-14
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)  # the degrees are low
        found = system.solve().coefficients
    orders = VECTOR.orders(m)
    solution = [
        found[c.domain][
            m, list(orders).index(c.unknown), c.radial, c.angular - abs(orders[c.unknown])
        ]
        for c in columns
    ]
    assert np.abs(matrix @ solution - rhs).max() <= 1e-12 * (abs(matrix) @ np.abs(solution)).max()


def test_the_matrix_of_a_conductor_in_general_coordinates_gives_its_solution():
    pear = sf.Revolution(lambda theta: 1 + 0.02 * np.cos(3 * theta))
    problem = particle(
        (pear, sf.materials.perfect_conductor), source=sf.Dipole((0, 0, 3), (0, 0, 1))
    )
    system = problem.assemble(omega=1, tol=1e-4)
    solution = np.concatenate([c.ravel() for c in system.solve().coefficients])
    assert miss(scipy.sparse.linalg.spsolve(*system.matrix()), solution) < 1e-10
    assert set(system.labels()[0].kind) == {"void", "equation", "matching"}


SHELL = sf.Shell(sf.Spherical(), 1, 2, n=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Chebyshev(-1), "Chebyshev.degree=-1"),
        (lambda: Legendre(0, 10**6), "past the limit"),
        (lambda: Chebyshev(3).interpolation([0, 1.5]), "holds 1.5"),
        (lambda: Legendre(0, 3).interpolation(-0.5), "theta holds -0.5"),
        (
            lambda: operator_matrix(VECTOR, attrs.evolve(SHELL, n=None), n_angular=4, omega=1),
            "n=20",
        ),
        (lambda: operator_matrix(sf.TwistOperator(), SHELL, n_angular=4, m=1, omega=1), "m=1"),
        (lambda: operator_matrix(VECTOR, SHELL, n_angular=8000, omega=1), "entries"),
        (
            lambda: matching_matrix(
                sf.Sheet(1), SHELL, SHELL, operator=VECTOR, n_angular=4, omega=1
            ),
            "overlap",
        ),
        (lambda: testing.degrees(5, 4), "highest=4"),
        (lambda: testing.domains(n=5), "SearchStrategy"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
