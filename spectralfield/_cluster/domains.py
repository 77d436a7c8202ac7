"""The domain that holds bodies which have a position or an axis of their own."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from .. import _pickles
from .._mesh.domains import Stratified
from .._model.substrate import Substrate
from ..coordinates import Spherical
from ..domains import Compactified, Domain
from ..matching import MatchingCondition
from ..materials import Material
from ..surfaces import Body
from .axes import Placement


@attrs.frozen(repr=False)
class Placed(Domain):
    """A ball about the origin, of the host's material, with a condition or None for each body."""

    bodies: tuple[Body, ...]
    matching: tuple[MatchingCondition | None, ...]
    substrate: Substrate | None
    needs_mesh: bool
    """Whether bodies on one axis get a mesh even if coordinates would fit them."""

    @classmethod
    def around(
        cls,
        bodies: Sequence[Body],
        host: Material,
        matching: Sequence[MatchingCondition | None],
        substrate: Substrate | None,
        needs_mesh: bool,
    ) -> "Placed":
        parts = tuple(bodies), tuple(matching), substrate, needs_mesh
        return cls(Spherical(), *parts, material=host)

    @functools.cached_property
    def placements(self) -> list[Placement]:
        return list(map(Placement.of, self.bodies, self.matching))

    def bounds(self) -> tuple[float, float]:
        return 0.0, max(float(np.linalg.norm(p.center)) + p.radius for p in self.placements)

    def exterior(self) -> Domain:
        radius = self.bounds()[1]
        if self.substrate:
            return Stratified(self.coordinate, radius, self.substrate, material=self.material)
        return Compactified(self.coordinate, radius, material=self.material)

    def __repr__(self) -> str:
        return f"Placed(bodies=<{len(self.bodies)}>, material={self.material!r})"


_pickles.publish(Domain.__module__, Placed)
