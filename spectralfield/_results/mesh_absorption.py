"""The power that each body of a scene absorbs, in the units of `faces`."""

from collections.abc import Callable, Sequence

import numpy as np

from .._model.jets import Known
from .._solver.coupling.borders import Border
from .._solver.coupling.skeleton import MESH
from .._solver.drives.base import Drive
from .._solver.drives.free_field import FreeFieldDrive, Sampled
from .._solver.fields.grids import BATCH, slices
from .._solver.geometry.plan import Order
from .._solver.geometry.spaces import Faces, Space
from .._solver.media.scenes import SceneMedia
from .._solver.media.seams import Seam
from .._solver.media.waves import wave_in
from .._solver.regions.base import Series
from .._solver.regions.patches import Patches
from .._types import Array

Density = Callable[[dict[str, Known], int], Array]
"""From the unknowns of an order, weighted power [..., element, ξ, η]."""


class MeshAbsorber:
    """As `Absorber`. Where an operator's loss is not known, the flux into the body stands in."""

    def __init__(self, drive: Drive, space: Space, highest: int) -> None:
        assert isinstance(drive.media, SceneMedia)
        self._drive, self._media, self._space, self._highest = drive, drive.media, space, highest
        self._operator, self._omega = drive.operator, drive.media.omega.real
        self._is_electromagnetic = wave_in(drive.media.host).is_electromagnetic
        self._count, self.is_quadratic, self.has_fluxes = space.degree + 2, True, False
        self._parts: list[tuple[int, Patches, Density, Sampled | None]] = []
        for region in set(space.regions.tolist()) - {
            *drive.home,
            *range(drive.media.scene.first_body),
        }:
            self._add_body(region)
        for seam in self._media.junctions:
            if seam.law or self._media.scene.conditions[seam.regions[0]]:
                self._add_surface(seam)
        self.regions = {MESH} if self._parts else set()

    def _add(self, region: int, patches: Patches, density: Density) -> None:
        free = None
        if (
            isinstance(self._drive, FreeFieldDrive)
            and self._space.regions[patches.elements[0]] in self._drive.subtracted
        ):
            free = self._drive.gradients(patches.w.ravel(), self._highest)
        self._parts.append((self._media.layout.layers[region], patches, density, free))

    def _add_body(self, region: int) -> None:
        filling, operator = self._media.fillings[region], self._operator
        wave, space = wave_in(filling), self._space
        if wave.is_ordinary and filling.is_lossless:
            return
        if self._is_electromagnetic and not wave.is_electromagnetic:
            is_own = space.regions[space.faces.element] == region
            self._add_outflow(region, space.faces.take(is_own), -1)
            return
        patches = Patches.gauss(
            space, self._media, np.flatnonzero(space.regions == region), self._count
        )
        volume = 2 * np.pi * patches.volume

        def electromagnetic(jets: dict[str, Known], m: int) -> Array:
            index = filling.k / self._omega
            epsilon = (
                patches.permittivity if wave.is_ordinary else _rounded(index * wave.admittance)
            )
            density = np.imag(epsilon) * np.abs(patches.field(operator.electric, jets, m)) ** 2
            if not wave.is_ordinary:
                density += (
                    _rounded(index / wave.admittance).imag
                    * np.abs(patches.field(operator.magnetic, jets, m)) ** 2
                )
            return self._omega**2 * volume * density

        def scalar(jets: dict[str, Known], m: int) -> Array:
            ((name, (value, d_rho, d_z)),) = jets.items()
            turning = operator.orders(m)[name] / patches.w.imag * value
            stiffness = patches.each(lambda medium: operator.equation(name, medium)[0])
            term = patches.each(lambda medium: operator.equation(name, medium)[1].get(name, 0.0))
            gradient = np.abs(d_rho) ** 2 + np.abs(d_z) ** 2 + np.abs(turning) ** 2
            return volume * (term.imag * np.abs(value) ** 2 - stiffness.imag * gradient)

        self._add(region, patches, electromagnetic if self._is_electromagnetic else scalar)

    def _add_surface(self, seam: Seam) -> None:
        space = self._space
        is_own = (space.cells.segments.sides[space.faces.segment] == seam.regions).all(axis=1)
        for region in seam.regions:
            faces = space.faces.take(is_own & (space.regions[space.faces.element] == region))
            if not faces.element.size:
                continue
            if not seam.law:
                self._add_outflow(seam.regions[0], faces, 1)
            elif region == seam.regions[1]:
                for border, patches in self._on(faces):
                    self._add(seam.regions[0], patches, self._in_sheet(seam, border, patches))

    def _on(self, faces: Faces) -> list[tuple[Border, Patches]]:
        space, count = self._space, self._count
        return [
            (Border(space, own, count), Patches.on_faces(space, self._media, own, count))
            for own in faces.by_direction()
        ]

    def _in_sheet(self, seam: Seam, border: Border, patches: Patches) -> Density:
        surface = seam.interface(border.w.ravel(), (border.sense * border.slope).ravel())
        law, area = seam.written(surface)[1], (border.weights * np.abs(border.outward)).ravel()
        assert law
        weights = 2 * np.pi * self._omega * law.dissipation * area
        tangent = (border.slope / np.abs(border.slope)).reshape(patches.w.shape)
        self.is_quadratic &= bool(self._operator._potentials)

        def density(jets: dict[str, Known], m: int) -> Array:
            radial, azimuthal, axial = patches.field(self._operator.electric, jets, m)
            along = radial * tangent.imag + axial * tangent.real
            return weights.reshape(tangent.shape) * (np.abs(along) ** 2 + np.abs(azimuthal) ** 2)

        return density

    def _add_outflow(self, region: int, faces: Faces, sign: int) -> None:
        """The power that leaves the elements through these faces."""
        self.is_quadratic, self.has_fluxes = False, True
        for border, patches in self._on(faces):
            normal = sign * 2 * np.pi * (border.weights * border.outward).reshape(patches.w.shape)
            self._add(region, patches, self._through(patches, normal))

    def _through(self, patches: Patches, normal: Array) -> Density:
        operator = self._operator

        def density(jets: dict[str, Known], m: int) -> Array:
            if self._is_electromagnetic:
                e, h = (patches.field(f, jets, m) for f in (operator.electric, operator.magnetic))
                flow = self._omega * np.cross(e, h.conj(), axis=0).real
                return flow[0] * normal.imag + flow[2] * normal.real
            ((name, (value, d_rho, d_z)),) = jets.items()
            stiffness = patches.each(lambda medium: operator.equation(name, medium)[0])
            return (value.conj() * stiffness * (d_rho * normal.imag + d_z * normal.real)).imag

        return density

    def __call__(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None
    ) -> Array:
        power = np.zeros(self._media.layout.layers[-1])
        for layer, patches, density, free in self._parts:
            own, known = patches.taken(series[MESH]), free(order) if free else {}
            for part in slices(len(next(iter(own.values()))), BATCH // patches.w.size):
                jets = patches.jets({name: values[part] for name, values in own.items()})
                for name, values in known.items():
                    values = values[..., part] if mixing is None else values @ mixing[:, part]
                    values = values.swapaxes(1, 2).reshape(3, -1, *patches.w.shape)
                    jets[name] = Known(*(np.array(jets[name]) + values))
                power[layer] += density(jets, order.m).sum()
        return power


def _rounded(value: complex) -> complex:
    """Without an imaginary part that is only rounding error."""
    return value if abs(value.imag) > 1e-14 * abs(value) else complex(value.real)
