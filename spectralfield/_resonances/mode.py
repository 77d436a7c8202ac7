"""One resonance and its normalised field."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from .. import _checks
from .._core.discretisation import Expansion
from .._core.frames import Frame, in_chunks
from .._core.measures import Errors
from .._excitations.source import region_of_source
from .._physics.fields import FourierMode, Quantity
from .._solver.choice import media_at, method_for
from .._types import Array, ArrayLike, Reals
from .._units import HBAR_C, single_omega, to_omega
from ..sources import Dipole
from .region import quality_of

_QUANTITIES: tuple[Quantity, ...] = ("electric", "magnetic")
_MIRROR = np.array([1.0, -1.0, 1.0])


@attrs.frozen(eq=False, repr=False)
class Resonance:
    """A quasinormal mode. `Problem.resonances` makes these.

    Its fields vary as exp(imφ) and have ∫ (∂(ωε)/∂ω E·Ẽ − H·H̃) dV = 1, with a like term for
    each dispersive surface. The partner Ẽ is the mirror
    image of E in y = 0, which is the mode of order −m; for m = 0 it is E itself. φ and y are
    those about the axis of the bodies.
    """

    _expansion: Expansion
    m: int
    """The azimuthal order."""
    error: float
    """An estimate of the relative error of `omega`."""
    field_error: float
    """An estimate of the relative error of the fields, away from corners."""
    fit_error: float = attrs.field(default=0.0, kw_only=True)
    """How far, relatively, the misfit of any fitted tables moves `omega`. `error` includes it."""
    _width_error: float = attrs.field(default=0.0, kw_only=True)
    """That of Im ω, which is mostly far less than that of Re ω."""
    _gradient: Callable[..., Array] | None = attrs.field(default=None, kw_only=True)

    @property
    def omega(self) -> complex:
        """The complex frequency, with Im ω < 0 for a mode that decays."""
        return self._expansion.media.omega

    @property
    def energy(self) -> complex:
        """ħω in eV, for lengths in nanometres."""
        return self.omega * HBAR_C

    @property
    def wavelength(self) -> float:
        """2π / Re ω."""
        return 2 * np.pi / self.omega.real

    @property
    def quality(self) -> float:
        """Q = −Re ω / (2 Im ω). For an unresolved width it is a lower bound, with a warning."""
        quality, is_resolved = self._quality()
        if not is_resolved:
            _checks.warn(
                f"The mode at omega = {self.omega.real:.9g} is too sharp for its width to be "
                "resolved. Its quality is at least the value given. A lower tol may resolve it."
            )
        return quality

    def _quality(self) -> tuple[float, bool]:
        floor, width = method_for(self._expansion.media.geometry).floor, abs(self.omega.imag)
        error = max(self._width_error, floor * abs(self.omega))
        if width < error:
            return self.omega.real / (2 * (width + error)), False
        return quality_of(self.omega), True

    def electric(self, points: ArrayLike) -> Array:
        """E at points (..., 3). It grows with distance, as the field of any decaying mode does."""
        return self._field(_checks.points(points), "electric", self.m < 0)

    def magnetic(self, points: ArrayLike) -> Array:
        """H at points (..., 3)."""
        return self._field(_checks.points(points), "magnetic", self.m < 0)

    def _field(self, points: Array, quantity: Quantity, mirrored: bool) -> Array:
        pose, mirror = self._expansion.media.geometry.pose, _MIRROR if mirrored else 1
        evaluate = functools.partial(_evaluate, self._expansion, quantity)
        own = mirror * in_chunks(evaluate, mirror * pose.own_points(points))
        return pose.lab_vectors(-own if mirrored and quantity == "magnetic" else own)

    def _partner(self, points: Array) -> Array:
        return self._field(points, "electric", self.m > 0)

    def mode_volume(self, points: ArrayLike, direction: ArrayLike) -> Array:
        """The complex V = 1 / (2 ε (u·E)(u·Ẽ)) at points, for the unit vector u along `direction`.

        Where the mode has no such component, V is infinite. In a uniaxial medium, ε is u*·ε u.
        """
        points = _checks.points(points)
        unit = np.array(_checks.vector(direction, "direction", complex))
        if not unit.any():
            raise ValueError("direction is zero. Give one such as (0, 0, 1).")
        unit = unit / np.linalg.norm(unit)
        media = self._expansion.media
        w = np.ravel(Frame().cylindrical(media.geometry.pose.own_points(points))[0])
        regions, along = media.geometry.region_at(w), abs(unit @ media.geometry.pose.axis) ** 2
        ordinary, axial = (media.permittivity(w, regions, is_axial) for is_axial in (False, True))
        permittivity = (ordinary + along * (axial - ordinary)).reshape(points.shape[:-1])
        product = (
            2
            * permittivity
            * (self.electric(points) @ unit.conj())
            * (self._partner(points) @ unit)
        )
        return np.divide(1, product, out=np.full_like(product, np.inf), where=product != 0)[()]

    def green_tensor(
        self,
        points: ArrayLike,
        source_point: ArrayLike,
        *,
        wavelength: float | None = None,
        energy: float | None = None,
        omega: float | None = None,
    ) -> Array:
        """This mode's term of `System.green_tensor`: −E(points) ⊗ Ẽ(source) / (ω (ω − ω_mode))."""
        omega = single_omega(wavelength, energy, omega)
        partner = self._partner(np.array(_checks.vector(source_point, "source_point")))
        return self.electric(points)[..., None] * partner / (omega * (self.omega - omega))

    def decay_rate(
        self,
        dipole: Dipole,
        *,
        wavelength: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        omega: ArrayLike | None = None,
    ) -> Reals:
        """This mode's term in a dipole's total decay rate, at one frequency or many.

        The mode of order −m has a term of its own, so for m ≠ 0 and a linear dipole this is half
        the driven peak. `purcell_factor` adds the two. A single term may be negative.
        """
        _checks.instance(dipole, Dipole, "dipole", "Dipole((0, 0, 10), (0, 0, 1))")
        if dipole._electric_dipole() is None:
            raise TypeError(
                f"{type(dipole).__name__} has a free field of its own, and this term is that of an "
                "electric Dipole. For other sources, work with the mode's electric and magnetic."
            )
        omegas = np.asarray(to_omega(wavelength=wavelength, energy=energy, omega=omega))
        position, moment = np.array(dipole.position), np.array(dipole.moment)
        geometry = self._expansion.media.geometry
        domain = region_of_source(self._expansion.media, geometry.pose.own_points(position), dipole)
        k = [
            media_at(geometry, w).require_emitting(domain, dipole) for w in omegas.ravel().tolist()
        ]
        overlap = np.vdot(moment, self.electric(position)) * (self._partner(position) @ moment)
        green = overlap / (omegas * (self.omega - omegas) * np.vdot(moment, moment).real)
        return (6 * np.pi * green.imag / np.reshape(k, omegas.shape))[()]

    def purcell_factor(self, dipole: Dipole) -> float:
        """The mode's share of a dipole's total rate at Re ω, with its partner of order −m.

        It is relative to the rate in the unbounded medium around the dipole, without its loss. Like
        `quality`, it is a lower bound if the width is not resolved.
        """
        omega = self.omega.real
        modes = [attrs.evolve(self, m=m) for m in {self.m, -self.m}]
        rate = sum(float(mode.decay_rate(dipole, omega=omega)) for mode in modes)
        return rate * self.quality / quality_of(self.omega)

    def gradient(
        self, build: Callable[[Array], object], parameters: ArrayLike, *, tol: float | None = None
    ) -> Array:
        """The complex dω/dp for each parameter, if this is a mode of `build(parameters)`.

        The arguments are those of `differentiate`. It meets `tol` in the same sense, or warns.
        """
        assert self._gradient
        return self._gradient(self, build, parameters, tol)

    def __repr__(self) -> str:
        quality, is_resolved = self._quality()
        relation = "=" if is_resolved else ">"
        return f"Resonance(m={self.m}, omega={self.omega:.10g}, quality{relation}{quality:.4g})"


def _evaluate(expansion: Expansion, quantity: Quantity, points: Array) -> Array:
    w, phi = Frame().cylindrical(points)
    return Frame().cartesian(expansion.field(w, phi, quantity)[0], phi)


def normalised(expansion: Expansion, m: int, errors: Errors, width_error: float) -> Resonance:
    """From a field that is normalised against its mirror image."""
    if m == 0:
        w = expansion.media.surface_points(count=9)
        e, h = (np.abs(expansion.field(w, 0 * w.real, f)[0]).max(axis=1) for f in _QUANTITIES)
        if e[1] + h[0] + h[2] > h[1] + e[0] + e[2]:
            # The mirror image of an azimuthal field is its negative, but here Ẽ is to be E.
            (mode,) = expansion.modes
            series = [{name: 1j * values for name, values in part.items()} for part in mode.series]
            expansion = attrs.evolve(expansion, modes=[FourierMode(mode.order, series)])
    return Resonance(expansion, m, errors.observables, errors.field, width_error=width_error)
