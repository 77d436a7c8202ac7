"""Conditions in tangential E and H: sheets, impedances, the perfect conductor, and a user's own."""

import pickle

import attrs
import h5py
import mie
import numpy as np
import pytest
import scipy.interpolate
import scipy.optimize
from helpers import local_rate, miss, optical_theorem, particle, spheroid, unit
from scipy.special import spherical_jn, spherical_yn

import spectralfield as sf
from spectralfield.materials import perfect_conductor

OBLIQUE = sf.PlaneWave(0.7, 0.3, (1, 0.5j))
CONDITIONS = [
    (sf.Sheet(0.3 + 0.5j), {"sheets": [0.3 + 0.5j]}),
    (sf.Sheet(lambda omega: 20 + 0 * omega), {"sheets": [20]}),
    (sf.Impedance(0), {"impedance": 0}),
    (sf.Impedance(0.02 - 0.3j), {"impedance": 0.02 - 0.3j}),
]
SHEET, IMPEDANCE = CONDITIONS[0][0], CONDITIONS[3][0]
AROUND = unit(np.array([0.3, 1.2, 2.5]), 0.7)


@attrs.frozen
class Metasurface(sf.MatchingCondition):
    """Electric and magnetic currents, and their coupling. It is reciprocal if `skew` is 0."""

    electric: complex = 0.2 + 0.4j
    magnetic: complex = 0.1 - 0.3j
    coupling: complex = 0.2
    skew: complex = 0

    def equations(self, surface):
        a, b = surface.inside, surface.outside
        e, j = (a.e_tangential + b.e_tangential) / 2, (a.n_cross_h + b.n_cross_h) / 2
        return [
            b.e_tangential - a.e_tangential - self.magnetic * j - (self.skew + self.coupling) * e,
            b.n_cross_h - a.n_cross_h - self.electric * e - (self.skew - self.coupling) * j,
        ]


class Cap(sf.MatchingCondition):
    """A sheet that is thicker at the top."""

    def equations(self, surface):
        jump, current = sf.Sheet(0).equations(surface)
        return [jump, current - (0.3 + 0.2j) * np.exp(surface.z) * surface.outside.e_tangential]


class Leontovich(sf.MatchingCondition):
    opaque = True

    def equations(self, surface):
        index = np.sqrt(surface.inside.permittivity)
        return [index * surface.outside.e_tangential - surface.outside.n_cross_h]


@pytest.mark.parametrize(("condition", "truth"), CONDITIONS)
@pytest.mark.parametrize("omega", [0.1, 1.0, 40.0])
def test_a_sphere_under_a_wave_follows_the_mie_series(condition, truth, omega):
    solution = particle((1, 2.25), source=sf.PlaneWave(), host=1.5, matching=[condition]).solve(
        omega=omega
    )
    areas, arguments = solution.cross_sections(), ([1], [2.25], 1.5, omega)
    expected = mie.cross_sections(*arguments, **truth)
    assert (areas.extinction, areas.scattering) == pytest.approx(expected, rel=1e-10)
    field = mie.scattered_field(*arguments, 1.05 * AROUND, **truth)
    assert miss(solution.electric(1.05 * AROUND, "scattered"), field) < 3 * solution.error


@pytest.mark.parametrize(("condition", "truth"), CONDITIONS)
def test_dipoles_and_the_t_matrix_follow_the_mie_series(condition, truth):
    problem = particle((1, 2.25), matching=[condition])
    system = problem.assemble(omega=0.8)
    for position, moment, radial in [
        ((0, 0, 1.1), (0, 0, 1), True),
        (1.1 * AROUND[1], np.cross(*AROUND[:2]), False),
    ]:
        rates = system.solve(sf.Dipole(position, moment)).decay_rates()
        expected = mie.dipole([1], [2.25], 1, 0.8, 1.1, radial, **truth)
        assert (rates.total, rates.radiative, rates.shift) == pytest.approx(expected, rel=1e-10)
    found = problem.t_matrix(omega=0.8)
    degrees, _, kinds = found.modes
    expected = np.array(mie.t_matrix([1], [2.25], 1, 0.8, 30, **truth))[
        1 * (kinds == "magnetic"), degrees - 1
    ]
    assert miss(found.matrix, np.diag(expected)) < 1e-10
    extinction = mie.cross_sections([1], [2.25], 1, 0.8, **truth)[0]
    assert found.averaged_cross_sections().extinction == pytest.approx(extinction, rel=1e-10)


