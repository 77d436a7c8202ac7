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
