"""The field of rings of sources in a stack, anywhere and at infinity.

An unknown of the order μ is ∫ κ dκ J_μ(κρ) f(κ, z), where f is the stack's answer to the rings.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from ..._model.jets import Known
from ..._numerics import bessel, chebyshev
from ..._numerics.batches import slices
from ..._numerics.linalg import dot
from ..._physics.fields import MIRRORED, Quantity, add_mode, far_vector, field_of
from ..._types import Array
from ...operators import Medium
from . import contours
from .contours import DEAD, Reach
from .media import LayeredMedia
from .stack import Stack, Waves

MAX_PHASE = 1e4
"""Radians of light from the sources to a point. The contour needs about as many nodes."""

_WAVES = 2**14  # pairs of a wave and a ring that are held at once
_DIGITS = 28.0  # a table is interpolated to exp(−this)
_AXIS = 1e-12  # ρ is kept this far from 0, beside the distance to the sources

Hook: TypeAlias = Callable[[Mapping[str, Known], Medium, int], Any]
"""Components of a field from the unknowns of an order, like `Operator.electric`."""


@attrs.frozen(eq=False)
class Radiator:
    """A ring at w′ makes (s₀ + s₁ ∂/∂ρ′ + s₂ ∂/∂z′) G, where (Δ + k²) G = −δ in its own slab."""

    media: LayeredMedia
    w: Array
    slabs: Array
    strengths: Mapping[int, Array]
    """For each order m, [s, ring, unknown, column]."""
    is_secondary: bool = False
    """Whether `near` leaves out what comes straight from the one ring, within its slab."""

    @property
    def stack(self) -> Stack:
        return self.media.stack

    @property
    def top(self) -> int:
        """The highest order of a cylinder function."""
        return max(self.strengths) + 2

    def far(self, half: int, theta: Array) -> Iterator[tuple[int, Array]]:
        """For each m, F [ρ φ z, column, θ] in a half-space. θ is the angle from +z."""
        stack, parts = self.stack, slices(len(theta), _WAVES // len(self.w))
        limits = [self._limits(half, stack.waves_at(half, theta[part])) for part in parts]
        region = self.media.regions[half]
        for m, *amplitudes in zip(self.strengths, *limits, strict=True):
            values = dict(
                zip(region.operator.orders(m), np.concatenate(amplitudes, axis=2), strict=True)
            )
            yield m, far_vector(region, values, theta, m)

    def _limits(self, half: int, waves: Waves) -> list[Array]:
        """Of r exp(−ikr) times the unknowns [unknown, column, κ], by stationary phase."""
        # Beyond the last ring and the last plane, all waves run outwards.
        sense, heights = -1 if half else 1, np.append(self.w.real, self.stack.box.planes)
        edge = sense * ((sense * heights).max(keepdims=True) + self.stack.slack)
        slab = np.array([half])
        emission, found = _Emission(self, waves, edge, slab), []
        factors = waves.q[half] * waves.decay(slab, -sense * edge)[0]
        for m in self.strengths:
            turns = (-1j) ** np.abs(list(self.media.operator.orders(m).values()))
            outgoing = emission.of_order(m)[half > 0][0]
            found.append(np.moveaxis(outgoing * turns[:, None], 0, -1) * factors)
        return found

    def field(self, w: Array, phi: Array, slabs: Array, quantity: Quantity) -> Array:
        """The cylindrical [component, point]."""
        result = np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        for chosen, orders in self.near(w, slabs, field_of(self.media, quantity)):
            total = result[:, chosen]
            for m, values in orders.items():
                add_mode(total, m, values, phi[chosen], quantity)
            result[:, chosen] = total
        return result

    def near(self, w: Array, slabs: Array, hook: Hook) -> Iterator[tuple[Array, dict[int, Array]]]:
        """Some of the points z + iρ at a time, with [component, column, point] for each m.

        The points are clear of the cylinder that the rings lie on.
        """
        stack, z = self.stack, self.w.real
        beside = w.imag - self.w.imag.max()
        along = np.maximum(w.real - z.max(), z.min() - w.real)
        if self.is_secondary:
            images = 2 * stack.tops[slabs] - z - w.real, z + w.real - 2 * stack.bottoms[slabs]
            along = np.where(slabs == self.slabs, np.minimum(*images), along)
        distance = np.maximum(beside, along).clip(stack.slack)
        if distance.max() * stack.reaching(distance.max(), DEAD).real.max(initial=0) > MAX_PHASE:
            raise ValueError(
                f"The field is needed {distance.max():.6g} from where it arises, past the limit of "
                f"{MAX_PHASE / (2 * np.pi):.0f} wavelengths in the densest medium of a substrate. "
                "For a distant point, use far_field. Bring a distant source nearer, and make a "
                "film that thick the Substrate's own material."
            )
        keys = np.c_[beside > along, np.floor(np.log2(distance))]
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for group in range(groups.max() + 1):
            near = np.flatnonzero((groups == group) & stack.filled[slabs])
            if near.size:
                is_beside = bool(keys[near[0], 0])
                table = _Table(self, w[near], slabs[near], distance[near].min(), is_beside)
                for chosen, values in table.evaluated(hook):
                    yield near[chosen], values


class _Emission:
    """What the rings send into some waves, and what there is of that at some heights."""

    def __init__(self, radiator: Radiator, waves: Waves, z: Array, slabs: Array) -> None:
        self._radiator, self._waves, self._slabs, stack = radiator, waves, slabs, radiator.stack
        self._order = np.lexsort((radiator.w.real, -radiator.slabs))
        w, ring_slabs = radiator.w[self._order], radiator.slabs[self._order]
        radii, self._rows = np.unique(w.imag, return_inverse=True)
        self._table = bessel.regular(radiator.top, radii[:, None] * waves.kappa)
        self._inverse = 0.5 / waves.q[ring_slabs, :, None, None]
        self._steps = self._decay(
            ring_slabs[1:], np.diff(w.real), ring_slabs[1:] == ring_slabs[:-1]
        )
        gaps = z - stack.bottoms[slabs], stack.tops[slabs] - z
        self._to_heights = [self._decay(slabs, gap, True) for gap in gaps]
        # A wave comes to each slab's end, and to each height, from the last ring that it passed.
        places = np.append(np.arange(len(stack.k)), slabs)
        below = (ring_slabs > slabs[:, None]) | (
            (ring_slabs == slabs[:, None]) & (w.real <= z[:, None])
        )
        self._straight = []
        for sense, ends, counts in (
            (1, stack.tops, np.searchsorted(-ring_slabs, -places[: len(stack.k)], "right")),
            (-1, stack.bottoms, np.searchsorted(-ring_slabs, -places[: len(stack.k)])),
        ):
            last = np.append(counts, below.sum(axis=1)) - (sense > 0)
            rings = last.clip(0, len(w) - 1)
            is_passed = (last == rings) & (ring_slabs[rings] == places)
            is_passed[len(stack.k) :] &= not radiator.is_secondary
            gap = sense * (np.append(ends, z) - w.real[rings])
            self._straight.append((rings, self._decay(places, gap, is_passed)))

    def _decay(self, slabs: Array, gaps: Array, is_open: Array | bool) -> Array:
        return self._waves.decay(slabs, np.where(is_open, gaps.clip(0), np.inf))[..., None, None]

    def of_order(self, m: int) -> list[Array]:
        """What rises and what falls, as [height, κ, unknown, column]."""
        radiator, waves, count = self._radiator, self._waves, len(self._waves.q)
        orders = [abs(mu) for mu in radiator.media.operator.orders(m).values()]
        slopes = [bessel.slope(self._table, mu) * waves.kappa for mu in orders]
        value, slope = (
            np.stack(parts, axis=-1)[self._rows, ..., None]
            for parts in ([self._table[mu] for mu in orders], slopes)
        )
        plain, radial, axial = radiator.strengths[m][:, self._order, None]
        even, odd = (value * plain + slope * radial) * self._inverse, value * (axial / 2)
        rising, falling = even + odd, even - odd
        for i in range(len(self._steps)):
            rising[i + 1] += self._steps[i] * rising[i]
            falling[-i - 2] += self._steps[-i - 1] * falling[-i - 1]
        straight = [
            leaving[rings] * factors
            for leaving, (rings, factors) in zip((rising, falling), self._straight, strict=True)
        ]
        secondary = waves.secondary(*(part[:count] for part in straight))
        return [
            part[count:] + factors * reflected[self._slabs]
            for part, factors, reflected in zip(straight, self._to_heights, secondary, strict=True)
        ]


class _Axis:
    """The distinct values of a coordinate; or, if those are many, nodes to interpolate from."""

    def __init__(self, x: Array, rate: float, distance: float) -> None:
        self.nodes = np.unique(x)
        self._middle, self._half = (x.max() + x.min()) / 2, np.ptp(x) / 2 + 1e-300
        count = chebyshev.band_limit(rate * self._half, _DIGITS)
        count += _DIGITS / math.asinh(min(distance, 1e9 * self._half) / self._half)
        self._is_exact = len(self.nodes) <= count
        if not self._is_exact:
            self.nodes = self._middle + self._half * chebyshev.nodes(math.ceil(count))

    def series(self, values: Array, axis: int) -> Array:
        return values if self._is_exact else chebyshev.to_coefficients(values, axis)

    def at(self, series: Array, x: Array) -> Array:
        """Along the first axis."""
        if self._is_exact:
            return series[np.searchsorted(self.nodes, x)]
        t = ((x - self._middle) / self._half).clip(-1, 1)
        return dot(chebyshev.vandermonde(t, len(series) - 1), series)


class _Table:
    """Points that share a contour, being about equally far beside the rings or along the axis."""

    def __init__(
        self, radiator: Radiator, w: Array, slabs: Array, distance: float, is_beside: bool
    ) -> None:
        self._radiator, stack, guided = radiator, radiator.stack, radiator.media.guided
        self._w = w = w.real + 1j * w.imag.clip(_AXIS * distance)
        rate = np.abs(contours.living(stack, guided, distance)).max(initial=0)
        self._radii = _Axis(w.imag, rate, distance)
        is_above = (w.real > radiator.w.real.max()) & (not is_beside)
        self._pieces = [
            (slab, members, _Axis(w.real[members], max(rate, abs(stack.k[slab])), distance))
            for slab in np.unique(slabs).tolist()
            for side in (is_above, ~is_above)
            if (members := np.flatnonzero((slabs == slab) & side)).size
        ]
        self._z = np.concatenate([axis.nodes for *_, axis in self._pieces])
        self._slabs = np.concatenate([[slab] * len(axis.nodes) for slab, _, axis in self._pieces])
        reach = Reach.of(stack, w.imag.max() + radiator.w.imag.max(), w.real, radiator.w.real)
        least = radiator.top / w.imag.min() if is_beside else None
        self._jets = dict.fromkeys(radiator.strengths, np.zeros(1))
        for sign, rule in contours.sommerfeld(stack, guided, reach, distance, least):
            for part in slices(len(rule.nodes), _WAVES // max(len(radiator.w), len(self._z))):
                self._add(stack.waves(rule.nodes[part]), rule.weights[part], sign)

    def _add(self, waves: Waves, weights: Array, sign: int) -> None:
        """To the jets [value or ∂/∂ρ or ∂/∂z, unknown, ρ, z, column] of each order."""
        radiator, z, slabs = self._radiator, self._z, self._slabs
        x, weights = self._radii.nodes[:, None] * waves.kappa, weights * waves.kappa
        table = (
            bessel.hankel(radiator.top, x, sign) / 2 if sign else bessel.regular(radiator.top, x)
        )
        emission, q = _Emission(radiator, waves, z, slabs), waves.q[slabs, :, None, None]
        for m in radiator.strengths:
            rising, falling = emission.of_order(m)
            value, slope = (
                part.transpose(2, 1, 0, 3).reshape(part.shape[2], len(weights), -1)
                for part in (rising + falling, q * (falling - rising))
            )
            orders = [abs(mu) for mu in radiator.media.operator.orders(m).values()]
            plain = table[orders] * weights
            radial = np.array([bessel.slope(table, mu) for mu in orders]) * (weights * waves.kappa)
            jets = np.array([plain @ value, radial @ value, plain @ slope])
            self._jets[m] = self._jets[m] + jets.reshape(*jets.shape[:3], len(z), -1)

    def evaluated(self, hook: Hook) -> Iterator[tuple[Array, dict[int, Array]]]:
        """As `Radiator.near`."""
        media, start = self._radiator.media, 0
        for slab, members, axis in self._pieces:
            rows, start = slice(start, start + len(axis.nodes)), start + len(axis.nodes)
            medium = media.regions[slab].at(axis.nodes[:, None] + 1j * self._radii.nodes)
            fields = []
            for m, jets in self._jets.items():
                unknowns = jets[:, :, :, rows].transpose(1, 0, 4, 3, 2)
                named = {
                    n: Known(*u) for n, u in zip(media.operator.orders(m), unknowns, strict=True)
                }
                fields.append(np.broadcast_arrays(unknowns[0, 0], *hook(named, medium, m))[1:])
            table = np.concatenate(fields, axis=1).transpose(2, 3, 0, 1)
            series = self._radii.series(axis.series(table, 0), 1)
            values = np.empty((len(members), *series.shape[2:]), complex)
            heights, index = np.unique(self._w.real[members], return_inverse=True)
            runs = np.split(np.argsort(index), np.cumsum(np.bincount(index))[:-1])
            for part in slices(len(heights), _WAVES // len(self._radii.nodes)):
                for line, run in zip(axis.at(series, heights[part]), runs[part], strict=True):
                    values[run] = self._radii.at(line, self._w.imag[members[run]])
            stops = np.cumsum([len(field[0]) for field in fields])[:-1]
            yield (
                members,
                dict(zip(self._jets, np.split(values.transpose(1, 2, 0), stops, 1), strict=True)),
            )
