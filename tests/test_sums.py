"""Sums and multiples of sources, and the magnetic dipole."""

import pickle

import numpy as np
import pytest
import sommerfeld
from helpers import cylinder, miss, particle, scene, sphere_rule, spheroid, substrate, unit

import spectralfield as sf

POINTS = [[0.1, 0.2, 0.3], [0.9, -0.5, 0.7], [3, 1, -2], [0, 0, 5]]
WAVE, DIPOLE = sf.PlaneWave(2.6, 0.3), sf.Dipole((0.2, 0, 2.2), (1, 1j, 1))
SHELL = (1, 2.0), (1.3, -4 + 1j)


def outflow(solution, radius, center=(0, 0, 0), count=16):
    """Poynting's flux through a sphere, over that of a unit dipole in vacuum."""
    theta, phi, weights = sphere_rule(count)
    points = radius * unit(theta, phi) + center
    flow = np.cross(solution.electric(points), solution.magnetic(points).conj()).real
    return 3 / (8 * np.pi) * radius**2 * (weights * (flow * unit(theta, phi)).sum(-1)).sum()


def test_the_arithmetic_of_sources():
    total = np.complex128(2j) * WAVE - DIPOLE / 4 + 0 * sf.PlaneWave()
    fields = [np.array(own.free_field(np.array(POINTS), 1, 2)) for own in (total, WAVE, DIPOLE)]
    assert miss(fields[0], 2j * fields[1] - fields[2] / 4) < 1e-15
    assert repr(total) == f"2j * {WAVE!r} + -0.25 * {DIPOLE!r}"
    assert sum([WAVE, DIPOLE]) == WAVE + DIPOLE and 1 * WAVE is WAVE
    assert total.position is None and (2 * DIPOLE).position == DIPOLE.position
    assert pickle.loads(payload := pickle.dumps(total)) == total and b"._" not in payload
    for bad in lambda: WAVE + 1, lambda: WAVE * WAVE, lambda: np.ones(2) * WAVE, lambda: WAVE * "2":
        with pytest.raises(TypeError):
            bad()
    with pytest.raises(ValueError, match="factor of a source must be finite"):
        np.nan * WAVE


@pytest.mark.parametrize(
    "problem",
    [
        particle(*SHELL),
        particle((spheroid(1.4, 0.8), 3.0)),
        scene((sf.Sphere(0.7, 0.2), 3.0), substrate=substrate(2.25)),
    ],
    ids=["shell", "spheroid", "substrate"],
)
def test_the_field_of_a_sum_is_the_sum_of_the_fields(problem):
    system = problem.assemble(omega=1, tol=1e-4, field_tol=1e-3)
    terms = WAVE, sf.PlaneWave(0.4), DIPOLE, sf.MagneticDipole((0, 0, 0.4), (0, 1, 1))
    weights = 1, 0.5j, -2, 1 + 1j
    whole = system.solve(sum(weight * term for weight, term in zip(weights, terms, strict=True)))
    each = [system.solve(term) for term in terms]
    for observe in [
        *(lambda s, p=part: s.electric(POINTS, p) for part in ("total", "scattered", "incident")),
        lambda s: s.magnetic(POINTS),
        lambda s: s.unknowns(POINTS)["z"],
        *(lambda s, p=part: s.far_field([0.3, 2.9], 1, p) for part in ("total", "scattered")),
    ]:
        assert miss(observe(whole), np.tensordot(weights, list(map(observe, each)), 1)) < 1e-3
    assert len(whole.domains) == len(whole.coefficients)


def test_distributed_sources_add_and_scale():
    current = sf.CurrentSource(lambda s, x, omega: s * x * np.exp(-(s**2)))
    axial, system = sf.Dipole((0, 0, 3), (0, 0, 1)), particle((1, 2.0)).assemble(omega=1, tol=1e-6)
    whole, each = system.solve(2j * (current + axial)), [system.solve(s) for s in (current, axial)]
    assert miss(whole.electric(POINTS), 2j * sum(s.electric(POINTS) for s in each)) < 1e-6
    assert miss(whole.twist(2, 0.3), 2j * sum(s.twist(2, 0.3) for s in each)) < 1e-6
    with pytest.raises(ValueError, match="solved in 2 parts"):
        system.matrix(current + axial)
    with pytest.raises(ValueError, match="different unknowns"):
        system.solve(current + WAVE).unknowns(POINTS)


def test_sums_that_are_one_wave_or_one_dipole():
    system = particle(*SHELL).assemble(omega=1)
    circular = system.solve(sf.PlaneWave(1, 2, (1, 1j)))
    both = system.solve(sf.PlaneWave(1, 2) + 1j * sf.PlaneWave(1, 2, "s"))
    assert both.backscattering() == pytest.approx(2 * circular.backscattering(), rel=1e-10)
    assert miss(both.force(), 2 * circular.force()) < 1e-10
    one, scaled = (system.solve(source).decay_rates() for source in (DIPOLE, 3j * DIPOLE))
    assert (scaled.total, scaled.shift) == pytest.approx((one.total, one.shift), rel=1e-10)
    nothing = system.solve(DIPOLE - DIPOLE)
    assert not nothing.electric(POINTS).any()
    with pytest.raises(ValueError, match="has none"):
        nothing.decay_rates()


