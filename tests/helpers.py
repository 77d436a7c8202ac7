"""Short ways to build problems and compare results."""

import numpy as np
from hypothesis import strategies as st

import spectralfield as sf

SILVER = sf.Drude.from_ev(eps_inf=6.0, plasma=7.90, damping=0.051)

generators = st.integers(0, 2**31).map(np.random.default_rng)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def spheroid(axial, equatorial, center=0.0):
    return sf.Spheroid(axial=axial, equatorial=equatorial, center=center)


def cylinder(radius, length, rounding=0.0, center=0.0):
    return sf.Cylinder(radius=radius, length=length, rounding=rounding, center=center)


def particle(*layers, source=None, host=1.0, **options):
    """From pairs of a surface or a radius, and a material or a permittivity."""
    return sf.Problem.layered(_built(sf.Layer, layers), source, _material(host), **options)


def scene(*bodies, source=None, host=1.0, **options):
    """As `particle`."""
    return sf.Problem.scene(_built(sf.Body, bodies), source, _material(host), **options)


def body(surface, material, position=(0, 0, 0), axis=(0, 0, 1)):
    """From a surface or a radius, and a material or a permittivity."""
    surface = surface if isinstance(surface, sf.Surface) else sf.Sphere(surface)
    return sf.Body(surface, _material(material), position, axis)


def substrate(material, *films):
    """From a material or a permittivity, and pairs of a thickness and either."""
    return sf.Substrate(_material(material), [(d, _material(film)) for d, film in films])


def _material(given):
    """A pair stands for the ordinary and the extraordinary part of a crystal."""
    if isinstance(given, tuple):
        return sf.Uniaxial(ordinary=_material(given[0]), extraordinary=_material(given[1]))
    return given if isinstance(given, sf.Material) else sf.Constant(given)


def _built(kind, pairs):
    return [
        kind(
            surface if isinstance(surface, sf.Surface) else sf.Sphere(surface),
            _material(material),
        )
        for surface, material in pairs
    ]


def variant(parent, **methods):
    """An instance of a subclass that has these methods."""
    return type("Variant", (parent,), methods)()


def miss(found, expected):
    """The largest difference, relative to the largest expected value."""
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


def unit(theta, phi):
    theta, phi = np.broadcast_arrays(theta, phi)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def optical_theorem(solution, host=1.0):
    """The extinction of a plane wave, from the forward amplitude."""
    wave, k = solution.source, solution.omega * np.sqrt(host)
    amplitude = solution.electric([0, 0, 0], "incident")
    return 4 * np.pi / k * np.vdot(amplitude, solution.far_field(wave.theta, wave.phi)).imag


def local_rate(solution, permittivity=1.0):
    """The total rate of a dipole, from the field that returns to it."""
    moment = np.array(solution.source.moment)
    reaction = np.vdot(moment, solution.electric(solution.source.position, "scattered"))
    return 1 + 1.5 * reaction.imag / (
        solution.omega**3 * np.sqrt(permittivity) * np.vdot(moment, moment).real
    )


def gradient(field, point, h):
    """[direction, component], by differences of order six."""
    steps = np.array([1, 2, 3, -1, -2, -3])
    weights = np.array([45, -9, 1, -45, 9, -1]) / (60 * h)
    return np.tensordot(weights, field(point + h * steps[:, None, None] * np.eye(3)), 1)


def derivative(function, z, radius=0.05):
    """Of an analytic function, by Cauchy's formula."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    return sum(function(z + radius * turn) / turn for turn in turns) / (16 * radius)


def sphere_rule(count):
    """θ, φ and weights, as grids, for integrals over all directions."""
    x, weights = np.polynomial.legendre.leggauss(count)
    theta, phi = np.meshgrid(np.arccos(x), np.pi * np.arange(2 * count) / count)
    return theta, phi, np.broadcast_to(weights * np.pi / count, theta.shape)


def stress(solution, radius, center=0.0, host=1.0, count=24):
    """Force and torque, as `Solution` scales them, from Maxwell's tensor on a sphere."""
    theta, phi, weights = sphere_rule(count)
    normals = unit(theta, phi)
    points, traction = radius * normals + [0, 0, center], 0
    for field in solution.electric(points), solution.magnetic(points) / np.sqrt(host):
        along = (field.conj() * normals).sum(axis=-1, keepdims=True)
        squares = (np.abs(field) ** 2).sum(axis=-1, keepdims=True)
        traction += radius**2 * weights[..., None] * ((field * along).real - squares * normals / 2)
    torque = solution.omega * np.sqrt(host) * np.cross(points, traction)
    return traction.sum(axis=(0, 1)), torque.sum(axis=(0, 1))


def slopes(function, parameters, share=1e-3):
    """[..., parameter], by central differences of order six. A step is a share of its parameter."""
    parameters, found = np.array(parameters, float), []
    for step in np.diag(share * np.where(parameters, np.abs(parameters), 1)):
        values = [np.asarray(function(parameters + k * step)) for k in (1, 2, 3, -1, -2, -3)]
        found.append(np.tensordot([45, -9, 1, -45, 9, -1], values, 1) / (60 * step.sum()))
    return np.moveaxis(found, 0, -1)
