"""The protocol of the surroundings: the background field, the closure, and what radiates."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

from .._core.frames import Frame, frame_for
from .._core.settings import Settings
from .._excitations.electron import ElectronExcitation
from .._excitations.source import FieldExcitation
from .._physics.geometry import Geometry
from .._physics.media import Media
from ..operators import Operator
from ..sources import Source
from .layered.pml import Pml
from .partials import PartialSolution
from .radiation import Radiation, UniformRadiation


class Surroundings(ABC):
    """All that would be there without the bodies. The defaults are those of a uniform host."""

    cross_sections: ClassVar[tuple[str, ...]] = ()
    """The names of those that it has beyond scattering, absorption and extinction."""

    carries_twist = True
    """Whether the twist potential can describe its waves."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    @abstractmethod
    def radiation(self, partials: Sequence[PartialSolution], tol: float) -> Radiation: ...

    def background(self, media: Media, source: Source) -> FieldExcitation:
        """The field of a source without the bodies, as the known field."""
        if source._electron_path():
            return ElectronExcitation(media, source, frame_for(source, media))
        return FieldExcitation(media, source, Frame())

    def alters(self, source: Source, operator: Operator | None) -> bool:
        """Whether that is more than the source's free field, and is the one to subtract."""
        return bool(source._electron_path())

    def geometry_for(self, source: Source | None, omega: float) -> Geometry:
        """One whose bounded regions hold all that must be in them, for this source or any wave."""
        return self.geometry

    def closure(self, media: Media, settings: Settings, band: Sequence[Media] = ()) -> Pml | None:
        """The PML that ends a mesh, or None if the outgoing waves are known exactly.

        It is long enough for the media of the `band` too.
        """
        return None

    def guided_wavenumber(self, media: Media, amplitude: float) -> float:
        """The largest of a guided wave that has this amplitude where it reaches the closure."""
        return 0.0

    def require(self, observable: str) -> None:  # noqa: B027
        """Refuse a result, by the name of its method, that means nothing here."""

    def check(self, given: Operator | Source | None) -> None:  # noqa: B027
        """Refuse an operator or a source that cannot be used here."""

    def check_modes(self, media: Iterable[Media], where: str) -> None:  # noqa: B027
        """Refuse complex frequencies at which the closure would mistake an outgoing wave."""


class Uniform(Surroundings):
    """A homogeneous host."""

    def radiation(self, partials: Sequence[PartialSolution], tol: float) -> Radiation:
        return UniformRadiation(partials, tol)
