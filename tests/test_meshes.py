"""Outlines, and the meshes that are made of them."""

import numpy as np
import pytest
from helpers import cylinder, generators, miss, particle, scene, spheroid, variant
from hypothesis import given, settings

import spectralfield as sf
from spectralfield import testing
from spectralfield._mesh.domains import Meshed
from spectralfield._mesh.scenes import Scene
from spectralfield._numerics import hierarchical

EMITTER = sf.Dipole((0, 0, 3), (0, 0, 1))


def random_bodies(rng):
    """In a row: apart, all but touching, touching or overlapping. With each comes its volume."""
    top, u = 0.0, rng.uniform
    for _ in range(rng.integers(1, 5)):
        r, h = np.exp(u(-1, 1, 2))
        z, kind = top + h + rng.choice([0, 1e-4, u(0, 1), -u(0, 1)]), rng.integers(5)
        yield [
            sf.Sphere(h, z),
            spheroid(h, r, z),
            cylinder(r, 2 * h, min(r, h) * rng.choice([0, 1, u(0.05, 1)]), z),
            sf.Torus(major=r + h, minor=h, center=z),
            sf.Profile([(0, z - h), (r, z - h), (0, z + h)], rng.choice([0, 0.05 * min(r, h)])),
        ][kind]
        top = z + h


def holds(surface, w):
    """By the winding number of a fine polygon."""
    rho, z = surface.outline(np.linspace(0, np.pi, 4001))
    corners = np.append(z + 1j * rho, z[0] + 1j * rho[0])[:, None] - w
    return np.abs(np.angle(corners[1:] / corners[:-1]).sum(axis=0)) > np.pi, np.abs(corners).min(
        axis=0
    )


@settings(max_examples=25)
@given(generators)
def test_a_mesh_fills_its_ball_with_positive_jacobians_and_the_right_materials(rng):
    bodies = [sf.Body(surface, sf.Constant(2)) for surface in random_bodies(rng)]
    ball = Meshed.around(bodies, sf.Constant(1), [None] * len(bodies))
    cells, (nodes, weights) = Scene(ball).plain_mesh.cells, hierarchical.gauss(14)
    w, by_xi, by_eta = cells.map(
        np.arange(len(cells))[:, None, None], nodes[None, :, None], nodes[None, None]
    )
    jacobian = (by_xi.conj() * by_eta).imag
    assert jacobian.min() > 0
    assert (weights @ jacobian @ weights).sum() == pytest.approx(
        np.pi / 2 * ball.outer**2, rel=1e-9
    )
    middles, regions, clearance = w[:, 7, 7], np.zeros(len(cells)), np.inf
    for region, body in enumerate(bodies, 1):
        is_inside, distance = holds(body.surface, middles)
        regions[is_inside], clearance = region, np.minimum(clearance, distance)
    assert (regions == cells.regions)[clearance > 0.01].all()
    assert (cells.locate(middles)[0] == np.arange(len(cells))).all()


@pytest.mark.parametrize(
    ("surface", "volume"),
    [
        (cylinder(1, 3), 3 * np.pi),
        (cylinder(1, 5, 1, center=7), 3 * np.pi + 4 * np.pi / 3),
        (sf.Torus(major=3, minor=1), 6 * np.pi**2),
        (sf.Profile([(0, 3), (2, 0), (0, 0)]), 4 * np.pi),
        (sf.Profile([(1, 0), (2, 0), (2, 1), (1, 1)]), 3 * np.pi),
        (sf.Profile([(0, 1), (1, 0), (0, -1)], rounding=0.5**0.5), 2**0.5 * np.pi / 3),
    ],
    ids=repr,
)
def test_an_outline_encloses_its_volume(surface, volume):
    rho, z = surface.outline(np.linspace(0, np.pi, 100_001))
    assert -np.pi * np.trapezoid(rho**2, z) == pytest.approx(volume, rel=1e-4)


DOME = sf.Profile([(0, 1), (1, 1), (1, 0), (0, 0)], rounding=[0, 1, 0, 0])


def own_surface(outline):
    return variant(sf.Surface, outline=lambda self, theta: outline(theta))


def capped(theta):
    """The radius of a rod that is 4 long and 2 wide."""
    c, s = np.abs(np.cos(theta)), np.sin(theta)
    return np.where(c > s, 2 * c, 1 / np.maximum(s, c))


@pytest.mark.parametrize(
    ("own", "drawn"),
    [
        (sf.Revolution(lambda t: 1 / np.maximum(np.abs(np.cos(t)), np.sin(t))), cylinder(1, 2)),
        (sf.Revolution(capped), cylinder(1, 4, 1)),
        (
            own_surface(lambda t: (2 + np.sin(2 * t), np.cos(2 * t))),
            sf.Torus(major=2, minor=1),
        ),
        (own_surface(lambda t: (np.sin(t), np.maximum(np.cos(t), 0))), DOME),
    ],
    ids=["kink", "curvature", "ring", "halting"],
)
def test_the_corners_of_an_outline_are_found(own, drawn):
    found, exact = (
        particle((s, 4 + 1j), source=EMITTER).solve(omega=0.5, tol=1e-7) for s in (own, drawn)
    )
    assert miss(found.decay_rates().nonradiative, exact.decay_rates().nonradiative) < 1e-7


