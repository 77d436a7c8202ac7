"""The power that each layer absorbs, in the units of `faces`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._mesh.expansion import MeshExpansion
from .._nested.expansion import Expansion
from .._nested.geometry.plan import Order
from .._nested.grids import BATCH, Grid, intensity, slices
from .._nested.interfaces import DomainInterface
from .._nested.subdomains.base import Series, Subdomain
from .._numerics import legendre
from .._physics.regions import Region
from .._physics.waves import wave_in
from .._results.faces import Face
from .._results.mesh_absorption import MeshAbsorber
from .._types import Array
from .excitation import Excitation
from .refinement import Measure

_AGREEMENT = 3  # a flux within this many of its errors of the integral confirms that integral
_MINOR = 0.01  # the error of a layer that absorbs a smaller share counts against this one


class Absorber:
    """ω² ∫ Im ε |E|² dV in each layer, for one azimuthal order at a time.

    Power that disappears in a surface counts towards the layer inside it.
    """

    def __init__(
        self, excitation: Excitation, regions: Sequence[Subdomain], points: int, highest: int
    ) -> None:
        self._operator, self._omega, geometry = (
            excitation.operator,
            excitation.media.omega.real,
            excitation.media.geometry,
        )
        self._count = geometry.layers[-1]
        self._volumes = []
        for r, region in enumerate(regions):
            if region.region.is_lossless:
                continue
            for element, rows in zip(region.elements, region.rows, strict=True):
                rule = legendre.gauss(element.n + 2)
                q = element.parameter(rule.x)
                grid = Grid(region._replace(elements=(element,), rows=[rows]), [q], points)
                metric, angular = grid.metric, legendre.gauss(points)
                weight = np.outer(
                    rule.weights / element.local(q)[1], angular.weights / angular.sine
                )
                weight *= metric.determinant * metric.w.imag * np.imag(grid.medium.permittivity)
                weight *= 2 * np.pi * self._omega**2
                free = excitation.free_electric(grid, highest) if excitation.is_weak else None
                self._volumes.append((r, geometry.layers[element.index], grid, weight, free))
        self._surfaces = []
        for interface in excitation.media.special:
            domain, count = interface.elements[0].index, _rule_size(interface, points)
            if interface.law or geometry.matching[domain]:
                faces = [
                    Face(excitation, regions, domain + i, 1 - i, count, highest) for i in (0, 1)
                ]
                law = interface.law_at(legendre.gauss(count).theta)
                self._surfaces.append((geometry.layers[domain], law, faces))

    @property
    def regions(self) -> set[int]:
        """Those whose series it needs."""
        return {r for r, *_ in self._volumes} | {
            f.region for *_, faces in self._surfaces for f in faces
        }

    def __call__(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None
    ) -> Array:
        """The power by layer, summed over the columns, which are combined by `mixing`."""
        power = np.zeros(self._count)
        for r, layer, grid, weight, free in self._volumes:
            incident = free(order, mixing) if free else None
            for part in slices(next(iter(series[r].values())).shape[2], BATCH // weight.size):
                radial = {
                    name: _trimmed(grid.radial(c[..., part])) for name, c in series[r].items()
                }
                field: Any = self._operator.electric(grid.jets(order, radial), grid.medium, order.m)
                if incident:
                    field = [own + free[part] for own, free in zip(field, incident, strict=True)]
                power[layer] += (weight * intensity(field)).sum()
        for layer, law, faces in self._surfaces:
            if law:
                fields, noise = zip(
                    *(f.tangential(order, series, mixing) for f in faces), strict=True
                )
                loss = law.loss(np.array(fields), np.array(noise))
                power[layer] += self._omega * (loss @ faces[1].weights).sum()
            else:
                inside, outside = (face.outflow(order, series, mixing)[0] for face in faces)
                power[layer] += inside - outside
        return power


def _rule_size(interface: DomainInterface, points: int) -> int:
    """Enough Gauss points for the square of a field times the factors of the surface."""
    return points + interface.bandwidth // 8 * 4


def _trimmed(radial: Array) -> Array:
    """Without the last angular functions, where their squares are far below rounding error."""
    if radial.shape[3] < 64:
        return radial
    sizes = np.abs(radial[0]).max(axis=(0, 1))
    return radial[..., : np.flatnonzero(sizes > 1e-13 * sizes.max()).max(initial=0) + 1]


class Absorbed(NamedTuple):
    by_layer: Array
    doubt: float
    """The error of what had to be taken from a difference of fluxes."""
    is_quadratic: bool
    """Whether its error is the square of the field's."""
    has_fluxes: bool = False


def by_layer(powers: Array, is_quadratic: bool = True, least: float = 0.0) -> Measure:
    floor = max(_MINOR * np.abs(powers).sum(), least)
    return Measure(powers, np.maximum(np.abs(powers), floor), is_quadratic)


def absorbed(expansion: Expansion, excitation: Excitation, error: float) -> Absorbed:
    """From the integrals of `Absorber`, which keep their digits however small they are.

    An operator of a user's own may lose power in other ways. For those the flux into each layer
    decides, and the integral is kept only where it is the whole loss.
    """
    media, highest = excitation.media, expansion.modes[-1].order.m
    if isinstance(expansion, MeshExpansion):
        own = MeshAbsorber(excitation, expansion.space, highest)
        powers = np.sum([own(*mode) for mode in expansion.modes], axis=0)
        return Absorbed(powers, 0.0, own.is_quadratic, own.has_fluxes)
    absorber = Absorber(excitation, expansion.subdomains, expansion.points, highest)
    powers, doubt = np.sum([absorber(*mode) for mode in expansion.modes], axis=0), 0.0
    if excitation.operator._is_built_in:
        return Absorbed(powers, doubt, True)
    points = max(
        (_rule_size(interface, expansion.points) for interface in media.special),
        default=expansion.points,
    )

    def outflow(domain: int, end: int) -> Array:
        face = Face(excitation, expansion.subdomains, domain, end, points, highest)
        return np.sum([face.outflow(*mode) for mode in expansion.modes], axis=0)

    for layer in range(len(powers)):
        first, last = np.flatnonzero(np.equal(media.geometry.layers, layer))[[0, -1]].tolist()
        if last + 1 in media.geometry.void or (
            last in excitation.source_regions and last + 1 in excitation.source_regions
        ):
            continue
        # The source's own layer is lossless, so only its outer surface can absorb.
        inner = (
            outflow(last, 1)
            if last in excitation.source_regions
            else outflow(first, 0)
            if first
            else np.zeros(2)
        )
        outer = outflow(last + 1, 0)
        flux, noise = inner[0] - outer[0], error * (inner[1] + outer[1])
        is_confirmed = abs(flux - powers[layer]) <= _AGREEMENT * noise
        if not (is_confirmed and _loses_by_permittivity(media.regions[last])):
            powers[layer], doubt = flux, doubt + noise
    return Absorbed(powers, doubt, not doubt, bool(doubt))


def _loses_by_permittivity(region: Region) -> bool:
    """Whether nothing in a domain's equation speaks against the loss Im ε |E|²."""
    if region.helmholtz is None or wave_in(region).is_ordinary:
        return True
    k, stiffness = region.helmholtz
    return region.is_lossless and not any(value.imag for value in (k * k, *stiffness.values()))
