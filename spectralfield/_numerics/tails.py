"""The sum of a series from its first terms, with the error of that."""

import numpy as np

from .._types import Array

_DEGREE = 4  # of the polynomial in 1/m. A higher one amplifies the errors of the terms too much.
LEAST = 2 * (_DEGREE + 1)
"""The fewest terms that are extrapolated. Their second half gives the nodes of that polynomial."""
_LAST = 3  # terms that show a tail, since any one may vanish by chance


def geometric_error(terms: Array, ratio: float) -> float:
    """What follows some terms which fall at least by this ratio, and no slower than 1/m²."""
    last = np.abs(terms[-_LAST:])[::-1]
    largest = (last * ratio ** np.arange(len(last))).max()
    return float(largest * min(ratio / (1 - ratio + 1e-300), len(terms)))


def extrapolated(terms: Array) -> tuple[float, float]:
    """What follows terms that tend to a series in 1/m², 1/m³ and so on; and the error of that.

    It is Richardson's method, unless the terms have fallen so fast that they need none.
    """
    plain = 0.0, geometric_error(terms, 1.0)
    if len(terms) < LEAST:
        return plain
    sums, found = np.cumsum(terms) - terms.sum(), []
    for count, degree in (
        (len(terms), _DEGREE),
        (len(terms), _DEGREE - 1),
        (len(terms) - 1, _DEGREE),
    ):
        nodes = np.linspace(len(terms) // 2, count, degree + 1).round().astype(int)
        found.append(np.polynomial.Polynomial.fit(1 / (nodes - 0.5), sums[nodes - 1], degree)(0))
    return min(plain, (float(found[0]), float(np.ptp(found))), key=lambda pair: pair[1])
