"""A cluster as a method. Each prototype's mesh is refined as a scene's is, beside the coupling."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from .._core.budget import RAISE_IT, Cost, TooLargeError
from .._core.discretisation import Discretisation
from .._core.excitation import Cutoff, Excitation, Orders
from .._core.measures import Errors, changes
from .._core.method import Level, Method
from .._core.settings import COARSEST, Settings
from .._excitations.multipoles import MultipoleExcitation
from .._mesh.accuracy.estimate import Tails
from .._mesh.method import MeshMethod
from .._mesh.spaces import MeshPlan
from .._physics.geometry import NO_RESONANCES
from .._physics.media import Media
from .._surroundings.layered.box import widest_margin
from ..operators import Operator
from .costs import Work, work_of
from .discretisation import ClusterDiscretisation
from .estimate import ClusterEstimator, Tail
from .excitations import PrototypeExcitation, emitters_of
from .gaps import where
from .geometry import Cluster, SubstrateCluster
from .links import Links, held_by, links_of
from .media import ClusterMedia, SubstrateClusterMedia
from .planning import first_cutoff, first_orders, gap_foci
from .plans import ClusterPlan, PrototypePlan
from .responses import ITERATIONS

FLOOR = 1e-11
"""What rounding error leaves of any observable."""
# Multipoles, Sommerfeld's integrals and the iteration cost little more for a further digit. So they
# start at exp(−this) of the tolerance, and each level adds the second to show their error.
_FIRST_DIGITS, _MORE_DIGITS, _MOST_DIGITS = 3.0, 1.0, 30.0
_FOR_A_FIT = 2.0  # more for the iteration, whose residual is noise to a spectrum's interpolation
# And more where a power is a small part of a near field: an emitter's, or what a substrate keeps.
_FOR_NEAR_FIELDS = 4.0
_AT_CONTACT = 6.0  # measured on spheres that are solved as tilted bodies
_AIM = 15  # the energy that the orders and the cut-off leave out is aimed this far below `tol`
# The change of the observables over all the energy that a level has left out shows how much a
# resonance amplifies that. Any one part may count up to this many times more than the others.
_UNEVEN = 4
_OF_MESHES = 0.6  # the share of `tol` that is left to the meshes
_SAMPLED_AIM = 2  # and the error of the fields that are read from them is aimed this far below that
_MOST_ITERATIONS = 500
# A first plan's `Cost` together with that of the finer one that must follow, over its own.
_TO_FOLLOW = (4.0, 2.0, 2.0)
_TOUCHING = 1.0  # the least error that is stated if the result depends on how metals touch


class _PrototypeMethod(MeshMethod):
    """The mesh of one prototype. What a plan of it costs is what the whole cluster then would."""

    price: Callable[[MeshPlan, float], Cost] | None = None

    def _cost(self, plan: MeshPlan, amplitude: float) -> Cost:
        return self.price(plan, amplitude) if self.price else super()._cost(plan, amplitude)

    def aim_at(self, share: float) -> None:
        """Lower the target for the means of its tails."""
        self._targets = self._targets._replace(share=min(self._targets.share, share))

    def _tails_at(self, media: Media, level: Level[object]) -> Tails:
        """One order says nothing by itself. The checks across a band refine instead."""
        return level.estimate.tails


class ClusterMethod(Method):
    """Its resolutions are `ClusterPlan`s."""

    default_tol, floor, allows_jumps, compares_levels = 1e-6, FLOOR, False, True
    cutoff = Cutoff()

    def __init__(
        self, excitation: Excitation, asked: Settings, kept: Sequence[Discretisation] = ()
    ) -> None:
        super().__init__(excitation, asked)
        self._media = _of_cluster(excitation.media)
        self._cluster, self._contact = self._media.cluster, self._media.critical_contact
        self.settings = asked.at_least(COARSEST if self._contact else FLOOR)
        self._kept = [earlier for earlier in kept if isinstance(earlier, ClusterDiscretisation)]
        self._methods: list[_PrototypeMethod] = []
        self._waiting: list[ClusterPlan] = []
        self._made: list[ClusterDiscretisation] = []
        self._iterations, self._gain = ITERATIONS, 1.0
        degree = excitation.degree if isinstance(excitation, MultipoleExcitation) else 0
        self._columns = max(2 * degree * (degree + 2), 1)
        self._errors: dict[ClusterPlan, list[Errors]] = {}
        self._works: dict[ClusterPlan, Work] = {}

    default_field_tol = staticmethod(MeshMethod.default_field_tol)

    @staticmethod
    def media(geometry: Cluster, omega: complex, operator: Operator) -> ClusterMedia:
        if isinstance(geometry, SubstrateCluster):
            return SubstrateClusterMedia(geometry, omega, operator)
        return ClusterMedia(geometry, omega, operator)

    @staticmethod
    def discretisation(media: Media, resolution: ClusterPlan) -> ClusterDiscretisation:
        return ClusterDiscretisation(_of_cluster(media), resolution)

    @staticmethod
    def probes(samples: Sequence[Media], settings: Settings, m: int, where: str) -> NoReturn:
        raise ValueError(NO_RESONANCES)

    @staticmethod
    def suits(media: Media, resolution: ClusterPlan, settings: Settings) -> bool:
        media = _of_cluster(media)
        each = (MeshMethod.suits(media.of(p.scene), p.mesh, settings) for p in resolution.parts)
        return not media.critical_contact and all(each)

    def _start(self, scenes: Sequence[Any], orders: Sequence[int], settings: Settings) -> None:
        """Make the method of each prototype."""
        self._methods, own = [], settings._replace(tol=_OF_MESHES * settings.tol, workers=1)
        for i, (scene, highest) in enumerate(zip(scenes, orders, strict=True)):
            excitation = PrototypeExcitation(self.excitation, i, self._media.of(scene), highest)
            around = tuple(excitation.source_regions)
            excitation.foci += tuple((focus, around) for focus in gap_foci(self._media, i))
            kept = [each.meshes[i] for each in self._kept if each.plan.parts[i].scene is scene]
            self._methods.append(_PrototypeMethod(excitation, own, kept))
            self._methods[-1].spending = self.spending

    def plan(self) -> ClusterPlan:
        cluster, count = self._cluster, len(self._cluster.prototypes)
        links = links_of(cluster, emitters_of(self.excitation))
        widest = widest_margin(self._media.omega.real)
        scenes = [
            cluster.prototypes[i].holding(held_by(cluster, links, i), widest) for i in range(count)
        ]
        for power in 1, 3 / 4, 1 / 2, 0:
            settings = self.settings.at_least(min(self.settings.tol**power, COARSEST))
            orders = [first_orders(self._media, i, settings.amplitude) for i in range(count)]
            self._start(scenes, orders, settings)
            parts = list(map(PrototypePlan, scenes, (m.plan() for m in self._methods), orders))
            digits = _FIRST_DIGITS - math.log(settings.amplitude**2)
            plan = self._with_digits(
                links, parts, digits, first_cutoff(self._media, settings.amplitude)
            )
            price = Cost(*np.multiply(self.cost(plan), _TO_FOLLOW))
            if self.spending.affords(price):
                return plan
        raise TooLargeError(
            f"These {len(cluster.particles)} particles on their own axes are past the size limit: "
            f"they would take over {price} (at most {settings.budget}). Use fewer or smaller "
            f"bodies, wider gaps, or bodies that are equal; or {RAISE_IT}."
        )

    def _with_digits(
        self, links: Links, parts: Sequence[PrototypePlan], digits: float, cutoff: float
    ) -> ClusterPlan:
        """Its iteration may take up to half of the budget."""
        digits = min(digits, _MOST_DIGITS)
        media = self._media
        is_kept = isinstance(media, SubstrateClusterMedia) and media.stack.can_keep_power
        more = _FOR_A_FIT * bool(self.excitation.band)
        more += _FOR_NEAR_FIELDS * bool(is_kept or self.excitation.foci)
        residual = math.exp(-min(digits + more, _MOST_DIGITS))
        plan = ClusterPlan(links, parts, digits, cutoff, residual, 0)
        work = self._work(plan)
        affordable = self.settings.budget.seconds / 2 / work.iteration
        iterations = int(np.clip(affordable, 2 * self._iterations, _MOST_ITERATIONS))
        self._works[plan := attrs.evolve(plan, iterations=iterations)] = work
        return plan

    def _work(self, plan: ClusterPlan) -> Work:
        if plan not in self._works:
            excitations = [method.excitation for method in self._methods]
            self._works[plan] = work_of(self._media, plan, excitations, self._columns)
        return self._works[plan]

    def resume(self, resolutions: Sequence[ClusterPlan]) -> ClusterPlan:
        first, *self._waiting = resolutions
        self._start([p.scene for p in first.parts], [p.highest for p in first.parts], self.settings)
        for i, method in enumerate(self._methods):
            method.resume([plan.parts[i].mesh for plan in resolutions])
        return first

    def cost(self, resolution: ClusterPlan) -> Cost:
        return self._work(resolution).cost(self._iterations)

    def title(self, resolution: ClusterPlan) -> str:
        highest = max(part.highest for part in resolution.parts)
        return f"{len(self._cluster.particles)} particles of up to {highest + 1} orders"

    def discretise(self, resolution: ClusterPlan) -> ClusterDiscretisation:
        if not self._methods:  # a spectrum samples a resolution that it has found elsewhere
            self.resume([resolution])
        for earlier in self._made:
            earlier.release(self.settings.kept_bytes)
        pairs = zip(self._methods, resolution.parts, strict=True)
        meshes = [method.discretise(part.mesh) for method, part in pairs]
        self._made = [ClusterDiscretisation(self._media, resolution, meshes)]
        return self._made[0]

    def estimator(self, discretisation: ClusterDiscretisation, orders: Orders) -> ClusterEstimator:
        return ClusterEstimator(discretisation, [method.excitation for method in self._methods])

    def _of_prototype(self, level: Level[object], i: int) -> Level[object]:
        """The level as the method of a prototype sees it."""
        discretisation, (estimate, orders, *_) = level.discretisation, level.estimate.prototypes[i]
        assert isinstance(discretisation, ClusterDiscretisation)
        mesh = level.resolution.parts[i].mesh
        return Level(mesh, discretisation.meshes[i], orders, None, level.measures, estimate)

    def estimate(self, level: Level[object], previous: Level[object] | None) -> Errors | None:
        fine: ClusterEstimator = level.estimate
        self._iterations = min(fine.iterations + 2, _MOST_ITERATIONS // 2)
        found = [
            method.estimate(
                self._of_prototype(level, i), previous and self._of_prototype(previous, i)
            )
            for i, method in enumerate(self._methods)
        ]
        if previous is None or not all(found):
            return None
        self._errors[level.resolution] = errors = list(filter(None, found))
        self.is_asymptotic = all(method.is_asymptotic for method in self._methods)
        change = max(changes(previous.measures(), level.measures()))
        meshes = sum(each.mesh.tails.means.max() for each in previous.estimate.prototypes)
        before, after = previous.estimate.shares, fine.shares
        self._gain = max(change / (before.sum() + meshes), 1)
        foreseen = change * np.minimum(after / (before + 1e-300), 1)
        coupling = float(np.clip(foreseen, after, _UNEVEN * self._gain * after).sum())
        observables, field = np.max([each[:2] for each in errors], axis=0).tolist()
        field = max(field, _in_field(level) * math.sqrt(fine.cut.share), coupling)
        return Errors(max(observables + coupling, FLOOR), field, True)

    @staticmethod
    def tail(level: Level[object]) -> float:
        meshes = (attrs.evolve(level, estimate=each.mesh) for each in level.estimate.prototypes)
        return max(map(MeshMethod.tail, meshes)) + level.estimate.shares[:-1].sum()

    def refine(self, level: Level[object], errors: Errors | None) -> ClusterPlan | None:
        plan, fine = level.resolution, level.estimate
        if errors and (self._contact or fine.residual > plan.residual):
            return None
        if errors and errors.observables > COARSEST and self._media.invisible_body is not None:
            return None
        if self._waiting:
            return self._waiting.pop(0)
        meshes = [part.mesh for part in plan.parts]
        for i, method in enumerate(self._methods):

            def price(mesh: MeshPlan, amplitude: float, i: int = i) -> Cost:
                return self.cost(
                    self._finer(level, [*meshes[:i], mesh, *meshes[i + 1 :]], amplitude)
                )

            method.price = price
            if weight := fine.prototypes[i].sampling:
                method.aim_at((method.settings.tol / (_SAMPLED_AIM * self._gain * weight)) ** 2)
            own = self._errors[plan][i] if errors else None
            if not (mesh := method.refine(self._of_prototype(level, i), own)):
                return None
            meshes[i] = mesh
        return self._finer(level, meshes, max(method._amplitude for method in self._methods))

    def _finer(
        self, level: Level[object], meshes: Sequence[MeshPlan], amplitude: float
    ) -> ClusterPlan:
        """With these meshes, and a coupling for this error of the field."""
        plan, fine = level.resolution, level.estimate
        tol, field_tol = (
            max(asked, amplitude**n)
            for asked, n in zip(self._methods[0].settings[:2], (2, 1), strict=True)
        )
        share, parts = tol / _AIM / self._gain, []
        for part, mesh, (estimate, _, tail, _) in zip(
            plan.parts, meshes, fine.prototypes, strict=True
        ):
            local = (estimate.tails.azimuthal / min(field_tol, math.sqrt(tol / _AIM)) * 2) ** 2
            steps = _steps(tail, max(tail.share / share, local))
            parts.append(
                PrototypePlan(
                    part.scene, mesh, part.highest + math.ceil(min(steps, part.highest + 4))
                )
            )
        excess = fine.cut.share / min(share, (field_tol / _in_field(level) / 1.5) ** 2)
        cutoff = plan.cutoff * (1 + min(_steps(fine.cut, excess), 1.5) * bool(fine.cut.share))
        return self._with_digits(
            plan.links, parts, max(plan.digits + _MORE_DIGITS, 1 - math.log(share)), cutoff
        )

    def conclude(
        self, best: Level[object], errors: Errors
    ) -> tuple[Errors, str | None, tuple[Discretisation, ...]]:
        for made in self._made:
            made.release(self.settings.kept_bytes)
        reasons = []
        for i, method in enumerate(self._methods):
            own = self._errors[best.resolution][i] if best.resolution in self._errors else errors
            own, reason, _ = method.conclude(self._of_prototype(best, i), own)
            errors = Errors(
                max(errors.observables, own.observables), max(errors.field, own.field), True
            )
            reasons += [reason] * bool(reason and method._is_doubtful)
        if self._contact:
            errors = Errors(max(errors.observables, _TOUCHING), max(errors.field, _TOUCHING), True)
            first, second = self._contact.bodies
            reasons.insert(
                0,
                f"Body {first} touches {f'body {second}' if second >= 0 else 'the substrate'} at "
                f"{where(self._contact.point)}. Waves gather without end at such a point of "
                "contact with a metal, as at a critical corner. Leave a gap.",
            )
        if self.asked.excess(errors.observables, errors.field) > 1:
            reasons.append(self._reason(best))
        return errors, next(iter(reasons), None), (best.discretisation,)

    def _reason(self, level: Level[object]) -> str:
        if level.estimate.residual > level.resolution.residual:
            return (
                f"The coupling of the bodies has not converged in {level.estimate.iterations} "
                "iterations. Widen the gaps between metals, or give them more loss."
            )
        if (body := self._media.invisible_body) is not None:
            return (
                f"Body {body} has the material around it, so all that it scatters is rounding "
                "error. Leave it out."
            )
        return (
            "The budget allows no finer resolution of the bodies and their coupling. Widen the "
            f"gaps, round any edge that is in one, raise the tolerance, or {RAISE_IT}."
        )


def _in_field(level: Level[object]) -> float:
    """The error of the field at a contact, over the root of the energy beyond the cut-off."""
    return 1.0 if level.resolution.links.imaged.size else _AT_CONTACT


def _steps(tail: Tail, excess: float) -> float:
    """Those that lower a tail by this factor, and by enough to show its error."""
    return math.log(max(excess, 4)) / tail.rate


def _of_cluster(media: Media) -> ClusterMedia:
    assert isinstance(media, ClusterMedia)
    return media
