"""A field that was solved on a substrate. Beyond the mesh, it is what the outer boundary radiates."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from .._nested.expansion import MIRRORED, FourierMode, Quantity
from .._surroundings.layered.radiators import Radiator
from .._surroundings.layered.stack import Stack
from .._types import Array
from ..domains import Domain
from .discretisation import EXTERIOR, MESH, MeshDiscretisation
from .expansion import MeshExpansion
from .faces import FaceGrid

_EXTRA_NODES = (
    3  # beyond the outer boundary's degree, for waves that vary no faster than its own field
)
_CLOSE = 2.0  # within this many lengths of its faces, a point needs more of them
_DIGITS = 26.0  # the rule for points close to the outer boundary is right to exp(−this)


@attrs.frozen(eq=False)
class StratifiedExpansion(MeshExpansion):
    """It has no region. The exterior's series are the elements of the pml."""

    @property
    def stack(self) -> Stack:
        assert self.media.stack
        return self.media.stack

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.media.scene.ball, self.media.scene.ball.exterior()

    def coefficients(self) -> list[Array]:
        found = []
        for own in ~self.space.in_pml, self.space.in_pml:
            series = [{n: c[:, own] for n, c in mode.series[MESH].items()} for mode in self.modes]
            found.append(self._by_order(series, self.space.numbers[own].shape))
        return found

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        stack, pml = self.stack, self.space.plan.mesh.pml
        result = np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        owner, slabs = np.full(len(w), self.media.host.index), stack.slab_at(w.real)
        is_near = (stack.box.depth(w) > -(pml.buffer if pml else 0)) & (slabs < stack.filled.stop)
        result[:, is_near], owner[is_near] = self._in_cells(w[is_near], phi[is_near], quantity)
        is_close = stack.box.depth(w) > -_CLOSE * self._longest
        for close in (True, False) if pml else ():
            if (chosen := np.flatnonzero((is_close == close) & ~is_near)).size:
                radiator = self._close if close else self.radiator
                result[:, chosen] = radiator.field(w[chosen], phi[chosen], slabs[chosen], quantity)
        return result, owner

    @functools.cached_property
    def rim(self) -> FaceGrid:
        """With the nodes that its own functions need."""
        space = self.space
        degree = (space.outer_faces.of(space.numbers) < space.size).sum(axis=1).max()
        return FaceGrid(space, space.outer_faces, int(degree) + _EXTRA_NODES)

    @functools.cached_property
    def radiator(self) -> Radiator:
        """For the far field, and for points that are not close to the outer boundary."""
        return self._radiator(self.rim)

    @property
    def _longest(self) -> float:
        """Of the outer boundary's faces."""
        return float(np.abs(np.diff(self.rim.ends)).max())

    @functools.cached_property
    def _close(self) -> Radiator:
        """For points as near as the pml's ring."""
        pml = self.space.plan.mesh.pml
        assert pml
        count = (len(self.rim.nodes) + _DIGITS / math.asinh(2 * pml.buffer / self._longest)) / 2
        return self._radiator(
            FaceGrid(self.space, self.space.outer_faces, max(int(count), len(self.rim.nodes)))
        )

    def on_rim(self, terms: Array) -> Array:
        """A series [term of the outer boundary, column], padded to the whole skeleton."""
        whole = np.zeros((self.space.size + 1, terms.shape[1]), complex)
        whole[self.space.outer_dofs] = terms
        return whole

    def _radiator(self, rim: FaceGrid) -> Radiator:
        """Green's identity: the field outside is ∮ (u ∂G/∂n − G ∂u/∂n) dS."""
        w, stiffnesses = np.hstack([rim.ends, rim.w]), self.media.stiffnesses(rim.regions)
        normals, strengths = (rim.weights * rim.outward)[..., None], {}
        for order, series in self.modes:
            parts = []
            for name, (values, fluxes) in series[EXTERIOR].items():
                own = np.zeros((3, *w.shape, values.shape[1]), complex)
                own[0] = -rim.spread(self.on_rim(fluxes)) / stiffnesses[name][:, None, None]
                own[1:, :, 2:] = rim.values(self.on_rim(values)) * [normals.imag, normals.real]
                parts.append(own.reshape(3, w.size, -1))
            strengths[order.m] = np.stack(parts, axis=2)
        return Radiator(self.media, w.ravel(), rim.regions.repeat(w.shape[1]), strengths)


def expansion_on(
    own: MeshDiscretisation, modes: Sequence[FourierMode], cutoff: float
) -> MeshExpansion:
    kind = StratifiedExpansion if own.media.stack else MeshExpansion
    return kind(own.subdomains, modes, own.points, cutoff, own.media, own.space)
