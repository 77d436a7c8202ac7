"""Maxwell's equations of one order, projected on its `Snapshots`.

The projected form is linear in each body's ε or 1/ε, so that need not be a smooth function of ω.
The source's own field is smooth in the host's k, and is interpolated between some snapshots.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.batches import slices
from .._numerics.cache import nbytes
from .._numerics.linalg import dot_last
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

    @property
    def k(self) -> Array:
        """In the host."""
        return self.omega * np.sqrt(self.permittivities[:, 0].real)


class Powers(NamedTuple):
    """For each frequency, in the units of `absorption`."""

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
        self._parts = [block.entries for block in snapshots.blocks]
        self._norm = np.empty(snapshots.size)
        for block in snapshots.blocks:
            self._norm[block.entries] = 1 if block.is_curl else omega**2
        self._basis = np.empty((0, len(self._norm) + self._harmonics.shape[1]))
        self._known: list[Array] = []
        self._tests: list[Array] = []
        self._sourced = 0  # the test fields that come before the plane waves

    def __len__(self) -> int:
        return len(self._basis)

    @property
    def nbytes(self) -> int:
        return nbytes([self._basis, self._known, self._tests])

    def add_node(self, snapshot: Snapshot, amplitude: float, is_dipole: bool) -> None:
        """One more of those between which the source is interpolated, over its amplitude."""
        known, partner = snapshot.known / amplitude, snapshot.partner / amplitude
        reciprocal = [partner, partner - known.conj()] * is_dipole
        self._known.append(known)
        self._tests.append(np.concatenate([known.conj(), *reciprocal, snapshot.waves.conj()]))
        self._sourced = (1 + len(reciprocal)) * len(known)

    def extend(self, snapshot: Snapshot) -> None:
        """Take its field into the basis."""
        whole, size = np.hstack([snapshot.scattered, snapshot.on_sphere]), len(self._norm)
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
            stop = start + part.stop - part.start
            tests = [test[:, start:stop] for test in self._tests]
            with_basis = [dot_last(test, self._basis[:, part].T) for test in tests]
            with_known = [
                np.inner(test, known[..., start:stop].reshape(-1, stop - start)) for test in tests
            ]
            shape = len(tests[0]), len(tests), *known.shape[:2]
            found.append(_Products(np.stack(with_basis, 1), np.stack(with_known, 1).reshape(shape)))
            start = stop
        return found

    def powers(self, at: Frequencies) -> Powers:
        forms = np.array([self._basis[:, block] @ self._basis[:, block].T for block in self._parts])
        on_sphere = self._harmonics.conj() @ self._basis[:, len(self._norm) :].T
        terms = np.concatenate([forms, on_sphere.conj()[:, :, None] * on_sphere[:, None]])
        bodies = self._tested()
        chunks = [
            Frequencies(*(column[part] for column in at)) for part in slices(len(at.omega), _CHUNK)
        ]
        found = [self._solved(chunk, terms, bodies) for chunk in chunks]
        return Powers(*map(np.concatenate, zip(*found, strict=True)))

    def _factors(self, at: Frequencies) -> tuple[Array, Array]:
        """[frequency, ·]: those of all terms of the form; and each body's, less the host's."""
        snapshots = self._snapshots
        epsilon = at.permittivities[:, [block.region for block in snapshots.blocks]]
        is_curl = np.array([block.is_curl for block in snapshots.blocks])
        alpha, beta = (1 / epsilon, 1) if snapshots.is_twist else (1, epsilon)
        within = np.where(is_curl, -alpha, at.omega[:, None] ** 2 * beta)
        # The first two blocks are those of u and of its curl in the host.
        leaving = -within[:, 1:2] * _outgoing(at.k, snapshots.radius, snapshots.degree)
        in_host = np.where(is_curl, within[:, 1:2], within[:, :1])
        return np.hstack([within, leaving]), (within - in_host)[:, snapshots.electric]

    def _solved(self, at: Frequencies, terms: Array, bodies: list[_Products]) -> Powers:
        electric, columns = self._snapshots.electric, len(self._known[0])
        factors, contrasts = self._factors(at)
        # [frequency, body, test field, function of the basis or column]
        with_basis, with_known = (
            np.stack(by_body, axis=1)
            for by_body in zip(*(b.at(at.weights) for b in bodies), strict=True)
        )
        load = np.einsum("fb,fbcr->frc", contrasts, with_basis[:, :, :columns].conj())
        amplitudes = np.linalg.solve(np.tensordot(factors, terms, 1), -load)[:, None]

        scattered = with_basis @ amplitudes
        total = scattered + with_known
        quadratic = (amplitudes.conj() * (terms[electric] @ amplitudes)).sum(axis=(2, 3))
        squares = quadratic + np.trace((total + scattered)[:, :, :columns], axis1=2, axis2=3)
        absorbed = (factors[:, electric].imag * squares.real).sum(axis=1)

        # By reciprocity, the far field has the square of the error that it has on the sphere.
        driven = np.einsum("fb,fbtc->ftc", contrasts, total)
        near, far = np.split(driven, [self._sourced], axis=1)
        scale = (at.k**2 / at.omega if self._snapshots.is_twist else 1) / (4 * np.pi)
        radiated = at.k * scale**2 * (np.abs(far) ** 2).sum(axis=(1, 2))
        # A wave has no partner, and these traces are then empty.
        reaction, interference = (np.trace(near, -i * columns, 1, 2) for i in (1, 2))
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
