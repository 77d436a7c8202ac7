"""A mesh on a substrate: a PML closes it, and the field beyond is what its box radiates."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np

from .._core.absorption import ohmic_loss
from .._nested.subdomains.base import Traces
from .._physics.fields import MIRRORED, FourierMode, Order, Quantity, Series
from .._surroundings.layered.contours import DEAD
from .._surroundings.layered.radiation import LayeredExpansion
from .._surroundings.layered.radiators import Radiator
from .._surroundings.layered.rings import Rings
from .._types import Array
from ..domains import Domain
from ..operators import SCALAR_POTENTIAL
from .closure import Closure
from .expansion import MeshExpansion
from .faces import FaceGrid
from .media import SubstrateMedia
from .quadratures import EXTERIOR, MESH
from .spaces import Space

_EXTRA_NODES = 3  # beyond the degree on the box, for waves that vary no faster than its field
_MOST_NODES = 2000  # on one face, which then takes seconds
_CLOSE = 2.0  # within this many lengths of its faces, a point needs more of them
# The field beyond is right to exp(−this) of the solution's error, which allows for the powers of κ
# in a near field. A rule along the outer boundary need not be better than exp(−`_DIGITS`).
_BELOW_ERROR, _DIGITS = 11.0, 26.0


class _Boundary(FaceGrid):
    """The sides of the box, with a ring of sources at each end and each node of a face."""

    def __init__(self, space: Space, least: int = 0) -> None:
        """It has at least so many nodes on a face."""
        degree = (space.outer_faces.of(space.numbers) < space.size).sum(axis=1).max()
        super().__init__(space, space.outer_faces, max(int(degree) + _EXTRA_NODES, least))
        self.rings, normals = np.hstack([self.ends, self.w]), self.weights * self.outward
        self.normals = np.array([normals.imag, normals.real])
        """[ρ or z, face, node], times the area."""
        self.lines: list[tuple[Array, int, Array, Array]] = []
        """The faces of each side within one slab, with the slab, z and ρ of its `Rings`."""
        arcs = space.cells.segments.arc[self.faces.segment]
        for arc, slab in np.unique(np.c_[arcs, self.regions], axis=0).tolist():
            chosen = (arcs == arc) & (self.regions == slab)
            z, rho = self.rings[chosen].real.ravel(), self.rings[chosen].imag.ravel()
            places = (z[:1], rho) if np.ptp(z) < np.ptp(rho) else (z, rho[:1])
            self.lines.append((chosen, slab, *places))

    def padded(self, terms: Array) -> Array:
        """A series [term of the outer boundary, column], padded to the whole skeleton."""
        whole = np.zeros((self.space.size + 1, terms.shape[1]), complex)
        whole[self.space.outer_dofs] = terms
        return whole


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BoxExpansion(MeshExpansion, LayeredExpansion):
    """The elements of the PML count as the exterior's domain."""

    media: SubstrateMedia
    digits: float
    """Waves that have fallen by exp(−this) are left out of the field beyond."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.media.scene.ball, self.media.scene.ball.exterior()

    def coefficients(self) -> list[Array]:
        found = []
        for is_chosen in ~self.space.in_pml, self.space.in_pml:
            series = [
                {n: c[:, is_chosen] for n, c in mode.series[MESH].items()} for mode in self.modes
            ]
            found.append(self._by_order(series, self.space.numbers[is_chosen].shape))
        return found

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        stack, pml = self.media.stack, self.space.plan.mesh.pml
        result = np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        regions, slabs = np.full(len(w), self.media.host.index), stack.slab_at(w.real)
        is_near = (stack.box.depth(w) > -(pml.buffer if pml else 0)) & stack.filled[slabs]
        result[:, is_near], regions[is_near] = self._in_cells(w[is_near], phi[is_near], quantity)
        is_close = stack.box.depth(w) > -_CLOSE * self._lengths.max()
        for close in (True, False) if pml else ():
            if (chosen := np.flatnonzero((is_close == close) & ~is_near)).size:
                radiator = self._close if close else self.radiator
                assert radiator
                result[:, chosen] = radiator.field(w[chosen], phi[chosen], slabs[chosen], quantity)
        return result, regions

    @property
    def boundary(self) -> _Boundary:
        """With the nodes that its own functions need."""
        return self.space.plan.once(_Boundary, self.space)

    @functools.cached_property
    def radiator(self) -> Radiator | None:
        return self._radiator(self._lines(self.boundary)) if self.space.plan.mesh.pml else None

    def radiators(self, wavenumber: float) -> list[tuple[Radiator, Array]]:
        return [(self.radiator, np.zeros(2))] if self.radiator else []

    @property
    def _lengths(self) -> Array:
        """Of the outer boundary's faces. One that sends out rays counts as longer."""
        smoothing = self.media.stack.smoothing[self.boundary.regions]
        return np.abs(np.diff(self.boundary.ends))[:, 0] / smoothing.clip(1e-100)

    @functools.cached_property
    def _close(self) -> Radiator:
        """For points as near as the PML's ring."""
        pml, has_rays = self.space.plan.mesh.pml, self.media.stack.has_rays
        assert pml
        lines = []
        for kind in np.unique(has_rays[self.boundary.regions]).tolist():
            longest = self._lengths[has_rays[self.boundary.regions] == kind].max()
            rate = math.asinh(2 * pml.buffer / longest)
            count = int((len(self.boundary.nodes) + min(self.digits, _DIGITS) / rate) / 2)
            if count > _MOST_NODES:
                raise ValueError(
                    "The rays in this hyperbolic substrate are too sharp to be followed away from "
                    "the bodies. Ask for the field nearer to them, or give the crystal more loss."
                )
            boundary = self.space.plan.once(_Boundary, self.space, count)
            lines += [line for line in self._lines(boundary) if has_rays[line.slab] == kind]
        return self._radiator(lines)

    def _radiator(self, lines: Sequence[Rings]) -> Radiator:
        pairs = ((m, next(iter(series[EXTERIOR].values()))) for (m, *_), series in self.modes)
        columns = {m: pair.shape[2] for m, pair in pairs}
        return Radiator(self.media, lines, columns, digits=self.digits)

    def _lines(self, boundary: _Boundary) -> list[Rings]:
        """Green's identity: the field outside is ∮ (u ∂G/∂n − G ∂u/∂n) dS."""
        stiffnesses = self.media.stiffnesses(boundary.regions)
        outside = [series[EXTERIOR] for _, series in self.modes]
        pairs = [[series[name] for series in outside] for name in stiffnesses]
        # [value or flux, term, unknown and column]
        traces = np.concatenate([pair for each in pairs for pair in each], axis=2)
        values, fluxes = map(boundary.padded, traces)
        strengths = np.zeros((3, *boundary.rings.shape, traces.shape[2]), complex)
        strengths[0] = boundary.spread(fluxes)
        strengths[1:, :, 2:] = boundary.values(values) * boundary.normals[..., None]
        strengths = strengths.reshape(*strengths.shape[:3], len(pairs), -1)
        strengths[0] /= -np.transpose(list(stiffnesses.values()))[:, None, :, None]
        if (steps := self.media.anisotropies(boundary.regions)[:, None, None]).any():
            # Φ multiplies the whole flux of the Green function, which has a term in its E_z.
            across = steps * strengths[2, :, :, 3]
            strengths[0, :, :, 2] += self.media.omega**2 * across
            strengths[2, :, :, 3] += across / stiffnesses[SCALAR_POTENTIAL][:, None, None]
        return [
            Rings(slab, z, rho, strengths[:, chosen].reshape(3, -1, *strengths.shape[3:]))
            for chosen, slab, z, rho in boundary.lines
        ]

    def outflow(self) -> float:
        """What leaves the box, and what heats the substrate within it."""
        lossy = np.flatnonzero(self.media.stack.is_lossy).tolist()
        volumes = [points for slab in lossy for points in self.quadratures.volumes(slab)]
        heats = [ohmic_loss(points, None, 0) for points in volumes]
        return self._flux() + float(sum(heat(*mode, None) for heat in heats for mode in self.modes))

    def _flux(self) -> float:
        """Poynting's flux, from Green's form of the unknowns.

        The discrete equations conserve that, so a strong near field takes no digits from it.
        """
        total = 0.0
        boundary, omega, operator = self.boundary, self.media.omega.real, self.media.operator
        normals = boundary.weights * boundary.outward
        epsilon = self.media.stack.permittivities[boundary.regions, None]
        for _, series in self.modes:
            traces, weights = series[EXTERIOR], operator._pairing(omega)
            total += sum((weights[name] * np.vdot(*traces[name])).imag for name in traces)
            values = [
                np.moveaxis(boundary.values(boundary.padded(u)), -1, 0) for u, _ in traces.values()
            ]
            if operator._has_potentials:
                plus, minus, axial, scalar = values
                normal = (plus + minus) / 2 * normals.imag + axial * normals.real
                total += 2 * omega**2 * (epsilon.imag * (normal * scalar.conj()).real).sum()
            else:
                curvature = (1 / epsilon).imag * normals.imag / boundary.w.imag
                total += (curvature * np.abs(values[0]) ** 2).sum() / omega**2
        return float(2 * np.pi * total)


class PmlClosure(Closure):
    """The PML is part of the mesh. The field beyond follows from that on the box."""

    def series(
        self,
        order: Order,
        skeleton: Mapping[str, Array],
        particular: tuple[Series, Traces],
        in_pml: Callable[[], Array],
    ) -> Series:
        """[value or flux, term of the outer boundary, column]"""
        # The flux that the PML's equations ask for has the square of the field's error.
        terms, fluxes = self.space.outer_dofs, -in_pml()
        pairs = zip(skeleton.items(), fluxes, strict=True)
        return {name: np.array([values[terms], flux[terms]]) for (name, values), flux in pairs}

    def expansion(self, modes: Sequence[FourierMode], error: float) -> BoxExpansion:
        media = self.quadratures.media
        assert isinstance(media, SubstrateMedia)
        digits = min(_BELOW_ERROR - math.log(error), DEAD)
        return BoxExpansion(media=media, modes=modes, quadratures=self.quadratures, digits=digits)
