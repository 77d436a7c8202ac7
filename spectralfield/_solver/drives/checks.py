"""Whether a user's source is what the solver takes it for, and fits a user's operator."""

import numpy as np

from ..._model.jets import Known
from ..._numerics import legendre
from ..._types import Array
from ...sources import Dipole
from ..fields.expansion import add_mode
from ..geometry.elements import Element, Metric
from ..geometry.plan import Order
from ..media.contract import check_orders
from ..media.waves import wave_in
from .frames import on_ring
from .source import SourceDrive

_HIGHEST = 12  # near the axis, this many orders give any field to rounding error
_TESTED = 3  # a wrong equation shows in the first orders as well as in any


def inconsistency(drive: SourceDrive, points: int, orders: range) -> float:
    """How far the free field is from solving the operator's equations beyond its layer's surfaces.

    It must, with no source there. Then by reciprocity it has no reaction, across such a surface,
    with a test source on the layer's side. The rules are those that resolved the solution.
    """
    is_ordinary = wave_in(drive.filling).is_ordinary
    if is_ordinary and not drive.is_sampled:
        return 0.0
    worst = 0.0
    for element in drive.media.bounding(drive.home):
        if is_ordinary:
            found = _dipole_reaction(drive, element, 2 * points + 64, orders[-1])
        else:
            # A test source may lie near the surface, so two rules tell what quadrature adds.
            coarse, fine = (
                _scalar_reaction(drive, element, n * points + 64, orders) for n in (2, 4)
            )
            found = float(np.max(np.abs(fine) - 3 * np.abs(fine - coarse)))
        worst = max(worst, found)
    return worst


def _above(element: Element, w: Array) -> float:
    """A z on the axis that is well outside an element's outer surface."""
    return w.real.max() + max(element.semi_axes())


def _dipole_reaction(drive: SourceDrive, element: Element, points: int, highest: int) -> float:
    rule, count, worst = legendre.gauss(points), 2 * highest + 6, 0.0
    metric = Metric.of(element.chart, np.array([element.upper]), rule.theta)
    where, axes = drive.frame.ring(metric.w, 2 * np.pi * np.arange(count) / count)
    area = -1j * metric.w_theta * metric.w.imag * rule.weights / rule.sine
    normals = on_ring(area, axes)
    above = np.array([0, 0, _above(element, metric.w)])
    place = drive.source.position if element.index in drive.home else drive.frame.to_lab(above)
    e, h = Dipole(place, (1, 0.6j, 0.8)).free_field(where, drive.omega, drive.permittivity)
    own = drive.fields(where)
    for test in (h, e), (drive.permittivity * e, -h):  # H and E, then of its magnetic twin
        reaction = (np.cross(own, test) * normals).sum()
        size = np.linalg.norm(own, axis=-1) * np.linalg.norm(test, axis=-1) * np.abs(area)
        worst = max(worst, abs(reaction) / (size.sum() or 1.0))
    return worst


def _scalar_reaction(drive: SourceDrive, element: Element, points: int, orders: range) -> Array:
    """Green's identity for each unknown and the first orders, with a multipole on the axis."""
    rule, k = legendre.gauss(points), drive.k
    metric = Metric.of(element.chart, np.array([element.upper]), rule.theta)
    w, normal = metric.w, -1j * metric.w_theta * metric.w.imag * rule.weights / rule.sine
    offset = w - (w.real[[0, -1]].mean() if element.index in drive.home else _above(element, w))
    distance, sampled = np.abs(offset), drive.sample(w, normal, orders[-1])
    reactions, sizes = [], []
    for m in orders[:_TESTED]:
        signed = drive.operator.orders(m)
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


def check_representable(drive: SourceDrive) -> None:
    """Rebuild the free field from the unknowns near the axis, and refuse if it comes out wrong."""
    size = drive.media.layout.extent / max(1, abs(drive.k) * drive.media.layout.extent)
    origin = 0.0 if drive.point is None else drive.point.real
    reach = size if drive.point is None else max(size, 2 * drive.point.imag)
    w = origin + reach * np.array([1.0, -1.3]) + 0.05j * size
    phi, operator = np.array([0.4, 2.3]), drive.operator
    by_rho, by_z = (drive.sample(w, np.full(2, step), _HIGHEST) for step in (1j, 1.0))
    medium = drive.filling.at(w)
    rebuilt = np.zeros((2, 3, 2), complex)
    for m in range(1 if drive.source._is_twist() else _HIGHEST):
        if signed := check_orders(operator, m):
            order = Order(m, {}, signed, {}, 0)
            radial, axial = by_rho(order), by_z(order)
            jets = {n: Known(radial[n][0].T, radial[n][1].T, axial[n][1].T) for n in signed}
            add_mode(rebuilt[0], m, operator.electric(jets, medium, m), phi, "electric")
            add_mode(rebuilt[1], m, operator.magnetic(jets, medium, m), phi, "magnetic")
    points = np.stack([w.imag * np.cos(phi), w.imag * np.sin(phi), w.real], axis=-1)
    exact = drive.fields(points)
    if not any(map(np.ndim, operator.magnetic(jets, medium, 0))):
        exact[1] = 0  # the operator has no H, and makes no use of the source's
    miss = np.abs([drive.frame.cartesian(field, phi) for field in rebuilt] - exact).max()
    if miss > 1e-8 * np.abs(exact).max():
        raise ValueError(
            f"{type(operator).__name__} cannot describe the field of {drive.source!r}: E and H "
            f"rebuilt from its unknowns are off by {miss / np.abs(exact).max():.1e}. Use a source "
            "of the operator's symmetry, or leave out operator=."
        )
