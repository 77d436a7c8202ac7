"""A silicon disc with sharp edges, lit along its axis, and its magnetic dipole resonance.

Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

disc = sf.Layer(sf.Cylinder(radius=100, length=100), sf.Constant(14.2 + 0.08j))
problem = sf.Problem.layered([disc], sf.PlaneWave())


def main(count=161):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    spectrum = problem.spectrum(wavelength=np.linspace(480, 800, count), tol=1e-4)
    sf.plot.spectrum(spectrum, ["scattering", "absorption"], ax=left)
    peak = spectrum.wavelength[spectrum["scattering"].argmax()]
    print(f"The scattering peaks at {peak:.0f} nm.")
    solution = problem.solve(wavelength=peak)
    for ax, quantity in (middle, "|E|"), (right, "|H|"):
        sf.plot.field(solution, quantity, ax=ax).set_title(f"{peak:.0f} nm")
    figure.savefig("silicon_disc.png", dpi=90)


if __name__ == "__main__":
    main()
