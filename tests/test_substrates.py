"""Bodies on a substrate: against a uniform host, images, conservation laws and another method."""

import pickle

import numpy as np
import pytest
from helpers import cylinder, local_rate, miss, particle, scene, substrate, unit, variant
from test_magnetic import Magnetic

import spectralfield as sf

GOLD, RED = -16 + 1.1j, {"wavelength": 700}
GLASS, MIRROR, FILM = substrate(2.25), substrate(GOLD), substrate(2.25, (40, GOLD))
BALL, DOWN, UPRIGHT = (sf.Sphere(40, 41), GOLD), sf.PlaneWave(np.pi), (0, 0, 1)
FAR = [[9, 5, 20], [60, 10, -30], [9, 0, -400], [0, 30, 7000], [7000, 90, 10], [5e3, 4e3, -3e3]]


def observables(solution):
    if solution.source.position is None:
        areas = solution.cross_sections()
        return [areas.extinction, areas.scattering, areas.absorption]
    rates = solution.decay_rates()
    return [rates.total, rates.radiative, rates.shift]


# The first three, and the gap plasmon below, are from a separate spectral-element code that NGSolve
# confirms to 4e-7. The others are from NGSolve's edge elements of the orders 9 to 11, with a PML.
@pytest.mark.parametrize(
    ("body", "source", "ground", "expected"),
    [
        (
            (cylinder(100, 100, center=50), 14.2 + 0.08j),
            DOWN,
            GLASS,
            {"extinction": 130686.59, "absorption": 1761.8547, "scattering_up": 10136.892},
        ),
        (
            BALL,
            sf.Dipole((0, 0, 0.5), UPRIGHT),
            MIRROR,
            {"total": 560140.82, "radiative": 71346.296},
        ),
        (
            (cylinder(40, 30, center=15), -20 + 0.6j),
            DOWN,
            substrate(GOLD, (8, 2.1)),
            {"extinction": 23385.968, "absorption": 6644.9024, "scattering": 4523.5747},
        ),
        (
            (cylinder(60, 50, center=-25), 1),
            sf.PlaneWave(0.9),
            substrate(2.25, (50, GOLD)),
            {"extinction": 26999.034, "scattering_up": 2482.9636},
        ),
        ((sf.Sphere(30, -60), 2), DOWN, substrate(14 + 2j), {"extinction": -40.121359}),
        (
            (sf.Sphere(30, 33), GOLD),
            sf.Dipole((0, 0, -25), (1, 0, 0)),
            substrate(2.25, (15, GOLD), (20, 3)),
            {"total": 8.4960970, "radiative": 0.61255693},
        ),
        (
            (sf.Torus(major=50, minor=15, center=20), 12 + 0.1j),
            sf.Dipole((0, 0, 300), (1, 0, 0)),
            substrate(GOLD, (10, 2.1)),
            {"total": 0.99126505, "radiative": 0.95384333},
        ),
    ],
    ids=["disc", "gap", "patch", "hole", "void in silicon", "under a film", "far above"],
)
def test_scenes_agree_with_edge_elements(body, source, ground, expected):
    solution = scene(body, source=source, substrate=ground).solve(**RED, field_tol=1)
    found = solution.cross_sections() if source.position is None else solution.decay_rates()
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "source",
    [
        sf.PlaneWave(0.7, 0.3, (1, 1j)),
        sf.Dipole((0, 0, 45), UPRIGHT),
        sf.Dipole((150, 20, 0), (1, 1j, 1)),
        sf.Dipole((0, 0, 0), (1, 0, 1)),
    ],
    ids=["wave", "near", "far, on a level", "within, on a level"],
)
def test_a_substrate_of_the_hosts_material_changes_nothing(source):
    body, common = (
        (sf.Sphere(30, 10), 4 + 1j * (source.position != (0, 0, 0))),
        {"source": source, "host": 1.77},
    )
    found = scene(body, **common, substrate=substrate(1.77, (15, 1.77))).solve(**RED, tol=1e-5)
    exact, error = scene(body, **common).solve(**RED), 3 * found.error
    assert observables(found) == pytest.approx(observables(exact), rel=error)
    theta = np.linspace(0, np.pi, 9)
    for part in "scattered", "total":
        assert miss(found.far_field(theta, 1, part), exact.far_field(theta, 1, part)) < error
    for side in "above", "below":
        assert miss(found.collected_power(1.1, side), exact.collected_power(1.1, side)) < error
    for field, part in ("electric", "scattered"), ("magnetic", "total"):
        pairs = zip(*(getattr(s, field)(FAR, part) for s in (found, exact)), strict=True)
        assert max(miss(*pair) for pair in pairs) < 3 * found.field_error
    unknowns = (list(s.unknowns(FAR[1:3]).values()) for s in (found, exact))
    assert miss(*unknowns) < 3 * found.field_error


