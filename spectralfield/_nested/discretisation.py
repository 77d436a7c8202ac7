"""The discrete problem at one frequency and resolution, factored order by order."""

import functools
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import pairwise

import attrs
import numpy as np

from .._core.budget import KEPT_BYTES
from .._core.discretisation import AxialDiscretisation, AxialSolved, negligible
from .._core.excitation import Excitation
from .._core.known_fields import KnownField
from .._core.quadrature import ClosedSurface
from .._excitations.distributed import DistributedExcitation
from .._model.traces import FLUX, VALUE, Term
from .._numerics.chain import Chain, DenseChain, Entry, MirroredChain, SparseChain
from .._numerics.threads import one_thread
from .._physics.fields import FourierMode, Order, Series
from .._types import Array, Matrix
from ..operators import Operator
from .assembled import assemble, label
from .expansion import NestedExpansion
from .geometry.plan import Plan
from .loads import LoadBuilder, NestedLoad
from .media import NestedMedia
from .projection import Part, applied, parts_of
from .quadratures import NestedQuadratures
from .subdomains.base import Key, keys_of
from .subdomains.choice import solver_for, subdomains_of

_SPARSE_WIDTH = 112  # from this many amplitudes per surface, spheroids too are faster banded
_NARROW = 12  # a band of this many degrees, or of one in this many, is cheaper than a full block
_MIRROR_WIDTH = 90  # from this many on, it pays to solve the even and the odd half apart


def is_banded(media: NestedMedia, degree: int) -> bool:
    """Whether the subdomains and the interfaces couple only nearby angular degrees."""
    if media.is_dense:
        return False
    return all(
        interface.bandwidth <= max(_NARROW, degree / _NARROW)
        for interface in media.special_interfaces
    )


