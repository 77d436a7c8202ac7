"""The rectangles around a box, in which the coordinates turn complex so that outgoing waves fade.

The cells themselves stay real. Each of ρ, z and −z is continued along a `Ray` of its own, so every
plane stays where it is.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .box import Box

ANGLE = np.pi / 4
"""Of the rays. Waves that travel and waves that decay then both die out fast along them."""
_TURNED = cmath.exp(1j * ANGLE)
_LONGER = 2.0  # a further cell, over the ray so far


class Ray(NamedTuple):
    """A coordinate that grows away from the box. It is real up to `turn`."""

    breaks: tuple[float, ...]
    """From the outer boundary on."""
    turn: float
    far: float
    """From here on, a plan may draw it out further."""

    def continued(self, x: Array, drawn: float) -> tuple[Array, Array]:
        """The complex coordinate at real ones, and its derivative."""
        slope = np.where(x > self.turn, _TURNED, 1)
        length = x - self.turn + (drawn - 1) * (x - self.far).clip(0)
        return self.turn + slope * length, slope * np.where(x > self.far, drawn, 1)

    def lengthened(self) -> "Ray":
        end = self.breaks[-1]
        breaks = *self.breaks, end + _LONGER * (end - self.breaks[0])
        return Ray(breaks, self.turn if self.turn < end else breaks[-1], end)

    def halved(self, spans: Array) -> "Ray":
        """With a break in the middle of those spans [span, end] that lie along it."""
        middles = spans.mean(axis=1)
        cuts = np.searchsorted(self.breaks, middles[middles > self.breaks[0]])
        more = [(self.breaks[i - 1] + self.breaks[i]) / 2 for i in set(cuts.tolist())]
        return self._replace(breaks=tuple(sorted([*self.breaks, *more])))


class Stretch(NamedTuple):
    """At some points: the complex ρ, and the derivatives of the complex ρ and z."""

    rho: Array
    radial: Array
    axial: Array


class Pml(NamedTuple):
    outward: Ray
    upward: Ray
    downward: Ray
    """Of −z."""
    buffer: float
    """Up to this far from the box, fields are taken from the cells."""
    radian: float
    """1/k of the host's light, which begins to fade at that distance."""
    degree: int
    """A plan with a higher degree than this draws the last cells out in proportion."""

    def stretch(self, w: Array, degree: int) -> Stretch:
        drawn = degree / self.degree
        upward = self.upward.continued(w.real, drawn)
        downward = self.downward.continued(-w.real, drawn)
        return Stretch(*self.outward.continued(w.imag, drawn), upward[1] * downward[1])

    def _passes(self, w: Array, outward: float, upward: float, downward: float) -> Array:
        return (w.imag > outward) | (w.real > upward) | (-w.real > downward)

    def is_stretched(self, w: Array) -> Array:
        return self._passes(w, *(min(ray.turn, ray.far) for ray in self[:3]))

    def is_leaving(self, w: Array) -> Array:
        """Whether points lie beyond the box, and beyond its near field."""
        outward, upward = (ray.breaks[0] + self.radian / 2 for ray in self[:2])
        return self._passes(w, outward, upward, np.inf)

    def is_last(self, w: Array) -> list[Array]:
        """For each ray, whether points lie where it is cut off."""
        return [
            (x > ray.breaks[-1] - 1e-6 * self.buffer) & (ray.far < ray.breaks[-1])
            for ray, x in zip(self[:3], (w.imag, w.real, -w.real), strict=True)
        ]

    def lengthened(self, chosen: Array) -> "Pml":
        """With one more cell at the end of each chosen ray."""
        pairs = zip(self[:3], chosen, strict=True)
        outward, upward, downward = (
            ray.lengthened() if is_chosen else ray for ray, is_chosen in pairs
        )
        return self._replace(outward=outward, upward=upward, downward=downward)

    def moved(self, box: Box, moved: Box) -> "Pml":
        """Around a box whose planes have moved. What lies between them is stretched."""
        outside = [i for i, z in enumerate(box.planes) if z < box.bottom or z > box.top]
        knots = np.array([box.bottom, box.top, *np.take(box.planes, outside)])
        shifts = np.append([0, 0], np.subtract(moved.planes, box.planes)[outside])[knots.argsort()]

        def along(ray: Ray, sign: int) -> Ray:
            x = np.array([*ray.breaks, ray.turn, ray.far])
            *breaks, turn, far = (x + sign * np.interp(sign * x, np.sort(knots), shifts)).tolist()
            return Ray(tuple(breaks), turn, far)

        return self._replace(upward=along(self.upward, 1), downward=along(self.downward, -1))

    def halved(self, ends: Array) -> "Pml":
        """With a break in the middle of each side [side, end] that runs along a ray."""
        steps = np.diff(ends)[:, 0]
        is_radial = np.abs(steps.imag) > np.abs(steps.real)
        spans = ends.imag[is_radial], ends.real[~is_radial], -ends.real[~is_radial]
        outward, upward, downward = map(Ray.halved, self[:3], spans)
        return self._replace(outward=outward, upward=upward, downward=downward)
