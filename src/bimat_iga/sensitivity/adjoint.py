"""The adjoint state, and the Lagrangian R + f(λ) − a(u, λ) as a list of terms."""

from dataclasses import replace

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem import forms
from bimat_iga.fem.forms import FIELDS, Fields
from bimat_iga.fem.quadrature import AREA, differentiate, scatter
from bimat_iga.physics.language import Expr
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints


def adjoint_stiffness(at: Fields) -> Expr:
    return forms.stiffness(at, FIELDS["adjoint"])


def adjoint_body_work(at: Fields) -> Expr:
    return forms.body_work(at, FIELDS["adjoint"])


def adjoint_edge_work(at: Fields) -> Expr:
    return forms.edge_work(at, FIELDS["adjoint"])


def is_geometric(response: Linearization) -> bool:
    """Whether the response does not depend on the displacement, so that it needs no adjoint."""
    return not response.work and all(term.case is None for term in response.terms)


def solve_adjoint(solution: Solution, response: Linearization) -> Floats:
    """(cases, nodes, 2) λ with K λ = ∂R/∂u. Compliance is self-adjoint, and needs no solve."""
    adjoints, connectivity = response.work * solution.node_displacements, solution.mesh.connectivity
    of_state = [term for term in response.terms if term.case is not None]
    if of_state:
        loads = np.zeros(solution.displacements.shape)
        for term in of_state:
            own = solution.share(term.batch)
            by_nodes = differentiate(term.integrand, term.rule, own, ("u",))["u"]
            loads[term.case] += term.weight * (
                connectivity.from_nodes @ scatter(own.nodes, by_nodes, adjoints.shape[1])
            )
        adjoints += [connectivity.to_nodes @ field for field in solution.solve(parallel.total(loads))]
    return adjoints


def load_multipliers(solution: Solution, response: Linearization, adjoints: Floats) -> Floats:
    """What multiplies the load in the Lagrangian: λ, and u itself where the response holds fᵀu."""
    return adjoints + response.work * solution.node_displacements


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Floats, elements: Ints) -> list[Term]:
    """The Lagrangian's integrals over these elements: −a(u, λ), and the body and thermal loads."""
    terms = []
    for case in solution.cases:
        batch = solution.elements(elements, case)
        terms.append(Term(adjoint_stiffness, AREA, batch.with_fields(adjoint=adjoints[case]), case, -1.0))
        if solution.has_body_load(case):
            loaded = batch.with_fields(adjoint=load_multipliers(solution, response, adjoints)[case])
            terms.append(replace(terms[-1], integrand=adjoint_body_work, batch=loaded, weight=1.0))
    return terms
