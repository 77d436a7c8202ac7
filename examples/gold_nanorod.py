"""A gold nanorod in water: its spectrum at oblique incidence, and its near field at the peak.

All three components are solved in prolate coordinates. Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

problem = sf.Problem.layered(
    [sf.Layer(sf.Spheroid(axial=40, equatorial=12), sf.materials.gold)],
    source=sf.PlaneWave(theta=np.pi / 3),
    host=sf.Constant.from_index(1.33),
)


def main():
    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(9, 3.8), layout="constrained", width_ratios=(3, 2)
    )
    spectrum = problem.spectrum(wavelength=np.linspace(450, 950, 501))
    sf.plot.spectrum(spectrum, ax=left)
    peak = spectrum.wavelength[spectrum["extinction"].argmax()]
    sf.plot.field(problem.solve(wavelength=peak), ax=right).set_title(f"{peak:.0f} nm")
    print(f"The extinction peaks at {peak:.0f} nm, with {spectrum['extinction'].max():.1f} nm².")
    figure.savefig("gold_nanorod.png")


if __name__ == "__main__":
    main()
