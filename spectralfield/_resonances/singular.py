"""What a search must keep clear of: points at which modes accumulate, and strong damping."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from .._physics.geometry import Geometry
from .._physics.regions import static_permittivity
from .._solver.choice import media_at
from .._surroundings.choice import surroundings_of
from .._types import Array
from ..materials import Material
from ..materials._base import check_range, is_homogeneous, is_uniaxial
from .region import Rectangle, Region, place_of

MAX_GROWTH = 6.0
"""The largest |Im k| · radius: a damped mode grows as exp of this across its own particle."""
_ALONG_EDGE = 64  # frequencies on each edge at which a crystal is looked at
_DEPTHS = 4  # frequencies at which that is checked, from each lower corner to the real axis


def singular_points(geometry: Geometry, region: Region) -> dict[complex, str]:
    """The nearby frequencies at which modes accumulate, each with what lies there.

    A rectangle that holds one is refused. A user who gives a real band cannot steer around them.
    """
    box, found = region.box, {0j: "ω = 0"}
    host = _permittivity(geometry.isotropic_parts[-1], 0j, box)
    for kind, points in _singularities(geometry, box):
        for point in points.tolist():
            found[point] = f"{kind}, at {place_of(point)}"
            if region.excess(point) <= 1e-6 * abs(point) and not region.is_band:
                raise ValueError(
                    f"In {region} lies {found[point]}. Infinitely many modes gather there. Keep a "
                    "few per cent clear of it: nearer, the modes crowd and the search is slow."
                )
    edge = box.outline(12)
    epsilon = host(edge)
    if (epsilon.real <= 0).any():
        raise ValueError(f"The host is opaque, with Re ε ≤ 0, in {region}. Use a transparent host.")
    growth = float(np.max(-(edge * np.sqrt(epsilon)).imag)) * geometry.extent
    if growth > MAX_GROWTH:
        raise ValueError(
            f"In {region} the damping |Im k| · radius reaches {growth:.3g}, past the limit of "
            f"{MAX_GROWTH:g}. Raise its lower edge, or min_quality."
        )
    return found


def check_waves(geometry: Geometry, box: Rectangle) -> None:
    """Refuse where the surroundings cannot tell outgoing waves from the others."""
    corners = box.low, box.low + box.width
    omegas = np.linspace(corners, np.real(corners), _DEPTHS).ravel().tolist()
    media = (media_at(geometry, omega if omega.imag else omega.real) for omega in omegas)
    surroundings_of(geometry).check_modes(media, str(box))


def _permittivity(material: Material, w: complex, box: Rectangle) -> Callable[[Array], Array]:
    """ε at one point as a function of complex frequencies."""
    refusal = (
        f"{material!r} has no values at complex ω, which resonances need. Write it so that it "
        "takes them. If it is uniform, analytic = False has it fitted by a DrudeLorentz model "
        "instead."
    )
    if not material.analytic:
        raise ValueError(refusal)
    check_range(material, np.array([box.low, box.high]))
    rho, z = np.array([w.imag]), np.array([w.real])

    def values(omegas: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = [np.ravel(material.permittivity_at(rho, z, complex(o)))[0] for o in omegas]
        except TypeError as error:
            raise ValueError(refusal) from error
        return np.array(found, complex)

    return values


def _singularities(geometry: Geometry, box: Rectangle) -> Iterator[tuple[str, Array]]:
    seen = set()
    for material, other, points in geometry.material_samples():
        is_uniform = is_homogeneous(material)
        if is_uniform and is_homogeneous(other or material):
            points = points[: (id(material), id(other)) not in seen]
            seen.add((id(material), id(other)))
        for w in points.tolist():
            if other is None:
                yield from _within(material, w, box)
            elif other is not material:
                zeros = _surface_resonances(material, other, w, box)
                yield f"the point where ε = −ε_outside on the surface of {material!r}", zeros
    for i, interface in enumerate(media_at(geometry, box.center).special_interfaces):
        for points in _of_condition(geometry, i, box):
            yield f"a pole or a zero of the response of {interface.condition!r}", points


def _of_condition(geometry: Geometry, index: int, box: Rectangle) -> Iterator[Array]:
    """Where a surface's response is zero or infinite, its waves become infinitely short."""
    interface = media_at(geometry, box.center).special_interfaces[index]
    name = type(interface.condition).__name__
    if not interface.law or not interface.law.is_reciprocal:
        raise ValueError(
            f"Resonances need conditions that are reciprocal, and written in e_tangential and "
            f"n_cross_h. {name} is not. Rewrite it, or leave out matching=."
        )

    @functools.cache
    def entries(omega: complex) -> Array:
        law = media_at(geometry, omega).special_interfaces[index].law
        assert law
        return law.matrix[..., law.matrix.shape[2] // 3].ravel()

    for i in range(len(entries(box.center))):
        function = np.vectorize(lambda omega, i=i: entries(complex(omega))[i], otypes=[complex])
        yield from _poles_and_zeros(function, box, f"The response of {name}")


def _principal(material: Material, w: complex, box: Rectangle) -> Callable[[Array], Array]:
    """ε and ε_z at one point, along a first axis."""
    parts = [_permittivity(part, w, box) for part in material._principal_materials()]
    return lambda omegas: np.array([part(omegas) for part in parts])[[0, -1]]


def _within(material: Material, w: complex, box: Rectangle) -> Iterator[tuple[str, Array]]:
    for part in material._principal_materials():
        name = f"The permittivity of {part!r}"
        poles, zeros = _poles_and_zeros(_permittivity(part, w, box), box, name)
        yield f"a pole of the permittivity of {part!r}", poles
        if not is_homogeneous(part):
            yield f"a zero of the graded permittivity of {part!r}", zeros
        elif is_uniaxial(material):
            yield f"a zero of the permittivity of {part!r}", zeros
    if is_uniaxial(material):
        edge = box.outline(_ALONG_EDGE)
        ratios = np.divide(*_principal(material, w, box)(edge))
        is_crossed = (ratios.real < 0) & (ratios.imag * np.roll(ratios.imag, 1) <= 0)
        for omega in edge[is_crossed].tolist():
            raise ValueError(
                f"In {box}, modes fill a whole line through {place_of(omega)}: there {material!r} "
                "is hyperbolic without loss, and its rays never fade. Keep to frequencies at which "
                "both of its permittivities have one sign, or take the peaks of a spectrum."
            )


def _surface_resonances(inner: Material, outer: Material, w: complex, box: Rectangle) -> Array:
    """Where the static permittivities of two sides cancel. Their squares are analytic."""
    sides, name = [_principal(m, w, box) for m in (inner, outer)], f"The permittivity of {inner!r}"
    if not (is_uniaxial(inner) or is_uniaxial(outer)):
        return _poles_and_zeros(lambda z: sides[0](z)[0] + sides[1](z)[0], box, name)[1]
    roots = _poles_and_zeros(lambda z: sides[0](z).prod(0) - sides[1](z).prod(0), box, name)[1]
    roots = roots[np.abs(roots - box.center) < abs(box.high - box.low)]
    with contextlib.suppress(ValueError):  # a material may end at the box
        first, second = (static_permittivity(*side(roots)) for side in sides)
        roots = roots[np.abs(first + second) < np.abs(first - second)]
    return roots


def _poles_and_zeros(
    function: Callable[[Array], Array], box: Rectangle, name: str
) -> tuple[Array, Array]:
    """From a rational approximation on the edges, checked inside."""
    from scipy.interpolate import AAA

    edge = box.outline(24)
    values = function(edge)
    inside = (
        box.low
        + np.array([0.31, 0.57, 0.83]) * box.width
        + 1j * np.array([0.62, 0.23, 0.71]) * box.height
    )
    exact = function(inside)
    if np.all(values == values[0]) and np.all(exact == values[0]):
        return np.empty(0), np.empty(0)
    scale = abs(box.high - box.low)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        fit = AAA((edge - box.center) / scale, values, rtol=1e-12, max_terms=30)
        miss = np.abs(fit((inside - box.center) / scale) - exact).max()
    if not miss <= 1e-7 * np.abs(exact).max():
        raise ValueError(
            f"{name} is not an analytic function of ω in {box}. Write it "
            "without abs, conj or real parts, or use DrudeLorentz."
        )
    return box.center + scale * fit.poles(), box.center + scale * fit.roots()
