"""The T-matrix at one frequency, computed order by order."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.sparse

from .. import _checks
from .._core.absorption import by_layer
from .._core.discretisation import Discretisation, Quadrilaterals, Solved
from .._core.excitation import Orders
from .._core.measures import Measure
from .._core.method import Level
from .._core.refinement import Converged, converge
from .._core.settings import Settings
from .._excitations.multipoles import MultipoleExcitation
from .._model.poses import IN_PLACE
from .._numerics import harmonics
from .._numerics.batches import BATCH, slices
from .._physics.fields import FourierMode, Series
from .._physics.media import Media
from .._solver.choice import method_of
from .._surroundings.directions import band_limit
from .._types import Array, Matrix
from .observables import CrossSections

_AT_ONCE = 16  # incident waves whose series are held together


@attrs.frozen(eq=False)
class Blocks:
    """The T-matrix at one frequency, by azimuthal order, in the geometry's own coordinates."""

    media: Media
    degree: int
    by_order: Sequence[Array]
    """For m = 0, 1, ...; or, if `is_diagonal`, the diagonal for l = 1, 2, ... alone. Bodies on
    several axes couple all orders, and have the one whole matrix."""
    is_diagonal: bool
    lab_degree: int
    """That about the laboratory's origin."""
    averaged: CrossSections
    error: float
    mesh: Quadrilaterals | None = None

    @property
    def highest(self) -> int:
        """The last order that counts."""
        return self.degree if self.is_diagonal or self.shifts else len(self.by_order) - 1

    @property
    def shifts(self) -> int:
        """The most by which the order of an outgoing wave differs from that of the incident one."""
        return 0 if self.media.geometry.has_axis else 2 * self.degree

    def _rows(self, m: int) -> Array:
        degrees = np.arange(max(abs(m), 1), self.degree + 1)
        return (2 * (degrees * (degrees + 1) + m - 1)[:, None] + [0, 1]).ravel()

    def of_order(self, m: int, shift: int = 0) -> Matrix:
        """From the order m to m + shift. Both go by l from their least, then electric, magnetic."""
        if self.shifts:
            return self.by_order[0][np.ix_(self._rows(m + shift), self._rows(m))]
        count = self.degree + 1 - max(abs(m), 1)
        if self.is_diagonal:
            return scipy.sparse.diags_array(self.by_order[0][-2 * count :])
        # A mirror turns m into −m, and flips the magnetic waves against the electric.
        signs = np.tile([1, -1 if m < 0 else 1], count)
        return self.by_order[abs(m)] * np.outer(signs, signs)

    def dense(self, degree: int) -> Array:
        """In the laboratory and in the order of `TMatrix.modes`, cut or padded to this degree."""
        pose, size = self.media.geometry.pose, 2 * degree * (degree + 2)
        own = np.zeros((2 * self.degree * (self.degree + 2),) * 2, complex)
        for m in () if self.shifts else range(-self.highest, self.highest + 1):
            block = self.of_order(m)
            own[np.ix_(self._rows(m), self._rows(m))] = (
                block.toarray() if self.is_diagonal else block
            )
        own = self.by_order[0] if self.shifts else own
        if pose is IN_PLACE:
            return np.pad(own, (0, size - len(own))) if size > len(own) else own[:size, :size]
        # Moving the far field of an outgoing wave is unitary, and moves a regular wave alike.
        shift = self.media.host.k.real * pose.origin
        spread = band_limit(float(np.linalg.norm(shift)))
        directions, weights = harmonics.sphere(degree + self.degree + spread)
        moved = pose.rotation @ harmonics.vectors(self.degree, pose.own_vectors(directions))
        moved *= (weights * np.exp(-1j * directions @ shift))[:, None, None]
        change = np.zeros((size, len(own)), complex)
        for part in slices(len(directions), 4 * BATCH // size):
            waves = harmonics.vectors(degree, directions[part]).conj()
            change += np.tensordot(waves, moved[part], ([0, 1], [0, 1]))
        return change @ own @ change.conj().T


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
        self.absorber = discretisation.absorber(excitation, excitation.degree, records)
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
            block = self._discretisation.outgoing(excitation, solved)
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
        step = mixing.shape[1] if excitation.media.geometry.has_axis else _AT_ONCE
        for some in slices(mixing.shape[1] * bool(parts := self.absorber.parts), step):
            self.absorber.add(order, solved.series(mixing[:, some], parts), mixing[:, some], count)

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
    """A `degree` is that about the laboratory's origin."""
    own_degree = degree if media.geometry.pose is IN_PLACE else None
    excitation = MultipoleExcitation(media, settings.tol, own_degree)
    settings = settings._replace(field_tol=1.0)
    collect = functools.partial(BlockCollector, excitation, settings.tol)
    outcome = converge(method_of(excitation, settings), collect)
    return blocks_of(excitation, outcome, settings, degree)


def blocks_of(
    excitation: MultipoleExcitation,
    outcome: Converged[BlockCollector],
    settings: Settings,
    degree: int | None = None,
) -> Blocks:
    """It warns if they miss the tolerance."""
    if outcome.reason:
        _checks.warn(f"{settings.missed(outcome.errors.observables, 0.0)} {outcome.reason}")
    left_out = excitation.truncation(settings.tol, degree)
    error = max(outcome.errors.observables, left_out)
    if degree and left_out > settings.tol:
        _checks.warn(
            f"degree={degree} leaves out entries of about {error:.1e} of the largest, for "
            f"tol={settings.tol:.1e}. Raise degree or tol, or leave degree out."
        )
    found = blocks_at(excitation, outcome.level, error)
    return attrs.evolve(found, lab_degree=degree) if degree else found


def blocks_at(
    excitation: MultipoleExcitation, level: Level[BlockCollector], error: float
) -> Blocks:
    found, k = level.result, excitation.k
    averaged = CrossSections(
        float(2 * np.pi * found.scattered / k**2), tuple((found.absorbed / k).tolist())
    )
    described = excitation.media, excitation.degree, found.blocks, excitation.is_diagonal
    return Blocks(*described, excitation.lab_degree, averaged, error, level.discretisation.mesh())
