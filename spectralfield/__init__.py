"""Maxwell's equations around a particle, to near machine precision, with no mesh and no PML."""

from . import materials, plot, testing
from ._checks import AccuracyWarning
from ._files.material import read_material
from ._model.coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from ._model.domains import Compactified, Domain, Inner, Shell
from ._model.matching import MatchingCondition, TwistMatching, VectorMatching
from ._model.materials import Constant, Drude, DrudeLorentz, Graded, Material
from ._model.operators import Operator, TwistOperator, VectorOperator
from ._model.sources import CurrentSource, Dipole, PlaneWave, Source, TwistSource
from ._model.surfaces import Layer, Revolution, Sphere, Spheroid, Surface
from ._model.tabulated import Tabulated
from ._problem import Problem
from ._sweeps.sweep import sweep
from ._units import to_omega
from ._version import __version__ as __version__

__all__ = [
    "AccuracyWarning",
    "Compactified",
    "Constant",
    "Coordinate",
    "CurrentSource",
    "Dipole",
    "Domain",
    "Drude",
    "DrudeLorentz",
    "Graded",
    "Inner",
    "Layer",
    "MatchingCondition",
    "Material",
    "OblateSpheroidal",
    "Operator",
    "PlaneWave",
    "Problem",
    "ProlateSpheroidal",
    "Revolution",
    "Shell",
    "Source",
    "Sphere",
    "Spherical",
    "Spheroid",
    "Surface",
    "Tabulated",
    "TwistMatching",
    "TwistOperator",
    "TwistSource",
    "VectorMatching",
    "VectorOperator",
    "materials",
    "plot",
    "read_material",
    "sweep",
    "testing",
    "to_omega",
]