def test_conditions_mix_in_a_layered_sphere():
    matching, truth = (
        [IMPEDANCE, SHEET, None],
        {"impedance": 0.02 - 0.3j, "sheets": [0, 0.3 + 0.5j, 0]},
    )
    problem = particle((1, 9), (1.3, 2), (1.5, 3 + 1j), source=OBLIQUE, matching=matching)
    areas = problem.solve(omega=2).cross_sections()
    expected = mie.cross_sections([1, 1.3, 1.5], [9, 2, 3 + 1j], 1, 2, **truth)
    assert (areas.extinction, areas.scattering) == pytest.approx(expected, rel=1e-10)
    assert min(areas.absorption_by_layer) > 0


@pytest.mark.parametrize(("condition", "truth"), CONDITIONS[::3])
def test_a_sphere_in_general_coordinates_follows_the_mie_series(condition, truth):
    shifted = sf.Revolution(lambda t: 0.2 * np.cos(t) + np.sqrt(1 - 0.04 * np.sin(t) ** 2))
    areas = (
        particle((shifted, 2.25), source=OBLIQUE, matching=[condition])
        .solve(omega=1, tol=1e-8)
        .cross_sections()
    )
    expected = mie.cross_sections([1], [2.25], 1, 1, **truth)
    assert (areas.extinction, areas.scattering) == pytest.approx(expected, rel=1e-8)


PEAR = sf.Revolution(lambda theta: 1 + 0.05 * np.cos(3 * theta))


@pytest.mark.parametrize("condition", [SHEET, IMPEDANCE, Metasurface(skew=0.1), Cap()])
@pytest.mark.parametrize("surface", [spheroid(1, 0.4), spheroid(0.4, 1), PEAR])
def test_energy_is_conserved_on_any_smooth_surface(condition, surface):
    system = particle((surface, 2.25), matching=[condition]).assemble(omega=1.2, tol=1e-7)
    wave = system.solve(OBLIQUE)
    assert wave.cross_sections().absorption > 0.01
    assert wave.cross_sections().extinction == pytest.approx(optical_theorem(wave), rel=1e-8)
    emitter = system.solve(sf.Dipole((0, 0, 2), (1, 0, 1)))
    assert emitter.decay_rates().total == pytest.approx(local_rate(emitter), rel=1e-8)


@pytest.mark.parametrize("condition", [SHEET, IMPEDANCE, Metasurface(skew=0.1), Cap()])
def test_one_unknown_and_four_agree(condition):
    dipole, points = sf.Dipole((0, 0, 1.5), (0, 0, 1)), np.concatenate([0.3 * AROUND, 1.1 * AROUND])
    twist, vector = (
        particle(
            (spheroid(1, 0.6), 2.25), source=dipole, matching=[condition], operator=operator
        ).solve(omega=1.2)
        for operator in (sf.TwistOperator(), sf.VectorOperator())
    )
    assert miss(vector.electric(points), twist.electric(points)) < 1e-10
    assert vector.decay_rates().nonradiative == pytest.approx(
        twist.decay_rates().nonradiative, rel=1e-10
    )


def test_the_fields_obey_a_condition_of_both_currents():
    body, condition = spheroid(1, 0.6), Metasurface(skew=0.1)
    solution = particle((body, 2.25), source=OBLIQUE, matching=[condition]).solve(omega=1.2)
    points, normal = AROUND * [0.6, 0.6, 1], AROUND / [0.6, 0.6, 1]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    sides = np.array([1 - 1e-12, 1])[:, None, None] * points
    e = np.cross(np.cross(normal, solution.electric(sides)), normal)
    j = np.cross(normal, solution.magnetic(sides))
    assert miss(e[1] - e[0], condition.magnetic * j.mean(0) + 0.3 * e.mean(0)) < 1e-9
    assert miss(j[1] - j[0], condition.electric * e.mean(0) - 0.1 * j.mean(0)) < 1e-9


