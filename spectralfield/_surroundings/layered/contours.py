"""The rules for integrals over a stack's waves: along Sommerfeld's contour, and over directions."""

import cmath
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics import hierarchical
from ..._numerics.panels import Rule, resolving
from ..._types import Array
from .guided import Guided
from .stack import ORDINARY, Stack
from .waves import Waves

DEAD = 36.0
"""A wave that has fallen by exp(−this) is lost in rounding error, with any powers of κ."""

_BEYOND = 1.2  # the rays leave this far beyond the last pole or branch point
_GRAZING = 1e-4  # below this cos θ, the rounding error of θ shows in the transmission
_SLIVER = 1e-13  # a piece that is this narrow, beside the whole range, holds nothing
_STRETCH = 3  # nodes that crowd at the ends of a piece are this much too sparse elsewhere
MOST_AMONG_RAYS = 3e5
"""Radians of the shortest wave, where rays keep a contour from leaving the real axis."""
_RATIO, _RAY_NODES = 4.0, 12  # of the panels on a ray, which then have ten digits
_DIAGONAL = cmath.exp(0.25j * np.pi)


class Reach(NamedTuple):
    """How far waves go from their sources to some points."""

    radial: float
    """The sum of the largest ρ of both."""
    axial: Array
    """The longest way within each slab."""
    dead: float = DEAD
    """A wave that has fallen by exp(−this) no longer counts."""
    poles: Array = np.empty(0)
    """The κ at which the sources themselves are singular."""

    @classmethod
    def of(cls, stack: Stack, radial: float, *heights: Array) -> "Reach":
        axial = 2 * (stack.tops - stack.bottoms)
        axial[0] = sum(max(z.max(), 0) for z in heights)
        axial[-1] = sum(max(stack.tops[-1] - z.min(), 0) for z in heights)
        return cls(radial, axial)

    def logarithms(self, kappa: Array) -> Array:
        """Those of functions that have the `poles`, along a first axis."""
        return -np.log(np.add.outer(-(self.poles**2), kappa**2) + 0j)

    def phases(self, waves: Waves, shape: tuple[int, ...], start: complex | None = None) -> Array:
        """Across each panel. On a ray from some `start`, the terms that go furthest die first."""
        kappa, q = waves.kappa.reshape(shape), waves.rates.reshape(*waves.rates.shape[:2], *shape)
        ways = np.minimum(self.axial[:, None], self.dead / q.real.min(axis=3).clip(1e-300))
        across = (ways * np.abs(q[..., -1] - q[..., 0])).max(axis=0).sum(axis=0)
        fading = 0.0 if start is None else np.abs((kappa - start).imag).min(axis=1)
        radial = np.minimum(self.radial, self.dead / np.maximum(fading, 1e-300))
        return radial * np.abs(kappa[:, -1] - kappa[:, 0]) + across


def living(stack: Stack, guided: Guided, distance: float) -> Array:
    """The wavenumbers of the light and the guided waves that have not died within a distance."""
    found = np.concatenate([stack.branch_points[:, stack.filled].ravel(), *guided])
    is_forward = np.arange(len(found)) < len(found) - len(guided.backward)
    return found[np.where(is_forward, 1, -1) * found.imag * distance < DEAD]


def _probe(
    stack: Stack, reach: Reach, kappa: Array, start: complex | None = None
) -> tuple[Array, Array]:
    waves = Waves.outgoing(stack, kappa.ravel())
    logarithms = np.vstack(
        [-waves.log_dispersion, *-np.log(waves.rates), reach.logarithms(waves.kappa)]
    )
    return logarithms.reshape(-1, *kappa.shape), reach.phases(waves, kappa.shape, start)


