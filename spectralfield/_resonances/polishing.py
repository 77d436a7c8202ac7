"""From a rough position to a normalised mode, by residues on a small circle.

The solver is never asked for a solution at the pole itself, where it is singular.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .. import _checks
from .._core.settings import Settings
from .._mesh.discretisation import MeshSolved
from .._mesh.probes import Currents
from .._nested.discretisation import Solved
from .._nested.expansion import FourierMode
from .._nested.geometry.domains import Geometry
from .._nested.probes import ON_A_CIRCLE, Probes, media_at
from .._numerics import contour
from .._types import Array
from .judging import Judged, MeshJudge, NestedJudge
from .mode import Resonance, normalised

_CIRCLE = np.exp(2j * np.pi * (np.arange(ON_A_CIRCLE) + 0.3) / ON_A_CIRCLE)


class Candidate(NamedTuple):
    omega: complex
    spacing: float  # to the next pole
    probes: Probes | Currents
    plan: Any
    background: float  # the size of ω² times the response, away from poles


class _Pass(NamedTuple):
    """The poles inside one circle, or else the nearest one."""

    omegas: Array
    strengths: Array
    combinations: Array  # of the probes, whose solutions have the normalised modes as residues
    solutions: list[Solved | MeshSolved]
    weights: Array


def _circle(
    geometry: Geometry, candidate: Candidate, plan: Any, center: complex, radius: float
) -> _Pass | None:
    nodes, weights = center + radius * _CIRCLE, _CIRCLE / len(_CIRCLE)
    responses = [candidate.probes.respond(media_at(geometry, z), plan) for z in nodes.tolist()]
    values = np.array([matrix for matrix, _ in responses])
    found = contour.poles(_CIRCLE, weights, values, 1, 1e-7 * float(np.abs(values).max()))
    if not len(found.positions):
        return None
    distances = np.abs(found.positions)
    keep = distances <= max(distances.min(), 0.8)
    dual = np.linalg.pinv(found.vectors)[keep]
    omegas = center + radius * found.positions[keep]
    # The rule weighs a residue at distance d by 1 / (1 − d^N), and the residue is −2π b bᵀ / ω.
    filtering = 1 / (1 - (found.positions[keep] / _CIRCLE[0]) ** len(_CIRCLE))
    residues = dual @ np.tensordot(radius * weights, values, 1) @ dual.T
    amplitudes = scipy.linalg.sqrtm(residues * (-omegas / (2 * np.pi * filtering)))
    combinations = np.linalg.solve(amplitudes, dual).T * (-omegas / (2 * np.pi * filtering))
    strengths = (
        np.abs(np.diagonal(residues) / filtering)
        * np.linalg.norm(found.vectors[:, keep], axis=0) ** 2
    )
    order = np.argsort(omegas.real)
    solutions = [solved for _, solved in responses]
    return _Pass(
        omegas[order], strengths[order], combinations[:, order], solutions, radius * weights
    )


def _residue(found: _Pass, index: int) -> FourierMode:
    parts = [
        s.series(w * found.combinations[:, [index]])
        for s, w in zip(found.solutions, found.weights, strict=True)
    ]
    series = [
        {name: np.sum([p[r][name] for p in parts], axis=0) for name in own}
        for r, own in enumerate(parts[0])
    ]
    return FourierMode(found.solutions[0].order, series)


def polish(
    geometry: Geometry, settings: Settings, candidate: Candidate, m: int
) -> tuple[list[Resonance], tuple[complex, float]]:
    """The modes at a candidate, and the circle in which there are no others.

    A true mode keeps its place and its residue when the resolution changes. Nothing else is kept.
    """
    center, plan = candidate.omega, candidate.plan
    judge = (MeshJudge if geometry.scene else NestedJudge)(
        media_at(geometry, center), settings, abs(m)
    )
    radius = abs(center) * float(np.clip(candidate.spacing / abs(center) / 150, *judge.radii))
    previous: list[tuple[Judged, float]] = []
    best: list[Resonance] = []
    strength = 0.0
    for _ in range(judge.passes):
        found = _circle(geometry, candidate, plan, center, radius)
        reach = max(candidate.spacing, 2 * radius)
        if found is None or abs(found.omegas[0] - candidate.omega) > reach:
            strength = 0.0
            break
        strength = found.strengths.max() * abs(center) / candidate.background
        if strength < 1e-11:
            break
        if np.abs(found.omegas - center).min() > radius / 3:
            center = complex(found.omegas[np.abs(found.omegas - center).argmin()])
            continue
        modes = [
            (mode, float(own))
            for i, (omega, own) in enumerate(
                zip(found.omegas.tolist(), found.strengths, strict=True)
            )
            if (mode := judge.mode(media_at(geometry, omega), plan, _residue(found, i)))
        ]
        if not modes:
            strength = 0.0
            break
        if len(previous) == len(modes):
            pairs = list(zip(previous, modes, strict=True))
            if max(abs(now / before - 1) for (_, before), (_, now) in pairs) < 0.02:
                errors = [judge.errors(before, now) for (before, _), (now, _) in pairs]
                improved = not best or max(errors)[0] < max(mode.error for mode in best)
                if improved:
                    best = [
                        normalised(x.expansion, m, *own)
                        for (x, _), own in zip(modes, errors, strict=True)
                    ]
                if not improved or max(settings.excess(*own) for own in errors) <= 1:
                    break
            elif strength < 1e-5:
                break
        previous, plan = modes, judge.finer([mode for mode, _ in modes], plan)
        if plan is None:
            break
    if not best and strength >= 1e-5:
        _checks.warn(
            f"A pole near omega = {center:.6g} moves with the resolution and was left out. If a "
            "mode is there, it is too strongly damped, or the surface too rough, to be resolved."
        )
    return best, (center, 0.8 * radius)
