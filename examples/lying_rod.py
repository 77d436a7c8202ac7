"""The polarised dark-field spectrum of a gold rod that lies on glass.

An analyser behind the objective passes the light that is polarised along the rod, or across it. The
rod is so small that this power varies as a + b cos 2φ around the condenser's unpolarised ring. So
s and p from φ = 45° stand for the whole ring. Takes about a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

shape = sf.Cylinder(radius=12.5, length=75, rounding=12.5)
rod = sf.Body(shape, sf.materials.gold, position=(0, 0, 12.5), axis=(1, 0, 0))
glass = sf.Substrate(sf.Constant.from_index(1.5))

# Directions within an aperture of 0.8, and their solid angles.
nodes, weights = np.polynomial.legendre.leggauss(8)
theta, phi = np.arccos(0.8 + 0.2 * nodes), np.pi * np.arange(8)[:, None] / 4
solid_angles = 0.2 * weights * np.pi / 4


def lit(azimuth, polarization):
    wave = sf.PlaneWave(np.radians(115), azimuth, polarization)
    return sf.Problem.scene([rod], wave, substrate=glass)


def analyser(solution):
    """The objective turns each ray parallel to z, and its field with it."""
    x, y, z = np.moveaxis(solution.far_field(theta, phi, "scattered"), -1, 0)
    tilt = z * np.tan(theta / 2)
    fields = {"along the rod": x - tilt * np.cos(phi), "across it": y - tilt * np.sin(phi)}
    return {name: (np.abs(field) ** 2 * solid_angles).sum() for name, field in fields.items()}


def main(wavelengths=range(480, 781, 2), polarizations="sp", pixels=160):
    problems = [lit(np.pi / 4, each) for each in polarizations]
    spectra = sf.sweep(problems, wavelength=wavelengths, observe=analyser, tol=1e-3)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for name in "along the rod", "across it":
        power = spectra[name].mean(axis=0)
        left.semilogy(wavelengths, power, label=name)
        print(f"Polarised {name}, the peak is at {wavelengths[power.argmax()]} nm.")
    left.set(xlabel="wavelength (nm)", ylabel="collected (nm²)")
    left.legend(title="analyser")
    peak = wavelengths[spectra["along the rod"].mean(axis=0).argmax()]
    solution = lit(np.pi / 2, "s").solve(wavelength=peak, tol=1e-3)
    sf.plot.field(solution, pixels=pixels, ax=right).set_title(f"{peak} nm")
    figure.savefig("lying_rod.png", dpi=90)


if __name__ == "__main__":
    main()
