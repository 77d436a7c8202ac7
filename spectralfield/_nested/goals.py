"""Meeting `tol` and `field_tol`, on nested domains or on a mesh."""

import math
from collections.abc import Sequence

from .._core.budget import Spending
from .._core.excitation import Excitation
from .._core.refinement import AnyDiscretisation, C, Collect, Converged, changes
from .._core.settings import Settings
from .._mesh.accuracy.planning import first_mesh_plan
from .._mesh.rungs import climb
from .accuracy.costs import cost
from .accuracy.planning import FINEST, planned
from .accuracy.steps import first_step
from .discretisation import Discretisation
from .method import Refinement

_QUICK = 0.1  # nominal seconds below which one fine solve is cheaper than two coarse ones
_STEP = 30  # the fields of two resolutions that are compared differ in accuracy by this much
_KEPT = 3  # resolutions, so that easy and hard sources can take turns
_ROUGHEST = 3e-3  # from here on, the error of an observable falls faster than the field's


def solved_to(
    excitation: Excitation,
    settings: Settings,
    collect: Collect[C],
    kept: Sequence[AnyDiscretisation] = (),
) -> Converged[C]:
    """`kept` is that of an earlier source."""
    if excitation.media.geometry.scene:
        return climb(excitation, settings, collect, kept)
    earlier = [own for own in kept if isinstance(own, Discretisation)]
    refinement = Refinement(excitation, Spending(settings.budget), collect, earlier)
    strictest = settings.for_both(min(settings.tol, settings.field_tol))
    if strictest.tol < settings.field_tol and _is_quadratic(excitation):
        slack = settings.field_tol / settings.tol if settings.field_tol < 1 else math.inf
        found = refinement.to(strictest._replace(slack=slack))
    elif _STEP * strictest.tol < settings.amplitude and not _is_quick(excitation, strictest):
        found = _by_observables(refinement, settings)
    else:
        found = refinement.to(strictest)
    others = [own for own in earlier if own not in found.kept]
    return found._replace(kept=(*others, *found.kept)[-_KEPT:])


def check_affordable(excitation: Excitation, settings: Settings) -> None:
    """Refuse what is past the size limit, before anything is solved."""
    (first_mesh_plan if excitation.media.geometry.scene else first_step)(excitation, settings)


def _is_quadratic(excitation: Excitation) -> bool:
    """Whether every observable is known to have the square of what the angular series leave out.

    In a dense domain the field at an emitter has not, and neither has a difference of fluxes.
    """
    is_plain = excitation.operator._is_built_in and not (
        excitation.media.is_dense or excitation.media.special_interfaces
    )
    return is_plain and not (excitation.is_distributed or excitation.is_sampled)


def _is_quick(excitation: Excitation, settings: Settings) -> bool:
    tol = max(settings.tol, FINEST)
    return (
        cost(planned(excitation, settings, tol), excitation, excitation.needs(tol)).seconds < _QUICK
    )


def _by_observables(refinement: Refinement[C], settings: Settings) -> Converged[C]:
    """Tighten the fields only until the observables have settled."""
    level = min(_STEP * settings.amplitude, _ROUGHEST)
    found = refinement.to(settings.for_both(level))
    while settings.excess(found.error, found.field_error) > 1 and not found.reason:
        before, measures = found, found.collector.measures()
        level = max(min(level, found.field_error) / _STEP, min(settings.tol, settings.field_tol))
        found = refinement.to(settings.for_both(level))
        if found.collector is before.collector:
            found = found._replace(error=min(found.error, before.error))
        elif found.field_error < before.field_error / 2:
            change = max(changes(measures, found.collector.measures()))
            change *= found.field_error / before.field_error
            error = min(max(change, found.field_error**2, FINEST), found.error)
            found = found._replace(error=error)
    return found
