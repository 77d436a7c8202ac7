"""Bodies on their own axes. Errors are the estimates."""

import time
from functools import partial

import numpy as np
from spectra import tabulated_gold
from timing import apart, show, timed

import spectralfield as sf

ROD, BALL = sf.Cylinder(radius=12.5, length=75, rounding=12.5), sf.Sphere(30)
METAL, GLASS = sf.Constant(-10 + 1.2j), sf.Substrate(sf.Constant(2.25))


def lying(gap, material):
    rod = sf.Body(ROD, material, (0, 0, 12.5 + gap), (1, 0, 0))
    return sf.Problem.scene([rod], sf.PlaneWave(np.pi), substrate=GLASS)


def solved(problem, wavelength, tol):
    solution = problem.solve(wavelength=wavelength, tol=tol, progress=False)
    solution.cross_sections()
    return solution.error


def pair(surface, offset, axes=((0, 0, 1), (0, 0, 1)), height=0, **options):
    places = np.array([0, 0, height]) + np.outer([0, 1], offset)
    bodies = list(map(partial(sf.Body, surface, METAL), places, axes))
    return sf.Problem.scene(bodies, sf.PlaneWave(np.pi, np.pi / 4), **options)


def grid(count, substrate):
    """Spheres that are a radius apart, in rows."""
    across = int(np.ceil(np.sqrt(count)))
    places = [(90 * (i % across), 90 * (i // across), 33) for i in range(count)]
    bodies = [sf.Body(BALL, METAL, place) for place in places]
    return solved(sf.Problem.scene(bodies, sf.PlaneWave(np.pi), substrate=substrate), 600, 1e-6)


def clusters(table=None):
    gold = sf.read_material(table) if table else tabulated_gold()
    for name, gap in ("1 nm above glass", 1), ("resting on glass", 0):
        single, error = timed(lambda gap=gap: solved(lying(gap, gold), 700, 1e-4), 6)
        show(f"A rod {name}, tol 1e-4", single, error)
        start, wavelengths = time.perf_counter(), np.linspace(550, 850, 200)
        error = lying(gap, gold).spectrum(wavelength=wavelengths, tol=1e-4, progress=False)["error"]
        seconds = time.perf_counter() - start
        show("  its spectrum", seconds, error.max(), f"{seconds / single:.0f} solves")
    along = (1, 0, 0), (1, 0, 0)
    pairs = {
        "Two spheres on glass": pair(BALL, (63, 0, 0), height=33, substrate=GLASS),
        "Two rods side by side": pair(ROD, (0, 26.25, 0), along),
        "Two rods side by side, on glass": pair(ROD, (0, 26.25, 0), along, 13.75, substrate=GLASS),
        "Two crossed rods": pair(ROD, (0, 0, 26.25), ((1, 0, 0), (1, 1, 0))),
    }
    for name, problem in pairs.items():
        for tol in 1e-4, 1e-6:
            show(f"{name}, r/10, tol {tol:.0e}", *timed(partial(solved, problem, 600, tol), 0.1))
    for name, substrate in ("free", None), ("on glass", GLASS):
        for count in 5, 50:
            seconds, error, megabytes = apart(partial(grid, count, substrate))
            show(f"{count} spheres, {name}, tol 1e-6", seconds, error, f"{megabytes:.0f} MB")
