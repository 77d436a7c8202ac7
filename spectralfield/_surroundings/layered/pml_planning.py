"""The first PML around a box: how far each coordinate stays real, and where it is cut."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._core.settings import Settings
from ..._types import Array
from .guided import SECTOR, backward_error
from .media import LayeredMedia
from .pml import ANGLE, Pml, Ray

PHASE = 7.0
"""Radians of a wave across a cell."""
DEPTHS = 10.0
"""Skin depths along a cell in a metal."""

# The real cells around the box are within this share of its size, and within this many radians.
_BUFFER, _BUFFER_PHASE = 1.2, 3.0
_SHOWN = 0.4  # fields are taken from them up to this share of that size
# Beyond them, the cost of a field grows with the box's radius over the distance from it. So both
# are at least this share of the radius, or else this many radians of the light in vacuum.
_SLIMMEST, _SLIMMEST_PHASE = 1 / 12, 4.5
_GROWTH = 3.0  # a cell is at most this many times as long as it is far from the bodies
_RATIO = 2.5  # and the end of a complex one at least this many times as far out as its start
_TURNED_PHASE = 6.0  # radians across the first complex cell
_SKIN = 5.0  # skin depths across the first cell in a metal
_FADED = 1.2  # what the end reflects is the tolerance to this power
_DEGREE = 20  # of the first plan. A step of 4 then draws the last cells out by a fifth.
_ASIDE = 0.25  # a cell may be longer by this share, if that saves another
# A ray would admit a backward wave only as an incoming one, the more surely the finer it is cut. So
# that wave must first die away by its own loss, and by half of all digits more.
_UNSEEN = 18.0
_MOST_COLUMNS, _MOST_ROWS = 160, 300  # of real cells around the box: the size limits


def shortest_wave(media: LayeredMedia, distance: float, amplitude: float) -> float:
    """The largest |κ| of a guided wave that still has this amplitude after that distance."""
    waves = np.concatenate(media.guided)
    return float(np.abs(waves[np.abs(waves.imag) * distance < -math.log(amplitude)]).max(initial=0))


def pml_for(media: LayeredMedia, settings: Settings, band: Sequence[LayeredMedia] = ()) -> Pml:
    """Its rays are long enough for the slowest waves at the frequencies of the `band` too."""
    waves = [each.stack.branch_points[[0, -1]] for each in (media, *band)]
    return _Planner(media, settings).pml(np.array(waves))


def _clearing(media: LayeredMedia, amplitude: float) -> tuple[float, Array]:
    """The radius that no backward wave reaches which a ray would mistake, and those waves."""
    stack = media.stack
    if stack.has_rays[-1] and stack.stretch[-1].imag < 0:
        raise ValueError(
            f"At the wavelength {2 * np.pi / abs(media.omega):.6g} the half-space "
            f"{media.regions[stack.halves[1]].material!r} is hyperbolic, with Re ε_z < 0. It holds "
            "backward waves of every length, which a mesh around bodies cannot let out. Make the "
            "crystal a film on another half-space, or keep clear of this band."
        )
    box, waves = stack.box, media.guided.backward
    waves = waves[np.angle(waves) > -(ANGLE + SECTOR) / 2]
    distance = (_UNSEEN - math.log(amplitude)) / -waves.imag.max(initial=-np.inf)
    return box.radius - box.margin + distance, waves


def admits_backward(media: LayeredMedia, pml: Pml, settings: Settings) -> bool:
    """Whether such a wave reaches a PML that was made for another frequency."""
    try:
        return _clearing(media, settings.amplitude)[0] > pml.outward.turn + pml.buffer
    except ValueError:  # it never fades
        return True


class _Planner:
    def __init__(self, media: LayeredMedia, settings: Settings) -> None:
        self._media, self._stack, self._amplitude = media, media.stack, settings.amplitude
        self._box = box = media.stack.box
        self._k, k = media.stack.k, media.stack.branch_points
        self._light = np.where(np.abs(k.imag) < k.real, k.real, 0).max(axis=0) * media.stack.filled
        """The wavenumber in each slab, or 0 in a metal."""
        self._size = max(box.radius, (box.top - box.bottom) / 2)
        slimmest = min(_SLIMMEST * box.radius, _SLIMMEST_PHASE / abs(media.omega))
        rate = max(1 / (_BUFFER * self._size), self._fastest(box.radius) / _BUFFER_PHASE)
        self._buffer = max(1 / rate, slimmest)
        self._shown = min((1 - _ASIDE) * self._buffer, max(_SHOWN * self._size, slimmest))
        # What the end reflects has come all the way twice.
        self._fading = -math.log(min(settings.tol, settings.field_tol)) / 2 * _FADED

    def pml(self, waves: Array) -> Pml:
        """`waves` has the wavenumbers [frequency, ordinary or extraordinary, slab]."""
        k, radii, heights, depths = self._k, self._radii(), self._rows(1), self._rows(-1)
        downward = Ray(tuple(depths), depths[-1], depths[-1])
        if not self._box.has_floor:
            downward = self._ray(depths, waves[:, 0, -1], abs(k[-1]), radii[-1])
        slowest = np.abs(waves[..., self._stack.filled][..., [0, -1]]).min(axis=(1, 2))
        height = heights[-1] + depths[-1]
        outward = self._ray(radii, slowest, self._fastest(radii[-1]), height)
        upward = self._ray(heights, waves[:, 0, 0], abs(k[0]), radii[-1])
        return Pml(outward, upward, downward, self._shown, 1 / abs(k[0]), _DEGREE)

    def _fastest(self, radius: float) -> float:
        """The largest wavenumber that reaches so far."""
        distance = radius - self._box.radius + self._box.margin
        guided = shortest_wave(self._media, distance, self._amplitude)
        return max(self._light.max(), guided, 1 / radius)

    def _radii(self) -> list[float]:
        """The real breaks. They go on until no backward wave is left that a ray would mistake."""
        box, (clear, waves) = self._box, _clearing(self._media, self._amplitude)
        last = max(box.radius + self._buffer, clear)
        radii = self._real(box.radius, last, lambda x: PHASE / self._fastest(x), (), _MOST_COLUMNS)
        if not radii:
            wave = waves[waves.imag.argmax()]
            raise backward_error(self._stack, wave, "It travels too far for a mesh")
        return radii

    def _rows(self, sign: int) -> list[float]:
        """The real breaks of z or of −z. They go on past the last plane."""
        box, stack = self._box, self._stack
        start = box.top if sign > 0 else -box.bottom
        planes = sorted(sign * z for z in box.planes if sign * z > start)
        last = (
            -box.planes[-1] if box.has_floor and sign < 0 else max([start + self._buffer, *planes])
        )

        def longest(x: float) -> float:
            slab = int(box.slab_at(np.array(sign * (x + 8 * stack.slack))))
            if not stack.filled[slab]:
                return math.inf
            if self._light[slab]:
                return PHASE / self._light[slab]
            entry = stack.bottoms[slab] if sign > 0 else -stack.tops[slab]
            return max(_SKIN / abs(self._k[slab]), _GROWTH * (x - entry))

        if not (rows := self._real(start, last, longest, planes, _MOST_ROWS)):
            raise ValueError(
                f"An interface of the substrate is {last - start:.6g} from the bodies, which is "
                f"past the size limit of about {_MOST_ROWS} wavelengths. Bring the bodies "
                "nearer, or make a film that thick the Substrate's own material."
            )
        return rows

    def _real(
        self,
        start: float,
        stop: float,
        longest: Callable[[float], float],
        planes: Sequence[float],
        most: int,
    ) -> list[float] | None:
        """Breaks from the box on, with one at each plane; or None if there would be too many."""
        breaks = [start]
        for end in [*planes, stop]:
            while (x := breaks[-1]) < end - _ASIDE * self._buffer * (end not in planes):
                if len(breaks) > most + len(planes):
                    return None
                step = min(
                    _GROWTH * (x - start + self._size) if x > start else self._buffer, longest(x)
                )
                breaks.append(end if end - x < (1 + _ASIDE) * step else x + step)
        return breaks

    def _ray(self, real: Sequence[float], waves: Array, fastest: float, across: float) -> Ray:
        """With cells that grow in a steady ratio, until the slowest wave has faded.

        One that is far out `across` the ray runs nearly across it too, and so fades slowly. In a
        metal the ray stays real.
        """
        is_turned = np.angle(waves).min() < np.pi / 2 - ANGLE / 2
        rate, least = (waves * np.exp(1j * ANGLE * is_turned)).imag.min(), np.abs(waves).min()
        total = max(self._fading / rate, math.sqrt(self._fading * across / least) * is_turned)
        first = min(_GROWTH * (real[-1] - real[0] + self._size), _TURNED_PHASE / fastest)
        count = max(math.ceil(math.log(total / first) / math.log(1 + _GROWTH) - _ASIDE), 0)
        lengths = np.geomspace(total, min(first, total / _RATIO**count), count + 1)[::-1]
        breaks = (*real, *(real[-1] + lengths).tolist())
        return Ray(breaks, real[-1] if is_turned else breaks[-1], breaks[-2])
