"""This module states the supports that act through the weak form: springs, and edges that slide without friction.

Each adds an energy that is zero when the edge follows the support's own displacement ū. With w = u − ū, that is

    a spring:   ½ ∫ w·k w ds,
    sliding:    ∫ ½ γ (w·n)² − (n·σ(u) n) (w·n) ds.

The second is Nitsche's method. Its last term makes the exact solution satisfy the equation for any penalty γ. So γ need
only be large enough to keep the matrix positive definite, and the edge does not lock. This holds only if σ is the very
stress that the integral over the area uses, and if no load acts along n. So the support takes that part of a load off
again, by the edge condition "taken_by_sliding".
"""

from collections.abc import Callable

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.symbols import DEPTH, NORMAL, FieldSymbol, constant, constant_vector, test_function

SHIFT = constant_vector("shift")
"""This is the support's displacement ū."""
ALONG = constant_vector("along")
_NITSCHE_PENALTY = 400
"""The penalty γ is this many times the stiffness across an element. Bicubic squares need 64, distorted ones more."""
n = NORMAL


def spring(u: FieldSymbol) -> WeakForm:
    """State a spring. Its stiffness per area is the sum of the constants spring_x, spring_y and spring_normal."""
    v = test_function(u)
    stiffness = ufl.diag(constant_vector("spring")) + constant("spring_normal") * ufl.outer(n, n)
    return WeakForm(bilinear=ufl.dot(stiffness * u, v), linear=ufl.dot(stiffness * SHIFT, v))


def sliding(
    u: FieldSymbol, stress_of: Callable[[Expr], Expr], prestress: Expr, modulus: Expr, along: Expr = n
) -> WeakForm:
    """State a sliding edge of a solid whose 2 × 2 stress is stress_of(u) + prestress.

    `modulus` is an upper bound on the solid's stiffness along the normal. The edge cannot move `along` a unit vector.
    """
    v = test_function(u)
    penalty = _NITSCHE_PENALTY * modulus / DEPTH

    def normal_part(stress: Expr) -> Expr:
        return ufl.dot(along, stress * n)

    u_n, v_n, shift_n = ufl.dot(u, along), ufl.dot(v, along), ufl.dot(SHIFT, along)
    return WeakForm(
        bilinear=penalty * u_n * v_n - normal_part(stress_of(u)) * v_n - u_n * normal_part(stress_of(v)),
        linear=penalty * shift_n * v_n + normal_part(prestress) * v_n - shift_n * normal_part(stress_of(v)),
    )
