"""The first resolution of a cluster's coupling, from its sizes and its gaps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics.chebyshev import band_limit
from .media import ClusterMedia, SubstrateClusterMedia

# The first level has this share of the digits that a gap's orders will need. With much less, a gap
# mode is so far from its place that the comparison with the next level says nothing.
_FIRST_SHARE = 0.75
_MOST_ORDERS = 40  # that are spent on a guess
_SLOW = 0.6  # where the orders converge more slowly than this, the mesh is made finer at the gap
_THIN = 0.9  # the first cut-off is this times the digits of the field, over a particle's radius
_PAST_PLASMON, _FAINT_PLASMON = 1.5, 3  # and this far past a plasmon that is within this multiple


class Narrows(NamedTuple):
    """A gap as one prototype has it."""

    point: complex
    """Its z + iρ."""
    length: float
    """That over which the field in it varies."""
    rate: float
    """The energy of each azimuthal order is exp(−this) of the last."""


def narrows_of(media: ClusterMedia, prototype: int) -> Iterator[Narrows]:
    """Between metals, the field of a gap g at the radius ρ is that of charges √(gρ) from it.

    If each round of mirror images is weaker than the last, the deepest ones hardly count. The
    factor of that term is fitted to rods and spheres that rest on glass.
    """
    if media.critical_contact:  # no resolution would do
        return
    cluster, radius = media.cluster, media.cluster.prototypes[prototype].radius
    for particle in (cluster.particles[i] for i in cluster.members(prototype)):
        for gap in (gap for gap in cluster.gaps if set(gap.bodies) & set(particle.bodies)):
            x, y, z = particle.pose.own_points(cluster.pose.own_points(gap.point))
            rho, sides = max(math.hypot(x, y), 1e-9 * radius), [(gap.width, 1)]
            if gap.bodies[1] < 0:  # a mirror image is twice as far as its plane
                sides = [(2 * (gap.width - z), i) for i, z in enumerate(cluster.planes[:2], 1)]
            for width, slab in sides:
                weakening = -math.log(min(abs(media.reflection(gap, slab)) + 1e-9, 1))
                rate = 2 * math.sqrt(width / rho) + 0.9 * weakening
                yield Narrows(complex(z, rho), rho * rate / 2, rate)


def first_orders(media: ClusterMedia, prototype: int, amplitude: float) -> int:
    """The highest order, for this error of the field."""
    cluster, digits = media.cluster, -math.log(amplitude)
    k = max(abs(region.k.real) for region in media.regions[: cluster.first_body])
    rate = min((each.rate for each in narrows_of(media, prototype)), default=math.inf)
    in_gaps = min(_FIRST_SHARE * 2 * digits / max(rate, 1e-9), _MOST_ORDERS)
    waves = band_limit(k * cluster.prototypes[prototype].width, digits)
    return math.ceil(max(waves + 2, digits + 2, in_gaps))


def gap_foci(media: ClusterMedia, prototype: int) -> list[complex]:
    """Points beside the narrowest gaps, whose fields a mesh is to resolve."""
    found: list[complex] = []
    for point, length, rate in narrows_of(media, prototype):
        focus = point + 1j * max(length, point.imag / _MOST_ORDERS)
        if rate < _SLOW and all(abs(focus - other) > length / 2 for other in found):
            found.append(focus)
    return found


def first_cutoff(media: ClusterMedia, amplitude: float) -> float:
    """That of the echo, if some particle is tilted."""
    cluster = media.cluster
    tilted = {particle.prototype for particle in cluster.particles if cluster.is_tilted(particle)}
    if not (tilted and isinstance(media, SubstrateClusterMedia)):
        return 1.0
    outlines = [cluster.prototypes[i].outline for i in tilted]
    lengths = [min(w.imag.max(), np.ptp(w.real) / 2) for w in outlines]
    if len(cluster.planes) > 1:  # the second plane has no image, so the waves must resolve its gap
        thickness = -cluster.planes[1]
        lengths += [max(each.length, thickness) for i in tilted for each in narrows_of(media, i)]
    cutoff = -_THIN * math.log(amplitude) / min(lengths) + 2 * media.stack.k.real.max()
    # No tail would show a plasmon of the substrate that lies a little beyond.
    plasmons = _PAST_PLASMON * np.abs(np.concatenate(media.guided))
    return float(plasmons[plasmons < _FAINT_PLASMON * cutoff].max(initial=cutoff))
