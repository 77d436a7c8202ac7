"""Maxwell's equations around particles, to many digits, with no mesh to make and no PML to tune."""

from . import (
    _pickles,
    coordinates,
    domains,
    matching,
    materials,
    operators,
    plot,
    sources,
    spectral,
    surfaces,
    testing,
)
from ._checks import AccuracyWarning
from ._core.budget import Budget
from ._derivatives.gradients import Derivatives
from ._model.substrate import Substrate
from ._resonances.mode import Resonance
from ._results.observables import CrossSections, DecayRates
from ._results.solution import Solution
from ._results.system import System
from ._results.tmatrix import TMatrix
from ._sweeps.spectrum import Spectrum
from ._units import to_omega
from ._version import __version__ as __version__
from .coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from .domains import Compactified, Domain, Inner, Shell
from .matching import Impedance, MatchingCondition, Sheet, TwistMatching, VectorMatching
from .materials import (
    Constant,
    Drude,
    DrudeLorentz,
    Graded,
    Material,
    Tabulated,
    Uniaxial,
    read_material,
)
from .operators import Operator, TwistOperator, VectorOperator
from .problem import Problem, differentiate, sweep
from .sources import (
    CurrentSource,
    Dipole,
    ElectronBeam,
    GaussianBeam,
    MagneticDipole,
    PlaneWave,
    Source,
    TwistSource,
)
from .surfaces import (
    Body,
    Cylinder,
    FacetedSphere,
    Layer,
    Profile,
    Revolution,
    Sphere,
    Spheroid,
    Surface,
    Torus,
)

__all__ = [
    "AccuracyWarning",
    "Body",
    "Budget",
    "Compactified",
    "Constant",
    "Coordinate",
    "CrossSections",
    "CurrentSource",
    "Cylinder",
    "DecayRates",
    "Derivatives",
    "Dipole",
    "Domain",
    "Drude",
    "DrudeLorentz",
    "ElectronBeam",
    "FacetedSphere",
    "GaussianBeam",
    "Graded",
    "Impedance",
    "Inner",
    "Layer",
    "MagneticDipole",
    "MatchingCondition",
    "Material",
    "OblateSpheroidal",
    "Operator",
    "PlaneWave",
    "Problem",
    "Profile",
    "ProlateSpheroidal",
    "Resonance",
    "Revolution",
    "Sheet",
    "Shell",
    "Solution",
    "Source",
    "Spectrum",
    "Sphere",
    "Spherical",
    "Spheroid",
    "Substrate",
    "Surface",
    "System",
    "TMatrix",
    "Tabulated",
    "Torus",
    "TwistMatching",
    "TwistOperator",
    "TwistSource",
    "Uniaxial",
    "VectorMatching",
    "VectorOperator",
    "coordinates",
    "differentiate",
    "domains",
    "matching",
    "materials",
    "operators",
    "plot",
    "read_material",
    "sources",
    "spectral",
    "surfaces",
    "sweep",
    "testing",
    "to_omega",
]

_pickles.publish(__name__)
_pickles.answer_to_earlier_names()
