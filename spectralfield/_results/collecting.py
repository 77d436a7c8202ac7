"""What a `PartialSolution` keeps of each solved order, and the observables that judge its error."""

from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._core.absorption import by_layer
from .._core.discretisation import Discretisation, Solved
from .._core.excitation import Orders, SourceExcitation
from .._core.measures import Errors, Measure
from .._excitations.source import FieldExcitation
from .._physics.fields import FourierMode, Series
from .._physics.waves import wave_in
from .._surroundings.choice import radiation_of
from .._surroundings.partials import PartialSolution


class PartialCollector:
    def __init__(
        self,
        excitation: SourceExcitation,
        tol: float,
        discretisation: Discretisation,
        orders: Orders,
    ) -> None:
        self._discretisation, self._excitation, self._tol = discretisation, excitation, tol
        self.modes: list[FourierMode] = []
        self._reaction, self._rounding = None, 0.0
        source = excitation.source
        has_partner = source._point_moments() is not None or bool(source._electron_path())
        is_built_in = excitation.operator._is_built_in
        if has_partner and is_built_in and discretisation.gives_reaction(excitation):
            assert isinstance(excitation, FieldExcitation)
            self._reaction = _Reaction(excitation, discretisation, orders.solved[-1])

    def add(self, solved: Solved, series: list[Series]) -> None:
        self.modes.append(FourierMode(solved.order, series))
        if self._reaction:
            self._reaction.add(solved)

    @property
    def reactions(self) -> dict[int, complex]:
        """By order, what the bodies add to `PartialSolution.reaction`, if there is one."""
        return self._reaction.by_order if self._reaction else {}

    def partial(self, errors: Errors) -> PartialSolution:
        expansion = self._discretisation.expansion(self.modes, errors.observables)
        errors = errors._replace(observables=max(errors.observables, self._rounding))
        return PartialSolution.of(expansion, self._excitation, errors, self.reactions)

    def measures(self) -> Sequence[Measure]:
        found, self._rounding = measures_of(self.partial(Errors(self._tol, self._tol)), self._tol)
        return found


@_checks.diverted()  # whoever asks for an observable is warned then
def measures_of(partial: PartialSolution, tol: float) -> tuple[Sequence[Measure], float]:
    """With the rounding error of the powers among them."""
    excitation = partial.excitation
    radiation, absorbed, measures = radiation_of([partial], tol), None, []
    if wave_in(excitation.media.host).intensity is not None and not excitation.is_distributed:
        absorbed = partial.absorber().compared()
        least = radiation.flux_scale() if absorbed.has_fluxes else 0.0
        measures.append(by_layer(absorbed.by_layer, absorbed.is_quadratic, least))
    measures += radiation.measures(absorbed)
    measures += [partial.loss] if partial.loss else []
    if (moment := excitation.source._electric_dipole()) is not None:
        reaction, is_quadratic = partial.scattered_at_source(), partial.reaction is not None
        free = 2 / 3 * abs(partial.known.k * excitation.omega**2 * np.vdot(moment, moment))
        measures.append(Measure(np.array(reaction), abs(reaction) + free, is_quadratic))
    return measures, radiation.rounding


class _Reaction:
    """p* · E + m* · H of the scattered field at a dipole, by reciprocity with p* and −m* there.

    Unlike the value of the series at the dipole, it has the square of the field's error.
    """

    def __init__(
        self, excitation: FieldExcitation, discretisation: Discretisation, highest: int
    ) -> None:
        partner, self._scale = excitation.partner(), 1 / (2 * excitation.omega**2)
        self._load = None if partner is excitation else discretisation.loads(partner, highest)
        self.by_order: dict[int, complex] = {}

    def add(self, solved: Solved) -> None:
        load = self._load(solved.order.m) if self._load else solved.load
        self.by_order[solved.order.m] = self._scale * np.trace(solved.reaction(load))
