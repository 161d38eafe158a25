"""The adjoint states (Kosta and Amir, section 3.2.1).

For a response R and a state u that solves a(u, v) = l(v), the augmented response is R + l(λ) − a(u, λ), their equation
14. It does not change with u when λ solves the adjoint equation Kᵀλ = ∂R/∂u, their equation 16.

Several fields may be solved in turn, each reading those before it, as the displacement reads the temperature. Their
adjoints are then solved in reverse order, and each field's l(λ) − a(u, λ) joins R for the fields before it.

A response holds `work` times the compliance apart from its other terms. The compliance is self-adjoint, with λ = u.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import add_at
from bimat_iga.forms.quadrature import differentiate, tape_on
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.responses.work import external_work, internal_work
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Mask

Adjoints = dict[str, Floats]
"""This maps the name of each field to the (cases, nodes, components) Bézier coefficients of its adjoint λ."""


def is_geometric(response: Linearization) -> bool:
    """Tell whether the response depends on no solved field, so that it needs no adjoint."""
    return not np.any(response.work) and all(term.case is None for term in response.terms)


def _compliance_adjoint(state: SolvedField, response: Linearization) -> Floats:
    """Return the adjoint of the response's compliance: a multiple of the displacement, and zero for other fields."""
    weight = response.work if state.equation.physics.is_displacement else 0.0
    return np.reshape(weight, (-1, 1, 1)) * state.at_nodes


def _adjoint_of_terms(solution: Solution, state: SolvedField, terms: Sequence[Term]) -> Floats:
    """Solve Kᵀλ = ∂(terms)/∂u for one field u, in each load case that the terms read."""
    connectivity, name = solution.mesh.connectivity, state.name
    right_sides = np.zeros(state.at_nodes.shape)
    cases = set()
    for term in terms:
        if term.case is not None and name in tape_on(term.integrand, term.rule, term.batch).fields:
            case, own = state.own_case(term.case), solution.share(term.batch)
            by_field = differentiate(term.integrand, term.rule, own, (name,))[name]
            add_at(right_sides[case], own.nodes, term.weight * by_field)
            cases.add(case)
    adjoints = np.zeros(state.at_nodes.shape)
    for case in sorted(cases):
        forces = parallel.total(connectivity.from_nodes @ right_sides[case])
        adjoints[case] = connectivity.to_nodes @ state.solve_adjoint(forces)
    return adjoints


def _residual_terms(state: SolvedField, response: Linearization, adjoints: Floats, elements: Mask) -> Iterator[Term]:
    """List the integrals of one field's l(λ) − a(u, λ), over the marked (elements,)."""
    # The compliance is l(u) itself, which depends on the geometry too. So its adjoint enters l twice.
    multipliers = adjoints + _compliance_adjoint(state, response)
    for case, (adjoint, multiplier) in enumerate(zip(adjoints, multipliers, strict=True)):
        if adjoint.any() or multiplier.any():
            yield from internal_work(state, case, adjoint, elements, -1.0)
            yield from external_work(state, case, multiplier, elements, 1.0)


def solve_adjoint(solution: Solution, response: Linearization) -> Adjoints:
    """Solve for the adjoint of every field, from the last to the first. All ranks call this together."""
    terms, adjoints = list(response.terms), {}
    for state in reversed(solution.fields):
        adjoints[state.name] = _compliance_adjoint(state, response) + _adjoint_of_terms(solution, state, terms)
        if state is not solution.fields[0]:
            everywhere = np.ones(len(solution.mesh.materials), bool)
            terms += _residual_terms(state, response, adjoints[state.name], everywhere)
    return adjoints


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Adjoints, elements: Mask) -> list[Term]:
    """List the integrals of every field's l(λ) − a(u, λ), over the marked (elements,) and their sides."""
    residuals = (_residual_terms(state, response, adjoints[state.name], elements) for state in solution.fields)
    return [term for residual in residuals for term in residual]
