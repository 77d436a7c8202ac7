"""Times and errors beside the peers, and how cost grows. Needs the extra `benchmark`.

    python examples/benchmarks/run.py [peers] [tasks] [growth] [scenes] [plot] [--fem FILE]

Every time is the best of several runs on one BLAS thread. Each run builds a new `Problem`, and
includes the choice of resolution and the observable. All parts take about ten minutes.

The finite-element solver is not part of this project. FILE is a script that defines
total_rate(axial, equatorial, eps, wavelength, z0, order, h); without it, those rows are left out.
"""

import argparse
import os
import platform
import runpy
import sys
from functools import partial
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"
sys.path.append(str(Path(__file__).parents[1]))

import numpy as np  # noqa: E402
import scipy.linalg  # noqa: E402
from paper_manufactured import CASES  # noqa: E402
from scenes import scenes  # noqa: E402
from timing import in_turn, megabytes, show, timed  # noqa: E402

import spectralfield as sf  # noqa: E402

SILVER = sf.Drude.from_ev(6.0, 7.90, 0.051)
WATER = 1.7689
# Semi-axes, ε, wavelength and the dipole's height; then the rate from the Mie series in 60 digits,
# or from an independent spectral code.
SPHERE = (
    (8, 8, -2.0149475368323504 + 0.14650979368403222j, 444.3878080043021, 10),
    29988.481202877643,
)
ROD = (40, 10, -16 + 1.1j, 700, 45), 1000.6361442925695
# From the null-field method in extended precision.
ROD_AVERAGE, ROD_OBLIQUE, CHEBYSHEV = 1021.5197132966349, 1508.1950137772535, 576827.125352995


def body(surface, material, source=None, host=1.0):
    material = material if isinstance(material, sf.Material) else sf.Constant(material)
    return sf.Problem.layered([sf.Layer(surface, material)], source, sf.Constant(host))


def rod(material=-25 + 1.5j, source=None, aspect=5):
    return body(sf.Spheroid(axial=50, equatorial=50 / aspect), material, source, WATER)


def rate(axial, equatorial, permittivity, wavelength, height, tol=1e-9):
    dipole = sf.Dipole((0, 0, height), (0, 0, 1))
    problem = body(sf.Spheroid(axial=axial, equatorial=equatorial), permittivity, dipole)
    return problem.solve(wavelength=wavelength, tol=tol).decay_rates().total


def extinction(problem, **frequency):
    return problem.solve(**frequency).cross_sections().extinction


def onion(count):
    radii = np.linspace(20, 100, count)
    layers = [
        sf.Layer(sf.Sphere(r), sf.Constant([2.25, -5 + 0.3j][i % 2])) for i, r in enumerate(radii)
    ]
    return sf.Problem.layered(layers, sf.PlaneWave()).solve(wavelength=600)


def rustmatrix_rod():
    import rustmatrix

    index = np.sqrt((-25 + 1.5j) / WATER)
    scatterer = rustmatrix.Scatterer(
        radius=5000 ** (1 / 3), wavelength=800 / 1.33, m=index, axis_ratio=0.2, ddelt=1e-5, ndgs=2
    )
    scatterer.set_geometry((45.0, 45.0, 0.0, 0.0, 0.0, 0.0))
    return 2 * scatterer.wavelength * scatterer.get_S()[0, 0].imag


