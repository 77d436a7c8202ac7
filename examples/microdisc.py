"""Whispering-gallery modes of a GaAs microdisc in air, one for each azimuthal order.

Only radiation limits their Q, which grows steeply with the order. Takes about ten seconds.
"""

from matplotlib import pyplot

import spectralfield as sf

gaas = sf.Constant.from_index(3.48)
disc = sf.Problem.scene([sf.Body(sf.Cylinder(radius=600, length=150), gaas)])


def main(orders=(5, 6, 7, 8), band=(880, 1250), pixels=200):
    modes = [disc.resonances(m=m, wavelength=band, min_quality=200, tol=1e-5)[0] for m in orders]
    for mode in modes:
        print(f"m = {mode.m}: {mode.wavelength:.2f} nm, Q = {mode.quality:.3g}")

    figure, axes = pyplot.subplot_mosaic("qt;ct", figsize=(10, 4.8), layout="constrained")
    axes["q"].semilogy([mode.wavelength for mode in modes], [mode.quality for mode in modes], "o")
    for mode in modes:
        axes["q"].annotate(f"  m = {mode.m}", (mode.wavelength, mode.quality))
    axes["q"].set(xlabel="wavelength (nm)", ylabel="Q", xmargin=0.25, ymargin=0.15)
    sf.plot.field(modes[-1], extent=(0, 900, -200, 200), pixels=pixels, ax=axes["c"])
    sf.plot.field(modes[-1], "Hz", plane="xy", extent=(-800, 800) * 2, pixels=pixels, ax=axes["t"])
    figure.savefig("microdisc.png", dpi=90)


if __name__ == "__main__":
    main()
