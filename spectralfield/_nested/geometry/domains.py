"""The domains of a problem, checked to fill space. Nothing here depends on the frequency."""

import functools
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..._model.confocal import Family
from ..._model.patch import Patch
from ..._numerics import chebyshev
from ..._physics.geometry import Geometry, Shapes
from ..._types import Array
from ...domains import Domain
from ...matching import Impedance, MatchingCondition
from ...materials import Material
from ...materials._models import PerfectConductor
from ...surfaces import Surface
from .elements import Element, Metric
from .layering import separable_exterior

MAX_DOMAINS = 1100
_THETA = np.linspace(0.01, np.pi - 0.01, 33)
_DRAWN = np.linspace(0, np.pi, 361)


class NestedGeometry(Geometry):
    """One element for each domain, from the centre to infinity."""

    def __init__(
        self,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        layers: Sequence[int] | None,
    ) -> None:
        domains, layers = list(domains), list(layers or range(len(domains)))
        self.is_empty = layers == [0, 0]  # all of it is the host
        matching = _with_conductor(domains, list(matching))
        if domains[-1].coordinate.focal_square() is None:
            domains[-1:] = separable_exterior(domains[-1])
            matching.append(None)
            layers.append(layers[-1])
        self.elements = tuple(Element.of(domain, i) for i, domain in enumerate(domains))
        for element in self.elements:
            if element.family is None:
                _check_map(element)
        for inner, outer in pairwise(self.elements):
            check_contact(inner, outer)
        self.layers = tuple(layers)
        self.matching = tuple(matching)
        """For each surface between elements; None is the operator's own."""
        self.void = range(max((i + 1 for i, c in enumerate(matching) if c and c.opaque), default=0))
        """The domains within an opaque surface, which hold no field."""
        exterior = self.elements[-1]
        family = exterior.separable()
        self.extent, self.center = float(max(family.semi_axes(exterior.lower))), family.center
        if all(element.family == family for element in self.elements):
            self.reference, self.reference_family = exterior.domain.coordinate, family

    @property
    def materials(self) -> list[Material]:
        return [element.domain.material for element in self.elements[len(self.void) :]]

    @property
    def has_conditions(self) -> bool:
        return any(self.matching)

    @functools.cached_property
    def volumes(self) -> Array:
        axial, equatorial = np.reshape([e.semi_axes() for e in self.elements[:-1]], (-1, 2)).T
        return 4 * np.pi / 3 * np.abs(np.diff(axial * equatorial**2, prepend=0))

    @property
    def is_concentric(self) -> bool:
        """Whether all surfaces are spheres about one point."""
        family = self.elements[-1].separable()
        return not family.focal_square and all(e.family == family for e in self.elements)

    def region_at(self, w: Array) -> Array:
        return self.locate(w)[0]

    def rays(self, theta: Array) -> Array:
        return rays_through(self.elements, theta)

    def material_samples(self) -> Iterator[tuple[Material, Material | None, Array]]:
        elements, theta = self.elements[len(self.void) :], np.linspace(0.1, np.pi - 0.1, 5)
        for element in elements:
            q = element.parameter(np.array([[-0.9], [0], [0.9]]))
            yield element.domain.material, None, element.chart.point(q, theta).ravel()
        for inner, outer in pairwise(elements):
            yield inner.domain.material, outer.domain.material, inner.surface(theta)

    def outline(self, layer: int, surface: Surface | None, count: int) -> Array:
        theta = np.linspace(0, np.pi, count + 1)
        if surface:
            return surface._points(theta)
        return self.elements[self.layers.index(layer + 1) - 1].surface(theta)

    def silhouette(self) -> Array:
        return self.elements[-2].surface(_DRAWN)

    def shapes(self) -> Shapes:
        return shapes_of(self.elements)

    def locate(self, w: Array) -> tuple[Array, Array, Array]:
        """The element, q and θ of points w = z + iρ. A point on a surface counts as outside."""
        indices, q, theta = np.full(len(w), -1), np.empty(len(w)), np.empty(len(w))
        groups: dict[Family | Patch, list[Element]] = {}
        for element in self.elements:
            groups.setdefault(element.chart, []).append(element)
        # Closed-form inverses first, so that Newton's method sees only the points that are left.
        for elements in sorted(groups.values(), key=lambda e: (not e[0].family, -e[0].index)):
            left = np.flatnonzero(indices < 0)
            if not left.size:
                break
            q[left], theta[left] = elements[0].chart.locate(w[left])
            found = q[left] + _slack(elements[0].family, w[left], q[left], theta[left])
            for element in elements:
                within = (found >= element.lower) & (found < element.upper)
                indices[left[within if element.family else np.isfinite(found)]] = element.index
        for i in np.flatnonzero(indices < 0):
            indices[i], q[i], theta[i] = self._nearest(w[i : i + 1])
        return indices, q, theta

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


def rays_through(elements: Sequence[Element], theta: Array) -> Array:
    """As `Geometry.rays`."""
    t = chebyshev.nodes(24)
    return np.hstack([e.chart.point(e.parameter(t), theta[:, None]) for e in elements])


def shapes_of(elements: Sequence[Element]) -> Shapes:
    """Each element is painted over those around it."""
    yield elements[-1].domain.material, np.empty((0, 0))
    for element in reversed(elements[:-1]):
        curve = element.surface(_DRAWN)
        yield element.domain.material, np.concatenate([curve, curve[::-1].conj()])[None]


def _slack(family: Family | None, w: Array, q: Array, theta: Array) -> Array | float:
    """By how much rounding may have lowered the q of points that lie on a surface."""
    if family is None:
        return 0.0
    distance = 1e-15 * (np.abs(w) + abs(family.center) + family.focal)
    return np.minimum(distance / (np.abs(family.tangents(q, theta)[0]) + 1e-150), 1e-7 * q)


def check_ends(domains: Sequence[Domain]) -> None:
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
