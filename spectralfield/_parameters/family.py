"""The problems that a user's `build` makes of parameters near the given ones."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .. import _checks
from .._core.method import Resolution
from .._core.perturbation import CoordinateError, TopologyError
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._solver import arranging
from .._solver.choice import is_faster_on_a_mesh, method_for
from .._types import Array, ArrayLike
from ..materials import Material
from ..materials._base import is_uniaxial

MAX_PARAMETERS = 10000
FEW_PARAMETERS = 24
"""For up to so many, all neighbours are kept, and a spectrum holds a solution for each."""
AT_ONCE = 16  # neighbours that are solved together. Products with factors then run at full speed.
_NUDGE = 1e-13  # of a parameter, or of 1. It makes a zero count, and changes no digit of a result.
_FINEST_MESH = 1e-8  # a lower tolerance is left to nested domains, however slow those are

SEVERAL_AXES = (
    "Derivatives are not available for bodies on several axes, or for one that is tilted on a "
    "substrate. Take differences of solves at a low tol"
)

Offset: TypeAlias = tuple[float, ...]
"""Of a neighbour's parameters from the given ones."""

T = TypeVar("T")


def are_paired(offsets: Sequence[Offset]) -> bool:
    """Whether each two are opposite, as those of central differences are."""
    return np.array_equal(offsets[::2], np.negative(offsets[1::2]))


class SpecialCaseError(Exception):
    """The given problem is solved in a simpler form than the neighbour at this offset.

    Its dipole may be on the axis, or one of its bodies lossless or equal to the host.
    """

    def __init__(self, offset: Offset) -> None:
        self.offset = offset


