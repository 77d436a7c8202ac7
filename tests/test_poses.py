"""Bodies on one axis, anywhere and in any direction, against the same bodies on the z axis."""

import pickle

import numpy as np
import pytest
from helpers import body, cylinder, miss, noise, spheroid, stress, substrate, unit
from scipy.spatial.transform import Rotation

import spectralfield as sf

METAL = -10 + 1.2j
CONE = sf.Profile([(0, -15), (20, -15), (8, 20), (0, 20)], rounding=6)
SHAPES = {
    "nested": [(spheroid(30, 20), METAL)],
    "mesh": [(CONE, 4 + 0.3j), (sf.Sphere(8, 35), METAL)],
}
POINTS = np.array([(3, 1, 2), (25, -20, 10), (5, 2, 50), (400, 0, -300)])
TURN, SHIFT = Rotation.from_rotvec([0.9, -1.3, 0.4]).as_matrix(), np.array([70, -40, 25])


def moved(shape, source=None, turn=TURN, shift=SHIFT, **options):
    return sf.Problem.scene([body(*each, shift, turn[:, 2]) for each in shape], source, **options)


def in_place(shape, source=None, **options):
    return moved(shape, source, np.eye(3), np.zeros(3), **options)


def angles(direction):
    x, y, z = direction
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def along(direction, field):
    """The direction and the polarisation of a wave, as arguments."""
    theta, phi = angles(direction)
    return (
        theta,
        phi,
        (field @ unit(theta + np.pi / 2, phi), field @ unit(np.pi / 2, phi + np.pi / 2)),
    )


def source_of(kind, turn=None, shift=(0, 0, 0)):
    turn = np.eye(3) if turn is None else turn
    if kind in (sf.Dipole, sf.MagneticDipole):
        return kind(turn @ [24, 9, 28] + shift, turn @ [1, 0.5j, 0.3])
    wave = along(
        turn @ unit(2.6, 0.3),
        turn @ (unit(2.6 + np.pi / 2, 0.3) + 0.5j * unit(np.pi / 2, 0.3 + np.pi / 2)),
    )
    return (
        sf.PlaneWave(*wave) if kind is sf.PlaneWave else kind(500, turn @ [90, 0, 0] + shift, *wave)
    )


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ("nested", sf.PlaneWave),
        ("mesh", sf.PlaneWave),
        ("nested", sf.GaussianBeam),
        ("mesh", sf.Dipole),
        ("nested", sf.MagneticDipole),
    ],
)
def test_turning_and_shifting_a_free_scene_moves_all_its_results(shape, kind):
    known = in_place(SHAPES[shape], source_of(kind)).solve(wavelength=600, tol=1e-6)
    found = moved(SHAPES[shape], source_of(kind, TURN, SHIFT)).solve(wavelength=600, tol=1e-6)
    assert len(found.coefficients) == len(known.coefficients)
    phase = np.exp(1j * found.omega * (kind is sf.PlaneWave) * SHIFT @ TURN @ unit(2.6, 0.3))
    limit = 2 * max(known.field_error, 1e-7)
    for name in "electric", "magnetic":
        expected = phase * getattr(known, name)(POINTS) @ TURN.T
        assert miss(getattr(found, name)(POINTS @ TURN.T + SHIFT), expected) < limit
    direction = TURN @ unit(1.0, 2.0)
    expected = (
        phase * np.exp(-1j * found.omega * direction @ SHIFT) * TURN @ known.far_field(1.0, 2.0)
    )
    assert miss(found.far_field(*angles(direction)), expected) < 2e-6
    if found.source.position is None:
        a, b = found.cross_sections(), known.cross_sections()
        assert (
            miss([a.extinction, *a.absorption_by_layer], [b.extinction, *b.absorption_by_layer])
            < 2e-6
        )
        assert miss(found.force(), TURN @ known.force()) < 2e-6
    else:
        assert miss(found.decay_rates().total, known.decay_rates().total) < 2e-6
        assert miss(found.decay_rates().radiative, known.decay_rates().radiative) < 2e-6


def test_the_torque_on_a_shifted_body_is_about_the_origin():
    solution = moved(SHAPES["nested"], sf.PlaneWave(1.0, 0.4, (1, 1j)), shift=(20, 10, 5)).solve(
        wavelength=600
    )
    force, torque = stress(solution, 90)
    assert miss(solution.force(), force) < 1e-8
    assert miss(solution.torque(), torque) < 1e-8


