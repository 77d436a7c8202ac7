"""A discrete cluster: a mesh for each prototype, and GMRES on what arrives at the walls.

The azimuthal orders of different particles are coupled, so the whole problem counts as one order.
"""

import functools
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple, NoReturn

import attrs
import numpy as np

from .._core.discretisation import Discretisation, Expansion, Solved
from .._core.excitation import Cutoff, Excitation, Orders
from .._excitations.multipoles import MultipoleExcitation
from .._excitations.source import FieldExcitation
from .._mesh.discretisation import MeshDiscretisation
from .._numerics import harmonics
from .._numerics.batches import slices
from .._physics.fields import FourierMode, Order, Series
from .._types import Array
from .absorption import ClusterAbsorber
from .coupling import Coupling, plane_wave_traces
from .excitations import inner_excitation, sampled_traces
from .expansion import expansion_of
from .iteration import KRYLOV_BYTES, LEAST_VECTORS, iterated
from .media import ClusterMedia
from .multipoles import Multipoles
from .plans import ClusterPlan
from .responses import Emitter, Responder, Response
from .series import OnWall, flattened


class ClusterLoad(NamedTuple):
    incident: Sequence[Array]
    """For each prototype, the traces of the field without the bodies."""
    emitter: Emitter | None = None


class ClusterDiscretisation(Discretisation):
    """Lists have one entry for each prototype."""

    outermost = 0
    media: ClusterMedia

    def __init__(
        self, media: ClusterMedia, plan: ClusterPlan, meshes: Sequence[MeshDiscretisation] = ()
    ) -> None:
        """The `meshes` may be given, if they have factors already."""
        self.media, self.plan, self.cluster = media, plan, media.cluster
        self.meshes = meshes or [
            MeshDiscretisation(media.of(part.scene), part.mesh) for part in plan.parts
        ]
        self.responders = [
            Responder(self.cluster, i, self.meshes[i], part.highest)
            for i, part in enumerate(plan.parts)
        ]
        self.walls = [responder.wall for responder in self.responders]

    @functools.cached_property
    def coupling(self) -> Coupling:
        return Coupling(self.media, self.plan, self.walls)

    def release(self, kept_bytes: float) -> None:
        """Let go of the tables of the coupling, and of the factors beyond so many bytes."""
        vars(self).pop("coupling", None)
        for responder in self.responders:
            responder.release(kept_bytes / len(self.responders))

    def order(self, m: int) -> Order:
        return Order(0, {}, self.media.operator.orders(0), {}, 0)

    def orders(self, excitation: Excitation, cut: Cutoff) -> Orders:
        return Orders(range(1))

    def gives_reaction(self, excitation: Excitation) -> bool:
        return self.media.host.index in excitation.source_regions

    def absorber(
        self, excitation: Excitation, highest: int, records: bool = False
    ) -> ClusterAbsorber:
        return ClusterAbsorber(self.media, self.walls, excitation, records)

    def loads(self, excitation: Excitation, highest: int) -> Callable[[int], ClusterLoad]:
        if isinstance(excitation, MultipoleExcitation):
            multipoles, directions, weights = self._for_t_matrix(excitation)
            waves = harmonics.vectors(excitation.degree, directions) * weights / (4 * np.pi)
            load = ClusterLoad(
                plane_wave_traces(multipoles, self.walls, self.cluster, directions, waves)
            )
        elif inner := inner_excitation(excitation, self.walls):
            mesh = self.meshes[prototype := self.cluster.particles[inner[0]].prototype]
            zeros = [
                wall.zeros(len(self.cluster.members(i)), 1) for i, wall in enumerate(self.walls)
            ]
            load = ClusterLoad(
                zeros, Emitter(inner[0], mesh.loads(inner[1], self.walls[prototype].highest))
            )
        else:
            assert isinstance(excitation, FieldExcitation)
            load = ClusterLoad(sampled_traces(excitation, self.cluster, self.walls))
        return lambda m: load

    def _for_t_matrix(self, excitation: MultipoleExcitation) -> tuple[Multipoles, Array, Array]:
        """With the directions and the solid angles [direction, 1, 1] of a rule that is exact."""
        multipoles = Multipoles.for_far_field(self.cluster, self.walls, excitation.k)
        directions, weights = harmonics.sphere(excitation.degree + multipoles.degree_about(0.0))
        return multipoles, directions, weights[:, None, None]

    def outgoing(self, excitation: MultipoleExcitation, solved: "ClusterSolved") -> Array:
        multipoles, directions, weights = self._for_t_matrix(excitation)
        far = multipoles.far_field(multipoles.emitted(solved.sources), directions)
        waves = harmonics.vectors(excitation.degree, directions) * weights
        return 1j * excitation.k * np.tensordot(waves.conj(), far, ([0, 1], [0, 1]))

    def _scattered(self, incident: Sequence[Array], emitter: Emitter | None = None) -> list[Array]:
        """The traces of what the particles send to each other, under some incident ones."""
        sources, traces = [], [np.zeros_like(each) for each in incident]
        for i, responder in enumerate(self.responders):
            arguments = emitter, self.plan.residual / 10, self.coupling.is_sampled[i]
            found, series = responder.iterate(incident[i], *arguments)
            self.coupling.add_near(i, series, traces)
            sources.append(found)
        self.coupling.add_far(sources, traces)
        return traces

    def solve(self, m: int, load: ClusterLoad) -> "ClusterSolved":
        """The columns of a T-matrix are taken in turns, if their vectors would be too long."""
        pairs, parts = zip(self.walls, self.cluster.prototypes, strict=True), []
        scales = [wall.scales(prototype.radius) for wall, prototype in pairs]
        size = sum(traces[..., 0].nbytes for traces in load.incident)
        for some in slices(load.incident[0].shape[-1], int(KRYLOV_BYTES / LEAST_VECTORS / size)):
            given = [traces[..., some] for traces in load.incident]
            first, limits = (
                self._scattered(given, load.emitter),
                (self.plan.residual, self.plan.iterations),
            )
            parts.append(iterated(self._scattered, first, given, scales, *limits))
        traces, residuals, iterations = zip(*parts, strict=True)
        coupled = [np.concatenate(each, axis=-1) for each in zip(*traces, strict=True)]
        return ClusterSolved(self, load, coupled, max(residuals), max(iterations))

    def expansion(self, modes: Sequence[FourierMode], error: float) -> Expansion:
        return expansion_of(self.media, self.plan, self.meshes, self.walls, modes, error)

    def matrix(self, m: int, load: ClusterLoad) -> NoReturn:
        self.labels(m)

    def labels(self, m: int) -> NoReturn:
        raise ValueError(
            "Bodies on several axes are solved by iteration, and no matrix is formed for them. "
            "Inspect that of a problem with the bodies of one axis."
        )


