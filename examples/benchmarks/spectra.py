"""Spectra of 500 wavelengths. Errors are the largest against much tighter solves."""

from functools import partial

import cases
import numpy as np
from bullseye import bullseye
from peers import null_field
from timing import in_turn, ratio, show, timed

import spectralfield as sf

WAVELENGTHS = np.linspace(500, 1000, 500)


def tabulated_gold():
    """Like Johnson and Christy's: a row every 0.124 eV, with n and k rounded as theirs are."""
    wavelengths = 1239.84 / np.arange(1.14, 2.7, 0.124)
    index = np.sqrt(sf.materials.gold.permittivity(2 * np.pi / wavelengths))
    return sf.Tabulated.from_index(wavelengths, index.real.round(2) + 1j * index.imag.round(3))


def spectrum(make, wavelengths=WAVELENGTHS, tol=1e-6, **keywords):
    return make().spectrum(wavelength=wavelengths, tol=tol, progress=False, **keywords)


def report(name, make, seconds, found, remark, checked=slice(3, None, 17), tol=1e-9, **keywords):
    exact = spectrum(make, found.wavelength[checked], tol, fit=False, **keywords)
    names = set(found) - {"error", "shift"}
    errors = np.max([np.abs(found[n][checked] / exact[n] - 1) for n in names], axis=0)
    share = (errors / found["error"][checked]).max()
    show(name, seconds, errors.max(), f"up to {share:.2f} of its estimate; {remark}")


def null_fields(material):
    permittivities = material.permittivity(2 * np.pi / WAVELENGTHS)
    return [null_field(*point) for point in zip(permittivities, WAVELENGTHS, strict=True)]


def one(make):
    return cases.observed(make(), wavelength=700, tol=1e-6, field_tol=1)


def collected(solution):
    return solution.collected_power(0.8)


def on_substrates(gold):
    """What an objective collects, at tol 1e-4. A single solve is the mean of five."""
    sphere = [sf.Body(sf.Sphere(40, center=40), gold)]
    mirror = cases.on(gold, (1, sf.Constant.from_index(1.45)))
    for name, (make, wavelengths) in {
        "Sphere on a mirror, in tabulated gold": (
            partial(sf.Problem.scene, sphere, sf.PlaneWave(2.2), *mirror),
            WAVELENGTHS,
        ),
        "Bullseye": (partial(bullseye, 5), np.linspace(850, 950, 500)),
    }.items():
        whole, five = (
            partial(spectrum, make, chosen, 1e-4, observe=collected)
            for chosen in (wavelengths, wavelengths[50::100])
        )
        (ours, found), (singles, _) = in_turn(whole, five, rounds=1)
        remark = f"{5 * ours / singles:.0f} times one"
        report(name, make, ours, found, remark, slice(3, None, 55), 1e-6, observe=collected)


def spectra(table=None):
    table = sf.read_material(table) if table else tabulated_gold()
    for name, material in ("tabulated gold", table), ("materials.gold", sf.materials.gold):
        make = partial(cases.rod, material)
        (ours, found), (theirs, _) = in_turn(
            partial(spectrum, make), partial(null_fields, material), rounds=3
        )
        report(
            f"Spheroid in {name}, averaged", make, ours, found, f"rustmatrix {ratio(ours, theirs)}"
        )
    rod = partial(sf.Problem.scene, cases.capped_rod(table), host=cases.WATER)
    for name, make in {
        "Capped rod in tabulated gold, dipole": partial(rod, cases.emitter(42.5)),
        "Capped rod in tabulated gold, lit from the side": partial(rod, cases.SIDEWAYS),
        "Spheroid in Drude silver, oblique": partial(cases.rod, cases.SILVER, cases.OBLIQUE),
    }.items():
        (ours, found), (single, _) = in_turn(partial(spectrum, make), partial(one, make), rounds=2)
        report(name, make, ours, found, f"{ours / single:.0f} times one")

    on_substrates(table)

    make = partial(cases.rod, cases.SILVER, cases.OBLIQUE)
    serial, _ = timed(partial(spectrum, make, fit=False))
    parallel, found = timed(partial(spectrum, make, fit=False, workers=2), 10)
    report(
        "  without a fit, on two workers",
        make,
        parallel,
        found,
        f"one is {ratio(parallel, serial)}",
    )
