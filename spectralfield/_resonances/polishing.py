"""From a rough position to a normalised mode, by residues on a small circle.

The solver is never asked for a solution at the pole itself, where it is singular.
"""

from typing import NamedTuple

import attrs
import numpy as np
import scipy.linalg

from .. import _checks
from .._numerics import contour
from .._solver.accuracy.budget import cost
from .._solver.accuracy.estimate import Estimate, Estimator
from .._solver.accuracy.refinement import refined
from .._solver.accuracy.settings import Settings
from .._solver.coupling.discretisation import Discretisation, Solved
from .._solver.drives.base import Orders
from .._solver.fields.expansion import Expansion, Mode
from .._solver.geometry.layout import Layout
from .._solver.geometry.plan import Plan
from .._types import Array
from .mode import Resonance, normalised
from .response import ProbeDrive, Probes, media_at, respond

_CIRCLE = np.exp(2j * np.pi * (np.arange(6) + 0.3) / 6)
_PASSES = 7


class Candidate(NamedTuple):
    omega: complex
    spacing: float  # to the next pole
    probes: Probes
    plan: Plan
    background: float  # the size of ω² times the response, away from poles


class _Pass(NamedTuple):
    """The poles inside one circle, or else the nearest one."""

    omegas: Array
    strengths: Array
    combinations: Array  # of the probes, whose solutions have the normalised modes as residues
    solutions: list[Solved]
    weights: Array


def _circle(
    layout: Layout, candidate: Candidate, plan: Plan, center: complex, radius: float
) -> _Pass | None:
    nodes, weights = center + radius * _CIRCLE, _CIRCLE / len(_CIRCLE)
    responses = [respond(media_at(layout, z), plan, candidate.probes) for z in nodes.tolist()]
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


def _mode(
    layout: Layout, candidate: Candidate, found: _Pass, index: int
) -> tuple[Expansion, Estimate]:
    parts = [
        s.series(w * found.combinations[:, [index]])
        for s, w in zip(found.solutions, found.weights, strict=True)
    ]
    series = [
        {name: np.sum([p[r][name] for p in parts], axis=0) for name in own}
        for r, own in enumerate(parts[0])
    ]
    solved, media = found.solutions[0], media_at(layout, complex(found.omegas[index]))
    drive = ProbeDrive(media, candidate.probes)
    own = Discretisation(media, solved.discretisation.plan)
    estimator = Estimator(own, drive, Orders(range(solved.order.m + 1)))
    estimator.add(solved.order, series)
    modes = [Mode(solved.order, series)]
    return Expansion(media, own.regions, modes, own.points, 1e-16), estimator.result()


def polish(
    layout: Layout, settings: Settings, candidate: Candidate, m: int
) -> tuple[list[Resonance], tuple[complex, float]]:
    """The modes at a candidate, and the circle in which there are no others.

    A true mode keeps its place and its residue when the resolution changes. Nothing else is kept.
    """
    center, plan = candidate.omega, candidate.plan
    radius = float(np.clip(candidate.spacing / 150, 3e-6 * abs(center), 2e-4 * abs(center)))
    previous: _Pass | None = None
    best: list[Resonance] = []
    strength = 0.0
    for _ in range(_PASSES):
        found = _circle(layout, candidate, plan, center, radius)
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
        modes = [_mode(layout, candidate, found, i) for i in range(len(found.omegas))]
        estimate = max((estimate for _, estimate in modes), key=lambda e: e.total)
        if previous and len(previous.omegas) == len(found.omegas):
            moved = np.abs(found.omegas / previous.omegas - 1)
            if np.abs(found.strengths / previous.strengths - 1).max() < 0.02:
                errors = [
                    max(e.total, float(change)) for (_, e), change in zip(modes, moved, strict=True)
                ]
                improved = not best or max(errors) < max(mode.error for mode in best)
                if improved:
                    best = [
                        normalised(x, m, error) for (x, _), error in zip(modes, errors, strict=True)
                    ]
                if not improved or max(errors) <= settings.tol:
                    break
            elif strength < 1e-5:
                break
        media = modes[0][0].media
        previous, finer = found, refined(plan, estimate, media, settings)
        plan = _nudged(plan) if finer is plan else finer
        drive = ProbeDrive(media, candidate.probes)
        if not cost(plan, drive, drive.needs(0)).is_affordable:
            break
    if not best and strength >= 1e-5:
        _checks.warn(
            f"A pole near omega = {center:.6g} moves with the resolution and was left out. If a "
            "mode is there, it is too strongly damped, or the surface too rough, to be resolved."
        )
    return best, (center, 0.8 * radius)


def _nudged(plan: Plan) -> Plan:
    """A slightly finer plan, whose errors are independent of this one's."""
    elements = tuple(e.piece(e.lower, e.upper, e.n + 1) for e in plan.elements)
    return attrs.evolve(plan, elements=elements, degree=plan.degree + 2)
