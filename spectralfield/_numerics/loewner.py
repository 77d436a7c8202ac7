"""A rational function through the values of a matrix function, and its poles (Mayo and Antoulas).

The nodes are dealt into two sets, μ and λ, with the values V and W. The Loewner matrix has the
blocks L = (V − W) / (μ − λ), and its shifted form is K = ((μ − s) V − (λ − s) W) / (μ − λ). Then

    R(z) = W (K − (z − s) L)⁻¹ V

interpolates. With n nodes and p × p values it has up to np/2 poles. Those near the nodes are the
function's own, and the others stand in for whatever varies smoothly there.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array

_SHIFT = 2j  # s. Seen from the nodes, it lies where nothing that is passive has a pole.
_ROUNDING = 1e-14  # singular values of K below this share of the largest carry nothing


class Poles(NamedTuple):
    positions: Array
    vectors: Array
    """[row, pole]: the residue is a vector times its own transpose."""

    def take(self, chosen: Array) -> "Poles":
        return Poles(self.positions[chosen], self.vectors[:, chosen])

    @property
    def residues(self) -> Array:
        """Their norms."""
        return np.linalg.norm(self.vectors, axis=0) ** 2


class Interpolant:
    """For an even number of nodes that surround a centre, and symmetric values[node, ·, ·]."""

    def __init__(self, nodes: Array, values: Array, center: complex, radius: float) -> None:
        self._center, self._radius = center, radius
        order = np.argsort(np.angle(nodes - center))
        z, values = (nodes[order] - center) / radius - _SHIFT, values[order]
        # A node that happens to lie near a pole must not drown the others.
        weights = np.linalg.norm(values, axis=(1, 2)) ** -0.5
        factors = np.outer(weights[::2], weights[1::2]) / (z[::2, None] - z[1::2])
        plain, shifted = (
            np.block(
                [list(row) for row in factors[..., None, None] * (part[::2, None] - part[1::2])]
            )
            for part in (values, z[:, None, None] * values)
        )
        left, singular, right = np.linalg.svd(shifted)
        rank = int((singular > _ROUNDING * singular[0]).sum())
        left, right = left[:, :rank].conj().T / singular[:rank, None], right[:rank].conj().T
        weighted = weights[:, None, None] * values
        self._outputs = np.hstack(list(weighted[1::2])) @ right
        self._inputs, self._matrix = left @ np.vstack(list(weighted[::2])), left @ plain @ right

    def __call__(self, z: complex) -> Array:
        step = (z - self._center) / self._radius - _SHIFT
        pencil = np.eye(len(self._matrix)) - step * self._matrix
        return self._outputs @ np.linalg.solve(pencil, self._inputs)

    def poles(self, within: float) -> Poles:
        """Those up to a distance from the centre."""
        values, vectors = np.linalg.eig(self._matrix)
        is_near = self._radius * np.abs(1 + _SHIFT * values) < within * np.abs(values)
        outputs = self._outputs @ vectors[:, is_near]
        inputs = -np.linalg.solve(vectors, self._inputs)[is_near] / values[is_near, None]
        squares = (inputs.T * outputs.conj()).sum(axis=0) / (np.abs(outputs) ** 2).sum(axis=0)
        positions = self._center + self._radius * (_SHIFT + 1 / values[is_near])
        return Poles(positions, outputs * np.sqrt(self._radius * squares))


def leja(points: Array, count: int) -> Array:
    """Some of them, each as far as possible from those before it. Any first few are good nodes."""
    chosen, logarithms = [points[0]], np.zeros(len(points))
    for _ in range(count - 1):
        logarithms += np.log(np.abs(points - chosen[-1]) + 1e-300)
        chosen.append(points[logarithms.argmax()])
    return np.array(chosen)
