"""The power that each layer absorbs, by integrals over the quadratures of any discretisation.

Power is measured as 2ω times the flux of the Poynting vector, here and throughout the solver, so
that a plane wave of unit amplitude has the intensity k.

An integral of the loss keeps its digits however small it is, which a difference of fluxes does not.
So a flux is used only where a user's equation or condition may lose power in some unknown way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._model.jets import Known
from .._numerics.batches import BATCH, slices
from .._physics.fields import Order, Series, intensity
from .._physics.interfaces import MaterialInterface
from .._physics.regions import Region
from .._physics.waves import wave_in
from .._physics.weak_form import integrand
from .._types import Array, Reals
from .excitation import Excitation
from .faces import FaceFields
from .known_fields import KnownField
from .measures import Errors, Measure
from .quadrature import Face, Quadrature, Quadratures

_AGREEMENT = 3  # a flux within this many of its errors of the integral confirms that integral
_ROUNDING = 1e-13  # of the gross flow: a smaller difference from the integral is no loss
MINOR = 0.01  # the error of a layer that absorbs a smaller share counts against this one

Power: TypeAlias = Callable[[Order, Sequence[Series], Array | None], Reals]
"""That of one order, summed over its columns. The weights say how those have been mixed."""


class Absorbed(NamedTuple):
    by_layer: Array
    is_quadratic: bool
    """Whether its error is the square of the field's."""
    has_fluxes: bool


class _Loss(NamedTuple):
    """That in a region or on a surface."""

    layer: int
    integrals: list[Power]
    inflows: list[Power]
    """These decide, if there are any."""
    is_compared: bool = True
    """False for a flux that should be zero, which is only checked and does not drive refinement."""


class Absorbing(Protocol):
    """As `Absorber` describes it."""

    fields: dict[int, dict[int, Array]]
    parts: set[int]

    def add(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None, count: int = 1
    ) -> None: ...

    def compared(self) -> Absorbed: ...

    def result(self, errors: Errors, scale: Callable[[], float]) -> tuple[Array, float]: ...


class Absorber:
    """Power that disappears in a surface counts towards the layer inside it."""

    def __init__(
        self, excitation: Excitation, quadratures: Quadratures, highest: int, records: bool = False
    ) -> None:
        self.fields: dict[int, dict[int, Array]] = {}
        """If it `records`: by order and by lossy region that has one ε, ωE at the nodes times
        the roots of their volumes. The squared norm of that, times Im ε, is the power."""
        self._seen: dict[int, list[Array]] | None = {} if records else None
        self._excitation, self._quadratures, self._highest = excitation, quadratures, highest
        self.parts: set[int] = set()
        """Those of an order's series that it reads."""
        media, self._is_quadratic = excitation.media, True
        self._layers = layers = media.geometry.layers
        self._losses = [
            self._in_region(region)
            for region in media.regions
            if layers[region.index] < layers[-1]
            and not (region.is_void or region.index in excitation.source_regions)
        ]
        self._losses += map(self._on_surface, media.special_interfaces)
        self._sums = np.zeros((len(self._losses), 3))  # the integral, net inflow, gross flow

    def _in_region(self, region: Region) -> _Loss:
        excitation, quadratures, wave = self._excitation, self._quadratures, wave_in(region)
        is_light = wave_in(excitation.media.host).is_electromagnetic
        is_known = wave.is_electromagnetic or not is_light
        volumes = []
        if not region.is_lossless or (is_known and not wave.is_ordinary):
            volumes = quadratures.volumes(region.index)
        self.parts |= {points.part for points in volumes}
        if is_light and (wave.is_ordinary or not is_known):
            seen = None
            if self._seen is not None and volumes and region.has_one_permittivity:
                seen = self._seen[region.index] = []
            integrals = [ohmic_loss(points, excitation, self._highest, seen) for points in volumes]
        else:
            density = _with_permeability if is_light else _of_scalar
            integrals = [_integral(points, density) for points in volumes]
        faces = [] if is_known else quadratures.boundary(region.index)
        return _Loss(self._layers[region.index], integrals, [self._side(f).inflow for f in faces])

    def _on_surface(self, interface: MaterialInterface) -> _Loss:
        layer, faces = self._layers[interface.regions[0].index], self._quadratures.faces
        if interface.law:
            # Where E is a derivative of the unknown, its error on a surface is not squared.
            self._is_quadratic &= interface.operator._has_potentials
            return _Loss(layer, [self._by_law(face) for face in faces(interface, 1)], [])
        if interface.is_built_in:
            return _Loss(layer, [], [])  # the other built-in conditions conserve power
        sides = [self._side(face) for side in (0, 1) for face in faces(interface, side)]
        is_given = self._excitation.media.geometry.has_conditions  # or else it is the operator's
        return _Loss(layer, [], [side.outflow for side in sides], is_given)

    def _side(self, face: Face) -> FaceFields:
        self.parts.add(face.points.part)
        return FaceFields(face, self._excitation, self._highest)

    def _by_law(self, face: Face) -> Power:
        law, weights = face.law, self._excitation.media.omega.real * face.points.weights
        assert law
        # Both sides are taken with the normal that points from the inside to the outside.
        outside = self._side(Face(face.points, -face.normal))
        if face.opposite is None:
            heat = np.broadcast_to(law.dissipation, weights.size).reshape(weights.shape) * weights
            return lambda *field: (heat * np.abs(outside.tangential(*field)[0]) ** 2).sum()
        sides = self._side(Face(face.opposite, -face.normal)), outside

        def power(order: Order, series: Sequence[Series], mixing: Array | None) -> float:
            fields, noise = zip(*(s.with_noise(order, series, mixing) for s in sides), strict=True)
            return float((law.loss(np.array(fields), np.array(noise)) * weights).sum())

        return power

    def add(
        self, order: Order, series: Sequence[Series], mixing: Array | None = None, count: int = 1
    ) -> None:
        """Take in one order, `count` times."""
        for sums, loss in zip(self._sums, self._losses, strict=True):
            sums[0] += count * sum(power(order, series, mixing) for power in loss.integrals)
            sums[1:] += count * sum(power(order, series, mixing) for power in loss.inflows)
        for region, seen in (self._seen or {}).items():
            self.fields.setdefault(order.m, {})[region] = np.sqrt(count) * np.concatenate(seen)
            seen.clear()

    def compared(self) -> Absorbed:
        """What two resolutions are compared by, so that the error of the observables covers it."""
        powers, has_fluxes = np.zeros(self._layers[-1] + 1), False
        for (integral, inflow, gross), loss in zip(self._sums, self._losses, strict=True):
            is_flux = loss.is_compared and abs(inflow - integral) > _ROUNDING * gross > 0
            powers[loss.layer] += inflow if is_flux else integral
            has_fluxes |= is_flux
        return Absorbed(powers[:-1], self._is_quadratic and not has_fluxes, has_fluxes)

    def result(self, errors: Errors, scale: Callable[[], float]) -> tuple[Array, float]:
        """The power by layer, and the error of what had to be taken from a difference of fluxes.

        `scale` gives the power against which the fluxes of two resolutions were compared.
        """
        powers, doubt = np.zeros(self._layers[-1] + 1), 0.0
        for (integral, inflow, gross), loss in zip(self._sums, self._losses, strict=True):
            noise = errors.field * gross
            if gross and errors.is_compared and loss.is_compared:
                noise = errors.observables * min(gross, abs(inflow) + scale())
            is_confirmed = not gross or abs(inflow - integral) <= _AGREEMENT * noise
            powers[loss.layer] += integral if is_confirmed else inflow
            doubt += 0.0 if is_confirmed else noise
        return powers[:-1], doubt


