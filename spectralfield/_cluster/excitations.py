"""What a cluster's excitation is for its particles."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.excitation import Cutoff, Excitation, Needs, Orders
from .._core.frames import SAMPLES, Frame
from .._excitations.source import FieldExcitation
from .._mesh.media import SceneMedia
from .._numerics.batches import slices
from .._physics.media import Media
from .._types import Array
from ..sources._moved import seen_from
from .geometry import Cluster
from .media import ClusterMedia
from .walls import Wall

# As in `FieldExcitation._azimuths`, where the near field is in A, aliasing must be rounding error.
_OVERSAMPLED = 4
_BESIDE_CONTACT = 0.4  # fields are compared from this φ on, since a contact counts as a corner
_NEAR = 2.5  # a mesh is made for the emitters within this many radii of its particles' centres


class InnerExcitation(FieldExcitation):
    """An emitter in a body. Its free field ends at the wall, even where no material does."""

    def _source_regions(self) -> Sequence[int]:
        layers = self.media.geometry.layers
        return [region for region in super()._source_regions() if layers[region] < layers[-1]]

    @property
    def is_scattered(self) -> bool:
        return True


def inner_excitation(
    excitation: Excitation, walls: Sequence[Wall]
) -> tuple[int, InnerExcitation] | None:
    """If it is an emitter in a body: the index of that particle, and the emitter on its mesh."""
    media = excitation.media
    assert isinstance(media, ClusterMedia)
    if (index := media.particle_of(excitation.source_regions[0])) is None:
        return None
    assert isinstance(excitation, FieldExcitation)
    particle = media.cluster.particles[index]
    source = seen_from(particle.pose, excitation.source)
    return index, InnerExcitation(walls[particle.prototype].quadratures.media, source, Frame())


def sampled_traces(
    excitation: FieldExcitation, cluster: Cluster, walls: Sequence[Wall]
) -> list[Array]:
    """Those of the known field, for each prototype."""
    is_plain = not excitation.points or excitation.source._electric_dipole() is not None
    found = []
    for prototype, wall in enumerate(walls):
        count, members, parts = (
            wall.azimuths * (1 if is_plain else _OVERSAMPLED),
            cluster.members(prototype),
            [],
        )
        for some in slices(len(members), SAMPLES // (count * len(wall.rings().w))):
            each = [wall.rings().points(cluster.particles[i].pose, count) for i in members[some]]
            points, normals = np.stack(each, axis=3)
            jets = excitation.potentials(points, normals, wall.rings().slabs[:, None])
            parts.append(wall.traces(*jets[..., None]))
        found.append(np.concatenate(parts, axis=2))
    return found


class PrototypeExcitation(Excitation):
    """All that arrives at the particles of a prototype, for which its mesh is planned."""

    def __init__(
        self, excitation: Excitation, prototype: int, media: SceneMedia, highest: int
    ) -> None:
        super().__init__(media)
        whole = excitation.media
        assert isinstance(whole, ClusterMedia)
        self.highest, self.gives_fields = highest, excitation.gives_fields
        self.frequencies = excitation.frequencies
        self.band = [
            other.of(media.scene) for other in excitation.band if isinstance(other, ClusterMedia)
        ]
        self.source_regions = *range(media.scene.first_body), media.host.index
        cluster, foci = whole.cluster, []
        for position in emitters_of(excitation):
            for particle in (cluster.particles[i] for i in cluster.members(prototype)):
                if (
                    np.linalg.norm(position - particle.center)
                    < _NEAR * cluster.prototypes[prototype].radius
                ):
                    own = particle.pose.own_points(position)
                    foci.append((complex(own[2], np.hypot(*own[:2])), self._regions_at(media, own)))
        self.foci = tuple(dict.fromkeys(foci))
        self.azimuth = _BESIDE_CONTACT * any(not gap.width for gap in cluster.gaps)

    def _regions_at(self, media: Media, position: Array) -> tuple[int, ...]:
        region = media.locate(position)[0]
        if region in self.source_regions:
            return tuple(self.source_regions)
        return tuple(r for r in media.connected(region) if r not in self.source_regions)

    @property
    def is_scattered(self) -> bool:
        return True

    def needs(self, tol: float) -> Needs:
        return Needs(self.highest)

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        return Orders(range(self.highest + 1))


def emitters_of(excitation: Excitation) -> list[Array]:
    """Their positions."""
    if not isinstance(excitation, FieldExcitation):
        return []
    return list(map(np.array, excitation.source._all_positions()))
