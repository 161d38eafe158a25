"""The compliance, which is minus twice the potential energy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, expand, substitute
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.quadrature import LENGTH
from bimat_iga.forms.symbols import FieldSymbol, test_function
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.studies.elasticity.forms.supports import SHIFT
from bimat_iga.studies.elasticity.statics import displacement_of, statics_of


@lru_cache(maxsize=8)
def _twice_the_energy_at_rest(weak: WeakForm, unknown: FieldSymbol) -> Expr:
    """The energy is E(0) + ½ a(u, u) − l(u), and it is zero at u = ū."""
    assert weak.linear is not None and weak.bilinear is not None
    shifted = {unknown: SHIFT, test_function(unknown): SHIFT}
    return expand(substitute(2 * weak.linear - weak.bilinear, shifted))


def _energy_at_rest(solution: Solution, weight: float) -> Iterator[Term]:
    """weight · twice the energy that the springs and sliding edges which move would hold if the part did not."""
    equation, problem = statics_of(solution), solution.problem
    for case, conditions in enumerate(statics_of(solution).weak_supports):
        for number, condition in conditions.items():
            if any(problem.supports[number].shift(problem.cases[case])):
                energy = _twice_the_energy_at_rest(equation.physics.edges[condition.kind], equation.physics.unknown)
                batch = solution.sides(condition.sides, case).with_constants(**condition.constants)
                yield Term(energy, LENGTH, batch, case, weight, is_work=True)


@dataclass(frozen=True)
class Compliance(Response):
    """The loads' work less the reactions' work, thermal load included, summed over the load cases.

    It is minus twice the potential energy, springs included, so lower is stiffer under forces and displacements alike.
    """

    def linearize(self, solution: Solution) -> Linearization:
        state = displacement_of(solution)
        work = float(np.vdot(state.loads, state.values))
        if any(support.moves for support in solution.problem.supports):
            work -= float(np.vdot(state.reactions, state.values))
        terms = tuple(_energy_at_rest(solution, -1.0))
        return Linearization(work + sum(term.value(solution) for term in terms), terms, work=1.0)