def peers(fem):
    for name, (case, exact), order, target in ("sphere", SPHERE, 12, 30), ("rod", ROD, 14, 50):
        peer = [partial(fem, *case, order, 3)] if fem else []
        (ours, value), *others = in_turn(partial(rate, *case), *peer)
        show(f"Decay rate, {name}", ours, abs(value / exact - 1))
        for theirs, value in others:
            remark = f"{theirs / ours:.0f} times slower; target {target}"
            show(f"  NGSolve, order {order}", theirs, abs(value / exact - 1), remark)

    (theirs, oblique), (ours, value) = in_turn(
        rustmatrix_rod,
        lambda: rod().t_matrix(wavelength=800).averaged_cross_sections().extinction,
        rounds=10,
    )
    show("T-matrix of a rod: rustmatrix", theirs, abs(oblique / ROD_OBLIQUE - 1))
    show(
        "  spectralfield, with the average",
        ours,
        abs(value / ROD_AVERAGE - 1),
        f"{ours / theirs:.0f} times its time; target 20",
    )

    import scattnlay

    size = 2 * np.pi * 50 / 500
    theirs, result = timed(lambda: scattnlay.scattnlay(np.array([size]), np.sqrt([-10 + 1j])))
    show("Plain sphere: scattnlay", theirs, abs(result[1] * np.pi * 2500 / 12800.546080988635 - 1))
    ours, value = timed(
        lambda: extinction(body(sf.Sphere(50), -10 + 1j, sf.PlaneWave()), wavelength=500)
    )
    show(
        "  spectralfield",
        ours,
        abs(value / 12800.546080988635 - 1),
        f"{ours / theirs:.0f} times its time",
    )

    case, matrix = (
        CASES["spherical"],
        np.random.default_rng(0).normal(size=(6273, 2 * 6273)).view(complex),
    )
    theirs, _ = timed(lambda: scipy.linalg.lu_factor(matrix, check_finite=False))
    print(f"{'Dense LU of size 6273':52} {theirs * 1e3:10.2f} ms")
    ours, _ = timed(lambda: case.problem().solve(omega=1.0))
    show(
        "  the paper's first example",
        ours,
        case.error(),
        f"{theirs / ours:.0f} times faster; target 500",
    )

    (few, small), (many, large) = in_turn(partial(onion, 5), partial(onion, 50))
    memory = megabytes(partial(onion, 50)) / megabytes(partial(onion, 5))
    show("5 layers (estimated error)", few, small.error)
    show(
        "  50 layers",
        many,
        large.error,
        f"{many / few:.1f} times the time, {memory:.1f} the memory; target 12",
    )

    wavelengths, wave = np.linspace(500, 1000, 1000), sf.PlaneWave(np.pi / 4)
    (single, _), (fitted, spectrum) = in_turn(
        lambda: extinction(rod(SILVER, wave), wavelength=750),
        lambda: rod(SILVER, wave).spectrum(wavelength=wavelengths, progress=False),
    )
    sweep = partial(
        rod(SILVER, wave).spectrum, wavelength=wavelengths[::4], fit=False, progress=False
    )
    serial, direct = timed(sweep)
    error = np.abs(spectrum["extinction"][::4] / direct["extinction"] - 1).max()
    show(
        "1000 wavelengths of a Drude rod",
        fitted,
        error,
        f"{fitted / single:.0f} times one; target 100",
    )
    parallel, again = timed(partial(sweep, workers=2), 10)
    error = np.abs(again["extinction"] / direct["extinction"] - 1).max()
    show(
        "250 solves on two workers",
        parallel,
        error,
        f"{serial / parallel:.2f} times faster; target 1.7",
    )


def tasks(fem):
    def report(name, work, error):
        seconds, result = timed(work)
        show(name, seconds, error(result), f"{megabytes(work):.0f} MB")

    for name in ("spherical", "spherical, ω = 10"):
        case = CASES[name]
        report(
            f"The paper's example: {name}",
            lambda c=case: c.problem().solve(omega=c.omega),
            lambda _, c=case: c.error(),
        )

    def paper_dipole():
        c = sf.Spherical()
        domains = [
            sf.Inner(c, 8.0, material=SILVER, n=40),
            sf.Shell(c, 8.0, 20.0, n=50),
            sf.Compactified(c, 20.0, n=20),
        ]
        solution = sf.Problem(domains, sf.Dipole((0, 0, 10), (0, 0, 1)), n_angular=180).solve(
            energy=3.0, tol=1e-9
        )
        return solution.far_field(np.pi / 2, 0)[2] / solution.omega**2

    report(
        "The paper's example: dipole",
        paper_dipole,
        lambda p: abs(p / (-1.799843640044633 + 0.3062567253670431j) - 1),
    )
    wave = sf.PlaneWave(np.pi / 4)
    report(
        "Nanorod at oblique incidence",
        lambda: extinction(rod(source=wave), wavelength=800),
        lambda v: abs(v / ROD_OBLIQUE - 1),
    )
    solution, axis = rod(source=wave).solve(wavelength=800), np.linspace(-80, 80, 300)
    points = np.stack(np.broadcast_arrays(axis, 0.0, axis[:, None]), axis=-1)
    report(
        "  its field on 300 × 300 points (estimated error)",
        lambda: solution.electric(points),
        lambda _: solution.error,
    )
    lobed = sf.Revolution(lambda theta: 250 * (1 + 0.15 * np.cos(2 * theta)))
    report(
        "Chebyshev particle at oblique incidence",
        lambda: extinction(body(lobed, 2.25, wave), wavelength=550),
        lambda v: abs(v / CHEBYSHEV - 1),
    )
    report(
        "A nanorod's plasmons from 1.5 to 2.6 eV",
        lambda: body(sf.Spheroid(axial=40, equatorial=10), SILVER).resonances(
            energy=(1.5 - 0.2j, 2.6)
        ),
        lambda modes: abs(modes[0].omega / (0.009110421192884912 - 0.00015267307532088503j) - 1),
    )


