"""A field that was solved on a substrate. Beyond the mesh, it is what the rim radiates."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ..._types import Array
from ...domains import Domain
from ..coupling.borders import Border
from ..coupling.skeleton import EXTERIOR, MESH, MeshDiscretisation
from ..media.stack import Stack
from .expansion import MIRRORED, Mode, Quantity
from .meshed import MeshExpansion
from .radiators import Radiator

_EXTRA_NODES = 3  # beyond the rim's degree, for waves that vary no faster than its own field
_CLOSE = 2.0  # within this many lengths of its faces, a point needs more of them
_DIGITS = 26.0  # the rule for points close to the rim is right to exp(−this)


@attrs.frozen(eq=False)
class StratifiedExpansion(MeshExpansion):
    """It has no region. The exterior's series are the elements of the collar."""

    @property
    def stack(self) -> Stack:
        assert self.media.stack
        return self.media.stack

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.media.scene.ball, self.media.scene.ball.exterior()

    def coefficients(self) -> list[Array]:
        found = []
        for own in ~self.space.in_collar, self.space.in_collar:
            series = [{n: c[:, own] for n, c in mode.series[MESH].items()} for mode in self.modes]
            found.append(self._by_order(series, self.space.numbers[own].shape))
        return found

    def field(self, w: Array, phi: Array, quantity: Quantity) -> tuple[Array, Array]:
        stack, collar = self.stack, self.space.plan.mesh.collar
        result = np.zeros((len(MIRRORED[quantity]), len(w)), complex)
        owner, slabs = np.full(len(w), self.media.host.element.index), stack.slab_at(w.real)
        is_near = (stack.box.depth(w) > -(collar.ring if collar else 0)) & (
            slabs < stack.filled.stop
        )
        result[:, is_near], owner[is_near] = self._in_cells(w[is_near], phi[is_near], quantity)
        is_close = stack.box.depth(w) > -_CLOSE * self._longest
        for close in (True, False) if collar else ():
            if (chosen := np.flatnonzero((is_close == close) & ~is_near)).size:
                radiator = self._close if close else self.radiator
                result[:, chosen] = radiator.field(w[chosen], phi[chosen], slabs[chosen], quantity)
        return result, owner

    @functools.cached_property
    def rim(self) -> Border:
        """With the nodes that its own functions need."""
        space = self.space
        degree = (space.rim.of(space.numbers) < space.size).sum(axis=1).max()
        return Border(space, space.rim, int(degree) + _EXTRA_NODES)

    @functools.cached_property
    def radiator(self) -> Radiator:
        """For the far field, and for points that are not close to the rim."""
        return self._radiator(self.rim)

    @property
    def _longest(self) -> float:
        """Of the rim's faces."""
        return float(np.abs(np.diff(self.rim.ends)).max())

    @functools.cached_property
    def _close(self) -> Radiator:
        """For points as near as the collar's ring."""
        collar = self.space.plan.mesh.collar
        assert collar
        count = (len(self.rim.nodes) + _DIGITS / math.asinh(2 * collar.ring / self._longest)) / 2
        return self._radiator(
            Border(self.space, self.space.rim, max(int(count), len(self.rim.nodes)))
        )

    def on_rim(self, terms: Array) -> Array:
        """A series [term of the rim, column], padded to the whole skeleton."""
        whole = np.zeros((self.space.size + 1, terms.shape[1]), complex)
        whole[self.space.on_rim] = terms
        return whole

    def _radiator(self, rim: Border) -> Radiator:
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


def expansion_on(own: MeshDiscretisation, modes: Sequence[Mode], cutoff: float) -> MeshExpansion:
    kind = StratifiedExpansion if own.media.stack else MeshExpansion
    return kind(own.regions, modes, own.points, cutoff, own.media, own.space)
