"""The field of rings of sources in a stack, anywhere and at infinity.

An unknown of the order μ is ∫ κ dκ J_μ(κρ) f(κ, z), where f is the stack's answer to the rings.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from ..._model.jets import Known
from ..._numerics import bessel
from ..._numerics.batches import BATCH, slices
from ..._numerics.linalg import dot
from ..._numerics.sampling import Axis
from ..._physics.fields import MIRRORED, Quantity, add_mode, far_vector, field_of
from ..._types import Array
from ...operators import Medium
from . import contours
from .contours import DEAD, Reach
from .guided import SECTOR, Guided
from .media import LayeredMedia
from .rings import Sources, emitted
from .stack import ORDINARY, Stack
from .waves import Waves

MAX_PHASE = 1e4
"""Radians of light from the sources to a point. The contour needs about as many nodes."""

_AXIS = 1e-12  # ρ is kept this far from 0, beside the distance to the sources

Hook: TypeAlias = Callable[[Mapping[str, Known], Medium, int], Any]
"""Components of a field from the unknowns of an order, like `Operator.electric`."""


@attrs.frozen(eq=False, slots=False)
class Radiator:
    """The strengths of all azimuthal orders stand side by side, as columns."""

    media: LayeredMedia
    lines: Sequence[Sources]
    columns: Mapping[int, int]
    """How many each order m has."""
    is_secondary: bool = False
    """Whether `near` leaves out what comes straight from the rings, which are in one slab."""
    digits: float = DEAD
    """Waves that have fallen by exp(−this) on their way to a point are left out."""
    cutoff: float = 0.0
    """If it is given, `near` takes the waves up to this κ, however close the points are."""

    @property
    def stack(self) -> Stack:
        return self.media.stack

    @functools.cached_property
    def w(self) -> Array:
        return np.concatenate([line.w for line in self.lines])

    @functools.cached_property
    def poles(self) -> Array:
        return np.concatenate([line.poles for line in self.lines])

    @property
    def guided(self) -> Guided:
        """The stack's waves, with those that the sources' own poles make."""
        (forward, backward), poles = self.media.guided, self.poles
        is_backward = (poles.imag < 0) & (np.angle(poles) > -SECTOR)
        return Guided(
            np.append(forward, poles[poles.imag >= 0]), np.append(backward, poles[is_backward])
        )

    @functools.cached_property
    def orders(self) -> Array:
        """The |μ| of each [unknown, column]."""
        each = [list(self.media.operator.orders(m).values()) for m in self.columns]
        return np.abs(each).T.repeat(list(self.columns.values()), axis=1)

    @property
    def top(self) -> int:
        """The highest order of a cylinder function."""
        return int(self.orders.max()) + 1

    def by_order(self, values: Array, axis: int) -> Iterator[tuple[int, Array]]:
        """Each m, with its columns along an axis."""
        stops = np.cumsum(list(self.columns.values()))[:-1]
        return zip(self.columns, np.split(values, stops, axis), strict=True)

    def batches(self, kappa: Array, heights: int) -> Iterator[tuple[Sequence[Sources], slice]]:
        """As few rings as will do for some waves, and as many of those at a time as fit."""
        lines = [line.coarsened(np.abs(kappa).max(), self.top) for line in self.lines]
        tables = max(len(line.z) + len(line.rho) * self.top for line in lines)
        for part in slices(
            len(kappa), BATCH // (tables + (heights + len(self.stack.k)) * self.orders.size)
        ):
            yield lines, part

    def far(self, half: int, theta: Array, wave: int = ORDINARY) -> Iterator[tuple[int, Array]]:
        """For each m, F [ρ φ z, column, θ] in a half-space. θ is the angle from +z.

        Of each wave of a uniaxial one, it is the F that would carry the same power in an isotropic
        medium with the same k.
        """
        stack, region, limits = self.stack, self.media.regions[half], []
        # Beyond the last ring and the last plane, all waves run outwards.
        sense, heights = -1 if half else 1, np.append(self.w.real, stack.box.planes)
        edge, slab = sense * ((sense * heights).max(keepdims=True) + stack.slack), np.array([half])
        for lines, part in self.batches(stack.branch_points[wave, half].real * np.sin(theta), 1):
            # By stationary phase, those of r exp(−ikr) times the unknowns.
            waves = Waves.at_angles(stack, half, theta[part], wave)
            outgoing = emitted(lines, waves, self.orders, edge, slab)[half > 0][0]
            factors = waves.rates[wave, half] * waves.decay(slab, -sense * edge, wave > 0)[0]
            limits.append(np.moveaxis(outgoing * (-1j) ** self.orders, 0, -1) * factors)
        for m, amplitudes in self.by_order(np.concatenate(limits, axis=2), 1):
            values = dict(zip(region.operator.orders(m), amplitudes, strict=True))
            if not stack.is_uniaxial[half]:
                yield m, far_vector(region, values, theta, m)
            elif wave == ORDINARY:
                yield m, np.multiply.outer([0, 0.5j, 0], values["minus"] - values["plus"])
            else:
                polar = np.array([np.cos(theta), 0 * theta, -np.sin(theta)])[:, None]
                yield m, -polar * np.sin(theta) * stack.stretch[half] ** -1.5 * values["z"]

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
        beside, heights = stack.fading * (w.imag - self.w.imag.max()), stack.decay_height(w.real)
        lowest, highest = stack.decay_height(np.array([z.min(), z.max()]))
        along = np.maximum(heights - highest, lowest - heights)
        if self.is_secondary:
            images = (
                2 * stack.tops[slabs] - z.max() - w.real,
                z.min() + w.real - 2 * stack.bottoms[slabs],
            )
            along = np.where(slabs == self.lines[0].slab, np.minimum(*images), along)
        if self.cutoff:
            beside, along = 0 * along, np.full(len(w), self.digits / self.cutoff)
        distance = np.maximum(beside, along).clip(stack.slack)
        if distance.max() * stack.reaching(distance.max(), DEAD).real.max(initial=0) > MAX_PHASE:
            raise ValueError(
                f"The field is needed {distance.max():.6g} from where it arises, past the limit of "
                f"{MAX_PHASE / (2 * np.pi):.0f} wavelengths in the densest medium of a substrate. "
                "For a distant point, use far_field. Bring a distant source nearer, and make a "
                "film that thick the Substrate's own material."
            )
        if stack.has_rays.any() and DEAD * (w.imag / distance).max() > contours.MOST_AMONG_RAYS:
            raise ValueError(
                f"The field is needed {w.imag[(w.imag / distance).argmax()]:.6g} from the axis, "
                "which the rays of this hyperbolic substrate reach with too little loss to be "
                "summed. Keep nearer to the source, or give the crystal more loss."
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


class _Table:
    """Points that share a contour, being about equally far beside the rings or along the axis."""

    def __init__(
        self, radiator: Radiator, w: Array, slabs: Array, distance: float, is_beside: bool
    ) -> None:
        self._radiator, stack, guided = radiator, radiator.stack, radiator.guided
        self._w = w = w.real + 1j * w.imag.clip(_AXIS * distance)
        rate = np.abs(contours.living(stack, guided, distance)).max(initial=0)
        self._radii = Axis(w.imag, rate, distance)
        is_above = (w.real > radiator.w.real.max()) & (not is_beside)
        stretch = np.abs(stack.stretch).clip(1)
        rates, distances = np.maximum(rate * stretch, np.abs(stack.k)), distance / stretch
        self._pieces = [
            (slab, members, Axis(w.real[members], rates[slab], distances[slab]))
            for slab in np.unique(slabs).tolist()
            for side in (is_above, ~is_above)
            if (members := np.flatnonzero((slabs == slab) & side)).size
        ]
        self._z = np.concatenate([axis.nodes for *_, axis in self._pieces])
        self._slabs = np.concatenate([[slab] * len(axis.nodes) for slab, _, axis in self._pieces])
        reach = Reach.of(stack, w.imag.max() + radiator.w.imag.max(), w.real, radiator.w.real)
        reach = reach._replace(poles=radiator.poles)
        least = radiator.top / w.imag.min() if is_beside else None
        shape = len(self._radii.nodes), len(self._z)
        self._jets = np.zeros((3, *shape, radiator.orders.size), complex)
        """[value or ∂/∂ρ or ∂/∂z, ρ, z, unknown and column]"""
        for sign, rule in contours.sommerfeld(
            stack, guided, reach, distance, least, radiator.digits, radiator.cutoff
        ):
            for lines, part in radiator.batches(rule.nodes, shape[0] // 4 + shape[1]):
                self._add(lines, Waves.outgoing(stack, rule.nodes[part]), rule.weights[part], sign)

    def _add(self, lines: Sequence[Sources], waves: Waves, weights: Array, sign: int) -> None:
        radiator, kappa, slabs = self._radiator, waves.kappa, self._slabs
        # Along a ray, the rings' J grows as fast as this, and the points' H falls faster.
        x, growth = self._radii.nodes[:, None] * kappa, np.abs(kappa.imag) * radiator.w.imag.max()
        if sign:
            table, weights = bessel.hankel(radiator.top, x, sign, -growth), weights / 2
        else:
            table = bessel.regular(radiator.top, x, -growth)
        least = (
            waves.rates.real.min()
        )  # in any slab; a flat line whose waves do not arrive is left out
        lines = [
            line
            for line in lines
            if len(line.z) > 1 or least * np.abs(self._z - line.z).min() < radiator.digits
        ]
        orders = radiator.orders
        rising, falling = emitted(
            lines, waves, orders, self._z, slabs, growth, radiator.is_secondary
        )
        value, slope = (
            (part * (weights * kappa)[:, None, None])
            .reshape(len(slabs), len(kappa), -1)
            .swapaxes(0, 1)
            for part in waves.jets(rising, falling, slabs)
        )
        for mu in np.unique(orders).tolist():
            some, radial = orders.ravel() == mu, bessel.slope(table, mu) * kappa
            for jet, kernel, terms in zip(
                self._jets, (table[mu], radial, table[mu]), (value, value, slope), strict=True
            ):
                jet[..., some] += dot(kernel, terms[..., some])

    def evaluated(self, hook: Hook) -> Iterator[tuple[Array, dict[int, Array]]]:
        """As `Radiator.near`."""
        radiator, media, start = self._radiator, self._radiator.media, 0
        every = self._jets.reshape(*self._jets.shape[:3], *radiator.orders.shape)
        for slab, members, axis in self._pieces:
            rows, start = slice(start, start + len(axis.nodes)), start + len(axis.nodes)
            medium = media.regions[slab].at(axis.nodes[:, None] + 1j * self._radii.nodes)
            fields = []
            for m, unknowns in radiator.by_order(every[:, :, rows].transpose(3, 0, 4, 2, 1), 2):
                named = {
                    n: Known(*u) for n, u in zip(media.operator.orders(m), unknowns, strict=True)
                }
                fields.append(np.broadcast_arrays(unknowns[0, 0], *hook(named, medium, m))[1:])
            table = np.concatenate(fields, axis=1).transpose(2, 3, 0, 1)
            series = self._radii.series(axis.series(table, 0), 1)
            values = np.empty((len(members), *series.shape[2:]), complex)
            heights, index = np.unique(self._w.real[members], return_inverse=True)
            runs = np.split(np.argsort(index), np.cumsum(np.bincount(index))[:-1])
            for part in slices(len(heights), BATCH // series[0].size):
                for line, run in zip(axis.at(series, heights[part]), runs[part], strict=True):
                    values[run] = self._radii.at(line, self._w.imag[members[run]])
            yield members, dict(radiator.by_order(values.transpose(1, 2, 0), 1))
