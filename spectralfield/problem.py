"""The problem: domains, a source, and the calls that solve it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import attrs
import numpy as np

from . import _checks, _progress
from ._checks import checked
from ._core.budget import Budget
from ._core.settings import MAX_ANGULAR, Settings
from ._core.workers import count_of
from ._derivatives.gradients import Derivatives, derivatives_of
from ._model.substrate import Substrate
from ._physics.geometry import MAX_BODIES, NO_RESONANCES, Geometry
from ._physics.interfaces import UnsupportedError
from ._resonances.mode import Resonance
from ._resonances.region import Region
from ._resonances.tables import resonances_of
from ._results.blocks import compute_blocks
from ._results.solution import Solution
from ._results.system import System
from ._results.tmatrix import MAX_MULTIPOLE, TMatrix
from ._solver import arranging
from ._solver.choice import geometry_of, is_too_close, media_at, settings_for
from ._surroundings.choice import surroundings_of
from ._sweeps.observing import Observe, Request
from ._sweeps.spectrum import Spectrum
from ._sweeps.sweep import labels_of, run
from ._types import Array, ArrayLike
from ._units import frequency_by_keyword, single_omega, to_omega
from .domains import Domain
from .matching import MatchingCondition
from .materials import Material
from .materials._base import as_material
from .materials._models import VACUUM
from .operators import Operator, VectorOperator
from .sources import Source
from .surfaces import Body, Layer

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

__all__ = ["Problem", "differentiate", "sweep"]


_MAX_LAYERS = 1000

Label = TypeVar("Label")


def _sequence(value: Any, name: str, kind: type, example: str) -> tuple[Any, ...]:
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise TypeError(f"{name} must be a list, such as [{example}], not {value!r}.")
    return tuple(_checks.instance(v, kind, f"{name}[{i}]", example) for i, v in enumerate(value))


def _domains(value: Sequence[Domain], name: str) -> tuple[Domain, ...]:
    if isinstance(value, Sequence) and any(isinstance(item, Layer) for item in value):
        raise TypeError("Problem(...) takes domains. For layers, use Problem.layered([...]).")
    return _sequence(value, name, Domain, "Inner(Spherical(), 8.0)")


def _source(value: Source | None, name: str) -> Source | None:
    return (
        value
        if value is None
        else _checks.instance(value, Source, name, "PlaneWave(), or a sum a + b")
    )


def _operator(value: Operator | None, name: str) -> Operator | None:
    return value if value is None else _checks.instance(value, Operator, name, "TwistOperator()")


def _degree(value: int | None, name: str) -> int | None:
    return value if value is None else _checks.integer(value, name, 2, MAX_ANGULAR)


def _conditions(
    value: Sequence[MatchingCondition | None] | None, name: str
) -> tuple[MatchingCondition | None, ...] | None:
    if value is None:
        return None
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise TypeError(f"{name} must be a list with one condition, or None, for each surface.")
    example = "Sheet(0.1j), or Impedance(0) for a perfect conductor"
    return tuple(
        v if v is None else _checks.instance(v, MatchingCondition, f"{name}[{i}]", example)
        for i, v in enumerate(value)
    )


def _around(host: Material, substrate: Substrate | None) -> tuple[Material, Substrate | None]:
    if substrate is not None:
        _checks.instance(substrate, Substrate, "substrate", "Substrate(Constant(2.25))")
    elif isinstance(host, Substrate):
        raise TypeError("host is the medium above a Substrate. Give that as substrate=.")
    return as_material(host, "host"), substrate


def _one_each(
    matching: Sequence[MatchingCondition | None] | None, count: int, plural: str, singular: str
) -> arranging.Conditions:
    given = _conditions(matching, "matching")
    if given is not None and len(given) != count:
        raise ValueError(
            f"matching has {len(given)} entries for {count} {plural}. "
            f"Give one for each {singular}'s surface, with None for a plain one."
        )
    return given or [None] * count


@attrs.frozen(repr=False)
class Problem:
    """Domains that fill space, from the centre to infinity, and what excites the field in them.

    Args:
        domains: An `Inner`, any `Shell`s and a `Compactified`, or subclasses of `Domain`.
        source: Needed by `solve`, but not by `t_matrix` or `resonances`.
        n_angular: The polynomial degree in cos θ, or None to have it chosen.
        operator: The equations. By default the twist equation where it applies, else all
            three components.
        matching: For each surface between domains, a condition, or None for the operator's own.
    """

    domains: tuple[Domain, ...] = attrs.field(converter=checked(_domains))
    source: Source | None = attrs.field(converter=checked(_source), default=None)
    n_angular: int | None = attrs.field(converter=checked(_degree), default=None, kw_only=True)
    operator: Operator | None = attrs.field(
        converter=checked(_operator), default=None, kw_only=True
    )
    matching: tuple[MatchingCondition | None, ...] | None = attrs.field(
        converter=checked(_conditions), default=None, kw_only=True
    )
    _origin: "_Origin | None" = attrs.field(default=None, kw_only=True, eq=False, alias="_origin")

    def __attrs_post_init__(self) -> None:
        if self.matching is not None and len(self.matching) != len(self.domains) - 1:
            raise ValueError(
                f"matching has {len(self.matching)} entries for {len(self.domains) - 1} surfaces. "
                "Give one for each surface, with None for a plain one."
            )
        if arranging.FOR_A_MESH.get():
            return
        # The geometry is built now, so that a bad one is refused at once.
        arranging.check_degree(self._geometry, self.n_angular)
        surroundings_of(self._geometry).check(self.operator)

    @classmethod
    def layered(
        cls,
        layers: Sequence[Layer],
        source: Source | None = None,
        host: Material = VACUUM,
        substrate: Substrate | None = None,
        *,
        operator: Operator | None = None,
        matching: Sequence[MatchingCondition | None] | None = None,
    ) -> Self:
        """A particle of nested `layers`, innermost first. Coordinates and domains are chosen.

        `matching` has one entry for each layer's surface. `substrate` is as in `scene`.
        """
        layers = _sequence(layers, "layers", Layer, "Layer(Sphere(8.0), Constant(2.25))")
        if len(layers) > _MAX_LAYERS:
            raise ValueError(f"The size limit is {_MAX_LAYERS} layers, not {len(layers)}.")
        conditions = _one_each(matching, len(layers), "layers", "layer")
        arranged = arranging.of_layers(layers, *_around(host, substrate), conditions)
        return cls._arranged(layers, arranged, source, operator, matching is not None)

    @classmethod
    def scene(
        cls,
        bodies: Sequence[Body],
        source: Source | None = None,
        host: Material = VACUUM,
        substrate: Substrate | None = None,
        *,
        operator: Operator | None = None,
        matching: Sequence[MatchingCondition | None] | None = None,
    ) -> Self:
        """`bodies` anywhere. Those that share an axis may also be nested, or overlap.

        Where two bodies overlap, the later one fills the space. An upright body also replaces the
        `substrate` where they overlap. `bodies` may be empty. `matching` has one
        entry for each body, which applies to the part of its surface that no later body hides.
        """
        bodies = _sequence(bodies, "bodies", Body, "Body(Sphere(8.0), Constant(2.25))")
        if len(bodies) > MAX_BODIES:
            raise ValueError(f"The size limit is {MAX_BODIES} bodies, not {len(bodies)}.")
        conditions = _one_each(matching, len(bodies), "bodies", "body")
        arranged = arranging.of_bodies(bodies, *_around(host, substrate), conditions)
        problem = cls._arranged(bodies, arranged, source, operator, matching is not None)
        if not arranging.FOR_A_MESH.get():
            arranging.check_visible(problem._geometry)
        return problem

    @classmethod
    def _arranged(
        cls,
        parts: Sequence[Layer | Body],
        arranged: arranging.Arrangement,
        source: Source | None,
        operator: Operator | None,
        has_conditions: bool,
    ) -> Self:
        domains, matching, owners, _ = arranged
        origin = _Origin(parts, domains, owners)
        return cls(
            domains,
            source,
            operator=operator,
            matching=matching if has_conditions else None,
            _origin=origin,
        )

    @property
    def _layers(self) -> Sequence[Layer | Body] | None:
        """The layers or the bodies, if the domains are those that were made of them."""
        return (
            self._origin.layers if self._origin and self._origin.domains == self.domains else None
        )

    @property
    def _arrangement(self) -> arranging.Arrangement:
        owners = self._origin.owners if self._origin and self._layers is not None else ()
        matching = self.matching or (None,) * (len(self.domains) - 1)
        given = arranging.Arrangement(self.domains, matching, owners)
        return arranging.about_their_axis(given) if self.domains else given

    @functools.cached_property
    def _geometry(self) -> Geometry:
        geometry = geometry_of(self._arrangement)
        return self._meshed() if self._needs_mesh(geometry, self.source) else geometry

    def _needs_mesh(self, geometry: Geometry, source: Source | None) -> bool:
        """Smooth coordinates cannot follow the field where an electron meets a surface."""
        return bool(self._layers and source and is_too_close(geometry, source))

    def _meshed(self) -> Geometry:
        assert self._layers
        return geometry_of(arranging.on_a_mesh(self._layers, self._arrangement))

    def _with_materials(self, replaced: Callable[[Material], Material]) -> Self:
        domains = tuple(arranging.with_materials(domain, replaced) for domain in self.domains)
        origin = self._origin if self._layers is not None else None
        return attrs.evolve(
            self, domains=domains, _origin=origin and attrs.evolve(origin, domains=domains)
        )

    def _settings(
        self, tol: float | None, field_tol: float | None, budget: Budget | None
    ) -> Settings:
        settings = settings_for(self._geometry, tol, field_tol, budget)
        return settings._replace(angular=self.n_angular, subdivide=self._layers is not None)

    @frequency_by_keyword
    def assemble(
        self,
        *,
        wavelength: float | None = None,
        energy: float | None = None,
        omega: float | None = None,
        tol: float | None = None,
        field_tol: float | None = None,
        budget: Budget | None = None,
    ) -> System:
        """The system at one frequency, which keeps its factors from one source to the next."""
        omega = single_omega(wavelength, energy, omega)
        settings = self._settings(tol, field_tol, budget)
        try:
            others = functools.partial(self._for_source, omega, tol, field_tol, budget)
            return System(self._geometry, omega, settings, self.operator, self.source, others)
        except UnsupportedError:
            if not (smooth := arranging.as_if_smooth(self._layers, self._geometry, self.operator)):
                raise
        geometry = geometry_of(smooth)
        return System(
            geometry,
            omega,
            settings_for(geometry, tol, field_tol, budget),
            self.operator,
            self.source,
        )

    def _for_source(
        self,
        omega: float,
        tol: float | None,
        field_tol: float | None,
        budget: Budget | None,
        source: Source,
    ) -> System | None:
        """Another system, for a source that the problem's own geometry does not suit."""
        if not self._needs_mesh(self._geometry, source):
            return None
        other = attrs.evolve(self, source=source)
        return other.assemble(omega=omega, tol=tol, field_tol=field_tol, budget=budget)

    @frequency_by_keyword
    def solve(
        self,
        *,
        wavelength: float | None = None,
        energy: float | None = None,
        omega: float | None = None,
        tol: float | None = None,
        field_tol: float | None = None,
        budget: Budget | None = None,
        progress: bool | None = None,
        workers: int = 1,
    ) -> Solution:
        """The field at one frequency, to these relative errors or with an `AccuracyWarning`.

        Args:
            tol: For cross sections, rates and the far field. By default 1e-10, or 1e-6 on a mesh.
            field_tol: For E and H at points, away from corners; 1 asks nothing of them. By
                default `tol`, or √tol on a mesh.
            budget: The time and memory that it may take; by default 60 s and 3 GB.
            progress: Whether to show it. By default, it appears after two seconds.
            workers: Processes that share the azimuthal orders of a mesh, or -1 for one per core.
                Needs the extra `parallel`.
        """
        frequency = {"wavelength": wavelength, "energy": energy, "omega": omega}
        with _progress.call("Solving", shown=progress):
            system = self.assemble(**frequency, tol=tol, field_tol=field_tol, budget=budget)
            return system._solve_once(count_of(workers))

    @frequency_by_keyword
    def t_matrix(
        self,
        *,
        wavelength: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        tol: float | None = None,
        degree: int | None = None,
        budget: Budget | None = None,
        progress: bool | None = None,
    ) -> TMatrix:
        """The T-matrix about the origin, at one frequency or a list of them. Needs no source.

        The error of each entry is within `tol` times the largest entry. `degree` fixes the highest
        l, which by default is where the entries fall below that. `budget` is for each frequency.
        """
        omegas = to_omega(wavelength=wavelength, energy=energy, omega=omega)
        if np.ndim(omegas) > 1 or not np.size(omegas):
            raise ValueError(f"Give one frequency or a flat list, not shape {np.shape(omegas)}.")
        if degree is not None:
            degree = _checks.integer(degree, "degree", 1, MAX_MULTIPOLE)
        self._require_t_matrix()
        media = [media_at(self._geometry, float(value)) for value in np.ravel(omegas)]
        settings, blocks = self._settings(tol, None, budget), []
        with _progress.call("T-matrix", len(media), progress) as task:
            for each in media:
                blocks.append(compute_blocks(each, settings, degree))
                task.advance()
        return TMatrix(tuple(blocks), np.ndim(omegas) == 0, self._layers)

    @_checks.by_keyword("m=, and the band as wavelength=, energy= or omega=")
    def resonances(
        self,
        *,
        m: int = 0,
        wavelength: tuple[float, float] | None = None,
        energy: tuple[complex, complex] | None = None,
        omega: tuple[complex, complex] | None = None,
        min_quality: float | None = None,
        tol: float | None = None,
        budget: Budget | None = None,
        progress: bool | None = None,
    ) -> list[Resonance]:
        """Every resonance of azimuthal order m in a region, sorted by frequency. Needs no source.

        The list is complete, or a warning says where it may not be. Tables are fitted as by
        `DrudeLorentz.fit`, and each mode's `fit_error` says what that costs.

        Args:
            wavelength: The two ends of a band, in which the real frequency lies.
            energy: Likewise in eV. It may also be two opposite corners of a complex rectangle.
            omega: Like `energy`.
            min_quality: The least Q. By default it is 5 in a band; a rectangle needs none.
            tol: The relative error of each complex frequency, with the defaults of `solve`.
            budget: For each solve. Scanning the region may take ten times its seconds.
        """
        m = _checks.integer(m, "m", -MAX_MULTIPOLE, MAX_MULTIPOLE)
        self._require_vector_operator("The search for resonances")
        if not self._geometry.has_axis:
            raise ValueError(NO_RESONANCES)
        settings = self._settings(tol, None, budget)
        region = Region.of(wavelength, energy, omega, min_quality)
        with _progress.call("Searching", shown=progress):
            return resonances_of(self._geometry, self._with_materials, settings, m, region)

    @frequency_by_keyword
    def spectrum(
        self,
        *,
        wavelength: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        tol: float | None = None,
        field_tol: float | None = None,
        observe: Observe | None = None,
        fit: bool = True,
        workers: int = 1,
        executor: "Executor | Client | None" = None,
        budget: Budget | None = None,
        progress: bool | None = None,
    ) -> Spectrum:
        """Observables at many frequencies. The arguments are those of `sweep`."""
        frequencies = {"wavelength": wavelength, "energy": energy, "omega": omega}
        return run(
            [self],
            None,
            frequencies,
            (tol, field_tol, budget),
            observe,
            fit,
            workers,
            executor,
            progress,
        )

    def _require_t_matrix(self) -> None:
        self._require_vector_operator("The T-matrix")
        surroundings_of(self._geometry).require("t_matrix")

    def _require_vector_operator(self, quantity: str) -> None:
        if self.operator not in (None, VectorOperator()):
            raise ValueError(
                f"{quantity} needs all three field components, not {type(self.operator).__name__}. "
                "Leave out operator=."
            )

    def __repr__(self) -> str:
        parts = self.domains if self._layers is None else self._layers
        kind = "layers" if self._layers and isinstance(parts[0], Layer) else "bodies"
        kind = "domains" if self._layers is None else kind
        body = f"{len(parts)} {kind}"
        if self._layers and len(parts) == 1:
            body = f"{self._layers[0].surface!r} of {self._layers[0].material!r}"
        if substrate := arranging.substrate_of(self.domains):
            body += f" on {substrate!r}"
        source = "" if self.source is None else f", {type(self.source).__name__}"
        return f"Problem({body}{source})"


