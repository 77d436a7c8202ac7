"""The decay rate of an axial dipole around a gold rod, at the rod's resonance.

One factored system serves every position. Takes about ten seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

AXIAL, EQUATORIAL = 40.0, 20.0
problem = sf.Problem.layered(
    [sf.Layer(sf.Spheroid(axial=AXIAL, equatorial=EQUATORIAL), sf.materials.gold)]
)


def main(count=9):
    system = problem.assemble(wavelength=560, tol=1e-2)
    # A quarter of the plane, on curves at fixed distances from the surface; the rest is its mirror.
    theta, gaps = np.linspace(0, np.pi / 2, count), np.geomspace(6, 60, count)[:, None]
    x, z = (EQUATORIAL + gaps) * np.sin(theta), (AXIAL + gaps) * np.cos(theta)
    rates = np.empty(x.shape)
    for index in np.ndindex(x.shape):
        rates[index] = (
            system.solve(sf.Dipole((x[index], 0, z[index]), (0, 0, 1))).decay_rates().total
        )
    print(f"The rate runs from {rates.min():.3g} to {rates.max():.3g} times the free one.")

    figure, ax = pyplot.subplots(figsize=(5.5, 5), layout="constrained")
    for across, along in (1, 1), (1, -1), (-1, 1), (-1, -1):
        mesh = ax.pcolormesh(
            across * x, along * z, rates, shading="gouraud", norm="log", cmap="magma"
        )
    sf.plot.domains(problem, ax=ax, facecolor="gold", label="gold")
    ax.margins(0)
    figure.colorbar(mesh, label="total rate / free decay rate")
    figure.savefig("decay_rate_map.png")


if __name__ == "__main__":
    main()
