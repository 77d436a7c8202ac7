"""Type aliases shared by the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Matrix: TypeAlias = Any
"""A dense array or a scipy sparse array. Code that takes one uses only what both offer."""
