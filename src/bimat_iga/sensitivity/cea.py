"""Differentiate, then discretize: Céa's shape derivative (Kosta and Amir, section 3.2.2), in UFL on the interface.

With the Lagrangian's density ℓ and the normal n out of each side in turn, the derivative along
the interface's motion V is

    Σ over both sides of ∫ (ℓ − ∂ℓ/∂∇u n · ∂ₙu − ∂ℓ/∂∇λ n · ∂ₙλ) V·n ds.

The first ℓ includes the response's own density, since the domain of its integral moves. The
paper's L1 to L4, as printed, lack that term.
"""

from functools import lru_cache

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.batch import Form, on_sides
from bimat_iga.fem.dolfin_engine import assemble_vector, compile_linear
from bimat_iga.physics.language import Expr, expand, substitute, ufl
from bimat_iga.physics.symbols import NORMAL, FieldSymbol, constant, field, test_function
from bimat_iga.responses.algebra import Linearization
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.adjoint import equilibrium_terms, solve_adjoint

_VELOCITY = field("velocity", 2)


@lru_cache(maxsize=64)
def shape_derivative(density: Expr, unknown: FieldSymbol) -> Expr:
    """The integrand on the interface for one part of ℓ, in which the test function stands for λ."""
    # Both of ℓ's partial derivatives are its rate of change as ∇u and ∇λ gain their normal parts.
    rate, n, ell = ufl.variable(constant("zero")), NORMAL, expand(density)
    gradients = ufl.grad(unknown), ufl.grad(test_function(unknown))
    stretched = substitute(ell, {g: g + rate * ufl.outer(ufl.dot(g, n), n) for g in gradients})
    return (ell - ufl.diff(stretched, rate)) * ufl.dot(_VELOCITY, n)


def cea_gradient(solution: Solution, response: Linearization) -> Floats:
    """(control points, 2): this rank's share. It is zero but on the interface's control points."""
    if any(term.rule.over != "area" for term in response.terms):
        raise InputError(
            "Céa's method differentiates compliance and integrals over a material, not sums over points "
            'or integrals over the interface or an edge. Use stress.measure = "domain" or '
            '"domain_mean", or optimizer.sensitivity = "discrete" or "reduced".'
        )
    mesh, physics = solution.mesh, solution.displacement.equation.physics
    # Compiled with the rest, so that a later run with a body load need not wait.
    compile_linear(shape_derivative(physics.area.linear, physics.unknown), True, _VELOCITY)
    sides = mesh.connectivity.interface[mesh.connectivity.interface >= 0]
    beside = np.isin(np.arange(len(mesh.materials)), sides // 4)
    terms = *response.terms, *equilibrium_terms(solution, response, solve_adjoint(solution, response), beside)
    gradient = np.zeros(mesh.control_points.shape)
    for term in (term for term in terms if not term.batch.on_sides):  # The outer edges do not move.
        batch = on_sides(mesh, sides[np.isin(sides // 4, term.batch.elements)])
        batch = batch.with_fields(**term.batch.fields).with_constants(**term.batch.constants)
        form = Form(shape_derivative(term.integrand, physics.unknown), solution.share(batch))
        gradient += term.weight * assemble_vector(form, _VELOCITY, mesh.connectivity)
    return gradient
