"""What an operator of a user's own must keep to, and how its unknowns follow from a field."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._model.jets import Known
from .._numerics.linalg import phases
from .._types import Array, Values
from ..matching import MatchingCondition
from ..operators import (
    SCALAR_POTENTIAL,
    VECTOR_POTENTIAL,
    Cylindrical,
    Medium,
    Operator,
    VectorOperator,
)

MIRROR = np.array([1, -1, 1, -1, 1, -1, 1, -1, 1, 1])
"""What a mirror in y = 0 does to the components of E, H, A and Φ."""
_AGREEMENT = 1e-12  # of quantities that are equal but for rounding
_AFTER_INVERSES = 1e-10  # likewise, once pseudo-inverses have amplified it


class _Components(NamedTuple):
    """A `FreeField` whose components are given."""

    omega: complex
    electric: Cylindrical
    magnetic: Cylindrical
    vector_potential: Cylindrical
    scalar_potential: Values


def unknowns_matrix(operator: Operator, omega: complex) -> Array:
    """`Operator.unknowns` as a matrix that acts on the components of E, H, A and Φ."""
    unit, names = np.eye(len(MIRROR)), list(operator.orders(0))
    vectors: Any = [tuple(unit[i : i + 3]) for i in (0, 3, 6)]
    found = operator.unknowns(_Components(omega, vectors[0], vectors[1], vectors[2], unit[9]))
    if not isinstance(found, Mapping) or set(found) != set(names):
        raise ValueError(
            f"{type(operator).__name__}.unknowns must return a dict with the keys of orders, "
            f"{names}, not {list(found) if isinstance(found, Mapping) else type(found).__name__}."
        )
    return np.array([np.broadcast_to(found[name], len(unit)) for name in names], complex)


def check_hooks(operator: Operator, medium: Medium) -> None:
    """Refuse an operator whose methods return what the solver cannot use."""
    kind, shape = type(operator).__name__, np.shape(medium.rho)

    def checked(value: Any, hook: str) -> Array:
        return _checks.returned(
            value, shape, f"{kind}.{hook}", lambda i: f"ρ = {medium.rho[i]:.6g}"
        )

    names = tuple(check_orders(operator, 0))
    for name in names:
        result = operator.equation(name, medium)
        is_pair = isinstance(result, tuple | list) and len(result) == 2
        if not is_pair or not isinstance(result[1], Mapping) or not set(result[1]) <= set(names):
            raise ValueError(
                f"{kind}.equation must return (stiffness, terms), where terms is a dict whose keys "
                f"are among {list(names)}. For no term at all, give an empty dict."
            )
        for term in result[1].values():
            checked(term, "equation")
        if not checked(result[0], "equation").all():
            raise ValueError(f"{kind}.equation gives {name!r} the stiffness 0. It must not vanish.")
        _checks.choice(operator.parity(name), f"{kind}.parity({name!r})", (1, -1))
    jets = dict.fromkeys(names, Known(*np.ones((3, *shape), complex)))
    for hook in "electric", "magnetic":
        field = getattr(operator, hook)(jets, medium, 0)
        if not isinstance(field, tuple | list | np.ndarray) or len(field) != 3:
            raise TypeError(f"{kind}.{hook} must return the three components (ρ, φ, z).")
        for component in field:
            checked(component, hook)
            if not np.ndim(component) and component:
                raise ValueError(
                    f"{kind}.{hook} has the constant component {component}. Each must be linear "
                    "in the unknowns, or 0."
                )
    _checks.instance(operator.matching(), MatchingCondition, f"{kind}.matching()", "Continuity()")
    unknowns_matrix(operator, medium.omega)


def check_orders(operator: Operator, m: int) -> Mapping[str, int]:
    orders = operator.orders(m)
    if not (
        isinstance(orders, Mapping)
        and all(isinstance(n, str) and isinstance(mu, numbers.Integral) for n, mu in orders.items())
        and (list(orders) in ([], list(operator.orders(0))) if m else orders)
    ):
        raise ValueError(
            f"{type(operator).__name__}.orders({m}) is {orders!r}. It must be a dict of names and "
            "integers, with the same names for every m that it describes, m = 0 among them."
        )
    return orders


def check_mirror(operator: Operator, omega: complex, rows: Array, name: str) -> None:
    """Refuse equations rows[equation, any, unknown] = 0 that a mirrored field would not solve.

    The orders −m come from the mirror image, so these would be wrong.
    """
    matrix = unknowns_matrix(operator, omega)
    mirror = (matrix * MIRROR) @ np.linalg.pinv(matrix)
    scale = np.abs(rows).max(axis=(0, 2), keepdims=True) + 1e-300
    original, image = ((part / scale).reshape(len(rows), -1) for part in (rows, rows @ mirror))
    sizes = np.abs(original).max(axis=1, keepdims=True) + 1e-300
    original, image = original / sizes, image / sizes
    if np.abs(image - image @ np.linalg.pinv(original) @ original).max() > _AFTER_INVERSES:
        raise ValueError(
            f"{name} tells left from right, as a chiral or gyrotropic medium does. The solver "
            "takes the orders −m from the mirror image of m, so it cannot solve that. Treat the "
            "unknowns that a mirror exchanges alike."
        )


def keeps_potentials(operator: Operator, medium: Medium) -> bool:
    """Whether a subclass has its parent's E, H, gauge and equations, but for a uniform μ."""
    parent = VectorOperator()
    names, vector, scalar = tuple(parent.orders(0)), VECTOR_POTENTIAL, SCALAR_POTENTIAL
    if operator.orders(1) != parent.orders(1):
        return False
    mu = 1 / np.ravel(operator.equation(vector[0], medium)[0])[0]
    values = phases(3 * len(names)).reshape(-1, 3, 1, 1) * np.ones(np.shape(medium.rho))
    jets = {name: Known(*jet) for name, jet in zip(names, values, strict=True)}
    pairs = [
        (operator.electric(jets, medium, 1), parent.electric(jets, medium, 1)),
        (operator.magnetic(jets, medium, 1), np.divide(parent.magnetic(jets, medium, 1), mu)),
    ]
    for name in names:
        (stiffness, terms), (plain, expected) = (
            o.equation(name, medium) for o in (operator, parent)
        )
        scale = 1 / mu
        if name == scalar:  # nothing else fixes the scale of this equation
            scale = np.ravel(stiffness / plain)[0]
            expected = {v: scale * term * (mu if v == name else 1) for v, term in expected.items()}
        pairs.append((stiffness, scale * plain))
        pairs += [(terms.get(v, 0), expected.get(v, 0)) for v in names]
    return all(np.abs(np.subtract(a, b)).max() <= _AGREEMENT * np.abs(b).max() for a, b in pairs)
