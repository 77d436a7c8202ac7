"""What a cluster's solution says of its own error: the tails of its meshes, orders and waves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.discretisation import require_finite
from .._core.excitation import Excitation, Orders
from .._mesh.accuracy.comparing import MeshEstimator
from .._mesh.quadratures import EXTERIOR, MESH
from .._numerics.linalg import phases, squared
from .._physics.fields import Order, Series
from .._types import Array
from .discretisation import ClusterDiscretisation, ClusterSolved
from .media import SubstrateClusterMedia
from .responses import Response
from .series import unpacked
from .walls import Wall, circular, converted, of_order

_SLOWEST = 0.93  # the ratio of amplitudes from one order to the next, where the tail shows none
_FASTEST = 0.1
_BINS = 5  # of the cut-off echo's range of κ. The last two show how it falls.
_FLATTEST = 0.85  # the ratio of their energies, likewise
# A field that is read from a mesh has the error of its series, and not the square of that. Across
# rods and discs, an observable's error was 0.01 to 0.2 of that for a neighbour, and 0.003 to 0.05
# for an image of unit strength. These are half of the greatest.
_BY_NEIGHBOUR, _BY_IMAGE = 0.1, 0.025


class Tail(NamedTuple):
    """What a truncated sum leaves out."""

    share: float
    """Its energy, over that of the whole."""
    rate: float
    """The logarithm of the factor by which that falls with one more order, or a whole cut-off."""


class PrototypeEstimate(NamedTuple):
    mesh: MeshEstimator
    orders: Orders
    azimuthal: Tail
    sampling: float
    """What it does to an observable that fields are read from its mesh, over their error."""


class ClusterEstimator:
    prototypes: list[PrototypeEstimate]
    cut: Tail
    """Of the echo."""
    residual: float
    iterations: int

    def __init__(
        self, discretisation: ClusterDiscretisation, excitations: Sequence[Excitation]
    ) -> None:
        """`excitations` are those of the prototypes."""
        self._discretisation, self._excitations = discretisation, excitations

    def add(
        self,
        order: Order,
        series: Sequence[Series],
        solved: ClusterSolved | None = None,
        mixing: Array | None = None,
    ) -> None:
        assert solved
        self.residual, self.iterations = solved.residual, solved.iterations
        responses = [response for response, *_ in solved.mixed]
        self.prototypes = [self._of_prototype(*each) for each in enumerate(responses)]
        sources = [response.sources for response in responses]
        spectra = self._discretisation.coupling.cut_spectra(sources)
        self.cut = max((_cut_tail(*spectrum) for spectrum in spectra), default=Tail(0.0, 1.0))

    def _of_prototype(self, prototype: int, response: Response) -> PrototypeEstimate:
        """Its mesh is judged by a mixture of the fields of its particles."""
        cluster, mesh = self._discretisation.cluster, self._discretisation.meshes[prototype]
        poses = [cluster.particles[i].pose for i in cluster.members(prototype)]
        sources = converted(circular(poses), response.sources)
        wall, radius = self._discretisation.walls[prototype], cluster.prototypes[prototype].radius
        last, tail = _azimuthal_tail(wall, radius, sources)
        # Where all orders have one phase, as in a gap, their amplitudes add up.
        dropped = last / np.expm1(tail.rate / 2)
        spread = dropped**2 / (tail.share + 1e-300)
        orders = Orders(range(wall.highest + 1), last, dropped, spread=max(spread, 1))
        estimator = MeshEstimator(mesh, self._excitations[prototype], orders)
        for m, series in enumerate(response.series):
            mixing = np.kron(np.eye(1 + (m > 0)), phases(len(poses))[:, None])
            mixed = [
                {name: values @ mixing for name, values in series[EXTERIOR].items()},
                unpacked(mesh.space, {name: mixing.T @ c for name, c in series[MESH].items()}),
            ]
            estimator.add(mesh.order(m), mixed, response.diagnostics[m])
        return PrototypeEstimate(estimator.result(), orders, tail, self._sampling(prototype))

    def _sampling(self, prototype: int) -> float:
        links, members = (
            self._discretisation.plan.links,
            self._discretisation.cluster.members(prototype),
        )
        if np.isin(links.near[:, 0], members).any():
            return _BY_NEIGHBOUR
        if not np.isin(links.imaged[:, 0], members).any():
            return 0.0
        media = self._discretisation.media
        assert isinstance(media, SubstrateClusterMedia)
        return min(_BY_IMAGE * abs(media.contrast), _BY_NEIGHBOUR)

    @property
    def shares(self) -> Array:
        """About what each truncation of the coupling does to an observable, the iteration last."""
        sampled = [p.sampling * np.sqrt(p.mesh.tails.means.max()) for p in self.prototypes]
        left = max(self.residual, np.exp(-self._discretisation.plan.digits))
        return np.array(
            [*(p.azimuthal.share for p in self.prototypes), *sampled, self.cut.share, left]
        )

    def result(self) -> "ClusterEstimator":
        require_finite(self.residual)
        return self


def _azimuthal_tail(wall: Wall, radius: float, sources: Array) -> tuple[float, Tail]:
    """With the amplitude of the last order, in the particle where that is strongest.

    Orders are taken in pairs, since a symmetry may empty every other one.
    """
    values = sources[:, len(wall) :] * wall.scales(radius)[: len(wall)]
    count = sources.shape[2]
    energies = np.array(
        [
            squared(of_order(values, m)).sum(axis=(0, 1)).reshape(-1, count).sum(axis=0)
            for m in range(wall.highest + 1)
        ]
    )
    energies[:, :] *= np.arange(1, len(energies) + 1)[:, None]  # a potential's slope grows with m
    shares = (energies / (energies.sum(axis=0) + 1e-300)).max(axis=1)
    span = max(2, len(shares) // 4)
    last, before = shares[-2:].sum(), shares[-2 - span : -span].sum()
    ratio = np.clip((last / (before + 1e-300)) ** (1 / span), _FASTEST**2, _SLOWEST**2)
    last *= ratio / (1 + ratio)
    return float(np.sqrt(last)) or 1e-150, Tail(last * ratio / (1 - ratio), -np.log(ratio))


def _cut_tail(kappa: Array, energies: Array, mirrored: Array) -> Tail:
    if not energies.any():
        return Tail(0.0, 1.0)
    order = np.argsort(kappa)
    beyond = np.cumsum(energies[order][::-1])[::-1] / max(energies.sum(), mirrored.sum())
    both, last = np.interp(kappa.max() * (1 - np.array([2, 1]) / _BINS), kappa[order], beyond)
    ratio = np.clip(last / (both - last + 1e-300), 1e-3, _FLATTEST)
    return Tail(float(last * ratio / (1 - ratio)), float(-_BINS * np.log(ratio)))
