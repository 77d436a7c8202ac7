"""A source as it is seen in the axes of bodies that have been turned or shifted."""

import attrs
import numpy as np

from .._model.beams import Beam
from .._model.paths import Path
from .._model.poses import IN_PLACE, Pose
from .._types import Array
from ._base import Source, Sum


def seen_from(pose: Pose, source: Source) -> Source:
    """The same source, in the own coordinates of a pose."""
    if pose is IN_PLACE:
        return source
    return Sum.of([(weight, _Moved(term, pose)) for weight, term in source._weighted_terms()])


@attrs.frozen(repr=False)
class _Moved(Source):
    given: Source
    pose: Pose

    @property
    def position(self) -> tuple[float, float, float] | None:  # type: ignore[override]
        for given in self.given._all_positions():
            x, y, z = self.pose.own_exactly(np.array(given), is_point=True).tolist()
            return x, y, z
        return None

    def free_field(self, points: Array, omega: float, permittivity: complex) -> tuple[Array, Array]:
        fields = self.given._checked_fields(self.pose.lab_points(points), omega, permittivity)
        electric, magnetic = self.pose.own_vectors(fields)
        return electric, magnetic

    def _field_jet(
        self, quantity: str, points: Array, step: Array, omega: float, permittivity: complex
    ) -> Array:
        where = self.pose.lab_points(points), self.pose.lab_vectors(step)
        jet = self.given._field_jet(quantity, *where, omega, permittivity)
        return jet if quantity == "scalar" else self.pose.own_vectors(jet)

    def _own_far_field(
        self, directions: Array, omega: float, permittivity: complex, k: complex
    ) -> Array:
        directions = self.pose.lab_vectors(directions)
        far = self.pose.own_vectors(self.given._own_far_field(directions, omega, permittivity, k))
        return far * np.exp(1j * k * (directions @ self.pose.origin))[..., None]

    def _has_sampled_field(self) -> bool:
        return self.given._has_sampled_field()

    def _name_of_its_class(self) -> str:
        return self.given._name_of_its_class()

    def _preferred_axis(self, center: Array) -> Array | None:
        if self.position is not None:
            return np.array(self.position) - center
        axis = self.given._preferred_axis(self.pose.lab_points(center))
        return None if axis is None else self.pose.own_exactly(axis)

    def _is_twist(self) -> bool:
        moment = self._electric_dipole()
        return moment is not None and not (any(self._all_positions()[0][:2]) or moment[:2].any())

    def _point_moments(self) -> Array | None:
        moments = self.given._point_moments()
        return None if moments is None else np.array(list(map(self.pose.own_exactly, moments)))

    def _plane_wave(self) -> tuple[Array, Array] | None:
        wave = self.given._plane_wave()
        return wave and (self.pose.own_exactly(wave[0]), self.pose.own_vectors(wave[1]))

    def _focused_beam(self) -> Beam | None:
        beam, pose = self.given._focused_beam(), self.pose
        return beam and Beam(
            beam.waist,
            pose.own_exactly(beam.focus, is_point=True),
            np.array(list(map(pose.own_exactly, beam.axes))),
            pose.own_vectors(beam.amplitude),
        )

    def _electron_path(self) -> Path | None:
        path = self.given._electron_path()
        return path and path.seen_from(self.pose)

    def __repr__(self) -> str:
        return repr(self.given)
