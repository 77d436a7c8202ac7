"""Finding every resonance in a rectangle: contours on cells, which are halved until they settle."""

from collections.abc import Iterator

import attrs
import numpy as np

from .. import _checks, _progress
from .._core.budget import RAISE_IT
from .._core.method import Probes, Resolution
from .._core.settings import Settings
from .._numerics import contour
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._solver.choice import media_at, method_for
from .._types import Array
from .mode import Resonance
from .polishing import Candidate, polish, respond
from .rectangle import Rectangle, check_waves, singular_points

_SOLVES = 10  # a search may take the time of this many
# Gauss nodes on each side of a cell, Beyn's moments, and the weakest pole over the background.
_NODES, _DEPTH, _FLOOR = 12, 5, 1e-9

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
        cell, probes, resolution, seconds, depth = cells.pop()
        with _progress.task(f"{len(cells) + 1} cells to go"):
            found, is_complete = search.scan(cell, probes, resolution)
        if not is_complete and depth < 8 and planned + 2 * seconds <= allowed:
            planned += 2 * seconds
            cells += [(half, probes, resolution, seconds, depth + 1) for half in cell.halves()]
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
        if (
            size > 1.5 * cell.distance(singular).min()
            or size / abs(cell.center) * media.optical_size > 4
        ):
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

    def resolution(self, cell: Rectangle) -> tuple[Probes, Resolution, float]:
        """The probes and the resolution for a cell, and the nominal time of its scan."""
        samples = [self.media(complex(z)) for z in (*cell.quadrature(5)[0], cell.low, cell.high)]
        check_waves(self.geometry, cell)
        method = method_for(self.geometry)
        probes, resolution, price = method.probes(samples, self.settings, self.m, str(cell))
        return probes, resolution, 4 * _NODES * (price.seconds + _OVERHEAD)

    def scan(
        self, cell: Rectangle, probes: Probes, resolution: Resolution
    ) -> tuple[list[Candidate], bool]:
        path = self._within_range(cell.padded())
        nodes, weights = path.quadrature(_NODES)
        radius = abs(path.high - path.low) / 2
        # The factor ω² removes the pole that the charges have at ω = 0.
        each = _progress.steps("contour point", nodes.tolist())
        values = np.array([z**2 * respond(probes, self.media(z), resolution)[0] for z in each])
        background = float(np.median(np.linalg.norm(values, axis=(1, 2))))
        found = contour.poles(
            (nodes - path.center) / radius, weights / radius, values, _DEPTH, _FLOOR * background
        )
        positions = path.center + radius * found.positions
        near = cell.distance(positions) < 0.02 * radius
        spacing = np.abs(positions[:, None] - positions) + np.diag(np.full(len(positions), radius))
        return [
            Candidate(complex(z), float(gaps.min()), probes, resolution, background)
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
        defect = self.media(self.box.center).defect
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
                f"{worst.error:.1e}, for tol={self.settings.tol:.1e}. "
                f"{defect.description or damping}"
            )
        return sorted(modes, key=lambda mode: mode.omega.real)
