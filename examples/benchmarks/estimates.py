"""True errors over their estimates, on seeded random problems for both methods.

The true error is the difference from a solve with far tighter tolerances. With arguments such as
`_mesh.accuracy.estimate.PEAK=1`, the problems are solved again with each of those constants
changed, which shows what it does for the estimate and what it costs.
"""

import importlib
import os
import sys
import time
import warnings
from unittest import mock

import numpy as np

import spectralfield as sf

COUNT, TOLERANCES = 16, (1e-3, 1e-5, 1e-7)


def material(rng):
    is_metal = rng.random() < 0.4
    real = rng.uniform(-30, -12) if is_metal else rng.uniform(2, 14)
    return sf.Constant(complex(real, rng.uniform(0.3, 2) * (is_metal or rng.random() < 0.5)))


def source(rng, top):
    if rng.random() < 0.5:
        return sf.Dipole((0, 0, top + rng.uniform(0.1, 0.5)), (rng.random() < 0.5, 0, 1))
    return sf.PlaneWave(np.pi - rng.choice([0, 0.6]), polarization=rng.choice(["p", "s"]))


def smooth(rng):
    """A sphere, a spheroid or a coated sphere."""
    axial, equatorial = rng.uniform(0.3, 1, 2)
    surfaces = [
        [sf.Sphere(axial)],
        [sf.Spheroid(axial=axial, equatorial=equatorial)],
        [sf.Sphere(0.7 * axial), sf.Sphere(axial)],
    ][rng.integers(3)]
    layers = [sf.Layer(surface, material(rng)) for surface in surfaces]
    return sf.Problem.layered(layers, source(rng, axial)), rng.uniform(0.3, 1.5)


def meshed(rng):
    """A sharp or a round cylinder, or a dimer; half of them on glass."""
    radius, height = rng.uniform(0.3, 0.8), rng.uniform(0.6, 1.4)
    rounding, bead = rng.choice([0, 0.1, 0.25]), 0.23 * height
    surfaces = [sf.Cylinder(radius=radius, length=height, rounding=rounding, center=height / 2)]
    if rng.random() < 0.25:
        surfaces = [sf.Sphere(bead, center) for center in (bead + 0.02, height - bead)]
    substrate = sf.Substrate(sf.Constant(2.25)) if rng.random() < 0.5 else None
    bodies = [sf.Body(surface, material(rng)) for surface in surfaces]
    problem = sf.Problem.scene(bodies, source(rng, height), substrate=substrate)
    return problem, rng.uniform(0.3, 1.5)


def resonant(rng):
    """A dipole in a dielectric cylinder, on the flank of a line whose Q is 100 or more."""
    while True:
        permittivity, height, m = rng.uniform(12, 60), rng.uniform(0.8, 2), int(rng.integers(2))
        radius, rounding = rng.uniform(0.7, 1.2), rng.choice([0, 0, 0.2])
        surface = sf.Cylinder(radius=radius, length=height, rounding=rounding, center=height / 2)
        dipole = sf.Dipole((0, 0, height * rng.uniform(0.2, 0.8)), (m, 0, 1 - m))
        substrate = sf.Substrate(sf.Constant(2.25)) if rng.random() < 0.4 else None
        body = sf.Body(surface, sf.Constant(permittivity))
        problem = sf.Problem.scene([body], dipole, substrate=substrate)
        omega = rng.uniform(4, 7) / permittivity**0.5
        if modes := problem.resonances(m=m, omega=(omega, 1.12 * omega), min_quality=100):
            return problem, modes[0].omega.real + rng.uniform(-2, 2) * modes[0].omega.imag


def observed(solution, points):
    is_wave = solution.source.position is None
    value = solution.cross_sections().scattering if is_wave else solution.decay_rates().total
    return value, solution.electric(points, "scattered")


def cases(kind):
    """Each problem with its frequency, points on a sphere around it, and the truth there."""
    rng = np.random.default_rng(7)
    for _ in range(COUNT):
        problem, omega = kind(rng)
        theta = np.linspace(0.02, 1.5, 25)
        points = rng.uniform(1.5, 1.7) * np.c_[np.sin(theta), 0 * theta, np.cos(theta)]
        tol, field_tol = (1e-12, 1e-12) if kind is smooth else (1e-10, 1e-6)
        truth = problem.solve(omega=omega, tol=tol, field_tol=field_tol)
        yield problem, omega, points, observed(truth, points)


def report(name, problems, exponent):
    """The tolerance of the field is this power of `tol`."""
    ratios, start = [], time.perf_counter()
    for problem, omega, points, (value, field) in problems:
        for tol in TOLERANCES:
            solution = problem.solve(omega=omega, tol=tol, field_tol=tol**exponent)
            found, near = observed(solution, points)
            miss = np.abs(near - field).max() / np.abs(field).max()
            ratios.append([abs(found / value - 1) / solution.error, miss / solution.field_error])
    median, worst = np.median(ratios, axis=0), np.max(ratios, axis=0)
    print(
        f"{name:48} observable: median {median[0]:.2g}, worst {worst[0]:.2g}; "
        f"field: median {median[1]:.2g}, worst {worst[1]:.2g}; {time.perf_counter() - start:.1f} s",
        flush=True,
    )


KINDS = ("_nested", smooth, 0.5), ("_mesh", meshed, 0.5), ("_mesh", resonant, 0)

if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.AccuracyWarning)
    os.environ["TQDM_DISABLE"] = "1"
    for folder, kind, exponent in KINDS:
        report(kind.__name__, problems := list(cases(kind)), exponent)
        for change in (argument for argument in sys.argv[1:] if argument.startswith(folder)):
            path, value = change.split("=")
            module, name = f"spectralfield.{path}".rsplit(".", 1)
            with mock.patch.object(importlib.import_module(module), name, float(value)):
                report(change, problems, exponent)