@pytest.mark.parametrize(
    ("layers", "tol"),
    [(SHELL, 1e-10), ([(spheroid(1, 0.8), 2.0), (spheroid(1.25, 1.0966), -4 + 1j)], 1e-6)],
)
def test_the_rates_of_emitters_in_several_layers_balance_their_flux(layers, tol):
    inner = sf.Dipole((0.1, 0, 0.2), (1, 0, 1j))
    outer = sf.MagneticDipole((0, 2.6, 0), (1, 1, 0)), sf.Dipole((0, 0, -2.5), (0.5, 0, 1))
    system = particle(*layers).assemble(omega=1, tol=tol)
    solution = system.solve(inner + 2j * outer[0] + outer[1])
    free = particle((1, 1.0), source=2j * outer[0] + outer[1]).solve(omega=1)
    reference, rates = 2 * np.sqrt(2) + outflow(free, 8, count=24), solution.decay_rates()
    given = sum(outflow(solution, 0.3, own.position) for own in (inner, *outer))
    assert solution.error <= tol
    assert rates.total == pytest.approx(given / reference, rel=tol)
    assert rates.radiative == pytest.approx(outflow(solution, 8, count=24) / reference, rel=tol)
    assert np.sum(solution.multipoles()) == pytest.approx(rates.radiative, rel=tol)
    halves = sum(solution.collected_power(1, side) for side in ("above", "below"))
    assert halves == pytest.approx(rates.radiative, rel=tol)


def test_emitters_on_a_mesh_share_it():
    bodies = (cylinder(1, 1.6, 0.4), -4 + 1j), (sf.Sphere(0.6), 2.0)
    terms = [sf.Dipole((0, 0, z), (0, 0, 1)) for z in (0.1, 1.3, -1.2)]
    solution = scene(*bodies, source=sum(terms)).solve(omega=1)
    inside, outside = (own.expansion.space.plan.mesh for own in solution._partials)
    assert inside.sizes == outside.sizes
    free = particle((0.5, 1.0), source=terms[1] + terms[2]).solve(omega=1)
    given = sum(outflow(solution, 0.1, own.position) for own in terms)
    expected = given / (np.sqrt(2) + outflow(free, 5))
    assert solution.decay_rates().total == pytest.approx(expected, rel=1e-5)


def test_close_dipoles_that_cancel_keep_their_digits_or_say_so():
    system = particle((1, -4 + 1j)).assemble(omega=0.1, tol=1e-8)
    near, far = (sf.Dipole(2 * unit(angle, 0), (0, 1, 0)) for angle in (0, 0.01))
    solution = system.solve(near - far)
    whole = particle((1, -4 + 1j), source=near - far, operator=sf.VectorOperator()).solve(omega=0.1)
    for name in "total", "radiative":
        found, expected = (getattr(own.decay_rates(), name) for own in (solution, whole))
        assert found == pytest.approx(expected, rel=1e-8)
    with pytest.warns(sf.AccuracyWarning, match="joint rates"):
        system.solve(near - sf.Dipole(2 * unit(1e-6, 0), (0, 1, 0)))


def test_an_emitter_of_ones_own_joins_those_of_its_layer():
    class Own(sf.Dipole):
        def free_field(self, *arguments):
            return super().free_field(*arguments)

    system, other = particle(*SHELL).assemble(omega=1, tol=1e-7), ((3, 0, 0), (0, 1, 0))
    own, built_in = (system.solve(DIPOLE + kind(*other)) for kind in (Own, sf.Dipole))
    assert own.decay_rates().total == pytest.approx(built_in.decay_rates().total, rel=1e-7)
    assert miss(own.multipoles().electric[:9], built_in.multipoles().electric[:9]) < 1e-7
    with pytest.raises(ValueError, match="several layers"):
        system.solve(DIPOLE + Own((0, 0, 0), (0, 1, 0))).decay_rates()


def test_two_dipoles_on_a_film_follow_sommerfeld():
    stack = sommerfeld.Stack([1, -9 + 1j, 2.25], [0.3], 1)
    dipoles = sf.Dipole((0, 0, 0.4), (1, 0, 1)), sf.Dipole((2, 1, -0.9), (0, 1j, 1))
    solution = scene(source=sum(dipoles), substrate=substrate(2.25, (0.3, -9 + 1j))).solve(omega=1)
    work = sum(
        np.vdot(a.moment, stack.echo(b.position, b.moment, a.position))
        for a in dipoles
        for b in dipoles
    )
    assert solution.decay_rates().total == pytest.approx(1 + 1.5 * work.imag / 5, rel=1e-9)


def test_a_magnetic_dipole_at_a_sphere_follows_the_mie_series():
    source = sf.MagneticDipole((0, 0, 20), (0, 0, 1))
    sf.testing.check_source(source, omega=0.1)
    rates = particle((10, 12.25), source=source).solve(omega=0.085).decay_rates()
    assert rates.total == pytest.approx(1.7372321600, abs=1e-9)


@pytest.mark.parametrize("bodies", [[], [(sf.Sphere(0.4, 0.6), -4 + 1j)]])
def test_magnetic_and_mixed_dipoles_on_a_substrate_give_off_their_flux(bodies):
    position, ground = (2.0, 0.5, 0.3), substrate(2.25, (0.3, -9 + 1j))
    magnetic, electric = sf.MagneticDipole(position, (1, 2j, 1)), sf.Dipole(position, (1j, 1, 0))
    system = scene(*bodies, substrate=ground).assemble(omega=1, tol=1e-5)
    for source, free in (magnetic, 6), (magnetic + electric, 8):
        solution = system.solve(source)
        expected = outflow(solution, 0.1, position) / free
        assert solution.decay_rates().total == pytest.approx(
            expected, rel=1e-5 if bodies else 1e-10
        )
    if not bodies:  # by reciprocity, m · H of a unit dipole's field is −p · E
        there = system.solve(sf.Dipole((0, 1, -1), (0, 1, 1))).magnetic(position) @ magnetic.moment
        assert system.solve(magnetic).electric((0, 1, -1)) @ [0, 1, 1] == pytest.approx(
            -there, 1e-10
        )
