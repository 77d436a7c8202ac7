"""Force and torque in a uniform host, from the momentum that light has lost at infinity.

Part of that is in the interference of the incident with the scattered light. For a small particle
it is a slight real part of large products. So it is taken as a multiple of the extinction, which is
known to all its digits, and only the rest from those products.
"""

import functools

import attrs
import numpy as np
from scipy.special import spherical_jn

from .. import _checks
from .._core.frames import center_of, in_chunks
from .._excitations.source import FieldExcitation
from .._model.waves import are_parallel
from .._numerics import harmonics
from .._physics.waves import wave_in
from .._surroundings.directions import DirectionRule, band_limit, radius_about
from .._surroundings.partials import PartialSolution
from .._surroundings.patterns import Pattern
from .._types import Array

_ROUNDING = 1e-15  # of the far field, in each of its harmonics
_ROUGH = 1e-2  # a result that may have fewer digits than this, by cancellation, gets a warning
_FAINTEST = 1e-14  # a regular wave that is fainter beyond the particle is not scattered


@attrs.frozen(eq=False, slots=False)
class Exchange:
    """What a wave hands to the bodies, as areas. Amplitudes are about the exterior's centre."""

    partial: PartialSolution
    absorption: float
    tol: float

    @property
    def _center(self) -> Array:
        return center_of(self.partial.excitation.media)

    @functools.cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of([self.partial], self._center)

    @functools.cached_property
    def _moments(self) -> Array:
        return self._pattern.moments()

    @property
    def _extinction(self) -> float:
        return self._moments[0] + self.absorption

    @functools.cached_property
    def _scattered(self) -> Array:
        return self._pattern.amplitudes()[..., 0]

    @functools.cached_property
    def _incident(self) -> Array:
        """The far field of its outgoing half, times −2."""
        excitation, sizes = self.partial.known, np.abs(self._scattered).max(axis=(0, 2))
        found = 1j / excitation.k.real * _regular(excitation, self._pattern.rule, self._center)
        # An evanescent wave grows with the degree, and would lift the noise of the last ones.
        found[:, np.flatnonzero(sizes > _ROUNDING * sizes.max()).max(initial=0) + 2 :] = 0
        return found

    def force(self) -> Array:
        if wave := self.partial.excitation.source._plane_wave():
            return self._extinction * wave[0] - self._moments[1:]
        moved = self._pattern.amplitudes(self._pattern.rule.vectors()[0][:, :, None])
        products = np.tensordot(self._incident.conj(), moved, 3)
        return self._left("force", products, self._moments[1:], 1)

    def torque(self) -> Array:
        """About the laboratory's origin."""
        rule, scattered = self._pattern.rule, self._scattered
        products, carried = (
            rule.frame.vectors(harmonics.angular_momentum(amplitudes, scattered))
            for amplitudes in (self._incident, scattered)
        )
        about_center = self._left("torque", products, carried.real, rule.degree)
        origin = self.partial.excitation.media.geometry.pose.own_points(np.zeros(3))
        arm = self.partial.known.k.real * (self._center - origin)
        return about_center + np.cross(arm, self.force()) if arm.any() else about_center

    def _left(self, name: str, products: Array, carried: Array, most: float) -> Array:
        """Re(products) − carried, where each unit of power carries at most this much."""
        overlap = np.vdot(self._incident, self._scattered)
        share = np.clip((products / overlap).real, -most, most) if overlap else np.zeros(3)
        found = (products - share * overlap).real + share * self._extinction - carried
        gross, error = max(abs(overlap), *np.abs(products)), self.partial.errors.observables
        noise = _ROUNDING * np.abs(self._scattered).max() * np.abs(self._incident).max()
        if noise > max(self.tol, error) * gross:
            _checks.warn(
                f"The {name} is known only to {noise / gross:.1e}, for tol={self.tol:.1e}: the far "
                "field keeps little of what so evanescent a wave does. Raise tol, or integrate "
                "Maxwell's stress from electric and magnetic."
            )
        elif error * gross > max(_ROUGH, self.tol) * max(abs(self._extinction), *np.abs(found)):
            _checks.warn(
                f"The {name} may be off by {error * gross:.1e}, which shows beside its size of "
                f"{np.linalg.norm(found):.1e}. On so small or weak a particle it is a slight "
                "difference of large terms. Lower tol."
            )
        return found


def _regular(excitation: FieldExcitation, rule: DirectionRule, center: Array) -> Array:
    """The amplitudes of the waves N and M in the incident light, from E and H on a sphere.

    That is about twice as wide as the particle, so that all the waves which count show on it.
    """
    k, admittance = excitation.k.real, wave_in(excitation.media.host).admittance
    size = min(1 + 2 * k * radius_about([excitation], center), rule.degree)
    degree = max(band_limit(size), rule.degree)
    axis = excitation.source._preferred_axis(center)
    is_axial = axis is not None and are_parallel(axis, rule.frame.vectors(np.eye(3))[2])
    finer = DirectionRule(
        rule.frame, degree, rule.highest if is_axial else (degree + rule.highest + 1) // 2
    )
    directions, *across = finer.vectors()
    fields = in_chunks(
        lambda n: np.hstack(list(excitation.fields(center + size / k * n))), directions, width=6
    )
    values = np.stack(across, axis=2) @ fields.reshape(*fields.shape[:2], 2, 3).swapaxes(2, 3)
    electric, magnetic = np.moveaxis(harmonics.project(values, rule.degree, rule.highest), -1, 0)
    degrees = np.arange(1, rule.degree + 1)
    value = spherical_jn(degrees, size)
    # The tangential parts of N and M. In H they trade places.
    radial = np.c_[-1j * (value / size + spherical_jn(degrees, size, True)), value]
    weights = np.linalg.norm(radial, axis=1, keepdims=True)
    scales = harmonics.POWERS_OF_I[-degrees % 4, None] * (weights > _FAINTEST)
    fitted = radial.conj() * electric + 1j / admittance * (radial.conj() * magnetic)[..., ::-1]
    return scales * fitted / weights.clip(_FAINTEST) ** 2
