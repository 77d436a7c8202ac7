"""A source over a substrate, whose field without the bodies is known: a plane wave, or a dipole."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..._model.jets import Known
from ..._types import Array
from ...operators import Medium
from ...sources import Source
from ..fields.expansion import Quantity
from ..fields.radiators import Radiator
from ..geometry.layout import Layout
from ..media.media import Media
from ..media.scenes import SceneMedia
from .frames import Frame
from .source import Jets, SourceDrive, place_of

_GRAZING = 1e-7  # the least |cos θ| of a wave
_NEARER = 0.5  # a level that is this much nearer to a dipole than any body would set its orders
_REFLECTED, _INTEGRATED = 3e-14, 1e-11  # the relative errors of a wave's echo, and of a dipole's

_Echo: TypeAlias = Callable[[Array, Array], Array]
"""At points (n, 3) in given slabs: [value or ∂/∂x, ∂/∂y, ∂/∂z, point, A_x, A_y, A_z or Φ]."""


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
        assert media.stack
        self.stack = media.stack
        super().__init__(media, source, frame)
        if not self.operator._potentials:
            raise ValueError(
                f"{type(self.operator).__name__} cannot describe the field of {source!r} on a "
                "substrate. Leave out operator=."
            )
        self.radiator: Radiator | None = None
        """Of a dipole, about its own axis."""
        if (moment := source._electric_dipole()) is None:
            self._echo, self._noise = self._of_wave(), _REFLECTED
        else:
            self._moment, self._noise = moment, _INTEGRATED
            self._echo, self.radiator = self._of_dipole(moment), self._rings(moment, is_echo=False)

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
            remedy = "use theta=np.pi, or any θ > π/2, to light it from above"
            raise ValueError(
                f"{source!r} travels {'up' if half else 'down'}wards, from within "
                f"{media.fillings[half].material!r}, which is not lossless and transparent. "
                f"No wave arrives from there: {remedy if half else 'use a lossless host'}."
            )
        return half

    def _of_wave(self) -> _Echo:
        stack, half, wave = self.stack, self.domain, self.source._plane_wave()
        assert wave
        (x, y, z), edge = wave[0], stack.tops[-1] * bool(half)
        waves = stack.waves_at(half, np.arctan2([np.hypot(x, y)], z))
        direct = np.zeros((2, len(stack.k), 1, 4, 1), complex)
        direct[int(not half), half, 0, :3, 0] = wave[1] * np.exp(1j * self.k * z * edge)
        up, down = (own[:, 0, :, 0] for own in waves.echoes(*direct))
        along = 1j * self.k * np.array([x, y])

        def echo(points: Array, slabs: Array) -> Array:
            phase, height = np.exp(points[:, :2] @ along)[:, None], points[:, 2]
            rising = phase * up[slabs] * waves.decay(slabs, height - stack.bottoms[slabs])
            falling = phase * down[slabs] * waves.decay(slabs, stack.tops[slabs] - height)
            value = rising + falling
            slope = waves.q[slabs] * (falling - rising)
            return np.array([value, along[0] * value, along[1] * value, slope])

        return echo

    def _rings(self, moment: Array, is_echo: bool) -> Radiator:
        """A = ω² p exp(ikR)/R and Φ = −div A / (ω² ε), as rings on the axis."""
        assert self.point is not None
        axial, turning = np.zeros((3, 1, 4, 1), complex), np.zeros((3, 1, 4, 2), complex)
        lowered = moment[0] - 1j * moment[1] * np.array([1, -1])
        axial[0, 0, 2], axial[2, 0, 3] = self.omega**2, 1 / self.permittivity
        turning[0, 0, 1], turning[1, 0, 3] = self.omega**2, 1 / self.permittivity
        strengths = {0: 2 * moment[2] * axial, 1: 2 * lowered * turning}
        place = np.array([self.point.real + 0j]), np.array([self.domain])
        return Radiator(self.media, *place, strengths, is_echo)

    def _of_dipole(self, moment: Array) -> _Echo:
        radiator, origin = (
            self._rings(moment, is_echo=True),
            np.array(self.source.position) * [1, 1, 0],
        )

        def gradients(jets: Mapping[str, Known], medium: Medium, m: int) -> list[Array]:
            """Each unknown, and its derivatives along ρ, φ and z."""
            return [
                part
                for (value, d_rho, d_z), mu in zip(
                    jets.values(), self.operator.orders(m).values(), strict=True
                )
                for part in (value, d_rho, 1j * mu / medium.rho * value, d_z)
            ]

        def echo(points: Array, slabs: Array) -> Array:
            w, phi = Frame().cylindrical(points - origin)
            total = np.zeros((4, 4, len(w)), complex)  # A_x ± iA_y, A_z and Φ
            for own, orders in radiator.near(w, slabs, gradients):
                for m, values in orders.items():
                    turns = np.exp(1j * np.outer([m + 1, m - 1, m, m], phi[own]))[:, None]
                    values = values.reshape(4, 4, -1, len(own))
                    total[..., own] += values[:, :, 0] * turns
                    if m:
                        mirrored = values[:, :, 1] * turns.conj() * [[1], [1], [-1], [1]]
                        total[..., own] += mirrored[[1, 0, 2, 3]]
            plus, minus, axial, scalar = total
            value, radial, azimuthal, slope = np.stack(
                [(plus + minus) / 2, (plus - minus) / 2j, axial, scalar], axis=-1
            )
            cosine, sine = np.cos(phi)[:, None], np.sin(phi)[:, None]
            across = cosine * radial - sine * azimuthal, sine * radial + cosine * azimuthal
            return np.array([value, *across, slope])

        return echo

    def _slabs(self, points: Array, regions: Array | None) -> Array:
        """A region that is a slab says which side of a level its points are on."""
        slabs = self.stack.slab_at(points[..., 2])
        return slabs if regions is None else np.where(regions < len(self.stack.k), regions, slabs)

    def _echo_jets(self, points: Array, steps: Array, slabs: Array) -> dict[str, Array]:
        value, *slopes = self._echo(points.reshape(-1, 3), slabs.ravel())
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
        return _fields(self._echo(points, slabs), self.omega)[int(quantity == "magnetic")]

    def _known_fields(self, points: Array) -> Array:
        slabs = self._slabs(flat := points.reshape(-1, 3), None)
        fields, is_own = _fields(self._echo(flat, slabs), self.omega), slabs == self.domain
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

    @functools.cached_property
    def reaction(self) -> complex:
        """p* · E of the echo at a dipole.

        That is a sum of two terms with real weights. Taken so, its imaginary part keeps its digits
        however near a lossless level the dipole is.
        """
        position, weights = self.source.position, np.abs(self._moment) ** 2
        echo = self._of_dipole(np.array([1.0, 0, 1]))(np.array([position]), np.array([self.domain]))
        across, _, along = _fields(echo, self.omega)[0, 0]
        return complex(across * weights[:2].sum() + along * weights[2])


def _fields(jets: Array, omega: float) -> Array:
    """E and H [·, point, 3] from an echo."""
    value, slopes = jets[0], jets[1:]
    curl = [slopes[i, :, j] - slopes[j, :, i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.array([value[:, :3] - slopes[..., 3].T, np.transpose(curl) / (1j * omega)])