@pytest.mark.parametrize("aspect", [0.1, 30])
def test_a_small_conducting_spheroid_has_the_static_polarisabilities(aspect):
    eccentricity = np.sqrt(1 - aspect**-2 + 0j)
    axial = ((np.arctanh(eccentricity) / eccentricity - 1) / (aspect**2 - 1)).real
    volume, omega = aspect / 3, 1e-4 / max(aspect, 1)
    electric, magnetic = volume / axial, -volume / (1 - (1 - axial) / 2)
    problem = particle((spheroid(aspect, 1), perfect_conductor), source=sf.PlaneWave(np.pi / 2))
    areas = problem.solve(omega=omega, tol=1e-7).cross_sections()
    expected = 8 * np.pi / 3 * omega**4 * (electric**2 + magnetic**2)
    assert areas.scattering == pytest.approx(expected, rel=1e-7, abs=0)
    assert areas.absorption == 0


def test_a_lossless_sheet_absorbs_nothing_and_a_faint_one_keeps_its_digits():
    def areas(conductivity):
        problem = particle((1, 1), source=OBLIQUE, matching=[sf.Sheet(conductivity)])
        return problem.solve(omega=1).cross_sections()

    assert areas(0.5j).absorption == 0
    # To first order the sheet sees the incident wave, of which 2/3 is tangential.
    assert areas(1e-12).absorption == pytest.approx(8 * np.pi / 3 * 1e-12, rel=1e-10, abs=0)
    assert areas(1e-12).scattering == pytest.approx(areas(1e-11).scattering / 100, rel=1e-10, abs=0)


def test_the_error_covers_the_loss_of_a_tiny_screened_body():
    with pytest.warns(sf.AccuracyWarning, match="Rounding error"):
        solution = particle((1, 1), source=OBLIQUE, matching=[sf.Impedance(0.5)]).solve(omega=1e-4)
    # In this limit n × H is iω r E / 2 times −3 Z⁻¹ (magnetic), and 3 (electric).
    limit = 6 * np.pi * 1e-8 * (0.5 + 1 / 0.5)
    assert 1e-9 < solution.error < 1e-6
    assert solution.cross_sections().absorption == pytest.approx(limit, rel=1e-7, abs=0)


def test_an_error_that_rises_with_the_degree_is_put_down_to_rounding():
    wall = particle((spheroid(1, 0.5), 1), source=sf.PlaneWave(), matching=[sf.Impedance(1e6)])
    with pytest.warns(sf.AccuracyWarning, match="Rounding error"):
        wall.solve(omega=1e-3)


@pytest.mark.parametrize(
    ("equatorial", "permittivity", "condition"),
    [
        (0.39357, 1, sf.Impedance(-5.6139j)),
        (0.39357, 2.25, sf.Sheet(0.2372j)),
        (0.15, -26.082, None),
    ],
)
def test_the_error_is_honest_at_a_sharp_resonance(equatorial, permittivity, condition):
    layer, dipole = (spheroid(1, equatorial), permittivity), sf.Dipole((0, 0, 1.4), (0, 0, 1))
    problem = particle(layer, source=dipole, matching=[condition])
    rate = problem.solve(omega=0.15, tol=1e-9).decay_rates().total
    assert rate > 1000
    for tol in 1e-2, 1e-4, 1e-6:
        solution = problem.solve(omega=0.15, tol=tol)
        assert abs(solution.decay_rates().total / rate - 1) < 3 * solution.error


def test_the_t_matrix_of_a_coated_spheroid_gives_its_extinction():
    problem = particle(
        (spheroid(1, 0.5), perfect_conductor), (spheroid(1.3, 0.9), 2), matching=[None, SHEET]
    )
    found = problem.t_matrix(omega=1, tol=1e-6)
    extinction = -2 * np.pi * np.trace(found.matrix).real
    assert found.averaged_cross_sections().extinction == pytest.approx(extinction, rel=1e-7)


