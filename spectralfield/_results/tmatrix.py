"""The T-matrix, and exact averages over orientation."""

import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .. import _checks, _progress
from .._types import Array, ArrayLike, Reals
from ..surfaces import Body, Layer
from . import mueller
from .blocks import Blocks
from .observables import CrossSections
from .tmatrix_file import write

MAX_MULTIPOLE = 1000
MAX_ENTRIES = 2**27
_SLACK = 1e-12  # a grid of angles may end this far past π


@attrs.frozen(eq=False, repr=False)
class TMatrix:
    """Outgoing multipole amplitudes per incident one. `Problem.t_matrix` makes these.

    For a list of frequencies, results gain a first axis.
    """

    _blocks: tuple[Blocks, ...]
    _single: bool
    _layers: Sequence[Layer | Body] | None

    def _each(self, values: Sequence[Any]) -> Any:
        return values[0] if self._single else np.array(values)

    @property
    def omega(self) -> Reals:
        """The vacuum wavenumber."""
        return self._each([blocks.media.omega.real for blocks in self._blocks])

    @property
    def error(self) -> float:
        """An estimate of the error of the entries, relative to the largest."""
        return max(blocks.error for blocks in self._blocks)

    @property
    def degree(self) -> int:
        """The highest l."""
        return max(blocks.lab_degree for blocks in self._blocks)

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

    @_progress.call("Averaging")
    def scattering_matrix(self, angles: ArrayLike) -> Array:
        """F, shape (..., 4, 4), at scattering angles from 0 to π, averaged over orientation.

        It takes Stokes vectors in the scattering plane. F[..., 0, 0] is the phase function, with
        the mean 1 over the sphere.
        """
        angles = _checks.finite_array(angles, "angles")
        if (outside := angles[(angles < 0) | (angles > np.pi + _SLACK)]).size:
            raise ValueError(
                f"angles holds {outside[0]:g}, but a scattering angle is from 0 to π, in radians."
            )
        found = [mueller.averaged(blocks, angles.ravel().clip(0, np.pi)) for blocks in self._blocks]
        return self._each([each.reshape(*angles.shape, 4, 4) for each in found])

    @_progress.call("Saving")
    def save(self, path: str | os.PathLike[str], *, name: str = "", description: str = "") -> None:
        """Write a `.tmat.h5` file, version 1, with lengths in nm. Needs the extra `hdf5`."""
        self._check_size(1)
        write(path, self._blocks, self._single, self.modes, self._layers, name, description)

    def __repr__(self) -> str:
        where = (
            f"wavelength={2 * np.pi / self.omega:.6g}"
            if self._single
            else f"{len(self._blocks)} wavelengths"
        )
        return f"TMatrix({where}, degree={self.degree}, error={self.error:.1e})"
