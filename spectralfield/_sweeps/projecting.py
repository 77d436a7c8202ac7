"""The spectrum of a scene from a few solves, on which all other frequencies are projected."""

import numpy as np

from .. import _progress
from .._core.discretisation import solvable
from .._core.settings import DEFAULT_BUDGET
from .._excitations.source import FieldExcitation
from .._numerics import chebyshev
from .._surroundings.directions import emitted_freely
from .._types import Array
from .observing import independent, scales_of
from .points import Job
from .reduced import Frequencies, Reduced
from .snapshots import Snapshots

SOLVED = "solved"
"""The key of the points that have a solve of their own."""

_FIRST, _MOST = 5, 36  # snapshots: before any comparison, and in all
_WORTH = 40  # about the most solves that a projection costs, with its mesh and its checks
# The one mesh is made for this much less error. It serves all frequencies, and the small
# differences of its snapshots magnify that error.
_FINER = 30
_MARGIN = 3  # a projection must predict fresh solves to this much less than the tolerance
_STRAYS = 6  # the points that may still move by more than that, and are solved
# So is up to this share of all, if this many snapshots have not lowered it: in a deep trough, the
# mesh's own error shows.
_NOISY, _PATIENCE = 0.2, 3
_MEMORY = 0.5  # the share of the budget that the snapshots may take


def can_project(job: Job, count: int) -> bool:
    """`count` is the number of solves that each worker would otherwise do."""
    geometry, source = job.problem._geometry, job.problem.source
    if geometry.enclosing_radius is None or source is None or count < _WORTH:
        return False
    return source.position is None or source._electric_dipole() is not None


