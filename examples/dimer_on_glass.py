"""The hot spot between two gold spheres that rest side by side on glass.

Takes about a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

RADIUS = 30


def dimer(gap):
    places = [(side * (RADIUS + gap / 2), 0, RADIUS) for side in (-1, 1)]
    return sf.Problem.scene(
        [sf.Body(sf.Sphere(RADIUS), sf.materials.gold, position=place) for place in places],
        source=sf.PlaneWave(theta=np.pi),  # from above, polarised along the pair
        substrate=sf.Substrate(sf.Constant.from_index(1.5)),
    )


def enhancement(solution):
    return {"|E| in the gap": np.linalg.norm(solution.electric([0, 0, RADIUS]))}


def main(wavelengths=range(500, 681, 3), gap=3, pixels=160):
    spectrum = dimer(gap).spectrum(wavelength=wavelengths, observe=enhancement, tol=1e-3)
    field = spectrum["|E| in the gap"]
    peak = wavelengths[field.argmax()]
    print(f"In {gap} nm, the field is {field.max():.0f} times the wave's at {peak} nm.")
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(13, 3.4), layout="constrained")
    sf.plot.spectrum(spectrum, ax=left)
    solution = dimer(gap).solve(wavelength=peak, tol=1e-3)
    sf.plot.field(solution, log=True, pixels=pixels, ax=middle).set_title(f"{peak} nm")
    sf.plot.field(solution, plane="xy", extent=20, pixels=pixels, ax=right).set_title("from above")
    figure.savefig("dimer_on_glass.png", dpi=90)


if __name__ == "__main__":
    main()
