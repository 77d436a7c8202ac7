"""The poles of a matrix function from its moments on a contour (Beyn; Sakurai and Sugiura)."""

from typing import NamedTuple

import numpy as np

from .._types import Array


class Poles(NamedTuple):
    positions: Array
    vectors: Array  # one column each, spanning the residue
    is_complete: bool  # False if one more moment would still have shown more poles


def poles(nodes: Array, weights: Array, values: Array, depth: int, floor: float) -> Poles:
    """For nodes of modulus about 1, weights of ∮ dz / 2πi, and values[node, row, column].

    `depth` is how many poles may share a vector. Residues below `floor` are ignored. The rule need
    not be accurate near a pole: its error only rescales that residue, so poles close to the
    contour, on either side, are found like any other.
    """
    size = values.shape[1]
    moments = np.tensordot(weights * nodes ** np.arange(2 * depth)[:, None], values, 1)
    index = np.add.outer(np.arange(depth), np.arange(depth))
    hankel, shifted = (moments[index + s].swapaxes(1, 2).reshape(depth * size, -1) for s in (0, 1))
    left, singular, right = np.linalg.svd(hankel)
    rank = int((singular > floor).sum())
    left, right = left[:, :rank], right[:rank].conj().T
    positions, vectors = np.linalg.eig(left.conj().T @ shifted @ right / singular[:rank])
    is_complete = True
    if depth > 1:
        smaller = np.linalg.svd(hankel[:-size, :-size], compute_uv=False)
        is_complete = (smaller > floor / 30).sum() >= (singular > 30 * floor).sum()
    return Poles(positions, left[:size] @ vectors, bool(is_complete))
