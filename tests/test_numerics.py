"""The structured solvers and private tables, each against the plain way to the same result."""

import concurrent.futures
import pickle

import numpy as np
import pytest
import scipy.sparse
import threadpoolctl
from helpers import generators, miss, noise
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.polynomial.chebyshev import chebval
from scipy.special import sph_harm_y

from spectralfield._numerics import cache, chebyshev, legendre
from spectralfield._numerics.angular import Basis, multiplication, position_squared, shortened
from spectralfield._numerics.banded import QuadraticPencil
from spectralfield._numerics.chain import DenseChain, Entry, SparseChain
from spectralfield._numerics.eigenmodes import diagonalise
from spectralfield._numerics.linalg import Condensed, solve_pencil
from spectralfield._numerics.loewner import Interpolant, leja
from spectralfield._numerics.multifrontal import SparseLU
from spectralfield._numerics.ordering import Ordering
from spectralfield._numerics.threads import one_thread
from spectralfield._numerics.unassembled import ElementMatrices, Unassembled


@given(generators, st.integers(3, 60))
def test_the_second_derivative_is_the_unknown(rng, degree):
    tables, unknowns = chebyshev.collocation(degree, degree - 1), noise(rng, degree + 1)
    twice = (
        np.linalg.matrix_power(chebyshev.differentiation(degree), 2)
        @ tables.coefficients
        @ unknowns
    )
    assert miss(twice[: degree - 1], unknowns[2:]) < 1e-11
    assert miss(tables.at_nodes[2] @ unknowns, chebval(chebyshev.nodes(degree - 1), twice)) < 1e-11


@given(generators, st.integers(0, 12), st.integers(3, 300), st.booleans())
def test_angular_transforms_round_trip(rng, order, size, on_axis):
    basis = Basis(1, min(size, 60), True) if on_axis else Basis(order, size)
    series, points = noise(rng, basis.size), (basis.size + order + 8) // 2 * 2
    assert miss(basis.project(basis.synthesise(series, points)), series) < 1e-12
    theta = legendre.gauss(points).theta
    slopes = series @ basis.slopes(theta, basis.values(theta))
    assert miss(basis.synthesise(series, points, slope=True), slopes) < 1e-11


@given(st.integers(0, 20), st.floats(0.01, 3.13))
def test_legendre_functions_are_the_spherical_harmonics(order, theta):
    basis, angle = Basis(order, 40), np.array([theta])
    value, slope = sph_harm_y(basis.degrees, order, theta, 0.0, diff_n=1)
    scale, values = (-1) ** order * np.sqrt(2 * np.pi), basis.values(angle)
    assert miss(values[:, 0], scale * value) < 1e-12
    assert miss(basis.slopes(angle, values)[:, 0], scale * slope[:, 0]) < 1e-11


@given(
    generators,
    st.sampled_from([(0,), (3,), (0, 1), (4, 3), (1, 0, 1)]),
    st.integers(2, 9),
    st.booleans(),
)
def test_multiplication_equals_quadrature(rng, path, terms, sparse):
    test, trial, series = Basis(path[-1], 11), Basis(path[0], 13), noise(rng, terms)
    rule, coefficients = legendre.gauss(40), noise(rng, 13)
    product = (
        trial.synthesise(coefficients, 40) * chebval(rule.x, series) * rule.sine ** (len(path) - 1)
    )
    assert (
        miss(
            multiplication(test, trial, path, series, sparse) @ coefficients, test.project(product)
        )
        < 1e-13
    )


def test_a_shortened_series_multiplies_as_the_whole_one_does():
    series, basis = 0.95 ** np.arange(600), Basis(3, 10)
    whole, short = (
        multiplication(basis, basis, (3,), s, False) for s in (series, shortened(series, 25))
    )
    assert miss(short, whole) < 1e-13


