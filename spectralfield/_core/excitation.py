"""What a problem is solved for. An excitation knows the media, but never a discretisation."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._physics.fields import Quantity
from .._physics.media import Media
from .._types import Array
from ..sources import Source
from .frames import Frame

ORDER_MARGIN = 30
"""Orders are solved down to this far below the tolerance. Those left out add up, and near the
particle they are stronger than in the source."""

LEAST_CUTOFF = 1e-16
"""Orders fainter than this are rounding error of the source."""


class Needs(NamedTuple):
    """What the planner can know of a solution beforehand."""

    highest: int
    """About the highest azimuthal order."""
    shares: tuple[float, ...] = ()
    """If known, about how many of the digits that are asked for each order needs, as a fraction."""
    degree: int = 0
    """The least angular degree."""
    columns: int = 2
    is_single: bool = False
    """Whether only one order is solved."""
    lowest: int = 0
    """The first order, if an earlier solve has shown it."""


class Cutoff(NamedTuple):
    """The share of the source below which an azimuthal order is left out."""

    near: float = 0.0
    far: float = 0.0
    """For its share in the far field."""
    least: int = 0
    """The order up to which a `Measure.truncation` has shown them to be needed."""


class Orders(NamedTuple):
    """The m to solve, and the source's share in the last of them and in those left out."""

    solved: range
    last: float = 1.0
    dropped: float = 0.0
    unradiated: float = 0.0
    """About the share of those in the far field."""
    spread: float = 1.0
    """Over about how many of them `dropped` is spread."""


class Excitation(ABC):
    """A known field, a current or a mode. Each method makes its own loads of it."""

    source_regions: Sequence[int] = (-1,)
    """The regions in which the source's free field solves the equations."""
    subtracted: Sequence[int] = ()
    """The regions in which the series leaves out the source's free field."""
    is_weak = False
    """Whether those include the layers that scatter."""
    point: complex | None = None
    """Where the source is singular, as z + iρ; of several, the nearest to a surface."""
    azimuth = 0.0
    """The φ of that point."""
    foci: tuple[tuple[complex, tuple[int, ...]], ...] = ()
    """The singular points that a mesh is made for, each with its `source_regions`."""
    is_distributed = False
    is_pooled = False
    """Whether errors count against the largest field anywhere, and not against the local one."""
    is_scalar = False
    """Whether it determines its one unknown only, and not E."""
    gives_fields = True
    """Whether near fields can be asked of the result, so that their error counts."""
    is_mode = False
    """Whether it is a resonance, whose frequency is what must converge."""
    frequencies = 1
    """About how many are solved at each resolution, each within the budget."""
    band: Sequence[Media] = ()
    """At other frequencies, which the first resolution should suit too."""
    spare_orders = 0
    """So many more are solved on each side, for derivatives as the source tilts or moves."""
    on_axis = False
    """Whether the twist potential may be non-zero on the axis."""
    merge = True
    """Whether it is smooth across a boundary between two domains of one medium."""

    counts_orders = False
    """Whether a `Measure.truncation` tells what the orders that are left out do to observables."""
    is_close = False
    """Whether its field takes far more orders than they do. By default nothing is asked of it."""
    ignores_fields = False
    """A method sets this if it then solves only the orders that the observables need."""
    needs_reaction = False
    """Whether the power that it gives off follows only from `Solved.reaction`."""

    def __init__(self, media: Media) -> None:
        self.media, self.operator = media, media.operator

    def endless_light(self, half: int) -> str | None:
        """Why what reaches infinity in a half-space has no finite power, if it has none."""
        return None

    @property
    def nearest(self) -> complex | None:
        """As `point`; or, of a line on which the source is singular, the nearest point."""
        return self.point

    def covers(self, w: Array) -> Array:
        """Whether the error of the field counts at these points."""
        return np.ones(w.shape, bool)

    def at(self, media: Media, highest: int, source: Source | None = None) -> Self:
        """That in the media of another frequency or of a neighbouring problem, which may have its
        own source. Its series mean the same as this one's, whichever of the orders up to the
        highest are solved. Only spectra and derivatives ask for it.
        """
        raise NotImplementedError

    @property
    def is_scattered(self) -> bool:
        """Whether the series have anything to hold."""
        return self.media.scatters

    @property
    def is_sampled(self) -> bool:
        """Whether the source is known by the values of its field alone."""
        return False

    @property
    def is_loaded(self) -> bool:
        """Whether it has loads in the volumes, and not only on surfaces."""
        return self.is_weak or self.is_distributed

    @abstractmethod
    def needs(self, tol: float) -> Needs: ...

    @abstractmethod
    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        """Those up to `most` that hold more than `cut` of the source.

        `walls` gives points on the surfaces around the `source_regions`.
        """


class SourceExcitation(Excitation):
    """A user's `Source`. Each order m > 0 has two columns: m, and the mirror image of −m."""

    source: Source
    frame = Frame()
    """The axes in which it is solved."""
    caveat = (
        "The beam all but misses the particle, and its field there is lost in the rounding error "
        "of that at its focus. Move the focus closer, or raise tol."
    )
    """The reason for its `faintness`."""

    @functools.cached_property
    def faintness(self) -> float:
        """The relative error of its own field on the surfaces, if that is not negligible."""
        return 0.0

    @property
    def omega(self) -> float:
        return self.media.omega.real

    @abstractmethod
    def incident(self, quantity: Quantity, points: Array) -> Array:
        """E, H or the unknowns, [point, component], at laboratory points (n, 3)."""

    @abstractmethod
    def left_out(self, quantity: Quantity, points: Array, regions: Array, is_total: bool) -> Array:
        """Likewise what the series lack, in these regions, of the total or the scattered field."""

    def zeros(self, quantity: Quantity, count: int) -> Array:
        """Likewise a field that vanishes."""
        width = len(self.operator.orders(0)) if quantity == "components" else 3
        return np.zeros((count, width), complex)


class ModeExcitation(Excitation):
    """A resonance of order m, with at least this angular degree."""

    is_pooled = is_mode = True
    frequencies = 5

    def __init__(self, media: Media, m: int, least: int = 0) -> None:
        super().__init__(media)
        self._m, self._least = m, least

    def needs(self, tol: float) -> Needs:
        return Needs(1, degree=max(self._least, self._m), is_single=True)

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        return Orders(range(self._m, self._m + 1))
