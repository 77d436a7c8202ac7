"""The power that each body of a scene absorbs, in the units of `faces`."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.excitation import Excitation
from .._mesh.discretisation import MESH
from .._mesh.faces import FaceGrid
from .._mesh.grids import ElementGrid
from .._mesh.interfaces import MeshInterface
from .._mesh.media import SceneMedia
from .._mesh.spaces import Faces, Space
from .._model.jets import Known
from .._nested.geometry.plan import Order
from .._nested.grids import BATCH, slices
from .._nested.loads import ByOrder, KnownField
from .._nested.subdomains.base import Series
from .._physics.waves import wave_in
from .._types import Array

Density = Callable[[dict[str, Known], int], Array]
"""From the unknowns of an order, weighted power [..., element, ξ, η]."""


class MeshAbsorber:
    """As `Absorber`. Where an operator's loss is not known, the flux into the body stands in."""

    def __init__(self, excitation: Excitation, space: Space, highest: int) -> None:
        assert isinstance(excitation.media, SceneMedia)
        self._excitation, self._media, self._space, self._highest = (
            excitation,
            excitation.media,
            space,
            highest,
        )
        self._operator, self._omega = excitation.operator, excitation.media.omega.real
        self._is_electromagnetic = wave_in(excitation.media.host).is_electromagnetic
        self._count, self.is_quadratic, self.has_fluxes = space.degree + 2, True, False
        self._parts: list[tuple[int, ElementGrid, Density, ByOrder | None]] = []
        for region in set(space.regions.tolist()) - {
            *excitation.source_regions,
            *range(excitation.media.scene.first_body),
        }:
            self._add_body(region)
        for interface in self._media.special_interfaces:
            if interface.law or self._media.scene.conditions[interface.sides[0]]:
                self._add_surface(interface)
        self.regions = {MESH} if self._parts else set()

    def _add(self, region: int, grid: ElementGrid, density: Density) -> None:
        free = None
        if (
            isinstance(self._excitation, KnownField)
            and self._space.regions[grid.elements[0]] in self._excitation.subtracted
        ):
            free = self._excitation.gradients(grid.w.ravel(), self._highest)
        self._parts.append((self._media.geometry.layers[region], grid, density, free))

    def _add_body(self, index: int) -> None:
        region, operator = self._media.regions[index], self._operator
        wave, space = wave_in(region), self._space
        if wave.is_ordinary and region.is_lossless:
            return
        if self._is_electromagnetic and not wave.is_electromagnetic:
            is_own = space.regions[space.faces.element] == index
            self._add_outflow(index, space.faces.take(is_own), -1)
            return
        grid = ElementGrid.gauss(
            space, self._media, np.flatnonzero(space.regions == index), self._count
        )
        volume = 2 * np.pi * grid.volume

        def electromagnetic(jets: dict[str, Known], m: int) -> Array:
            index = region.k / self._omega
            epsilon = grid.permittivity if wave.is_ordinary else _rounded(index * wave.admittance)
            density = np.imag(epsilon) * np.abs(grid.field(operator.electric, jets, m)) ** 2
            if not wave.is_ordinary:
                density += (
                    _rounded(index / wave.admittance).imag
                    * np.abs(grid.field(operator.magnetic, jets, m)) ** 2
                )
            return self._omega**2 * volume * density

        def scalar(jets: dict[str, Known], m: int) -> Array:
            ((name, (value, d_rho, d_z)),) = jets.items()
            turning = operator.orders(m)[name] / grid.w.imag * value
            stiffness = grid.each(lambda medium: operator.equation(name, medium)[0])
            term = grid.each(lambda medium: operator.equation(name, medium)[1].get(name, 0.0))
            gradient = np.abs(d_rho) ** 2 + np.abs(d_z) ** 2 + np.abs(turning) ** 2
            return volume * (term.imag * np.abs(value) ** 2 - stiffness.imag * gradient)

        self._add(index, grid, electromagnetic if self._is_electromagnetic else scalar)

    def _add_surface(self, interface: MeshInterface) -> None:
        space = self._space
        is_own = (space.cells.segments.sides[space.faces.segment] == interface.sides).all(axis=1)
        for region in interface.sides:
            faces = space.faces.take(is_own & (space.regions[space.faces.element] == region))
            if not faces.element.size:
                continue
            if not interface.law:
                self._add_outflow(interface.sides[0], faces, 1)
            elif region == interface.sides[1]:
                for face_grid, grid in self._on(faces):
                    self._add(interface.sides[0], grid, self._in_sheet(interface, face_grid, grid))

    def _on(self, faces: Faces) -> list[tuple[FaceGrid, ElementGrid]]:
        space, count = self._space, self._count
        return [
            (FaceGrid(space, own, count), ElementGrid.on_faces(space, self._media, own, count))
            for own in faces.by_direction()
        ]

    def _in_sheet(
        self, interface: MeshInterface, face_grid: FaceGrid, grid: ElementGrid
    ) -> Density:
        surface = interface.at(face_grid.w.ravel(), (face_grid.sense * face_grid.slope).ravel())
        law, area = (
            interface.written(surface)[1],
            (face_grid.weights * np.abs(face_grid.outward)).ravel(),
        )
        assert law
        weights = 2 * np.pi * self._omega * law.dissipation * area
        tangent = (face_grid.slope / np.abs(face_grid.slope)).reshape(grid.w.shape)
        self.is_quadratic &= bool(self._operator._potentials)

        def density(jets: dict[str, Known], m: int) -> Array:
            radial, azimuthal, axial = grid.field(self._operator.electric, jets, m)
            along = radial * tangent.imag + axial * tangent.real
            return weights.reshape(tangent.shape) * (np.abs(along) ** 2 + np.abs(azimuthal) ** 2)

        return density

    def _add_outflow(self, region: int, faces: Faces, sign: int) -> None:
        """The power that leaves the elements through these faces."""
        self.is_quadratic, self.has_fluxes = False, True
        for face_grid, grid in self._on(faces):
            normal = (
                sign * 2 * np.pi * (face_grid.weights * face_grid.outward).reshape(grid.w.shape)
            )
            self._add(region, grid, self._through(grid, normal))

    def _through(self, grid: ElementGrid, normal: Array) -> Density:
        operator = self._operator

        def density(jets: dict[str, Known], m: int) -> Array:
            if self._is_electromagnetic:
                e, h = (grid.field(f, jets, m) for f in (operator.electric, operator.magnetic))
                flow = self._omega * np.cross(e, h.conj(), axis=0).real
                return flow[0] * normal.imag + flow[2] * normal.real
            ((name, (value, d_rho, d_z)),) = jets.items()
            stiffness = grid.each(lambda medium: operator.equation(name, medium)[0])
            return (value.conj() * stiffness * (d_rho * normal.imag + d_z * normal.real)).imag

        return density

    def __call__(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None
    ) -> Array:
        power = np.zeros(self._media.geometry.layers[-1])
        for layer, grid, density, free in self._parts:
            own, known = grid.taken(series[MESH]), free(order) if free else {}
            for part in slices(len(next(iter(own.values()))), BATCH // grid.w.size):
                jets = grid.jets({name: values[part] for name, values in own.items()})
                for name, values in known.items():
                    values = values[..., part] if mixing is None else values @ mixing[:, part]
                    values = values.swapaxes(1, 2).reshape(3, -1, *grid.w.shape)
                    jets[name] = Known(*(np.array(jets[name]) + values))
                power[layer] += density(jets, order.m).sum()
        return power


def _rounded(value: complex) -> complex:
    """Without an imaginary part that is only rounding error."""
    return value if abs(value.imag) > 1e-14 * abs(value) else complex(value.real)
