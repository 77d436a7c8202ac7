"""The dipole of Klein and Stoilov beside their silver sphere, and at the tip of a rod.

P is the scattered far field in the equatorial plane over the dipole's own. With the matching
condition (rY)_r/ε it peaks at 2.79 eV for the sphere. Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

silver = sf.Drude.from_ev(eps_inf=6.0, plasma=7.90, damping=0.051)
c = sf.Spherical()
sphere = sf.Problem(
    [sf.Inner(c, 8.0, material=silver), sf.Shell(c, 8.0, 20.0), sf.Compactified(c, 20.0)],
    source=sf.Dipole((0, 0, 10), (0, 0, 1)),
)
rod = sf.Problem.layered(
    [sf.Layer(sf.Spheroid(axial=8.0, equatorial=4.0), silver)], source=sphere.source
)


def induced(solution):
    """The paper's P."""
    return solution.far_field(np.pi / 2, 0.0)[2] / solution.omega**2


def main():
    figure, axes = pyplot.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
    solution, x = sphere.solve(energy=3.0), np.cos(np.linspace(0, np.pi, 181))
    radii = np.linspace(0, 8, 100), np.linspace(8, 20, 100), 20 / np.linspace(1, 0.02, 100)
    for i, (ax, r) in enumerate(zip(axes[0], radii, strict=True)):
        twist = solution.twist(r, x[:, None], part="scattered")
        figure.colorbar(ax.pcolormesh(1 / r if i == 2 else r, x, twist.real, shading="gouraud"))
        ax.set(xlabel="1/r (1/nm)" if i == 2 else "r (nm)", ylabel="x")
        ax.set_title(f"Re Y at 3 eV, domain {'I' * (i + 1)}")
    sf.plot.coefficients(solution, ax=axes[1, 0])
    energies = np.linspace(2.2, 3.2, 101)
    for ax, problem, title in (axes[1, 1], sphere, "Sphere"), (axes[1, 2], rod, "Rod, 8 × 4 nm"):
        p = problem.spectrum(energy=energies, observe=induced, tol=1e-6)["value"]
        ax.plot(energies, p.real, label="Re P")
        ax.plot(energies, p.imag, label="Im P")
        ax.set(xlabel="energy (eV)", ylabel="P", title=title)
        ax.legend()
        print(f"{title}: |P| peaks at {energies[np.abs(p).argmax()]:.2f} eV")
    figure.savefig("paper_dipole.png", dpi=80)


if __name__ == "__main__":
    main()
