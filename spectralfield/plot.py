"""Pictures of results. Each function takes `ax=`, or makes a figure, and returns the axes.

Needs the extra `plot`. Labels assume lengths in nanometres. Further keywords go to matplotlib.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks
from ._curves import curves_of, quantity_of
from ._resonances.mode import Resonance
from ._results.solution import Solution
from ._surroundings.partials import Part
from ._sweeps.observing import HALVES
from ._sweeps.spectrum import Spectrum
from ._types import Array, ArrayLike, Style
from ._units import HBAR_C
from ._views import geometry_shown, plane_of, shapes_of, window_on
from .materials import Constant, Material
from .problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coefficients", "domains", "field", "radiation_pattern", "resonances", "spectrum"]

_MAX_PIXELS = 2000
_COLOURS = 10  # in matplotlib's cycle; more curves are shaded in order, and fewer named


def _axes(ax: "Axes | None", **options: Any) -> "Axes":
    pyplot = _checks.require("matplotlib.pyplot", "plot")
    return pyplot.subplots(layout="constrained", subplot_kw=options)[1] if ax is None else ax


def spectrum(
    spectrum: Spectrum,
    names: str | Sequence[str] | None = None,
    *,
    against: str | None = None,
    ax: "Axes | None" = None,
    **style: Style,
) -> "Axes":
    """Observables against "wavelength", "energy" or "omega"; by default, the one that was given.

    A sweep at a single frequency is drawn against its labels. Complex values are drawn by modulus.
    An array gets a curve for each entry, and "multipoles" one for each that shows. A name such
    as "force[z]" picks entries.
    """
    _checks.instance(spectrum, Spectrum, "spectrum", "problem.spectrum(...)")
    against = _checks.choice(
        against or spectrum._axis, "against", ("wavelength", "energy", "omega")
    )
    labels = spectrum.labels if spectrum.omega.ndim else None
    if names is None:
        names = [
            name for name in spectrum if name not in ("error", "quantum_yield", "shift", *HALVES)
        ]
        names = names if labels is None else names[:1]
    names = [names] if isinstance(names, str) else list(names)
    along = spectrum[against] if spectrum.omega.ndim or spectrum.labels is None else spectrum.labels
    curves = {title: rows for name in names for title, rows in curves_of(spectrum, name)}
    ax, order = _axes(ax), np.argsort(along) if np.ravel(along).dtype.kind != "U" else slice(None)
    shades = _checks.require("matplotlib", "plot").colormaps["viridis"]
    marker = {"marker": "o"} if np.size(along) == 1 else {}
    named = np.linspace(0, len(curves) - 1, min(len(curves), _COLOURS)).round()
    for j, (title, rows) in enumerate(curves.items()):
        for i, row in enumerate(rows):
            label = title if labels is None else f"{labels[i]}" + f", {title}" * (len(curves) > 1)
            is_named = j in named or len(curves) == len(names) or "multipoles" in names
            index, count = (j, len(curves)) if labels is None else (i, len(rows))
            colour = {"color": shades(index / (count - 1))} if count > _COLOURS else {}
            defaults = {"label": label if is_named else None, **colour, **marker}
            ax.plot(np.ravel(along)[order], row[order], **{**defaults, **style})
    ax.set_xlabel(
        "problem" if along is spectrum.labels else f"{against} ({spectrum.unit(against)})"
    )
    ax.set_ylabel(quantity_of(spectrum, names))
    ax.legend()
    return ax


def _along(direction: Array) -> str:
    return f"along ({', '.join(f'{each:g}' for each in direction.round(2) + 0.0)})"


def field(
    result: Solution | Resonance,
    quantity: str = "|E|",
    *,
    plane: str | ArrayLike = "xz",
    through: ArrayLike | None = None,
    extent: float | tuple[float, float, float, float] | None = None,
    part: Part = "total",
    pixels: int = 240,
    log: bool | None = None,
    ax: "Axes | None" = None,
    **style: Style,
) -> "Axes":
    """A map of a field in a plane, with the surfaces outlined.

    Args:
        result: A solution or a resonance.
        quantity: "|E|", "|H|", or the real part of a component: "Ex", "Ey", "Ez", "Hx", ...
        plane: "xz", "yz" or "xy"; or two vectors in it, of which the first points to the right.
            The picture's coordinates are then measured from `through`.
        through: A point in the plane. By default the origin, or the middle of the bodies if they
            do not lie on the z axis.
        extent: Half the width of a square, or (left, right, bottom, top).
        part: For a solution, "total", "scattered" or "incident".
        pixels: Along each side.
        log: Whether a modulus gets a logarithmic colour scale. By default, for a point source or
            an electron.
    """
    if not isinstance(result, Solution | Resonance):
        raise TypeError(f"result must be a Solution or a Resonance, not {result!r}.")
    _checks.choice(quantity, "quantity", ("|E|", "|H|", *(f + c for f in "EH" for c in "xyz")))
    pixels = _checks.integer(pixels, "pixels", 2, _MAX_PIXELS)
    media = result._expansion.media
    cut = plane_of(plane, through, media.geometry)
    positions = result.source._all_positions() if isinstance(result, Solution) else []
    terms = result.source._weighted_terms() if isinstance(result, Solution) else ()
    paths = [path.point[:2] for _, term in terms if (path := term._electron_path())]
    is_singular = bool(positions or paths)
    log = is_singular if log is None else log
    if extent is None:
        window = window_on(media, cut, positions)
    else:
        sides = _checks.finite_array(extent, "extent")
        window = (
            sides.reshape(2, 2) if sides.size == 4 else sides.max() * np.array([[-1, 1], [-1, 1]])
        )
        if sides.size not in (1, 4) or (np.diff(window) <= 0).any():
            raise ValueError(
                f"extent={extent!r} must be a half-width, or (left, right, bottom, top)."
            )
    points = np.zeros((pixels, pixels, 3))
    centres = window[:, :1] + np.diff(window) * (np.arange(pixels) + 0.5) / pixels
    points[..., 0], points[..., 1] = centres[0], centres[1][:, None]
    points, nudge = cut.lab_points(points), 1e-3 * np.ptp(window[0]) / pixels
    for place in map(np.array, [*positions, *paths]):
        is_on_it = np.abs(points[..., : len(place)] - place).max(axis=-1) < nudge / 2
        points[is_on_it] += nudge * cut.rotation[:, :2].sum(axis=1)
    method: Callable[..., Array] = result.electric if "E" in quantity else result.magnetic
    vectors = method(points, part) if isinstance(result, Solution) else method(points)
    is_modulus = quantity[0] == "|"
    values = (
        np.linalg.norm(vectors, axis=-1)
        if is_modulus
        else vectors[..., "xyz".index(quantity[1])].real
    )
    # A point source's own field is unbounded, and would leave the rest of the map black.
    share = 100 if not is_singular else 99.9 if log and is_modulus else 98
    top = np.percentile(np.abs(values), share) or 1.0
    defaults: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    if is_modulus:
        least = max(values.min(), 1e-6 * top) if log else 0.0
        defaults = {
            "cmap": "inferno",
            "vmin": least,
            "vmax": top,
            "norm": "log" if log else "linear",
        }
    if "norm" in style:
        del defaults["vmin"], defaults["vmax"]
    ax = _axes(ax)
    image = ax.imshow(values, origin="lower", extent=tuple(window.ravel()), **{**defaults, **style})
    width = np.hypot(*np.abs(window).max(axis=1)) + np.linalg.norm(
        cut.origin - media.geometry.pose.origin
    )
    for line in media.sections(cut, width):
        if line.size:
            ax.plot(line.real, line.imag, color="white" if is_modulus else "black", linewidth=0.7)
    right, up = list(plane) if isinstance(plane, str) else map(_along, cut.rotation.T[:2])
    ax.set(xlim=window[0], ylim=window[1], xlabel=f"{right} (nm)", ylabel=f"{up} (nm)")
    of_source = "p / nm³" if positions else "e / nm" if paths else "$E_0$"
    unit = "nm$^{-3/2}$" if isinstance(result, Resonance) else of_source
    title = quantity if is_modulus else f"Re {quantity[0]}$_{quantity[1]}$"
    clipped = "neither" if not is_singular else "max" if is_modulus else "both"
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(image, cax=bar, label=f"{title} ({unit})", extend=clipped)
    return ax


def radiation_pattern(
    solution: Solution,
    phi: float = 0.0,
    *,
    part: Part = "total",
    ax: "Axes | None" = None,
    **style: Style,
) -> "Axes":
    """|F|² against θ, in the plane through z at the azimuth `phi`, on polar axes.

    On a substrate it is weighted by the index over that at the source, so that it shows the power.
    """
    _checks.instance(solution, Solution, "solution", "problem.solve(...)")
    if ax is not None and ax.name != "polar":
        raise ValueError(
            'ax must be polar. Make it with subplots(subplot_kw={"projection": "polar"}).'
        )
    angles = solution._radiation.angles()
    theta = np.unique(np.concatenate([angles, 2 * np.pi - angles]))
    polar: Any = _axes(ax, projection="polar")
    weights, title = solution._radiation.indices(theta), "|F|²"
    if solution._excitation.media.geometry.planes:
        title = "n/n₀ |F|²"
        wedge = _checks.require("matplotlib.patches", "plot").Wedge
        shade = {"transform": polar.transAxes, "color": "0.92", "linewidth": 0, "zorder": 0}
        polar.add_artist(wedge((0.5, 0.5), 0.5, 180, 360, **shade))
    power = weights * (np.abs(solution.far_field(theta, phi, part)) ** 2).sum(axis=-1)
    polar.plot(theta, power, **style)
    polar.set_theta_zero_location("N")
    polar.set_theta_direction(-1)
    polar.yaxis.get_major_locator().base.set_params(nbins=4)
    polar.yaxis.set_major_formatter("{x:.5g}")
    polar.set_thetagrids(range(0, 360, 45), [f"{min(a, 360 - a)}°" for a in range(0, 360, 45)])
    polar.set_xlabel(f"θ from z, at φ = {np.degrees(phi):.4g}°")
    unit = "nm²/sr" if solution.source.position is None else "p²/nm⁴"
    polar.set_title(f"{title} ({'e²' if solution.source._electron_path() else unit})")
    return polar


def coefficients(solution: Solution, *, ax: "Axes | None" = None, **style: Style) -> "Axes":
    """The largest coefficient against the radial (solid) and the angular (dashed) degree."""
    _checks.instance(solution, Solution, "solution", "problem.solve(...)")
    sizes = [
        np.abs(c).reshape(-1, *c.shape[-2:]).max(axis=0) for c in solution.coefficients if c.size
    ]
    largest = max(size.max() for size in sizes) or 1.0
    ax = _axes(ax)
    for i, size in enumerate(sizes):
        radial, angular = (np.maximum(size.max(axis=axis) / largest, 1e-20) for axis in (1, 0))
        (line,) = ax.semilogy(radial, **{"label": f"domain {i}", **style})
        ax.semilogy(
            angular, **{**style, "color": line.get_color(), "linestyle": "--", "label": None}
        )
    ax.set(xlabel="degree: radial (solid), angular (dashed)", ylabel="|coefficient| / largest")
    ax.locator_params(axis="x", integer=True)
    if len(sizes) <= 10:
        ax.legend()
    return ax


def _bands(ax: "Axes", planes: Sequence[float], styles: Sequence[Style]) -> None:
    """A substrate's slabs. They run past any view, and have no say in it."""
    far = 1e4 * (max(-planes[-1], *np.abs(ax.dataLim.extents)) or 1.0)
    rectangle = _checks.require("matplotlib.patches", "plot").Rectangle
    for top, bottom, style in zip(planes, (*planes[1:], -far), styles, strict=True):
        ax.add_artist(rectangle((-far, bottom), 2 * far, top - bottom, **style))
    ax.autoscale_view()