def test_a_sheet_and_a_grading_hold_over_a_substrate_too():
    body = sf.Sphere(40, 10), sf.Graded(lambda rho, z, omega: 3 + z / 100)
    common = {"source": DOWN, "matching": [sf.Sheet(0.3 + 0.2j)]}
    found, exact = (
        scene(body, **common, substrate=s).solve(**RED, tol=1e-5) for s in (substrate(1), None)
    )
    assert observables(found) == pytest.approx(observables(exact), rel=1e-5)


def test_a_perfect_mirror_makes_an_image():
    mirror, points = substrate(sf.materials.perfect_conductor), np.abs(FAR)
    discs = [(cylinder(30, 40, center=z), 4 + 1j) for z in (20, -20)]
    found = scene(discs[0], source=DOWN, substrate=mirror).solve(**RED, tol=1e-5)
    pair = scene(*discs).assemble(**RED, tol=1e-5)
    exact = pair.solve(DOWN).electric(points) + pair.solve(sf.PlaneWave()).electric(points)
    assert miss(found.electric(points), exact) < found.field_error
    assert not found.electric([[5, 0, -3], [900, 0, -3]]).any()


@pytest.mark.parametrize("position", [(0, 0, 85), (0, 0, -20), (140, 0, 1)])
def test_without_loss_all_that_a_dipole_gives_is_radiated(position):
    source, ground = sf.Dipole(position, (1, 0, 1j)), substrate(2.25, (30, 1.5))
    problem = scene((sf.Sphere(40, 35), 6), source=source, substrate=ground)
    # The rate is the imaginary part of the field at the dipole, which may be 1/400 of the whole.
    solution = problem.solve(**RED, tol=1e-5, field_tol=1e-4)
    rates, own = solution.decay_rates(), 1.5 if position[2] < 0 else 1
    assert rates.nonradiative < 1e-5
    assert rates.radiative == pytest.approx(local_rate(solution, own), rel=3e-4)


@pytest.mark.parametrize("ground", [GLASS, substrate(2.1, (200, 4)), FILM], ids=repr)
def test_extinction_is_the_work_of_the_bare_field(ground):
    source, epsilon, radius, omega = sf.PlaneWave(0), 5, 30, 2 * np.pi / 700
    solution = scene((sf.Sphere(radius, 40), epsilon), source=source, substrate=ground).solve(**RED)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    r, theta, phi = np.ix_(radius * (1 + nodes) / 2, np.arccos(nodes), np.arange(3) * 2 * np.pi / 3)
    points = r[..., None] * unit(theta, phi) + [0, 0, 40]
    work = (solution.electric(points) * solution.electric(points, "incident").conj()).sum(axis=3)
    work = weights @ (np.pi * radius * r**2 * work).mean(axis=2) @ weights
    areas, index = solution.cross_sections(), ground.material.permittivity(omega).real ** 0.5
    assert areas.extinction == pytest.approx(omega * (epsilon - 1) * work.imag / index, rel=1e-5)
    assert areas.scattering == areas.scattering_up + areas.scattering_down
    assert (areas.extinction > 1.1 * areas.scattering) == bool(ground.films)


def test_the_green_tensor_is_reciprocal_across_a_film():
    system = scene((sf.Sphere(20, 21), GOLD), substrate=FILM).assemble(
        **RED, tol=1e-4, field_tol=1e-3
    )
    above, below = [0, 0, 50], [90, 40, -55]
    assert miss(system.green_tensor(above, below), system.green_tensor(below, above).T) < 1e-3


