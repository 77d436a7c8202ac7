"""The guided waves of a stack that has a negative ε, which may be short and may run backwards.

They are zeros of the TM dispersion function. All others have Re κ below that of the densest slab,
and carry their power the way that their phase moves.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ..._types import Array
from .pml import ANGLE
from .stack import Stack
from .waves import Waves

SECTOR = ANGLE + 0.35
"""The largest |arg κ| that is searched. No ray and no contour comes near a wave beyond it."""

_LOSS = 1e-4  # moves the wave of a lossless stack off the real axis, to the side that it belongs to
_LEAST_LOSS = 1e-5  # of a backward wave. The contour passes between it and the real axis.
_CELL, _HALVINGS = 0.25, 5  # in ln κ
_NEAR = 1.5  # a cell may hold a zero if Newton's step from its middle is within this many sides
_SLOWEST = 0.01  # κ over ω. A wave closer to its cut-off reaches no further than the light does.
# For Newton's method in ln κ: its cap, its last step, and the step of its finite difference.
_STEPS, _SETTLED, _SHIFT = 40, 1e-6, 1e-8
_QUARTERS = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / 4


class Guided(NamedTuple):
    """The κ of each wave."""

    forward: Array
    backward: Array
    """Their phase moves inwards, so Im κ ≤ 0. At a complex frequency there are none."""

    @classmethod
    def of(cls, stack: Stack) -> "Guided":
        epsilons = stack.principal
        if epsilons.real.min() > 0:
            return cls(np.empty(0, complex), np.empty(0, complex))
        if stack.omega.imag:
            return cls(_zeros(stack), np.empty(0, complex))
        lossy = epsilons.real + 1j * np.maximum(epsilons.imag, _LOSS * np.abs(epsilons))
        found = _zeros(attrs.evolve(stack, permittivities=lossy[0], axial=lossy[-1]))
        exact, is_settled = _polished(stack, np.log(found))
        is_backward = found.imag < 0
        exact = np.where(is_settled, np.exp(exact), np.where(is_backward, found.real, found))
        for wave in exact[is_backward & (np.angle(exact) > -_LEAST_LOSS)].tolist():
            raise backward_error(stack, wave, "Without loss, no contour passes it")
        return cls(exact[~is_backward], exact[is_backward])


def backward_error(stack: Stack, wave: complex, reason: str) -> ValueError:
    omega, culprit = abs(stack.omega), "hyperbolic crystal" if stack.has_rays.any() else "metal"
    return ValueError(
        f"At the wavelength {2 * np.pi / omega:.6g} this substrate guides a backward wave, whose "
        f"phase moves inwards, with κ/ω = {wave / omega:.4g}. {reason}. Give the {culprit} more "
        "loss, or keep clear of this frequency."
    )


def fastest(stack: Stack) -> float:
    """A bound on |κ|: the plasmon of each plane, and those that couple across the thinnest film.

    Of the endless waves in a hyperbolic film, it holds the first few.
    """
    epsilons, k = stack.static[stack.filled], np.abs(stack.branch_points).max(axis=0)[stack.filled]
    sums = epsilons[1:] + epsilons[:-1]
    planar = np.abs(k[:-1] * np.sqrt(epsilons[1:] / sums)).max(initial=0)
    reflection = np.abs(np.diff(epsilons) / sums).max(initial=1)
    thinnest = ((stack.tops - stack.bottoms) * np.abs(stack.stretch)).min()
    return 2 * (np.abs(k).max() + planar + np.log(3 * reflection) / (thinnest * np.cos(SECTOR)))


def _steps(stack: Stack, logarithms: Array) -> Array:
    """Newton's, in ln κ."""
    with np.errstate(all="ignore"):
        kappa = np.exp(np.append(logarithms, logarithms + _SHIFT))
        here, there = Waves.outgoing(stack, kappa).log_dispersion[1].reshape(2, -1)
        steps = -_SHIFT / np.expm1(there - here)
    return np.where(np.isneginf(here.real), 0, np.nan_to_num(steps, nan=1, posinf=1, neginf=1))


def _polished(stack: Stack, logarithms: Array) -> tuple[Array, Array]:
    """And which have settled."""
    logarithms, sizes = logarithms.copy(), np.ones(len(logarithms))
    for _ in range(_STEPS):
        active = np.flatnonzero((sizes > _SETTLED) & (np.abs(logarithms.imag) < SECTOR + _CELL))
        if not active.size:
            break
        steps = _steps(stack, logarithms[active])
        sizes[active] = np.abs(steps)
        logarithms[active] += steps / np.maximum(sizes[active] / _CELL, 1)
    return logarithms, sizes <= _SETTLED


def _zeros(stack: Stack) -> Array:
    """By Weyl's method: cells that may hold one are quartered, and the others dropped."""
    radii = np.arange(np.log(_SLOWEST * abs(stack.omega)), np.log(fastest(stack)) + _CELL, _CELL)
    cells, side = (radii[:, None] + 1j * np.arange(-SECTOR, SECTOR, _CELL)).ravel(), _CELL
    k = stack.branch_points[:, stack.filled]
    densest = k.real[np.angle(k) < SECTOR].max(initial=0)
    for _ in range(_HALVINGS):
        # Left of the cuts and above the branch points lie leaky waves, which no contour meets.
        is_behind = np.exp(cells.real + side) * np.cos(cells.imag) < densest
        cells = cells[~is_behind | (cells.imag < np.angle(stack.omega) + side)]
        cells = cells[np.abs(_steps(stack, cells)) < _NEAR * side]
        cells, side = (cells[:, None] + side * _QUARTERS).ravel(), side / 2
    found, is_settled = _polished(stack, cells)
    found = found[is_settled & (np.abs(found.imag) < SECTOR)]
    return np.exp(found[np.unique(found.round(4), return_index=True)[1]])
