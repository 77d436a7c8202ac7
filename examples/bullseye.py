"""A quantum dot in a bullseye: five trenches in a GaAs membrane, on oxide and a gold mirror.

It shows the Purcell factor, the share of the photons that an objective collects, and the share that
enters a fibre behind it. Takes about half a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

air, oxide, gaas = (sf.Constant.from_index(n) for n in (1, 1.45, 3.48))
wafer = sf.Substrate(sf.Constant(-32.2 + 2j), films=[(160, gaas), (240, oxide)])
dot = sf.Dipole(position=(0, 0, -80), moment=(1, 0, 0))
fibre = sf.GaussianBeam(waist=750, theta=np.pi)  # its mode, as the objective images it on the chip


def bullseye(rings):
    trenches = [
        sf.Profile([(r, -160), (r + 100, -160), (r + 100, 0), (r, 0)])
        for r in 360 + 330 * np.arange(rings)
    ]
    return sf.Problem.scene([sf.Body(trench, air) for trench in trenches], dot, substrate=wafer)


def figures_of_merit(solution):
    total = solution.decay_rates().total
    return {
        "Purcell factor": total,
        "within NA 0.65": solution.collected_power(0.65) / total,
        "in the fibre": solution.coupled_power(fibre) / total,
        "guided": sum(mode.power for mode in solution.guided_power()) / total,
    }


def main(wavelengths=(870, 876, 882, 886, *range(889, 900), 902, 906, 912, 920), pixels=300):
    problem = bullseye(5)
    spectrum = problem.spectrum(wavelength=wavelengths, observe=figures_of_merit, tol=1e-3)
    figure, axes = pyplot.subplot_mosaic("ps;ff", figsize=(9, 6.4), layout="constrained")
    axes["p"].plot(wavelengths, spectrum["Purcell factor"])
    axes["p"].set(xlabel="wavelength (nm)", ylabel="Purcell factor")
    for name in "within NA 0.65", "in the fibre", "guided":
        axes["s"].plot(wavelengths, spectrum[name], label=name)
    axes["s"].set(xlabel="wavelength (nm)", ylabel="share of the photons", ylim=(0, 1))
    axes["s"].legend()

    peak = wavelengths[spectrum["Purcell factor"].argmax()]
    solution = problem.solve(wavelength=peak, tol=1e-3)
    print(f"At {peak} nm:", *(f"{k} {v:.3g};" for k, v in figures_of_merit(solution).items()))
    extent = (-2600, 2600, -500, 1300)
    sf.plot.field(solution, log=True, extent=extent, pixels=pixels, ax=axes["f"])
    figure.savefig("bullseye.png", dpi=90)


if __name__ == "__main__":
    main()
