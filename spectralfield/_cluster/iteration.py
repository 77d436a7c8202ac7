"""GMRES for the fields that particles send to each other."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg

from .. import _progress
from .._core.discretisation import require_finite
from .._types import Array

KRYLOV_BYTES = 5e8
"""It is restarted when its vectors fill this."""
LEAST_VECTORS = 40
"""With fewer it may stall."""


class Iterated(NamedTuple):
    traces: list[Array]
    residual: float
    """A bound on the relative one."""
    iterations: int


def iterated(
    scatter: Callable[[Sequence[Array]], Sequence[Array]],
    first: Sequence[Array],
    given: Sequence[Array],
    scales: Sequence[Array],
    residual: float,
    most: int,
) -> Iterated:
    """The traces x = first + scatter(x), in the norm that the `scales` define.

    The residual counts against the larger of `first` and the `given` field, so that a faint
    coupling needs few digits of its own.
    """
    stops, steps = np.cumsum([traces.size for traces in first]), []

    def packed(traces: Sequence[Array]) -> Array:
        return np.concatenate([(t * s).ravel() for t, s in zip(traces, scales, strict=True)])

    def unpacked(vector: Array) -> list[Array]:
        parts = zip(np.split(vector, stops[:-1]), first, scales, strict=True)
        return [part.reshape(like.shape) / scale for part, like, scale in parts]

    def applied(vector: Array) -> Array:
        return vector - packed(scatter(unpacked(vector))) if vector.any() else vector

    def count(left: float) -> None:
        steps.append(left)
        task.advance()

    require_finite(right := packed(first))
    size = float(max(np.linalg.norm(right), np.linalg.norm(packed(given)))) or 1.0
    with _progress.task("iteration") as task:
        solution, has_failed = scipy.sparse.linalg.gmres(
            scipy.sparse.linalg.LinearOperator((len(right),) * 2, applied, dtype=complex),
            right,
            rtol=0.0,
            atol=residual * size,
            restart=min(max(int(KRYLOV_BYTES / right.nbytes), LEAST_VECTORS // 2), most),
            maxiter=most,
            callback=count,
            callback_type="legacy",  # with this, maxiter counts iterations and not restarts
        )
    if has_failed:
        residual = max(residual, float(np.linalg.norm(right - applied(solution))) / size)
    return Iterated(unpacked(solution), residual, len(steps))
