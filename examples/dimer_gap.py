"""Two gold spheres in water, lit from the side: the field in the gap, as that closes.

Takes about a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf


def dimer(gap, radius=30):
    centers = -radius - gap / 2, radius + gap / 2
    return sf.Problem.scene(
        [sf.Body(sf.Sphere(radius, center), sf.materials.gold) for center in centers],
        source=sf.PlaneWave(theta=np.pi / 2),
        host=sf.Constant.from_index(1.33),
    )


def enhancement(solution):
    return {"|E| in the gap": np.linalg.norm(solution.electric([0, 0, 0]))}


def main(count=51, gaps=(1, 2, 5)):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    problems = {f"{gap} nm gap": dimer(gap) for gap in gaps}
    spectra = sf.sweep(
        problems, wavelength=np.linspace(520, 770, count), observe=enhancement, tol=1e-4
    )
    sf.plot.spectrum(spectra, ax=left)
    narrowest = spectra["|E| in the gap"][0]
    peak = spectra.wavelength[narrowest.argmax()]
    print(f"In {gaps[0]} nm, the field is {narrowest.max():.0f} times the wave's at {peak:.0f} nm.")
    solution = dimer(gaps[0]).solve(wavelength=peak)
    sf.plot.field(solution, log=True, ax=middle).set_title(f"{peak:.0f} nm")
    sf.plot.field(solution, extent=8, ax=right)
    figure.savefig("dimer_gap.png", dpi=90)


if __name__ == "__main__":
    main()
