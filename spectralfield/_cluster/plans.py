"""The resolution of a cluster."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs

from .._mesh.scenes import Scene
from .._mesh.spaces import MeshPlan
from .links import Links


class PrototypePlan(NamedTuple):
    scene: Scene
    """Its mesh reaches as far as the near particles."""
    mesh: MeshPlan
    highest: int
    """The last azimuthal order that is solved."""


@attrs.frozen(eq=False)
class ClusterPlan:
    links: Links
    parts: Sequence[PrototypePlan]
    digits: float
    """Multipoles and Sommerfeld's integrals are taken to exp(−this)."""
    cutoff: float
    """The largest κ in the echo of a tilted particle that is close to the substrate."""
    residual: float
    """That at which the iteration ends."""
    iterations: int
    """The most that it may take."""
