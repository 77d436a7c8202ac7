"""The T-matrix at one frequency, computed order by order."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.sparse

from .. import _checks
from .._core.absorption import Absorber, by_layer
from .._core.discretisation import Discretisation, Quadrilaterals, Solved
from .._core.excitation import Orders
from .._core.measures import Measure
from .._core.method import Level
from .._core.refinement import Converged, converge
from .._core.settings import Settings
from .._excitations.multipoles import MultipoleExcitation
from .._physics.fields import FourierMode, Series
from .._physics.media import Media
from .._solver.choice import method_of
from .._types import Array, Matrix
from .observables import CrossSections


@attrs.frozen(eq=False)
class Blocks:
    """The T-matrix at one frequency, by azimuthal order."""

    media: Media
    degree: int
    by_order: Sequence[Array]
    """For m = 0, 1, ...; or, if `is_diagonal`, the diagonal for l = 1, 2, ... alone."""
    is_diagonal: bool
    averaged: CrossSections
    error: float
    mesh: Quadrilaterals | None = None

    @property
    def highest(self) -> int:
        """The last order that counts."""
        return self.degree if self.is_diagonal else len(self.by_order) - 1

    def of_order(self, m: int) -> Matrix:
        """Rows and columns go by l from max(|m|, 1), then electric, magnetic."""
        count = self.degree + 1 - max(abs(m), 1)
        if self.is_diagonal:
            return scipy.sparse.diags_array(self.by_order[0][-2 * count :])
        # A mirror turns m into −m, and flips the magnetic waves against the electric.
        signs = np.tile([1, -1 if m < 0 else 1], count)
        return self.by_order[abs(m)] * np.outer(signs, signs)

    def dense(self, degree: int) -> Array:
        """In the order of `TMatrix.modes`, padded with zeros to this degree."""
        matrix = np.zeros((2 * degree * (degree + 2),) * 2, complex)
        for m in range(-self.highest, self.highest + 1):
            degrees, block = np.arange(max(abs(m), 1), self.degree + 1), self.of_order(m)
            index = (2 * (degrees * (degrees + 1) + m - 1)[:, None] + [0, 1]).ravel()
            matrix[np.ix_(index, index)] = block.toarray() if self.is_diagonal else block
        return matrix


class BlockCollector:
    """If it `records`, it keeps the fields from which a spectrum interpolates the absorption."""

    def __init__(
        self,
        excitation: MultipoleExcitation,
        tol: float,
        discretisation: Discretisation,
        orders: Orders,
        records: bool = False,
    ) -> None:
        self._excitation, self._tol, self._discretisation = excitation, tol, discretisation
        self.absorber = Absorber(excitation, discretisation.quadratures, excitation.degree, records)
        self.blocks: list[Array] = []
        self.modes: list[FourierMode] | None = [] if records else None
        """With their columns mixed."""
        self.scattered = 0.0

    @property
    def absorbed(self) -> Array:
        return self.absorber.compared().by_layer

    def add(self, solved: Solved, series: list[Series]) -> None:
        excitation, order, count = self._excitation, solved.order, 2 if solved.order.m else 1
        block = np.zeros((solved.columns,) * 2, complex)
        if excitation.media.scatters:
            block = excitation.outgoing(
                order, self._discretisation.outer_surface, solved.outer_traces
            )
        if excitation.is_diagonal:
            # Waves of different l do not interfere in the total, so one sum of them gives it.
            block, count = np.diagonal(block).copy(), 1
            mixing = np.sqrt(2 * (np.arange(len(block)) // 2) + 3.0)[:, None]
            self.scattered += np.sum(np.abs(block * mixing[:, 0]) ** 2)
        else:
            mixing = np.eye(len(block))[:, self._absorbing(block)]
            self.scattered += count * np.sum(np.abs(block) ** 2)
        self.blocks.append(block)
        if self.modes is not None:
            self.modes.append(FourierMode(order, series))
        if mixing.size and (parts := self.absorber.parts):
            self.absorber.add(order, solved.series(mixing, parts), mixing, count)

    def measures(self) -> Sequence[Measure]:
        entries = np.concatenate([block.ravel() for block in self.blocks])
        scattered = Measure(np.array(self.scattered), self.scattered)
        return [Measure(entries, np.abs(entries).max()), scattered, by_layer(self.absorbed)]

    def _absorbing(self, block: Array) -> Array:
        """The incident waves whose loss may count: none loses more than its extinction."""
        absorbed, extinction = self.absorbed, 2 * np.pi / self._excitation.k * np.diagonal(block)
        least = min(np.abs(absorbed[absorbed != 0]), default=0.0) * (self.modes is None)
        return np.abs(extinction) >= 1e-4 * self._tol * least


def compute_blocks(media: Media, settings: Settings, degree: int | None) -> Blocks:
    excitation = MultipoleExcitation(media, settings.tol, degree)
    settings = settings._replace(field_tol=1.0)
    collect = functools.partial(BlockCollector, excitation, settings.tol)
    return blocks_of(
        excitation, converge(method_of(excitation, settings), collect), settings, degree
    )


def blocks_of(
    excitation: MultipoleExcitation,
    outcome: Converged[BlockCollector],
    settings: Settings,
    degree: int | None = None,
) -> Blocks:
    """It warns if they miss the tolerance."""
    if outcome.reason:
        _checks.warn(f"{settings.missed(outcome.errors.observables, 0.0)} {outcome.reason}")
    error = max(outcome.errors.observables, excitation.truncation(settings.tol))
    if degree and excitation.truncation(settings.tol) > settings.tol:
        _checks.warn(
            f"degree={degree} leaves out entries of about {error:.1e} of the largest, for "
            f"tol={settings.tol:.1e}. Raise degree or tol, or leave degree out."
        )
    return blocks_at(excitation, outcome.level, error)


def blocks_at(
    excitation: MultipoleExcitation, level: Level[BlockCollector], error: float
) -> Blocks:
    found, k = level.result, excitation.k
    averaged = CrossSections(
        float(2 * np.pi * found.scattered / k**2), tuple((found.absorbed / k).tolist())
    )
    described = excitation.media, excitation.degree, found.blocks, excitation.is_diagonal
    return Blocks(*described, averaged, error, level.discretisation.mesh())
