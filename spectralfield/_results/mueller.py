"""Mueller matrices: from an amplitude matrix, and averaged over orientation from a T-matrix."""

import itertools

import numpy as np

from .._numerics import harmonics, legendre
from .._numerics.batches import slices
from .._types import Array
from .blocks import Blocks

# I, Q, U and V from the products E_θ E_θ*, E_θ E_φ*, E_φ E_θ* and E_φ E_φ*.
_STOKES = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, -1, -1, 0], [0, -1j, 1j, 0]])
_HELICITIES = np.array([1, -1])
_CIRCULAR = np.array([[1, 1], [1j, -1j]])  # its columns are their Jones vectors
_BATCH = 2**20  # multipoles times orientations that are held at once


def of_amplitudes(amplitudes: Array) -> Array:
    """The sum of the Mueller matrices of [..., term, 2, 2]."""
    flat = amplitudes.reshape(*amplitudes.shape[:-2], 4)
    products = (flat.swapaxes(-1, -2) @ flat.conj()).reshape(*flat.shape[:-2], 2, 2, 2, 2)
    products = products.swapaxes(-2, -3).reshape(*flat.shape[:-2], 4, 4)
    return (_STOKES @ products @ _STOKES.conj().T / 2).real


def averaged(blocks: Blocks, angles: Array) -> Array:
    """At a flat list of scattering angles, with a first entry of mean 1 over the sphere.

    The particle's tilt against the light is integrated by a Gauss rule that is exact. Its turn
    about the light is averaged by adding the azimuthal orders of the far field without coherence.
    So is its turn about its own z, by adding the parts that shift the order by each amount.
    """
    if not blocks.averaged.scattering:
        raise ValueError(
            "This particle scatters nothing, so it has no scattering matrix. Give it a material "
            "that differs from the host."
        )
    degree, k = blocks.degree, blocks.media.host.k.real
    rule = legendre.gauss(1 if blocks.is_diagonal else 2 * degree + 1)
    highest, total = 1 if blocks.is_diagonal else degree, np.zeros((len(angles), 4, 4))
    parts = slices(len(rule.theta), _BATCH // (highest * degree))
    for part, shift in itertools.product(parts, range(-blocks.shifts, blocks.shifts + 1)):
        tilts = np.zeros(1) if blocks.is_diagonal else rule.theta[part]
        outgoing = _outgoing(blocks, tilts, highest, shift) * np.sqrt(rule.weights[part, None] / 2)
        for some in slices(len(angles), _BATCH // max(degree, len(tilts))):
            for order in range(-highest - 1, highest + 2):
                far = np.zeros((len(angles[some]), len(tilts), 2, 2), complex)
                for column, m in enumerate(order + _HELICITIES):
                    if abs(m) <= highest:
                        table = harmonics.table(m, degree, angles[some])
                        of_order = np.tensordot(table, outgoing[m, ..., column], ([0, 1], [0, 1]))
                        far[..., column] = of_order.swapaxes(1, 2)
                total[some] += of_amplitudes(far @ np.linalg.inv(_CIRCULAR))
    return 4 * np.pi * total / (k**2 * blocks.averaged.scattering)


def _outgoing(blocks: Blocks, tilts: Array, highest: int, shift: int) -> Array:
    """The amplitudes [m, l − 1, kind, tilt, helicity] that circular light makes, about its axis."""
    degree = blocks.degree
    found = np.zeros((2 * highest + 1, degree, 2, len(tilts), 2), complex)
    for m in harmonics.orders(min(highest, blocks.highest)).tolist():
        if abs(m + shift) > highest:
            continue
        first, other = max(abs(m), 1) - 1, max(abs(m + shift), 1) - 1
        incident = 4 * np.pi * harmonics.table(m, degree, tilts)[first:].conj() @ _CIRCULAR
        outgoing = blocks.of_order(m, shift) @ incident.reshape(-1, 2 * len(tilts))
        found[m + shift, other:] = outgoing.reshape(-1, *incident.shape[1:])
    for n in () if blocks.is_diagonal else range(1, degree + 1):
        rows = np.arange(-n, n + 1)
        by_tilt = found[rows, n - 1].swapaxes(1, 2)
        found[rows, n - 1] = harmonics.turned(by_tilt, tilts).swapaxes(1, 2)
    return found
