"""Built-in metals, for lengths in nanometres.

They are the Lorentz–Drude fits of A. D. Rakić, A. B. Djurišić, J. M. Elazar and M. L. Majewski,
Applied Optics 37, 5271 (1998), and refuse frequencies outside the range that was fitted. Being
analytic, they serve for resonances too.
"""

import attrs

from .._units import HBAR_C
from ._models import DrudeLorentz


def _metal(
    name: str, plasma: float, energies: tuple[float, float], *terms: tuple[float, float, float]
) -> DrudeLorentz:
    """From eV; each term is (strength, resonance, damping)."""
    return attrs.evolve(
        DrudeLorentz.from_ev(1.0, plasma, terms),
        omega_range=(energies[0] / HBAR_C, energies[1] / HBAR_C),
        name=name,
        reference="Rakić, Djurišić, Elazar and Majewski, Appl. Opt. 37, 5271 (1998)",
    )


gold = _metal(
    "gold",
    9.03,
    (0.2, 5.0),
    (0.760, 0.0, 0.053),
    (0.024, 0.415, 0.241),
    (0.010, 0.830, 0.345),
    (0.071, 2.969, 0.870),
    (0.601, 4.304, 2.494),
    (4.384, 13.32, 2.214),
)
silver = _metal(
    "silver",
    9.01,
    (0.1, 5.0),
    (0.845, 0.0, 0.048),
    (0.065, 0.816, 3.886),
    (0.124, 4.481, 0.452),
    (0.011, 8.185, 0.065),
    (0.840, 9.083, 0.916),
    (5.646, 20.29, 2.419),
)
aluminium = _metal(
    "aluminium",
    14.98,
    (0.005, 20.0),
    (0.523, 0.0, 0.047),
    (0.227, 0.162, 0.333),
    (0.050, 1.544, 0.312),
    (0.166, 1.808, 1.351),
    (0.030, 3.473, 3.382),
)
