"""From the poles of a scan to normalised modes, with errors.

At each resolution, a few solves around a pole give its place and its residue. One more, all but at
the pole, is a step of inverse iteration: it gives the field, and checks the place.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.discretisation import AxialExpansion, Expansion
from .._core.excitation import ModeExcitation, Orders
from .._core.measures import Errors, Measure
from .._core.method import Level, Probes, Resolution
from .._core.refinement import Watch, refine, watched
from .._core.settings import Settings
from .._numerics.loewner import Interpolant, Poles, leja
from .._physics.fields import FourierMode
from .._physics.geometry import Geometry
from .._solver.choice import media_at, method_for, method_of
from .._types import Array
from .scanning import respond

_CIRCLE = leja(np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8), 8)
_SMALL = 1 / 200  # the circle's radius, over the distance in which the background changes
_TWO_NODES = 1e-5  # two nodes on it give the residue to about this error
_BESIDE = 1e-13j  # the field is solved this far from the pole, where the matrix is not singular
_EXACT = 1e-11  # a mode keeps all its coefficients
_MARGIN = 3  # the place and the residue are found this far below the tolerances
_ROUGHLY = 0.1  # a field with this error still tells a mode from a pole of the gauge
_ORDINARY = 0.1  # the fields of every mode seen so far have more of the potentials' energy
_ANOTHER = 0.7  # a pole whose vector differs by more than this is not the one of the level before
# A pole may be an error of the discretisation if its reach is below this share of its scale. Those
# of the modes in the tests have more than 1e-3, and such errors up to 3e-5.
_FAINT = 3e-4


class Cluster(NamedTuple):
    """Poles that are too close together to be followed one by one."""

    poles: Poles
    background: float
    """The size of the reactions away from any pole."""
    scale: float
    """The distance in which the background changes."""
    probes: Probes
    resolution: Resolution

    @property
    def duals(self) -> Array:
        """For each pole, the combination of the probes that excites it and none of the others."""
        return np.linalg.pinv(self.poles.vectors)

    @property
    def reach(self) -> float:
        """The distance within which each of them, taken alone, outweighs the background."""
        return float(1 / (self.background * np.linalg.norm(self.duals, axis=1).max() ** 2))

    @property
    def is_faint(self) -> bool:
        """By the sum of the residues, since an error splits a double pole of the gauge in two."""
        vectors = self.poles.vectors
        return bool(np.linalg.norm(vectors @ vectors.T) < _FAINT * self.scale * self.background)


class Found(NamedTuple):
    """A cluster at one resolution."""

    cluster: Cluster
    modes: list[Expansion]
    errors: Errors
    """Of the places and of the normalisation."""
    changes: Array
    """Of the frequencies, from the level before."""


class LostError(Exception):
    """A finer resolution has no pole like this one, although it is strong."""


class _Follower:
    """Follows a cluster from one resolution to the next."""

    def __init__(
        self,
        geometry: Geometry,
        settings: Settings,
        cluster: Cluster,
        is_wanted: Callable[[Array, float], bool],
    ) -> None:
        self._geometry, self.cluster, self._is_wanted = geometry, cluster, is_wanted
        self._start, self._levels = cluster.poles.positions, 0
        media = media_at(geometry, complex(self._start.mean()))
        self.method = method_of(ModeExcitation(media, cluster.probes.m), settings)
        self.is_dismissed = False
        """Whether it is known to hold nothing for the list."""

    def solve(self, resolution: Resolution) -> Level[Found] | None:
        cluster = self.cluster._replace(resolution=resolution)
        positions = cluster.poles.positions
        # What is left of the error is less than the way that it has come.
        moved = np.abs(positions[:, None] - self._start).min(axis=1).max()
        if self._levels > 1 and not self._is_wanted(positions, moved):
            self.is_dismissed = True
            return None
        if self._levels:
            found = self._located(cluster, self.method.settings)
        elif (found := self._iterated(cluster, cluster.reach)).errors.field > _ROUGHLY:
            found = self._located(cluster, self.method.settings.for_both(_ROUGHLY))
        self._levels += 1
        if found is None:
            if self._levels <= 2 and not cluster.is_faint:
                raise LostError
            self.is_dismissed = self._levels <= 2
            return None
        is_sure = cluster.probes.conserve_charge and not cluster.is_faint
        is_mode = np.array([is_sure or _is_mode(mode) for mode in found.modes])
        if not is_mode.any():
            self.is_dismissed = True
            return None
        self.cluster = cluster._replace(poles=found.cluster.poles.take(is_mode))
        modes = list(itertools.compress(found.modes, is_mode))
        changes = (found.cluster.poles.positions - positions)[is_mode]
        return self._level(Found(self.cluster, modes, found.errors, changes), all(is_mode))

    def _level(self, found: Found, is_same: bool) -> Level[Found]:
        resolution, m = found.cluster.resolution, found.cluster.probes.m
        discretisation = self.method.discretisation(found.modes[0].media, resolution)
        orders, omegas = Orders(range(m, m + 1)), found.cluster.poles.positions
        estimator = self.method.estimator(discretisation, orders)
        for mode in found.modes:
            estimator.add(*mode.modes[0])
        measures, estimate = [Measure(omegas, abs(omegas[0]))], estimator.result()
        return Level(resolution, discretisation, orders, found, lambda: measures, estimate, is_same)

    def _located(self, cluster: Cluster, settings: Settings) -> Found | None:
        """Nodes are added in pairs around the latest estimate, until the check is passed."""
        center = complex(cluster.poles.positions.mean())
        spread = np.abs(cluster.poles.positions - center).max()
        fewest, wide = 2 if settings.field_tol > _TWO_NODES else 4, _SMALL * cluster.scale + spread
        radius = min(wide, _SMALL * cluster.reach + spread) if fewest == 2 else wide
        nodes, values, best = np.empty(0), [], None
        for pair in _CIRCLE.reshape(-1, 2):
            nodes = np.append(nodes, center + radius * pair)
            for z in nodes[-2:].tolist():
                values.append(respond(self._geometry, cluster.probes, cluster.resolution, z)[0])
            if len(nodes) < fewest:
                continue
            model = Interpolant(nodes, np.array(values), center, radius)
            poles = _successors(cluster, model.poles(cluster.scale))
            shift = abs(poles.positions.mean() - center) if poles else np.inf
            if poles and (shift < radius or len(nodes) > 2):
                lever = min(max(radius, shift) / len(nodes), cluster.reach)
                found = self._iterated(cluster._replace(poles=poles), lever)
                if best and found.errors.field > best.errors.field / 2:
                    break
                best = found
                if _MARGIN * settings.excess(*found.errors[:2]) < 1:
                    break
            center, radius = complex(poles.positions.mean()) if poles else center, wide
        return best if best and best.errors.field < _ANOTHER else None

    def _iterated(self, cluster: Cluster, lever: float) -> Found:
        """An error in a pole's place, over the `lever`, is the relative error of its field."""
        geometry, (poles, _, _, probes, resolution) = self._geometry, cluster
        omegas, modes, miss = [], [], 0.0
        for guess, dual in zip(poles.positions.tolist(), cluster.duals, strict=True):
            beside = guess + _BESIDE * abs(guess)
            reactions, solved = respond(geometry, probes, resolution, beside)
            # A dual has the reaction 1 / (ω − pole).
            step = complex(1 / (dual @ reactions @ dual))
            omega = beside - step if abs(step) < lever else guess
            # For a normalised mode with the reactions b, the residue is −2π ω b bᵀ.
            weights = dual * step * beside**2 / np.sqrt(-2 * np.pi * omega)
            mode = FourierMode(solved.order, solved.series(weights[:, None]))
            del solved
            at_pole = method_for(geometry).discretisation(media_at(geometry, omega), resolution)
            modes.append(at_pole.expansion([mode], _EXACT))
            omegas.append(omega)
            miss = max(miss, abs(beside - step - guess))
        cluster = cluster._replace(poles=Poles(np.array(omegas), poles.vectors))
        return Found(cluster, modes, Errors(miss / abs(omega), miss / lever), np.zeros(len(modes)))


