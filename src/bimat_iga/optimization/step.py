"""The step: one trial design from the current one.

Rule: shift the design by a little conditioning. From there take MMA's step, with the curvature that earlier steps have
met, and with the regions and the widths as linear inequalities. No coefficient moves farther than the trusted part of
the move limit.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from bimat_iga.optimization.conditioning import against_specks, interface_mass, toward_distance
from bimat_iga.optimization.curvature import bfgs_matrix
from bimat_iga.optimization.goals import Evaluation
from bimat_iga.optimization.mma import Inequalities, joined, mma_step
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.projection import move_bounds, neutral
from bimat_iga.optimization.restoration import least_multipliers, paced, tolerated_violations
from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.subproblem import Quadratic
from bimat_iga.optimization.widening import widened
from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    """Arrays over the coefficients are flat. Multipliers are for the objective divided by `scale`."""

    start: Iterate
    x: Floats
    scale: float
    """The objective's size at the start."""
    multipliers: Floats
    """(limits,)"""
    tolerated: Floats
    """(limits,) the violation that this step was allowed to leave."""
    width_multipliers: list[Floats]
    """For each of the start's narrows, one for each of its discs."""
    geometric_gain: float
    """What it is worth, at their multipliers, that the step mends the regions and the widths."""
    descent: Floats
    """The step without its conditioning."""


def propose(current: Iterate, progress: Progress) -> Proposal:
    run, x, violations = current.run, current.x, current.evaluation.violations
    move = progress.trust * run.move_limit(progress.iteration)
    low, high = move_bounds(x, move)
    scale = abs(current.objective) or 1.0
    gradients = current.gradients / np.r_[scale, np.ones(len(violations))][:, None]

    start = np.clip(x + _conditioning(current, gradients, move), low, high)
    tolerated = tolerated_violations(current, gradients[1:], low, high, progress.iteration)
    excess = violations - tolerated + gradients[1:] @ (start - x)

    parts = [paced(narrows.inequalities, move) for narrows in current.narrows]
    parts += [run.regions.inequalities(x, move), against_specks(current.solution, move)]
    linear = joined(parts, len(x))
    linear = Inequalities(linear.rows @ run.mirror, linear.slack, linear.prices).after(start - x)
    box = np.array([progress.spread.ravel(), low, high])
    curvature = bfgs_matrix(progress.secants, run.mirror @ interface_mass(current.solution))
    least = least_multipliers(current, progress.prices)
    gradients[0] += least @ gradients[1:]
    design, multipliers, of_linear = _subproblem(current.evaluation, start, gradients, excess, linear, box, curvature)
    design = run.mirror @ run.regions.nudged(design, low, high)

    descent = design - start
    design = widened(run, design, move, gradients[1:][(multipliers > 0) & ~current.peaks])
    of_widths = np.split(of_linear, np.cumsum([len(part.slack) for part in parts[:-1]], dtype=int))[:-2]
    gain = float(np.clip(of_linear @ np.maximum(-linear.slack, 0), 0, SETTINGS.most_geometric_gain))
    return Proposal(current, design, scale, least + multipliers, tolerated, of_widths, gain, descent)


def secant(proposal: Proposal, trial: Iterate) -> tuple[Floats, Floats]:
    """The step, and the change of the Lagrangian's gradient along it."""
    turn = np.r_[1 / proposal.scale, proposal.multipliers] @ (trial.gradients - proposal.start.gradients)
    return trial.x - proposal.start.x, turn


def _conditioning(current: Iterate, gradients: Floats, move: float) -> Floats:
    """A small change toward a distance function."""
    change = current.run.mirror @ toward_distance(current.solution, current.run.regions.free)
    # What little the contour still moves must not change the objective or a limit.
    change = neutral(change, gradients)
    reach = np.abs(change[gradients.any(axis=0)]).max(initial=SETTINGS.noise)
    return change * min(SETTINGS.most_conditioning, SETTINGS.conditioning * move / reach)


def _opposed(evaluation: Evaluation) -> list[tuple[int, int]]:
    """The numbers of each upper and lower limit on one response."""
    pairs = permutations(enumerate(evaluation.limits), 2)
    return [(upper, lower) for (upper, a), (lower, b) in pairs if a.response == b.response and a.sign > b.sign]


def _subproblem(
    evaluation: Evaluation,
    start: Floats,
    gradients: Floats,
    excess: Floats,
    linear: Inequalities,
    box: Floats,
    curvature: Quadratic,
) -> tuple[Floats, Floats, Floats]:
    """MMA's design, and the multipliers of the limits and of the inequalities.

    `box`, (3, coefficients), holds the spread and the bounds.
    """
    # Convex approximations of both ends of a narrow band would leave no room to move, so bands are posed as linear.
    straight = np.isin(np.arange(len(excess)), _opposed(evaluation))
    band = Inequalities.of_limits(gradients[1:][straight], excess[straight])
    both = joined([band, linear], len(start))
    moving = gradients.any(axis=0) | (abs(linear.rows).T @ (linear.slack < 0) > 0)
    design, multipliers = start.copy(), np.zeros(len(excess))
    if not moving.any():
        return design, multipliers, np.zeros(len(linear.slack))
    posed = Inequalities(both.rows[:, moving], both.slack, both.prices)
    curved = gradients[np.r_[True, ~straight]][:, moving]
    spread, low, high = box[:, moving]
    design[moving], found = mma_step(
        start[moving], curved, excess[~straight], spread, low, high, curvature[moving], posed
    )
    multipliers[np.argsort(straight, kind="stable")] = np.minimum(found[: len(excess)], SETTINGS.most_multiplier)
    return design, multipliers, found[len(excess) :]