def by_layer(powers: Array, is_quadratic: bool = True, least: float = 0.0) -> Measure:
    floor = max(MINOR * np.abs(powers).sum(), least)
    return Measure(powers, np.maximum(np.abs(powers), floor), is_quadratic)


def ohmic_loss(
    points: Quadrature, excitation: Excitation | None, highest: int, seen: list[Array] | None = None
) -> Power:
    """ω² ∫ Im ε |E|² dV. Without an excitation, E is that of the series alone.

    The parts of `Absorber.fields` are appended to `seen`.
    """
    medium, known = points.medium, None
    weights = medium.omega.real**2 * np.imag(medium.permittivity) * points.weights
    along_axis = medium.omega.real**2 * np.imag(medium._anisotropy) * points.weights
    if isinstance(excitation, KnownField) and excitation.is_weak:
        known = excitation.electric(points.w, highest)

    def power(order: Order, series: Sequence[Series], mixing: Array | None) -> float:
        incident, total = known(order, mixing) if known else None, 0.0
        for columns in slices(points.columns(series), BATCH // weights.size):
            jets = points.jets(order, series, columns)
            field: Any = points.region.operator.electric(jets, medium, order.m)
            if incident:
                field = [a + b[columns] for a, b in zip(field, incident, strict=True)]
            total += (weights * intensity(field)).sum()
            if points.region.is_uniaxial:
                total += (along_axis * intensity((0, 0, field[2]))).sum()
            if seen is not None:
                roots = medium.omega.real * np.sqrt(points.weights)
                seen.extend((roots * part).ravel() for part in field if np.ndim(part))
        return total

    return power


def _integral(
    points: Quadrature, density: Callable[[Quadrature, Mapping[str, Known], int], Array]
) -> Power:
    return lambda order, series, _: np.sum(
        points.weights * density(points, points.jets(order, series), order.m)
    )


def _with_permeability(points: Quadrature, jets: Mapping[str, Known], m: int) -> Array:
    """ω² (Im ε |E|² + Im μ |H|²), with the ε and μ of the plane waves in the region."""
    region, omega = points.region, points.region.omega.real
    index, admittance = region.k / omega, wave_in(region).admittance
    constants = np.array([index * admittance, index / admittance])
    losses = np.where(np.abs(constants.imag) > 1e-14 * np.abs(constants), constants.imag, 0)
    return omega**2 * np.tensordot(losses, (np.abs(points.fields(jets, m)) ** 2).sum(axis=1), 1)


def _of_scalar(points: Quadrature, jets: Mapping[str, Known], m: int) -> Array:
    """The imaginary part of the weak form, tested with the conjugate of the one unknown."""
    ((name, jet),), operator = jets.items(), points.region.operator
    stiffness, terms = operator.equation(name, points.medium)
    mu, slopes = operator.orders(m)[name], np.abs(jet.d_rho) ** 2 + np.abs(jet.d_z) ** 2
    gradient, mass = integrand(stiffness, terms.get(name, 0.0), mu, points.w.imag, [slopes])
    return -np.imag(gradient + mass * np.abs(jet.value) ** 2)
