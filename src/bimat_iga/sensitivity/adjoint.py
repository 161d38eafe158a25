"""The adjoint state (Kosta and Amir, section 3.2.1).

The augmented response, their equation 14, is R + l(λ) − a(u, λ). It does not change with u when λ solves the adjoint
equation Kᵀλ = ∂R/∂u, their equation 16. Nothing here knows which physics a and l belong to.
"""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.batch import add_at
from bimat_iga.fem.quadrature import differentiate
from bimat_iga.fem.tape import tape_of
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.responses.work import external_work, internal_work
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Mask


def is_geometric(response: Linearization) -> bool:
    """Whether the response does not depend on the displacement, so that it needs no adjoint."""
    return not response.work and all(term.case is None for term in response.terms)


def _reads(term: Term, name: str) -> bool:
    return name in tape_of(term.integrand, term.rule.over, term.rule.on_side).fields


def solve_adjoint(solution: Solution, response: Linearization) -> Floats:
    """(cases, nodes, components) λ. Compliance is self-adjoint, and needs no solve."""
    state, connectivity = solution.displacement, solution.mesh.connectivity
    name, adjoints = state.equation.physics.unknown.name, response.work * state.at_nodes
    reading = [term for term in response.terms if term.case is not None and _reads(term, name)]
    for case in sorted({term.case for term in reading if term.case is not None}):
        by_nodes = np.zeros(adjoints[case].shape)
        for term in (term for term in reading if term.case == case):
            own = solution.share(term.batch)
            add_at(by_nodes, own.nodes, term.weight * differentiate(term.integrand, term.rule, own, (name,))[name])
        forces = parallel.total(connectivity.from_nodes @ by_nodes)
        adjoints[case] += connectivity.to_nodes @ state.solve_adjoint(forces)
    return adjoints


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Floats, elements: Mask) -> list[Term]:
    """The integrals of l(λ) − a(u, λ) over the marked (elements,) and their sides."""
    # The compliance holds l(u) twice: once through its λ, and once itself.
    multipliers = adjoints + response.work * solution.displacement.at_nodes
    terms: list[Term] = []
    for case in (case for case in solution.cases if adjoints[case].any() or multipliers[case].any()):
        terms += internal_work(solution, case, adjoints[case], elements, -1.0)
        terms += external_work(solution, case, multipliers[case], elements, 1.0)
    return terms
