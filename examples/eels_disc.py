"""The EELS map of a silver disc on a nitride membrane, against the energy and the radius.

The electron passes through the disc or beside it, and always through the membrane. What it would
lose in unbounded silver and nitride is left out. Takes about seven minutes on two cores.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

RADIUS = 60
disc = sf.Body(sf.Cylinder(radius=RADIUS, length=20, rounding=4, center=10), sf.materials.silver)
membrane = sf.Substrate(sf.Constant(1.0), films=[(15, sf.Constant.from_index(2.0))])
RADII = 0, 11, 22, 33, 44, 55, 66, 77, 88


def main(radii=RADII, count=46, band=(1.6, 3.4)):
    problems = {
        radius: sf.Problem.scene([disc], sf.ElectronBeam(100, (radius, 0)), substrate=membrane)
        for radius in radii
    }
    energies = np.linspace(*band, count)
    spectra = sf.sweep(problems, energy=energies, tol=1e-2, workers=-1 if count > 9 else 1)
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
    for ax, name in zip(axes, ("loss", "emission"), strict=True):
        picture = ax.pcolormesh(radii, energies, spectra[name].T, shading="nearest", cmap="magma")
        figure.colorbar(picture, label=f"{name} per electron (1/eV)")
        ax.axvline(RADIUS, color="white", linestyle=":")
        ax.set_xlabel("distance from the axis (nm)")
        row, column = np.unravel_index(spectra[name].argmax(), spectra[name].shape)
        print(f"The {name} peaks at {energies[column]:.2f} eV, {radii[row]} nm from the axis.")
    axes[0].set_ylabel("energy (eV)")
    figure.savefig("eels_disc.png", dpi=90)


if __name__ == "__main__":
    main()
