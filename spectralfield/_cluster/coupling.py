"""What the particles' fields are on each other's walls, by the route that `links` has chosen."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from .._model.poses import Pose
from .._numerics.panels import in_bands
from .._physics.fields import Series
from .._types import Array
from .cylinders import Cylinders, rule_for
from .echoes import Echo, bands_of
from .geometry import Cluster
from .links import MIRROR, Echoes
from .media import ClusterMedia, SubstrateClusterMedia
from .multipoles import Multipoles, Translation, degrees_for
from .near import NearField
from .plans import ClusterPlan
from .walls import Wall, circular, converted, places
from .waves import Band

_CYLINDERS = 100  # waves that share a rule on the walls


def near_pairs(cluster: Cluster, plan: ClusterPlan) -> list[tuple[Pose, Array, bool]]:
    """The pairs that are alike, with the target's pose in the source's coordinates, and whether
    that is the pose of its mirror image.
    """
    poses, groups = {}, defaultdict(list)
    for pairs, is_image in (plan.links.near, False), (plan.links.imaged, True):
        for pair in pairs.tolist():
            source, target = (cluster.particles[i] for i in pair)
            mirror, radius = MIRROR**is_image, cluster.prototypes[source.prototype].radius
            rotation = source.pose.rotation.T @ (mirror[:, None] * target.pose.rotation)
            pose = Pose(rotation, source.pose.own_points(mirror * target.pose.origin))
            place = np.round([*rotation, pose.origin / radius], 11).ravel().tolist()
            poses[key := (is_image, source.prototype, target.prototype, *place)] = pose
            groups[key].append(pair)
    return [(poses[key], np.array(pairs), key[0]) for key, pairs in groups.items()]


def _slabs(walls: Sequence[Wall]) -> list[int]:
    return sorted({slab for wall in walls for slab in wall.slabs.tolist()})


def _both_in(slab: int, pairs: Array, cluster: Cluster, walls: Sequence[Wall]) -> Array:
    """For each pair, whether the walls of both particles reach into a slab."""
    is_there = np.array([slab in walls[particle.prototype].slabs for particle in cluster.particles])
    return np.asarray(is_there[pairs].all(axis=1))


def far_pairs(
    media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall]
) -> dict[int, dict[int, Array]]:
    """By slab and by degree, those whose walls both reach into that slab and meet through it."""
    cluster, (pairs, rates), found = media.cluster, (plan.links.far, plan.links.rates), {}
    radii = np.array([cluster.prototypes[p.prototype].radius for p in cluster.particles])
    centers = np.array([particle.center for particle in cluster.particles])
    gaps = np.linalg.norm(np.diff(centers[pairs], axis=1), axis=(1, 2)) - radii[pairs].sum(axis=1)
    for slab in _slabs(walls):
        k = media.regions[slab].k
        is_seen = _both_in(slab, pairs, cluster, walls) & (k.imag * gaps < plan.digits)
        degrees = degrees_for(rates, abs(k) * radii.max(), plan.digits) * is_seen
        if is_seen.any():
            found[slab] = {n: pairs[degrees == n] for n in np.unique(degrees[is_seen]).tolist()}
    return found


def cylinder_bands(
    media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall]
) -> Iterator[tuple[Array, int, complex, Array, Array]]:
    """Likewise for the parallel ones: the pairs, the slab, its k, and some γ with their weights."""
    cluster = media.cluster
    for slab, group in itertools.product(_slabs(walls), plan.links.parallel):
        k = media.regions[slab].k
        pairs = group.pairs[_both_in(slab, group.pairs, cluster, walls)]
        if pairs.size and k.imag * group.gap < plan.digits:
            rule = rule_for(cluster, group._replace(pairs=pairs), k, plan.digits)
            yield from ((pairs, slab, k, *band) for band in in_bands(rule, _CYLINDERS))


def echo_bands(media: ClusterMedia, plan: ClusterPlan) -> list[tuple[Echoes, Band]]:
    cluster, found = media.cluster, []
    for group in plan.links.echoes:
        assert isinstance(media, SubstrateClusterMedia)
        members = np.unique(group.pairs)
        particles = [cluster.particles[i] for i in members.tolist()]
        top = max(
            np.inf if cluster.is_tilted(p) else plan.parts[p.prototype].highest + 1
            for p in particles
        )
        width = plan.links.widths[members].max()
        found += [
            (group, band) for band in bands_of(media, group, width, top, plan.digits, plan.cutoff)
        ]
    return found


class Coupling:
    """Arrays of traces or of sources come as a list, with one for each prototype."""

    def __init__(self, media: ClusterMedia, plan: ClusterPlan, walls: Sequence[Wall]) -> None:
        self._cluster = cluster = media.cluster
        self._walls = walls
        self._near: dict[int, list[tuple[NearField, Array, int, Array, Array]]] = defaultdict(list)
        self.is_sampled = [np.zeros(len(wall.space), bool) for wall in walls]
        """For each element of each prototype, whether a near particle reads its series."""
        for pose, pairs, is_image in near_pairs(cluster, plan):
            source, target = (cluster.particles[i].prototype for i in pairs[0])
            field = NearField(walls[source], walls[target], pose)
            if not len(field.elements):  # a buried particle gets only the echo of a tilted one
                continue
            back = np.linalg.inv(circular([cluster.particles[i].pose for i in pairs[:, 0]]))
            if is_image:
                assert isinstance(media, SubstrateClusterMedia)
                back = media.image[:, None] * back
            starts = [cluster.members(prototype).start for prototype in (source, target)]
            sources, targets = (pairs - starts).T
            self._near[source].append((field, back, target, sources, targets))
            self.is_sampled[source][field.elements] = True
        self._far = []
        for slab, by_degree in far_pairs(media, plan, walls).items():
            multipoles = Multipoles(cluster, walls, slab, media.regions[slab].k, max(by_degree))
            translations = [Translation(multipoles, pairs, n) for n, pairs in by_degree.items()]
            self._far.append((multipoles, translations))
        self._cylinders = [
            Cylinders(cluster, walls, *band) for band in cylinder_bands(media, plan, walls)
        ]
        self._echoes = []
        for group, band in echo_bands(media, plan):
            assert isinstance(media, SubstrateClusterMedia)
            is_imaged = bool(plan.links.imaged.size and not group.distance)
            echo = Echo(media, walls, group.pairs, band, is_imaged)
            self._echoes.append((echo, not group.distance))

    def add_near(self, prototype: int, series: Sequence[Series], traces: Sequence[Array]) -> None:
        """Add the fields of one prototype's particles, from the series of its sampled elements."""
        if not self._near[prototype]:
            return
        wall, elements = self._walls[prototype], np.flatnonzero(self.is_sampled[prototype])
        shape, (count, columns) = wall.space.numbers.shape[1:], traces[prototype].shape[2::2]
        scalar = np.zeros((len(elements), *shape, len(wall.orders), count, 4, columns), complex)
        for m, unknowns in enumerate(series):
            for values, orders, potentials in zip(unknowns.values(), *places(m), strict=True):
                chosen = values.reshape(-1, count, columns, len(elements), *shape)
                for mu, potential, each in zip(orders, potentials, chosen, strict=True):
                    scalar[:, :, :, mu, :, potential] = each.transpose(2, 3, 4, 0, 1)
        by_element = dict(zip(elements.tolist(), scalar, strict=True))
        for field, back, target, sources, targets in self._near[prototype]:
            traces[target][:, :, targets] += converted(back, field.traces(by_element, sources))

    def add_far(self, sources: Sequence[Array], traces: Sequence[Array]) -> None:
        """Add all else: the multipoles, the cylindrical waves, and the echoes."""
        for multipoles, translations in self._far:
            outgoing = multipoles.emitted(sources)
            regular = np.zeros_like(outgoing)
            for translation in translations:
                translation.add(outgoing, regular)
            multipoles.add_received(regular, traces)
        for cylinders in self._cylinders:
            cylinders.add(sources, traces)
        for echo, _ in self._echoes:
            echo.add(sources, traces)

    def cut_spectra(self, sources: Sequence[Array]) -> list[Array]:
        """For each particle, `Echo.energies` of all waves of the echo that is cut off."""
        cut = [echo.energies(sources) for echo, is_cut in self._echoes if is_cut]
        return list(np.moveaxis(np.hstack(cut), 2, 0)) if cut else []


def plane_wave_traces(
    multipoles: Multipoles,
    walls: Sequence[Wall],
    cluster: Cluster,
    directions: Array,
    fields: Array,
) -> list[Array]:
    """Those of a sum of plane waves, with E [direction, 3, column] at the origin."""
    found = [wall.zeros(len(cluster.members(i)), fields.shape[2]) for i, wall in enumerate(walls)]
    multipoles.add_received(multipoles.of_plane_waves(directions, fields), found)
    return found