def rule_size(degree: int, is_dense: bool) -> int:
    """A weak form needs more Gauss points than a projection, for its varying coefficients."""
    return (degree + degree // (2 if is_dense else 8) + 12) // 4 * 4


class NestedDiscretisation(AxialDiscretisation):
    """Subdomains, and the interfaces between them."""

    is_galerkin, outermost = False, -1
    media: NestedMedia

    def __init__(self, media: NestedMedia, plan: Plan) -> None:
        self.media, self.operator, self.plan = media, media.operator, plan
        self.degree, self.highest_order = plan.degree, plan.degree + 2
        self.names = tuple(self.operator.orders(0))
        is_wide = len(self.names) * plan.degree > _SPARSE_WIDTH or media.geometry.is_concentric
        self.sparse = is_wide and is_banded(media, plan.degree)
        self.points = rule_size(plan.degree, media.is_dense)
        """The size of the Gauss rule in x."""
        subdomains = subdomains_of(media, plan)
        self.solvers = [
            solver_for(
                elements,
                media.regions[elements[0].index],
                self.points,
                self.sparse,
                plan.negligible,
            )
            for elements in subdomains
        ]
        self.subdomains = [solver.subdomain for solver in self.solvers]
        self.interfaces = [
            media.interface(inner[-1], outer[0]) for inner, outer in pairwise(subdomains)
        ]
        self.physical_interfaces = [
            j
            for j, (inner, outer) in enumerate(interface.elements for interface in self.interfaces)
            if inner.index != outer.index and media.is_physical[inner.index]
        ]
        self.quadratures = NestedQuadratures(media, self.subdomains, self.points)
        self._orders: dict[int, Order] = {}
        self._factored: dict[int, tuple[Chain | MirroredChain, list[list[Part]]]] = {}
        self._passing: Order | None = None  # the latest, if there was no room to keep it
        self._keys: set[Key] = set()  # of what the solvers hold for the other orders
        self._bytes = 0

    @functools.cached_property
    def _surfaces(self) -> dict[int, ClosedSurface]:
        return {j: self.interfaces[j].surface(self.points) for j in self.physical_interfaces}

    @property
    def outer_surface(self) -> ClosedSurface:
        return self._surfaces[self.physical_interfaces[-1]]

    def loads(self, excitation: Excitation, highest: int) -> Callable[[int], NestedLoad]:
        builder = LoadBuilder(self.solvers, self._surfaces, self.points, self.order)
        if isinstance(excitation, KnownField):
            return builder.of_field(excitation, highest)
        assert isinstance(excitation, DistributedExcitation)
        return lambda m: builder.of_distribution(excitation)

    def expansion(self, modes: Sequence[FourierMode], error: float) -> NestedExpansion:
        return NestedExpansion(
            media=self.media,
            modes=modes,
            quadratures=self.quadratures,
            points=self.points,
            subdomains=self.subdomains,
            cutoff=negligible(error),
        )

    def matrix(self, m: int, load: NestedLoad) -> tuple[Matrix, Array]:
        return assemble(self.media, self.solvers, self.order(m), load)

    def labels(self, m: int) -> tuple[Array, Array]:
        return label(self.solvers, self.order(m))

    def order(self, m: int) -> Order:
        if m not in self._orders:
            self._orders[m] = self.plan.order(m, self.operator.orders(m))
        return self._orders[m]

    @one_thread
    def prepare(self, orders: Sequence[int]) -> None:

        wanted = [self.order(m) for m in orders]
        for solver in self.solvers:
            solver.prepare(wanted)

    def _chain(self, order: Order) -> tuple[Chain | MirroredChain, list[list[Part]]]:
        if order.m in self._factored:
            return self._factored[order.m]
        self._let_go(keys_of(order))
        parts = [parts_of(interface, order, self.sparse) for interface in self.interfaces]
        links = []
        for j, link in enumerate(parts):
            entries = []
            for row, (side, kind, name), _, factor, matrix in link:
                for response in self.solvers[j + side].responses(order, 1 - side, kind, name):
                    column = (2 * side + response.end) * order.width + response.offset
                    entries.append(Entry(row, column, *response.after(factor, matrix)))
            links.append(entries)
        chain: Chain | MirroredChain
        odd = _mirror_classes(order, self.operator)
        if self.sparse and links:
            chain = SparseChain(links, _ranks(order, odd))
        elif order.width > _MIRROR_WIDTH and MirroredChain.applies(links, *odd):
            chain = MirroredChain(links, *odd)
        else:
            chain = DenseChain(links, order.width)
        new = keys_of(order) - self._keys
        size = chain.nbytes + sum(solver.nbytes(new) for solver in self.solvers)
        if self._bytes + size <= KEPT_BYTES:
            self._keys, self._bytes = self._keys | new, self._bytes + size
        else:
            self._passing = order
        self._factored[order.m] = chain, parts
        return chain, parts

    def has_factors(self, m: int) -> bool:
        return m in self._factored

    def release(self) -> None:
        """Hold no more than `KEPT_BYTES`."""
        self._let_go(set())

    def _let_go(self, wanted: set[Key]) -> None:
        if passing := self._passing:
            self._passing = None
            del self._factored[passing.m]
            for solver in self.solvers:
                solver.forget(keys_of(passing) - self._keys - wanted)

    @one_thread
    def solve(self, m: int, load: NestedLoad) -> "NestedSolved":
        order = self.order(m)
        chain, parts = self._chain(order)
        rhs = np.zeros((len(self.interfaces), 2 * order.width, load.columns), complex)
        for j, known in load.traces.items():
            rhs[j] -= applied([part for part in parts[j] if part.is_driven], known, rhs.shape[1:])
        forced: dict[int, Series] = {}
        for r, loads in load.loads.items():
            forced[r], traces = self.solvers[r].particular(order, loads)
            for end in self.solvers[r].ends:
                known = {
                    Term(1 - e, k, n): values for (e, k, n), values in traces.items() if e == end
                }
                rhs[r + end - 1] -= applied(parts[r + end - 1], known, rhs.shape[1:])
        return NestedSolved(self, order, load, chain, chain.solve(rhs), forced)


@attrs.frozen(eq=False)
class NestedSolved(AxialSolved):
    """The solution of one order: amplitudes at the interfaces, and the particular solutions."""

    discretisation: NestedDiscretisation
    order: Order
    load: NestedLoad
    chain: Chain | MirroredChain
    amplitudes: Array
    forced: Mapping[int, Series]

    @property
    def columns(self) -> int:
        return self.amplitudes.shape[2]

    def outer_traces(self, name: str) -> tuple[Array, Array]:

        subdomain = self.discretisation.physical_interfaces[-1] + 1
        return self.trace(subdomain, 0, VALUE, name), self.trace(subdomain, 0, FLUX, name)

    def series(
        self, mixing: Array | None = None, only: Container[int] | None = None
    ) -> list[Series]:

        result = self.expand(self.amplitudes if mixing is None else self.amplitudes @ mixing, only)
        for r, series in self.forced.items():
            for name in series.keys() & result[r].keys():
                extra = series[name] if mixing is None else series[name] @ mixing
                result[r][name] = result[r][name] + extra
        return result

    def reaction(self, load: NestedLoad) -> Array:
        """For jumps just outside interfaces, it pairs a flux with a value, and the reverse."""
        media = self.discretisation.media
        weights = media.operator._pairing(media.omega)
        parts = [
            (2 * kind - 1) * weights[name] * (jump.T @ self.trace(j + 1, 0, 1 - kind, name))
            for j, jumps in load.traces.items()
            for (_, kind, name), jump in jumps.items()
        ]
        return np.sum(parts, axis=0)

    def trace(self, subdomain: int, end: int, kind: int, name: str) -> Array:
        """A value or flux [angular function, column] at one end of a subdomain that has no load."""
        flat = self.amplitudes.reshape(-1, self.order.width, self.amplitudes.shape[2])
        responses = self.discretisation.solvers[subdomain].responses(self.order, end, kind, name)
        first, *rest = (r.of(flat[2 * subdomain - 1 + r.end]) for r in responses)
        return sum(rest, first)

    def expand(self, amplitudes: Array, only: Container[int] | None = None) -> list[Series]:
        flat = amplitudes.reshape(-1, self.order.width, amplitudes.shape[2])
        return [
            solver.expand(self.order, flat[max(2 * r - 1, 0) : 2 * r + 1])
            if only is None or r in only
            else {}
            for r, solver in enumerate(self.discretisation.solvers)
        ]


def _for_a_link(parts: list[Array]) -> tuple[Array, Array]:
    """From a label of each unknown's angular functions, those of the equations and amplitudes."""
    return np.concatenate([part for part in parts for _ in range(2)]), np.concatenate(parts)


def _mirror_classes(order: Order, operator: Operator) -> tuple[Array, Array]:
    """Which equations and amplitudes would change sign with z, were the body symmetric."""
    return _for_a_link(
        [np.arange(b.size) % 2 == (operator.parity(n) > 0) for n, b in order.bases.items()]
    )


def _ranks(order: Order, odd: tuple[Array, Array]) -> tuple[Array, Array]:
    """By mirror class and then by degree: the matching couples only neighbours in that order."""
    degrees = _for_a_link([basis.degrees for basis in order.bases.values()])
    return degrees[0] + 2**20 * odd[0], degrees[1] + 2**20 * odd[1]