def projected(omegas: Array, permittivities: Array, job: Job) -> dict[str, Array]:
    """The independent observables, "error" and `SOLVED`; or nothing, if fresh solves disagree."""
    if permittivities[:, -1].imag.any() or not (snapshots := _snapshots(job, float(omegas[-1]))):
        return {}
    projection, checks = _Projection(job, snapshots, omegas, permittivities), _Checks(job, omegas)
    allowed, room = job.tol / _MARGIN, _MEMORY * 1e9 * (job.budget or DEFAULT_BUDGET).gigabytes
    wrong, strays = None, [len(omegas)] * _PATIENCE
    for count in range(1, min(_MOST, len(omegas) // 4) + 1):
        with _progress.task(f"projecting on solution {count}"):
            projection.add(wrong)
        if projection.nbytes * max(2 * _FIRST / count, 1) > room:
            break
        wrong, is_stray = None, projection.doubt > allowed
        strays.append(int(is_stray.sum()))
        has_stalled = strays[-1 - _PATIENCE] <= strays[-1] <= _NOISY * len(omegas)
        if strays[-1] > _STRAYS and not has_stalled:
            continue
        doubt = np.where(is_stray, 0, projection.doubt)
        checks.solve([*projection.hardest(), int(doubt.argmax())])
        is_stray = checks.widened(is_stray, projection.values, allowed)
        missed = np.where(is_stray, 0, checks.misses(projection.values))
        if not checks.errors.max() <= job.tol:
            break
        if missed.max() <= allowed:
            return checks.completed(projection.values, _MARGIN * max(missed.max(), doubt.max()))
        if (wrong := int(missed.argmax())) in projection.taken:  # then the mesh is at fault
            break
    return {}


def _snapshots(job: Job, omega: float) -> Snapshots | None:
    """On the mesh of this frequency, unless that falls short or the source lies in a body."""
    system = job._replace(tol=job.tol / _FINER).system(omega)
    excitation, *others = system._excitations(None)
    if others or not isinstance(excitation, FieldExcitation) or excitation.is_in_body:
        return None
    level, errors, *_ = system._solver.converged(excitation, system._settings)
    return Snapshots(level, job.tol) if errors.observables <= job.tol / _MARGIN else None


class _Projection:
    """The `values` [point, name] of all orders together, as snapshots come in."""

    def __init__(
        self, job: Job, snapshots: Snapshots, omegas: Array, permittivities: Array
    ) -> None:
        self._job, self._snapshots, self._omegas = job, snapshots, omegas
        self._by_region, self._names = np.roll(permittivities, 1, axis=1), independent(job.names)
        self._orders = [Reduced(snapshots, m, omegas.mean()) for m in snapshots.orders]
        k = omegas * np.sqrt(self._by_region[:, 0].real)
        self._x = (2 * (k - k.min()) / np.ptp(k) - 1).clip(-1, 1)
        self._is_dipole = "radiative" in self._names
        # The source's field over this depends on k alone, and so is smooth in any host.
        factors = omegas if snapshots.is_twist else (omegas / k) ** 2
        self._amplitudes = factors if self._is_dipole else np.ones(len(k))
        self._nodes: list[int] = []
        self.taken: list[int] = []
        self._suspect = 0  # what the last new field has moved most; without one, nothing can move
        self.values = np.full((len(omegas), len(self._names)), np.nan)
        self._moved = self.doubt = np.ones(len(omegas))
        """The larger of the last two changes of each point."""

    @property
    def nbytes(self) -> int:
        return sum(order.nbytes for order in self._orders)

    def add(self, point: int | None) -> None:
        """By default they take turns: a node of Leja's, between which a polynomial interpolates
        well however many there are; and the point that has moved most, away from other snapshots.
        """
        x, count = self._x, len(self.taken)
        is_node = point is None and (count <= _FIRST or self.taken[-1] != self._nodes[-1])
        if is_node:
            self._nodes.append(point := int(np.abs(x[:, None] - x[self._nodes]).prod(1).argmax()))
        elif point is None:
            point = int((self._moved * np.abs(x[:, None] - x[self.taken]).min(axis=1)).argmax())
        self.taken.append(point)
        (excitation,) = self._job.system(float(self._omegas[point]))._excitations(None)
        assert isinstance(excitation, FieldExcitation)
        size = sum(map(len, self._orders))
        with solvable(excitation):
            for order, snapshot in zip(self._orders, self._snapshots.of(excitation), strict=True):
                order.extend(snapshot)
                if is_node:
                    order.add_node(snapshot, self._amplitudes[point], self._is_dipole)
        if len(self.taken) >= _FIRST:
            before, self.values = self.values, self._observables(excitation)
            changes = np.abs(self.values - before) / scales_of(self._names, self.values)
            moved = np.nan_to_num(changes, nan=1.0).max(axis=1)
            if size < sum(map(len, self._orders)):
                self._suspect = int(moved.argmax())
            self._moved, self.doubt = moved, np.maximum(moved, self._moved)

    def _observables(self, excitation: FieldExcitation) -> Array:
        table = chebyshev.vandermonde(self._x, len(self._nodes) - 1)
        at = Frequencies(self._omegas, self._by_region, table @ np.linalg.inv(table[self._nodes]))
        each = zip(*(order.powers(at) for order in self._orders), strict=True)
        scattered, absorbed, reaction, interference = (
            self._amplitudes**2 * sum(by_order) for by_order in each
        )
        if not self._is_dipole:
            return np.array([scattered, absorbed]).T / at.k[:, None]
        free = at.k * emitted_freely([excitation]) * (at.omega / excitation.omega) ** 4
        radiated = free + scattered + interference
        return np.array([radiated, absorbed, -reaction.real / 2]).T / free[:, None]

    def hardest(self) -> list[int]:
        """Where a mesh that was made for the highest frequency is most likely to fall short.

        Those are the lowest one, the suspect, where a shifted resonance would show most, where a
        metal is nearest to its surface plasmons, where the most is radiated and absorbed, and where
        the least share is radiated.
        """
        slopes = np.gradient(self.values, self._omegas, axis=0) / scales_of(
            self._names, self.values
        )
        ratios = self._by_region[:, 1:] / self._by_region[:, :1]
        plasmonic = np.abs(ratios - 1) / (np.abs(ratios + 1) + 1e-100)
        peaks = np.abs(slopes).max(axis=1), plasmonic.max(axis=1), *self.values.T[:2]
        faintness = self.values[:, 1] / scales_of(self._names, self.values)[:, 0]
        return [0, self._suspect, *(int(scores.argmax()) for scores in (*peaks, faintness))]


class _Checks:
    """Solves at single points, each with a mesh and an estimate of its own."""

    def __init__(self, job: Job, omegas: Array) -> None:
        self._job, self._omegas = job._replace(tol=job.tol / _MARGIN), omegas
        self._names = independent(job.names)
        self._values = np.zeros((len(omegas), len(self._names)))
        self._is_solved, self.errors = np.zeros(len(omegas), bool), np.zeros(len(omegas))

    def solve(self, points: list[int]) -> None:
        new = np.setdiff1d(points, np.flatnonzero(self._is_solved)).tolist()
        for i in _progress.steps("check", new):
            found = self._job.values(float(self._omegas[i]))
            self._values[i], self.errors[i] = [found[n] for n in self._names], found["error"]
            self._is_solved[i] = True

    def widened(self, is_stray: Array, values: Array, allowed: float) -> Array:
        """Solve the strays. Beside one that is wrong, as in a deep trough, so may others be."""
        self.solve(np.flatnonzero(is_stray).tolist())
        for _ in range(_STRAYS):
            is_wrong = is_stray & (self.misses(values) > allowed)
            is_beside = np.convolve(is_wrong, [1, 0, 1], "same").astype(bool) & ~is_stray
            self.solve(np.flatnonzero(is_beside).tolist())
            is_stray = is_stray | (is_beside & (self.misses(values) > allowed))
        return is_stray

    def misses(self, values: Array) -> Array:
        relative = np.abs(values - self._values) / scales_of(self._names, self._values)
        return np.where(self._is_solved, relative.max(axis=1), 0)

    def completed(self, values: Array, error: float) -> dict[str, Array]:
        """With projected values, and their error, at the other points."""
        is_solved = self._is_solved
        found = dict(zip(self._names, np.where(is_solved, self._values.T, values.T), strict=True))
        errors = np.where(is_solved, self.errors, max(error, self.errors.max()))
        return {**found, "error": errors, SOLVED: is_solved}
