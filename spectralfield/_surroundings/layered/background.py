"""A source over a substrate, whose field without the bodies is known: waves, or a dipole."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ..._core.frames import Frame
from ..._excitations.source import FieldExcitation, Jets
from ..._model.free_fields import along_steps, fields_of
from ..._physics.fields import Quantity
from ..._physics.media import Media
from ..._types import Array
from ...sources import Source
from .dipoles import SecondaryField
from .illumination import BeamWaves, PlaneWaves
from .media import LayeredMedia
from .radiators import Radiator

GRAZING = 1e-7
"""The least |cos θ| of a wave."""

_REFLECTED, _INTEGRATED = 3e-14, 1e-11  # the relative errors of a wave's field, and of a dipole's


class LayeredExcitation(FieldExcitation):
    """A source whose field without the bodies is known on a substrate."""

    @property
    @abstractmethod
    def radiators(self) -> list[tuple[Radiator, Array]]:
        """What makes the outgoing part of that field, each with the x and y of its axis."""


class SubstrateExcitation(LayeredExcitation):
    """The series leave the bare substrate's field out in all slabs, and so only bodies scatter.

    For a dipole, that field is the secondary one, and in its own slab the free field too.
    """

    media: LayeredMedia

    def __init__(self, media: Media, source: Source, frame: Frame) -> None:
        assert isinstance(media, LayeredMedia)
        self.media, self.stack = media, media.stack
        super().__init__(media, source, frame)
        self.has_scalar_potential = True
        if not self.operator._has_potentials:
            raise ValueError(
                f"{type(self.operator).__name__} cannot describe the field of {source!r} on a "
                "substrate. Leave out operator=."
            )
        self.secondary: SecondaryField | None = None
        self._known: list[tuple[complex, Callable[[Array, Array], Array]]]
        if (moments := source._point_moments()) is not None:
            self.secondary = SecondaryField(
                media, self.region.index, np.array(source.position), moments
            )
            self._known, self._noise = [(1.0, self.secondary)], _INTEGRATED
        else:
            self._known = [(weight, self._waves(term)) for weight, term in source._weighted_terms()]
            self._noise = _REFLECTED

    def _waves(self, source: Source) -> PlaneWaves | BeamWaves:
        half = self._half(source)
        if wave := source._plane_wave():
            epsilon = self.stack.permittivities[half]
            at_origin = source._checked_fields(np.zeros((1, 3)), self.omega, epsilon)[0, 0]
            return PlaneWaves.single(self.stack, half, wave[0], at_origin)
        beam = source._focused_beam()
        assert beam
        return BeamWaves(self.stack, half, beam)

    @property
    def radiators(self) -> list[tuple[Radiator, Array]]:
        dipole = self.secondary
        return [(dipole.rings(has_free_field=True), dipole.position[:2])] if dipole else []

    def _source_regions(self) -> Sequence[int]:
        return *np.flatnonzero(self.stack.filled).tolist(), self.media.host.index

    def _entry(self, media: Media) -> int:
        """The host's, if waves arrive from both sides."""
        return min(self._half(term) for _, term in self.source._weighted_terms())

    def _half(self, source: Source) -> int:
        """The one that a wave arrives through."""
        stack = self.stack
        direction = source._direction_of_travel()
        if direction is None or not (source._plane_wave() or source._focused_beam()):
            raise ValueError(
                f"{source._name_of_its_class()} arrives from infinity, and its free field does not "
                "tell what a substrate reflects of it. Write it as a sum of each PlaneWave in it; "
                "or, if it is an emitter, give it a position."
            )
        if abs(direction[2]) < GRAZING:
            raise ValueError(
                f"{source!r} travels along the substrate, and so never arrives. Use θ > π/2 for a "
                "wave from the host, such as theta=np.pi, or θ < π/2 for one from below."
            )
        half = stack.halves[bool(direction[2] > 0)]
        if stack.is_uniaxial[half]:
            raise ValueError(
                f"{source!r} travels upwards, from within {self.media.regions[half].material!r}. A "
                "source needs an isotropic medium: use theta=np.pi, or any θ > π/2, to light it "
                "from above, or make the crystal a film on an isotropic half-space."
            )
        if not stack.is_transparent(half):
            material = self.media.regions[half].given_material
            remedy = "use theta=np.pi, or any θ > π/2, to light it from above"
            if not stack.filled[0]:
                remedy = "light it through a transparent substrate, or use an emitter"
            elif not half or (stack.filled[half] and stack.permittivities[half].real > 0):
                remedy = "give it the real part of its ε" + f", or {remedy}" * bool(half)
            raise ValueError(
                f"{source!r} travels {'up' if half else 'down'}wards, from within "
                f"{material!r}, which is not lossless and transparent. "
                f"No wave arrives from there: {remedy}."
            )
        return half

    def _slabs(self, points: Array, regions: Array | None) -> Array:
        """A region that is a slab says which side of a plane its points are on."""
        slabs = self.stack.slab_at(points[..., 2])
        return slabs if regions is None else np.where(regions < len(self.stack.k), regions, slabs)

    def _background(self, points: Array, slabs: Array) -> Array:
        """As `SecondaryField` gives it, without a dipole's free field."""
        return functools.reduce(np.add, (c * known(points, slabs) for c, known in self._known))

    def _has_free_field(self, slabs: Array) -> Array:
        return (slabs == self.region.index) & (self.secondary is not None)

    def _background_jets(self, points: Array, steps: Array, slabs: Array) -> dict[str, Array]:
        return along_steps(self._background(points.reshape(-1, 3), slabs.ravel()), steps)

    def _known_jets(self, points: Array, steps: Array, regions: Array | None) -> Jets:
        slabs = self._slabs(points, regions)
        jets, is_own = self._background_jets(points, steps, slabs), self._has_free_field(slabs)
        free = self._free_jets(points[is_own], steps[is_own])
        for quantity, total in jets.items() if is_own.any() else ():
            total[:, is_own] += free(quantity)
        return jets.__getitem__

    def _background_values(self, quantity: Quantity, points: Array, slabs: Array) -> Array:
        if quantity == "components":
            jets = self._background_jets(points[:, None], 0 * points[:, None], slabs[:, None])
            return self._at_points(jets.__getitem__, points)
        return fields_of(self._background(points, slabs), self.omega)[int(quantity == "magnetic")]

    def _known_fields(self, points: Array) -> Array:
        slabs = self._slabs(flat := points.reshape(-1, 3), None)
        fields = fields_of(self._background(flat, slabs), self.omega)
        is_own = self._has_free_field(slabs)
        if is_own.any():
            fields[:, is_own] += self.fields(flat[is_own])
        return fields.reshape(2, *points.shape)

    def incident(self, quantity: Quantity, points: Array) -> Array:
        """Of a wave, it is all of the bare substrate's field."""
        if self.point is not None:
            return super().incident(quantity, points)
        return self.left_out(quantity, points, np.full(len(points), self.source_regions[-1]), True)

    def left_out(self, quantity: Quantity, points: Array, regions: Array, is_total: bool) -> Array:
        slabs, known = self._slabs(points, regions), 1 * np.isin(regions, self.subtracted)
        if self.point is None:
            known, is_total = known - int(not is_total), True
        free = known * self._has_free_field(slabs) - int(not is_total)
        values = self._weighted(free, quantity, lambda chosen: self._free(quantity, points[chosen]))
        return values + self._weighted(
            known,
            quantity,
            lambda chosen: self._background_values(quantity, points[chosen], slabs[chosen]),
        )

    @property
    def background_reaction(self) -> complex:
        return self.secondary.reaction if self.secondary else 0j
