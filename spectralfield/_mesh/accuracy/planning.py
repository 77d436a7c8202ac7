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
from .corners import Corners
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
_MOST_AT_CORNER = 13  # towards a singular vertex. Beyond this degree, a layer gains more.
_HIGH_DEGREE = 11  # from here on, a slow rate shows that a cell is too large
_LONGEST_STEP = 8  # a rate says little about terms that lie further on
# The rate that the tails of a low degree show says little of that which follows. On random scenes,
# four in five are below the second of these, whatever was shown. A high degree shows its true rate.
_FAST, _SLOW, _SLOWEST = 0.1, 0.16, 0.4
_GRADE = 2  # between the degrees of two elements, since their common side has the lower
_AHEAD = 3  # layers are cheap, so one is added where the error is within this factor of its target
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
        return min(_AHEAD * self.share, self.field)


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


def _excess(tails: Tails, targets: Targets, fading: Array | float = 1.0) -> Array:
    """Of the energy of each element's tails over its target, were it less by `fading`."""
    field = np.maximum((tails.local / targets.field) ** 2 * fading, tails.remote / targets.field)
    shares = [terms / _threshold(terms.ravel(), targets.share) for terms in tails.weighted]
    return np.max([*shares, field], axis=0) * fading + 1e-300


def _threshold(terms: Array, total: float) -> float:
    """The largest value at which the terms may be capped, if their sum is to be within a total."""
    terms = np.sort(terms)
    caps = (total - np.cumsum(terms) + terms) / np.arange(len(terms), 0, -1)
    return float(caps.max())


def _gains(space: Space, tails: Tails) -> Array:
    """The logarithm of what one more degree takes off the energy of each tail."""
    return -np.log(tails.rates.clip(_FAST, np.where(space.degrees < _HIGH_DEGREE, _SLOW, _SLOWEST)))


def _steps(space: Space, tails: Tails, targets: Targets, fading: Array | float = 1.0) -> Array:
    """The degrees that would take the excess away. They may be negative."""
    return np.log(_excess(tails, targets, fading)) / _gains(space, tails)


def finer(space: Space, tails: Tails, targets: Targets, corners: Corners) -> MeshPlan:
    """A plan that should meet the targets."""
    plan, apex, steps = space.plan, space.apexes, _steps(space, tails, targets)
    is_raised = targets.everywhere | (steps > -1)
    raised = space.degrees + np.ceil(steps).clip(is_raised, _LONGEST_STEP).astype(int)
    # At a singular vertex, layers take away what the degree does not.
    decay, tips = tails.decays, np.flatnonzero(space.is_singular)
    highest = np.maximum(space.degrees[tips, 0], _MOST_AT_CORNER * (space.powers[tips] > 1))
    left = steps[tips, 0] - (highest - space.degrees[tips, 0])
    left *= _gains(space, tails)[tips, 0]
    left += np.where(space.powers[tips] > 1, 0, np.log(_AHEAD / (1 - decay[apex[tips]])))
    added = np.zeros(len(decay), int)
    needed = np.ceil(left / -np.log(decay[apex[tips]])).clip(0, 2 * _LONGEST_STEP)
    np.maximum.at(added, apex[tips], needed.astype(int))
    added = added.clip(0, (padded(corners.most_layers, len(decay)) - plan.layers).clip(0))
    layers = plan.layers + added
    degrees = np.full((len(space.cells), layers.max() + 1, 2), _LEAST_DEGREE)
    degrees[space.cell, space.layer] = raised
    tips, highest = (x[added[apex[tips]] > 0] for x in (tips, highest))
    for depth in range(added.max() + 1):
        is_deep = added[apex[tips]] >= depth
        chosen, most = tips[is_deep], highest[is_deep]
        # A new layer takes after the last whole one, if there is one, with less to resolve.
        is_first = space.layer[chosen] == 0
        model = chosen - ~is_first
        fading = decay[apex, None] ** (depth + (space.cuts[space.cell, None] > 0))
        wanted = space.degrees + np.ceil(_steps(space, tails, targets, fading)).clip(-depth, _LONGEST_STEP)
        wanted = wanted[model]
        wanted[is_first, 0] = np.maximum(wanted[is_first, 1] + 1, wanted[is_first, 0] - 4 - 2 * depth)
        is_last = added[apex[chosen]] == depth
        wanted[is_last, 0] = most[is_last]
        degrees[space.cell[chosen], space.layer[chosen] + depth] = wanted.clip(_LEAST_DEGREE + 1)
    outer = _farther(plan, tails, targets)
    return _graded(MeshPlan(plan.mesh, layers, plan.powers, degrees.clip(max=MAX_DEGREE), outer), space.voids)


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
    is_long = (space.degrees + _steps(space, tails, targets) > most) & (space.degrees >= _HIGH_DEGREE)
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
    """A plan for a finer mesh. A new cell gets somewhat lower degrees than the one it lies in."""
    old, cells, middle = space.plan, mesh.cells, np.full(1, 0.5)
    owners = space.cells.locate(cells.map(np.arange(len(cells)), middle, middle)[0])[0]
    layers, powers = corners.first(mesh, _LEAST_DEGREE)
    count = len(cells.drawing.vertices)
    layers = np.maximum(layers, padded(old.layers[:count], len(layers)) * (mesh.kinds > Kind.SMOOTH))
    degrees = old.degrees[owners][:, np.arange(layers.max() + 1).clip(max=old.degrees.shape[1] - 1)]
    is_new = (cells.points[cells.corners] != space.cells.points[space.cells.corners[owners]]).any(
        axis=(1, 2)
    )
    outermost = degrees[is_new, :1].sum(axis=2, keepdims=True) // 2 - _GRADE
    degrees[is_new] = np.maximum(
        outermost - np.arange(layers.max() + 1)[:, None], _LEAST_DEGREE + 1
    )
    return _graded(MeshPlan(mesh, layers, powers, degrees, old.degree), space.voids)
