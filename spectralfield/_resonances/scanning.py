"""The poles in one cell, from a rational function through the probes' reactions on its edge."""

from typing import NamedTuple

import numpy as np

from .. import _progress
from .._core.discretisation import Solved
from .._core.method import Probes, Resolution
from .._numerics.loewner import Interpolant, Poles, leja
from .._physics.geometry import Geometry
from .._solver.choice import media_at, method_for
from .._types import Array
from .region import Rectangle

USUAL_NODES = 12
"""About what a cell takes."""
_FEWEST_NODES, _MOST_NODES = 4, 32
# The interpolant must foretell two more values to the first share of the background. A pole that
# it lacks has a smaller residue than that. If rounding error stops it, the second will do.
_AIM, _ENOUGH = 1e-7, 1e-5
_ABOVE_MISFIT = 10  # poles that are less than this many times the misfit are the interpolant's own
_OUTLINE = 64  # points on each side, from which the nodes are picked


class Scan(NamedTuple):
    poles: Poles
    background: float
    """The size of the reactions away from any pole."""
    is_settled: bool


def respond(
    geometry: Geometry, probes: Probes, resolution: Resolution, omega: complex
) -> tuple[Array, Solved]:
    """The symmetric matrix of the probes' reactions with each other, and the solution behind it."""
    discretisation = method_for(geometry).discretisation(media_at(geometry, omega), resolution)
    solved = discretisation.solve(probes.m, probes.load(discretisation))
    # The factor ω² removes the pole that the charges have at ω = 0.
    return omega**2 * solved.reaction(solved.load), solved


def scan(geometry: Geometry, probes: Probes, resolution: Resolution, cell: Rectangle) -> Scan:
    """Nodes are added in pairs, each of which first tests the interpolant of those before it."""
    nodes, values = leja(cell.outline(_OUTLINE), _MOST_NODES), []
    model, misfit = None, np.inf
    with _progress.task("scanning"):
        for count in range(2, _MOST_NODES + 1, 2):
            pair = nodes[count - 2 : count].tolist()
            values += [respond(geometry, probes, resolution, z)[0] for z in pair]
            before = misfit
            if model:
                misfit = max(
                    float(np.linalg.norm(model(z) - value) / np.linalg.norm(value))
                    for z, value in zip(pair, values[-2:], strict=True)
                )
            if count >= _FEWEST_NODES:
                model = Interpolant(nodes[:count], np.array(values), cell.center, cell.radius)
            if misfit < _AIM or before / 2 < misfit < _ENOUGH:
                break
    assert model
    poles, background = model.poles(cell.radius), np.median(np.linalg.norm(values, axis=(1, 2)))
    is_real = poles.residues > background * cell.radius * np.clip(
        _ABOVE_MISFIT * misfit, _AIM, _ENOUGH
    )
    return Scan(poles.take(is_real), float(background), misfit < _ENOUGH)
