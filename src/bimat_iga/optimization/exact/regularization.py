"""Small terms beside the objective, for what no goal counts. They steer the steps, and are no part of a design's rank.

Material that carries nothing would stay wherever no limit on the volume binds. A weight on the solid's area and on the
interface's length removes it.

Where the stress is left out, as at the end of a clamp, a member would grow thin. The stress has no bound there, but its
square has an integral. Beside the area, (σ / limit)² is least for a member that is stressed to the limit.
"""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.forms.quadrature import COARSE_AREA
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses import moving_discs
from bimat_iga.responses.algebra import Linearization, Term, chain
from bimat_iga.responses.fields import VON_MISES_SQUARED
from bimat_iga.responses.geometric import InterfaceLength, volume
from bimat_iga.responses.ignored import COUNTED, with_clearance
from bimat_iga.studies.elasticity.responses.stress import MaxStress

_LEFT_OUT_SQUARE = (1 - COUNTED) * VON_MISES_SQUARED


def _stress_bounds(goals: Goals, solution: Solution) -> Iterator[tuple[MaxStress, Linearization]]:
    """Each largest stress in the solid that is bounded or minimized, and the level that it is to have."""
    for limit in goals.limits:
        if isinstance(limit.response, MaxStress) and limit.sign > 0:
            yield limit.response, Linearization(limit.bound)
    if isinstance(goals.figure, MaxStress) and goals.weight > 0:
        yield goals.figure, goals.figure.smoothed(solution.problem.stress.p).linearize(solution)


def _left_out_stress(solution: Solution, maximum: MaxStress) -> Linearization:
    """The integral of σ² over the places that the maximum leaves out, summed over the load cases."""
    terms, left_out = [], maximum.left_out(solution)
    for case in solution.cases:
        batch = with_clearance(solution, maximum.place.batch(solution, case), left_out)
        terms.append(Term(_LEFT_OUT_SQUARE, COARSE_AREA, batch[(batch.net("clearance") < 0).any(axis=(1, 2))], case))
    of_discs = [one for term in terms for one in moving_discs.through_term(solution, left_out, term).terms]
    return Linearization(sum(term.value(solution) for term in terms), (*terms, *of_discs))


def _logarithm(part: Linearization, shift: float = 0.0) -> Linearization:
    return chain(np.log(part.value + shift), (1 / (part.value + shift), part))


def regularization(goals: Goals, solution: Solution) -> Linearization:
    """The terms' sum, as a share of the objective. A user's own layout of solids alone gets none."""
    problem, terms = solution.problem, []
    with_holes = problem.materials.hole is not None
    if with_holes or finds_layout(problem):
        length = InterfaceLength().linearize(solution)
        terms.append((SETTINGS.length_weight, _logarithm(length, solution.outline.size)))
    if with_holes:
        solid = volume(solution, problem.materials.solids)
        terms.append((SETTINGS.area_weight, _logarithm(solid)))
        for maximum, level in _stress_bounds(goals, solution):
            if maximum.left_out(solution) and not maximum.place.on_interface and level.value > 0:
                squares = _left_out_stress(solution, maximum)
                divisor = solid.value * level.value**2
                share = squares.value / divisor
                slopes = (1 / divisor, squares), (-share / solid.value, solid), (-2 * share / level.value, level)
                terms.append((1.0, chain(share, *slopes)))
    return chain(sum(weight * term.value for weight, term in terms), *terms)
