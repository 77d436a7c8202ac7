"""Operators of other physics: acoustics and Laplace's equation."""

import attrs
import numpy as np
import pytest
from helpers import gradient, miss, particle, spheroid, unit, variant
from scipy.integrate import solve_ivp
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import spectralfield as sf
from spectralfield import testing

AROUND = unit(np.array([0.3, 1.2, 2.5]), np.array([0.7, 2.0, -1.0]))


@attrs.frozen
class Fluid(sf.Material):
    density: complex
    speed: complex

    def permittivity(self, omega):
        return self.speed**-2


class Acoustics(sf.Operator):
    def orders(self, m):
        return {"pressure": m}

    def unknowns(self, field):
        return {"pressure": field.electric[2]}

    def electric(self, u, medium, m):
        return 0, 0, u["pressure"].value

    def magnetic(self, u, medium, m):
        return 0, 0, 0

    def equation(self, name, medium):
        stiffness = 1 / medium.material.density
        return stiffness, {name: stiffness * medium.omega**2 * medium.permittivity}


@attrs.frozen
class Sound(sf.Source):
    """A monopole or, without a position, a plane wave."""

    position: tuple | None = None
    direction: tuple = (0.6, 0, 0.8)
    detuning: float = 1.0

    def free_field(self, points, omega, permittivity):
        k = self.detuning * omega * np.sqrt(permittivity)
        if self.position is None:
            pressure = np.exp(1j * k * points @ np.array(self.direction))
        else:
            distance = np.linalg.norm(points - self.position, axis=-1)
            pressure = np.exp(1j * k * distance) / distance
        return pressure[..., None] * [0, 0, 1], 0 * points


class Soft(sf.MatchingCondition):
    opaque = True

    def equations(self, surface):
        return [surface.outside.value("pressure")]


WATER, OIL = Fluid(2.0, 1.25), Fluid(3.0, 0.8 - 0.05j)
DEGREES = np.arange(60)


def drop(fluid, source, surface=None, **options):
    layers = [sf.Layer(surface or sf.Sphere(1), fluid)]
    return sf.Problem.layered(layers, source, WATER, operator=Acoustics(), **options)


def hankel(x, derivative=False):
    return spherical_jn(DEGREES, x, derivative) + 1j * spherical_yn(DEGREES, x, derivative)


def partial_waves(fluid, omega):
    x, y = omega / WATER.speed, omega / fluid.speed
    slope = (
        spherical_jn(DEGREES, y, True)
        / spherical_jn(DEGREES, y)
        * y
        / x
        * WATER.density
        / fluid.density
    )
    return (spherical_jn(DEGREES, x, True) - slope * spherical_jn(DEGREES, x)) / (
        slope * hankel(x) - hankel(x, True)
    )


@pytest.mark.parametrize("fluid", [OIL, Fluid(5.0, WATER.speed), Fluid(1 + 0.2j, 0.7)])
def test_a_drop_scatters_sound_as_its_series_says(fluid):
    solution, k = drop(fluid, Sound()).solve(omega=2), 2 / WATER.speed
    for observable in solution.multipoles, solution.force:
        with pytest.raises(ValueError, match="not electromagnetic"):
            observable()
    t, weights = partial_waves(fluid, 2), 2 * DEGREES + 1
    angular = eval_legendre(DEGREES, (AROUND @ Sound().direction)[:, None])
    pressure = solution.unknowns(1.3 * AROUND, "scattered")["pressure"]
    assert (
        miss(pressure, angular @ (weights * 1j**DEGREES * t * hankel(1.3 * k)))
        < 3 * solution.error
        < 1e-9
    )
    assert miss(solution.far_field(0.3, 0.7)[2], angular[0] @ (weights * t) / (1j * k)) < 1e-10
    areas = solution.cross_sections()
    expected = 4 * np.pi / k**2 * np.array([-weights @ t.real, weights @ np.abs(t) ** 2])
    assert (areas.extinction, areas.scattering) == pytest.approx(expected, rel=1e-10)
    assert (areas.absorption == 0) == (fluid.speed == WATER.speed)


