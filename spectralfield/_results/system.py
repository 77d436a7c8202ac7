"""A problem factored at one frequency, to be solved for many sources."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks, _progress
from .._core.discretisation import Discretisation, Load
from .._core.excitation import SourceExcitation
from .._core.frames import Frame, center_of
from .._core.settings import Settings
from .._model.waves import unit_vectors
from .._physics.geometry import Geometry
from .._solver.splitting import ExcitationBuilder
from .._surroundings.partials import Part
from .._types import Array, ArrayLike, Values
from ..operators import Operator
from ..sources import CurrentSource, Dipole, PlaneWave, Source, TwistSource
from . import mueller
from .observables import DecayRates, TotalRate
from .solution import Solution
from .solving import Solver


class System:
    """A problem at one frequency, to be solved for many sources. `Problem.assemble` makes these.

    Factors are computed when a source first needs them. A later source reuses them if they resolve
    it and are not far finer than it needs; otherwise it gets a resolution of its own.
    """

    def __init__(
        self,
        layout: Geometry,
        omega: float,
        settings: Settings,
        operator: Operator | None,
        source: Source | None,
        other: Callable[[Source], "System | None"] | None = None,
    ) -> None:
        """`other` gives the system for a source that needs another geometry."""
        self._other = other
        self._builder, self._solver = ExcitationBuilder(layout, omega, operator), Solver()
        self._settings, self._source = settings, source
        source = source and self._builder.as_seen(source)
        first = None if source is None else source._weighted_terms()[0][1]
        # These are made now, so that a bad material is refused at once.
        self._media = self._builder.media(first, source is not None and source._is_twist())

    @property
    def omega(self) -> float:
        """The vacuum wavenumber."""
        return self._builder.omega

    def _given(self, source: Source | None) -> Source:
        source = self._source if source is None else source
        if source is None:
            raise ValueError(
                "There is no source. Give source=Dipole(...) or source=PlaneWave(...); "
                "t_matrix, spectrum and resonances work without one."
            )
        return _checks.instance(source, Source, "source", "Dipole(...), PlaneWave() or a sum a + b")

    def _excitations(self, source: Source | None) -> list[SourceExcitation]:
        return self._builder.excitations(self._given(source))

    @_progress.call("Solving")
    def solve(self, source: Source | None = None) -> Solution:
        """The solution for this source, or for the problem's own."""
        source = self._given(source)
        if other := self._other and self._other(source):
            return other.solve()
        return self._solver.solve(source, self._excitations(source), self._settings)

    def _solve_once(self, workers: int = 1) -> Solution:
        """For the problem's own source, if no other follows."""
        excitations = self._excitations(None)
        kept_bytes = self._settings.kept_bytes if len(excitations) > 1 else 0
        settings = self._settings._replace(kept_bytes=kept_bytes, workers=workers)
        return self._solver.solve(self._given(None), excitations, settings)

    def amplitude_matrix(
        self, incident: tuple[float, float], scattered: tuple[ArrayLike, ArrayLike]
    ) -> Array:
        """S, shape (..., 2, 2), a length: F = S E, each by its components along θ̂ and φ̂.

        Both directions are (θ, φ) of travel. Those of `scattered` may be arrays.
        """
        return self._amplitudes(incident, scattered)[0]

    def mueller_matrix(
        self, incident: tuple[float, float], scattered: tuple[ArrayLike, ArrayLike]
    ) -> Array:
        """Z, shape (..., 4, 4), an area per steradian: it takes the Stokes vector (I, Q, U, V).

        The arguments and the bases are those of `amplitude_matrix`.
        """
        self._media.require_transparent_host("A Mueller matrix")
        amplitudes, indices = self._amplitudes(incident, scattered)
        return indices[..., None, None] * mueller.of_amplitudes(amplitudes[..., None, :, :])

    @_progress.call("Solving")
    def _amplitudes(self, incident: Any, scattered: Any) -> tuple[Array, Array]:
        """S, and the index in each direction over that of the incident wave."""
        arrival = [_checks.real(a, "Each angle of incident") for a in _pair(incident, "incident")]
        _checks.polar_angle(arrival[0], "incident[0]")
        theta, phi = _checks.directions(*_pair(scattered, "scattered"))
        solutions = [self.solve(PlaneWave(arrival[0], arrival[1], kind)) for kind in "ps"]
        far = np.stack([solution.far_field(theta, phi) for solution in solutions], axis=-1)
        across = np.stack(list(unit_vectors(theta, phi)[1:]), axis=-2)
        return across @ far, solutions[0]._radiation.indices(theta)

    @_progress.call("Solving")
    def decay_rates(self, position: ArrayLike) -> DecayRates:
        """The rates of an electric dipole at a point, averaged over its orientation."""
        point = np.array(_checks.point(position, "position"))
        geometry = self._media.geometry
        w, phi = Frame().cylindrical(geometry.pose.own_points(point) - center_of(self._media))
        axes = geometry.pose.lab_vectors(unit_vectors(np.angle(w) * self._media.is_isotropic, phi))
        # A mirror plane through the point keeps the two parts of the second from interfering.
        moments = [axes[0], axes[1] + axes[2]] if geometry.has_axis else list(axes)
        each = [self.solve(Dipole(point, moment)).decay_rates() for moment in moments]
        shift = functools.partial(_mean, each, "shift")
        if isinstance(each[0], TotalRate):
            return TotalRate(_mean(each, "total"), each[0]._reason, shift)
        return DecayRates(_mean(each, "radiative"), _mean(each, "nonradiative"), shift)

    @_progress.call("Solving")
    def green_tensor(
        self, points: ArrayLike, source_point: ArrayLike, part: Part = "total"
    ) -> Array:
        """G(points, source_point), shape (..., 3, 3), with curl curl G − ω² ε G = δ · 1.

        A dipole p at `source_point` has the field 4π ω² G p. At that point itself, only the
        "scattered" part is finite.
        """
        points, origin = _checks.points(points), _checks.vector(source_point, "source_point")
        columns = [self.solve(Dipole(origin, axis)).electric(points, part) for axis in np.eye(3)]
        return np.stack(columns, axis=-1) / (4 * np.pi * self.omega**2)

    def scalar_green(
        self, function: Callable[..., Values]
    ) -> Callable[[ArrayLike, ArrayLike], Array]:
        """The paper's scalar Green's function, applied to f(s, x, omega). Returns Y(s, x)."""
        return self.solve(TwistSource(function)).twist

    def matrix_green(
        self, radial: Callable[..., Values] | None, polar: Callable[..., Values] | None
    ) -> Callable[[ArrayLike, ArrayLike], tuple[Array, Array]]:
        """The paper's 2 × 2 Green's function, applied to a current as in `CurrentSource`.

        Returns the function of (s, x) that gives E^r (or E^η) and E^θ.
        """
        solution, geometry = self.solve(CurrentSource(radial, polar)), self._builder.geometry

        def components(s: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
            q, theta = geometry.reference_point(s, x)
            w = geometry.reference_family.point(q, theta)
            outward = geometry.reference_family.tangents(q, theta)[0]
            field = solution.electric(np.stack([w.imag, 0 * w.imag, w.real], axis=-1))
            across, along, outward = field[..., 0], field[..., 2], outward / np.abs(outward)
            return (
                across * outward.imag + along * outward.real,
                across * outward.real - along * outward.imag,
            )

        return components

    @_progress.call("Solving")
    def matrix(
        self, source: Source | None = None, m: int = 0, *, symmetric: bool = False
    ) -> tuple[scipy.sparse.csr_array, Array]:
        """The sparse matrix and the right-hand side of an azimuthal order m ≥ 0, for inspection.

        The resolution is the one that `solve` uses for this source, and `labels` names each row
        and column. On nested domains the unknowns are that order's `Solution.coefficients`, without
        the zeros that pad them. For concentric spheres, m is counted about the source's axis. On a
        mesh the unknowns are the coefficients that elements share.

        With `symmetric`, each row of a mesh is multiplied by the weight of its unknown in Lorentz's
        reciprocity relation. The matrix then equals its transpose for any reciprocal scene.
        """
        discretisation, load = self._order(source, m)
        matrix, rhs = discretisation.matrix(m, load(m))
        if not symmetric:
            return matrix, rhs
        weights = _symmetrising(discretisation, m)
        return scipy.sparse.csr_array(scipy.sparse.diags_array(weights) @ matrix), weights * rhs

    @_progress.call("Solving")
    def labels(self, source: Source | None = None, m: int = 0) -> tuple[Array, Array]:
        """What each row and each column of `matrix` stands for, as two record arrays.

        Their fields are those of `spectral.Labelled`, and `domain` counts in `Solution.domains`.
        """
        return self._order(source, m)[0].labels(m)

    def _order(self, source: Source | None, m: int) -> tuple[Discretisation, Callable[[int], Load]]:
        excitation, *others = self._excitations(source)
        if others:
            raise ValueError(
                f"{self._given(source)!r} is solved in {len(others) + 1} parts, each with a matrix "
                "of its own. Give one of its terms."
            )
        level = self._solver.converged(excitation, self._settings).level
        highest = level.orders.solved[-1]
        _checks.integer(m, "This source's azimuthal order m", 0, highest)
        return level.discretisation, level.discretisation.loads(excitation, highest)

    def __repr__(self) -> str:
        return f"System(wavelength={2 * np.pi / self.omega:.6g}, tol={self._settings.tol:g})"


def _symmetrising(discretisation: Discretisation, m: int) -> Array:
    """The weight of each row."""
    media = discretisation.media
    if not discretisation.is_galerkin:
        raise ValueError(
            "symmetric=True needs a mesh. The rows of nested domains are collocation equations and "
            "matching conditions, which no weights make symmetric. Leave it out."
        )
    weights = media.operator._pairing(media.omega)
    return np.array([weights.get(name, 1.0) for name in discretisation.labels(m)[0]["unknown"]])


def _pair(angles: Any, name: str) -> tuple[Any, Any]:
    with contextlib.suppress(TypeError, ValueError):
        theta, phi = angles
        return theta, phi
    raise TypeError(
        f"{name} must be the pair (theta, phi), such as (np.pi / 2, 0), not {angles!r}."
    )


def _mean(each: Sequence[DecayRates], name: str) -> float:
    """The last may stand for two orientations."""
    return float(np.mean([getattr(rates, name) for rates in (*each, each[-1])[:3]]))
