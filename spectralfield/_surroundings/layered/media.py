"""What layered surroundings need to know of the geometry and the media that lie in them."""

import functools
from abc import abstractmethod
from collections.abc import Sequence

from ..._physics.geometry import Geometry
from ..._physics.media import Media
from ..._types import Array
from ...materials import Material
from .box import Box
from .guided import Guided
from .stack import Stack


class LayeredGeometry(Geometry):
    """Its first regions are the slabs: the host, the films and the lower half-space."""

    box: Box
    slabs: Sequence[Material]
    """Those below the host."""

    @abstractmethod
    def tightened(self, widest: float) -> "LayeredGeometry":
        """The same bodies, in a box whose margin is at most this. It is made only once."""

    @abstractmethod
    def holding(self, points: Sequence[complex], widest: float) -> "LayeredGeometry":
        """The same bodies and these points, in a box whose margin is at most `widest`."""

    @abstractmethod
    def takes_free_field(self, position: Array) -> bool:
        """Whether the series leave out only the free field of a dipole there, and not its whole
        field without the bodies.
        """


class LayeredMedia(Media):
    """The media of a `LayeredGeometry`."""

    stack: Stack

    @functools.cached_property
    def guided(self) -> Guided:
        return Guided.of(self.stack)

    def background_permittivity(self, w: Array, is_axial: bool = False) -> Array:
        return self.stack.principal[-is_axial, self.stack.slab_at(w.real)]
