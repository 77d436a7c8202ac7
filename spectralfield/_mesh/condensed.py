"""The weak form on elements of equal degrees, with their interiors eliminated."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._numerics import hierarchical
from .._numerics.cache import cached
from .._numerics.unassembled import real_if_real
from .._physics.fields import Order
from .._physics.weak_form import integrand
from .._types import Array, Values
from ..operators import VECTOR_POTENTIAL
from .grids import ElementGrid
from .media import graded

_BATCH = 2**21  # entries of element matrices that are formed at once
_TRANSVERSE = VECTOR_POTENTIAL[:2]


class Condensed(NamedTuple):
    """Matrices [element, row, column]. With several unknowns, each index goes by unknown first."""

    skeleton: Array
    """The equations of the shared terms, in those terms alone."""
    reach: Array
    """The interior terms are minus this times the shared ones."""

    @classmethod
    def of(cls, matrix: Array, shared: int) -> "Condensed":
        reach = np.linalg.solve(matrix[:, shared:, shared:], matrix[:, shared:, :shared])
        return cls(matrix[:, :shared, :shared] - matrix[:, :shared, shared:] @ reach, reach)


@cached
def _terms(first: int, second: int) -> tuple[Array, Array, Array]:
    """The i and j of an element's terms, the shared ones first, and where their products lie."""
    i, j = np.indices((first + 1, second + 1)).reshape(2, -1)
    order = np.argsort((i > 1) & (j > 1), kind="stable")
    i, j = i[order], j[order]
    return i, j, (j[:, None] * (second + 1) + j) * (first + 1) ** 2 + i[:, None] * (first + 1) + i


