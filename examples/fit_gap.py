"""Recover the gap and the facet of a gold particle on a mirror from a noisy spectrum.

Molecules in the gap emit into an objective, and the gap's plasmons shape their spectrum. The
measurement is simulated, with 5 % of noise and an unknown brightness. Takes about half a minute.
"""

import functools

import numpy as np
import scipy.optimize
import scipy.stats
from matplotlib import pyplot

import spectralfield as sf

gold, spacer = sf.materials.gold, sf.Constant.from_index(1.45)
NAMES, TRUTH, GUESS = ("gap (nm)", "facet (nm)", "brightness"), (1.1, 22, 0.8), (1.3, 19, 1)
NOISE = 0.05


def on_mirror(sizes):
    gap, facet = sizes
    particle = sf.Body(sf.FacetedSphere(radius=40, facet=facet, rounding=2), gold)
    molecule = sf.Dipole(position=(0, 0, -gap / 2), moment=(0, 0, 1))
    return sf.Problem.scene([particle], molecule, substrate=sf.Substrate(gold, [(gap, spacer)]))


def objective(solution):
    return solution.collected_power(numerical_aperture=0.8)


def main(count=60, guess=GUESS, last_step=2e-3):
    wavelengths = np.linspace(600, 950, count)
    exact = on_mirror(TRUTH[:2]).spectrum(wavelength=wavelengths, observe=objective, tol=1e-3)
    measured = TRUTH[2] * exact["value"] * np.random.default_rng(1).lognormal(0, NOISE, count)

    @functools.cache  # the residuals and their Jacobian come from one call
    def model(gap, facet, brightness):
        found = sf.differentiate(
            on_mirror, [gap, facet], objective, wavelength=wavelengths, tol=0.01
        )
        residuals = np.log(brightness * found.value / measured) / NOISE
        slopes = np.column_stack([found.gradient, found.value / brightness]) / found.value[:, None]
        print(f"gap {gap:.3f} nm, facet {facet:.2f} nm: χ² = {residuals @ residuals:.1f}")
        return residuals, slopes / NOISE, brightness * found.value

    fit = scipy.optimize.least_squares(
        lambda p: model(*p)[0],
        guess,
        jac=lambda p: model(*p)[1],
        bounds=([0.5, 8, 0], [3, 40, np.inf]),
        x_scale=guess,
        xtol=last_step,
    )
    covariance = np.linalg.inv(fit.jac.T @ fit.jac)
    margins = scipy.stats.norm.ppf(0.975) * np.sqrt(np.diag(covariance))
    for name, value, margin, truth in zip(NAMES, fit.x, margins, TRUTH, strict=True):
        print(f"{name}: {value:.3f} ± {margin:.3f} at 95 % confidence; the truth is {truth}")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    left.semilogy(wavelengths, measured, "k.", label="simulated measurement")
    left.semilogy(wavelengths, model(*map(float, guess))[2], "--", label="first guess")
    left.semilogy(wavelengths, model(*fit.x)[2], label="fit")
    left.set(xlabel="wavelength (nm)", ylabel="collected power, over a free molecule's")
    left.legend()
    angles, radius = np.linspace(0, 2 * np.pi, 200), np.sqrt(scipy.stats.chi2.ppf(0.95, 2))
    ellipse = np.linalg.cholesky(covariance[:2, :2]) @ [np.cos(angles), np.sin(angles)]
    right.fill(*(fit.x[:2, None] + radius * ellipse), "C1", alpha=0.3, label="95 % confidence")
    right.plot(*fit.x[:2], "C1o", label="fit")
    right.plot(*TRUTH[:2], "k+", markersize=10, label="truth")
    right.set(xlabel=NAMES[0], ylabel=NAMES[1])
    right.locator_params(nbins=5)
    right.legend(loc="upper left")
    figure.savefig("fit_gap.png", dpi=90)


if __name__ == "__main__":
    main()
