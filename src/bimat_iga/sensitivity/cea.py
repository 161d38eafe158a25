"""Differentiate, then discretize: Céa's shape derivative, as UFL integrals on the interface.

With the Lagrangian's density ℓ and the normal n out of each side in turn, the derivative along
the interface's motion V is

    Σ over both sides of ∫ (ℓ − ∂ℓ/∂∇u n · ∂ₙu − ∂ℓ/∂∇λ n · ∂ₙλ) V·n ds.

The first ℓ includes the response's own density, since the domain of its integral moves. The
paper's L1 to L4, as printed, lack that term.
"""

from functools import lru_cache

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.dolfin_engine import assemble_vector, linear_kernel
from bimat_iga.fem.forms import FIELDS, NUMBER, Fields, Integrand
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.physics.language import Expr, expand, substitute, ufl
from bimat_iga.responses.algebra import Linearization
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.adjoint import adjoint_body_work, equilibrium_terms, solve_adjoint


@lru_cache(maxsize=64)
def shape_derivative(density: Integrand) -> Integrand:
    """The integrand on the interface for one part of ℓ; V is the test function."""

    def integrand(at: Fields) -> Expr:
        # Both of ℓ's partial derivatives are its rate of change as ∇u and ∇λ gain their normal parts.
        rate = ufl.variable(NUMBER["zero"])
        gradients = ufl.grad(at.u), ufl.grad(FIELDS["adjoint"])
        ell = expand(density(at))
        stretched = substitute(ell, {g: g + rate * ufl.outer(g * at.n, at.n) for g in gradients})
        return (ell - ufl.diff(stretched, rate)) * ufl.dot(FIELDS["test"], at.n)

    return integrand


def cea_gradient(solution: Solution, response: Linearization) -> Floats:
    """(control points, 2): this rank's share. It is zero but on the interface's control points."""
    if any(term.rule.over != "area" for term in response.terms):
        raise InputError(
            "Céa's method differentiates compliance and integrals over a material, not sums over points "
            'or integrals over the interface or an edge. Use stress.measure = "domain" or '
            '"domain_mean", or optimizer.sensitivity = "discrete" or "reduced".'
        )
    linear_kernel(shape_derivative(adjoint_body_work), True)  # A later run with a body load then compiles nothing.
    connectivity = solution.mesh.connectivity
    sides = connectivity.interface[connectivity.interface >= 0]
    adjoints = solve_adjoint(solution, response)
    gradient = np.zeros(solution.mesh.control_points.shape)
    for term in (*response.terms, *equilibrium_terms(solution, response, adjoints, np.unique(sides // 4))):
        row = np.full(len(connectivity.nodes), -1)
        row[term.batch.elements] = np.arange(len(term.batch))
        within = sides[row[sides // 4] >= 0]
        numbers = term.batch.numbers[row[within // 4]]
        batch = ElementBatch(within // 4, connectivity.side_nodes(within), numbers, term.batch.fields)
        gradient += term.weight * assemble_vector(
            shape_derivative(term.integrand), True, solution.share(batch), connectivity.to_nodes
        )
    return gradient
