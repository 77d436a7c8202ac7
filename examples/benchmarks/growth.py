"""How time and memory grow from the usual to ten times that, at tol 1e-6. Errors are estimates."""

import math
from functools import partial

import cases
import numpy as np
from cases import DOWNWARDS, GLASS, GOLD, OBLIQUE, SILICON, UPWARDS, ball, beads, body, disc, on
from timing import apart, show

import spectralfield as sf

scene = sf.Problem.scene
UNIT = 700 / (2 * np.pi)  # the length whose size parameter is 1


def onion(count):
    materials = [GLASS, sf.Constant(-5 + 0.3j)] * count
    surfaces = map(sf.Sphere, np.linspace(20, 100, count))
    return sf.Problem.layered(list(map(sf.Layer, surfaces, materials)), UPWARDS)


def spheroid(size):
    return body(sf.Spheroid(axial=size * UNIT, equatorial=size * UNIT / 2), 1.78, OBLIQUE)


def films(count):
    return on(GLASS, *[(75, sf.Constant(5.3)), (120, GLASS)] * (count // 2))


# The values of each quantity, and the problem for one of them.
SERIES = {
    "Layers": ((5, 50), onion),
    "Beads": ((2, 6, 20), lambda n: scene(beads(n, 20, 5), UPWARDS)),
    "Sharp discs": (
        (2, 6, 20),
        lambda n: scene([disc(50, 30, SILICON, 40 * i)[0] for i in range(n)], UPWARDS),
    ),
    "Films under a sphere": ((2, 6, 20), lambda n: scene(ball(50), DOWNWARDS, *films(n))),
    "Size of a sphere": ((30, 300), lambda x: body(sf.Sphere(x * UNIT), 1.78, OBLIQUE)),
    "Size of a 2:1 spheroid": ((3, 10, 30), spheroid),
    "Size of a sharp cylinder": (
        (1, 3, 10),
        lambda x: scene(disc(x * UNIT, x * UNIT, GLASS), UPWARDS),
    ),
    "Size of a cylinder on glass": (
        (1, 3, 10),
        lambda x: scene(disc(x * UNIT, x * UNIT, GLASS, x * UNIT / 2), DOWNWARDS, *on(GLASS)),
    ),
    "Aspect ratio": ((5, 50), lambda aspect: cases.rod(source=OBLIQUE, aspect=aspect)),
    "1/gap of a dipole at a sphere": (
        (0.5, 5),
        lambda n: body(sf.Sphere(8), GOLD, cases.emitter(8 + 1 / n)),
    ),
    "1/gap of a dipole beside a rod": (
        (0.1, 0.3, 1),
        lambda n: cases.rod(source=sf.Dipole((10 + 1 / n, 0, 0), (1, 0, 1))),
    ),
    "1/gap of a dimer": ((1, 10), lambda n: scene(beads(2, 40, 1 / n), cases.emitter(0))),
    "1/gap over a mirror": ((1, 10), lambda n: scene(ball(40, 1 / n), DOWNWARDS, *on(GOLD))),
}
MAPS = {
    "Field points, spheroid": lambda: cases.rod(source=OBLIQUE),
    "Field points, capped rod": lambda: scene(cases.capped_rod(), OBLIQUE),
    "Field points, on glass": lambda: scene(ball(40), DOWNWARDS, *on(GLASS)),
}


def solved(name, value):
    return cases.observed(SERIES[name][1](value), wavelength=700, tol=1e-6, field_tol=1)[1]


def mapped(name, count):
    solution = MAPS[name]().solve(wavelength=700, tol=1e-6, progress=False)
    solution.electric(np.random.default_rng(0).uniform(-150, 150, (count, 3)))
    return solution.field_error


def growth():
    runs = [(name, values, solved) for name, (values, _) in SERIES.items()]
    for name, values, work in runs + [(name, (10**4, 10**5), mapped) for name in MAPS]:
        first = None
        for value in values:
            seconds, error, megabytes = apart(partial(work, name, value))
            remark = f"{megabytes:.0f} MB"
            if first:
                remark += f"; as its power {math.log(seconds / first, value / values[0]):.1f}"
            first = first or seconds
            show(f"{name}: {value}", seconds, error, remark)
