"""Gold shells on a silica core, in water: the thinner the shell, the redder its resonance.

A sweep over geometries, then the field and the radiation pattern of one. Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf


def nanoshell(thickness):
    core = sf.Layer(sf.Sphere(50), sf.Constant.from_index(1.45))
    shell = sf.Layer(sf.Sphere(50 + thickness), sf.materials.gold)
    return sf.Problem.layered(
        [core, shell], source=sf.PlaneWave(), host=sf.Constant.from_index(1.33)
    )


def main():
    figure = pyplot.figure(figsize=(12, 3.8), layout="constrained")
    shells = {f"{thickness} nm": nanoshell(thickness) for thickness in (5, 10, 20)}
    spectra = sf.sweep(shells, wavelength=np.linspace(500, 1100, 301), tol=1e-6)
    sf.plot.spectrum(spectra, "extinction", ax=figure.add_subplot(131))
    peaks = spectra.wavelength[spectra["extinction"].argmax(axis=1)]
    print("The extinction peaks at", ", ".join(f"{peak:.0f}" for peak in peaks), "nm.")
    solution = shells["10 nm"].solve(wavelength=peaks[1])
    sf.plot.field(solution, ax=figure.add_subplot(132)).set_title(
        f"10 nm shell at {peaks[1]:.0f} nm"
    )
    sf.plot.radiation_pattern(solution, ax=figure.add_subplot(133, projection="polar"))
    figure.savefig("nanoshell.png", dpi=85)


if __name__ == "__main__":
    main()
