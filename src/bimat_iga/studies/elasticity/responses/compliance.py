"""This module defines the compliance as minus twice the potential energy Π = E₀ + ½ a(u, u) − l(u).

At equilibrium a(u, u) is the work of the loads and the reactions, so −2Π = l(u) − (the reactions' work) − 2 E₀. Under
forces alone that is the usual fᵀu. E₀ is the energy at u = 0, which only springs and sliding edges that move have.
A pin does no work unless it moves, and the equilibrium on pins still has the least Π, so this holds for them too.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, expand, substitute, ufl
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.quadrature import LENGTH
from bimat_iga.forms.symbols import FieldSymbol, test_function
from bimat_iga.responses.algebra import Extreme, Linearization, Response, Smoothed, Term, weighted_sum
from bimat_iga.studies.elasticity.forms.supports import SHIFT
from bimat_iga.studies.elasticity.statics import displacement_of, moving_weak_supports, statics_of


@lru_cache(maxsize=8)
def _twice_the_energy_at_rest(weak: WeakForm, unknown: FieldSymbol) -> Expr:
    """Return the integrand of a support's 2 E₀ = 2 l(ū) − a(ū, ū). Its energy is zero at its own displacement ū."""
    assert weak.linear is not None
    bilinear = 0 if weak.bilinear is None else weak.bilinear
    shift = ufl.as_vector([*SHIFT, *[0] * (unknown.components - 2)])  # A plate's support moves in its plane.
    at_shift = {unknown: shift, test_function(unknown): shift}
    return expand(substitute(2 * weak.linear - bilinear, at_shift))


def _terms_of_moving_supports(solution: Solution) -> Iterator[Term]:
    """List the integrals whose sum is −2 E₀."""
    equation = statics_of(solution)
    for case in range(len(equation.cases)):
        for condition in itertools.chain(*moving_weak_supports(solution, case).values()):
            energy = _twice_the_energy_at_rest(equation.physics.edges[condition.kind], equation.physics.unknown)
            batch = solution.sides(condition.sides, case).with_constants(**condition.constants)
            batch = batch.with_fields(**condition.fields).following(**condition.follows)
            yield Term(energy, LENGTH, batch, case, -1.0, is_work=True)


def _of_each_case(solution: Solution) -> list[Linearization]:
    """Linearize the compliance of each load case."""
    displacement, of_supports = displacement_of(solution), list(_terms_of_moving_supports(solution))
    forces = displacement.loads
    if any(support.moves for support in solution.problem.supports):
        forces = forces - displacement.reactions - displacement.constraint_forces
    parts = []
    for case, alone in enumerate(np.eye(len(forces))):
        terms = tuple(term for term in of_supports if term.case == case)
        value = float(np.vdot(forces[case], displacement.values[case])) + sum(term.value(solution) for term in terms)
        # The problem is self-adjoint. `work` tells the gradients to take the displacement itself as the adjoint.
        parts.append(Linearization(value, terms, work=alone))
    return parts


@dataclass(frozen=True)
class Compliance(Response):
    """The loads' work less the reactions' work, thermal load included, summed over the load cases.

    It is minus twice the potential energy, springs included, so lower is stiffer under forces and displacements alike.
    A travelling load counts with its mean over its positions.
    """

    def linearize(self, solution: Solution) -> Linearization:
        weights = [case.weight for case in solution.problem.cases]
        return weighted_sum(list(zip(weights, _of_each_case(solution), strict=True)))


@dataclass(frozen=True)
class WorstCompliance(Extreme):
    """The compliance with each travelling load at its worst position."""

    is_pointwise = False

    def linearize(self, solution: Solution) -> Linearization:
        return self.smoothed(np.inf).linearize(solution)

    def smoothed(self, p: float) -> "_ComplianceNorm":
        return _ComplianceNorm(p)


@dataclass(frozen=True)
class _ComplianceNorm(Smoothed):
    """This response adds the stated cases' compliances, each as a p-norm over its travelling load's positions."""

    p: float

    def peak(self, solution: Solution) -> float:
        return WorstCompliance().linearize(solution).value

    def linearize(self, solution: Solution) -> Linearization:
        cases, parts, weighted = solution.problem.cases, _of_each_case(solution), []
        for name in dict.fromkeys(cases[case].stated for case in solution.cases):
            own = [parts[case] for case in solution.cases if cases[case].stated == name]
            values = np.array([part.value for part in own])
            if np.isinf(self.p) or values.min() <= 0:  # A support that moves can make it negative, which has no norm.
                weighted.append((1.0, own[values.argmax()]))
            else:  # A norm is homogeneous, so it is the sum of its arguments, each times its derivative.
                norm = values.max() * np.linalg.norm(values / values.max(), self.p)
                weighted += zip((values / norm) ** (self.p - 1), own, strict=True)
        return weighted_sum(weighted)
