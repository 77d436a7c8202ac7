"""The discrete problem of a cluster: a mesh for each prototype, and GMRES on what arrives at the walls.

The azimuthal orders of different particles are coupled, so the whole problem counts as one order.
"""

import functools
import math
from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np
import scipy.sparse.linalg

from .. import _progress
from .._core.discretisation import Discretisation, Expansion, Solved, require_finite
from .._core.excitation import Cutoff, Excitation, Orders
from .._excitations.multipoles import MultipoleExcitation
from .._excitations.source import FieldExcitation
from .._mesh.discretisation import MeshDiscretisation, MeshSolved
from .._mesh.loads import MeshLoad
from .._mesh.quadratures import EXTERIOR, MESH
from .._numerics import harmonics
from .._numerics.batches import slices
from .._physics.fields import FourierMode, Order, Series
from .._types import Array
from .absorption import ClusterAbsorber
from .coupling import Coupling, plane_wave_traces
from .excitations import inner_excitation, sampled_traces
from .expansion import expansion_of
from .media import ClusterMedia
from .multipoles import Multipoles
from .plans import ClusterPlan
from .series import OnWall, flattened
from .walls import Wall, circular, converted, of_order, put_order

KRYLOV_BYTES = 5e8  # GMRES is restarted when its vectors fill this
_LEAST_VECTORS = 40  # with fewer it may stall, so the columns of a T-matrix are solved in turns


class ClusterLoad(NamedTuple):
    incident: Sequence[Array]
    """For each prototype, the traces of the field without the bodies."""
    emitter: tuple[int, Callable[[int], MeshLoad]] | None = None
    """The particle that holds an emitter, with its own load in each order."""


class Response(NamedTuple):
    """Of the particles of one prototype."""

    sources: Array
    solutions: list[tuple[MeshSolved, list[Series]]]
    """By order, with the columns of `walls.of_order`. Only the series hold an emitter's part."""


