"""The adjoint states (Kosta and Amir, section 3.2.1).

The augmented response, their equation 14, is R + l(λ) − a(u, λ). It does not change with u when λ solves the adjoint
equation Kᵀλ = ∂R/∂u, their equation 16. A chain of fields is walked backward: the last field's l(λ) − a(u, λ) joins R,
since it may read the fields before it, and so on. Nothing here knows which physics a and l belong to.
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
"""By the name of each field, its (cases, nodes, components) λ."""


def is_geometric(response: Linearization) -> bool:
    """Whether the response depends on no solved field, so that it needs no adjoint."""
    return not response.work and all(term.case is None for term in response.terms)


def _own_work(state: SolvedField, response: Linearization) -> Floats:
    """The compliance is self-adjoint: its λ is the displacement itself, and needs no solve."""
    return response.work * state.equation.physics.is_displacement * state.at_nodes


def _solved(solution: Solution, state: SolvedField, terms: Sequence[Term]) -> Floats:
    """(cases, nodes, components) K⁻ᵀ of the terms' derivative by one field."""
    connectivity, name = solution.mesh.connectivity, state.name
    adjoints, cases = np.zeros(state.at_nodes.shape), set()
    for term in terms:
        if term.case is not None and name in tape_on(term.integrand, term.rule, term.batch).fields:
            case, own = state.own_case(term.case), solution.share(term.batch)
            by_field = differentiate(term.integrand, term.rule, own, (name,))[name]
            add_at(adjoints[case], own.nodes, term.weight * by_field)
            cases.add(case)
    for case in sorted(cases):
        forces = parallel.total(connectivity.from_nodes @ adjoints[case])
        adjoints[case] = connectivity.to_nodes @ state.solve_adjoint(forces)
    return adjoints


def _residual(state: SolvedField, response: Linearization, adjoints: Floats, elements: Mask) -> Iterator[Term]:
    """The integrals of one field's l(λ) − a(u, λ)."""
    multipliers = adjoints + _own_work(state, response)  # The compliance holds l(u) once more, itself.
    for case, (adjoint, multiplier) in enumerate(zip(adjoints, multipliers, strict=True)):
        if adjoint.any() or multiplier.any():
            yield from internal_work(state, case, adjoint, elements, -1.0)
            yield from external_work(state, case, multiplier, elements, 1.0)


def solve_adjoint(solution: Solution, response: Linearization) -> Adjoints:
    terms, adjoints = list(response.terms), {}
    for state in reversed(solution.fields):
        adjoints[state.name] = _own_work(state, response) + _solved(solution, state, terms)
        if state is not solution.fields[0]:
            everywhere = np.ones(len(solution.mesh.materials), bool)
            terms += _residual(state, response, adjoints[state.name], everywhere)
    return adjoints


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Adjoints, elements: Mask) -> list[Term]:
    """The integrals of every field's l(λ) − a(u, λ), over the marked (elements,) and their sides."""
    residuals = (_residual(state, response, adjoints[state.name], elements) for state in solution.fields)
    return [term for residual in residuals for term in residual]
