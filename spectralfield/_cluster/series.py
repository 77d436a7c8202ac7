"""How the fields of all particles are held as the series of a cluster's one order.

Each prototype has three parts. The first two are those of a mesh, with an entry for each unknown and
order, and with the columns of `walls.of_order`. The third has `OnWall`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._mesh.quadratures import EXTERIOR, MESH
from .._physics.fields import Series
from .._types import Array

_PARTS = 3


class OnWall(NamedTuple):
    """As `walls` describes them."""

    sources: Array
    coupled: Array
    """The traces of what the particles and their echoes send there."""
    incident: Array
    """Likewise with the field of the source."""


def flattened(by_order: Sequence[Sequence[Series]], on_wall: OnWall) -> list[Series]:
    """The parts of one prototype."""
    parts = (
        {f"{name} {m}": c for m, series in enumerate(by_order) for name, c in series[part].items()}
        for part in (EXTERIOR, MESH)
    )
    return [*parts, on_wall._asdict()]


def on_wall(series: Sequence[Series], prototype: int) -> OnWall:
    return OnWall(**series[_PARTS * prototype + 2])


def of_particle(series: Sequence[Series], prototype: int, place: int, part: int) -> list[Series]:
    """One part for each order, of the particle at this place among those of its prototype."""
    count, columns = on_wall(series, prototype).sources.shape[2::2]
    found: dict[str, Series] = {}
    for key, values in series[_PARTS * prototype + part].items():
        name, m = key.split()
        values = values.swapaxes(0, -1) if part == EXTERIOR else values
        own = values.reshape(-1, count, columns, *values.shape[1:])[:, place]
        own = own.reshape(-1, *values.shape[1:])
        found.setdefault(m, {})[name] = own.swapaxes(0, -1) if part == EXTERIOR else own
    return list(found.values())
