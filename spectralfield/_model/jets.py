"""Unknowns and their derivatives, where these are at hand as arrays."""

from typing import NamedTuple

from .._types import Array, Values


class Known(NamedTuple):
    """A `Jet` whose parts are given."""

    value: Array
    d_rho: Values = 0.0
    d_z: Values = 0.0


def only(name: str, jet: Known, names: tuple[str, ...]) -> dict[str, Known]:
    """The unknowns of a field in which all but one are zero."""
    zero = 0 * jet.value
    return {other: jet if other == name else Known(zero, zero, zero) for other in names}
