"""Uniaxial bodies beside their isotropic twins, and maps of an electron's loss."""

import time
from functools import partial

import numpy as np
from timing import in_turn, show

import spectralfield as sf

ORDINARY = sf.Constant(17 + 0.4j)
CRYSTAL = sf.Uniaxial(ordinary=ORDINARY, extraordinary=sf.Constant(6.2))
OBLIQUE, UPRIGHT = sf.PlaneWave(2.6), sf.Dipole((0, 0, 80), (0, 0, 1))
DISC = sf.Cylinder(radius=120, length=60, center=30)
GLASS = sf.Substrate(sf.Constant(2.25))
TWINS = {
    "Sharp disc, oblique": (DISC, OBLIQUE, None),
    "Sharp disc, dipole": (DISC, UPRIGHT, None),
    "On glass, oblique": (DISC, OBLIQUE, GLASS),
    "On glass, dipole": (DISC, UPRIGHT, GLASS),
    "Wide disc, oblique": (sf.Cylinder(radius=600, length=200, rounding=20), OBLIQUE, None),
    "Sphere, oblique": (sf.Sphere(60), OBLIQUE, None),
}


def solved(surface, source, substrate, material):
    problem = sf.Problem.scene([sf.Body(surface, material)], source, substrate=substrate)
    return problem.solve(wavelength=750, tol=1e-6, progress=False).error


def crystals():
    for name, case in TWINS.items():
        works = (partial(solved, *case, material) for material in (CRYSTAL, ORDINARY))
        (seconds, error), (twin, _) = in_turn(*works, rounds=2)
        show(name, seconds, error, f"{seconds / twin:.1f} times its isotropic twin")


def timed_map(problem, radii, tol):
    """The time and the error of each point."""
    system, found = problem.assemble(wavelength=500, tol=tol, field_tol=1), []
    for radius in radii:
        start = time.perf_counter()
        solution = system.solve(sf.ElectronBeam(100, (radius, 0)))
        solution.electron_probabilities()
        found.append((time.perf_counter() - start, solution.error))
    return np.transpose(found)


def electrons():
    """A disc of the radius 50, at tol=1e-4. Each map begins with the point nearest to its rim."""
    disc = sf.Body(sf.Cylinder(radius=50, length=20, rounding=3), sf.Constant(-10 + 0.5j))
    problem = sf.Problem.scene([disc])
    maps = {f"from {gap} nm beside": np.linspace(50 + gap, 100, 50) for gap in (0.5, 2, 5)}
    maps["across"] = np.r_[np.linspace(51, 99, 25), np.linspace(49, 1, 25)]
    for name, radii in maps.items():
        seconds, errors = timed_map(problem, radii, 1e-4)
        remark = f"{seconds.sum() / seconds.max():.1f} times the hardest, {seconds.max():.1f} s"
        show(f"50 points {name} a disc", seconds.sum(), errors.max(), remark)
        show("  the median of its last half", np.median(seconds[25:]), errors[25:].max())
