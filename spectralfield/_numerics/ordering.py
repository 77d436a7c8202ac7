"""The order in which the unknowns of a sparse matrix are eliminated, and their fronts.

It is the approximate minimum mean fill of Rothberg and Eisenstat. The unknowns of a small matrix
form a clique, and eliminating one merges all its cliques. Each round does that for many unknowns
that share no clique, so that the work is a few operations on whole arrays.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array
from .unassembled import Unassembled

_BEST_SHARE = 0.3  # may be eliminated in a round. With 0.1 the factors are no sparser.
_LAST_FRONT = 200  # unknowns, which are eliminated sooner than they are ordered
# The time of a front in nanoseconds, as measured: its calls, each entry, and each multiplication.
_PER_FRONT, _PER_ENTRY, _PER_PRODUCT = 1.5e5, 8.0, 0.25


class Ordering(NamedTuple):
    """Any ordering gives the right factors. One that was made for the matrix gives sparse ones."""

    ranks: Array
    """The place of each unknown."""
    stops: Array
    """The place after the last pivot of each front."""

    @classmethod
    def of(cls, terms: Unassembled, is_used: Array) -> "Ordering":
        members = [np.hstack([stack.rows, stack.columns]) for stack in terms.stacks]
        widths = np.concatenate([np.full(len(each), each.shape[1]) for each in members])
        unknowns = np.concatenate([each.ravel() for each in members])
        layout = np.ones(len(unknowns)), unknowns, np.append(0, widths).cumsum()
        cliques = scipy.sparse.csc_array(layout, (terms.size, len(widths))).tocsr()
        is_used = is_used & (np.diff(cliques.indptr) > 0)
        fronts = np.zeros(terms.size, int)
        fronts[is_used] = _fronts(cliques[is_used])
        counts = np.bincount(fronts)
        return cls(fronts.argsort(kind="stable").argsort(), counts[counts > 0].cumsum())


def _fronts(cliques: scipy.sparse.csr_array) -> Array:
    """The front of each unknown, from the incidence matrix [unknown, clique]."""
    count, width = cliques.shape
    keys = np.random.default_rng(0).integers(2**40, size=width).astype(float)
    unknowns, groups, sizes = np.arange(count), np.arange(count), np.ones(count)
    fronts, made_by, parents = np.empty(count, int), np.full(width, -1), np.full(count + 1, -1)
    shapes: list[list[float]] = []
    while len(unknowns) > _LAST_FRONT:
        # Unknowns that have the same cliques are treated as one group.
        cliques.sum_duplicates()
        cliques.data[:] = 1
        _, first, same = np.unique(cliques @ keys, return_index=True, return_inverse=True)
        cliques, sizes, groups = cliques[first], np.bincount(same, sizes), same[groups]
        chosen, leaders, shape = _chosen(cliques, sizes)
        numbers = np.full(len(sizes) + 1, -1)
        numbers[chosen] = len(shapes) + np.arange(len(chosen))
        shapes += shape.tolist()
        fronts[unknowns] = numbers[leaders[groups]]
        merged, into = cliques[chosen], np.arange(width)
        kept, counts = merged.indices[merged.indptr[:-1]], np.diff(merged.indptr)
        into[merged.indices] = kept.repeat(counts)
        parents[made_by[merged.indices]] = numbers[chosen].repeat(counts)
        made_by[kept] = numbers[chosen]
        is_left = leaders < 0
        unknowns, groups = (
            unknowns[is_left[groups]],
            (is_left.cumsum() - 1)[groups[is_left[groups]]],
        )
        left, sizes = cliques[is_left], sizes[is_left]
        cliques = scipy.sparse.csr_array((left.data, into[left.indices], left.indptr), left.shape)
    fronts[unknowns], parents[made_by[cliques.indices]] = len(shapes), len(shapes)
    shapes.append([len(unknowns), 0])
    return _amalgamated(shapes, parents.tolist())[fronts]


def _chosen(cliques: scipy.sparse.csr_array, sizes: Array) -> tuple[Array, Array, Array]:
    """The groups to eliminate next; for each group, the one that takes it along, or −1; and the
    number of pivots and of other unknowns in each new front.
    """
    starts, counts, by_clique = cliques.indptr[:-1], np.diff(cliques.indptr), cliques.T.tocsr()
    shared = cliques @ by_clique
    is_enclosed = shared.data == counts[shared.indices]
    pivots = np.add.reduceat(sizes[shared.indices] * is_enclosed, shared.indptr[:-1])
    rest = np.add.reduceat(sizes[shared.indices], shared.indptr[:-1]) - pivots
    largest = np.maximum.reduceat((by_clique @ sizes)[cliques.indices], starts)
    fill = rest**2 - (largest - pivots).clip(0) ** 2
    ranks = (fill / pivots).argsort(kind="stable").argsort()
    best = np.full(cliques.shape[1], len(sizes))
    np.minimum.at(best, cliques.indices, ranks.repeat(counts))
    is_chosen = np.minimum.reduceat(best[cliques.indices], starts) == ranks
    is_chosen &= ranks <= _BEST_SHARE * len(sizes)
    rows, leaders = np.arange(len(sizes)).repeat(np.diff(shared.indptr)), np.full(len(sizes), -1)
    is_taken = is_enclosed & is_chosen[rows]
    leaders[shared.indices[is_taken]] = rows[is_taken]
    return np.flatnonzero(is_chosen), leaders, np.c_[pivots, rest][is_chosen]


def _time(pivots: float, rest: float) -> float:
    width = pivots + rest
    products = pivots * (pivots * pivots / 3 + rest * width)
    return _PER_FRONT + _PER_ENTRY * width * width + _PER_PRODUCT * products


def _amalgamated(shapes: list[list[float]], parents: list[int]) -> Array:
    """A new number for each front. It joins its parent if that is quicker.

    Each subtree is numbered in one run, so that few small matrices wait for their front at once.
    """
    children: list[list[int]] = [[] for _ in range(len(shapes) + 1)]
    joined = np.arange(len(shapes))
    for child, (shape, parent) in enumerate(zip(shapes, parents, strict=False)):
        children[parent].append(child)
        pivots, rest = shapes[parent]
        if parent >= 0 and _time(shape[0] + pivots, rest) < _time(*shape) + _time(pivots, rest):
            shapes[parent][0] += shape[0]
            joined[child] = parent
    while (joined[joined] != joined).any():
        joined = joined[joined]
    downwards, todo = [], children[-1]
    while todo:
        downwards.append(todo.pop())
        todo += children[downwards[-1]]
    return np.argsort(downwards[::-1])[joined]
