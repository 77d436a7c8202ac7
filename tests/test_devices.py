"""Cavities and flat optics: many corners, wide boxes, distant fields, and several processes."""

import numpy as np
import pytest
import scipy.special
from bullseye import bullseye
from helpers import cylinder, generators, miss, scene, substrate
from hypothesis import given
from micropillar import micropillar

import spectralfield as sf
from spectralfield import testing
from spectralfield._numerics import bessel

GAAS, ALAS = 3.48**2, 2.94**2


def ring(inner, outer, bottom, top):
    return sf.Profile([(inner, bottom), (outer, bottom), (outer, top), (inner, top)])


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_bullseye_on_resonance(tol):
    """NGSolve gives 19.343. The further digits are from a mesh with nine layers at each corner."""
    solution = bullseye(5).solve(wavelength=894, tol=tol)
    rates = solution.decay_rates()
    assert solution.error < tol
    assert [rates.total, rates.radiative] == pytest.approx([19.34398, 17.44064], rel=solution.error)


def test_a_micropillar_radiates_all_that_its_dot_gives():
    pillar, height = micropillar(8, 12, 1500)
    dot = sf.Dipole((0, 0, height), (1, 0, 0))
    solution = sf.Problem(pillar.domains, dot).solve(wavelength=920, tol=1e-3)
    assert solution.decay_rates().radiative == pytest.approx(2.174023, rel=solution.error + 3e-5)
    returned = solution.electric(dot.position, "scattered")[0].imag
    assert 1 + 1.5 * returned / (3.48 * solution.omega**3) == pytest.approx(2.174023, rel=1e-2)


def test_a_resonance_that_is_driven_through_a_near_field_keeps_an_honest_error():
    """The work on this dipole is nine times its power, and its error has any phase."""
    body = cylinder(236.0067, 344.6318, 30), 15.972467
    problem = scene(body, source=sf.Dipole((0, 0, 192.3159), (1, 0, 0)))
    modes = problem.resonances(m=1, wavelength=(660, 760), min_quality=150, tol=1e-3)
    for omega in modes[0].omega.real + modes[0].omega.imag * np.array([-1, 0.6]):
        exact, found = (problem.solve(omega=omega, tol=tol, field_tol=1) for tol in (1e-7, 1e-4))
        assert found.decay_rates().total == pytest.approx(
            exact.decay_rates().total, rel=3 * found.error
        )


def test_the_box_of_a_wide_device_keeps_close_to_it():
    wide = scene((cylinder(8000, 100, 0, 50), 2), source=sf.PlaneWave(), substrate=substrate(2.25))
    assert wide.solve(wavelength=600, tol=1e-2).domains[0].box.top < 500


def test_the_field_around_a_wide_box_is_that_of_a_ball():
    """Just beyond the mesh, J and H alone would overflow. The ball's exterior has neither."""
    body, wave = (ring(3000, 3400, -100, 100), 2), sf.PlaneWave(np.pi)
    found, exact = (
        scene(body, source=wave, substrate=ground).solve(wavelength=700, tol=1e-4)
        for ground in (substrate(1), None)
    )
    rho, z = np.meshgrid([0, 3200, 3900, 4100, 6000, 3e4], [-2e4, -700, 10, 650, 900, 2e5])
    for points in np.stack([0.6 * rho, 0.8 * rho, z], axis=-1):
        fields = (solution.electric(points, "scattered") for solution in (found, exact))
        assert miss(*fields) < 1e-3


@given(generators)
def test_bessel_tables_hold_in_every_regime(rng):
    top = rng.integers(1, 12)
    x = 10 ** rng.uniform(-2, 3.5, 600) * np.exp(1j * rng.choice([0, -0.001, 0.7, -0.7], 600))
    orders, growth = np.arange(top + 1)[:, None], np.abs(x.imag)
    exact = scipy.special.jve(orders, x)
    assert (
        np.abs(bessel.regular(top, x, growth) - exact) < 1e-11 * np.abs(exact).max(axis=0)
    ).all()


def test_a_point_beside_corners_has_the_singular_field_and_one_on_them_a_finite_one():
    """At a right-angled edge, cos(λπ/2) = (ε − 1) / (2 (ε + 1)), and E grows as r^(λ − 1)."""
    problem = scene((cylinder(1, 1), 12), source=sf.Dipole((0, 0, 3), (0, 0, 1)))
    r = np.array([8e-3, 1e-3, 0])
    field = problem.solve(omega=0.01).electric(np.c_[1 + r, 0 * r, 0.5 + r])
    normal = np.abs(field[:, 0] + field[:, 2])
    exponent = 2 / np.pi * np.arccos(11 / 26)
    assert np.log(normal[0] / normal[1]) / np.log(8) == pytest.approx(exponent - 1, abs=0.01)
    assert np.abs(field[2]).max() < 3 * np.abs(field[1]).max()


