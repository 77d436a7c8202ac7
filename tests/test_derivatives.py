"""Derivatives against closed forms, identities, and differences of whole solves."""

import mie
import numpy as np
import pytest
from helpers import SILVER, cylinder, derivative, miss, particle, scene, slopes, spheroid, substrate

import spectralfield as sf
from spectralfield._derivatives.points import PointWorker

WAVE = sf.PlaneWave()
METAL = -10 + 1.2j


def agrees(found, parameters, expected, tol, doubt=1e-10):
    """It meets the tolerance, and its estimate covers its error, up to a doubt of the reference."""
    sizes = np.where(parameters, np.abs(parameters), 1)
    assert found.gradient.shape == np.shape(expected)
    assert np.max(found.error) <= tol
    assert miss(found.gradient * sizes, expected * sizes) <= np.max(found.error) + doubt


def shell(p, source=WAVE):
    return particle((p[0], 2.1), (p[1], p[2] + 1j * p[3]), source=source, host=p[4])


def shell_by_mie(p, omega=0.01):
    return mie.cross_sections(p[:2], [2.1, p[2] + 1j * p[3]], p[4], omega)


SHELL = [30, 40, -10, 1.2, 1.77]


@pytest.mark.parametrize("source", [WAVE, None], ids=["wave", "average"])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_a_shell_has_the_derivatives_of_the_mie_series(source, tol):
    found = sf.differentiate(lambda p: shell(p, source), SHELL, "scattering", omega=0.01, tol=tol)
    assert found.value == pytest.approx(shell_by_mie(SHELL)[1], rel=tol)
    agrees(found, SHELL, slopes(shell_by_mie, SHELL)[1], tol)


def test_a_complex_array_keeps_its_shape():
    points = np.array([[0, 5, 50], [45, 0, -20]])
    found = sf.differentiate(shell, SHELL, lambda s: s.electric(points, "scattered"), omega=0.01)

    def field(p):
        return mie.scattered_field(p[:2], [2.1, p[2] + 1j * p[3]], p[4], 0.01, points)

    assert found.value.shape == (2, 3)
    agrees(found, SHELL, slopes(field, SHELL), 1e-8)


def test_a_mesh_gives_the_derivatives_of_the_mie_series():
    def build(p):
        source = sf.Dipole((0, 0, p[1]), (1, 0, 0))
        return scene((sf.FacetedSphere(radius=p[0], facet=0, base=-p[0]), p[2] + 1j), source=source)

    def rate(p):
        return mie.dipole([p[0]], [p[2] + 1j], 1, 0.01, p[1], radial=False)[0]

    found = sf.differentiate(build, [30, 38, -9], "total", omega=0.01)
    agrees(found, [30, 38, -9], slopes(rate, [30, 38, -9], 3e-4), 1e-6)


def test_a_dipole_over_a_perfect_mirror_follows_the_closed_form():
    def build(p):
        mirror = sf.Substrate(sf.materials.PerfectConductor())
        return scene(source=sf.Dipole((0, 0, p[0]), (0, 0, 1)), host=p[1], substrate=mirror)

    def rate(p):
        u = 2 * 0.01 * np.sqrt(p[1]) * p[0]
        return 1 + 3 * (np.sin(u) / u**3 - np.cos(u) / u**2)

    found = sf.differentiate(build, [70, 1.8], "total", omega=0.01)
    agrees(found, [70, 1.8], slopes(rate, [70, 1.8]), 1e-6)


def test_sharp_metal_edges_obey_the_identities_of_scaling_and_translation():
    """A cross section is an area, so Σ length · ∂σ/∂length − ω ∂σ/∂ω = 2σ. All ε stand for ω²."""

    def build(p):
        body = cylinder(p[0], p[1], center=p[2]), p[3] * METAL
        return scene(body, source=WAVE, host=p[3])

    given = np.array([40, 30, 7, 1])
    found = sf.differentiate(build, given, "absorption", omega=0.01, tol=1e-5)
    products = found.gradient * given
    doubt = found.error * np.abs(products).max()
    assert abs(products[2]) <= doubt <= 1e-5 * np.abs(products).max()
    assert products[0] + products[1] - 2 * products[3] == pytest.approx(2 * found.value, abs=doubt)


