"""Permittivities, for the time factor exp(−iωt): loss is Im ε > 0.

`gold`, `silver` and `aluminium` are Lorentz–Drude fits, for lengths in nanometres.
`perfect_conductor` is for an innermost layer, a body, or the mirrors of a planar stack.
"""

from .. import _pickles
from ._base import Material
from ._files.database import Formula as _Formula
from ._files.reader import read_material
from ._metals import aluminium, gold, silver
from ._models import Constant, Drude, DrudeLorentz, Graded, perfect_conductor
from ._models import PerfectConductor as _PerfectConductor
from ._tabulated import Column as _Column
from ._tabulated import Measured as _Measured
from ._tabulated import Tabulated
from ._uniaxial import Uniaxial

__all__ = [
    "Constant",
    "Drude",
    "DrudeLorentz",
    "Graded",
    "Material",
    "Tabulated",
    "Uniaxial",
    "aluminium",
    "gold",
    "perfect_conductor",
    "read_material",
    "silver",
]


_pickles.publish(__name__, _Column, _Formula, _Measured, _PerfectConductor)