def _successors(cluster: Cluster, poles: Poles) -> Poles | None:
    """Those that a cluster has become, in its order.

    The probes are the same at every resolution, so a pole is known by its vector. Within a cluster,
    the vectors may mix by a complex rotation.
    """
    from scipy.optimize import linear_sum_assignment

    before = cluster.poles
    if len(poles.positions) < len(before.positions):
        return None
    mixing = cluster.duals @ poles.vectors
    foreign = np.linalg.norm(poles.vectors - before.vectors @ mixing, axis=0) / poles.residues**0.5
    distances = np.abs(before.positions[:, None] - poles.positions) / cluster.scale
    changes = np.abs((mixing**2).sum(axis=0) - 1) + foreign + distances
    rows, chosen = linear_sum_assignment(changes)
    return poles.take(chosen) if changes[rows, chosen].max() < _ANOTHER else None


def _is_mode(expansion: Expansion) -> bool:
    """False for a pole of the potentials alone, which probes reach by their own error.

    There, A = grad Φ but for the error, so the fields have little of the potentials' energy, and
    div A + ω²εΦ has as much as they. In a mode it is the other way round.
    """
    assert isinstance(expansion, AxialExpansion)
    media, ((order, series),) = expansion.media, expansion.modes
    m, totals = order.m, np.zeros(3)
    for points in expansion.quadratures.all_volumes():
        jets, epsilon = points.jets(order, series), points.medium.permittivity
        plus, minus, axial, scalar = jets.values()
        turning = ((m + 1) * plus.value - (m - 1) * minus.value) / points.w.imag
        divergence = (plus.d_rho + minus.d_rho + turning) / 2 + axial.d_z
        gauge = np.abs(divergence / media.omega + media.omega * epsilon * scalar.value) ** 2
        electric, magnetic = (np.abs(points.fields(jets, m)) ** 2).sum(axis=1)
        vector = (np.abs(plus.value) ** 2 + np.abs(minus.value) ** 2) / 2 + np.abs(axial.value) ** 2
        densities = gauge, np.abs(epsilon) * electric + magnetic, np.abs(epsilon) * vector
        totals += [(points.weights * density).sum() for density in densities]
    residual, fields, potentials = totals
    return bool(residual / fields < (fields / potentials) ** 2 / _ORDINARY)


