"""The solutions of neighbouring problems, at the resolution of the given one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from .. import _progress
from .._core.discretisation import solvable
from .._core.excitation import Excitation, SourceExcitation
from .._core.measures import Errors
from .._core.method import Level
from .._core.settings import Settings
from .._excitations.multipoles import MultipoleExcitation
from .._numerics.batches import slices
from .._numerics.cache import nbytes
from .._parameters.family import AT_ONCE, Family, Offset, SpecialCaseError, are_paired
from .._results.blocks import blocks_at
from .._results.solution import Solution
from .._results.tmatrix import TMatrix
from .._solver.choice import media_of, method_for
from .._solver.splitting import ExcitationBuilder
from .._sweeps.snapshots import collector_of
from ..sources import Source
from ..sources._base import Sum
from ..sources._moved import seen_from

Levels: TypeAlias = Mapping[Any, Level[Any]]
"""By the excitations of one problem, in their order."""

_SERIES = 1 / 6  # of the budget's memory, for their series. Their loads take as much again.


def excitation_near(
    family: Family, excitation: Excitation, part: tuple[int, int], offset: Offset
) -> Excitation:
    """A neighbour's excitation, in a form whose series mean the same as the given problem's.

    `part` is its place among the excitations of the source, and their number.
    """
    problem, omega = family.neighbour(offset), excitation.media.omega.real
    geometry = family.deformed(excitation.media.geometry, offset)
    source = problem.source and seen_from(geometry.pose, problem.source)
    sources: Sequence[Source | None] = [source]
    if isinstance(source, Sum):
        sources = ExcitationBuilder(problem._geometry, omega, problem.operator).parts(source)
    if len(sources) == part[1]:
        found = excitation.at(media_of(geometry, omega, excitation.operator), 0, sources[part[0]])
        if _form(found) == _form(excitation):
            return found
    raise SpecialCaseError(offset)


def _form(excitation: Excitation) -> object:
    """All that decides which equations are solved, and which powers there are."""
    media, geometry = excitation.media, excitation.media.geometry
    bodies = [r for r in media.regions if geometry.layers[r.index] < geometry.layers[-1]]
    return (
        [(list(media.connected(r.index)), r.is_lossless) for r in bodies],
        list(excitation.source_regions),
        media.is_isotropic,
        isinstance(excitation, SourceExcitation) and excitation.source._is_twist(),
        isinstance(excitation, MultipoleExcitation) and not geometry.center,
    )


class Neighbours:
    """The neighbours of one excitation, at the resolution and in the orders of its level."""

    def __init__(
        self,
        family: Family,
        excitation: Excitation,
        part: tuple[int, int],
        level: Level[Any],
        settings: Settings,
    ) -> None:
        self._family, self._excitation, self._part, self._level = family, excitation, part, level
        self._method, self._tol = method_for(excitation.media.geometry), settings.tol
        load = level.discretisation.loads(excitation, level.orders.solved[-1])
        self._perturbation = self._method.perturbation(level.discretisation, load, settings)

    @property
    def nbytes(self) -> int:
        """About the memory that the series of one neighbour take."""
        parts = [part for mode in self._level.result.modes for part in mode.series]
        columns = self._excitation.needs(self._tol).columns
        return nbytes([list(part.values()) for part in parts]) * columns // 2

    def solved(self, offsets: Sequence[Offset]) -> list[tuple[Excitation, Level[Any]]]:
        """The excitation and the level of each."""
        family, level, found = self._family, self._level, []
        for offset in offsets:
            other = excitation_near(family, self._excitation, self._part, offset)
            resolution = family.moved(level.resolution, self._excitation.media.geometry, offset)
            discretisation = self._method.discretisation(other.media, resolution)
            result = collector_of(other, self._tol)(discretisation, level.orders)
            parts: Any = {"resolution": resolution, "discretisation": discretisation}
            found.append((other, attrs.evolve(level, result=result, **parts)))

        orders, discretisations = level.orders.solved, [each.discretisation for _, each in found]
        loads = [each.discretisation.loads(other, orders[-1]) for other, each in found]
        with solvable(self._excitation):
            for m in orders:
                pairs = list(zip(discretisations, (load(m) for load in loads), strict=True))
                solutions = self._perturbation.solve(m, pairs, are_paired(offsets))
                for (_, each), solved in zip(found, solutions, strict=True):
                    each.result.add(solved, solved.series(solved.mixing))
        return found


def results_near(
    family: Family, parts: Sequence[Neighbours], offsets: Sequence[Offset], settings: Settings
) -> Iterator[Solution | TMatrix]:
    """The result of each neighbour. As many are solved together as there is memory for."""
    room = _SERIES * 1e9 * settings.budget.gigabytes / sum(part.nbytes for part in parts)
    count = min(int(room) // 4 * 4, AT_ONCE)  # so that no formula's neighbours are parted
    with _progress.task("neighbour", len(offsets)) as task:
        for some in slices(len(offsets), count):
            found = [part.solved(offsets[some]) for part in parts]
            for offset in offsets[some]:
                levels = dict(of_part.pop(0) for of_part in found)
                yield result_of(family.neighbour(offset), levels, settings.tol)
                task.advance()


def result_of(problem: Any, levels: Levels, tol: float) -> Solution | TMatrix:
    """A result that states `tol` as its error, so that all neighbours drop the same small terms."""
    if problem.source is None:
        ((excitation, level),) = levels.items()
        return TMatrix((blocks_at(excitation, level, tol),), True, problem._layers)
    partials = tuple(level.result.partial(Errors(tol, tol)) for level in levels.values())
    return Solution(partials, problem.source, tol, tol, tol)
