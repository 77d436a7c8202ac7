"""A spectrum from few solves: rational interpolation, checked against fresh ones."""

import itertools
from typing import NamedTuple

import numpy as np

from .._types import Array
from .observing import independent, scales_of
from .points import Job

_LEAST_IN_A_PIECE = 16  # of a table; with fewer points, a fit would solve most of them
_MAX_SAMPLES = 400  # beyond them, the fit takes longer than the solves that it saves
_MARGIN = 5  # a fit must predict fresh solves to this much less than the tolerance
_STRAYS = 4  # the points that may be left in doubt, and solved


class Pace(NamedTuple):
    """Numbers of solves."""

    first: int
    """About half of those that one resonance needs."""
    controls: int
    """In each round, in the widest gaps, to test the last fit."""
    batch: int = 1
    """In each round, where the fit is most in doubt."""


# For a whole spectrum, and for the piece between two rows of a table.
_WHOLE, _PIECE = Pace(14, 2), Pace(7, 1)


class Fit(NamedTuple):
    values: Array  # [point, column], at every point
    support: Array


def interpolate(x: Array, known: Array, values: Array, scales: Array, tol: float, most: int) -> Fit:
    """The AAA algorithm, for columns that share their poles, and with errors relative to `scales`.

    scipy's AAA takes one column and an absolute error, which loses the troughs of a spectrum.
    `values` and `scales` have one row for each index in `known`.
    """
    free, estimate = np.ones(len(known), bool), np.broadcast_to(values.mean(axis=0), values.shape)
    while True:
        misses = np.where(free, (np.abs(values - estimate) / scales).max(axis=1), 0)
        if not free.all() and (misses.max() <= tol or (~free).sum() >= most):
            break
        free[misses.argmax() if misses.any() else free.argmax()] = False
        cauchy = 1 / (x[known[free], None] - x[known[~free]])
        loewner = (
            (values[free].T[:, :, None] - values[~free].T[:, None])
            * cauchy
            / scales[free].T[:, :, None]
        )
        loewner = loewner.reshape(-1, cauchy.shape[1])
        norms = np.linalg.norm(loewner, axis=0) + 1e-300
        weights = np.linalg.svd(np.linalg.qr(loewner / norms, mode="r"))[2][-1] / norms
        estimate = values.copy()
        with np.errstate(all="ignore"):
            estimate[free] = np.nan_to_num(
                (cauchy * weights) @ values[~free] / (cauchy @ weights)[:, None]
            )
    support = known[~free]
    with np.errstate(all="ignore"):
        cauchy = weights / (x[:, None] - x[support])
        result = np.nan_to_num(cauchy @ values[~free] / cauchy.sum(axis=1, keepdims=True))
    result[support] = values[~free]
    return Fit(result, support)


def fitters_of(job: Job, omegas: Array, permittivities: Array, batch: int) -> "list[Fitter]":
    """One for each range of frequencies in which the spectrum is analytic, if it is worth it."""
    geometry = job.problem._geometry
    knots = [table for material in geometry.materials if (table := material._knots()) is not None]
    # A film may begin to guide a wave at some frequency, where the spectrum has a kink.
    has_films = len(geometry.planes) > 1 or geometry.is_empty
    if has_films or len(knots) < len(geometry.materials):
        return []
    cuts = np.searchsorted(omegas, np.sort(np.concatenate(knots)))
    pieces = [piece for piece in np.split(np.arange(len(omegas)), cuts) if piece.size]
    pace = (_WHOLE if len(pieces) == 1 else _PIECE)._replace(batch=max(batch, 1))
    return [
        Fitter(job, piece, omegas[piece], permittivities[piece], pace)
        for piece in pieces
        if len(piece) >= _LEAST_IN_A_PIECE
    ]


def safe_spacing(job: Job, omegas: Array, permittivities: Array) -> Array:
    """Twice the least width that a resonance can have near each frequency.

    No resonance is then more than its width from a sample, so none can hide between them.
    """
    host, extent = permittivities[:, -1:], job.problem._geometry.extent
    layers, omega = permittivities[:, :-1], omegas[:, None]
    slope = np.abs(np.gradient(layers, omegas, axis=0)) + 2 * np.abs(layers) / omega
    absorptive = 2 * np.abs(layers.imag) / slope
    # A dielectric traps light behind a centrifugal barrier; a metal's plasmons may be all but dark.
    contrast = np.abs(layers / host)
    barrier = np.minimum(
        2 * omega * extent * np.sqrt(np.abs(host) * np.maximum(contrast - 1, 0)), 100
    )
    radiative = omega / (4 + np.maximum(contrast, 1) ** 1.5 * np.expm1(barrier) * layers.shape[1])
    return 2 * (absorptive + np.where(layers.real > 0, radiative, 0)).min(axis=1)


