"""Conformance checks for your own subclasses. Needs the extra `testing`.

Each check raises an `AssertionError` that says which part of the contract is broken. They are
seeded, and take a second or so.
"""

from .. import _pickles
from ..materials._models import VACUUM as VACUUM  # earlier releases had it here
from ._conformance import (
    check_coordinate,
    check_domain,
    check_matching,
    check_material,
    check_operator,
    check_source,
)

__all__ = [
    "check_coordinate",
    "check_domain",
    "check_matching",
    "check_material",
    "check_operator",
    "check_source",
]


_pickles.publish(__name__)
