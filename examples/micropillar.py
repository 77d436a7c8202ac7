"""The fundamental mode of a micropillar: a GaAs cavity between two mirrors of GaAs and AlAs.

With 15 and 25 pairs, the pillar has 81 layers. Takes about a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

# Each is a quarter of a wave thick at 930 nm.
gaas, alas = ((930 / 4 / n, sf.Constant.from_index(n)) for n in (3.48, 2.94))


def micropillar(top, bottom, diameter):
    """With these numbers of pairs; and the height of its cavity's middle."""
    layers = [gaas, alas] * bottom + [(4 * gaas[0], gaas[1])] + [alas, gaas] * top
    tops = np.cumsum([thickness for thickness, _ in layers])
    bodies = [
        sf.Body(sf.Cylinder(radius=diameter / 2, length=length, center=z - length / 2), material)
        for (length, material), z in zip(layers, tops, strict=True)
    ]
    return sf.Problem.scene(bodies, substrate=sf.Substrate(gaas[1])), tops[2 * bottom] - 2 * gaas[0]


def main(top=15, bottom=25, diameter=2000, band=(921, 929), min_quality=1000):
    pillar, height = micropillar(top, bottom, diameter)
    dot = sf.Dipole((0, 0, height), (1, 0, 0))
    modes = pillar.resonances(m=1, wavelength=band, min_quality=min_quality, tol=1e-4)
    mode = max(modes, key=lambda mode: mode.purcell_factor(dot))
    print(
        f"{mode.wavelength:.2f} nm, Q = {mode.quality:.0f}, "
        f"Purcell factor {mode.purcell_factor(dot):.1f}"
    )

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 6), layout="constrained")
    low, high = -300, height + top * (gaas[0] + alas[0]) + 450
    sf.plot.field(mode, extent=(-0.65 * diameter, 0.65 * diameter, low, high), ax=left)
    z = np.linspace(low, high, 1500)
    on_axis = np.linalg.norm(mode.electric(np.c_[0 * z, 0 * z, z]), axis=1)
    right.semilogx((on_axis / on_axis.max()) ** 2, z, linewidth=1)
    right.set(xlabel="|E|² on the axis, over its peak", ylim=(low, high), xlim=(1e-5, 2))
    figure.savefig("micropillar.png", dpi=90)


if __name__ == "__main__":
    main()
