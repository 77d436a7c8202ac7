"""Which method solves a problem, and the media and settings that go with it."""

from collections.abc import Sequence

from .. import _checks
from .._cluster.domains import Placed
from .._cluster.geometry import Cluster, SubstrateCluster
from .._cluster.method import ClusterMethod
from .._core.budget import Budget
from .._core.discretisation import Discretisation
from .._core.excitation import Excitation
from .._core.method import Method
from .._core.settings import DEFAULT_BUDGET, Settings
from .._excitations.electron import CLEAR
from .._mesh.domains import Meshed
from .._mesh.method import MeshMethod
from .._mesh.scenes import Scene, SubstrateScene
from .._nested.geometry.domains import NestedGeometry, check_ends
from .._nested.method import NestedMethod
from .._physics.geometry import Geometry
from .._physics.media import Media
from ..materials._base import is_homogeneous
from ..operators import Operator, VectorOperator
from ..sources import Source
from .arranging import Arrangement, check_unchanged

_CLOSE_TO_SPHERE = 0.04  # of its radius. Ten digits then take the angular degree 800, and 10 s.


def geometry_of(arranged: Arrangement) -> Geometry:
    """Without `owners`, each domain or body is one layer."""
    domains, matching, layers, pose = arranged
    check_ends(domains)
    check_unchanged(arranged)
    found: Geometry
    if isinstance(ball := domains[0], Meshed):
        found = (SubstrateScene if ball.substrate else Scene)(ball, layers)
    elif isinstance(ball, Placed):
        return (SubstrateCluster if ball.substrate else Cluster)(ball)
    else:
        found = NestedGeometry(domains, matching, layers)
    found.pose = pose
    return found


def method_for(geometry: Geometry) -> type[Method]:
    if isinstance(geometry, Cluster):
        return ClusterMethod
    return MeshMethod if isinstance(geometry, Scene) else NestedMethod


def is_faster_on_a_mesh(geometry: Geometry) -> bool:
    """Whether nested domains would need dense factors for each neighbour, and a mesh can stand in.

    It cannot where a source or `Solution.twist` may be written in other coordinates than its own.
    """
    if not isinstance(geometry, NestedGeometry) or any(geometry.reference_family):
        return False
    return not all(e.family and is_homogeneous(e.domain.material) for e in geometry.elements)


def is_too_close(geometry: Geometry, source: Source) -> bool:
    """Whether an electron crosses nested domains, or comes closer than they can follow quickly."""
    paths = [path for _, term in source._weighted_terms() if (path := term._electron_path())]
    if not (paths and isinstance(geometry, NestedGeometry)):
        return False
    reach = max(geometry.outline(i, None, 513).imag.max() for i in range(geometry.layers[-1]))
    reach *= 1 + _CLOSE_TO_SPHERE if geometry.is_concentric else CLEAR
    own = (path.seen_from(geometry.pose) for path in paths)
    return any(path.is_upright and path.radius < reach for path in own)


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
    is_default = field_tol is None
    if field_tol is None:
        field_tol = method.default_field_tol(tol)
    elif _checks.positive(field_tol, "field_tol") > 1:
        raise ValueError(
            f"field_tol={field_tol} is a relative error: use a value such as 1e-4, or 1 to ask "
            "nothing of the fields."
        )
    return Settings(tol, float(field_tol), budget=budget, has_default_field_tol=is_default)
