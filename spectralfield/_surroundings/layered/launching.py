"""The power that rings of sources launch into a bound mode of their stack.

Far out, the pole κ of Sommerfeld's integral gives each unknown as πi κ H_μ(κρ) times a residue. The
power is the flux of that wave through a cylinder, without the decay that it has had on its way.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._model.jets import Known
from ..._numerics import chebyshev, hierarchical
from ..._physics.fields import Quantity, add_mode
from ..._types import Array
from .bound_modes import BoundMode
from .radiators import Radiator
from .rings import emitted
from .stack import Stack
from .waves import Waves

# A residue is the mean over four points of a circle. Its error is the fourth power of this radius,
# which is relative to the distance in which the rest of the integrand changes.
_RADIUS, _CIRCLE = 1e-3, 1j ** (np.arange(4) + 0.5)
_DIGITS = 30  # sums over z and φ are right to exp(−this)


def launched(radiators: Sequence[tuple[Radiator, Array]], mode: BoundMode) -> float:
    """Each radiator comes with the x and y of its axis, from the point that the mode starts at."""
    stack = radiators[0][0].stack
    kappa = -mode.kappa if mode.kappa.imag < 0 else mode.kappa  # it moves outwards, or fades
    z, slabs, weights = _across(stack, mode)
    offset = abs(kappa) * max(np.hypot(*axis) for _, axis in radiators)
    highest = max(max(radiator.columns) for radiator, _ in radiators)
    count = 2 * (highest + int(chebyshev.band_limit(offset, _DIGITS) * (offset > 0))) + 2
    phi = 2 * np.pi * np.arange(count)[:, None] / count
    quantity: Quantity = "magnetic" if mode.is_tm else "electric"
    around = np.zeros((count, len(z)), complex)  # H_φ or E_φ, from which all else follows
    for radiator, (x, y) in radiators:
        field = np.zeros((3, *around.shape), complex)
        for m, jets in _residues(radiator, mode, kappa, z, slabs):
            medium = radiator.media.regions[slabs[0]].at_infinity()
            add_mode(
                field, m, getattr(radiator.media.operator, quantity)(jets, medium, m), phi, quantity
            )
        around += field[1] * np.exp(-1j * kappa * (x * np.cos(phi) + y * np.sin(phi)))
    admittances = kappa / stack.axial[slabs] if mode.is_tm else kappa
    flux = (np.abs(around) ** 2).mean(axis=0) @ (np.real(admittances) * weights)
    return float((2 * np.pi) ** 2 * abs(kappa) * flux)


def _across(stack: Stack, mode: BoundMode) -> tuple[Array, ...]:
    """The heights, slabs and weights of a rule for the square of a mode's profile."""
    with np.errstate(all="ignore"):  # of the dispersion function, which vanishes
        waves = Waves.bound(stack, np.array([mode.kappa]))
    parts, q = [], (waves.q_tm if mode.is_tm else waves.q)[:, 0]
    for slab in np.flatnonzero(mode.slabs).tolist():
        bottom, top = stack.bottoms[slab], stack.tops[slab]
        if slab in stack.halves:
            z, weights = np.array([top if slab else bottom]), np.array([0.5 / q[slab].real])
        else:
            phase = q[slab] * (top - bottom)
            count = chebyshev.band_limit(abs(phase.imag), _DIGITS) + np.sqrt(
                _DIGITS * abs(phase.real)
            )
            nodes, shares = hierarchical.gauss(int(count / 2 + np.sqrt(abs(phase.real))) + 4)
            z, weights = bottom + (top - bottom) * nodes, (top - bottom) * shares
        parts.append([z, np.full(len(z), slab), weights])
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _residues(
    radiator: Radiator, mode: BoundMode, kappa: complex, z: Array, slabs: Array
) -> Iterator[tuple[int, dict[str, Known]]]:
    """For each order, those of the unknowns [column, height], with the phases of their waves."""
    extent = np.abs(radiator.w).max() + abs(radiator.stack.box.planes[-1])
    steps = _RADIUS * min(mode.clearance, abs(kappa) / (1 + abs(kappa) * extent)) * _CIRCLE
    waves = Waves.bound(radiator.stack, mode.kappa + steps)
    pair = waves.jets(*emitted(radiator.lines, waves, radiator.orders, z, slabs), slabs)
    turns = (-1j * np.sign(kappa.real)) ** radiator.orders[..., None]
    residues = np.einsum("jzkuc,k->jucz", pair, steps / len(steps)) * turns
    for m, (values, slopes) in radiator.by_order(residues, 2):
        names = radiator.media.operator.orders(m)
        yield (
            m,
            {n: Known(u, 1j * kappa * u, d) for n, u, d in zip(names, values, slopes, strict=True)},
        )
