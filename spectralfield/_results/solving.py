"""From the excitations of a source to its `Solution`, with the errors and any warning."""

import contextlib
import functools
from collections.abc import Sequence

from .. import _checks
from .._core.excitation import Excitation
from .._core.partials import PartialSolution
from .._core.refinement import AnyDiscretisation, Converged
from .._core.settings import Settings
from .._excitations.checks import inconsistency
from .._excitations.distributed import DistributedExcitation
from .._excitations.source import SourceExcitation
from .._nested.goals import solved_to
from .._physics.media import Media
from .._physics.waves import wave_in
from .._surroundings.layered.radiation import outflow_of
from ..sources import Source
from .balance import Balance, balance_of
from .collecting import PartialCollector
from .defined import kind_of
from .solution import Solution

# A source's reaction shows a fault if it is above what the solution's error and quadrature explain.
_EXPLAINED, _QUADRATURE = 3, 1e-12
_UNSEEN = 100  # a single test source sees as little as this share of the fault
_ABOVE_NOISE = 30  # a tolerance that can be met is this far above the noise of the source
_LOOSEST = 0.5
_ROUNDS = 3  # the parts of a sum are solved at most this often
_AIM = 3  # and each time for this much less error than would just do

_FAINT = (
    "The beam all but misses the particle, and its field there is lost in the rounding error of "
    "that at its focus. Move the focus closer, or raise tol."
)
_CANCELLING = (
    "The emitters of this sum are solved apart, and their joint rates need more digits of each "
    "than can be had. Raise tol."
)


class Solver:
    """It keeps the factors of the last solve in each of the media."""

    def __init__(self) -> None:
        self._factored: dict[Media, tuple[AnyDiscretisation, ...]] = {}

    def converged(
        self, excitation: SourceExcitation | DistributedExcitation, settings: Settings
    ) -> Converged[PartialCollector]:
        collect = functools.partial(PartialCollector, excitation, settings.tol)
        outcome = solved_to(excitation, settings, collect, self._factored.get(excitation.media, ()))
        self._factored[excitation.media] = outcome.kept
        return outcome

    def solve(self, source: Source, excitations: Sequence[Excitation], asked: Settings) -> Solution:
        """Emitters that are solved apart are refined until their joint rates meet the tolerance."""
        settings, outcomes, before = asked, [], None
        for _ in range(_ROUNDS):
            partials, reasons = zip(
                *(self._partial(own, settings) for own in excitations), strict=True
            )
            errors = max(p.error for p in partials), max(p.field_error for p in partials)
            direct, from_fields = errors[0], 0.0
            if together := _joint_balance(source, partials, asked.tol):
                direct, from_fields = max(direct, together.error), together.from_fields
                if before and errors[1] < before[0] / 2:  # the change is then the earlier error
                    from_fields = min(from_fields, abs(before[1] / together.total - 1))
                before = errors[1], together.total
            found = Solution(partials, source, asked.tol, direct + from_fields, errors[1])
            outcomes.append((found, next(filter(None, reasons), None)))
            if not together or any(reasons) or found.error <= asked.tol:
                break
            aim = asked.tol / _AIM
            settings = settings._replace(
                tol=min(settings.tol, errors[0] * aim / direct),
                field_tol=min(settings.field_tol, errors[1] * aim / (from_fields + 1e-300)),
            )
        found, reason = min(outcomes, key=lambda o: asked.excess(o[0].error, o[0].field_error))
        if len(outcomes) > 1:
            reason = _CANCELLING if asked.excess(found.error, found.field_error) > 1 else None
        if reason:
            _checks.warn(f"{asked.missed(found.error, found.field_error)} {reason}")
        elif any(
            isinstance(excitation, DistributedExcitation) and excitation.is_empty
            for excitation in excitations
        ):
            _checks.warn(
                "The source is zero at every node, so the solution is zero. If the source is "
                "narrow, give it a Shell of its own and raise n_angular."
            )
        return found

    def _partial(
        self, excitation: SourceExcitation | DistributedExcitation, asked: Settings
    ) -> tuple[PartialSolution, str | None]:
        """With the reason for a warning."""
        faintness = excitation.faintness if isinstance(excitation, SourceExcitation) else 0.0
        least = min(_ABOVE_NOISE * faintness, _LOOSEST)
        settings = asked._replace(tol=max(asked.tol, least), field_tol=max(asked.field_tol, least))
        outcome = self.converged(excitation, settings)
        errors = max(outcome.error, faintness), max(outcome.field_error, faintness)
        reason = outcome.reason
        if settings != asked and asked.excess(*errors) > 1:
            reason = _FAINT
        if isinstance(excitation, SourceExcitation):
            doubt = inconsistency(excitation, outcome.kept[-1], outcome.orders.solved)
            if doubt > _EXPLAINED * errors[1] + _QUADRATURE:
                errors = (_UNSEEN * doubt,) * 2
                reason = _inconsistent(excitation) if asked.excess(*errors) > 1 else reason
        return outcome.collector.partial(*errors), reason


@_checks.diverted()  # whoever asks for the rates is warned then
def _joint_balance(
    source: Source, partials: Sequence[PartialSolution], tol: float
) -> Balance | None:
    """That of several partials, if they have rates."""
    if len(partials) > 1 and kind_of(source) == "emitter":
        with contextlib.suppress(ValueError):
            outflow = outflow_of(partials, tol)
            outflow.reference("A rate")
            return balance_of(outflow)
    return None


def _inconsistent(excitation: SourceExcitation) -> str:
    is_maxwell = wave_in(excitation.region).is_ordinary
    equations = (
        "Maxwell's equations"
        if is_maxwell
        else f"the equations of {type(excitation.operator).__name__}"
    )
    return (
        f"The free field of {type(excitation.source).__name__} does not solve {equations} in "
        "the permittivity it is given, or is singular outside the layer of its position. "
        f"Try testing.check_{'source' if is_maxwell else 'operator'}, and write emitters in "
        "different layers as a sum, a + b."
    )
