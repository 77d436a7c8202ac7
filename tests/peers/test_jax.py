"""The manual's recipe for JAX. It runs here because JAX's threads do not survive a fork."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "derivatives.md"


def test_jax_differentiates_through_a_solve():
    text, names = PAGE.read_text(encoding="utf-8"), {}
    for language in "python", "py":
        exec(re.search(f"```{language}\n(.*?)```", text, re.S)[1], names)

    def efficiency(parameters):
        solution = names["nanoshell"](parameters).solve(wavelength=650)
        return solution.cross_sections().extinction / (np.pi * parameters.sum() ** 2)

    given, steps = np.array([40.0, 10.0]), 1e-4 * np.eye(2)
    expected = [(efficiency(given + step) - efficiency(given - step)) / 2e-4 for step in steps]
    assert np.asarray(names["slopes"]) == pytest.approx(expected, rel=1e-6)
    values = names["jax"].vmap(names["efficiency"])(given + steps)
    assert np.asarray(values) == pytest.approx(list(map(efficiency, given + steps)), rel=1e-8)
