"""Each finer resolution of a mesh, from the tails of the one before."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..._types import Array
from ..meshing.boundary import padded
from ..meshing.cells import sides_of
from ..meshing.drawing import Kind
from ..meshing.mesher import Mesh
from ..spaces import MeshPlan, Space
from .corners import Corners
from .estimate import Tails
from .planning import LEAST_DEGREE, MAX_DEGREE

_MOST_AT_CORNER = 16  # towards a singular vertex. Beyond this degree, a layer gains more.
_HIGH_DEGREE = 11  # from here on, a slow rate shows that a cell is too large
_LONGEST_STEP = 8  # a rate says little about terms that lie further on
# The rate that the tails of a low degree show says little of that which follows. On random scenes,
# four in five are below the second of these, whatever was shown. A high degree shows its true rate.
_FAST, _SLOW, _SLOWEST = 0.1, 0.16, 0.4
_GRADE = 2  # between the degrees of two elements, since their common side has the lower
_AHEAD = 1  # where only layers help, one is added if the error is within this many degrees
_SHOWN_LAYERS = 2  # so many reach beyond the points that count as near a corner
NOISE = 1e-22  # a tail with a smaller share may be rounding error, which no smaller cell lowers
_REFLECTED = 3  # what a PML reflects counts less in an observable than a tail, by about this factor
_UNRESOLVED = 300  # of that, up to this much is put down to the degree of a ray's last cell
UNFADED = 0.5  # more than this is not the error of a first plan, but a wave that has yet to fade
_DRAWN = 0.6  # a ray that has less than this share of the digits gets a further cell


class Targets(NamedTuple):
    """For `Tails.means` and `Tails.field`."""

    share: float
    field: float
    everywhere: bool = True
    """Whether even an element that is far within them is to be refined, to show its error."""

    @property
    def amplitude(self) -> float:
        return min(math.sqrt(self.share), self.field)

    @property
    def reflected(self) -> float:
        """The target for `Tails.reflected`."""
        return min(_REFLECTED * self.share, self.field)


def _threshold(terms: Array, total: float) -> float:
    """The largest value at which the terms may be capped, if their sum is to be within a total."""
    terms = np.sort(terms)
    caps = (total - np.cumsum(terms) + terms) / np.arange(len(terms), 0, -1)
    return float(caps.max())


class _Shortfall:
    """How many more degrees each element needs in ξ and η. That may be negative."""

    def __init__(self, space: Space, tails: Tails, targets: Targets) -> None:
        shares = [terms / _threshold(terms.ravel(), targets.share) for terms in tails.weighted]
        remote = np.max([*shares, tails.remote / targets.field], axis=0)
        self._remote = np.log(remote + 1e-300)
        self._local = 2 * np.log(tails.local / targets.field + 1e-300)
        slowest = np.where(space.degrees < _HIGH_DEGREE, _SLOW, _SLOWEST)
        rates = np.maximum(tails.rates.clip(_FAST, slowest), tails.imposed.clip(max=_SLOWEST))
        # A corner that needs layers converges slowly in ξ, and a low degree hides its error there.
        is_strong = space.is_singular & (space.powers > 1) & (space.layer > 0)
        rates[is_strong, 0] = _SLOWEST
        self._local[is_strong, 0] = self._local[is_strong].max(axis=1)
        self._gains = -np.log(rates)
        if pml := space.plan.mesh.pml:
            # What seems to reach the end of a ray may be the error of its last cell.
            ends = pml.is_last(space.cells.points[space.cells.corners[space.cell]])
            for is_last, along, share in zip(ends, (1, 0, 0), tails.reflected, strict=True):
                excess = math.log(min(share / targets.reflected, _UNRESOLVED) + 1e-300)
                chosen = is_last.any(axis=(1, 2)), along
                self._remote[chosen] = self._remote[chosen].clip(excess)
        self._decays = np.log(tails.decays[space.apexes, None])
        self._shown = (_SHOWN_LAYERS - space.layer[:, None]).clip(0)

    def steps(self, deeper: Array | int = 0, chosen: Array | slice = slice(None)) -> Array:
        """Were the chosen elements this many layers closer to their corners."""
        hidden = np.maximum(deeper - self._shown[chosen], 0)
        remote = self._remote[chosen] + deeper * self._decays[chosen]
        local = self._local[chosen] + 2 * hidden * self._decays[chosen]
        return np.maximum(remote, local) / self._gains[chosen]


def finer(space: Space, tails: Tails, targets: Targets, corners: Corners) -> MeshPlan:
    """A plan that should meet the targets."""
    plan, shortfall = space.plan, _Shortfall(space, tails, targets)
    # At a singular vertex, layers take away what the degree of the innermost one does not.
    tips = np.flatnonzero(space.is_singular)
    apex, radial = space.apexes[tips], space.degrees[tips, 0]
    spare = np.where(space.powers[tips] > 1, (_MOST_AT_CORNER - radial).clip(0), -_AHEAD)
    is_short = shortfall.steps(np.arange(2 * _LONGEST_STEP)[:, None, None], tips)[..., 0] > spare
    added = np.zeros(len(plan.layers), int)
    np.maximum.at(added, apex, is_short.sum(axis=0))
    added = added.clip(0, (padded(corners.most_layers, len(added)) - plan.layers).clip(0))
    degrees = np.full((len(space.cells), (plan.layers + added).max() + 1, 2), LEAST_DEGREE)
    is_raised = targets.everywhere | (shortfall.steps() > -1)
    steps = np.ceil(shortfall.steps()).clip(is_raised, _LONGEST_STEP)
    degrees[space.cell, space.layer] = space.degrees + steps
    for depth in range(added.max() + 1):
        is_deep = added[apex] >= max(depth, 1)
        chosen, is_last = tips[is_deep], added[apex[is_deep]] == depth
        # A new layer takes after the last whole one, if there is one, with less to resolve.
        has_whole = space.layer[chosen] > 0
        model, deeper = chosen - has_whole, depth + has_whole[:, None]
        steps = np.ceil(shortfall.steps(deeper, model)).clip(-depth, _LONGEST_STEP)
        wanted = space.degrees[model] + steps
        # Otherwise it needs in ξ about what it needs in η, and more if it holds most of the cell.
        wanted[~has_whole, 0] = wanted[~has_whole, 1] + (2 if depth == 0 else 1)
        innermost = np.ceil(shortfall.steps(depth, chosen)[:, 0]).clip(0, spare[is_deep].clip(0))
        wanted[is_last, 0] = (radial[is_deep] + innermost)[is_last]
        degrees[space.cell[chosen], space.layer[chosen] + depth] = wanted.clip(LEAST_DEGREE + 1)
    degrees, outer = degrees.clip(max=MAX_DEGREE), _farther(plan, tails, targets)
    return _graded(
        MeshPlan(plan.mesh, plan.layers + added, plan.powers, degrees, outer), space.voids
    )


def _farther(plan: MeshPlan, tails: Tails, targets: Targets) -> int:
    """The exterior's degree. What that leaves out falls geometrically from the first."""
    left, allowed = tails.exterior, targets.amplitude**2
    if plan.mesh.pml:
        left, allowed = tails.reflected.max(), targets.reflected
        if left <= allowed:  # a longer cell would only be harder to resolve
            return plan.degree
    growth = math.log(allowed) / math.log(min(left + 1e-300, 0.1))
    return 4 * math.ceil(max(plan.degree * min(growth, 2), plan.degree + 1) / 4)


