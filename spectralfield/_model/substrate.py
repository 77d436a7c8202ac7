"""A half-space with films on it."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

import attrs

from .. import _checks
from .._checks import checked
from ..materials import Material
from ..materials._base import as_material, is_homogeneous

MAX_FILMS = 500


def _slab(value: Material, name: str) -> Material:
    if not is_homogeneous(as_material(value, name)):
        raise ValueError(
            f"{name} is {value!r}, which varies in space, but a substrate cannot be graded. Cut a "
            "gradient in z into films, and make a Body of any other."
        )
    return value


def _films(
    value: Iterable[tuple[float, Material]], name: str
) -> tuple[tuple[float, Material], ...]:
    example = "pairs (thickness, material), such as [(50, materials.gold)]"
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise TypeError(f"{name} must be a list of {example}, not {value!r}.")
    films = []
    for i, film in enumerate(value):
        if not isinstance(film, Sequence) or len(film) != 2 or isinstance(film[0], Material):
            raise TypeError(f"{name} must be a list of {example}, but holds {film!r}.")
        if i == MAX_FILMS:
            raise ValueError(f"{name} is past the size limit of {MAX_FILMS} films. Use fewer.")

        thickness = _checks.positive(film[0], f"The thickness of {name}[{i}]")
        films.append((thickness, _slab(film[1], f"The material of {name}[{i}]")))
    return tuple(films)


@attrs.frozen
class Substrate:
    """What fills z < 0: `films` of (thickness, material) from the top down, and then `material`.

    A body replaces the substrate where they overlap, so a hole is a `Body` of the host's material.
    """

    material: Material = attrs.field(converter=checked(_slab))
    films: tuple[tuple[float, Material], ...] = attrs.field(converter=checked(_films), default=())

    @property
    def _planes(self) -> tuple[float, ...]:
        """The z of each interface, from the top down."""
        return tuple(accumulate((-thickness for thickness, _ in self.films), initial=0.0))

    @property
    def _materials(self) -> tuple[Material, ...]:
        """That below each of them."""
        return *(material for _, material in self.films), self.material
