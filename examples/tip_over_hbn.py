"""Near-field microscopy of hBN: a metal tip taps above a flake on oxide, in the infrared.

A detector sees the light that the tip scatters back. Its harmonics of the tapping frequency hold
the near field, and are given over those above bare silicon. Between 1370 and 1610 cm⁻¹ the flake
is hyperbolic. Takes two to three minutes on two cores.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

PER_CM = 2e-7 * np.pi  # the omega of 1 cm⁻¹, with lengths in nanometres


def phonon(background, transverse, longitudinal, damping):
    strength = background * (longitudinal**2 - transverse**2)
    return sf.DrudeLorentz(background, PER_CM, [(strength, transverse * PER_CM, damping * PER_CM)])


# The phonons of hBN are those of Dai and others, Science 343, 1125 (2014).
hbn = sf.Uniaxial(ordinary=phonon(4.87, 1370, 1610, 5), extraordinary=phonon(2.95, 780, 830, 4))
oxide, silicon, platinum = phonon(2.1, 1070, 1240, 60), sf.Constant(11.7), sf.Constant(-600 + 400j)
flake = sf.Substrate(silicon, films=[(50, hbn), (300, oxide)])
INCIDENCE, NEAREST, AMPLITUDE = np.radians(60), 3, 30
light = sf.PlaneWave(theta=np.pi - INCIDENCE, polarization="p")


def backscattered(solution):
    """The amplitude of p-polarised light."""
    return solution.far_field(INCIDENCE, np.pi) @ [np.cos(INCIDENCE), 0, np.sin(INCIDENCE)]


def harmonics(sample, wavenumbers, count, workers):
    """[harmonic from 1 to 3, wavenumber], from the signal at so many heights of the tip."""
    # The signal is smooth against the logarithm of the height plus the tip's radius.
    ends = np.log(np.array([NEAREST, NEAREST + 2 * AMPLITUDE]) + 10)
    nodes = np.polynomial.chebyshev.chebpts1(count)
    heights = np.exp(ends.mean() + np.ptp(ends) / 2 * nodes) - 10
    tips = [sf.Spheroid(axial=300, equatorial=95, center=300 + height) for height in heights]
    problems = [sf.Problem.scene([sf.Body(tip, platinum)], light, substrate=sample) for tip in tips]
    settings = {"tol": 3e-3, "field_tol": 1, "observe": backscattered, "workers": workers}
    signal = sf.sweep(problems, omega=PER_CM * np.array(wavenumbers), **settings)["value"]
    phases = np.pi * (np.arange(32) + 0.5) / 32
    x = (2 * np.log(NEAREST + AMPLITUDE * (1 + np.cos(phases)) + 10) - ends.sum()) / np.ptp(ends)
    tapping = np.polynomial.chebyshev.chebval(
        x, np.polynomial.chebyshev.chebfit(nodes, signal, count - 1)
    )
    return np.cos(np.outer([1, 2, 3], phases)) @ tapping.T / len(phases)


def main(wavenumbers=range(1320, 1661, 10), count=5, workers=-1):
    found = harmonics(flake, wavenumbers, count, workers)
    ends = [wavenumbers[0], wavenumbers[-1]]
    reference = harmonics(sf.Substrate(silicon), ends, count, workers)
    ratios = found / [np.interp(wavenumbers, ends, each) for each in reference]
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for n, ratio in enumerate(ratios[1:], 2):
        left.plot(wavenumbers, np.abs(ratio), ".-", label=f"harmonic {n}")
        right.plot(wavenumbers, np.degrees(np.angle(-1j * ratio)) + 90, ".-")
    for ax, label in (left, "amplitude over that on silicon"), (right, "phase (degrees)"):
        ax.axvspan(1370, 1610, color="0.92")
        ax.set(xlabel="wavenumber (1/cm)", ylabel=label)
    left.legend()
    peak = np.abs(ratios[1]).argmax()
    place, height = wavenumbers[peak], abs(ratios[1, peak])
    print(f"The second harmonic peaks at {place} /cm, at {height:.1f} times silicon's.")
    figure.savefig("tip_over_hbn.png", dpi=90)


if __name__ == "__main__":
    main()
