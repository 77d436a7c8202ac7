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
from ..meshing.boundary import Sizes
from ..meshing.drawing import MARGIN, Kind
from ..meshing.mesher import Mesh
from ..spaces import MeshPlan, Space
from .corners import Corners
from .costs import mesh_cost
from .estimate import Tails
from .surface_waves import fitted

MAX_DEGREE = 26  # an element's work grows as the sixth power, so a cell is halved beyond this
# The least with a tail to judge, and the highest that is spent on a guess.
_LEAST_DEGREE, _MOST_AT_FIRST = 3, 7
_PER_DIGIT = 1.24  # of the field. The first plan is then near enough for the second to be the last.
_HIGH_DEGREE = 11  # from here on, a slow rate shows that a cell is too large
_LONGEST_STEP = 8  # a rate says little about terms that lie further on
_CAUTION = 0.85  # convergence slows down as the degree grows
_SLOW = 0.35  # a slower rate mostly comes from the errors of neighbours, which are raised too
_GRADE = 2  # between the degrees of two elements, since their common side has the lower
_AHEAD = 3  # layers are cheap, so one is added where the error is within this factor of its target
NOISE = 1e-22  # a tail with a smaller share may be rounding error, which no smaller cell lowers
_DRAWN = 0.6  # a ray that has less than this share of the digits gets a further cell
_TO_FOLLOW = 4  # with the finer plan that must follow it, a first one costs this many times its own
_TO_CONFIRM = 1.5  # a search keeps less in hand, since a mode that it misses is never refined
_LARGE = 30  # a size parameter above this more likely comes from mixed units


class Targets(NamedTuple):
    """For `Tails.shares` and `Tails.field`."""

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
) -> tuple[MeshPlan, float]:
    """A coarse one, which shows where more is needed and which the next is compared with.

    Its mesh also suits the frequencies of any `others`. With it comes the amplitude down to which
    azimuthal orders can be afforded.
    """
    media = excitation.media
    assert isinstance(media, SceneMedia)
    if media.scene.planes and not excitation.is_scattered:  # the background is then all
        return MeshPlan.plain(media.scene.plain_mesh), settings.amplitude
    for asked in dict.fromkeys([settings, settings.at_least(COARSEST)]):
        mesh, outer = _first_mesh(excitation, media, asked, others)
        digits = -math.log10(asked.amplitude)
        wanted = min(round(_PER_DIGIT * digits) + _LEAST_DEGREE, _MOST_AT_FIRST)
        for degree in range(wanted, _LEAST_DEGREE - 1, -1):
            layers = np.select([mesh.kinds == Kind.SHARP, mesh.kinds == Kind.SOFT], [degree - 2, 1])
            degrees = np.maximum(degree - np.arange(layers.max() + 1), _LEAST_DEGREE)
            plan = MeshPlan(mesh, layers, np.tile(degrees[:, None], (len(mesh.cells), 1, 2)), outer)
            matching = min(10.0 ** (_LEAST_DEGREE - degree), math.sqrt(COARSEST))
            amplitude = max(asked.amplitude, matching * (degree < wanted))
            price = mesh_cost(plan, excitation, excitation.needs(amplitude))
            price = price.scaled(_TO_CONFIRM if excitation.is_mode else _TO_FOLLOW)
            if Spending(settings.budget).affords(price):
                return plan, amplitude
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
    return np.maximum(tails.shares / targets.share, field) * fading + 1e-300


def _steps(tails: Tails, targets: Targets, fading: Array | float = 1.0) -> Array:
    """The degrees that would take that away. They may be negative."""
    return np.log(_excess(tails, targets, fading)) / -np.log(tails.rates.clip(max=_SLOW)) / _CAUTION


