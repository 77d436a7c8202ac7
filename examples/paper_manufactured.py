"""The manufactured solutions of Klein and Stoilov, at their resolutions.

    Y = r exp(iωr) / (1 + r² + x²)                          in spherical coordinates,
    X = (y² − 1) exp(iωa √(1 + y²)) / (y² + x²)^(3/2)       in prolate ones.

These are the complex conjugates of the paper's, whose time factor is exp(+iωt). Draws the field,
the coefficients and the error in each domain, and the convergence. Takes a few seconds.
"""

from typing import NamedTuple

import numpy as np

import spectralfield as sf


class Case(NamedTuple):
    omega: float
    degrees: tuple[int, int, int]
    n_angular: int
    a: float = 0.0  # the focal distance; 0 for spheres

    @property
    def bounds(self):
        return np.array([8.0, 20.0]) / (self.a or 1)

    def exact(self, s, x):
        if not self.a:
            return s * np.exp(1j * self.omega * s) / (1 + s**2 + x**2)
        return (s**2 - 1) * np.exp(1j * self.omega * self.a * np.hypot(1, s)) / (s**2 + x**2) ** 1.5

    def source(self, s, x, omega):
        """The twist operator applied to `exact`, with the terms that cancel far out removed."""
        if not self.a:
            d, b = 1 + s**2 + x**2, 1 + x**2
            radial = 4j * omega * s**2 * b / d**2 + 2 * s * b * (b - 3 * s**2) / d**3
            angular = 2 * s * (1 - x**2) * (4 * x**2 - d) / d**3
            return np.exp(1j * omega * s) * (radial + angular)
        c, root, d, q = omega * self.a, np.hypot(1, s), s**2 + x**2, s**2 - 1
        u = q / d**1.5
        slope = 2 * s / d**1.5 - 3 * s * q / d**2.5
        bend = 2 / d**1.5 - (15 * s**2 - 3) / d**2.5 + 15 * s**2 * q / d**3.5
        radial = bend + 2j * c * s / root * slope + (1j * c / root**3 + c**2 / root**2) * u
        angular = 3 * q * (4 * x**2 - s**2) / d**3.5 + c**2 * u
        return np.exp(1j * c * root) * (q * radial + (1 - x**2) * angular)

    def problem(self):
        coordinate = sf.ProlateSpheroidal(self.a) if self.a else sf.Spherical()
        (first, second), n = self.bounds, self.degrees
        domains = [
            sf.Inner(coordinate, first, n=n[0]),
            sf.Shell(coordinate, first, second, n=n[1]),
            sf.Compactified(coordinate, second, n=n[2]),
        ]
        return sf.Problem(domains, source=sf.TwistSource(self.source), n_angular=self.n_angular)

    def radial_values(self, count):
        """Points of each domain that are not on its grid."""
        t, (first, second) = np.linspace(0, 1, count), self.bounds
        start = 1.0 if self.a else 0.0
        return [start + t * (first - start), first + t * (second - first), second / (1 - 0.98 * t)]

    def error(self, tol=1e-10):
        s, x = np.concatenate(self.radial_values(41))[:, None], np.linspace(-1, 1, 23)
        solution = self.problem().solve(omega=self.omega, tol=tol)
        return np.abs(solution.twist(s, x) - self.exact(s, x)).max()


CASES = {
    "spherical": Case(1.0, (60, 30, 30), 50),
    "spherical, ω = 10": Case(10.0, (100, 100, 40), 100),
    "prolate": Case(1.0, (20, 30, 20), 30, np.sqrt(28)),
    "prolate, ω = 10": Case(10.0, (40, 100, 30), 30, np.sqrt(28)),
    "prolate, slender": Case(1.0, (20, 30, 20), 30, np.sqrt(60)),
}


def draw_domains(case, name):
    from matplotlib import pyplot

    solution, x = case.problem().solve(omega=case.omega), np.linspace(-1, 1, 81)
    figure, axes = pyplot.subplots(3, 3, figsize=(11, 8), layout="constrained")
    symbol, radial = ("X", "y") if case.a else ("Y", "r")
    for i, (s, coefficients) in enumerate(
        zip(case.radial_values(161), solution.coefficients, strict=True)
    ):
        twist = solution.twist(s, x[:, None])
        error = np.abs(twist - case.exact(s, x[:, None]))
        along, label = (1 / s, f"1/{radial}") if i == 2 else (s, radial)
        for ax, values, title in (
            (axes[0, i], twist.real, f"Re {symbol}"),
            (axes[2, i], error, "error"),
        ):
            figure.colorbar(ax.pcolormesh(along, x, values), ax=ax)
            ax.set(xlabel=label, ylabel="x", title=f"{title}, domain {'I' * (i + 1)}")
        sizes = np.log10(np.abs(coefficients.T) + 1e-17)
        figure.colorbar(axes[1, i].imshow(sizes, origin="lower", aspect="auto", vmin=-17, vmax=0))
        axes[1, i].set(xlabel="radial degree", ylabel="angular degree", title="log₁₀ |coefficient|")
    figure.savefig(name, dpi=80)


def draw_convergence():
    from matplotlib import pyplot

    figure, (angular, radial) = pyplot.subplots(
        1, 2, figsize=(9, 3.5), layout="constrained", sharey=True
    )
    degrees = range(10, 42, 3)
    for name in ("spherical", "prolate"):
        case = CASES[name]
        (first, _, last) = case.degrees
        angular.semilogy(
            degrees, [case._replace(n_angular=n).error(0.9) for n in degrees], "o-", label=name
        )
        radial.semilogy(
            degrees, [case._replace(degrees=(first, n, last)).error(0.9) for n in degrees], "o-"
        )
    angular.set(xlabel="angular degree", ylabel="largest error")
    radial.set(xlabel="radial degree in domain II")
    angular.legend()
    figure.savefig("paper_convergence.png")


def main():
    for name, case in CASES.items():
        print(f"{name:18} largest error {case.error():.1e}")
    draw_domains(CASES["spherical"], "paper_spherical.png")
    draw_domains(CASES["prolate"], "paper_prolate.png")
    draw_convergence()


if __name__ == "__main__":
    main()
