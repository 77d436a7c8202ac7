"""Maxwell's equations of one order, projected on its `Snapshots`.

The projected form is linear in each body's ε or 1/ε, so that need not be a smooth function of ω.
The source's own field is one, and is interpolated between some of the snapshots.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._numerics.cache import nbytes
from .._numerics.linalg import dot_last
from .._solver.fields.grids import slices
from .._types import Array
from .snapshots import Snapshot, Snapshots

_DEPENDENT = 1e-10  # a field with a smaller share outside the basis adds only rounding error
_CHUNK = 500  # frequencies that are solved at once


class Frequencies(NamedTuple):
    """The first axis of each array counts them."""

    omega: Array
    permittivities: Array
    """By region."""
    weights: Array
    """Those that interpolate between the nodes."""


class Powers(NamedTuple):
    """For each frequency, in the units of `faces`."""

    scattered: Array
    absorbed: Array
    reaction: Array
    """ω² ∫ (ε − ε_host) E · F dV, where F is the field of a dipole's partner."""
    interference: Array
    """Its imaginary part, with F less the conjugate of the dipole's own field."""


class _Products(NamedTuple):
    """Of the test fields in one body, as [test field, its node, ·]."""

    with_basis: Array
    with_known: Array
    """With two last axes, for the source's column and node."""

    def at(self, weights: Array) -> tuple[Array, Array]:
        """[frequency, test field, function of the basis or column]."""
        known = np.tensordot(weights, self.with_known, (1, 1))
        known = (known @ weights[:, None, :, None])[..., 0]
        return np.tensordot(weights, self.with_basis, (1, 1)), known


class Reduced:
    """The basis is real, so the projected system conserves energy and is reciprocal."""

    def __init__(self, snapshots: Snapshots, m: int, omega: float) -> None:
        """`omega` is a typical one, which weighs a field against its curl."""
        self._snapshots, self._harmonics = snapshots, snapshots.harmonics(m)
        self._parts = [slice(*pair) for pair in pairwise(snapshots.bounds.tolist())]
        self._norm = np.where(snapshots.kinds % 2, 1, omega**2).repeat(np.diff(snapshots.bounds))
        self._basis = np.empty((0, len(self._norm) + self._harmonics.shape[1]))
        self._known: list[Array] = []
        self._tests: list[Array] = []
        self._sourced = 0  # the test fields that come before the plane waves

    def __len__(self) -> int:
        return len(self._basis)

    @property
    def nbytes(self) -> int:
        return nbytes([self._basis, self._known, self._tests])

    def add_node(self, snapshot: Snapshot, is_dipole: bool) -> None:
        """One more of those between which the source is interpolated."""
        known, partner = snapshot.known, snapshot.partner
        reciprocal = [partner, partner - known.conj()] * is_dipole
        self._known.append(known)
        self._tests.append(np.concatenate([known.conj(), *reciprocal, snapshot.waves.conj()]))
        self._sourced = (1 + len(reciprocal)) * len(known)

    def extend(self, snapshot: Snapshot) -> None:
        """Take its field into the basis."""
        whole, size = np.hstack([snapshot.scattered, snapshot.on_rim]), len(self._norm)
        least = _DEPENDENT**2 * (np.abs(snapshot.scattered) ** 2 @ self._norm).sum()
        for field in (*whole.real, *whole.imag):
            for _ in range(2):
                field = field - (self._basis[:, :size] @ (self._norm * field[:size])) @ self._basis
            if (square := field[:size] ** 2 @ self._norm) > least:
                self._basis = np.vstack([self._basis, field / np.sqrt(square)])

    def _tested(self) -> list[_Products]:
        """For each body."""
        known, start, found = np.stack(self._known, axis=1), 0, []
        for part in (self._parts[i] for i in self._snapshots.electric):
            own = slice(start, start := start + part.stop - part.start)
            basis, source = (
                self._basis[:, part].T,
                known[..., own].reshape(-1, own.stop - own.start).T,
            )
            with_basis = np.stack([dot_last(tests[:, own], basis) for tests in self._tests], axis=1)
            with_known = np.stack([tests[:, own] @ source for tests in self._tests], axis=1)
            found.append(
                _Products(with_basis, with_known.reshape(*with_known.shape[:2], *known.shape[:2]))
            )
        return found

    def powers(self, at: Frequencies) -> Powers:
        forms = np.array([self._basis[:, own] @ self._basis[:, own].T for own in self._parts])
        rim = self._harmonics.conj() @ self._basis[:, len(self._norm) :].T
        terms, bodies = (
            np.concatenate([forms, rim.conj()[:, :, None] * rim[:, None]]),
            self._tested(),
        )
        chunks = [Frequencies(*(own[part] for own in at)) for part in slices(len(at.omega), _CHUNK)]
        found = [self._solved(own, terms, bodies) for own in chunks]
        return Powers(*map(np.concatenate, zip(*found, strict=True)))

    def _solved(self, at: Frequencies, terms: Array, bodies: list[_Products]) -> Powers:
        snapshots, omega, columns = self._snapshots, at.omega[:, None], len(self._known[0])
        epsilon, is_curl = at.permittivities[:, snapshots.kinds // 2], snapshots.kinds % 2
        alpha, beta = (1 / epsilon, 1) if snapshots.is_twist else (1, epsilon)
        factors = np.where(is_curl, -alpha, omega**2 * beta)
        contrasts = (factors - factors[:, is_curl])[:, snapshots.electric]
        k = at.omega * np.sqrt(epsilon[:, 0].real)
        leaving = -factors[:, 1:2] * _outgoing(k, snapshots.radius, snapshots.degree)
        matrix = np.tensordot(np.hstack([factors, leaving]), terms, 1)
        # [frequency, body, test field, function of the basis or column]
        with_basis, with_known = (
            np.stack(own, axis=1) for own in zip(*(b.at(at.weights) for b in bodies), strict=True)
        )
        load = np.einsum("fb,fbcr->frc", contrasts, with_basis[:, :, :columns].conj())
        amplitudes = np.linalg.solve(matrix, -load)[:, None]

        scattered = with_basis @ amplitudes
        total = scattered + with_known
        own = (amplitudes.conj() * (terms[snapshots.electric] @ amplitudes)).sum(axis=(2, 3))
        squares = own + np.trace((total + scattered)[:, :, :columns], 0, 2, 3)
        absorbed = (factors[:, snapshots.electric].imag * squares.real).sum(axis=1)
        # By reciprocity, the far field has the square of the error that it has on the rim.
        driven = np.einsum("fb,fbtc->ftc", contrasts, total)
        scale = (omega * epsilon[:, :1] if snapshots.is_twist else np.ones(1)) / (4 * np.pi)
        radiated = k * (np.abs(scale[..., None] * driven[:, self._sourced :]) ** 2).sum(axis=(1, 2))
        reaction, interference = (
            np.trace(driven[:, : self._sourced][:, i * columns : (i + 1) * columns], 0, 1, 2)
            for i in (1, 2)
        )
        return Powers(radiated, absorbed, reaction, interference.imag)


def _outgoing(k: Array, radius: float, degree: int) -> Array:
    """−r̂ × curl u over the tangential u of outgoing waves, as [k, l − 1 and kind].

    It follows from ξ′/ξ for ξ = x h_l(x), whose recurrence keeps the faintest radiation.
    """
    x, found = k * radius, []
    ratio: Array = 1j + 0 * x  # of each ξ to the next
    for order in range(1, degree + 1):
        ratio = 1 / ((2 * order - 1) / x - ratio)
        slope = ratio - order / x
        found += [-k / slope, k * slope]
    return np.array(found).T