@given(st.integers(0, 5), st.integers(4, 150), st.complex_numbers(max_magnitude=40), st.booleans())
def test_eigenmodes_give_functions_of_the_angular_operator(order, size, c_squared, sparse):
    basis = Basis(order, size)
    operator = (
        -c_squared * scipy.sparse.diags_array(position_squared(basis), offsets=[-2, 0, 2]).toarray()
    )
    operator -= np.diag(basis.degrees * (basis.degrees + 1.0))
    modes = diagonalise(basis, complex(c_squared), sparse)
    found = modes.right @ (np.diag(1 / (100 - modes.values)) @ modes.left)
    assert miss(found, np.linalg.inv(100 * np.eye(size) - operator)) < 1e-12


@given(generators, st.integers(4, 20), st.integers(3, 9))
def test_the_kronecker_system_splits_into_modes(rng, radial, angular):
    """(L ⊗ I + W ⊗ A) u = f, with A diagonalised and one Schur form for the rest."""
    fixed, moving = noise(rng, radial, radial) + 30 * np.eye(radial), noise(rng, radial, radial)
    operator, rhs = rng.normal(size=(angular, angular)), noise(rng, radial, 1)
    values, vectors = np.linalg.eigh(operator + operator.T)
    found = solve_pencil(fixed, moving, values, rhs)[0] * vectors.sum(axis=0) @ vectors.T
    whole = np.kron(fixed, np.eye(angular)) + np.kron(moving, operator + operator.T)
    assert miss(found.ravel(), np.linalg.solve(whole, np.repeat(rhs, angular))) < 1e-11


@given(generators, st.integers(1, 5), st.integers(1, 6), st.booleans())
def test_a_chain_equals_the_dense_solve(rng, length, width, sparse):
    size = 2 * width
    whole, links = np.zeros((length * size, (length + 1) * size), complex), []
    for j in range(length):
        first, last = width * (j == 0), 4 * width - width * (j == length - 1)
        block = noise(rng, size, last - first)
        whole[j * size : (j + 1) * size, j * size + first : j * size + last] = 2 * block
        links.append([Entry(0, first, 2, scipy.sparse.csr_array(block) if sparse else block)])
    rhs = noise(rng, length, size, 2)
    ranks = rng.permutation(size), rng.permutation(width)
    found = (SparseChain(links, ranks) if sparse else DenseChain(links, width)).solve(rhs)
    exact = np.linalg.solve(whole[:, width:-width], rhs.reshape(-1, 2))
    assert miss(found.reshape(-1, 2), exact) < 1e-10


@given(generators, st.integers(3, 30), st.integers(1, 2), st.booleans())
def test_the_banded_solve_equals_collocation(rng, degree, conditions, varying):
    count, shifts = degree + 1 - conditions, noise(rng, 3)
    a, b, c = noise(rng, 3) + np.array([6, 0, 0]), noise(rng, 2), noise(rng, 3) * varying
    if conditions == 1:  # one is enough where the equation is singular at the other end
        a, b, c = np.array([1, -2, 1]), np.array([-2 + 5j, 2]), 0 * c
    ends = chebyshev.at_ends(degree)
    rows = np.array([ends[:, 0] + [[-1j], [1j]] * ends[:, 1] / (i + 1) for i in range(3)])
    rows, data, load = rows[:, :conditions], noise(rng, 3, conditions, 2), noise(rng, 3, count, 2)
    found = QuadraticPencil(a, b, c, degree, count).solve(shifts, rows, data, load)
    t, slope = chebyshev.nodes(count)[:, None], chebyshev.differentiation(degree)
    value = chebyshev.vandermonde(t[:, 0], degree)
    fixed = sum(
        Polynomial(p)(t) * value @ np.linalg.matrix_power(slope, i) for i, p in enumerate((c, b, a))
    )
    for i, shift in enumerate(shifts):
        matrix, rhs = np.vstack([fixed + shift * value, rows[i]]), np.vstack([load[i], data[i]])
        assert miss(found[i], np.linalg.solve(matrix, rhs)) < 1e-9


def test_scipys_threads_are_limited_only_for_a_while():
    def counts():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

    with threadpoolctl.threadpool_limits(2):
        before = counts()
        with pytest.raises(KeyError), one_thread:
            with one_thread:
                pass
            changed = [now for old, now in zip(before, counts(), strict=True) if old != now]
            raise KeyError
        assert changed in ([], [1])
        assert counts() == before


