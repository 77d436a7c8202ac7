"""The neighbours of nested domains. Each is factored anew, which costs little more than a load."""

from collections.abc import Sequence

import attrs
import numpy as np

from .._core.perturbation import CoordinateError, Perturbation
from ..domains import Domain
from ..matching import MatchingCondition
from .accuracy.steps import Step
from .geometry.domains import NestedGeometry
from .geometry.elements import Element


class NestedPerturbation(Perturbation):
    @staticmethod
    def deformed(
        geometry: NestedGeometry,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        radii: Sequence[float],
    ) -> NestedGeometry:
        kinds = [_kind(element.domain) for element in geometry.elements]
        given = list(map(_kind, domains))
        if given[-1] is None:  # such an exterior is split in two
            given.append(kinds[-1])
        if given != kinds:
            raise CoordinateError
        return NestedGeometry(domains, matching, geometry.layers[: len(domains)])

    @staticmethod
    def moved(resolution: Step, geometry: NestedGeometry, deformed: NestedGeometry) -> Step:
        elements = tuple(
            _moved(piece, geometry.elements[piece.index], deformed.elements[piece.index])
            for piece in resolution.plan.elements
        )
        return Step(attrs.evolve(resolution.plan, elements=elements), resolution.cut)


def _kind(domain: Domain) -> float | None:
    """That of its coordinate: prolate, spherical, oblate, or none of those."""
    square = domain.coordinate.focal_square()
    return None if square is None else np.sign(square)


def _moved(piece: Element, before: Element, after: Element) -> Element:
    """The piece of a domain that takes the same share of it."""
    ends = np.array([piece.lower, piece.upper])
    if before.is_unbounded:
        lower, upper = (after.lower * (ends / before.lower)).tolist()
    else:
        lower, upper = np.interp(ends, before.edges, after.edges).tolist()
    return type(piece)(**attrs.asdict(after.piece(lower, upper, piece.n), recurse=False))
