"""The dark-field spectrum of a faceted gold particle on a mirror, through an objective.

The gold is that of Johnson and Christy, Phys. Rev. B 6, 4370 (1972). Every azimuth of the ring of
light sends the same power into the objective, and p and s do not interfere there. So one wave with
equal parts of both stands for the whole unpolarised ring. Takes about twenty seconds.
"""

import numpy as np

import spectralfield as sf

rows = [495.9, 520.9, 548.6, 582.1, 616.8, 659.5, 704.5, 756.0, 821.1, 892.0, 984.0]
n = np.array([1.04, 0.62, 0.43, 0.29, 0.21, 0.14, 0.13, 0.14, 0.16, 0.17, 0.22])
k = np.array([1.833, 2.081, 2.455, 2.863, 3.272, 3.697, 4.103, 4.542, 5.083, 5.663, 6.350])
gold = sf.Tabulated.from_index(rows, n + 1j * k)  # or sf.read_material(path)

particle = sf.Body(sf.FacetedSphere(radius=40, facet=20, rounding=2), gold)
mirror = sf.Substrate(gold, films=[(1, sf.Constant.from_index(1.45))])
ring = sf.PlaneWave(theta=np.radians(120), polarization=(1, 1))  # 60° from the normal
problem = sf.Problem.scene([particle], ring, substrate=mirror)


def objective(solution):
    return {"within NA 0.8 (nm²)": solution.collected_power(numerical_aperture=0.8)}


def main(wavelengths=range(500, 951, 2)):
    spectrum = problem.spectrum(wavelength=wavelengths, observe=objective, tol=1e-3)
    print(f"The peak is at {wavelengths[spectrum['within NA 0.8 (nm²)'].argmax()]} nm.")
    sf.plot.spectrum(spectrum).figure.savefig("dark_field.png", dpi=90)


if __name__ == "__main__":
    main()