@attrs.frozen(eq=False, slots=False)
class ClusterSolved(Solved):
    """The traces on all walls, from which all else follows."""

    discretisation: ClusterDiscretisation
    load: ClusterLoad
    coupled: Sequence[Array]
    """For each prototype, those of what the particles and their echoes add to the load's."""
    residual: float
    iterations: int

    @property
    def order(self) -> Order:  # type: ignore[override]
        return self.discretisation.order(0)

    @property
    def columns(self) -> int:
        return self.coupled[0].shape[-1]

    def _finished(self, mixing: Array | None) -> list[tuple[Response, OnWall]]:
        found = []
        for i, responder in enumerate(self.discretisation.responders):
            pair = self.coupled[i], self.coupled[i] + self.load.incident[i]
            coupled, incident = (traces if mixing is None else traces @ mixing for traces in pair)
            response = responder.finish(incident, self.load.emitter)
            found.append((response, OnWall(response.sources, coupled, incident)))
        return found

    @functools.cached_property
    def mixed(self) -> list[tuple[Response, OnWall]]:
        """For each prototype, with its own `mixing` of the columns."""
        return self._finished(self.mixing)

    @functools.cached_property
    def sources(self) -> list[Array]:
        if self.mixing is None:
            return [response.sources for response, _ in self.mixed]
        parts = zip(self.discretisation.responders, self.coupled, self.load.incident, strict=True)
        return [
            each.iterate(a + b, None, self.residual / 10, np.zeros(0))[0] for each, a, b in parts
        ]

    def series(
        self, mixing: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        finished = self.mixed if only is None else self._finished(mixing)
        return [part for response, rest in finished for part in flattened(response.series, rest)]

    def reaction(self, load: ClusterLoad) -> Array:
        parts = zip(self.discretisation.walls, self.sources, load.incident, strict=True)
        return np.sum([wall.reaction(sources, traces).T for wall, sources, traces in parts], axis=0)
