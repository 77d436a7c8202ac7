"""Absorbed and radiated power, each a sum of positive terms.

Power is measured as ∫|F|² dΩ · k_host, which is 2ω times the flux of the Poynting vector.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _checks
from .._numerics import chebyshev, legendre
from .._solver.drives.base import Drive
from .._solver.drives.frames import Frame
from .._solver.drives.free_field import FreeFieldDrive
from .._solver.drives.source import SourceDrive
from .._solver.fields.expansion import Expansion, Known
from .._solver.fields.grids import Grid, intensity
from .._solver.geometry.plan import Order
from .._solver.regions.base import Region, Series
from .._types import Array

MAX_SOURCE_PHASE = 2000.0
_POINTS = 2**19  # grid values per unknown that are formed at once


class Absorber:
    """ω² ∫ Im ε |E|² dV in each layer, for one azimuthal order at a time.

    Power that disappears in a user's matching condition counts towards the layer inside it.
    """

    def __init__(self, drive: Drive, regions: Sequence[Region], points: int, highest: int) -> None:
        self._operator, layout = drive.operator, drive.media.layout
        self._count = layout.layers[-1]
        self._parts = []
        for r, region in enumerate(regions):
            if region.filling.is_lossless:
                continue
            for element, rows in zip(region.elements, region.rows, strict=True):
                rule = legendre.gauss(element.n + 2)
                q = element.parameter(rule.x)
                grid = Grid(region._replace(elements=(element,), rows=[rows]), [q], points)
                metric, angular = grid.metric, legendre.gauss(points)
                weight = np.outer(
                    rule.weights / element.local(q)[1], angular.weights / angular.sine
                )
                weight *= metric.determinant * metric.w.imag * np.imag(grid.medium.permittivity)
                weight *= 2 * np.pi * drive.media.omega.real**2
                free = drive.free_electric(grid, highest) if drive.is_weak else None
                self._parts.append((r, layout.layers[element.index], grid, weight, free))

        self._sheets = [
            (
                r,
                layout.layers[inner.elements[-1].index],
                _face(inner, -1, points),
                _face(outer, 0, points),
            )
            for r, (inner, outer) in enumerate(pairwise(regions))
            if inner.elements[-1].index != outer.elements[0].index
            and layout.matching[inner.elements[-1].index] not in (None, drive.operator.matching())
        ]
        self._drive, self._highest = drive, highest

    def _outflow(
        self, grid: Grid, domain: int, order: Order, series: Series, weights: Array | None
    ) -> float:
        """The power that crosses a surface outwards, on one of its sides."""
        drive, w = self._drive, grid.metric.w[0]
        jets = grid.jets(order, {name: grid.radial(own) for name, own in series.items()})
        if domain in drive.subtracted and isinstance(drive, FreeFieldDrive):
            by_rho, by_z = (
                drive.sample(w, np.full(len(w), step), self._highest)(order) for step in (1j, 1.0)
            )
            for name in by_rho:
                free = np.array([*by_rho[name], by_z[name][1]])
                free = (free if weights is None else free @ weights).swapaxes(1, 2)[:, :, None]
                own = jets[name]
                jets[name] = Known(own.value + free[0], own.d_rho + free[1], own.d_z + free[2])
        e, h = (
            field(jets, grid.medium, order.m)
            for field in (self._operator.electric, self._operator.magnetic)
        )
        along = grid.metric.w_theta
        flow = (e[0] * along.imag + e[2] * along.real) * np.conj(h[1])
        flow = flow - e[1] * np.conj(h[0] * along.imag + h[2] * along.real)
        rule = legendre.gauss(grid.points)
        total = (flow.real * w.imag * rule.weights / rule.sine).sum()
        return float(2 * np.pi * drive.media.omega.real * total)

    @property
    def regions(self) -> set[int]:
        return {part[0] for part in self._parts} | {
            r + side for r, *_ in self._sheets for side in (0, 1)
        }

    def __call__(
        self, order: Order, series: Sequence[Series], weights: Array | None = None
    ) -> Array:
        """The power by layer, summed over the columns, which are combined by `weights`."""
        power = np.zeros(self._count)
        for r, layer, grid, weight, free in self._parts:
            incident = free(order, weights) if free else None
            columns, step = next(iter(series[r].values())).shape[2], max(_POINTS // weight.size, 1)
            for part in _slices(columns, step):
                radial = {
                    name: _trimmed(grid.radial(c[..., part])) for name, c in series[r].items()
                }
                field: Any = self._operator.electric(grid.jets(order, radial), grid.medium, order.m)
                if incident:
                    field = [own + free[part] for own, free in zip(field, incident, strict=True)]
                power[layer] += np.vdot(weight, intensity(field).sum(axis=0))
        for r, layer, *faces in self._sheets:
            inside, outside = (
                self._outflow(*face, order, series[r + i], weights) for i, face in enumerate(faces)
            )
            power[layer] += inside - outside
        return power


def _face(region: Region, end: int, points: int) -> tuple[Grid, int]:
    """A grid on the first (0) or the last (-1) surface of a region, and the domain there."""
    element = region.elements[end]
    q = np.array([element.upper if end else element.lower])
    alone = region._replace(elements=(element,), rows=[region.rows[end]])
    return Grid(alone, [q], points), element.index


def _trimmed(radial: Array) -> Array:
    """Without the last angular functions, where their squares are far below rounding error."""
    if radial.shape[3] < 64:
        return radial
    sizes = np.abs(radial[0]).max(axis=(0, 1))
    return radial[..., : np.flatnonzero(sizes > 1e-13 * sizes.max()).max(initial=0) + 1]


def absorbed(expansion: Expansion, drive: Drive) -> Array:
    """The power absorbed in each layer."""
    absorber = Absorber(drive, expansion.regions, expansion.points, expansion.modes[-1].order.m)
    return np.sum([absorber(*mode) for mode in expansion.modes], axis=0)


def scattered(expansion: Expansion) -> float:
    """The power that the series carries to infinity."""
    weights = legendre.gauss(expansion.points).weights[:, None]
    total = sum((weights * np.abs(field) ** 2).sum() for _, field in expansion.far_modes(None))
    return float(2 * np.pi * expansion.media.host.k.real * total)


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


def _radiated(expansion: Expansion, drive: SourceDrive, extra: int) -> float:
    assert drive.point is not None
    center = drive.media.host.element.separable().center
    k, offset = drive.k.real, drive.point - center
    if k * abs(offset) > MAX_SOURCE_PHASE:
        raise ValueError(
            f"The source is {k * abs(offset) / (2 * np.pi):.3g} wavelengths from the particle, "
            f"past the limit of {MAX_SOURCE_PHASE / (2 * np.pi):.0f} for decay rates. "
            "Move it closer."
        )
    degree = int(chebyshev.band_limit(k * abs(offset), 36)) + 14 + extra
    rule = legendre.gauss(max(expansion.points, degree // 8 * 8 + 8))
    highest = int(chebyshev.band_limit(k * offset.imag, 36)) + 10 + extra
    count = 1 if drive.source._is_twist() else 2 * max(highest, expansion.modes[-1].order.m) + 1
    modes = dict(expansion.far_modes(None if len(rule.x) == expansion.points else rule.theta))
    frame, phi = drive.frame._replace(center=0.0), 2 * np.pi * np.arange(count) / count
    total = 0.0
    for part in _slices(len(rule.x), _POINTS // count):
        w = rule.x[part] + 1j * rule.sine[part]
        directions, axes = frame.ring(w, phi)
        own = drive.source._own_far_field(directions, drive.omega, drive.permittivity)
        own = own * np.exp(1j * k * center * directions[..., 2:])
        field = np.fft.fft(own @ axes, axis=0) / count
        for m, columns in modes.items():
            field[m] += columns[:, part, 0].T
            if m:
                field[-m] += columns[:, part, 1].T * [1, -1, 1]
        total += rule.weights[part] @ (np.abs(field) ** 2).sum(axis=(0, 2))
    return float(2 * np.pi * k * total)


def emitted_freely(drive: SourceDrive) -> float:
    """The power of a point source in the unbounded medium of its own layer."""
    k, moment = drive.k.real, drive.source._electric_dipole()
    if moment is not None:
        return float(8 * np.pi / 3 * k * drive.omega**4 * np.vdot(moment, moment).real)

    def power(extra: int) -> float:
        rule, count = legendre.gauss(12 + extra), 24 + 2 * extra
        phi = 2 * np.pi * np.arange(count) / count
        directions = Frame().ring(rule.x + 1j * rule.sine, phi)[0]
        field = drive.source._own_far_field(directions, drive.omega, drive.permittivity)
        return float(2 * np.pi * k * rule.weights @ (np.abs(field) ** 2).sum(axis=2).mean(axis=0))

    return _settled(drive, power)


def _slices(length: int, step: int) -> Iterator[slice]:
    return (slice(i, i + max(step, 1)) for i in range(0, length, max(step, 1)))
