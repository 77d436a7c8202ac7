"""The axial force on a polystyrene bead in water, in a focused beam at 1064 nm.

A tight focus pulls the bead back against the light's pressure, and holds it just downstream.
Takes about ten seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

WATER = 1.33
PICONEWTONS = 1e9 / 299792458  # 1 mW over the speed of light

bead = sf.Layer(sf.Sphere(250), sf.Constant.from_index(1.57))
system = sf.Problem.layered([bead], host=sf.Constant.from_index(WATER)).assemble(wavelength=1064)


def beam(waist, z):
    """The bead stays at the origin, and lies this far beyond the focus."""
    return sf.GaussianBeam(waist, focus=(0, 0, -z), polarization=(1, 1j))


def area(waist):
    """The beam's power over the intensity at its focus."""
    rho = np.linspace(0, 2e4, 2001)
    fields = beam(waist, 0).free_field(np.outer(rho, [1, 0, 0]), system.omega, WATER**2)
    flux = np.cross(fields[0], fields[1].conj())[:, 2].real / WATER
    return np.trapezoid(2 * np.pi * rho * flux, rho)


def main(count=81):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10.5, 4), layout="constrained")
    z = np.linspace(-2000, 2000, count)
    for waist in 350, 450, 800:
        areas = np.array([system.solve(beam(waist, each)).force()[2] for each in z])
        force = areas * WATER * PICONEWTONS / area(waist)
        left.plot(z, force, label=f"waist {waist} nm")
        print(f"Waist {waist} nm: the force is {force.min():.3f} to {force.max():.3f} pN/mW.")
    left.axhline(0, color="grey", linewidth=0.6)
    left.set(xlabel="bead beyond the focus (nm)", ylabel="axial force (pN/mW)")
    left.legend()
    sf.plot.field(system.solve(beam(350, 500)), extent=1500, ax=right)
    right.set_title("waist 350 nm, focus at z = −500 nm")
    figure.savefig("optical_tweezers.png", dpi=90)


if __name__ == "__main__":
    main()
