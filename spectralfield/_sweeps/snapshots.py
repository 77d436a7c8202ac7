"""Solutions at one fixed resolution as vectors, and the results that such vectors stand for."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from .._core.discretisation import Discretisation, Quadrilaterals
from .._core.excitation import Excitation, Orders, SourceExcitation
from .._core.measures import Errors
from .._core.method import Level, Resolution
from .._core.settings import Settings
from .._excitations.multipoles import MultipoleExcitation
from .._excitations.source import FieldExcitation
from .._physics.fields import FourierMode, Series
from .._results.blocks import BlockCollector, Blocks
from .._results.collecting import PartialCollector
from .._results.observables import CrossSections
from .._solver.choice import media_of, method_for
from .._surroundings.choice import radiation_of
from .._surroundings.directions import DirectionRule
from .._surroundings.partials import PartialSolution
from .._surroundings.radiation import UniformRadiation
from .._types import Array


class Key(NamedTuple):
    """The name of one block of an order's vector.

    - "series": one part of the series, by its place in `FourierMode.series`.
    - "far": the far field, or the entries of a T-matrix.
    - "absorbed": E in a lossy region, by its index, as in `Absorber.fields`.
    - "reaction": p* · E of the scattered field at a dipole, over the free dipole's imaginary part.

    With `Setup.has_powers`, the squared norms of "far" and "absorbed" are in the units of the
    default observables.
    """

    kind: Literal["series", "far", "absorbed", "reaction"]
    place: int = 0
    shift: int = 0
    """For derivatives, ±(1 + j) marks the block plus or minus its derivative in the parameter j."""


FAR, REACTION = Key("far"), Key("reaction")

Shapes: TypeAlias = list[dict[str, tuple[int, ...]]]
"""Of each unknown in each part of a series."""


class Snapshot(NamedTuple):
    """Of one excitation at one frequency, by azimuthal order."""

    blocks: dict[int, dict[Key, Array]]
    shapes: dict[int, Shapes]
    tail: float
    """As `Method.tail`."""
    bare_rate: float
    """A dipole's total rate without the bodies."""


@attrs.frozen(eq=False)
class Setup:
    """What all frequencies of a band share, for one excitation."""

    excitation: Excitation
    """At the highest frequency."""
    resolutions: Sequence[Resolution]
    """As in `Converged`. Snapshots are taken at the last."""
    orders: range
    rules: Sequence[DirectionRule]
    has_powers: bool
    """Whether its blocks give the default observables, so that those need no `Solution`."""
    has_reaction: bool
    """Whether a `PartialSolution` has one."""
    outermost: Key
    """The part of the series that gives the far field."""
    mesh: Quadrilaterals | None

    def suits(self, omega: float, settings: Settings) -> bool:
        """As `Method.suits`."""
        geometry, operator = self.excitation.media.geometry, self.excitation.operator
        try:
            media = media_of(geometry, omega, operator)
        except ValueError:
            return False
        return method_for(geometry).suits(media, self.resolutions[-1], settings)

    def excitation_at(self, omega: float) -> Any:
        media = self.excitation.media
        return self.excitation.at(media_of(media.geometry, omega, media.operator), self.orders[-1])

    def weight(self, unknown: str) -> float:
        """It gives the series of all unknowns one unit. A cluster's names end in their order."""
        media = self.excitation.media
        return math.sqrt(abs(media.operator._pairing(media.omega).get(unknown.split(" ")[0], 1.0)))


def collector_of(excitation: Excitation, tol: float) -> Callable[[Discretisation, Orders], Any]:
    """One that keeps all that a snapshot holds."""
    if isinstance(excitation, MultipoleExcitation):
        return functools.partial(BlockCollector, excitation, tol, records=True)
    assert isinstance(excitation, SourceExcitation)
    return functools.partial(PartialCollector, excitation, tol)


