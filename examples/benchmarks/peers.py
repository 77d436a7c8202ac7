"""Times and true errors beside NGSolve, rustmatrix and scattnlay."""

from functools import partial

import cases
import elements
import numpy as np
import rustmatrix
import scattnlay
from cases import DOWNWARDS, GLASS, GOLD, SILICON, UPWARDS, WATER, emitter, observed, on
from timing import compare, timed

import spectralfield as sf

# Semi-axes, ε, the wavelength and the dipole's height; the peer's order and smallest element; and
# the rate, from the Mie series in 60 digits or from an independent spectral code.
RATES = {
    "Silver sphere": (
        (8, 8, -2.0149475368323504 + 0.14650979368403222j, 444.3878080043021, 10),
        (11, 1.0),
        29988.481202877643,
    ),
    "Tip of a rod": ((40, 10, -16 + 1.1j, 700, 45), (13, 2.0), 1000.6361442925695),
}


def peer_scene(face, material, host, below, *resolution):
    body, host, below = (complex(own.permittivity(1.0)) for own in (material, host, below))
    return elements.Scene(face, (body, host.real, below), 700, *resolution)


def half_ball(center):
    return elements.half_ellipse(40, 40, center)


# Each with the value on which two independent codes agree, to 2e-7 or better.
SCENES = {
    "Dipole at a capped rod": (
        (cases.capped_rod(), emitter(42.5), WATER),
        lambda: peer_scene(elements.capsule(12.5, 75), GOLD, WATER, WATER, 6, 2.0).rate(42.5),
        403.0479335273902,
    ),
    "Dipole in a dimer's gap": (
        (cases.beads(2, 40, 1), emitter(0)),
        lambda: peer_scene(
            half_ball(40.5) + half_ball(-40.5), GOLD, cases.VACUUM, cases.VACUUM, 8, 0.5
        ).rate(0),
        263550.23391404905,
    ),
    "Dipole under a sphere on a mirror": (
        (cases.ball(40, 1), emitter(0.5), *on(GOLD)),
        lambda: peer_scene(half_ball(41), GOLD, cases.VACUUM, GOLD, 8, 0.5).rate(0.5),
        560140.8226395868,
    ),
    "Sharp silicon disc": (
        (cases.disc(100, 100, SILICON), UPWARDS),
        lambda: peer_scene(
            elements.disc(100, 100), SILICON, cases.VACUUM, cases.VACUUM, 6, 70, 5
        ).extinction(),
        89808.48513142644,
    ),
    "That disc on glass": (
        (cases.disc(100, 100, SILICON, 50), DOWNWARDS, *on(GLASS)),
        lambda: peer_scene(
            elements.disc(100, 100), SILICON, cases.VACUUM, GLASS, 6, 70, 5
        ).extinction(),
        130686.59459424397,
    ),
}


def rate(axial, equatorial, permittivity, wavelength, height, tol=1e-9):
    surface = sf.Spheroid(axial=axial, equatorial=equatorial)
    problem = cases.body(surface, permittivity, emitter(height))
    return observed(problem, wavelength=wavelength, tol=tol, field_tol=1)[0]


def scene(parts):
    return observed(sf.Problem.scene(*parts), wavelength=700, tol=1e-6, field_tol=1)[0]


def null_field(permittivity=-25 + 1.5j, wavelength=800):
    """The T-matrix of `cases.rod`, and its extinction at 45°."""
    scatterer = rustmatrix.Scatterer(
        radius=5000 ** (1 / 3),
        wavelength=wavelength / 1.33,
        m=np.sqrt(permittivity) / 1.33,
        axis_ratio=0.2,
        ddelt=1e-5,
        ndgs=2,
    )
    scatterer.set_geometry((45.0, 45.0, 0.0, 0.0, 0.0, 0.0))
    return 2 * scatterer.wavelength * scatterer.get_S()[0, 0].imag


def averaged():
    return cases.rod().t_matrix(wavelength=800, tol=1e-6).averaged_cross_sections().extinction


def mie():
    efficiency = scattnlay.scattnlay(np.array([2 * np.pi * 50 / 500]), np.sqrt([-10 + 1j]))[1]
    return efficiency * np.pi * 50**2


def sphere():
    problem = cases.body(sf.Sphere(50), -10 + 1j, UPWARDS)
    return observed(problem, wavelength=500, field_tol=1)[0]


def peers():
    for name, (case, resolution, exact) in RATES.items():
        peer = partial(elements.spheroid_rate, *case, *resolution)
        compare(f"{name}, tol 1e-9", partial(rate, *case), exact, "NGSolve", peer)
    for name, (parts, peer, exact) in SCENES.items():
        compare(name, partial(scene, parts), exact, "NGSolve", peer)
    name = "T-matrix and average of a rod"
    compare(name, averaged, cases.ROD_AVERAGE, "rustmatrix", null_field, cases.ROD_OBLIQUE)
    compare("Plain sphere", sphere, 12800.546080988635, "scattnlay", mie)


def plot():
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
    for ax, (title, (case, (_, size), exact)) in zip(axes, RATES.items(), strict=True):
        curves = {
            "spectralfield, tol 1e-1 to 1e-11": [
                partial(rate, *case, 10.0**-n) for n in range(1, 12, 2)
            ],
            "NGSolve, order 4 to 14": [
                partial(elements.spheroid_rate, *case, n, size) for n in range(4, 15, 2)
            ],
        }
        for label, runs in curves.items():
            seconds, values = np.transpose([timed(run, 0.3) for run in runs])
            ax.loglog(seconds, np.abs(values / exact - 1) + 1e-16, "o-", label=label)
        ax.set(title=title, xlabel="time (s)")
    axes[0].set_ylabel("relative error of the decay rate")
    axes[0].legend(loc="lower right", fontsize="small")
    figure.savefig("error_against_time.png")
