"""Whether an operator's unknowns can carry a source's field at all."""

import numpy as np

from .._model.operators import Medium
from .expansion import Known, add_mode
from .illumination import Illumination
from .regions import Order

_HIGHEST = 12


def check_representable(drive: Illumination) -> None:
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
