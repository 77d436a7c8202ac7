"""Derivatives, over the time of the same work without them. Errors are the estimates."""

from functools import partial

import cases
import design_bullseye
import numpy as np
from spectra import collected, tabulated_gold
from timing import in_turn, show

import spectralfield as sf

WAVELENGTHS = np.linspace(500, 900, 200)


def edges(rings):
    return (360 + 330 * np.arange(rings)[:, None] + [0, 100.0]).ravel()


def free_rings(corners):
    """Each corner of each trench has a radius of its own, and the bottom a height."""
    trenches = [
        sf.Profile([(a, bottom), (b, bottom), (c, 0), (d, 0)])
        for a, b, c, d, bottom in corners.reshape(-1, 5)
    ]
    bodies = [sf.Body(trench, design_bullseye.air) for trench in trenches]
    return sf.Problem.scene(bodies, design_bullseye.dot, substrate=design_bullseye.wafer)


def radiative(solution):
    return solution.decay_rates().radiative


def at_one_wavelength(name, build, parameters, observe, tol):
    function = radiative if observe == "radiative" else observe
    arguments = {"wavelength": 894, "tol": tol}
    (ours, found), (single, _) = in_turn(
        partial(sf.differentiate, build, parameters, observe, progress=False, **arguments),
        lambda: function(build(parameters).solve(**arguments)),
        rounds=2,
    )
    show(f"{name}, tol {tol:.0e}", ours, found.error, f"{ours / single:.1f} solves")


def across_a_spectrum(name, build, parameters, observe, tol):
    arguments = {"wavelength": WAVELENGTHS, "tol": tol, "observe": observe, "progress": False}
    (ours, found), (plain, _) = in_turn(
        partial(sf.differentiate, build, parameters, **arguments),
        lambda: build(parameters).spectrum(**arguments),
        rounds=2,
    )
    show(f"{name}, tol {tol:.0e}", ours, found.error.max(), f"{ours / plain:.1f} spectra")


def derivatives(table=None):
    gold = sf.read_material(table) if table else tabulated_gold()
    for tol in 1e-6, 1e-4:
        for name, observe in ("named", "radiative"), ("a function", design_bullseye.in_fibre):
            at_one_wavelength(
                f"20 edges, {name}", design_bullseye.bullseye, edges(10), observe, tol
            )
    corners = np.column_stack([edges(40).reshape(-1, 2)[:, [0, 1, 1, 0]], np.full(40, -120)])
    at_one_wavelength("200 parameters of 40 rings", free_rings, corners.ravel(), "radiative", 1e-4)

    def rod(p):
        body = sf.Body(sf.Cylinder(radius=p[0], length=p[1], rounding=p[2]), gold)
        return sf.Problem.scene([body], cases.SIDEWAYS, cases.WATER)

    def on_mirror(p):
        mirror = cases.on(gold, (p[1], sf.Constant.from_index(p[2])))
        body = sf.Body(sf.Sphere(p[0], center=p[0]), gold)
        return sf.Problem.scene([body], sf.PlaneWave(2.2), *mirror)

    def shell(p):
        layers = sf.Layer(sf.Sphere(p[0]), sf.Constant(p[2])), sf.Layer(sf.Sphere(p[1]), gold)
        return sf.Problem.layered(layers, sf.PlaneWave())

    for tol in 1e-6, 1e-4:
        across_a_spectrum("Rounded rod", rod, [12.5, 75, 8], "extinction", tol)
    across_a_spectrum("Sphere on a mirror", on_mirror, [40, 1, 1.45], collected, 1e-4)
    across_a_spectrum("Nanoshell", shell, [40, 50, 2.1], "extinction", 1e-6)
