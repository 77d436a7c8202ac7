"""What an operator's waves are like far from their source, which says how they carry power."""

from typing import NamedTuple

import numpy as np

from .._model.jets import Known, only
from .._model.waves import wavenumber
from .._types import Array
from .regions import Region

_THETA = np.array([0.4, 1.1, 2.3])
_AGREEMENT = 1e-12  # rounding error in a few operations on one plane wave


class Wave(NamedTuple):
    """A plane wave in a homogeneous medium."""

    intensity: float | None
    """Its power per area, for |E| = 1; None if that is not known. In the units of `power`."""
    is_electromagnetic: bool
    """Whether Poynting's vector is its flux. If not, that is Im(u* · stiffness · grad u)."""
    is_ordinary: bool
    """Whether it is that of Maxwell's equations with μ = 1."""
    admittance: complex = 0j
    """|H| over |E|, with its phase, if it is electromagnetic."""


def wave_in(region: Region) -> Wave:
    """Found from the fields that each unknown makes in the far zone."""
    operator, k = region.operator, region.k
    if operator._is_built_in:
        return Wave(k.real, True, True, k / region.omega)
    if not k or region.helmholtz is None:
        return Wave(None, False, False)
    names, sine, cosine = tuple(region.helmholtz.stiffness), np.sin(_THETA), np.cos(_THETA)
    jet, medium = Known(np.ones(3, complex), 1j * k * sine, 1j * k * cosine), region.at_infinity()
    with np.errstate(all="ignore"):
        electric, magnetic = (
            np.array(
                [
                    np.broadcast_arrays(sine, *field(only(n, jet, names), medium, 0))[1:]
                    for n in names
                ]
            )
            for field in (operator.electric, operator.magnetic)
        )
    turned = np.cross(np.array([sine, 0 * sine, cosine]), electric, axisa=0, axisb=1, axisc=1)
    admittance = np.vdot(turned, magnetic) / (np.vdot(turned, turned) or 1.0)
    if admittance and _agree(admittance * turned, magnetic):
        index = wavenumber(1, region.samples.item())
        is_ordinary = _agree(np.array([admittance, k / region.omega]), np.full(2, index))
        return Wave((region.omega * admittance).real, True, is_ordinary, complex(admittance))
    squares = (np.abs(electric) ** 2).sum(axis=1)
    if len(names) > 1 or not squares.all() or not _agree(squares, squares[:, :1]):
        return Wave(None, False, False)
    return Wave((region.helmholtz.stiffness[names[0]] * k).real / squares[0, 0], False, False)


def _agree(found: Array, expected: Array) -> bool:
    return bool(np.abs(found - expected).max() <= _AGREEMENT * np.abs(expected).max())
