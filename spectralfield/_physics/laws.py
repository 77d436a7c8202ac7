"""A condition in tangential E and J = n × H, in a standard form at each point of its surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._model.traces import E_TANGENTIAL, Trace
from .._types import Array, Values

_ROUNDING = 1e-14  # a determinant or a sum this far below its terms counts as zero
_MOST_TRUSTED = 1e-6  # the least noise beside the largest, which keeps a fit well conditioned


_BOUND = 0.6  # a surface wave travels where its rate is real to within this angle


class Law(NamedTuple):
    """The jumps ([E], [J]) are matrix @ the means of both sides; or, if opaque, row · (E, J) = 0.

    The axes of `matrix` are [row, E or J, point], with a single point where nothing varies.
    """

    matrix: Array

    @classmethod
    def of(cls, equations: Sequence[Trace], name: str) -> "Law":
        factors = [factor for equation in equations for factor in equation._terms.values()]
        rows = np.zeros((2, len(equations), 2, max(map(np.size, factors))), complex)
        for i, equation in enumerate(equations):
            for summand, factor in equation._terms.items():
                rows[summand.term.side, i, summand.term.kind - E_TANGENTIAL] = factor
        if np.all(rows == rows[..., :1]):
            rows = rows[..., :1]
        inside, outside = rows
        if len(equations) == 1:
            if not outside.any(axis=1).all():
                raise ValueError(
                    f"{name} is 0 = 0 somewhere on its surface. Give it a factor there."
                )
            return cls(outside)
        if _is_singular(outside - inside).any() or _is_singular(inside).all():
            raise ValueError(
                f"{name} does not determine the jumps of tangential E and H, or lets no field in. "
                "For such a surface, set opaque = True and give one equation, of the outside."
            )
        (a, b), (c, d) = (outside - inside) / 2
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return cls(-np.einsum("ijp,jkp->ikp", inverse, outside + inside))

    @property
    def is_opaque(self) -> bool:
        return len(self.matrix) == 1

    @property
    def is_uniform(self) -> bool:
        return self.matrix.shape[2] == 1

    @property
    def keeps_electric(self) -> bool:
        """Whether tangential E is continuous."""
        return not self.is_opaque and not self.matrix[0].any()

    @property
    def conductivity(self) -> float | None:
        """The largest |σ|, if this is a conducting sheet."""
        is_sheet = self.keeps_electric and not self.matrix[1, 1].any()
        return float(np.abs(self.matrix[1, 0]).max()) if is_sheet else None

    @property
    def dissipation(self) -> Array:
        """Re(E · J*) per |E|², where tangential E is continuous or the surface is opaque."""
        if not self.is_opaque:
            return self.matrix[1, 0].real
        ((a, b),) = self.matrix
        return -np.divide(a, b, out=np.zeros_like(a), where=b != 0).real

    @property
    def is_reciprocal(self) -> bool:
        if self.is_opaque:
            return True
        first, second = self.matrix[0, 0], self.matrix[1, 1]
        return bool(np.all(np.abs(first + second) <= _ROUNDING * (1 + np.abs(first))))

    def cancellation(self, size: float) -> float:
        """By how much the loss amplifies rounding error, under a wave of this k · radius.

        On a small body a large impedance screens H, which is itself a small curl of A.
        """
        if not self.is_opaque:
            return 0.0
        ((a, b),) = self.matrix
        return (
            float(
                np.max((a * b.conj()).real.astype(bool) * abs(b) ** 2 / (abs(a) ** 2 + abs(b) ** 2))
            )
            / size**2
        )

    def combined(self, row: int, electric: Trace, current: Trace) -> Trace:
        """One row of the matrix, times (E, J)."""
        total = Trace({})
        for factor, trace in zip(self.matrix[row], (electric, current), strict=True):
            if factor.any():
                total += (factor.item() if self.is_uniform else factor) * trace
        return total

    def loss(self, fields: Array, noise: Array) -> Array:
        """Re(E · J*) outside less inside, from fields[side, E or J, ..., point].

        It is taken from the fields that obey the law and, by noise[side, E or J], fit these best.
        So it is no difference of large fluxes, and it is exactly zero on a lossless surface.
        """
        if self.is_opaque:
            ((a, b),) = self.matrix
            fields, noise, solutions = fields[1], noise[1], np.array([[-b], [a]])
            form = np.array([[-(a * b.conj()).real]])
        else:
            fields, noise = np.concatenate(fields), noise.ravel()
            solutions = np.concatenate(
                [np.eye(2)[..., None] + s * self.matrix for s in (-0.5, 0.5)]
            )
            form = (self.matrix[::-1] + self.matrix[::-1].swapaxes(0, 1).conj()) / 2
        trust = 1 / (noise / (noise.max() or 1.0)).clip(_MOST_TRUSTED)
        fit = np.linalg.pinv(np.moveaxis(solutions, 2, 0) * trust[:, None]) * trust
        amplitudes = np.einsum("pij,j...p->i...p", fit, fields)
        return np.einsum("i...p,ijp,j...p->...p", amplitudes.conj(), form, amplitudes).real

    def surface_waves(self, omega: complex, inside: complex, outside: complex) -> Array:
        """The rates κ at which tightly bound waves would fade from a plane with this law.

        `inside` and `outside` are permittivities. The outside has J = E · iωε/κ in a transverse
        magnetic wave and J = E · κ/(iω) in a transverse electric one; the inside has the opposite.
        """
        rates = []
        for matrix in np.moveaxis(self.matrix, 2, 0):
            for power, factors in (
                (-1, 1j * omega * np.array([inside, outside])),
                (1, np.full(2, -1j / omega)),
            ):
                below, above = (Polynomial([0, factor]) for factor in factors * [-1, 1])
                if self.is_opaque:
                    determinant = above * matrix[0, 1] + matrix[0, 0]
                else:
                    (alpha, beta), (gamma, delta) = matrix / 2
                    determinant = (1 - alpha - above * beta) * (below * (1 + delta) + gamma)
                    determinant -= (1 + alpha + below * beta) * (above * (1 - delta) - gamma)
                rates += [root**power for root in determinant.trim().roots() if root]
        return np.array(rates, complex)


def _is_singular(matrix: Array) -> Array:
    (a, b), (c, d) = matrix
    return np.abs(a * d - b * c) <= _ROUNDING * (np.abs(a * d) + np.abs(b * c))


def bound_wavenumber(
    omega: complex, law: Law | None, inside: Values, outside: Values
) -> tuple[float, float]:
    """The largest of a wave on a plane surface, and a plasmon's static reflection from it or 0."""
    rates = (
        law.surface_waves(omega, *map(complex, (np.mean(inside), np.mean(outside))))
        if law
        else np.empty(0)
    )
    bound = float(np.abs(rates[np.abs(np.angle(rates)) < _BOUND]).max(initial=0))
    if np.all(np.real(inside * np.conj(outside)) > 0):
        return bound, 0.0
    planar = np.abs(omega * np.sqrt(inside * outside / (inside + outside))).max()
    return max(bound, float(planar)), float(np.abs((inside - outside) / (inside + outside)).max())
