"""A problem factored at one frequency, to be solved for many sources."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .._solver.accuracy.attempts import AnyDiscretisation, Converged
from .._solver.accuracy.goals import solved_to
from .._solver.accuracy.settings import Settings
from .._solver.coupling.assembled import assemble, label
from .._solver.drives.bare import BareDrive, is_bare
from .._solver.drives.checks import check_representable, inconsistency
from .._solver.drives.distributed import DistributedDrive
from .._solver.drives.frames import Frame, frame_for
from .._solver.drives.source import SourceDrive, place_of
from .._solver.geometry.layout import Layout
from .._solver.media.media import Media
from .._solver.media.scenes import media_of
from .._solver.media.waves import wave_in
from .._solver.meshes.boxes import Box
from .._types import Array, ArrayLike, Values
from ..operators import Operator, TwistOperator, VectorOperator
from ..sources import CurrentSource, Dipole, Source, TwistSource, _Distribution
from .collecting import SolutionCollector
from .solution import Part, Solution

# A source's reaction shows a fault if it is above what the solution's error and quadrature explain.
_EXPLAINED, _QUADRATURE = 3, 1e-12
_SMALL = 0.3  # the size parameter of a box that has no body to hold
_UNSEEN = 100  # a single test source sees as little as this share of the fault


class System:
    """`Problem.assemble` makes these.

    Factors are computed when a source first needs them, and reused for every later source that
    they resolve. A source that needs more is solved at a finer resolution, which is then kept.
    """

    def __init__(
        self,
        layout: Layout,
        omega: float,
        settings: Settings,
        operator: Operator | None,
        source: Source | None,
    ) -> None:
        if layout.is_empty:
            layout = layout.holding([_SMALL * (2 + 1j) / omega])
        self._layout, self._omega, self._settings = layout, omega, settings
        self._operator, self._source = operator, source
        self._by_operator: dict[tuple[type, Box | None], Media] = {}
        self._factored: dict[Media, tuple[AnyDiscretisation, ...]] = {}
        self._media(source)  # now, so that a bad material is refused at once

    def _media(self, source: Source | None) -> Media:
        """For the operator that this source is solved with."""
        layout, is_twist = self._layout, source is not None and source._is_twist()
        if source is not None and self._is_bare(source):
            is_twist = False
        elif source is not None and layout.box:
            layout = self._around(source)
        if layout.scene and layout.has_conditions and not isinstance(source, _Distribution):
            is_twist = False  # on a sheet the twist potential jumps, which elements do not allow
        operator = self._operator or (TwistOperator() if is_twist else VectorOperator())
        if (key := (type(operator), layout.box)) not in self._by_operator:
            self._by_operator[key] = media_of(layout, self._omega, operator)
        return self._by_operator[key]

    def _is_bare(self, source: Source) -> bool:
        """Whether the field of the bare substrate is subtracted. That is written in potentials."""
        is_twist = self._operator is not None and not self._operator._potentials
        return (
            bool(self._layout.box)
            and not (is_twist and source.position)
            and is_bare(self._layout, source)
        )

    def _around(self, source: Source) -> Layout:
        """With a box that holds an emitter."""
        layout, point, size = self._layout, place_of(source, Frame())[0], _SMALL / self.omega
        if layout.is_empty:
            return layout.holding([point + size * (1 + 1j), point - size])
        return layout if layout.box and layout.box.holds(point) else layout.holding([point])

    @property
    def omega(self) -> float:
        """The vacuum wavenumber."""
        return self._omega

    def _drive(self, source: Source | None) -> SourceDrive | DistributedDrive:
        source = self._source if source is None else source
        if source is None:
            raise ValueError(
                "There is no source. Give source=Dipole(...) or source=PlaneWave(...); "
                "t_matrix, spectrum and resonances work without one."
            )
        _checks.instance(source, Source, "source", "Dipole(...) or PlaneWave()")
        media = self._media(source)
        if isinstance(source, _Distribution):
            return DistributedDrive(media, source)
        frame = Frame() if self._operator else frame_for(source, media)
        drive = (BareDrive if self._is_bare(source) else SourceDrive)(media, source, frame)
        if self._operator and not isinstance(drive, BareDrive):
            check_representable(drive)
        return drive

    def _converged(self, drive: SourceDrive | DistributedDrive) -> Converged[SolutionCollector]:
        collect = functools.partial(SolutionCollector, drive, self._settings.tol)
        outcome = solved_to(drive, self._settings, collect, self._factored.get(drive.media, ()))
        self._factored[drive.media] = outcome.kept
        return outcome

    def solve(self, source: Source | None = None) -> Solution:
        """The solution for this source, or for the problem's own."""
        drive, settings = self._drive(source), self._settings
        outcome = self._converged(drive)
        errors, reason = (outcome.error, outcome.field_error), outcome.reason
        if isinstance(drive, SourceDrive):
            doubt = inconsistency(drive, outcome.kept[-1], outcome.orders.solved)
            if doubt > _EXPLAINED * outcome.field_error + _QUADRATURE:
                errors = (_UNSEEN * doubt,) * 2
                reason = _inconsistent(drive) if settings.excess(*errors) > 1 else reason
        if reason:
            _checks.warn(f"{settings.missed(*errors)} {reason}")
        elif isinstance(drive, DistributedDrive) and drive.is_empty:
            _checks.warn(
                "The source is zero at every node, so the solution is zero. If the source is "
                "narrow, give it a Shell of its own and raise n_angular."
            )
        return outcome.collector.solution(*errors)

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
        solution, layout = self.solve(CurrentSource(radial, polar)), self._layout

        def components(s: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
            q, theta = layout.reference_point(s, x)
            w, outward = (
                layout.reference_family.point(q, theta),
                layout.reference_family.tangents(q, theta)[0],
            )
            field = solution.electric(np.stack([w.imag, 0 * w.imag, w.real], axis=-1))
            across, along, outward = field[..., 0], field[..., 2], outward / np.abs(outward)
            return (
                across * outward.imag + along * outward.real,
                across * outward.real - along * outward.imag,
            )

        return components

    def matrix(
        self, source: Source | None = None, m: int = 0
    ) -> tuple[scipy.sparse.csr_array, Array]:
        """The sparse matrix and the right-hand side of the azimuthal order m, for inspection.

        The resolution is the one at which `solve` treats this source. The unknowns are the
        order's entries of `Solution.coefficients`, domain after domain, without the zeros that pad
        the higher orders; `labels` names each. For concentric spheres, m counts about the axis
        of the source. The solver itself never forms this matrix. For a mesh, it is the one that is
        left for the terms that elements share, once their interiors and the exterior are solved.
        """
        discretisation, forcing = self._order(source, m)
        return assemble(discretisation, m, forcing(m))

    def labels(self, source: Source | None = None, m: int = 0) -> tuple[Array, Array]:
        """What each row and each column of `matrix` stands for, as two record arrays.

        Their fields are those of `spectral.Labelled`, and `domain` counts in `Solution.domains`.
        """
        return label(self._order(source, m)[0], m)

    def _order(self, source: Source | None, m: int) -> tuple[Any, Callable[[int], Any]]:
        drive = self._drive(source)
        outcome = self._converged(drive)
        highest = outcome.orders.solved[-1]
        _checks.integer(m, "m, an azimuthal order of this source,", 0, highest)
        return outcome.kept[-1], drive.bind(outcome.kept[-1], highest)

    def __repr__(self) -> str:
        return f"System(wavelength={2 * np.pi / self.omega:.6g}, tol={self._settings.tol:g})"


def _inconsistent(drive: SourceDrive) -> str:
    is_maxwell = wave_in(drive.filling).is_ordinary
    equations = (
        "Maxwell's equations" if is_maxwell else f"the equations of {type(drive.operator).__name__}"
    )
    return (
        f"The free field of {type(drive.source).__name__} does not solve {equations} in "
        "the permittivity it is given, or is singular outside the layer of its position. "
        f"Try testing.check_{'source' if is_maxwell else 'operator'}, and solve for "
        "emitters in different layers one by one."
    )
