"""The circular dichroism of two gold rods in water, one above the other and turned by 45°.

Each of the pair's two plasmons prefers one handedness of the light. Takes about twenty seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

shape = sf.Cylinder(radius=10, length=50, rounding=10)
rods = [
    sf.Body(shape, sf.materials.gold, position=(0, 0, -15), axis=(1, 0, 0)),
    sf.Body(shape, sf.materials.gold, position=(0, 0, 15), axis=(1, 1, 0)),
]
water = sf.Constant.from_index(1.33)
problems = {
    name: sf.Problem.scene(rods, sf.PlaneWave(polarization=(1, turn)), water)
    for name, turn in (("helicity +1", 1j), ("helicity −1", -1j))
}


def main(wavelengths=range(560, 821, 2)):
    spectra = sf.sweep(problems, wavelength=wavelengths, observe="extinction", tol=1e-4)
    dichroism = np.subtract(*spectra["extinction"])
    for i in dichroism.argmin(), dichroism.argmax():
        print(f"The dichroism is {dichroism[i]:+.0f} nm² at {wavelengths[i]} nm.")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    sf.plot.spectrum(spectra, ax=left)
    right.plot(wavelengths, dichroism)
    right.axhline(0, color="grey", linewidth=0.6)
    right.set(xlabel="wavelength (nm)", ylabel="difference of the extinctions (nm²)")
    figure.savefig("crossed_rods.png", dpi=90)


if __name__ == "__main__":
    main()
