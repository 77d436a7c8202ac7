"""The error of a solution, from the fields that its last coefficients make.

Four fields are evaluated on the surfaces of every element and in the far zone: the solution, its
last radial coefficients, its last angular ones, and the response of the coupled system to a
disturbance the size of rounding and truncation, which shows resonances and cancellation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.discretisation import require_finite
from ..._core.excitation import Excitation, Orders
from ..._core.known_fields import KnownField
from ..._core.settings import Settings
from ..._excitations.source import FieldExcitation
from ..._numerics.cache import cached
from ..._physics.fields import Order, Series, intensity
from ..._types import Array
from ..discretisation import NestedDiscretisation, NestedSolved
from ..geometry.elements import Element
from ..grids import Grid
from ..media import nested
from ..subdomains.base import Subdomain

_ROUNDING = 4e-16  # of one operation on complex numbers, typically
_LEAST = 1e-14  # evaluating any series loses this much
_NOTHING = 1e-100  # a field this weak counts as zero
# The last two Chebyshev coefficients overstate the error, most of all in a derivative at an end.
# With 1/100 there, the worst true error in examples/benchmarks/estimates.py is 1.2 times its
# estimate, and not 0.4.
_AT_END, _WITHIN = 1 / 12, 1 / 3
_IN_MATCHING = 1 / 8  # the least share of them that the matching sees, however fast they fall
_SLOWEST = 0.8  # a series that falls by less in two terms is not yet converging geometrically
_LAST = np.arange(4, 0, -1)  # two pairs of terms, since every other one may vanish by symmetry
_CARRIED = 10  # an element's error reaches an end in full unless the field fades by more than this
_PER_RADIAN = 1 / 4  # roundings that a wave gathers as it crosses a subdomain
_DETUNING = 3  # the most that an angular tail does to the other terms, over its square
# At these kr an emitter's near field has just ended, so its field is weakest beside the error. Its
# high degrees make the series at infinity fall slowly, and the last terms count in full there.
_PAST_NEAR_FIELD = 2.0, 3.5, 6.0
_FAINT_ELECTRIC = 0.01  # errors of E count against this share of H where E is weaker still


_FREE_SHARE = 1 / 30  # a scattered field below this share of the free one is lost in their sum


class Estimate(NamedTuple):
    """Relative errors by cause. Those of the angular series are `Settings.counted`."""

    radial: Array  # by element
    angular: float
    azimuthal: float
    amplified: float
    rounding: float
    uncounted: float = 0.0
    """What the fields have beyond the total."""

    @property
    def truncation(self) -> float:
        """The largest of the errors that a finer resolution would lower."""
        return float(max(self.radial.max(), self.angular, self.azimuthal))

    @property
    def total(self) -> float:
        return float(
            self.radial.max() + self.angular + self.azimuthal + self.amplified + self.rounding
        )


def _probes(element: Element, k: complex, excitation: Excitation) -> Array:
    if element.is_unbounded:
        family = element.separable()
        radian = max(family.semi_axes(element.lower)[0], 1 / abs(k) if k else 0)
        phases = *(_PAST_NEAR_FIELD if excitation.nearest is not None else ()), 1e3
        within = element.parameter(np.array([0.1, 0.75]))
        return np.array([element.lower, *within, *(family.from_axial(x * radian) for x in phases)])
    t = [
        -0.6 if element.is_core else -1.0,
        *([-0.3, 0.35] if excitation.is_distributed else []),
        1.0,
    ]
    return element.parameter(np.array(t))


@cached
def _angles(points: int, focus: int, spread: int) -> tuple[float, ...]:
    """Evenly spread, and ever closer towards the poles and the angle π · focus / points.

    Gauss nodes would not do: they are where the last functions of a series are smallest.
    """
    steps = np.append(1e-3, 0.5 * 3.0 ** np.arange(max(int(np.log(points / 2) / np.log(3)), 1)))
    even = (np.arange(spread) + 0.5) * points / spread
    wanted = np.abs(np.concatenate([even, steps, points - steps, focus + steps, focus - steps[1:]]))
    return tuple((np.pi / points * np.unique(np.minimum(wanted, 2 * points - wanted))).tolist())


def _window(sizes: Array) -> int:
    """How many last terms stand for all that follow: enough to span a fall by a factor of five."""
    width, most = 2, len(sizes) // 12
    while width < most and sizes[-2 * width : -width].max() < 5 * sizes[-width:].max():
        width = min(width + (width + 1) // 2, most)
    return width


def _neglected(last: Array, largest: Array, rows: Sequence[slice]) -> Array:
    """The sum of the radial terms that follow the four in last[element, term, angular function].

    They fall on as these do, or as the whole series does if that is faster: these may be noise.
    """
    before, tail = last[:, 0] + last[:, 1], last[:, 2] + last[:, 3]
    pairs = np.array([[(span.stop - span.start) / 2] for span in rows])
    mean = (tail / (largest + _NOTHING)) ** (1 / pairs)
    ratio = np.minimum(np.minimum(tail / (before + _NOTHING), mean), _SLOWEST)
    return tail * np.maximum(ratio / (1 - ratio), _IN_MATCHING)


class NestedEstimator:
    """Takes the solved orders one by one, and keeps only sums."""

    def __init__(
        self,
        discretisation: NestedDiscretisation,
        excitation: Excitation,
        orders: Orders,
        settings: Settings,
    ) -> None:
        self._discretisation, self._excitation, self._orders = discretisation, excitation, orders
        self._subdomains, self._settings = discretisation.subdomains, settings
        self._strongest: dict[tuple[int, int], Array] = {}
        points, nearest = discretisation.points, 0
        if excitation.nearest is not None:
            angle = nested(excitation.media).geometry.locate(np.array([excitation.nearest]))[2]
            nearest = round(angle[0] / np.pi * points)
        plain = not excitation.is_distributed and all(
            e.family for e in discretisation.plan.elements
        )
        chosen = _angles(points, nearest, 11 if plain else 48)
        self._grids = [
            Grid(
                subdomain,
                [_probes(e, subdomain.k, excitation) for e in subdomain.elements],
                points,
                chosen,
            )
            for subdomain in self._subdomains
        ]
        self._tails = [
            np.array([r.stop for r in s.rows])[:, None] - _LAST for s in self._subdomains
        ]
        self._noise = [
            _ROUNDING * (solver.condition + _PER_RADIAN * _phase(solver.subdomain))
            + discretisation.plan.negligible
            for solver in discretisation.solvers
        ]
        self._free = [
            excitation.electric(grid.metric.w, orders.solved[-1])
            if isinstance(excitation, KnownField)
            and excitation.is_weak
            and subdomain.elements[0].index not in excitation.source_regions
            else None
            for subdomain, grid in zip(self._subdomains, self._grids, strict=True)
        ]
        # A ripple has overtones with nothing between them, and the tail must hold the last one.
        self._ripple = max(
            region.ripple(discretisation.plan.degree) for region in discretisation.media.regions
        )
        self._sums: list[Any] = [0.0] * len(self._subdomains)  # [E or H, kind of field, q, θ]
        self._last: list[Array] = []

    def _disturbance(self, solved: NestedSolved, series: Sequence[Series]) -> list[Series]:
        """How the solution answers to the errors that its series leave in the matching."""
        uncertainty = np.empty((2 * len(solved.amplitudes), solved.order.width))
        starts = np.array(list(solved.order.offsets.values()))
        counts = np.array([basis.size for basis in solved.order.bases.values()])
        for r, solver in enumerate(self._discretisation.solvers):
            sizes = np.concatenate(
                [np.abs(unknown).sum(axis=2) for unknown in series[r].values()], axis=1
            )
            largest = np.maximum.reduceat(sizes, [rows.start for rows in solver.rows])
            tails = _neglected(sizes[self._tails[r]], largest, solver.rows)
            levels = np.maximum.reduceat(largest, starts, axis=1).repeat(counts, axis=1)
            for end in solver.ends:
                at_end = largest[-end]
                mean = (np.add.reduceat(at_end, starts) / counts).repeat(counts)
                # Along a run of elements errors add up, but they fade where the whole field does.
                carried = np.minimum(_CARRIED * levels[-end], levels) / (levels + 1e-300)
                noise = self._noise[r]
                if self._settings.slack > 1:
                    noise += _DETUNING * self._detuning((r, end), at_end, starts).repeat(counts)
                uncertainty[2 * r - 1 + end] = (
                    noise * at_end + _ROUNDING * mean + (carried * tails).sum(axis=0)
                )
        shape = (-1, 2 * solved.order.width, 1)
        return solved.expand(solved.chain.disturbance(uncertainty.reshape(shape)))

    def _detuning(self, place: tuple[int, int], sizes: Array, starts: Array) -> Array:
        """For each unknown, the square of its angular tail, by which that moves a resonance."""
        level, lasts = np.maximum.reduceat(sizes, starts), np.append(starts[1:], len(sizes)) - 1
        self._strongest[place] = strongest = np.maximum(self._strongest.get(place, _NOTHING), level)
        return np.maximum(sizes[lasts], sizes[lasts - 1]) ** 2 / ((level + _NOTHING) * strongest)

    def add(
        self,
        order: Order,
        series: Sequence[Series],
        solved: NestedSolved | None = None,
        mixing: Array | None = None,
    ) -> None:
        if solved and solved.columns == 2:
            mixing = _without_interference(solved.amplitudes)
            series = [{name: c @ mixing for name, c in part.items()} for part in series]
        disturbance = self._disturbance(solved, series) if solved else None
        operator, self._last = self._excitation.operator, []
        for r, grid in enumerate(self._grids):
            stacked = {}
            for name, coefficients in series[r].items():
                columns, whole = coefficients.shape[2], grid.radial(coefficients)
                window = (
                    _window(np.abs(whole[0]).max(axis=(0, 1))) if coefficients.shape[1] > 36 else 2
                )
                window = max(window, min(self._ripple, coefficients.shape[1] // 2))
                stacked[name] = kinds = np.zeros((2, 3 * columns + 1, *whole.shape[2:]), complex)
                kinds[:, :columns] = whole
                kinds[:, columns : 2 * columns] = grid.radial(coefficients, 2)
                kinds[:, 2 * columns : -1, :, -window:] = whole[..., -window:]
                if disturbance:
                    kinds[:, -1:] = grid.radial(disturbance[r][name])
            jets = grid.jets(order, stacked)
            if self._excitation.is_scalar:
                (jet,) = jets.values()
                fields = np.array([intensity((jet.value * np.sin(grid.theta), 0, 0))] * 2)
            else:
                electric = operator.electric(jets, grid.medium, order.m)
                if free := self._free[r]:
                    for part, incident in zip(electric, free(order, mixing), strict=True):
                        part[:columns] += incident
                fields = np.empty((2, *jets[name].value.shape))
                fields[:] = intensity(electric)
                if self._excitation.gives_fields:
                    magnetic = intensity(operator.magnetic(jets, grid.medium, order.m))
                    fields[1] = magnetic / np.abs(grid.medium.permittivity)
            if columns > 1:
                fields = np.add.reduceat(fields, np.arange(4) * columns, axis=1)
            self._sums[r] = self._sums[r] + fields
            self._last.append(fields[:, 0])

    def result(self) -> Estimate:
        peaks = [np.sqrt(sums.max(axis=3)) for sums in self._sums]  # [E or H, kind, q]
        radial, others, last = [], [], 0.0
        for grid, peak, scale, final in zip(
            self._grids, peaks, self._scales(peaks), self._last, strict=True
        ):
            relative = (peak / scale[:, None]).max(axis=0)
            starts = np.searchsorted(grid.owners, np.arange(grid.owners[-1] + 1))
            shares = np.where(grid.lift > 1.001, _WITHIN, _AT_END)
            if grid is self._grids[-1] and self._excitation.nearest is not None:
                shares[-1 - len(_PAST_NEAR_FIELD) : -1] = 1
            radial.append(np.maximum.reduceat(relative[1] * shares, starts))
            others.append(relative[2:].max(axis=1))
            last = max(last, (np.sqrt(final.max(axis=2)) / scale).max())
        if self._excitation.is_distributed:
            # A source need not be analytic, and then its series has a long tail.
            degrees = [
                element.n for subdomain in self._subdomains for element in subdomain.elements
            ]
            radial = [np.concatenate(radial) * np.maximum(degrees, 16) / 2]
        angular, amplified = np.max(others, axis=0)
        azimuthal = self._orders.dropped * max(1.0, last / self._orders.last)
        # What they leave out of the far field counts in full.
        orders, count = self._orders, self._settings.counted
        counted = (
            max(count(angular), relative[2, -1]),
            max(count(azimuthal, orders.spread), min(orders.unradiated, azimuthal)),
        )
        rest = amplified, self._rounding(), angular + azimuthal - sum(counted)
        estimate = Estimate(np.concatenate(radial), *counted, *rest)
        require_finite(estimate.total)
        return estimate

    def _scales(self, peaks: list[Array]) -> list[Array]:
        """For each subdomain, the strengths [E or H, q] that errors are measured against."""
        excitation = self._excitation
        scales = [peak[:, 0] + _NOTHING for peak in peaks]
        with_source = [
            r
            for r, subdomain in enumerate(self._subdomains)
            if subdomain.elements[0].index in excitation.source_regions
        ]
        for r, floor in zip(
            with_source, self._floors([self._grids[r] for r in with_source]), strict=True
        ):
            scales[r] = np.maximum(scales[r], floor)
        # Below the skin depth and near the centre the field is too small to matter.
        pooled = [
            r
            for r, subdomain in enumerate(self._subdomains)
            if excitation.is_pooled or _is_innermost(subdomain, excitation)
        ]
        largest = np.max([np.zeros(2), *(scales[r].max(axis=1) for r in pooled)], axis=0)[:, None]
        for r in pooled:
            scales[r] = np.maximum(scales[r], largest)
        return [np.maximum(scale, scale[::-1] * [[_FAINT_ELECTRIC], [1.0]]) for scale in scales]

    def _floors(self, grids: Sequence[Grid]) -> Sequence[Array | float]:
        """For each q in a point source's layer, the field below which errors are absolute.

        It is a share of the source's free field, but of no more than that has on the surfaces.
        """
        excitation, media = self._excitation, self._discretisation.media
        if excitation.nearest is None or not media.scatters:
            return [0.0] * len(grids)
        assert isinstance(excitation, FieldExcitation)
        w = np.concatenate([grid.metric.w for grid in grids])
        nearest = w[np.arange(len(w)), np.abs(w - excitation.nearest).argmin(axis=1)]
        sizes = excitation.free_strength(np.append(nearest, w[:, w.shape[1] // 2]))
        sizes = sizes.reshape(2, -1).max(axis=0)
        on_inner = sizes[0] if excitation.source_regions[0] > 0 else 0.0
        on_outer = sizes[-1] if excitation.source_regions[-1] != media.host.index else 0.0
        floors = np.minimum(sizes, max(on_inner, on_outer)) * _FREE_SHARE
        parts = np.split(floors, np.cumsum([len(grid.lift) for grid in grids])[:-1])
        return [part * grid.lift for part, grid in zip(parts, grids, strict=True)]

    def _rounding(self) -> float:
        """What rounding does to the phases, the geometry and the angular sums."""
        media, solvers = nested(self._excitation.media), self._discretisation.solvers

        condition = max(solver.condition for solver in solvers)
        if self._excitation.nearest is None and not self._excitation.is_pooled:
            laws = (interface.law for interface in media.special_interfaces if interface.law)
            condition += sum(
                law.cancellation(abs(media.omega) * media.geometry.extent) for law in laws
            )
        return _LEAST + _ROUNDING * (
            media.optical_size + self._discretisation.plan.degree + condition
        )


def _without_interference(amplitudes: Array) -> Array:
    """Weights for which the sum of two columns has the sum of their energies."""
    overlap = np.vdot(amplitudes[..., 1], amplitudes[..., 0])
    return np.array([[1], [1j * np.exp(1j * np.angle(overlap))]])


def _phase(subdomain: Subdomain) -> float:
    """The phase that a wave gains across a subdomain, or before it has died away."""
    length = sum(element.thickness() for element in subdomain.elements)
    return abs(subdomain.k.real) * length / (1 + 2 * abs(subdomain.k.imag) * length)


def _is_innermost(subdomain: Subdomain, excitation: Excitation) -> bool:
    return (
        subdomain.elements[0].index in excitation.media.connected(0)
        and not subdomain.elements[-1].is_unbounded
    )
