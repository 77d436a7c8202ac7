"""Wavenumbers and directions."""

import cmath

import numpy as np

from .._types import Array

_ROUNDING = 4e-15  # of a direction that was made from angles


def wavenumber(omega: complex, permittivity: complex) -> complex:
    """k = ω√ε, on the branch of outgoing or decaying waves."""
    return omega * cmath.sqrt(permittivity)


def unit_vectors(theta: Array, phi: Array) -> Array:
    """r̂, θ̂ and φ̂ at broadcast angles, shape (3, ..., 3)."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sine, cosine, x, y = np.sin(theta), np.cos(theta), np.cos(phi), np.sin(phi)
    vectors = [[sine * x, sine * y, cosine], [cosine * x, cosine * y, -sine], [-y, x, 0 * x]]
    return np.moveaxis(np.array(vectors), 1, -1)


def crossed(vectors: Array, other: Array) -> Array:
    """The cross product of many vectors (..., 3) with one."""
    x, y, z = other
    return vectors @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def are_parallel(first: Array, second: Array) -> bool:
    """In either sense, but for rounding error. Zero is parallel to anything."""
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(np.linalg.norm(crossed(first, second)) <= _ROUNDING * scale)