def test_an_opaque_body_has_no_field_whatever_its_material(tmp_path):
    copper = sf.Constant(1 + 1e8j)
    with pytest.raises(ValueError, match="perfect_conductor.*Impedance.*Sheet"):
        particle((10, copper), source=OBLIQUE).solve(omega=1)
    problem = particle(
        (5, sf.materials.gold), (10, copper), source=OBLIQUE, matching=[None, Leontovich()]
    )
    solution = problem.solve(omega=1)
    expected = mie.cross_sections([10], [1], 1, 1, impedance=(1 + 1e8j) ** -0.5)
    assert solution.cross_sections().absorption_by_layer == pytest.approx(
        (0, expected[0] - expected[1]), rel=1e-9
    )
    assert not solution.electric([[0, 0, 0], [1, 2, 8]]).any()
    assert problem.spectrum(omega=[1.0])["extinction"] == pytest.approx([expected[0]], rel=1e-10)
    with pytest.raises(ValueError, match="within an opaque surface"):
        problem.assemble(omega=1).solve(sf.Dipole((0, 0, 1), (0, 0, 1)))
    conductor = pickle.loads(pickle.dumps(particle((1, perfect_conductor))))
    conductor.t_matrix(omega=1).save(tmp_path / "ball.tmat.h5")
    with h5py.File(tmp_path / "ball.tmat.h5") as file:
        assert "Impedance" in file["scatterer"].attrs["description"]


def test_an_emitter_inside_a_sheet_balances():
    problem = particle(
        (spheroid(1, 0.7), 2.25), source=sf.Dipole((0.1, 0, 0.2), (1, 1j, 1)), matching=[SHEET]
    )
    solution = problem.solve(omega=1.5, tol=1e-8)
    assert solution.decay_rates().total == pytest.approx(local_rate(solution, 2.25), rel=1e-9)


def test_a_conducting_sphere_rings_at_the_zeros_of_hankel_functions():
    ball = particle((1, perfect_conductor))
    found = [mode.omega for mode in ball.resonances(m=1, omega=(0.5 - 1.7j, 2.0 - 0.3j))]
    electric = np.concatenate([np.roots([1, 1j, -1]), np.roots([1, 3j, -6, -6j])])
    expected = [*electric[electric.real > 0.5], np.sqrt(0.75) - 1.5j]
    assert len(found) == 3 and np.abs(np.subtract.outer(expected, found)).min(axis=1).max() < 1e-9


def test_the_plasmons_of_a_graphene_sphere():
    def graphene(omega):
        return 0.05j / (omega + 0.002j)

    def denominator(omega, n):
        x, y = omega, 1.5 * omega
        h, dh = (spherical_jn(n, x, d) + 1j * spherical_yn(n, x, d) for d in (False, True))
        j, dj = spherical_jn(n, y), spherical_jn(n, y, True)
        return h / (h / x + dh) - 1.5 * j / (j / y + dj) - 1j * graphene(omega)

    modes = particle((1, 2.25), matching=[sf.Sheet(graphene)]).resonances(
        m=0, omega=(0.1 - 0.02j, 0.33)
    )
    guesses = {n: np.sqrt(0.05 * n * (n + 1) / (2.25 * n + n + 1)) for n in range(1, 8)}
    expected = [
        scipy.optimize.newton(denominator, z - 1e-3j, args=(n,), tol=1e-15)
        for n, z in guesses.items()
    ]
    expected = [z for z in expected if z.real < 0.33]
    assert [mode.omega for mode in modes] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("body", "condition", "m", "corners"),
    [
        (spheroid(1, 0.7), sf.Impedance(0), 1, (1.0 - 0.8j, 1.3 - 0.4j)),
        (spheroid(1, 0.9), sf.Impedance(0.3j), 0, (0.45 - 0.2j, 0.6)),
        (sf.Sphere(1), sf.Sheet(lambda omega: 0.05j / omega), 1, (0.14 - 0.01j, 0.16)),
        (sf.Sphere(1), sf.Impedance(lambda omega: -0.4j * omega), 1, (0.6 - 0.5j, 0.9)),
        (sf.Sphere(1), Metasurface(0.5j, -0.5j, 0), 1, (0.38 - 0.01j, 0.4)),
    ],
)
def test_a_mode_is_the_residue_of_the_green_tensor(body, condition, m, corners):
    problem = particle((body, 2.25), matching=[condition])
    (mode,) = problem.resonances(m=m, omega=corners, tol=1e-7)
    # Continue the field of a dipole from the real axis, by a rational function.
    point, mirror = np.array([0.8, 0.2, 1.3]), np.array([1, -1, 1])
    dipole = sf.Dipole((0, 0, -1.6) if m else (0.2, 0, -2), (0, 1, 0))
    reach = min(0.8 * mode.omega.real, -3 * mode.omega.imag)
    omegas = mode.omega.real + reach * np.cos(np.linspace(0, np.pi, 20))
    fields = [
        problem.assemble(omega=w, tol=1e-9).solve(dipole).electric(point, "scattered")
        for w in omegas
    ]
    fit = scipy.interpolate.AAA(omegas, np.array(fields)[:, 1] / (4 * np.pi * omegas), rtol=1e-12)
    nearest = np.abs(fit.poles() - mode.omega).argmin()
    assert fit.poles()[nearest] == pytest.approx(mode.omega, rel=1e-3)
    # The mode of order −m is the mirror image.
    terms = mode.green_tensor([point, mirror * point][: 1 + m], dipole.position, omega=1.0)[:, 1, 1]
    assert fit.residues()[nearest] == pytest.approx(terms.sum() * (1 - mode.omega), rel=3e-3)


