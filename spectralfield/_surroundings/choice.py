"""Which surroundings a geometry lies in."""

from collections.abc import Sequence

from .._physics.geometry import Geometry
from .layered.media import LayeredGeometry
from .layered.surroundings import Layered
from .partials import PartialSolution
from .protocol import Surroundings, Uniform
from .radiation import Radiation


def surroundings_of(geometry: Geometry) -> Surroundings:
    return Layered(geometry) if isinstance(geometry, LayeredGeometry) else Uniform(geometry)


def radiation_of(partials: Sequence[PartialSolution], tol: float) -> Radiation:
    return surroundings_of(partials[0].excitation.media.geometry).radiation(partials, tol)
