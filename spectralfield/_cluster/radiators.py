"""The sources on a tilted particle, as rings about the vertical, for a substrate's integrals."""

import math

import numpy as np

from .._model.poses import IN_PLACE
from .._numerics import chebyshev
from .._numerics.batches import BATCH, slices
from .._numerics.harmonics import orders
from .._numerics.linalg import times
from .._surroundings.layered.media import LayeredMedia
from .._surroundings.layered.radiators import Radiator
from .._surroundings.layered.rings import RingGrid
from .._types import Array
from .geometry import Particle
from .walls import Wall, circular, converted, of_order

# A dipole is two monopoles at ± this share of the length in which the waves vary. The error of
# that is its square, and rounding error over it.
_APART = 1e-5


def radiator_of(
    media: LayeredMedia, wall: Wall, particle: Particle, sources: Array, rate: float, digits: float
) -> Radiator:
    """For sources [μ, 2 · term, potential], and all waves up to this wavenumber.

    Each point source is spread over a Chebyshev grid in ρ and z, as the transpose of interpolation.
    """
    count = 2 * wall.highest + 3 + math.ceil(chebyshev.band_limit(rate * wall.width, digits))
    rule = wall.rings(rate)
    points, normals = rule.points(particle.pose, count)
    monopoles, dipoles = np.split(wall.sampled(sources, count) / count, 2, axis=1)
    step = _APART / (rate + 1 / np.abs(rule.w - rule.w.mean()).max())
    monopoles = rule.projection @ monopoles
    dipoles = rule.functions @ dipoles * rule.weights[:, None] / (2 * step)
    strengths = np.reshape([monopoles / 2 + dipoles, monopoles / 2 - dipoles], (-1, 4))
    x, y, z = np.reshape([points + step * normals, points - step * normals], (-1, 3)).T
    across = x + 1j * y - complex(*particle.center[:2])
    (heights, by_z), (radii, by_rho) = _grid(z, rate, digits), _grid(np.abs(across), rate, digits)
    highest = math.ceil(chebyshev.band_limit(rate * np.abs(across).max(), digits)) + 1
    mu = orders(highest + 1)
    rings = np.zeros((len(heights) * len(radii), 4 * len(mu)), complex)
    for part in slices(len(z), BATCH // max(rings.shape)):
        turned = (
            np.exp(-1j * np.outer(np.angle(across[part]), mu))[..., None] * strengths[part, None]
        )
        shares = (by_rho[part, :, None] * by_z[part, None]).reshape(len(turned), -1)
        rings += times(shares.T, turned.reshape(len(turned), -1))
    rings = converted(circular([IN_PLACE]), rings.reshape(len(rings), -1, 1, 4, 1).swapaxes(0, 1))
    columns = np.concatenate([of_order(rings, m) for m in range(highest + 1)], axis=2)
    strengths = columns.swapaxes(0, 1).reshape(len(radii), len(heights), 4, -1)
    grid = RingGrid(0, heights, radii, strengths)
    return Radiator(media, [grid], {m: 1 + (m > 0) for m in range(highest + 1)}, digits=digits)


def _grid(x: Array, rate: float, digits: float) -> tuple[Array, Array]:
    """Nodes that span these values, and the matrix [value, node] that interpolates from them."""
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    count = math.ceil(chebyshev.band_limit(rate * half, digits)) + 2
    table = chebyshev.vandermonde(((x - middle) / half).clip(-1, 1), count - 1)
    return middle + half * chebyshev.nodes(count), table @ chebyshev.to_coefficients(np.eye(count))
