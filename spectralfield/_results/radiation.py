"""The power that reaches infinity, as ∫|F|² dΩ: over the intensity of a wave of unit amplitude."""

import functools
from collections.abc import Callable

import numpy as np

from .. import _checks
from .._numerics import chebyshev, legendre
from .._solver.drives.frames import Frame
from .._solver.drives.source import SourceDrive
from .._solver.fields.expansion import Expansion
from .._solver.fields.grids import BATCH, slices
from .._types import Array

MAX_SOURCE_PHASE = 2000.0


def scattered(expansion: Expansion) -> float:
    """The power that the series carries to infinity."""
    weights = legendre.gauss(expansion.points).weights[:, None]
    total = sum((weights * np.abs(field) ** 2).sum() for _, field in expansion.far_modes(None))
    return float(2 * np.pi * total)


def _settled(drive: SourceDrive, power: Callable[[int], float]) -> float:
    """A far-field integral, with as many extra degrees as the extent of the source needs."""
    value = power(0)
    if not drive.is_sampled:
        return value
    for extra in (8, 24, 56, 120):
        previous, value = value, power(extra)
        if abs(value - previous) <= 1e-11 * value:
            return value
    _checks.warn(
        f"The power of {type(drive.source).__name__} settles only to "
        f"{abs(previous / value - 1):.0e}. Keep a source within some wavelengths of its position."
    )
    return value


def radiated(expansion: Expansion, drive: SourceDrive) -> float:
    """The power of the whole far field of a point source, its own field included."""
    if len(drive.media.fillings) - 1 not in drive.subtracted:
        return scattered(expansion)
    return _settled(drive, functools.partial(_radiated, expansion, drive))


def _degree(drive: SourceDrive, offset: complex) -> int:
    """That of the far field of a point source, this far from the centre."""
    if (phase := drive.k.real * abs(offset)) > MAX_SOURCE_PHASE:
        raise ValueError(
            f"The source is {phase / (2 * np.pi):.3g} wavelengths from the particle, "
            f"past the limit of {MAX_SOURCE_PHASE / (2 * np.pi):.0f} for decay rates. "
            "Move it closer."
        )
    return int(chebyshev.band_limit(phase, 36)) + 14


def _radiated(expansion: Expansion, drive: SourceDrive, extra: int) -> float:
    assert drive.point is not None
    center = drive.media.host.element.separable().center
    k, offset = drive.k.real, drive.point - center
    degree = _degree(drive, offset) + extra
    rule = legendre.gauss(max(expansion.points, degree // 8 * 8 + 8))
    highest = int(chebyshev.band_limit(k * offset.imag, 36)) + 10 + extra
    count = 1 if drive.source._is_twist() else 2 * max(highest, expansion.modes[-1].order.m) + 1
    modes = dict(expansion.far_modes(None if len(rule.x) == expansion.points else rule.theta))
    frame, phi = drive.frame._replace(center=0.0), 2 * np.pi * np.arange(count) / count
    total = 0.0
    for part in slices(len(rule.x), BATCH // count):
        w = rule.x[part] + 1j * rule.sine[part]
        directions, axes = frame.ring(w, phi)
        own = drive.far_field(directions)
        own = own * np.exp(1j * k * center * directions[..., 2:])
        field = np.fft.fft(own @ axes, axis=0) / count
        for m, columns in modes.items():
            field[m] += columns[:, part, 0].T
            if m:
                field[-m] += columns[:, part, 1].T * [1, -1, 1]
        total += rule.weights[part] @ (np.abs(field) ** 2).sum(axis=(0, 2))
    return float(2 * np.pi * total)


def within(
    far: Callable[[Array, Array], Array],
    expansion: Expansion,
    drive: SourceDrive,
    widest: float,
    is_below: bool,
) -> float:
    """The power of far(θ, φ) within an angle of the upper or the lower axis."""
    center = drive.media.host.element.separable().center
    degree = expansion.points + (
        _degree(drive, drive.point - center) if drive.point is not None else 0
    )

    def power(extra: int) -> float:
        rule, count = legendre.gauss((degree + extra) // 8 * 8 + 8), 2 * (degree + extra) + 1
        drop = np.sin(widest / 2) ** 2 * (1 + rule.x)  # 1 − cos θ
        theta, phi = 2 * np.arcsin(np.sqrt(drop / 2)), 2 * np.pi * np.arange(count)[:, None] / count
        squares = np.abs(far(np.pi - theta if is_below else theta, phi)) ** 2
        return float(
            2 * np.pi * np.sin(widest / 2) ** 2 * squares.sum(axis=2).mean(axis=0) @ rule.weights
        )

    return _settled(drive, power)


def emitted_freely(drive: SourceDrive) -> float:
    """The power of a point source in the unbounded medium of its own layer."""
    moment = drive.source._electric_dipole()
    if moment is not None:
        return float(8 * np.pi / 3 * drive.omega**4 * np.vdot(moment, moment).real)

    def power(extra: int) -> float:
        rule, count = legendre.gauss(12 + extra), 24 + 2 * extra
        phi = 2 * np.pi * np.arange(count) / count
        directions = Frame().ring(rule.x + 1j * rule.sine, phi)[0]
        field = drive.far_field(directions)
        return float(2 * np.pi * rule.weights @ (np.abs(field) ** 2).sum(axis=2).mean(axis=0))

    return _settled(drive, power)
