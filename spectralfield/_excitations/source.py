"""A `Source` as an excitation: its frame, and its free field resolved into azimuthal orders."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Self, TypeAlias

import numpy as np
from scipy.special import jv

from .._core.excitation import LEAST_CUTOFF, Cutoff, Needs, Orders, SourceExcitation
from .._core.frames import Frame, center_of, on_ring, rings
from .._core.known_fields import ByOrder, KnownField
from .._core.measures import Measure
from .._model import beams
from .._model.waves import are_parallel
from .._numerics import chebyshev
from .._physics.contract import check_orders
from .._physics.fields import Order, Quantity
from .._physics.media import Media
from .._types import Array, ArrayLike
from ..operators import Cylindrical
from ..sources import Source
from ..sources._dipoles import dipoles_at

MAX_ORDER = 600
_Z, _MIRROR = np.array([0.0, 0.0, 1.0]), np.array([1, -1, 1])
_OVERSAMPLED = 8  # orders are solved to two digits at least, so this multiple has all

Jets: TypeAlias = Callable[[str], Array]
"""`Source._field_jet` at some points, by the name of the quantity."""


class _Samples:
    """The `FreeField` of a source as arrays [value or derivative, φ, point]."""

    def __init__(self, jet: Jets, axes: Array, omega: complex, mirror: bool):
        self._jet, self._axes, self.omega, self._mirror = jet, axes, omega, mirror

    def _vector(self, quantity: str, signs: tuple[int, ...]) -> Cylindrical:
        components = self._jet(quantity) @ (self._axes * signs if self._mirror else self._axes)
        return components[..., 0], components[..., 1], components[..., 2]

    @property
    def electric(self) -> Cylindrical:
        return self._vector("electric", (1, -1, 1))

    @property
    def magnetic(self) -> Cylindrical:
        return self._vector("magnetic", (-1, 1, -1))

    @property
    def vector_potential(self) -> Cylindrical:
        return self._vector("vector", (1, -1, 1))

    @property
    def scalar_potential(self) -> Array:
        return self._jet("scalar")


class FieldExcitation(KnownField, SourceExcitation):
    """A source that is known by its free field: a wave, or an emitter."""

    _noise = 0.0
    """The relative error of the known field, if that is more than rounding."""
    _least_sampled = 0
    """The order up to which it is sampled even if fewer are solved, so that none is aliased."""

    def __init__(self, media: Media, source: Source, frame: Frame) -> None:
        self.source, self.frame = source, frame
        positions = source._all_positions()
        places = [place_of(position, frame) for position in positions]
        self.points = [point for point, _ in places]
        indices = [region_of_source(media, position, source) for position in positions]
        super().__init__(media, indices[0] if places else self._entry(media), not places)
        self.k = self.region.k
        self.foci = tuple((point, tuple(self.source_regions)) for point in self.points)
        if len(places) > 1 and (walls := media.outlines(self.source_regions)):
            places.sort(key=lambda place: np.abs(np.concatenate(walls) - place[0]).min())
        if places:
            self.point, self.azimuth = places[0]

    def at(self, media: Media, highest: int, source: Source | None = None) -> Self:
        return self._likewise(media, source or self.source, max(highest, self._least_sampled))

    def _likewise(self, media: Media, source: Source, least_sampled: int) -> Self:
        """Another one that splits the field into a known part and series as this one does."""
        other = type(self)(media, source, self.frame._replace(center=center_of(media)))
        other._least_sampled, other.spare_orders = least_sampled, self.spare_orders
        other.subtracted, other.is_weak, other.foci = self.subtracted, self.is_weak, self.foci
        return other

    def _entry(self, media: Media) -> int:
        """The region through which a wave arrives."""
        return media.host.index

    @property
    def is_scattered(self) -> bool:
        return self.media.scatters or self.media.host.index not in self.source_regions

    @property
    def layer(self) -> int:
        """The same for all emitters that no surface divides."""
        return self.media.connected(self.region.index)[0]

    @property
    def is_sampled(self) -> bool:
        return self.source._has_sampled_field()

    @property
    def has_unknown_extent(self) -> bool:
        """Whether it is a user's emitter, which may reach far from its position."""
        return self.is_sampled and bool(self.points)

    @functools.cached_property
    def faintness(self) -> float:
        """The relative rounding error on the surfaces of a beam that all but misses them."""
        terms = self.source._weighted_terms()
        peak = sum(abs(weight) for weight, term in terms if term._focused_beam())
        if not (peak and self.is_scattered):
            return 0.0
        w = np.concatenate(self.media.outlines(self.source_regions, 9))
        fields = self._known_fields(self.frame.ring(w, np.arange(6.0))[0])
        return min(beams.ROUNDING * peak / (np.abs(fields).max() + 1e-300), 1.0)

    @property
    def background_reaction(self) -> complex:
        """For a dipole, p* · E + m* · H there of what the known field has beyond its free field."""
        return 0j

    @property
    def free_reaction(self) -> complex:
        """Likewise the part of its free field that radiates, over i."""
        moments = self.source._point_moments()
        assert moments is not None
        electric, magnetic = (np.abs(moments) ** 2).sum(axis=1)
        return complex(2 / 3 * self.k * (self.omega**2 * electric + self.k**2 * magnetic))

    @property
    def reaction_unit(self) -> complex:
        """What a spectrum counts a reaction in."""
        return self.free_reaction

    def summed(self, reactions: Mapping[int, complex]) -> tuple[complex, Measure | None]:
        """The whole reaction from those of its orders, and any observable that only it gives."""
        return sum(reactions.values(), self.background_reaction), None

    @property
    def unit_power(self) -> float | None:
        """The power that its observables are given in, unless the surroundings decide that."""
        return None

    def partner(self) -> "FieldExcitation":
        """For a dipole, that with p* and −m*, by which reciprocity gives the field at this one.

        About one axis it is mirrored in y, since the order m pairs with −m, which a mirror turns
        back into m.
        """
        moments, position = self.source._point_moments(), np.array(self.source.position)
        assert moments is not None
        place, other = _MIRROR * position, _MIRROR * moments.conj()
        if not self.media.geometry.has_axis:
            place, other = position, moments.conj() * [[1], [-1]]
        if (place == position).all() and (other == moments).all():
            return self
        return self._likewise(self.media, dipoles_at(place, other), self._least_sampled)

    def columns(self, m: int) -> int:
        return 2 if m else 1

    def needs(self, tol: float) -> Needs:
        exponent = -np.log(tol) + 4
        highest = self._guess(exponent)
        if highest < 6 or self.is_sampled:
            moments = self.source._point_moments()
            is_transverse = self.source._plane_wave() or not (
                moments is None or moments[:, 2].any()
            )
            return Needs(highest, lowest=int(highest == 1 and bool(is_transverse)))
        # The order at which the source has fallen by each amount gives what that order needs.
        fallen = np.linspace(0.05, 1, 6)
        orders = [self._guess(exponent * fraction) for fraction in fallen[:-1]] + [highest]
        shares = np.interp(np.arange(min(highest, MAX_ORDER) + 1), orders, 1 - fallen)
        return Needs(highest, tuple((0.2 + 0.85 * shares).clip(0, 1).tolist()))

    def _guess(self, exponent: float) -> int:
        """About how many orders the free field has on the surfaces."""
        if self.source._is_twist() or not self.is_scattered:
            return 0
        axis = self.source._preferred_axis(np.zeros(3))
        if self.frame.rotation is not None or (axis is not None and are_parallel(axis, _Z)):
            return 1
        w = self.media.surface_points(self.source_regions)
        if self.points:
            return max(orders_near(point, w, abs(self.k), exponent) for point in self.points)
        tilt = np.hypot(*wave[0][:2]) if (wave := self.source._plane_wave()) else 1.0
        return int(chebyshev.band_limit(abs(self.k) * w.imag.max() * tilt, exponent)) + 1

    def fields(self, points: Array) -> Array:
        """The free E and H at laboratory points, shape (2, ..., 3)."""
        return self.source._checked_fields(points, self.omega, self.permittivity)

    def far_field(self, directions: Array) -> Array:
        """That of a point source's free field."""
        return self.source._own_far_field(directions, self.omega, self.permittivity, self.k)

    def _known_fields(self, points: Array) -> Array:
        """As `fields`, for what the series leave out."""
        return self.fields(points)

    def incident(self, quantity: Quantity, points: Array) -> Array:

        return self._free(quantity, points)

    def left_out(self, quantity: Quantity, points: Array, regions: Array, is_total: bool) -> Array:

        weights = np.isin(regions, self.subtracted) - int(not is_total)
        return self._weighted(
            weights, quantity, lambda chosen: self._free(quantity, points[chosen])
        )

    def _weighted(
        self, weights: Array, quantity: Quantity, field: Callable[[Array], Array]
    ) -> Array:
        """A field is asked for only at the points where it counts."""
        values, chosen = self.zeros(quantity, len(weights)), weights != 0
        if chosen.any():
            values[chosen] = weights[chosen, None] * field(chosen)
        return values

    def _free(self, quantity: Quantity, points: Array) -> Array:
        if quantity != "components":
            return self.fields(points)[int(quantity == "magnetic")]
        return self._at_points(self._free_jets(points[:, None], 0 * points[:, None]), points)

    def _at_points(self, jets: Jets, points: Array) -> Array:
        """The unknowns [point, unknown], from jets on a ring of one point for each."""
        axes = Frame().ring(np.empty(0), Frame().cylindrical(points)[1])[1]
        return self._unknowns(jets, points[:, None], axes, [False])[0][:, 0, :, 0].T

    def _free_jets(self, points: Array, steps: Array) -> Jets:
        return functools.cache(
            lambda quantity: self.source._field_jet(
                quantity, points, steps, self.omega, self.permittivity
            )
        )

    def _known_jets(self, points: Array, steps: Array, regions: Array | None) -> Jets:
        return self._free_jets(points, steps)

    def potentials(self, points: Array, steps: Array, regions: Array) -> Array:
        """The known A and Φ at Cartesian points, as [value or derivative along steps, ..., 4]."""
        jets = self._known_jets(points, steps, regions)
        return np.concatenate([jets("vector"), jets("scalar")[..., None]], axis=-1)

    def _unknowns(
        self, jet: Jets, points: Array, axes: Array, mirrors: Sequence[bool]
    ) -> list[Array]:
        """[unknown, value or derivative, φ, point], of the field or its mirror image."""
        found = [
            self.operator.unknowns(_Samples(jet, axes, self.omega, mirror)) for mirror in mirrors
        ]
        shape, names = (2, *points.shape[:2]), self.operator.orders(0)
        return [
            np.array([np.broadcast_to(unknowns[name], shape) for name in names])
            for unknowns in found
        ]

    def _spectrum(self, w: Array, most: int, cut: float) -> Array:
        """The free field's relative size on the surfaces in each order |m|."""

        gap = min((np.abs(w - point).min() for point in self.points), default=np.inf)
        noise = max(4e-16 * (4 + np.abs(w).max() * (abs(self.k) + 1 / gap)), self._noise)
        noise = min(max(noise, self.faintness), 0.1)
        limit = min(most, MAX_ORDER)
        highest = min(self._guess(-np.log(max(cut, noise))), limit) + 2
        while True:
            count = 2 * highest + 1
            # One more angle, off the grid, shows any order that the grid would alias.
            phi = np.append(2 * np.pi * np.arange(count) / count, 1.0)
            parts = zip(*(self._sizes(w[part], phi) for part in rings(len(w), count)), strict=True)
            scale, sizes, missed = (np.max(part, axis=0) for part in parts)
            sizes = (sizes / (scale + 1e-300)).max(axis=0)
            sizes = np.maximum(sizes[: highest + 1], sizes[-np.arange(highest + 1)])
            aliased = (missed / (scale + 1e-300)).max() > max(cut, noise) * count
            if highest >= limit or not (aliased or sizes[-2:].max() > max(cut, noise)):
                sizes[sizes <= noise] = 0
                return sizes / (sizes.max() or 1.0)
            highest = min(2 * highest, limit)

    def _sizes(self, w: Array, phi: Array) -> tuple[Array, Array, Array]:
        """The largest value, term of each order, and miss at the last angle: each [E or H, ...]."""
        points, axes = self.frame.ring(w, phi)
        values, count = self._known_fields(points) @ axes, len(phi) - 1
        modes = np.fft.fft(values[:, :-1], axis=1) / count
        turns = np.exp(1j * phi[-1] * np.fft.fftfreq(count, 1 / count))
        missed = np.tensordot(modes, turns, (1, 0)) - values[:, -1]
        return (
            np.abs(values).max(axis=(1, 2, 3))[:, None],
            np.abs(modes).max(axis=(2, 3)),
            np.abs(missed).max(axis=(1, 2))[:, None],
        )

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        if self.source._is_twist() or not self.is_scattered:
            return Orders(range(1))
        sizes, size = self._spectrum(walls(), most, cut.far), self.media.optical_size
        # An order radiates at most like J_{m − 1} of the size in the densest medium.
        lowered = np.arange(len(sizes)).clip(1) - 1
        far = sizes * np.where(lowered > size, 2 * jv(lowered, size), 1)
        is_needed = (sizes > cut.near) | (far > cut.far)
        top = int(np.flatnonzero(is_needed).max(initial=0))
        if self.spare_orders and check_orders(self.operator, top + self.spare_orders):
            top = min(top + self.spare_orders, len(sizes) - 1)
        dropped = sizes[top + 1 :].sum() if top + 1 < len(sizes) else sizes[top]
        top = min(top, most)
        for m in np.flatnonzero(is_needed[: top + 1]).tolist():
            if not check_orders(self.operator, m):
                raise ValueError(
                    f"{self.source!r} has the azimuthal order {m}, which "
                    f"{type(self.operator).__name__} does not describe. Leave out operator=."
                )
        if top:
            self.media.require_mirror_symmetry()
        first = max(int(np.flatnonzero(sizes > 0).min(initial=top)) - self.spare_orders, 0)
        spread = max(dropped**2 / (np.square(sizes[min(top + 1, len(sizes) - 1) :]).sum() or 1), 1)
        return Orders(
            range(first, top + 1), sizes[top] or 1.0, dropped, far[top + 1 :].sum(), spread
        )

    def _azimuths(self, highest: int) -> int:
        """How many are sampled. What they alias into the first orders breaks the gauge.

        Where the near field is in A, as it is for all emitters but an electric dipole, that part
        radiates out of all proportion, and so must be rounding error.
        """
        if self.source._is_twist():
            return 1
        if not self.points or self.source._electric_dipole() is not None:
            return 2 * highest + 2
        return max(2 * highest, min(self._guess(-np.log(LEAST_CUTOFF)), _OVERSAMPLED * highest)) + 2

    def sample(self, w: Array, step: Array, highest: int, regions: Array | None = None) -> ByOrder:
        count = self._azimuths(max(highest, self._least_sampled))
        kept = np.r_[: highest + 1, -highest:0]
        phi, mirrors = 2 * np.pi * np.arange(count) / count, (False, True)[: 1 + (highest > 0)]
        modes = np.empty(
            (len(mirrors), len(self.operator.orders(0)), 2, len(kept), len(w)), complex
        )
        for part in rings(len(w), count):
            points, axes = self.frame.ring(w[part], phi)
            sides = None if regions is None else regions[part]
            jets = self._known_jets(points, on_ring(step[part], axes), sides)
            values = np.array(self._unknowns(jets, points, axes, mirrors))
            if count > 1:
                values = np.fft.fft(values, axis=3, norm="forward")[..., kept, :]
            modes[..., part] = values

        def of_order(order: Order) -> dict[str, Array]:
            m = order.m
            columns = [modes[0][:, :, m], modes[1][:, :, -m]] if m else [modes[0][:, :, 0]]
            return dict(zip(order.signed, np.stack(columns, axis=-1), strict=True))

        return of_order

    def free_strength(self, w: Array) -> Array:
        """|E| of an emitter's free field, at points in the meridian plane of `azimuth`."""
        # Just beside the source's own plane, where no point can fall on it.
        points = self.frame.ring(w, np.array([self.azimuth + 1e-7]))[0][0]
        return np.linalg.norm(self.fields(points)[0], axis=-1)


