"""Finite differences between neighbouring problems: their steps, their order and their error.

Two probes, each a derivative along a direction in which all parameters change, stand for the whole
gradient wherever that would cost too much. They set the steps, they show whether a resolution
suffices, and they check the gradient, which must give the same derivatives along them.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._core.measures import HONEST
from .._core.perturbation import CoordinateError, SeparationError, TopologyError
from .._types import Array, Reals
from .family import Family, Offset, SpecialCaseError

Evaluate: TypeAlias = Callable[[Sequence[Offset]], Array]
"""The values [problem, frequency, entry] of the given problem, and then of some neighbours."""

T = TypeVar("T")

_ORDERS = 1, 2, 4  # of the formulas, which take as many neighbours for each parameter
_LEAST_NOISE = 1e-14  # the relative rounding error of a value
_JITTER = 1e-11  # a step that changes the rounding errors, and whose square is lost in them
_PER_NOISE = 20  # a formula of the order q has about this many times the error noise^(q/(q + 1))
# A step is a share of the distance in which the values cease to be linear. One of a low order may
# be long, to lose less to noise, if it would meet the tolerance on a line this many times as sharp.
_MARGIN, _LONGEST = 100, 3e-4
RESOLVED = 0.8
"""The share of the tolerance that the resolution may have. The differences have the rest."""
_STEEPER = 2  # steps are chosen anew if the values change this much faster than was assumed
_SHORTER, _ATTEMPTS = 30, 4  # steps that change the topology are shortened so much, so often
_GROUPS = 8  # of parameters that are all but zero, each of which is given a scale of its own
_NEGLIGIBLE = 1e-2  # of the unit of length, or of a smaller scene: no scale for a parameter
_RANDOM = 1e-8  # no rounding error makes two solves of one problem differ by more
_KINK = 1e-2  # probes that miss by this share show that there is no derivative
_NO_BOUNDS = SpecialCaseError, CoordinateError, MemoryError  # these blame no parameter
_VANISHING = 1e-8  # of a zero parameter's effect: the other products come from nudging it off zero
_GOLDEN = (math.sqrt(5) - 1) / 2


class Gradient(NamedTuple):
    """The first axis of each array counts frequencies."""

    value: Array
    """[frequency, entry]"""
    slopes: Array
    """[frequency, entry, parameter]"""
    doubt: Array
    """A bound on the error of each derivative, times the scale of its parameter."""


class _Formula(NamedTuple):
    """A derivative along a direction is Σ weight · (value at the offset − value at 0)."""

    offsets: list[Offset]
    weights: Array


@functools.cache
def _stencil(order: int, is_central: bool) -> tuple[Array, Array]:
    """The nodes beside 0, and the slopes at 0 of their Lagrange polynomials."""
    nodes = np.arange(1.0, order + 1)
    if is_central and order > 1:
        nodes = np.outer(nodes[: order // 2], [1, -1]).ravel()
    return nodes, np.linalg.inv(np.vander(nodes, order + 1, increasing=True)[:, 1:])[0]


class Differences:
    """The bounds, scales and steps of the parameters, kept from one solve to the next."""

    def __init__(self, family: Family, tol: float) -> None:
        self.family, self.tol, self.order, self._noise = family, tol, 2, _LEAST_NOISE
        sizes, self._extent = np.abs(family.parameters), family.problem._geometry.extent
        unit = 1.0 if family.problem._geometry.is_empty else min(self._extent, 1.0)
        self._unscaled = np.flatnonzero(sizes < _NEGLIGIBLE * unit)
        self.scales = np.where(sizes < _NEGLIGIBLE * unit, unit, sizes)
        """The size of each parameter, or of one that would matter in place of a negligible one."""
        self._sides = np.zeros(len(sizes))  # the only one that exists, or 0 if both do
        self._is_prepared = False
        self._rate, self._reach = 1.0, math.inf  # both over the scales

    @property
    def _probes(self) -> Array:
        """Their two directions. Each parameter goes both ways if it can, and by unlike amounts."""
        index = np.arange(len(self.scales))
        sizes = 0.5 + (1 + _GOLDEN * index) % 1
        signs = np.where(math.sqrt(2) * index**2 % 1 < 0.5, 1, -1) * [[1], [-1]]
        return np.where(self._sides, self._sides, signs) * [sizes, 2 - sizes] * self.scales

    def _step(self, order: int) -> float:
        """The step at which truncation and rounding lose alike, or a longer one if tol allows."""
        step = self._noise ** (1 / (order + 1)) / max(order - 1, 1)
        if order < max(_ORDERS):
            step = max(step, min(self.tol ** (1 / order) / _MARGIN, _LONGEST))
        return min(step / self._rate, self._reach / order)

    def truncation(self, rate: Reals) -> Reals:
        """The relative error of the formulas, for values that change at this rate."""
        return (rate * self._step(self.order)) ** self.order

    def _formula(self, direction: Array, order: int, is_central: bool) -> _Formula:
        (nodes, weights), step = _stencil(order, is_central), self._step(order)
        return _Formula([tuple(node * step * direction) for node in nodes], weights / step)

    @property
    def _formulas(self) -> list[_Formula]:
        """For each parameter, the formula of its derivative times its scale."""
        found = []
        for index, (side, scale) in enumerate(zip(self._sides, self.scales, strict=True)):
            direction = (np.arange(len(self.scales)) == index) * scale * (side or 1)
            offsets, weights = self._formula(direction, self.order, not side)
            found.append(_Formula(offsets, weights * (side or 1)))
        return found

    @property
    def offsets(self) -> list[Offset]:
        """Those of all neighbours that the gradient is taken from."""
        return [offset for formula in self._formulas for offset in formula.offsets]

    def _along(
        self, evaluate: Evaluate, directions: Callable[[], Array], order: int
    ) -> tuple[Array, Array]:
        """The values, and how they change at each node [direction, node] of a one-sided formula."""

        def attempt() -> Array:
            formulas = [self._formula(each, order, False) for each in directions()]
            return evaluate([offset for formula in formulas for offset in formula.offsets])

        values = self._guarded(evaluate, order, attempt)
        return values[0], (values[1:] - values[0]).reshape(-1, order, *values.shape[1:])

    def screen(self, check: Callable[[Offset], object]) -> Offset:
        """Find the bounds, by a `check` that builds a neighbour and needs no solve.

        It returns the offset of a neighbour in which all parameters differ.
        """

        def checked(offsets: Sequence[Offset]) -> Array:
            return np.zeros((1 + len(list(map(check, offsets))), 1, 1))

        self._along(checked, lambda: self._probes, 2)
        return self._formula(self._probes[0], 2, False).offsets[0]

    def _prepare(self, evaluate: Evaluate) -> None:
        """Measure the noise, and find scales for the parameters that are all but zero."""
        values = evaluate([tuple(k * _JITTER * self._probes[0]) for k in (1, 2)])
        noise = _differences(values[0], (values[1:] - values[0])[None])[1].max()
        if noise > _RANDOM and self._is_random(evaluate):
            raise ValueError(
                f"Two calls with the same parameters, {self.family}, gave different results. "
                "build and observe must depend on their arguments alone. Draw any random numbers "
                "outside them."
            )
        self._noise = float(np.clip(noise, _LEAST_NOISE, _RANDOM))
        errors = {q: _PER_NOISE * self._noise ** (q / (q + 1)) for q in _ORDERS}
        self.order = next((q for q in _ORDERS if errors[q] <= self.tol), max(_ORDERS))
        for group in filter(len, np.array_split(self._unscaled, _GROUPS)):
            is_chosen = np.isin(np.arange(len(self.scales)), group)
            value, changes = self._along(evaluate, lambda c=is_chosen: self._probes[:1] * c, 2)  # type: ignore[misc]
            first, second = _differences(value, changes)
            rate = np.maximum(first, np.sqrt(second)).max() / self._step(2) + 1e-300
            least, most = _NEGLIGIBLE * self.scales[group], max(self._extent / 10, 1.0)
            self.scales[group] = (self.scales[group] / rate).clip(least, most)
        self._is_prepared = True

    def _is_random(self, evaluate: Evaluate) -> bool:
        given, again = evaluate([(0.0,) * len(self.scales)])
        return bool(np.abs(again - given).max() > _RANDOM * np.abs(given).max())

    def probed(self, evaluate: Evaluate) -> tuple[Array, Array]:
        """The values, and the probes' derivatives [probe, frequency, entry]."""
        if not self._is_prepared:
            self._prepare(evaluate)
        order = max(self.order, 2)
        value, changes = self._along(evaluate, lambda: self._probes, order)
        while (rate := _rate_of(value, changes) / self._step(order)) > _STEEPER * self._rate:
            slower, self._rate = self._rate, min(rate, _SHORTER**2 * self._rate)
            shorter = self._along(evaluate, lambda: self._probes, order)[1]
            if _rate_of(value, shorter) > _rate_of(value, changes) / math.sqrt(_STEEPER):
                self._rate = slower  # it was noise, or a jump
                break
            changes = shorter
        return value, np.tensordot(_stencil(order, False)[1] / self._step(order), changes, (0, 1))

    def gradient(self, evaluate: Evaluate, probes: Array, tol: float, spent: float) -> Gradient:
        """The gradient by formulas of rising order, until one agrees with the probes.

        The resolution has already `spent` some error. The formulas may have what that leaves of
        `tol`, or else their own share of the tolerance.
        """
        found = self._by_formulas(evaluate, probes)
        while self.order < max(_ORDERS) and not (
            self._agrees(found._replace(doubt=found.doubt + spent), tol)
            or self._agrees(found, (1 - RESOLVED) * self.tol)
        ):
            self.order *= 2
            probes = self.probed(evaluate)[1] if self.order > 2 else probes
            higher = self._by_formulas(evaluate, probes)
            if higher.doubt.max() > found.doubt.max():
                self.order //= 2
                break
            found = higher
        products = (np.abs(found.slopes) * self.scales).max(axis=(1, 2))
        allowed = max(_KINK, self.tol) * products + _KINK**2 * np.abs(found.value).max(axis=1)
        if (found.doubt > allowed).any():
            self._refuse_kink(evaluate)
        return found

    def _agrees(self, found: Gradient, tol: float) -> bool:
        return bool((found.doubt <= tol * self.scale_of(found)).all())

    def _by_formulas(self, evaluate: Evaluate, probes: Array) -> Gradient:
        values = self._guarded(evaluate, self.order, lambda: evaluate(self.offsets))
        slopes = self.combined(values)
        misses = np.moveaxis(slopes @ self._probes.T, -1, 0) - probes
        return Gradient(values[0], slopes, np.abs(misses).max(axis=(0, 2)))

    def combined(self, values: Array) -> Array:
        """The derivatives [..., parameter], from the values at 0 and at all `offsets`."""
        weights = np.array([formula.weights for formula in self._formulas]) / self.scales[:, None]
        changes = (values[1:] - values[0]).reshape(*weights.shape, *values.shape[1:])
        return np.einsum("pn,pn...->...p", weights, changes)

    def scale_of(self, found: Gradient) -> Array:
        """What the `doubt` is relative to: the largest product of a derivative and its parameter.

        If that is zero within the doubt, the scales of the parameters stand in, and then the value.
        """
        sizes, slopes = np.abs(self.family.parameters), np.abs(found.slopes).max(axis=1)
        magnitudes = np.abs(found.value).max(axis=1) + 1e-300
        products = (slopes * sizes).max(axis=1) / ((sizes / self.scales).max() or 1.0)
        natural = (slopes * self.scales).max(axis=1)
        products = np.minimum(products, natural) * (products > _VANISHING * natural)
        for fallback in natural, np.maximum(magnitudes, natural):
            products = np.where(products > HONEST * found.doubt, products, fallback)
        return products

    def _guarded(self, evaluate: Evaluate, order: int, attempt: Callable[[], T]) -> T:
        """If a neighbour fails, its parameter is held to one side, or the steps are shortened."""
        try:
            return attempt()
        except _NO_BOUNDS:
            raise
        except Exception:
            self._screen(evaluate, np.arange(len(self.scales)), order)
        return attempt()

    def _screen(self, evaluate: Evaluate, chosen: Array, order: int) -> None:
        """Find by bisection which of some parameters cannot go which way."""
        is_chosen = np.isin(np.arange(len(self.scales)), chosen)
        for _ in range(_ATTEMPTS):
            reach, probes = order * self._step(order), self._probes * is_chosen
            if len(chosen) == 1:
                probes = np.abs(probes).max(axis=0) * [[1], [-1]]
            errors = [_failure(evaluate, tuple(reach * probe)) for probe in probes]
            if not any(errors):
                return
            if len(chosen) > 1:
                for half in np.array_split(chosen, 2):
                    self._screen(evaluate, half, order)
                return
            changed = next((error for error in errors if isinstance(error, TopologyError)), None)
            if not (changed or all(errors)):
                self._sides[chosen] = -1 if errors[0] else 1
                return
            if isinstance(changed, SeparationError):
                break
            self._reach = reach / _SHORTER
        name = self.family.name(int(chosen[0]))
        if changed:
            raise ValueError(
                f"There is no derivative in {name}, because it changes the topology or the kind of "
                f"the problem: {changed}. Write build so that what touches stays touching, or "
                "start from a value away from that one."
            )
        raise ValueError(
            f"There is no derivative in {name}, because the problem fails on both sides of that "
            f"value, with {type(errors[0]).__name__}: {errors[0]} Leave that parameter out, or "
            "start from a value that can change."
        ) from errors[0]

    def _refuse_kink(self, evaluate: Evaluate) -> None:
        """Name the parameter whose derivatives from two formulas differ most."""
        misses = []
        for index, side in enumerate(self._sides):
            direction = (np.arange(len(self.scales)) == index) * self.scales
            pair = [(side or 1) * direction, (side / 2 or -1) * direction]
            changes = self._along(evaluate, lambda pair=pair: np.array(pair), 2)[1]  # type: ignore[misc]
            slopes = np.tensordot(_stencil(2, False)[1], changes, (0, 1))
            misses.append(np.abs(slopes[0] - slopes[1] * (2 if side else -1)).max())
        raise ValueError(
            f"There is no derivative in {self.family.name(int(np.argmax(misses)))}: the result "
            "jumps, has a kink or is noisy there. build and observe must be smooth and "
            "deterministic, with no rounding to single precision. Start from another value."
        )


def _failure(evaluate: Evaluate, offset: Offset) -> Exception | None:
    try:
        evaluate([offset])
    except _NO_BOUNDS:
        raise
    except Exception as error:
        return error
    return None


def _differences(value: Array, changes: Array) -> Array:
    """The largest first, second and further differences [order, frequency], over the values."""
    size = np.abs(value + changes).max(axis=(0, 1, 3)) + 1e-300
    steps = np.concatenate([0 * changes[:, :1], changes], axis=1)
    orders = range(1, steps.shape[1])
    return np.array([np.abs(np.diff(steps, k, 1)).max(axis=(0, 1, 3)) for k in orders]) / size


def _rate_of(value: Array, changes: Array) -> float:
    """The step, over the distance in which the values cease to be linear.

    That follows from a higher difference beside the first, or beside the value where that is less.
    """
    first, *higher = _differences(value, changes)
    rates = [
        np.minimum((size / (first + 1e-300)) ** (1 / k), size ** (1 / (k + 1)))
        for k, size in enumerate(higher, 1)
    ]
    return float(np.max(rates))
