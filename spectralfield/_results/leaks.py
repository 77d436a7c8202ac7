"""The power that passes from the bodies to a substrate and its host, in the units of `faces`."""

import numpy as np

from .._excitations.source import SourceExcitation
from .._mesh.box import StratifiedExpansion
from .._mesh.discretisation import EXTERIOR, MESH
from .._mesh.grids import ElementGrid
from .._nested.grids import intensity
from .._types import Array


def through_rim(expansion: StratifiedExpansion) -> float:
    """Poynting's flux, from Green's form of the unknowns.

    The discrete equations conserve that, so a strong near field takes no digits from it.
    """
    total = 0.0
    rim, omega, operator = expansion.rim, expansion.media.omega.real, expansion.media.operator
    normals, epsilon = rim.weights * rim.outward, expansion.stack.permittivities[rim.regions, None]
    for _, series in expansion.modes:
        traces, weights = series[EXTERIOR], operator._pairing(omega)
        total += sum((weights[name] * np.vdot(*traces[name])).imag for name in traces)
        values = [np.moveaxis(rim.values(expansion.on_rim(u)), -1, 0) for u, _ in traces.values()]
        if operator._potentials:
            plus, minus, axial, scalar = values
            normal = (plus + minus) / 2 * normals.imag + axial * normals.real
            total += 2 * omega**2 * (epsilon.imag * (normal * scalar.conj()).real).sum()
        else:
            curvature = (1 / epsilon).imag * normals.imag / rim.w.imag
            total += (curvature * np.abs(values[0]) ** 2).sum() / omega**2
    return float(2 * np.pi * total)


def _lossy(expansion: StratifiedExpansion, in_bodies: bool) -> tuple[ElementGrid, Array] | None:
    """The box's elements where the bare substrate is lossy, and the weights of its heat."""
    space, media = expansion.space, expansion.media
    slabs = expansion.stack.slab_at(space.cells.middles.real[space.cell])
    is_chosen = (expansion.stack.permittivities[slabs].imag > 0) & ~space.in_pml
    elements = np.flatnonzero(is_chosen & ((space.regions >= media.scene.first_body) == in_bodies))
    if not elements.size:
        return None
    grid = ElementGrid.gauss(space, media, elements, space.degree + 2)
    return (
        grid,
        2 * np.pi * media.omega.real**2 * grid.bare_permittivity.imag * grid.volume,
    )


def _electric(expansion: StratifiedExpansion, grid: ElementGrid) -> list[Array]:
    """Of the series of each order."""
    hook = expansion.media.operator.electric
    return [
        grid.field(hook, grid.jets(grid.taken(series[MESH])), order.m)
        for order, series in expansion.modes
    ]


def in_slabs(expansion: StratifiedExpansion) -> float:
    """The heat of the series in the substrate within the box."""
    if not (found := _lossy(expansion, in_bodies=False)):
        return 0.0
    return float(sum((found[1] * intensity(own)).sum() for own in _electric(expansion, found[0])))


def displaced(expansion: StratifiedExpansion, excitation: SourceExcitation) -> float:
    """ω² ∫ Im ε_bare (|E − E_bare|² − |E|²) dV over the bodies, which extinction also holds."""
    modes = expansion.modes
    if not (found := _lossy(expansion, in_bodies=True)):
        return 0.0
    grid, weights = found
    bare, total = excitation.electric_on(grid, modes[-1].order.m), 0.0
    for (order, _), series in zip(modes, _electric(expansion, grid), strict=True):
        known = bare(order)
        whole = series + known if excitation.is_weak else series
        total += (weights * (known.conj() * (known - 2 * whole)).real).sum()
    return float(total)