def polish(
    geometry: Geometry,
    settings: Settings,
    cluster: Cluster,
    is_wanted: Callable[[Array, float], bool],
) -> Found | None:
    """With the errors of the modes. None if the poles are no modes, or are not wanted.

    `is_wanted` says whether some poles matter, if they may be in error by that much.
    """
    outcome = _refined(_Follower(geometry, settings, cluster, is_wanted), None)
    return outcome and outcome[0].result._replace(errors=outcome[1])


def followed(
    geometry: Geometry, settings: Settings, cluster: Cluster, watch: Watch | None
) -> tuple[Level[Found], Errors]:
    """The last level of poles that are known to be modes."""
    outcome = _refined(_Follower(geometry, settings, cluster, lambda *_: True), watch)
    if not outcome:
        raise LostError
    return outcome


def _refined(follower: _Follower, watch: Watch | None) -> tuple[Level[Found], Errors] | None:
    method, cluster = follower.method, follower.cluster

    def solve(resolution: Resolution) -> Level[Found] | None:
        level = follower.solve(resolution)
        return level and watched(level, method.excitation, watch)

    best = refine(method, solve, cluster.resolution)
    if follower.is_dismissed or not best:
        return None
    found = best[0].result
    errors = best[1] or Errors(cluster.probes.uncertainty, 1.0)  # no second level is affordable
    least = found.modes[0].media.defect.error
    return best[0], Errors(*np.maximum(errors[:2], found.errors[:2]).clip(least).tolist())


def shift_in(geometry: Geometry, cluster: Cluster, place: int) -> complex:
    """How far one of a cluster's poles moves in slightly different materials."""
    omega, dual = complex(cluster.poles.positions[place]), cluster.duals[place]
    reactions = respond(geometry, cluster.probes, cluster.resolution, omega)[0]
    return complex(-1 / (dual @ reactions @ dual))