def test_each_body_of_a_dimer_has_its_own_derivative():
    """The values are differences of order four between whole solves."""

    def build(p):
        bodies = (sf.Sphere(30, -33), p[0] + 1.2j), (sf.Sphere(30, 34), p[1] + 1.2j)
        return scene(*bodies, source=sf.Dipole((0, 0, 0), (0, 0, 1)))

    found = sf.differentiate(build, [-10, -10], "total", wavelength=600)
    assert found.gradient == pytest.approx([169.0675703, 120.5276884], rel=1e-6)


def along_a_direction(build, given, observe, seed=0, tol=1e-4, share=2e-3):
    """Compare with differences of tight solves along a random direction."""
    given = np.array(given, float)
    sizes = np.where(given, np.abs(given), 1)
    direction = np.random.default_rng(seed).uniform(-1, 1, len(given)) * sizes
    found = sf.differentiate(build, given, observe, omega=0.01, tol=tol)

    def value(t):
        problem = build(given + t * share * direction)
        return observe(problem.solve(omega=0.01, tol=tol / 1000, field_tol=1))

    expected = (8 * (value(1) - value(-1)) - value(2) + value(-2)) / (12 * share)
    assert found.error <= tol
    allowed = (found.error + tol / 30) * np.abs(found.gradient * sizes).max()
    assert abs(found.gradient @ direction - expected) <= allowed


def extinction(solution):
    return solution.cross_sections().extinction


@pytest.mark.parametrize("seed", range(4))
def test_random_polygons_agree_with_differences(seed):
    rng = np.random.default_rng(seed)
    corners = np.array([(20, 10), (60, 10), (60, 50), (20, 50)]) + rng.uniform(-8, 8, (4, 2))
    epsilon, rounding = rng.choice([12 + 0.5j, -14 + 2j]), rng.choice([0, 3])
    wave = sf.PlaneWave(np.pi)

    def build(p):
        ring = sf.Profile(p[:8].reshape(4, 2), rounding=rounding), p[8] * epsilon
        ground = substrate(2.25, (p[9], 4.0)) if seed % 2 else None
        return scene(ring, source=wave, substrate=ground)

    along_a_direction(build, [*corners.ravel(), 1, 20], extinction, seed)


class Egg(sf.Surface):
    def __init__(self, size, skew):
        self.size, self.skew = size, skew

    def outline(self, theta):
        radius = self.size * (1 + self.skew * np.cos(theta))
        return radius * np.sin(theta), radius * np.cos(theta)


class Resonant(sf.Material):
    def __init__(self, center):
        self.center = center

    def permittivity(self, omega):
        return 2 + 1e-4 / (self.center**2 - omega**2 - 2e-3j * omega)


