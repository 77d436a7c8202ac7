"""A matching condition between two regions of a mesh, as terms of the weak form.

The elements keep every unknown continuous. So the condition must say that, and give the jump of
each flux in terms of the values; or, if opaque, give each flux outside or set its unknown to zero.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .._model.traces import FLUX, VALUE, Along, Interface, Trace
from .._physics.interfaces import MaterialInterface, UnsupportedError
from .._physics.laws import Law
from .._physics.regions import Region
from .._physics.translation import rotation_in_length
from .._types import Array
from ..matching import MatchingCondition
from ..operators import VECTOR_POTENTIAL
from .meshing.drawing import Drawing, Kind

_ROUNDING = 1e-11  # a factor this far below the others of its equation counts as zero
_CANCELLED = 1e-14  # what is left of the largest factor where it cancels; they grow near the axis
_PENALTY = 1e5  # far above the square of any degree, and far below the inverse of rounding error
_SAMPLES = 16  # along each interface, to tell the kind of a condition
_ASIDE = 1e-14  # a graded material is asked for its limit this far off its surface, beside its size
_NO_JUMP = (
    "they keep each unknown continuous, and let only its flux jump, by an amount that follows from "
    "the values",
    "Write the condition so, with any factor of a flux in the operator's stiffness, or use smooth, "
    "nested layers",
)


class Coupling(NamedTuple):
    """A part last(factor · first(trial)) of the jump in the flux of `test`."""

    test: str
    trial: str
    first: Along
    last: Along


class Jumps(NamedTuple):
    factors: dict[Coupling, Array]
    fixed: tuple[str, ...]
    """The unknowns that are zero on the surface."""


class MeshInterface(MaterialInterface):
    """All of the surface between two regions."""

    def __init__(
        self,
        regions: tuple[Region, Region],
        condition: MatchingCondition,
        drawing: Drawing,
        sides: tuple[int, int],
    ) -> None:
        """`sides` are the regions in the order that the drawing has them in."""
        super().__init__(regions, condition)
        self._drawing = drawing
        self.sides = sides
        self._lines = drawing.surfaces.take((drawing.surfaces.sides == self.sides).all(axis=1))

    @property
    def kind(self) -> Hashable:
        """It is equal for interfaces that have the same equations, as those of many rings do."""
        sides = [(region.constants, region.is_void) for region in self.regions]
        is_plain = self.operator._is_built_in and self.condition == self.operator.matching()
        return tuple(sides) if is_plain and all(uniform for uniform, _ in sides) else self

    def at(self, w: Array, slope: Array) -> Interface:
        """At points with this dw/ds. The body lies on its left, and `area` is per ds."""
        normal = -1j * slope / np.abs(slope)
        step = _ASIDE * (self._drawing.extent + np.abs(w)) * normal
        limits = [
            functools.partial(region.given_permittivity, w + sign * step)
            for region, sign in zip(self.regions, (-1, 1), strict=True)
        ]
        return self.sampled(w, normal, w.imag * np.abs(slope), limits)

    @functools.cached_property
    def probe(self) -> Interface:
        """At a few points."""
        shares, box = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, self._drawing.box
        if box and not self._lines.arc.size:  # a plane that passes the box by
            return self.at(box.planes[self.sides[1]] + 1j * box.radius * shares, 1j + 0 * shares)
        t = self._lines.t[:, :1] + np.diff(self._lines.t) * shares
        w, slope, _ = self._drawing.curves.jet(self._lines.arc[:, None], t)
        return self.at(w.ravel(), slope.ravel())

    @functools.cached_property
    def law(self) -> Law | None:
        return self.written(self.probe)[1]

    def rows(self) -> Array:
        return self._rows(self.probe)

    def check(self) -> None:
        """Refuse a condition that the elements cannot honour."""
        if self.regions[1].is_void or self.condition.opaque != self.regions[0].is_void:
            self._refuse("another body cuts into an opaque one", "Let the opaque body be the later")
        if self.law and self.operator._has_potentials:
            ends = np.setdiff1d(self._lines.ends, self._drawing.crossings)
            has_corner = (self._drawing.kinds[ends] == Kind.SHARP).any()
            media = self.media(self.probe)
            first, second = (self.operator.equation(self.names[0], x)[0] for x in media)
            if has_corner and (self.law.is_opaque or np.any(first != second)):
                kind = "conductor" if self.law.is_opaque else "magnetic body"
                self._refuse(
                    f"at a corner of a {kind}, or where it touches another, the potentials have no "
                    "finite energy",
                    "Give it a rounding" + ", or a finite permittivity" * self.law.is_opaque,
                )
            if self.law.is_opaque and not self.is_perfect and not self.law.matrix[0, 1].all():
                self._refuse("its impedance is zero in some places only", "Give it 1e-4 there")
        self.jumps(self.probe)

    @property
    def is_perfect(self) -> bool:
        """Whether it is a perfect conductor, for potentials."""
        is_opaque = self.law and self.law.is_opaque and self.operator._has_potentials
        return bool(self.law and is_opaque and not self.law.matrix[0, 1].any())

    def penalty(self, surface: Interface) -> dict[Coupling, Array]:
        """Fluxes that all but hold the tangential part of A at zero, on a perfect conductor."""
        if not self.is_perfect:
            return {}
        names, (radial, axial) = VECTOR_POTENTIAL, surface.normal
        normal = np.array([radial, radial, axial])
        tangential = np.eye(3)[..., None] - normal[:, None] * (normal * [[0.5], [0.5], [1]])
        factors = (
            _PENALTY
            * surface.rho
            * self.operator.equation(names[0], self.media(surface)[1])[0]
            * tangential
        )
        return {
            Coupling(names[i], names[j], Along.NONE, Along.NONE): factors[i, j]
            for i, j in np.ndindex(3, 3)
        }

    def _refuse(self, reason: str, remedy: str) -> NoReturn:
        raise UnsupportedError(
            f"{self.title}, on the surface of {self.regions[0].place}, cannot be honoured by the "
            f"spectral elements that this shape needs: {reason}. {remedy}."
        )

    def jumps(self, surface: Interface) -> Jumps:
        equations = self.in_unknowns(surface, functools.partial(rotation_in_length, surface), True)
        is_opaque, names = self.condition.opaque, self.names
        fixed = {n: e for n, e in zip(names, equations, strict=False) if is_opaque and _fixes(e, n)}
        equations = [e for e in equations if e not in fixed.values()]
        sought = [(k, n) for k in (VALUE, FLUX)[is_opaque:] for n in names if n not in fixed]
        if not sought:
            return Jumps({}, tuple(fixed))
        unit = surface.area / self._drawing.extent  # of a flux, per value
        on_jumps, on_means = _matrices(equations, sought, unit, is_opaque)
        sizes = np.abs(on_jumps).max(axis=2, keepdims=True) + 1e-300
        try:
            inverse = _inverses(on_jumps / sizes)
        except np.linalg.LinAlgError:
            self._refuse(*_NO_JUMP)
        if not np.abs(inverse).max() < 1 / _ROUNDING:
            self._refuse(*_NO_JUMP)
        found, factors = -inverse @ (np.stack(list(on_means.values()), axis=-1) / sizes), {}
        noise = _ROUNDING + _CANCELLED * np.abs(found).max(axis=(1, 2))
        for i, (kind, test) in enumerate(sought):
            for j, (mean, trial, first, last) in enumerate(on_means):
                if kind == VALUE or mean == FLUX:
                    if (np.abs(found[:, i, j]) > noise).any():
                        self._refuse(*_NO_JUMP)
                elif found[:, i, j].any():
                    factors[Coupling(test, trial, first, last)] = unit * found[:, i, j]
        return Jumps(factors, tuple(fixed))


def _inverses(matrices: Array) -> Array:
    """Those of a plain condition are the same at all points."""
    is_same = np.abs(matrices - matrices[0]).max() <= _CANCELLED / 10
    return np.linalg.inv(matrices[:1] if is_same else matrices)


def _fixes(equation: Trace, name: str) -> bool:
    return {summand.term[1:] for summand in equation._terms} == {(VALUE, name)}


def _matrices(
    equations: Sequence[Trace], sought: Sequence[tuple[int, str]], unit: Array, is_opaque: bool
) -> tuple[Array, dict[tuple[int, str, Along, Along], Array]]:
    """The factors [point, equation, sought] of the jumps, and [point, equation] of each mean."""
    on_jumps = np.zeros((len(unit), len(equations), len(sought)), complex)
    on_means = {(VALUE, sought[0][1], Along.NONE, Along.NONE): np.zeros_like(on_jumps[..., 0])}
    for i, equation in enumerate(equations):
        for ((side, kind, name), first, last, _), factor in equation._terms.items():
            scaled = factor * unit if kind == FLUX else factor
            is_jump = (kind, name) in sought and first == last == Along.NONE
            if is_jump:
                on_jumps[:, i, sought.index((kind, name))] += scaled * (
                    1 if is_opaque else side - 0.5
                )
            if not (is_jump and is_opaque):
                on_means.setdefault((kind, name, first, last), np.zeros_like(on_jumps[..., 0]))
                on_means[kind, name, first, last][:, i] += scaled
    return on_jumps, on_means
