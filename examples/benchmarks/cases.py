"""The problems that several parts share."""

import numpy as np

import spectralfield as sf

SILVER = sf.Drude.from_ev(6.0, 7.90, 0.051)
GOLD, SILICON = sf.Constant(-16 + 1.1j), sf.Constant(14.2 + 0.08j)
VACUUM, WATER, GLASS = sf.Constant(1), sf.Constant(1.7689), sf.Constant(2.25)
UPWARDS, SIDEWAYS, DOWNWARDS = (sf.PlaneWave(theta) for theta in (0, np.pi / 2, np.pi))
OBLIQUE = sf.PlaneWave(np.pi / 4)

# Of `rod()` at 800 nm, from the null-field method in extended precision.
ROD_AVERAGE, ROD_OBLIQUE = 1021.5197132966349, 1508.1950137772535


def body(surface, material, source=None, host=VACUUM):
    material = material if isinstance(material, sf.Material) else sf.Constant(material)
    return sf.Problem.layered([sf.Layer(surface, material)], source, host)


def rod(material=-25 + 1.5j, source=None, aspect=5):
    return body(sf.Spheroid(axial=50, equatorial=50 / aspect), material, source, WATER)


def emitter(z):
    return sf.Dipole((0, 0, z), (0, 0, 1))


def capped_rod(material=GOLD):
    return [sf.Body(sf.Cylinder(radius=12.5, length=75, rounding=12.5), material)]


def disc(radius, length, material, center=0):
    return [sf.Body(sf.Cylinder(radius=radius, length=length, center=center), material)]


def ball(radius, gap=0):
    return [sf.Body(sf.Sphere(radius, radius + gap), GOLD)]


def beads(count, radius, gap):
    centers = (np.arange(count) - (count - 1) / 2) * (2 * radius + gap)
    return [sf.Body(sf.Sphere(radius, center), GOLD) for center in centers]


def on(material, *films):
    """The host and the substrate."""
    return VACUUM, sf.Substrate(material, films)


def observed(problem, **keywords):
    """The extinction or the total rate, and its estimated error."""
    solution = problem.solve(progress=False, **keywords)
    if solution.source.position is None:
        return solution.cross_sections().extinction, solution.error
    return solution.decay_rates().total, solution.error
