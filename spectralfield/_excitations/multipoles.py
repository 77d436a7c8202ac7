"""Regular vector spherical waves as an excitation, and the outgoing waves that they excite.

With X_lm = −i r × grad Y_lm / √(l(l+1)), the waves are M = z_l X_lm and N = curl M / k. Each of
their circular components is a short sum of scalar waves z_l′ P_l′, as the unknowns here are.
"""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from scipy.special import jv, spherical_jn

from .._core.excitation import ORDER_MARGIN, Cutoff, Needs, Orders
from .._core.known_fields import ByOrder, KnownField
from .._core.quadrature import ClosedSurface
from .._numerics import legendre
from .._numerics.angular import Basis, monomial
from .._numerics.cache import cached
from .._numerics.chebyshev import band_limit
from .._numerics.harmonics import POWERS_OF_I
from .._numerics.linalg import dot, dot_last
from .._physics.fields import Order
from .._physics.media import Media
from .._types import Array
from ..operators import VECTOR_POTENTIAL
from ..sources import Source

_TAIL = 5  # the entries of an order exceed the strength that it is given by up to this factor


@cached
def scalar_content(m: int, degree: int) -> tuple[Array, Array, Array]:
    """For each circular component, [l′ − |μ|, mode]; modes go by l, then electric, magnetic."""
    orders = m + 1, m - 1, m
    bases = [Basis(abs(mu), degree + 2 - abs(mu)) for mu in orders]
    degrees = np.arange(max(m, 1), degree + 1)
    ladders = (
        np.sqrt((degrees - m) * (degrees + m + 1)),
        np.sqrt((degrees + m) * (degrees - m + 1)),
        m,
    )
    magnetic = []
    for mu, basis, ladder in zip(orders, bases, ladders, strict=True):
        phase = (-1) ** max(mu, 0)
        magnetic.append(
            (basis.degrees[:, None] == degrees) * phase * ladder / np.sqrt(degrees * (degrees + 1))
        )

    def times(target: int, source: int) -> Array:
        """A component of X times cos θ or sin θ, whichever leads to the target's order."""
        path = (bases[source].order, bases[target].order)[: 1 + (source != target)]
        return (
            monomial(bases[target], bases[source], path, int(source == target), True)
            @ magnetic[source]
        )

    # The components of i r̂ × X.
    electric = (
        times(0, 2) - times(0, 0),
        times(1, 1) - times(1, 2),
        (times(2, 1) - times(2, 0)) / -2,
    )
    content = []
    for basis, *kinds in zip(bases, electric, magnetic, strict=True):
        phases = POWERS_OF_I[(basis.degrees[:, None] - degrees) % 4]
        content.append((np.stack(kinds, axis=-1) * phases[..., None]).reshape(basis.size, -1))
    return content[0], content[1], content[2]