@attrs.frozen
class _Origin:
    """What `Problem.layered` or `.scene` was given, and what was made of that."""

    layers: Sequence[Layer | Body]
    domains: tuple[Domain, ...]
    owners: tuple[int, ...]


def sweep(
    problems: Iterable[Problem] | Mapping[Label, Problem],
    *,
    wavelength: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    omega: ArrayLike | None = None,
    tol: float | None = None,
    field_tol: float | None = None,
    observe: Observe | None = None,
    fit: bool = True,
    workers: int = 1,
    executor: "Executor | Client | None" = None,
    budget: Budget | None = None,
    progress: bool | None = None,
) -> Spectrum:
    """Observables of many problems, at one frequency or many.

    Args:
        problems: A list, or a dict whose keys (a radius, say) label the results.
        tol: The relative error of each point, as for `Problem.solve`.
        field_tol: Also as for `Problem.solve`. By default it is 1, unless a function observes.
        observe: What to keep of each point: a name such as "backscattering", "multipoles" or
            "force"; a function; or a list of those. A function takes a `Solution`, or a `TMatrix`
            where there is no source, and gives a number, an array or a dict of them. By default:
            decay rates for a point source, cross sections for a wave, the loss and the emission
            for an electron, and orientation averages without a source.
        fit: Whether the solutions of a long spectrum may be interpolated between fewer solves,
            within the same tolerances.
        workers: Processes on this machine, or -1 for one per core. Needs the extra `parallel`.
        executor: Instead, a Dask `Client` or a `concurrent.futures.Executor`.
        budget: For each point, as for `Problem.solve`. The arrays that are observed may take a
            quarter of its memory in all.
        progress: Whether to show a bar. By default, one appears after two seconds.
    """
    if isinstance(problems, Problem) or not isinstance(problems, Iterable):
        raise TypeError(
            f"problems must be a list or a dict of them, not {problems!r}. For one, "
            "use Problem.spectrum."
        )
    listed = list(problems.values() if isinstance(problems, Mapping) else problems)
    if not listed:
        raise ValueError("problems is empty. Give at least one.")
    for i, problem in enumerate(listed):
        _checks.instance(problem, Problem, f"problems[{i}]", "Problem.layered(...)")
    labels = labels_of(list(problems) if isinstance(problems, Mapping) else range(len(listed)))
    frequencies = {"wavelength": wavelength, "energy": energy, "omega": omega}
    return run(
        listed,
        labels,
        frequencies,
        (tol, field_tol, budget),
        observe,
        fit,
        workers,
        executor,
        progress,
    )


def differentiate(
    build: Callable[[Array], Problem],
    parameters: ArrayLike,
    observe: Request,
    *,
    wavelength: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    omega: ArrayLike | None = None,
    tol: float | None = None,
    fit: bool = True,
    budget: Budget | None = None,
    progress: bool | None = None,
) -> Derivatives:
    """An observable with its derivatives in some parameters, at one frequency or many.

    Args:
        build: Makes a `Problem` of an array like `parameters`. It must be smooth in them, and is
            called a few times for each. It may raise an error beyond a bound.
        parameters: A flat list of real numbers.
        observe: One name or one function, as for `sweep`. A function gives a number or an array.
        tol: For `Derivatives.error`. By default 1e-8 on nested domains and 1e-6 on a mesh, or 1e-3
            there if the function reads E or H.
        fit: As for `sweep`.
        budget: For the solve at each frequency. Its memory holds for the derivatives too.
        progress: Whether to show it. By default, it appears after two seconds.
    """
    frequencies = {"wavelength": wavelength, "energy": energy, "omega": omega}
    return derivatives_of(build, parameters, observe, frequencies, tol, fit, budget, progress)