def test_a_far_field_is_reciprocal_to_an_evanescent_wave():
    hole = scene((cylinder(50, 40, center=-20), 1), substrate=FILM)
    system = hole.assemble(**RED, tol=1e-4, field_tol=1e-3)
    mouth, theta = sf.Dipole((0, 0, 0), UPRIGHT), 0.8
    sent = system.solve(mouth).far_field(np.pi - theta, np.pi, "total") @ unit(theta + np.pi / 2, 0)
    received = system.solve(sf.PlaneWave(theta)).electric(mouth.position)[2]
    assert sent == pytest.approx(system.omega**2 * received, rel=1e-3)


def test_a_faint_body_in_a_lossy_film_keeps_its_digits():
    def areas(contrast):
        body, ground = (
            (sf.Sphere(20, -30), (3 + 1j) * (1 + contrast)),
            substrate(2.25, (60, 3 + 1j)),
        )
        found = scene(body, source=DOWN, substrate=ground).solve(**RED).cross_sections()
        return np.array([found.extinction / contrast, found.scattering / contrast**2])

    # The larger contrasts enter through the surface, and the smallest through the volume.
    coarse = [areas(contrast) for contrast in (0.1, 0.2, -0.1, -0.2)]
    assert np.dot([4, -1, 4, -1], coarse) / 6 == pytest.approx(areas(1e-7), rel=2e-4)


def test_a_film_of_half_a_nanometre_and_a_contact_need_few_elements():
    counts = []
    for thickness in 20, 0.5:
        problem = scene(
            (sf.Sphere(50, 50), 12), source=DOWN, substrate=substrate(GOLD, (thickness, 2.1))
        )
        counts.append(sum(own.shape[2] for own in problem.solve(**RED).coefficients))
    assert counts[1] < 1.2 * counts[0]


def test_a_map_over_ten_wavelengths_equals_its_single_points():
    solution = scene(BALL, source=DOWN, substrate=FILM).solve(**RED, tol=1e-3)
    x, z = np.meshgrid(np.linspace(3500, 7000, 200), np.linspace(-900, 900, 150))
    points = np.stack([x, 0.1 * x, z], axis=-1).reshape(-1, 3)
    found = solution.electric(points, "scattered")[::4001]
    assert (
        miss(found, pickle.loads(pickle.dumps(solution)).electric(points[::4001], "scattered"))
        < 1e-10
    )


def test_a_resonance_has_the_same_field_when_the_substrate_is_the_host():
    body, corners = (sf.Sphere(100, 110), 12), {"m": 1, "energy": (1.65 - 0.1j, 1.75), "tol": 1e-4}
    (found,), (exact,) = (
        scene(body, substrate=s).resonances(**corners) for s in (substrate(1), None)
    )
    assert found.omega == pytest.approx(exact.omega, rel=3 * found.error)
    pairs = zip(found.electric(FAR) ** 2, exact.electric(FAR) ** 2, strict=True)
    assert max(miss(*pair) for pair in pairs) < 3 * found.field_error


def test_the_gap_plasmon_of_a_sphere_on_a_mirror():
    gold = sf.Drude.from_ev(eps_inf=9.5, plasma=8.95, damping=0.069)
    problem = scene((BALL[0], gold), substrate=substrate(gold))
    (mode,) = problem.resonances(energy=(1.78 - 0.13j, 1.87), tol=1e-5)
    assert mode.omega == pytest.approx(0.009275087 - 0.0004813735j, rel=1e-5)
    thin = scene((BALL[0], 4), substrate=substrate(2.25, (10, gold)))
    with pytest.raises(ValueError, match="backward waves"):
        thin.resonances(energy=(2.77 - 0.05j, 2.85))
    with pytest.raises(ValueError, match="damping is too strong"):
        scene((BALL[0], 4), substrate=GLASS).resonances(energy=(1.5 - 1.5j, 3))


def test_a_spectrum_has_both_half_spaces_and_its_fit_holds():
    problem = scene((sf.Sphere(20, 25), 4 + 1j), source=DOWN, substrate=GLASS)
    spectrum = problem.spectrum(wavelength=np.linspace(680, 720, 60), tol=1e-2)
    i = np.flatnonzero(spectrum.fitted)[5]
    exact = problem.solve(wavelength=spectrum.wavelength[i], tol=1e-4).cross_sections()
    for name in "extinction", "scattering", "absorption", "scattering_up", "scattering_down":
        assert spectrum[name][i] == pytest.approx(getattr(exact, name), rel=1e-2)
        assert spectrum.unit(name) == "nm^2"


