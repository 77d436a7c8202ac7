"""A molecule 10 nm above glass shines mostly into it, around the critical angle.

On a gold film of 45 nm, it excites plasmons that leak into one narrow cone. Takes a few seconds.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

glass = sf.Constant.from_index(1.52)


def emitter(moment, films=()):
    source, substrate = sf.Dipole((0, 0, 10), moment), sf.Substrate(glass, films)
    return sf.Problem.scene([], source, substrate=substrate).solve(wavelength=670)


def main():
    figure = pyplot.figure(figsize=(12, 7.4), layout="constrained")
    bare, coated = (figure.add_subplot(2, 3, i, projection="polar") for i in (1, 4))
    bare_map, gathered, coated_map = (figure.add_subplot(2, 3, i) for i in (2, (3, 6), 5))
    solutions = {
        "upright": emitter((0, 0, 1)),
        "flat": emitter((1, 0, 0)),
        "upright, on gold": emitter((0, 0, 1), [(45, sf.materials.gold)]),
    }
    apertures = np.linspace(0.02, 1.52, 151)
    for i, (name, solution) in enumerate(solutions.items()):
        style = {"label": name, "color": f"C{i}"}
        sf.plot.radiation_pattern(solution, ax=coated if "gold" in name else bare, **style)
        shares = np.array([solution.collected_power(a, "below") for a in apertures])
        shares /= solution.decay_rates().total
        gathered.plot(apertures, shares, **style)
        print(f"{name}: {shares[-1]:.1%} of the decays send their photon into the glass.")
    gathered.set(xlabel="numerical aperture below", ylabel="photons collected per decay")
    gathered.legend()
    for name, ax in ("upright", bare_map), ("upright, on gold", coated_map):
        sf.plot.field(solutions[name], "Hy", extent=2500, ax=ax).set_title(name)
    figure.savefig("emitter_on_glass.png", dpi=90)


if __name__ == "__main__":
    main()
