"""The modes behind the spectrum of a dipole beside a silver sphere.

The dipole plasmon makes the peak at 2.79 eV and the quadrupole the shoulder at 2.89 eV. The higher
multipoles crowd towards ε = −1, at 2.99 eV, and together make the larger peak. Takes a few seconds.
"""

import numpy as np
from dipole_beside_silver import problem
from matplotlib import pyplot

import spectralfield as sf


def main():
    modes = problem.resonances(m=0, energy=(2.6 - 0.1j, 2.94))
    for mode in modes:
        volume = mode.mode_volume(problem.source.position, problem.source.moment)
        print(f"{mode.energy:.10f} eV, Q = {mode.quality:.2f}, V = {volume:.1f} nm³")

    figure, axes = pyplot.subplot_mosaic(
        "rd;pq", figsize=(9.5, 7), layout="constrained", width_ratios=(3, 2)
    )
    energies = np.linspace(2.6, 3.1, 300)
    sf.plot.spectrum(problem.spectrum(energy=energies), "total", ax=axes["r"], color="black")
    for mode, name in zip(modes, ("dipole", "quadrupole", "octupole"), strict=False):
        axes["r"].plot(energies, mode.decay_rate(problem.source, energy=energies), label=name)
    axes["r"].legend()
    sf.plot.resonances(modes, ax=axes["p"]).sharex(axes["r"])
    sf.plot.field(modes[0], "Ez", ax=axes["d"]).set_title("Dipole mode")
    sf.plot.field(modes[1], "Ez", ax=axes["q"]).set_title("Quadrupole mode")
    figure.savefig("silver_resonances.png", dpi=90)


if __name__ == "__main__":
    main()
