"""The right-hand sides that an excitation makes on a mesh."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.known_fields import KnownField
from .._excitations.distributed import DistributedExcitation
from .._model.traces import FLUX
from .._nested.subdomains.base import Traces
from .._nested.volume_loads import element_load
from .._physics.fields import Order, Series
from .._physics.interfaces import UnsupportedError
from .._physics.weak_form import current_load
from .._types import Array
from ..operators import SCALAR_POTENTIAL, VECTOR_POTENTIAL
from .ball import Ball
from .grids import Coefficients, ElementGrid
from .quadratures import EXTRA_NODES, MeshQuadratures

_AT_POLE = 1e-3  # the end of a face is on the axis if it has less than this share of its first ρ


class Lift(NamedTuple):
    """A known field on the walls of the regions whose series lack it."""

    regions: Sequence[int]
    values: Mapping[str, Array]
    """Its unknowns, laid out as `MeshLoad.skeleton`."""
    fluxes: Mapping[str, Array] = {}
    """The part of that which its fluxes make."""


class MeshLoad(NamedTuple):
    """The right-hand side of one order. Each part may lack some unknowns."""

    columns: int
    skeleton: Mapping[str, Array]
    """[term, column], with one more row that is ignored."""
    lifts: Sequence[Lift] = ()
    volumes: Coefficients = {}  # noqa: RUF012
    """The loads of all unknowns, tested with each function of each element."""
    exterior: tuple[Series, Traces] = ({}, {})
    """The particular solution there."""
    is_loaded: Array = np.zeros(0, bool)
    """For each element, whether it has `volumes`."""
    is_wanted: Array | None = None
    """Likewise whether its series are needed, unless all are."""

    def wants(self, elements: Array) -> bool:
        return self.is_wanted is None or bool(self.is_wanted[elements].any())


def field_loads(
    field: KnownField, quadratures: MeshQuadratures, order_of: Callable[[int], Order], highest: int
) -> Callable[[int], MeshLoad]:
    """The jumps of a known field on the walls of the regions where it is subtracted."""
    groups = [_lifts(field, regions, quadratures, highest) for regions in field.groups]

    def load(m: int) -> MeshLoad:
        order = order_of(m)
        lifts = [lift(order) for lift in groups]
        fluxes = {
            n: functools.reduce(np.add, (lift.fluxes[n] for lift in lifts)) for n in order.signed
        }
        return MeshLoad(field.columns(m), fluxes, lifts)

    return load


def _lifts(
    field: KnownField, regions: Sequence[int], quadratures: MeshQuadratures, highest: int
) -> Callable[[Order], Lift]:
    walls = quadratures.wall_grid(regions, quadratures.nodes + EXTRA_NODES)
    w = np.hstack([walls.ends, walls.w])
    if (piercing := field.media.geometry.piercing) and not piercing.radius:
        # The field is infinite at a pole, which takes the value of the nearest node instead.
        w[:, :2] = np.where(w[:, :2].imag < _AT_POLE * w[:, [2, -1]].imag, w[:, [2, -1]], w[:, :2])
    normals = walls.outward[:, np.r_[0, -1, : w.shape[1] - 2]]
    sides = walls.regions.repeat(w.shape[1])
    sampled = field.sample(w.ravel(), normals.ravel(), highest, sides)
    stiffnesses = quadratures.media.stiffnesses(walls.regions)
    # In a uniaxial slab the flux of Φ is −n·D but for A, and so has a term in E_z.
    axial = quadratures.media.anisotropies(walls.regions)[:, None] * normals.real
    if axial.any():
        upwards = field.sample(w.ravel(), np.ones(w.size), highest, sides)

    def lift(order: Order) -> Lift:
        found, columns, loads, lifts = sampled(order), field.columns(order.m), {}, {}
        for name, mu in order.signed.items():
            value, flux = found.get(name, np.zeros((2, w.size, columns))).reshape(2, *w.shape, -1)
            flux = stiffnesses[name][:, None, None] * flux
            if name == SCALAR_POTENTIAL and axial.any():
                jets = upwards(order)
                flux -= axial[..., None] * (jets["z"][0] - jets[name][1]).reshape(flux.shape)
            loads[name] = -walls.tested(flux[:, 2:])
            lifts[name] = walls.projected(value[:, :2], value[:, 2:])
            lifts[name][quadratures.space.on_axis if mu else []] = 0
        return Lift(regions, lifts, loads)

    return lift


def contrast_loads(
    field: KnownField, quadratures: MeshQuadratures, order_of: Callable[[int], Order], highest: int
) -> Callable[[int], MeshLoad]:
    """The loads of a weak scatterer, whose current is ω² (ε − ε_background) E."""
    space, media, omega = quadratures.space, quadratures.media, field.media.omega
    elements = np.flatnonzero(is_loaded := ~np.isin(space.owners, field.source_regions))
    grid = ElementGrid.gauss(space, media, elements, quadratures.nodes)
    middles = space.cells.middles[space.cell[elements], None, None]
    across = grid.permittivity - media.background_permittivity(middles)
    along = grid.permittivity + grid.anisotropy - media.background_permittivity(middles, True)
    factor = omega**2 * np.array([across, across, along])[:, None]
    electric = field.electric(grid.w, highest)

    def load(m: int) -> MeshLoad:
        current = factor * np.array(electric(order_of(m), None))
        values = current_load(current, m, grid.w.imag, omega)
        loads = {name: grid.tested(values[name]) for name in VECTOR_POTENTIAL}
        loads[SCALAR_POTENTIAL] = grid.tested(values[SCALAR_POTENTIAL], *current[::2] / omega**2)
        return MeshLoad(field.columns(m), {}, volumes=grid.padded(loads), is_loaded=is_loaded)

    return load


def distributed_load(
    excitation: DistributedExcitation, grid: ElementGrid, ball: Ball, order: Order
) -> MeshLoad:
    if excitation.on_axis:
        raise UnsupportedError(
            "This TwistSource does not vanish on the axis, so its field has no finite energy, "
            "which the elements of a scene need. Give it a factor 1 − x²."
        )
    name, solver = excitation.unknown, ball.solver
    q, theta = excitation.media.geometry.reference_family.locate(grid.w)
    if excitation.is_scalar:
        stiffness = grid.each(lambda medium: excitation.operator.equation(name, medium)[0])
        volume = grid.tested(-stiffness * excitation.scalar(q, theta))
    else:
        radial, axial = (part / grid.permittivity for part in excitation.current(q, theta))
        volume = grid.tested(axial / grid.w.imag, axial, -radial)
    basis = order.bases[name]
    load, fluxes = element_load(excitation, solver, solver.elements[0], ball.points, basis)
    series, traces = solver.particular(order, {name: [load[..., None]]})
    traces[0, FLUX, name] += fluxes[:, :1]
    volumes, everywhere = {name: volume[None]}, np.ones(len(volume), bool)
    return MeshLoad(1, {}, volumes=volumes, exterior=(series, traces), is_loaded=everywhere)
