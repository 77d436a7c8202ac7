"""The solution for one excitation across a band, interpolated between snapshots order by order."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.measures import Errors
from .._numerics.interpolation import Interpolant, Span
from .._types import Array
from .observing import from_powers
from .snapshots import FAR, REACTION, Interpolated, Key, Setup, Shapes, Snapshot, by_layer

# A block of these kinds counts against at least this share of all of its kind. For "absorbed" it
# is the root of the share that a single solve takes.
_MINOR = {"series": 1e-3, "absorbed": 0.1}
_PER_LOSS = 30  # Q may be this many times |ε| / Im ε, as in a cavity between metal walls
_LEAST_RATE = 1e-10  # of the free one. A rate that is suppressed further is rounding error.
_STEP = 1e-6  # of ω, for a derivative. It is well within a line of Q = 1e5, and far above rounding.


class Points(NamedTuple):
    """The frequencies of a band, in ascending order."""

    omegas: Array
    permittivities: Array
    """[point, material], of the homogeneous materials, and then at one place in each graded one."""

    def take(self, chosen: Array) -> "Points":
        return Points(self.omegas[chosen], self.permittivities[chosen])


class Survey(NamedTuple):
    """A model at some points, which the last axis of each array counts."""

    at: Array
    sizes: dict[Key, Array]
    """The norm of each block, over all orders."""
    reaction: Array
    in_field: Array
    """[order, point]: the relative error of the series."""
    in_series: Array
    """Likewise that of the powers which are taken from them."""
    in_outputs: Array
    """Likewise that of the powers which the other blocks give."""
    residuals: Array
    """Likewise the residual, which is greatest where a snapshot helps most."""


class _OrderSurvey(NamedTuple):
    sizes: dict[Key, Array]
    changes: dict[Key, Array]
    residuals: Array
    reaction: Array


class _Blocks(Mapping[Key, Array]):
    """Those of one order at one point. Each is summed when it is read."""

    def __init__(self, spans: Mapping[Key, Span], weights: Array) -> None:
        self._spans, self._weights = spans, weights

    def __getitem__(self, key: Key) -> Array:
        return self._spans[key].combined(self._weights)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Array]]]:
        return dict, (dict(self),)


def _between(known: Mapping[int, float], at: Array) -> Array:
    """Linear interpolation between some points."""
    return np.interp(at, *np.transpose(sorted(known.items())))


class Model:
    """Its parameters are ω and each ε that varies. So ε need not be a smooth function of ω."""

    def __init__(self, setup: Setup, points: Points, lag: int) -> None:
        """Its error is its distance from the models with one and with `lag` snapshots fewer."""
        self.setup, self._points, self._omitted = setup, points, (0, 1, lag)
        epsilons = np.unique(points.permittivities, axis=1)
        varying = epsilons[:, (epsilons != epsilons[0]).any(axis=0)]
        self._parameters = np.column_stack([points.omegas, varying])
        self._units = np.column_stack([points.omegas, np.abs(varying) + 1])
        self._orders: dict[int, Interpolant[Key]] = {}
        self._shapes: dict[int, Shapes] = {}
        self._scales: dict[Key, float] = {}
        self._surveyed: dict[int, tuple[Array, _OrderSurvey]] = {}
        self._sampled: dict[int, set[int]] = {m: set() for m in setup.orders}
        self._bare_rates: dict[int, float] = {}
        self.tails: dict[int, float] = {}
        """Of each point that has a snapshot."""

    @property
    def omegas(self) -> Array:
        return self._points.omegas

    @property
    def nbytes(self) -> int:
        return sum(span.nbytes for order in self._orders.values() for span in order.spans.values())

    def lacks(self, point: int) -> bool:
        """Whether some order has no snapshot there."""
        return any(point not in sampled for sampled in self._sampled.values())

    def add(self, point: int, snapshot: Snapshot) -> None:
        self._bare_rates[point] = snapshot.bare_rate
        if not self._scales:
            self._scales = self._scales_at(point, list(snapshot.blocks.values()))
        for m, blocks in snapshot.blocks.items():
            if point not in self._sampled[m]:
                order = self._orders.setdefault(m, Interpolant(self._scales))
                order.add(self._parameters[point], blocks)
                self._sampled[m].add(point)
                self._surveyed.pop(m, None)
        self._shapes |= snapshot.shapes
        self.tails[point] = max(snapshot.tail, self.tails.get(point, 0.0))

    def _scales_at(self, point: int, orders: Sequence[Mapping[Key, Array]]) -> dict[Key, float]:
        joined = {key: np.concatenate([blocks[key] for blocks in orders]) for key in orders[0]}
        sizes = {key: np.linalg.norm([vector], axis=1) for key, vector in joined.items()}
        reaction = np.sum([blocks.get(REACTION, np.zeros(1)) for blocks in orders], axis=0)
        scales = self._scales_of(sizes, reaction, np.array([point]))
        return {key: float(scale[0]) for key, scale in scales.items()}

    @functools.cached_property
    def _epsilons(self) -> dict[int, Array]:
        """The ε of each uniform region, at all points."""
        epsilons, media = self._points.permittivities, self.setup.excitation.media
        return {
            region.index: epsilons[:, np.abs(epsilons[-1] - region.uniform).argmin()]
            for region in media.regions
            if region.uniform is not None and not region.is_void
        }

    def _scales_of(self, sizes: dict[Key, Array], reaction: Array, at: Array) -> dict[Key, Array]:
        """What the error of each block is relative to."""
        factors = {
            key: np.sqrt(np.abs(self._epsilons[key.place][at].imag))
            if key.kind == "absorbed"
            else 1.0
            for key in sizes
        }
        scales = {}
        for key, size in sizes.items():
            alike = [k for k in sizes if (k.kind, k.shift) == (key.kind, key.shift)]
            total = sum((factors[k] * sizes[k]) ** 2 for k in alike) ** 0.5
            scales[key] = np.maximum(size, _MINOR.get(key.kind, 0) * total / factors[key]) + 1e-100
        if REACTION in sizes:
            scales[REACTION] = self._rates(reaction, at)
        return {key: np.maximum(scales[key], scales[key._replace(shift=0)]) for key in sizes}

    def _rates(self, reaction: Array, at: Array) -> Array:
        """The scale of a reaction. If it gives the total rate too, it is about that rate."""
        if self.setup.has_powers:
            return 1 + np.abs(reaction)
        return np.abs(_between(self._bare_rates, at) + reaction.imag) + _LEAST_RATE

    def _survey_of(self, m: int, at: Array) -> _OrderSurvey:
        if m not in self._surveyed or not np.array_equal(self._surveyed[m][0], at):
            spans = (order := self._orders[m]).spans
            weights, residuals = order.weights(self._parameters[at], self._units[at], self._omitted)
            weights[1:] -= weights[0]
            norms = {key: span.norms(weights) for key, span in spans.items()}
            found = _OrderSurvey(
                {key: each[0] for key, each in norms.items()},
                {key: each[1:].max(axis=0) for key, each in norms.items()},
                residuals,
                spans[REACTION].combined(weights[0])[:, 0] if REACTION in spans else 0 * residuals,
            )
            self._surveyed[m] = at, found
        return self._surveyed[m][1]

    def survey(self, at: Array) -> Survey:
        orders = [self._survey_of(m, at) for m in self.setup.orders]
        sizes = {k: np.linalg.norm([o.sizes[k] for o in orders], axis=0) for k in self._scales}
        reaction = np.sum([order.reaction for order in orders], axis=0)
        scales = self._scales_of(sizes, reaction, at)
        residuals = np.array([order.residuals for order in orders])
        in_field, in_series, in_outputs, strengths = np.zeros((4, *residuals.shape))
        for key, scale in scales.items():
            changes = np.array([order.changes[key] for order in orders]) / scale
            shares = np.array([order.sizes[key] for order in orders]) / scale
            # A power has twice the error of its amplitude. Orders interfere in the far field and at
            # an emitter, but not in a volume, where an error counts only with its order's share.
            is_linear = key._replace(shift=0) in (FAR, REACTION, self.setup.outermost)
            errors = in_series if key.kind == "series" else in_outputs
            np.maximum(errors, 2 * changes * (1 if is_linear else shares + changes), out=errors)
            np.maximum(in_field, changes * (key.kind == "series"), out=in_field)
            np.maximum(strengths, shares.clip(max=1), out=strengths)
        # All three models may agree in leaving out what no snapshot has met. The residual shows it.
        in_field = np.maximum(in_field, residuals)
        in_outputs = np.maximum(in_outputs, 2 * residuals * strengths)
        weakness = np.max([self._scales[key] / scale for key, scale in scales.items()], axis=0)
        return Survey(at, sizes, reaction, in_field, in_series, in_outputs, residuals * weakness)

    def hardness(self, survey: Survey, chosen: Array) -> Array:
        """Two measures of what a resolution's error is proportional to, at some points of a survey.

        The first is |d log x / d log ω| of the block that moves most, which is large on a sharp
        line and in a deep trough. The second comes from the tails of the snapshots.
        """
        omegas, at = self._points.omegas, survey.at[chosen]
        steps = (_STEP * omegas[:, None] * np.gradient(self._parameters, omegas, axis=0))[at]
        both = np.concatenate([self._parameters[at], self._parameters[at] + steps])
        squares = {key: np.zeros(len(at)) for key in self._scales}
        for order in self._orders.values():
            weights = order.weights(both, np.tile(self._units[at], (2, 1))).values[0]
            for key, span in order.spans.items():
                squares[key] += span.norms(weights[len(at) :] - weights[: len(at)]) ** 2
        scales = self._scales_of(survey.sizes, survey.reaction, survey.at)
        slopes = np.max([np.sqrt(squares[k]) / scales[k][chosen] for k in scales], axis=0) / _STEP
        return np.array([1 + slopes, _between(self.tails, at) + 1e-100])

    @functools.cached_property
    def quality(self) -> float:
        """A bound on the quality factor of a resonance, from the loss in the bodies."""
        media, found = self.setup.excitation.media, 1.0
        for region in media.regions:
            if media.geometry.layers[region.index] < media.geometry.layers[-1]:
                epsilons = self._epsilons.get(region.index, np.ones(1))
                found = max(found, (np.abs(epsilons) / (np.abs(epsilons.imag) + 1e-100)).max())
        return _PER_LOSS * found

    def absorbed(self, survey: Survey, chosen: Array) -> dict[int, Array]:
        """The power by region, at some points of a survey."""
        return {
            key.place: self._epsilons[key.place][survey.at[chosen]].imag * size[chosen] ** 2
            for key, size in survey.sizes.items()
            if key.kind == "absorbed" and not key.shift
        }

    def block(self, key: Key, at: Array) -> Array:
        """The sum of a small block over all orders, as [point, entry]."""
        parameters = self._parameters[at], self._units[at]
        orders = self._orders.values()
        return np.sum([o.spans[key].combined(o.weights(*parameters).values[0]) for o in orders], 0)

    def defaults(self, survey: Survey) -> dict[str, Array]:
        """With `Setup.has_powers`, the default observables and the absorption by layer."""
        absorbed = self.absorbed(survey, np.arange(len(survey.at)))
        radiated = survey.sizes[FAR] ** 2
        layers = by_layer(self.setup, absorbed, radiated.shape)
        return from_powers(radiated, layers, survey.reaction)

    def interpolated(
        self, survey: Survey, chosen: Array, errors: list[Errors]
    ) -> Iterator[Interpolated]:
        """For some points of a survey, which have these errors."""
        at, orders = survey.at[chosen], {m: self._orders[m] for m in self.setup.orders}
        weights = {
            m: order.weights(self._parameters[at], self._units[at]).values[0]
            for m, order in orders.items()
        }
        absorbed, rates = self.absorbed(survey, chosen), self._rates(survey.reaction[chosen], at)
        for i, error in enumerate(errors):
            blocks = {m: _Blocks(order.spans, weights[m][i]) for m, order in orders.items()}
            by_region = {region: powers[i] for region, powers in absorbed.items()}
            yield Interpolated(blocks, self._shapes, by_region, rates[i], error)
