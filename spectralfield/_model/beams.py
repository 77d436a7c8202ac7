"""A Gaussian beam as a sum of plane waves, which makes it an exact solution however tight it is.

The waves fill the forward hemisphere. One at the angle α to the axis has the beam's polarisation,
turned with it as by a lens, and the weight cos α · exp(−(k · waist · sin α)² / 4) / (1 + cos α).
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics import bessel, hierarchical
from .._numerics.chebyshev import band_limit
from .._numerics.linalg import dot
from .._types import Array
from .waves import unit_vectors

ROUNDING = 2e-15
"""The error of the field anywhere, beside that at the focus."""

MAX_PHASE = 1e4
"""Radians by which the waves may differ at a point. Their sum needs about half as many of them."""

_DIGITS = 37.0  # waves that are fainter than exp(−this) are left out
_LEAST_NODES = 32  # these resolve the Gaussian itself
_AROUND = 3  # the limit is this many times lower for waves that differ in both directions
_BATCH = 2**16  # pairs of a point and a cone of waves that are held at once


class BeamRule(NamedTuple):
    """Directions of travel that resolve a beam, as broadcast arrays."""

    theta: Array
    phi: Array
    solid_angles: Array
    amplitudes: Array
    """As `Beam.waves` gives them."""


class Beam(NamedTuple):
    waist: float
    focus: Array
    axes: Array
    """The rows are two directions across it, and then its own."""
    amplitude: Array
    """E at the focus."""

    @property
    def direction(self) -> Array:
        return self.axes[2]

    def aperture(self, k: complex) -> float:
        """The largest α that counts."""
        return math.asin(min(2 * math.sqrt(_DIGITS) / (abs(k) * self.waist), 1))

    def _density(self, k: complex, haversine: Array) -> Array:
        """What the waves at this sin²(α/2) give to E at the focus, per solid angle."""
        square = (abs(k) * self.waist) ** 2
        scale = square / (4 * np.pi * -math.expm1(-square / 4)) if square > 1e-100 else 1 / np.pi
        return scale * (1 - 2 * haversine) * np.exp(-square * haversine * (1 - haversine))

    def waves(self, k: float, directions: Array, haversine: Array) -> Array:
        """E at the origin per solid angle, of the waves along directions with this sin²(α/2)."""
        along = (directions @ self.amplitude) / (2 - 2 * haversine)
        turned = self.amplitude - along[..., None] * (directions + self.direction)
        weights = self._density(k, haversine) / (1 - haversine)
        return (weights * np.exp(-1j * k * (directions @ self.focus)))[..., None] * turned

    def rule(self, k: float, radius: float) -> BeamRule:
        """For its waves, times the far field of anything within a radius of the origin."""
        widest, (*across, along) = self.aperture(k), self.axes @ self.focus
        turning = k * (radius + np.hypot(*across)) * math.sin(widest)
        phase = k * widest * (radius + np.hypot(*across) + abs(along) * math.sin(widest))
        self.check_reach(max(phase, _AROUND * math.sqrt(phase * turning)))
        count = _LEAST_NODES + int(band_limit(phase / 2, _DIGITS) / 2)
        alpha, steps = widest * np.array(hierarchical.gauss(count))[..., None]
        count = int(band_limit(turning, _DIGITS)) + 5  # a field and its polarisation add two each
        directions = unit_vectors(alpha, 2 * np.pi * np.arange(count) / count)[0] @ self.axes
        x, y, z = np.moveaxis(directions, -1, 0)
        amplitudes = self.waves(k, directions, np.sin(alpha / 2) ** 2)
        solid_angles = 2 * np.pi / count * steps * np.sin(alpha)
        return BeamRule(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), solid_angles, amplitudes)

    def jets(self, points: Array, k: complex) -> Array:
        """[E or H over the index, value or ∂/∂x, ∂/∂y or ∂/∂z, ..., component]."""
        x, y, z = ((points.reshape(-1, 3) - self.focus) @ self.axes.T).T
        integrals, turn = self._integrals(np.hypot(x, y), z, k), np.exp(1j * np.arctan2(y, x))

        def cone(order: int, profile: int, factor: int) -> Array:
            """The waves of one profile, each with exp(i · order · its azimuth) and a factor."""
            return 1j ** abs(order) * turn**order * integrals[abs(order), :, profile, factor]

        def jet(order: int, profile: int) -> Array:
            above, below = (cone(order + step, profile, 1) for step in (1, -1))
            across = 0.5j * k * (above + below), 0.5 * k * (above - below)
            return np.array([cone(order, profile, 0), *across, 1j * k * cone(order, profile, 2)])

        total = np.zeros((2, 4, len(z), 3), complex)
        for helicity in 1, -1:
            circular = self.axes[0] + 1j * helicity * self.axes[1]
            vectors = np.array([circular, circular.conj(), self.direction])
            parts = np.stack([jet(0, 0), jet(2 * helicity, 1), jet(helicity, 2)], axis=-1)
            term = parts @ (vectors * np.vdot(circular, self.amplitude) / 2)
            total += [term, -1j * helicity * term]
        total[:, 1:] = np.einsum("ij,fipc->fjpc", self.axes, total[:, 1:])
        return total.reshape(2, 4, *points.shape)

    def _integrals(self, rho: Array, z: Array, k: complex) -> Array:
        """Over α, of J_n(kρ sin α) exp(ikz cos α), as [n, point, profile, 1 or sin α or cos α]."""
        widest, k = self.aperture(k), k if k.imag else k.real
        phases = abs(k) * widest * (rho + np.abs(z) * math.sin(widest))
        self.check_reach(phases.max(initial=0))
        levels, found = np.ceil(np.log2(1 + phases / 8)), np.empty((4, len(z), 9), complex)
        for level in np.unique(levels).tolist():
            count = _LEAST_NODES + int(band_limit(4 * 2**level, _DIGITS) / 2)
            alpha, steps = widest * np.array(hierarchical.gauss(count))
            sine, haversine, half = np.sin(alpha), np.sin(alpha / 2) ** 2, np.tan(alpha / 2)
            weights = 2 * np.pi * steps * sine * self._density(k, haversine)
            profiles = weights * np.array([1 + 0 * half, -(half**2), -2 * half])
            factors = (profiles[:, None] * [1 + 0 * sine, sine, np.cos(alpha)]).reshape(9, -1)
            chosen = np.flatnonzero(levels == level)
            for batch in np.array_split(chosen, len(chosen) * len(alpha) // _BATCH + 1):
                terms = bessel.first_four(k * sine[:, None] * rho[batch])
                terms = terms * np.exp(-2j * k * haversine[:, None] * z[batch])
                found[:, batch] = [dot(factors, term).T for term in terms]
        return (found * np.exp(1j * k * z)[:, None]).reshape(4, -1, 3, 3)

    def check_reach(self, phase: float, limit: float = MAX_PHASE) -> None:
        if phase > limit:
            raise ValueError(
                f"A point or a surface is {phase / limit:.3g} times as far from the focus "
                f"{tuple(self.focus.tolist())} as the limit for a beam of the waist "
                f"{self.waist:.6g}. Bring it closer, or widen the beam. Are both in the same unit?"
            )
