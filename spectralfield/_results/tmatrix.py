"""The T-matrix, and exact averages over orientation."""

import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._model.surfaces import Layer
from .._solver.adaptation import converge
from .._solver.discretisation import Discretisation, Solved
from .._solver.media import Media
from .._solver.meshing import Settings
from .._solver.multipoles import Multipoles
from .._solver.regions import Series
from .._types import Array
from .observables import CrossSections
from .power import Absorber

MAX_MULTIPOLE = 1000
MAX_ENTRIES = 2**27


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

    def dense(self, degree: int) -> Array:
        """In the order of `TMatrix.modes`, padded with zeros to this degree."""
        matrix = np.zeros((2 * degree * (degree + 2),) * 2, complex)
        for m in range(self.degree + 1 if self.is_diagonal else len(self.by_order)):
            degrees = np.arange(max(m, 1), self.degree + 1)
            block = (
                np.diag(self.by_order[0][-2 * len(degrees) :])
                if self.is_diagonal
                else self.by_order[m]
            )
            for sign in (1, -1):
                index = (2 * (degrees * (degrees + 1) + sign * m - 1)[:, None] + [0, 1]).ravel()
                # A mirror turns m into −m, and flips the magnetic waves against the electric.
                signs = np.tile([1, sign if m else 1], len(degrees))
                matrix[np.ix_(index, index)] = block * np.outer(signs, signs)
        return matrix


class _Collector:
    def __init__(self, discretisation: Discretisation, drive: Multipoles, tol: float) -> None:
        self._drive, self._tol = drive, tol
        slabs = [region.slab for region in discretisation.regions]
        self._absorber = Absorber(drive, slabs, discretisation.points, drive.degree)
        self.blocks: list[Array] = []
        self.absorbed = np.zeros(drive.media.layout.layers[-1])
        self.scattered = 0.0

    def add(self, solved: Solved, series: list[Series]) -> None:
        block, count = self._drive.outgoing(solved), 2 if solved.order.m else 1
        if self._drive.is_diagonal:
            # Waves of different l do not interfere in the total, so one sum of them gives it.
            block, count = np.diagonal(block).copy(), 1
            weights = np.sqrt(2 * (np.arange(len(block)) // 2) + 3.0)[:, None]
            self.scattered += np.sum(np.abs(block * weights[:, 0]) ** 2)
        else:
            weights = np.eye(len(block))[:, self._absorbing(block)]
            self.scattered += count * np.sum(np.abs(block) ** 2)
        self.blocks.append(block)
        if weights.size and (regions := self._absorber.regions):
            own = solved.series(weights, regions)
            self.absorbed += count * self._absorber(solved.order, own, weights)

    def _absorbing(self, block: Array) -> Array:
        """The incident waves whose loss may count: none loses more than its extinction."""
        least = min(np.abs(self.absorbed[self.absorbed != 0]), default=0.0)
        return 2 * np.pi / self._drive.k * np.abs(np.diagonal(block)) >= 1e-4 * self._tol * least


def compute_blocks(media: Media, settings: Settings, degree: int | None) -> Blocks:
    drive = Multipoles(media, settings.tol, degree)
    outcome = converge(
        drive, settings, lambda discretisation: _Collector(discretisation, drive, settings.tol)
    )
    if outcome.shortfall:
        _checks.warn(outcome.shortfall)
    found, k = outcome.collector, drive.k
    averaged = CrossSections(
        float(2 * np.pi * found.scattered / k**2), tuple((found.absorbed / k).tolist())
    )
    error = max(outcome.error, drive.truncation(settings.tol))
    if degree and drive.truncation(settings.tol) > settings.tol:
        _checks.warn(
            f"degree={degree} leaves out entries of about {error:.1e} of the largest, for "
            f"tol={settings.tol:.1e}. Raise degree or tol, or leave degree out."
        )
    return Blocks(media, drive.degree, found.blocks, drive.is_diagonal, averaged, error)


@attrs.frozen(eq=False, repr=False)
class TMatrix:
    """Outgoing multipole amplitudes per incident one. `Problem.t_matrix` makes these.

    For a list of frequencies, results gain a first axis.
    """

    _blocks: tuple[Blocks, ...]
    _single: bool
    _layers: tuple[Layer, ...] | None

    def _each(self, values: Sequence[Any]) -> Any:
        return values[0] if self._single else np.array(values)

    @property
    def omega(self) -> Any:
        """The vacuum wavenumber."""
        return self._each([blocks.media.omega.real for blocks in self._blocks])

    @property
    def error(self) -> float:
        """An estimate of the error of the entries, relative to the largest."""
        return max(blocks.error for blocks in self._blocks)

    @property
    def degree(self) -> int:
        """The highest l."""
        return max(blocks.degree for blocks in self._blocks)

    @property
    def modes(self) -> tuple[Array, Array, Array]:
        """l, m and the polarization of each row: by l, then m, then "electric", "magnetic"."""
        degrees = np.repeat(np.arange(1, self.degree + 1), 2 * np.arange(1, self.degree + 1) + 1)
        orders = np.arange(len(degrees)) + 1 - degrees * (degrees + 1)
        kinds = np.tile(["electric", "magnetic"], len(degrees))
        return np.repeat(degrees, 2), np.repeat(orders, 2), kinds

    @property
    def matrix(self) -> Array:
        """Shape (N, N), with N = 2·degree·(degree + 2). Rows are outgoing waves."""
        self._check_size(len(self._blocks))
        return self._each([blocks.dense(self.degree) for blocks in self._blocks])

    def _check_size(self, count: int) -> None:
        entries = count * (2 * self.degree * (self.degree + 2)) ** 2
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"The dense T-matrix of degree {self.degree} has {entries:.2g} entries, past the "
                f"limit of {MAX_ENTRIES:.2g}. Use a smaller degree=, or averaged_cross_sections."
            )

    def averaged_cross_sections(self) -> CrossSections:
        """Averaged exactly over all directions and polarizations of the incident light."""
        found = [blocks.averaged for blocks in self._blocks]
        layers = zip(*(each.absorption_by_layer for each in found), strict=True)
        scattering = self._each([each.scattering for each in found])
        return CrossSections(scattering, tuple(self._each(layer) for layer in layers))

    def save(self, path: str | os.PathLike[str], *, name: str = "", description: str = "") -> None:
        """Write a `.tmat.h5` file, version 1, with lengths in nm. Needs the extra `hdf5`."""
        from .._files.tmat import write

        self._check_size(1)
        write(path, self._blocks, self._single, self.modes, self._layers, name, description)

    def __repr__(self) -> str:
        where = (
            f"wavelength={2 * np.pi / self.omega:.6g}"
            if self._single
            else f"{len(self._blocks)} wavelengths"
        )
        return f"TMatrix({where}, degree={self.degree}, error={self.error:.1e})"
