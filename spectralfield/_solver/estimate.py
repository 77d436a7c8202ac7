"""The error of a solution, from the fields that its last coefficients make.

Four fields are evaluated on the surfaces of every element and in the far zone: the solution, its
last radial coefficients, its last angular ones, and the response of the coupled system to a
disturbance the size of rounding and truncation, which shows resonances and cancellation.
"""

from typing import Any, NamedTuple

import numpy as np

from .._spectral.linalg import phases
from .._types import Array
from .discretisation import Discretisation, Solved
from .drives import Drive, Orders
from .elements import Element
from .grids import Grid, intensity
from .regions import Order, Series, Slab

_ROUNDING = 5e-16
_LEAST = 1e-14


class Estimate(NamedTuple):
    """Relative errors by cause."""

    radial: Array  # by element
    angular: float
    azimuthal: float
    amplified: float
    rounding: float

    @property
    def total(self) -> float:
        parts = self.radial.max(), self.angular, self.azimuthal, self.amplified, self.rounding
        return float(np.nan_to_num(sum(parts), nan=np.inf, posinf=np.inf))


def _probes(element: Element, k: complex, interior: bool) -> Array:
    if element.is_unbounded:
        family = element.separable()
        far = 1e3 * max(family.semi_axes(element.lower)[0], 1 / abs(k))
        return np.array([element.lower, family.from_axial(far)])
    t = [-0.6 if element.is_core else -1.0, *([-0.3, 0.35] if interior else []), 1.0]
    return element.parameter(np.array(t))