def _graded(plan: MeshPlan, voids: frozenset[int]) -> MeshPlan:
    space = Space(plan, voids)
    graded, degrees = space.degrees, plan.degrees.copy()
    for step in 1, *[_GRADE] * (MAX_DEGREE // _GRADE):
        highest = np.zeros(space.edges.max() + 1, int)
        np.maximum.at(highest, space.edges, graded[..., None])
        graded = np.maximum(graded, highest[space.edges].max(axis=2) - step)
    degrees[space.cell, space.layer] = graded
    return attrs.evolve(plan, degrees=degrees)


def _too_long(space: Space, tails: Tails, targets: Targets) -> Array:
    """[cell, along ξ or η, side]: those that are better halved than given a higher degree."""
    most = min(12 - 1.8 * math.log10(targets.amplitude), MAX_DEGREE - 1)
    wanted = space.degrees + _Shortfall(space, tails, targets).steps()
    is_long = (wanted > most) & (space.degrees >= _HIGH_DEGREE)
    is_long &= tails.shares > max(NOISE, tails.rounding**2)
    is_long[space.is_singular, 0] = is_long[space.is_singular & (space.layer > 0)] = False
    chosen = np.zeros((len(space.cells), 2), bool)
    np.logical_or.at(chosen, space.cell, is_long)
    return np.stack([chosen, chosen], axis=2)


def remeshed(space: Space, tails: Tails, targets: Targets, is_compared: bool) -> Mesh | None:
    """One with longer rays, if some wave is far slower than was foreseen; or with cells halved."""
    allowed = targets.reflected**_DRAWN if is_compared else UNFADED
    mesh, is_short = space.plan.mesh, tails.reflected > allowed
    if mesh.pml and mesh.core and is_short.any():
        return mesh.core.within(mesh.pml.lengthened(is_short))
    if is_compared and (sides := _too_long(space, tails, targets)).any():
        return mesh.split(sides)
    return None


def carried_over(space: Space, mesh: Mesh, corners: Corners) -> MeshPlan:
    """A plan for a finer mesh. A smaller cell gets lower degrees than the one that it lies in."""
    old, cells, middle = space.plan, mesh.cells, np.full(1, 0.5)
    owners = space.cells.locate(cells.map(np.arange(len(cells)), middle, middle)[0])[0]
    layers, powers = corners.first(mesh, LEAST_DEGREE)
    count = len(cells.drawing.vertices)
    layers = np.maximum(
        layers, padded(old.layers[:count], len(layers)) * (mesh.kinds > Kind.SMOOTH)
    )
    degrees = old.degrees[owners][:, np.arange(layers.max() + 1).clip(max=old.degrees.shape[1] - 1)]
    spans = [
        np.abs(np.diff(c.points[sides_of(c.corners)])).sum(axis=(1, 2, 3))
        for c in (cells, space.cells)
    ]
    is_new = spans[0] < 0.99 * spans[1][owners]
    outermost = degrees[is_new, :1].sum(axis=2, keepdims=True) // 2 - _GRADE
    degrees[is_new] = np.maximum(outermost - np.arange(layers.max() + 1)[:, None], LEAST_DEGREE + 1)
    return _graded(MeshPlan(mesh, layers, powers, degrees, old.degree), space.voids)
