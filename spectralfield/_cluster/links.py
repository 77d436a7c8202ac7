"""By which route the field of each particle reaches each other one, and itself by the substrate."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.outlines import TOUCH
from .._types import Array
from .geometry import Cluster

# Multipoles serve a pair if each degree lowers their error by at least exp(−this). That is a gap of
# 42 % of the radius between the balls around most bodies, and of 1 % between spheres.
_SLOWEST, _SLOWEST_ROUND = 0.35, 0.2
_NARROWEST = 0.005  # of the larger radius: the least gap that cylindrical waves are taken across
# The substrate's echo is integrated to its end if it fades within this share of the larger radius.
# For a tilted particle that takes far longer, and a cut-off serves well up to the second share.
_ECHO, _TILTED_ECHO = 0.3, 1.0
_TILTED_GAP = 0.7  # of the larger width. With less, a tilted particle needs too many orders.
_THIN_FILM = 0.2  # of the width of a tilted particle

MIRROR = np.array([1.0, 1.0, -1.0])


class Echoes(NamedTuple):
    """Pairs [pair, source or target] that share one Sommerfeld contour."""

    pairs: Array
    distance: float
    """Each wave κ falls by at least exp(−|κ| · this). It is 0 if the integral must be cut off."""
    is_beside: bool
    """Whether it falls only along the rays of the Hankel functions."""
    rate: float
    """Each azimuthal order about the vertical lowers the error by exp(−this), or 0 if unknown."""


class Parallel(NamedTuple):
    """Close pairs whose axes are parallel, and which share the rule for their cylindrical waves."""

    pairs: Array
    gap: float
    """The least between the cylinders around them."""


class Links(NamedTuple):
    near: Array
    """[pair, source or target], where the target takes the field from the source's mesh."""
    imaged: Array
    """Likewise for the mirror image of a tilted source. It is the sharp part of the echo
    that is cut off. These are all the pairs of that, or none."""
    far: Array
    """Likewise where it comes by multipoles."""
    rates: Array
    """For those, the error falls by exp(−this) with each degree."""
    parallel: Sequence[Parallel]
    echoes: Sequence[Echoes]
    widths: Array
    """Of each particle, about the vertical through its centre."""


def links_of(cluster: Cluster, emitters: Sequence[Array]) -> Links:
    """`emitters` are the positions of any point sources."""
    particles = cluster.particles
    centers = np.array([particle.center for particle in particles])
    radii = np.array([cluster.prototypes[particle.prototype].radius for particle in particles])
    is_round = np.array([cluster.prototypes[particle.prototype].is_round for particle in particles])
    for position in emitters:  # a sphere beside one sends out all degrees
        is_round &= np.linalg.norm(centers - position, axis=1) > 1.5 * radii
    is_self = np.eye(len(particles), dtype=bool)
    rates = _rates(np.linalg.norm(centers[:, None] - centers, axis=2) + is_self, radii, is_round)
    is_far = (rates >= np.where(is_round[:, None] & is_round, _SLOWEST_ROUND, _SLOWEST)) & ~is_self
    gaps = _parallel_gaps(cluster, centers)
    is_parallel = (gaps >= _NARROWEST * np.maximum(radii[:, None], radii)) & ~is_far
    is_near = ~(is_far | is_parallel | is_self)
    across = [
        np.hypot(*(cloud - c).T[:2]) for cloud, c in zip(cluster.clouds, centers, strict=True)
    ]
    widths = np.array([rho.max() for rho in across])
    echoes: list[Echoes] = []
    if cluster.planes:
        heights = [cloud[:, 2].clip(0) for cloud in cluster.clouds]
        is_near, echoes = _echoes(cluster, is_near, radii, across, heights)
    is_far, is_parallel = is_far & ~is_near, is_parallel & ~is_near
    steps = np.floor(np.log2(gaps.clip(1e-300) / radii.max()) / 2)
    groups = (is_parallel & (steps == step) for step in np.unique(steps[is_parallel]))
    parallel = [Parallel(np.argwhere(chosen), float(gaps[chosen].min())) for chosen in groups]
    imaged = next((group.pairs for group in echoes if not group.distance), np.zeros((0, 2), int))
    if imaged.size and not _image_helps(cluster):
        imaged = imaged[:0]
    return Links(
        np.argwhere(is_near), imaged, np.argwhere(is_far), rates[is_far], parallel, echoes, widths
    )


