"""An electron as an excitation. Each medium that it crosses has a free field of its own."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .. import _checks
from .._core.absorption import MINOR
from .._core.excitation import ORDER_MARGIN, Cutoff, Needs, Orders
from .._core.frames import Frame
from .._core.known_fields import ByOrder
from .._core.measures import Measure
from .._model.free_fields import along_steps, fields_of
from .._model.paths import FINE_STRUCTURE
from .._numerics import bessel, tails
from .._numerics.chebyshev import band_limit
from .._physics.fields import Order, Quantity
from .._physics.media import UNKNOWN, Media
from .._physics.regions import Region
from .._types import Array
from .._units import HBAR_C
from ..operators import SCALAR_POTENTIAL
from ..sources import Source
from ..sources._electrons import Electron
from .source import MAX_ORDER, FieldExcitation, Jets, orders_near

CLEAR = 1.25
"""Within this ratio of radii from a path, its field takes more than about fifty orders. Where it
crosses a surface it takes all, and they are solved until they give the field this far away."""
# The first guess at the orders that the loss needs, which is then checked: so many, and so many
# more for each digit. A path that grazes a surface gets no more than the last number.
_FIRST_ORDERS, _PER_DIGIT, _GRAZING_ORDERS = 1, 2.5, 40
_TOUCHING = 2e-5  # of the extent: a line of a mesh that ends this near to a path ends on it
# Points at which a path is looked at if it is not parallel to the axis. Its orders are guessed from
# one in so many of them.
_ALONG_PATH, _SKIPPED = 1001, 20


class ElectronExcitation(FieldExcitation):
    """The series leave out the free field in the host, and in each body that the path crosses."""

    caveat = (
        "The electron grazes a surface or meets a sharp edge, where its loss depends on the atomic "
        "detail of both, and may have no limit. It was moved just outwards. Move impact by a "
        "hundredth of the body's radius, or give an edge a rounding."
    )

    _nearest: complex | None = None

    def __init__(self, media: Media, source: Source, frame: Frame) -> None:
        path = source._electron_path()
        assert path
        if not (media.operator._is_built_in and media.operator._has_potentials):
            raise ValueError(
                f"{type(media.operator).__name__} cannot describe the field of {source!r}. Leave "
                "out operator=."
            )
        self.path, self.piercing = path, media.geometry.piercing
        if self.piercing and self.piercing.is_moved:
            turn = np.exp(1j * np.arctan2(*path.point[1::-1])) * self.piercing.radius
            self.path = path._replace(point=np.array([turn.real, turn.imag, path.point[2]]))
        self.is_axial = media.geometry.has_axis and path.is_upright and frame.rotation is None
        """Whether it runs parallel to the axis of all bodies, so that each order is known."""
        super().__init__(media, source, frame)
        self._around, self.has_scalar_potential = self._outer_regions(), True
        self.subtracted = self.source_regions = *self._around, *self._crossed()
        self.is_weak, self.counts_orders = False, self.is_axial
        # Unless its own field fades and heats nothing, the loss is no sum of emission and heat.
        self.needs_reaction = bool(self.path.decay(self.omega, _constants(media.host)).imag)
        self.azimuth = float(np.arctan2(*path.point[1::-1])) if self.is_axial else 0.0
        self._look_at_surfaces()
        if self.is_axial and self.is_scattered and self.path.radius:
            self.is_close = self.is_crossing or self._rate < math.log(CLEAR)

    def _outer_regions(self) -> Sequence[int]:
        """The regions that have the field without the bodies."""
        return self.media.connected(self.media.host.index)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        return [self._around, *([r] for r in self.source_regions[len(self._around) :])]

    @functools.cached_property
    def pieces(self) -> list[tuple[float, float, int]]:
        """The lower and the upper z of each piece of the path within a body, and its region."""
        geometry = self.media.geometry
        z = np.array(self.piercing.heights if self.piercing else ())
        regions = geometry.region_at((z[1:] + z[:-1]) / 2 + 1j * self.path.radius) if z.size else z
        found = zip(z[:-1].tolist(), z[1:].tolist(), regions.tolist(), strict=True)
        return [piece for piece in found if geometry.layers[piece[2]] < geometry.layers[-1]]

    def _crossed(self) -> list[int]:
        crossed = {region for *_, region in self.pieces}
        for region in (self.media.regions[index] for index in crossed):
            has_condition = any(region in each.regions for each in self.media.special_interfaces)
            if region.uniform is None or region.is_void or has_condition:
                raise ValueError(
                    f"{self.source!r} passes through {region.place}, which is graded, or has a "
                    "conductor or a condition on its surface. An electron can cross only uniform "
                    "materials. Move impact, or use layers of finite permittivity."
                )
        return sorted(crossed - set(self._around))

    @property
    def _points(self) -> Array:
        """Along the path, on both sides of where it is nearest to the bodies' centre."""
        path, geometry = self.path, self.media.geometry
        direction = path.velocity / path.speed
        middle = ([0, 0, geometry.center] - path.point) @ direction
        ways = middle + 2 * geometry.extent * np.linspace(-1, 1, _ALONG_PATH)
        return path.point + np.outer(ways, direction)

    @property
    def _line(self) -> Array:
        """Their z + iρ."""
        return self.frame.cylindrical(self._points)[0]

    def _look_at_surfaces(self) -> None:
        """Find where the path is nearest to each, and refuse one that it cannot cross."""
        media, path, found = self.media, self.path, []
        outlines = media.outlines(self.source_regions) if self.is_scattered else []
        if self.is_axial:
            slack = _TOUCHING * media.geometry.extent
            for w in outlines:
                if not w.imag.min() - slack <= path.radius <= w.imag.max() + slack:
                    gaps = np.abs(w.imag - path.radius)
                    z = w.real[gaps <= gaps.min() * (1 + 1e-9)].mean()
                    found.append((gaps.min(), complex(z, path.radius)))
            is_hit = len(found) < len(outlines) and not self.piercing
        else:
            is_hit, line = bool(media.geometry.is_in_bodies(self._points).any()), self._line
            for gaps in (np.abs(line[:, None] - w).min(axis=1) for w in outlines):
                found.append((gaps.min(), complex(line[gaps.argmin()])))
        if is_hit:
            raise ValueError(
                f"{self.source!r} passes through a body. It can do that only if all bodies stand "
                "upright on one axis, and come from Problem.layered or Problem.scene. Move impact."
            )
        if found and media.geometry.has_axis:
            self._nearest = min(found, key=lambda pair: pair[0])[1]

    @property
    def nearest(self) -> complex | None:
        """It is none of the `foci`, so that all paths which miss the bodies share one mesh."""
        return self._nearest

    @functools.cached_property
    def faintness(self) -> float:
        return UNKNOWN if self.piercing and self.piercing.is_grazing else 0.0

    @property
    def is_crossing(self) -> bool:
        """Whether it crosses the surface of a body, off the axis."""
        return bool(self.piercing and self.piercing.heights and self.path.radius)

    def covers(self, w: Array) -> Array:
        ratios = np.abs(np.log(w.imag.clip(1e-300) / (self.path.radius or 1.0)))
        return (ratios > math.log(CLEAR)) | (not self.is_crossing)

    # What it loses.

    @property
    def unit_power(self) -> float:
        return 4 * np.pi**2 * self.omega**2 * HBAR_C / FINE_STRUCTURE

    @property
    def reaction_unit(self) -> complex:
        return 1 / self.omega

    @property
    def free_reaction(self) -> complex:
        """What it would lose in an unbounded medium is left out."""
        return 0j

    def partner(self) -> FieldExcitation:
        reverse = self.path.reversed()
        if self.media.geometry.has_axis:
            reverse = reverse.mirrored(self.frame.vectors(np.array([0.0, 1.0, 0.0])))
        return self._likewise(self.media, Electron(reverse), self._least_sampled)

    def summed(self, reactions: Mapping[int, complex]) -> tuple[complex, Measure | None]:
        """Where it crosses a surface, the terms fall only as 1/m², and are extrapolated."""
        terms = np.array([reactions.get(m, 0j) for m in range(max(reactions) + 1)])
        rest, error = 0.0, 0.0
        if self.is_crossing:
            rest, error = tails.extrapolated(terms.imag)
        elif self.counts_orders and self.path.radius and self.is_scattered:
            error = tails.geometric_error(terms.imag, math.exp(-2 * self._rate))
        total = self.background_reaction + terms.sum() + 1j * rest
        gross = np.abs(terms.imag).sum() + abs(self.background_reaction.imag)
        scale = max(abs(total.imag), MINOR * gross) + 1e-300
        return total, Measure(np.array(total.imag), scale, truncation=error / scale)

    # Its azimuthal orders.

    @functools.cached_property
    def _radii(self) -> Array:
        """Those of the surfaces at which its orders are followed."""
        w = self.media.surface_points(self.source_regions, 33)
        radii = np.append(
            w.imag, [each.imag.max() for each in self.media.outlines(self.source_regions)]
        )
        if self.is_crossing:
            return np.append(radii[self.covers(1j * radii)], self.path.radius / CLEAR)
        return radii

    @property
    def _rate(self) -> float:
        """By which the highest orders fall there."""
        return float(np.abs(np.log(self._radii / self.path.radius)).min()) + 1e-9

    @property
    def _decays(self) -> list[complex]:
        """The γ of each cylindrical wave around the path."""
        regions = [self.media.regions[index] for index in self.source_regions]
        own = {self.path.decay(self.omega, _constants(region)) for region in regions}
        return [*own, *[-1j * max(region.k.real for region in regions)] * self.is_crossing]

    def needs(self, tol: float) -> Needs:
        found = super().needs(tol)
        return Needs(min(found.highest, self._for_loss(tol**2))) if self.ignores_fields else found

    def _for_loss(self, tol: float) -> int:
        guess = math.ceil(_FIRST_ORDERS - _PER_DIGIT * math.log10(max(tol, 1e-16)))
        return max(guess, (tails.LEAST - 1) * self.is_crossing)

    def _guess(self, exponent: float) -> int:
        if not self.is_scattered or (self.is_axial and not self.path.radius):
            return 0
        fastest = max(abs(self.k), *map(abs, self._decays))
        if not self.is_axial:
            w = self.media.surface_points(self.source_regions, 33)
            return max(orders_near(point, w, fastest, exponent) for point in self._line[::_SKIPPED])
        waves = band_limit(fastest * min(self._radii.max(), self.path.radius), exponent)
        most = _GRAZING_ORDERS if self.faintness else math.inf
        return int(min(max(waves, exponent / self._rate), most)) + 1

    def _spectrum(self, w: Array, most: int, cut: float) -> Array:
        if not self.is_axial:
            return super()._spectrum(w, most, cut)
        top = min(self._guess(-math.log(max(cut, 1e-16)) + 4) + 2, most, MAX_ORDER)
        radii, found = np.unique(self._radii), []
        for gamma in self._decays:
            value, slope = np.abs(bessel.graf(top, gamma, radii, self.path.radius))
            sizes = slope + value * (abs(gamma) + np.arange(top + 1)[:, None] / radii)
            found.append(sizes.max(axis=1) / (sizes.max() + 1e-300))
        return np.max(found, axis=0)

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        found = super().orders(walls, most, cut)
        if not (self.is_axial and self.is_scattered and self.path.radius):
            return found
        wanted = self._for_loss(ORDER_MARGIN * cut.far)
        if not self.is_crossing:
            wanted = min(wanted, self._guess(-math.log(max(cut.far, 1e-16)) / 2))
        limit = min(most, _GRAZING_ORDERS if self.faintness else MAX_ORDER)
        top = min(max(found.solved[-1], wanted, cut.least, self._least_sampled), limit)
        return found._replace(solved=range(top + 1), last=1.0 if self.is_crossing else found.last)

    def sample(self, w: Array, step: Array, highest: int, regions: Array | None = None) -> ByOrder:
        if not self.is_axial:
            return super().sample(w, step, highest, regions)
        regions = np.full(len(w), self.media.host.index) if regions is None else regions
        table = self._by_order(w, regions, highest)
        jets = np.array([table[0], step.imag * table[1] + step.real * table[2]])

        def of_order(order: Order) -> dict[str, Array]:
            turns = np.exp(1j * order.m * self.azimuth * np.array([-1, 1])[: self.columns(order.m)])
            axial, scalar = np.moveaxis(jets[:, :, order.m, :, None] * turns, 1, 0)
            return {"z": axial, SCALAR_POTENTIAL: scalar}

        return of_order

    def _by_order(self, w: Array, regions: Array, highest: int) -> Array:
        """[value or ∂/∂ρ or ∂/∂z, A_z or Φ, order, point], were the path at φ = 0."""
        path, table = self.path, np.empty((3, 2, highest + 1, len(w)), complex)
        phases = path.phases(np.outer(w.real, [0, 0, 1]), self.omega)
        for index in np.unique(regions).tolist():
            constants, chosen = _constants(self.media.regions[index]), regions == index
            radii, rows = np.unique(w.imag[chosen], return_inverse=True)
            gamma, amplitudes = (
                path.decay(self.omega, constants),
                path.amplitudes(self.omega, constants[0]),
            )
            jet = bessel.graf(highest, gamma, radii, path.radius)[..., rows] * phases[chosen]
            table[:2, ..., chosen] = jet[:, None] * amplitudes[2:, None, None]
        table[2] = 1j * path.wave_vector(self.omega)[2] * table[0]
        return table

    # Its field at points.

    def _media_at(self, points: Array, regions: Array) -> Array:
        """The regions whose free fields hold at points that lie in these."""
        return regions

    def _beyond_free(self, points: Array, regions: Array) -> Array:
        """What the known field has beyond those, laid out as `Path.potentials`."""
        return np.zeros((4, len(points), 4), complex)

    def _potentials(self, points: Array, regions: Array, is_total: bool) -> Array:
        """Likewise all that the series lack, of the total or the scattered field."""
        regions, host = self._media_at(points, regions), _constants(self.region)
        total, lacks_host = self._beyond_free(points, regions), np.full(len(points), not is_total)
        for index in np.intersect1d(regions, self.subtracted).tolist():
            constants, chosen = _constants(self.media.regions[index]), regions == index
            if is_total or constants != host:
                total[:, chosen] += self.path.potentials(points[chosen], self.omega, constants)
            else:
                lacks_host &= ~chosen
        total[:, lacks_host] -= self.path.potentials(points[lacks_host], self.omega, host)
        return total

    def left_out(self, quantity: Quantity, points: Array, regions: Array, is_total: bool) -> Array:
        if self.is_close and self.ignores_fields:
            _checks.warn(
                "This electron crosses a body or passes close to one, so only the azimuthal orders "
                "that its loss and its emission need were solved. Near the surfaces, its field may "
                "have no correct digit. To look at it, solve with a field_tol, such as 1e-2."
            )
        potentials = self._potentials(points, regions, is_total)
        if quantity != "components":
            return fields_of(potentials, self.omega)[int(quantity == "magnetic")]
        return self._at_points(along_steps(potentials, 0 * points[:, None]).__getitem__, points)

    def _known_jets(self, points: Array, steps: Array, regions: Array | None) -> Jets:
        sides = np.broadcast_to(
            self.media.host.index if regions is None else regions, points.shape[:-1]
        )
        potentials = self._potentials(points.reshape(-1, 3), sides.ravel(), True)
        return along_steps(potentials, steps).__getitem__


def _constants(region: Region) -> tuple[complex, complex]:
    assert region.constants
    return region.constants