def test_a_monopole_has_the_rate_of_its_series():
    k, solution = 2 / WATER.speed, drop(OIL, Sound(tuple(2 * AROUND[1]))).solve(omega=2, tol=1e-9)
    reaction = (2 * DEGREES + 1) @ (partial_waves(OIL, 2) * hankel(2 * k) ** 2)
    assert solution.decay_rates().total == pytest.approx(1 + reaction.real, rel=1e-9)


def test_a_monopole_within_a_needle_balances():
    fluid, position = Fluid(3.0, 0.8), (0, 0, 0.3)
    solution = drop(fluid, Sound(position), spheroid(1, 0.2)).solve(omega=2, tol=1e-6)
    reaction = solution.unknowns(position, "scattered")["pressure"]
    assert solution.decay_rates().total == pytest.approx(
        1 + reaction.imag * fluid.speed / 2, rel=1e-7
    )


def test_a_soft_sphere():
    areas, k = (
        drop(OIL, Sound(), matching=[Soft()]).solve(omega=2).cross_sections(),
        2 / WATER.speed,
    )
    expected = (
        4 * np.pi / k**2 * (2 * DEGREES + 1) @ np.abs(spherical_jn(DEGREES, k) / hankel(k)) ** 2
    )
    assert (areas.extinction, areas.scattering) == pytest.approx([expected] * 2, rel=1e-10)


@pytest.mark.parametrize("position", [None, (0, 0, 2), (0, 0, 0.2)])
def test_a_source_is_held_to_the_equations_of_the_operator(position):
    with pytest.warns(sf.AccuracyWarning, match="does not solve the equations of Acoustics"):
        drop(Fluid(3.0, 0.8), Sound(position, detuning=1.001)).solve(omega=2)


class Electrostatics(Acoustics):
    def equation(self, name, medium):
        return medium.permittivity, {}


class Uniform(sf.Source):
    def free_field(self, points, omega, permittivity):
        return -(points @ [1, 0, 2])[..., None] * np.array([0, 0, 1]), 0 * points


@pytest.mark.parametrize("aspect", [1, 3, 0.25])
def test_a_spheroid_in_a_uniform_field_has_its_depolarisation_factors(aspect):
    problem = particle((spheroid(aspect, 1), 5 + 1j), source=Uniform(), operator=Electrostatics())
    solution, eccentricity = problem.solve(omega=1), np.sqrt(1 - aspect**-2 + 0j)
    axial = (
        1 / 3
        if aspect == 1
        else ((np.arctanh(eccentricity) / eccentricity - 1) / (aspect**2 - 1)).real
    )
    field = np.array([1, 0, 2]) / (1 + (4 + 1j) * np.array([(1 - axial) / 2, 0, axial]))
    assert miss(solution.unknowns(0.2 * AROUND)["pressure"], -0.2 * AROUND @ field) < 1e-11
    for refused in solution.cross_sections, lambda: solution.far_field(0, 0):
        with pytest.raises(ValueError, match="no waves"):
            refused()


@attrs.frozen
class Layered(Acoustics):
    """The stiffness is multiplied by a function of the radius."""

    profile: object

    def equation(self, name, medium):
        stiffness, terms = super().equation(name, medium)
        return stiffness * self.profile(np.hypot(medium.rho, medium.z)), terms


