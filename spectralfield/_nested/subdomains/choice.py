"""Which elements are solved together, and by which kind of solver."""

from collections.abc import Sequence
from itertools import pairwise

from ..._numerics.eigenmodes import EXACT
from ..geometry.elements import Element
from ..geometry.plan import Plan
from ..media import NestedMedia
from ..regions import DomainRegion
from .base import SubdomainSolver
from .dense import DenseSolver
from .separable import SeparableSolver
from .void import VoidSolver


def subdomains_of(media: NestedMedia, plan: Plan) -> list[list[Element]]:
    """Neighbours share a subdomain if they are void, or separable in one medium and one family."""
    subdomains = [[plan.elements[0]]]
    for inner, outer in pairwise(plan.elements):
        is_one_medium = inner.index == outer.index or (
            plan.merge and not media.is_physical[inner.index]
        )
        is_separable = media.regions[inner.index].is_separable and inner.family == outer.family
        if (is_one_medium and is_separable) or media.regions[outer.index].is_void:
            subdomains[-1].append(outer)
        else:
            subdomains.append([outer])
    return subdomains


def solver_for(
    elements: Sequence[Element],
    region: DomainRegion,
    points: int,
    sparse: bool,
    negligible: float = EXACT,
) -> SubdomainSolver:
    """`points` is the size of the Gauss rule in x. With `sparse`, its responses are banded."""
    if region.is_void:
        return VoidSolver(elements, region, sparse)
    if region.is_separable:
        return SeparableSolver(elements, region, sparse, negligible)
    return DenseSolver(elements[0], region, points)
