"""The derivatives of a mode's complex frequency.

Near its pole, a combination of the probes has the reaction 1 / f, with f = ω − pole to first order.
So the pole moves by −δf / (∂f/∂ω), and δf needs no search: it comes from solves at a fixed ω.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks, _progress
from .._core.budget import Budget
from .._core.discretisation import Solved
from .._core.measures import HONEST
from .._core.method import Level
from .._core.perturbation import Perturbation
from .._core.refinement import Watch
from .._core.settings import Settings
from .._numerics.batches import slices
from .._numerics.threads import one_thread
from .._parameters.convergence import Convergence
from .._parameters.differences import RESOLVED, Evaluate
from .._parameters.family import Family, Offset, SpecialCaseError, are_paired
from .._physics.media import Media
from .._solver.choice import media_at, method_for
from .._surroundings.choice import surroundings_of
from .._types import Array, ArrayLike
from ..materials import DrudeLorentz, Material
from ..materials._base import is_homogeneous
from .mode import Resonance
from .polishing import Cluster, followed
from .region import Rectangle, Region
from .search import find_resonances

_AROUND = 1e-3  # of its frequency: the half-width of the box in which the mode is found again
_ROUGH = 1e-4  # the tolerance of that search on a mesh
# Of the pole's reach. f is taken this far on both sides of it, which costs the square of that.
_BESIDE = 2e-5
_AT_ONCE = 8  # neighbours, each of which holds a few solutions

Fits = Sequence[tuple[Material, DrudeLorentz]]
"""Each table of a search, with the model that stood for it."""


@one_thread
@_progress.call("Differentiating")
def gradient_of(
    fits: Fits,
    budget: Budget,
    mode: Resonance,
    build: Callable[[Array], Any],
    parameters: ArrayLike,
    tol: float | None,
) -> Array:
    tol = None if tol is None else _checks.tolerance(tol)
    family = Family(build, parameters, functools.partial(_fitted, fits))

    def attempt() -> Array:
        convergence, pole = Convergence(family, tol), _Pole(family, mode, budget)
        family.warn_of(pole.media(mode.omega.real), convergence.differences.screen(pole.neighbour))
        aim = RESOLVED * convergence.tol
        found, _ = convergence.gradient(
            pole.solve,
            lambda _, level: pole.evaluator(level.result.cluster, aim),
            family.problem._settings(aim, None, budget),
        )
        convergence.warn(float(convergence.errors(found)[0]))
        return found.slopes[0, 0]

    return family.settled(attempt, tol)


def _fitted(fits: Fits, material: Material) -> Material:
    """The model that the search has used in place of a table."""
    if material.analytic or not is_homogeneous(material):
        return material
    for table, fit in fits:
        omegas = np.linspace(*fit.omega_range, 5)
        if np.array_equal(table.epsilon_at(omega=omegas), material.epsilon_at(omega=omegas)):
            return fit
    raise ValueError(
        f"{material!r} is a table that the mode was not found with. A table has no values at a "
        "complex frequency, so it cannot vary. Vary a model, such as DrudeLorentz.fit makes."
    )


class _Pole:
    """That of a mode, in the problem of the given parameters."""

    def __init__(self, family: Family, mode: Resonance, budget: Budget) -> None:
        self._family, self._budget, omega = family, budget, mode.omega
        self._geometry = surroundings_of(family.problem._geometry).geometry_for(None, omega.real)
        self._method = method_for(self._geometry)
        error = (mode.error - mode.fit_error) * abs(omega)
        box = Rectangle(omega, omega).padded(_AROUND * abs(omega) + HONEST * error)
        tol = _ROUGH if self._method.compares_levels else None
        with _checks.diverted():  # the first search has given those warnings
            settings = family.problem._settings(tol, None, self._budget)
            hits = find_resonances(self._geometry, settings, mode.m, Region(box, 0.0, False))
        hit = min(hits, key=lambda hit: abs(hit.mode.omega - omega), default=None)
        if not hit or abs(hit.mode.omega - omega) > HONEST * (error + hit.mode.error * abs(omega)):
            raise ValueError(
                f"{mode!r} is no mode of {family.problem!r}, which build makes of the parameters "
                f"{family}. Give those that the mode was found with."
            )
        self.cluster, self._place = hit.cluster, hit.place

    def solve(self, settings: Settings, watch: Watch | None) -> tuple[Any, Level[Any], float]:
        """As `convergence.Solve`."""
        level, errors = followed(self._geometry, settings, self.cluster, watch)
        self.cluster = level.result.cluster
        return None, level, errors.observables

    def evaluator(self, cluster: Cluster, tol: float) -> Evaluate:
        """It gives the poles of the neighbours, at the cluster's resolution."""
        pole, dual = complex(cluster.poles.positions[self._place]), cluster.duals[self._place]
        step, method = _BESIDE * min(cluster.reach, cluster.scale), self._method
        sides, probes = [], cluster.probes
        for sign in 1, -1:
            base = method.discretisation(self.media(pole + sign * step), cluster.resolution)
            base.kept_bytes = 1e9 * self._budget.gigabytes / 3
            sides.append(
                method.perturbation(base, {probes.m: probes.load(base)}.get, Settings(tol, 1.0))
            )

        def reaction(solved: Solved) -> complex:
            return complex(dual @ solved.reaction(solved.load) @ dual)

        def inverses(side: Perturbation, offsets: Sequence[Offset]) -> Array:
            """f, of the given problem and of the neighbours."""
            found = [reaction(side.given.solve(probes.m, side.load(probes.m)))]
            for some in slices(len(offsets), _AT_ONCE):
                others = [self._moved(x, side.given.media.omega, cluster) for x in offsets[some]]
                loaded = [(other, probes.load(other)) for other in others]
                found += map(reaction, side.solve(probes.m, loaded, are_paired(offsets[some])))
            ratios = np.array(found) / found[0]
            # A reaction that is right to first order passes through 0 where f has hardly changed.
            return (2 - ratios if method.perturbation.is_linear else 1 / ratios) / found[0]

        def poles(offsets: Sequence[Offset]) -> Array:
            above, below = (inverses(side, offsets) for side in sides)
            return (pole - step * (above + below) / (above[0] - below[0]))[:, None, None]

        return poles

    def media(self, omega: complex) -> Media:
        return media_at(self._geometry, omega)

    def neighbour(self, offset: Offset, omega: complex | None = None) -> Media:
        omega = omega or complex(self.cluster.poles.positions[self._place])
        given = self.media(omega)
        media = media_at(self._family.deformed(self._geometry, offset), omega)
        if any(media.connected(r.index) != given.connected(r.index) for r in given.regions):
            raise SpecialCaseError(offset)
        return media

    def _moved(self, offset: Offset, omega: complex, cluster: Cluster) -> Any:
        resolution = self._family.moved(cluster.resolution, self._geometry, offset)
        return self._method.discretisation(self.neighbour(offset, omega), resolution)
