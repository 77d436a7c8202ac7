"""The solutions on a mesh whose vertices, materials or source have changed slightly.

Let A x = b. If A and b change by δA and δb, then A δx = δb − δA x to first order. That is one more
load for the same factors. δA x is the weak form in the volumes, which holds at a sharp corner too.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from .._core.discretisation import Solved
from .._core.perturbation import Perturbation, TopologyError
from .._model.outlines import where
from .._numerics import hierarchical
from .._numerics.linalg import times
from .._physics.fields import Order
from .._physics.weak_form import integrand
from .._types import Array
from ..domains import Domain
from ..matching import MatchingCondition
from .accuracy.corners import Corners
from .discretisation import MeshDiscretisation, MeshSolved
from .domains import Meshed, outline_of
from .grids import AxialForm, Coefficients, ElementGrid
from .loads import Lift, MeshLoad
from .media import SceneMedia, graded
from .meshing.moving import moved_mesh
from .scenes import Scene
from .spaces import MeshPlan

_UNREFINED = 1e-3  # of the tolerance: δx is refined only if its rounding error is greater

_Loaded: TypeAlias = tuple[MeshDiscretisation, MeshLoad]


class MeshPerturbation(Perturbation):
    is_linear = True
    given: MeshDiscretisation

    @staticmethod
    def deformed(
        geometry: Scene,
        domains: Sequence[Domain],
        matching: Sequence[MatchingCondition | None],
        radii: Sequence[float],
    ) -> Scene:
        if not isinstance(domains[0], Meshed):
            raise TopologyError("its domains are no longer those of a scene")
        return geometry.deformed(domains[0], radii)

    @staticmethod
    def moved(resolution: MeshPlan, geometry: Scene, deformed: Scene) -> MeshPlan:
        return resolution.moved(moved_mesh(resolution.mesh, deformed.drawing), geometry.voids)

    @staticmethod
    def caveat(media: SceneMedia, deformed: Scene) -> str | None:
        """A rounding r of a corner whose field grows as r^(ν − 1) changes a result by r^2ν."""
        arcs = [arc for body in deformed.ball.bodies for arc in outline_of(body.surface)]
        left_out = len(arcs) - np.count_nonzero(deformed.drawing.bodies >= deformed.first_body)
        for arc in sorted(arcs, key=lambda arc: abs(arc.ends[1] - arc.ends[0]))[:left_out]:
            corners = Corners.of(media)
            if not corners.is_mild[vertex := np.abs(corners.points - arc.ends[0]).argmin()]:
                return (
                    f"A parameter rounds the sharp corner of a metal at "
                    f"{where(corners.points[vertex])}. Its derivative is given as 0, but the "
                    "result changes with a fractional power of the rounding, which may be below 1. "
                    "Start from a rounding above 0."
                )
        return None

    @functools.cached_property
    def _solved(self) -> dict[int, MeshSolved]:
        """The given problem's orders whose factors are kept."""
        return {}

    def solve(self, m: int, neighbours: Sequence[Any], are_paired: bool) -> Iterator[Solved]:
        """A pair needs one load, for the change from its second to its first."""
        base, settings, order = self.given, self.settings, self.given.order(m)
        if base.surfaces.has_penalty:  # its iteration is no linear system with one matrix
            yield from super().solve(m, neighbours, are_paired)
            return
        factored = base.factored(order)
        solved = self._solved.get(m) or base.solve_with(factored, order, self.load(m))
        if base.has_factors(m):
            self._solved[m] = solved
        for neighbour, _ in neighbours:
            neighbour.origin = base
        steps = [((base, solved.load), neighbour) for neighbour in neighbours]
        if are_paired:
            steps = list(zip(neighbours[1::2], neighbours[::2], strict=True))
        residuals = _residuals(solved, steps)
        if settings.field_tol == 1:
            heated = [_is_heated(each) for each in (base, *(pair[0] for pair in neighbours))]
            residuals = residuals._replace(is_wanted=np.any(heated, axis=0))
        changes = base.solve_with(factored, order, residuals, _UNREFINED * settings.tol)
        for i, (discretisation, load) in enumerate(neighbours):
            step, share = (i // 2, 1 / 2 - i % 2) if are_paired else (i, 1.0)
            columns = slice(step * solved.columns, (step + 1) * solved.columns)
            skeleton = {
                name: terms + share * changes.skeleton[name][:, columns]
                for name, terms in solved.skeleton.items()
            }
            own = {"discretisation": discretisation, "load": load, "skeleton": skeleton}
            fields = attrs.asdict(solved, recurse=False) | own
            yield _Corrected(**fields, given=solved, changes=changes, chosen=columns, share=share)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class _Corrected(MeshSolved):
    """The solution of a neighbour: the given one, plus a share of some columns of the changes."""

    given: MeshSolved
    changes: MeshSolved
    chosen: slice
    share: float

    @functools.cached_property
    def where_subtracted(self) -> Array:
        change = self.changes.where_subtracted[..., self.chosen]
        return self.given.where_subtracted + self.share * change

    @functools.cached_property
    def in_pml(self) -> Array:
        return self.given.in_pml + self.share * self.changes.in_pml[..., self.chosen]

    def inside(self, mixing: Array | None) -> Any:
        wanted, changes = self.changes.load.is_wanted, self.changes.unmixed_inside
        sums = {
            name: _Sum(given, changes[name][self.chosen], self.share, mixing, wanted)
            for name, given in self.given.unmixed_inside.items()
        }
        return sums if wanted is not None else {name: s[:, :] for name, s in sums.items()}


@attrs.frozen(eq=False)
class _Sum:
    """Series [column, element, i, j], of which only the elements that are read are added up."""

    given: Array
    change: Array
    share: float
    mixing: Array | None
    is_wanted: Array | None

    def __len__(self) -> int:
        return len(self.given) if self.mixing is None else self.mixing.shape[1]

    def __getitem__(self, index: tuple[slice, Any]) -> Array:
        columns, elements = index
        assert self.is_wanted is None or self.is_wanted[elements].all()
        terms = self.given[:, elements] + self.share * self.change[:, elements]
        return (terms if self.mixing is None else np.tensordot(self.mixing, terms, (0, 0)))[columns]


def _is_heated(discretisation: MeshDiscretisation) -> Array:
    """The elements whose fields a power may be taken from."""
    media, space = discretisation.media, discretisation.space
    if media.special_interfaces or not media.operator._is_built_in:
        return np.ones(len(space), bool)
    is_lossy = np.array([not region.is_lossless for region in media.regions])[space.regions]
    middles = space.cells.points[space.cells.corners[space.cell]].mean(axis=(1, 2))
    for is_axial in False, True:
        is_lossy |= media.background_permittivity(middles, is_axial).imag != 0
    return is_lossy & ~space.in_pml


def _residuals(solved: MeshSolved, steps: Sequence[tuple[_Loaded, _Loaded]]) -> MeshLoad:
    """δb − δA x for each step from one problem to another, as the columns of one load."""
    base, load, series = solved.discretisation, solved.load, solved.unmixed_inside
    count, skeletons, lifts = solved.columns, [], []
    volumes = {
        name: np.zeros((count * len(steps), *terms.shape[1:]), complex)
        for name, terms in series.items()
    }
    is_loaded = load.is_loaded.copy() if load.volumes else np.zeros(len(base.space), bool)
    on_base = functools.cache(lambda: _on_surfaces(solved, base, load))
    for i, ((before, old), (after, new)) in enumerate(steps):
        earlier = on_base() if before is base else _on_surfaces(solved, before, old)
        skeletons.append(_on_surfaces(solved, after, new) - earlier)
        pairs = zip(new.lifts, old.lifts, strict=True)
        lifts.append([{name: a.values[name] - b.values[name] for name in series} for a, b in pairs])
        for lift, change in zip(load.lifts, lifts[-1], strict=True):  # `right_side` adds this again
            skeletons[-1] -= base.across_planes(lift, change)
        columns = slice(i * count, (i + 1) * count)
        for name in load.volumes:
            volumes[name][columns] = new.volumes[name] - old.volumes[name]
        if (elements := _changed(before, after)).size:
            terms, is_loaded[elements] = {n: c[:, elements] for n, c in series.items()}, True
            for name, form in _form_change(before, after, solved.order, elements, terms).items():
                volumes[name][columns, elements] -= form

    skeleton = dict(zip(series, np.concatenate(skeletons, axis=2), strict=True))
    lifted = [
        Lift(lift.regions, {name: np.hstack([each[i][name] for each in lifts]) for name in series})
        for i, lift in enumerate(load.lifts)
    ]
    return MeshLoad(count * len(steps), skeleton, lifted, volumes, is_loaded=is_loaded)


def _on_surfaces(solved: MeshSolved, discretisation: MeshDiscretisation, load: MeshLoad) -> Array:
    """The part of b − A x that comes from the surfaces and the closure, [unknown, term, column]."""
    order, space = solved.order, discretisation.space
    found = {name: 0 * x + load.skeleton.get(name, 0) for name, x in solved.skeleton.items()}
    for name, values in discretisation.closure.loads(order, load.exterior[1]):
        found[name][space.outer_dofs] += values
    for test, trial, rows, columns, values in discretisation.blocks(order):
        np.subtract.at(found[test], rows, times(values, solved.skeleton[trial][columns]))
    planes = sum(discretisation.across_planes(lift, lift.values) for lift in load.lifts)
    return np.array(list(found.values())) + planes


def _changed(base: MeshDiscretisation, neighbour: MeshDiscretisation) -> Array:
    """The elements that have moved, or whose equations may differ."""
    space, is_same = base.space, base.media.are_alike(neighbour.media)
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
    axial: AxialForm
    """It is empty unless some of the elements are uniaxial."""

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
        every = np.arange(len(elements))
        is_uniaxial = any(media.regions[region].is_uniaxial for region, _ in grid.runs())
        axial = grid.axial_form(every) if is_uniaxial else AxialForm({}, {})
        return cls(*grid.metric(every), stiffness, terms, axial)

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
    tables = values, slopes
    for sign, form in (1, after.axial), (-1, before.axial):
        terms = [(n, *item) for n, parts in form.factors.items() for item in parts.items()]
        field = sum(f * (tables[a] @ (series[n] @ tables[c].T)) for n, (a, c), f in terms)
        for name, (a, c), factor in terms:
            found[name] += sign * tables[a].T @ (form.weights[name] * factor * field) @ tables[c]
    return found
