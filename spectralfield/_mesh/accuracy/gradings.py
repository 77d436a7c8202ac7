"""The cells that are too large for the detail of a graded material."""

import numpy as np

from ..._numerics import chebyshev
from ..._types import Array
from ..media import SceneMedia
from ..meshing.cells import Cells

# A grading must be this close to a polynomial of this degree in a cell. The first quadrature then
# sees all of it, and the comparison of two levels covers the rest.
_SEEN, _GRADING_DEGREE = 1e-2, 8
_ROUNDING = 1e-12  # what the series of a constant real or imaginary part still has


def too_graded(media: SceneMedia, cells: Cells) -> Array:
    """[cell, along ξ or η, side]"""
    is_long = np.zeros((len(cells), 2, 2), bool)
    for region in media.regions[:-1]:
        if max(region.degrees) <= _GRADING_DEGREE or region.defect > chebyshev.ROUGH:
            continue
        s, whole = (1 + chebyshev.nodes(max(region.degrees))) / 2, region.series[0]
        for cell in np.flatnonzero(cells.regions == region.index).tolist():
            values = region.permittivity(cells.map(np.array([[cell]]), s[:, None], s[None])[0])
            series = chebyshev.to_coefficients(
                chebyshev.to_coefficients(values + 0 * s * s[:, None], 0), 1
            )
            for part in np.real, np.imag:
                least = _SEEN * np.abs(part(whole)).reshape(-1, whole.shape[2])[1:].max()
                tails = series[_GRADING_DEGREE:], series[:, _GRADING_DEGREE:]
                is_long[cell] |= [[np.abs(part(tail)).max() > least + _ROUNDING] for tail in tails]
    return is_long
