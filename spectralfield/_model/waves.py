"""Wavenumbers and directions."""

import cmath

import numpy as np

from .._types import Array


def wavenumber(omega: complex, permittivity: complex) -> complex:
    """k = ω√ε, on the branch of outgoing or decaying waves."""
    return omega * cmath.sqrt(permittivity)


def unit_vectors(theta: Array, phi: Array) -> Array:
    """r̂, θ̂ and φ̂ at broadcast angles, shape (3, ..., 3)."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sine, cosine, x, y = np.sin(theta), np.cos(theta), np.cos(phi), np.sin(phi)
    vectors = [[sine * x, sine * y, cosine], [cosine * x, cosine * y, -sine], [-y, x, 0 * x]]
    return np.moveaxis(np.array(vectors), 1, -1)
