"""Moving a mesh with its outlines, so that its matrices are smooth functions of their shape.

Only the vertices on the lines of the drawing move. So a change of one surface touches only the
cells along it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..._core.perturbation import SeparationError, TopologyError
from ..._model.outlines import where
from ..._numerics import chebyshev
from ..._numerics.curves import TERMS, Arc, Curves, cross
from ..._types import Array
from .boundary import Boundary
from .cells import Cells
from .drawing import Drawing
from .mesher import Mesh

_APART = 1e-11  # of the extent: ten times the error with which a user's outline is traced
_PARALLEL = 0.05  # the sine of an angle below which two arcs continue each other
_NEW = 0.05  # an arc that has just appeared is shorter than this share of the arcs beside it


def without_new_arcs(outline: Sequence[Arc], count: int) -> Sequence[Arc]:
    """An outline with only its `count` longest arcs, which are extended until they meet.

    A parameter at its bound makes such arcs: a rod whose caps are hemispheres gets a flat tip as
    it thickens. Leaving them out changes the outline by the square of their length.
    """
    if len(outline) <= count:
        return outline
    index = np.arange(len(outline))
    w, slopes, _ = Curves(outline).jet(index[:, None], np.array([[0.0, 1.0]]))
    is_closed = abs(w[0, 0] - w[-1, 1]) < w[0, 0].imag
    lengths = np.abs(slopes).mean(axis=1)
    kept = np.sort(np.argsort(lengths)[-count:])
    spans, ends = np.tile([0.0, 1.0], (len(outline), 1)), w.copy()
    for before, after in zip(np.roll(kept, 1), kept, strict=True):
        if after == (before + 1) % len(outline):
            continue
        gap, leaving, arriving = w[after, 0] - w[before, 1], slopes[before, 1], slopes[after, 0]
        if after <= before and not is_closed:  # both ends go on to the axis
            steps = -w[before, 1].imag / leaving.imag, w[after, 0].imag / arriving.imag
            ends[before, 1] = (w[before, 1] + steps[0] * leaving).real
            ends[after, 0] = (w[after, 0] - steps[1] * arriving).real
        else:
            turn = cross(leaving, arriving)
            if abs(turn) > _PARALLEL * abs(leaving * arriving):
                steps = cross(gap, arriving) / turn, cross(leaving, gap) / turn
            else:
                steps = abs(gap / leaving) / 2, abs(gap / arriving) / 2
            middle = w[before, 1] + steps[0] * leaving + w[after, 0] - steps[1] * arriving
            ends[before, 1] = ends[after, 0] = middle / 2
        spans[before, 1], spans[after, 0] = 1 + steps[0], -steps[1]
    if np.abs(spans - [0, 1]).max() > _NEW or any(len(outline[i].series) > 1 for i in kept):
        return outline
    return [_extended(outline[i], spans[i], ends[i]) for i in kept]


def _extended(arc: Arc, span: Array, ends: Array) -> Arc:
    """An arc of one panel over a slightly wider span of t, and then sheared to these ends."""
    x = span.sum() - 1 + np.diff(span) * chebyshev.nodes(TERMS)
    series = chebyshev.to_coefficients(chebval(x, arc.series[0]), 0) * (arc.series[0] != 0)
    wider = Arc(arc.breaks, series[None])
    return wider._replace(series=wider.series + Arc.line(*(ends - wider.ends)).series)


def check_alike(drawing: Drawing, moved: Drawing) -> None:
    """Refuse a drawing whose lines do not meet as those of the first do."""
    if len(moved.bodies) != len(drawing.bodies) or (moved.bodies != drawing.bodies).any():
        raise TopologyError("an outline gains or loses a corner")
    if not all(np.array_equal(drawing.lines[i], moved.lines[i]) for i in (0, 2, 3)):
        gaps = np.abs(drawing.vertices[:, None] - moved.vertices)
        raise TopologyError(_meeting(_odd_one(drawing, moved, gaps)))

    # Points within the slack of a drawing are one vertex, so its lines hide a very small gap.
    misses = [
        each.curves.point(each.lines.arc[:, None], each.lines.t) - each.vertices[each.lines.ends]
        for each in (drawing, moved)
    ]
    gaps = np.abs(misses[1] - misses[0]).ravel()
    if gaps.max() > _APART * drawing.extent:
        raise SeparationError(_meeting(drawing.vertices[drawing.lines.ends.flat[gaps.argmax()]]))


def _odd_one(drawing: Drawing, moved: Drawing, gaps: Array) -> complex:
    """A vertex that only one of two drawings has, or one that has split in two."""
    counts = np.bincount(gaps.argmin(axis=0), minlength=len(gaps))
    if (counts != 1).any() and gaps.min(axis=0).max() < _NEW * drawing.extent:
        return complex(drawing.vertices[(counts != 1).argmax()])
    return complex(moved.vertices[gaps.min(axis=0).argmax()])


def _meeting(w: complex) -> str:
    return f"surfaces meet or come apart near {where(w)}"


def moved_mesh(mesh: Mesh, drawing: Drawing) -> Mesh:
    """The same cells in a drawing that has passed `check_alike`."""
    if mesh.core and mesh.pml:
        boxes = mesh.cells.drawing.box, drawing.box
        assert boxes[0] and boxes[1]
        return moved_mesh(mesh.core, drawing).within(mesh.pml.moved(boxes[0], boxes[1]))
    cells, before = mesh.cells, mesh.cells.drawing

    # The ends of a segment keep their shares of their line. On the axis they stay where they are,
    # since users ask for the field there, and its derivative is least accurate at a moving vertex.
    lines, segments = before.lines, cells.segments
    knots = (2 * lines.arc[:, None] + lines.t).ravel()
    order, shifts = knots.argsort(kind="stable"), (drawing.lines.t - lines.t).ravel()
    shift = np.interp(2 * segments.arc[:, None] + segments.t, knots[order], shifts[order])
    shift[(segments.arc == before.axis)[:, None] & (segments.ends >= len(before.vertices))] = 0
    moved = segments._replace(t=(segments.t + shift).clip(0, 1))

    steps, arcs = np.zeros(len(cells.points), complex), segments.arc[:, None]
    steps[segments.ends] = drawing.curves.point(arcs, moved.t) - before.curves.point(
        arcs, segments.t
    )
    steps[: len(before.vertices)] = drawing.vertices - before.vertices
    points = cells.points + steps
    bubbles = Boundary(drawing, points, moved).shape.bubbles
    return mesh._replace(
        cells=Cells.of(drawing, points, moved, bubbles, cells.corners, cells.regions)
    )
