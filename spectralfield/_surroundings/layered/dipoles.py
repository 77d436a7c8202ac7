"""What a bare substrate adds to a dipole's free field in its own slab, and its field in the others.

Called with points (n, 3) and their slabs, it gives its potentials and their gradients, as
[value or ∂/∂x, ∂/∂y or ∂/∂z, point, A_x, A_y, A_z or Φ].
"""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from ..._model.free_fields import fields_of
from ..._model.jets import Known
from ..._types import Array
from ...operators import Medium, VectorOperator
from .media import LayeredMedia
from .radiators import Radiator
from .rings import Rings


@attrs.frozen(eq=False)
class SecondaryField:
    """About the dipole's own axis, where it has the orders 0 and 1 alone."""

    media: LayeredMedia
    slab: int
    position: Array
    moments: Array
    """The electric one p, and the magnetic one m."""

    def rings(self, has_free_field: bool) -> Radiator:
        """With g = exp(ikR)/R, those of A = ω² p g + iω grad g × m and Φ = −div A / (ω² ε)."""
        omega, inverse = self.media.omega, 1 / self.media.regions[self.slab].samples.item()
        # [electric or magnetic, s, ring, unknown, column]
        axial, turning = np.zeros((2, 2, 3, 1, 4, 1), complex)
        axial[0, 0, 0, 2], axial[0, 2, 0, 3] = omega**2, inverse
        turning[0, 0, 0, 1], turning[0, 1, 0, 3] = omega**2, inverse
        axial[1, 1, 0, 0], axial[1, 1, 0, 1] = -2 * omega, 2 * omega
        turning[1, 2, 0, 1], turning[1, 1, 0, 2] = -omega, omega
        x, y, z = 2 * self.moments.T[:, :, None, None, None, None]
        mirrored = (x + 1j * y) * np.reshape([1, -1], x.shape)
        turns = np.concatenate([x - 1j * y, mirrored], axis=-1)
        strengths = np.concatenate(
            [(z * axial).sum(axis=0), (turns * turning).sum(axis=0)], axis=-1
        )
        ring = Rings(self.slab, self.position[2:], np.zeros(1), strengths)
        return Radiator(self.media, [ring], {0: 1, 1: 2}, is_secondary=not has_free_field)

    def __call__(self, points: Array, slabs: Array) -> Array:
        return potentials_of(self.rings(has_free_field=False), self.position, points, slabs)

    @functools.cached_property
    def reaction(self) -> complex:
        """p* · E + m* · H at the dipole.

        That is a sum of a few terms with real weights. Taken so, its imaginary part keeps its
        digits however near a lossless plane the dipole is.
        """
        total = 0j
        for kind in np.flatnonzero(self.moments.any(axis=1)):
            echo = attrs.evolve(self, moments=np.outer(np.eye(2)[kind], [1.0, 0, 1]))
            jets = echo(self.position[None], np.array([self.slab]))
            fields = fields_of(jets, self.media.omega.real)[:, 0]
            total += np.abs(self.moments[kind]) ** 2 @ fields[kind, [0, 0, 2]]
        # Either moment makes the other field there, as the same multiple of ẑ × itself.
        mixed = np.vdot(self.moments[0], np.cross([0, 0, 1], self.moments[1])).imag
        return complex(total + 2j * mixed * fields[1 - kind, 1])


def potentials_of(radiator: Radiator, position: Array, points: Array, slabs: Array) -> Array:
    """As `SecondaryField` gives them, of any radiator whose axis goes through this position."""
    x, y = (points - position)[:, :2].T
    w, phi = points[:, 2] + 1j * np.hypot(x, y), np.arctan2(y, x)
    total = np.zeros((4, 4, len(w)), complex)  # of A_x ± iA_y, A_z and Φ
    for chosen, orders in radiator.near(w, slabs, _gradients):
        for m, values in orders.items():
            turns = np.exp(1j * np.outer([m + 1, m - 1, m, m], phi[chosen]))[:, None]
            values = values.reshape(4, 4, -1, len(chosen))
            total[..., chosen] += values[:, :, 0] * turns
            if m:
                mirrored = values[:, :, 1] * turns.conj() * [[1], [1], [-1], [1]]
                total[..., chosen] += mirrored[[1, 0, 2, 3]]
    plus, minus, axial, scalar = total
    cartesian = (plus + minus) / 2, (plus - minus) / 2j, axial, scalar
    value, radial, azimuthal, slope = np.stack(cartesian, axis=-1)
    cosine, sine = np.cos(phi)[:, None], np.sin(phi)[:, None]
    across = cosine * radial - sine * azimuthal, sine * radial + cosine * azimuthal
    return np.array([value, *across, slope])


def _gradients(jets: Mapping[str, Known], medium: Medium, m: int) -> list[Array]:
    """Each unknown, and its derivatives along ρ, φ and z."""
    pairs = zip(jets.values(), VectorOperator().orders(m).values(), strict=True)
    return [
        part
        for (value, d_rho, d_z), mu in pairs
        for part in (value, d_rho, 1j * mu / medium.rho * value, d_z)
    ]