def test_workers_share_the_orders_and_change_nothing(monkeypatch):
    monkeypatch.setattr("spectralfield._mesh.method._WORTH_SHARING", 0)
    graded = sf.Graded(lambda rho, z, omega: 4 + z / 100)
    source, point = sf.Dipole((20, 10, 90), (1, 1j, 1)), [30, 0, 20]
    for ground in substrate(2.25), None:
        problem = scene((cylinder(50, 60, 10, 30), graded), source=source, substrate=ground)
        one, two = (problem.solve(wavelength=600, tol=1e-2, workers=count) for count in (1, 2))
        assert two.error == pytest.approx(one.error, rel=1e-6)
        assert two.decay_rates().shift == pytest.approx(one.decay_rates().shift, rel=1e-10)
        assert miss(two.electric(point), one.electric(point)) < 1e-10
    with pytest.raises(ValueError, match="workers=0 leaves nobody"):
        problem.solve(wavelength=600, workers=0)


def test_a_metalens_and_a_hundred_mirror_pairs_are_within_the_limits():
    rings = [(ring(350 * i, 350 * i + 150, 0, 600), 5.76) for i in range(1, 301)]
    assert "300 bodies" in repr(scene(*rings, substrate=substrate(2.25)))
    pairs = [(930 / 4 / 2.94, ALAS), (930 / 4 / 3.48, GAAS)] * 100
    mirror = scene(source=sf.PlaneWave(np.pi), substrate=substrate(GAAS, *pairs))
    # Under an odd quarter wave of the lower index, the admittance of the stack is all but 0.
    assert mirror.solve(wavelength=930).electric([0, 0, 0])[0] == pytest.approx(-2, abs=1e-10)


def test_past_the_limit_on_sides_a_scene_is_refused():
    star = sf.Profile([(5 + np.cos(t), np.sin(t)) for t in np.linspace(0, 6, 90)])
    with pytest.raises(ValueError, match="5400 sides and arcs, past the size limit of 5000"):
        scene(*[(star, 2.0)] * 60)


@pytest.mark.parametrize(
    ("facet", "rounding"), [(30, 0), (30, 5), (80, 0), (80, 20), (0, 0), (0, 7), (48, 36)]
)
def test_a_faceted_sphere_has_its_outline(facet, rounding):
    surface = sf.FacetedSphere(radius=40, facet=facet, rounding=rounding, base=3)
    testing.check_surface(surface)
    rho, z = surface.outline(np.linspace(0, np.pi, 20001))
    center = 3 + np.sqrt(40**2 - facet**2 / 4)
    assert (z.min(), z.max()) == pytest.approx((3, center + 40))
    assert np.hypot(rho, z - center).max() == pytest.approx(40)
    if facet and not rounding:
        assert rho[z < 3 + 1e-9].max() == pytest.approx(facet / 2, abs=0.01)
        height = center + 40 - 3
        volume = np.pi * height**2 * (40 - height / 3)
        assert -np.pi * np.trapezoid(rho**2, z) == pytest.approx(volume, rel=1e-6)
    elif facet:
        turns = np.diff(np.unwrap(np.angle(np.diff(z + 1j * rho))))
        step = np.abs(np.diff(z + 1j * rho)).mean()
        assert np.abs(turns).max() == pytest.approx(step / rounding, rel=1e-3)


def test_a_faceted_sphere_scatters_as_a_sphere_with_its_cap_cut_away():
    common = {"source": sf.PlaneWave(np.pi), "substrate": substrate(-16 + 1j, (2, 2.1))}
    faceted = scene((sf.FacetedSphere(radius=40, facet=48), -12 + 1j), **common)
    below = [(cylinder(30, 2, 0, -1), 2.1), (cylinder(30, 10, 0, -7), -16 + 1j)]
    cut = scene((sf.Sphere(40, 32), -12 + 1j), *below, **common)
    found, exact = (p.solve(wavelength=700, tol=1e-4).cross_sections() for p in (faceted, cut))
    assert found.extinction == pytest.approx(exact.extinction, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"facet": 90}, "facet=90.*a diameter, from 0 for a whole sphere to 80"),
        ({"facet": -1}, "a diameter"),
        ({"facet": 48, "rounding": 37}, "at most half the height, here 36"),
        ({"facet": 10, "rounding": -1}, "0 for a sharp edge"),
    ],
)
def test_a_facet_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.FacetedSphere(radius=40, **arguments)
