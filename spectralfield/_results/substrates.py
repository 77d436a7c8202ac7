"""On a substrate: the far field, and where the power goes, in the units of `faces`."""

import numpy as np

from .. import _checks
from .._numerics import chebyshev
from .._numerics.panels import Rule
from .._solver.coupling.skeleton import EXTERIOR, MESH
from .._solver.drives.bare import BareDrive
from .._solver.drives.frames import Frame
from .._solver.drives.source import SourceDrive
from .._solver.fields import contours
from .._solver.fields.echoes import DipoleEcho
from .._solver.fields.expansion import add_mode
from .._solver.fields.grids import BATCH, intensity, slices
from .._solver.fields.radiators import MAX_PHASE, Radiator
from .._solver.fields.stratified import StratifiedExpansion
from .._solver.regions.patches import Patches
from .._types import Array
from .observables import Powers

_CLEAR = 1e-5  # with a smaller Im ε / Re ε, light crosses a real substrate
_DIGITS = 30  # the azimuthal orders of an off-centre dipole are followed to exp(−this)


class Outflow:
    """`error` is the solution's. What is known less well than that gives a warning."""

    def __init__(self, expansion: StratifiedExpansion, drive: SourceDrive, error: float) -> None:
        assert expansion.media.stack
        self._expansion, self._drive, self._error = expansion, drive, error
        self._stack = expansion.media.stack
        self._radiators: list[tuple[Radiator, Array]] = []
        """Each with the x and y of its axis."""
        if expansion.space.plan.mesh.collar:
            self._radiators.append((expansion.radiator, np.zeros(2)))
        if isinstance(drive, BareDrive) and isinstance(echo := drive.echo, DipoleEcho):
            self._radiators.append((echo.rings(has_free_field=True), echo.position[:2]))

    def far_field(self, directions: Array, is_total: bool) -> Array:
        """At unit vectors (n, 3). It is 0 in a half-space that is not transparent."""
        w, phi = Frame().cylindrical(directions)
        drive, field = self._drive, np.zeros(directions.shape, complex)
        for half, own in zip(self._stack.halves, (w.real >= 0, w.real < 0), strict=True):
            if own.any() and self._is_open(half):
                theta, rows = np.unique(np.angle(w[own]), return_inverse=True)
                field[own] = Frame().cartesian(self._far(half, theta, rows, phi[own]), phi[own])
                if (
                    drive.point is not None
                    and not is_total
                    and half in drive.media.stratum(drive.domain)
                ):
                    field[own] -= drive.far_field(directions[own])
        return field

    def _is_open(self, half: int) -> bool:
        epsilon = self._stack.permittivities[half]
        if 0 < epsilon.imag < _CLEAR * epsilon.real:
            _checks.warn(
                f"The substrate has ε = {epsilon:.6g}. However faint that loss is, no light "
                "reaches infinity below, and all that enters counts as lost. For a transparent "
                "substrate, use Constant or Tabulated with the real part of ε."
            )
        return self._stack.is_transparent(half)

    def _far(self, half: int, theta: Array, rows: Array, phi: Array) -> Array:
        """The total F [ρ φ z, ...] at theta[rows] and φ, which are broadcast."""
        total = np.zeros((3, *np.broadcast_shapes(rows.shape, phi.shape)), complex)
        kappa = self._stack.k[half].real * np.sin(theta)[rows]
        for radiator, (x, y) in self._radiators:
            own = np.zeros_like(total)
            for m, values in radiator.far(half, theta):
                add_mode(own, m, values[:, :, rows], phi, "electric")
            total += own * np.exp(-1j * kappa * (x * np.cos(phi) + y * np.sin(phi)))
        return total

    @property
    def _offset(self) -> float:
        """Between the axes of the radiators."""
        return float(np.hypot(*(self._radiators[0][1] - self._radiators[-1][1])))

    def _rule(self, half: int, widest: float) -> Rule:
        stack, w = self._stack, np.concatenate([radiator.w for radiator, _ in self._radiators])
        reach = contours.Reach.of(stack, w.imag.max() + self._offset, w.real)
        if (phase := stack.k[half].real * reach.radial + reach.axial @ stack.k.real) > MAX_PHASE:
            raise ValueError(
                f"Light runs {phase / (2 * np.pi):.3g} wavelengths between the source, the bodies "
                f"and the last level, past the limit of {MAX_PHASE / (2 * np.pi):.0f} for its "
                "power. Bring them closer, or make a thick film the Substrate's own material."
            )
        return contours.directions(stack, half, widest, reach)

    def lobes(self) -> Array:
        """Angles θ that resolve the pattern, however narrow its lobes are."""
        halves = filter(self._stack.is_transparent, self._stack.halves if self._radiators else ())
        found = [np.abs(np.pi * bool(half) - self._rule(half, np.pi / 2).nodes) for half in halves]
        return np.concatenate([[], *found])

    def radiated(self, half: int, widest: float = np.pi / 2) -> float:
        """Into a half-space, within an angle of the axis."""
        if not (self._radiators and self._is_open(half)):
            return 0.0
        theta, weights, rounding = self._rule(half, widest)
        if rounding > self._error:
            _checks.warn(
                "A guided wave leaks so slowly that its lobe is too narrow for the radiated power "
                f"to be known to better than {rounding:.0e}. Give a film some loss, or thin the "
                "barrier."
            )
        k, offset = self._stack.k[half].real, self._offset
        highest = max(max(radiator.strengths) for radiator, _ in self._radiators)
        count = 2 * (highest + int(chebyshev.band_limit(k * offset, _DIGITS) * (offset > 0))) + 1
        phi, total = 2 * np.pi * np.arange(count)[:, None] / count, 0.0
        for part in slices(len(theta), BATCH // count):
            angles = np.pi - theta[part] if half else theta[part]
            squares = np.abs(self._far(half, angles, np.arange(len(angles))[None], phi)) ** 2
            total += squares.sum(axis=0).mean(axis=0) @ (weights * np.sin(theta))[part]
        return 2 * np.pi * k * total

    def powers(self, absorbed: float, work: float | None) -> Powers:
        """From what the bodies absorb, and the work of a dipole that the rim may not enclose."""
        up, down = map(self.radiated, self._stack.halves)
        if not self._stack.can_keep_power:
            return Powers(up, down, 0.0)
        leaving = self._through_rim() + self._in_slabs() if work is None else work - absorbed
        # A substrate has no gain, so anything less than 0 is error.
        return Powers(up, down, max(leaving - up - down, 0.0) + self._displaced())

    def _through_rim(self) -> float:
        """Poynting's flux, from Green's form of the unknowns.

        The discrete equations conserve that, so a strong near field takes no digits from it.
        """
        expansion, total = self._expansion, 0.0
        rim, omega, operator = expansion.rim, expansion.media.omega.real, expansion.media.operator
        normals, epsilon = rim.weights * rim.outward, self._stack.permittivities[rim.regions, None]
        for _, series in expansion.modes:
            traces, weights = series[EXTERIOR], operator._pairing(omega)
            total += sum((weights[name] * np.vdot(*traces[name])).imag for name in traces)
            values = [
                np.moveaxis(rim.values(expansion.on_rim(u)), -1, 0) for u, _ in traces.values()
            ]
            if operator._potentials:
                plus, minus, axial, scalar = values
                normal = (plus + minus) / 2 * normals.imag + axial * normals.real
                total += 2 * omega**2 * (epsilon.imag * (normal * scalar.conj()).real).sum()
            else:
                curvature = (1 / epsilon).imag * normals.imag / rim.w.imag
                total += (curvature * np.abs(values[0]) ** 2).sum() / omega**2
        return float(2 * np.pi * total)

    def _lossy(self, in_bodies: bool) -> tuple[Patches, Array] | None:
        """The box's elements where the bare substrate is lossy, and the weights of its heat."""
        space, media = self._expansion.space, self._expansion.media
        slabs = self._stack.slab_at(space.cells.middles.real[space.cell])
        is_chosen = (self._stack.permittivities[slabs].imag > 0) & ~space.in_collar
        elements = np.flatnonzero(
            is_chosen & ((space.regions >= media.scene.first_body) == in_bodies)
        )
        if not elements.size:
            return None
        patches = Patches.gauss(space, media, elements, space.degree + 2)
        return (
            patches,
            2 * np.pi * media.omega.real**2 * patches.bare_permittivity.imag * patches.volume,
        )

    def _electric(self, patches: Patches) -> list[Array]:
        """Of the series of each order."""
        hook = self._expansion.media.operator.electric
        return [
            patches.field(hook, patches.jets(patches.taken(series[MESH])), order.m)
            for order, series in self._expansion.modes
        ]

    def _in_slabs(self) -> float:
        """The heat of the series in the substrate within the box."""
        if not (found := self._lossy(in_bodies=False)):
            return 0.0
        return float(sum((found[1] * intensity(own)).sum() for own in self._electric(found[0])))

    def _displaced(self) -> float:
        """ω² ∫ Im ε_bare (|E − E_bare|² − |E|²) dV over the bodies, which extinction also holds."""
        drive, modes = self._drive, self._expansion.modes
        if drive.point is not None or not (found := self._lossy(in_bodies=True)):
            return 0.0
        patches, weights = found
        bare, total = drive.electric_on(patches, modes[-1].order.m), 0.0
        for (order, _), series in zip(modes, self._electric(patches), strict=True):
            known = bare(order)
            whole = series + known if drive.is_weak else series
            total += (weights * (known.conj() * (known - 2 * whole)).real).sum()
        return float(total)
