"""Finding every resonance in a region, or saying where that is in doubt.

The region is cut into cells. Each is scanned at one resolution, with a margin for that resolution's
error. Every pole of the scan is then refined, and ends as a mode, as no mode, or as a warning.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .. import _checks, _progress
from .._core.budget import RAISE_IT, within_memory
from .._core.measures import HONEST
from .._core.method import Probes, Resolution
from .._core.settings import Settings
from .._numerics.loewner import Poles
from .._numerics.threads import one_thread
from .._physics.geometry import Geometry
from .._physics.media import Media
from .._solver.choice import media_at, method_for
from .._types import Array
from .mode import Resonance, normalised
from .polishing import Cluster, Found, LostError, polish
from .region import Rectangle, Region, place_of
from .scanning import USUAL_NODES, scan
from .singular import check_waves, singular_points

_SOLVES = 10  # the scans may take the time of this many
_OVERHEAD = 0.01  # nominal seconds per solve that `cost` does not count
# A cell is at most this many times its distance to a singular point, and the phase across the
# scene changes by at most this many radians in it.
_CLEARANCE, _PHASE = 1.5, 8.0
_MOST_CELLS, _MOST_RETRIES = 1000, 8
_CROWDED = 0.01  # in a band, no cell is made smaller than this to get nearer to a singular point
_PADDING = 0.02  # of a cell's radius, so that no pole lies among the nodes
_COARSE = 1e-2  # a scan whose poles are more uncertain than this may lack some altogether
_ALIKE = 100  # poles whose residues differ by more than this factor hardly mix
_UNSEEN = 8.0  # a field that decays by e^this on its way to a surface has too faint a pole


class _Cell(NamedTuple):
    box: Rectangle
    probes: Probes
    resolution: Resolution
    seconds: float
    """The nominal time of its scan."""
    margin: float
    """A pole of the scan may be this far from its mode."""
    retries: int = 0


class Hit(NamedTuple):
    """A mode, with the cluster that it belongs to and its place in that."""

    mode: Resonance
    cluster: Cluster
    place: int


@one_thread
def find_resonances(geometry: Geometry, settings: Settings, m: int, region: Region) -> list[Hit]:
    """Sorted by frequency."""
    if geometry.is_empty:
        return []
    search = _Search(geometry, settings, m, region)
    if not media_at(geometry, region.box.center).scatters:
        return []
    with within_memory(settings.budget):
        hits = search.run()
    for doubt in dict.fromkeys(search.doubts):
        _checks.warn(doubt)
    return sorted(hits, key=lambda hit: hit.mode.omega.real)


class _Search:
    def __init__(self, geometry: Geometry, settings: Settings, m: int, region: Region) -> None:
        self._geometry, self._settings, self._m, self._region = geometry, settings, m, region
        self._causes = singular_points(geometry, region)
        self._singular = np.array(list(self._causes))
        self._seconds_left = _SOLVES * settings.budget.seconds
        self._moved = 0.0
        """The furthest that refinement has moved a mode of the latest scan."""
        self.doubts: list[str] = []

    def _media(self, omega: complex) -> Media:
        return media_at(self._geometry, omega)

    def run(self) -> list[Hit]:
        cells = [self._planned(box) for box in self._boxes()]
        hits: list[Hit] = []
        if not self._affords(cells):
            raise ValueError(
                f"Searching {self._region} would take about {sum(c.seconds for c in cells):.0f} s, "
                f"past the limit of {self._seconds_left:.0f} s. Use a smaller region, or "
                f"{RAISE_IT}."
            )
        if (uncertainty := max((cell.probes.uncertainty for cell in cells), default=0)) > _COARSE:
            self.doubts.append(
                f"Modes may be missing anywhere in {self._region}. The budget of "
                f"{self._settings.budget} allows only a resolution that moves them by up to "
                f"{uncertainty:.0%}. Use a smaller scene, or {RAISE_IT}."
            )
        self._check_gradings()
        while cells:
            with _progress.task(f"{len(cells)} cells to go"):
                found, again = self._searched(cell := cells.pop())
            hits += _new(found, hits, cell.margin)
            cells += again
        self._check_errors([hit.mode for hit in hits])
        return hits

    def _affords(self, cells: list[_Cell]) -> bool:
        """If so, they are paid for."""
        seconds = sum(cell.seconds for cell in cells)
        if seconds > self._seconds_left or any(cell.retries > _MOST_RETRIES for cell in cells):
            return False
        self._seconds_left -= seconds
        return True

    def _scale(self, omega: complex) -> float:
        """The distance in which the response changes, but for its poles."""
        waves = abs(omega) * _PHASE / self._media(omega).optical_size
        return min(waves, float(np.abs(self._singular - omega).min()))

    def _boxes(self) -> Iterator[Rectangle]:
        todo = [self._region.box]
        for _ in range(2 * _MOST_CELLS):
            if not todo:
                return
            box = todo.pop()
            size = max(box.width, box.height)
            phase = size / abs(box.center) * self._media(box.center).optical_size
            nearest = complex(self._singular[box.distance(self._singular).argmin()])
            is_crowded = size > _CLEARANCE * box.distance(nearest)
            if is_crowded and self._region.is_band and size < _CROWDED * abs(nearest):
                self.doubts.append(
                    f"In {self._region}, modes are missing within {2 * _CROWDED:.0%} of "
                    f"{self._causes[nearest]}. Infinitely many gather there. To keep clear of it, "
                    "narrow the band or raise min_quality."
                )
            elif is_crowded or phase > _PHASE:
                todo += filter(self._region.reaches, box.halves())
            else:
                yield box
        raise ValueError(f"There are too many modes in {self._region}. Use a smaller region.")

    def _planned(self, box: Rectangle) -> _Cell:
        samples = [self._media(z) for z in (*box.outline(4).tolist(), box.low, box.high)]
        check_waves(self._geometry, self._path(box, 0.0))
        method = method_for(self._geometry)
        probes, resolution, price = method.probes(samples, self._settings, abs(self._m), str(box))
        margin = min(probes.uncertainty, _COARSE) * abs(box.high)
        return _Cell(box, probes, resolution, USUAL_NODES * (price.seconds + _OVERHEAD), margin)

    def _path(self, box: Rectangle, margin: float) -> Rectangle:
        """Where the nodes of a scan lie."""
        low, high = box.padded(margin + _PADDING * box.radius)
        ranges = [material.omega_range for material in self._geometry.materials]
        lowest, highest = max(r[0] for r in ranges), min(r[1] for r in ranges)
        return Rectangle(
            complex(max(low.real, lowest), low.imag), complex(min(high.real, highest), high.imag)
        )

    def _searched(self, cell: _Cell) -> tuple[list[Hit], list[_Cell]]:
        """Its modes, or else the cells to search in its place."""
        path = self._path(cell.box, cell.margin)
        poles, background, is_settled = scan(self._geometry, cell.probes, cell.resolution, path)
        retry = cell._replace(retries=cell.retries + 1)
        if not is_settled:
            halves = [retry._replace(box=b) for b in cell.box.halves() if self._region.reaches(b)]
            if cell.box.radius > cell.margin and self._affords(halves):
                return [], halves
            self.doubts.append(
                f"Modes may be missing in {cell.box}, where the search did not settle. Use a "
                f"region with less damping or further from where modes accumulate, or {RAISE_IT}."
            )
        self._moved = 0.0
        hits: list[Hit] = []
        near = np.flatnonzero(self._excess(cell, poles.positions) <= cell.margin)
        for members in _progress.steps("pole", _clusters(poles, near, cell.margin)):
            scale = self._scale(complex(poles.positions[members].mean()))
            cluster = Cluster(poles.take(members), background, scale, cell.probes, cell.resolution)
            hits += self._confirmed(cell, cluster)
        if (moved := self._moved) > cell.margin and cell.probes.uncertainty <= _COARSE:
            wider = [retry._replace(margin=HONEST * moved)]
            if moved < _COARSE * abs(cell.box.high) and self._affords(wider):
                return [], wider
            self.doubts.append(
                f"Modes may be missing near the edge of {cell.box}, since refinement has moved one "
                f"by {moved:.3g} in omega. Widen the region by that much, and leave the degrees to "
                "the solver."
            )
        return hits, []

    def _excess(self, cell: _Cell, omegas: Array) -> Array:
        return np.maximum(self._region.excess(omegas), cell.box.distance(omegas))

    def _confirmed(self, cell: _Cell, cluster: Cluster) -> Iterator[Hit]:
        """Those of a cluster's modes that lie in the cell, to within their error."""
        try:
            if not (found := self._polished(cell, cluster)):
                return
        except LostError:
            self.doubts.append(
                f"A mode may be missing near {place_of(cluster.poles.positions.mean())}. The pole "
                "there was left out, because a finer resolution does not confirm it. Either the "
                f"damping is too strong or the surface too rough, or else {RAISE_IT}."
            )
            return
        for i, expansion in enumerate(found.modes):
            mode = normalised(expansion, self._m, found.errors, abs(found.changes[i].imag))
            self._moved = max(self._moved, np.abs(cluster.poles.positions - mode.omega).min())
            if self._excess(cell, np.array(mode.omega)) <= HONEST * mode.error * abs(mode.omega):
                yield Hit(mode, found.cluster, i)

    def _polished(self, cell: _Cell, cluster: Cluster) -> Found | None:
        """With more digits than were asked, if only they tell whether a mode is in the region."""

        def is_wanted(omegas: Array, moved: float) -> bool:
            self._moved = max(self._moved, moved)
            return bool(self._excess(cell, omegas).min() <= HONEST * moved + cell.margin / 10)

        if not (found := polish(self._geometry, self._settings, cluster, is_wanted)):
            return None
        omegas, error = found.cluster.poles.positions.tolist(), found.errors.observables
        needed = min(map(self._region.clearance, omegas)) / abs(omegas[0]) / HONEST
        if needed < error <= self._settings.tol:
            settings = self._settings._replace(tol=max(needed, method_for(self._geometry).floor))
            with contextlib.suppress(LostError):
                finer = polish(self._geometry, settings, found.cluster, lambda *_: True)
                if finer and finer.errors.observables < error:
                    return finer
        return found

    def _check_gradings(self) -> None:
        """A grading can hold a mode so far from every surface that the probes do not reach it."""
        media = self._media(self._region.box.high.real)
        for region in media.regions:
            contrast = 0.0 if region.is_void else float(np.ptp(region.samples.real.clip(0)))
            if abs(media.omega) * math.sqrt(contrast) * self._geometry.extent > 2 * _UNSEEN:
                self.doubts.append(
                    f"Modes may be missing in {self._region}: the grading of {region.material!r} "
                    "can confine one far from every surface, where it is not seen. Put a layer of "
                    "a separate but equal material where such a mode would lie."
                )

    def _check_errors(self, modes: list[Resonance]) -> None:
        worst, tol = max(modes, key=lambda mode: mode.error, default=None), self._settings.tol
        if worst and worst.error > tol:
            usual = (
                "The budget, or rounding error that damping amplifies, sets this limit. Raise tol "
                f"or any fixed degrees, or {RAISE_IT}."
            )
            self.doubts.append(
                f"The resonance at {place_of(worst.omega)} has the estimated error "
                f"{worst.error:.1e}, for tol={tol:.1e}. "
                f"{self._media(worst.omega).defect.description or usual}"
            )


def _clusters(poles: Poles, chosen: Array, margin: float) -> list[Array]:
    """The chosen poles, with any others that the error of the scan may have mixed with them."""
    is_close = np.abs(poles.positions[:, None] - poles.positions) < margin
    is_alike = poles.residues[:, None] < _ALIKE * poles.residues
    links = is_close & is_alike & is_alike.T
    labels = connected_components(links, directed=False)[1] if len(chosen) else chosen
    return [np.flatnonzero(labels == label) for label in np.unique(labels[chosen])]


def _new(found: list[Hit], known: list[Hit], margin: float) -> Iterator[Hit]:
    """A mode near the border of two cells is found in both. Each known one accounts for one."""
    others = [hit.mode for hit in known]
    for hit in found:
        mode = hit.mode
        twin = min(others, key=lambda other: abs(other.omega - mode.omega), default=None)
        slack = HONEST * abs(mode.omega) * (mode.error + (twin.error if twin else 0))
        if twin and abs(twin.omega - mode.omega) <= min(slack, margin):
            others.remove(twin)
        else:
            yield hit
