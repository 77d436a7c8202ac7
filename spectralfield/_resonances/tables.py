"""Searching with tables: they are fitted, and each mode says what the misfit does to it."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from .._core.settings import Settings
from .._physics.geometry import Geometry
from .._surroundings.choice import surroundings_of
from ..materials import DrudeLorentz, Material
from ..materials._base import check_range, is_homogeneous
from ..materials._fitting import frequencies_in
from .gradient import gradient_of
from .mode import Resonance
from .polishing import shift_in
from .region import Region
from .search import Hit, find_resonances

_NUDGE = 1e-4  # of |ε|. It moves a pole linearly, and by far more than the error of its place.

Builder = Callable[[Callable[[Material], Material]], Any]
"""The `Problem`, with each material replaced."""


def resonances_of(
    geometry: Geometry, build: Builder, settings: Settings, m: int, region: Region
) -> list[Resonance]:
    box, uniform = region.box, filter(is_homogeneous, geometry.isotropic_parts)
    tables = {id(material): material for material in uniform if not material.analytic}
    # A mode feels the material for a line width on both sides.
    reach = min(-2 * min(box.low.imag, 0), box.low.real / 2)
    fits: dict[int, DrudeLorentz] = {}
    for key, table in tables.items():
        check_range(table, np.array([box.low, box.high]))
        low, high = np.clip([box.low.real - reach, box.high.real + reach], *table.omega_range)
        fits[key] = DrudeLorentz.fit(table, omega=(low, high))

    def built(models: Mapping[int, Material]) -> Geometry:
        found = build(lambda given: models.get(id(given), given))._geometry if models else geometry
        return surroundings_of(found).geometry_for(None, box.high.real)

    def with_misfit(hit: Hit) -> Resonance:
        mode, moved, widened = hit.mode, 0.0, 0.0
        for key, fit in fits.items():
            nudge = _NUDGE * abs(complex(fit.permittivity(mode.omega.real)))
            nudged = built({**fits, key: attrs.evolve(fit, eps_inf=fit.eps_inf + nudge)})
            slope = shift_in(nudged, hit.cluster, hit.place) / nudge
            real, imaginary = _misfit(tables[key], fit, mode.omega)
            moved += abs(slope) * math.hypot(real, imaginary) / abs(mode.omega)
            widened += abs(slope.real) * imaginary + abs(slope.imag) * real
        return attrs.evolve(
            mode,
            error=mode.error + moved,
            fit_error=moved,
            width_error=mode._width_error + widened,
            gradient=functools.partial(
                gradient_of, [(tables[k], fits[k]) for k in fits], settings.budget
            ),
        )

    hits = find_resonances(built(fits), settings, m, region)
    return [with_misfit(hit) for hit in hits]


def _misfit(table: Material, fit: DrudeLorentz, omega: complex) -> tuple[float, float]:
    """The largest in Re ε and in Im ε, across a mode's line."""
    ends = np.clip(omega.real + abs(omega.imag) * np.array([-1, 1]), *fit.omega_range)
    omegas = frequencies_in(table, *ends)
    misses = np.asarray(table.epsilon_at(omega=omegas)) - fit.permittivity(omegas)
    return float(np.abs(misses.real).max()), float(np.abs(misses.imag).max())
