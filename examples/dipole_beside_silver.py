"""The spectrum of a dipole 2 nm above a silver sphere of radius 8 nm.

Silver is the Drude metal of Klein and Stoilov's paper. The dipole points along the axis, so the
twist equation is solved. Prints a table and saves a figure, in a few seconds.
"""

import numpy as np

import spectralfield as sf

silver = sf.Drude.from_ev(eps_inf=6.0, plasma=7.90, damping=0.051)
problem = sf.Problem.layered(
    [sf.Layer(sf.Sphere(8.0), silver)],
    source=sf.Dipole(position=(0, 0, 10), moment=(0, 0, 1)),
)


def main():
    print(f"{'energy (eV)':>11} {'total':>16} {'radiative':>16} {'estimated error':>16}")
    for energy in (2.5, 2.79, 2.9, 3.0, 3.2):
        solution = problem.solve(energy=energy)
        rates = solution.decay_rates()
        print(
            f"{energy:11.2f} {rates.total:#16.10g} {rates.radiative:#16.10g} {solution.error:16.0e}"
        )

    ax = sf.plot.spectrum(
        problem.spectrum(energy=np.linspace(2.4, 3.3, 400)), ["total", "radiative"]
    )
    ax.set(yscale="log", title="A dipole 2 nm from a silver sphere")
    ax.figure.savefig("dipole_beside_silver.png")
    print("Saved dipole_beside_silver.png")


if __name__ == "__main__":
    main()
