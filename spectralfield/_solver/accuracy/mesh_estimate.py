"""What one solution on a mesh says of its own error, and its field at points that others share."""

from typing import NamedTuple

import numpy as np

from ..._model.jets import Known, only
from ..._numerics import hierarchical
from ..._types import Array
from ..coupling.skeleton import EXTERIOR, MESH, MeshDiscretisation
from ..drives.base import Drive, Orders
from ..fields.expansion import add_mode
from ..geometry.plan import Order
from ..geometry.spaces import SHRINK
from ..regions.base import Series
from ..regions.patches import Patches

_NOTHING = 1e-200
_FASTEST, _SLOWEST = 0.01, 0.6  # the ratio of energies from one degree to the next
_FAINT = 0.1  # errors count against this share of the field on the rim where it is weaker still
_FAINT_ELECTRIC = 0.01  # and those of E against this share of H
# Fields are compared near the sides of elements, where their errors are largest, and within.
_NODES = np.array([1e-3, 0.27, 0.62, 0.999])
_IN_LAYERS = np.outer(SHRINK ** np.arange(1, 5), [0.999, 0.55]).ravel()
_AZIMUTHS = np.array([0.0, 1.1, 2.7])


class Tails(NamedTuple):
    """The terms that the series leave out. Arrays have the axes [element, ξ or η]."""

    shares: Array
    """Their energy over that of the cell, which is about what they do to an observable."""
    fields: Array
    """About what they do to the field, away from corners."""
    is_remote: Array
    """[element]: whether it lies so deep in a corner that `fields` is an energy too."""
    rates: Array
    """By how much one more degree would lower their energy."""
    energies: Array
    """[element]: of the whole series."""
    exterior: float
    """The share of the exterior's last terms."""
    azimuthal: float
    """The amplitude of the orders that were left out."""
    means: Array
    """Of the cells' shares, in a few ways of weighting them."""


class TailEstimator:
    """Takes the solved orders one by one, and keeps the energy of each term of each element."""

    def __init__(self, discretisation: MeshDiscretisation, orders: Orders) -> None:
        self._space, self._patches, self._orders = (
            discretisation.space,
            discretisation.patches,
            orders,
        )
        patches, self._scene = self._patches, discretisation.media.scene
        values, slopes = hierarchical.at_gauss(self._space.degree, discretisation.nodes).copy()
        # With 1 and s − ½ for the first two functions, all slopes are orthogonal.
        values[:, 0], values[:, 1], slopes[:, 0] = 1, values[:, 1] - 0.5, 0
        first, second = (patches.volume * np.abs(g) ** 2 for g in patches.gradients)
        self._norms = slopes.T**2 @ first @ values**2 + values.T**2 @ second @ slopes**2
        self._weights = _weights(discretisation)
        self._squares = self._last = np.zeros(self._norms.shape)
        self._outside = np.zeros(2)

    def add(self, order: Order, series: list[Series]) -> None:
        self._last = np.zeros(self._norms.shape)
        for name, own in series[MESH].items():
            own = own.copy()
            for view in own, own.swapaxes(2, 3):
                view[..., 1] -= view[..., 0]
                view[..., 0] += view[..., 1] / 2
            self._last += self._weights[name][:, None, None] * (own.real**2 + own.imag**2).sum(
                axis=0
            )
        self._squares = self._squares + self._last
        for name, own in series[EXTERIOR].items():
            squares = self._weights[name][0] * np.abs(own) ** 2
            self._outside += squares[-2:].sum() + squares[:, -2:].sum(), squares.sum()

    def result(self) -> Tails:
        space, terms = self._space, self._squares * self._norms
        energies, volumes = terms.sum(axis=(1, 2)), self._patches.volume.sum(axis=(1, 2))
        cells = space.cells
        on_rim = space.faces.element[cells.segments.arc[space.faces.segment] == cells.drawing.rim]
        floors = _FAINT**2 * energies[on_rim].sum() / volumes[on_rim].sum() * volumes + _NOTHING
        profiles = np.stack([terms.sum(axis=2), terms.sum(axis=1)], axis=1)
        errors, rates = _following(profiles, space.degrees, energies + _NOTHING)
        whole = np.bincount(space.cell, energies + floors)[space.cell]
        is_remote = self._scene.is_near(self._patches.w[:, [0, -1]][..., [0, -1]], SHRINK).all(
            axis=(1, 2)
        )
        outer = np.maximum.accumulate(
            np.where(is_remote & (space.layer > 0), 0, np.arange(len(space)))
        )
        fields = errors / (energies + floors)[outer, None]
        last = np.bincount(space.cell, (self._last * self._norms).sum(axis=(1, 2)))[space.cell]
        azimuthal = self._orders.dropped * max(1.0, np.sqrt(last / whole).max() / self._orders.last)
        shares, is_outermost = errors / whole[:, None], space.layer == 0
        by_cell = np.bincount(space.cell, shares.sum(axis=1))[space.cell[is_outermost]]
        weights = np.array([np.ones(len(space)), whole, volumes])[:, is_outermost]
        return Tails(
            shares,
            np.where(is_remote[:, None], fields, np.sqrt(fields)),
            is_remote,
            rates,
            energies,
            float(self._outside[0] / (self._outside[1] + _NOTHING)),
            float(azimuthal),
            weights @ by_cell / weights.sum(axis=1),
        )


