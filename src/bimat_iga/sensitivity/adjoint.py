"""The adjoint states (Kosta and Amir, section 3.2.1).

For a response R and a state u that solves a(u, v) = l(v), the augmented response is R + l(λ) − a(u, λ), their equation
14. It does not change with u when λ solves the adjoint equation Kᵀλ = ∂R/∂u, their equation 16.

Several fields may be solved in turn, each reading those before it, as the displacement reads the temperature. Their
adjoints are then solved in reverse order, and each field's l(λ) − a(u, λ) joins R for the fields before it.

The compliance needs no adjoint solve, since it is self-adjoint, with λ = u. That holds under contact too, since it is
the least value of an energy. So a linearization has no terms for the compliance, but only its weight, called `work`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import add_at
from bimat_iga.forms.quadrature import differentiate, tape_on
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.responses.work import external_work, form_term, internal_work
from bimat_iga.runtime.arrays import Floats, Mask


class Adjoint(NamedTuple):
    at_nodes: Floats
    """The (cases, nodes, components) Bézier coefficients of λ."""
    multipliers: Floats
    """The (cases, k) multipliers with which λ meets the field's constraints, such as the contact on a pin."""


Adjoints = dict[str, Adjoint]
"""This maps the name of each field to its adjoint."""


def is_geometric(response: Linearization) -> bool:
    """Tell whether the response depends on no solved field, so that it needs no adjoint."""
    return not np.any(response.work) and all(term.case is None for term in response.terms)


def _compliance_adjoint(state: SolvedField, response: Linearization) -> Adjoint:
    """Return the adjoint of the response's compliance: a multiple of the displacement, and zero for other fields."""
    weights = np.reshape(response.work if state.equation.physics.is_displacement else 0.0, (-1, 1))
    return Adjoint(weights[:, None] * state.at_nodes, weights * state.multipliers)


def _adjoint_of(solution: Solution, state: SolvedField, response: Linearization, terms: Sequence[Term]) -> Adjoint:
    """Solve Kᵀλ = ∂(terms)/∂u for one field u, in each load case that the terms read, and add the compliance's λ."""
    connectivity, node_count = solution.mesh.connectivity, len(solution.mesh.node_points)
    right_sides: dict[int, dict[str, Floats]] = {}
    for term in terms:
        if term.case is None:
            continue
        read = tuple(name for name in state.readable if name in tape_on(term.integrand, term.rule, term.batch).fields)
        if read:
            case, own = state.own_case(term.case), solution.share(term.batch)
            if case not in right_sides:
                right_sides[case] = {name: np.zeros((node_count, width)) for name, width in state.readable.items()}
            for name, by_field in differentiate(term.integrand, term.rule, own, read).items():
                add_at(right_sides[case][name], own.nodes, term.weight * by_field)
    adjoint = _compliance_adjoint(state, response)
    for case in sorted(right_sides):
        values, multipliers = state.adjoint_in(case, right_sides[case])
        adjoint.at_nodes[case] += connectivity.to_nodes @ values
        adjoint.multipliers[case] += multipliers
    return adjoint


def _residual_terms(state: SolvedField, response: Linearization, adjoint: Adjoint, elements: Mask) -> Iterator[Term]:
    """List the integrals of one field's l(λ) − a(u, λ), and of its constraints, over the marked (elements,)."""
    # The compliance is l(u) itself, which depends on the geometry too. So its adjoint enters l twice.
    on_loads = adjoint.at_nodes + _compliance_adjoint(state, response).at_nodes
    for case, (at_nodes, multipliers) in enumerate(zip(*adjoint, strict=True)):
        if at_nodes.any() or on_loads[case].any():
            yield from internal_work(state, case, at_nodes, elements, -1.0)
            yield from external_work(state, case, on_loads[case], elements, 1.0)
        # The constraints' forces work on the adjoint, and the adjoint's on the field.
        for form in state.constraint_work(state.multipliers[case], multipliers):
            yield form_term(state, form.within(elements), case, at_nodes, 1.0)
        for form in state.constraint_work(multipliers, state.multipliers[case]):
            yield form_term(state, form.within(elements), case, state.at_nodes[case], 1.0)


def solve_adjoint(solution: Solution, response: Linearization) -> Adjoints:
    """Solve for the adjoint of every field, from the last to the first. All ranks call this together."""
    terms, adjoints = list(response.terms), {}
    for state in reversed(solution.fields):
        adjoints[state.name] = _adjoint_of(solution, state, response, terms)
        if state is not solution.fields[0]:
            everywhere = np.ones(len(solution.mesh.materials), bool)
            terms += _residual_terms(state, response, adjoints[state.name], everywhere)
    return adjoints


def equilibrium_terms(solution: Solution, response: Linearization, adjoints: Adjoints, elements: Mask) -> list[Term]:
    """List the integrals of every field's l(λ) − a(u, λ), over the marked (elements,) and their sides."""
    residuals = (_residual_terms(state, response, adjoints[state.name], elements) for state in solution.fields)
    return [term for residual in residuals for term in residual]
