"""Single tasks on nested domains, at the default tolerances unless they say otherwise."""

from functools import partial

import cases
import numpy as np
import scipy.linalg
from cases import OBLIQUE, SILVER, body, observed
from paper_manufactured import CASES
from timing import apart, ratio, show, timed

import spectralfield as sf


def paper(name):
    return CASES[name].problem().solve(omega=CASES[name].omega).error


def paper_dipole():
    c = sf.Spherical()
    domains = [
        sf.Inner(c, 8.0, material=SILVER, n=40),
        sf.Shell(c, 8.0, 20.0, n=50),
        sf.Compactified(c, 20.0, n=20),
    ]
    solution = sf.Problem(domains, cases.emitter(10), n_angular=180).solve(energy=3.0, tol=1e-9)
    return solution.far_field(np.pi / 2, 0)[2] / solution.omega**2


def oblique_rod():
    return observed(cases.rod(source=OBLIQUE), wavelength=800)[0]


def beside_rod(tol=1e-6):
    dipole = sf.Dipole((12, 0, 0), (1, 0, 1))
    problem = body(sf.Spheroid(axial=40, equatorial=10), -16 + 1.1j, dipole)
    return observed(problem, wavelength=700, tol=tol, field_tol=1)[0]


def lobed():
    surface = sf.Revolution(lambda theta: 250 * (1 + 0.15 * np.cos(2 * theta)))
    return observed(body(surface, 2.25, OBLIQUE), wavelength=550)[0]


def rippled(tol=1e-6):
    surface = sf.Revolution(lambda theta: 1 + 0.1 * np.cos(8 * theta))
    return observed(body(surface, (1.5 + 0.02j) ** 2, OBLIQUE), omega=3, tol=tol, field_tol=1)[0]


def plasmon():
    problem = body(sf.Spheroid(axial=40, equatorial=10), SILVER)
    return problem.resonances(energy=(1.5 - 0.2j, 2.6), progress=False)[0].omega


# With the value from an independent code; or None, to compare with tol 1e-9.
TASKS = {
    "The paper's dipole": (paper_dipole, -1.799843640044633 + 0.3062567253670431j),
    "Nanorod at oblique incidence": (oblique_rod, cases.ROD_OBLIQUE),
    "Dipole 2 nm beside a rod, tol 1e-6": (beside_rod, None),
    "Two-lobed particle at oblique incidence": (lobed, 576827.125352995),
    "Ripple of cos 8θ at oblique incidence, tol 1e-6": (rippled, None),
    "A nanorod's plasmons from 1.5 to 2.6 eV": (
        plasmon,
        0.009110421192884912 - 0.00015267307532088503j,
    ),
}


def tasks():
    matrix = np.random.default_rng(0).normal(size=(6273, 2 * 6273)).view(complex)
    dense, _ = timed(partial(scipy.linalg.lu_factor, matrix, check_finite=False))
    for name in "spherical", "spherical, ω = 10":
        seconds, _, megabytes = apart(partial(paper, name))
        remark = f"; dense LU of its size is {ratio(seconds, dense)}" * (name == "spherical")
        show(
            f"The paper's example: {name}",
            seconds,
            CASES[name].error(),
            f"{megabytes:.0f} MB{remark}",
        )
    for name, (work, exact) in TASKS.items():
        seconds, value, megabytes = apart(work)
        show(name, seconds, abs(value / (exact or work(1e-9)) - 1), f"{megabytes:.0f} MB")