def _image_helps(cluster: Cluster) -> bool:
    """Over a thin film, a cut-off that resolves the next plane resolves a smooth contact too."""
    tilted = [cluster.prototypes[p.prototype] for p in cluster.particles if cluster.is_tilted(p)]
    thickness = -cluster.planes[1] if len(cluster.planes) > 1 else np.inf
    return any(each.has_edges or thickness > _THIN_FILM * each.width for each in tilted)


def _parallel_gaps(cluster: Cluster, centers: Array) -> Array:
    """Those between the cylinders around the particles, or 0 where their axes differ."""
    axes = np.array([particle.pose.rotation for particle in cluster.particles])
    widths = np.array([cluster.prototypes[p.prototype].width for p in cluster.particles])
    offsets = (centers - centers[:, None]) @ axes
    is_alike = np.abs(axes[:, None] - axes).max(axis=(2, 3)) < TOUCH
    return is_alike * (np.hypot(offsets[..., 0], offsets[..., 1]) - widths[:, None] - widths)


def _rates(distances: Array, radii: Array, is_round: Array) -> Array:
    """The field of a particle may be singular anywhere within its ball.

    That of two spheres is so only at the foci of their bispherical coordinates.
    """
    a, b = radii[:, None], radii
    anywhere = np.log(((distances - b) / a).clip(1))
    at_foci = 2 * np.arccosh(((distances**2 + a**2 - b**2) / (2 * distances * a + 1e-300)).clip(1))
    at_foci *= distances > a + b
    rates = np.where(is_round[:, None] & is_round, np.minimum(at_foci, anywhere + 1), anywhere)
    return np.minimum(rates, rates.T)


def _echoes(
    cluster: Cluster, is_near: Array, radii: Array, across: list[Array], heights: list[Array]
) -> tuple[Array, list[Echoes]]:
    """The mesh of an upright particle holds its echo, so more pairs may turn out to be near."""
    places = np.array([complex(*particle.center[:2]) for particle in cluster.particles])
    is_tilted = np.array(list(map(cluster.is_tilted, cluster.particles)))
    widths, lowest = np.array([rho.max() for rho in across]), np.array([z.min() for z in heights])
    overhangs = np.array([(rho - z).max() for rho, z in zip(across, heights, strict=True)])
    apart, has_tilted = np.abs(places[:, None] - places), is_tilted[:, None] | is_tilted
    along, gaps = lowest[:, None] + lowest, apart - widths[:, None] - widths
    is_clear = gaps >= np.where(has_tilted, _TILTED_GAP, -1e-6) * np.maximum(
        widths[:, None], widths
    )
    beside = np.where(is_clear, apart - overhangs[:, None] - overhangs, 0)
    distances = np.maximum(along, beside)
    shares = np.select([has_tilted, is_clear], [_TILTED_ECHO, _NARROWEST], _ECHO)
    is_close = distances < shares * np.maximum(radii[:, None], radii)
    is_self = np.eye(len(places), dtype=bool)
    is_near = is_near | (is_close & ~is_tilted[:, None] & ~is_self)
    rates = np.log(((apart - widths) / widths[:, None]).clip(1))
    groups = defaultdict(list)
    for i, j in np.argwhere(is_tilted[:, None] | ~(is_near | is_self)).tolist():
        is_beside = bool(is_clear[i, j] and not is_close[i, j] and apart[i, j] > along[i, j])
        distance = beside[i, j] if is_beside else along[i, j]
        step = None if is_close[i, j] else math.floor(math.log2(distance / radii.max()))
        groups[step, is_beside].append((i, j, distance))
    found = []
    for (step, is_beside), members in groups.items():
        pairs, distance = np.array(members)[:, :2].astype(int), min(d for *_, d in members)
        rate = np.minimum(rates, rates.T)[tuple(pairs.T)].min() * is_beside
        found.append(Echoes(pairs, 0.0 if step is None else distance, is_beside, float(rate)))
    return is_near, found


def held_by(cluster: Cluster, links: Links, prototype: int) -> list[complex]:
    """The outermost of the points z + iρ at which its mesh is asked for a field."""
    found = []
    for pairs, mirror in (links.near, 1), (links.imaged, MIRROR):
        for source, target in pairs.tolist():
            if (particle := cluster.particles[source]).prototype == prototype:
                x, y, z = particle.pose.own_points(mirror * cluster.clouds[target]).T
                found.append(z + 1j * np.hypot(x, y))
    if not found:
        return []
    w = np.concatenate(found)
    directions = np.exp(1j * np.linspace(0, np.pi, 9))
    return list(dict.fromkeys(w[(w[:, None] * directions.conj()).real.argmax(axis=0)].tolist()))
