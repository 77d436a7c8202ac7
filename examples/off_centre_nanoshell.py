"""A gold nanoshell whose silica core is shifted along the axis.

The shift mixes the shell's multipoles, and gathers the field where the gold is thin.
Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf


def nanoshell(shift):
    core = sf.Layer(sf.Sphere(35, center=shift), sf.Constant.from_index(1.45))
    shell = sf.Layer(sf.Sphere(45), sf.materials.gold)
    return sf.Problem.layered([core, shell], sf.PlaneWave(), sf.Constant.from_index(1.33))


def main():
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
    shells = {f"shifted by {shift} nm": nanoshell(shift) for shift in (0, 7)}
    spectra = sf.sweep(shells, wavelength=np.linspace(500, 950, 226), tol=1e-4)
    sf.plot.spectrum(spectra, "extinction", ax=left)
    centred, shifted = spectra.wavelength[spectra["extinction"].argmax(axis=1)]
    print(f"The shift moves the peak from {centred:.0f} to {shifted:.0f} nm.")
    sf.plot.field(nanoshell(7).solve(wavelength=shifted, tol=1e-6), ax=right).set_title(
        f"{shifted:.0f} nm"
    )
    figure.savefig("off_centre_nanoshell.png")


if __name__ == "__main__":
    main()
