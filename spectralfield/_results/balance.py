"""Where the power goes: of one partial, and of emitters that were solved apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._core.measures import HONEST
from .._physics.fields import Quantity
from .._surroundings.choice import radiation_of
from .._surroundings.partials import Part, PartialSolution
from .._surroundings.radiation import Radiation
from .._types import Array

_FIELDS: tuple[Quantity, ...] = "electric", "magnetic"


class Balance(NamedTuple):
    """Powers, in the units of `absorption`."""

    radiated: Array
    """Into each medium at infinity."""
    absorbed: Array
    """By layer."""
    lost: float
    """The rest."""
    error: float
    """What the partials' errors make of these."""
    from_fields: float = 0.0
    """Likewise their field errors."""

    @property
    def nonradiative(self) -> float:
        return float(self.absorbed.sum() + self.lost)

    @property
    def total(self) -> float:
        return float(self.radiated.sum()) + self.nonradiative


def balance_of(radiation: Radiation) -> Balance:
    if len(radiation.partials) > 1:
        return _together(radiation)
    (partial,), radiated = radiation.partials, radiation.radiated()
    layers, doubt = partial.absorber().result(partial.errors, radiation.flux_scale)
    total = abs(radiated.sum()) + np.abs(layers).sum()
    if doubt > HONEST * max(radiation.tol, partial.errors.observables) * total:
        _checks.warn(
            f"The absorbed power is known only to {doubt / (total or doubt):.1e} of the "
            f"total, for tol={radiation.tol:.1e}. For an equation or a condition of your own it is "
            "a small difference of large fluxes. Use a larger or a more absorbing body."
        )
    return Balance(
        radiated, layers, radiation.lost(radiated.sum(), layers.sum()), partial.errors.observables
    )


def _together(radiation: Radiation) -> Balance:
    """The emitters give off what each would alone, and the work of each in the others' fields."""
    alone = [radiation_of([partial], radiation.tol) for partial in radiation.partials]
    each, radiated = [balance_of(single) for single in alone], radiation.radiated()
    errors, far, kept = np.array([[b.error, b.radiated.sum(), b.nonradiative] for b in each]).T
    error = errors @ np.sqrt(far) / (np.sqrt(radiated.sum()) or 1.0)
    if not kept.any():
        return Balance(radiated, each[0].absorbed, 0.0, error)
    # Free fields within a layer are left to the far field, where nothing in them cancels.
    free = radiation.reference("A rate") - sum(single.reference("A rate") for single in alone)
    work, doubt = _work(radiation.partials, is_mutual=True)
    total = far.sum() + kept.sum() + free + work
    error = max(error, errors @ (far + np.abs(kept)) / abs(total))
    return Balance(radiated, np.zeros(0), total - radiated.sum(), error, doubt / abs(total))


def emitted(radiation: Radiation) -> float:
    """The power that dipoles give off, from the field that returns to them.

    It needs nothing at infinity, and leaves out the heat of a dipole's own free field.
    """
    partials = radiation.partials
    if len(partials) == 1 and (reaction := partials[0].reaction) is not None:
        work, doubt = 4 * np.pi * partials[0].excitation.omega ** 2 * reaction.imag, 0.0
    else:
        work, doubt = _work(partials, is_mutual=False)
    total = radiation.reference("A rate") + work
    if doubt > HONEST * radiation.tol * abs(total):
        _checks.warn(
            f"The total rate is known only to {doubt / abs(total):.1e}, for "
            f"tol={radiation.tol:.1e}, because it is taken from the field at the emitter. Lower "
            "field_tol."
        )
    return float(total)


def _work(partials: Sequence[PartialSolution], is_mutual: bool) -> tuple[float, float]:
    """That against all but the free fields of the same layer, and its error.

    If it `is_mutual`, each partial acts only on the dipoles of the others.
    """
    terms = [(p, *term) for p in partials for term in p.excitation.source._weighted_terms()]
    for partial, _, term in terms:
        if term._point_moments() is None or not partial.excitation.operator._is_built_in:
            raise ValueError(
                f"The rate of {term!r} must come from the field at it, since the emitters of its "
                "sum lie in several layers, or it or the host is lossy. That is done only for "
                "Dipole and MagneticDipole, with the built-in operators. Work with the fields, or "
                "solve for each layer's emitters alone."
            )
    moments = np.array([weight * np.array(term._point_moments()) for _, weight, term in terms])
    positions = np.array([term.position for *_, term in terms])
    layers, work, doubt = np.array([holder.known.layer for holder, *_ in terms]), 0.0, 0.0
    for partial in partials:
        is_other = np.array([holder is not partial or not is_mutual for holder, *_ in terms])
        is_beside = layers == partial.known.layer
        parts: tuple[tuple[Part, Array], ...] = ("scattered", is_beside), ("total", ~is_beside)
        for part, is_chosen in parts:
            for kind, quantity in enumerate(_FIELDS):
                if (chosen := is_other & is_chosen & moments[:, kind].any(axis=1)).any():
                    pair = moments[chosen, kind], partial.field(part, quantity, positions[chosen])
                    work += np.vdot(*pair).imag
                    doubt += partial.errors.field * np.dot(*np.linalg.norm(pair, axis=2))
    scale = 4 * np.pi * partials[0].excitation.omega ** 2
    return float(scale * work), float(scale * doubt)
