"""Small terms that are added to the objective to keep shapes clean. They steer the steps, but do not rank designs.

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
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.responses.stress import MaxStress

_LEFT_OUT_SQUARE = (1 - COUNTED) * VON_MISES_SQUARED


def _stress_bounds(goals: Goals, solution: Solution) -> Iterator[tuple[MaxStress, Linearization]]:
    """Yield each largest stress that is bounded or minimized, with its bound or else its present aggregate."""
    for limit in goals.limits:
        if isinstance(limit.response, MaxStress) and limit.sign > 0:
            yield limit.response, Linearization(limit.bound)
    if isinstance(goals.figure, MaxStress) and goals.weight > 0:
        yield goals.figure, goals.figure.smoothed(solution.problem.stress.p).linearize(solution)


def _outermost_cases(solution: Solution) -> list[int]:
    """List the load cases, but a travelling load only at its two ends. There it presses most on the supports."""
    ends = {end for load in solution.problem.loads for end in load.travel or ()}
    return [number for number, case in enumerate(solution.problem.cases) if case.position in (None, *ends)]


def _left_out_stress(solution: Solution, maximum: MaxStress) -> Linearization:
    """Integrate σ² over the places that the maximum leaves out, and sum that over the load cases."""
    terms, left_out = [], maximum.left_out(solution)
    for case in _outermost_cases(solution):
        batch = with_clearance(solution, maximum.place.batch(solution, case), left_out)
        reaches_in = (batch.net("clearance") < 0).any(axis=(1, 2))  # The clearance is negative in those places.
        terms.append(Term(_LEFT_OUT_SQUARE, COARSE_AREA, batch[reaches_in], case))
    # The discs that are left out around singular points move with the design, which adds to the derivative.
    of_discs = [one for term in terms for one in moving_discs.through_term(solution, left_out, term).terms]
    return Linearization(sum(term.value(solution) for term in terms), (*terms, *of_discs))


def _logarithm(part: Linearization, shift: float = 0.0) -> Linearization:
    """Linearize log(part + shift), whose change is the part's relative change."""
    return chain(np.log(part.value + shift), (1 / (part.value + shift), part))


def _departure(x: Floats) -> Linearization:
    """Weigh the mean square of the reshaped edges' coefficients, so that they stay as drawn where nothing is gained."""
    weight = SETTINGS.length_weight / x.size
    return Linearization(weight * float((x**2).sum()), by_design=2 * weight * x)


def regularization(goals: Goals, solution: Solution) -> Linearization:
    """Sum the terms, as fractions of the objective. A user's own start without holes gets none."""
    problem, terms = solution.problem, []
    if problem.design.reshape:
        return _departure(solution.coefficients)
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
                ratio = squares.value / divisor  # ∫ σ² / (the solid's volume · level²)
                partials = (1 / divisor, squares), (-ratio / solid.value, solid), (-2 * ratio / level.value, level)
                terms.append((1.0, chain(ratio, *partials)))
    return chain(sum(weight * term.value for weight, term in terms), *terms)
