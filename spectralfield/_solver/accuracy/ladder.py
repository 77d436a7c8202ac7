"""A mesh: ever finer solutions, each of which is judged by how far it has moved from the last.

That distance is the error of the coarser one, with all that resonances and cancellation make of
it. The tails of the series tell what share of it is left in the finer one.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from ..._numerics.threads import one_thread
from ..coupling.skeleton import MeshDiscretisation
from ..drives.base import ORDER_MARGIN, Cut, Drive, Orders
from ..geometry.spaces import MeshPlan
from ..media.scenes import SceneMedia
from .attempts import (
    AnyDiscretisation,
    C,
    Collect,
    Converged,
    Measure,
    changes,
    each_order,
    require_finite,
    solvable,
)
from .budget import MAX_SECONDS
from .corners import Corners
from .mesh_estimate import Sampler, TailEstimator, Tails
from .mesh_planning import Targets, decays, finer, first_mesh_plan, mesh_cost, too_long
from .settings import Settings
from .verdict import flaw_of

_ROUNDS = 16
_SECONDS = 1.5 * MAX_SECONDS  # for all rounds
_STALLS = 2  # rounds in a row that may fail to halve the error
_AIM = 3  # the targets are this far below what should be enough
_MOST_GAIN = 0.01  # the least share of an observable's error that one round is believed to leave
_PER_TAIL = 5  # a field's largest error is at least this many times the root mean square
_FLOOR, _FIELD_FLOOR = 1e-13, 1e-12  # rounding error
_SETTLED = 1e-4  # a change above this says too little for a gain to be counted in full
_ROUGH = 1e-4  # all that is asked where there is a critical corner or a flaw


class Rung(NamedTuple, Generic[C]):
    """The solution at one resolution."""

    discretisation: MeshDiscretisation
    orders: Orders
    collector: C
    tails: Tails
    sampler: Sampler | None
    measures: Sequence[Measure]

    @classmethod
    @one_thread
    def of(
        cls, discretisation: MeshDiscretisation, drive: Drive, cut: Cut, collect: Collect[C]
    ) -> "Rung[C]":
        orders = drive.orders(discretisation, cut)
        estimator, collector = (
            TailEstimator(discretisation, orders),
            collect(discretisation, orders),
        )
        sampler = Sampler(discretisation, drive) if drive.gives_fields else None
        with solvable(drive):
            for solved, series, _ in each_order(discretisation, drive, orders.solved):
                collector.add(solved, series)
                for own in filter(None, (estimator, sampler)):
                    own.add(solved.order, series)
            tails = estimator.result()
            require_finite(tails.means)
        return cls(discretisation, orders, collector, tails, sampler, collector.measures())


def errors_of(
    coarse: Tails, fine: Tails, moved: tuple[float, float], field: float
) -> tuple[float, float]:
    """Those of the finer solution, from the `changes` of the observables and that of the field."""
    before, after = (tails.means + tails.exterior + 1e-300 for tails in (coarse, fine))
    gain = float(np.clip((after / before).max(), _MOST_GAIN, 1))
    if after.max() < _FLOOR**1.5:  # what still moves is rounding error
        gain = 1.0
    error = (
        max(moved[0] * math.sqrt(gain), moved[1] * gain, after.max(), _FLOOR) + fine.azimuthal**2
    )
    worst = float(fine.fields.max())
    field *= float(np.clip(worst / (coarse.fields.max() + 1e-300), math.sqrt(gain), 1))
    return float(error), float(max(field, _PER_TAIL * worst, error, _FIELD_FLOOR)) + fine.azimuthal


class Ladder:
    """Chooses each plan from the tails of the last solution, within the budget."""

    def __init__(self, drive: Drive, settings: Settings) -> None:
        assert isinstance(drive.media, SceneMedia)
        self._drive, self.corners, self.flaw = drive, Corners.of(drive.media), flaw_of(drive.media)
        self.is_doubtful = bool(self.corners.is_critical.any() or self.flaw.is_rough)
        least = _ROUGH if self.is_doubtful else max(self.flaw.error, _FLOOR)
        self.settings = settings._replace(
            tol=max(settings.tol, least),
            field_tol=max(
                settings.field_tol, math.sqrt(least) if self.is_doubtful else _FIELD_FLOOR
            ),
        )
        self._targets = Targets(
            self.settings.tol / _AIM, self.settings.field_tol / (_AIM * _PER_TAIL)
        )
        self._seconds, self._rounds, self._stalls, self._best = 0.0, 0, 0, math.inf
        self.is_limited = False

    def first(self) -> MeshPlan:
        return first_mesh_plan(self._drive, self.settings)

    def judge(self, tails: Tails, error: float, field_error: float) -> bool:
        """Whether to go on. If so, the targets allow for how far the tails have understated."""
        excess, (tol, field_tol, *_) = self.settings.excess(error, field_error), self.settings
        self._stalls = self._stalls + 1 if excess > self._best / 2 and error < _SETTLED else 0
        self._best = min(self._best, excess)
        self._targets = Targets(
            max(min(self._targets.share, tails.means.max() * tol / error / _AIM), _FLOOR**2),
            max(
                min(self._targets.field, tails.fields.max() * field_tol / field_error / _AIM),
                _FLOOR / 10,
            ),
        )
        return (
            excess > 1 and self._stalls < _STALLS and not self.is_doubtful and not self.is_limited
        )

    def after(self, discretisation: MeshDiscretisation, tails: Tails) -> MeshPlan | None:
        """A finer plan, or a coarse one on a finer mesh; None if the budget is spent."""
        space, self._rounds = discretisation.space, self._rounds + 1
        if self._rounds > _ROUNDS:
            return None
        if self._rounds < _ROUNDS - 2 and (sides := too_long(space, tails, self._targets)).any():
            with contextlib.suppress(ValueError):  # the mesh may be at its limit
                plan = first_mesh_plan(self._drive, self.settings, space.plan.mesh.split(sides))
                if self._affords(plan, 8):
                    self._stalls, self._best = 0, math.inf
                    return plan
        for power in 1, 0.85, 0.7, 0.5, 0:
            targets = Targets(self._targets.share**power, self._targets.field**power)
            if self._affords(plan := finer(space, tails, targets, self.corners)):
                return plan
            self.is_limited = True
        return None

    def _affords(self, plan: MeshPlan, room: float = 1.0) -> bool:
        """If it leaves room for what must follow, charge for it."""
        price = mesh_cost(plan, self._drive, self.settings)
        fits = price.scaled(room).is_affordable and self._seconds + room * price.seconds <= _SECONDS
        self._seconds += fits * price.seconds
        return fits

    def doubt(self, discretisation: MeshDiscretisation, tails: Tails) -> float:
        """The error that no resolution cures: that of a flaw, or the energy within a critical corner."""
        space, found = discretisation.space, self.flaw.error
        hub, decay = space.cells.corners[space.cell, 0, 0], decays(space, tails)
        for vertex in np.flatnonzero(self.corners.is_critical).tolist():
            own = tails.energies[hub == vertex]
            share = own @ space.is_innermost[hub == vertex] / (own.sum() + 1e-300)
            found = max(found, float(share / (1 - decay[vertex])), _ROUGH)
        return found

    def reason(self, discretisation: MeshDiscretisation, tails: Tails) -> str:
        if self.corners.is_critical.any():
            return self.corners.advice(int(self.corners.is_critical.argmax()))
        if self.flaw.error > _FLOOR and self.flaw.description:
            return self.flaw.description
        space, worst = discretisation.space, tails.shares.max(axis=1).argmax()
        if tails.shares.max() < _FLOOR**1.5 and not self.is_limited:
            return "Rounding error sets this limit; a sharp resonance, a large contrast or a thin gap amplifies it. Raise the tolerance."
        if space.layer[worst] > 1:
            return self.corners.advice(space.cells.corners[space.cell[worst], 0, 0])
        if self._drive.is_distributed:
            return "The source is not resolved. It must be smooth in each body, and at infinity decay or be an outgoing wave."
        return "The size limit allows no finer resolution. Use a smaller or simpler scene, or raise the tolerance."


def climb(
    drive: Drive, settings: Settings, collect: Collect[C], kept: Sequence[AnyDiscretisation]
) -> Converged[C]:
    """Refine until the estimates meet the tolerances, stop falling, or would cost too much."""
    assert isinstance(drive.media, SceneMedia)
    ladder = Ladder(drive, settings)
    plan, asked = ladder.first(), ladder.settings
    cut = Cut(asked.amplitude / ORDER_MARGIN, min(asked.tol, asked.amplitude) / ORDER_MARGIN)
    ready = [
        own
        for own in kept
        if isinstance(own, MeshDiscretisation) and own.plan.mesh.sizes == plan.mesh.sizes
    ]
    coarse = Rung.of(
        ready[0] if ready else MeshDiscretisation(drive.media, plan), drive, cut, collect
    )
    best, tails, ready = None, coarse.tails, ready[1:]
    while ready or (following := ladder.after(coarse.discretisation, coarse.tails)):
        if coarse.tails.azimuthal > asked.amplitude / _AIM:
            near = max(
                cut.near * asked.amplitude / (_AIM**2 * coarse.tails.azimuthal), _FLOOR / 1e3
            )
            cut = Cut(near, min(near, cut.far))
        fine = Rung.of(
            ready.pop() if ready else MeshDiscretisation(drive.media, following),
            drive,
            cut,
            collect,
        )
        before, coarse = coarse, fine
        if fine.discretisation.plan.mesh is not before.discretisation.plan.mesh:
            continue
        moved = fine.sampler.change(before.sampler) if fine.sampler and before.sampler else 0.0
        errors = errors_of(before.tails, fine.tails, changes(before.measures, fine.measures), moved)
        TRACE.append(
            (before, fine, changes(before.measures, fine.measures), moved, errors)
        ) if TRACE is not None else 0
        if not best or asked.excess(*errors) < asked.excess(best.error, best.field_error):
            pair = before.discretisation, fine.discretisation
            best, tails = Converged(fine.collector, fine.orders, pair, *errors), fine.tails
        if not ladder.judge(fine.tails, *errors):
            break
    best = best or Converged(coarse.collector, coarse.orders, (coarse.discretisation,), 1.0, 1.0)
    last = best.kept[-1]
    assert isinstance(last, MeshDiscretisation)
    doubt = ladder.doubt(last, tails)
    best = best._replace(error=max(best.error, doubt), field_error=max(best.field_error, doubt))
    is_met = settings.excess(best.error, best.field_error) <= 1 and not ladder.is_doubtful
    return best if is_met else best._replace(reason=ladder.reason(last, tails))


TRACE = None
