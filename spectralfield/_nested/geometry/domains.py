"""The domains of a problem, checked to fill space. Nothing here depends on the frequency."""

import functools
from collections.abc import Sequence
from itertools import pairwise

import attrs
import numpy as np

from ... import _checks
from ..._mesh.scenes import Meshed, Scene
from ..._model.confocal import Family
from ..._model.patch import Patch
from ..._surroundings.layered.box import Box
from ..._types import Array, ArrayLike
from ...coordinates import Coordinate, Spherical
from ...domains import Domain
from ...matching import Impedance, MatchingCondition
from ...materials import Material
from ...materials._models import PerfectConductor
from .elements import Element, Metric
from .layering import separable_exterior

MAX_DOMAINS = 1100
_THETA = np.linspace(0.01, np.pi - 0.01, 33)


@attrs.frozen(eq=False)
class Geometry:
    """One element per domain, from the centre to infinity.

    With a `scene`, the domains are its ball and the exterior. The ball then has the index 0, each
    slab and body that of its region, and the exterior the last one.
    """

    elements: tuple[Element, ...]
    matching: tuple[MatchingCondition | None, ...]
    """For each surface between elements; None is the operator's own."""
    layers: tuple[int, ...]
    """For each index, the layer or body whose absorption it adds to. The last is their count."""
    reference: Coordinate
    """The coordinate in which distributed sources and the twist potential are written."""
    reference_family: Family
    extent: float
    """Half the diameter of the outermost surface."""
    void: range
    """The domains within an opaque surface, which hold no field."""
    scene: Scene | None = None

    @classmethod
    def of(
        cls,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        layers: Sequence[int] | None,
    ) -> "Geometry":
        _check_ends(domains)
        if isinstance(domains[0], Meshed):
            return cls._around(Scene(domains[0]), domains, matching, layers)
        layers = layers or range(len(domains))
        domains, matching, layers = list(domains), list(matching), list(layers)
        matching = _with_conductor(domains, matching)
        if domains[-1].coordinate.focal_square() is None:
            domains[-1:] = separable_exterior(domains[-1])
            matching.append(None)
            layers.append(layers[-1])
        elements = tuple(Element.of(domain, i) for i, domain in enumerate(domains))
        for element in elements:
            if element.family is None:
                _check_map(element)
        for inner, outer in pairwise(elements):
            check_contact(inner, outer)
        last = elements[-1]
        extent = float(max(last.separable().semi_axes(last.lower)))
        if all(element.family == last.family for element in elements):
            reference = last.domain.coordinate, last.separable()
        else:
            reference = Spherical(), Family(0.0, 0.0)
        void = range(max((i + 1 for i, c in enumerate(matching) if c and c.opaque), default=0))
        return cls(elements, tuple(matching), tuple(layers), *reference, extent, void)

    @classmethod
    def _around(
        cls,
        scene: Scene,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        layers: Sequence[int] | None,
    ) -> "Geometry":
        if list(domains) != [scene.ball, scene.ball.exterior()] or any(matching):
            raise ValueError(
                "The domains of a scene cannot be changed, or given conditions. Give other bodies, "
                "or matching=, to Problem.scene or Problem.layered."
            )
        elements = Element.of(domains[0], 0), Element.of(domains[1], len(scene.materials))
        owners = tuple(layers or scene.ball.owners)
        reference = Spherical(), Family(0.0, 0.0)
        return cls(elements, (None,), owners, *reference, scene.drawing.extent, range(0), scene)

    def holding(self, points: Sequence[complex]) -> "Geometry":
        """A scene on a substrate, in a box that also holds these points."""
        assert self.scene
        own = self.scene.ball
        ball = Meshed.around(own.bodies, own.material, own.matching, own.substrate, points)
        return Geometry.of((ball, ball.exterior()), self.matching, self.layers)

    @property
    def box(self) -> Box | None:
        """That of a scene on a substrate."""
        return self.scene.box if self.scene else None

    @property
    def is_empty(self) -> bool:
        """Whether it is a substrate with no body, and so has no size of its own."""
        return bool(self.scene and not self.scene.ball.bodies)

    @property
    def materials(self) -> list[Material]:
        """Those that a field meets, with the host last."""
        if self.scene:
            return [*self.scene.filled, self.elements[-1].domain.material]
        return [element.domain.material for element in self.elements[len(self.void) :]]

    @property
    def has_conditions(self) -> bool:
        return any(self.scene.conditions[self.scene.first_body :] if self.scene else self.matching)

    @functools.cached_property
    def volumes(self) -> Array:
        """About that of each bounded domain or region."""
        if self.scene:
            return self.scene.volumes
        axial, equatorial = np.reshape([e.semi_axes() for e in self.elements[:-1]], (-1, 2)).T
        return 4 * np.pi / 3 * np.abs(np.diff(axial * equatorial**2, prepend=0))

    def region_at(self, w: Array) -> Array:
        """The index of the domain or the region that holds each point."""
        return self.scene.drawing.region_at(w) if self.scene else self.locate(w)[0]

    @property
    def is_concentric(self) -> bool:
        """Whether all surfaces are spheres about one point."""
        family = self.elements[-1].separable()
        is_round = not family.focal_square and not self.scene
        return is_round and all(e.family == family for e in self.elements)

    def reference_point(self, s: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """q and θ from a user's radial values and cos θ, moved just off the axis and the core."""
        s, x = _checks.broadcast(s=_checks.finite_array(s, "s"), x=_checks.finite_array(x, "x"))
        lowest = self.reference.radial_value(0.0)
        if (s < lowest).any() or (np.abs(x) > 1).any():
            raise ValueError(
                f"Give radial values s ≥ {lowest} and −1 ≤ x ≤ 1, not s down to {s.min()} and "
                f"|x| up to {np.abs(x).max()}."
            )
        least = 1e-20 * (1 if self.reference_family.focal else self.extent)
        return np.maximum(self.reference.parameter(s), least), np.arccos(x).clip(1e-20)

    def locate(self, w: Array) -> tuple[Array, Array, Array]:
        """The element, q and θ of points w = z + iρ. A point on a surface counts as outside."""
        owner, q, theta = np.full(len(w), -1), np.empty(len(w)), np.empty(len(w))
        groups: dict[Family | Patch, list[Element]] = {}
        for element in self.elements:
            groups.setdefault(element.chart, []).append(element)
        # Closed-form inverses first, so that Newton's method sees only the points that are left.
        for elements in sorted(groups.values(), key=lambda e: (not e[0].family, -e[0].index)):
            left = np.flatnonzero(owner < 0)
            if not left.size:
                break
            q[left], theta[left] = elements[0].chart.locate(w[left])
            found = q[left] + _slack(elements[0].family, w[left], q[left], theta[left])
            for element in elements:
                within = (found >= element.lower) & (found < element.upper)
                owner[left[within if element.family else np.isfinite(found)]] = element.index
        for i in np.flatnonzero(owner < 0):
            owner[i], q[i], theta[i] = self._nearest(w[i : i + 1])
        return owner, q, theta

    def _nearest(self, w: Array) -> tuple[int, float, float]:
        """For a point that rounding has put between two elements."""
        best = np.inf, 0, 0.0, 0.0
        for element in self.elements:
            q, theta = element.chart.locate(w)
            q = q.clip(element.lower, element.upper)
            best = min(
                best, (abs(element.chart.point(q, theta) - w)[0], -element.index, q[0], theta[0])
            )
        if best[0] > 1e-9 * self.extent:
            raise ValueError(
                f"The point ρ = {w[0].imag:.9g}, z = {w[0].real:.9g} was found in no domain. "
                "Check that each coordinate's map is one-to-one."
            )
        return -best[1], best[2], best[3]


def _slack(family: Family | None, w: Array, q: Array, theta: Array) -> Array | float:
    """By how much rounding may have lowered the q of points that lie on a surface."""
    if family is None:
        return 0.0
    distance = 1e-15 * (np.abs(w) + abs(family.center) + family.focal)
    return np.minimum(distance / (np.abs(family.tangents(q, theta)[0]) + 1e-150), 1e-7 * q)


def _check_ends(domains: Sequence[Domain]) -> None:
    if not 2 <= len(domains) <= MAX_DOMAINS:
        raise ValueError(
            f"A problem has 2 to {MAX_DOMAINS} domains, not {len(domains)}: "
            "an Inner, any Shells, and a Compactified."
        )
    for i, domain in enumerate(domains):
        inner, outer = domain.bounds()
        central = inner == domain.coordinate.radial_value(0.0)
        if central != (i == 0) or np.isinf(outer) != (i == len(domains) - 1):
            raise ValueError(
                f"Domain {i}, a {type(domain).__name__} from {inner} to {outer}, is out of place. "
                "List an Inner first, then any Shells from the inside out, then a Compactified."
            )


def _with_conductor(
    domains: Sequence[Domain], matching: list[MatchingCondition | None]
) -> list[MatchingCondition | None]:
    """The conditions, with that of a perfect conductor on its surface."""
    conducting = [
        i for i, domain in enumerate(domains) if isinstance(domain.material, PerfectConductor)
    ]
    if not conducting:
        return matching
    last = conducting[-1]
    if last == len(domains) - 1 or len(conducting) != last + 1:
        place = "the host" if last == len(domains) - 1 else "around another material"
        raise ValueError(
            f"perfect_conductor is {place}, but it can only be the innermost layer. No field "
            "passes it, so leave out what lies within."
        )
    if matching[last] not in (None, Impedance(0)):
        raise ValueError(
            f"The surface of perfect_conductor is given {matching[last]!r}, but has a condition "
            "of its own. Give None for it in matching=, or use another material."
        )
    return [*matching[:last], Impedance(0), *matching[last + 1 :]]


def _check_map(element: Element) -> None:
    name = f"The map of {type(element.domain.coordinate).__name__} in domain {element.index}"
    q = element.parameter(np.linspace(-0.98, 1, 12))[:, None]
    metric = Metric.of(element.chart, q, _THETA)
    folded = (metric.determinant <= 0) | (metric.w.imag <= 0)
    if folded.any():
        row, column = np.argwhere(folded)[0]
        raise ValueError(
            f"{name} folds over near q = {q[row, 0]:.6g}, θ = {_THETA[column]:.3g}. It must be "
            "one-to-one, with ρ > 0, q growing outwards, and θ = 0 on the upper axis."
        )
    if element.is_core:
        w = element.chart.point(np.zeros(1), _THETA)
        slack = 1e-10 * np.abs(metric.w - w[0]).max()
        if np.abs(w.imag).max() > slack and np.abs(w - w[::-1]).max() > slack:
            raise ValueError(
                f"{name} leaves a hole: q = 0 must be a point or a piece of the axis, or a disc "
                "on which θ and π − θ are the same point."
            )


def check_contact(inner: Element, outer: Element) -> None:
    if inner.family and inner.family == outer.family:
        step = (outer.lower - inner.upper) / inner.upper
        if abs(step) <= 1e-14:
            return
    else:
        below = Metric.of(inner.chart, np.array([inner.upper]), _THETA)
        offset = outer.chart.point(np.array([outer.lower]), _THETA) - below.w
        rough = max(getattr(element.chart, "defect", 0.0) for element in (inner, outer))
        if np.abs(offset).max() <= (1e-12 + 10 * rough) * np.abs(below.w).max():
            return
        across = (offset / below.w_theta * 1j).real
        step = float(across[np.abs(across).argmax()])
    raise ValueError(
        f"Domain {inner.index} ends at {inner.domain.bounds()[1]} in {inner.domain.coordinate!r} "
        f"and domain {outer.index} starts at {outer.domain.bounds()[0]} in "
        f"{outer.domain.coordinate!r}: they {'leave a gap' if step > 0 else 'overlap'}. "
        "Neighbours must share one surface, with the same θ along it."
    )
