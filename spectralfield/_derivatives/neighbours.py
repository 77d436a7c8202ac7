"""The solutions of neighbouring problems, at the resolution of the given one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from .. import _progress
from .._core.discretisation import solvable
from .._core.excitation import Excitation, SourceExcitation
from .._core.measures import Errors
from .._core.method import Level
from .._excitations.multipoles import MultipoleExcitation
from .._numerics.batches import slices
from .._numerics.cache import nbytes
from .._numerics.linalg import phases
from .._parameters.family import Family, Offset, SpecialCaseError
from .._results.blocks import blocks_at
from .._results.solution import Solution
from .._results.tmatrix import TMatrix
from .._solver.choice import media_of, method_for
from .._solver.splitting import ExcitationBuilder
from .._sweeps.snapshots import collector_of
from ..sources import Source
from ..sources._base import Sum

Levels: TypeAlias = Mapping[Any, Level[Any]]
"""By the excitations of one problem, in their order."""

_AT_ONCE = 32  # neighbours. From here on, the products with the factors run at full speed.
_COPIES = 3  # of its series that a neighbour holds while it is solved


def excitation_near(
    family: Family, excitation: Excitation, part: int, parts: int, offset: Offset
) -> Excitation:
    """One of a neighbour's excitations, whose series mean the same as the given problem's."""
    problem, omega = family.neighbour(offset), excitation.media.omega.real
    sources: Sequence[Source | None] = [problem.source]
    if isinstance(problem.source, Sum):
        builder = ExcitationBuilder(problem._geometry, omega, problem.operator)
        sources = builder.parts(problem.source)
    if len(sources) == parts:
        geometry = family.deformed(excitation.media.geometry, offset)
        found = excitation.at(media_of(geometry, omega, excitation.operator), 0, sources[part])
        if _form(found) == _form(excitation):
            return found
    raise SpecialCaseError(offset)


def _form(excitation: Excitation) -> object:
    """All on which it depends which equations are solved, and which powers there are."""
    media, geometry = excitation.media, excitation.media.geometry
    bodies = [r for r in media.regions if geometry.layers[r.index] < geometry.layers[-1]]
    return (
        [(list(media.connected(r.index)), r.is_lossless) for r in bodies],
        list(excitation.source_regions),
        media.is_isotropic,
        excitation.source._is_twist() if isinstance(excitation, SourceExcitation) else None,
        isinstance(excitation, MultipoleExcitation) and not geometry.center,
    )


def levels_near(
    family: Family, levels: Levels, offsets: Sequence[Offset], tol: float, room: float
) -> Iterator[tuple[Any, Levels]]:
    """Each neighbour with its levels. As many are solved together as fit into `room`, in bytes."""
    modes = [mode for level in levels.values() for mode in level.result.modes]
    size = sum(nbytes(list(part.values())) for mode in modes for part in mode.series)
    size *= max(excitation.needs(tol).columns // 2 for excitation in levels)
    batches = list(slices(len(offsets), min(int(room / _COPIES / size), _AT_ONCE)))
    for some in _progress.steps("neighbours", batches):
        found = [
            solved_near(family, excitation, part, len(levels), level, offsets[some], tol)
            for part, (excitation, level) in enumerate(levels.items())
        ]
        for offset in offsets[some]:
            yield family.neighbour(offset), dict(of_part.pop(0) for of_part in found)


def solved_near(
    family: Family,
    excitation: Excitation,
    part: int,
    parts: int,
    level: Level[Any],
    offsets: Sequence[Offset],
    tol: float,
) -> list[tuple[Excitation, Level[Any]]]:
    """One of the excitations and its level, as they are for each of some neighbours."""
    geometry, highest = excitation.media.geometry, level.orders.solved[-1]
    method, found, loads = method_for(geometry), [], []
    others = [excitation_near(family, excitation, part, parts, offset) for offset in offsets]
    for offset, other in zip(offsets, others, strict=True):
        resolution = family.moved(level.resolution, geometry, offset)
        discretisation = method.discretisation(other.media, resolution)
        result = collector_of(other, tol)(discretisation, level.orders)
        found.append(
            attrs.evolve(level, resolution=resolution, discretisation=discretisation, result=result)
        )
        loads.append(discretisation.loads(other, highest))

    own = level.discretisation.loads(excitation, highest)
    with solvable(excitation):
        for m in level.orders.solved:
            pairs = [
                (each.discretisation, load(m)) for each, load in zip(found, loads, strict=True)
            ]
            solutions = method.perturbation.solve(level.discretisation, m, own(m), pairs)
            for each, solved in zip(found, solutions, strict=True):
                mixing = phases(solved.columns)[:, None] if solved.columns > 2 else None
                each.result.add(solved, solved.series(mixing))
    return list(zip(others, found, strict=True))


def result_of(problem: Any, levels: Levels, tol: float) -> Solution | TMatrix:
    """Each neighbour states the same error, since an expansion leaves out what is far below it."""
    if problem.source is None:
        ((excitation, level),) = levels.items()
        return TMatrix((blocks_at(excitation, level, tol),), True, problem._layers)
    partials = tuple(level.result.partial(Errors(tol, tol)) for level in levels.values())
    return Solution(partials, problem.source, tol, tol, tol)