def test_a_narrow_feature_of_an_equation_is_resolved_or_reported():
    def solve(profile, source):
        problem = attrs.evolve(drop(WATER, source), operator=Layered(profile))
        return problem.solve(omega=2, tol=1e-6)

    def bump(r):
        return 1 + 0.5 * np.exp(-(((r - 0.4) / 0.04) ** 2))

    def radial(r, y):
        return [y[1] / (r * r * bump(r)), -((k * r) ** 2) * y[0]]

    # Only the spherical mean of a wave reaches the centre, and that solves an ordinary equation.
    k, start = 2 / WATER.speed, 0.1
    regular = [spherical_jn(0, k * start), k * start**2 * spherical_jn(0, k * start, True)]
    value, flux = solve_ivp(radial, (start, 1), regular, rtol=1e-11, atol=1e-13).y[:, -1]
    centre = 1j / k / (value * k * hankel(k, True)[0] - flux * hankel(k)[0])
    wave = Sound(direction=(0, 0, 1))
    assert solve(bump, wave).unknowns([0, 0, 0])["pressure"] == pytest.approx(centre, rel=1e-6)
    with pytest.warns(sf.AccuracyWarning, match="coefficient of Layered.equation has a jump"):
        solve(lambda r: 1.0 + (r < 0.5), wave)
    with pytest.raises(ValueError, match="varies in space"):
        solve(bump, Sound((0, 0, 0.2)))
    assert solve(np.ones_like, Sound((0, 0, 2))).decay_rates().total == pytest.approx(1, rel=1e-9)


def test_a_faint_loss_keeps_its_digits():
    def absorption(loss):
        return drop(Fluid(5 + loss, 1.25), Sound()).solve(omega=0.01).cross_sections().absorption

    t, k = partial_waves(Fluid(5 + 1e-4j, 1.25), 0.01)[:8], 0.01 / WATER.speed
    expected = -4 * np.pi / k**2 * (2 * DEGREES[:8] + 1) @ (t.real + np.abs(t) ** 2)
    assert absorption(1e-4j) == pytest.approx(expected, rel=1e-8, abs=0)
    assert absorption(1e-9j) == pytest.approx(1e-5 * expected, rel=1e-8, abs=0)


@attrs.frozen
class Porous(sf.MatchingCondition):
    """A skin through which some fluid seeps. Its loss is known only by the flux into it."""

    seepage: float

    def equations(self, surface):
        inside, outside = surface.inside, surface.outside
        leak = 1j * self.seepage * surface.area * outside.value("pressure")
        return [
            outside.value("pressure") - inside.value("pressure"),
            outside.flux("pressure") - inside.flux("pressure") + leak,
        ]


def test_a_loss_that_fluxes_cannot_resolve_gets_a_warning():
    solution = drop(Fluid(5, 1.25), Sound(), matching=[Porous(1e-9)]).solve(omega=0.01)
    with pytest.warns(sf.AccuracyWarning, match="difference of large fluxes"):
        solution.cross_sections()


@pytest.mark.parametrize("surface", [sf.Sphere(1), sf.Torus(major=1, minor=0.4)])
def test_the_loss_of_a_condition_in_unknowns_obeys_the_optical_theorem(surface):
    wave, k = Sound(direction=(0, 0, 1)), 2 / WATER.speed
    solution = drop(Fluid(5, 1.25), wave, surface, matching=[Porous(0.3)]).solve(omega=2, tol=1e-6)
    areas, forward = solution.cross_sections(), solution.far_field(0, 0)[2]
    assert areas.absorption > 0.1 * areas.scattering
    assert areas.extinction == pytest.approx(4 * np.pi / k * forward.imag, rel=1e-5)


@pytest.mark.parametrize("body", [sf.Sphere(1), spheroid(1, 0.5)])
def test_the_built_in_unknowns_make_the_field(body):
    solution = particle((body, 4 + 1j), source=sf.Dipole((1, 1, 1.5), (1, 1j, 0.5))).solve(
        omega=1, tol=1e-8
    )
    for point in 0.3 * AROUND[0], 1.2 * AROUND[2]:
        for part in "total", "scattered", "incident":
            u, turn = solution.unknowns(point, part), np.exp(1j * np.arctan2(point[1], point[0]))
            plus, minus = u["plus"] * turn, u["minus"] / turn
            slope = gradient(lambda p, part=part: solution.unknowns(p, part)["scalar"], point, 5e-3)
            field = np.array([(plus + minus) / 2, (plus - minus) / 2j, u["z"]]) - slope
            assert miss(field, solution.electric(point, part)) < 1e-7


def test_new_physics_is_checked_against_its_own_equations():
    testing.check_operator(Acoustics(), Sound(), 2.0, 1.0, material=OIL, host=WATER)
    testing.check_operator(Electrostatics(), Uniform(), 1.0, 1.0)


