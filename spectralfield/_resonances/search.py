"""Finding every resonance in a rectangle: contours on cells, which are halved until they settle."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from .. import _checks, _progress
from .._core.budget import RAISE_IT
from .._core.settings import Settings
from .._mesh.accuracy.corners import Corners
from .._mesh.accuracy.planning import first_mesh_plan
from .._mesh.accuracy.surface_waves import bound_wavenumber
from .._mesh.media import SceneMedia
from .._mesh.probes import Currents
from .._mesh.spaces import MeshPlan
from .._nested.accuracy.costs import mesh_cost
from .._nested.accuracy.planning import conformal_gap, first_plan
from .._nested.accuracy.reasons import flaw_of
from .._nested.geometry.domains import Geometry
from .._nested.geometry.plan import Plan
from .._nested.probes import ModeExcitation, Probes, media_at
from .._numerics import contour
from .._physics.media import Media
from .._types import Array
from .mode import Resonance
from .polishing import Candidate, polish
from .rectangle import Rectangle, check_waves, singular_points

MAX_PROBE_DEGREE = 400
_SOLVES = 10  # a search may take the time of this many
_NODES, _DEPTH, _FLOOR = 12, 5, 1e-9
_SEARCH_TOL, _MESH_SEARCH_TOL = 1e-9, 1e-4  # of the fields
_OVERHEAD = 0.01  # nominal seconds per solve that `cost` does not count


def find_resonances(
    geometry: Geometry, settings: Settings, m: int, box: Rectangle
) -> list[Resonance]:
    if geometry.is_empty:
        return []
    singular = singular_points(geometry, box)
    search = _Search(geometry, settings, abs(m), box)
    if not media_at(geometry, box.center).scatters:
        return []
    cells = [(cell, *search.resolution(cell), 0) for cell in _cells(geometry, box, singular)]
    planned = sum(seconds for *_, seconds, _ in cells)
    if planned > (allowed := _SOLVES * settings.budget.seconds):
        raise ValueError(
            f"Searching {box} would take about {planned:.0f} s, past the limit of "
            f"{allowed:.0f} s. Use a smaller rectangle, or {RAISE_IT}."
        )
    candidates: list[Candidate] = []
    while cells:
        cell, probes, plan, seconds, depth = cells.pop()
        with _progress.task(f"{len(cells) + 1} cells to go"):
            found, is_complete = search.scan(cell, probes, plan)
        if not is_complete and depth < 8 and planned + 2 * seconds <= allowed:
            planned += 2 * seconds
            cells += [(half, probes, plan, seconds, depth + 1) for half in cell.halves()]
            continue
        if not is_complete:
            _checks.warn(
                f"The search did not settle in {cell}, so modes may be missing there. Use a "
                "smaller rectangle, with less damping or further from where modes accumulate."
            )
        candidates += found
    return search.confirm(candidates, m)


def _cells(geometry: Geometry, box: Rectangle, singular: Array) -> Iterator[Rectangle]:
    """Cells that are small beside their distance to a singular point, and hold few overtones."""
    todo, count = [box], 0
    while todo:
        cell = todo.pop()
        size, media = max(cell.width, cell.height), media_at(geometry, cell.center)
        optical = max(abs(region.k.real) for region in media.regions) * geometry.extent
        if size > 1.5 * cell.distance(singular).min() or size / abs(cell.center) * optical > 4:
            todo += cell.halves()
        else:
            yield cell
        count += 1
        if count > 2000:
            raise ValueError(f"{str(box).capitalize()} holds too many modes. Use a smaller one.")


@attrs.frozen
class _Search:
    geometry: Geometry
    settings: Settings
    m: int
    box: Rectangle

    def media(self, omega: complex) -> Media:
        return media_at(self.geometry, omega)

    def resolution(self, cell: Rectangle) -> tuple[Probes | Currents, Plan | MeshPlan, float]:
        """The probes and the plan for a cell, and the nominal time of its scan."""
        nodes = cell.quadrature(5)[0]
        samples = [self.media(complex(z)) for z in (*nodes, cell.low, cell.high)]
        if self.geometry.scene:
            return self._on_mesh(
                cell, [media for media in samples if isinstance(media, SceneMedia)]
            )
        degree = max(math.ceil(max(map(_mode_degree, samples))), self.m + 2)
        if degree > MAX_PROBE_DEGREE + self.m:
            raise ValueError(
                f"Modes in {cell} may reach the angular degree {degree}, past the limit of "
                f"{MAX_PROBE_DEGREE}. Keep further from ε = −ε_outside, or use a smaller particle."
            )
        probes = Probes(self.m, degree)
        densest = max(samples, key=lambda media: max(abs(f.k) for f in media.regions))
        spheres = densest.is_isotropic
        excitation = ModeExcitation(
            densest, self.m, degree + 6 if spheres else math.ceil(1.25 * degree) + 10
        )
        plan, _, price = first_plan(excitation, self.settings.for_both(_SEARCH_TOL))
        if plan.degree < degree + 2:
            raise ValueError(
                f"n_angular={plan.degree} is too small for the modes in {cell}. "
                f"Use at least {degree + 10}, or leave it out."
            )
        return probes, plan, 4 * _NODES * (price.seconds + _OVERHEAD)

    def _on_mesh(
        self, cell: Rectangle, samples: list[SceneMedia]
    ) -> tuple[Currents, MeshPlan, float]:
        for corners in map(Corners.of, samples):
            for vertex in np.flatnonzero(corners.is_critical).tolist():
                raise ValueError(f"In {cell}, modes fill a whole line. {corners.advice(vertex)}")
        if self.geometry.box:
            check_waves(self.geometry, cell)
        settings = self.settings.for_both(_MESH_SEARCH_TOL)
        demand = ModeExcitation(
            max(samples, key=lambda x: max(abs(f.k) for f in x.regions)), self.m
        )
        plan, _ = first_mesh_plan(demand, settings, samples)
        seconds = 4 * _NODES * (mesh_cost(plan, demand, demand.needs(0)).seconds + _OVERHEAD)
        return Currents.on(samples[0], plan.mesh, self.m), plan, seconds

    def scan(
        self, cell: Rectangle, probes: Probes | Currents, plan: Any
    ) -> tuple[list[Candidate], bool]:
        path = self._within_range(cell.padded())
        nodes, weights = path.quadrature(_NODES)
        radius = abs(path.high - path.low) / 2
        # The factor ω² removes the pole that the charges have at ω = 0.
        each = _progress.steps("contour point", nodes.tolist())
        values = np.array([z**2 * probes.respond(self.media(z), plan)[0] for z in each])
        background = float(np.median(np.linalg.norm(values, axis=(1, 2))))
        found = contour.poles(
            (nodes - path.center) / radius, weights / radius, values, _DEPTH, _FLOOR * background
        )
        positions = path.center + radius * found.positions
        near = cell.distance(positions) < 0.02 * radius
        spacing = np.abs(positions[:, None] - positions) + np.diag(np.full(len(positions), radius))
        return [
            Candidate(complex(z), float(gaps.min()), probes, plan, background)
            for z, gaps in zip(positions[near], spacing[near], strict=True)
        ], found.is_complete

    def _within_range(self, path: Rectangle) -> Rectangle:
        ranges = [material.omega_range for material in self.geometry.materials]
        lowest, highest = max(r[0] for r in ranges), min(r[1] for r in ranges)
        return Rectangle(
            complex(max(path.low.real, lowest), path.low.imag),
            complex(min(path.high.real, highest), path.high.imag),
        )

    def confirm(self, candidates: list[Candidate], m: int) -> list[Resonance]:
        """Polish the candidates, and keep each true one in the rectangle once."""
        modes: list[Resonance] = []
        covered: list[tuple[complex, float]] = []
        for candidate in _progress.steps("polishing mode", candidates):
            far = self.box.distance(candidate.omega) > 1e-3 * abs(candidate.omega)
            if far or any(abs(candidate.omega - z) < r / 2 for z, r in covered):
                continue
            found, circle = polish(self.geometry, self.settings, candidate, m)
            for mode in found:
                is_new = not any(abs(mode.omega - z) < r for z, r in covered)
                slack = min(mode.error, 1e-6) * abs(mode.omega)
                if is_new and self.box.distance(mode.omega) <= slack:
                    modes.append(mode)
            if found:
                covered.append(circle)
        defect = flaw_of(self.media(self.box.center))
        modes = [
            attrs.evolve(
                mode,
                error=max(mode.error, defect.error),
                field_error=max(mode.field_error, defect.error),
            )
            for mode in modes
        ]
        worst = max(modes, key=lambda mode: mode.error, default=None)
        if worst and worst.error > self.settings.tol:
            damping = "Strong damping amplifies rounding error: raise tol, or any fixed degrees."
            _checks.warn(
                f"The resonance at omega = {worst.omega:.9g} has the estimated error "
                f"{worst.error:.1e}, for tol={self.settings.tol:.1e}. {defect.description or damping}"
            )
        return sorted(modes, key=lambda mode: mode.omega.real)


def _mode_degree(media: Media) -> float:
    """A bound on the angular degree of any mode at this frequency."""
    extent = media.geometry.extent
    degree = waves = max(abs(region.k.real) for region in media.regions) * extent
    theta = np.linspace(0.01, np.pi - 0.01, 41)
    for i, element in enumerate(media.surfaces):
        interface = media.interface_around(element.index)
        inside, outside = (medium.permittivity for medium in interface.media(interface.at(theta)))
        planar, reflection = bound_wavenumber(media.omega, interface.law_at(theta), inside, outside)
        degree = max(degree, math.hypot(planar * extent, waves) if interface.law else 0)
        if not reflection:
            continue
        # Surface plasmons: retarded as on a plane, and detuned by the curvature and by neighbours.
        w = element.chart.point(np.array([element.upper]), theta)
        speed = np.abs(element.chart.tangents(np.array([element.upper]), theta)[1])
        gaps = [1.0, speed.min() / speed.max()]
        for other in media.surfaces[max(i - 1, 0) : i + 2]:
            if other is not element:
                gaps.append(min(conformal_gap(other, point) for point in w[::5]))
        coupled = math.log(1 + reflection) / min(gaps)
        degree = max(degree, planar * extent + reflection / (2 * gaps[1] ** 0.5) + coupled)
    return 1.15 * degree + 3
