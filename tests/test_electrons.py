"""Electron beams beside and through bodies and films."""

import pickle

import electrons
import numpy as np
import pytest
from helpers import SILVER, body, cylinder, miss, particle, scene, spheroid, substrate

import spectralfield as sf
from spectralfield._mesh import discretisation

OMEGA, METAL = 2 * np.pi / 500, -3 + 0.3j
Beam = sf.ElectronBeam


def probabilities(problem, **settings):
    found = problem.solve(omega=OMEGA, **settings).electron_probabilities()
    return np.array([found.loss, found.emission])


def assert_close(found, expected, tol):
    assert np.abs(np.divide(found, expected) - 1).max() < tol


def meshed(material, source, **options):
    """Two bodies that make up one sphere."""
    return scene((40, material), (sf.Torus(major=14, minor=6), material), source=source, **options)


def test_its_free_field_solves_maxwells_equations():
    sf.testing.check_source(Beam(80, (500, 300)), OMEGA)


@pytest.mark.parametrize(
    ("kilovolts", "permittivity", "impact"),
    [(1, METAL, (0, 55)), (30, 15 + 0.15j, (-36, 48)), (300, METAL, (90, 0)), (100, 4, (55, 0))],
)
def test_a_sphere_has_its_mie_series(kilovolts, permittivity, impact):
    exact = electrons.beside_sphere(40, permittivity, OMEGA, kilovolts, np.hypot(*impact))
    beam = Beam(kilovolts, impact)
    assert_close(probabilities(particle((40, permittivity), source=beam)), exact, 1e-9)
    assert_close(probabilities(meshed(permittivity, beam), tol=1e-4, field_tol=1), exact, 1e-4)


def test_the_loss_is_the_work_against_the_scattered_field():
    beam = Beam(100, (60, 0))
    solution = particle((spheroid(40, 25), METAL), source=beam).solve(omega=OMEGA, tol=1e-8)
    # The phase oscillates without end, so a smooth window cuts the path off.
    z = np.linspace(-6000, 6000, 4001)
    field = solution.electric(np.c_[60 + 0 * z, 0 * z, z], "scattered")[:, 2]
    phases = np.exp(1j * OMEGA * z / electrons.speed_at(100) - (z / 3500) ** 8)
    loss = -electrons.ALPHA / (np.pi * solution.energy) * np.trapezoid(field * phases, z).real
    assert miss(solution.electron_probabilities().loss, loss) < 1e-6


@pytest.mark.parametrize("host", [3, 1.5 + 0.1j])
def test_a_host_with_cherenkov_light_or_loss_has_the_same_loss_by_both_methods(host):
    first, second = (
        problem.solve(omega=OMEGA, tol=1e-5, field_tol=1).electron_probabilities()
        for problem in (
            particle((40, METAL), source=Beam(200, (30, 60)), host=host),
            meshed(METAL, Beam(200, (30, 60)), host=host),
        )
    )
    assert miss(first.loss, second.loss) < 1e-5


@pytest.mark.parametrize("permittivity", [2.25, -10 + 1j, 12 + 1j])
@pytest.mark.parametrize("kilovolts", [1, 100])
def test_a_plane_gives_transition_radiation(permittivity, kilovolts):
    problem = scene(source=Beam(kilovolts, (70, -20)), substrate=substrate(permittivity))
    solution = problem.solve(omega=OMEGA)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    theta = 0.2 * (1 + nodes)
    squares = (np.abs(solution.far_field(theta, 1.0)) ** 2).sum(axis=1)
    pattern = electrons.ALPHA / (4 * np.pi**2 * solution.energy) * squares
    cone = 0.4 * np.pi * weights @ (pattern * np.sin(theta))
    assert miss(cone, solution.collected_power(np.sin(0.4))) < 1e-9
    for aperture in 0.6, 1:
        exact = electrons.transition_radiation(permittivity, OMEGA, kilovolts, np.arcsin(aperture))
        assert miss(solution.collected_power(aperture), exact) < 1e-9


@pytest.mark.parametrize(
    "below",
    [substrate(2.25), substrate((2.25, 2.6)), substrate(sf.materials.perfect_conductor)],
)
def test_what_a_lossless_plane_takes_is_emitted(below):
    assert_close(*probabilities(scene(source=Beam(100), substrate=below)), 1e-9)


def test_a_lossless_film_also_guides_light_and_has_its_cherenkov_loss_left_out():
    solution = scene(source=Beam(200), substrate=substrate(1, (150, 4))).solve(omega=OMEGA)
    found, guided = solution.electron_probabilities(), solution.guided_power()
    total = found.emission + sum(mode.power for mode in guided)
    assert miss(found.loss + 150 * electrons.cherenkov(4, 200), total) < 1e-8


def test_a_foil_has_ritchies_loss():
    found = scene(source=Beam(0.1), substrate=substrate(1, (5, METAL))).solve(omega=1e-3)
    assert (
        miss(found.electron_probabilities().loss, electrons.thin_foil(METAL, 5, 1e-3, 0.1)) < 3e-4
    )


