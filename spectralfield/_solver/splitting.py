"""Which excitations a source becomes, and with which operator and geometry each is solved."""

from collections.abc import Sequence

from .._core.excitation import SourceExcitation
from .._core.frames import Frame, center_of, frame_for
from .._excitations.checks import check_representable
from .._excitations.distributed import DistributedExcitation
from .._excitations.source import FieldExcitation, region_of_source
from .._model.poses import IN_PLACE
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._surroundings.choice import surroundings_of
from ..operators import Operator, TwistOperator, VectorOperator
from ..sources import Source
from ..sources._base import Sum, Term
from ..sources._distributions import Distribution
from ..sources._moved import seen_from
from .choice import media_of, method_for


def _is_extended(term: Source) -> bool:
    """Whether it fills a volume or a line, and so has a solve of its own."""
    return isinstance(term, Distribution) or bool(term._electron_path())


class ExcitationBuilder:
    """For one geometry at one frequency. Sources that can share their media get the same ones."""

    def __init__(self, geometry: Geometry, omega: float, operator: Operator | None) -> None:
        self.omega, self._operator, self._surroundings = omega, operator, surroundings_of(geometry)
        self.geometry = self._surroundings.geometry_for(None, omega)
        self._known: dict[tuple[type, Geometry], Media] = {}

    def media(self, source: Source | None, is_twist: bool) -> Media:
        """For a source that is solved in one part. `is_twist` is whether all parts are."""
        geometry = self.geometry
        if source is not None and self._is_altered(source):
            is_twist = False
        elif source is not None:
            geometry = self._surroundings.geometry_for(source, self.omega)
        if (path := source and source._electron_path()) and path.is_upright:
            geometry = geometry.pierced(path.radius)
        # The twist potential jumps on a sheet, but a distribution cannot do without it.
        may_jump = geometry.has_conditions and not isinstance(source, Distribution)
        is_twist &= geometry.has_axis and (method_for(geometry).allows_jumps or not may_jump)
        is_twist &= self._surroundings.carries_twist
        operator = self._operator or (TwistOperator() if is_twist else VectorOperator())
        if (key := (type(operator), geometry)) not in self._known:
            self._known[key] = media_of(geometry, self.omega, operator)
        return self._known[key]

    def as_seen(self, source: Source) -> Source:
        """In the geometry's own coordinates."""
        is_on_z = self.geometry.has_axis and self.geometry.pose is IN_PLACE
        for _, term in () if is_on_z else source._weighted_terms():
            if isinstance(term, Distribution):
                raise ValueError(
                    f"{type(term).__name__} is written about the z axis, which these bodies have "
                    "left. Leave out position= and axis=, or use an emitter that has a position."
                )
        return seen_from(self.geometry.pose, source)

    def _is_altered(self, source: Source) -> bool:
        return self._surroundings.alters(source, self._operator)

    def excitations(self, source: Source) -> list[SourceExcitation]:
        """One for each part of a sum that has a solve of its own. They share a mesh if they can."""
        source = self.as_seen(source)
        found = [self._excitation(part, source._is_twist()) for part in self.parts(source)]
        foci = [sum((d.foci for d in found if d.media is sharing.media), ()) for sharing in found]
        for excitation, shared in zip(found, foci, strict=True):
            excitation.foci = shared
        return found

    def _excitation(self, source: Source, is_twist: bool) -> SourceExcitation:
        self._surroundings.check(source)
        if isinstance(source, Distribution):
            return DistributedExcitation(self.media(source, True), source)
        media = self.media(source, is_twist)
        if self._is_altered(source):
            return self._surroundings.background(media, source)
        if not self._operator:
            return FieldExcitation(media, source, frame_for(source, media))
        check_representable(excitation := FieldExcitation(media, source, Frame()))
        return excitation

    def parts(self, source: Source) -> list[Source]:
        """All waves make one. So do the emitters of a layer, unless dipoles are quicker apart."""
        if not isinstance(source, Sum):
            return [source]
        terms = source._weighted_terms()
        spread = [weight * term for weight, term in terms if _is_extended(term)]
        known = [pair for pair in terms if not _is_extended(pair[1])]
        waves = [pair for pair in known if pair[1].position is None]
        media, layers = self.media(None, source._is_twist()), dict[int, list[Term]]()
        for weight, term in known:
            for position in term._all_positions():
                domain = region_of_source(media, position, term)
                layers.setdefault(media.connected(domain)[0], []).append((weight, term))
        groups = [group for of_layer in layers.values() for group in self._apart(of_layer, media)]
        return [*(Sum.of(group) for group in (*groups, waves) if group), *spread]

    def _apart(self, terms: Sequence[Term], media: Media) -> list[list[Term]]:
        """A dipole needs few orders about its own axis: one through a sphere, or a substrate."""
        if self._operator or any(term._point_moments() is None for _, term in terms):
            return [list(terms)]

        def belong(terms: Sequence[Term]) -> bool:
            if media.is_isotropic:
                return Sum.of(terms)._preferred_axis(center_of(media)) is not None
            is_one_place = len(Sum.of(terms)._all_positions()) == 1
            return is_one_place or not any(self._is_altered(t) for _, t in (terms[0], terms[-1]))

        groups: list[list[Term]] = []
        for term in terms:
            if group := next((earlier for earlier in groups if belong([*earlier, term])), None):
                group.append(term)
            else:
                groups.append([term])
        return groups
