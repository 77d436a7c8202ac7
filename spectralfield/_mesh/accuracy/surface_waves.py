"""A mesh that is fine enough for gradings, and for plasmons and other waves on surfaces."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from ..._physics.laws import bound_wavenumber
from ..._types import Array
from ..media import SceneMedia
from ..meshing.cells import Cells, sides_of
from ..meshing.mesher import Mesh
from .corners import Corners, round_trips
from .gradings import too_graded

_PHASE = 6.0  # radians along the side of a cell

_SPLITS = 16  # rounds of halving, after which a cell is 1e-5 of its first size
_FADED = 1e-7  # a cusp concentrates what is left of a wave, so this holds at any tolerance
_MOST_CELLS = 1500  # waves that need more are left to the estimate
_MOST_PHASE = 300.0  # as are those with more radians than this along the scene's radius


def fitted(mesh: Mesh, samples: Sequence[SceneMedia], tol: float) -> Mesh:
    """With its cells split until they hold the gradings and surface waves at these frequencies."""
    pairs = [(media, Corners.of(media)) for media in samples if _has_waves(media)]
    with contextlib.suppress(ValueError):  # the mesh may be at its limit
        for _ in range(_SPLITS):
            found = [_too_long(*pair, mesh.cells, tol) for pair in pairs]
            is_long = np.any([too_graded(samples[0], mesh.cells), *found], axis=0)
            if not is_long.any() or len(mesh.cells) > _MOST_CELLS:
                break
            mesh = mesh.split(is_long)
    return mesh


def _has_waves(media: SceneMedia) -> bool:
    return bool(media.special_interfaces) or not all(f.is_dielectric for f in media.regions)


def _too_long(media: SceneMedia, corners: Corners, cells: Cells, tol: float) -> Array:
    """[cell, along ξ or η, side]"""
    segments = cells.segments
    rates, reflections = np.zeros((2, len(segments.arc) + 1))
    for pair, interface in media.interfaces.items():
        on_interface = np.flatnonzero((segments.sides == pair).all(axis=1))
        inside, outside = (
            np.mean(region.static_samples if region.is_uniaxial else medium.permittivity)
            for region, medium in zip(
                interface.regions, interface.media(interface.probe), strict=True
            )
        )
        rates[on_interface], reflections[on_interface] = bound_wavenumber(
            media.omega, interface.law, inside, outside
        )
    rates[rates * cells.drawing.extent > _MOST_PHASE] = 0
    lengths = np.abs(np.diff(cells.points[sides_of(cells.corners)]))[..., 0]
    slopes = cells.drawing.curves.jet(segments.arc[:, None], segments.t)[1]
    turns = np.append(np.abs(np.angle(slopes[:, 1] / slopes[:, 0])), 0)
    phases = lengths * rates[cells.on_segment] + (reflections * turns / 2)[cells.on_segment]
    # Between two surfaces, a wave returns with both reflections and with exp(−2 · rate · gap).
    across = round_trips(media, cells) * lengths.mean(axis=2) / lengths.sum(axis=2)[:, ::-1]
    is_long = phases + (across.real * ~cells.is_triangle[:, None])[..., None] > _PHASE
    # It slows down as it runs into a cusp, and must have died away before the last cell.
    cusps = np.flatnonzero(corners.is_cusp & ~corners.is_critical)
    is_open = (across[:, 0].real > 0) & (np.abs(across[:, 0].imag) < -math.log(min(tol, _FADED)))
    is_long[np.isin(cells.corners[:, 0, 0], cusps) & is_open & _is_wedge(lengths), 0] = True
    return is_long


def _is_wedge(lengths: Array) -> Array:
    return lengths[:, 1].sum(axis=1) < lengths[:, 0].min(axis=1)