def _detour(
    stack: Stack, guided: Guided, reach: Reach, distance: float, digits: float
) -> tuple[float, float]:
    """How far the contour runs below the real axis, and at what depth."""
    last = _BEYOND * living(stack, guided, distance).real.max(initial=abs(stack.omega))
    # Rays are the sum of endless guided waves, which the contour follows until they have died.
    # Below the real axis, a backward one grows as it crosses its slab.
    last = max(last, _BEYOND * digits / distance * stack.has_rays.any())
    across = reach.axial @ (stack.has_rays * -stack.stretch.imag).clip(0)
    depth = min(
        1 / max(reach.radial, distance, across), -guided.backward.imag.max(initial=-last) / 2
    )
    k = stack.branch_points[:, stack.filled]
    return last, depth - np.append(k, guided.forward).imag.min(initial=0)


def sommerfeld(
    stack: Stack,
    guided: Guided,
    reach: Reach,
    distance: float,
    least: float | None,
    digits: float,
    cutoff: float = 0.0,
) -> Iterator[tuple[int, Rule]]:
    """The parts of the contour, for points this far from the sources.

    It runs below the branch points and the forward waves, and above the backward ones. For points
    beside the sources, it forks after κ = `least`: J is split into the Hankel functions, of which
    each decays along its own ray. A part comes with the sign of that one, or with 0. It ends
    where the waves have fallen by exp(−digits), or at any `cutoff`.
    """
    probe = functools.partial(_probe, stack, reach)
    last, depth = _detour(stack, guided, reach, distance, digits)
    if least is None:
        end = stack.reaching(distance, DEAD).real.max(initial=0) + digits / distance + depth
        if cutoff:
            last, end = min(last, cutoff - 3 * depth), cutoff - 2 * depth
        path = [0, depth * (1 - 1j), min(last, end) + depth * (1 - 1j)]
        if last < end:  # on the real axis, the near field of a lossless stack stays real
            path += [last + 2 * depth, end + 2 * depth]
        yield 0, resolving(probe, np.array(path))
        return
    fork = max(last, least) + 1 / distance + depth * (1 - 1j)
    yield 0, resolving(probe, np.array([0, depth * (1 - 1j), fork]))
    length = (digits * stack.fading / distance + depth) / _DIAGONAL.imag
    for sign in 1, -1:
        ray = fork + np.array([0, length * _DIAGONAL**sign])
        yield sign, resolving(functools.partial(probe, start=fork), ray)


def at_all_distances(
    stack: Stack, guided: Guided, reach: Reach, nearest: float
) -> Iterator[tuple[int, Array, Array]]:
    """Likewise one contour for all ρ from the nearest on, about sources on the axis.

    Along its rays the panels grow in a steady ratio, so each scale takes the same few nodes.
    """
    last, depth = _detour(stack, guided, reach, nearest * stack.fading, DEAD)
    if last * reach.radial > MOST_AMONG_RAYS:
        raise ValueError(
            "The electron passes so near to where a body meets this hyperbolic substrate that its "
            "rays cannot be summed. Let it pass beside the body, or put an isotropic film between."
        )
    fork = last + depth * (2 - 1j)
    head = resolving(functools.partial(_probe, stack, reach), np.array([0, depth * (1 - 1j), fork]))
    yield 0, head.nodes, head.weights
    count = max(math.ceil(math.log(DEAD / _DIAGONAL.imag / nearest / depth, _RATIO)), 1)
    s, shares = hierarchical.gauss(_RAY_NODES)
    lengths = depth * _RATIO ** (np.arange(count)[:, None] + s)
    weights = np.append(depth * shares, math.log(_RATIO) * lengths * shares)
    for sign in 1, -1:
        yield (
            sign,
            fork + np.append(depth * s, lengths) * _DIAGONAL**sign,
            weights * _DIAGONAL**sign,
        )


def _critical(stack: Stack, half: int, wave: int = ORDINARY) -> float | None:
    """The angle of total reflection in a half-space."""
    ratio = stack.permittivities[stack.halves[half == 0]].real / stack.principal[wave, half].real
    return np.arcsin(np.sqrt(ratio)) if 0 < ratio < 1 and stack.filled.all() else None


