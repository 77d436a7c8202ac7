"""Which elements are solved together, and by which kind of solver."""

from collections.abc import Sequence
from itertools import pairwise

from ..._numerics.eigenmodes import EXACT
from ..geometry.elements import Element
from ..geometry.plan import Plan
from ..media.fillings import Filling
from ..media.media import Media
from .base import RegionSolver
from .dense import DenseSolver
from .separable import SeparableSolver
from .void import VoidSolver


def regions_of(media: Media, plan: Plan) -> list[list[Element]]:
    """Neighbours share a region if they are void, or separable in one medium and one family."""
    regions = [[plan.elements[0]]]
    for inner, outer in pairwise(plan.elements):
        is_one_medium = inner.index == outer.index or (
            plan.merge and not media.is_physical[inner.index]
        )
        is_separable = media.fillings[inner.index].is_separable and inner.family == outer.family
        if (is_one_medium and is_separable) or media.fillings[outer.index].is_void:
            regions[-1].append(outer)
        else:
            regions.append([outer])
    return regions


def solver_for(
    elements: Sequence[Element],
    filling: Filling,
    points: int,
    sparse: bool,
    negligible: float = EXACT,
) -> RegionSolver:
    """`points` is the size of the Gauss rule in x. With `sparse`, its responses are banded."""
    if filling.is_void:
        return VoidSolver(elements, filling, sparse)
    if filling.is_separable:
        return SeparableSolver(elements, filling, sparse, negligible)
    return DenseSolver(elements[0], filling, points)
