"""The multipoles of a thin silicon disc through its anapole.

There the currents in the disc are strong, but so wound that their electric dipole all but vanishes.
Takes about fifteen seconds.
"""

from matplotlib import pyplot

import spectralfield as sf

disc = sf.Layer(sf.Cylinder(radius=155, length=50), sf.Constant.from_index(3.9 + 0.02j))
problem = sf.Problem.layered([disc], sf.PlaneWave())


def main(wavelength=range(540, 901, 4)):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10.5, 4), layout="constrained")
    spectrum = problem.spectrum(
        wavelength=wavelength, observe=["scattering", "multipoles"], tol=1e-4
    )
    sf.plot.spectrum(spectrum, "scattering", ax=left, color="black")
    sf.plot.spectrum(spectrum, "multipoles", ax=left).legend(loc=(0.5, 0.1))
    electric_dipole = spectrum["multipoles"][:, 0, 0]
    anapole = spectrum.wavelength[electric_dipole.argmin()]
    print(f"The electric dipole is least at {anapole:.0f} nm: {electric_dipole.min():.0f} nm².")
    solution = problem.solve(wavelength=anapole)
    sf.plot.field(solution, plane="xy", ax=right).set_title(f"The anapole, at {anapole:.0f} nm")
    figure.savefig("silicon_anapole.png", dpi=90)


if __name__ == "__main__":
    main()