class MultipoleExcitation(KnownField):
    """All regular waves about the origin up to a degree, one column each."""

    gives_fields = False

    def __init__(self, media: Media, tol: float, degree: int | None) -> None:
        super().__init__(media, len(media.regions) - 1, from_afar=True)

        media.require_mirror_symmetry()
        self.k = media.require_transparent_host("The T-matrix")
        self.is_diagonal = media.is_isotropic and not media.geometry.center
        """Whether T depends on l alone, so that m = 1 gives all of it."""
        w = np.concatenate([np.empty(0), *media.outlines(self.source_regions, 65)])
        self._size, self._width = (self.k * float(part.max(initial=0)) for part in (abs(w), w.imag))
        self.degree = degree or _limit(self._size, -math.log(max(tol, 1e-16)))
        self._lab_size = self._size + self.k * float(np.linalg.norm(media.geometry.pose.origin))
        self.lab_degree = degree or _limit(self._lab_size, -math.log(max(tol, 1e-16)))
        """That about the laboratory's origin, if the bodies have one of their own."""
        self._least = self.degree + 2 if degree else 0
        self._projections: tuple[ClosedSurface, Callable[[Basis], Array]] | None = None
        # The order m reaches the body as J_(m−1), and enters T twice: coming in and going out.
        bessel = jv(np.arange(self.degree + 2).clip(1) - 1, self._width) ** 2
        self._strengths = np.maximum.accumulate(bessel[::-1])[::-1] / bessel.max()

    def at(self, media: Media, highest: int, source: Source | None = None) -> Self:
        """It keeps its degree and its orders, so the other frequency should be a lower one."""
        moved = copy.copy(self)
        KnownField.__init__(moved, media, self.region.index, from_afar=True)
        moved.subtracted, moved.is_weak = self.subtracted, self.is_weak
        moved.k, moved._projections = media.require_transparent_host("The T-matrix"), None
        return moved

    def columns(self, m: int) -> int:
        return 2 * (self.degree + 1 - max(m, 1))

    def needs(self, tol: float) -> Needs:
        highest = 1 if self.is_diagonal else self._highest(tol)
        fallen = np.log(self._strengths[: highest + 1] + 1e-300) / math.log(tol)
        shares = (1.1 - 0.8 * fallen).clip(0.3, 1)
        taper = () if self._least or highest < 3 else tuple(shares.tolist())
        return Needs(highest, taper, self._least, self.columns(0))

    def truncation(self, tol: float, lab_degree: int | None = None) -> float:
        """About the largest entry of T that is left out, relative to the largest of all."""
        if not self._size:
            return 0.0
        found = _beyond(self.degree, self._size) ** (1 + self.is_diagonal)
        if self._lab_size != self._size or (lab_degree or self.degree) != self.degree:
            found = max(found, _beyond(lab_degree or self.lab_degree, self._lab_size))
        highest = self._highest(tol / ORDER_MARGIN)
        if self.is_diagonal or highest == self.degree:
            return found
        return float(max(found, _TAIL * self._strengths[highest + 1]))

    def _highest(self, cut: float) -> int:
        if self._least:
            return self.degree
        return int(np.flatnonzero(self._strengths[:-1] > cut).max(initial=1))

    def orders(self, walls: Callable[[], Array], most: int, cut: Cutoff) -> Orders:
        return Orders(
            range(1, 2) if self.is_diagonal else range(self._highest(max(cut.far, 1e-17)) + 1)
        )

    def _scalar_waves(self, w: Array, step: Array) -> Callable[[int], Array]:
        """For an order μ, j_l′ P_l′^μ and its derivative along `step`: [2, point, l′ − μ]."""
        radius, theta = np.abs(w), np.angle(w).clip(legendre.OFF_AXIS)
        degrees = np.arange(self.degree + 3)[:, None]
        bessel = spherical_jn(degrees, self.k * radius)
        slope = degrees[:-1] / radius * bessel[:-1] - self.k * bessel[1:]
        local = step * np.exp(-1j * theta)

        @functools.lru_cache(maxsize=4)
        def table(order: int) -> Array:
            return legendre.table(order, max(self.degree + 2 - order, 1), theta)

        @functools.lru_cache(maxsize=3)
        def waves(order: int) -> Array:
            values, radial = table(order), bessel[order:-1]
            result = [radial * values]
            if step.any():
                turning = legendre.slopes(order, theta, values, table(order + 1)) * (
                    local.imag / radius
                )
                result.append(slope[order:] * values * local.real + radial * turning)
            return np.array(result).swapaxes(1, 2)

        return waves

    def sample(self, w: Array, step: Array, highest: int, regions: Array | None = None) -> ByOrder:
        waves = self._scalar_waves(w, step)

        def of_order(order: Order) -> Mapping[str, Array]:
            result = {}
            for name, content in zip(
                VECTOR_POTENTIAL, scalar_content(order.m, self.degree), strict=True
            ):
                table = waves(order.bases[name].order)
                result[name] = dot(table.reshape(-1, len(content)), content).reshape(
                    *table.shape[:2], -1
                )
            return result

        return of_order

    def _projected(self, surface: ClosedSurface) -> Callable[[Basis], Array]:
        """The scalar waves' series on a surface: [angular function, value or flux, l′ − μ].

        Those on the latest surface are kept, since the loads and `outgoing` both need them.
        """
        if not self._projections or self._projections[0] is not surface:
            waves = self._scalar_waves(surface.w, surface.normals)

            @functools.lru_cache(maxsize=3)
            def project(basis: Basis) -> Array:
                return basis.project(waves(basis.order).swapaxes(0, 1))

            self._projections = surface, project
        return self._projections[1]

    def traces(self, surface: ClosedSurface, highest: int) -> ByOrder:
        waves = self._projected(surface)

        def of_order(order: Order) -> dict[str, Array]:
            contents = zip(VECTOR_POTENTIAL, scalar_content(order.m, self.degree), strict=True)
            return {name: dot_last(waves(order.bases[name]), part) for name, part in contents}

        return of_order

    def outgoing(
        self, order: Order, surface: ClosedSurface, traces: Callable[[str], tuple[Array, Array]]
    ) -> Array:
        """A block of T, by Green's identity with the scattered values and fluxes on a surface."""
        weights, total = self.operator._pairing(self.media.omega), []
        for name, content in zip(
            VECTOR_POTENTIAL, scalar_content(order.m, self.degree), strict=True
        ):
            regular, (value, flux) = self._projected(surface)(order.bases[name]), traces(name)
            green = regular[:, 0].T @ flux - regular[:, 1].T @ value
            total.append(weights[name] * (content.conj().T @ green))
        return -1j * self.k * (total[0] + total[1] + total[2])


def _beyond(degree: int, size: float) -> float:
    """The regular waves from a degree on, over the strongest, at a size parameter."""
    sizes = np.abs(jv(np.arange(max(degree, int(size)) + 3) + 0.5, size))
    return float(sizes[degree:].max() / sizes.max())


def _limit(size: float, exponent: float) -> int:
    """The degree past which regular waves are below exp(-exponent) of a dipole wave."""
    dipole = -math.log(size) if 0 < size < 1 else 0.0
    return max(math.ceil(band_limit(size, exponent + dipole) - 0.5), 1)
