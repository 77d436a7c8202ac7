"""Fitting a sum of Lorentz oscillators to a permittivity over a band.

For given resonances and dampings, the strengths follow by least squares with no negative one, which
makes the model passive. Oscillators are added one at a time, each from a grid of guesses, until the
misfit is within the table's own scatter. Their poles are kept as far from the band as the data
allow, because modes accumulate at each.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._base import Material

_MOST_OSCILLATORS = 8
_SAMPLES = 160  # evenly spaced, beside up to as many of the table's own rows
_STEPS = 100  # of the optimiser, for each new oscillator
_ENOUGH_ROWS = 16  # in a band. With fewer, the curve between them is fitted too.
_GAIN = 0.9  # an oscillator must lower the misfit to this share, or it is left out
_FINEST = 1e-8  # the scatter of a formula, relative to |ε|
# A faint loss is first fitted this much more closely than the real part, and if that fails, alike.
_BALANCES = 1e-3, 1.0
_NEAREST_ROWS = 9  # give the scatter of a band that has fewer
# A misfit is reported if it is this many times the scatter, and this share of |ε|.
_UNEXPLAINED, _NOTICED = 3.0, 1e-3
# The least relative distance of a pole from the band. The next is tried if a misfit is reported.
_CLEARANCES = 0.15, 0.05, 0.015, 0.0
_EXTENT = 1e3  # resonances and dampings lie within this factor of the band


class Fit(NamedTuple):
    eps_inf: float
    oscillators: Array
    """Rows of (strength, resonance, damping)."""
    misfit: Array
    scatter: Array
    """Root mean squares over |ε|, of the real and the imaginary part."""

    @property
    def is_explained(self) -> bool:
        return bool((self.misfit <= np.maximum(_UNEXPLAINED * self.scatter, _NOTICED)).all())


def frequencies_in(material: Material, low: float, high: float) -> Array:
    """Enough of them to show what a material does in a band, within its range."""
    low, high = np.clip([low, high], *material.omega_range)
    rows = _rows(material)
    rows = rows[(low < rows) & (rows < high)]
    return np.union1d(np.linspace(low, high, _SAMPLES), rows[:: len(rows) // _SAMPLES + 1])


def _fitted_at(material: Material, low: float, high: float) -> Array:
    """The rows that span the band, if they are enough: the curve between them is only a guess."""
    rows = _rows(material)
    rows = rows[max(rows.searchsorted(low, "right") - 1, 0) : rows.searchsorted(high) + 1]
    if _ENOUGH_ROWS <= len(rows) <= 2 * _SAMPLES and rows[0] <= low and high <= rows[-1]:
        return rows
    return frequencies_in(material, low, high)


def _rows(material: Material) -> Array:
    knots, (lowest, highest) = material._knots(), material.omega_range
    return np.unique([] if knots is None else knots[(lowest <= knots) & (knots <= highest)])


def _scatter(material: Material, low: float, high: float) -> Array:
    """From how far each row lies off the cubic through its four neighbours."""
    if len(rows := _rows(material)) < 5:
        return np.zeros(2)
    windows = np.lib.stride_tricks.sliding_window_view(rows, 5)
    beyond = np.maximum(low - windows[:, 2], windows[:, 2] - high)
    windows = windows[beyond.argsort()[: max((beyond < 0).sum(), _NEAREST_ROWS)]]
    # The fourth divided difference, scaled so that it has the variance of one value.
    gaps = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(5)).prod(axis=2)
    values = np.array([material.epsilon_at(omega=window) for window in windows])
    noise = (weights * values).sum(axis=1) / np.linalg.norm(weights, axis=1) / abs(values[:, 2])
    # A median ignores a sharp feature. For normal noise, it is 2/3 of the standard deviation.
    return 1.5 * np.median(np.abs([noise.real, noise.imag]), axis=1)


class _Samples:
    """A material in a band, with frequencies in units of the band's highest.

    The parameters of a model are the logarithms of each resonance and each damping, in turns.
    """

    def __init__(self, material: Material, low: float, high: float, balance: float) -> None:
        omegas, self._scatter = _fitted_at(material, low, high), _scatter(material, low, high)
        values = np.asarray(material.epsilon_at(omega=omegas))
        self._x, self._unit, self._is_lossy = omegas / high, high, bool(values.imag.any())
        self._spacing = float(np.median(np.diff(self._x)))  # no line is narrower than this
        self._noise = np.maximum(self._scatter, max(_FINEST, balance * self._scatter.max()))
        self._weights = 1 / np.outer(self._noise, np.abs(values)).ravel()
        self._target = self._weights * np.append(values.real, values.imag)

    def _rates(self, parameters: Array, clearance: float) -> tuple[Array, Array]:
        resonance, damping = np.exp(parameters.reshape(-1, 2).T)
        beside = np.abs(resonance - resonance.clip(self._x[0], self._x[-1]))
        depth = np.maximum(clearance * resonance, self._spacing / 2) - beside
        return resonance, self._is_lossy * (damping + 2 * depth.clip(0))

    def _solved(self, parameters: Array, clearance: float) -> tuple[Array, Array]:
        """The strengths, and the misses. Their norm is 1 if they equal the scatter."""
        from scipy.optimize import nnls

        (resonance, damping), x = self._rates(parameters, clearance), self._x[:, None]
        terms = np.c_[x**0, 1 / (resonance**2 - x * (x + 1j * damping))]
        matrix = self._weights[:, None] * np.vstack([terms.real, terms.imag])
        norms = np.linalg.norm(matrix, axis=0)
        strengths = nnls(matrix / norms, self._target, maxiter=100 * len(norms))[0] / norms
        return strengths, (matrix @ strengths - self._target) / np.sqrt(len(self._target))

    def _guesses(self) -> Array:
        low = self._x[0]
        outside = np.r_[low * np.array([0.01, 0.5, 0.8, 0.95]), 1.05, 1.2, 1.5, 2.5, 5]
        pairs = [(r, d) for r in outside for d in (1e-4, 1e-2, 0.1, 1, 10)]
        inside = np.linspace(low, 1, 24 * self._is_lossy)
        return np.log(pairs + [(r, d * (1 - low)) for r in inside for d in (0.04, 0.15, 0.6)])

    def fit(self, clearance: float) -> Fit:
        from scipy.optimize import least_squares

        def misses(parameters: Array) -> Array:
            return self._solved(parameters, clearance)[1]

        def misfit(parameters: Array) -> float:
            return float(np.linalg.norm(misses(parameters)))

        best, bounds = np.empty(0), (2 * np.log(self._x[0] / _EXTENT**2), np.log(_EXTENT))
        while len(best) < 2 * _MOST_OSCILLATORS and misfit(best) > 1 / 2:
            start = min((np.append(best, guess) for guess in self._guesses()), key=misfit)
            found = least_squares(misses, start, bounds=bounds, max_nfev=_STEPS).x
            if misfit(found) > _GAIN * misfit(best):
                break
            best = found
        strengths, left = self._solved(best, clearance)
        rows = np.c_[strengths[1:], np.transpose(self._rates(best, clearance)) * self._unit]
        rms = np.sqrt(2) * self._noise * np.linalg.norm(left.reshape(2, -1), axis=1)
        return Fit(float(strengths[0]), rows[strengths[1:] > 0], rms, self._scatter)


def lorentz_fit(material: Material, low: float, high: float) -> Fit:
    """With `high` as its plasma frequency."""
    fits = []
    for clearance, balance in itertools.product(_CLEARANCES, _BALANCES):
        fits.append(_Samples(material, low, high, balance).fit(clearance))
        if fits[-1].is_explained:
            return fits[-1]
    return min(fits, key=lambda fit: np.hypot(*fit.misfit))
