"""Whether a user's source is what the solver takes it for, and fits a user's operator."""

import numpy as np

from ..._numerics import legendre
from ...operators import Medium
from ...sources import Dipole
from ..fields.expansion import Known, add_mode
from ..geometry.elements import Metric
from ..geometry.plan import Order
from .frames import on_ring
from .source import SourceDrive

_HIGHEST = 12


def inconsistency(drive: SourceDrive, points: int, highest: int) -> float:
    """How far the free field is from solving Maxwell's equations beyond its layer's surfaces.

    It must, with no source there. Then by reciprocity it has no reaction, across such a surface,
    with a test dipole on the layer's side. The rules are those that resolved the solution.
    """
    rule, count = legendre.gauss(2 * points + 64), 2 * highest + 6
    media, worst = drive.media, 0.0
    for element in media.bounding(drive.home):
        metric = Metric.of(element.chart, np.array([element.upper]), rule.theta)
        where, axes = drive.frame.ring(metric.w, 2 * np.pi * np.arange(count) / count)
        area = -1j * metric.w_theta * metric.w.imag * rule.weights / rule.sine
        normals = on_ring(area, axes)
        above = np.array([0, 0, metric.w.real.max() + max(element.semi_axes())])
        place = drive.source.position if element.index in drive.home else drive.frame.to_lab(above)
        e, h = Dipole(place, (1, 0.6j, 0.8)).free_field(where, drive.omega, drive.permittivity)
        own = drive.fields(where)
        for test in (h, e), (drive.permittivity * e, -h):  # H and E, then of its magnetic twin
            reaction = (np.cross(own, test) * normals).sum()
            size = np.linalg.norm(own, axis=-1) * np.linalg.norm(test, axis=-1) * np.abs(area)
            worst = max(worst, abs(reaction) / (size.sum() or 1.0))
    return worst


def check_representable(drive: SourceDrive) -> None:
    """Rebuild the free field from the unknowns near the axis, and refuse if it comes out wrong."""
    size = min(drive.media.layout.extent, 1 / abs(drive.k))
    origin = 0.0 if drive.point is None else drive.point.real
    reach = size if drive.point is None else max(size, 2 * drive.point.imag)
    w = origin + reach * np.array([1.0, -1.3]) + 0.05j * size
    phi, operator = np.array([0.4, 2.3]), drive.operator
    by_rho, by_z = (drive.sample(w, np.full(2, step), _HIGHEST) for step in (1j, 1.0))
    medium = Medium(drive.omega, w.imag, drive.permittivity)
    rebuilt = np.zeros((2, 3, 2), complex)
    for m in range(1 if drive.source._is_twist() else _HIGHEST):
        if signed := operator.orders(m):
            order = Order(m, {}, signed, {}, 0)
            radial, axial = by_rho(order), by_z(order)
            jets = {n: Known(radial[n][0].T, radial[n][1].T, axial[n][1].T) for n in signed}
            add_mode(rebuilt[0], m, operator.electric(jets, medium, m), phi, "electric")
            add_mode(rebuilt[1], m, operator.magnetic(jets, medium, m), phi, "magnetic")
    points = np.stack([w.imag * np.cos(phi), w.imag * np.sin(phi), w.real], axis=-1)
    exact = drive.fields(points)
    miss = np.abs([drive.frame.cartesian(field, phi) for field in rebuilt] - exact).max()
    if miss > 1e-8 * np.abs(exact).max():
        raise ValueError(
            f"{type(operator).__name__} cannot describe the field of {drive.source!r}: E and H "
            f"rebuilt from its unknowns are off by {miss / np.abs(exact).max():.1e}. Use a source "
            "of the operator's symmetry, or leave out operator=."
        )
