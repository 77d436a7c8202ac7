"""The unknowns of a mesh on a tensor grid in some of its elements, or on their faces."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._model.jets import Known
from .._numerics import hierarchical
from .._numerics.curves import cross
from .._numerics.linalg import dot
from .._numerics.unassembled import real_if_real
from .._types import Array, Values
from ..operators import SCALAR_POTENTIAL, Medium
from .media import SceneMedia
from .spaces import Faces, Space

Coefficients: TypeAlias = dict[str, Array]
"""For each unknown, the series [column, element, i, j]."""

_JET = (0, 0), (1, 0), (0, 1)  # the derivatives in ξ and η


class AxialForm(NamedTuple):
    """The sum over the nodes of weights · L(test) · L(trial), where L is E_z but for a factor."""

    weights: dict[str, Array]
    """For the equation of each unknown that E_z has."""
    factors: dict[str, dict[tuple[int, int], Array]]
    """Those in L of each unknown's derivatives in ξ and η."""


class ElementGrid:
    """Arrays have the axes [column, element, ξ, η]. `elements` ascend, and so do their regions.

    `s` and `eta` are the elements' own variables: [node], or [element, node].
    """

    def __init__(
        self, space: Space, media: SceneMedia, elements: Array, s: Array, eta: Array
    ) -> None:
        self.space, self.media, self.elements = space, media, elements
        self._nodes = np.atleast_2d(s), np.atleast_2d(eta)
        self.w, self._by_xi, self._by_eta = space.map(
            elements[:, None, None], self._nodes[0][:, :, None], self._nodes[1][:, None]
        )
        self.area = np.abs(cross(self._by_xi, self._by_eta))
        """Deep in a cusp, its sign is rounding error."""

    @classmethod
    def gauss(cls, space: Space, media: SceneMedia, elements: Array, count: int) -> "ElementGrid":
        nodes = hierarchical.gauss(count)[0]
        return cls(space, media, elements, nodes, nodes)

    @classmethod
    def on_faces(cls, space: Space, media: SceneMedia, faces: Faces, count: int) -> "ElementGrid":
        """At the nodes of a `FaceGrid` whose faces all lie along ξ, or all along η."""
        variables = faces.side[:, None] * 1.0, hierarchical.gauss(count)[0]
        return cls(space, media, faces.element, *variables[:: 1 if faces.along[0] else -1])

    @functools.cached_property
    def volume(self) -> Array:
        """The weights of ∫ ρ dρ dz, on a Gauss grid."""
        weights = hierarchical.gauss(self.w.shape[1])[1]
        return np.outer(weights, weights) * self.area * self.w.imag

    @functools.cached_property
    def gradients(self) -> tuple[Array, Array]:
        """grad ξ and grad η, as complex numbers like w."""
        inverse = 1 / np.maximum(self.area, 1e-300)
        return -1j * inverse * self._by_eta, 1j * inverse * self._by_xi

    def metric(self, chosen: Array) -> tuple[Array, Array, list[Array]]:
        """For some elements, in the coordinates that the equations hold in: `volume`, ρ, and the
        products of grad ξ and grad η.
        """
        w, pml, (first, second) = self.w[chosen], self.space.plan.mesh.pml, self.gradients
        pairs = [
            (a[chosen], b[chosen]) for a, b in ((first, first), (first, second), (second, second))
        ]
        if not (pml and self.space.is_stretched[self.elements[chosen]].any()):
            return self.volume[chosen], w.imag, [(a * b.conj()).real for a, b in pairs]
        rho, radial, axial = pml.stretch(w, self.space.plan.degree)
        products = [a.real * b.real / axial**2 + a.imag * b.imag / radial**2 for a, b in pairs]
        return self.volume[chosen] * (rho / w.imag * radial * axial), rho, products

    def axial_form(self, chosen: Array) -> AxialForm:
        """Likewise what a uniaxial medium adds to the weak form."""
        w, pml, omega = self.w[chosen], self.space.plan.mesh.pml, self.media.omega
        volume, anisotropy = self.volume[chosen], real_if_real(self.anisotropy[chosen])
        first, second = (gradient[chosen] for gradient in self.gradients)
        if not self.media.operator._has_potentials:
            ordinary = real_if_real(self.permittivity[chosen])
            step = 1 / (ordinary + anisotropy) - 1 / ordinary
            curl = {(0, 0): 1 / w.imag, (1, 0): first.imag, (0, 1): second.imag}
            return AxialForm({"twist": volume * step}, {"twist": curl})
        axial: Any = 1.0
        if pml and self.space.is_stretched[self.elements[chosen]].any():
            rho, radial, axial = pml.stretch(w, self.space.plan.degree)
            volume = volume * (rho / w.imag * radial * axial)
        weights, square = volume * anisotropy, real_if_real(np.array(omega**2))
        slope = {(1, 0): -first.real / axial, (0, 1): -second.real / axial}
        return AxialForm(
            {"z": -square * weights, SCALAR_POTENTIAL: weights},
            {"z": {(0, 0): np.ones(1)}, SCALAR_POTENTIAL: slope},
        )

    @property
    def tangents(self) -> tuple[Array, Array]:
        return self._by_xi, self._by_eta

    @functools.cached_property
    def _tables(self) -> list[Array]:
        return [hierarchical.table(self.space.degree, nodes) for nodes in self._nodes]

    def runs(self) -> Iterator[tuple[int, slice]]:
        """Each region, and which of the elements it has."""
        return _runs(self.space.regions[self.elements])

    @functools.cached_property
    def _media(self) -> list[tuple[slice, Medium]]:
        return [(run, self.media.regions[region].at(self.w[run])) for region, run in self.runs()]

    def each(self, function: Callable[[Medium], Values]) -> Array:
        """Something of the medium, at all points."""
        values = np.empty(self.w.shape, complex)
        for run, medium in self._media:
            values[run] = function(medium)
        return values

    @functools.cached_property
    def permittivity(self) -> Array:
        return self.each(lambda medium: medium.permittivity)

    @functools.cached_property
    def anisotropy(self) -> Array:
        """ε_z − ε."""
        return self.each(lambda medium: medium._anisotropy)

    def jets(self, series: Coefficients) -> dict[str, Known]:
        """From the series of these elements alone."""
        (along, across), jets = self._tables, {}
        for name, coefficients in series.items():
            # In η first, so that what is the same all over an apex cancels exactly.
            plain, turned = (_times(coefficients, table) for table in across)
            jets[name] = self._jet(along[0] @ plain, along[1] @ plain, along[0] @ turned)
        return jets

    def point_jets(self, modes: Sequence[Coefficients]) -> Iterator[dict[str, Known]]:
        """For one point per entry of `elements`, from the series of the whole space."""
        along, across = (table[:, :, 0] for table in self._tables)
        series = [unknown for mode in modes for unknown in mode.values()]
        found = np.empty((3, len(self.elements), sum(map(len, series))), complex)
        for element, run in _runs(self.elements):
            i, j = self.space.degrees[element] + 1
            terms = np.concatenate([unknown[:, element, :i, :j] for unknown in series]).transpose(
                1, 2, 0
            )
            # What is the same all over an apex must cancel exactly, so the slopes in η see none.
            level = terms.copy()
            level[:, 1] -= level[:, 0]
            level[:, 0] = 0
            for total, (a, b), coefficients in zip(found, _JET, (terms, terms, level), strict=True):
                table = along[a, run, :i, None] * across[b, run, None, :j]
                total[run] = dot(table.reshape(-1, i * j), coefficients.reshape(i * j, -1))
        stops = np.cumsum([len(unknown) for unknown in series])
        parts = iter(np.split(found.swapaxes(1, 2)[..., None, None], stops, axis=1))
        return ({name: self._jet(*next(parts)) for name in mode} for mode in modes)

    def _jet(self, value: Array, by_xi: Array, by_eta: Array) -> Known:
        xi, eta = self.gradients
        d_rho = xi.imag * by_xi + eta.imag * by_eta
        return Known(value, d_rho, xi.real * by_xi + eta.real * by_eta)

    def field(self, hook: Any, jets: Mapping[str, Known], m: int, count: int = 3) -> Array:
        """[component, column, element, ξ, η], from `Operator.electric` or the like."""
        result = np.zeros((count, *next(iter(jets.values())).value.shape), complex)
        for run, medium in self._media:
            in_run = {name: Known(*(part[:, run] for part in jet)) for name, jet in jets.items()}
            for total, component in zip(result, hook(in_run, medium, m), strict=True):
                total[:, run] = component
        return result

    def tested(self, value: Array, d_rho: Any = None, d_z: Any = None) -> Array:
        """∫ (value · v + d_rho · ∂v/∂ρ + d_z · ∂v/∂z) ρ dρ dz for each v, on a Gauss grid."""
        along, across = (table[:, 0] for table in self._tables)
        total = along[0].T @ (self.volume * value) @ across[0]
        if d_rho is not None:
            first, second = (self.volume * (g.imag * d_rho + g.real * d_z) for g in self.gradients)
            total += along[1].T @ first @ across[0] + along[0].T @ second @ across[1]
        return total

    def padded(self, series: Coefficients) -> Coefficients:
        """With zeros for the other elements of the space."""
        whole = {
            n: np.zeros((len(c), len(self.space), *c.shape[2:]), complex) for n, c in series.items()
        }
        for name, values in series.items():
            whole[name][:, self.elements] = values
        return whole

    def taken(self, whole: Coefficients) -> Coefficients:
        return {name: values[:, self.elements] for name, values in whole.items()}


def _runs(ascending: Array) -> Iterator[tuple[int, slice]]:
    values, starts = np.unique(ascending, return_index=True)
    stops = [*starts[1:].tolist(), len(ascending)]
    return zip(values.tolist(), map(slice, starts.tolist(), stops), strict=False)


def _times(series: Array, table: Array) -> Array:
    """series[..., j] with table[element, node, j]; in one product if all share their nodes."""
    if len(table) > 1:
        return series @ table.swapaxes(1, 2)
    return (series.reshape(-1, series.shape[-1]) @ table[0].T).reshape(*series.shape[:-1], -1)
