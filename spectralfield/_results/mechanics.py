"""Force and torque in a uniform host, from the momentum that light has lost at infinity.

Part of that is in the interference of the incident with the scattered light. For a small particle
it is a slight real part of large products. So it is taken as a multiple of the extinction, which is
known to all its digits, and only the rest from those products.
"""

import numpy as np
from scipy.special import spherical_jn

from .._model.waves import are_parallel
from .._numerics import harmonics
from .._solver.drives.frames import center_of
from .._solver.drives.source import SourceDrive
from .._solver.media.waves import wave_in
from .._types import Array
from . import radiation
from .partials import Partial
from .patterns import Pattern, Sky

_ROUNDING = 1e-15  # of the far field, in each of its harmonics
_FAINTEST = 1e-14  # a regular wave that is fainter beyond the particle is not scattered


def force_and_torque(partial: Partial, absorption: float) -> tuple[Array, Array, float]:
    """Both as areas, the torque about the origin; and the relative error that rounding adds."""
    drive, center = partial.known, center_of(partial.drive.media)
    pattern = Pattern.of([partial], center[2])
    sky, moments = pattern.sky, pattern.moments()
    directions = np.insert(sky.vectors()[0], 0, 1.0, axis=2)[:, :, None]
    scattered, *moved = np.moveaxis(pattern.amplitudes(directions), -1, 0)
    # The far field of the outgoing half of the incident light, times −2.
    incident = 1j / drive.k.real * _regular(drive, sky, center)
    # In an evanescent wave that grows with the degree, and would lift the noise of the last ones.
    noise = _ROUNDING * np.sqrt(moments[0])
    last = np.flatnonzero(np.abs(scattered).max(axis=(0, 2)) > noise).max(initial=0)
    incident[:, last + 2 :] = 0
    overlap, extinction = np.vdot(incident, scattered), moments[0] + absorption

    def removed(products: Array, most: float) -> Array:
        """Their real part. Each unit of power carries at most this much."""
        share = np.clip((products / overlap).real, -most, most) if overlap else np.zeros(3)
        return (products - share * overlap).real + share * extinction

    pushing = np.array([np.vdot(incident, own) for own in moved])
    wave = drive.source._plane_wave()
    force = (extinction * wave[0] if wave else removed(pushing, 1)) - moments[1:]
    torque = removed(harmonics.angular_momentum(incident, scattered), sky.degree)
    torque = sky.frame.vectors(torque - harmonics.angular_momentum(scattered, scattered).real)
    doubt = noise * np.abs(incident).max() / (max(abs(overlap), *np.abs(pushing)) or 1.0)
    return force, torque + drive.k.real * np.cross(center, force), float(doubt)


def _regular(drive: SourceDrive, sky: Sky, center: Array) -> Array:
    """The amplitudes of the waves N and M in the incident light, from E and H on a sphere.

    That is about twice as wide as the particle, so that all the waves which count show on it.
    """
    k, admittance = drive.k.real, wave_in(drive.media.host).admittance
    size = min(1 + 2 * k * radiation.radius_about([drive], center[2]), sky.degree)
    degree, axis = max(radiation.band_limit(size), sky.degree), drive.source._preferred_axis(center)
    is_axial = axis is not None and are_parallel(axis, sky.frame.vectors(np.eye(3))[2])
    finer = Sky(sky.frame, degree, sky.highest if is_axial else (degree + sky.highest + 1) // 2)
    values = finer.tangential(lambda n: np.hstack(list(drive.fields(center + size / k * n))), 2)
    electric, magnetic = np.moveaxis(harmonics.project(values, sky.degree, sky.highest), -1, 0)
    degrees = np.arange(1, sky.degree + 1)
    value = spherical_jn(degrees, size)
    # The tangential parts of N and M. In H they trade places.
    radial = np.c_[-1j * (value / size + spherical_jn(degrees, size, True)), value]
    weights = np.linalg.norm(radial, axis=1, keepdims=True)
    scales = harmonics.POWERS_OF_I[-degrees % 4, None] * (weights > _FAINTEST)
    fitted = radial.conj() * electric + 1j / admittance * (radial.conj() * magnetic)[..., ::-1]
    return scales * fitted / weights.clip(_FAINTEST) ** 2
