"""Whether solves at the size limits keep to the default budget. It needs Linux.

    python examples/benchmarks/budget.py [--cap GIGABYTES] [NAME ...]

Each case runs in a process of its own, on one BLAS thread, with its address space capped. All take
about ten minutes.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
import warnings

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np

import spectralfield as sf

GLASS, METAL, OBLIQUE = sf.Constant(2.25 + 0.01j), sf.Constant(-10 + 1j), sf.PlaneWave(1.0)
SPHEROID, CAN = sf.Spheroid(axial=1.5, equatorial=1), sf.Cylinder(radius=1, length=2)
PEAR = sf.Revolution(lambda theta: 1 + 0.1 * np.cos(3 * theta))


def body(surface, material, source=None, **options):
    return sf.Problem.layered([sf.Layer(surface, material)], source, **options)


def dipole(x, z):
    return sf.Dipole((x, 0, z), (1, 0, 0))


def cases():
    """By name: a problem, the call, and omega. Each asks for tol=1e-10."""
    graded = sf.Graded(lambda rho, z, omega: 2 + 0.3 * z + 0.1j)
    needle, sheet = sf.Spheroid(axial=30, equatorial=1), [sf.Sheet(0.01 + 0.1j)]
    beads = [sf.Body(sf.Sphere(1, center=2.2 * i), METAL) for i in range(60)]
    resting, mirror = [sf.Body(sf.Sphere(1, center=1.01), METAL)], sf.Substrate(METAL)
    cavity = sf.Problem.scene(resting, sf.PlaneWave(2.5), substrate=mirror)
    row = [sf.Body(CAN, METAL, (2.3 * i, 0, 0), (0, i % 2, 1)) for i in range(3)]
    lying = [sf.Body(SPHEROID, METAL, (0, 0, 1.02), (1, 0, 0))]
    return {
        "sphere": (body(sf.Sphere(1), GLASS, OBLIQUE), "solve", 2000),
        "sphere-t": (body(sf.Sphere(1), GLASS), "t_matrix", 800),
        "spheroid": (body(SPHEROID, GLASS, OBLIQUE), "solve", 100),
        "spheroid-axial": (body(SPHEROID, GLASS, sf.PlaneWave()), "solve", 380),
        "spheroid-t": (body(SPHEROID, GLASS), "t_matrix", 45),
        "dipole-above": (body(SPHEROID, METAL, dipole(0, 1.505)), "solve", 0.1),
        "dipole-beside": (body(SPHEROID, METAL, dipole(1.04, 0)), "solve", 0.1),
        "pear": (body(PEAR, GLASS, OBLIQUE), "solve", 35),
        "graded": (body(sf.Sphere(1), graded, OBLIQUE), "solve", 12),
        "sheet": (body(needle, GLASS, OBLIQUE, matching=sheet), "solve", 0.1),
        "can": (body(CAN, GLASS, OBLIQUE), "solve", 20),
        "can-axial": (body(CAN, GLASS, sf.PlaneWave()), "solve", 50),
        "can-t": (body(CAN, GLASS), "t_matrix", 12),
        "can-dipole": (body(CAN, METAL, dipole(1.03, 0)), "solve", 0.1),
        "beads": (sf.Problem.scene(beads, OBLIQUE), "solve", 0.2),
        "mirror": (cavity, "solve", 12),
        "row": (sf.Problem.scene(row, OBLIQUE), "solve", 0.2),
        "lying": (sf.Problem.scene(lying, sf.PlaneWave(2.5), substrate=mirror), "solve", 0.2),
    }


def measure(name, cap):
    resource.setrlimit(resource.RLIMIT_AS, (int(cap * 1e9),) * 2)
    warnings.simplefilter("ignore", sf.AccuracyWarning)
    (problem, call, omega), start = cases()[name], time.perf_counter()
    error = getattr(problem, call)(omega=omega, tol=1e-10, progress=False).error
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{name:16} {time.perf_counter() - start:5.1f} s {peak:5.2f} GB   estimate {error:.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(cases()))
    parser.add_argument("--cap", type=float, default=4.0)
    options = parser.parse_args()
    if len(options.names) == 1:
        measure(options.names[0], options.cap)
    else:
        command = [sys.executable, __file__, "--cap", str(options.cap)]
        sys.exit(sum(bool(subprocess.run([*command, name]).returncode) for name in options.names))
