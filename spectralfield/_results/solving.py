"""From the excitations of a source to its `Solution`, with the errors and any warning."""

import contextlib
import functools
from collections.abc import Sequence

from .. import _checks
from .._core.discretisation import AxialExpansion, Discretisation
from .._core.excitation import Excitation, SourceExcitation
from .._core.measures import Errors
from .._core.method import Resolution
from .._core.refinement import Converged, Watch, converge
from .._core.settings import Settings
from .._excitations.checks import inconsistency, needs_check
from .._excitations.source import FieldExcitation
from .._physics.media import Media
from .._physics.waves import wave_in
from .._solver.choice import method_of
from .._surroundings.choice import radiation_of
from .._surroundings.partials import PartialSolution
from ..sources import Source
from .balance import Balance, balance_of
from .collecting import PartialCollector
from .defined import kind_of
from .solution import Solution

# A source's reaction shows a fault if it is above what the solution's error and quadrature explain.
_EXPLAINED, _QUADRATURE = 3, 1e-12
_UNSEEN = 100  # a single test source sees as little as this share of the fault
_ABOVE_NOISE = 30  # a tolerance that can be met is this far above the noise of the source
_LOOSEST = 0.5  # a tolerance must stay below 1
_MOST_KEPT = 4  # media with factors. Each radius at which an electron crosses a body has its own.
_ROUNDS = 3  # the parts of a sum are solved at most this often
_AIM = 3  # and each time for this much less error than would just do

_CANCELLING = (
    "The emitters of this sum are solved apart, and their joint rates need more digits of each "
    "than can be had. Raise tol."
)


class Solver:
    """It keeps the factors of the last solve in each of the latest media."""

    def __init__(self) -> None:
        self._factored: dict[Media, tuple[Discretisation, ...]] = {}
        self.starts: dict[SourceExcitation, Sequence[Resolution]] = {}
        """Where the refinement of some excitations is resumed."""
        self.watch: Watch | None = None

    def converged(
        self, excitation: SourceExcitation, settings: Settings
    ) -> Converged[PartialCollector]:
        collect = functools.partial(PartialCollector, excitation, settings.tol)
        method = method_of(excitation, settings, self._factored.pop(excitation.media, ()))
        outcome = converge(method, collect, self.starts.get(excitation, ()), self.watch)
        self._factored[excitation.media] = outcome.kept
        for earlier in list(self._factored)[:-_MOST_KEPT]:
            del self._factored[earlier]
        return outcome

    def solve(
        self, source: Source, excitations: Sequence[SourceExcitation], asked: Settings
    ) -> Solution:
        """Emitters that are solved apart are refined until their joint rates meet the tolerance."""
        settings, outcomes, before = asked, [], None
        for _ in range(_ROUNDS):
            partials, reasons = zip(
                *(self._partial(excitation, settings) for excitation in excitations), strict=True
            )
            errors = (
                max(p.errors.observables for p in partials),
                max(p.errors.field for p in partials),
            )
            direct, from_fields = errors[0], 0.0
            if together := joint_balance(source, partials, asked.tol):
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
        elif any(map(_is_empty, found._partials)):
            _checks.warn(
                "The source is zero at every node, so the solution is zero. If the source is "
                "narrow, give it a Shell of its own and raise n_angular."
            )
        return found

    def _partial(
        self, excitation: SourceExcitation, asked: Settings
    ) -> tuple[PartialSolution, str | None]:
        """With the reason for a warning."""
        settings = asked.no_finer_than(min(_ABOVE_NOISE * excitation.faintness, _LOOSEST))
        level, errors, reason, *_ = self.converged(excitation, settings)
        error, field_error = (max(value, excitation.faintness) for value in errors[:2])
        if settings != asked and asked.excess(error, field_error) > 1:
            reason = excitation.caveat
        found = level.result.partial(Errors(error, field_error, errors.is_compared))
        if isinstance(excitation, FieldExcitation) and needs_check(excitation):
            doubt = max(map(_inconsistency, found.expansion.axial_parts(excitation)))
            if doubt > _EXPLAINED * field_error + _QUADRATURE:
                error = _UNSEEN * doubt
                found = level.result.partial(Errors(error, error, errors.is_compared))
                reason = _inconsistent(excitation) if asked.excess(error, error) > 1 else reason
        return found, reason


def _inconsistency(part: tuple[AxialExpansion, Excitation]) -> float:
    expansion, excitation = part
    assert isinstance(excitation, FieldExcitation)
    orders = range(expansion.modes[0].order.m, expansion.modes[-1].order.m + 1)
    return inconsistency(excitation, expansion.quadratures, orders)


@_checks.diverted()  # whoever asks for the rates is warned then
def joint_balance(
    source: Source, partials: Sequence[PartialSolution], tol: float
) -> Balance | None:
    """That of several partials, if they have rates."""
    if len(partials) > 1 and kind_of(source) == "emitter":
        with contextlib.suppress(ValueError):
            radiation = radiation_of(partials, tol)
            radiation.reference("A rate")
            return balance_of(radiation)
    return None


def _is_empty(partial: PartialSolution) -> bool:
    """Whether a distributed source has driven nothing."""
    parts = (part for mode in partial.expansion.modes for part in mode.series)
    return partial.excitation.is_distributed and not any(c.any() for p in parts for c in p.values())


def _inconsistent(excitation: FieldExcitation) -> str:
    is_maxwell = wave_in(excitation.region).is_ordinary
    equations = (
        "Maxwell's equations"
        if is_maxwell
        else f"the equations of {type(excitation.operator).__name__}"
    )
    return (
        f"The free field of {excitation.source._name_of_its_class()} does not solve {equations} "
        "in the permittivity it is given, or is singular outside the layer of its position. "
        f"Try testing.check_{'source' if is_maxwell else 'operator'}, and write emitters in "
        "different layers as a sum, a + b."
    )
