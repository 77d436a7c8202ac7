"""Every bound mode of a bare stack, by the argument principle.

A mode is bound if it is slower than the light of each dielectric half-space that it reaches, and
if it travels: |Im κ| < Re κ. That region is covered by cells of κ = x (1 + it), which are halved
until each holds one zero of the dispersion function.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._numerics.batches import BATCH, slices
from ..._types import Array
from .guided import fastest
from .stack import Stack
from .waves import Waves

_ABOVE_LIGHT = 1e-10  # a mode that is closer to its cut-off reaches 1e4 wavelengths from the stack
_SLOWEST = 1e-3  # κ over ω, between mirrors
_CUT = 0.4713  # where a cell is divided: never along the real axis, on which zeros lie
# Zeros that are closer than this, beside their size, count as one of a higher multiplicity. They
# cannot be told apart below the square root of rounding error.
_DISTINCT = 1e-7
_SHORTEST = 1e-13  # a step along a side, likewise
_NEWTON_STEPS, _SETTLED, _SHIFT = 12, 1e-11, 1e-5  # the last is the step of a finite difference

Logarithm: TypeAlias = Callable[[Array], Array]


class BoundMode(NamedTuple):
    kappa: complex
    """Its imaginary part is negative for a backward wave."""
    is_tm: bool
    slabs: Array
    """Those that it lives in, which end at infinity or at perfect conductors."""
    multiplicity: int
    """The number of modes that share this κ, as those of equal guides that lie far apart do."""
    clearance: float
    """The distance to the next zero or branch point."""


def bound_modes(stack: Stack) -> Iterator[BoundMode]:
    if stack.has_rays.any():
        raise ValueError(
            "A hyperbolic substrate guides infinitely many modes, which cannot be listed. Use "
            "decay_rates or cross_sections for the power that it takes in all."
        )
    sections = np.cumsum(~stack.filled)
    for section in np.unique(sections[stack.filled]).tolist():
        slabs = stack.filled & (sections == section)
        is_metallic = stack.principal[:, slabs].real.min() < 0
        high = fastest(stack) if is_metallic else 2 * np.abs(stack.branch_points[:, slabs]).max()
        for is_tm in False, True:
            k = stack.branch_points[-is_tm, [half for half in stack.halves if slabs[half]]]
            low = k.real[k.real > k.imag].max(initial=_SLOWEST * abs(stack.omega))
            low *= 1 + _ABOVE_LIGHT
            zeros, counts = _zeros(partial(_dispersion, stack, slabs, is_tm), low, high)
            for zero, count in zip(zeros.tolist(), counts.tolist(), strict=True):
                clearance = np.abs(np.append(zeros[zeros != zero], [0, *k]) - zero).min()
                if stack.is_lossy[slabs].any():
                    yield BoundMode(zero, is_tm, slabs, count, clearance)
                elif abs(zero.imag) < _DISTINCT * zero.real:  # the others carry no power
                    yield BoundMode(zero.real, is_tm, slabs, count, clearance)


def _dispersion(stack: Stack, slabs: Array, is_tm: bool, kappa: Array) -> Array:
    """Its logarithm, with factors that cancel the films' cuts and keep its phase slow."""
    found, thicknesses = np.empty(len(kappa), complex), -np.diff(stack.box.planes) * slabs[1:-1]
    for part in slices(len(kappa), BATCH // len(slabs)):
        with np.errstate(divide="ignore", invalid="ignore"):  # Newton's method may hit a zero
            waves = Waves.bound(stack, kappa[part])
            found[part] = waves.log_dispersion_of(slabs)[int(is_tm)]
        short = kappa[part] * (stack.stretch[1:-1, None] if is_tm else 1)
        found[part] += thicknesses @ (waves.rates[-is_tm, 1:-1] - short)
    return found


def _zeros(logarithm: Logarithm, low: float, high: float) -> tuple[Array, Array]:
    """And their multiplicities. A cell is given by two opposite corners x + it."""
    cells = np.array([[low - 1j, high + 1j]])
    counts, zeros, multiplicities = _counts(logarithm, cells), [], []
    while (cells := cells[counts > 0]).size:
        counts, (lower, upper) = counts[counts > 0], cells.T
        middles, spans = _kappa((lower + upper) / 2), upper - lower
        width, height = spans.real / upper.real, spans.imag
        is_done, is_single = np.maximum(width, height) < _DISTINCT, np.flatnonzero(counts == 1)
        found, is_settled = _newton(logarithm, cells[is_single])
        middles[is_single[is_settled]], is_done[is_single[is_settled]] = found[is_settled], True
        zeros.append(middles[is_done])
        multiplicities.append(counts[is_done])
        step = np.where(width > height, spans.real, 1j * height)
        halves = np.array([[lower, upper - (1 - _CUT) * step], [lower + _CUT * step, upper]])
        first, second = halves[..., ~is_done].swapaxes(1, 2)
        in_first = _counts(logarithm, first)
        cells, counts = np.vstack([first, second]), np.append(in_first, counts[~is_done] - in_first)
    return np.concatenate([[], *zeros]), np.concatenate([np.empty(0, int), *multiplicities])


def _kappa(w: Array) -> Array:
    return w.real * (1 + 1j * w.imag)


def _counts(logarithm: Logarithm, cells: Array) -> Array:
    """The turns of the phase around each cell, in steps that are halved until they are small."""
    lower, upper = cells.T
    corners = _kappa(
        np.c_[lower, upper.real + 1j * lower.imag, upper, lower.real + 1j * upper.imag]
    )
    starts, stops = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    owners, turns = np.arange(len(cells)).repeat(4), np.zeros(len(cells))
    while len(owners):
        middles, steps = (starts + stops) / 2, stops - starts
        points = np.concatenate([starts, middles, stops, middles + 1e-3 * steps])
        first, middle, last, beside = logarithm(points).reshape(4, -1)
        changes = np.array([middle - first, last - middle, beside - middle])
        changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        is_done = (np.abs(changes) < [[1], [1], [2e-3]]).all(axis=0)
        is_done |= np.abs(steps) < _SHORTEST * np.abs(starts)
        np.add.at(turns, owners[is_done], changes[:2, is_done].imag.sum(axis=0) / (2 * np.pi))
        starts, middles, stops = starts[~is_done], middles[~is_done], stops[~is_done]
        starts, stops = np.append(starts, middles), np.append(middles, stops)
        owners = np.tile(owners[~is_done], 2)
    return turns.round().astype(int)


def _newton(logarithm: Logarithm, cells: Array) -> tuple[Array, Array]:
    """From the middle of each cell and held within it; and whether that has settled."""
    lower, upper = cells.T
    kappa, shift = _kappa((lower + upper) / 2), _SHIFT * (upper - lower).real
    for _ in range(_NEWTON_STEPS):
        here, there = logarithm(np.append(kappa, kappa + shift)).reshape(2, -1)
        with np.errstate(all="ignore"):
            steps = np.where(
                np.isneginf(here.real), 0, np.nan_to_num(-shift / np.expm1(there - here))
            )
        x = (kappa + steps).real.clip(lower.real, upper.real)
        kappa = x + 1j * (kappa + steps).imag.clip(x * lower.imag, x * upper.imag)
    return kappa, np.abs(steps) < _SETTLED * np.abs(kappa)
