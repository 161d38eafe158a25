"""The trial design of a step, with a second-order correction (Nocedal and Wright, section 15.6).

Least widths and kept regions are far from linear in a step, but measuring them needs no analysis. So they are measured
at the trial at once. A further quadratic program finds the least motion that brings them to what the step predicted,
and that does not worsen the active limits.
"""

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.design.regions import MET
from bimat_iga.design.widths import NarrowPlaces
from bimat_iga.optimization.exact.step import (
    BOX,
    LIMITS,
    Step,
    box,
    coefficient_bounds,
    geometric,
    of_width,
    within_bounds,
)
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.solvers.bfgs import Quadratic
from bimat_iga.optimization.solvers.qp import Elastic, solve_qp
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.inequalities import Inequalities


def _beyond_prediction(step: Step, before: NarrowPlaces, after: NarrowPlaces) -> Inequalities:
    """Return a width's constraints after the step, each loosened by the violation that the step predicted near it."""
    predicted = np.maximum(before.constraints.after(step.change), 0)
    _, nearest = KDTree(before.discs.x.points).query(after.discs.x.points, distance_upper_bound=step.start.run.span)
    # A sample with no earlier one within a knot span gets the index past the end, and so is not loosened.
    return after.constraints.loosened(np.r_[predicted, 0][nearest])


def trial_design(step: Step) -> Floats:
    """Take the step, correct it until the widths and the kept regions are met, and return the flat coefficients."""
    current, motion, reach, run = step.start, step.motion, step.reach, step.start.run
    symmetry, (low, high) = run.regions.symmetry, coefficient_bounds(current)
    x = symmetry.restored(motion.taken(step.variables, run.options.move_limit), low, high)
    limits, penalties = step.limits
    active = step.multipliers[LIMITS] > 0
    unchanged = Elastic(Inequalities(np.zeros(active.sum()), limits.rows[active]), penalties[active])
    hessian = Quadratic(step.model.known.S + motion.metric / reach, step.model.known.U)

    for _ in range(SETTINGS.corrections):
        regions = run.regions.constraints(x, reach)
        pairs = zip(current.narrow_places, run.narrow_places(x), strict=True)
        widths = {after.width: _beyond_prediction(step, before, after) for before, after in pairs}
        widths_met = all((own.values < width.tolerance / 2).all() for width, own in widths.items())
        if widths_met and (regions.values < MET).all():
            break
        blocks = {
            LIMITS: unchanged,
            BOX: box(motion, reach / 2),  # A correction stays smaller than its step.
            "regions": geometric(regions, motion, reach),
            "bounds": geometric(within_bounds(current, x), motion, reach),
            **{width.name: of_width(width, own, motion, reach) for width, own in widths.items()},
        }
        correction, _ = solve_qp(hessian.solve, np.zeros(len(step.variables)), blocks)
        x = symmetry.restored(x + motion.basis @ correction, low, high)
    return x
