"""Conformance checks for your own subclasses, and hypothesis strategies.

Each check raises an `AssertionError` that says which part of the contract is broken. They are
seeded, and take a second or so. All of this needs the extra `testing`.
"""

from .. import _pickles
from ..materials._models import VACUUM as VACUUM  # earlier releases had it here
from ._conformance import (
    check_coordinate,
    check_domain,
    check_material,
    check_source,
    check_surface,
)
from ._equations import check_matching, check_operator
from ._strategies import coordinates, degrees, domains, materials, scenes

__all__ = [
    "check_coordinate",
    "check_domain",
    "check_matching",
    "check_material",
    "check_operator",
    "check_source",
    "check_surface",
    "coordinates",
    "degrees",
    "domains",
    "materials",
    "scenes",
]

_pickles.publish(__name__)