def orders_near(point: complex, w: Array, k: float, exponent: float) -> int:
    """About how many the field of a point source has on the rings at w."""
    rings = 2 * w.imag * max(point.imag, 1e-300)
    rate = np.arccosh(1 + np.minimum(np.abs(w - point) ** 2, 1e30 * rings) / rings).min()
    waves = chebyshev.band_limit(k * min(w.imag.max(), point.imag), exponent)
    return int(max(waves, (exponent + 2 * np.log1p(exponent)) / max(rate, 1e-9))) + 1


def place_of(position: ArrayLike, frame: Frame) -> tuple[complex, float]:
    """The z + iρ and the φ of an emitter."""
    point, azimuth = frame.cylindrical(np.array(position))
    return complex(point), float(azimuth)


def region_of_source(media: Media, position: ArrayLike, source: Source) -> int:
    """The index of the region that holds a source."""
    index, surface = media.locate(np.array(position))
    if surface:
        raise ValueError(
            f"{source!r} lies on {surface}, where its field is not defined. Move it to one side."
        )
    region = media.regions[index]
    if region.is_void:
        raise ValueError(
            f"{source!r} lies within an opaque surface or a perfect conductor, where there is no "
            "field. Move it outside."
        )
    if region.uniform is None:
        raise ValueError(
            f"{source!r} lies in {region.place}, whose {region.material!r} varies "
            "in space. A point source needs a homogeneous layer, not a graded one."
        )
    if region.is_uniaxial:
        raise ValueError(
            f"{source!r} lies in {region.place}, whose material is {region.material!r}. A source "
            "needs an isotropic medium around it. Move it out, or put it in a small isotropic Body."
        )
    if region.helmholtz is None:
        raise ValueError(
            f"{source!r} lies in {region.place}, where {type(media.operator).__name__}.equation "
            "varies in space or couples its unknowns. Put it in a layer with Helmholtz's equation."
        )
    return index
