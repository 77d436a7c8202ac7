"""The singular vertices of a scene: how far layers may close in on each, and which are critical.

Near a corner the potential varies as r^λ. If ε changes sign there, λ may be such that the energy
does not fall with r. Without loss there is then no solution, and with it hardly a limit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.spatial

from ..._model.outlines import where
from ..._physics.regions import static_permittivity
from ..._types import Array
from ..media import SceneMedia
from ..meshing.boundary import padded
from ..meshing.cells import Cells, sides_of
from ..meshing.drawing import CUSP, Kind
from ..meshing.mesher import Mesh
from ..spaces import MAX_LAYERS, Space

# With ξ = s³, one element of degree 7 resolves the edge of a dielectric as well as six layers do.
# A higher power gains nothing more, and makes the smooth part of the field harder to resolve.
_POWERS = np.array([1, 2, 3])  # by `Kind`
_TO_MEASURE = 2  # layers, whose energies show how singular the field is
_FASTER = 0.8  # the terms also fall as a power of the degree, which speeds a rate up by this
_CUSP_LAYERS = 8  # each is four times as slender as the one before, which costs digits
_CRITICAL_LAYERS = 5  # reach a thousandth of a side, where no real corner is still sharp
_RATES = np.geomspace(0.02, 2000, 200)  # of the oscillation in ln r, at which a root is sought
_LONGEST_RUN = 40  # radians, per decay by e, that the wave in a cusp can be followed for
_CONDUCTING = 1e8  # a static field sees a perfect conductor as such a permittivity
_STEPS = 24  # in each sector of a cone
_ROUND = "Give it a rounding; if two bodies cross there, draw them as one Profile with a rounding"
_FLARE = (
    "Round the substrate's own edge, with a Profile that flares outwards there, as the "
    "tutorial's hole does. A rounding of the body itself would leave that edge sharper"
)


class Corners(NamedTuple):
    """For each vertex of the drawing."""

    points: Array
    is_cusp: Array
    is_critical: Array
    is_lip: Array
    """Whether it is an edge of a substrate's own metal."""
    is_mild: Array
    """Whether only dielectrics meet there, so that the exponent λ is not small."""

    @classmethod
    def of(cls, media: SceneMedia) -> "Corners":
        drawing, lines = media.scene.drawing, media.scene.drawing.surfaces
        is_critical, is_lip = np.zeros((2, len(drawing.vertices)), bool)
        is_dielectric = np.array([r.is_dielectric and not r.is_void for r in media.regions])
        is_plain = is_dielectric[lines.sides].all(axis=1) & (not media.special_interfaces)
        is_mild = drawing.kinds < Kind.SHARP
        is_mild |= ~np.isin(np.arange(len(is_mild)), lines.ends[~is_plain])
        for vertex in np.flatnonzero(~is_mild).tolist():
            cells = media.scene.plain_mesh.cells
            sectors, angles, epsilons = _sectors(media, vertex)
            is_open = angles > CUSP
            test = _is_critical_edge if cells.points[vertex].imag else _is_critical_tip
            trips = (
                round_trips(media, cells)[sectors[~is_open], 0]
                if not is_open.all()
                else np.empty(0)
            )
            is_critical[vertex] = (trips.real > _LONGEST_RUN * np.abs(trips.imag)).any()
            # A hyperbolic medium sheds rays from a corner, whatever its angle.
            has_rays = any(media.regions[r].is_hyperbolic for r in cells.regions[sectors].tolist())
            has_angle = not (drawing.is_contact[vertex] or has_rays)
            if has_angle and epsilons.min() < 0 < epsilons.max() and epsilons.all():
                is_critical[vertex] |= test(angles[is_open], epsilons[is_open])
            metals = cells.regions[sectors][epsilons < 0]
            is_lip[vertex] = ((metals > 0) & (metals < drawing.first_body)).any()
        return cls(drawing.vertices, drawing.is_cusp, is_critical, is_lip, is_mild)

    def first(self, mesh: Mesh, degree: int) -> tuple[Array, Array]:
        """`MeshPlan.layers` and `MeshPlan.powers` for a first plan of this degree."""
        count, is_sharp = len(mesh.kinds), mesh.kinds == Kind.SHARP
        # The field in a cusp is no power of r, and at a critical corner it is not to be resolved.
        is_layered = is_sharp & padded(self.is_cusp | self.is_critical, count)
        is_strong = is_sharp & padded(~self.is_mild, count)
        layers = np.select([is_layered, is_strong], [degree - 2, _TO_MEASURE])
        return layers, np.where(is_layered, 1, _POWERS[mesh.kinds])

    @property
    def most_layers(self) -> Array:
        return np.select(
            [self.is_critical, self.is_cusp], [_CRITICAL_LAYERS, _CUSP_LAYERS], MAX_LAYERS
        )

    def advice(self, vertex: int) -> str:
        place, remedy = where(self.points[vertex]), _FLARE if self.is_lip[vertex] else _ROUND
        if self.is_cusp[vertex]:
            return (
                f"Waves gather without end at the point of contact at {place}, as at a critical "
                "corner. Leave a gap, or join the bodies by a neck with a rounding."
            )
        if self.is_critical[vertex]:
            return (
                f"The sharp corner at {place} is in its critical range of ε, where the result "
                f"depends on how sharp it really is. {remedy}."
            )
        return f"The field is too singular at the corner at {place}. {remedy}; or raise tol."


