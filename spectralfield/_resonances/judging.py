"""The errors of a mode, and the resolution to try next: on nested domains, and on a mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._solver.accuracy.budget import Purse
from .._solver.accuracy.costs import cost
from .._solver.accuracy.estimate import Estimator
from .._solver.accuracy.ladder import Ladder
from .._solver.accuracy.mesh_estimate import TailEstimator
from .._solver.accuracy.refining import refined
from .._solver.accuracy.rungs import errors_of
from .._solver.accuracy.settings import Settings
from .._solver.coupling.discretisation import Discretisation
from .._solver.coupling.skeleton import MESH, MeshDiscretisation
from .._solver.drives.base import Orders
from .._solver.fields.expansion import Expansion, Mode
from .._solver.fields.stratified import expansion_on
from .._solver.geometry.plan import Plan
from .._solver.geometry.spaces import MeshPlan
from .._solver.media.media import Media
from .._solver.media.scenes import SceneMedia
from .response import ModeDemand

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

    def mode(self, media: Media, plan: Plan, mode: Mode) -> Judged | None:
        own = Discretisation(media, plan)
        demand, orders = ModeDemand(media, self._m), Orders(range(self._m + 1))
        estimator = Estimator(own, demand, orders, self._settings)
        estimator.add(*mode)
        return Judged(
            Expansion(media, own.regions, [mode], own.points, _CUTOFF), estimator.result()
        )

    def errors(self, before: Judged, now: Judged) -> tuple[float, float]:
        return (max(now.estimate.total, now.moved(before)),) * 2

    def finer(self, modes: Sequence[Judged], plan: Plan) -> Plan | None:
        expansion, estimate = max(modes, key=lambda mode: mode.estimate.total)
        finer, demand = (
            refined(plan, estimate, expansion.media, self._settings),
            ModeDemand(expansion.media, self._m),
        )
        if finer is plan:  # slightly finer, so that its errors are independent of this one's
            elements = tuple(e.piece(e.lower, e.upper, e.n + 1) for e in plan.elements)
            finer = attrs.evolve(plan, elements=elements, degree=plan.degree + 2)
        price = cost(finer, demand, demand.needs(0))
        return finer if Purse(self._settings.budget).affords(price) else None


class MeshJudge:
    radii = 5e-4, 5e-4
    """Wide enough for modes that only the error of the first plan keeps apart."""
    passes = 12

    def __init__(self, media: Media, settings: Settings, m: int) -> None:
        self._ladder, self._m = Ladder(ModeDemand(media, m), settings), m

    def mode(self, media: Media, plan: MeshPlan, mode: Mode) -> Judged | None:
        """None for a pole of the potentials alone, which the currents reach by the mesh's error."""
        assert isinstance(media, SceneMedia)
        own = MeshDiscretisation(media, plan)
        estimator = TailEstimator(own, ModeDemand(media, self._m), Orders(range(self._m + 1)))
        estimator.add(*mode)
        tails, patches, m = estimator.result(), own.patches, self._m
        plus, minus, axial, scalar = patches.jets(mode.series[MESH]).values()
        turning = ((m + 1) * plus.value - (m - 1) * minus.value) / patches.w.imag
        gauge = (
            (plus.d_rho + minus.d_rho + turning) / 2
            + axial.d_z
            + media.omega**2 * patches.permittivity * scalar.value
        )
        squares, is_within = patches.volume * np.abs(gauge / media.omega) ** 2, ~own.space.in_collar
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
            self._ladder.purse.charge(self._ladder.price(finer))
        return finer
