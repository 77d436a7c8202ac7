"""The first resolution of a mesh, from the waves, the sources and the corners."""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.budget import RAISE_IT, Cost, Spending, TooLargeError
from ..._core.excitation import Excitation
from ..._core.settings import COARSEST, Settings
from ..._numerics.chebyshev import band_limit
from ..._physics.media import LEAST_RAY_LOSS
from ..._surroundings.choice import surroundings_of
from ..._surroundings.layered.pml_planning import DEPTHS, PHASE
from ..._types import Array
from ..media import SceneMedia
from ..meshing.boundary import Sizes
from ..meshing.cells import sides_of
from ..meshing.drawing import MARGIN
from ..meshing.mesher import Mesh
from ..spaces import SHRINK, MeshPlan
from .corners import Corners
from .costs import mesh_cost
from .estimate import largest_beside
from .surface_waves import fitted

MAX_DEGREE = 26  # an element's work grows as the sixth power, so a cell is halved beyond this
# The least with a tail to judge, and the highest that is spent on a guess.
LEAST_DEGREE, _MOST_AT_FIRST = 3, 7
_PER_DIGIT = 1.24  # of the field. The first plan is then near enough for the second to be the last.
# A wave is resolved until its tail has the amplitude that a corner leaves in a small cell. That is
# about this, to the power of the small cell's degree.
_PER_DEGREE = 0.35
# With the finer plan that must follow it, a first one has these multiples of its own `Cost`.
_TO_FOLLOW = 3.5, 2.2, 2.2
_TO_CONFIRM = 1.5  # a search keeps less in hand, since a mode that it misses is never refined
_LARGE = 30  # a size parameter above this more likely comes from mixed units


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
    _check_rays(media)
    corners = Corners.of(media)
    for asked in dict.fromkeys([settings, settings.at_least(COARSEST)]):
        mesh, outer = _first_mesh(excitation, media, asked, others)
        digits = -math.log10(asked.amplitude)
        wanted = min(round(_PER_DIGIT * digits) + LEAST_DEGREE, _MOST_AT_FIRST)
        for degree in range(wanted, LEAST_DEGREE - 1, -1):
            plan = _even_plan(media, mesh, *corners.first(mesh, degree), degree, outer)
            matching = min(10.0 ** (LEAST_DEGREE - degree), math.sqrt(COARSEST))
            amplitude = max(asked.amplitude, matching * (degree < wanted))
            price = mesh_cost(plan, excitation, excitation.needs(amplitude))
            price = Cost(*np.multiply(price, _TO_CONFIRM if excitation.is_mode else _TO_FOLLOW))
            if Spending(settings.budget).affords(price):
                return plan, amplitude, degree
    remedy = (
        "Move the source further from the surface or onto the axis, or use"
        if excitation.nearest is not None
        else "Use"
    )
    raise TooLargeError(
        f"This scene is past the size limit: it needs {len(mesh.cells)} cells and "
        f"{excitation.needs(amplitude).highest + 1} azimuthal orders, which would take over "
        f"{price} (at most {settings.budget}). {remedy} fewer or smaller bodies; or {RAISE_IT}."
        f"{_units(excitation)}"
    )


def _check_rays(media: SceneMedia) -> None:
    for region in media.regions:
        if region.ray_loss < LEAST_RAY_LOSS:
            raise ValueError(
                f"At the wavelength {2 * np.pi / abs(media.omega):.6g}, {region.material!r} is "
                f"hyperbolic and all but lossless: its rays fade by {region.ray_loss:.1g} in each "
                f"radian, and a mesh can follow them only from {LEAST_RAY_LOSS:g} on. Give it "
                "more loss. A substrate without bodies needs none."
            )


def _even_plan(
    media: SceneMedia, mesh: Mesh, layers: Array, powers: Array, degree: int, outer: int
) -> MeshPlan:
    """Small cells get this degree. Those that hold a wavelength get more, for the same error."""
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
    degrees = np.maximum(degree - depth, LEAST_DEGREE)[:, None] + stretch - 1
    return MeshPlan(mesh, layers, powers, np.maximum(degrees, for_waves), outer)


def _first_mesh(
    excitation: Excitation, media: SceneMedia, settings: Settings, others: Sequence[SceneMedia]
) -> tuple[Mesh, int]:
    """With the degree of what lies around it."""
    pml = surroundings_of(media.geometry).closure(media, settings, excitation.band)
    try:
        mesh = media.scene.mesh(_sizes(excitation, media, settings.amplitude))
    except ValueError as error:
        raise ValueError(f"{error}{_units(excitation)}") from None
    band = [sample for sample in excitation.band if isinstance(sample, SceneMedia)]
    mesh = fitted(mesh, [media, *others, *band], settings.amplitude**2).within(pml)
    return mesh, pml.degree if pml else _outer_degree(excitation, settings.amplitude)


def _units(excitation: Excitation) -> str:
    size = abs(excitation.media.omega) * excitation.media.geometry.extent / MARGIN
    hint = f" Its size parameter is {size:.3g}: are the wavelength and the lengths in one unit?"
    return hint if size > _LARGE else ""


def _outer_degree(excitation: Excitation, amplitude: float) -> int:
    waves = band_limit(abs(excitation.media.host.k) * excitation.media.geometry.extent, 2)
    degree = max(waves, excitation.needs(amplitude).degree) - math.log(amplitude) / math.log(MARGIN)
    return 4 * math.ceil(degree / 4)
