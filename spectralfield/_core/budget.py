"""What a solve may spend, and what it has spent."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from .. import _checks
from .._checks import checked

RAISE_IT = "give a larger budget=Budget(seconds, gigabytes)"
KEPT_BYTES = 1.5e8  # bounds the factors that are kept for further sources
_RESIDENT = 2.5e8  # bytes: Python and its libraries, and the shared store of tables
# The clock counts only where a user's own function or a slow machine makes the model wrong by this
# factor. Short of that, a result does not depend on the machine's load.
_FAR_SLOWER = 2.5
_ONCE = 1.0  # seconds that the model leaves out, for tables that only the first solve builds


@attrs.frozen
class Budget:
    """The time on one core, and the memory, that one solve may take at one frequency."""

    seconds: float = attrs.field(converter=checked(_checks.positive), default=60.0)
    gigabytes: float = attrs.field(converter=checked(_checks.positive), default=3.0)

    def __str__(self) -> str:
        return f"{self.seconds:g} s and {self.gigabytes:g} GB"


class TooLargeError(ValueError):
    """Not even the coarsest plan is within the budget."""


class OutOfMemoryError(MemoryError, ValueError):
    """The machine has less memory than the budget allows."""


class Cost(NamedTuple):
    """Of one solve at one resolution, by a model."""

    seconds: float
    bytes: float
    """At the peak."""
    lasting: float
    """The bytes that it holds while a finer resolution is tried."""

    def scaled(self, factor: float) -> "Cost":
        return Cost(*(factor * part for part in self))

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s and {(self.bytes + _RESIDENT) / 1e9:.2g} GB"


class Spending:
    """What is left of a budget, as one resolution after another is tried."""

    def __init__(self, budget: Budget, frequencies: int = 1) -> None:
        """The budget holds for each of the frequencies that are solved together."""
        self.budget, self.spent, self._frequencies = budget, 0.0, frequencies
        self._held, self._pace = 0.0, 1.0

    def affords(self, price: Cost) -> bool:
        return (
            self.spent + self._pace * price.seconds <= self.budget.seconds
            and _RESIDENT + self._held + price.bytes <= 1e9 * self.budget.gigabytes
        )

    def at_once(self, price: Cost) -> int:
        """For how many processes there is memory, if each works on a solve of this price."""
        spare = 1e9 * self.budget.gigabytes - _RESIDENT - self._held - price.lasting
        return max(int(spare / (_RESIDENT + price.bytes)), 1)

    @contextlib.contextmanager
    def paying(self, price: Cost) -> Iterator[None]:
        """Charge for the work of the block."""
        start = time.perf_counter()
        yield
        taken = (time.perf_counter() - start) / self._frequencies
        pace = taken / (price.seconds + _ONCE)
        self._pace = pace if pace > _FAR_SLOWER else 1.0
        self.spent += taken if pace > _FAR_SLOWER else price.seconds
        self._held = max(self._held, price.lasting)


@contextlib.contextmanager
def within_memory(budget: Budget) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise OutOfMemoryError(
            f"The machine ran out of memory, although the budget allows {budget.gigabytes:g} GB. "
            "Give a smaller budget=Budget(gigabytes=...), for a coarser resolution that fits, or "
            "free some memory."
        ) from error
