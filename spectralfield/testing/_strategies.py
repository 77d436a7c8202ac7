"""Hypothesis strategies for the parts of a problem."""

import math
from typing import TYPE_CHECKING, Any

from .. import _checks
from .._model.substrate import Substrate
from ..coordinates import Coordinate, OblateSpheroidal, ProlateSpheroidal, Spherical
from ..domains import MAX_DEGREE, Compactified, Domain, Inner, Shell
from ..materials import Constant, Drude, DrudeLorentz, Material
from ..problem import Problem
from ..surfaces import Body, Profile, Sphere, Surface, Torus

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


_TAPER = {"cylinder": 1.0, "cone": 0.6}  # the radius at the top, over that at the bottom


def _strategies() -> Any:
    return _checks.require("hypothesis.strategies", "testing")


def degrees(lowest: int = 3, highest: int = 40) -> "SearchStrategy[int]":
    """Polynomial degrees. The default range suits `n`, `n_angular` and the bases of `spectral`."""
    lowest = _checks.integer(lowest, "lowest", 0, MAX_DEGREE)
    return _strategies().integers(lowest, _checks.integer(highest, "highest", lowest, MAX_DEGREE))


def coordinates() -> "SearchStrategy[Coordinate]":
    """Spherical, prolate and oblate coordinates, with foci and centres of the order of 1."""
    st = _strategies()
    center = st.floats(-1, 1, allow_subnormal=False)
    spheroidal = (
        st.builds(kind, st.floats(0.3, 3), center=center)
        for kind in (ProlateSpheroidal, OblateSpheroidal)
    )
    return st.one_of(st.builds(Spherical, center=center), *spheroidal)


def materials(*, lossless: bool = False) -> "SearchStrategy[Material]":
    """Homogeneous, passive materials for omega of the order of 1: dielectrics and metals.

    With `lossless`, transparent dielectrics alone, as a host should be.
    """
    st = _strategies()
    dielectric, rate = st.floats(1, 16), st.floats(0.05, 1)
    if lossless:
        return st.builds(Constant, dielectric)
    lines = st.lists(st.tuples(rate, st.floats(0, 3), rate), min_size=1, max_size=3)
    return st.one_of(
        materials(lossless=True),
        st.builds(Constant, st.builds(complex, st.floats(-20, 16), st.floats(0.1, 5))),
        st.builds(Drude, dielectric, st.floats(0.5, 3), rate),
        st.builds(DrudeLorentz, dielectric, st.floats(0.5, 3), lines),
    )


def domains(
    coordinate: "SearchStrategy[Coordinate] | None" = None,
    material: "SearchStrategy[Material] | None" = None,
    n: "SearchStrategy[int | None] | None" = None,
) -> "SearchStrategy[list[Domain]]":
    """Lists that fill space, as `Problem` takes: an `Inner`, up to two `Shell`s, a `Compactified`.

    The arguments replace `coordinates()`, `materials()` for the bounded domains, and `degrees()`.
    The host is lossless. For one domain, add `.flatmap(sampled_from)`.
    """
    st = _strategies()
    for name, given in {"coordinate": coordinate, "material": material, "n": n}.items():
        if given is not None:
            _checks.instance(given, st.SearchStrategy, name, "just(...)")

    def build(draw: Any) -> list[Domain]:
        frame = draw(coordinates() if coordinate is None else coordinate)
        steps = draw(st.lists(st.floats(0.2, 0.7), min_size=1, max_size=3))
        radii = [float(frame.radial_value(math.fsum(steps[: i + 1]))) for i in range(len(steps))]
        degree = degrees() if n is None else n
        medium = materials() if material is None else material
        spans = [(Inner, radii[:1]), *((Shell, radii[i : i + 2]) for i in range(len(radii) - 1))]
        bounded = [
            kind(frame, *span, material=draw(medium), n=draw(degree)) for kind, span in spans
        ]
        host = draw(materials(lossless=True))
        return [*bounded, Compactified(frame, radii[-1], material=host, n=draw(degree))]

    return st.composite(build)()


def scenes(
    material: "SearchStrategy[Material] | None" = None, *, substrate: bool = False
) -> "SearchStrategy[Problem]":
    """Problems that need a mesh, and have no source: one to three bodies of a size near 1.

    The bodies are cylinders, cones, spheres and tori, with gaps between them along the axis.
    `material` replaces `materials()` for them. The host is lossless. With `substrate`, they lie
    above a lossless half-space, the lowest on it if its bottom is flat.
    """
    st = _strategies()
    if material is not None:
        _checks.instance(material, st.SearchStrategy, "material", "just(...)")
    size, gap = st.floats(0.3, 0.8), st.floats(0.15, 0.4)

    def surface(kind: str, radius: float, height: float, bottom: float) -> Surface:
        top, middle = bottom + height, bottom + height / 2
        if kind == "sphere":
            return Sphere(height / 2, center=middle)
        if kind == "torus":
            return Torus(major=radius + height / 2, minor=height / 2, center=middle)
        return Profile([(0, bottom), (radius, bottom), (radius * _TAPER[kind], top), (0, top)])

    def build(draw: Any) -> Problem:
        first = draw(st.sampled_from([*_TAPER, "torus"]))  # a sphere alone would need no mesh
        others = draw(st.lists(st.sampled_from([*_TAPER, "torus", "sphere"]), max_size=2))
        bottom, bodies = 0.0 if first in _TAPER else draw(gap), []
        for kind in first, *others:
            shape = surface(kind, draw(size), height := draw(size), bottom)
            bodies.append(Body(shape, draw(materials() if material is None else material)))
            bottom += height + draw(gap)
        clear = st.builds(Constant, st.floats(1, 2.5))
        below = Substrate(draw(clear)) if substrate else None
        return Problem.scene(bodies, host=draw(clear), substrate=below)

    return st.composite(build)()
