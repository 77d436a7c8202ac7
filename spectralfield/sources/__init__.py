"""What drives the field: sources known by their free field, and distributed ones."""

from .. import _pickles
from ._base import Source
from ._base import Sum as _Sum
from ._dipoles import Dipole, MagneticDipole
from ._distributions import CurrentSource, TwistSource, _product
from ._electrons import ElectronBeam
from ._waves import GaussianBeam, PlaneWave

__all__ = [
    "CurrentSource",
    "Dipole",
    "ElectronBeam",
    "GaussianBeam",
    "MagneticDipole",
    "PlaneWave",
    "Source",
    "TwistSource",
]

_pickles.publish(__name__, _Sum, _product)