def _transmission(waves: Waves, half: int) -> Array:
    """Its logarithm [TE or TM, wave], but for a constant."""
    slabs = waves.stack.open_to(half)
    thicknesses = (waves.stack.tops - waves.stack.bottoms)[1:-1] * slabs[1:-1]
    return (
        np.log(waves.rates[:, half])
        - thicknesses @ waves.rates[:, 1:-1]
        - waves.log_dispersion_of(slabs)
    )


def directions(stack: Stack, half: int, widest: float, reach: Reach, wave: int) -> Rule:
    """For ∫ |F|² dθ in a half-space, from the axis to the angle `widest`.

    A guided wave that leaks into it makes a narrow lobe. That is a pole of the transmission.
    """
    critical = _critical(stack, half, wave)

    def angle(t: Array) -> Array:
        """On both sides of the critical angle, q is smooth in t."""
        return t if critical is None else critical + t * np.abs(t)

    def probe(t: Array) -> tuple[Array, Array]:
        waves = Waves.at_angles(stack, half, angle(t).ravel(), wave)
        logarithms = np.vstack([_transmission(waves, half), reach.logarithms(waves.kappa)])
        return logarithms.reshape(-1, *t.shape), 2 * reach.phases(waves, t.shape)

    ends = np.array([0.0, widest])
    if critical is not None:
        ends = np.sign(ends - critical) * np.sqrt(np.abs(ends - critical))
    t, weights, rounding = resolving(probe, np.unique(np.append(ends, np.clip(0, *ends))))
    return Rule(angle(t), weights if critical is None else 2 * np.abs(t) * weights, rounding)


class Cone(NamedTuple):
    """The directions within `aperture` of an axis, which has the angle `tilt` to the normal."""

    tilt: float
    aperture: float

    def spans(self, offsets: Array) -> Array:
        """Half its range of φ, at these angles beyond the tilt."""
        room = np.sin((self.aperture - offsets) / 2) * np.sin((self.aperture + offsets) / 2)
        whole = (np.sin(self.tilt + offsets) * np.sin(self.tilt)).clip(1e-300)
        return 2 * np.arcsin(np.sqrt(room.clip(0, whole) / whole))


def within(stack: Stack, half: int, cone: Cone, reach: Reach, rate: float) -> tuple[Array, Array]:
    """Angles beyond the tilt, and their weights, for the waves of a cone that arrive in a half.

    Their amplitudes vary by up to `rate` radians per radian.
    """
    tilt, aperture = cone
    ends = -min(tilt, aperture), min(np.pi / 2 - tilt, aperture)
    # Only a hemisphere has anything left at its edge, which leaves the full circle here.
    is_cut = aperture == np.pi / 2
    roots = [aperture - 2 * tilt if is_cut else np.inf, (_critical(stack, half) or np.inf) - tilt]
    breaks = np.unique(np.clip([*ends, *roots], *ends))
    is_kept = np.diff(breaks) > _SLIVER * np.ptp(ends)
    starts, widths = breaks[:-1][is_kept], np.diff(breaks)[is_kept]

    def offsets(t: Array) -> Array:
        """A square root at either end of a piece is smooth in t."""
        return starts[t.astype(int)] + widths[t.astype(int)] * np.sin(np.pi / 2 * (t % 1)) ** 2

    def probe(t: Array) -> tuple[Array, Array]:
        offset = offsets(t)
        waves = Waves.at_angles(stack, half, tilt + offset.ravel())
        is_steep = np.cos(tilt + offset[:, :1]) > _GRAZING
        edge = np.log1p(is_cut * widths[t.astype(int)] * cone.spans(offset))
        logarithms = [*(is_steep * _transmission(waves, half).reshape(2, *t.shape)), edge]
        phases = reach.phases(waves, t.shape) + rate * np.ptp(offset, axis=1)
        return np.array(logarithms), _STRETCH * phases

    t, weights, _ = resolving(probe, np.arange(len(widths) + 1.0))
    return offsets(t), weights * np.pi / 2 * widths[t.astype(int)] * np.sin(np.pi * (t % 1))