def test_an_objective_needs_no_substrate():
    solution = particle((50, 1), source=sf.Dipole((30, 0, 400), UPRIGHT)).solve(**RED)
    assert solution.collected_power(0.6, "below") == pytest.approx((2 - 3 * 0.8 + 0.8**3) / 4)
    solution = particle((300, 4), source=sf.PlaneWave(1), host=1.44).solve(**RED)
    whole = sum(solution.collected_power(1.2, side) for side in ("above", "below"))
    assert whole == pytest.approx(solution.cross_sections().scattering, rel=1e-12)


def solved(source, ground=GLASS, bodies=(BALL,), **options):
    return scene(*bodies, source=source, substrate=ground, **options).solve(**RED)


def lit(ground=GLASS):
    return solved(sf.Dipole((0, 0, 9), UPRIGHT), ground, ())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: substrate(2, (0, 3)), r"thickness of Substrate.films\[0\] must be positive"),
        (
            lambda: sf.Substrate(sf.Constant(2), [(sf.Constant(3), 5)]),
            r"pairs \(thickness, material\)",
        ),
        (lambda: sf.Substrate(2.25), "bare number"),
        (lambda: substrate(sf.Graded(lambda rho, z, omega: 2 + z)), "cannot be graded"),
        (
            lambda: scene((9, 2), substrate=substrate(2, (5, sf.materials.perfect_conductor))),
            "cuts into",
        ),
        (lambda: substrate(2, *[(1, 3)] * 501), "limit of 500 films"),
        (lambda: scene(BALL, substrate=sf.Constant(2)), "must be a Substrate"),
        (
            lambda: solved(sf.PlaneWave(), MIRROR),
            r"upwards, from within Constant\(-16.*theta=np.pi",
        ),
        (lambda: solved(sf.PlaneWave(np.pi / 2)), "along the substrate"),
        (lambda: solved(DOWN, host=2 + 1j), "downwards.*real part of its ε"),
        (lambda: solved(sf.PlaneWave(), substrate(2.25 + 1e-8j)), "real part of its ε, or use"),
        (lambda: sf.Problem.scene([], DOWN, GLASS), "as substrate="),
        (lambda: scene(BALL, substrate=GLASS).t_matrix(**RED), "need a uniform host"),
        (lambda: scene(BALL, substrate=GLASS).spectrum(**RED), "orientation average"),
        (
            lambda: solved(variant(sf.Source, free_field=lambda s, *a: DOWN.free_field(*a))),
            "PlaneWave",
        ),
        (lambda: solved(sf.CurrentSource(lambda s, x, omega: 1)), "cannot be used on a substrate"),
        (lambda: solved(DOWN, operator=Magnetic()), "Leave out operator="),
        (lambda: solved(DOWN, operator=sf.TwistOperator()), "Leave out operator="),
        (lambda: solved(sf.Dipole((500, 0, 0), UPRIGHT)), "lies on the surface of the substrate"),
        (lambda: solved(DOWN, substrate(2, (1e-9, 3))), "a millionth"),
        (lambda: solved(DOWN, substrate(1, (2e5, 2.25))), "past the size limit"),
        (lambda: solved(DOWN, substrate(-1)), "Give the metal some loss"),
        (lambda: solved(DOWN, substrate(sf.Constant(2 - 0.1j, allow_gain=True))), "gain in a Body"),
        (lambda: scene((9, 2), substrate=substrate(sf.materials.perfect_conductor)), "cuts into"),
        (lambda: lit().electric([1e8, 0, 0]), "use far_field"),
        (lambda: lit().collected_power(1.2), "more than the index above, 1"),
        (lambda: lit(MIRROR).collected_power(0.5, "below"), "No light reaches"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_critical_edge_of_a_hole_gets_advice():
    hole, ground = (cylinder(30, 20, center=-10), 1), substrate(-2 + 0.2j)
    with pytest.warns(sf.AccuracyWarning, match="Profile that flares"):
        scene(hole, source=DOWN, substrate=ground).solve(**RED, tol=1e-2)


def test_a_faint_loss_in_glass_does_not_take_the_light_below_in_silence():
    with pytest.warns(sf.AccuracyWarning, match="real part of ε"):
        lit(substrate(2.25 + 1e-8j)).decay_rates()
