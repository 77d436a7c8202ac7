"""Meeting `tol` and `field_tol`, on nested domains or on a mesh."""

from collections.abc import Sequence

from ..coupling.discretisation import Discretisation
from ..drives.base import Drive
from .attempts import AnyDiscretisation, C, Collect, Converged, changes
from .budget import cost
from .mesh_planning import first_mesh_plan
from .planning import FINEST, first_plan
from .refinement import converge
from .rungs import climb
from .settings import Settings

_QUICK = 0.1  # nominal seconds below which one fine solve is cheaper than two coarse ones
_STEP = 30  # the fields of two resolutions that are compared differ in accuracy by this much
_ROUGHEST = 3e-3  # from here on, the error of an observable falls faster than the field's


def solved_to(
    drive: Drive, settings: Settings, collect: Collect[C], kept: Sequence[AnyDiscretisation] = ()
) -> Converged[C]:
    """`kept` is that of an earlier source."""
    if drive.media.layout.scene:
        return climb(drive, settings, collect, kept)
    strictest = settings.for_both(min(settings.tol, settings.field_tol))
    if _STEP * strictest.tol < settings.amplitude and not _is_quick(drive, strictest):
        return _by_observables(drive, settings, collect)
    reuse = next((own for own in kept if isinstance(own, Discretisation)), None)
    return converge(drive, strictest, collect, reuse)


def check_affordable(drive: Drive, settings: Settings) -> None:
    """Refuse what is past the size limit, before anything is solved."""
    (first_mesh_plan if drive.media.layout.scene else first_plan)(drive, settings)


def _is_quick(drive: Drive, settings: Settings) -> bool:
    needs = drive.needs(max(settings.tol, FINEST))
    return cost(first_plan(drive, settings), drive, needs).seconds < _QUICK


def _by_observables(drive: Drive, settings: Settings, collect: Collect[C]) -> Converged[C]:
    """Tighten the fields only until the observables have settled."""
    level, before = min(_STEP * settings.amplitude, _ROUGHEST), None
    while True:
        found = converge(drive, settings.for_both(level), collect)
        measures = found.collector.measures()
        if before and found.field_error < before[0] / 2:
            change = max(changes(before[1], measures)) * found.field_error / before[0]
            found = found._replace(
                error=min(max(change, found.field_error**2, FINEST), found.error)
            )
        if settings.excess(found.error, found.field_error) <= 1 or found.reason:
            return found
        before = found.field_error, measures
        level = max(min(level, found.field_error) / _STEP, settings.tol)
