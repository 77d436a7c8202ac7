"""Which method solves a problem, and the media and settings that go with it."""

from collections.abc import Sequence

from .. import _checks
from .._core.budget import Budget
from .._core.discretisation import Discretisation
from .._core.excitation import Excitation
from .._core.method import Method
from .._core.settings import DEFAULT_BUDGET, Settings
from .._mesh.domains import Meshed
from .._mesh.method import MeshMethod
from .._mesh.scenes import Scene, SubstrateScene
from .._nested.geometry.domains import NestedGeometry, check_ends
from .._nested.method import NestedMethod
from .._physics.geometry import Geometry
from .._physics.media import Media
from ..domains import Domain
from ..matching import MatchingCondition
from ..materials._base import is_homogeneous
from ..operators import Operator, VectorOperator


def geometry_of(
    domains: Sequence[Domain],
    matching: Sequence[MatchingCondition | None],
    layers: Sequence[int] | None,
) -> Geometry:
    """`layers` is as in `Geometry`. By default each domain or body is one."""
    check_ends(domains)
    if not isinstance(ball := domains[0], Meshed):
        return NestedGeometry(domains, matching, layers)
    if list(domains) != [ball, ball.exterior()] or any(matching):
        raise ValueError(
            "The domains of a scene cannot be changed, or given conditions. Give other bodies, "
            "or matching=, to Problem.scene or Problem.layered."
        )
    return (SubstrateScene if ball.substrate else Scene)(ball, layers)


def method_for(geometry: Geometry) -> type[Method]:
    return MeshMethod if isinstance(geometry, Scene) else NestedMethod


def is_faster_on_a_mesh(geometry: Geometry) -> bool:
    """Whether nested domains would need dense factors for each neighbour, and a mesh can stand in.

    It cannot where a source or `Solution.twist` may be written in other coordinates than its own.
    """
    if not isinstance(geometry, NestedGeometry) or any(geometry.reference_family):
        return False
    return not all(e.family and is_homogeneous(e.domain.material) for e in geometry.elements)


def media_of(geometry: Geometry, omega: complex, operator: Operator) -> Media:
    return method_for(geometry).media(geometry, omega, operator)


def media_at(geometry: Geometry, omega: complex) -> Media:
    """For Maxwell's equations in all three components."""
    return media_of(geometry, omega, VectorOperator())


def method_of(
    excitation: Excitation, settings: Settings, kept: Sequence[Discretisation] = ()
) -> Method:
    return method_for(excitation.media.geometry)(excitation, settings, kept)


def settings_for(
    geometry: Geometry, tol: float | None, field_tol: float | None, budget: Budget | None
) -> Settings:
    """From a user's arguments, with the method's defaults."""
    method = method_for(geometry)
    tol = method.default_tol if tol is None else _checks.tolerance(tol)
    budget = DEFAULT_BUDGET if budget is None else budget
    _checks.instance(budget, Budget, "budget", "Budget(seconds=600, gigabytes=20)")
    if field_tol is None:
        field_tol = method.default_field_tol(tol)
    elif _checks.positive(field_tol, "field_tol") > 1:
        raise ValueError(
            f"field_tol={field_tol} is a relative error: use a value such as 1e-4, or 1 to ask "
            "nothing of the fields."
        )
    return Settings(tol, float(field_tol), budget=budget)