class Faulty(sf.MatchingCondition):
    def __init__(self, equations):
        self.write = equations

    def equations(self, surface):
        return self.write(surface, surface.inside, surface.outside)


class Wall(Faulty):
    opaque = True


def gyrotropic(surface, inside, outside):
    equations = sf.VectorMatching().equations(surface)
    return [equations[0], equations[1] + 0.1 * inside.value("plus"), *equations[2:]]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (Faulty(lambda s, a, b: [b.e_tangential]), "gave 1 items"),
        (Faulty(lambda s, a, b: b.e_tangential), "gave 1 items"),
        (Faulty(lambda s, a, b: [a.e_tangential, b.e_tangential]), "opaque = True"),
        (Faulty(lambda s, a, b: [a.e_tangential, s.jump("z")]), "mixes tangential"),
        (Faulty(lambda s, a, b: [a.e_tangential, np.ones(5) * b.n_cross_h]), "array along"),
        (Faulty(lambda s, a, b: [a.e_tangential, np.nan * b.n_cross_h]), "not finite"),
        (Faulty(gyrotropic), "left from right"),
        (Metasurface(2, 2, 0), "lets no field in"),
        (Wall(lambda s, a, b: [a.e_tangential]), "outside alone"),
        (Wall(lambda s, a, b: [0 * b.e_tangential]), "0 = 0"),
        (sf.Sheet(lambda omega: np.nan), "conductivity of a Sheet at omega = 1 must be finite"),
    ],
)
def test_a_faulty_condition_is_refused(condition, message):
    with pytest.raises(ValueError, match=message):
        particle((1, 2), source=OBLIQUE, matching=[condition]).solve(omega=1)


def test_misplaced_conductors_and_unsuitable_searches_are_refused():
    with pytest.raises(TypeError, match="Sheet.conductivity must be a single number"):
        sf.Sheet("0.3")
    with pytest.raises(ValueError, match="the host"):
        sf.Problem.layered([sf.Layer(sf.Sphere(1), sf.Constant(2))], host=perfect_conductor)
    with pytest.raises(ValueError, match="around another material"):
        particle((1, 2), (2, perfect_conductor))
    with pytest.raises(ValueError, match="condition of its own"):
        particle((1, perfect_conductor), matching=[SHEET])
    for condition, message in [
        (Metasurface(skew=0.1), "reciprocal"),
        (Faulty(gyrotropic), "written in e_tangential"),
        (sf.Sheet(lambda omega: 1j * abs(omega)), "not an analytic"),
        (sf.Sheet(lambda omega: 1j / (omega - 1.4 + 0.1j)), "a pole or a zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            particle((1, 2), matching=[condition]).resonances(omega=(1 - 0.2j, 2))
