"""Scenes at 700 nm and the default tolerances. Errors are against tol 1e-11."""

from functools import partial

from cases import (
    DOWNWARDS,
    GLASS,
    GOLD,
    SIDEWAYS,
    SILICON,
    UPWARDS,
    VACUUM,
    WATER,
    ball,
    beads,
    capped_rod,
    disc,
    emitter,
    observed,
    on,
)
from timing import apart, show

import spectralfield as sf

SCENES = {
    "Capped rod, dipole 5 nm from its tip": (capped_rod(), emitter(42.5), WATER),
    "Capped rod, lit from the side": (capped_rod(), SIDEWAYS, WATER),
    "Sharp silicon disc": (disc(100, 100, SILICON), UPWARDS),
    "Sharp gold disc": (disc(50, 20, GOLD), UPWARDS),
    "Gold ring": ([sf.Body(sf.Torus(major=50, minor=12), GOLD)], UPWARDS),
    "Dimer with a 2 nm gap, lit from the side": (beads(2, 30, 2), SIDEWAYS, WATER),
    "Dimer with a dipole in its 1 nm gap": (beads(2, 40, 1), emitter(0)),
    "Dipole over a gold film, no body": ([], emitter(10), *on(GLASS, (45, GOLD))),
    "Sphere on a mirror, dipole in the gap": (ball(40, 1), emitter(0.5), *on(GOLD)),
    "Sphere on a mirror, lit from above": (ball(40, 1), DOWNWARDS, *on(GOLD)),
    "Sphere on a mirror, lit obliquely": (ball(40, 1), sf.PlaneWave(2.2), *on(GOLD)),
    "Sphere resting on glass": (ball(40), DOWNWARDS, *on(GLASS)),
    "Silicon disc on glass": (disc(100, 100, SILICON, 50), DOWNWARDS, *on(GLASS)),
    "Patch antenna": (disc(40, 30, GOLD, 15), DOWNWARDS, *on(GOLD, (8, GLASS))),
    "Hole in a gold film": (disc(75, 100, VACUUM, -50), DOWNWARDS, *on(GLASS, (100, GOLD))),
}


def value(name, **tolerances):
    return observed(sf.Problem.scene(*SCENES[name]), wavelength=700, **tolerances)[0]


def scenes():
    for name in SCENES:
        seconds, found, megabytes = apart(partial(value, name))
        error = abs(found / value(name, tol=1e-11, field_tol=1) - 1)
        show(name, seconds, error, f"{megabytes:.0f} MB")
