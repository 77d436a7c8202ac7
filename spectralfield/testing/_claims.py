"""How a check states what must hold."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._results.solution import Solution
from ..domains import Domain
from ..materials import Constant
from ..problem import Problem
from ..sources import Source

GLASS = Constant(2.25)


def for_all(test: Callable[..., object], *ranges: tuple[float, float], examples: int = 30) -> None:
    """Run a test on numbers that hypothesis draws from the ranges, and shrinks on failure."""
    hypothesis = _checks.require("hypothesis", "testing")
    strategies = _checks.require("hypothesis.strategies", "testing")

    def case(values: tuple[float, ...]) -> None:
        test(*values)

    settings = hypothesis.settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
        report_multiple_bugs=False,
    )
    settings(hypothesis.given(strategies.tuples(*(strategies.floats(*r) for r in ranges)))(case))()


def require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def agree(found: Any, expected: Any, tol: float, claim: str) -> None:
    miss = np.abs(np.subtract(found, expected)).max() / (np.abs(expected).max() or 1.0)
    require(miss <= tol, f"{claim}: off by {miss:.1e}, where {tol:.0e} is allowed.")


def accepted(step: Callable[[], Any]) -> Any:
    """A refusal by the solver, or a missed tolerance, is a failed check."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", _checks.AccuracyWarning)
        try:
            return step()
        except (ValueError, _checks.AccuracyWarning) as error:
            raise AssertionError(str(error)) from error


def solve(
    domains: Callable[[], list[Domain]], source: Source, omega: float, **options: Any
) -> Solution:
    return accepted(lambda: Problem(domains(), source, **options).solve(omega=omega, tol=1e-8))
