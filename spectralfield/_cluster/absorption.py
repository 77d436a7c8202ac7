"""The power that the bodies of a cluster absorb, from the integrals on their own meshes."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.absorption import Absorbed, Absorber
from .._core.excitation import Excitation
from .._core.measures import Errors
from .._mesh.quadratures import MESH
from .._physics.fields import Order, Series
from .._types import Array
from .excitations import PrototypeExcitation, inner_excitation
from .media import ClusterMedia
from .series import ParticleSeries, on_wall
from .walls import Wall, circular, converted, of_order


class ClusterAbsorber:
    """As `Absorber`. No loss in a cluster is a difference of fluxes."""

    def __init__(
        self, media: ClusterMedia, walls: Sequence[Wall], excitation: Excitation, records: bool
    ) -> None:
        self._cluster, self._walls, self._records = media.cluster, walls, records
        self._excitations = [
            PrototypeExcitation(excitation, i, wall.quadratures.media, wall.highest)
            for i, wall in enumerate(walls)
        ]
        self._inner = dict(filter(None, [inner_excitation(excitation, walls)]))
        self._powers = np.zeros(media.cluster.layers[-1])
        self.fields: dict[int, dict[int, Array]] = {0: {}}
        is_lossless = all(
            region.is_lossless for region in media.regions[media.cluster.first_body :]
        )
        self.parts = set() if is_lossless and not media.special_interfaces else {MESH}

    def add(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None, count: int = 1
    ) -> None:
        cluster = self._cluster
        for index, particle in enumerate(cluster.particles if self.parts else ()):
            prototype, wall = particle.prototype, self._walls[particle.prototype]
            excitation = self._inner.get(index, self._excitations[prototype])
            absorber = Absorber(excitation, wall.quadratures, wall.highest, self._records)
            place, media = index - cluster.members(prototype).start, wall.quadratures.media
            incident = on_wall(series, prototype).incident[:, :, place : place + 1]
            incident = converted(circular([particle.pose]), incident)
            for m in range(wall.highest + 1):
                own = ParticleSeries(series, wall, prototype, place, m)[MESH]
                signed = media.operator.orders(m)
                if media.special_interfaces:  # their loss is in the total field outside
                    own = wall.with_lifts(own, of_order(incident, m), signed)
                absorber.add(Order(m, {}, signed, {}, 0), [{}, own])
            self._powers[particle.bodies] += count * absorber.compared().by_layer
            for region in absorber.fields.get(0, ()):
                fields = np.concatenate([each[region] for each in absorber.fields.values()])
                self.fields[0][int(cluster.region_of(particle, np.array(region)))] = fields

    def compared(self) -> Absorbed:
        return Absorbed(self._powers.copy(), is_quadratic=True, has_fluxes=False)

    def result(self, errors: Errors, scale: Callable[[], float]) -> tuple[Array, float]:
        return self._powers.copy(), 0.0