@given(generators)
def test_condensation_equals_the_dense_solve(rng):
    root, diagonal, rhs = rng.normal(size=(12, 30)), noise(rng, 4), noise(rng, 12, 3)
    factors = Condensed(root @ root.T, diagonal)
    exact = np.linalg.solve(root @ root.T + np.diag(np.pad(diagonal, (0, 8))), rhs)
    assert factors.is_sound
    assert miss(factors.solve(rhs), exact) < 1e-12
    assert not Condensed(-root @ root.T, diagonal).is_sound


@given(generators)
def test_the_loewner_interpolant_finds_poles_and_residues_even_beside_a_node(rng):
    positions, vectors = np.array([-0.5, 0.999j, 0.2 + 0.1j, 0.3 - 0.6j]), noise(rng, 4, 3)
    vectors[1] = vectors[0]

    def function(z):
        return (vectors.T / (z - positions)) @ vectors + np.exp(z)

    nodes = leja(np.exp(2j * np.pi * np.arange(64) / 64), 20)
    model = Interpolant(nodes, np.array([function(z) for z in nodes]), 0, 1)
    poles = model.poles(1.1)
    poles = poles.take(np.flatnonzero(poles.residues > 1e-6))
    poles = poles.take(poles.positions.real.argsort())
    assert miss(model(0.7), function(0.7)) < 1e-10
    assert miss(poles.positions, positions) < 1e-9
    assert miss(poles.vectors**2, vectors.T**2) < 1e-8


def test_the_cache_is_bounded_under_threads(monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 100_000)
    monkeypatch.setattr(cache, "_STORE", cache._Store())
    filled = cache.cached(lambda n: np.full(1000, n))
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        results = list(pool.map(filled, [n % 37 for n in range(2000)]))
    assert [result[0] for result in results] == [n % 37 for n in range(2000)]
    assert (
        0 < cache._STORE.size == sum(size for _, size in cache._STORE.entries.values()) <= 100_000
    )
    assert not results[0].flags.writeable


def chain_of_elements(rng, kind, count=60, width=7):
    """Overlapping small matrices, and their sum."""
    rows = 4 * np.arange(count)[:, None] + np.arange(width)
    values = noise(rng, count, width, width) + 4 * np.eye(width)
    values = values if kind == "general" else values + values.swapaxes(1, 2)
    values = values.real.copy() if kind == "real" else values
    ones = np.ones(rows.shape)
    return Unassembled([ElementMatrices(rows, rows, values, ones, ones)], rows.max() + 1)


@pytest.mark.parametrize("kind", ["general", "symmetric", "real"])
@given(generators)
def test_the_multifrontal_solve_equals_the_dense_one(kind, rng):
    terms = chain_of_elements(rng, kind)
    is_free, rhs = rng.random(terms.size) > 0.1, noise(rng, terms.size, 3)
    exact = np.linalg.solve(terms.matrix(is_free).toarray(), rhs[is_free])
    shuffled = Ordering(rng.permutation(terms.size), np.append(np.arange(9, 200, 17), terms.size))
    for ordering in Ordering.of(terms, np.ones(terms.size, bool)), shuffled:
        factors = SparseLU(terms, is_free, np.ones(terms.size), ordering)
        found = pickle.loads(pickle.dumps(factors)).solve(rhs)[0]
        assert miss(found[is_free], exact) < 1e-10
        assert not found[~is_free].any()


def test_a_singular_front_waits_for_its_parent_and_a_singular_matrix_is_refused():
    def factors(last):
        rows, ones = np.array([[0, 1], [1, 2]]), np.ones((2, 2))
        values = np.array([[[1e-18, 1], [1, 1]], [[1, 0], [0, last]]])
        terms = Unassembled([ElementMatrices(rows, rows, values, ones, ones)], 3)
        return SparseLU(terms, np.ones(3, bool), np.ones(3), Ordering(np.arange(3), np.r_[1:4]))

    assert miss(factors(2).solve(np.ones((3, 1), complex))[0][:, 0], [-1, 1, 0.5]) < 1e-14
    with pytest.raises(np.linalg.LinAlgError):
        factors(0)