def first_setup(
    excitation: Excitation, level: Level[Any], resolutions: Sequence[Resolution], tol: float
) -> Setup:
    """From the solution at the highest frequency."""
    media, rules, mesh = excitation.media, [], level.discretisation.mesh()
    is_ohmic = excitation.operator._is_built_in and not media.special_interfaces
    has_powers = is_ohmic and all(region.has_one_permittivity for region in media.regions)
    if isinstance(excitation, FieldExcitation) and media.host.k.real and not media.host.k.imag:
        radiation = radiation_of([level.result.partial(Errors(tol, tol))], tol)
        rules, is_plain = (
            radiation.direction_rules(),
            not (excitation.has_unknown_extent or excitation.unit_power),
        )
        has_powers &= isinstance(radiation, UniformRadiation) and is_plain and not excitation.k.imag
    else:
        has_powers &= isinstance(excitation, MultipoleExcitation)
    has_reaction = isinstance(level.result, PartialCollector) and bool(level.result.reactions)
    parts = range(len(level.result.modes[0].series))
    outermost = Key("series", parts[level.discretisation.outermost])
    shared = resolutions, level.orders.solved, rules, has_powers, has_reaction, outermost, mesh
    return Setup(excitation.at(media, 0), *shared)


def snapshot_of(
    setup: Setup, excitation: Excitation, level: Level[Any], tol: float, has_series: bool = True
) -> Snapshot:
    """`level` comes from `collector_of`."""
    if isinstance(excitation, MultipoleExcitation):
        modes, blocks = level.result.modes, _of_t_matrix(excitation, level.result)
    else:
        partial = level.result.partial(Errors(tol, tol))
        modes, blocks = partial.expansion.modes, _of_source(setup, partial, level, tol)
    shapes = {}
    for order, series in modes if has_series else ():
        shapes[order.m] = [{name: c.shape for name, c in part.items()} for part in series]
        for place, part in enumerate(series):
            if terms := [setup.weight(name) * c.ravel() for name, c in part.items()]:
                blocks[order.m][Key("series", place)] = np.concatenate(terms)
    rate = 1.0
    if setup.has_reaction and isinstance(excitation, FieldExcitation):
        rate = _rate(excitation, excitation.background_reaction)
    return Snapshot(blocks, shapes, method_for(excitation.media.geometry).tail(level), rate)


def _of_t_matrix(
    excitation: MultipoleExcitation, found: BlockCollector
) -> dict[int, dict[Key, Array]]:
    assert found.modes
    blocks = {}
    for (order, _), block in zip(found.modes, found.blocks, strict=True):
        fields = found.absorber.fields.get(order.m, {}).items()
        blocks[order.m] = {Key("absorbed", r): e / math.sqrt(excitation.k) for r, e in fields}
        blocks[order.m][FAR] = _areas(excitation, order.m) * block.ravel()
    return blocks


def _areas(excitation: MultipoleExcitation, m: int) -> Array | float:
    """The factors with which the squares of T's entries add up to the averaged scattering."""
    degrees = np.arange(excitation.columns(m)) // 2 + 1
    count = 2 * degrees + 1 if excitation.is_diagonal else 1 + (m > 0)
    return np.sqrt(2 * np.pi * count) / excitation.k


def _of_source(
    setup: Setup, partial: PartialSolution, level: Level[PartialCollector], tol: float
) -> dict[int, dict[Key, Array]]:
    blocks: dict[int, dict[Key, Array]] = {m: {} for m in level.orders.solved}
    radiation = radiation_of([partial], tol)
    if setup.rules:
        unit = radiation.reference("A power") if setup.has_powers else 1.0
        for m, fields in partial.absorber(records=True).fields.items():
            blocks[m] |= {Key("absorbed", r): e / math.sqrt(unit) for r, e in fields.items()}
        intensity = partial.excitation.media.host.k.real / unit
        spectra = [
            np.fft.fft(radiation.on_rule(rule), axis=0, norm="ortho")
            * np.sqrt(intensity * rule.polar[1][:, None])
            for rule in setup.rules
        ]
        owners = [_owners(len(spectrum), setup.orders) for spectrum in spectra]
        for m, of_order in blocks.items():
            parts = (spectrum[owner == m] for spectrum, owner in zip(spectra, owners, strict=True))
            of_order[FAR] = np.concatenate([part.ravel() for part in parts])
    for m, reaction in _reactions(partial, level.result).items():
        blocks[m][REACTION] = np.array([reaction / partial.known.reaction_unit])
    return blocks


