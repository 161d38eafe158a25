"""This module defines the compliance as minus twice the potential energy Π = E₀ + ½ a(u, u) − l(u).

At equilibrium a(u, u) is the work of the loads and the reactions, so −2Π = l(u) − (the reactions' work) − 2 E₀. Under
forces alone that is the usual fᵀu. E₀ is the energy at u = 0, which only springs and sliding edges that move have.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, expand, substitute
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.quadrature import LENGTH
from bimat_iga.forms.symbols import FieldSymbol, test_function
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.studies.elasticity.forms.supports import SHIFT
from bimat_iga.studies.elasticity.statics import displacement_of, moving_weak_supports, statics_of


@lru_cache(maxsize=8)
def _twice_the_energy_at_rest(weak: WeakForm, unknown: FieldSymbol) -> Expr:
    """Return the integrand of a support's 2 E₀ = 2 l(ū) − a(ū, ū). Its energy is zero at its own displacement ū."""
    assert weak.linear is not None
    bilinear = 0 if weak.bilinear is None else weak.bilinear
    at_shift = {unknown: SHIFT, test_function(unknown): SHIFT}
    return expand(substitute(2 * weak.linear - bilinear, at_shift))


def _terms_of_moving_supports(solution: Solution) -> Iterator[Term]:
    """List the integrals whose sum is −2 E₀."""
    equation = statics_of(solution)
    for case in range(len(equation.cases)):
        for condition in chain(*moving_weak_supports(solution, case).values()):
            energy = _twice_the_energy_at_rest(equation.physics.edges[condition.kind], equation.physics.unknown)
            batch = solution.sides(condition.sides, case).with_constants(**condition.constants)
            batch = batch.with_fields(**condition.fields).following(**condition.follows)
            yield Term(energy, LENGTH, batch, case, -1.0, is_work=True)


@dataclass(frozen=True)
class Compliance(Response):
    """The loads' work less the reactions' work, thermal load included, summed over the load cases.

    It is minus twice the potential energy, springs included, so lower is stiffer under forces and displacements alike.
    """

    def linearize(self, solution: Solution) -> Linearization:
        displacement = displacement_of(solution)
        value = float(np.vdot(displacement.loads, displacement.values))
        if any(support.moves for support in solution.problem.supports):
            value -= float(np.vdot(displacement.reactions, displacement.values))
        terms = tuple(_terms_of_moving_supports(solution))
        value += sum(term.value(solution) for term in terms)
        # The problem is self-adjoint. `work` tells the gradients to take the displacement itself as the adjoint.
        return Linearization(value, terms, work=1.0)
