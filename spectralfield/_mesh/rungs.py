"""A mesh: ever finer solutions, each of which is judged by how far it has moved from the last.

That distance is the error of the coarser one, with all that resonances and cancellation make of
it. The tails of the series tell what share of it is left in the finer one.
"""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from .. import _progress
from .._core.excitation import LEAST_CUTOFF, ORDER_MARGIN, Cutoff, Excitation, Orders
from .._core.refinement import (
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
from .._core.settings import Settings
from .._numerics.threads import one_thread
from .accuracy.estimate import TailEstimator, Tails
from .accuracy.sampling import Sampler
from .discretisation import MeshDiscretisation
from .media import SceneMedia
from .method import FIELD_FLOOR, FLOOR, Ladder
from .spaces import MeshPlan

# The least shares of an error that one round is believed to leave.
_MOST_GAIN, _MOST_FIELD_GAIN = 1e-3, 2e-3
_NOISY = 2e-11  # a change up to this may be rounding error, which does not fall with the tails
_PER_SHARE = 5  # an observable's error is typically this many times the tails' share of the energy
_AZIMUTHAL = 1 / 4  # the share of the field's error that the orders which are left out may have


class Rung(NamedTuple, Generic[C]):
    """The solution at one resolution."""

    discretisation: MeshDiscretisation
    orders: Orders
    collector: C
    tails: Tails
    sampler: Sampler | None
    measures: Sequence[Measure]
    slack: float = 1.0
    """By what factor the budget has raised its cut of the azimuthal orders."""

    @classmethod
    @one_thread
    def of(
        cls,
        discretisation: MeshDiscretisation,
        excitation: Excitation,
        cut: Cutoff,
        collect: Collect[C],
    ) -> "Rung[C]":
        orders = excitation.orders(discretisation, cut)
        estimator, collector = (
            TailEstimator(discretisation, excitation, orders),
            collect(discretisation, orders),
        )
        sampler = Sampler(discretisation, excitation) if excitation.gives_fields else None
        with solvable(excitation):
            for solved, series, _ in each_order(discretisation, excitation, orders.solved):
                collector.add(solved, series)
                estimator.add(solved.order, series, discretisation.disturbance(solved))
                if sampler:
                    sampler.add(solved.order, series)
                del solved
            tails = estimator.result()
            require_finite(tails.means)
        return cls(discretisation, orders, collector, tails, sampler, collector.measures())


def errors_of(
    coarse: Tails, fine: Tails, moved: tuple[float, float], field: float
) -> tuple[float, float]:
    """Those of the finer solution, from the `changes` of the observables and that of the field."""
    before, after = (tails.means + tails.exterior + 1e-300 for tails in (coarse, fine))
    gain = float(np.clip((after / before).max(), _MOST_GAIN, 1))
    changed = max(moved[0] * math.sqrt(gain), moved[1] * gain, min(moved[1], _NOISY))
    error = max(changed, _PER_SHARE * (after.max() + fine.azimuthal**2), FLOOR)
    error += fine.unradiated + fine.rounding + 2 * fine.reflected.max()
    field *= float(np.clip(fine.field / (coarse.field + 1e-300), _MOST_FIELD_GAIN, 1))
    return float(error), float(max(field, fine.field, error, FIELD_FLOOR)) + fine.azimuthal


def climb(
    excitation: Excitation,
    settings: Settings,
    collect: Collect[C],
    kept: Sequence[AnyDiscretisation],
) -> Converged[C]:
    """Refine until the estimates meet the tolerances, stop falling, or would cost too much."""
    ladder, media = Ladder(excitation, settings), excitation.media
    assert isinstance(media, SceneMedia)
    first, asked = ladder.first(), ladder.settings
    allowed = _AZIMUTHAL * asked.amplitude
    cut = Cutoff(allowed / 3, min(asked.tol, asked.amplitude) / ORDER_MARGIN)
    ready = [
        d
        for d in kept
        if isinstance(d, MeshDiscretisation) and d.plan.mesh.sizes == first.mesh.sizes
    ]

    def rung(plan: MeshPlan) -> Rung[C]:
        title = f"{len(plan.mesh.cells)} cells of degree {plan.degrees.max()}"
        with ladder.spending.paying(ladder.price(plan)), _progress.task(title):
            own = ready.pop(0) if ready else MeshDiscretisation(media, plan)
            slack = ladder.amplitude / asked.amplitude
            affordable = Cutoff(slack * cut.near, min(slack * cut.near, slack**2 * cut.far))
            return Rung.of(own, excitation, affordable, collect)._replace(slack=slack)

    latest = rung(ready[0].plan if ready else first)
    best = Converged(latest.collector, latest.orders, (latest.discretisation,), 1.0, 1.0)
    judged = latest.discretisation.space, latest.tails
    while (
        plan := ready[0].plan if ready else ladder.after(latest.discretisation.space, latest.tails)
    ):
        if (dropped := latest.tails.azimuthal / latest.slack) > allowed:
            near = max(cut.near * allowed / 3 / dropped, LEAST_CUTOFF)
            cut = Cutoff(near, min(near, cut.far))
        before = latest  # first, so that the rung before it is let go
        latest = rung(plan)
        discretisation = latest.discretisation
        if discretisation.plan.mesh is not before.discretisation.plan.mesh:
            continue
        moved = latest.sampler.change(before.sampler) if latest.sampler and before.sampler else 0.0
        changed = changes(before.measures, latest.measures)
        errors = ladder.errors(*errors_of(before.tails, latest.tails, changed, moved))
        if len(best.kept) == 1 or asked.excess(*errors) < asked.excess(
            best.error, best.field_error
        ):
            pair, judged = (
                (before.discretisation, discretisation),
                (discretisation.space, latest.tails),
            )
            best = Converged(latest.collector, latest.orders, pair, *errors)
        if not ladder.judge(latest.tails, *errors):
            break
    doubt = ladder.doubt(*judged)
    best = best._replace(error=max(best.error, doubt), field_error=max(best.field_error, doubt))
    is_met = settings.excess(best.error, best.field_error) <= 1 and not ladder.is_doubtful
    return best if is_met else best._replace(reason=ladder.reason(*judged))
