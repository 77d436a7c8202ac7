"""The scattered fields of a scene at several frequencies, at one resolution and one set of points.

Each is a field u with its curl, for which ∫ (ω²β u · v − α curl u · curl v) dV is Maxwell's weak
form. For potentials, u = E and (α, β) = (1, ε); for the twist, u = iH and (α, β) = (1/ε, 1). The
components have the phases that make that form real.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._core.method import Level
from .._core.quadrature import Quadrature
from .._excitations.source import FieldExcitation
from .._model.jets import Known
from .._numerics import bessel, harmonics, legendre
from .._numerics.chebyshev import band_limit
from .._physics.fields import Order, Series
from .._solver.choice import method_for
from .._types import Array

_PHASES = np.array([[1, -1j, 1], [1, 1j, 1]])  # of E and of ωH


class Block(NamedTuple):
    """The entries of a snapshot that hold u, or its curl, in one region."""

    region: int
    is_curl: bool
    entries: slice


class Snapshot(NamedTuple):
    """Of one order. Fields are [column, entry], each entry times the root of its volume."""

    scattered: Array
    on_sphere: Array
    """The tangential part on the sphere, by node and then θ or φ, times the root of its area."""
    known: Array
    """The source's own field, in the blocks `Snapshots.electric` alone."""
    partner: Array
    """Likewise that of a dipole's `FieldExcitation.partner`. It may be the same array."""
    waves: Array
    """Likewise E of the plane waves that test the far field, [wave, entry]."""


class Snapshots:
    """The blocks go by region, and the host's are first."""

    def __init__(self, first: Level[object], tol: float) -> None:
        """`first` is for the highest frequency."""
        media, quadratures = first.discretisation.media, first.discretisation.quadratures
        self.orders, self._resolution = first.orders.solved, first.resolution
        self.is_twist, self._center = not media.operator._has_potentials, media.geometry.center
        assert media.geometry.enclosing_radius
        self.radius, self.degree = media.geometry.enclosing_radius, first.discretisation.degree
        sphere = [face.points for face in quadratures.outer_boundary()]
        self._theta = np.angle(np.concatenate([p.w.ravel() for p in sphere]) - self._center)
        self._root_areas = np.sqrt(np.concatenate([points.weights.ravel() for points in sphere]))
        self.blocks: list[Block] = []
        self.size = 0
        for points in quadratures.all_volumes():
            for is_curl, components in enumerate((1, 2) if self.is_twist else (3, 3)):
                start, self.size = self.size, self.size + components * points.w.size
                self.blocks.append(
                    Block(points.region.index, bool(is_curl), slice(start, self.size))
                )
        self.electric = [
            i
            for i, block in enumerate(self.blocks)
            if block.region and block.is_curl == self.is_twist
        ]
        """The blocks that hold E in a body; for the twist, times ωε."""
        size = media.host.k.real * self.radius
        self._rule = legendre.gauss(math.ceil(band_limit(size, -math.log(tol) / 2)) + 2)

    def harmonics(self, m: int) -> Array:
        """Orthonormal on the sphere, as [l − 1 and kind, entry of `Snapshot.on_sphere`]."""
        table = harmonics.table(m, self.degree, self._theta) * self._root_areas[:, None]
        phases = 1 if self.is_twist else _PHASES[0, :2]
        return (table * phases / self.radius).reshape(2 * self.degree, -1)

    def of(self, excitation: FieldExcitation) -> Iterator[Snapshot]:
        """For each order."""
        media, highest = excitation.media, self.orders[-1]
        discretisation = method_for(media.geometry).discretisation(media, self._resolution)
        volumes = discretisation.quadratures.all_volumes()
        bodies = [points for points in volumes if points.region.index]
        sources = dict.fromkeys(
            [excitation, excitation.partner() if excitation.points else excitation]
        )
        free = [[source.jets(points.w, highest) for points in bodies] for source in sources]
        waves = [self._waves(points, media.host.k.real) for points in bodies]
        sphere = [face.points for face in discretisation.quadratures.outer_boundary()]
        for solved, series, _ in discretisation.each_order(excitation, self.orders):
            order = solved.order
            fields = {
                points: self._entries(points, points.jets(order, series), order.m)
                for points in volumes
            }
            known = [
                [
                    self._entries(p, jets(order, None), order.m)
                    for p, jets in zip(bodies, each, strict=True)
                ]
                for each in free
            ]
            for points, incident in zip(bodies, known[0], strict=True):
                if points.region.index not in excitation.subtracted:
                    fields[points] = [a - b for a, b in zip(fields[points], incident, strict=True)]
            electric = [np.hstack([pair[self.is_twist] for pair in each]) for each in known]
            yield Snapshot(
                np.hstack([block for pair in fields.values() for block in pair]),
                self._tangential(sphere, order, series),
                electric[0],
                electric[-1],
                np.hstack([wave(order.m) for wave in waves]),
            )

    def _fields(self, points: Quadrature, jets: Mapping[str, Known], m: int) -> list[Array]:
        """u and its curl, each as [component, column, point]."""
        (e, h), omega = points.fields(jets, m), points.region.omega.real
        if self.is_twist:
            pair = [1j * h[1:2], omega * points.medium.permittivity * e[::2]]
        else:
            pair = [
                np.einsum("c,c...->c...", *product)
                for product in zip(_PHASES, (e, omega * h), strict=True)
            ]
        return [field.reshape(*field.shape[:2], -1) for field in pair]

    def _entries(self, points: Quadrature, jets: Mapping[str, Known], m: int) -> list[Array]:
        """The two blocks of a region."""
        roots = np.sqrt(points.weights.ravel())
        return [np.hstack(list(field * roots)) for field in self._fields(points, jets, m)]

    def _waves(self, points: Quadrature, k: float) -> Callable[[int], Array]:
        """Polarised along θ̂ and φ̂, each times the root of its solid angle."""
        rule, highest = self._rule, min(self.orders[-1], len(self._rule.x))
        w, cosine, sine = k * (points.w.ravel() - self._center), rule.x[:, None], rule.sine[:, None]
        x = sine * w.imag
        table = bessel.first_four(x) if highest < 3 else bessel.regular(highest + 1, x)
        weights = np.sqrt(2 * np.pi * np.outer(rule.weights, points.weights))
        common = weights * np.exp(1j * cosine * w.real)

        def of_order(m: int) -> Array:
            if m >= len(x):  # it radiates less than the rule leaves out
                return np.zeros((0, 3 * w.size), complex)
            above, below = table[m + 1], table[m - 1] if m else -table[1]
            odd, even = (above - below) / 2, (above + below) / 2
            fields = [[1j * cosine * odd, -1j * cosine * even, -sine * table[m]]]
            fields = [fields[0][::2]] if self.is_twist else [*fields, [-even, odd, 0 * odd]]
            return (np.array(fields) * common).swapaxes(1, 2).reshape(len(fields) * len(x), -1)

        return of_order

    def _tangential(self, sphere: list[Quadrature], order: Order, series: list[Series]) -> Array:
        parts = [self._fields(points, points.jets(order, series), order.m)[0] for points in sphere]
        u = np.concatenate(parts, axis=2)
        if self.is_twist:
            along = 0 * u[0], u[0]
        else:
            along = u[0] * np.cos(self._theta) - u[2] * np.sin(self._theta), u[1]
        return (np.stack(along, axis=-1) * self._root_areas[:, None]).reshape(len(u[0]), -1)
