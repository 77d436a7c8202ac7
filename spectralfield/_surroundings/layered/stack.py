"""The slabs of the host over a bare substrate, with their constants at one frequency."""

import functools

import attrs
import numpy as np

from ..._physics.regions import static_permittivity
from ..._types import Array
from .box import Box

ORDINARY, EXTRAORDINARY = range(2)
"""The waves of a uniaxial slab. An isotropic one has only the first."""
# A uniaxial slab guides rays if its short waves fade within this angle of the real κ. No contour
# and no PML, which both run at π/4, then passes them by.
_RAYS = np.pi / 4 + 0.35


@attrs.frozen(eq=False)
class Stack:
    """Arrays have one entry for each slab, from the host down."""

    box: Box
    permittivities: Array
    axial: Array
    """ε_z, which differs in a uniaxial slab."""
    filled: Array
    """Whether a field enters it. The others are perfect conductors, with a stand-in for ε."""
    omega: complex
    slack: float
    """A point this far below a plane is still on it."""

    def __attrs_post_init__(self) -> None:
        epsilons = self.principal.ravel()
        if not self.omega.imag and epsilons.imag.min() < 0:
            raise ValueError(
                f"The host or the substrate has gain, ε = {epsilons[epsilons.imag.argmin()]:.6g}, "
                "so waves would grow without end along it. Put the gain in a Body."
            )
        epsilons, is_open = self.static, self.filled[1:] & self.filled[:-1]
        for plane in np.flatnonzero((epsilons[1:] == -epsilons[:-1]) & is_open).tolist():
            raise ValueError(
                f"At z = {self.box.planes[plane]:.6g}, ε goes from {epsilons[plane]:.6g} to its "
                "negative, and plasmons of every wavelength resonate. Give the metal some loss."
            )

    @functools.cached_property
    def is_uniaxial(self) -> Array:
        return self.axial != self.permittivities

    @functools.cached_property
    def principal(self) -> Array:
        """ε and, if any slab is uniaxial, ε_z, along a first axis."""
        return np.array([self.permittivities, self.axial][: 1 + self.is_uniaxial.any()])

    @property
    def static(self) -> Array:
        return static_permittivity(self.permittivities, self.axial)

    @property
    def is_lossy(self) -> Array:
        return np.abs(self.principal.imag).max(axis=0) > 0

    @functools.cached_property
    def branch_points(self) -> Array:
        """The k of each of the `principal` permittivities.

        That of a metal stays near the positive imaginary axis at a complex frequency too.
        """
        roots = np.sqrt(self.principal)
        return self.omega * np.where((roots.imag < -roots.real), -roots, roots)

    @property
    def k(self) -> Array:
        """That of the ordinary wave."""
        return self.branch_points[0]

    @functools.cached_property
    def stretch(self) -> Array:
        """√(ε/ε_z): the q of a short TM wave over its κ."""
        return np.where(self.is_uniaxial, self.k / self.branch_points[-1], 1)

    @functools.cached_property
    def has_rays(self) -> Array:
        """Whether waves of every κ cross it, and fade only by its loss."""
        return self.filled & (self.stretch.real < np.sin(_RAYS) * np.abs(self.stretch))

    @property
    def fading(self) -> float:
        """The least |Im κ| / |κ| of the short waves that rays make in a slab, or else 1."""
        return float((self.stretch.real / np.abs(self.stretch))[self.has_rays].min(initial=1))

    @property
    def smoothing(self) -> Array:
        """At a distance d from a point source, its field is smooth over this share of d."""
        return np.minimum(self.stretch.real, (1 / self.stretch).real)

    def decay_height(self, z: Array) -> Array:
        """A height in which all short waves fade at least as fast as exp(−κ · height)."""
        if not self.is_uniaxial.any():
            return z
        within = z[..., None].clip(self.bottoms, self.tops) - np.clip(0, self.bottoms, self.tops)
        return within @ self.stretch.real.clip(0, 1)

    @functools.cached_property
    def tops(self) -> Array:
        return np.array([np.inf, *self.box.planes])

    @functools.cached_property
    def bottoms(self) -> Array:
        return np.array([*self.box.planes, -np.inf])

    @property
    def halves(self) -> tuple[int, int]:
        return 0, len(self.permittivities) - 1

    def slab_at(self, z: Array) -> Array:
        return self.box.slab_at(z + self.slack)

    def open_to(self, half: int) -> Array:
        """Which slabs no perfect conductor divides from a half-space."""
        step = -1 if half else 1
        return np.logical_and.accumulate(self.filled[::step])[::step]

    def is_transparent(self, slab: int) -> bool:
        is_clear = self.principal[:, slab].real.min() > 0 and not self.is_lossy[slab]
        return bool(self.filled[slab] and is_clear)

    @property
    def can_keep_power(self) -> bool:
        """Whether it may absorb or guide light. One plane between lossless dielectrics does not."""
        halves = [half for half in self.halves if self.filled[half]]
        return len(self.box.planes) > 1 or not all(map(self.is_transparent, halves))

    def reaching(self, distance: float, most: float) -> Array:
        """The k of the slabs in which a wave falls by less than exp(−most) over a distance."""
        return self.branch_points[self.filled & (self.branch_points.imag * distance < most)]