class ClusterDiscretisation(Discretisation):
    """It keeps the factors of all orders, since each iteration needs them."""

    outermost = 0
    media: ClusterMedia

    def __init__(
        self, media: ClusterMedia, plan: ClusterPlan, meshes: Sequence[MeshDiscretisation] = ()
    ) -> None:
        """The `meshes` of the prototypes may be given, if they have factors already."""
        self.media, self.plan, self.cluster = media, plan, media.cluster
        self.meshes = meshes or [
            MeshDiscretisation(media.of(part.scene), part.mesh) for part in plan.parts
        ]
        self.walls = [
            Wall(mesh.quadratures, part.highest)
            for mesh, part in zip(self.meshes, plan.parts, strict=True)
        ]
        self._circular = [
            circular([self.cluster.particles[i].pose for i in self.cluster.members(prototype)])
            for prototype in range(len(self.walls))
        ]

    @functools.cached_property
    def coupling(self) -> Coupling:
        return Coupling(self.media, self.plan, self.walls)

    def release(self, kept_bytes: float) -> None:
        """Let go of the tables of the coupling, and of the factors beyond so many bytes."""
        vars(self).pop("coupling", None)
        for mesh in self.meshes:
            mesh.keep(kept_bytes / len(self.meshes))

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
                zeros, (inner[0], mesh.loads(inner[1], self.walls[prototype].highest))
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

    def respond(
        self, prototype: int, incident: Array, emitter: Any = None, is_final: bool = False
    ) -> Response:
        """`emitter` is as in a load. Until it `is_final`, only the series that near particles need
        are found, and only to the accuracy of the iteration.
        """
        mesh, wall, members = (
            self.meshes[prototype],
            self.walls[prototype],
            self.cluster.members(prototype),
        )
        incident, sources = converted(self._circular[prototype], incident), np.zeros_like(incident)
        error, solutions = 0.0 if is_final else self.plan.residual / 10, []
        is_wanted = None if is_final else self.coupling.is_sampled[prototype]
        mesh.kept_bytes = math.inf
        for m in range(wall.highest + 1):
            order = mesh.order(m)
            load = wall.load(of_order(incident, m), order.signed)._replace(is_wanted=is_wanted)
            if not mesh.has_factors(m) or is_final:
                mesh.prepare([m])
            solved = mesh.solve_with(mesh.factored(order), order, load, error)
            found = wall.sources(solved)
            series: list[Series] = [{}, {}]
            if is_final:
                series = solved.series()
            elif is_wanted is not None and is_wanted.any():
                series[MESH] = solved.inside(None)
            if emitter and emitter[0] in members:
                own = mesh.solve(m, emitter[1](m))
                columns = slice(emitter[0] - members.start, None, len(members))
                found[..., columns] += wall.sources(own)
                for name, values in series[MESH].items():
                    values[columns] += own.series()[MESH][name]
                for name, values in series[EXTERIOR].items():
                    values[..., columns] += own.series()[EXTERIOR][name]
            put_order(sources, m, found)
            solutions.append((solved, series))
        mesh.prepare(())
        return Response(converted(np.linalg.inv(self._circular[prototype]), sources), solutions)

    def _scattered(
        self, incident: Sequence[Array], emitter: Any = None
    ) -> tuple[list[Array], list[Array]]:
        """What the particles send to each other under some incident traces, and their sources."""
        sources, near = [], [np.zeros_like(traces) for traces in incident]
        for prototype, traces in enumerate(incident):
            response = self.respond(prototype, traces, emitter)
            sources.append(response.sources)
            self.coupling.add_near(
                prototype, [series[MESH] for _, series in response.solutions], near
            )
        self.coupling.add_far(sources, near)
        return near, sources

    def solve(self, m: int, load: ClusterLoad) -> "ClusterSolved":
        columns, size = load.incident[0].shape[-1], sum(t[..., 0].nbytes for t in load.incident)
        parts = [
            self._iterated([traces[..., some] for traces in load.incident], load.emitter)
            for some in slices(columns, int(KRYLOV_BYTES / _LEAST_VECTORS / size))
        ]
        coupled = [
            np.concatenate(each, axis=-1) for each in zip(*(p[0] for p in parts), strict=True)
        ]
        iterations = sum(part[2] for part in parts) // len(parts)
        return ClusterSolved(self, load, coupled, max(part[1] for part in parts), iterations)

    def _iterated(self, given: Sequence[Array], emitter: Any) -> tuple[list[Array], float, int]:
        """The traces of what arrives beside the given field, the residual, and the iterations."""
        pairs = zip(self.walls, self.cluster.prototypes, strict=True)
        scales = [wall.scales(prototype.radius) for wall, prototype in pairs]
        stops, residuals = np.cumsum([traces.size for traces in given]), []

        def packed(traces: Sequence[Array]) -> Array:
            return np.concatenate([(t * s).ravel() for t, s in zip(traces, scales, strict=True)])

        def unpacked(vector: Array) -> list[Array]:
            parts = zip(np.split(vector, stops[:-1]), given, scales, strict=True)
            return [part.reshape(like.shape) / scale for part, like, scale in parts]

        def applied(vector: Array) -> Array:
            return vector - packed(self._scattered(unpacked(vector))[0]) if vector.any() else vector

        first = packed(self._scattered(given, emitter)[0])
        require_finite(norm := float(np.linalg.norm(first)))
        # A faint coupling needs few digits of its own, and a strong near field has to have them all.
        scale = max(norm, float(np.linalg.norm(packed(given)))) or 1.0
        restart = min(
            max(int(KRYLOV_BYTES / first.nbytes), _LEAST_VECTORS // 2), self.plan.iterations
        )
        with _progress.task("iteration") as task:

            def count(residual: float) -> None:
                residuals.append(residual * norm / scale)
                task.advance()

            solution, failure = scipy.sparse.linalg.gmres(
                scipy.sparse.linalg.LinearOperator((len(first),) * 2, applied, dtype=complex),
                first,
                rtol=0.0,
                atol=self.plan.residual * scale,
                restart=restart,
                maxiter=self.plan.iterations,
                callback=count,
                callback_type="legacy",
            )
        residual = (
            np.linalg.norm(first - applied(solution)) / scale if failure else self.plan.residual
        )
        return unpacked(solution), float(residual), len(residuals)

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

    def _responses(
        self, mixing: Array | None, is_final: bool = True
    ) -> list[tuple[Response, Array, Array]]:
        """For each prototype, with the traces of what is coupled and of all that arrives."""
        found = []
        for prototype, pair in enumerate(zip(self.coupled, self.load.incident, strict=True)):
            coupled, given = (t if mixing is None else t @ mixing for t in pair)
            response = self.discretisation.respond(
                prototype, coupled + given, self.load.emitter, is_final
            )
            found.append((response, coupled, coupled + given))
        return found

    @functools.cached_property
    def mixed(self) -> list[tuple[Response, Array, Array]]:
        """Those for its own `mixing`."""
        return self._responses(self.mixing)

    @functools.cached_property
    def sources(self) -> list[Array]:
        found = self.mixed if self.mixing is None else self._responses(None, is_final=False)
        return [response.sources for response, *_ in found]

    def series(
        self, mixing: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:
        found = []
        for response, *traces in self.mixed if only is None else self._responses(mixing):
            found += flattened(
                [series for _, series in response.solutions], OnWall(response.sources, *traces)
            )
        return found

    def reaction(self, load: ClusterLoad) -> Array:
        parts = zip(self.discretisation.walls, self.sources, load.incident, strict=True)
        return sum(wall.reaction(sources, traces).T for wall, sources, traces in parts)
