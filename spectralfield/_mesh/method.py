"""The plans that a mesh is solved with, one after the other, and why they end."""

import contextlib
import math

import numpy as np

from .._core.budget import RAISE_IT, Cost, Spending
from .._core.excitation import Excitation
from .._core.settings import Settings
from .._nested.accuracy.costs import mesh_cost
from .._nested.accuracy.planning import COARSEST
from .._nested.accuracy.reasons import flaw_of
from .accuracy.corners import Corners
from .accuracy.estimate import Tails
from .accuracy.planning import NOISE, Targets, carried_over, finer, first_mesh_plan, remeshed
from .media import SceneMedia
from .spaces import MeshPlan, Space

FLOOR, FIELD_FLOOR = 1e-12, 1e-11
"""What rounding error leaves of any observable, and of any field."""

_ROUNDS = 16
_STALLS = 2  # rounds in a row that may fail to halve the error
_AIM = 3  # the targets are this far below what should be enough
# Above this error, one of these first rounds that gains nothing may only have been too coarse.
_SETTLED, _EARLY = 1e-4, 6
_ANEW = 3  # a plan on a new mesh needs a finer one after it, and both cost this many times its own
_HALVINGS = 5  # find the affordable digits to within half of one
_ROUGH = 1e-4  # all that is asked where there is a critical corner or a defect


class Ladder:
    """Chooses each plan from the tails of the last solution, within the budget."""

    def __init__(self, excitation: Excitation, settings: Settings) -> None:
        assert isinstance(excitation.media, SceneMedia)
        self._excitation, self.corners, self.defect = (
            excitation,
            Corners.of(excitation.media),
            flaw_of(excitation.media),
        )
        self.is_doubtful = bool(self.corners.is_critical.any() or self.defect.is_rough)
        least = _ROUGH if self.is_doubtful else max(self.defect.error, FLOOR)
        self.settings = settings._replace(
            tol=max(settings.tol, least),
            field_tol=max(
                settings.field_tol, math.sqrt(least) if self.is_doubtful else FIELD_FLOOR
            ),
        )
        self._targets = Targets(self.settings.tol / _AIM**3, self.settings.field_tol / (_AIM + 1))
        self.spending, self._rounds, self._stalls, self._best = (
            Spending(settings.budget),
            0,
            0,
            math.inf,
        )
        self.is_limited = self._is_noisy = False
        self._error = 0.0
        self.amplitude = self.settings.amplitude
        """Down to which the latest plan can afford azimuthal orders."""
        self._is_judged = False  # whether there has been a comparison on the present mesh

    def first(self) -> MeshPlan:
        plan, self.amplitude = first_mesh_plan(self._excitation, self.settings)
        return plan

    def errors(self, error: float, field_error: float) -> tuple[float, float]:
        """From those that the last change shows, which is too little if few elements changed."""
        if self._targets.everywhere:
            self._error = error
        return max(error, self._error), field_error

    def judge(self, tails: Tails, error: float, field_error: float) -> bool:
        """Whether to go on. If so, the targets allow for how far the tails have understated."""
        excess, (tol, field_tol, *_) = self.settings.excess(error, field_error), self.settings
        is_settled = error < _SETTLED or self._rounds > _EARLY
        self._stalls = self._stalls + 1 if excess > self._best / 2 and is_settled else 0
        self._best, self._is_judged = min(self._best, excess), True
        self._targets = Targets(
            max(min(self._targets.share, tails.means.max() * tol / error / _AIM), FLOOR**2),
            max(
                min(self._targets.field, tails.field * field_tol / field_error / _AIM),
                FLOOR / 10,
            ),
            error > tol,
        )
        self._is_noisy = tails.rounding > error / 2 and (
            error > tol or tails.rounding > field_tol / 2
        )
        is_over = self.is_doubtful or self.is_limited or self._is_noisy
        return excess > 1 and self._stalls < _STALLS and not is_over

    def after(self, space: Space, tails: Tails) -> MeshPlan | None:
        """A finer plan, or one on a finer mesh; None if the budget is spent."""
        self._rounds += 1
        if self._rounds > _ROUNDS:
            return None
        has_time = self._rounds < _ROUNDS - 2
        with contextlib.suppress(ValueError):  # the mesh may be at its limit
            if has_time and (mesh := remeshed(space, tails, self._targets, self._is_judged)):
                plan = carried_over(space, mesh)
                if self.spending.affords(self.price(plan).scaled(_ANEW)):
                    self._stalls, self._is_judged, self._best = 0, False, math.inf
                    return plan
        return self._best_affordable(space, tails)

    def _best_affordable(self, space: Space, tails: Tails) -> MeshPlan | None:
        """By bisection in the share of the digits that are aimed at."""
        found, low, high, asked = None, 0.0, 1.0, self.settings.amplitude
        for step in range(_HALVINGS + 2):
            share = 1.0 - step if step < 2 else (low + high) / 2
            targets = self._targets._replace(
                share=self._targets.share**share, field=self._targets.field**share
            )
            plan = finer(space, tails, targets, self.corners)
            amplitude = max(min(asked**share, math.sqrt(COARSEST)), asked)
            if self.spending.affords(self.price(plan, amplitude)):
                found, self.amplitude, low = plan, amplitude, share
            else:
                high, self.is_limited = share, True
            if low == high:
                break
        return found

    def price(self, plan: MeshPlan, amplitude: float | None = None) -> Cost:
        return mesh_cost(
            plan, self._excitation, self._excitation.needs(amplitude or self.amplitude)
        )

    def doubt(self, space: Space, tails: Tails) -> float:
        """The error that no resolution cures: a defect's, or the energy within a critical corner."""
        found = self.defect.error
        apex, decay = space.apexes, tails.decays
        for vertex in np.flatnonzero(self.corners.is_critical).tolist():
            own = tails.energies[apex == vertex]
            share = own @ space.is_innermost[apex == vertex] / (own.sum() + 1e-300)
            found = max(found, float(share / (1 - decay[vertex])), _ROUGH)
        return found

    def reason(self, space: Space, tails: Tails) -> str:
        if self.corners.is_critical.any():
            return self.corners.advice(int(self.corners.is_critical.argmax()))
        if self.defect.error > FLOOR and self.defect.description:
            return self.defect.description
        worst = tails.shares.max(axis=1).argmax()
        if self._is_noisy or (tails.shares.max() < NOISE and not self.is_limited):
            return (
                "Rounding error sets this limit; a sharp resonance, a large contrast or a thin gap "
                "amplifies it. Raise the tolerance."
            )
        if space.layer[worst] > 1:
            return self.corners.advice(space.apexes[worst])
        if self._excitation.is_distributed:
            return (
                "The source is not resolved. It must be smooth in each body, and at infinity decay "
                "or be an outgoing wave."
            )
        return (
            "The size limit allows no finer resolution. Use a smaller or simpler scene, raise "
            f"the tolerance, or {RAISE_IT}."
        )