class Doubling(sf.MatchingCondition):
    def equations(self, surface):
        return [
            surface.outside.value("pressure") - 2 * surface.inside.value("pressure"),
            surface.flux_jump("pressure"),
        ]


@pytest.mark.parametrize(
    ("operator", "source", "options", "message"),
    [
        (Acoustics(), Sound(detuning=1.1), {"material": OIL, "host": WATER}, "does not solve"),
        (
            variant(Acoustics, matching=lambda self: Doubling()),
            Sound(),
            {"material": OIL, "host": WATER},
            "equal media",
        ),
        (
            Acoustics(),
            Sound(),
            {"material": Fluid(1 + 0.2j, 0.7), "host": WATER},
            "Energy comes out",
        ),
    ],
)
def test_broken_physics_is_caught(operator, source, options, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_operator(operator, source, 1.0, 1.0, **options)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"orders": lambda self, m: ["pressure"]}, "orders.0. is"),
        ({"orders": lambda self, m: {"pressure": m / 2}}, "names and integers"),
        ({"orders": lambda self, m: {"p" if m else "pressure": m}}, "same names"),
        ({"unknowns": lambda self, field: {"p": field.electric[2]}}, "keys of orders"),
        ({"electric": lambda self, u, medium, m: u["pressure"].value}, "three components"),
        ({"magnetic": lambda self, u, medium, m: (0, 0, 1)}, "constant component"),
        ({"equation": lambda self, name, medium: 1.0}, "stiffness, terms"),
        ({"equation": lambda self, name, medium: (1.0, {"p": 1})}, "keys are among"),
        ({"equation": lambda self, name, medium: (0, {})}, "stiffness 0"),
        ({"equation": lambda self, name, medium: (1, {name: np.nan})}, "must be finite"),
        ({"equation": lambda self, name, medium: (1, {name: 1 + medium.z})}, "Helmholtz"),
        ({"equation": lambda self, name, medium: (1, {name: 1 - 1j})}, "grows"),
        ({"matching": lambda self: None}, "must be a MatchingCondition"),
        ({"matching": lambda self: sf.Sheet(0)}, "cannot take from the unknowns"),
        ({"parity": lambda self, name: 0}, "parity"),
    ],
)
def test_an_operator_that_breaks_its_contract_is_refused(methods, message):
    problem = attrs.evolve(drop(OIL, Sound()), operator=variant(Acoustics, **methods))
    with pytest.raises((TypeError, ValueError), match=message):
        problem.solve(omega=1)


@attrs.frozen
class Skinned(Acoustics):
    """Every surface is porous."""

    seepage: float

    def matching(self):
        return Porous(self.seepage)


def test_an_operators_own_matching_is_checked_for_loss_on_a_mesh():
    def areas(**changes):
        problem = drop(Fluid(5, 1.25), Sound(direction=(0, 0, 1)), sf.Cylinder(radius=1, length=1))
        return attrs.evolve(problem, **changes).solve(omega=2).cross_sections()

    tight = areas(operator=Skinned(0.0))
    assert tight.absorption == 0 and tight.scattering == pytest.approx(areas().scattering, rel=1e-6)
    with pytest.warns(sf.AccuracyWarning, match="difference of large fluxes"):
        assert areas(operator=Skinned(0.3)).absorption > 0.1 * tight.scattering


def test_the_estimate_covers_an_absorption_that_is_taken_from_a_flux():
    class Copy(sf.VectorOperator):
        def electric(self, u, medium, m):
            return super().electric(u, medium, m)

    graded = sf.Graded(lambda rho, z, omega: 3 + 0.5j + 0.3 * z)
    layers = [sf.Layer(sf.Cylinder(radius=1, length=1, rounding=0.3), graded)]
    exact = sf.Problem.layered(layers, sf.PlaneWave()).solve(omega=1, tol=1e-10).cross_sections()
    found = sf.Problem.layered(layers, sf.PlaneWave(), operator=Copy()).solve(omega=1, tol=1e-4)
    assert miss(found.cross_sections().absorption, exact.absorption) < found.error