def domains(subject: Problem | Solution, *, ax: "Axes | None" = None, **style: Style) -> "Axes":
    """The domains or the elements in the plane y = 0, shaded by material.

    A solution shows how they were split. Bodies on one tilted axis are shown in a plane through
    that axis. Bodies on several axes are shown whole, as they look along y.
    """
    if not isinstance(subject, Problem):
        _checks.instance(subject, Solution, "subject", "problem.solve(...), or a Problem")
    ax = _axes(ax)
    colours: dict[Material | int, str] = {}
    geometry, bands = geometry_shown(subject), []
    planes, pose = geometry.planes, geometry.pose
    is_tilted = (pose.rotation != np.eye(3)).any()
    shift = 0 if is_tilted else complex(pose.origin[2], pose.origin[0])
    for i, (material, curves) in enumerate(shapes_of(subject)):
        key = material if type(material) is Constant else id(material)
        label = repr(material) if colours and key not in colours else None
        colour = colours.setdefault(key, f"C{len(colours) - 1}" if colours else "white")
        if 0 < i <= len(planes):
            bands.append({"color": colour, "label": label, "linewidth": 0, "zorder": 0})
            label = None
        for curve in np.add(curves, shift):
            width = 0.6 if len(curves) == 1 else 0.3
            defaults = {
                "facecolor": colour,
                "edgecolor": "black",
                "linewidth": width,
                "label": label,
            }
            ax.fill(curve.imag, curve.real, **{**defaults, **style})
            label = None
    if subject.source is not None and (positions := subject.source._all_positions()):
        x, y, z = pose.own_points(np.array(positions)).T
        seen = z + 1j * (np.copysign(np.hypot(x, y), x) if geometry.has_axis else x) + shift
        ax.plot(seen.imag, seen.real, "r*", label="source")
    ax.margins(0.15)
    if planes:
        ax.update_datalim([(pose.origin[0], z) for z in (0, planes[-1] * geometry.is_empty)])
        _bands(ax, planes, bands)
    right, up = ("from the axis", _along(pose.axis)) if is_tilted else ("x", "z")
    ax.set(xlabel=f"{right} (nm)", ylabel=f"{up} (nm)")
    ax.set_aspect("equal", adjustable="datalim")
    if 0 < len(ax.get_legend_handles_labels()[0]) <= 10:
        ax.legend(fontsize="small")
    return ax


def resonances(
    modes: Iterable[Resonance], *, against: str = "energy", ax: "Axes | None" = None, **style: Style
) -> "Axes":
    """Resonances in the complex plane of "energy" or "omega", with one colour for each m."""
    in_ev = _checks.choice(against, "against", ("energy", "omega")) == "energy"
    listed = [
        _checks.instance(mode, Resonance, "Each mode", "problem.resonances(...)[0]")
        for mode in modes
    ]
    ax = _axes(ax)
    for m in sorted({mode.m for mode in listed}):
        values = np.array([mode.omega for mode in listed if mode.m == m]) * (HBAR_C if in_ev else 1)
        ax.plot(
            values.real,
            values.imag,
            **{"marker": "o", "linestyle": "", "label": f"m = {m}", **style},
        )
    ax.axhline(0, color="grey", linewidth=0.6)
    name = "ħω (eV)" if in_ev else "ω (1/nm)"
    ax.set(xlabel=f"Re {name}", ylabel=f"Im {name}")
    if listed:
        ax.legend()
    return ax
