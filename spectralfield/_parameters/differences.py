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
from .._types import Array
from .family import Family, Offset, SpecialCaseError

Evaluate: TypeAlias = Callable[[Sequence[Offset]], Array]
"""The values [problem, frequency, entry] of the given problem, and then of some neighbours."""

T = TypeVar("T")

# By the order of a formula: the step at which it loses as much to truncation as to a rounding
# error of 1e-14, as a share of the distance in which the values change.
_STEPS = {1: 5e-7, 2: 2e-5, 4: 5e-4}
_TRUNCATED = 0.01  # of the tolerance. A step that loses no more may be up to ten times as long.
_FIRST_ORDER = 1e-5  # the least tolerance for which one neighbour to a parameter is tried
RESOLVED = 0.8
"""The share of the tolerance that the resolution may have. The differences have the rest."""
_STEEPER = 2  # steps are chosen anew if the values change this much faster than was assumed
_STEEPEST = 1e7  # over the scales of the parameters. It is that of a line of about this Q.
_SHORTER, _ATTEMPTS = 30, 4  # steps that change the topology are shortened so much, so often
_GROUPS = 8  # of parameters that are all but zero, each of which is given a scale of its own
_NEGLIGIBLE = 1e-2  # of the unit of length, or of a smaller scene: no scale for a parameter
_KINK = 1e-2  # probes that miss by this share show that there is no derivative
_NO_BOUNDS = SpecialCaseError, CoordinateError, MemoryError  # these blame no parameter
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
        nodes = np.concatenate([nodes[: order // 2], -nodes[: order // 2]])
    return nodes, np.linalg.inv(np.vander(nodes, order + 1, increasing=True)[:, 1:])[0]


class Differences:
    """It keeps what it has learnt of the parameters from one resolution or frequency to the next."""

    def __init__(self, family: Family, tol: float, is_linear: bool) -> None:
        """`is_linear` is as in `Perturbation`. Such neighbours share their rounding error."""
        self.family, self.tol = family, tol
        self.order = 1 if is_linear and tol >= _FIRST_ORDER else 2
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
        step = np.clip((_TRUNCATED * self.tol) ** (1 / order), _STEPS[order], 10 * _STEPS[order])
        return min(float(step) / self._rate, self._reach / order)

    def _formula(self, direction: Array, order: int, is_central: bool) -> _Formula:
        (nodes, weights), step = _stencil(order, is_central), self._step(order)
        return _Formula([tuple(node * step * direction) for node in nodes], weights / step)

    @property
    def _formulas(self) -> list[_Formula]:
        """For each parameter, of the derivative times its scale."""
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
        """Refuse a `build` that is random, and find scales for parameters that are all but zero."""
        given, again = evaluate([(0.0,) * len(self.scales)])
        if np.abs(again - given).max() > self.tol * _STEPS[2] * np.abs(given).max():
            raise ValueError(
                f"Two calls with the same parameters, {self.family}, gave different results. "
                "build and observe must depend on their arguments alone. Draw any random numbers "
                "outside them."
            )
        for group in filter(len, np.array_split(self._unscaled, _GROUPS)):
            is_chosen = np.isin(np.arange(len(self.scales)), group)
            value, changes = self._along(evaluate, lambda c=is_chosen: self._probes[:1] * c, 2)  # type: ignore[misc]
            first, second = (size / _sizes(value, changes) for size in _differences(changes))
            rate = np.maximum(first, np.sqrt(second)).max() / self._step(2) + 1e-300
            least, most = _NEGLIGIBLE * self.scales[group], max(self._extent / 10, 1.0)
            self.scales[group] = (self.scales[group] / rate).clip(least, most)
        self._is_prepared = True

    def probed(self, evaluate: Evaluate, order: int = 2) -> tuple[Array, Array]:
        """The values, and the probes' derivatives [probe, frequency, entry]."""
        if not self._is_prepared:
            self._prepare(evaluate)
        while True:
            value, changes = self._along(evaluate, lambda: self._probes, order)
            first, second = _differences(changes)
            # A slope changes by its own size in this distance, unless it happens to be near zero.
            bends = np.minimum(second / (first + 1e-300), np.sqrt(second / _sizes(value, changes)))
            rate = min(bends.max() / self._step(order), _STEEPEST)
            if order > 2 or rate < _STEEPER * self._rate:
                weights = _stencil(order, False)[1] / self._step(order)
                return value, np.tensordot(weights, changes, (0, 1))
            self._rate = min(rate, _SHORTER**2 * self._rate)

    def gradient(self, evaluate: Evaluate, probes: Array) -> Gradient:
        """By formulas of rising order, until one agrees with the probes."""
        found = self._by_formulas(evaluate, probes)
        while self.order < max(_STEPS) and not self._agrees(found, (1 - RESOLVED) * self.tol):
            self.order *= 2
            probes = self.probed(evaluate, self.order)[1] if self.order > 2 else probes
            higher = self._by_formulas(evaluate, probes)
            if higher.doubt.max() > found.doubt.max():
                self.order //= 2
                break
            found = higher
        is_faint = (found.doubt <= _KINK**2 * np.abs(found.value).max(axis=1)).all()
        if not (is_faint or self._agrees(found, max(_KINK, self.tol))):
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
        products = np.minimum(products, natural)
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


def _differences(changes: Array) -> tuple[Array, Array]:
    """The largest first and second differences at each frequency."""
    first, second = changes[:, 0], changes[:, 1] - 2 * changes[:, 0]
    return np.abs(first).max(axis=(0, 2)), np.abs(second).max(axis=(0, 2))


def _sizes(value: Array, changes: Array) -> Array:
    return np.abs(value + changes).max(axis=(0, 1, 3)) + 1e-300