def growth(fem):
    wave = sf.PlaneWave(np.pi / 4)
    solution, rng = rod(source=wave).solve(wavelength=800), np.random.default_rng(0)

    def field(count):
        solution.electric(rng.uniform(-80, 80, (count, 3)))
        return solution

    def dipole(gap):
        return body(sf.Sphere(8), SILVER, sf.Dipole((0, 0, 8 + 8 * gap), (0, 0, 1))).solve(
            energy=2.79
        )

    def beside(gap):
        return rod(source=sf.Dipole((10 + gap, 0, 0), (1, 0, 1))).solve(wavelength=800, tol=1e-6)

    series = {
        "Size parameter of a sphere, tol 1e-9": (
            (3, 30, 300, 1000),
            lambda x: body(sf.Sphere(1), 1.78, wave).solve(omega=x, tol=1e-9),
        ),
        "Size parameter of a 2:1 spheroid": (
            (1, 3, 10, 30),
            lambda x: body(sf.Spheroid(axial=1, equatorial=0.5), 1.78, wave).solve(omega=x),
        ),
        "Aspect ratio": (
            (5, 20, 100, 1000),
            lambda a: rod(source=wave, aspect=a).solve(wavelength=800),
        ),
        "Dipole gap over radius": ((0.25, 0.1, 0.025, 0.01), dipole),
        "Gap in nm of a dipole beside a rod, off the axis": ((20, 5, 2), beside),
        "Field points": ((10**4, 10**5, 10**6), field),
    }
    for name, (values, work) in series.items():
        for value in values:
            seconds, result = timed(partial(work, value), 0.5)
            show(
                f"{name}: {value} (estimated error)",
                seconds,
                result.error,
                f"{megabytes(partial(work, value)):.0f} MB",
            )


def plot(fem):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
    for ax, title, (case, exact) in zip(
        axes, ("Silver sphere", "Tip of a rod"), (SPHERE, ROD), strict=True
    ):
        curves = {
            "spectralfield, tol 1e-1 to 1e-11": [
                partial(rate, *case, 10.0**-n) for n in range(1, 12, 2)
            ]
        }
        if fem:
            curves["NGSolve, order 4 to 14"] = [partial(fem, *case, n, 3) for n in range(4, 15, 2)]
        for label, runs in curves.items():
            seconds, values = np.transpose([timed(run, 0.3) for run in runs])
            ax.loglog(seconds, np.abs(values / exact - 1) + 1e-16, "o-", label=label)
        ax.set(title=title, xlabel="time (s)")
    axes[0].set_ylabel("relative error of the decay rate")
    axes[0].legend(loc="lower right", fontsize="small")
    figure.savefig("error_against_time.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, tasks, growth, scenes, plot)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    parser.add_argument("--fem", metavar="FILE")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {np.__version__}, scipy {scipy.__version__}"
    )
    for name in options.parts or parts:
        parts[name](options.fem and runpy.run_path(options.fem)["total_rate"])