class Family:
    """The given `Problem` and its neighbours. This layer cannot import that class."""

    def __init__(
        self,
        build: Callable[[Array], Any],
        parameters: ArrayLike,
        replaced: Callable[[Material], Material] | None = None,
    ) -> None:
        """Each material of each problem is `replaced`."""
        if not callable(build):
            raise TypeError(
                "build must be a function that makes a Problem of an array of parameters, such as "
                f"lambda p: Problem.layered([Layer(Sphere(p[0]), gold)], source), not {build!r}."
            )
        self.parameters = _checks.finite_array(parameters, "parameters")
        if self.parameters.ndim != 1 or not 1 <= self.parameters.size <= MAX_PARAMETERS:
            raise ValueError(
                f"parameters has the shape {self.parameters.shape}. Give a flat list of 1 to "
                f"{MAX_PARAMETERS} real numbers, such as [12.5, 75]."
            )
        self._build, self._center, self._replaced = build, self.parameters, replaced
        try:
            self._start(is_for_a_mesh=False)
        except Exception as error:
            error.add_note(f"This was raised for the given parameters, {self}.")
            raise

    def __str__(self) -> str:
        return np.array2string(self.parameters, separator=", ", threshold=8)

    def name(self, index: int) -> str:
        return f"parameter {index} (at {self.parameters[index]:.9g})"

    def _start(self, is_for_a_mesh: bool) -> None:
        self._is_for_a_mesh = is_for_a_mesh
        self.problem = self._built(self._center)
        if not self.problem._geometry.has_axis:
            raise ValueError(f"{self.problem!r} has no common axis. {SEVERAL_AXES}.")
        self._is_for_a_mesh = method_for(self.problem._geometry).perturbation.is_linear
        count = self.parameters.size
        kept = functools.lru_cache(AT_ONCE + 4 * count * (count <= FEW_PARAMETERS))
        self.neighbour, self.deformed = kept(self._neighbour), kept(self._deformed)
        self.moved = kept(self._moved)

    def _built(self, parameters: Array) -> Any:
        token = arranging.FOR_A_MESH.set(self._is_for_a_mesh)
        try:
            problem = self._build(parameters.copy())
            if not hasattr(type(problem), "_geometry"):
                raise TypeError(f"build must return a Problem, not {problem!r}.")
            return problem._with_materials(self._replaced) if self._replaced else problem
        finally:
            arranging.FOR_A_MESH.reset(token)

    def _neighbour(self, offset: Offset) -> Any:
        with _checks.diverted():  # the given problem has warned of the same
            problem = self._built(self._center + offset)
        kinds = _kinds(problem)
        for part, given in _kinds(self.problem).items():
            if given != kinds[part]:
                raise TopologyError(f"{part} changes from {given} to {kinds[part]}")
        return problem

    def _deformed(self, geometry: Geometry, offset: Offset) -> Geometry:
        """One of the given problem's geometries, as it is for a neighbour."""
        neighbour = self.neighbour(offset)
        domains, matching, _, pose = neighbour._arrangement
        if arranging.has_several_axes(domains):
            raise TopologyError(f"the bodies leave their common axis. {SEVERAL_AXES}")
        parts, source = neighbour._layers or (), neighbour.source
        if not self._is_for_a_mesh and any(is_uniaxial(part.material) for part in parts):
            raise CoordinateError  # a crystal's equal parts have come apart, which needs a mesh
        paths = [term._electron_path() for _, term in source._weighted_terms()] if source else []
        radii = [path.seen_from(pose).radius for path in paths if path]
        found = method_for(geometry).perturbation.deformed(geometry, domains, matching, radii)
        found.pose = pose
        return found

    def _moved(self, resolution: Resolution, geometry: Geometry, offset: Offset) -> Resolution:
        """A resolution of one of those geometries, as it is for a neighbour."""
        deformed = self.deformed(geometry, offset)
        return method_for(geometry).perturbation.moved(resolution, geometry, deformed)

    def warn_of(self, media: Media, offset: Offset) -> None:
        """Give any `Perturbation.caveat` about a neighbour."""
        perturbation = method_for(media.geometry).perturbation
        if caveat := perturbation.caveat(media, self.deformed(media.geometry, offset)):
            _checks.warn(caveat)

    def settled(self, attempt: Callable[[], T], tol: float | None) -> T:
        """The result of an attempt at derivatives, which is repeated until the problem suits them.

        The problem may have to be put on a mesh, or be nudged out of a special case.
        """
        may_be_meshed = self.problem._layers is not None and not self._is_for_a_mesh
        is_coarse = tol is None or tol >= _FINEST_MESH
        if may_be_meshed and is_coarse and is_faster_on_a_mesh(self.problem._geometry):
            with contextlib.suppress(ValueError):  # a mesh refuses some equations of a user's own
                self._start(is_for_a_mesh=True)
                return self._in_general_form(attempt)
        if not self._is_for_a_mesh or may_be_meshed:
            self._start(is_for_a_mesh=False)
        try:
            return self._in_general_form(attempt)
        except CoordinateError:
            if not may_be_meshed:
                raise ValueError(
                    f"The domains get coordinates of another kind when the parameters, {self}, "
                    "change. Keep each coordinate's class, or use Problem.layered."
                ) from None
        self._start(is_for_a_mesh=True)
        return self._in_general_form(attempt)

    def _in_general_form(self, attempt: Callable[[], T]) -> T:
        for growth in 1, 4, 16:  # a bound may hide one special case until another has been left
            try:
                return attempt()
            except SpecialCaseError as error:
                sizes = np.maximum(np.abs(self.parameters), min(self.problem._geometry.extent, 1))
                self._center = (
                    self._center + growth * _NUDGE * np.sign(offset := error.offset) * sizes
                )
            self._start(self._is_for_a_mesh)
        raise ValueError(
            f"There is no derivative in {self.name(int(np.flatnonzero(offset)[0]))}: a source "
            "or a material changes its kind there. Start from another value."
        )


def _kinds(problem: Any) -> dict[str, object]:
    """All that must be the same for neighbours."""
    parts, substrate = problem._layers, arranging.substrate_of(problem.domains)
    terms = problem.source._weighted_terms() if problem.source else ()
    return {
        "what it consists of": type(parts[0]).__name__ if parts else "Domain",
        "the number of its parts": len(problem.domains if parts is None else parts),
        "the number of the substrate's interfaces": len(substrate._planes) if substrate else 0,
        "its source": " + ".join(sorted({type(term).__name__ for _, term in terms})) or None,
        "its operator": problem.operator and type(problem.operator).__name__,
    }
