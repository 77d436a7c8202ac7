"""A gold sphere on a gold mirror, on a spacer of 1 nm, under the oblique light of a dark field.

The peak in the red is the gap plasmon, of order m = 0. Takes about a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

gold, spacer = sf.materials.gold, sf.Constant.from_index(1.45)
problem = sf.Problem.scene(
    [sf.Body(sf.Sphere(40, center=40), gold)],
    source=sf.PlaneWave(theta=np.radians(125)),
    substrate=sf.Substrate(gold, films=[(1, spacer)]),
)


def dark_field(solution):
    return {
        "all scattering": solution.cross_sections().scattering,
        "within NA 0.8": solution.collected_power(0.8),
    }


def main(count=51, orders=(0, 1), corners=(1.4 - 0.2j, 2.1), tol=1e-4):
    figure, axes = pyplot.subplot_mosaic("sfg;pmn", figsize=(12, 6.4), layout="constrained")
    wavelengths = np.linspace(900, 525, count)
    spectrum = problem.spectrum(wavelength=wavelengths, observe=dark_field, tol=tol, field_tol=1)
    sf.plot.spectrum(spectrum, ax=axes["s"]).set_ylabel("cross section (nm²)")

    modes = [mode for m in orders for mode in problem.resonances(m=m, energy=corners, tol=tol)]
    for mode in modes:
        print(f"m = {mode.m}: {2 * np.pi / mode.omega.real:.0f} nm, Q = {mode.quality:.1f}")
    sf.plot.resonances(modes, ax=axes["p"])
    gap = (-14, 14, -11, 11)
    for mode, ax in zip((modes[0], modes[-1]), (axes["m"], axes["n"]), strict=True):
        sf.plot.field(mode, "Ez", extent=gap, ax=ax).set_title(f"Mode of order {mode.m}")

    peak = 2 * np.pi / modes[0].omega.real
    solution = problem.solve(wavelength=peak, tol=tol)
    sf.plot.field(solution, log=True, ax=axes["f"]).set_title(f"{peak:.0f} nm")
    sf.plot.field(solution, extent=gap, ax=axes["g"]).set_title("The gap")
    figure.savefig("sphere_on_mirror.png", dpi=90)


if __name__ == "__main__":
    main()
