"""Whether a user's source is what the solver takes it for, and fits a user's operator."""

import numpy as np

from .._core.frames import on_ring, rings
from .._core.quadrature import Quadratures, Wall
from .._model.jets import Known
from .._physics.contract import check_orders
from .._physics.fields import Order, add_mode
from .._physics.waves import wave_in
from .._types import Array
from ..sources import Dipole
from .source import FieldExcitation

_HIGHEST = 12  # near the axis, this many orders give any field to rounding error
_TESTED = 3  # a wrong equation shows in the first orders as well as in any


def needs_check(excitation: FieldExcitation) -> bool:
    """Whether the source or the equation is a user's own, and the field meets any surface."""
    is_own = excitation.is_sampled or not wave_in(excitation.region).is_ordinary
    return is_own and excitation.is_scattered


def inconsistency(excitation: FieldExcitation, quadratures: Quadratures, orders: range) -> float:
    """How far the free field is from solving the operator's equations beyond its layer's surfaces.

    It must, with no source there. Then by reciprocity it has no reaction, across such a surface,
    with a test source on the layer's side.
    """
    is_ordinary, worst = wave_in(excitation.region).is_ordinary, 0.0
    for wall in quadratures.walls(excitation.source_regions):
        if is_ordinary:
            worst = max(worst, _dipole_reaction(excitation, wall, orders[-1]))
        elif wall.clear is not None:
            # A test source may lie near the surface, so two rules tell what quadrature adds.
            coarse, fine = (
                _scalar_reaction(excitation, *wall.rule(n), wall.clear, orders) for n in (2, 4)
            )
            worst = max(worst, float(np.max(np.abs(fine) - 3 * np.abs(fine - coarse))))
    return worst


def _dipole_reaction(excitation: FieldExcitation, wall: Wall, highest: int) -> float:
    (w, area), count = wall.rule(2), 2 * highest + 6
    place = (
        excitation.source.position
        if wall.encloses and excitation.point is not None
        else excitation.frame.to_lab(np.array([0, 0, wall.clear]))
    )
    dipole, reactions, sizes = Dipole(place, (1, 0.6j, 0.8)), np.zeros(2, complex), np.zeros(2)
    for part in rings(len(w), count):
        where, axes = excitation.frame.ring(w[part], 2 * np.pi * np.arange(count) / count)
        fields, normals = excitation.fields(where), on_ring(area[part], axes)
        e, h = dipole.free_field(where, excitation.omega, excitation.permittivity)
        for i, test in enumerate(
            [(h, e), (excitation.permittivity * e, -h)]
        ):  # then its magnetic twin
            reactions[i] += (np.cross(fields, test) * normals).sum()
            products = np.linalg.norm(fields, axis=-1) * np.linalg.norm(test, axis=-1)
            sizes[i] += (products * np.abs(area[part])).sum()
    return float((np.abs(reactions) / (sizes + 1e-300)).max())


def _scalar_reaction(
    excitation: FieldExcitation, w: Array, normal: Array, z: float, orders: range
) -> Array:
    """Green's identity for each unknown and the first orders, with a multipole on the axis at z."""
    offset, k = w - z, excitation.k
    distance, sampled = np.abs(offset), excitation.sample(w, normal, orders[-1])
    reactions, sizes = [], []
    for m in orders[:_TESTED]:
        signed = excitation.operator.orders(m)
        for name, (value, slope) in sampled(Order(m, {}, signed, {}, 0)).items():
            # The test is ρ^μ (1/R d/dR)^μ e^{ikR}/R, here without its factor e^{ikR₀}.
            mu = abs(signed[name])
            radial = np.exp(1j * k * (distance - distance.min())) / distance
            following = radial * (1j * k - 1 / distance) / distance
            for n in range(1, mu + 1):
                radial, following = (
                    following,
                    -((2 * n + 1) * following + k**2 * radial) / distance**2,
                )
            turning = following * (offset.conj() * normal).real + mu * radial * normal.imag / w.imag
            scale = w.imag**mu / np.abs(w.imag**mu * radial).max()
            terms = np.array([scale * turning * value.T, -scale * radial * slope.T])
            reactions += terms.sum(axis=(0, 2)).tolist()
            sizes.append(np.abs(terms).sum())
    return np.array(reactions) / (max(sizes) or 1.0)


def check_representable(excitation: FieldExcitation) -> None:
    """Rebuild the free field from the unknowns near the axis, and refuse if it comes out wrong."""
    size = excitation.media.geometry.extent / max(
        1, abs(excitation.k) * excitation.media.geometry.extent
    )
    origin = 0.0 if excitation.point is None else excitation.point.real
    reach = size if excitation.point is None else max(size, 2 * excitation.point.imag)
    w = origin + reach * np.array([1.0, -1.3]) + 0.05j * size
    phi, operator = np.array([0.4, 2.3]), excitation.operator
    by_rho, by_z = (excitation.sample(w, np.full(2, step), _HIGHEST) for step in (1j, 1.0))
    medium = excitation.region.at(w)
    rebuilt = np.zeros((2, 3, 2), complex)
    for m in range(1 if excitation.source._is_twist() else _HIGHEST):
        if signed := check_orders(operator, m):
            order = Order(m, {}, signed, {}, 0)
            radial, axial = by_rho(order), by_z(order)
            jets = {n: Known(radial[n][0].T, radial[n][1].T, axial[n][1].T) for n in signed}
            add_mode(rebuilt[0], m, operator.electric(jets, medium, m), phi, "electric")
            add_mode(rebuilt[1], m, operator.magnetic(jets, medium, m), phi, "magnetic")
    points = np.stack([w.imag * np.cos(phi), w.imag * np.sin(phi), w.real], axis=-1)
    exact = excitation.fields(points)
    if not any(map(np.ndim, operator.magnetic(jets, medium, 0))):
        exact[1] = 0  # the operator has no H, and makes no use of the source's
    miss = np.abs([excitation.frame.cartesian(field, phi) for field in rebuilt] - exact).max()
    if miss > 1e-8 * np.abs(exact).max():
        raise ValueError(
            f"{type(operator).__name__} cannot describe the field of {excitation.source!r}: E "
            f"and H rebuilt from its unknowns are off by {miss / np.abs(exact).max():.1e}. Use a "
            "source of the operator's symmetry, or leave out operator=."
        )