class Fitter:
    """Asks for solves, a few at a time, until a fit predicts fresh ones to the tolerance."""

    def __init__(
        self, job: Job, points: Array, omegas: Array, permittivities: Array, pace: Pace
    ) -> None:
        """`points` are the places of `omegas` in the sweep; all other indices count within them."""
        self.points, self._job, self._pace = points, job, pace
        self._x = (omegas - omegas.mean()) / np.ptp(omegas)
        steps = np.diff(omegas)
        spacing = safe_spacing(job, omegas, permittivities)[1:].clip(steps / 1.01)
        self._reach = np.concatenate([[0], np.cumsum(steps / spacing)])
        # The fit must also reproduce ε, which is known everywhere and may have a faint line.
        varying = np.unique(
            permittivities[:, (permittivities != permittivities[0]).any(axis=0)], axis=1
        )
        self._guides = np.hstack([varying.real, varying.imag]), np.tile(np.abs(varying), 2)
        self.names = independent(job.names)
        self._prediction: Array | None = None
        self._controls = np.empty(0, int)  # solved only to test the prediction
        self.result: tuple[Array, float] | None = None
        """The values at every point, and their relative error, once the fit has passed."""

    def first(self) -> Array:
        count = len(self._x)
        spread = np.searchsorted(
            self._x, self._x[0] + (1 - np.cos(np.linspace(0, np.pi, self._pace.first))) / 2
        ).clip(0, count - 1)
        spaced = np.flatnonzero(np.diff(np.floor(self._reach)))
        return np.unique(np.concatenate([spread, spaced, [0, count - 1]]))

    def next(self, known: Array, values: Array) -> Array:
        """The points to solve next, given values[known]; all that are left if fitting is futile."""
        left, tol = np.setdiff1d(np.arange(len(self._x)), known), self._job.tol / _MARGIN
        if (
            len(known) > min(0.6 * len(self._x), _MAX_SAMPLES)
            or not np.isfinite(values[known]).all()
        ):
            return left
        guides, guide_scales = self._guides
        data = np.hstack([values, guides])[known]
        scales = np.hstack([scales_of(self.names, values[known]), guide_scales[known]])
        columns = max(int(values[known].any(axis=0).sum()), 1)
        most = len(known) * columns // (columns + 1)
        fit = interpolate(self._x, known, data, scales, max(tol / 10, 3e-15), most)
        current, previous = fit.values[:, : values.shape[1]], self._prediction
        if previous is None:
            previous = interpolate(
                self._x, known, data, scales, 0.0, max(len(fit.support) - 2, 1)
            ).values[:, : values.shape[1]]
        doubt = (np.abs(current - previous) / scales_of(self.names, current)).max(axis=1)
        guided = np.abs(fit.values[:, values.shape[1] :] - guides) / guide_scales
        doubt = np.maximum(doubt, guided.max(axis=1, initial=0))
        doubt[known] = 0
        if self._controls.size:
            fresh = values[self._controls]
            missed = (np.abs(previous[self._controls] - fresh) / scales_of(self.names, fresh)).max()
            # Noise leaves a fit with a few spurious, very narrow poles. Those points are solved.
            if missed <= tol and (doubt > tol).sum() <= _STRAYS:
                self.result = current, float(_MARGIN * max(missed, doubt[doubt <= tol].max()))
                return np.flatnonzero(doubt > tol)
        widest = np.argsort(np.diff(known))[-self._pace.controls :]
        centres = np.setdiff1d((known[widest] + known[widest + 1]) // 2, known)
        is_close = (doubt > tol).sum() <= 0.25 * len(left)
        self._prediction, self._controls = current, centres if is_close else centres[:0]
        return np.union1d(self._choose(known, doubt), self._controls)

    def _choose(self, known: Array, doubt: Array) -> Array:
        """The most doubtful point of each of the most doubtful gaps between samples."""
        gaps = [np.arange(a + 1, b) for a, b in itertools.pairwise(known) if b > a + 1]
        centred = [
            doubt[gap] * np.minimum(gap - gap[0] + 1, gap[-1] - gap + 1) + 1e-300 for gap in gaps
        ]
        ranked = sorted(zip(gaps, centred, strict=True), key=lambda pair: -pair[1].max())
        count = max(self._pace.batch, len(known) // 12)
        return np.sort([gap[score.argmax()] for gap, score in ranked[:count]])