class Estimator:
    """Takes the solved orders one by one, and keeps only sums."""

    def __init__(self, discretisation: Discretisation, drive: Drive, orders: Orders) -> None:
        self._discretisation, self._drive, self._orders = discretisation, drive, orders
        self._slabs = [region.slab for region in discretisation.regions]
        self._grids = [
            Grid(
                slab,
                [_probes(e, slab.k, drive.is_distributed) for e in slab.elements],
                discretisation.points,
            )
            for slab in self._slabs
        ]
        self._tails = [
            np.array([[r.stop - 2, r.stop - 1] for r in s.rows]).ravel() for s in self._slabs
        ]
        self._free = [
            drive.free_electric(grid, orders.solved[-1])
            if drive.is_weak and not slab.elements[-1].is_unbounded
            else None
            for slab, grid in zip(self._slabs, self._grids, strict=True)
        ]
        self._sums: list[Any] = [0.0] * len(self._slabs)  # [E or H, θ, q, kind of field]
        self._totals: list[Any] = [0.0] * len(self._slabs)
        self._last: list[Array] = []

    def disturbance(self, solved: Solved, series: list[Series]) -> list[Series]:
        """How the solution answers to the errors that its series leave in the matching."""
        return solved.expand(solved.chain.disturbance(self._uncertainty(solved, series)))

    def add(
        self,
        order: Order,
        series: list[Series],
        disturbance: list[Series] | None = None,
        weights: Array | None = None,
    ) -> None:
        """Take in one order, whose columns were combined by `weights` if those are given."""
        operator = self._drive.operator
        self._last = []
        for r, grid in enumerate(self._grids):
            stacked = {}
            for name, own in series[r].items():
                rows, size, columns = own.shape
                window, tails = size - max(2, size // 12), self._tails[r]
                stacked[name] = kinds = np.zeros((rows, size, 3 * columns + 1), complex)
                kinds[..., :columns], kinds[..., -1:] = (
                    own,
                    disturbance[r][name] if disturbance else 0,
                )
                kinds[tails, :, columns : 2 * columns] = own[tails]
                kinds[:, window:, 2 * columns : -1] = own[:, window:]
            jets = grid.jets(order, stacked)
            if self._drive.is_scalar:
                electric: Any = (jets["twist"].value * grid.rule.sine[:, None, None],)
                fields = np.array([intensity(electric)] * 2)
            else:
                electric = operator.electric(jets, grid.medium, order.m)
                magnetic = intensity(operator.magnetic(jets, grid.medium, order.m))
                fields = np.array(
                    [intensity(electric), magnetic / np.abs(grid.medium.permittivity)]
                )
            fields = np.add.reduceat(fields, np.arange(4) * columns, axis=3)
            self._sums[r] = self._sums[r] + fields
            self._last.append(fields[..., 0])
            if free := self._free[r]:
                incident = [part if weights is None else part @ weights for part in free(order)]
                total: Any = [e[..., :columns] + i for e, i in zip(electric, incident, strict=True)]
                self._totals[r] = self._totals[r] + intensity(total).sum(axis=2)

    def _uncertainty(self, solved: Solved, series: list[Series]) -> Array:
        """For each amplitude, the error that truncation and rounding leave in its traces."""
        width = solved.order.width
        result = np.empty((2 * len(solved.amplitudes), width, 1))
        for r, (region, tails) in enumerate(
            zip(self._discretisation.regions, self._tails, strict=True)
        ):
            for end in region.ends:
                rows = region.rows[-end]
                for name, own in series[r].items():
                    sizes = np.abs(own[rows]).max(axis=(0, 2))
                    floor = _ROUNDING * region.condition * (sizes + sizes.mean())
                    start = solved.order.offsets[name]
                    tail = np.abs(own[tails]).max(axis=(0, 2))
                    result[2 * r - 1 + end, start : start + len(sizes), 0] = floor + tail / 8
        return result.reshape(-1, 2 * width, 1)

    def result(self) -> Estimate:
        peaks = [np.sqrt(sums.max(axis=1)) for sums in self._sums]  # [E or H, q, kind]
        scales = [self._scale(r, peak[..., 0]) for r, peak in enumerate(peaks)]
        if self._drive.is_distributed:
            scales = [np.max([scale.max(axis=1) for scale in scales], axis=0)[:, None]] * len(
                scales
            )
        radial, others, last = [], [], 0.0
        for grid, peak, scale, final in zip(self._grids, peaks, scales, self._last, strict=True):
            relative = (peak / (scale[..., None] + 1e-150)).max(axis=0)
            starts = np.flatnonzero(np.diff(grid.owners, prepend=-1))
            radial.append(np.maximum.reduceat(relative[:, 1], starts) / 4)
            others.append(relative[:, 2:].max(axis=0))
            last = max(last, (np.sqrt(final.max(axis=1)) / (scale + 1e-150)).max())
        angular, amplified = np.max(others, axis=0)
        azimuthal = self._orders.dropped * max(1.0, last / self._orders.last)
        return Estimate(np.concatenate(radial), angular, azimuthal, amplified, self._rounding())

    def _scale(self, r: int, sizes: Array) -> Array:
        """The strengths [E or H, q] that errors are measured against."""
        slab, sizes = self._slabs[r], sizes.copy()
        if self._free[r]:
            sizes[0] = np.minimum(sizes[0], np.sqrt(self._totals[r].max(axis=0)))
        if slab.elements[0].index in self._drive.subtracted:
            sizes = np.maximum(sizes, self._drive.floor(self._grids[r]))
        if _is_innermost(slab, self._drive):
            # Below the skin depth, and near the centre, the field is too small to matter.
            inner = [s for s, other in enumerate(self._slabs) if _is_innermost(other, self._drive)]
            sizes = sizes.max(axis=1, keepdims=True) + 0 * sizes
            if len(inner) > 1 and not self._free[r]:
                sizes = np.maximum(
                    sizes, np.sqrt(self._sums[inner[-1]][..., 0].max(axis=(1, 2)))[:, None]
                )
        return np.maximum(sizes, sizes[::-1] * [[0.01], [1.0]])

    def _rounding(self) -> float:
        """What rounding does to the phases, the geometry and the angular sums."""
        media, regions = self._drive.media, self._discretisation.regions
        size = max(abs(filling.k.real) for filling in media.fillings) * media.layout.extent
        condition = max(region.condition for region in regions)
        return _LEAST + 4e-16 * (size + self._discretisation.plan.degree + condition)


def _is_innermost(slab: Slab, drive: Drive) -> bool:
    return slab.elements[0].index in drive.media.stratum(0) and not slab.elements[-1].is_unbounded


def mixture(columns: int) -> Array:
    """Weights that combine many columns into one in which none is lost."""
    return phases(columns)[:, None]
