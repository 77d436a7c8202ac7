"""A source over a substrate, whose field without the bodies is known: a plane wave, or a dipole."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...sources import Source
from ..fields.echoes import DipoleEcho, WaveEcho, fields_of
from ..fields.expansion import Quantity
from ..geometry.layout import Layout
from ..media.media import Media
from ..media.scenes import SceneMedia
from .frames import Frame
from .source import Jets, SourceDrive, place_of

_GRAZING = 1e-7  # the least |cos θ| of a wave
_NEARER = 0.5  # a level that is this much nearer to a dipole than any body would set its orders
_REFLECTED, _INTEGRATED = 3e-14, 1e-11  # the relative errors of a wave's echo, and of a dipole's


def is_bare(layout: Layout, source: Source) -> bool:
    """Whether the bare field is subtracted. Otherwise the free field is, within the box.

    That is quicker for a dipole close to a body, and keeps the digits of one in a hole's mouth.
    """
    assert layout.scene and layout.box
    if source.position is None:
        return True
    if source._electric_dipole() is None:
        return False
    drawing, point = layout.scene.drawing, place_of(source, Frame())[0]
    if layout.is_empty or not layout.box.holds(point):
        return True
    seams = drawing.surfaces.take(drawing.surfaces.sides.max(axis=1) >= drawing.first_body)
    gap = np.abs(point.real - np.array(layout.box.levels)).min()
    is_outside = drawing.region_at(np.array([point]))[0] < drawing.first_body
    return bool(
        point.imag > gap and is_outside and gap < _NEARER * drawing.distance(seams, point).min()
    )


class BareDrive(SourceDrive):
    """The series leave the bare substrate's field out in all slabs, and so only bodies scatter.

    That field is an echo, and in the source's own slab its free field too.
    """

    media: SceneMedia

    def __init__(self, media: Media, source: Source, frame: Frame) -> None:
        assert isinstance(media, SceneMedia) and media.stack
        self.stack = media.stack
        super().__init__(media, source, frame)
        if not self.operator._potentials:
            raise ValueError(
                f"{type(self.operator).__name__} cannot describe the field of {source!r} on a "
                "substrate. Leave out operator=."
            )
        self.echo: WaveEcho | DipoleEcho
        if wave := source._plane_wave():
            self.echo, self._noise = WaveEcho(self.stack, self.domain, *wave), _REFLECTED
        else:
            position, moment = np.array(source.position), source._electric_dipole()
            assert moment is not None
            self.echo, self._noise = DipoleEcho(media, self.domain, position, moment), _INTEGRATED

    def _home(self) -> Sequence[int]:
        return *range(self.stack.filled.stop), self.media.host.element.index

    def _entry(self, media: Media) -> int:
        source, stack = self.source, self.stack
        if (wave := source._plane_wave()) is None:
            raise ValueError(
                f"{type(source).__name__} arrives from infinity, and its free field does not tell "
                "what a substrate reflects of it. Solve for each PlaneWave in it and add the "
                "fields; or, if it is an emitter, give it a position."
            )
        if abs(wave[0][2]) < _GRAZING:
            raise ValueError(
                f"{source!r} travels along the substrate, and so never arrives. Use θ > π/2 for a "
                "wave from the host, such as theta=np.pi, or θ < π/2 for one from below."
            )
        half = stack.halves[bool(wave[0][2] > 0)]
        if not stack.is_transparent(half):
            material = media.fillings[half].element.domain.material
            remedy = "use theta=np.pi, or any θ > π/2, to light it from above"
            if not half or (half < stack.filled.stop and stack.permittivities[half].real > 0):
                remedy = "give it the real part of its ε" + f", or {remedy}" * bool(half)
            raise ValueError(
                f"{source!r} travels {'up' if half else 'down'}wards, from within "
                f"{material!r}, which is not lossless and transparent. "
                f"No wave arrives from there: {remedy}."
            )
        return half

    def _slabs(self, points: Array, regions: Array | None) -> Array:
        """A region that is a slab says which side of a level its points are on."""
        slabs = self.stack.slab_at(points[..., 2])
        return slabs if regions is None else np.where(regions < len(self.stack.k), regions, slabs)

    def _echo_jets(self, points: Array, steps: Array, slabs: Array) -> dict[str, Array]:
        value, *slopes = self.echo(points.reshape(-1, 3), slabs.ravel())
        slope = np.einsum("ipc,pi->pc", slopes, steps.reshape(-1, 3))
        jet = np.array([value, slope]).reshape(2, *slabs.shape, 4)
        return {"vector": jet[..., :3], "scalar": jet[..., 3]}

    def _known_jets(self, points: Array, steps: Array, regions: Array | None) -> Jets:
        slabs = self._slabs(points, regions)
        jets, is_own = self._echo_jets(points, steps, slabs), slabs == self.domain
        free = self._free_jets(points[is_own], steps[is_own])
        for quantity, total in jets.items():
            total[:, is_own] += free(quantity)
        return jets.__getitem__

    def _echo_values(self, quantity: Quantity, points: Array, slabs: Array) -> Array:
        if quantity == "carriers":
            jets = self._echo_jets(points[:, None], 0 * points[:, None], slabs[:, None])
            return self._at_points(jets.__getitem__, points)
        return fields_of(self.echo(points, slabs), self.omega)[int(quantity == "magnetic")]

    def _known_fields(self, points: Array) -> Array:
        slabs = self._slabs(flat := points.reshape(-1, 3), None)
        fields, is_own = fields_of(self.echo(flat, slabs), self.omega), slabs == self.domain
        fields[:, is_own] += self.fields(flat[is_own])
        return fields.reshape(2, *points.shape)

    def incident(self, quantity: Quantity, points: Array) -> Array:
        """Of a wave, it is all of the bare substrate's field."""
        if self.point is not None:
            return super().incident(quantity, points)
        return self.left_out(quantity, points, np.full(len(points), self.home[-1]), True)

    def left_out(self, quantity: Quantity, points: Array, owner: Array, is_total: bool) -> Array:
        slabs, echo = self._slabs(points, owner), 1 * np.isin(owner, self.subtracted)
        if self.point is None:
            echo, is_total = echo - int(not is_total), True
        free = echo * (slabs == self.domain) - int(not is_total)
        values = self._weighted(free, quantity, lambda own: self._free(quantity, points[own]))
        return values + self._weighted(
            echo, quantity, lambda own: self._echo_values(quantity, points[own], slabs[own])
        )
