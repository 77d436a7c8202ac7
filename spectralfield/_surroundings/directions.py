"""The far field in a uniform medium, and the one rule by which it is integrated over directions.

A power here is ∫|F|² dΩ, which is relative to the intensity of a wave of unit amplitude.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .. import _checks
from .._core.discretisation import Expansion
from .._core.frames import Frame, center_of, in_chunks
from .._excitations.source import FieldExcitation
from .._model.poses import IN_PLACE
from .._model.waves import unit_vectors
from .._numerics import chebyshev, legendre
from .._numerics.batches import BATCH, slices
from .._physics.fields import MIRRORED, add_mode
from .._types import Array
from .partials import PartialSolution

MAX_SOURCE_PHASE = 2000.0

EXTRA_DEGREES = 8, 24, 56, 120
"""Tried in turn for a user's emitter, whose extent is not known."""

_DIGITS = 36  # a far field is followed to exp(−this)
_VECTOR = 3  # degrees that the polarisation and the moments of a source add to its phase


@attrs.frozen(eq=False, slots=False, kw_only=True)
class OutgoingExpansion(Expansion):
    """A field in a uniform host, whose series reach to infinity."""

    points: int
    """The size of a Gauss rule in cos θ that integrates the square of its far field."""

    @property
    def rule_degree(self) -> int:
        """That of the `DirectionRule` which has those nodes."""
        return self.points - 4

    @property
    def nodes(self) -> Array:
        """Their θ."""
        return legendre.gauss(self.points).theta

    @property
    def highest(self) -> int:
        """The last azimuthal order of its far field."""
        return self.modes[-1].order.m

    def far_field(self, directions: Array, frame: Frame) -> Array:
        """Along unit vectors (n, 3) and about the origin, if it was solved in this frame."""
        w, phi = frame.cylindrical(directions, shift=False)
        theta, rows = np.unique(np.angle(w), return_inverse=True)
        components = np.zeros((3, len(w)), complex)
        # A table of the angular functions at all angles at once could be too large.
        for part in slices(len(theta), max(4 * BATCH // self.points, 256)):
            chosen = np.flatnonzero((rows >= part.start) & (rows < part.stop))
            total = components[:, chosen]
            for m, vector in self.far_modes(theta[part]):
                columns = vector.swapaxes(1, 2)[..., rows[chosen] - part.start]
                add_mode(total, m, columns, phi[chosen], "electric")
            components[:, chosen] = total
        shift = np.exp(-1j * self.media.host.k * self.media.geometry.center * directions[:, 2:])
        return frame.cartesian(components, phi) * shift

    @abstractmethod
    def far_modes(self, theta: Array | None) -> Iterator[tuple[int, Array]]:
        """For each m, the far field [ρ φ z, θ, column] about the geometry's centre.

        Without `theta`, it is at the nodes of the rule of `points` points, which is quicker.
        """


def outgoing(partial: PartialSolution) -> OutgoingExpansion:
    assert isinstance(partial.expansion, OutgoingExpansion)
    return partial.expansion


def scattered_far_field(partial: PartialSolution, directions: Array) -> Array:
    """That of the series, along unit vectors (n, 3) and about the origin."""
    return outgoing(partial).far_field(directions, partial.excitation.frame)


def emitters_in_host(partials: Sequence[PartialSolution]) -> list[FieldExcitation]:
    """Those whose free field reaches infinity, and is not in the series."""
    emitters = [partial.known for partial in partials if partial.excitation.point is not None]
    return [e for e in emitters if e.media.host.index in e.source_regions]


class DirectionRule(NamedTuple):
    """Gauss nodes in cos θ times even steps in φ, within a cone about a frame's axis.

    It integrates the square of a field whose harmonics go up to a degree and an order.
    """

    frame: Frame
    degree: int
    highest: int
    widest: float = np.pi
    """The half-angle of the cone."""
    is_below: bool = False

    @property
    def polar(self) -> tuple[Array, Array]:
        """The nodes θ, and the solid angle of each direction on them."""
        gauss, share = legendre.gauss(self.degree // 4 * 4 + 4), np.sin(self.widest / 2) ** 2
        weights = 2 * np.pi / (2 * self.highest + 1) * share * gauss.weights
        if self.widest == np.pi:
            return gauss.theta, weights
        theta = 2 * np.arcsin(np.sqrt(share * (1 + gauss.x) / 2))
        return np.pi - theta if self.is_below else theta, weights

    @property
    def phi(self) -> Array:
        count = 2 * self.highest + 1
        return 2 * np.pi * np.arange(count) / count

    def vectors(self) -> Array:
        """r̂, θ̂ and φ̂ in the laboratory, as [which, φ, θ, component]."""
        return self.frame.vectors(unit_vectors(self.polar[0], self.phi[:, None]))

    def far_field(
        self,
        partials: Sequence[PartialSolution],
        emitters: Sequence[FieldExcitation],
        about: Array | None = None,
    ) -> Iterator[tuple[slice, Array]]:
        """Of some series and free fields, about a point: [φ, θ, ρ φ z], in parts of θ.

        By default that point is the centre. A series about the rule's own axis is summed by an FFT,
        and any other point by point.
        """
        (theta, _), phi = self.polar, self.phi
        media = (emitters[0] if emitters else partials[0].excitation).media
        k, turned = media.host.k.real, []
        modes: list[tuple[int, Array]] = []
        for partial in partials:
            if partial.excitation.frame.rotation is not self.frame.rotation:
                turned.append(partial)
                continue
            expansion = outgoing(partial)
            has_nodes = self.widest == np.pi and len(theta) == expansion.points
            modes += expansion.far_modes(None if has_nodes else theta)
        about = center_of(media) if about is None else about
        shift = about - center_of(media)
        for part in slices(len(theta), BATCH // len(phi)):
            values = np.zeros((len(phi), len(theta[part]), 3), complex)
            for m, columns in modes:
                if m <= self.highest:
                    values[m] += columns[:, part, 0].T
                if 0 < m <= self.highest:
                    values[-m] += columns[:, part, 1].T * MIRRORED["electric"]
            values = np.fft.ifft(values, axis=0, norm="forward")
            if shift.any() or emitters or turned:
                directions, axes = self.frame._replace(center=0.0).ring(
                    np.exp(1j * theta[part]), phi
                )
                values *= np.exp(1j * k * directions @ shift[:, None])
                flat = directions.reshape(-1, 3)
                phase = np.exp(1j * k * directions @ about[:, None])
                fields = [emitter.far_field(flat) for emitter in emitters]
                fields += [
                    in_chunks(functools.partial(scattered_far_field, p), flat) for p in turned
                ]
                for field in fields:
                    values += (field.reshape(values.shape) * phase) @ axes
            yield part, values

    def power(
        self, partials: Sequence[PartialSolution], emitters: Sequence[FieldExcitation]
    ) -> float:
        weights, parts = self.polar[1], self.far_field(partials, emitters)
        return float(sum(weights[part] @ (np.abs(f) ** 2).sum(axis=(0, 2)) for part, f in parts))


def band_limit(phase: float) -> int:
    """The degree of the far field of sources within this many radians of a point."""
    return int(chebyshev.band_limit(phase, _DIGITS)) + _VECTOR


def radius_about(excitations: Sequence[FieldExcitation], point: Array) -> float:
    """That of all that radiates into the host."""
    media = excitations[0].media
    positions = np.reshape([p for d in excitations for p in d.source._all_positions()], (-1, 3))
    distance = np.linalg.norm(positions - point, axis=1).max(initial=0)
    _check_phase(media.host.k.real * distance, "the particle")
    opposite = complex(point[2], -np.hypot(*point[:2]))
    return max(distance, *(np.abs(w - opposite).max() for w in media.outlines(count=33)), 0.0)


def degree_about(excitations: Sequence[FieldExcitation], point: Array) -> int:
    """That of the whole far field."""
    return band_limit(excitations[0].media.host.k.real * radius_about(excitations, point))


def highest_order(partial: PartialSolution, extra: int) -> int:
    """Likewise its order, in its own frame."""
    excitation = partial.known
    if excitation.source._is_twist() and excitation.media.geometry.has_axis:
        return 0
    width = max((point.imag for point in excitation.points), default=0.0)
    of_source = band_limit(excitation.k.real * width) + extra if excitation.points else 0
    return max(of_source, outgoing(partial).highest)


def _check_phase(phase: float, reference: str) -> None:
    if phase > MAX_SOURCE_PHASE:
        raise ValueError(
            f"The source is {phase / (2 * np.pi):.3g} wavelengths from {reference}, "
            f"past the limit of {MAX_SOURCE_PHASE / (2 * np.pi):.0f} for decay rates. "
            "Move it closer."
        )


def _settled(excitations: Sequence[FieldExcitation], power: Callable[[int], float]) -> float:
    """A far-field integral, with as many extra degrees as the extent of the source needs."""
    value = power(0)
    excitation = next((emitter for emitter in excitations if emitter.has_unknown_extent), None)
    if excitation is None:
        return value
    for extra in EXTRA_DEGREES:
        previous, value = value, power(extra)
        if abs(value - previous) <= 1e-11 * value:
            return value
    _checks.warn(
        f"The power of {excitation.source._name_of_its_class()} settles only to "
        f"{abs(previous / value - 1):.0e}. Keep a source within some wavelengths of its position."
    )
    return value


def scattered_power(partial: PartialSolution) -> float:
    """What the series alone carry to infinity."""
    expansion = outgoing(partial)
    rule = DirectionRule(partial.excitation.frame, expansion.rule_degree, expansion.highest)
    return rule.power([partial], [])


def total_power(
    partials: Sequence[PartialSolution], widest: float = np.pi, is_below: bool = False
) -> float:
    """With the emitters' free fields, within an angle of the laboratory's +z or −z."""
    first, emitters = partials[0], emitters_in_host(partials)
    media = first.excitation.media
    center, pose = media.geometry.center, media.geometry.pose
    is_whole = len(partials) == 1 and widest == np.pi
    if is_whole and not emitters:
        return scattered_power(first)

    def power(extra: int) -> float:
        if is_whole:  # in the source's own frame, few orders hold it
            phase = first.known.k.real * max(abs(point - center) for point in first.known.points)
            _check_phase(phase, "the particle")
            degree = max(outgoing(first).rule_degree, band_limit(phase) + extra + 4)
            rule = DirectionRule(first.excitation.frame, degree, highest_order(first, extra))
        else:
            degree = degree_about([partial.known for partial in partials], center_of(media)) + extra
            frame = Frame() if pose is IN_PLACE else Frame(pose.rotation.T)
            rule = DirectionRule(frame, degree, degree, widest, is_below)
        return rule.power(partials, emitters)

    return _settled(emitters, power)


def emitted_freely(excitations: Sequence[FieldExcitation]) -> float:
    """The power of the point sources of one layer, together in its unbounded medium."""
    first = excitations[0]
    if len(excitations) == 1 and (moments := first.source._point_moments()) is not None:
        electric, magnetic = (np.abs(moments) ** 2).sum(axis=1) * first.omega**2
        return float(8 * np.pi / 3 * (first.omega**2 * electric + abs(first.k) ** 2 * magnetic))
    positions = np.array(
        [p for excitation in excitations for p in excitation.source._all_positions()]
    )
    phase = float(first.k.real * np.linalg.norm(np.ptp(positions, axis=0)) / 2)
    _check_phase(phase, "the others")

    def power(extra: int) -> float:
        degree = band_limit(phase) + extra
        return DirectionRule(Frame(), degree, degree).power([], excitations)

    return _settled(excitations, power)
