"""A gold rod with hemispherical caps, in water: its spectrum, its elements and its near field.

The spheroid of the same length and width is a poor stand-in. Takes about ten seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

shapes = {
    "capped rod": sf.Cylinder(radius=12.5, length=75, rounding=12.5),
    "spheroid": sf.Spheroid(axial=37.5, equatorial=12.5),
}
light, water = sf.PlaneWave(theta=np.pi / 2), sf.Constant.from_index(1.33)
problems = {
    name: sf.Problem.layered([sf.Layer(shape, sf.materials.gold)], light, water)
    for name, shape in shapes.items()
}


def main(count=151):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
    spectra = sf.sweep(problems, wavelength=np.linspace(620, 920, count), tol=1e-4)
    sf.plot.spectrum(spectra, "extinction", ax=left)
    rod, spheroid = spectra.wavelength[spectra["extinction"].argmax(axis=1)]
    print(f"The rod peaks at {rod:.0f} nm, and the spheroid at {spheroid:.0f} nm.")
    solution = problems["capped rod"].solve(wavelength=rod)
    sf.plot.domains(solution, ax=middle)
    sf.plot.field(solution, ax=right).set_title(f"{rod:.0f} nm")
    figure.savefig("capped_rod.png", dpi=90)


if __name__ == "__main__":
    main()
