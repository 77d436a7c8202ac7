"""The power that passes from the bodies to a substrate and its host, in the units of `faces`."""

import numpy as np

from .._solver.coupling.skeleton import EXTERIOR, MESH
from .._solver.drives.source import SourceDrive
from .._solver.fields.grids import intensity
from .._solver.fields.stratified import StratifiedExpansion
from .._solver.regions.patches import Patches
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


def _lossy(expansion: StratifiedExpansion, in_bodies: bool) -> tuple[Patches, Array] | None:
    """The box's elements where the bare substrate is lossy, and the weights of its heat."""
    space, media = expansion.space, expansion.media
    slabs = expansion.stack.slab_at(space.cells.middles.real[space.cell])
    is_chosen = (expansion.stack.permittivities[slabs].imag > 0) & ~space.in_collar
    elements = np.flatnonzero(is_chosen & ((space.regions >= media.scene.first_body) == in_bodies))
    if not elements.size:
        return None
    patches = Patches.gauss(space, media, elements, space.degree + 2)
    return (
        patches,
        2 * np.pi * media.omega.real**2 * patches.bare_permittivity.imag * patches.volume,
    )


def _electric(expansion: StratifiedExpansion, patches: Patches) -> list[Array]:
    """Of the series of each order."""
    hook = expansion.media.operator.electric
    return [
        patches.field(hook, patches.jets(patches.taken(series[MESH])), order.m)
        for order, series in expansion.modes
    ]


def in_slabs(expansion: StratifiedExpansion) -> float:
    """The heat of the series in the substrate within the box."""
    if not (found := _lossy(expansion, in_bodies=False)):
        return 0.0
    return float(sum((found[1] * intensity(own)).sum() for own in _electric(expansion, found[0])))


def displaced(expansion: StratifiedExpansion, drive: SourceDrive) -> float:
    """ω² ∫ Im ε_bare (|E − E_bare|² − |E|²) dV over the bodies, which extinction also holds."""
    modes = expansion.modes
    if not (found := _lossy(expansion, in_bodies=True)):
        return 0.0
    patches, weights = found
    bare, total = drive.electric_on(patches, modes[-1].order.m), 0.0
    for (order, _), series in zip(modes, _electric(expansion, patches), strict=True):
        known = bare(order)
        whole = series + known if drive.is_weak else series
        total += (weights * (known.conj() * (known - 2 * whole)).real).sum()
    return float(total)
