"""What the user has asked of a solution."""

import math
from typing import NamedTuple

from .budget import KEPT_BYTES, Budget

MAX_ANGULAR = 8000

COARSEST = 1e-2  # a result that is worse than this is not worth giving

DEFAULT_BUDGET = Budget()
_PER_SQUARE = 2  # an observable's error is up to this many times the square of an angular tail


class Settings(NamedTuple):
    tol: float
    field_tol: float
    angular: int | None = None
    subdivide: bool = True
    """Whether domains may be split for speed, and not only out of need."""
    budget: Budget = DEFAULT_BUDGET
    slack: float = 1.0
    """On nested domains, how many times the observables' error the fields may have."""
    kept_bytes: float = KEPT_BYTES
    """Of the factors of a mesh, for a further source. It is 0 if none will follow."""
    workers: int = 1
    """The processes that may share the azimuthal orders."""
    has_default_field_tol: bool = False
    """Whether the user gave none, so that a method may choose it for the source."""

    @property
    def amplitude(self) -> float:
        """About the error that the field may have. That of an observable is its square."""
        return min(self.field_tol, math.sqrt(self.tol))

    def near(self, tol: float) -> float:
        """What the angular series may leave out on the surfaces, for observables to `tol`."""
        return max(tol, min(math.sqrt(tol / _PER_SQUARE), self.slack * tol))

    def counted(self, near: float, terms: float = 1.0) -> float:
        """The inverse of `near`. If that is a sum of orthogonal `terms`, only their squares add."""
        return min(near, max(_PER_SQUARE * near**2 / terms, near / self.slack))

    def for_both(self, tol: float) -> "Settings":
        return self._replace(tol=tol, field_tol=tol)

    def no_finer_than(self, tol: float) -> "Settings":
        return self._replace(tol=max(self.tol, tol), field_tol=max(self.field_tol, tol))

    def at_least(self, tol: float) -> "Settings":
        return self._replace(tol=max(self.tol, tol), field_tol=max(self.field_tol, math.sqrt(tol)))

    def excess(self, error: float, field_error: float) -> float:
        """By what factor the worse of two errors misses its tolerance."""
        return max(error / self.tol, field_error / self.field_tol if self.field_tol < 1 else 0.0)

    def missed(self, error: float, field_error: float) -> str:
        """The first sentence of a warning."""
        if error > self.tol or field_error <= self.field_tol or self.field_tol == 1:
            return f"The estimated error is {error:.1e}, for tol={self.tol:.1e}."
        return (
            f"The estimated field error is {field_error:.1e}, for field_tol={self.field_tol:.1e}."
        )