def _weights(discretisation: MeshDiscretisation) -> dict[str, Array]:
    """For each unknown and element, |ε E²| + |H²| per square of the gradient."""
    space, operator, middle = discretisation.space, discretisation.operator, np.full(1, 0.5)
    patches = Patches(space, discretisation.media, np.arange(len(space)), middle, middle)
    names, one, weights = tuple(operator.orders(0)), np.ones((1, *patches.w.shape), complex), {}
    for name in names:
        jets = only(name, Known(0 * one, 0.6 * one, 0.8j * one), names)
        e, h = (
            (np.abs(patches.field(f, jets, 0)) ** 2).sum(axis=0)
            for f in (operator.electric, operator.magnetic)
        )
        found = (np.abs(patches.permittivity) * e + h).ravel()
        weights[name] = found if found.any() else np.ones(len(space))
    return weights


def _following(profiles: Array, degrees: Array, totals: Array) -> tuple[Array, Array]:
    """The energy past the last degree of profiles[element, ξ or η, degree], and its rate."""
    last = np.take_along_axis(profiles, (degrees[..., None] - np.arange(4)).clip(0), axis=2)
    tail, before = last[..., 0] + last[..., 1], last[..., 2] + last[..., 3] + _NOTHING
    mean = (tail / totals[:, None]) ** (1 / np.maximum(degrees - 2, 1))
    rates = np.where(degrees > 5, np.sqrt(np.minimum(tail, before) / before), mean).clip(
        _FASTEST, _SLOWEST
    )
    # Every other term may vanish by symmetry.
    return np.maximum(last[..., 0], rates * last[..., 1]) * rates / (1 - rates), rates


class Sampler:
    """E and H/√ε at points that depend on the mesh alone, and keep clear of its corners."""

    def __init__(self, discretisation: MeshDiscretisation, drive: Drive) -> None:
        space, media = discretisation.space, discretisation.media
        cells, xi = space.cell[space.layer == 0], np.append(_NODES, _IN_LAYERS)
        row, node = np.nonzero(
            (space.cuts[cells] > 0)[:, None] | (np.arange(len(xi)) < len(_NODES))
        )
        self._starts = np.flatnonzero(node == 0)
        elements, s = space.element_at(cells[row], xi[node])
        self._patches = patches = Patches(space, media, elements, s[:, None], _NODES)
        self._is_clear = ~media.scene.is_near(patches.w)
        self._is_outer = (
            np.abs(patches.w - media.scene.drawing.center) > 0.99 * media.scene.drawing.radius
        )
        self._phi, self._operator = (drive.azimuth + _AZIMUTHS)[:, None, None, None], drive.operator
        self._fields = np.zeros((2, 3, len(_AZIMUTHS), *patches.w.shape), complex)

    def add(self, order: Order, series: list[Series]) -> None:
        patches, m, operator = self._patches, order.m, self._operator
        jets = patches.jets(patches.taken(series[MESH]))
        add_mode(
            self._fields[0], m, patches.field(operator.electric, jets, m), self._phi, "electric"
        )
        magnetic = patches.field(operator.magnetic, jets, m) / np.sqrt(
            np.abs(patches.permittivity) + _NOTHING
        )
        add_mode(self._fields[1], m, magnetic, self._phi, "magnetic")

    def _largest(self, fields: Array) -> Array:
        """[E or H, cell]"""
        sizes = (np.linalg.norm(fields, axis=1) * self._is_clear).max(axis=(1, 3, 4))
        return np.maximum.reduceat(sizes, self._starts, axis=1)

    def change(self, coarser: "Sampler") -> float:
        """The largest difference, relative to the field in the same cell."""
        on_rim = np.linalg.norm(self._fields, axis=1)[..., self._is_outer]
        scales = np.maximum(self._largest(self._fields), _FAINT * on_rim.mean(axis=(1, 2))[:, None])
        scales = np.maximum(scales, scales[::-1] * [[_FAINT_ELECTRIC], [1.0]]) + _NOTHING
        return float((self._largest(self._fields - coarser._fields) / scales).max())