def rates_beside(space: Space) -> Array:
    """[element, ξ or η]: the ratio of energies from one degree to the next that corners impose.

    It follows from the largest of Bernstein's ellipses around a side that holds no corner.
    """
    cells, kinds = space.cells, space.plan.mesh.kinds
    corners, ends = cells.points[kinds == Kind.SHARP], cells.points[sides_of(cells.corners)]
    if not corners.size:
        return np.zeros(space.degrees.shape)
    middles, halves = ends.mean(axis=3, keepdims=True), np.diff(ends) / 2
    tree = scipy.spatial.KDTree(corners[:, None].view(float))
    nearest = corners[tree.query(middles.view(float), range(1, min(len(corners), 2) + 1))[1]]
    is_clear = (nearest != ends[..., :1]) & (nearest != ends[..., 1:]) & (halves != 0)
    is_clear[kinds[cells.corners[:, 0, 0]] > Kind.SMOOTH, 0] = False  # that has layers of its own
    x = (nearest - middles) / np.where(is_clear, halves, 1)
    sizes = np.abs(x + np.sqrt(x - 1) * np.sqrt(x + 1)).clip(1)
    return _FASTER * (is_clear / sizes**2).max(axis=(2, 3))[space.cell]


def round_trips(media: SceneMedia, cells: Cells) -> Array:
    """[cell, along ξ or η]: ln of the product of the static reflections from two opposite sides.

    It is 0 unless both are surfaces, and a wave travels between them.
    """
    epsilons = np.array([np.mean(region.static_samples) for region in media.regions])
    regions = cells.regions[:, None, None]
    sides = cells.segments.sides[cells.on_segment]
    other = np.where(
        (cells.on_segment >= 0) & (sides >= 0).all(axis=3), sides.sum(axis=3) - regions, regions
    )
    reflections = (epsilons[other] - epsilons[regions]) / (
        epsilons[other] + epsilons[regions] + 1e-9j
    )
    trips = np.log(
        np.where(np.isin(other, list(media.scene.voids)), 1, reflections).prod(axis=2) + 1e-300
    )
    return np.where(np.abs(trips.imag) < trips.real, trips, 0)


def _sectors(media: SceneMedia, vertex: int) -> tuple[Array, Array, Array]:
    """The cells around a vertex in turn, with their angles and Re ε.

    To a static field, a uniaxial medium is an isotropic one that has been stretched along z.
    """
    cells = media.scene.plain_mesh.cells
    around = np.flatnonzero(cells.corners[:, 0, 0] == vertex)
    w, spokes, _ = cells.map(around[:, None], np.full((1, 1), 1e-9), np.array([[0, 0.5, 1]]))
    order = np.argsort(np.angle(spokes[:, 1]))
    across, along = (media.permittivity(w[:, 1], cells.regions[around], x) for x in (False, True))
    epsilons = static_permittivity(across, along).real
    spokes = np.sqrt(np.abs(across / along))[:, None] * spokes.real + 1j * spokes.imag
    epsilons[np.isin(cells.regions[around], list(media.scene.voids))] = _CONDUCTING
    return around[order], np.abs(np.angle(spokes[:, 2] / spokes[:, 0]))[order], epsilons[order]


def _transfer(phases: Sequence[Array], admittances: Sequence[Array]) -> tuple[Array, Array]:
    """The product of [[cosh, sinh/y], [y sinh, cosh]], as a matrix and a small divisor of it."""
    total, divisor = np.eye(2), np.ones(len(_RATES))
    for phase, y in zip(phases, admittances, strict=True):
        slope, one = np.tanh(phase), np.ones(len(_RATES))
        total = np.moveaxis(np.array([[one, slope / y], [y * slope, one]]), 2, 0) @ total
        divisor = divisor * 2 * np.exp(-phase) / (1 + np.exp(-2 * phase))
    return total, divisor


def _changes_sign(values: Array) -> bool:
    return bool(np.ptp(1 * (values > 1e-12 * np.abs(values).max())))


def _is_critical_edge(angles: Array, epsilons: Array) -> bool:
    """Whether some r^{iτ} f(angle) is a potential."""
    total, divisor = _transfer(list(angles[:, None] * _RATES), list(epsilons))
    return _changes_sign(np.trace(total, axis1=1, axis2=2) - 2 * divisor)


def _is_critical_tip(angles: Array, epsilons: Array) -> bool:
    """Whether some r^{iτ − ½} f e^{imφ} is. In x = ln tan(θ/2), f″ = (m² + (τ² + ¼) sin²θ) f."""
    edges = np.append(0, np.cumsum(angles)) * np.pi / angles.sum()
    x = np.log(np.tan(edges.clip(CUSP / 10, np.pi - CUSP / 10) / 2))
    # The steps shrink towards the ends of each sector, where a short wave feels the medium.
    x = x[:-1, None] + np.diff(x)[:, None] * np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** 2
    middles, widths = ((x[:, 1:] + x[:, :-1]) / 2).reshape(-1, 1), np.diff(x).reshape(-1, 1)
    for m in 0, 1:
        rates = np.sqrt(m**2 + (_RATES**2 + 0.25) / np.cosh(middles) ** 2)
        total = _transfer(list(rates * widths), list(rates * epsilons.repeat(_STEPS)[:, None]))[0]
        value, flux = (total @ [1, m * epsilons[0]]).T
        residual = flux + m * epsilons[-1] * value
        if _changes_sign(np.sign(residual)):
            return True
    return False
