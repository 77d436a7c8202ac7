"""Devices at full size, alone and beside NGSolve. Errors are against far tighter solves."""

from functools import partial

import elements
import numpy as np
from bullseye import bullseye
from cases import GLASS, GOLD, ball, disc, observed, on
from micropillar import micropillar
from timing import apart, compare, show
from zone_plate import zone_plate

import spectralfield as sf

GAAS = 3.48**2
# The total rates at 894 and 924.68 nm, from solves whose estimates are below 1e-8.
BULLSEYE, PILLAR = 19.343994, 19.983496


def pillar_with_dot():
    pillar, height = micropillar(15, 25, 2000)
    dot = sf.Dipole((0, 0, height), (1, 0, 0))
    return sf.Problem(pillar.domains, dot)


def off_axis():
    return sf.Problem(bullseye(5).domains, sf.Dipole((50, 0, -80), (1, 0, 0)))


def oblique(bodies, spacer):
    return sf.Problem.scene(bodies, sf.PlaneWave(2.2), *on(GOLD, (spacer, GLASS)))


# The problem, and the arguments of its solve.
DEVICES = {
    "Bullseye of 5 rings": (partial(bullseye, 5), {"wavelength": 894, "tol": 1e-4}),
    "Its dot 50 nm off the axis": (off_axis, {"wavelength": 894, "tol": 1e-2}),
    "Bullseye of 4 rings": (partial(bullseye, 4), {"wavelength": 894, "tol": 1e-3}),
    "Bullseye of 40 rings": (partial(bullseye, 40), {"wavelength": 894, "tol": 1e-3}),
    "Micropillar": (pillar_with_dot, {"wavelength": 924.68, "tol": 1e-2}),
    "Zone plate": (partial(zone_plate, 25, 200e3), {"wavelength": 500, "tol": 1e-3}),
    "Sphere on a mirror": (partial(oblique, ball(40), 1), {"wavelength": 700}),
    "Patch antenna": (
        partial(oblique, disc(40, 30, GOLD, 15), 8),
        {"wavelength": 700, "field_tol": 1e-7},
    ),
}


def value(name, **changes):
    build, arguments = DEVICES[name]
    return observed(build(), **arguments | changes)


def peer_bullseye(*resolution):
    slabs = [(np.inf, 1), (0, GAAS), (-160, 1.45**2), (-400, -32.2 + 2j)]
    trenches = [(r, r + 100, -160, 0, 1) for r in (360 + 330 * np.arange(5)).tolist()]
    return elements.Device(slabs, trenches, (2100, -600, 400), 894, *resolution).rate(-80, 3.48)


def peer_pillar(*resolution):
    pillar, height = micropillar(15, 25, 2000)
    layers = [
        (body.surface.length, body.material.permittivity(1.0)) for body in pillar.domains[0].bodies
    ]
    tops = np.cumsum([length for length, _ in layers]).tolist()
    discs = [(0, 1000, *z, e) for *z, (_, e) in zip([0, *tops], tops, layers, strict=False)]
    box = 1400, -200, tops[-1] + 400
    return elements.Device([(np.inf, 1), (0, GAAS)], discs, box, 924.68, *resolution).rate(
        height, 3.48
    )


def devices():
    for name in DEVICES:
        seconds, (_, estimate), megabytes = apart(partial(value, name))
        show(name, seconds, estimate, f"(estimated) {megabytes:.0f} MB")
    for name, exact, peer in (
        ("Bullseye of 5 rings", BULLSEYE, partial(peer_bullseye, 7, 0.45, 4)),
        ("Micropillar", PILLAR, partial(peer_pillar, 6, 0.5, 1)),
    ):
        compare(name, lambda name=name: value(name, field_tol=1)[0], exact, "NGSolve", peer)
