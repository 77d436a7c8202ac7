"""The condensed equations of one order on a mesh, and what loads in the volumes add to them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import times
from .._numerics.unassembled import Unassembled
from .._physics.fields import Order
from .._types import Array
from .condensed import Batch, Condensed
from .loads import MeshLoad


class Condensation(NamedTuple):
    """What loads in the volumes of some elements add, as [element, term, column]."""

    shared: Array
    """To the equations of the shared terms, over their factor."""
    interior: Array | None
    """To the interior terms, if those are wanted."""


class Part(NamedTuple):
    """A batch of elements, in some unknowns that their equations couple."""

    batch: Batch
    names: tuple[str, ...]
    factor: Array | float
    condensed: Condensed

    def condense(self, order: Order, load: MeshLoad) -> Condensation:
        batch, reach = self.batch, self.condensed.reach
        outer = np.zeros((len(reach), reach.shape[2], load.columns), complex)
        loaded = np.flatnonzero(load.is_loaded[batch.elements])
        factor = np.broadcast_to(self.factor, (len(reach), 1))[loaded, None]
        outer[loaded], inner = (
            np.hstack([np.moveaxis(load.volumes[n], 0, -1)[rows[loaded], i, j] for n in self.names])
            / factor
            for rows, i, j in (batch.outer, batch.inner)
        )
        if batch.is_symmetric and not load.wants(batch.elements):
            outer[loaded] -= times(reach[loaded].swapaxes(1, 2), inner)
            return Condensation(outer, None)
        matrix, shared = batch.matrix(order, self.names)[loaded], outer.shape[1]
        interior = np.zeros((*reach.shape[:2], load.columns), complex)
        parts = np.linalg.solve(matrix[:, shared:, shared:], inner.view(matrix.dtype))
        interior[loaded] = parts.view(complex)
        outer[loaded] -= times(matrix[:, :shared, shared:], interior[loaded])
        return Condensation(outer, interior)


class Equations(NamedTuple):
    """Those of one order, in all terms of the skeleton, unknown after unknown."""

    parts: Sequence[Part]
    terms: Unassembled
    """Its first stacks are those of the parts."""

    @property
    def nbytes(self) -> int:
        return self.terms.nbytes + sum(part.condensed.reach.nbytes for part in self.parts)

    def applied(
        self, skeleton: Mapping[str, Array], chosen: Array, loads: Mapping[int, Condensation] = {}
    ) -> Array:
        """The weak form [unknown, term, column] of the chosen elements alone, less their loads."""
        values, products = np.concatenate(list(skeleton.values())), {}
        for i, (part, stack) in enumerate(zip(self.parts, self.terms.stacks, strict=False)):
            if (is_chosen := chosen[part.batch.elements]).any():
                products[i] = stack.applied(values) - (loads[i].shared if i in loads else 0)
                products[i][~is_chosen] = 0
        return self.terms.summed(products, values.shape[1]).reshape(
            len(skeleton), -1, values.shape[1]
        )