def test_cherenkov_light_in_a_half_space_leaves_no_emission_below():
    problem = scene(source=Beam(300), substrate=substrate(2.25))
    solution = problem.solve(omega=OMEGA)
    assert (
        miss(solution.collected_power(1), electrons.transition_radiation(2.25, OMEGA, 300)) < 1e-9
    )
    with pytest.raises(ValueError, match="Cherenkov light all the way to infinity"):
        _ = solution.electron_probabilities().emission
    assert list(problem.spectrum(wavelength=[500, 600])) == ["loss", "error"]


@pytest.mark.parametrize(
    ("surface", "permittivity", "impact"),
    [(40, 2.25, 0), (40, 12, 20), (cylinder(40, 30), 2.25, 25), (40, (2.2, 3), 10)],
)
def test_a_lossless_body_emits_what_an_electron_through_it_loses(surface, permittivity, impact):
    problem = particle((surface, permittivity), source=Beam(100, (0, impact)))
    loss, emission = probabilities(problem, tol=1e-4)
    if permittivity == 12:
        loss += 2 * np.sqrt(40**2 - impact**2) * electrons.cherenkov(12, 100)
    assert miss(loss, emission) < 1e-4


@pytest.mark.parametrize("impact", [0, 12])
def test_a_wide_and_lossy_disc_is_a_film(impact):
    beam, lossy = Beam(2, (impact, 0)), -2 + 3j
    film = probabilities(scene(source=beam, substrate=substrate(1, (6, lossy))))[0]
    disc = scene((cylinder(80, 6, 2), lossy), source=beam).solve(omega=OMEGA, tol=1e-3)
    assert miss(disc.electron_probabilities().loss, film) < 1e-3


def test_a_wide_and_lossy_plug_in_a_film_is_a_film_of_its_own():
    beam, plug, other = Beam(2, (12, 0)), 1 + 3j, 4 + 1j
    film = scene(source=beam, substrate=substrate(2, (6, plug))).solve(omega=OMEGA)
    problem = scene(
        (cylinder(80, 6, center=-3), plug), source=beam, substrate=substrate(2, (6, other))
    )
    found = problem.solve(omega=OMEGA, tol=1e-3)
    assert miss(found.electron_probabilities().loss, film.electron_probabilities().loss) < 1e-3
    points = [[30, 5, -2], [0, 3, 4], [3, 3, -9]]
    with pytest.warns(sf.AccuracyWarning, match="solve with a field_tol"):
        assert miss(found.electric(points), film.electric(points)) < 1e-2


def test_emission_is_reciprocal_to_the_field_of_a_wave_along_the_path():
    ball, below = (sf.Sphere(30, center=40), METAL), substrate(1, (20, 4.1))
    emitted = scene(ball, source=Beam(100, (50, 0)), substrate=below).solve(omega=OMEGA, tol=1e-4)
    bare = scene(source=Beam(100, (50, 0)), substrate=below).solve(omega=OMEGA)
    far = (emitted.far_field(0.7, 0) - bare.far_field(0.7, 0)) @ [np.cos(0.7), 0, -np.sin(0.7)]
    wave = sf.PlaneWave(np.pi - 0.7, np.pi, "p")
    lit = scene(ball, source=wave, substrate=below).solve(omega=OMEGA, tol=1e-6)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    breaks = np.r_[-6000:-400:200, -400, -200, -80, -20, 0, 20, 50, 100, 200, 400:6001:200]
    z = (breaks[:-1, None] + np.diff(breaks)[:, None] * (1 + nodes) / 2).ravel()
    weights = (np.diff(breaks)[:, None] * weights / 2).ravel() * np.exp(-((z / 3500) ** 8))
    field = lit.electric(np.c_[50 + 0 * z, 0 * z, z], "scattered")[:, 2]
    current = np.exp(-1j * OMEGA * z / electrons.speed_at(100))
    assert miss(far, 1j * OMEGA * weights @ (field * current)) < 1e-4


def test_bodies_on_their_own_axes_meet_the_same_electron():
    exact = electrons.beside_sphere(30, METAL, OMEGA, 100, 50)
    ball, beam = body(30, METAL, (20, 10, 5), (1, 0, 1)), Beam(100, (20, 60))
    for bodies in [ball], [ball, body(0.5, 2, (-200, 0, 0))]:
        assert_close(probabilities(sf.Problem.scene(bodies, beam), tol=1e-4), exact, 1e-4)
    rod, through = spheroid(40, 20), Beam(100, (8, 0))
    upright, flipped = (
        probabilities(sf.Problem.scene([body(rod, METAL, axis=(0, 0, z))], through), tol=1e-2)
        for z in (1, -1)
    )
    assert_close(flipped, upright, 1e-2)


def test_a_cluster_on_a_membrane_is_its_one_visible_body():
    ball, below, beam = body(20, METAL, (0, 0, 30)), substrate(1, (20, 4 + 1j)), Beam(100, (50, 0))
    first, second = (
        probabilities(sf.Problem.scene(bodies, beam, substrate=below), tol=1e-3)
        for bodies in ([ball], [ball, body(0.5, 2, (-100, 0, 30))])
    )
    assert_close(second, first, 1e-3)


