"""A gold rod under 5 nm of silica, in water.

A coating of even thickness is not confocal with its core, so a blended shell joins the two
surfaces. Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

core = sf.Layer(sf.Spheroid(axial=40, equatorial=12), sf.materials.gold)
coat = sf.Layer(sf.Spheroid(axial=45, equatorial=17), sf.Constant.from_index(1.45))
light, water = sf.PlaneWave(theta=np.pi / 2), sf.Constant.from_index(1.33)
problems = {
    "bare": sf.Problem.layered([core], light, water),
    "coated": sf.Problem.layered([core, coat], light, water),
}


def main():
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
    spectra = sf.sweep(problems, wavelength=np.linspace(650, 900, 251), tol=1e-4)
    sf.plot.spectrum(spectra, "extinction", ax=left)
    bare, coated = spectra.wavelength[spectra["extinction"].argmax(axis=1)]
    print(f"The coating moves the peak from {bare:.0f} to {coated:.0f} nm.")
    solution = problems["coated"].solve(wavelength=coated, tol=1e-6)
    sf.plot.domains(solution, ax=middle)
    sf.plot.field(solution, ax=right).set_title(f"{coated:.0f} nm")
    figure.savefig("coated_rod.png", dpi=90)


if __name__ == "__main__":
    main()
