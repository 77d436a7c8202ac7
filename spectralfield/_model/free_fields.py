"""Fields from potentials; and the derivatives and the far field of a field, from its values."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from .. import _checks
from .._numerics import chebyshev
from .._types import Array

_EXTRAPOLATED = 1e-12  # the share of its largest sample to which a far field can be found


def _stencil(half: int) -> Array:
    """The weights of f(jh) − f(−jh), j = 1..6, in the central difference of order 2 · half."""
    weights = [math.comb(2 * half, half + j) / (j * math.comb(2 * half, half)) for j in range(1, 7)]
    return np.array(weights) * (-1.0) ** np.arange(6)


_STENCILS = np.array([_stencil(6), _stencil(5)])


def fields_of(potentials: Array, omega: float) -> Array:
    """E and H, shape (2, n, 3), from [value or ∂/∂x, ∂/∂y or ∂/∂z, point, A_x, A_y, A_z or Φ]."""
    value, slopes = potentials[0], potentials[1:]
    curl = [slopes[i, :, j] - slopes[j, :, i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.array([value[:, :3] - slopes[..., 3].T, np.transpose(curl) / (1j * omega)])


def along_steps(potentials: Array, steps: Array) -> dict[str, Array]:
    """From those, the "vector" and the "scalar" one, each with its slope along steps (..., 3)."""
    value, *slopes = potentials.reshape(4, *steps.shape[:-1], 4)
    jet = np.array([value, np.einsum("i...c,...i->...c", slopes, steps)])
    return {"vector": jet[..., :3], "scalar": jet[..., 3]}


def slope(field: Callable[[Array], Array], points: Array, step: Array, reach: Array) -> Array:
    """The derivative along `step` of a field that should be smooth within `reach` of the points.

    Where it is not, differences of two orders disagree, and the spacing shrinks.
    """
    h = reach / (64 * np.linalg.norm(step, axis=-1, keepdims=True))
    best, least = np.empty(0), math.inf
    for _ in range(8):
        pairs = np.array([[field(points + s * j * h * step) for s in (1, -1)] for j in range(1, 7)])
        fine, coarse = np.tensordot(_STENCILS, pairs[:, 0] - pairs[:, 1], 1) / h
        doubt = np.abs(fine - coarse).max()
        if doubt < least:
            best, least = fine, doubt
        if doubt <= 3e-12 * (np.abs(fine) + np.abs(pairs[0, 0]) / (64 * h)).max():
            break
        h = h / 3
    return best


def far_field(field: Callable[[Array], Array], directions: Array, k: complex, name: str) -> Array:
    """The limit of r e^{−ikr} field(r · directions), by extrapolation in 1/r.

    The samples move outwards until they are all in the far zone of an extended source.
    """
    best, least = np.empty(0), math.inf
    for start in 4.0 ** np.arange(9):
        radii = 2 * start / (abs(k) * (1 + chebyshev.nodes(10)))
        samples = np.array([field(r * directions) * (r * cmath.exp(-1j * k * r)) for r in radii])
        series = chebyshev.to_coefficients(samples)
        largest = np.abs(samples).max(initial=0)
        doubt = np.abs(series[-1]).max(initial=0) / (largest or 1.0)
        if doubt < least:
            best, least = chebyshev.at_start(series), doubt
            # Of a field that does not radiate, the limit is the extrapolation's error.
            best = best * (np.abs(best).max(initial=0) > _EXTRAPOLATED * largest)
        if doubt <= _EXTRAPOLATED:
            break
    if least > 1e-10:
        _checks.warn(
            f"The far field of {name} settles only to about {least:.0e}. Its free field must be "
            "outgoing, and come from within some wavelengths of its position."
        )
    return best
