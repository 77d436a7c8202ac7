"""A general map of the meridian plane as a Chebyshev series, which gives its metric and inverse."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.spatial

from .._numerics import chebyshev
from .._types import Array

_ROUGH_TERMS = 48  # a map with a corner is smoothed to this many terms


class Patch:
    """A map w(q, θ) = z + iρ for lower ≤ q ≤ upper.

    The series is in (q, cos θ), of z + iρ/sin θ, which is smooth across the axis.
    """

    def __init__(self, function: Callable[[Array, Array], Array], lower: float, upper: float):
        self._middle, self._half = (upper + lower) / 2, (upper - lower) / 2

        def reduced(t: Array, x: Array) -> Array:
            theta = np.arccos(x)
            w = function(self._middle + self._half * t, theta)
            return w.real + 1j * w.imag / np.sin(theta)

        series, self.defect = chebyshev.fit(reduced, (96, 768))
        self.roughest = 0j  # the point of its two surfaces at which an unresolved map is worst
        if self.defect:
            theta = np.linspace(0, np.pi, 721)
            high = np.arange(series.shape[1] // 2, series.shape[1])
            tails = chebyshev.at_ends(len(series) - 1)[:, 0] @ series[:, high]
            end, where = divmod(int(np.abs(tails @ np.cos(high[:, None] * theta)).argmax()), 721)
            self.roughest = complex(function(np.array((lower, upper)[end]), theta[where]))
            if self.defect > chebyshev.ROUGH:
                self.defect = float(np.abs(series[:, _ROUGH_TERMS:]).sum() / np.abs(series).max())
                series = series[:, :_ROUGH_TERMS]
        self.series = series
        derivatives = chebyshev.derivative(series, 0) / self._half, chebyshev.derivative(series, 1)
        self._jet = np.stack([series, *derivatives], axis=-1)

    def point(self, q: Array, theta: Array) -> Array:
        w = chebyshev.evaluate_2d(self.series, (q - self._middle) / self._half, np.cos(theta))
        return w.real + 1j * (w.imag * np.sin(theta))

    def tangents(self, q: Array, theta: Array) -> tuple[Array, Array]:
        """∂w/∂q and ∂w/∂θ."""
        return self._evaluate(q, theta)[1:]

    def _evaluate(self, q: Array, theta: Array) -> tuple[Array, Array, Array]:
        x, sine = np.cos(theta), np.sin(theta)
        jet = chebyshev.evaluate_2d(self._jet, (q - self._middle) / self._half, x)
        w, w_q, w_x = np.moveaxis(jet, -1, 0)
        return (
            w.real + 1j * (w.imag * sine),
            w_q.real + 1j * (w_q.imag * sine),
            -sine * w_x.real + 1j * (x * w.imag - sine**2 * w_x.imag),
        )

    @functools.cached_property
    def _seeds(self) -> tuple[Array, Array, scipy.spatial.KDTree]:
        q = self._middle + self._half * np.linspace(-0.98, 0.98, 32)[:, None]
        theta = np.linspace(0, np.pi, 400)[None, :]
        w = self.point(q, theta).ravel()
        q, theta = np.broadcast_arrays(q, theta)
        return q.ravel(), theta.ravel(), scipy.spatial.KDTree(np.c_[w.real, w.imag])

    def locate(self, w: Array) -> tuple[Array, Array]:
        """The q and θ of points, by Newton's method. Outside the patch, q is infinite."""
        target = w.ravel()
        seed_q, seed_theta, tree = self._seeds
        nearest = tree.query(np.c_[target.real, target.imag])[1]
        q, theta = seed_q[nearest], seed_theta[nearest]
        size = np.abs(self.series).max()
        miss = np.full(len(target), np.inf)
        active = np.arange(len(target))
        for _ in range(80):
            here, w_q, w_theta = self._evaluate(q[active], theta[active])
            residual = target[active] - here
            miss[active] = np.abs(residual)
            area = (w_q.conj() * w_theta).imag
            area = np.where(area == 0, np.inf, area)
            step_q = (residual.conj() * w_theta).imag / area
            step_theta = ((w_q.conj() * residual).imag / area).clip(-0.3, 0.3)
            # Stay off the lower edge, where the map may be singular, unless the point is there.
            floor = self._middle - self._half
            moved = np.maximum(q[active] + step_q, floor + 0.01 * (q[active] - floor))
            moved = np.minimum(moved, self._middle + self._half)
            progress = np.abs((moved - q[active]) * w_q) + np.abs(step_theta * w_theta)
            q[active] = moved
            theta[active] = np.abs(np.angle(np.exp(1j * (theta[active] + step_theta))))
            active = active[progress > 2e-15 * size]
            if not active.size:
                break
        q[miss > 1e-12 * size] = np.inf
        return q.reshape(w.shape), theta.reshape(w.shape)