def _reactions(partial: PartialSolution, found: PartialCollector) -> Mapping[int, complex]:
    """By order. Where reciprocity has not given them, they come from the field at the dipole."""
    if found.reactions or partial.excitation.source._electric_dipole() is None:
        return found.reactions
    alone = (attrs.evolve(partial.expansion, modes=[mode]) for mode in found.modes)
    return {
        e.modes[0].order.m: attrs.evolve(partial, expansion=e).scattered_at_source() for e in alone
    }


def _owners(count: int, solved: range) -> Array:
    """The order of each term of an FFT. The first takes those in which only a free field is."""
    orders = np.minimum(np.arange(count), count - np.arange(count))
    return np.where(np.isin(orders, solved), orders, solved[0])


class Interpolated(NamedTuple):
    """Of one excitation at one frequency: all that its result is made from."""

    blocks: Mapping[int, Mapping[Key, Array]]
    shapes: Mapping[int, Shapes]
    absorbed: Mapping[int, float]
    """By region."""
    rate: float
    """What the error of a dipole's reaction has been counted against."""
    errors: Errors


class _Parts(Sequence[Series]):
    """The series of one order. A part is interpolated only if an observable reads it."""

    def __init__(self, setup: Setup, blocks: Mapping[Key, Array], shapes: Shapes) -> None:
        self._setup, self._blocks, self._shapes = setup, blocks, shapes
        self._known: dict[int, Series] = {}

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, place: Any) -> Any:
        place = range(len(self))[place]
        if place not in self._known:
            series, start = {}, 0
            terms = self._blocks[Key("series", place)] if self._shapes[place] else np.empty(0)
            for name, shape in self._shapes[place].items():
                stop = start + math.prod(shape)
                series[name] = terms[start:stop].reshape(shape) / self._setup.weight(name)
                start = stop
            self._known[place] = series
        return self._known[place]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def partial_of(setup: Setup, omega: float, found: Interpolated) -> PartialSolution:
    excitation = setup.excitation_at(omega)
    method = method_for(excitation.media.geometry)
    discretisation = method.discretisation(excitation.media, setup.resolutions[-1])
    modes = [
        FourierMode(discretisation.order(m), _Parts(setup, blocks, found.shapes[m]))
        for m, blocks in found.blocks.items()
    ]
    expansion = discretisation.expansion(modes, found.errors.observables)
    if not setup.has_reaction:
        return PartialSolution(expansion, excitation, found.errors)
    unit = excitation.reaction_unit
    reactions = {m: unit * blocks[REACTION][0] for m, blocks in found.blocks.items()}
    partial = PartialSolution.of(expansion, excitation, found.errors, reactions)
    if setup.has_powers:
        return partial
    # The rate comes from the reaction, and may be lower than was foreseen.
    factor = found.rate / (abs(_rate(excitation, partial.reaction)) + 1e-100)
    error = max(found.errors.observables * max(factor, 1), partial.errors.observables)
    return attrs.evolve(partial, errors=found.errors._replace(observables=error))


def _rate(excitation: Any, reaction: complex | None) -> float:
    """The total one, in the unit of a reaction."""
    unit = excitation.reaction_unit
    return float((excitation.free_reaction / unit).real + (reaction / unit).imag)


def t_matrix_blocks(setup: Setup, omega: float, found: Interpolated) -> Blocks:
    excitation, by_order, scattering = setup.excitation_at(omega), [], 0.0
    for m, blocks in found.blocks.items():
        shape = (excitation.columns(m),) * (1 if excitation.is_diagonal else 2)
        by_order.append(((far := blocks[FAR]) / _areas(excitation, m)).reshape(shape))
        scattering += float(np.vdot(far, far).real)
    averaged = CrossSections(scattering, tuple(by_layer(setup, found.absorbed).tolist()))
    described = excitation.media, excitation.degree, by_order, excitation.is_diagonal
    return Blocks(*described, excitation.lab_degree, averaged, found.errors.observables, setup.mesh)


def by_layer(setup: Setup, absorbed: Mapping[int, Any], shape: tuple[int, ...] = ()) -> Array:
    """Powers [*shape, layer], from those by region."""
    layers = setup.excitation.media.geometry.layers
    powers = np.zeros((*shape, layers[-1]))
    for region, power in absorbed.items():
        powers[..., layers[region]] += power
    return powers
