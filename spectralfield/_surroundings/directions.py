"""The power that reaches infinity, as ∫|F|² dΩ: over the intensity of a wave of unit amplitude."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from .. import _checks
from .._core.frames import center_of
from .._core.partials import PartialSolution
from .._excitations.source import SourceExcitation
from .._model.waves import unit_vectors
from .._nested.expansion import Expansion
from .._nested.grids import BATCH, slices
from .._numerics import chebyshev, legendre
from .._types import Array

MAX_SOURCE_PHASE = 2000.0

EXTRA_DEGREES = 8, 24, 56, 120
"""Tried in turn for a user's emitter, whose extent is not known."""

_DIGITS = 36  # a far field is followed to exp(−this)
_VECTOR = 3  # degrees that the polarisation and the moments of a source add to its phase


def band_limit(phase: float) -> int:
    """The degree of the far field of sources within this many radians of a point."""
    return int(chebyshev.band_limit(phase, _DIGITS)) + _VECTOR


def radius_about(excitations: Sequence[SourceExcitation], z: float) -> float:
    """That of all that radiates into the host, about a point on the axis."""
    media = excitations[0].media
    positions = np.reshape([p for d in excitations for p in d.source._all_positions()], (-1, 3))
    distance = np.linalg.norm(positions - [0, 0, z], axis=1).max(initial=0)
    _check_phase(media.host.k.real * distance, "the particle")
    return max(distance, *(np.abs(w - z).max() for w in media.outlines(count=33)), 0.0)


def degree_about(excitations: Sequence[SourceExcitation], z: float) -> int:
    """That of the whole far field."""
    return band_limit(excitations[0].media.host.k.real * radius_about(excitations, z))


def highest_order(partial: PartialSolution, extra: int) -> int:
    """Likewise its order, in its own frame."""
    excitation = partial.known
    width = max((point.imag for point in excitation.points), default=0.0)
    own = band_limit(excitation.k.real * width) + extra if excitation.points else 0
    return max(own, partial.expansion.modes[-1].order.m)


def _check_phase(phase: float, reference: str) -> None:
    if phase > MAX_SOURCE_PHASE:
        raise ValueError(
            f"The source is {phase / (2 * np.pi):.3g} wavelengths from {reference}, "
            f"past the limit of {MAX_SOURCE_PHASE / (2 * np.pi):.0f} for decay rates. "
            "Move it closer."
        )


def scattered(expansion: Expansion) -> float:
    """The power that the series carries to infinity."""
    weights = legendre.gauss(expansion.points).weights[:, None]
    total = sum((weights * np.abs(field) ** 2).sum() for _, field in expansion.far_modes(None))
    return float(2 * np.pi * total)


def _settled(excitations: Sequence[SourceExcitation], power: Callable[[int], float]) -> float:
    """A far-field integral, with as many extra degrees as the extent of the source needs."""
    value = power(0)
    excitation = next((own for own in excitations if own.has_unknown_extent), None)
    if excitation is None:
        return value
    for extra in EXTRA_DEGREES:
        previous, value = value, power(extra)
        if abs(value - previous) <= 1e-11 * value:
            return value
    _checks.warn(
        f"The power of {type(excitation.source).__name__} settles only to "
        f"{abs(previous / value - 1):.0e}. Keep a source within some wavelengths of its position."
    )
    return value


def radiated(partial: PartialSolution) -> float:
    """The power of the whole far field of a point source, its own field included."""
    excitation = partial.known
    if len(excitation.media.regions) - 1 not in excitation.subtracted:
        return scattered(partial.expansion)
    return _settled([excitation], functools.partial(_radiated, partial))


def _radiated(partial: PartialSolution, extra: int) -> float:
    excitation, expansion = partial.known, partial.expansion
    k, center = excitation.k.real, center_of(excitation.media)[2]
    _check_phase(
        phase := k * max(abs(point - center) for point in excitation.points), "the particle"
    )
    rule = legendre.gauss(max(expansion.points, (band_limit(phase) + extra) // 8 * 8 + 8))
    count = 1 if excitation.source._is_twist() else 2 * highest_order(partial, extra) + 1
    modes = dict(expansion.far_modes(None if len(rule.x) == expansion.points else rule.theta))
    frame, phi = excitation.frame._replace(center=0.0), 2 * np.pi * np.arange(count) / count
    total = 0.0
    for part in slices(len(rule.x), BATCH // count):
        w = rule.x[part] + 1j * rule.sine[part]
        directions, axes = frame.ring(w, phi)
        own = excitation.far_field(directions)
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
    excitations: Sequence[SourceExcitation],
    degree: int,
    widest: float = np.pi,
    is_below: bool = False,
) -> float:
    """The power of far(θ, φ), which has this degree, within an angle of the upper or lower axis."""

    def power(extra: int) -> float:
        rule, count = legendre.gauss((degree + extra) // 8 * 8 + 8), 2 * (degree + extra) + 1
        drop = np.sin(widest / 2) ** 2 * (1 + rule.x)  # 1 − cos θ
        theta, phi = 2 * np.arcsin(np.sqrt(drop / 2)), 2 * np.pi * np.arange(count) / count
        theta, total = np.pi - theta if is_below else theta, 0.0
        for part in slices(len(theta), BATCH // count):
            squares = np.abs(far(theta[part, None], phi)) ** 2
            total += rule.weights[part] @ squares.sum(axis=(1, 2))
        return float(2 * np.pi / count * np.sin(widest / 2) ** 2 * total)

    return _settled(excitations, power)


def emitted_freely(excitations: Sequence[SourceExcitation]) -> float:
    """The power of the point sources of one layer, together in its unbounded medium."""
    first = excitations[0]
    if len(excitations) == 1 and (moments := first.source._point_moments()) is not None:
        electric, magnetic = (np.abs(moments) ** 2).sum(axis=1) * first.omega**2
        return float(8 * np.pi / 3 * (first.omega**2 * electric + abs(first.k) ** 2 * magnetic))
    positions = np.array(
        [p for excitation in excitations for p in excitation.source._all_positions()]
    )
    phase = float(first.k.real * np.linalg.norm(np.ptp(positions, axis=0)) / 2)
    _check_phase(phase, "the others")

    def far(theta: Array, phi: Array) -> Array:
        directions = unit_vectors(theta, phi)[0]
        return np.sum([excitation.far_field(directions) for excitation in excitations], axis=0)

    return within(far, excitations, band_limit(phase))
