"""The scattered fields of a scene at several frequencies, on one mesh and one grid of points.

Each is a field u with its curl, for which ∫ (ω²β u · v − α curl u · curl v) dV is Maxwell's weak
form. Elements keep the tangential part of u continuous. For potentials, u = E and (α, β) = (1, ε);
for the twist, u = iH and (α, β) = (1/ε, 1). Components have the phases that make that form real.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._core.refinement import each_order
from .._excitations.source import SourceExcitation
from .._mesh.discretisation import MESH, MeshDiscretisation
from .._mesh.faces import FaceGrid
from .._mesh.grids import Coefficients, ElementGrid
from .._mesh.media import SceneMedia
from .._model.jets import Known
from .._numerics import bessel, harmonics, legendre
from .._numerics.chebyshev import band_limit
from .._types import Array

_PHASES = np.array([1, -1j, 1, 1, 1j, 1])  # of E and of ωH


class Snapshot(NamedTuple):
    """Of one order. Fields are [column, entry], each entry times the root of its volume."""

    scattered: Array
    on_rim: Array
    """The tangential part, by node and then θ or φ, each times the root of its area."""
    known: Array
    """The source's own field, in the `Snapshots.electric` entries alone."""
    partner: Array
    """Likewise that of a dipole's `SourceExcitation.partner`. It may be the same array."""
    waves: Array
    """Likewise E of the plane waves that test the far field, [wave, entry]."""