class Batch(ABC):
    """Elements of equal degrees."""

    is_symmetric = False
    """Whether its matrices are sure to be."""
    together = 1
    """The most unknowns that one of its matrices holds."""

    def __init__(self, grid: ElementGrid, elements: Array) -> None:
        self.elements, self._grid = elements, grid
        self._degrees = grid.space.degrees[elements[0]].tolist()
        i, j, self._places = _terms(*self._degrees)
        self._apexes = np.flatnonzero(grid.space.has_apex[elements])
        self.shared = 2 * sum(self._degrees)
        self.outer = elements[:, None], i[: self.shared], j[: self.shared]
        """Indexes the shared terms in [element, i, j], as `inner` does the others."""
        self.inner = elements[:, None], i[self.shared :], j[self.shared :]
        space, self._metric = grid.space, grid.metric(elements)
        self._numbers, self._signs = space.numbers[self.outer], space.signs[self.outer]
        self._kept: dict[int, Condensed] = {}

    def shared_terms(self, starts: Sequence[int]) -> tuple[Array, Array]:
        """Their places [element, term] and signs, for unknowns whose skeletons start there."""
        numbers = [start + self._numbers for start in starts]
        return np.concatenate(numbers, axis=1), np.concatenate([self._signs] * len(starts), axis=1)

    def forget(self) -> None:
        """Free what it keeps for the next order."""
        self._kept = {}

    @abstractmethod
    def parts(self, order: Order) -> Iterator[tuple[tuple[str, ...], Array | float, Condensed]]:
        """Unknowns that are solved together, with a factor [element, 1] of their equations."""

    @abstractmethod
    def matrix(self, order: Order, names: tuple[str, ...]) -> Array:
        """Of one of the `parts`, uncondensed and without its factor. Shared terms come first."""

    def _form(self, *terms: tuple[tuple[int, int, int, int], Array]) -> Array:
        """The sum of weights[element, ξ, η] · test · trial.

        Each term says which are differentiated: test and trial in ξ, and then in η.
        """
        count = self._grid.w.shape[1]
        along, across = (hierarchical.products(degree, count) for degree in self._degrees)
        size, parts = self._degrees[0] + 1, dict[tuple[int, int], Array]()
        for (a, b, c, d), weights in terms:
            parts[c, d] = parts.get((c, d), 0) + weights.swapaxes(1, 2) @ along[a, b].T
        for (c, d), part in parts.items() if self._apexes.size else ():
            # An apex has one value. Its terms' slopes in η would cancel, but for rounding error.
            pairs = part.reshape(len(part), count, size, size)
            pairs[self._apexes, :, :c] = pairs[self._apexes, :, :, :d] = 0
        left = np.concatenate([across[pair] for pair in parts], axis=1)
        right = np.concatenate(list(parts.values()), axis=1)
        product = (left @ right.view(float)).view(right.dtype)
        return product.reshape(len(right), -1).take(self._places, axis=1)

    def _diagonal(self, stiffness: Values, term: Values, orders: Sequence[int]) -> Iterator[Array]:
        """The form of one unknown for each μ. It is not kept, being the largest array of all."""
        volume, rho, metric = self._metric
        stiffness, term = stiffness * volume, term * volume
        along, mixed, across, mass = integrand(stiffness, term, orders[0], rho, metric)
        first = self._form(
            ((1, 1, 0, 0), along),
            ((1, 0, 0, 1), mixed),
            ((0, 1, 1, 0), mixed),
            ((0, 0, 1, 1), across),
            ((0, 0, 0, 0), mass),
        )
        yield first
        per_mu_squared = self._form(((0, 0, 0, 0), integrand(stiffness, 0.0, 1, rho)[0]))
        for mu in orders[1:]:
            yield first + (mu**2 - orders[0] ** 2) * per_mu_squared

    def _anisotropy(self) -> dict[tuple[str, str], Array]:
        """What the polarisation (ε_z − ε) E_z adds, by the equation and the unknown."""
        weights, factors = self._grid.axial_form(self.elements)
        return {
            (test, trial): self._form(
                *(
                    ((a, b, c, d), weights[test] * first * second)
                    for (a, c), first in factors[test].items()
                    for (b, d), second in factors[trial].items()
                )
            )
            for test, trial in itertools.product(factors, repeat=2)
        }

    def _joined(self, names: Sequence[str], *parts: Mapping[tuple[str, str], Array]) -> Array:
        """The sum of some blocks, by the equation and the unknown, as `matrix` orders it."""
        blocks = [item for part in parts for item in part.items()]
        count, shared, inner = len(names), self.shared, len(self._places) - self.shared
        shape = len(self.elements), *[count * (shared + inner)] * 2
        whole = np.zeros(shape, np.result_type(*(values for _, values in blocks)))

        def spans(name: str) -> list[tuple[slice, slice]]:
            """Where its shared and its interior terms lie in the whole, and in a block."""
            first, later = names.index(name) * shared, count * shared + names.index(name) * inner
            return [
                (slice(first, first + shared), slice(shared)),
                (slice(later, later + inner), slice(shared, None)),
            ]

        for (test, trial), values in blocks:
            for (rows, i), (columns, j) in itertools.product(spans(test), spans(trial)):
                whole[:, rows, columns] += values[:, i, j]
        return whole


class HelmholtzBatch(Batch):
    """Each unknown solves Helmholtz's equation, so all that have one |μ| share the work."""

    is_symmetric = True

    def __init__(self, grid: ElementGrid, elements: Array) -> None:
        super().__init__(grid, elements)
        found = [grid.media.regions[r].helmholtz for r in grid.space.regions[elements].tolist()]
        equations = [equation for equation in found if equation]
        squares = np.array([equation.k**2 for equation in equations])[:, None, None]
        self._squares = squares if squares.imag.any() else squares.real
        self._stiffness = {
            name: np.array([equation.stiffness[name] for equation in equations])[:, None]
            for name in equations[0].stiffness
        }

    def parts(self, order: Order) -> Iterator[tuple[tuple[str, ...], Array | float, Condensed]]:
        wanted = sorted({abs(mu) for mu in order.signed.values()})
        self._kept = kept = {
            mu: found for mu, found in self._kept.items() if wanted[0] <= mu <= wanted[-1]
        }
        new = [mu for mu in wanted if mu not in kept]
        for mu, matrix in zip(new, self._diagonal(1.0, self._squares, new), strict=False):
            kept[mu] = Condensed.of(matrix, self.shared)
        for name, mu in order.signed.items():
            yield (name,), self._stiffness[name], kept[abs(mu)]

    def matrix(self, order: Order, names: tuple[str, ...]) -> Array:
        return next(self._diagonal(1.0, self._squares, [order.signed[names[0]]]))


