"""From a rough position to a normalised mode, by residues on a small circle.

The solver is never asked for a solution at the pole itself, where it is singular.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import _checks
from .._core.discretisation import Expansion, Solved
from .._core.excitation import ON_A_CIRCLE, ModeExcitation, Orders
from .._core.measures import Measure
from .._core.method import Level, Method, Probes, Resolution
from .._core.refinement import refine
from .._core.settings import Settings
from .._numerics import contour
from .._physics.fields import FourierMode
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._solver.choice import media_at, method_for, method_of
from .._types import Array
from .mode import Resonance, normalised

_CIRCLE = np.exp(2j * np.pi * (np.arange(ON_A_CIRCLE) + 0.3) / ON_A_CIRCLE)


_CUTOFF = 1e-16  # a mode keeps all its coefficients
_APART = 150  # the circle's radius is this many times smaller than the distance to the next pole
_CENTRED = (
    1 / 3
)  # a pole is within this share of the radius from the centre, or the circle is moved
_STEADY = 0.02  # a true mode's residue changes by less than this from one level to the next
_PATIENCE = 6  # circles in a row that may fail to confirm a pole
# Against the background, a pole below the first is rounding error, and one below the second may be
# an error of the discretisation.
_NOISE, _FAINT = 1e-11, 1e-5
_OFF_GAUGE = 0.02  # the energy's share in div A + ω²εΦ: about the error in a mode, and 1 in others


class Candidate(NamedTuple):
    omega: complex
    spacing: float  # to the next pole
    probes: Probes
    resolution: Resolution
    background: float  # the size of ω² times the response, away from poles


class _Residues(NamedTuple):
    """The poles inside one circle, or else the nearest one."""

    omegas: Array
    strengths: Array
    combinations: Array  # of the probes, whose solutions have the normalised modes as residues
    solutions: list[Solved]
    weights: Array


def respond(probes: Probes, media: Media, resolution: Resolution) -> tuple[Array, Solved]:
    """The symmetric matrix of the probes' reactions with each other, and the solution behind it."""
    discretisation = method_for(media.geometry).discretisation(media, resolution)
    solved = discretisation.solve(probes.m, probes.load(discretisation))
    return solved.reaction(solved.load), solved


def _circle(
    geometry: Geometry, probes: Probes, resolution: Resolution, center: complex, radius: float
) -> _Residues | None:
    nodes, weights = center + radius * _CIRCLE, _CIRCLE / len(_CIRCLE)
    responses = [respond(probes, media_at(geometry, z), resolution) for z in nodes.tolist()]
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
    return _Residues(
        omegas[order], strengths[order], combinations[:, order], solutions, radius * weights
    )


def _residue(found: _Residues, index: int) -> FourierMode:
    parts = [
        s.series(w * found.combinations[:, [index]])
        for s, w in zip(found.solutions, found.weights, strict=True)
    ]
    series = [
        {name: np.sum([p[r][name] for p in parts], axis=0) for name in unknowns}
        for r, unknowns in enumerate(parts[0])
    ]
    return FourierMode(found.solutions[0].order, series)


def _breaks_gauge(expansion: Expansion) -> bool:
    """Whether it is a pole of the potentials alone, which probes reach by their own error."""
    media, ((order, series),) = expansion.media, expansion.modes
    m, residual, energy = order.m, 0.0, 0.0
    for points in expansion.quadratures.all_volumes():
        jets, epsilon = points.jets(order, series), points.medium.permittivity
        plus, minus, axial, scalar = jets.values()
        turning = ((m + 1) * plus.value - (m - 1) * minus.value) / points.w.imag
        divergence = (plus.d_rho + minus.d_rho + turning) / 2 + axial.d_z
        gauge = divergence / media.omega + media.omega * epsilon * scalar.value
        electric, magnetic = (np.abs(points.fields(jets, m)) ** 2).sum(axis=1)
        residual += (points.weights * np.abs(gauge) ** 2).sum()
        energy += (points.weights * (np.abs(epsilon) * electric + magnetic)).sum()
    return residual > _OFF_GAUGE * energy


class _Pole:
    """Follows a candidate from one resolution to the next."""

    def __init__(self, method: Method, candidate: Candidate) -> None:
        self._method, self._candidate = method, candidate
        self._geometry, self.center = method.excitation.media.geometry, candidate.omega
        share = candidate.spacing / abs(self.center) / _APART
        self.radius = abs(self.center) * float(np.clip(share, *candidate.probes.radii))
        self.strength = 0.0
        """Its latest residue against the background, or 0 if it has vanished."""
        self._strengths, self._circles = np.empty(0), 0

    def _residues(self, resolution: Resolution) -> _Residues | None:
        """On a circle that is centred on it."""
        candidate, reach = self._candidate, max(self._candidate.spacing, 2 * self.radius)
        while self._circles < _PATIENCE:
            self._circles += 1
            found = _circle(self._geometry, candidate.probes, resolution, self.center, self.radius)
            if found is None or abs(found.omegas[0] - candidate.omega) > reach:
                self.strength = 0.0
                return None
            self.strength = found.strengths.max() * abs(self.center) / candidate.background
            if self.strength < _NOISE:
                return None
            nearest = complex(found.omegas[np.abs(found.omegas - self.center).argmin()])
            if abs(nearest - self.center) <= _CENTRED * self.radius:
                return found
            self.center = nearest
        return None

    def solve(self, resolution: Resolution) -> Level[list[Expansion]] | None:
        """A true mode keeps its place and its residue when the resolution changes."""
        if not (found := self._residues(resolution)):
            return None
        modes, kept, probes = [], [], self._candidate.probes
        for i, omega in enumerate(found.omegas.tolist()):
            discretisation = self._method.discretisation(
                media_at(self._geometry, omega), resolution
            )
            expansion = discretisation.expansion([_residue(found, i)], _CUTOFF)
            if probes.conserve_charge or not _breaks_gauge(expansion):
                modes.append(expansion)
                kept.append(i)
        if not modes:
            self.strength = 0.0
            return None
        before, self._strengths = self._strengths, found.strengths[kept]
        is_steady = False
        if len(before) == len(kept):
            is_steady = np.abs(self._strengths / before - 1).max() < _STEADY
            if not is_steady and self.strength < _FAINT:
                return None
        if is_steady:
            self._circles = 0
        orders = Orders(range(probes.m, probes.m + 1))
        estimator = self._method.estimator(discretisation, orders)
        for expansion in modes:
            estimator.add(*expansion.modes[0])
        measures = [Measure(found.omegas[kept], abs(self.center))]
        return Level(
            resolution,
            discretisation,
            orders,
            modes,
            lambda: measures,
            estimator.result(),
            is_steady,
        )


def polish(
    geometry: Geometry, settings: Settings, candidate: Candidate, m: int
) -> tuple[list[Resonance], tuple[complex, float]]:
    """The modes at a candidate, and the circle in which there are no others."""
    method = method_of(ModeExcitation(media_at(geometry, candidate.omega), abs(m)), settings)
    pole, modes = _Pole(method, candidate), []
    level, errors = refine(method, pole.solve, candidate.resolution) or (None, None)
    if level and errors:
        modes = [normalised(mode, m, errors.observables, errors.field) for mode in level.result]
    elif pole.strength >= _FAINT:
        _checks.warn(
            f"A pole near omega = {pole.center:.6g} moves with the resolution and was left out. If "
            "a mode is there, it is too strongly damped, or the surface too rough, to be resolved."
        )
    return modes, (pole.center, 0.8 * pole.radius)
