"""Maxwell's equations around a particle, to near machine precision, with no mesh and no PML."""

from ._checks import AccuracyWarning
from ._model.coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from ._model.domains import Compactified, Domain, Inner, Shell
from ._model.matching import MatchingCondition, TwistMatching, VectorMatching
from ._model.materials import Constant, Drude, DrudeLorentz, Graded, Material
from ._model.operators import Operator, TwistOperator, VectorOperator
from ._model.sources import CurrentSource, Dipole, PlaneWave, Source, TwistSource
from ._model.surfaces import Layer, Revolution, Sphere, Spheroid, Surface
from ._problem import Problem
from ._units import to_omega
from ._version import __version__
