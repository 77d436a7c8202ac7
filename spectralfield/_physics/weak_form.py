"""The weak form of an operator's equations, for every Galerkin discretisation.

With the unknown u of azimuthal order μ, a test function v and dV = ρ dρ dz, it is

    ∫ (stiffness · (grad u · grad v + μ² uv/ρ²) − Σ terms · v) dV = the load on v,

where the gradients lie in the meridian plane and the sum is over the unknowns in u's equation.

A uniaxial medium has the equations of its ordinary ε, and the polarisation (ε_z − ε) E_z as a
further current. That couples A_z and Φ.
"""

from collections.abc import Sequence

from .._types import Array, Values
from ..operators import SCALAR_POTENTIAL, VECTOR_POTENTIAL, Cylindrical


def integrand(
    stiffness: Values, term: Values, mu: int, rho: Array, metric: Sequence[Array] = ()
) -> list[Array]:
    """The factors of an unknown's derivatives in its own equation, and last that of u v.

    `metric` holds the products of the gradients of an element's two coordinates.
    """
    return [*(stiffness * product for product in metric), stiffness * (mu / rho) ** 2 - term]


def current_load(
    current: Cylindrical | Array, m: int, rho: Array, omega: complex
) -> dict[str, Array]:
    """The factors of v in the load that a current f puts on the potentials.

    Here curl curl E − ω² ε E = f. The load on Φ is ∫ f · grad v dV / ω², of which this gives the
    azimuthal part. The caller adds the meridian part with its own derivatives of v.
    """
    radial, azimuthal, axial = current
    circular = radial + 1j * azimuthal, radial - 1j * azimuthal, axial
    loads = dict(zip(VECTOR_POTENTIAL, circular, strict=True))
    return loads | {SCALAR_POTENTIAL: -1j * m * azimuthal / (rho * omega**2)}