def finer(space: Space, tails: Tails, targets: Targets, corners: Corners) -> MeshPlan:
    """A plan that should meet the targets."""
    plan, apex, steps = space.plan, space.apexes, _steps(tails, targets)
    decay, tips = tails.decays, np.flatnonzero(space.is_innermost & (space.layer > 0))
    excess = np.full(len(decay), -np.inf)
    np.maximum.at(
        excess, apex[tips], np.log(_excess(tails, targets)[tips, 0] / (1 - decay[apex[tips]]))
    )
    added = (
        np.ceil((excess + math.log(_AHEAD)) / -np.log(decay)).clip(0, 2 * _LONGEST_STEP).astype(int)
    )
    most = np.maximum(
        np.pad(corners.most_layers, (0, len(decay) - len(corners.points))), plan.layers
    )
    layers = np.minimum(plan.layers + added, most)
    degrees = np.full((len(space.cells), layers.max() + 1, 2), _LEAST_DEGREE)
    is_raised = targets.everywhere | (steps > -1)
    degrees[space.cell, space.layer] = space.degrees + np.ceil(steps).clip(is_raised, _LONGEST_STEP)
    # New layers take after the last whole one, with less to resolve.
    for depth in range((layers - plan.layers).max() + 1):
        deepened = tips[(layers - plan.layers)[apex[tips]] >= max(depth, 1)]
        rings = np.ceil(_steps(tails, targets, decay[apex, None] ** (depth + 1))).clip(
            -depth, _LONGEST_STEP
        )
        is_last = space.layer[deepened] + depth == layers[apex[deepened]]
        wanted = np.where(
            is_last[:, None], space.degrees[deepened], (space.degrees + rings)[deepened - 1]
        )
        degrees[space.cell[deepened], space.layer[deepened] + depth] = wanted.clip(
            _LEAST_DEGREE + 1
        )
    outer = _farther(plan, tails, targets)
    return _graded(MeshPlan(plan.mesh, layers, degrees.clip(max=MAX_DEGREE), outer), space.voids)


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
    is_long = (space.degrees + _steps(tails, targets) > most) & (space.degrees >= _HIGH_DEGREE)
    is_long &= tails.shares > max(NOISE, tails.rounding**2)
    is_long[space.is_innermost & (space.layer > 0)] = False
    chosen = np.zeros((len(space.cells), 2), bool)
    np.logical_or.at(chosen, space.cell, is_long)
    return np.stack([chosen, chosen], axis=2)


def remeshed(space: Space, tails: Tails, targets: Targets, may_split: bool) -> Mesh | None:
    """One with longer rays, if some wave is far slower than was foreseen; or with cells halved."""
    mesh, is_short = space.plan.mesh, tails.reflected > targets.reflected**_DRAWN
    if mesh.pml and mesh.core and is_short.any():
        return mesh.core.within(mesh.pml.lengthened(is_short))
    if may_split and (sides := _too_long(space, tails, targets)).any():
        return mesh.split(sides)
    return None


def carried_over(space: Space, mesh: Mesh) -> MeshPlan:
    """A plan for a finer mesh. A new cell gets somewhat lower degrees than the one it lies in."""
    old, cells, middle = space.plan, mesh.cells, np.full(1, 0.5)
    owners = space.cells.locate(cells.map(np.arange(len(cells)), middle, middle)[0])[0]
    count = len(cells.drawing.vertices)
    layers = np.pad(old.layers[:count].clip(1), (0, len(mesh.kinds) - count)) * (
        mesh.kinds > Kind.SMOOTH
    )
    degrees = old.degrees[owners][:, np.arange(layers.max() + 1).clip(max=old.degrees.shape[1] - 1)]
    is_new = (cells.points[cells.corners] != space.cells.points[space.cells.corners[owners]]).any(
        axis=(1, 2)
    )
    outermost = degrees[is_new, :1].sum(axis=2, keepdims=True) // 2 - _GRADE
    degrees[is_new] = np.maximum(
        outermost - np.arange(layers.max() + 1)[:, None], _LEAST_DEGREE + 1
    )
    return _graded(MeshPlan(mesh, layers, degrees, old.degree), space.voids)
