"""The adjoint state (Kosta and Amir, section 3.2.1).

The augmented response, their equation 14, is R + l(λ) − a(u, λ). It does not change with u when λ solves the adjoint
equation Kᵀλ = ∂R/∂u, their equation 16. Nothing here knows which physics a and l belong to.
"""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.batch import Form, add_at
from bimat_iga.fem.quadrature import assembly_rule, differentiate
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Mask


def is_geometric(response: Linearization) -> bool:
    """Whether the response does not depend on the displacement, so that it needs no adjoint."""
    return not response.work and all(term.case is None for term in response.terms)


def solve_adjoint(solution: Solution, response: Linearization) -> Floats:
    """(cases, nodes, components) λ. Compliance is self-adjoint, and needs no solve."""
    state, connectivity = solution.displacement, solution.mesh.connectivity
    name, adjoints = state.equation.physics.unknown.name, response.work * state.at_nodes
    for case in sorted({term.case for term in response.terms if term.case is not None}):
        by_nodes = np.zeros(adjoints[case].shape)
        for term in (term for term in response.terms if term.case == case):
            own = solution.share(term.batch)
            add_at(by_nodes, own.nodes, term.weight * differentiate(term.integrand, term.rule, own, (name,))[name])
        forces = parallel.total(connectivity.from_nodes @ by_nodes)
        adjoints[case] += connectivity.to_nodes @ state.solve_adjoint(forces)
    return adjoints


def load_multipliers(solution: Solution, response: Linearization, adjoints: Floats) -> Floats:
    """What multiplies the load in the augmented response: λ, and u itself where the response holds fᵀu."""
    return adjoints + response.work * solution.displacement.at_nodes


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Floats, elements: Mask) -> list[Term]:
    """The integrals of l(λ) − a(u, λ) over the marked (elements,) and their sides."""
    state, terms = solution.displacement, []
    multipliers = load_multipliers(solution, response, adjoints)

    def term(form: Form, case: int, test: Floats, weight: float) -> Term:
        fields = {state.equation.physics.unknown.name: state.at_nodes[case], "test": test[case]}
        batch = form.within(elements).batch.with_fields(**fields)
        return Term(form.integrand, assembly_rule(batch), batch, case, weight)

    for case in solution.cases:
        terms += [term(form, case, adjoints, -1.0) for form in state.equation.bilinear]
        terms += [term(form, case, multipliers, 1.0) for form in state.equation.linear[case]]
    return terms
