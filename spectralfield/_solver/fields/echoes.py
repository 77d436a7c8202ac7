"""What a bare substrate adds to the free field in a source's own slab, and its field in the others.

Called with points (n, 3) and their slabs, an echo gives its potentials and their gradients, as
[value or ∂/∂x, ∂/∂y or ∂/∂z, point, A_x, A_y, A_z or Φ].
"""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from ..._model.jets import Known
from ..._types import Array
from ...operators import Medium, VectorOperator
from ..media.scenes import SceneMedia
from ..media.stack import Stack
from .radiators import Radiator


def fields_of(jets: Array, omega: float) -> Array:
    """E and H, shape (2, n, 3), from what an echo gives."""
    value, slopes = jets[0], jets[1:]
    curl = [slopes[i, :, j] - slopes[j, :, i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.array([value[:, :3] - slopes[..., 3].T, np.transpose(curl) / (1j * omega)])


class WaveEcho:
    """Of a plane wave that arrives through a half-space, with this E at the origin."""

    def __init__(self, stack: Stack, half: int, direction: Array, amplitude: Array) -> None:
        (x, y, z), k, edge = direction, stack.k[half], stack.tops[-1] * bool(half)
        self._waves = stack.waves_at(half, np.arctan2([np.hypot(x, y)], z))
        direct = np.zeros((2, len(stack.k), 1, 4, 1), complex)
        direct[int(not half), half, 0, :3, 0] = amplitude * np.exp(1j * k * z * edge)
        self._up, self._down = (own[:, 0, :, 0] for own in self._waves.echoes(*direct))
        self._along = 1j * k * np.array([x, y])

    def __call__(self, points: Array, slabs: Array) -> Array:
        waves, stack, z = self._waves, self._waves.stack, points[:, 2]
        phase = np.exp(points[:, :2] @ self._along)[:, None]
        rising = phase * self._up[slabs] * waves.decay(slabs, z - stack.bottoms[slabs])
        falling = phase * self._down[slabs] * waves.decay(slabs, stack.tops[slabs] - z)
        value, slope = rising + falling, waves.q[slabs] * (falling - rising)
        return np.array([value, *np.multiply.outer(self._along, value), slope])


@attrs.frozen(eq=False)
class DipoleEcho:
    """About the dipole's own axis, where it has the orders 0 and 1 alone."""

    media: SceneMedia
    slab: int
    position: Array
    moment: Array

    def rings(self, has_free_field: bool) -> Radiator:
        """Those of A = ω² p exp(ikR)/R and Φ = −div A / (ω² ε)."""
        square, inverse = self.media.omega**2, 1 / self.media.fillings[self.slab].samples.item()
        axial, turning = np.zeros((3, 1, 4, 1), complex), np.zeros((3, 1, 4, 2), complex)
        axial[0, 0, 2], axial[2, 0, 3] = square, inverse
        turning[0, 0, 1], turning[1, 0, 3] = square, inverse
        x, y, z = 2 * self.moment
        strengths = {0: z * axial, 1: np.array([x - 1j * y, x + 1j * y]) * turning}
        place = self.position[2:] + 0j, np.array([self.slab])
        return Radiator(self.media, *place, strengths, is_echo=not has_free_field)

    def __call__(self, points: Array, slabs: Array) -> Array:
        x, y = (points - self.position)[:, :2].T
        w, phi = points[:, 2] + 1j * np.hypot(x, y), np.arctan2(y, x)
        total = np.zeros((4, 4, len(w)), complex)  # of A_x ± iA_y, A_z and Φ
        for own, orders in self.rings(has_free_field=False).near(w, slabs, _gradients):
            for m, values in orders.items():
                turns = np.exp(1j * np.outer([m + 1, m - 1, m, m], phi[own]))[:, None]
                values = values.reshape(4, 4, -1, len(own))
                total[..., own] += values[:, :, 0] * turns
                if m:
                    mirrored = values[:, :, 1] * turns.conj() * [[1], [1], [-1], [1]]
                    total[..., own] += mirrored[[1, 0, 2, 3]]
        plus, minus, axial, scalar = total
        cartesian = (plus + minus) / 2, (plus - minus) / 2j, axial, scalar
        value, radial, azimuthal, slope = np.stack(cartesian, axis=-1)
        cosine, sine = np.cos(phi)[:, None], np.sin(phi)[:, None]
        across = cosine * radial - sine * azimuthal, sine * radial + cosine * azimuthal
        return np.array([value, *across, slope])

    @functools.cached_property
    def reaction(self) -> complex:
        """p* · E at the dipole.

        That is a sum of two terms with real weights. Taken so, its imaginary part keeps its digits
        however near a lossless level the dipole is.
        """
        echo = attrs.evolve(self, moment=np.array([1.0, 0, 1]))
        jets = echo(self.position[None], np.array([self.slab]))
        across, _, along = fields_of(jets, self.media.omega.real)[0, 0]
        return complex(np.abs(self.moment) ** 2 @ [across, across, along])


def _gradients(jets: Mapping[str, Known], medium: Medium, m: int) -> list[Array]:
    """Each unknown, and its derivatives along ρ, φ and z."""
    pairs = zip(jets.values(), VectorOperator().orders(m).values(), strict=True)
    return [
        part
        for (value, d_rho, d_z), mu in pairs
        for part in (value, d_rho, 1j * mu / medium.rho * value, d_z)
    ]