def test_a_shift_along_a_substrate_only_changes_phases():
    disc, wave, glass = (
        [(cylinder(30, 20, 5, 5), 6.0)],
        sf.PlaneWave(2.5, 0.4),
        substrate(2.25, (30, 4.0)),
    )
    known = in_place(disc, wave, substrate=glass).solve(wavelength=600, tol=1e-5)
    shift = np.array([300, -200, 0])
    lowered = [(cylinder(30, 20, 5), 6.0)]
    found = moved(
        lowered, wave, np.diag([1, -1, -1]), shift + np.array([0, 0, 5]), substrate=glass
    ).solve(wavelength=600, tol=1e-5)
    phase = np.exp(1j * found.omega * shift @ unit(2.5, 0.4))
    assert (
        miss(found.electric(POINTS + shift), phase * known.electric(POINTS)) < 2 * known.field_error
    )
    down = np.exp(-1.5j * found.omega * shift @ unit(2.4, 1.0))
    assert miss(found.far_field(2.4, 1.0), phase * down * known.far_field(2.4, 1.0)) < 2e-5
    assert miss(found.collected_power(0.8), known.collected_power(0.8)) < 2e-5


def test_a_t_matrix_is_about_the_origin_and_in_the_laboratorys_axes():
    problem = moved(SHAPES["nested"], shift=(20, 10, 5))
    found, known = (p.t_matrix(wavelength=600) for p in (problem, in_place(SHAPES["nested"])))
    assert (
        miss(found.averaged_cross_sections().extinction, known.averaged_cross_sections().extinction)
        < 1e-9
    )
    assert miss(found.scattering_matrix([0.3, 2.0]), known.scattering_matrix([0.3, 2.0])) < 1e-8
    assert miss(np.linalg.svdvals(found.matrix)[:8], np.linalg.svdvals(known.matrix)[:8]) < 1e-8


def test_modes_turn_with_the_body():
    shape, band = [(spheroid(12, 10), 12.25)], (0.07 - 0.01j, 0.09)
    (found,), (known,) = (p.resonances(m=0, omega=band) for p in (moved(shape), in_place(shape)))
    assert miss(found.omega, known.omega) < 1e-10
    there = POINTS[:1] @ TURN.T + SHIFT
    assert miss(found.electric(there) ** 2, (known.electric(POINTS[:1]) @ TURN.T) ** 2) < 1e-7
    rates = (
        mode.decay_rate(sf.Dipole(point, turn @ [0, 1, 1]), omega=0.08)
        for mode, point, turn in ((found, there[0], TURN), (known, POINTS[0], np.eye(3)))
    )
    assert miss(*rates) < 1e-7


def test_a_derivative_in_the_tilt_is_minus_that_in_the_waves_direction():
    def tilted(p):
        axis = unit(p[0], 0.0)
        return sf.Problem.scene(
            [body(*SHAPES["nested"][0], (p[2], 0, 0), axis)], sf.PlaneWave(p[1])
        )

    gradient = sf.differentiate(tilted, [0.7, 1.6, 30], "extinction", wavelength=600).gradient
    assert miss(gradient, gradient[1] * np.array([-1, 1, 0])) < 1e-7


def test_the_green_tensor_turns():
    source = np.array([24, 9, 28])
    known = (
        in_place(SHAPES["nested"])
        .assemble(wavelength=600, tol=1e-7)
        .green_tensor(POINTS[1:], source)
    )
    system = pickle.loads(pickle.dumps(moved(SHAPES["nested"]))).assemble(wavelength=600, tol=1e-7)
    found = system.green_tensor(POINTS[1:] @ TURN.T + SHIFT, TURN @ source + SHIFT)
    assert miss(found, TURN @ known @ TURN.T) < 1e-6


def test_a_users_source_is_asked_in_the_laboratory():
    class Wave(sf.Source):
        def free_field(self, points, omega, permittivity):
            return sf.PlaneWave(1.0, 0.4).free_field(points, omega, permittivity)

    points = 100 * noise(np.random.default_rng(0), 4, 3).real
    found, known = (
        moved(SHAPES["nested"], wave).solve(wavelength=600)
        for wave in (Wave(), sf.PlaneWave(1.0, 0.4))
    )
    assert miss(found.electric(points), known.electric(points)) < 1e-8


@pytest.mark.parametrize("plane", ["xy", [(1, 1, 0), (0, 1, 2)]])
def test_a_picture_outlines_the_body_in_its_plane(plane):
    solution = moved(SHAPES["nested"], sf.PlaneWave()).solve(wavelength=600, tol=1e-4)
    through = SHIFT + np.array([2, 1, 4])
    (line,) = sf.plot.field(solution, plane=plane, through=through, pixels=8).lines
    x, y = line.get_xydata()[np.isfinite(line.get_xdata())].T
    if plane == "xy":
        points = np.stack([x, y, np.full_like(x, through[2])], axis=1)
    else:
        points = through + np.outer(x, [1, 1, 0]) / 2**0.5 + np.outer(y, [-1, 1, 4]) / 18**0.5
    assert np.ptp(x) > 35
    assert miss(np.linalg.norm((points - SHIFT) @ TURN / [20, 20, 30], axis=1), 1) < 1e-4
