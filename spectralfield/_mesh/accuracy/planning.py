"""The first resolution of a mesh, each finer one, and what they would cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..._core.budget import RAISE_IT, Spending, TooLargeError
from ..._core.excitation import Excitation
from ..._core.settings import COARSEST, Settings
from ..._numerics.chebyshev import band_limit
from ..._surroundings.choice import surroundings_of
from ..._surroundings.layered.pml_planning import DEPTHS, PHASE
from ..._types import Array
from ..media import SceneMedia
from ..meshing.boundary import Sizes, padded
from ..meshing.cells import sides_of
from ..meshing.drawing import MARGIN, Kind
from ..meshing.mesher import Mesh
from ..spaces import SHRINK, MeshPlan, Space
from .corners import Corners, rates_beside
from .costs import mesh_cost
from .estimate import Tails, largest_beside
from .surface_waves import fitted

MAX_DEGREE = 26  # an element's work grows as the sixth power, so a cell is halved beyond this
# The least with a tail to judge, and the highest that is spent on a guess.
_LEAST_DEGREE, _MOST_AT_FIRST = 3, 7
_PER_DIGIT = 1.24  # of the field. The first plan is then near enough for the second to be the last.
# In a first plan, the tail of a wave across a cell has the amplitude that a corner leaves in a small
# one. That is about this, to the power of the plan's degree.
_PER_DEGREE = 0.35
_MOST_AT_CORNER = 16  # towards a singular vertex. Beyond this degree, a layer gains more.
_HIGH_DEGREE = 11  # from here on, a slow rate shows that a cell is too large
_LONGEST_STEP = 8  # a rate says little about terms that lie further on
# The rate that the tails of a low degree show says little of that which follows. On random scenes,
# four in five are below the second of these, whatever was shown. A high degree shows its true rate.
_FAST, _SLOW, _SLOWEST = 0.1, 0.16, 0.4
_GRADE = 2  # between the degrees of two elements, since their common side has the lower
_AHEAD_STEPS = 1  # where only layers help, one is added if the error is within this many degrees
_SHOWN_LAYERS = 2  # so many reach beyond the points that count as near a corner
_REFLECTED = 3  # what a PML reflects counts less in an observable than a tail, by about this factor
NOISE = 1e-22  # a tail with a smaller share may be rounding error, which no smaller cell lowers
_DRAWN = 0.6  # a ray that has less than this share of the digits gets a further cell
_TO_FOLLOW = 4  # with the finer plan that must follow it, a first one costs this many times its own
_TO_CONFIRM = 1.5  # a search keeps less in hand, since a mode that it misses is never refined
_LARGE = 30  # a size parameter above this more likely comes from mixed units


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


def _sizes(excitation: Excitation, media: SceneMedia, amplitude: float) -> Sizes:
    def length(rate: float, span: float) -> float:
        """In steps, so that neighbouring frequencies share a mesh."""
        if rate * MARGIN * 2 * excitation.media.geometry.extent < span:
            return math.inf
        return 2 ** (round(3 * math.log2(span / rate)) / 3)

    waves = [0j if f.is_void else f.k for f in excitation.media.regions[:-1]]
    bulk = tuple(length(abs(k.real) if abs(k.imag) < abs(k.real) else 0, PHASE) for k in waves)
    surface = tuple(
        min(in_bulk, length(abs(k), DEPTHS)) for in_bulk, k in zip(bulk, waves, strict=True)
    )
    sides = media.scene.drawing.lines.sides
    sources = tuple(
        (
            point,
            tuple(
                map(tuple, np.unique(sides[media.bounds(sides, source_regions)], axis=0).tolist())
            ),
        )
        for point, source_regions in excitation.foci
    )
    guided = surroundings_of(media.geometry).guided_wavenumber(media, amplitude)
    return Sizes(bulk, surface, sources, length(guided, PHASE))


def first_mesh_plan(
    excitation: Excitation, settings: Settings, others: Sequence[SceneMedia] = ()
) -> tuple[MeshPlan, float, int]:
    """A coarse one, which shows where more is needed and which the next is compared with.

    Its mesh also suits the frequencies of any `others`. With it comes the amplitude down to which
    azimuthal orders can be afforded, and the degree of its small cells.
    """
    media = excitation.media
    assert isinstance(media, SceneMedia)
    if media.scene.planes and not excitation.is_scattered:  # the background is then all
        return MeshPlan.plain(media.scene.plain_mesh), settings.amplitude, 2
    corners = Corners.of(media)
    for asked in dict.fromkeys([settings, settings.at_least(COARSEST)]):
        mesh, outer = _first_mesh(excitation, media, asked, others)
        digits = -math.log10(asked.amplitude)
        wanted = min(round(_PER_DIGIT * digits) + _LEAST_DEGREE, _MOST_AT_FIRST)
        for degree in range(wanted, _LEAST_DEGREE - 1, -1):
            plan = _even_plan(media, mesh, *corners.first(mesh, degree), degree, outer)
            matching = min(10.0 ** (_LEAST_DEGREE - degree), math.sqrt(COARSEST))
            amplitude = max(asked.amplitude, matching * (degree < wanted))
            price = mesh_cost(plan, excitation, excitation.needs(amplitude))
            price = price.scaled(_TO_CONFIRM if excitation.is_mode else _TO_FOLLOW)
            if Spending(settings.budget).affords(price):
                return plan, amplitude, degree
    remedy = (
        "Move the source further from the surface or onto the axis, or use"
        if excitation.point is not None
        else "Use"
    )
    raise TooLargeError(
        f"This scene is past the size limit: it needs {len(mesh.cells)} cells and "
        f"{excitation.needs(amplitude).highest + 1} azimuthal orders, which would take over "
        f"{price} (at most {settings.budget}). {remedy} fewer or smaller bodies; or {RAISE_IT}."
        f"{_units(excitation)}"
    )


def _even_plan(
    media: SceneMedia, mesh: Mesh, layers: Array, powers: Array, degree: int, outer: int
) -> MeshPlan:
    """Small cells get this degree, and those that hold a wavelength get more, for the same error."""
    cells, orders = mesh.cells, np.arange(1, MAX_DEGREE)
    waves = np.array([abs(region.k) for region in media.regions])[cells.regions]
    is_metal = np.array([abs(f.k.imag) > abs(f.k.real) for f in media.regions])[cells.regions]
    # The light in a cell varies as fast as that beside it. In a metal, only the skin counts.
    light = largest_beside(cells, waves * ~is_metal)
    waves = np.maximum(light, waves * (light > 0)) * ~mesh.is_stretched
    lengths = np.abs(np.diff(cells.points[sides_of(cells.corners)])).max(axis=(2, 3))
    phases = (waves[:, None] * lengths).clip(max=PHASE)
    apex, depth = cells.corners[:, 0, 0], np.arange(layers.max() + 1)
    is_innermost = layers[apex, None] == depth
    # [cell, layer, ξ or η]: where ξ is a power of s, the wave is that much shorter at one end.
    stretch = np.stack([np.where(is_innermost, powers[apex, None], 1), 1 + 0 * is_innermost], 2)
    phases = phases[:, None] * SHRINK ** depth[:, None] * np.sqrt(stretch)
    tails = np.cumprod(phases[..., None] / 4 / orders, axis=3)  # of the Legendre series of exp(ix)
    for_waves = 1 + (tails > _PER_DEGREE**degree).sum(axis=3)
    degrees = np.maximum(degree - depth, _LEAST_DEGREE)[:, None] + stretch - 1
    return MeshPlan(mesh, layers, powers, np.maximum(degrees, for_waves), outer)


def _first_mesh(
    excitation: Excitation, media: SceneMedia, settings: Settings, others: Sequence[SceneMedia]
) -> tuple[Mesh, int]:
    """With the degree of what lies around it."""
    pml = surroundings_of(media.geometry).closure(media, settings)
    try:
        mesh = media.scene.mesh(_sizes(excitation, media, settings.amplitude))
    except ValueError as error:
        raise ValueError(f"{error}{_units(excitation)}") from None
    mesh = fitted(mesh, [media, *others], settings.amplitude**2).within(pml)
    return mesh, pml.degree if pml else _outer_degree(excitation, settings.amplitude)


def _units(excitation: Excitation) -> str:
    size = abs(excitation.media.omega) * excitation.media.geometry.extent / MARGIN
    hint = f" Its size parameter is {size:.3g}: are the wavelength and the lengths in one unit?"
    return hint if size > _LARGE else ""


def _outer_degree(excitation: Excitation, amplitude: float) -> int:
    waves = band_limit(abs(excitation.media.host.k) * excitation.media.geometry.extent, 2)
    degree = max(waves, excitation.needs(amplitude).degree) - math.log(amplitude) / math.log(MARGIN)
    return 4 * math.ceil(degree / 4)


def _threshold(terms: Array, total: float) -> float:
    """The largest value at which the terms may be capped, if their sum is to be within a total."""
    terms = np.sort(terms)
    caps = (total - np.cumsum(terms) + terms) / np.arange(len(terms), 0, -1)
    return float(caps.max())


class _Needs:
    """How many more degrees each element needs in ξ and η. That may be negative."""

    def __init__(self, space: Space, tails: Tails, targets: Targets) -> None:
        shares = [terms / _threshold(terms.ravel(), targets.share) for terms in tails.weighted]
        excesses = (
            np.max([*shares, tails.remote / targets.field], axis=0),
            (tails.local / targets.field) ** 2,
        )
        self._remote, self._local = np.log(np.array(excesses) + 1e-300)
        slowest = np.where(space.degrees < _HIGH_DEGREE, _SLOW, _SLOWEST)
        rates = np.maximum(tails.rates.clip(_FAST, slowest), rates_beside(space).clip(max=_SLOWEST))
        self._gains = -np.log(rates)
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
    plan, needs = space.plan, _Needs(space, tails, targets)
    # At a singular vertex, layers take away what the degree of the innermost one does not.
    tips = np.flatnonzero(space.is_singular)
    apex, radial = space.apexes[tips], space.degrees[tips, 0]
    spare = np.where(space.powers[tips] > 1, (_MOST_AT_CORNER - radial).clip(0), -_AHEAD_STEPS)
    is_short = needs.steps(np.arange(2 * _LONGEST_STEP)[:, None, None], tips)[..., 0] > spare
    added = np.zeros(len(plan.layers), int)
    np.maximum.at(added, apex, is_short.sum(axis=0))
    added = added.clip(0, (padded(corners.most_layers, len(added)) - plan.layers).clip(0))
    degrees = np.full((len(space.cells), (plan.layers + added).max() + 1, 2), _LEAST_DEGREE)
    is_raised = targets.everywhere | (needs.steps() > -1)
    steps = np.ceil(needs.steps()).clip(is_raised, _LONGEST_STEP)
    degrees[space.cell, space.layer] = space.degrees + steps
    for depth in range(added.max() + 1):
        is_deep = added[apex] >= max(depth, 1)
        chosen, is_last = tips[is_deep], added[apex[is_deep]] == depth
        # A new layer takes after the last whole one, if there is one, with less to resolve.
        has_whole = space.layer[chosen] > 0
        model, deeper = chosen - has_whole, depth + has_whole[:, None]
        wanted = space.degrees[model] + np.ceil(needs.steps(deeper, model)).clip(
            -depth, _LONGEST_STEP
        )
        wanted[~has_whole, 0] = wanted[~has_whole, 1] + (2 if depth == 0 else 1)
        innermost = np.ceil(needs.steps(depth, chosen)[:, 0]).clip(0, spare[is_deep].clip(0))
        wanted[is_last, 0] = (radial[is_deep] + innermost)[is_last]
        degrees[space.cell[chosen], space.layer[chosen] + depth] = wanted.clip(_LEAST_DEGREE + 1)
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
    is_long = (space.degrees + _Needs(space, tails, targets).steps() > most) & (
        space.degrees >= _HIGH_DEGREE
    )
    is_long &= tails.shares > max(NOISE, tails.rounding**2)
    is_long[space.is_singular, 0] = is_long[space.is_singular & (space.layer > 0)] = False
    chosen = np.zeros((len(space.cells), 2), bool)
    np.logical_or.at(chosen, space.cell, is_long)
    return np.stack([chosen, chosen], axis=2)


def remeshed(space: Space, tails: Tails, targets: Targets, may_split: bool) -> Mesh | None:
    """One with longer rays, if some wave is far slower than was foreseen; or with cells halved."""
    mesh, is_short = space.plan.mesh, tails.reflected > targets.reflected**_DRAWN
    if may_split and mesh.pml and mesh.core and is_short.any():
        return mesh.core.within(mesh.pml.lengthened(is_short))
    if may_split and (sides := _too_long(space, tails, targets)).any():
        return mesh.split(sides)
    return None


def carried_over(space: Space, mesh: Mesh, corners: Corners) -> MeshPlan:
    """A plan for a finer mesh. A smaller cell gets somewhat lower degrees than the one it lies in."""
    old, cells, middle = space.plan, mesh.cells, np.full(1, 0.5)
    owners = space.cells.locate(cells.map(np.arange(len(cells)), middle, middle)[0])[0]
    layers, powers = corners.first(mesh, _LEAST_DEGREE)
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
    degrees[is_new] = np.maximum(
        outermost - np.arange(layers.max() + 1)[:, None], _LEAST_DEGREE + 1
    )
    return _graded(MeshPlan(mesh, layers, powers, degrees, old.degree), space.voids)
