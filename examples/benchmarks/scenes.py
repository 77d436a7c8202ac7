"""Scenes on a mesh at the default tolerances, and how their cost grows with the bodies."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import show, timed

import spectralfield as sf

GOLD, SILICON, WATER = sf.Constant(-16 + 1.1j), sf.Constant(14.2 + 0.08j), sf.Constant(1.7689)
ROD = [sf.Body(sf.Cylinder(radius=12.5, length=75, rounding=12.5), GOLD)]
UPWARDS, SIDEWAYS = sf.PlaneWave(), sf.PlaneWave(np.pi / 2)


def emitter(z):
    return sf.Dipole((0, 0, z), (0, 0, 1))


def disc(radius, length, material, center=0):
    return sf.Body(sf.Cylinder(radius=radius, length=length, center=center), material)


def beads(count, radius, gap):
    centers = (np.arange(count) - (count - 1) / 2) * (2 * radius + gap)
    return [sf.Body(sf.Sphere(radius, center), GOLD) for center in centers]


USUAL = {
    "Capped rod, dipole 5 nm from its tip": (ROD, emitter(42.5), WATER),
    "Capped rod, lit from the side": (ROD, SIDEWAYS, WATER),
    "Sharp silicon disc": ([disc(100, 100, SILICON)], UPWARDS),
    "Sharp gold disc": ([disc(50, 20, GOLD)], UPWARDS),
    "Gold ring": ([sf.Body(sf.Torus(major=50, minor=12), GOLD)], UPWARDS),
    "Dimer with a 2 nm gap, lit from the side": (beads(2, 30, 2), SIDEWAYS, WATER),
    "Dimer with a dipole in its 1 nm gap": (beads(2, 40, 1), emitter(0)),
}
GLASS, VACUUM, DOWNWARDS = sf.Constant(2.25), sf.Constant(1), sf.PlaneWave(np.pi)
ON_GLASS, ON_GOLD = (VACUUM, sf.Substrate(GLASS)), (VACUUM, sf.Substrate(GOLD))


def on_films(material, *films):
    return VACUUM, sf.Substrate(material, films)


def ball(radius, gap=0):
    return [sf.Body(sf.Sphere(radius, radius + gap), GOLD)]


USUAL |= {
    "Dipole over a gold film, no body": ([], emitter(10), *on_films(GLASS, (45, GOLD))),
    "Sphere on a mirror, dipole in the gap": (ball(40, 1), emitter(0.5), *ON_GOLD),
    "Sphere on a mirror, lit from above": (ball(40, 1), DOWNWARDS, *ON_GOLD),
    "Sphere on a mirror, lit obliquely": (ball(40, 1), sf.PlaneWave(2.2), *ON_GOLD),
    "Sphere resting on glass": (ball(40), DOWNWARDS, *ON_GLASS),
    "Silicon disc on glass": ([disc(100, 100, SILICON, 50)], DOWNWARDS, *ON_GLASS),
    "Patch antenna": ([disc(40, 30, GOLD, 15)], DOWNWARDS, *on_films(GOLD, (8, GLASS))),
    "Hole in a gold film": ([disc(75, 100, VACUUM, -50)], DOWNWARDS, *on_films(GLASS, (100, GOLD))),
    **{
        f"Sphere on a spacer of {d} nm": (ball(50), DOWNWARDS, *on_films(GOLD, (d, GLASS)))
        for d in (20, 2, 0.5)
    },
    "Sphere on ten films": (
        ball(50),
        DOWNWARDS,
        *on_films(GLASS, *[(75, sf.Constant(5.3)), (120, GLASS)] * 5),
    ),
}
ROWS = {
    **{f"{n} beads": (beads(n, 20, 5), UPWARDS) for n in (2, 5, 10, 20, 40)},
    **{
        f"{n} sharp discs": ([disc(50, 30, SILICON, 40 * i) for i in range(n)], UPWARDS)
        for n in (2, 5, 10, 20)
    },
}


def observable(scene, **tolerances):
    solution = sf.Problem.scene(*scene).solve(wavelength=700, **tolerances)
    if solution.source.position is None:
        return solution.cross_sections().extinction, solution.error
    return solution.decay_rates().total, solution.error


def measured(scene):
    """With the peak memory of the whole process, since sparse factors escape tracemalloc."""
    seconds, result = timed(lambda: observable(scene))
    return seconds, *result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def scenes(fem):
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name, scene in (USUAL | ROWS).items():
            seconds, value, error, megabytes = pool.submit(measured, scene).result()
            if name in USUAL:
                error = abs(value / observable(scene, tol=1e-11, field_tol=1)[0] - 1)
            else:
                name += " (estimated error)"
            show(name, seconds, error, f"{megabytes:.0f} MB")