CASES = {
    "a sphere that rests on glass": (
        lambda p: scene(
            (sf.Sphere(p[0], p[0]), METAL), source=sf.PlaneWave(np.pi), substrate=substrate(p[1])
        ),
        [30, 2.25],
    ),
    "a sphere that becomes a spheroid": (
        lambda p: particle((spheroid(p[0], p[1]), METAL), source=WAVE),
        [30, 30],
    ),
    "a wave that tilts": (
        lambda p: particle((spheroid(40, 20), p[1] + 1j), source=sf.PlaneWave(p[0])),
        [0.7, -9],
    ),
    "a graded medium": (
        lambda p: particle(
            (p[0], sf.Graded(lambda rho, z, omega: p[1] + p[2] * (rho**2 + z**2) / 1e4)),
            source=WAVE,
        ),
        [80, 3, -1],
    ),
    "a user's surface and material": (
        lambda p: particle((Egg(p[0], p[1]), Resonant(p[2])), source=WAVE),
        [50, 0.1, 0.012],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_other_parameters_agree_with_differences(name):
    along_a_direction(*CASES[name], extinction)


def test_a_loss_of_zero_has_a_derivative_to_one_side():
    def build(p):
        if p[1] < 0:
            raise ValueError("gain")
        return particle((p[0], 4 + 1j * p[1]), source=WAVE)

    def absorption(p):
        return np.subtract(*mie.cross_sections(p[:1], [4 + 1j * p[1]], 1, 0.01))

    found = sf.differentiate(build, [60, 0], "absorption", omega=0.01)
    assert found.value == pytest.approx(0, abs=1e-8)
    agrees(found, [60, 0], slopes(absorption, [60, 0]), 1e-8)


def test_a_dipole_leaves_the_axis():
    """Around a sphere, a sideways shift only turns the dipole."""

    def build(p):
        sphere = sf.FacetedSphere(radius=30, facet=0, base=-30)
        return scene((sphere, METAL), source=sf.Dipole((p[0], 0, 45), (1, 0, 1)))

    radial, across = (mie.dipole([30], [METAL], 1, 0.01, 45, each)[0] for each in (True, False))
    found = sf.differentiate(build, [0], "total", omega=0.01, tol=1e-4)
    assert found.gradient == pytest.approx([(radial - across) / 45], rel=found.error)


def test_caps_that_are_hemispheres_may_flatten():
    def build(p):
        return scene((cylinder(p[0], 70, rounding=12), METAL), source=WAVE)

    values = [extinction(build([12 + h]).solve(omega=0.01, tol=1e-8)) for h in (0, 0.02, 0.04)]
    found = sf.differentiate(build, [12], "extinction", omega=0.01, tol=1e-4)
    assert found.gradient == pytest.approx([np.dot([-3, 4, -1], values) / 0.04], rel=1e-4)


def silver_shell(p, source=WAVE):
    return particle((p[0], p[2]), (p[1], SILVER), source=source)


@pytest.mark.parametrize(
    ("source", "observe"), [(WAVE, "extinction"), (None, "extinction"), (WAVE, extinction)]
)
def test_a_spectrum_is_interpolated_with_its_derivatives(source, observe, monkeypatch):
    given, omegas = [30, 40, 2.1], np.linspace(0.009, 0.014, 60)
    solved, solve = [], PointWorker.solved
    monkeypatch.setattr(PointWorker, "solved", lambda *task: solved.append(task) or solve(*task))
    found = sf.differentiate(
        lambda p: silver_shell(p, source), given, observe, omega=omegas[::-1], tol=1e-5
    )

    def spectrum(p):
        pairs = zip(SILVER.epsilon_at(omega=omegas), omegas, strict=True)
        return [mie.cross_sections(p[:2], [p[2], silver], 1, w)[0] for silver, w in pairs][::-1]

    assert len(solved) <= 4 and found.value == pytest.approx(spectrum(given), rel=1e-5)
    agrees(found, given, slopes(spectrum, given, 1e-4), 1e-5)


def test_a_spectrum_on_a_mesh_agrees_with_its_single_points():
    def build(p):
        source = sf.Dipole((0, 0, p[1]), (0, 0, 1))
        return scene((cylinder(10, p[0], rounding=4), SILVER), source=source)

    given, omegas = [50, 32], np.linspace(0.009, 0.013, 50)
    found = sf.differentiate(build, given, "total", omega=omegas, tol=1e-3)
    chosen = [7, np.abs(found.gradient[:, 0]).argmax(), 41]
    single = sf.differentiate(build, given, "total", omega=omegas[chosen], tol=1e-6)
    part = sf.Derivatives(found.value[chosen], found.gradient[chosen], found.error[chosen])
    agrees(part, given, single.gradient, 1e-3, 1e-6)


def test_the_mode_of_a_sphere_moves_as_the_root_of_the_mie_denominator():
    def build(p):
        return particle((p[0], p[1]))

    def denominator(p, omega):
        """That of the magnetic dipole."""
        index, x = np.sqrt(p[1]), omega * p[0]
        return 1 / (index * x) - 1 / np.tan(index * x) - index * (1 / x - 1j)

    (mode,) = build([1, 16]).resonances(omega=(0.7 - 0.1j, 0.8), m=1)
    by_parameter = slopes(lambda p: denominator(p, mode.omega), [1, 16])
    expected = -by_parameter / derivative(lambda w: denominator([1, 16], w), mode.omega, 0.003)
    assert mode.gradient(build, [1, 16]) == pytest.approx(expected, rel=1e-8)
    with pytest.raises(ValueError, match=r"no mode of .* parameters \[ 1.1, 16. \]"):
        mode.gradient(build, [1.1, 16])


def test_a_mode_on_a_substrate_obeys_the_identities_of_scaling():
    """ω falls as 1 / length, and as 1 / √ε of all media together."""

    def build(p):
        disc = cylinder(p[0], p[1], center=p[1] / 2), p[2]
        return scene(disc, host=p[3], substrate=substrate(p[4]))

    given = np.array([100, 80, 15, 1, 2.1])
    (mode,) = build(given).resonances(omega=(0.008 - 0.001j, 0.009), m=0, tol=1e-4)
    products = mode.gradient(build, given, tol=1e-4) * given
    assert products[:2].sum() == pytest.approx(-mode.omega, rel=1e-4)
    assert products[2:].sum() == pytest.approx(-mode.omega / 2, rel=1e-4)
