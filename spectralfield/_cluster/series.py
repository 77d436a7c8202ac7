"""How the fields of all particles are held as the series of a cluster's one order.

Each prototype has three parts. The first two are those of a mesh, with an entry for each unknown
and order, and with the columns of `walls.of_order`. The third has `OnWall`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._mesh.quadratures import EXTERIOR, MESH
from .._mesh.spaces import Space
from .._physics.fields import Series
from .._types import Array
from .walls import Wall

_PARTS = 3


class OnWall(NamedTuple):
    """As `walls` describes them."""

    sources: Array
    coupled: Array
    """The traces of what the particles and their echoes send there."""
    incident: Array
    """Likewise with the field of the source."""


def _is_used(space: Space) -> Array:
    terms, (along, across) = np.arange(space.degree + 1), space.degrees.T[..., None, None]
    return np.asarray((terms[:, None] <= along) & (terms <= across))


def packed(space: Space, series: Series) -> Series:
    """Those of the elements as [column, term], without the zeros that give all one degree."""
    return {name: values[:, space.plan.once(_is_used, space)] for name, values in series.items()}


def unpacked(space: Space, series: Series) -> Series:
    is_used, found = space.plan.once(_is_used, space), {}
    for name, values in series.items():
        found[name] = np.zeros((len(values), *is_used.shape), complex)
        found[name][:, is_used] = values
    return found


def flattened(by_order: Sequence[Sequence[Series]], on_wall: OnWall) -> list[Series]:
    """The parts of one prototype."""
    parts = (
        {f"{name} {m}": c for m, series in enumerate(by_order) for name, c in series[part].items()}
        for part in (EXTERIOR, MESH)
    )
    return [*parts, on_wall._asdict()]


def on_wall(series: Sequence[Series], prototype: int) -> OnWall:
    return OnWall(**series[_PARTS * prototype + 2])


class ParticleSeries(Sequence[Series]):
    """Those of one order on one particle's mesh. Each part is unpacked only while it is read."""

    def __init__(
        self, whole: Sequence[Series], wall: Wall, prototype: int, place: int, m: int
    ) -> None:
        """`place` is the particle's among those of its prototype."""
        self._whole, self._wall, self._prototype = whole, wall, prototype
        self._place, self._m = place, m

    def __len__(self) -> int:
        return 2

    def __getitem__(self, part: Any) -> Any:
        part, found = (EXTERIOR, MESH)[part], {}
        count, columns = on_wall(self._whole, self._prototype).sources.shape[2::2]
        chosen = np.arange((1 + (self._m > 0)) * count * columns).reshape(-1, count, columns)
        for name in self._wall.quadratures.media.operator.orders(0):
            values = self._whole[_PARTS * self._prototype + part][f"{name} {self._m}"]
            found[name] = values.take(chosen[:, self._place].ravel(), 0 if part == MESH else -1)
        return unpacked(self._wall.space, found) if part == MESH else found
