"""A host over a substrate, as surroundings."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._core.frames import Frame
from ..._core.settings import Settings
from ..._excitations.source import FieldExcitation, place_of
from ..._physics.geometry import Geometry
from ..._physics.media import Media
from ..._units import HBAR_C
from ...materials._base import is_uniaxial
from ...operators import Operator
from ...sources import Source
from ...sources._distributions import Distribution
from ..partials import PartialSolution
from ..protocol import Surroundings
from ..radiation import Radiation
from .background import SubstrateExcitation
from .box import widest_margin
from .media import LayeredGeometry, LayeredMedia
from .pml import ANGLE, Pml
from .pml_planning import pml_for, shortest_wave
from .radiation import LayeredRadiation
from .transition import TransitionExcitation

_SMALL = 0.3  # the size parameter of a box that has no body to hold
_CLEARANCE = 0.25  # the least angle at which a wave fades along a ray


_NEED_HOST = {
    "t_matrix": "A T-matrix and an orientation average need a uniform host, but this problem has a "
    "substrate. Give it a source, such as PlaneWave(theta=np.pi), or leave out substrate=.",
    "multipoles": "Multipoles are the spherical waves of a uniform host, and a substrate has none. "
    "Use far_field or collected_power, or leave out substrate=.",
    **dict.fromkeys(
        ("force", "torque"),
        "A force or a torque is taken from the light at infinity, which over a substrate does not "
        "tell the bodies' share from the substrate's. If a closed surface around them lies in the "
        "host, integrate Maxwell's stress on it from electric and magnetic.",
    ),
}


class Layered(Surroundings):
    """Plane interfaces that cross the axis at right angles."""

    cross_sections = "scattering_up", "scattering_down"
    geometry: LayeredGeometry

    def __init__(self, geometry: LayeredGeometry) -> None:
        super().__init__(geometry)
        self.carries_twist = not any(map(is_uniaxial, geometry.slabs))
        self._by_box = {} if geometry.is_empty else {geometry.box: geometry}

    def radiation(self, partials: Sequence[PartialSolution], tol: float) -> Radiation:
        return LayeredRadiation(partials, tol)

    def background(self, media: Media, source: Source) -> FieldExcitation:
        if source._electron_path():
            return TransitionExcitation(media, source, Frame())
        return SubstrateExcitation(media, source, Frame())

    def alters(self, source: Source, operator: Operator | None) -> bool:
        """What the substrate adds to an emitter's field is written in potentials."""
        if source.position is None:
            return True
        if source._point_moments() is None or (operator and not operator._has_potentials):
            return False
        return not self.geometry.takes_free_field(np.array(source.position))

    def geometry_for(self, source: Source | None, omega: float) -> Geometry:
        geometry, size = self.geometry, _SMALL / omega
        points = [place_of(p, Frame())[0] for p in source._all_positions()] if source else []
        widest = widest_margin(omega)
        if geometry.is_empty:
            steps = size * (1 + 1j), -size
            points = [w + step for w in points for step in steps] or [size * (2 + 1j)]
        elif all(map((tight := geometry.tightened(widest)).box.holds, points)):
            return tight
        larger = geometry.holding(points, widest)
        return self._by_box.setdefault(larger.box, larger)

    def closure(self, media: Media, settings: Settings, band: Sequence[Media] = ()) -> Pml:
        return pml_for(_layered(media), settings, list(map(_layered, band)))

    def guided_wavenumber(self, media: Media, amplitude: float) -> float:
        return shortest_wave(_layered(media), self.geometry.box.margin, amplitude)

    def require(self, observable: str) -> None:
        if observable in _NEED_HOST:
            raise ValueError(_NEED_HOST[observable])

    def check(self, given: Operator | Source | None) -> None:
        if isinstance(given, Operator) and not given._is_built_in:
            raise ValueError(
                f"{type(given).__name__} cannot be used with a substrate, whose waves are known "
                "for the built-in equations only. Leave out operator=."
            )
        if isinstance(given, Operator) and not (given._has_potentials or self.carries_twist):
            raise ValueError(
                f"{type(given).__name__} cannot be used with a uniaxial substrate, whose waves are "
                "written in potentials. Leave out operator=."
            )
        if isinstance(given, Distribution):
            raise ValueError(
                f"{type(given).__name__} fills all space, and cannot be used on a substrate, "
                "whose exterior has complex coordinates. Use an emitter that has a position."
            )
        if isinstance(given, Source) and not self.geometry.has_axis:
            for _, term in given._weighted_terms():
                is_own = term.position is not None and term._point_moments() is None
                if is_own and not self.geometry.takes_free_field(np.array(term.position)):
                    raise ValueError(
                        f"The free field of {term._name_of_its_class()} does not tell what a "
                        "substrate reflects of it, and bodies on several axes have no mesh around "
                        "them to find that. Write it as a sum of Dipole and MagneticDipole."
                    )

    def check_modes(self, media: Iterable[Media], where: str) -> None:
        for layered in map(_layered, media):
            omega, guided = layered.omega, layered.guided
            if layered.stack.has_rays.any():
                raise ValueError(
                    f"Near omega = {omega.real:.6g} ({omega.real * HBAR_C:.6g} eV) this substrate "
                    "is hyperbolic, and guides rays, among which resonances cannot be sought. Keep "
                    "to frequencies at which both of its permittivities have one sign."
                )
            if guided.backward.size:
                raise ValueError(
                    f"Near omega = {omega.real:.6g} ({omega.real * HBAR_C:.6g} eV) this substrate "
                    "guides backward waves, among which resonances cannot be sought. Keep to "
                    "frequencies at which its metals have a more negative ε."
                )
            if (
                np.angle(np.append(guided.forward, layered.stack.branch_points)).min()
                < _CLEARANCE - ANGLE
            ):
                raise ValueError(
                    f"In {where} the damping is too strong for a substrate: at omega = {omega:.6g} "
                    "a wave grows along it about as fast as it oscillates. Raise the lower edge, "
                    "or min_quality."
                )


def _layered(media: Media) -> LayeredMedia:
    assert isinstance(media, LayeredMedia)
    return media
