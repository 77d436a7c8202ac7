"""The solutions on a mesh whose vertices, materials or source have changed slightly.

Let A x = b. If A and b change by δA and δb, then A δx = δb − δA x to first order. That is one more
load for the same factors. δA x is the weak form in the volumes, which holds at a sharp corner too.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.discretisation import Solved
from .._core.perturbation import Perturbation, TopologyError
from .._numerics import hierarchical
from .._physics.fields import Order
from .._physics.weak_form import integrand
from .._types import Array
from ..domains import Domain
from ..matching import MatchingCondition
from .discretisation import MeshDiscretisation, MeshSolved
from .domains import Meshed
from .faces import summed
from .grids import Coefficients, ElementGrid
from .loads import MeshLoad
from .media import graded
from .meshing.moving import moved_mesh
from .quadratures import MESH
from .scenes import Scene
from .spaces import MeshPlan


class MeshPerturbation(Perturbation):
    is_linear = True

    @staticmethod
    def deformed(
        geometry: Scene, domains: Sequence[Domain], matching: Sequence[MatchingCondition | None]
    ) -> Scene:
        if not isinstance(domains[0], Meshed):
            raise TopologyError("its domains are no longer those of a scene")
        return geometry.deformed(domains[0])

    @staticmethod
    def moved(resolution: MeshPlan, geometry: Scene, deformed: Scene) -> MeshPlan:
        return resolution.moved(moved_mesh(resolution.mesh, deformed.drawing), geometry.voids)

    @staticmethod
    def solve(
        base: MeshDiscretisation, m: int, load: MeshLoad, neighbours: Sequence[tuple[Any, MeshLoad]]
    ) -> Iterator[Solved]:
        if base.surfaces.has_penalty:  # its iteration is no linear system with one matrix
            yield from Perturbation.solve(base, m, load, neighbours)
            return
        order = base.order(m)
        factored = base.factored(order)
        solved = base.solve_with(factored, order, load)
        changes = base.solve_with(factored, order, _residuals(solved, neighbours))
        for i, neighbour in enumerate(neighbours):
            columns = slice(i * solved.columns, (i + 1) * solved.columns)
            yield solved.corrected(changes, columns, *neighbour)


def _residuals(
    solved: MeshSolved, neighbours: Sequence[tuple[MeshDiscretisation, MeshLoad]]
) -> MeshLoad:
    """δb − δA x of each neighbour, side by side as the columns of one load."""
    base, load, names = solved.discretisation, solved.load, list(solved.order.signed)
    series, count = solved.series()[MESH], solved.columns
    before = _on_surfaces(solved, base, load)
    volumes = {
        name: np.zeros((count * len(neighbours), *terms.shape[1:]), complex)
        for name, terms in series.items()
    }
    skeletons = []
    for i, (neighbour, given) in enumerate(neighbours):
        skeletons.append(_on_surfaces(solved, neighbour, given) - before)
        if load.lifts and base.media.host.index in load.subtracted:
            # `right_side` adds the change of the lifts on the planes, which is already in that.
            steps = {name: given.lifts[name] - load.lifts[name] for name in names}
            skeletons[-1] -= base.surfaces.on_planes(steps, _is_subtracted(base, load))

        columns = slice(i * count, (i + 1) * count)
        for name, values in load.volumes.items():
            volumes[name][columns] = given.volumes[name] - values
        if (elements := _changed(base, neighbour)).size:
            terms = {name: values[:, elements] for name, values in series.items()}
            for name, values in _form_change(
                base, neighbour, solved.order, elements, terms
            ).items():
                volumes[name][columns, elements] -= values

    lifts = {
        name: np.hstack([given.lifts[name] - values for _, given in neighbours])
        for name, values in load.lifts.items()
    }
    skeleton = dict(zip(names, np.concatenate(skeletons, axis=2), strict=True))
    return MeshLoad(count * len(neighbours), skeleton, lifts, load.subtracted, volumes)


def _is_subtracted(discretisation: MeshDiscretisation, load: MeshLoad) -> Array:
    return np.isin(discretisation.space.owners, load.subtracted)


def _on_surfaces(solved: MeshSolved, discretisation: MeshDiscretisation, load: MeshLoad) -> Array:
    """The part of b − A x that comes from the surfaces and the closure, [unknown, term, column]."""
    order, space = solved.order, discretisation.space
    found = {
        name: 0 * terms + load.skeleton.get(name, 0) for name, terms in solved.skeleton.items()
    }
    for name, values in discretisation.closure.loads(order, load.exterior[1]):
        found[name][space.outer_dofs] += values
    for test, trial, rows, columns, values in discretisation.blocks(order):
        found[test] -= summed(rows, values @ solved.skeleton[trial][columns], space.size + 1)
    total = np.array(list(found.values()))
    if load.lifts and discretisation.media.host.index in load.subtracted:
        total += discretisation.surfaces.on_planes(load.lifts, _is_subtracted(discretisation, load))
    return total


def _changed(base: MeshDiscretisation, neighbour: MeshDiscretisation) -> Array:
    """The elements that have moved, or whose equations may differ."""
    pairs = zip(base.media.regions, neighbour.media.regions, strict=True)
    is_same = np.array([a.helmholtz is not None and a.helmholtz == b.helmholtz for a, b in pairs])
    space = base.space
    is_moved = space.cells.differ(neighbour.space.cells)[space.cell]
    return np.flatnonzero(is_moved | ~is_same[space.regions])


class _Form(NamedTuple):
    """The coefficients of the weak form at the nodes of some elements."""

    volume: Array
    rho: Array
    metric: list[Array]
    stiffness: dict[str, Array]
    terms: dict[tuple[str, str], Array]
    """By the unknown whose equation it is in, and the one that it multiplies."""

    @classmethod
    def of(cls, discretisation: MeshDiscretisation, elements: Array) -> "_Form":
        media = discretisation.media
        grid = ElementGrid.gauss(discretisation.space, media, elements, discretisation.nodes)
        is_uniform = all(media.regions[region].helmholtz for region, _ in grid.runs())
        shape = (len(elements), 1, 1) if is_uniform else grid.w.shape
        stiffness = {name: np.zeros(shape, complex) for name in media.operator.orders(0)}
        terms: dict[tuple[str, str], Array] = {}
        for index, run in grid.runs():
            region = media.regions[index]
            if not (plain := region.helmholtz):
                medium = graded(region, grid.w[run], *(part[run] for part in grid.tangents))
            for name, values in stiffness.items():
                values[run], given = (
                    (plain.stiffness[name], {name: plain.stiffness[name] * plain.k**2})
                    if plain
                    else media.operator.equation(name, medium)
                )
                for other, term in given.items():
                    terms.setdefault((name, other), np.zeros(shape, complex))[run] = term
        return cls(*grid.metric(np.arange(len(elements))), stiffness, terms)

    def own(self, name: str, mu: int) -> list[Array]:
        """As `integrand`, with the weights of the nodes."""
        term = self.terms.get((name, name), 0.0) * self.volume
        return integrand(self.stiffness[name] * self.volume, term, mu, self.rho, self.metric)


def _form_change(
    base: MeshDiscretisation,
    neighbour: MeshDiscretisation,
    order: Order,
    elements: Array,
    series: Coefficients,
) -> Coefficients:
    """δA x in some elements, tested with each of their functions. No matrix is formed."""
    before, after = _Form.of(base, elements), _Form.of(neighbour, elements)
    values, slopes = hierarchical.at_gauss(base.space.degree, base.nodes)
    found = {}
    for name, mu in order.signed.items():
        along, mixed, across, mass = map(np.subtract, after.own(name, mu), before.own(name, mu))
        # In η first, so that what is the same all over an apex cancels exactly.
        plain, turned = series[name] @ values.T, series[name] @ slopes.T
        by_xi, by_eta, source = slopes @ plain, values @ turned, mass * (values @ plain)
        for (test, trial), term in after.terms.items():
            if test == name != trial:
                change = term * after.volume - before.terms.get((test, trial), 0) * before.volume
                source -= change * (values @ series[trial] @ values.T)
        found[name] = (values.T @ source + slopes.T @ (along * by_xi + mixed * by_eta)) @ values
        found[name] += values.T @ (mixed * by_xi + across * by_eta) @ slopes
    return found
