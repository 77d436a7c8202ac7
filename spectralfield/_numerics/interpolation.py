"""Interpolating the solution x of a linear system whose matrix depends on a few parameters.

Let A = A₀ + Σ f_j A_j, and let x_k solve A x = b at the parameters f_jk. If Σ c_k = 1, the residual
of Σ c_k x_k at other parameters is Σ_j A_j Σ_k c_k (f_j − f_jk) x_k. The weights c that make the
inner sums least are found without knowing any A_j. With one parameter this is the minimal rational
interpolation of Pradovera (SIAM J. Numer. Anal. 58, 2265, 2020), whose poles are those of A⁻¹.

Nothing is assumed of how the parameters depend on each other, so one may be a measured function
of another.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._types import Array
from .batches import BATCH, slices

_ROOM = 16  # vectors by which a basis grows. The pages of those that are not yet used stay free.
_ROUNDING = 1e-15  # of a sample. Allowing for it keeps the weights bounded.
# A resonance magnifies a change of the parameters, so they are interpolated this much better than
# the vectors. A feature of one that no sample has met then shows in the residual, however faint.
_STRICTER = 100

K = TypeVar("K", bound=Hashable)


def _upper(matrices: Array) -> Array:
    """The R of their QR decompositions."""
    return np.asarray(np.linalg.qr(matrices, "r"))


class Span:
    """Some vectors, as an orthonormal basis and their coordinates in it."""

    def __init__(self, size: int) -> None:
        self._is_used = np.zeros(size, bool)  # a padded series is mostly zeros, which are not kept
        self._memory = np.empty((0, 0), complex)  # the basis, with room for more
        self.coordinates = np.empty((0, 0), complex)
        """[vector of the basis, given vector]"""

    @property
    def _basis(self) -> Array:
        return self._memory[: len(self.coordinates)]

    @property
    def nbytes(self) -> int:
        return self._basis.nbytes

    def add(self, vector: Array) -> None:
        count, is_used = len(self.coordinates), self._is_used | (vector != 0)
        rest = vector[is_used]
        if count == len(self._memory) or len(rest) > self._memory.shape[1]:
            memory = np.zeros((count + _ROOM, len(rest)), complex)
            memory[:count, self._is_used[is_used]] = self._basis
            self._is_used, self._memory = is_used, memory
        basis, coordinates = self._basis, np.zeros((count + 1, count + 1), complex)
        coordinates[:count, :count], lengths = self.coordinates, []
        for _ in range(2):  # Gram and Schmidt's method is exact to rounding if it is repeated
            along = (basis @ rest.conj()).conj()
            rest = rest - along @ basis
            coordinates[:count, count] += along
            lengths.append(np.vdot(rest, rest).real ** 0.5)
        if lengths[1] > lengths[0] / 2:  # or else the rest is only rounding error, within the span
            self._memory[count], coordinates[count, count] = rest / lengths[1], lengths[1]
        self.coordinates = coordinates

    def combined(self, weights: Array) -> Array:
        """The sum of the given vectors with weights [..., vector]."""
        total = np.zeros((*weights.shape[:-1], len(self._is_used)), complex)
        total[..., self._is_used] = weights @ self.coordinates.T @ self._basis
        return total

    def norms(self, weights: Array) -> Array:
        """The length of that."""
        return np.linalg.norm(weights @ self.coordinates.T, axis=-1)


class Weights(NamedTuple):
    values: Array
    """[interpolant, point, sample]"""
    residuals: Array
    """[point], for the first of those. It is 0 at a sample."""


class Interpolant(Generic[K]):
    """Each sample is a vector in several named blocks."""

    def __init__(self, scales: Mapping[K, float]) -> None:
        """In a residual, each block counts against its scale."""
        self._scales, self._parameters = scales, list[Array]()
        self.spans: dict[K, Span] = {}
        self._triangle = np.empty((0, 0), complex)

    def __len__(self) -> int:
        return len(self._parameters)

    def add(self, parameters: Array, blocks: Mapping[K, Array]) -> None:
        self._parameters.append(parameters)
        for key, vector in blocks.items():
            self.spans.setdefault(key, Span(len(vector))).add(vector)
        scaled = [span.coordinates / self._scales[key] for key, span in self.spans.items()]
        rows = np.concatenate(scaled)
        # With a constant among the entries, the weights must also interpolate each parameter.
        constant = np.full((1, len(self)), _STRICTER * (np.linalg.norm(rows[:, 0]) or 1e-30))
        noise = _ROUNDING * np.diag(np.linalg.norm(rows, axis=0) + 1e-100)
        self._triangle = _upper(np.concatenate([constant, rows, noise]))

    def weights(self, parameters: Array, units: Array, omitted: Sequence[int] = (0,)) -> Weights:
        """At points [point, parameter], for interpolants that omit some of the latest samples.

        The differences of the parameters count against their `units`, of the same shape.
        """
        step = max(BATCH // (len(self) ** 2 * (parameters.shape[1] + 1)), 1)
        parts = [
            self._weights(parameters[part], units[part], omitted)
            for part in slices(len(parameters), step)
        ]
        values, residuals = zip(*parts, strict=True)
        return Weights(np.concatenate(values, axis=1), np.concatenate(residuals))

    def _weights(self, parameters: Array, units: Array, omitted: Sequence[int]) -> Weights:
        count, triangle = len(self), self._triangle
        distances = (parameters[..., None] - np.transpose(self._parameters)) / units[..., None]
        lengths = np.linalg.norm(distances, axis=1) * np.linalg.norm(triangle, axis=0)
        is_same = lengths == 0
        is_sample, lengths = is_same.any(axis=1), lengths + is_same
        distances[is_sample] = 1  # their weights are set below
        rows = (distances / lengths[:, None])[:, :, None] * triangle
        upper = _upper(rows.reshape(len(rows), -1, count))
        # The least |U v| with Σ v / lengths = 1 has v ∝ U⁻¹ U⁻ᴴ (1 / lengths).
        half = np.zeros((len(rows), count), complex)
        for k in range(count):
            known = (upper[:, :k, k].conj() * half[:, :k]).sum(axis=1)
            half[:, k] = (1 / lengths[:, k] - known) / upper[:, k, k].conj()
        is_kept = np.arange(count) < np.maximum(count - np.array(omitted), 1)[:, None]
        values = half * is_kept[:, None]
        for k in reversed(range(count)):
            values[..., k] /= upper[:, k, k]
            values[..., :k] -= values[..., k, None] * upper[:, :k, k]
        values /= lengths
        values[:, is_sample] = is_same[is_sample]
        values /= values.sum(axis=2, keepdims=True)
        return Weights(values, np.where(is_sample, 0, 1 / np.linalg.norm(half, axis=1)))
