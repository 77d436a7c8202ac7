"""A mesh as a method. Two levels give the error, and the tails say where to refine."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.budget import RAISE_IT, Cost
from .._core.discretisation import Discretisation, solvable
from .._core.excitation import LEAST_CUTOFF, ORDER_MARGIN, Cutoff, Excitation, Orders
from .._core.measures import Errors, changes
from .._core.method import Level, Method, Probes
from .._core.refinement import MAX_LEVELS
from .._core.settings import COARSEST, Settings
from .._physics.media import UNKNOWN, Media
from .._surroundings.layered.media import LayeredMedia
from .._surroundings.layered.pml_planning import admits_backward
from ..operators import Operator
from .accuracy.comparing import FIELD_FLOOR, FLOOR, MeshEstimator, errors_of
from .accuracy.corners import Corners
from .accuracy.costs import mesh_cost
from .accuracy.estimate import TailEstimator, Tails
from .accuracy.planning import first_mesh_plan
from .accuracy.refining import NOISE, UNFADED, Targets, carried_over, finer, remeshed
from .discretisation import MeshDiscretisation, MeshSolved
from .media import SceneMedia, SubstrateMedia
from .meshing.mesher import Mesh
from .perturbation import MeshPerturbation
from .probes import segment_probes
from .scenes import Scene, SubstrateScene
from .spaces import MeshPlan, Space

# The first targets are this far below the tolerances: an error counts a mean of the tails five
# times, and their prediction is no better than that. Later ones are `_AIM` below what should do.
_SHARE, _FIELD, _AIM = 27, 5, 3
# The field's error is that of the worst cell. Among many more cells than this, one is likely to
# miss its prediction by more, and would then cost a whole further level.
_FEW_CELLS = 250
# Above this error, one of these first levels that gains nothing may only have been too coarse.
_SETTLED, _EARLY = 1e-4, 7
_ANEW = 3  # a plan on a new mesh needs a finer one after it, and both cost this many times its own
_TO_SETTLE = 3  # levels that a new mesh needs, so none is made among the last of them
_HALVINGS = 5  # find the affordable digits to within half of one
_WORTH_SHARING = 0.5  # seconds. A shorter level is done before other processes have received it.
_PILOTED = 2  # orders that show what another frequency needs
_ROUGH = 1e-4  # all that is asked where there is a critical corner or a defect
_AZIMUTHAL = 1 / 4  # the share of the field's error that the orders which are left out may have
# What an extrapolation over the orders leaves falls at least as this power of their number. That
# grows by at most the second factor from one level to the next.
_TRUNCATION_POWER, _MOST_GROWTH = 4, 2.5
_FOR_A_MAP = 1 / 5  # of the budget's memory, for the factors that all impact points share
_SUBSTITUTION = 1 / 4  # of the time of an order, that which remains if its factors are at hand
_FROM_PML = 1 / 4  # an error counts a reflection twice, so one above this share is most of it


class MeshMethod(Method):
    """Its resolutions are `MeshPlan`s."""

    default_tol, floor, allows_jumps = 1e-6, FLOOR, False
    compares_levels, perturbation = True, MeshPerturbation

    def __init__(
        self, excitation: Excitation, asked: Settings, kept: Sequence[Discretisation] = ()
    ) -> None:
        if excitation.is_close and asked.has_default_field_tol:
            asked = asked._replace(field_tol=1.0)
        super().__init__(excitation, asked)
        self._media = _scene(excitation.media)
        self._kept = [earlier for earlier in kept if isinstance(earlier, MeshDiscretisation)]
        self._corners, self._defect = Corners.of(self._media), self._media.defect
        self._is_doubtful = bool(self._corners.is_critical.any() or self._defect.is_rough)
        if self._is_doubtful:
            self.settings = asked.at_least(_ROUGH)
        else:
            tol = max(asked.tol, self._defect.error, FLOOR)
            self.settings = asked._replace(tol=tol, field_tol=max(asked.field_tol, FIELD_FLOOR))
        tol, field_tol = self.settings.tol, self.settings.field_tol
        self._targets = Targets(tol / _SHARE, field_tol / _FIELD)
        self._amplitude = amplitude = self.settings.amplitude
        """Down to which the latest plan can afford azimuthal orders."""
        # What the orders that are left out may add to the field's error.
        self._dropped = _AZIMUTHAL * amplitude
        if excitation.counts_orders:
            excitation.ignores_fields = field_tol == 1
            self._dropped = math.inf if excitation.ignores_fields else _AZIMUTHAL * field_tol
        self._wanted = Cutoff(self._dropped / 3, min(tol, amplitude) / ORDER_MARGIN)
        self._levels, self._error = 0, 0.0
        self._surplus = 0  # of the orders that were foreseen, over those that have been solved
        self._is_limited = self._is_noisy = False
        self._is_compared = False  # whether there has been a comparison on the present mesh

    @staticmethod
    def default_field_tol(tol: float) -> float:
        return math.sqrt(tol)

    @staticmethod
    def media(geometry: Scene, omega: complex, operator: Operator) -> SceneMedia:
        if isinstance(geometry, SubstrateScene):
            return SubstrateMedia(geometry, omega, operator)
        return SceneMedia(geometry, omega, operator)

    @staticmethod
    def discretisation(media: Media, resolution: MeshPlan) -> MeshDiscretisation:
        return MeshDiscretisation(_scene(media), resolution)

    @staticmethod
    def probes(
        samples: Sequence[Media], settings: Settings, m: int, where: str
    ) -> tuple[Probes, MeshPlan, Cost]:
        return segment_probes(list(map(_scene, samples)), settings, m, where)

    @staticmethod
    def suits(media: Media, resolution: MeshPlan, settings: Settings) -> bool:
        if Corners.of(_scene(media)).is_critical.any():
            return False
        pml = resolution.mesh.pml
        return not (
            pml and isinstance(media, LayeredMedia) and admits_backward(media, pml, settings)
        )

    def plan(self) -> MeshPlan:
        plan, self._amplitude, _ = first_mesh_plan(self.excitation, self.settings)
        self._crowd(plan)
        self._kept = [kept for kept in self._kept if kept.plan.mesh.sizes == plan.mesh.sizes]
        if self.excitation.counts_orders and self._seconds_with_kept() > _ANEW * self.cost(plan)[0]:
            self._kept = []
        return self._kept[0].plan if self._kept else plan

    def _seconds_with_kept(self) -> float:
        """An electron that passed closer may have left plans that are far finer than this needs."""
        orders, total = range(self.excitation.needs(self._amplitude).highest + 1), 0.0
        for kept in self._kept:
            shares = [_SUBSTITUTION if kept.has_factors(m) else 1 for m in orders]
            total += self.cost(kept.plan).seconds * float(np.mean(shares))
        return total

    def resume(self, resolutions: Sequence[MeshPlan]) -> MeshPlan:
        factored = {kept.plan: kept for kept in self._kept}
        self._kept = [factored.get(p) or self.discretisation(self._media, p) for p in resolutions]
        self._crowd(resolutions[0])
        return resolutions[0]

    def _crowd(self, plan: MeshPlan) -> None:
        """Aim lower for the field of a mesh with many cells."""
        crowding = math.sqrt(max(len(plan.mesh.cells) / _FEW_CELLS, 1))
        self._targets = self._targets._replace(field=self._targets.field / crowding)

    def cost(self, resolution: MeshPlan) -> Cost:
        return self._cost(resolution, self._amplitude)

    def _cost(self, plan: MeshPlan, amplitude: float) -> Cost:
        needs = self.excitation.needs(amplitude)
        needs = needs._replace(highest=needs.highest - self._surplus)
        return mesh_cost(plan, self.excitation, needs)

    def title(self, resolution: MeshPlan) -> str:
        return f"{len(resolution.mesh.cells)} cells of degree {resolution.degrees.max()}"

    @property
    def _slack(self) -> float:
        """By what factor the budget has raised the cutoff of the azimuthal orders."""
        return self._amplitude / self.settings.amplitude

    def discretise(self, resolution: MeshPlan) -> MeshDiscretisation:
        near, far = self._slack * self._wanted.near, self._slack**2 * self._wanted.far
        self.cutoff = Cutoff(near, min(near, far), self._wanted.least)
        found = self._kept.pop(0) if self._kept else self.discretisation(self._media, resolution)
        if self.settings.workers > 1 and (price := self.cost(resolution)).seconds > _WORTH_SHARING:
            found.workers = min(self.settings.workers, self.spending.at_once(price))
        found.kept_bytes = self.settings.kept_bytes
        if found.kept_bytes and self.excitation.counts_orders and not self._media.scene.piercing:
            found.kept_bytes = max(found.kept_bytes, _FOR_A_MAP * 1e9 * self.asked.budget.gigabytes)
        return found

    def estimator(self, discretisation: MeshDiscretisation, orders: Orders) -> MeshEstimator:
        return MeshEstimator(discretisation, self.excitation, orders)

    def estimate(self, level: Level[object], previous: Level[object] | None) -> Errors | None:
        is_repeated = previous is not None and previous.discretisation is level.discretisation
        self._levels += not is_repeated
        if not (needs := self.excitation.needs(self._amplitude)).is_single:
            self._surplus = needs.highest - level.orders.solved[-1]
        if previous is None or is_repeated:
            return None
        fine, coarse = level.estimate, previous.estimate
        if not _is_comparable(level.resolution.mesh, previous):
            if not self.excitation.is_mode:
                return None
            coarse = fine  # a frequency can be compared across meshes, though no gain is known
        moved = fine.sampler.change(coarse.sampler) if fine.sampler else 0.0
        changed = changes(previous.measures(), level.measures())
        error, field_error = errors_of(
            coarse.tails, fine.tails, changed, moved, self.excitation.counts_orders
        )
        if self._targets.everywhere:
            self._error = error
        error = max(error, self._error)  # a change understates it if few elements have changed
        # Higher degrees do not cure what a PML reflects, or did reflect before it was lengthened.
        reflected = fine.tails.reflected.max()
        if level.resolution.mesh is not previous.resolution.mesh:
            reflected = max(reflected, coarse.tails.reflected.max())
        self._retarget(fine.tails, error, field_error, reflected > _FROM_PML * error)
        self.is_asymptotic = error < _SETTLED or self._levels > _EARLY
        fine.coarser, self._is_compared = previous.discretisation, True
        error += _truncation(level)
        return Errors(error, max(field_error, error), True)

    @staticmethod
    def tail(level: Level[object]) -> float:
        tails = level.estimate.tails
        return float((tails.means + tails.exterior).max() + tails.reflected.max() + tails.rounding)

    def _retarget(self, tails: Tails, error: float, field_error: float, is_reflected: bool) -> None:
        """Let the targets allow for how far the tails have understated the errors."""
        tol, field_tol = self.settings.tol, self.settings.field_tol
        share, field = self._targets.share, self._targets.field
        if not is_reflected:
            share = min(share, tails.means.max() * tol / error / _AIM)
            field = min(field, tails.field * field_tol / field_error / _AIM)
        self._targets = Targets(max(share, FLOOR**2), max(field, FLOOR / 10), error > tol)
        is_decisive = error > tol or tails.rounding > field_tol / 2
        self._is_noisy = tails.rounding > error / 2 and is_decisive

    def refine(self, level: Level[object], errors: Errors | None) -> MeshPlan | None:
        if errors and (self._is_doubtful or self._is_limited or self._is_noisy):
            return None
        space, tails = _on_mesh(level).space, level.estimate.tails
        if (dropped := tails.azimuthal / self._slack) > self._dropped:
            near = max(self._wanted.near * self._dropped / 3 / dropped, LEAST_CUTOFF)
            self._wanted = self._wanted._replace(near=near, far=min(near, self._wanted.far))
        if self.excitation.counts_orders:
            self._raise_orders(level)
            # Levels are compared in the same orders, or the mesh is blamed for those it lacked.
            if errors is None and self._lacks_orders(level):
                self._kept.insert(0, _on_mesh(level))
        if self._kept:
            return self._kept[0].plan
        if self._levels == 1:  # the next resolution is for the worst of the band, in each element
            for media in self.excitation.band:
                pairs: Any = zip(tails, self._tails_at(media, level), strict=True)
                tails = Tails._make(np.maximum(*pair) for pair in pairs)
        has_time = self._levels < MAX_LEVELS - _TO_SETTLE
        with contextlib.suppress(ValueError):  # the mesh may be at its limit
            if has_time and (mesh := remeshed(space, tails, self._targets, self._is_compared)):
                if _is_comparable(mesh, level):  # then the degrees can rise at once
                    best = self._best_affordable(space, tails)
                    return best and carried_over(Space(best, space.voids), mesh, self._corners)
                plan = carried_over(space, mesh, self._corners)
                if self.spending.affords(self.cost(plan).scaled(_ANEW)):
                    self._is_compared = False
                    return plan
        return self._best_affordable(space, tails)

    def _raise_orders(self, level: Level[object]) -> None:
        """To as many as the observables need, if their truncation falls as a power of the order."""
        excess = _truncation(level) / (_AZIMUTHAL * self.settings.tol)
        highest = level.orders.solved[-1]
        growth = min((_AIM * excess) ** (1 / _TRUNCATION_POWER), _MOST_GROWTH) if excess > 1 else 1
        self._wanted = self._wanted._replace(least=math.ceil(growth * highest))
        self._surplus -= self._wanted.least - highest

    def _lacks_orders(self, level: Level[object]) -> bool:
        """Whether its plan is to be solved again in more. A crossing's tail needs a fine mesh."""
        # With fewer orders than it was asked for, it is at the limit of their number.
        can_grow = self.cutoff.least <= level.orders.solved[-1] < self._wanted.least
        if self._media.scene.piercing or not can_grow:
            return False
        return self.spending.affords(self.cost(level.resolution).scaled(_ANEW))

    def _tails_at(self, media: Media, level: Level[object]) -> Tails:
        """Those of its first orders, at another frequency."""
        excitation = self.excitation.at(media, level.orders.solved[-1])
        discretisation = self.discretisation(media, level.resolution)
        discretisation.kept_bytes, orders = 0, level.orders.solved[:_PILOTED]
        estimator = TailEstimator(discretisation, excitation, Orders(orders))
        with solvable(excitation):
            for solved, series, _ in discretisation.each_order(excitation, orders):
                assert isinstance(solved, MeshSolved)
                estimator.add(solved.order, series, solved)
        return estimator.result()

    def conclude(
        self, best: Level[object], errors: Errors
    ) -> tuple[Errors, str | None, tuple[Discretisation, ...]]:
        space, tails = _on_mesh(best).space, best.estimate.tails
        doubt = self._doubt(space, tails)
        errors = Errors(max(errors.observables, doubt), max(errors.field, doubt), True)
        errors = errors._replace(field=min(errors.field, max(errors.observables, UNKNOWN)))
        is_met = self.asked.excess(errors.observables, errors.field) <= 1 and not self._is_doubtful
        kept = tuple(filter(None, [best.estimate.coarser, best.discretisation]))
        return errors, None if is_met else self._reason(space, tails), kept

    def _best_affordable(self, space: Space, tails: Tails) -> MeshPlan | None:
        """By bisection in the share of the digits that are aimed at."""
        found, low, high, asked = None, 0.0, 1.0, self.settings.amplitude
        for step in range(_HALVINGS + 2):
            share = 1.0 - step if step < 2 else (low + high) / 2
            targets = self._targets._replace(
                share=self._targets.share**share, field=self._targets.field**share
            )
            plan = finer(space, tails, targets, self._corners)
            amplitude = max(min(asked**share, math.sqrt(COARSEST)), asked)
            if self.spending.affords(self._cost(plan, amplitude)):
                found, self._amplitude, low = plan, amplitude, share
            else:
                high, self._is_limited = share, True
            if low == high:
                break
        return found

    def _doubt(self, space: Space, tails: Tails) -> float:
        """The error that no resolution cures: a defect's, or the energy in a critical corner."""
        found = self._defect.error
        apex, decay = space.apexes, tails.decays
        for vertex in np.flatnonzero(self._corners.is_critical).tolist():
            energies = tails.energies[apex == vertex]
            share = energies @ space.is_innermost[apex == vertex] / (energies.sum() + 1e-300)
            found = max(found, float(share / (1 - decay[vertex])), _ROUGH)
        return found

    def _reason(self, space: Space, tails: Tails) -> str:
        if self._corners.is_critical.any():
            return self._corners.advice(int(self._corners.is_critical.argmax()))
        if self._defect.error > FLOOR and self._defect.description:
            return self._defect.description
        worst = tails.shares.max(axis=1).argmax()
        region = min(self._media.regions, key=lambda region: region.ray_loss)
        if region.is_hyperbolic:
            return (
                f"{region.material!r} is hyperbolic at this frequency, and carries rays that are "
                f"sharper than the mesh: they fade by only {region.ray_loss:.2g} in each radian. "
                f"Give it more loss, round the corners that shed them, raise tol, or {RAISE_IT}."
            )
        if self._is_noisy or (tails.shares.max() < NOISE and not self._is_limited):
            return (
                "Rounding error sets this limit; a sharp resonance, a large contrast or a thin gap "
                "amplifies it. Raise the tolerance."
            )
        if self.excitation.is_close and self._is_limited:
            return (
                "The electron passes so close to a surface or an edge that the size limit allows "
                f"no more azimuthal orders or finer cells. Move impact, raise tol, or {RAISE_IT}."
            )
        if space.layer[worst] > 1:
            return self._corners.advice(space.apexes[worst])
        if self.excitation.is_distributed:
            return (
                "The source is not resolved. It must be smooth in each body, and at infinity decay "
                "or be an outgoing wave."
            )
        return (
            "The size limit allows no finer resolution. Use a smaller or simpler scene, raise "
            f"the tolerance, or {RAISE_IT}."
        )


def _truncation(level: Level[object]) -> float:
    return max((measure.truncation for measure in level.measures()), default=0.0)


def _is_comparable(mesh: Mesh, level: Level[object]) -> bool:
    """Whether the change from a level to one on this mesh would tell the error of that."""
    earlier = level.resolution.mesh
    is_faded = level.estimate.tails.reflected.max() < UNFADED
    return mesh is earlier or (is_faded and mesh.shows_the_same(earlier))


def _scene(media: Media) -> SceneMedia:
    assert isinstance(media, SceneMedia)
    return media


def _on_mesh(level: Level[object]) -> MeshDiscretisation:
    assert isinstance(level.discretisation, MeshDiscretisation)
    return level.discretisation
