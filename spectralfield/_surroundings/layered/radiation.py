"""What leaves a scene on a substrate: into both half-spaces, and along it."""

import contextlib
import functools
import math
from abc import abstractmethod
from collections.abc import Iterator

import attrs
import numpy as np

from ... import _checks
from ..._core.absorption import MINOR, Absorbed, by_layer
from ..._core.discretisation import AxialExpansion, Expansion
from ..._core.excitation import Excitation
from ..._core.frames import Frame
from ..._core.measures import HONEST, Measure
from ..._model.beams import Beam, BeamRule
from ..._model.waves import unit_vectors
from ..._numerics import chebyshev
from ..._numerics.batches import BATCH, slices
from ..._numerics.panels import Rule
from ..._physics.fields import add_mode
from ..._physics.regions import Region
from ..._types import Array
from ..directions import DirectionRule, emitted_freely
from ..partials import PartialSolution
from ..radiation import COMPARED, Radiation, far_measure
from . import contours
from .background import GRAZING, LayeredExcitation, SubstrateExcitation
from .bound_modes import bound_modes
from .illumination import cone_of
from .launching import launched
from .media import LayeredMedia
from .radiators import MAX_PHASE, Radiator
from .stack import ORDINARY, Stack
from .waves import nudge

_CLEAR = 1e-5  # with a smaller Im ε / Re ε, light crosses a real substrate
_FOLLOWED = 0.9  # of the least sine of a critical angle: the widest that a spectrum follows
_DIGITS = 30  # the azimuthal orders of an off-centre dipole are followed to exp(−this)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class LayeredExpansion(Expansion):
    """A field on a substrate, of which the series cover only the bodies and what is near them."""

    @abstractmethod
    def radiators(self, wavenumber: float) -> list[tuple[Radiator, Array]]:
        """Equivalent sources for the waves up to this κ, each with the x and y of its axis."""

    @abstractmethod
    def outflow(self) -> float:
        """The power that the series carry away from the bodies."""


