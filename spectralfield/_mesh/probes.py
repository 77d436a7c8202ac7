"""Currents on the segments of one mesh, with which resonances are sought."""

import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from .._core.budget import Cost
from .._core.excitation import ModeExcitation
from .._core.method import MAX_PROBES
from .._core.settings import Settings
from .._numerics import hierarchical
from .._numerics.linalg import phases
from .._physics.interfaces import UnsupportedError
from .._physics.media import densest
from .._physics.weak_form import current_load
from ..operators import SCALAR_POTENTIAL
from .accuracy.corners import Corners
from .accuracy.costs import mesh_cost
from .accuracy.planning import first_mesh_plan
from .discretisation import MeshDiscretisation
from .faces import FaceGrid
from .loads import MeshLoad
from .media import SceneMedia
from .meshing.drawing import Segments
from .spaces import MeshPlan

_DEGREE = 4  # of the currents on a segment
_SEARCH_TOL = 1e-4  # of the fields. A pole has the square of that error.
# A bound on the relative error of a pole, by the degree of the first plan. From degree 5 on it is
# three to six times what a bullseye shows, which is the most among the scenes tried. Below that it
# is the dispersion error of a wave that crosses a cell of the largest size.
_UNCERTAINTY = {3: 0.3, 4: 0.1, 5: 1e-2, 6: 2e-3, 7: 5e-4}


@attrs.frozen
class SegmentProbes:
    """Mixtures of tangential currents of order m, each of which vanishes at a segment's ends."""

    conserve_charge: ClassVar[bool] = False
    m: int
    segments: Segments
    """In the order of their arcs and parameters."""
    uncertainty: float

    def load(self, discretisation: MeshDiscretisation) -> MeshLoad:
        every = discretisation.surfaces.face_grid
        media = discretisation.media
        segments = self.segments
        cells = every.space.cells
        is_on_body = media.on_bodies(cells.segments.take(every.faces.segment))
        sides = FaceGrid(every.space, every.faces.take(is_on_body), len(every.nodes))
        arc, t = sides.places
        starts = 2 * segments.arc + segments.t[:, 0]
        segment = np.searchsorted(starts, 2 * arc + t.mean(axis=1), "right") - 1
        position = (t - segments.t[segment, :1]) / np.diff(segments.t[segment])
        bubbles = hierarchical.table(_DEGREE, position)[0, ..., 2:]
        shape = 2, len(starts), _DEGREE - 1, min(MAX_PROBES, 2 * len(starts))
        # Scaled so that a short segment, or one near the axis, counts as much as any other.
        ends = cells.points[segments.ends]
        lengths = np.abs(np.diff(ends))
        sizes = np.sqrt(lengths / (lengths + ends.imag.sum(axis=1, keepdims=True)))
        mixing = phases(math.prod(shape)).real.reshape(shape) * sizes[..., None]
        rho, tangent = sides.w.imag[..., None], (sides.sense * sides.slope)[..., None]
        along, around = rho * (bubbles @ mixing[:, segment])
        current = along * tangent.imag, 1j * around * np.abs(tangent), along * tangent.real
        values = current_load(current, self.m, rho, media.omega)
        loads = {name: sides.tested(value) for name, value in values.items()}
        loads[SCALAR_POTENTIAL] += sides.tested(along, derivative=True) / media.omega**2
        return MeshLoad(shape[-1], loads)


def segment_probes(
    samples: Sequence[SceneMedia], settings: Settings, m: int, where: str
) -> tuple[SegmentProbes, MeshPlan, Cost]:
    """As `Method.probes`."""
    for corners in map(Corners.of, samples):
        for vertex in np.flatnonzero(corners.is_critical).tolist():
            raise ValueError(f"In {where}, modes fill a whole line. {corners.advice(vertex)}")
    media = densest(samples)
    for interface in filter(lambda interface: interface.is_perfect, media.special_interfaces):
        raise UnsupportedError(
            f"Resonances on a mesh are found by surface currents, which {interface.title} on "
            f"{interface.regions[0].place} shorts. Give it a small Impedance, such as 1e-4j."
        )
    excitation = ModeExcitation(media, m)
    plan, _, degree = first_mesh_plan(excitation, settings.for_both(_SEARCH_TOL), samples)
    segments = plan.mesh.cells.segments.take(samples[0].on_bodies(plan.mesh.cells.segments))
    segments = segments.take(np.lexsort((segments.t[:, 0], segments.arc)))
    probes = SegmentProbes(m, segments, _UNCERTAINTY[degree])
    return probes, plan, mesh_cost(plan, excitation, excitation.needs(0))
