"""Type aliases shared by the package.

Type checkers get the exact types. At run time each alias is a short union, because `help` prints
an alias in full.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[Any]
    Values: TypeAlias = Any
    """A number, or an array of them."""
    Reals: TypeAlias = Any
    """A real number, or an array of them."""
    Style: TypeAlias = Any
    """The value of one of matplotlib's keywords."""
else:
    Array = np.ndarray
    ArrayLike = float | Sequence | np.ndarray
    Values = complex | np.ndarray
    Reals = float | np.ndarray
    Style = object

Matrix: TypeAlias = Any
"""A dense array or a scipy sparse array. Code that takes one uses only what both offer."""
