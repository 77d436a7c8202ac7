"""A problem factored at one frequency, to be solved for many sources."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from .. import _checks
from .._solver.accuracy.radial_planning import Settings
from .._solver.accuracy.refinement import ModeCollector, Outcome, converge
from .._solver.coupling.assembled import assemble
from .._solver.coupling.discretisation import Discretisation
from .._solver.drives.checks import check_representable, inconsistency
from .._solver.drives.distributed import DistributedDrive
from .._solver.drives.frames import Frame, frame_for
from .._solver.drives.source import SourceDrive
from .._solver.geometry.media import Media
from .._types import Array, ArrayLike, Values
from ..operators import Operator, TwistOperator, VectorOperator
from ..sources import CurrentSource, Dipole, Distribution, Source, TwistSource
from .solution import Part, Solution

MAX_MATRIX_ENTRIES = 1e8


class System:
    """`Problem.assemble` makes these.

    Factors are computed when a source first needs them, and reused for every later source that
    they resolve. A source that needs more is solved at a finer resolution, which is then kept.
    """

    def __init__(
        self, media: Media, settings: Settings, operator: Operator | None, source: Source | None
    ) -> None:
        self._media, self._settings = media, settings
        self._operator, self._source = operator, source
        self._factored: dict[type, Discretisation] = {}

    @property
    def omega(self) -> float:
        """The vacuum wavenumber."""
        return self._media.omega.real

    def _drive(self, source: Source | None) -> SourceDrive | DistributedDrive:
        source = self._source if source is None else source
        if source is None:
            raise ValueError(
                "There is no source. Give source=Dipole(...) or source=PlaneWave(...); "
                "t_matrix, spectrum and resonances work without one."
            )
        _checks.instance(source, Source, "source", "Dipole(...) or PlaneWave()")
        operator = self._operator or (TwistOperator() if source._is_twist() else VectorOperator())
        if isinstance(source, Distribution):
            return DistributedDrive(self._media, operator, source)
        frame = Frame() if self._operator else frame_for(source, self._media)
        drive = SourceDrive(self._media, operator, source, frame)
        if self._operator:
            check_representable(drive)
        return drive

    def _converged(self, drive: SourceDrive | DistributedDrive) -> Outcome[ModeCollector]:
        key = type(drive.operator)
        outcome = converge(drive, self._settings, ModeCollector, self._factored.get(key))
        self._factored[key] = outcome.discretisation
        return outcome

    def solve(self, source: Source | None = None) -> Solution:
        """The solution for this source, or for the problem's own."""
        drive = self._drive(source)
        outcome = self._converged(drive)
        error = outcome.error
        if isinstance(drive, SourceDrive) and drive.is_sampled:
            doubt = inconsistency(drive, outcome.discretisation.points, outcome.orders.solved[-1])
            if doubt > 3 * error + 1e-12:
                error = 100 * doubt
        if error > max(outcome.error, self._settings.tol):
            _checks.warn(
                f"The estimated error is {error:.1e}, for tol={self._settings.tol:.1e}. The free "
                f"field of {type(drive.source).__name__} does not solve Maxwell's equations in "
                "the permittivity it is given, or is singular outside the layer of its position. "
                "Try testing.check_source, and solve for emitters in different layers one by one."
            )
        elif outcome.shortfall:
            _checks.warn(outcome.shortfall)
        elif isinstance(drive, DistributedDrive) and drive.is_empty:
            _checks.warn(
                "The source is zero at every node, so the solution is zero. If the source is "
                "narrow, give it a Shell of its own and raise n_angular."
            )
        return Solution(outcome.collector.expansion(outcome.error), drive, error)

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
        solution, layout = self.solve(CurrentSource(radial, polar)), self._media.layout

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
        the higher orders. For concentric spheres, m counts about the axis of the source. The
        solver itself never forms this matrix.
        """
        drive = self._drive(source)
        discretisation = self._converged(drive).discretisation
        orders, forcing = drive.bind(discretisation, self._settings.tol / 30)
        m = _checks.integer(m, "m", 0, orders.solved[-1])
        width = discretisation.order(m).width
        dense = [
            e
            for e in discretisation.plan.elements
            if not e.family or self._media.fillings[e.index].uniform is None
        ]
        entries = sum(
            (e.n + 1) ** 2 * width * (width if e in dense else 3) + 4 * width**2
            for e in discretisation.plan.elements
        )
        if entries > MAX_MATRIX_ENTRIES:
            raise ValueError(
                f"The matrix would take {entries:.2g} entries, past the limit of "
                f"{MAX_MATRIX_ENTRIES:g}. Raise tol, or fix smaller degrees."
            )
        return assemble(discretisation, m, forcing(m))

    def __repr__(self) -> str:
        return f"System(wavelength={2 * np.pi / self.omega:.6g}, tol={self._settings.tol:g})"