class Snapshots:
    """Entries go by region, and the host is first."""

    def __init__(self, first: MeshDiscretisation, orders: range, tol: float) -> None:
        """`first` is for the highest frequency."""
        self.orders, self.is_twist = orders, not first.operator._potentials
        self._plan, space = first.plan, first.space
        self.radius, self.degree = space.cells.drawing.radius, first.plan.degree
        self._count = first.nodes + self.degree // 3
        self._faces = space.outer_faces.by_direction()
        borders = [FaceGrid(space, own, self._count) for own in self._faces]
        w = np.concatenate([face_grid.w.ravel() for face_grid in borders])
        self._theta = np.angle(w - space.cells.drawing.center)
        areas = np.concatenate([(b.weights * np.abs(b.outward)).ravel() for b in borders])
        self._areas = np.sqrt(2 * np.pi * areas)
        is_curl = [False, True, True] if self.is_twist else [False] * 3 + [True] * 3
        self._is_electric = np.equal(is_curl, self.is_twist)
        kinds = 2 * space.regions[:, None] + is_curl
        self._order = np.argsort(kinds.ravel(), kind="stable")
        self.kinds, counts = np.unique(kinds, return_counts=True)
        """For each part of the entries, twice its region, plus one for a curl."""
        self.bounds = np.append(0, counts.cumsum()) * first.nodes**2
        self.electric = np.flatnonzero((self.kinds > 1) & (self.kinds % 2 == self.is_twist))
        """The parts that hold E in a body; for the twist, times ωε."""
        size = first.media.host.k.real * self.radius
        self._rule = legendre.gauss(math.ceil(band_limit(size, -math.log(tol) / 2)) + 2)

    def harmonics(self, m: int) -> Array:
        """Orthonormal on the outer boundary, as [l − 1 and kind, entry of `Snapshot.on_rim`]."""
        table = harmonics.table(m, self.degree, self._theta) * self._areas[:, None] / self.radius
        return (table * (1 if self.is_twist else _PHASES[:2])).reshape(2 * self.degree, -1)

    def of(self, excitation: SourceExcitation) -> Iterator[Snapshot]:
        """For each order."""
        assert isinstance(excitation.media, SceneMedia)
        own = MeshDiscretisation(excitation.media, self._plan)
        space, grid, highest = own.space, own.grid, self.orders[-1]
        in_bodies = np.flatnonzero(space.regions)
        bodies = ElementGrid.gauss(space, excitation.media, in_bodies, own.nodes)
        partner = excitation if excitation.point is None else excitation.partner()
        free = [source.jets_on(bodies, highest) for source in dict.fromkeys([excitation, partner])]
        is_total = ~np.isin(space.regions[in_bodies], excitation.subtracted)
        waves = self._waves(bodies)
        rim = [
            ElementGrid.on_faces(space, excitation.media, faces, self._count)
            for faces in self._faces
        ]
        for solved, series, _ in each_order(own, excitation, self.orders):
            m = solved.order.m
            scattered = self._fields(grid, grid.jets(series[MESH]), m)
            known = [self._fields(bodies, jets(solved.order), m) for jets in free]
            scattered[:, in_bodies[is_total]] -= known[0][:, is_total]
            known = [_weighted(values[:, :, self._is_electric], bodies) for values in known]
            known = [values.reshape(len(values), -1) for values in known]
            on_rim = self._tangential(rim, series[MESH], m)
            entries = _weighted(scattered, grid).reshape(len(scattered), len(self._order), -1)
            ordered = entries[:, self._order].reshape(len(entries), -1)
            yield Snapshot(ordered, on_rim, known[0], known[-1], waves(m))

    def _fields(self, grid: ElementGrid, jets: Mapping[str, Known], m: int) -> Array:
        """u and its curl, as [column, element, component, ξ, η]."""
        operator, omega = grid.media.operator, grid.media.omega.real
        e, h = (grid.field(f, jets, m) for f in (operator.electric, operator.magnetic))
        if self.is_twist:
            found = np.array([1j * h[1], *(omega * grid.permittivity * e[::2])])
        else:
            found = np.concatenate([e, omega * h]) * _PHASES[:, None, None, None, None]
        return found.transpose(1, 2, 0, 3, 4)

    def _waves(self, bodies: ElementGrid) -> Callable[[int], Array]:
        """Polarised along θ̂ and φ̂, each times the root of its solid angle."""
        rule, highest = self._rule, min(self.orders[-1], len(self._rule.x))
        w = bodies.media.host.k.real * (bodies.w - bodies.space.cells.drawing.center)
        cosine, sine = rule.x[:, None, None, None], rule.sine[:, None, None, None]
        x = sine * w.imag
        table = bessel.first_four(x) if highest < 3 else bessel.regular(highest + 1, x)
        weights = 2 * np.pi * np.sqrt(rule.weights[:, None, None, None] * bodies.volume)
        common = weights * np.exp(1j * cosine * w.real)

        def of_order(m: int) -> Array:
            if m >= len(x):  # it radiates less than the rule leaves out
                return np.zeros((0, 3 * w.size), complex)
            above, below = table[m + 1], table[m - 1] if m else -table[1]
            odd, even = (above - below) / 2, (above + below) / 2
            fields = [[1j * cosine * odd, -1j * cosine * even, -sine * table[m]]]
            fields = [fields[0][::2]] if self.is_twist else [*fields, [-even, odd, 0 * odd]]
            found = (np.array(fields) * common).transpose(0, 2, 3, 1, 4, 5)
            return found.reshape(len(fields) * len(x), -1)

        return of_order

    def _tangential(self, rim: list[ElementGrid], series: Coefficients, m: int) -> Array:
        parts = [self._fields(own, own.jets(own.taken(series)), m) for own in rim]
        u = np.concatenate([np.moveaxis(p, 2, 0).reshape(p.shape[2], len(p), -1) for p in parts], 2)
        if self.is_twist:
            along = 0 * u[0], u[0]
        else:
            along = u[0] * np.cos(self._theta) - u[2] * np.sin(self._theta), u[1]
        return (np.stack(along, axis=-1) * self._areas[:, None]).reshape(len(u[0]), -1)


def _weighted(fields: Array, grid: ElementGrid) -> Array:
    return fields * np.sqrt(2 * np.pi * grid.volume)[:, None]
