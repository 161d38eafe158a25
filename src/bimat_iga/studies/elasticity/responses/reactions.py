"""The forces that the supports put on the part.

Where a support holds unknowns, its force along e is the residual a(u, v) − l(v) of the test function that is e on those
unknowns and zero on all others. A spring or a sliding edge has its force in the weak form itself. The spline functions
add up to one, so these forces balance the loads to rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import Form, uniform
from bimat_iga.problem import rules
from bimat_iga.problem.rules import Point
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.selection import one_case, unit_vector
from bimat_iga.responses.work import external_work, form_term, internal_work
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.statics import displacement_of, statics_of


def _shares(solution: Solution, support: int) -> Floats:
    """(control points, 2) the support's share of each unknown's reaction. Supports that meet split it evenly."""
    fixed_by = statics_of(solution).holding.fixed_by
    return fixed_by[support] / np.maximum(np.sum(fixed_by, axis=0), 1)


def _weak_terms(solution: Solution, support: int, case: int, direction: Floats) -> Iterator[Term]:
    if condition := statics_of(solution).weak_supports[case].get(support):
        equation = statics_of(solution)
        weak, batch = equation.physics.edges[condition.kind], equation.edge_batch(equation.cases[case], condition)
        yield form_term(displacement_of(solution), Form(weak.linear, batch), case, uniform(direction, batch), 1.0)
        yield form_term(displacement_of(solution), Form(weak.bilinear, batch), case, uniform(direction, batch), -1.0)


def reaction(solution: Solution, support: int, case: int) -> Floats:
    """(2,) the force of one support on the part."""
    fixed = (_shares(solution, support) * displacement_of(solution).reactions[case]).sum(axis=0)
    weak = [sum(term.value(solution) for term in _weak_terms(solution, support, case, e)) for e in np.eye(2)]
    return fixed + weak


def reactions(solution: Solution) -> dict[str, list[list[float]]]:
    """By load case, [fx, fy] of each support."""
    supports = range(len(solution.problem.supports))
    return {
        name: [reaction(solution, support, case).tolist() for support in supports]
        for case, name in enumerate(solution.problem.cases)
    }


@dataclass(frozen=True)
class Reaction(Response):
    """The force along `direction` that a support puts on the part. `support` is its number, from 0."""

    support: int
    direction: Point
    case: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "support", rules.argument("support", self.support, rules.whole(0, 10**6)))
        object.__setattr__(self, "direction", rules.argument("direction", self.direction, rules.direction))

    def linearize(self, solution: Solution) -> Linearization:
        problem, connectivity = solution.problem, solution.mesh.connectivity
        if self.support >= len(problem.supports):
            raise InputError(f"support is {self.support}. Give a number from 0 to {len(problem.supports) - 1}.")
        case, direction = one_case(solution, self.case), unit_vector(self.direction)
        test = connectivity.to_nodes @ (_shares(solution, self.support) * direction)
        touched = test.any(axis=1)[connectivity.nodes].any(axis=1)
        terms = (
            *internal_work(displacement_of(solution), case, test, touched, 1.0),
            *external_work(displacement_of(solution), case, test, touched, -1.0),
            *_weak_terms(solution, self.support, case, direction),
        )
        return Linearization(float(reaction(solution, self.support, case) @ direction), terms)