class UniaxialBatch(HelmholtzBatch):
    """A_ρ ± iA_φ solve Helmholtz's equation of the ordinary ε. The others make E_z."""

    is_symmetric, together = False, 2

    def parts(self, order: Order) -> Iterator[tuple[tuple[str, ...], Array | float, Condensed]]:
        if apart := {name: mu for name, mu in order.signed.items() if name in _TRANSVERSE}:
            yield from super().parts(order._replace(signed=apart))
        names = tuple(name for name in order.signed if name not in apart)
        yield names, 1.0, Condensed.of(self.matrix(order, names), len(names) * self.shared)

    def matrix(self, order: Order, names: tuple[str, ...]) -> Array:
        plain = super().matrix(order, names)
        if names[0] in _TRANSVERSE:
            return plain
        own = {(n, n): real_if_real(self._stiffness[n])[..., None] * plain for n in names}
        return self._joined(names, own, self._anisotropy())


class CoupledBatch(Batch):
    """Elements of one region, whose equations vary in space or couple the unknowns."""

    together = 4

    def __init__(self, grid: ElementGrid, elements: Array) -> None:
        super().__init__(grid, elements)
        region = grid.media.regions[grid.space.regions[elements[0]]]
        medium = graded(region, grid.w[elements], *(tangent[elements] for tangent in grid.tangents))
        self._is_uniaxial = region.is_uniaxial
        self._equations = {
            n: region.operator.equation(n, medium) for n in region.operator.orders(0)
        }

    def parts(self, order: Order) -> Iterator[tuple[tuple[str, ...], Array | float, Condensed]]:
        names = tuple(order.signed)
        yield names, 1.0, Condensed.of(self.matrix(order, names), len(names) * self.shared)

    def matrix(self, order: Order, names: tuple[str, ...]) -> Array:
        blocks = {}
        for name, (stiffness, terms) in self._equations.items():
            own = self._diagonal(stiffness, terms.get(name, 0.0), [order.signed[name]])
            blocks[name, name] = next(own).astype(complex, copy=False)
            for other, term in terms.items():
                if other != name and np.any(term):
                    weights = -term * self._grid.volume[self.elements]
                    blocks[name, other] = self._form(((0, 0, 0, 0), weights))
        return self._joined(names, blocks, self._anisotropy() if self._is_uniaxial else {})


def batches_of(grid: ElementGrid) -> Sequence[Batch]:
    """From Gauss grids in all elements. Lossless ones with real coordinates stay real."""
    space, regions, batches = grid.space, grid.media.regions, []
    kinds = np.array(
        [-bool((f.k**2).imag) if f.helmholtz else region + 1 for region, f in enumerate(regions)]
    )
    kinds = np.where(space.is_stretched, -2, kinds[space.regions])
    is_uniaxial = np.array([region.is_uniaxial for region in regions])[space.regions]
    keys, owners = np.unique(np.c_[kinds, is_uniaxial, space.degrees], axis=0, return_inverse=True)
    for index, (kind, is_crystal, first, second) in enumerate(keys.tolist()):
        elements = np.flatnonzero(owners.ravel() == index)
        batch = CoupledBatch if kind > 0 else UniaxialBatch if is_crystal else HelmholtzBatch
        step = max(_BATCH // ((first + 1) * (second + 1) * batch.together) ** 2, 1)
        for start in range(0, len(elements), step):
            batches.append(batch(grid, elements[start : start + step]))
    return batches
