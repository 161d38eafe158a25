"""Free vibration and linear buckling. Both ask for the largest μ at which a mode φ solves

    b(φ, v) = μ a(φ, v)    for all v,

where a is the elastic stiffness, springs and sliding edges included.

    vibration:   b = ∫ ρ φ·v dx + ∫ m φ·v ds,      and the frequency is 1 / (2π √μ);
    buckling:    b = −∫ σ : (∇φᵀ ∇v) dx,           and the loads that cause the stress σ may grow 1 / μ times.
"""

from typing import NamedTuple

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import POSITION, FieldSymbol, constant, field, quantity, test_function


class ModeForms(NamedTuple):
    """These are the integrands of b in one model."""

    inertia: Expr
    carried_inertia: Expr
    """This is the inertia of a mass that an edge carries."""
    softening: Expr


def mode_symbol(components: int) -> FieldSymbol:
    return field("mode", components)


MODE = mode_symbol(2)
v = test_function(MODE)

INERTIA = constant("density") * ufl.dot(MODE, v)
"""The integrand of the mass matrix. On an edge, "density" is the carried mass per area."""

STRESS = quantity("stress", 2, 2)
SOFTENING = -ufl.inner(STRESS, ufl.grad(MODE).T * ufl.grad(v))
"""The integrand of the negated geometric stiffness: compression softens the part, and tension stiffens it."""
SOFTENING_OF_RINGS = SOFTENING - quantity("stress_zz") * MODE[0] * v[0] / POSITION[0] ** 2
"""In a body of revolution, the hoop stress adds to the geometric stiffness too."""
PLANE_MODES = ModeForms(INERTIA, INERTIA, SOFTENING)
REVOLVED_MODES = ModeForms(INERTIA, INERTIA, SOFTENING_OF_RINGS)