@attrs.frozen(eq=False, slots=False)
class LayeredRadiation(Radiation):
    @property
    def _stack(self) -> Stack:
        assert isinstance(self.media, LayeredMedia)
        return self.media.stack

    @functools.cached_property
    def _radiators(self) -> list[tuple[Radiator, Array]]:
        """For the waves that reach infinity."""
        return self._radiators_for(
            self._stack.branch_points[:, list(self._stack.halves)].real.max()
        )

    def _radiators_for(self, wavenumber: float) -> list[tuple[Radiator, Array]]:
        """Those of the bodies and of the dipoles, each with the x and y of its axis."""
        found = []
        for partial in self.partials:
            found += _layered(partial).radiators(wavenumber)
            found += partial.known.radiators if isinstance(partial.known, LayeredExcitation) else []
        return found

    def _towards(self, directions: Array, is_total: bool) -> Array:
        self.media.require_transparent_host("The far field over a substrate")
        (w, phi), field = Frame().cylindrical(directions), np.zeros(directions.shape, complex)
        for half, is_in_half in zip(self._stack.halves, (w.real >= 0, w.real < 0), strict=True):
            if is_in_half.any() and self._is_open(half):
                self._require_isotropic(half, "far field")
                theta, rows = np.unique(np.angle(w[is_in_half]), return_inverse=True)
                field[is_in_half] = Frame().cartesian(
                    self._far(half, theta, rows, phi[is_in_half]), phi[is_in_half]
                )
                for emitter in () if is_total else self.excitations:
                    is_open = self.media.lies_in(emitter.region.index, half)
                    if emitter.point is not None and is_open:
                        field[is_in_half] -= emitter.far_field(directions[is_in_half])
        return field

    def _is_open(self, half: int) -> bool:
        epsilons = self._stack.principal[:, half]
        if epsilons.imag.any() and (epsilons.imag < _CLEAR * epsilons.real).all():
            epsilon = epsilons[epsilons.imag.argmax()]
            _checks.warn(
                f"The substrate has ε = {epsilon:.6g}. However faint that loss is, no light "
                "reaches infinity below, and all that enters counts as lost. For a transparent "
                "substrate, use Constant or Tabulated with the real part of ε."
            )
        return self._stack.is_transparent(half)

    def _require_isotropic(self, half: int, quantity: str) -> None:
        if self._stack.is_uniaxial[half]:
            raise ValueError(
                f"Two waves of different speeds travel in {self.media.regions[half].material!r}, "
                f"so there is no one {quantity} below. Keep to θ < π/2, or use collected_power "
                'with side="below", which adds the powers of both.'
            )

    def _far(self, half: int, theta: Array, rows: Array, phi: Array, wave: int = ORDINARY) -> Array:
        """The total F [ρ φ z, ...] at theta[rows] and φ, which are broadcast."""
        total = np.zeros((3, *np.broadcast_shapes(rows.shape, phi.shape)), complex)
        kappa = self._stack.branch_points[wave, half].real * np.sin(theta)[rows]
        for radiator, (x, y) in self._radiators:
            about_axis = np.zeros_like(total)
            for m, values in radiator.far(half, theta, wave):
                add_mode(about_axis, m, values[:, :, rows], phi, "electric")
            total += about_axis * np.exp(-1j * kappa * (x * np.cos(phi) + y * np.sin(phi)))
        return total

    @property
    def _offset(self) -> float:
        """The greatest between the axes of the radiators."""
        axes = np.array([complex(*axis) for _, axis in self._radiators])
        return float(np.abs(axes - axes[:, None]).max())

    def _reach(self, half: int) -> contours.Reach:
        stack, w = self._stack, np.concatenate([radiator.w for radiator, _ in self._radiators])
        reach = contours.Reach.of(stack, w.imag.max() + self._offset, w.real)
        ways = np.minimum(reach.axial, contours.DEAD / stack.k.imag.clip(1e-300)) * stack.filled
        if (phase := stack.k[half].real * reach.radial + ways @ stack.k.real) > MAX_PHASE:
            raise ValueError(
                f"Light runs {phase / (2 * np.pi):.3g} wavelengths between the source, the bodies "
                f"and the last interface, past the limit of {MAX_PHASE / (2 * np.pi):.0f} for its "
                "power. Bring them closer, or make a thick film the Substrate's own material."
            )
        lines = (line for radiator, _ in self._radiators for line in radiator.lines)
        poles = np.concatenate([[], *(line.poles for line in lines if line.slab in (0, half))])
        return reach._replace(poles=poles[poles.imag != 0])

    def _rule(self, half: int, widest: float, wave: int = ORDINARY) -> Rule:
        return contours.directions(self._stack, half, widest, self._reach(half), wave)

    @property
    def _highest(self) -> int:
        return max(max(radiator.columns) for radiator, _ in self._radiators)

    def _arriving(self, beam: Beam) -> tuple[float, BeamRule]:
        if abs(beam.direction[2]) < GRAZING:
            raise ValueError(
                "This beam travels along the substrate, so no light leaves in its reverse. Use "
                "theta=np.pi for a fibre above, or theta=0 for one below."
            )
        half = self._beyond(bool(beam.direction[2] > 0)).index
        self._require_isotropic(half, "beam")
        if not self._radiators:
            return 0.0, beam.rule(self._stack.k[half].real, 0.0)
        radius = max(np.hypot(*axis) for _, axis in self._radiators)
        reach = self._reach(half)
        reach = reach._replace(radial=reach.radial + radius)
        return self._stack.k[half].real, cone_of(
            self._stack, half, beam, reach, radius, self._highest
        )

    def guided(self) -> list[tuple[complex, bool, float]]:
        modes, found = list(bound_modes(self._stack)), []
        radiators = self._radiators_for(max(abs(mode.kappa) for mode in modes)) if modes else []
        if radiators and self.media.geometry.is_empty:  # then no axis is special
            start = np.mean([axis for _, axis in radiators], axis=0)
            radiators = [(radiator, axis - start) for radiator, axis in radiators]
        width = max((r.w.imag.max() + np.hypot(*axis) for r, axis in radiators), default=0.0)
        error = max(partial.errors.observables for partial in self.partials)
        for mode in modes:
            growth = abs(mode.kappa.imag) * width
            if growth > math.log(HONEST * max(self.tol / error, 1)) / 2:
                _checks.warn(
                    f"The mode of effective index {mode.kappa / self.media.omega.real:.4g} fades "
                    f"by exp(−{2 * growth:.3g}) across the scene. Its power is followed back to "
                    "the axis, which multiplies it and its error by up to the inverse of that. "
                    "Compare the fields at the edge of the scene instead."
                )
            power = launched(radiators, mode) / mode.multiplicity if radiators else 0.0
            found += [
                (-mode.kappa if mode.kappa.imag < 0 else mode.kappa, mode.is_tm, power)
            ] * mode.multiplicity
        return found

    @functools.cached_property
    def _whole(self) -> dict[int, Rule]:
        """The rule of each half-space that light reaches."""
        halves = filter(self._stack.is_transparent, self._stack.halves if self._radiators else ())
        return {half: self._rule(half, np.pi / 2) for half in halves}

    def angles(self) -> Array:

        found = [np.abs(np.pi * bool(half) - rule.nodes) for half, rule in self._whole.items()]
        angles = np.concatenate([np.linspace(0, np.pi, 361), *found])
        return angles[(angles < np.pi / 2) | ~self._stack.is_uniaxial[-1]]

    def _wavenumbers(self, theta: Array) -> Array:
        return self._stack.k[np.where(np.cos(theta) < 0, -1, 0)].real

    def radiated(self) -> Array:
        return np.array([self._within(np.inf, is_below) for is_below in (False, True)])

    def _within(self, aperture: float, is_below: bool) -> float:
        power, doubt = self._integral(aperture, is_below)
        if doubt > self.tol * (scale := self._scale(power)):
            _checks.warn(
                "A guided wave leaks so slowly that its lobe is too narrow for the radiated power "
                f"to be known to better than {doubt / scale:.0e}. Give a film some loss, or thin "
                "the barrier."
            )
        return power

    def _integral(self, aperture: float, is_below: bool) -> Array:
        """The power within a numerical aperture, and what rounding error does to it."""
        if (key := (aperture, is_below)) not in self._integrals:
            parts = [[p.sum(), (p * r).sum()] for p, r, *_ in self._powers(aperture, is_below)]
            self._integrals[key] = np.reshape(parts, (-1, 2)).sum(axis=0)
        return self._integrals[key]

    @functools.cached_property
    def _integrals(self) -> dict[tuple[float, bool], Array]:
        return {}

    def _scale(self, power: float) -> float:
        """What the error of a radiated power counts against.

        A lobe may be so narrow that no node sees it. Its wave then runs for more than 1e10
        wavelengths, and counts as guided. What little the nodes do gather of it is no cause for a
        warning.
        """
        emitters = [e for e in self.excitations if e.point is not None]
        return power + MINOR * sum(e.k.real * emitted_freely([e]) for e in emitters) + 1e-300

    @property
    def rounding(self) -> float:
        try:
            halves = [self._integral(np.inf, is_below) for is_below in (False, True)]
            return float(max(nudge(self._stack), *(doubt / self._scale(p) for p, doubt in halves)))
        except ValueError:  # then there is no radiated power to be had
            return 0.0

    def _beyond(self, is_below: bool) -> Region:
        half = self._stack.halves[is_below]
        region = self.media.regions[half]
        if not self._stack.is_transparent(half):
            raise ValueError(
                f"No light reaches an objective or a fibre {'below' if is_below else 'above'} "
                f"{region.given_material!r}, which is not lossless and transparent. Use the other "
                "side, or the real part of its ε."
            )
        return region

    def moments(self) -> Array:
        total = np.zeros(4)
        for is_below in False, True:
            for powers, _, theta, phi in self._powers(np.inf, is_below):
                self._require_isotropic(self._stack.halves[is_below], "direction")
                total += [powers.sum(), *np.tensordot(powers, unit_vectors(theta, phi)[0], 2)]
        return total

    def _powers(self, aperture: float, is_below: bool) -> Iterator[tuple[Array, ...]]:
        """That at each node [φ, θ] of a rule within a numerical aperture, with its relative
        rounding error, θ and φ; some at a time.
        """
        self.media.require_transparent_host("The radiated power")
        half = self._stack.halves[is_below]
        if self._radiators and self._is_open(half):
            for excitation in self.excitations:
                if reason := excitation.endless_light(half):
                    raise ValueError(reason)
            for wave in range(1 + self._stack.is_uniaxial[half]):
                yield from self._of_wave(aperture, half, wave)

    def _of_wave(self, aperture: float, half: int, wave: int) -> Iterator[tuple[Array, ...]]:
        k, offset = self._stack.branch_points[wave, half].real, self._offset
        widest = math.asin(min(aperture * self.media.omega.real / k, 1))
        is_known = widest == np.pi / 2 and wave == ORDINARY
        theta, weights, rounding = self._whole[half] if is_known else self._rule(half, widest, wave)
        count = (
            2 * (self._highest + int(chebyshev.band_limit(k * offset, _DIGITS) * (offset > 0))) + 2
        )
        phi = 2 * np.pi * np.arange(count)[:, None] / count
        weights = 2 * np.pi / count * k * weights * np.sin(theta)
        for part in slices(len(theta), BATCH // count):
            angles = np.pi - theta[part] if half else theta[part]
            squares = np.abs(self._far(half, angles, np.arange(len(angles))[None], phi, wave)) ** 2
            yield squares.sum(axis=0) * weights[part], rounding[part], angles, phi

    def direction_rules(self) -> list[DirectionRule]:
        """A few in each half-space. They keep clear of the critical angle, where F has a kink."""
        halves = list(filter(self._stack.is_transparent, self._stack.halves))
        k, highest = self._stack.branch_points.real, self._highest if self._radiators else 0
        widest = {half: math.asin(_FOLLOWED * k[:, halves].min() / k[0, half]) for half in halves}
        return [DirectionRule(Frame(), 0, highest, widest[half], bool(half)) for half in halves]

    def on_rule(self, rule: DirectionRule) -> Array:
        theta, half = rule.polar[0], self._stack.halves[rule.is_below]
        far = self._far(half, theta, np.arange(len(theta))[None], rule.phi[:, None])
        return np.moveaxis(far, 0, -1)

    def lost(self, radiated: float, absorbed: float) -> float:
        """It is guided along the substrate, or heats it."""
        (partial,) = self.partials
        excitation = partial.known
        if not self._stack.can_keep_power:
            return 0.0
        is_driven = isinstance(excitation, LayeredExcitation) and partial.reaction is not None
        leaving = partial.work - absorbed if is_driven else _layered(partial).outflow()
        # A substrate has no gain, so anything less than 0 is error.
        lost = max(leaving - radiated, 0.0)
        if excitation.point is None and not is_driven and self._stack.is_lossy.any():
            lost += sum(_displaced(*part) for part in partial.expansion.axial_parts(excitation))
        return lost

    def measures(self, absorbed: Absorbed | None) -> list[Measure]:
        assert absorbed
        found, theta, phi = [], *COMPARED
        is_defined = (theta < np.pi / 2) | ~self._stack.is_uniaxial[-1]
        # The host may be lossy, a source too far away to have rates, or the power below infinite.
        with contextlib.suppress(ValueError):
            far = self.far_field(theta[is_defined], phi[is_defined], True)
            upward = self._within(np.inf, is_below=False)
            found = [
                far_measure(far, upward / self.media.host.k.real),
                by_layer(np.array([upward])),
            ]
            radiated = self.radiated()
            power, heat = radiated.sum(), float(absorbed.by_layer.sum())
            lost = self.lost(power, heat)
            found = [
                far_measure(far, power / self.media.host.k.real),
                by_layer(radiated),
                Measure(np.array(lost), power + abs(heat) + abs(lost), absorbed.is_quadratic),
            ]
        return found


def _displaced(expansion: AxialExpansion, excitation: Excitation) -> float:
    """ω² ∫ Im ε₀ (|E − E₀|² − |E|²) dV over the bodies, which extinction also holds.

    E₀ and ε₀ are those without the bodies, which may take the place of some lossy substrate.
    """
    assert isinstance(excitation, SubstrateExcitation)
    media, total = excitation.media, 0.0
    for body in range(len(media.stack.k), media.host.index):
        for points in expansion.quadratures.volumes(body):
            losses = [media.background_permittivity(points.w, i == 2).imag for i in range(3)]
            weights = points.weights * np.array(losses)[:, None]
            if not weights.any():
                continue
            background = excitation.electric(points.w, expansion.modes[-1].order.m)
            for order, series in expansion.modes:
                known = np.array(background(order, None))
                field = points.fields(points.jets(order, series), order.m)[0]
                field += known * excitation.is_weak
                total += (weights * (known.conj() * (known - 2 * field)).real).sum()
    return float(excitation.omega**2 * total)


def _layered(partial: PartialSolution) -> LayeredExpansion:
    assert isinstance(partial.expansion, LayeredExpansion)
    return partial.expansion