def test_a_system_reuses_its_factors_for_other_impact_points(monkeypatch):
    system = meshed(METAL, None).assemble(omega=OMEGA, tol=1e-3, field_tol=1)
    system.solve(Beam(100, (50, 0)))
    monkeypatch.setattr(discretisation, "SparseLU", None)
    for impact in (0, 55), (-50, 50):
        exact = electrons.beside_sphere(40, METAL, OMEGA, 100, np.hypot(*impact))
        assert miss(system.solve(Beam(100, impact)).electron_probabilities().loss, exact[0]) < 1e-3


def test_a_close_path_gets_more_orders_and_no_finer_mesh_than_a_far_one():
    system = meshed(METAL, None).assemble(omega=OMEGA, tol=1e-4, field_tol=1)
    solutions = [system.solve(Beam(100, (radius, 0))) for radius in (70, 42)]
    exact = electrons.beside_sphere(40, METAL, OMEGA, 100, 42, count=70)
    assert miss(solutions[1].electron_probabilities().loss, exact[0]) < 3 * solutions[1].error
    far, close = (each._partials[0].expansion for each in solutions)
    assert len(close.modes) > 2 * len(far.modes)
    assert close.quadratures.space.size == far.quadratures.space.size


def test_a_system_of_nested_layers_takes_a_path_through_them():
    system = pickle.loads(pickle.dumps(particle((20, 3), (40, 2)).assemble(omega=OMEGA, tol=1e-4)))
    found = (solution := system.solve(Beam(100))).electron_probabilities()
    assert miss(found.loss, found.emission) < 1e-4
    assert np.isfinite(sf.plot.field(solution, pixels=5).images[0].get_array()).all()


@pytest.mark.parametrize(("impact", "tol"), [(55, 1e-7), (15, 1e-2)])
def test_a_spectrum_has_the_loss_and_the_emission(impact, tol):
    problem = particle((30, SILVER), source=Beam(100, (impact, 0)))
    spectrum = problem.spectrum(energy=np.linspace(2, 2.8, 40), tol=tol)
    assert spectrum.unit("loss") == spectrum.unit("emission") == "1/eV"
    i = np.flatnonzero(spectrum.fitted)[20]
    direct = problem.solve(energy=spectrum.energy[i], tol=tol / 10).electron_probabilities()
    assert_close(
        [spectrum["loss"][i], spectrum["emission"][i]], [direct.loss, direct.emission], tol
    )
    assert "1/eV" in sf.plot.spectrum(spectrum).get_ylabel()


@pytest.mark.parametrize("impact", [60, 15])
def test_derivatives_in_the_size_the_material_and_the_beam(impact):
    def build(x):
        return particle((x[0], x[1] + 1j), source=Beam(x[2], (x[3], 0)))

    def direct(x):
        return probabilities(build(x), tol=1e-5)[0]

    x, step = np.array([30, -4, 100, impact]), np.array([0.02, 0.002, 0.05, 0.02])
    found = sf.differentiate(build, x, "loss", omega=OMEGA, tol=1e-3)
    assert miss(found.gradient @ step, (direct(x + step) - direct(x - step)) / 2) < 2e-3


def test_a_sum_adds_the_fields_but_has_no_probabilities():
    beams, point = (Beam(100, (70, 0)), Beam(100, (-70, 0))), (0, 50, 10)
    fields = [particle((30, 4), source=b).solve(omega=OMEGA).electric(point) for b in beams]
    both = particle((30, 4), source=beams[0] - 2j * beams[1]).solve(omega=OMEGA)
    assert miss(both.electric(point), fields[0] - 2j * fields[1]) < 1e-9
    with pytest.raises(ValueError, match="need one ElectronBeam"):
        both.electron_probabilities()


@pytest.mark.parametrize("surface", [sf.Sphere(40), cylinder(40, 20), sf.Torus(major=50, minor=10)])
def test_a_grazing_path_warns(surface):
    with pytest.warns(sf.AccuracyWarning, match="grazes a surface or meets a sharp edge"):
        assert scene((surface, 4 + 1j), source=Beam(100, (40, 0))).solve(omega=OMEGA).error >= 1


REFUSED = {
    "accelerating voltage in kV": lambda: Beam(100e3),
    r"the pair \(x, y\)": lambda: Beam(100, (1, 2, 3)),
    "can cross only uniform": lambda: particle((9, sf.materials.perfect_conductor), source=Beam(9)),
    "which is graded": lambda: particle((9, sf.Graded(lambda r, z, _: 2 + z / 9)), source=Beam(9)),
    "only if all bodies stand upright": lambda: sf.Problem.scene(
        [body(spheroid(40, 10), 4, axis=(1, 0, 0))], Beam(100, (20, 0))
    ),
    "come from Problem.layered": lambda: sf.Problem(particle((40, 4)).domains, Beam(100, (9, 0))),
    "sheds rays of every wavelength": lambda: scene(source=Beam(100), substrate=substrate((-9, 3))),
    "infinite at": lambda: particle((9, 4), source=Beam(100, (50, 0))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_an_electron_cannot_do_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]().solve(omega=OMEGA).electric((50, 0, 0))
