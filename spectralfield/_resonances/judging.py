"""The errors of a mode, and the resolution to try next: on nested domains, and on a mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._core.budget import Spending
from .._core.excitation import Orders
from .._core.settings import Settings
from .._mesh.accuracy.estimate import TailEstimator
from .._mesh.box import expansion_on
from .._mesh.discretisation import MESH, MeshDiscretisation
from .._mesh.media import SceneMedia
from .._mesh.method import Ladder
from .._mesh.rungs import errors_of
from .._mesh.spaces import MeshPlan
from .._nested.accuracy.costs import cost
from .._nested.accuracy.estimate import Estimator
from .._nested.accuracy.refining import refined
from .._nested.discretisation import Discretisation
from .._nested.expansion import Expansion, FourierMode
from .._nested.geometry.plan import Plan
from .._nested.probes import ModeExcitation
from .._physics.media import Media

_CUTOFF = 1e-16
# The share of the energy in div A + ω²εΦ: about the error in a mode, and 1 in others.
_OFF_GAUGE = 0.02


class Judged(NamedTuple):
    expansion: Any
    estimate: Any

    def moved(self, before: "Judged") -> float:
        return abs(self.expansion.media.omega / before.expansion.media.omega - 1)


class NestedJudge:
    radii = 3e-6, 2e-4
    """The bounds of a circle's radius, over the frequency."""
    passes = 7

    def __init__(self, media: Media, settings: Settings, m: int) -> None:
        self._settings, self._m = settings, m

    def mode(self, media: Media, plan: Plan, mode: FourierMode) -> Judged | None:
        own = Discretisation(media, plan)
        demand, orders = ModeExcitation(media, self._m), Orders(range(self._m + 1))
        estimator = Estimator(own, demand, orders, self._settings)
        estimator.add(*mode)
        return Judged(
            Expansion(media, own.subdomains, [mode], own.points, _CUTOFF), estimator.result()
        )

    def errors(self, before: Judged, now: Judged) -> tuple[float, float]:
        return (max(now.estimate.total, now.moved(before)),) * 2

    def finer(self, modes: Sequence[Judged], plan: Plan) -> Plan | None:
        expansion, estimate = max(modes, key=lambda mode: mode.estimate.total)
        finer, demand = (
            refined(plan, estimate, expansion.media, self._settings),
            ModeExcitation(expansion.media, self._m),
        )
        if finer is plan:  # slightly finer, so that its errors are independent of this one's
            elements = tuple(e.piece(e.lower, e.upper, e.n + 1) for e in plan.elements)
            finer = attrs.evolve(plan, elements=elements, degree=plan.degree + 2)
        price = cost(finer, demand, demand.needs(0))
        return finer if Spending(self._settings.budget).affords(price) else None


class MeshJudge:
    radii = 5e-4, 5e-4
    """Wide enough for modes that only the error of the first plan keeps apart."""
    passes = 12

    def __init__(self, media: Media, settings: Settings, m: int) -> None:
        self._ladder, self._m = Ladder(ModeExcitation(media, m), settings), m

    def mode(self, media: Media, plan: MeshPlan, mode: FourierMode) -> Judged | None:
        """None for a pole of the potentials alone, which the currents reach by the mesh's error."""
        assert isinstance(media, SceneMedia)
        own = MeshDiscretisation(media, plan)
        estimator = TailEstimator(own, ModeExcitation(media, self._m), Orders(range(self._m + 1)))
        estimator.add(*mode)
        tails, grid, m = estimator.result(), own.grid, self._m
        plus, minus, axial, scalar = grid.jets(mode.series[MESH]).values()
        turning = ((m + 1) * plus.value - (m - 1) * minus.value) / grid.w.imag
        gauge = (
            (plus.d_rho + minus.d_rho + turning) / 2
            + axial.d_z
            + media.omega**2 * grid.permittivity * scalar.value
        )
        squares, is_within = grid.volume * np.abs(gauge / media.omega) ** 2, ~own.space.in_pml
        if squares[:, is_within].sum() > _OFF_GAUGE * tails.energies[is_within].sum():
            return None
        return Judged(expansion_on(own, [mode], _CUTOFF), tails)

    def errors(self, before: Judged, now: Judged) -> tuple[float, float]:
        if now.expansion.space.plan.mesh is not before.expansion.space.plan.mesh:
            before = before._replace(estimate=now.estimate)  # no gain is known
        errors = errors_of(before.estimate, now.estimate, (0.0, now.moved(before)), 0.0)
        errors = self._ladder.errors(*errors)
        self._ladder.judge(now.estimate, *errors)
        return errors

    def finer(self, modes: Sequence[Judged], plan: MeshPlan) -> MeshPlan | None:
        expansion, tails = max(modes, key=lambda mode: mode.estimate.means.max())
        if finer := self._ladder.after(expansion.space, tails):
            self._ladder.spending.charge(self._ladder.price(finer))
        return finer