def test_a_parameter_of_infinite_speed_and_a_jump_in_the_third_derivative():
    def rate(surface, *others):
        problem = scene((surface, 4 + 1j), *others, source=EMITTER)
        return problem.solve(omega=0.5).decay_rates().total

    by_height = own_surface(lambda t: (np.sqrt(t * (np.pi - t)), np.pi / 2 - t))
    bead = sf.Sphere(0.3, -2), 2.0
    assert miss(rate(by_height, bead), rate(sf.Sphere(np.pi / 2), bead)) < 1e-6
    by_angle = sf.Revolution(lambda t: (np.sin(t) ** 3 + np.abs(np.cos(t)) ** 3) ** (-1 / 3))
    by_powers = own_surface(lambda t: (np.sin(t) ** (2 / 3), np.cbrt(np.cos(t) * abs(np.cos(t)))))
    layered = particle((by_angle, 4 + 1j), source=EMITTER).solve(omega=0.5)
    assert miss(layered.decay_rates().total, rate(by_powers)) < 1e-6


def test_check_surface_accepts_a_cone_and_refuses_what_is_no_outline():
    testing.check_surface(sf.Revolution(lambda t: 4 + t))
    for outline, message in [
        (lambda self, t: (np.sin(t) + 1, np.cos(t)), "start and end on the axis"),
        (lambda self, t: (np.sin(3 * t), np.cos(t)), "crosses the axis"),
        (lambda self, t: (np.sin(t), np.cos(t) * (1 + 1e-3 * (t.size == 1))), "its own point"),
    ]:
        with pytest.raises(AssertionError, match=message):
            testing.check_surface(variant(sf.Surface, outline=outline))


DISC, WAVE, PEC = (cylinder(2, 1), 4.0), sf.PlaneWave(), sf.materials.perfect_conductor
REFUSALS = {
    "crosses or touches itself": lambda: sf.Profile([(1, 0), (2, 1), (2, 0), (1, 1)]),
    "touches or crosses the axis near ρ = -1": lambda: sf.Profile(
        [(0, 0), (-1, 1), (1, 2), (0, 3)]
    ),
    "start and end on the axis": lambda: sf.Profile([(0, 0), (1, 0), (1, 1)]),
    "minor less than major": lambda: sf.Torus(major=1, minor=1),
    "at most the radius and half the length, here 0.5": lambda: cylinder(2, 1, 0.6),
    "does not fit: it takes": lambda: sf.Profile([(0, 0), (1, 0), (0, 1)], rounding=0.9),
    "2 radii for 3 points": lambda: sf.Profile([(0, 0), (1, 0), (0, 1)], rounding=[0, 0]),
    "Body 0.*hidden.*the later one holds": lambda: scene((0.3, 2.0), DISC),
    "Body 0.*wholly hidden": lambda: scene((1, 2.0), (2, 3.0)),
    "use Problem.scene": lambda: particle((sf.Sphere(1, -2), 2.0), (sf.Sphere(1, 2), 2.0)),
    "are not nested.*Problem.scene": lambda: particle((1, 2.0), DISC),
    "lies on the surface of Cylinder": lambda: scene(
        DISC, source=sf.Dipole((1, 0, 0.5), (1, 0, 0))
    ).solve(omega=1),
    "1000 bodies, not 1001": lambda: scene(*[(sf.Sphere(1, 3 * i), 2.0) for i in range(1001)]),
    "scene is past the size limit.*in one unit": lambda: scene(DISC, source=WAVE).solve(omega=900),
    "Move the source further": lambda: scene(
        DISC, source=sf.Dipole((1, 0, 0.5001), (1, 0, 0))
    ).solve(omega=1),
    "corner of a conductor.*rounding": lambda: scene((DISC[0], PEC), source=WAVE).solve(omega=1),
    "perfect_conductor on Torus.*shorts": lambda: scene(
        (sf.Torus(major=2, minor=1), PEC)
    ).resonances(omega=(1 - 0.1j, 1.1)),
    "critical range": lambda: scene((DISC[0], sf.Drude(1, 0.1, 1e-3))).resonances(
        omega=(0.052 - 1e-3j, 0.06)
    ),
    "Give a Body its position=": lambda: sf.Sphere(1, (3, 0, 0)),
    "surface must be a Surface": lambda: testing.check_surface(sf.Cylinder),
    "field_tol=2 is a relative error": lambda: scene(DISC, source=WAVE).solve(omega=1, field_tol=2),
    "1 entries for 2 bodies": lambda: scene(DISC, (1, 2.0), matching=[None]),
    r"bodies\[0\]": lambda: sf.Problem.scene([sf.Layer(sf.Sphere(1), sf.Constant(2))]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("tilt", np.geomspace(1e-9, 1e-6, 7))
def test_points_in_line_with_a_side_stay_outside_a_corner_that_is_almost_square(tilt):
    """They are as near to both sides of that corner, to rounding error."""
    corners = [(2670 + 120 * tilt, -120), (2770, -120), (2770, 2900), (0, 2900)]
    cup = sf.Profile([(0, 2800), (2670, 2800), (2670, 0), *corners])
    drawing = Scene(Meshed.around([sf.Body(cup, sf.Constant(2))], sf.Constant(1), [None])).drawing
    assert not drawing.region_at(-120 + 1j * np.linspace(100, 2600, 500)).any()
