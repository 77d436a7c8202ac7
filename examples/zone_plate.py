"""A zone plate of glass rings, 200 wavelengths across, and the field in its focus.

The rings shift the phase by π. Scalar theory gives (2 zones + 1)² times the intensity of the bare
glass in the focus. Takes about half a minute.
"""

import numpy as np
from matplotlib import pyplot

import spectralfield as sf

WAVELENGTH, HEIGHT = 500, 500
glass = sf.Constant.from_index(1.5)


def zone_plate(zones, focus):
    n = np.arange(zones + 1)
    r = np.sqrt(n * WAVELENGTH * (focus + n * WAVELENGTH / 4))
    rings = [
        sf.Profile([(inner, 0), (outer, 0), (outer, HEIGHT), (inner, HEIGHT)])
        for inner, outer in zip(r[::2], r[1::2], strict=False)
    ]
    bodies = [sf.Body(ring, glass) for ring in rings]
    return sf.Problem.scene(bodies, sf.PlaneWave(theta=0), substrate=sf.Substrate(glass))


def main(zones=25, focus=200e3, pixels=100):
    solution = zone_plate(zones, focus).solve(wavelength=WAVELENGTH, tol=1e-3)

    def gain(x, y, z):
        """|E|² over that behind the bare glass, which transmits the amplitude 1.2."""
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
        return (np.abs(solution.electric(points)) ** 2).sum(axis=-1) / 1.2**2

    scalar = (2 * zones + 1) ** 2
    print(f"The focus has {gain(0, 0, focus):.0f} times the light; scalar theory gives {scalar}")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    x = np.linspace(-1, 1, pixels) * 2 * np.sqrt(WAVELENGTH * focus / zones)
    z = focus * np.linspace(0.8, 1.2, pixels)
    left.pcolormesh(z / 1e3, x / 1e3, gain(x[:, None], 0, z), cmap="inferno")
    left.set(xlabel="z (µm)", ylabel="x (µm)", title="Along the axis")
    image = right.pcolormesh(x / 1e3, x / 1e3, gain(x, x[:, None], focus), cmap="inferno")
    right.set(xlabel="x (µm)", ylabel="y (µm)", title="The focal plane", aspect=1)
    figure.colorbar(image, label="|E|² over that of the bare glass")
    figure.savefig("zone_plate.png", dpi=90)


if __name__ == "__main__":
    main()
