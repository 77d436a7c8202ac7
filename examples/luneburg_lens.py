"""A Luneburg lens, ε = 2 − (r/R)², focuses a plane wave on its far surface.

The graded permittivity couples the components inside the lens. Takes a few seconds.
"""

import numpy as np

import spectralfield as sf

RADIUS = 1000.0
lens = sf.Graded(lambda rho, z, omega: 2 - (rho**2 + z**2) / RADIUS**2)
problem = sf.Problem.layered([sf.Layer(sf.Sphere(RADIUS), lens)], source=sf.PlaneWave())


def main():
    solution = problem.solve(wavelength=550, tol=1e-6)
    z = np.linspace(0, 2 * RADIUS, 401)
    field = np.linalg.norm(solution.electric(np.outer(z, [0, 0, 1])), axis=-1)
    print(f"|E| peaks at z = {z[field.argmax()] / RADIUS:.2f} R, with {field.max():.2f} E₀.")
    ax = sf.plot.field(solution, "Ex", plane="yz", extent=1.8 * RADIUS, vmin=-2.5, vmax=2.5)
    ax.figure.savefig("luneburg_lens.png")


if __name__ == "__main__":
    main()
