"""Move the edges of a bullseye's trenches until most photons at 920 nm enter a fibre.

The first design is that of bullseye.py, which resonates at 894 nm. Takes about a minute.
"""

import numpy as np
import scipy.optimize
from matplotlib import pyplot

import spectralfield as sf

air, oxide, gaas = (sf.Constant.from_index(n) for n in (1, 1.45, 3.48))
wafer = sf.Substrate(sf.Constant(-32.2 + 2j), films=[(160, gaas), (240, oxide)])
dot = sf.Dipole(position=(0, 0, -80), moment=(1, 0, 0))
fibre = sf.GaussianBeam(waist=750, theta=np.pi)  # its mode, as the objective images it on the chip
WAVELENGTH = 920
REACH = 40  # nm, by which an edge may move. So no trench gets narrower than 20 nm.


def bullseye(edges):
    trenches = [
        sf.Profile([(inner, -160), (outer, -160), (outer, 0), (inner, 0)])
        for inner, outer in edges.reshape(-1, 2)
    ]
    return sf.Problem.scene([sf.Body(trench, air) for trench in trenches], dot, substrate=wafer)


def in_fibre(solution):
    return solution.coupled_power(fibre) / solution.decay_rates().total


def main(rings=5, solves=25, pixels=300):
    first, shares = (360 + 330 * np.arange(rings)[:, None] + [0, 100]).ravel(), []

    def loss(shifts):
        """The shifts are in units of the reach, so that the optimiser's first step is sensible."""
        edges = first + REACH * shifts
        found = sf.differentiate(bullseye, edges, in_fibre, wavelength=WAVELENGTH, tol=0.01)
        shares.append(found.value)
        print(f"Design {len(shares)}: {found.value:.1%} of the photons enter the fibre")
        return -found.value, -REACH * found.gradient

    limits = {"bounds": [(-1, 1)] * len(first), "options": {"maxfun": solves - 1, "ftol": 2e-4}}
    best = first + REACH * scipy.optimize.minimize(loss, 0.0 * first, jac=True, **limits).x
    solution = bullseye(best).solve(wavelength=WAVELENGTH, tol=1e-4)
    print("The edges are at", *best.round(1), "nm.")
    print(f"From {shares[0]:.1%} to {in_fibre(solution):.1%}", end=", ")
    print(f"with a Purcell factor of {solution.decay_rates().total:.1f}.")

    figure, axes = pyplot.subplot_mosaic("se;ff", figsize=(9, 6.4), layout="constrained")
    axes["s"].plot(np.arange(1, len(shares) + 1), shares, "o-")
    axes["s"].set(xlabel="design", ylabel="share of the photons in the fibre", ylim=(0, 1))
    axes["e"].bar(first, best - first, width=50)
    axes["e"].set(xlabel="first radius of the edge (nm)", ylabel="its shift (nm)")
    extent = (-2600, 2600, -500, 1300)
    sf.plot.field(solution, log=True, extent=extent, pixels=pixels, ax=axes["f"])
    figure.savefig("design_bullseye.png", dpi=90)


if __name__ == "__main__":
    main()
