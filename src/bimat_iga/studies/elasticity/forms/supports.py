"""Supports that act through the weak form: springs, and edges that slide without friction.

Each adds an energy that is zero when the edge follows the support's own displacement ū. With w = u − ū, that is

    a spring:   ½ ∫ w·k w ds,
    sliding:    ∫ ½ γ (w·n)² − (n·σ(u) n) (w·n) ds.

The second is Nitsche's method. Its last term makes the exact solution satisfy the equation for any γ, so γ need only be
large enough to keep the matrix positive, and the edge does not lock.
"""

from collections.abc import Callable

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.symbols import DEPTH, NORMAL, FieldSymbol, constant, constant_vector, test_function

SHIFT = constant_vector("shift")
"""The support's displacement ū."""
_NITSCHE = 400
"""γ, in units of the stiffness across an element. Bicubic squares need 64; the rest is for distorted ones."""
n = NORMAL


def spring(u: FieldSymbol) -> WeakForm:
    v, along_axes = test_function(u), ufl.diag(constant_vector("spring"))
    stiffness = along_axes + constant("spring_normal") * ufl.outer(n, n)
    return WeakForm(bilinear=ufl.dot(stiffness * u, v), linear=ufl.dot(stiffness * SHIFT, v))


def sliding(u: FieldSymbol, stress_of: Callable[[Expr], Expr], prestress: Expr, modulus: Expr) -> WeakForm:
    """For the stress stress_of(u) + prestress, in a material with this modulus along the normal."""
    v, penalty = test_function(u), _NITSCHE * modulus / DEPTH

    def normal(stress: Expr) -> Expr:
        return ufl.dot(n, stress * n)

    u_n, v_n, shift_n = ufl.dot(u, n), ufl.dot(v, n), ufl.dot(SHIFT, n)
    return WeakForm(
        bilinear=penalty * u_n * v_n - normal(stress_of(u)) * v_n - u_n * normal(stress_of(v)),
        linear=penalty * shift_n * v_n + normal(prestress) * v_n - shift_n * normal(stress_of(v)),
    )
