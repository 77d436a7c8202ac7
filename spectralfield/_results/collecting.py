"""What a `PartialSolution` keeps of each solved order, and the observables that judge its resolution."""

import contextlib
from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._core.absorption import absorbed, by_layer
from .._core.excitation import Orders
from .._core.partials import PartialSolution
from .._core.refinement import AnyDiscretisation, Measure
from .._excitations.distributed import DistributedExcitation
from .._excitations.source import SourceExcitation
from .._mesh.box import expansion_on
from .._mesh.discretisation import MeshDiscretisation, MeshSolved
from .._nested.discretisation import Solved
from .._nested.expansion import Expansion, FourierMode
from .._nested.subdomains.base import Series
from .._physics.waves import wave_in
from .._surroundings.directions import radiated, scattered
from .._surroundings.layered.background import SubstrateExcitation
from .._surroundings.layered.radiation import SubstrateOutflow, outflow_of

_NEGLIGIBLE = 1e-5  # this far below the error, coefficients do not show even in a derivative
# Spread like a sunflower's seeds.
_COSINES, _AZIMUTHS = np.linspace(-1, 1, 21), 2.4 * np.arange(21) % (2 * np.pi)


class PartialCollector:
    def __init__(
        self,
        excitation: SourceExcitation | DistributedExcitation,
        tol: float,
        discretisation: AnyDiscretisation,
        orders: Orders,
    ) -> None:
        self._discretisation, self._excitation, self._tol = discretisation, excitation, tol
        self._modes: list[FourierMode] = []
        self._reaction, self._rounding = None, 0.0
        is_dipole = (
            excitation.source._point_moments() is not None and excitation.operator._is_built_in
        )
        if (
            is_dipole
            and isinstance(excitation, SourceExcitation)
            and isinstance(discretisation, MeshDiscretisation)
        ):
            self._reaction = _Reaction(excitation, discretisation, orders.solved[-1])

    def add(self, solved: Solved | MeshSolved, series: list[Series]) -> None:
        self._modes.append(FourierMode(solved.order, series))
        if self._reaction and isinstance(solved, MeshSolved):
            self._reaction.add(solved)

    def partial(self, error: float, field_error: float) -> PartialSolution:
        own, cutoff = self._discretisation, min(field_error, 1e-10) * _NEGLIGIBLE
        if isinstance(own, MeshDiscretisation):
            expansion: Expansion = expansion_on(own, self._modes, cutoff)
        else:
            expansion = Expansion(own.media, own.subdomains, self._modes, own.points, cutoff)
        reaction = self._reaction.total if self._reaction else None
        error = max(error, self._rounding)
        return PartialSolution(expansion, self._excitation, error, field_error, reaction)

    @_checks.diverted()  # whoever asks for an observable is warned then
    def measures(self) -> Sequence[Measure]:
        partial, excitation = self.partial(self._tol, self._tol), self._excitation
        outflow = outflow_of([partial], self._tol)
        expansion, host, measures, power = partial.expansion, excitation.media.host, [], 0.0
        if host.k and not excitation.media.stack:
            far = outflow.far_field(np.arccos(_COSINES), _AZIMUTHS, False)
            power = scattered(expansion)
            if (
                isinstance(excitation, SourceExcitation)
                and excitation.point is not None
                and not host.k.imag
            ):
                # The source may be too far away to have rates.
                with contextlib.suppress(ValueError):
                    power = min(power, total := radiated(partial))
                    measures.append(Measure(np.array(total), total))
            measures.append(Measure(far, np.sqrt(power / (4 * np.pi))))
        if (intensity := wave_in(host).intensity) is not None and not excitation.is_distributed:
            own = absorbed(expansion, excitation, self._tol)
            # A flux is known only beside all the power that flows.
            least = own.has_fluxes * abs(intensity) * power
            measures.append(by_layer(own.by_layer, own.is_quadratic, least))
            if isinstance(outflow, SubstrateOutflow):
                # The host may be lossy, or the source too far away to have rates.
                with contextlib.suppress(ValueError):
                    measures += _on_substrate(outflow, float(own.by_layer.sum()), own.is_quadratic)
                    self._rounding = outflow.rounding
        if (
            isinstance(excitation, SourceExcitation)
            and (moment := excitation.source._electric_dipole()) is not None
        ):
            reaction, k = (
                partial.scattered_at_source(),
                excitation.media.regions[excitation.domain].k,
            )
            free = 2 / 3 * abs(k * excitation.omega**2 * np.vdot(moment, moment))
            measures.append(Measure(np.array(reaction), abs(reaction) + free, bool(self._reaction)))
        return measures


def _on_substrate(outflow: SubstrateOutflow, absorbed: float, is_quadratic: bool) -> list[Measure]:
    far, radiated = outflow.far_field(np.arccos(_COSINES), _AZIMUTHS, True), outflow.radiated()
    power, lost = radiated.sum(), outflow.lost(radiated.sum(), absorbed)
    scale = np.sqrt(power / (4 * np.pi * outflow.media.host.k.real))
    return [
        Measure(far, scale),
        by_layer(radiated),
        Measure(np.array(lost), power + abs(absorbed) + abs(lost), is_quadratic),
    ]


class _Reaction:
    """p* · E + m* · H of the scattered field at a dipole, by reciprocity with p* and −m* there.

    Unlike the value of the series there, it has the square of the field's error.
    """

    def __init__(
        self, excitation: SourceExcitation, discretisation: MeshDiscretisation, highest: int
    ) -> None:
        partner = excitation.partner()
        self._forcing = (
            None if partner is excitation else partner.mesh_forcing(discretisation, highest)
        )
        self._weights, self._scale = (
            excitation.operator._pairing(excitation.omega),
            1 / (2 * excitation.omega**2),
        )
        echo = excitation.secondary if isinstance(excitation, SubstrateExcitation) else None
        self.total = echo.reaction if echo else 0j

    def add(self, solved: MeshSolved) -> None:
        order, lifts, loads = solved.order, solved.forcing.lifts, solved.rhs
        if self._forcing:
            loads = solved.discretisation.loads(order, self._forcing(order.m), solved.equations)[0]
        for (name, values), load in zip(solved.skeleton.items(), loads, strict=True):
            scattered = values - lifts.get(name, 0)
            self.total += self._scale * self._weights[name] * np.sum(scattered[:-1] * load[:-1])
